"""Each risk is measured by `drifting`, which shares no code with railax."""

import dataclasses
import json
import os
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx
from scipy import stats

import cases
import drifting
import railax
import random_signalling
import random_traffic
from railax._solution.details import case_of
from railax._solve.answer import solve_or_raise
from railax._solve.solve import unseparated_cost
from random_fleets import random_fleet
from random_track import track_fleet

THETA = 30 / 3120**0.5
SEEDS = int(os.environ.get("RAILAX_SEEDS", 0))
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(wants a stop|braking distance|into its tail|in no gap):railax.RailaxWarning"
)


def glasgow(**separation):
    scenario = cases.fleet("glasgow-buffer-0")
    scenario["separation"] |= separation
    return scenario


def solve(scenario, **options):
    return railax.solve(railax.load(scenario), **options)


def lowest_risk(scenario, **options):
    with pytest.raises(railax.InfeasibleError) as refusal:
        solve(scenario, **options)
    return stated(refusal.value)


def stated(error):
    return float(re.search(r"lowest risk .* is (\S+)\. ", str(error))[1])


def audit_risk(scenario, solution, trials=100_000):
    """Within four standard errors of what is reported, which is within what was asked."""
    asked, reached, error, theta, _ = solution.risk
    found = drifting.violation_probability(scenario, solution, theta, trials)
    assert abs(found - reached) <= 4 * (error**2 + (reached + 1 / trials) / trials) ** 0.5
    assert reached <= asked
    assert solution.status == "optimal"
    assert min(gap.buffer for gap in solution.separation) >= scenario["separation"].get("buffer", 0)
    return found


@pytest.mark.parametrize(("risk", "most"), [(0.05, 51_450), (0.01, 53_200)])
def test_a_buffer_for_each_gap_costs_less_than_one_buffer_for_all(risk, most):
    """That needs 51,836 J/kg at 5%, and cannot reach 1%."""
    solution = solve(glasgow(), risk=risk, theta=THETA)
    assert 0.9 * risk <= audit_risk(glasgow(), solution, 200_000) <= 1.1 * risk
    assert solution.cost <= most


def test_each_price_is_in_proportion_to_the_slope_of_the_risk():
    solution = solve(glasgow(), risk=0.2, theta=THETA)
    gap, price = np.array([(gap.gap, gap.price) for gap in solution.separation]).T
    trials = gap[:, None] + drifting.gap_errors(glasgow(), solution, THETA, 400_000)
    worst, least = trials.argmin(axis=0), trials.min(axis=0)
    slope = np.bincount(worst[np.abs(least) < 2], minlength=len(gap))
    assert price / price.sum() == approx(slope / slope.sum(), abs=0.015)


def test_the_reported_buffers_alone_give_the_same_optimum():
    solution = solve(glasgow(buffer=60), risk=0.05, deviation=30)
    buffers = [gap.buffer for gap in solution.separation]
    assert min(buffers) == 60
    assert solve_or_raise(case_of(solution)).cost == approx(solution.cost, rel=1e-6)
    assert unseparated_cost(solution) == approx(47_381.578)
    journeys = 3180, 3240, 3060, 3120
    assert solution.risk.theta == approx(30 / np.sqrt(journeys))
    audit_risk(glasgow(buffer=60), solution)


@pytest.mark.parametrize("risk", [0.3, 1e-4, 1e-9])
def test_a_floating_train_keeps_any_risk_for_nothing(risk):
    scenario = glasgow()
    del scenario["separation"]["cycle"]
    for train in scenario["trains"][1:]:
        first, last = train.pop("times").values()
        train["duration"] = last - first
    solution = solve(scenario, risk=risk, theta=THETA)
    assert solution.cost == approx(47_381.578)
    audit_risk(scenario, solution, 20_000)


@pytest.mark.parametrize("risk", [1e-4, 1e-9])
def test_a_rare_risk_lies_between_the_worst_gaps_and_the_sum_of_them_all(risk):
    solution = solve(glasgow(), risk=risk, theta=0.2)
    gaps = drifting.planned_gaps(glasgow(), solution)
    each = [stats.norm.cdf(-gap / (0.2 * (a[1] + b[1]) ** 0.5)) for gap, a, b in gaps]
    assert max(each) < 0.99 * risk < solution.risk.reached < risk < sum(each)


@pytest.mark.parametrize("theta", [0, 0.1])
def test_a_scenario_that_is_safe_enough_keeps_its_own_optimum(theta):
    plain, safe = solve(glasgow(buffer=60)), solve(glasgow(buffer=60), risk=0.05, theta=theta)
    assert (safe.trains, safe.separation) == (plain.trains, plain.separation)
    assert safe.risk.reached < 1e-9
    assert "risk" not in plain.to_dict()


