"""The blocking-time rule, and stations that are not signals."""

import copy
import dataclasses
import tomllib
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

import cases
import railax
import signalling
from audit import audit, audit_runs
from printed import figure
from railax._solution.details import details
from railax._solve.answer import case_for, solve_or_raise
from railax._solve.derivatives.survey import keeps_its_releases
from railax._solve.solve_case import with_likely_gaps
from random_signalling import level_fleet
from signalling import audit_profiles

creeps = pytest.mark.filterwarnings("ignore:.*wants a stop:railax.RailaxWarning")


def reference(name="suburban", **rule):
    scenario = next(case["scenario"] for case in cases.read("blocking") if case["name"] == name)
    return scenario | {"separation": scenario["separation"] | rule}


def solve(scenario, **options):
    return railax.solve(railax.load(scenario), **options)


def pair(buffer=20, **rule):
    """A stopping train whose tail is still in the block behind while it stands at "C"."""
    trains = {"times": {"A": 0, "F": 700}, "stops": {"C": 30}}, {"times": {"A": 330, "F": 930}}
    rule = {"rule": "blocking-time", "setup": 10, "release": 3, "overlap": 150} | rule
    data = cases.line([0, 2500, 2600, 5500, 8500, 11000], *trains, separation=rule)
    data["separation"]["buffer"], data["stock"]["emu"]["length"] = buffer, 100
    data["line"]["points"][2]["signal"] = False
    return data


@creeps
@pytest.mark.parametrize("case", cases.read("blocking"), ids=lambda case: case["name"])
def test_each_reference_case_has_its_energy_and_passes_the_audit(case):
    solution = solve(case["scenario"])
    key = "energy_kwh" if "energy_kwh" in case else "specific_energy"
    assert getattr(solution, key) == approx(case[key], rel=case["tolerance"])
    assert any(gap.price > 0 for gap in solution.separation)
    audit_profiles(case["scenario"], solution)
    if "gradients" not in case["scenario"]["line"]:
        assert solution.solver.engine == "exact"
        audit_runs(case["scenario"], solution.to_dict())


def test_check_reports_the_blocking_time_gaps_without_enforcing_them():
    solution = railax.check(railax.load(data := reference()))
    expected = signalling.gaps(data, signalling.clocks_of(solution))
    assert {gap[:3]: gap.gap for gap in solution.separation} == approx(expected, abs=1e-3)
    assert solution.conflicts
    assert solution.cost == approx(solve(data | {"separation": None}).cost, rel=1e-7)
    names = [point["name"] for point in data["line"]["points"]]
    assert [point.name for point in solution.trains[0].points] == names


@pytest.mark.parametrize("leader", [0, 1])
def test_a_price_is_the_slope_of_the_cost_in_the_buffer(leader):
    """Behind each of these trains, one gap binds."""
    solution, step = solve(reference()), 0.05 * np.eye(2)[leader]
    more, less = (solve(reference(buffer=20 + each)).cost for each in (step, -step))
    own = [gap for gap in solution.separation if gap.leader == solution.trains[leader].name]
    (price,) = (gap.price for gap in own if gap.price)
    assert price == approx((more - less) / 0.1, rel=1e-3)


def test_the_grid_agrees_with_the_exact_engine(few_shapes):
    exact, grid = solve(pair()), solve(pair(), cell=25)
    assert grid.cost == approx(exact.cost, rel=2e-4)
    assert [gap.price for gap in grid.separation] == approx(
        [gap.price for gap in exact.separation], rel=0.02
    )
    audit_profiles(pair(), grid)


@pytest.mark.parametrize("hair", [-0.3, -0.002, 0, 0.002, 0.3])
@pytest.mark.parametrize("cell", [None, 50])
def test_a_block_may_be_released_a_hair_from_a_stop(hair, cell, few_shapes):
    data = pair(overlap=20 + hair)
    data["stock"]["emu"]["length"] = 80
    audit_profiles(data, solution := solve(data, cell=cell))
    stop, (first, *_) = solution.trains[0].points[2], solution.separation
    released = solution.trains[1].points[0].departure - 10 - first.gap - 3
    assert released == approx(stop.arrival if hair < 0 else stop.departure, abs=1.0)


def test_a_leader_arrives_early_and_waits_to_release_the_block_behind_it():
    trains = [{"times": {"A": 0, "D": 500, "E": 800}, "stops": {"D": 30}}]
    trains += [{"times": {"A": 420, "E": 1300}}]
    rule = {"rule": "blocking-time", "overlap": 100}
    data = cases.line([0, 2500, 5000, 5150, 9000], *trains, separation=rule)
    data["line"]["points"][3]["signal"] = False
    audit_profiles(data, solution := solve(data))
    assert solution.trains[0].points[3].arrival < 450


