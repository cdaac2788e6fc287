"""Trains that hold each other up."""

import dataclasses
import functools
import itertools
import json
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx

import cases
import late_running
import railax
from railax._report.text import replan_text
from transcription import Transcription
from watching import compilations


@functools.cache
def glasgow(cycle=False):
    scenario = cases.fleet("glasgow-buffer-60")
    if not cycle:
        del scenario["separation"]["cycle"]
    return scenario, railax.solve(railax.load(scenario))


def signalled(*trains, **rule):
    separation = {"rule": "blocking-time", "setup": 10, "overlap": 100, "buffer": 20} | rule
    scenario = cases.line(range(0, 18001, 3000), *trains, separation=separation)
    scenario["stock"]["emu"]["length"] = 200
    return scenario, railax.solve(railax.load(scenario))


def pair(**rule):
    first = {"times": {"A": 0, "G": 800}, "stops": {"D": 40}}
    return signalled(first, {"times": {"A": 330, "G": 1150}}, **rule)


@pytest.mark.parametrize("time", [-100, 0, 433.3, 900, 1781, 2700, 3170, 3179.999, 4300, 5815])
def test_a_replan_with_no_delay_is_the_rest_of_the_same_plan(time):
    _, plan = glasgow()
    late_running.audit_unchanged(plan, railax.replan(plan, time=time))


def test_a_replan_at_the_moment_of_a_switch_or_a_stop_changes_nothing():
    _, plan = glasgow()
    for phase in plan.trains[1].phases:
        for time in phase.start_time, phase.end_time - 1e-4, phase.end_time:
            late_running.audit_unchanged(plan, railax.replan(plan, time=time))


def test_a_replan_from_states_measured_on_the_plan_changes_nothing():
    _, plan = glasgow()
    states = {name: late_running.Run.of(plan, name, 0.5).at(2000) for name in ("T1", "T2", "T3")}
    late_running.audit_unchanged(plan, railax.replan(plan, time=2000, states=states))


def test_a_replan_keeps_the_buffers_that_were_chosen_for_a_risk():
    scenario = cases.fleet("glasgow-buffer-60")
    scenario["separation"]["buffer"] = 0
    plan = railax.solve(railax.load(scenario), risk=0.05, deviation=30)
    own = {gap[:3]: gap.buffer for gap in plan.separation}
    new = railax.replan(plan, time=1000, delays={"T1": 40}).solution
    assert [gap.buffer for gap in new.separation] == [own[gap[:3]] for gap in new.separation]
    assert not new.conflicts


def test_a_replan_ignores_the_cycle():
    (_, cyclic), (_, plain) = glasgow(cycle=True), glasgow()
    assert cyclic.cost > plain.cost + 1000
    assert railax.replan(cyclic, time=0).solution.cost == approx(plain.cost, rel=1e-7)


def test_successive_plans_compile_nothing_and_stay_the_same():
    _, plan = glasgow()
    new = railax.replan(plan, time=0)
    with compilations() as compiled:
        for time in np.linspace(1, 5900, 100):
            new = railax.replan(new, time=time)
            late_running.audit_unchanged(plan, new)
    assert (compiled, new.solution.trains, new.lateness, new.solution.cost) == ([], (), (), 0)


def test_a_delay_may_reach_back_to_before_the_last_plan():
    scenario, plan = glasgow()
    first = railax.replan(plan, time=500, delays={"T1": 30})
    second = railax.replan(first, time=510, delays={"T1": 60})
    late_running.audit_start(scenario, late_running.plan_of(plan), second, {"T1": 90})


def test_the_follower_gives_way_for_the_least_energy():
    """Before they start, it is the optimum of a timetable in which the leader leaves later."""
    scenario, plan = pair()
    new = railax.replan(plan, time=-10, delays={"T1": 45})
    scenario["trains"][0]["times"]["A"] = 45
    assert new.solution.cost == approx(Transcription(railax.load(scenario), 30).solve().cost, 3e-4)
    assert any(gap.price > 0.1 for gap in new.solution.separation)


def test_a_follower_eases_off_early_and_does_not_run_up_to_the_signal():
    scenario, plan = pair()
    new = railax.replan(plan, time=400, delays={"T1": 60})
    late_running.audit_replan(scenario, late_running.plan_of(plan), new)
    eased, before = (late_running.Run.of(each, "T2") for each in (new.solution, plan))
    assert eased.leaves(6000) > before.leaves(6000) + 10
    assert np.interp(6000, eased.position, eased.speed) > 2 * eased.speed[:2000].min() > 10
    assert not any(each.seconds for each in new.lateness)
    assert not new.solution.conflicts


