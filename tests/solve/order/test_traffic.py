"""Both directions, single track and loops."""

import dataclasses
import json
import time

import equinox as eqx
import jax
import numpy as np
import pytest
from pytest import approx

import cases
import railax
import random_track
import signalling
import traffic
from railax._problem.options import SearchLimits
from railax._solve.answer import case_for, solve_or_raise
from railax._solve.solve_case import never_retry, solve_case
from single_track import day
from watching import calls_to

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(braking distance|wants a stop|into its tail|in no gap):railax.RailaxWarning"
)


def fixing(data, *meetings):
    data["separation"]["meetings"] = [{"trains": each[:2], "at": each[2]} for each in meetings]
    return data


def mirror_of(data, **options):
    """Both solutions, which must agree in everything."""
    first, second = (
        railax.solve(railax.load(d), **options) for d in (data, traffic.mirrored(data))
    )
    assert second.cost == approx(first.cost, rel=1e-6)
    end = data["line"]["points"][0]["position"] + data["line"]["points"][-1]["position"]
    for k, (a, b) in enumerate(zip(first.trains, second.trains, strict=True)):
        assert [p.name for p in a.points] == [p.name for p in b.points]
        assert [p.position for p in a.points] == approx([end - p.position for p in b.points])
        assert (b.phases[0].start, b.phases[-1].end) == (
            b.points[0].position,
            b.points[-1].position,
        )
        assert second.profile(k).position[[0, -1]] == approx([b.phases[0].start, b.phases[-1].end])
    assert [gap[:3] for gap in first.separation] == [gap[:3] for gap in second.separation]
    return first, second


@pytest.mark.usefixtures("few_shapes")
@pytest.mark.parametrize("case", cases.read("traffic"), ids=lambda case: case["name"])
def test_each_case_and_its_mirror_image_have_the_reference_energy(case):
    data = case["scenario"]
    solution, image = mirror_of(data)
    assert solution.energy_kwh == approx(case["energy_kwh"], rel=case["tolerance"] / 10)
    if "separation" in data:
        traffic.audit_traffic(data, solution)
        traffic.audit_traffic(traffic.mirrored(data), image)
        assert solution.meetings
        assert solution.solver.optimality_gap <= 1e-3


@pytest.mark.parametrize("model", ["realistic", "constant-speed"])
def test_the_papers_fleet_solves_the_same_in_its_mirror_image(model):
    mirror_of(cases.fleet("glasgow-buffer-60"), model=model)


@pytest.mark.usefixtures("few_shapes")
@pytest.mark.parametrize("kind", random_track.KINDS)
def test_every_feature_of_real_track_solves_the_same_in_its_mirror_image(kind):
    mirror_of(random_track.track_run(0, kind)[0])


@pytest.mark.parametrize("rule", ["sections", "blocking-time"])
def test_on_double_track_the_two_directions_do_not_affect_each_other(rule):
    down = [{"times": {"A": leaves, "E": leaves + 560}} for leaves in (0, 290)]
    up = [{"origin": "E", "destination": "A", "times": {"E": t, "A": t + 600}} for t in (9, 330)]
    x, separation = [0, 3e3, 7e3, 10e3, 14e3], {"rule": rule, "buffer": 5}
    both = cases.line(x, down[0], up[0], down[1], up[1], separation=separation)
    solution = railax.solve(railax.load(both))
    each = (
        railax.solve(railax.load(cases.line(x, *way, separation=separation))) for way in (down, up)
    )
    assert solution.cost == approx(sum(own.cost for own in each), rel=1e-7)
    assert any(gap.price for gap in solution.separation)
    assert solution.meetings == ()
    signalling.audit_profiles(both, solution)
    assert {each.headway for each in railax.capacity(solution).headways} == {None}


def test_the_audit_finds_trains_on_one_track():
    for name, fault in ("crossing", "head on"), ("overtaking", "two in a block"):
        given = railax.check(railax.load(data := cases.traffic(name)))
        faults, _ = traffic.review(data, traffic.holds(data, signalling.clocks_of(given)))
        assert fault in [kind for kind, *_ in faults]
        assert given.status == "conflict"