def test_a_refusal_names_the_trains_and_the_block():
    with pytest.raises(railax.InfeasibleError) as refusal:
        solve(pair(200))
    message = str(refusal.value)
    assert '"T2" behind "T1" in the block from "' in message
    largest = figure("can be kept is # s", message)
    audit_profiles(pair(largest), solve(pair(largest)))
    with pytest.raises(railax.InfeasibleError):
        solve(pair(largest + 0.2))


def test_derivatives_match_the_prices_and_finite_differences(x64):
    scenario = railax.load(pair())
    slopes, solution = jax.grad(railax.energy)(scenario), railax.solve(scenario)
    total = sum(gap.price for gap in solution.separation)
    assert total > 0.1
    rule = slopes.separation
    assert [rule.buffer, rule.setup, rule.release] == approx([total] * 3, rel=1e-5)

    def moved(metres):
        data = pair()
        data["line"]["points"][3]["position"] += metres
        return solve(data).cost

    assert slopes.line.points[3].position == approx((moved(1) - moved(-1)) / 2, rel=1e-3)
    by_times = [time for train in slopes.trains for time in train.times.values()]
    assert railax.energy_gradient(scenario) == approx(np.array(by_times), rel=1e-5)


@pytest.mark.parametrize("position", [2700.0, 2800.0])
def test_a_point_may_be_moved_past_a_release(position, x64):
    moved = eqx.tree_at(lambda s: s.line.points[2].position, railax.load(pair()), position)
    assert railax.energy(moved) == approx(railax.solve(moved).cost, rel=1e-7)


def test_a_point_that_moves_past_a_release_under_vmap_is_noticed(x64):
    scenario = railax.load(pair())

    def keeps(position):
        moved = eqx.tree_at(lambda s: s.line.points[2].position, scenario, position)
        return keeps_its_releases(moved, scenario)

    assert jax.vmap(keeps)(np.array([2700.0, 2800.0])).tolist() == [True, False]


def test_spacing_out_pins_a_train_that_could_run_as_well_later():
    data = pair(60)
    for train in data["trains"]:
        start, end = train.pop("times").values()
        train |= {"duration": end - start, "windows": {"D": [start + 300, start + 380]}}
    spacing = railax.space_out(railax.load(data))
    assert min(gap.gap for gap in spacing.solution.separation) == approx(60, abs=1e-5)


def test_a_rule_that_is_put_on_a_scenario_leaves_its_line_alone():
    plain = railax.load(pair() | {"separation": None})
    ruled = dataclasses.replace(plain, separation=railax.load(pair()).separation)
    assert railax.solve(ruled).cost == solve(pair()).cost
    assert (len(ruled.line._surveyed_points), plain.line._surveyed_points) == (6, ())


@creeps
def test_sweep_and_nearest_keep_to_blocking_times():
    swept = railax.sweep(railax.load(pair()), buffer=[0, 20, 200])
    assert swept.cost[:2] == approx([solve(pair(b)).cost for b in (0, 20)])
    assert swept.variants[2].status == "infeasible"
    moved = railax.nearest(railax.load(pair(200)))
    assert moved.moves
    audit_profiles(pair(200), moved)


def test_the_risk_of_one_gap_is_that_of_its_two_times():
    solution, data = solve(pair()), pair()
    gap = max(solution.separation, key=lambda gap: gap.price)
    risk = railax.simulate(solution, theta=1, trials=40_000, points=[gap.point])
    leader, follower = (
        next(held for held in signalling.holdings(data, train) if held.point == gap.point)
        for train in data["trains"]
    )
    ahead, behind = signalling.clocks_of(solution)
    deviation = np.sqrt(ahead(leader.until) + behind(follower.since) - 330)
    assert risk.gaps[0].standard_deviation == approx(deviation, rel=1e-5)
    assert risk.violation_probability == approx(norm.cdf(-20 / deviation), abs=0.008)


@creeps
@pytest.mark.parametrize("name", ["suburban", "four-aspect", "short-working"])
def test_whole_seconds_keep_the_trains_apart_by_themselves(name):
    optimum = solve(data := reference(name))
    rounded = railax.whole_seconds(optimum).scenario
    assert {t % 1 for train in rounded.trains for t in train.times.values()} == {0}
    assert [train.stops for train in rounded.trains] == [t.stops for t in optimum.scenario.trains]
    audit_profiles(data, driven := railax.check(rounded))
    assert driven.cost == approx(optimum.cost, rel=0.01)


def test_whole_seconds_put_no_two_times_close_together():
    optimum = railax.solve(railax.example("suburban-line"))
    rounded = railax.whole_seconds(optimum)
    assert min(np.diff(list(t.times.values())).min() for t in rounded.scenario.trains) > 59
    assert rounded.cost == approx(optimum.cost, rel=2e-3)


