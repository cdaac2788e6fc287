"""A fleet that is solved in components and batches has the optimum of the whole."""

import copy

import numpy as np
import pytest
from pytest import approx

import cases
import railax
import random_signalling
import random_traffic
from audit import audit, audit_runs
from railax._problem.options import Options
from railax._runtime.progress import listening
from railax._solve.answer import case_for, solve_or_raise
from railax._solve.order import least_energy
from railax._solve.solve_case import Status, solve_case
from random_fleets import random_fleet
from signalling import audit_profiles
from single_track import day
from track_audit import audit_accounts, audit_advice
from traffic import audit_traffic
from watching import calls_to

pytestmark = pytest.mark.filterwarnings("ignore::railax.RailaxWarning")


@pytest.fixture
def in_batches(pad):
    """A function that makes every fleet a large one, in batches of a size that others compile."""

    def sizes(batch):
        return {"largest_whole": 0, "batch": batch, "small_batch": batch}

    return lambda: pad(level=sizes(24), grid=sizes(192))


@pytest.fixture
def links_solved(after_each_solve):
    """How many links the solver is given in each of its runs."""
    counts = []
    after_each_solve(lambda problem, _: counts.append(int((problem.weight > 0).sum())))
    return counts


def solve(data, **options):
    return railax.solve(railax.load(data), **options)


def repeated(count, interval=1000.25, **tables):
    """Trains that differ only in when they run. Each has two legs, and a free time between."""
    trains = (
        {"times": {"A": k * interval, "D": k * interval + 800}, "stops": {"B": 30}}
        for k in range(count)
    )
    return cases.line([0, 4000, 10000, 15000], *trains, **tables)


def test_no_count_of_batches_stays_in_the_progress_once_they_are_solved(in_batches):
    in_batches()
    case, said = case_for(railax.load(repeated(3))), []
    solve_case(case)  # since compiling has a stage of its own
    with listening(lambda _, detail: said.append(detail)):
        solve_case(case)
    assert "0 of 1 batches solved" in said
    assert said[-1] is None


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_a_random_fleet_costs_the_same_in_batches_as_whole(seed, in_batches):
    data, _ = random_fleet(seed)
    whole = solve(data)
    in_batches()
    split = solve(data)
    assert split.cost == approx(whole.cost, rel=1e-6)
    audit(data, split.to_dict())


@pytest.mark.parametrize("seed", range(8))
def test_a_fleet_under_blocking_times_costs_the_same_in_batches_as_whole(seed, in_batches):
    data, _ = random_signalling.level_fleet(seed, most_sections=5)
    whole = solve(data)
    in_batches()
    split = solve(data)
    assert split.cost == approx(whole.cost, rel=1e-6)
    audit_runs(data, split.to_dict())
    audit_profiles(data, split)


@pytest.mark.usefixtures("few_shapes")
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_a_fleet_on_real_track_costs_the_same_in_batches_as_whole(seed, in_batches):
    data, _ = random_signalling.track_fleet(seed)
    whole = solve(data)
    in_batches()
    split = solve(data)
    assert split.cost == approx(whole.cost, rel=1e-6)
    audit_profiles(data, split)
    for index in range(len(split.trains)):
        audit_accounts(split, index)
        audit_advice(split, index)


@pytest.mark.usefixtures("few_shapes")
@pytest.mark.parametrize("seed", range(3))
def test_trains_that_meet_cost_the_same_in_batches_as_whole(seed, in_batches):
    data, _ = random_traffic.level_fleet(seed, 3, 2)
    whole = solve(data)
    in_batches()
    split = solve(data)
    assert split.cost == approx(whole.cost, rel=1e-3)
    audit_traffic(data, split)


def solve_and_list_meshes(data):
    """Solve, and say whether each order that the search solved was on the coarse mesh."""
    with calls_to(least_energy.solve_order) as calls:
        solution = solve_or_raise(case_for(railax.load(data)))
    return solution, [call["case"].engine.routes[0].coarse for call in calls]


@pytest.mark.usefixtures("few_shapes")
@pytest.mark.slow
def test_a_search_on_a_coarse_mesh_ends_with_one_solve_on_the_true_one(in_batches):
    data = day(trains=2, places=2, interval=0, hills=True)
    # With a meeting fixed, the trains' own order is not tried before the search.
    station, _ = solve(data).meetings[0].between[0].split()
    data["separation"]["meetings"] = [{"trains": ["T0", "T1"], "at": station}]
    whole, is_coarse = solve_and_list_meshes(data)
    assert not any(is_coarse)
    in_batches()
    split, is_coarse = solve_and_list_meshes(data)
    assert is_coarse[0]
    assert is_coarse.index(False) == len(is_coarse) - 1
    assert (split.meetings, split.cost) == (whole.meetings, approx(whole.cost, rel=1e-6))
    audit_traffic(data, split)


@pytest.mark.usefixtures("few_shapes")
@pytest.mark.slow
def test_a_timetable_too_tight_for_the_coarse_mesh_is_still_solved(in_batches):
    data = day(trains=2, places=2, interval=0, hills=True)
    case = case_for(railax.load(data))
    true, coarse = (
        each.fastest[case.passages.last[0]] + 30 * len(data["trains"][0]["stops"])
        for each in (case, case.with_engine(case.engine.coarser()))
    )
    assert coarse > true + 0.1
    times = data["trains"][0]["times"]
    times["Z"] = times["A"] + (true + coarse) / 2
    data["trains"][1]["times"]["A"] += 600
    in_batches()
    solution, is_coarse = solve_and_list_meshes(data)
    audit_traffic(data, solution)
    assert is_coarse
    assert not any(is_coarse)


