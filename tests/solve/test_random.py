"""Seeded property tests. RAILAX_SEEDS=500 runs thousands of them."""

import itertools
import math
import os

import pytest

import every_order
import railax
import random_signalling
import random_traffic
from audit import audit, audit_gaps, audit_runs, audit_times
from railax._solve.answer import answer, case_for
from random_fleets import random_fleet
from random_runs import KINDS, random_run
from random_track import KINDS as TRACK_KINDS
from random_track import track_fleet, track_run
from signalling import audit_profiles
from track_audit import audit_accounts, audit_advice
from traffic import audit_traffic
from transcription import Transcription

SEEDS = range(int(os.environ.get("RAILAX_SEEDS", 20)))
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(wants a stop|braking distance|into its tail|in no gap):railax.RailaxWarning"
)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_drivable_run_is_solved_for_no_more_than_it_cost(kind, seed):
    scenario, energy = random_run(seed, kind)
    solution = railax.solve(railax.load(scenario))
    assert solution.specific_energy <= energy
    audit(scenario, solution.to_dict())


@pytest.mark.parametrize("seed", [38, 188, 500, 1508, 2336, 2657])
def test_a_run_with_microseconds_to_spare_is_solved_for_no_more_than_it_cost(seed):
    """A section that is all braking has a time with no slope, which can trap the iteration."""
    test_a_drivable_run_is_solved_for_no_more_than_it_cost("short", seed)


@pytest.mark.parametrize("seed", range(2 * len(SEEDS)))
def test_a_separable_fleet_is_solved_for_no_more_than_it_cost(seed):
    scenario, cost = random_fleet(seed)
    solution = railax.solve(railax.load(scenario))
    assert solution.status == "optimal"
    assert solution.cost <= cost
    audit(scenario, solution.to_dict())


@pytest.mark.parametrize("seed", range(2 * len(SEEDS)))
@pytest.mark.parametrize("rule", ["blocking-time", "sections"])
def test_a_fleet_on_a_signalled_line_is_solved_for_no_more_than_it_cost(rule, seed):
    scenario, cost = random_signalling.level_fleet(seed, rule, 8 if len(SEEDS) > 20 else 5)
    solution = railax.solve(railax.load(scenario))
    assert solution.cost <= cost
    audit_runs(scenario, solution.to_dict())
    audit_profiles(scenario, solution)