def test_a_follower_with_long_to_wait_stands_still_and_starts_later():
    scenario, plan = pair()
    new = railax.replan(plan, time=5000, states={"T1": (100, 0), "T2": (0, 0)})
    assert new.solution.trains[1].phases[0].start_time > 5100
    scenario, plan = signalled(
        {"origin": "C", "times": {"C": 0, "G": 600}}, {"times": {"A": 200, "G": 1000}}
    )
    new = railax.replan(plan, time=260, delays={"T1": 4000})
    late_running.audit_replan(scenario, late_running.plan_of(plan), new)
    brake, power = new.solution.trains[1].phases[:2]
    assert (brake.mode, brake.end_speed, power.mode) == ("brake", 0, "power")
    assert power.start_time > 3500
    late_running.audit_unchanged(new.solution, railax.replan(new, time=2000), was_late=True)


def test_a_gap_that_the_past_has_broken_is_reported_and_the_block_still_kept():
    scenario, plan = pair()
    new = railax.replan(plan, time=600, states={"T1": (9000, 0), "T2": (3500, 25.0)})
    (conflict,) = new.solution.conflicts
    assert (conflict.leader, conflict.follower, conflict.point) == ("T1", "T2", "C")
    late_running.audit_replan(scenario, late_running.plan_of(plan), new)


def test_a_replan_minimises_lateness_before_energy_unless_it_has_a_price():
    """Any finite price buys less energy with more lateness, and a high one hardly differs."""
    _, plan = glasgow()
    results = [
        railax.replan(plan, time=2700, delays={"T1": 420}, lateness_price=price)
        for price in (5, 50, 2000, None)
    ]
    lateness = [sum(each.seconds for each in new.lateness) for new in results]
    costs = [new.solution.cost for new in results]
    assert (sorted(lateness, reverse=True), sorted(costs)) == (lateness, costs)
    assert lateness[-2] == approx(lateness[-1], abs=0.05)
    for price, k in (5, 0), (50, 1):
        assert np.argmin(np.add(costs, np.multiply(price, lateness))) == k


@pytest.mark.parametrize(
    ("states", "words"),
    [
        (
            {"T1": (7000, 10), "T2": (6200, 10)},
            '"T1" and "T2" are both in the block from "C" to "D"',
        ),
        (
            {"T1": (6100, 10), "T2": (4000, 10)},
            '"T1" and "T2" are both in the block from "B" to "C"',
        ),
        ({"T1": (1000, 10), "T2": (7000, 10)}, '"T2" is out of order.*ahead of "T1"'),
        ({"T1": (8000, 0), "T2": (5900, 30)}, '"T2" cannot stop short of .*"T1" is still in'),
    ],
)
def test_states_that_are_not_safe_name_both_trains(states, words):
    with pytest.raises(railax.InfeasibleError, match=words):
        railax.replan(pair()[1], time=500, states=states)


def test_two_trains_in_one_block_are_refused_under_the_papers_rule():
    _, plan = glasgow()
    with pytest.raises(railax.InfeasibleError, match='"T1" and "T2" are both in the block'):
        railax.replan(plan, time=1500, states={"T1": (15000, 0)})


def branch(*meetings):
    scenario = railax.example("branch-line")
    fixed = tuple(railax.types.FixedMeeting(*each) for each in meetings)
    separation = dataclasses.replace(scenario.separation, meetings=fixed)
    return railax.solve(dataclasses.replace(scenario, separation=separation))


def test_a_meeting_moves_unless_it_is_fixed():
    moved, kept = (
        railax.replan(plan, time="07:03", delays={"Up 1": 420})
        for plan in (branch(), branch((("Down 1", "Up 1"), "Ford")))
    )
    assert [new.solution.meetings[0].between[0] for new in (moved, kept)] == [
        "Moor west",
        "Ford west",
    ]
    assert sum(each.seconds for each in moved.lateness) == approx(420, abs=1e-3)
    assert sum(each.seconds for each in kept.lateness) > 500


def test_with_no_time_to_search_a_meeting_stays_and_the_optimality_gap_shows():
    best, hurried = (
        railax.replan(branch(), time="07:03", delays={"Up 1": 420}, time_limit=seconds)
        for seconds in (None, 0)
    )
    assert hurried.solution.meetings[0] == branch().meetings[0] != best.solution.meetings[0]
    assert hurried.solution.solver.optimality_gap > 1 > best.solution.solver.optimality_gap
    assert "another order might be less late" in replan_text(hurried, width=1000)


def test_a_fixed_meeting_that_can_no_longer_be_kept_is_given_up_with_a_warning():
    plan, states = branch((("Down 1", "Up 1"), "Ford")), {"Down 1": (12000, 20), "Up 1": (20400, 0)}
    with pytest.warns(railax.RailaxWarning, match='do not meet at "Ford"'):
        new = railax.replan(plan, time="07:15", states=states)
    assert new.solution.meetings[0].between[0] == "Moor west"