def test_no_more_gaps_are_brought_in_above_the_cutoff(in_batches):
    in_batches()
    case = case_for(railax.load(cases.pair()))
    alone, optimum = (solve_case(case, Options(gaps=gaps)).optimum.cost for gaps in (False, True))
    assert alone < optimum
    assert solve_case(case, Options(cutoff=alone - 1)).optimum.cost == approx(alone)
    assert solve_case(case, Options(cutoff=optimum + 1)).optimum.cost == approx(optimum)


def test_trains_that_are_alike_are_solved_once_and_keep_their_own_times(in_batches, links_solved):
    (alone,) = solve(repeated(1)).trains
    in_batches()
    links_solved.clear()
    fleet = solve(repeated(40, separation={"buffer": 20}))
    assert links_solved == [2]
    for k, run in enumerate(fleet.trains):
        assert run.specific_energy == approx(alone.specific_energy, rel=1e-8)
        times = [point.departure - k * 1000.25 for point in run.points]
        assert times == approx([point.departure for point in alone.points], abs=1e-3)
        assert run.phases[-1].end_time == approx(k * 1000.25 + 800)


@pytest.mark.parametrize(
    "change",
    [
        {"times": {"A": 1000.25, "D": 1800.251}},
        {"stops": {"B": 30.001}},
        {"stops": {"B": 30, "C": 0}},
        {"windows": {"B": [1000, 1240]}},
        {"stock": "weaker"},
    ],
    ids=str,
)
def test_a_train_that_differs_at_all_from_the_others_is_solved_by_itself(change, in_batches):
    data = repeated(3)
    data["stock"]["weaker"] = cases.CLASS_385 | {"traction_power": 9.0}
    data["trains"][1] |= change
    energies = [solve(data | {"trains": [train]}).specific_energy for train in data["trains"]]
    in_batches()
    assert energies[1] != approx(energies[0], rel=1e-7)
    assert [run.specific_energy for run in solve(data).trains] == approx(energies, rel=1e-8)


def test_only_the_trains_of_a_broken_gap_are_solved_again(in_batches, links_solved):
    data = repeated(12, separation={"buffer": 20})
    data["trains"].append({"name": "Close", "stock": "emu", "times": {"A": 11563, "D": 12303}})
    in_batches()
    solution = solve(data)
    first, second = links_solved
    assert first == 3  # two for a train that stops, and one for the last, which does not
    assert second <= 2 * 3  # two trains, cut at every point
    assert {(gap.leader, gap.follower) for gap in solution.separation if gap.price} == {
        ("T12", "Close")
    }
    buffers = ({"separation": {"buffer": buffer}} for buffer in (20.1, 19.9))
    more, less = (solve(data | buffer).cost for buffer in buffers)
    assert sum(gap.price for gap in solution.separation) == approx((more - less) / 0.2, rel=1e-3)


def test_a_warm_start_serves_the_same_trains_and_no_others(in_batches, links_solved):
    data = repeated(3)
    weaker = copy.deepcopy(data)
    weaker["stock"]["emu"]["traction_power"] = 8.0
    expected = solve(weaker).cost
    in_batches()
    first = solve_case(case_for(railax.load(data)))
    links_solved.clear()
    later = solve_case(case_for(railax.load(repeated(5, 777.0))), warm_start=first.warm_start)
    assert (links_solved, later.optimum.cost) == ([], approx(5 / 3 * first.optimum.cost))
    other = solve_case(case_for(railax.load(weaker)), warm_start=first.warm_start)
    assert other.optimum.cost == approx(expected, rel=1e-8)


def test_the_studies_give_the_same_figures_in_batches_as_whole(in_batches):
    scenario = railax.load(cases.pair())
    hurried = copy.deepcopy(cases.pair())
    hurried["trains"][1]["times"] = {"A": 400, "D": 1000}

    def figures():
        with pytest.raises(railax.InfeasibleError) as refusal:
            solve(cases.pair() | {"separation": {"buffer": 200}})
        largest = float(str(refusal.value).split("can be kept is ")[1].split()[0])
        return [
            largest,
            sum(move.seconds**2 for move in railax.nearest(railax.load(hurried)).moves),
            railax.solve(scenario, risk=0.05, theta=1).cost,
            railax.whole_seconds(railax.solve(scenario)).cost,
            *railax.sweep(scenario, buffer=[0, 30]).cost,
        ]

    whole = figures()
    in_batches()
    assert figures() == approx(whole, rel=1e-3)


def test_a_failure_is_infeasible_only_on_evidence(no_convergence):
    def status(buffer, **options):
        data = cases.pair() | {"separation": {"buffer": buffer}}
        return solve_case(case_for(railax.load(data)), Options(**options)).status

    assert (status(20), status(400)) == (Status.OPTIMAL, Status.INFEASIBLE)
    assert status(20, deadline=-np.inf) is Status.NOT_CONVERGED
    no_convergence(lambda problem: True)
    assert (status(20), status(400)) == (Status.NOT_CONVERGED, Status.INFEASIBLE)


def test_one_batch_that_fails_fails_the_fleet(in_batches, no_convergence):
    data = repeated(30)
    for k, train in enumerate(data["trains"]):
        train["times"]["D"] += k
    in_batches()
    no_convergence(lambda problem: (problem.weight > 0).sum() < 24)
    with pytest.raises(railax.ConvergenceError):
        solve(data)