def test_a_gap_on_single_track_has_the_price_of_its_buffer():
    data = cases.traffic("crossing")
    prices = sum(gap.price for gap in railax.solve(railax.load(data)).separation)
    less, more = railax.sweep(railax.load(data), buffer=[14.9, 15.1]).cost
    assert prices == approx((more - less) / 0.2, rel=1e-3)
    assert railax.sweep(railax.load(data), buffer=[400]).variants[0].status == "infeasible"


def test_a_fixed_meeting_is_kept_and_set_against_the_free_choice(command):
    data, free = cases.traffic("crossing"), railax.solve(railax.load(cases.traffic("crossing")))
    solution = railax.solve(railax.load(fixing(data, ("back", "out", "D"))))
    assert solution.meetings == (("crossing", ("out", "back"), ("D west", "D east")),)
    traffic.audit_traffic(data, solution)
    assert solution.free_choice.cost == approx(free.cost)
    assert solution.cost > 1.1 * free.cost

    # The option takes the place of the file's meeting of those two.
    result = json.loads(command("solve", data, "--meet", "out", "back", "C east", "--json")[1])
    assert result["meetings"] == result["free_choice"]["meetings"]
    assert result["meetings"] == [
        {"kind": "crossing", "trains": ["out", "back"], "between": ["C west", "C east"]}
    ]
    with pytest.warns(railax.RailaxWarning, match='"back" and "out" do not meet at "D"'):
        railax.check(railax.load(data))


@pytest.mark.parametrize(
    ("name", "pair", "at"),
    [("crossing", ("out", "back"), "D"), ("overtaking", ("express", "local"), "C")],
)
@pytest.mark.usefixtures("few_shapes")
def test_check_keeps_the_order_of_a_rounded_timetable(name, pair, at):
    optimum = railax.solve(railax.load(fixing(cases.traffic(name), (*pair, at))))
    rounded = railax.whole_seconds(optimum)
    saved = rounded.scenario
    checked = railax.check(
        dataclasses.replace(saved, separation=dataclasses.replace(saved.separation, meetings=()))
    )
    assert checked.status == "optimal"
    assert checked.meetings == optimum.meetings != optimum.free_choice.meetings
    assert rounded.solver.orders == optimum.solver.orders
    traffic.audit_traffic(cases.traffic(name), checked)


def test_trains_two_cycles_apart_still_cross_and_count_in_the_risk():
    data = cases.traffic("crossing")
    data["trains"][1]["times"] = {p: t + 2 * 1500 for p, t in data["trains"][1]["times"].items()}
    assert railax.solve(railax.load(data)).meetings == ()
    data["separation"]["cycle"] = 1500
    solution = railax.solve(railax.load(data))
    assert solution.energy_kwh == approx(137.8393, rel=5e-4)
    traffic.audit_traffic(data, solution)

    # Each gap joins two trains with errors of their own, which grow from their departures.
    risk = railax.simulate(solution, theta=0.5, trials=1)
    held = traffic.holds(data, signalling.clocks_of(solution))
    for gap in (gap for gap in risk.gaps if gap.leader != gap.follower):
        a, b = held[:: 1 if gap.leader == "out" else -1]
        (second,) = (h for h in b if h.use.kind == "stretch" and h.use.entry == gap.point)
        (first,) = (h for h in a if h.use.track == second.use.track)
        elapsed = first.free - 31 - a[0].reserved + second.reserved - b[0].reserved
        assert gap.standard_deviation == approx(0.5 * elapsed**0.5, abs=1e-3)


def test_all_the_orders_share_one_program(after_each_solve):
    shapes, heard = set(), []

    def note_shapes(problem, _):
        shapes.add(tuple(np.shape(leaf) for leaf in jax.tree.leaves(problem)))
        shapes.add((problem.band.blocks, problem.band.width))

    after_each_solve(note_shapes)
    solution = railax.solve(railax.example("overtaking"), progress=lambda *s: heard.append(s))
    assert len(shapes) == 2
    assert [orders for orders, *_ in heard] == [1, 2] == [1, solution.solver.orders]
    assert heard[-1][1] == approx(solution.cost)