@pytest.mark.parametrize("seed", range(len(SEEDS) // 2))
@pytest.mark.slow
def test_a_direct_transcription_finds_the_same_cost(seed):
    scenario = railax.load(random_fleet(seed, most_trains=3, most_sections=6)[0])
    grid = Transcription(scenario, cell=scenario.line.points[-1].position / 1200)
    # On this grid the transcription's own error is up to 2e-4.
    assert railax.solve(scenario).cost == pytest.approx(grid.solve().cost, rel=3e-4)


def on_real_track(scenario, cost):
    solution = railax.solve(railax.load(scenario))
    # A driver who coasted all the way was at the optimum, and the grid has its own error.
    assert solution.cost <= cost + 1e-4 * sum(run.work.resistance for run in solution.trains)
    assert solution.status == "optimal"
    if scenario.get("separation", {}).get("rule"):
        audit_profiles(scenario, solution)
    else:
        audit_gaps(scenario, solution.to_dict())
    for index in range(len(solution.trains)):
        audit_accounts(solution, index)
        audit_advice(solution, index)


@pytest.mark.usefixtures("few_shapes")
@pytest.mark.parametrize("seed", range(len(SEEDS) * 14 // 25 if len(SEEDS) > 20 else 2))
@pytest.mark.parametrize("kind", TRACK_KINDS)
@pytest.mark.slow
def test_a_run_on_real_track_is_solved_for_no_more_than_it_cost(kind, seed):
    on_real_track(*track_run(seed, kind))


@pytest.mark.usefixtures("few_shapes")
@pytest.mark.parametrize("seed", range(2 * len(SEEDS) if len(SEEDS) > 20 else 6))
@pytest.mark.slow
def test_a_fleet_on_real_track_is_solved_for_no_more_than_it_cost(seed):
    on_real_track(*track_fleet(seed))


@pytest.mark.usefixtures("few_shapes")
@pytest.mark.parametrize("seed", range(2 * len(SEEDS) if len(SEEDS) > 20 else 2))
@pytest.mark.slow
def test_a_signalled_fleet_on_real_track_is_solved_for_no_more_than_it_cost(seed):
    on_real_track(*random_signalling.track_fleet(seed))


def passes_in_a_first_loop(scenario):
    """Whether the search set aside an order whose optimum has a train leave its first loop before
    the one listed ahead of it comes in. It then has no bound on that order, and says so."""
    trials = answer(case_for(railax.load(scenario))).search.trials.values()
    return any(trial.result.succeeded and not trial.is_settled for trial in trials)


def in_both_directions(scenario, cost, error=0.0):
    solution = railax.solve(railax.load(scenario))
    scale = error * sum(run.work.resistance for run in solution.trains)
    assert solution.cost <= cost + 1e-3 * abs(cost) + scale
    assert solution.solver.optimality_gap <= 5e-3 or passes_in_a_first_loop(scenario)
    audit_traffic(scenario, solution)
    for train, run in zip(scenario["trains"], solution.to_dict()["trains"], strict=True):
        audit_times(train, run)
    return solution


@pytest.mark.usefixtures("few_shapes")
@pytest.mark.parametrize("seed", range(len(SEEDS) if len(SEEDS) > 20 else 12))
def test_trains_that_cross_and_overtake_are_solved_for_no_more_than_they_cost(seed):
    in_both_directions(*random_traffic.level_fleet(seed, *[(3, 2), ()][len(SEEDS) > 20]))


@pytest.mark.usefixtures("few_shapes")
@pytest.mark.parametrize("seed", range(len(SEEDS) if len(SEEDS) > 20 else 8))
def test_trains_that_connect_and_share_units_are_solved_for_no_more_than_they_cost(seed):
    """They also keep apart, and connected, if one of them sets out late."""
    scenario, cost = random_traffic.connected_fleet(seed, *[(4, 2), ()][len(SEEDS) > 20])
    solution = in_both_directions(scenario, cost)
    if "cycle" not in scenario["separation"]:
        before = min(run.points[0].departure for run in solution.trains) - 1
        late = solution.trains[seed % len(solution.trains)].name
        new = railax.replan(solution, time=before, delays={late: 200})
        audit_traffic(scenario, new.solution, is_late=True)


@pytest.mark.usefixtures("few_shapes")
@pytest.mark.parametrize("seed", range(len(SEEDS) // 5 if len(SEEDS) > 20 else 1))
@pytest.mark.slow
def test_trains_that_meet_on_real_track_are_solved_for_no_more_than_they_cost(seed):
    in_both_directions(*random_traffic.track_fleet(seed, 4 if len(SEEDS) > 20 else 2), error=1e-4)


@pytest.mark.usefixtures("few_shapes")
@pytest.mark.parametrize("seed", range(len(SEEDS) // 5 if len(SEEDS) > 20 else 2))
def test_the_order_that_is_chosen_is_the_best_of_them_all(seed):
    """Each case is the first of a series whose orders can be listed, and two of them driven."""
    for draw in itertools.count(1000 * seed + seed % 4):
        scenario, _ = random_traffic.level_fleet(draw, *[(3, 2), (4, 3)][len(SEEDS) > 20])
        if not ("cycle" in scenario["separation"] and scenario["line"]["loops"]):
            try:
                costs = list(every_order.costs(scenario))
            except every_order.TooManyOrders:
                continue
            assert railax.solve(railax.load(scenario)).cost == pytest.approx(min(costs), rel=5e-3)
            if len({round(cost, 1) for cost in costs} - {math.inf}) > 1:
                return


@pytest.mark.usefixtures("few_shapes")
def test_a_notch_in_the_traction_does_not_trap_a_train_on_a_climb():
    scenario, cost = random_signalling.track_fleet(559)
    del scenario["separation"]
    on_real_track(scenario | {"trains": scenario["trains"][:1]}, cost)