def test_opposing_trains_on_one_stretch_of_single_track_are_refused():
    with pytest.raises(railax.InfeasibleError, match='"Down 1" and "Up 1" are both on the single'):
        railax.replan(branch(), time="07:10", states={"Down 1": (10500, 5), "Up 1": (13500, 5)})


def test_whole_seconds_and_capacity_refuse_a_replanned_solution():
    new = railax.replan(glasgow()[1], time=1000)
    for study in railax.whole_seconds, railax.capacity:
        with pytest.raises(railax.ScenarioError, match="whole runs"):
            study(new.solution)
    assert pickle.loads(pickle.dumps(new)).to_dict() == new.to_dict()


def test_in_a_simulation_the_past_has_no_error():
    new = railax.replan(glasgow()[1], time=2000).solution
    times = {(run.name, p.name): p.departure for run in new.trains for p in run.points}
    gap = next(g for g in railax.simulate(new, theta=1).gaps if g[:3] == ("T1", "T2", "HYM"))
    elapsed = times["T1", "EDB"] + times["T2", "WGJ"] - 2 * 2000
    assert gap.standard_deviation == approx(elapsed**0.5)


def test_the_command_prints_and_writes_the_lateness_that_replan_gives(command, tmp_path):
    scenario, plan = glasgow(cycle=True)
    given = (
        "replan",
        scenario,
        "--time",
        "0:45",
        "--delay",
        "T1=7 min",
        "--state",
        "T3=19 km,90 km/h",
    )
    expected = railax.replan(plan, time=2700, delays={"T1": 420}, states={"T3": (19000, 25)})
    result = json.loads(command(*given, "--json", "--out", "out", status=1)[1])
    assert result["lateness"] == [approx(each._asdict()) for each in expected.lateness]
    assert json.loads((tmp_path / "out/solution.json").read_text()) == result
    assert "T1,EDB," in (tmp_path / "out/lateness.csv").read_text()
    total = f"{sum(each.seconds for each in expected.lateness):.1f} s"
    assert f"<dd>{total}</dd>" in (tmp_path / "out/report.html").read_text()
    assert f"The lateness is {total} in all" in command(*given, status=1)[1]
    assert "Every train has finished" in command("replan", scenario, "--time", 9000)[1]


@pytest.mark.parametrize(
    ("option", "words"),
    [
        (("--delay", "T1"), "TRAIN=SECONDS"),
        (("--delay", "T1=5") * 2, "twice"),
        (("--state", "T1=5"), "a speed"),
    ],
)
def test_the_command_refuses_a_bad_delay_or_state_option(option, words, command):
    assert words in command("replan", cases.pair(), "--time", 9, *option, status=2)[2]


def test_the_picture_has_the_new_plan_over_the_old():
    _, plan = glasgow()
    new = railax.replan(plan, time=3500, delays={"T2": 100})
    lines = railax.plot.train_graph(new).lines
    old = [line.get_xdata()[0] for line in lines if line.get_gid() == "before"]
    assert old == [900, 1800, 2700]
    assert [line.get_xdata()[0] for line in lines if line.get_gid() == "now"] == [3500]
    assert "no train is late" in new._repr_html_()
    plt.close("all")


def test_a_replan_leaves_a_plan_with_a_flat_optimum_unchanged():
    """Down 2 has so much time before Mill that many ways to lose it cost the same."""
    first = railax.replan(branch(), time=26271, delays={"Up 1": 400})
    late_running.audit_unchanged(first.solution, railax.replan(first, time=26272), was_late=True)


def test_a_replan_leaves_a_plan_that_coasts_almost_to_rest_unchanged():
    first = {"times": {"A": 0, "G": 2400}, "stops": {"D": 40}}
    _, plan = signalled(first, {"times": {"A": 1200, "G": 3700}})
    braking = plan.trains[0].phases[-1]
    assert braking.mode == "brake"
    assert braking.end - braking.start < 0.5
    late_running.audit_unchanged(plan, railax.replan(plan, time=1500))


def test_a_second_best_plan_is_improved_or_else_warned_of(no_convergence):
    _, plan = glasgow()
    given, calls = {"time": 1200, "delays": {"T1": 100}}, itertools.count()
    best = railax.replan(plan, **given)
    no_convergence(lambda _: next(calls) < 2)
    assert railax.replan(plan, **given).solution.cost == approx(best.solution.cost, rel=1e-6)
    no_convergence(lambda problem: problem.slack_cost.max() > 1000)
    with pytest.warns(railax.RailaxWarning, match="a cautious one"):
        railax.replan(plan, **given)
    no_convergence(lambda _: True)
    with pytest.raises(railax.ConvergenceError):
        railax.replan(plan, **given)