def test_a_time_limit_gives_the_best_so_far():
    best, first = (railax.solve(railax.example("overtaking"), time_limit=t) for t in (None, 0))
    assert (first.status, first.solver.orders) == ("optimal", 1)
    assert first.cost * (1 - first.solver.optimality_gap) <= best.cost <= first.cost + 1e-6
    assert first.solver.optimality_gap > best.solver.optimality_gap
    with pytest.raises(railax.ScenarioError, match="time_limit must be"):
        railax.solve(railax.example("overtaking"), time_limit=-1)


def test_a_time_limit_bounds_the_survey_and_is_shared_by_a_whole_retiming():
    def deadlines_of_surveys(calls):
        return [call["options"].deadline for call in calls if call["give_up"] is never_retry]

    scenario = railax.example("overtaking")
    with calls_to(solve_case) as calls:
        assert railax.solve(scenario, time_limit=0).status == "optimal"
    assert deadlines_of_surveys(calls) == []
    started = time.perf_counter()
    with calls_to(solve_case) as calls:
        railax.retime(scenario, nearest=True, time_limit=1000)
    deadlines = deadlines_of_surveys(calls)
    # The search for the nearest timetable may take half of the time, and retiming has the rest.
    assert sorted(set(deadlines)) == approx([started + 500, started + 1000], abs=5)


@pytest.mark.usefixtures("few_shapes")
@pytest.mark.slow
def test_reordering_a_few_trains_at_a_time_finds_the_cost_of_branching():
    scenario = railax.load(data := day(1, trains=8, places=4, interval=1500))
    proved = railax.solve(scenario)
    assert len(proved.meetings) >= 7
    limits = SearchLimits(may_branch=False, neighbours=4)
    solution = solve_or_raise(case_for(scenario), limits=limits)
    assert solution.cost == approx(proved.cost, rel=1e-3)
    traffic.audit_traffic(data, solution, step=5.0)


def test_an_order_that_does_not_converge_is_not_called_impossible(no_convergence):
    no_convergence(lambda problem: problem.enforced.sum() > 6)
    with pytest.raises(railax.ConvergenceError, match="nor show that no order will do"):
        railax.solve(railax.load(cases.traffic("crossing")))