def test_trains_with_no_errors_need_no_buffers_between_them():
    solution = solve(glasgow(), risk=0.05, theta=[0, 0, 0.5, 0])
    assert {gap.buffer for gap in solution.separation if "T3" not in gap[:2]} == {0}
    assert audit_risk(glasgow(), solution) > 0.045


def test_with_no_gaps_there_is_no_risk():
    scenario = cases.pair()
    del scenario["separation"]
    assert solve(scenario, risk=0.01, theta=1).risk.reached == 0


def test_a_refusal_gives_the_lowest_risk_that_can_be_reached():
    lowest = lowest_risk(glasgow(), risk=1e-4, theta=THETA)
    audit_risk(glasgow(), solve(glasgow(), risk=lowest, theta=THETA))
    assert lowest_risk(glasgow(), risk=0.97 * lowest, theta=THETA) == approx(lowest, rel=0.01)


def test_gaps_fixed_by_prescribed_times_set_the_lowest_risk():
    times = {"A": 0, "B": 300, "C": 600}, {"A": 640, "B": 940, "C": 1240}
    scenario = cases.line([0, 6000, 12000], *({"times": t} for t in times), separation={})
    exact = stats.norm.cdf(-40 / 600**0.5)
    assert exact < lowest_risk(scenario, risk=0.01, theta=1) < 1.02 * exact


def test_a_solver_that_gives_up_does_not_call_a_risk_impossible(no_convergence):
    no_convergence(lambda problem: problem.soft is not None)
    with pytest.raises(railax.ConvergenceError, match="could not show"):
        solve(glasgow(), risk=0.05, theta=THETA)


@pytest.mark.parametrize(
    ("separation", "options", "complaint"),
    [
        ({}, {"risk": 0.05}, "give theta or deviation"),
        ({}, {"theta": 0.5}, "give risk too"),
        ({}, {"risk": 0.05, "theta": 0.5, "deviation": 30}, "either theta or deviation"),
        ({}, {"risk": 0.05, "theta": [0.5, 0.5]}, "each of 4 trains"),
        ({}, {"risk": 0.05, "theta": 0.5, "method": "lbfgs"}, 'needs the method "newton"'),
        ({"active": "all"}, {"risk": 0.05, "theta": 0.5}, "set separation.active"),
        *[({}, {"risk": p, "theta": 0.5}, "a probability") for p in (0, 1, 5, np.nan, "5%", True)],
    ],
)
def test_bad_or_incomplete_risk_options_are_refused_with_the_cause(separation, options, complaint):
    with pytest.raises(railax.ScenarioError, match=complaint):
        solve(glasgow(**separation), **options)


def test_the_order_of_the_trains_is_chosen_for_the_risk(tmp_path):
    """The cheapest crossing leaves too little room, so another is cheaper once it must be safe."""
    scenario = railax.example("branch-line")
    plain, safe = railax.solve(scenario), railax.solve(scenario, risk=0.02, deviation=30)
    assert safe.meetings != plain.meetings
    assert safe.solver.optimality_gap == 0
    stations = [p.name for p in scenario.line.points]
    fixed = tuple(
        railax.types.FixedMeeting(each.trains, stations[stations.index(each.between[0]) + 1])
        for each in plain.meetings
    )
    separation = dataclasses.replace(scenario.separation, meetings=fixed)
    held = railax.solve(
        dataclasses.replace(scenario, separation=separation), risk=0.02, deviation=30
    )
    assert held.meetings == plain.meetings
    assert held.cost > held.free_choice.cost == approx(safe.cost)
    assert held.free_choice.risk.reached <= 0.02
    railax.save(scenario, path := tmp_path / "branch.json")
    saved = json.loads(path.read_text())
    saved["stock"] = {name: {"length": stock.length} for name, stock in scenario.stock.items()}
    audit_risk(saved, safe)


def test_the_command_reports_the_risk_and_saves_a_timetable_that_keeps_it(command):
    options = "--risk", 0.05, "--deviation", 30
    _, out, _ = command("solve", glasgow(), *options, "--save", "whole.json", "--out", "results")
    result = json.loads(Path("results/solution.json").read_text())
    sentence = f"violation is {100 * result['risk']['reached']:.3g}%, of the 5% allowed"
    for text in out, Path("results/report.html").read_text():
        assert sentence in text
        assert "Buffer (s)" in text
    saved = json.loads(Path("whole.json").read_text())
    assert {time % 1 for train in saved["trains"] for time in train["times"].values()} == {0}
    assert (
        drifting.violation_probability(saved, solve(saved), result["risk"]["theta"], 200_000)
        < 0.052
    )
    assert "go together" in command("solve", glasgow(), *options[:2], status=2)[2]