def test_whole_seconds_warn_if_only_the_driving_keeps_the_trains_apart():
    """Every time about the release is fixed, so only the driving between them can be changed."""
    trains = {"times": {"A": 0, "C": 240, "D": 600}}, {"times": {"A": 325, "D": 1100}}
    data = cases.line([0, 2500, 4000, 9000], *trains, separation={"rule": "blocking-time"})
    data["separation"]["overlap"] = 1500
    assert railax.check(railax.load(data)).conflicts
    with pytest.warns(railax.RailaxWarning, match="driven as advised"):
        audit_profiles(data, railax.whole_seconds(solve(data)))


def test_the_papers_methods_are_refused_by_name():
    with pytest.raises(railax.ScenarioError, match="under blocking times"):
        solve(pair(active="all"), method="lbfgs")


def test_at_constant_speed_only_a_close_follower_raises_the_leaders_energy():
    data = pair()
    data["trains"][0]["penalties"] = {"D": 5}
    run = solve(data, model="constant-speed").trains[0]
    alone = solve(data | {"separation": None}, model="constant-speed").trains[0]
    data["trains"][1]["times"] = {"A": 700, "F": 1300}
    free = solve(data, model="constant-speed").trains[0]
    assert free.specific_energy == approx(alone.specific_energy, rel=1e-7)
    assert run.specific_energy > alone.specific_energy


def solve_from_no_gaps(data):
    """Solve as a large fleet is solved, with only the gaps that turn out to be needed."""
    case = case_for(railax.load(data))
    return solve_or_raise(with_likely_gaps(case, np.full(len(case.gaps.leader), np.inf)))


@pytest.mark.filterwarnings("ignore::railax.RailaxWarning")
@pytest.mark.parametrize("seed", range(8))
def test_gaps_that_are_brought_in_as_needed_give_the_same_optimum(seed):
    data, _ = level_fleet(seed, most_sections=5)
    lazy = solve_from_no_gaps(data)
    assert details(lazy).case.working_set is not None
    assert lazy.cost == approx(solve(data).cost, rel=1e-6)
    audit_profiles(data, lazy)


def test_gaps_that_are_brought_in_as_needed_give_the_same_refusal():
    def refusal(method):
        with pytest.raises(railax.InfeasibleError) as error:
            method(pair(200))
        return str(error.value)

    assert refusal(solve_from_no_gaps) == refusal(solve)


def red_line(data):
    """Hyderabad's, with signals every 500 m. The train and the signalling are illustrative."""
    stock = tomllib.loads(Path(cases.__file__).with_name("metro.toml").read_text())
    stock["stock"]["metro"]["length"] = 66
    trips = {"route": "RED", "direction": 0, "date": "2026-03-02", "stock": stock}
    rule = {"signal_spacing": 500, "setup": 10, "release": 3, "overlap": 50}
    return railax.read_gtfs(data / "hyderabad-metro", **trips, **rule)


@pytest.mark.needs_data
@pytest.mark.slow
def test_retiming_a_whole_metro_day_removes_conflicts_and_saves_energy(data):
    retiming = railax.retime(red_line(data))
    assert retiming.given.conflicts
    assert retiming.saving > 0.05
    signalling.audit_profiles(dataclasses.asdict(retiming.solution.scenario), retiming.solution, 5)


# Under the paper's rule.


def test_a_point_that_is_no_signal_changes_no_gap():
    data = cases.pair()
    more = copy.deepcopy(data)
    more["line"]["points"].insert(2, {"name": "Halt", "position": 7000, "signal": False})
    more["line"]["points"][0]["signal"] = more["line"]["points"][-1]["signal"] = False
    plain, halted = solve(data), solve(more)
    assert halted.cost == approx(plain.cost, rel=1e-9)
    assert [gap[:3] for gap in halted.separation] == [gap[:3] for gap in plain.separation]


def test_a_train_that_starts_inside_a_section_holds_it():
    trains = {"times": {"A": 0, "E": 800}}, {"origin": "B", "times": {"B": 500, "E": 1300}}
    data = cases.line([0, 1000, 4000, 10000, 15000], *trains, separation={"buffer": 20})
    data["line"]["points"][1]["signal"] = False
    audit(data, (solution := solve(data)).to_dict())
    assert solution.separation[0].point == "C"
    assert solution.trains[0].points[3].departure == approx(480, abs=1e-4)


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ({"setup": 10}, 'separation.setup has no effect under the rule "sections"'),
        ({"rule": "blocking"}, 'must be "sections" or "blocking-time", not the text "blocking"'),
        ({"rule": "blocking-time", "overlap": -1}, "overlap must be at least 0"),
        ({"active": ["C"]}, '"C" has no gap, since it is no signal'),
    ],
)
def test_a_faulty_separation_rule_is_refused_with_its_cause(rule, words):
    with pytest.raises(railax.ScenarioError, match=words):
        railax.load(pair() | {"separation": rule})


def test_a_scenario_with_blocking_times_loads_back_as_it_was_saved(tmp_path):
    railax.save(scenario := railax.example("suburban-line"), tmp_path / "a.toml")
    assert railax.load(tmp_path / "a.toml") == scenario
    assert not scenario.line.points[2].signal