def test_derivatives_are_at_the_chosen_order(x64):
    scenario = railax.load(cases.traffic("crossing"))
    solution, times = railax.solve(scenario), np.asarray(scenario.prescribed_times)
    assert railax.energy(scenario) == approx(solution.cost)

    def solved_at(k, step):
        data = cases.traffic("crossing")
        own = data["trains"][k // 2]["times"]
        own[list(own)[k % 2]] += step
        return railax.solve(railax.load(data)).cost

    slopes = [(solved_at(k, 0.25) - solved_at(k, -0.25)) / 0.5 for k in range(4)]
    assert railax.energy_gradient(scenario, times) == approx(np.array(slopes), rel=1e-3)

    def with_buffer(buffer):
        return railax.energy(eqx.tree_at(lambda s: s.separation.buffer, scenario, buffer))

    # Tracing alone shows that the order is known without the numbers.
    assert jax.eval_shape(with_buffer, 15.0).shape == ()
    with pytest.raises(railax.ScenarioError, match="order of the trains must be known"):
        jax.eval_shape(railax.energy, dataclasses.replace(scenario))


def test_a_headway_on_one_stretch_of_single_track_is_the_whole_run():
    """Each train has the whole line to itself, from its setup until its release."""
    back = {"origin": "C", "destination": "A", "times": {"C": 700, "A": 1130}}
    rule = {"rule": "blocking-time", "setup": 12, "release": 4}
    data = cases.line([0, 4e3, 9e3], {"times": {"A": 0, "C": 400}}, back, separation=rule)
    data["line"]["single_track"] = [["C", "A"]]
    result = railax.capacity(railax.load(data))
    assert result.headways == (("T1", "T2", approx(416), "C"), ("T2", "T1", approx(446), "A"))
    assert (result.occupation, result.least_cycle) == approx((862, 862))


def test_capacity_keeps_the_crossing():
    """Each half of the line is held by one train and then the other, and they wait in between."""
    data = cases.traffic("crossing")
    data["line"]["single_track"] = [["A", "C west"], ["C east", "Z"]]
    for train in data["trains"]:
        train["stops"]["C"] = 0
    result = railax.capacity(railax.load(data))
    data["separation"]["buffer"] = 0
    held = traffic.holds(data, signalling.clocks_of(result.solution))
    halves = [[h.free - h.reserved for h in own if h.use.kind == "stretch"] for own in held]
    longer = max(np.add(halves[0], halves[1][::-1]))
    assert result.occupation == result.least_cycle == approx(longer, abs=1e-2)


def test_the_nearest_times_let_two_trains_cross():
    data = cases.traffic("crossing")
    data["separation"]["buffer"] = 200
    solution = railax.nearest(railax.load(data))
    traffic.audit_traffic(data, solution)
    assert 0 < sum(abs(move.seconds) for move in solution.moves) < 100
    assert len(solution.meetings) == 1
    assert railax.nearest(railax.load(cases.traffic("crossing"))).moves == ()


def test_spacing_out_keeps_a_crossing_if_it_can():
    out, back = (data := cases.traffic("crossing"))["trains"]
    spacing = railax.space_out(railax.load(data))
    assert len(spacing.solution.meetings) == 1
    traffic.audit_traffic(data, spacing.solution)
    out["stops"] = back["stops"] = {}
    spacing = railax.space_out(railax.load(data))
    assert spacing.delays == approx((0, out["times"]["Z"] + 31 - back["times"]["Z"]), abs=1e-3)


def two_loops(*trains, **separation):
    """From A to C and from E to G, with a station in each."""
    data = cases.line([0, 600, 1200, 3e3, 5e3, 5600, 6200], *trains)
    data["line"]["loops"] = [["A", "C"], ["E", "G"]]
    for point in data["line"]["points"][1::4]:
        point["signal"] = False
    return data | {"separation": {"rule": "blocking-time"} | separation}


def test_an_overtaking_in_the_last_block_is_listed():
    slow = {"stops": {"F": 500}, "times": {"A": 0, "G": 950}}
    solution = railax.solve(railax.load(data := two_loops(slow, {"times": {"A": 300, "G": 620}})))
    assert solution.meetings == (("overtaking", ("T2", "T1"), ("E", "G")),)
    traffic.audit_traffic(data, solution)


def test_a_loop_in_the_first_block_does_not_undo_the_list():
    slow = {"stops": {"B": 30}, "times": {"A": 1000, "G": 1500}}
    with pytest.raises(railax.InfeasibleError, match='"T2" is listed after "T1"'):
        railax.solve(railax.load(two_loops(slow, {"times": {"A": 0, "G": 400}})))


def test_single_track_changes_nothing_for_trains_that_all_run_one_way():
    slow, fast = {"stops": {"B": 200}, "times": {"A": 0, "D": 900}}, {"times": {"A": 60, "D": 460}}
    double = cases.line(
        [0, 3e3, 6e3, 9e3], slow, fast, separation={"rule": "blocking-time", "cycle": 600}
    )
    single = double | {"line": double["line"] | {"single_track": [["A", "D"]]}}
    first, second = (railax.capacity(railax.load(data)) for data in (double, single))
    assert second.headways == first.headways
    assert second.occupation == approx(first.occupation)
    first, second = (railax.space_out(railax.load(data)) for data in (double, single))
    assert (*second.delays, second.cycle) == approx((*first.delays, first.cycle))


def test_an_opposing_train_clears_a_whole_flight_that_is_timed_out_of_order():
    down = [{"times": {"A": leaves, "B": leaves + 250}} for leaves in (100, 0)]
    up = {"origin": "B", "destination": "A", "times": {"B": 400, "A": 650}}
    data = cases.line([0, 4e3], *down, up, separation={"rule": "blocking-time", "setup": 14})
    data["line"]["single_track"] = [["A", "B"]]
    traffic.audit_traffic(data, railax.space_out(railax.load(data)).solution)
    assert railax.capacity(railax.load(data)).occupation == approx(3 * 264)


def test_the_nearest_times_may_lengthen_a_duration():
    data = cases.traffic("crossing")
    data["trains"][0] |= {"times": {"A": 0}, "duration": 700}
    with pytest.warns(railax.RailaxWarning, match='these grew: "out"'):
        traffic.audit_traffic(data, railax.nearest(railax.load(data)))