def test_retiming_moves_the_times_and_keeps_the_risk():
    scenario = glasgow()
    first = solve(scenario, risk=0.01, deviation=30).trains[0]
    stop = next(p for p in first.points if p.name in scenario["trains"][0]["stops"])
    scenario["trains"][0]["times"][stop.name] = stop.departure - 20
    retimed = railax.retime(railax.load(scenario), risk=0.05, deviation=30)
    now = next(p for p in retimed.solution.trains[0].points if p.name == stop.name)
    assert abs(now.departure - (stop.departure - 20)) > 5
    assert retimed.solution.cost < solve(scenario, risk=0.05, deviation=30).cost - 1
    assert 0.045 < audit_risk(glasgow(), retimed.solution) < 0.055


def test_nearest_moves_the_times_and_then_keeps_the_risk():
    scenario = cases.pair() | {"separation": {"buffer": 0}}
    scenario["trains"][0]["times"]["B"] = 150  # which is too soon for any train
    solution = railax.nearest(railax.load(scenario), risk=0.01, deviation=30)
    assert max(abs(move.seconds) for move in solution.moves) > 5
    assert solution.cost > railax.nearest(railax.load(scenario)).cost + 1
    assert 0.008 < audit_risk(scenario, solution) < 0.012


@pytest.mark.parametrize("flag", ["--retime", "--nearest"])
def test_the_command_passes_a_risk_on_to_retiming_and_to_nearest(flag, command):
    _, out, _ = command("solve", glasgow(), flag, "--risk", 0.05, "--deviation", 30, "--json")
    expected = solve(glasgow(), risk=0.05, deviation=30)
    assert json.loads(out)["separation"] == expected.to_dict()["separation"]
    assert json.loads(out)["risk"] == expected.to_dict()["risk"]


def test_times_do_not_move_for_a_risk_and_the_refusal_says_so():
    with pytest.raises(railax.InfeasibleError, match=r"times move only for.*lowest risk"):
        railax.nearest(railax.load(glasgow()), risk=1e-4, deviation=30)


def test_the_risk_curve_also_draws_solutions_that_were_solved_for_a_risk():
    scenario = railax.load(glasgow())
    own = [railax.solve(scenario, risk=risk, theta=THETA) for risk in (0.2, 0.05)]
    risks = railax.risk_curve(scenario, [60, 90], theta=THETA, trials=2000)
    _, drawn = railax.plot.risk_curve(risks, allocated=own).lines
    assert drawn.get_xydata().tolist() == [[s.risk.reached, s.cost] for s in own[::-1]]
    with pytest.raises(railax.ScenarioError, match="with a risk"):
        railax.plot.risk_curve({}, allocated=[risks[60].solution])
    plt.close("all")


FLEETS = {
    "level": random_fleet,
    "signalled": lambda seed: random_signalling.level_fleet(seed, most_sections=5),
    "both ways": lambda seed: random_traffic.level_fleet(seed, 3, 2),
    "real track": track_fleet,
}


@pytest.mark.usefixtures("few_shapes")
@pytest.mark.parametrize(
    ("kind", "seed"),
    [(kind, seed) for kind in FLEETS for seed in range(SEEDS // 5) or (0, 10)],
)
@pytest.mark.slow
def test_a_random_fleet_keeps_its_risk_or_else_the_lowest_that_it_can(kind, seed):
    (scenario, _), rng = FLEETS[kind](seed), np.random.default_rng(seed)
    risk, deviation = rng.choice([0.2, 0.05, 0.01, 1e-4]), rng.choice([10, 20, 40])
    try:
        solution = solve(scenario, risk=risk, deviation=deviation)
    except railax.InfeasibleError as error:
        if (risk := stated(error)) > 0.98:  # too near to 1 to ask for, so audit the plain optimum
            plain = solve(scenario)
            journeys = [run.points[-1].arrival - run.points[0].departure for run in plain.trains]
            theta = deviation / np.sqrt(journeys)
            assert drifting.violation_probability(scenario, plain, theta, 10_000) > 0.95
            return
        solution = solve(scenario, risk=risk, deviation=deviation)
    if solution.separation:
        audit_risk(scenario, solution)
    plain = solve(scenario).cost
    assert solution.risk.reached > 0.9 * risk or solution.cost == approx(plain, rel=2e-3)


@pytest.mark.usefixtures("few_shapes")
def test_the_buffers_settle_where_a_gap_can_grow_no_more():
    """The hazard has a kink there, about which the secant method would cycle."""
    test_a_random_fleet_keeps_its_risk_or_else_the_lowest_that_it_can("level", 18)


@pytest.mark.usefixtures("few_shapes")
def test_the_risk_reached_counts_floating_trains_where_they_are_placed():
    test_a_random_fleet_keeps_its_risk_or_else_the_lowest_that_it_can("both ways", 69)
