"""A train with no other in its way, against an ODE, a closed form and a transcription."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq

import cases
import late_running
import level_odes
import railax
from random_runs import forces
from transcription import Transcription

RESISTANCE, TRACTION, BRAKING = forces(cases.CLASS_385)
POSITIONS = 0, 4000, 10000, 22000


def planned(**train):
    scenario = cases.line(POSITIONS, {"stops": {"C": 60}, "times": {"A": 0, "D": 1000}} | train)
    return scenario, railax.solve(railax.load(scenario))


def test_a_time_that_was_meant_for_after_midnight_draws_a_warning():
    _, plan = planned(times={"A": "23:56", "D": "24:13"})
    with pytest.warns(railax.RailaxWarning, match="runs from 23:56:00.* give 24:02:00"):
        railax.replan(plan, time="00:02")
    assert railax.replan(plan, time="23:00").solution.cost == approx(plan.cost, rel=1e-3)


def phase(net, low, high):
    """The seconds and the metres between two speeds."""
    return [quad(lambda v, k=k: v**k / net(v), low, high, points=[10.83])[0] for k in (0, 1)]


def powering(low, high):
    return phase(lambda v: TRACTION(v) - RESISTANCE(v), low, high)


def braking(speed):
    return level_odes.slowing(speed, 0, brakes=True)


def flat_out(speed, metres):
    peak = brentq(lambda v: powering(speed, v)[1] + braking(v)[1] - metres, speed, 44.6)
    return powering(speed, peak)[0] + braking(peak)[0]


def late(new):
    return {each.point: each.seconds for each in new.lateness}


def points(new):
    return {point.name: point for point in new.solution.trains[0].points}


def test_a_delay_that_the_slack_absorbs_ends_on_time():
    scenario, plan = planned()
    new = railax.replan(plan, time=200, delays={"T1": 90})
    assert late(new) == {"D": 0}
    assert points(new)["D"].arrival == approx(1000, abs=1e-5)
    late_running.audit_start(scenario, late_running.plan_of(plan), new, {"T1": 90})
    late_running.audit_replan(scenario, None, new)


def test_a_replan_takes_the_least_energy_that_a_transcription_finds():
    _, plan = planned()
    new = railax.replan(plan, time=620, states={"T1": (12000, 20.0)})
    rest = cases.line([12000, 22000], {"times": {"A": 620, "B": 1000}, "speeds": {"A": 20.0}})
    expected = Transcription(railax.load(rest), cell=20).solve().cost
    assert new.solution.cost == approx(expected, rel=2e-4)


@pytest.mark.parametrize(("time", "delay"), [(500, 300), (640, 400), (990, 200), (1100, 500)])
def test_a_delay_beyond_the_slack_is_late_by_what_flat_out_cannot_regain(time, delay):
    _, plan = planned()
    new = railax.replan(plan, time=time, delays={"T1": delay})
    position, speed = late_running.Run.of(plan, "T1", 0.5).at(time - delay)
    if position < 10000:
        least = flat_out(speed, 10000 - position) + 60 + flat_out(0, 12000)
    else:
        least = flat_out(speed, 22000 - position)
    assert late(new) == {"D": approx(time + least - 1000, abs=1e-3)}
    assert {phase.mode for phase in new.solution.trains[0].phases} == {"power", "brake"}


def test_a_timed_pass_is_late_by_what_flat_out_cannot_regain():
    _, plan = planned(times={"A": 0, "B": 190, "D": 1100})
    new = railax.replan(plan, time=100, states={"T1": (500, 10.0)})
    speed = brentq(lambda v: powering(10, v)[1] - 3500, 10, 44)
    assert late(new) == {"B": approx(100 + powering(10, speed)[0] - 190, abs=2e-3), "D": 0}


def test_a_price_on_lateness_is_what_a_second_saves_in_the_hold():
    """Which is ψ(V) = V² r′(V)."""
    _, plan = planned()
    new = railax.replan(plan, time=900, states={"T1": (10000, 0)}, lateness_price=3.0)
    (hold,) = (phase for phase in new.solution.trains[0].phases if phase.mode == "hold")
    _, r1, r2 = cases.CLASS_385["resistance"]
    assert hold.start_speed**2 * (r1 + 2 * r2 * hold.start_speed) == approx(3.0, rel=1e-3)
    assert late(new)["D"] > 900 + flat_out(0, 12000) - 1000 + 50


def test_a_train_that_is_delayed_at_a_stop_keeps_the_dwell_that_it_had_left():
    _, plan = planned()
    arrival = plan.trains[0].points[2].arrival
    new = railax.replan(plan, time=arrival + 45, delays={"T1": 30})
    assert points(new)["C"].departure == approx(arrival + 45 + 45, abs=1e-4)


@pytest.mark.parametrize("position", [10000, 9999.6, 10000.4])
def test_a_train_that_is_measured_at_its_stop_may_leave_at_once(position):
    _, plan = planned()
    arrival = plan.trains[0].points[2].arrival
    new = railax.replan(plan, time=arrival + 5, states={"T1": (position, 0)})
    assert points(new)["C"].departure == approx(arrival + 5, abs=1e-4)


def test_the_next_replan_remembers_that_a_measured_train_may_leave_at_once():
    _, plan = planned()
    arrival = plan.trains[0].points[2].arrival
    new = railax.replan(plan, time=arrival - 20, states={"T1": (10000, 0)})
    assert points(railax.replan(new, time=arrival - 20))["C"].departure == approx(arrival - 20)


def test_a_train_delayed_before_it_starts_leaves_that_much_later():
    _, plan = planned()
    new = railax.replan(plan, time=-500, delays={"T1": "1 min"})
    assert late(new) == {"A": approx(60, abs=1e-4), "D": 0}


def test_a_train_that_is_ahead_of_its_plan_is_not_early_at_any_timed_point():
    _, plan = planned(times={"A": 0, "B": 200, "C": 520, "D": 1000})
    new = railax.replan(plan, time=60, states={"T1": (3000, 30.0)})
    assert [p.departure for p in points(new).values()] == approx([200, 520, 1000], abs=1e-5)


def test_a_train_that_cannot_help_arriving_early_gets_a_warning():
    _, plan = planned()
    speed = 20.0
    state = 22000 - braking(speed)[1], speed
    with pytest.warns(railax.RailaxWarning, match=f'{100 - braking(speed)[0]:.1f} s early at "D"'):
        assert late(railax.replan(plan, time=900, states={"T1": state})) == {"D": 0}


def test_a_window_keeps_its_start_and_is_late_from_its_end():
    _, plan = planned(times={"A": 0}, windows={"C": [480, 500], "D": [900, 1000]})
    early = railax.replan(plan, time=400, states={"T1": (10000, 0)})
    assert [p.departure for p in points(early).values()] == approx([480, 1000], abs=1e-4)
    behind = railax.replan(plan, time=700, states={"T1": (10000, 0)})
    assert late(behind) == approx({"C": 200, "D": 700 + flat_out(0, 12000) - 1000}, abs=1e-3)


def test_a_train_with_a_duration_is_due_when_it_was_planned_to_be():
    _, plan = planned(times={}, duration=1000)
    assert late(railax.replan(plan, time=300, delays={"T1": 60})) == {"D": 0}
    new = railax.replan(plan, time=800, states={"T1": (10000, 0)})
    assert late(new) == {"D": approx(800 + flat_out(0, 12000) - 1000, abs=1e-3)}


def test_a_reverse_train_is_the_mirror_image():
    _, plan = planned()
    train = {"origin": "D", "destination": "A", "stops": {"B": 60}, "times": {"D": 0, "A": 1000}}
    image = railax.solve(railax.load(cases.line([0, 12000, 18000, 22000], train)))
    there, back = (
        railax.replan(each, time=250, states={"T1": (x, 15.0)}).solution.trains[0]
        for each, x in ((plan, 5000), (image, 17000))
    )
    assert [22000 - p.start for p in back.phases] == approx(
        [p.start for p in there.phases], abs=0.1
    )
    assert back.specific_energy == approx(there.specific_energy, rel=1e-6)


def test_the_resistance_work_of_a_replan_matches_its_profile():
    _, plan = planned()
    rest = railax.replan(plan, time=620, states={"T1": (12000, 20.0)}).solution
    (run,), profile = rest.trains, rest.profile(0, 1)
    resisted = np.trapezoid(RESISTANCE(profile.speed), profile.position)
    assert run.work.resistance == approx(resisted, rel=1e-5)


def test_auxiliaries_draw_only_from_now_on():
    scenario = cases.line(POSITIONS, {"times": {"A": 0, "D": 1000}})
    scenario["stock"]["emu"] |= {"mass": 1e5, "auxiliary_power": 72e3}
    new = railax.replan(railax.solve(railax.load(scenario)), time=400)
    assert new.solution.trains[0].energy_kwh.auxiliary == approx(72 * 600 / 3600)


@pytest.mark.parametrize(
    ("state", "words"),
    [
        ((9900, 30.0), r'"T1", at 9900 m and 108 km/h: it cannot stop at "C"'),
        ((10000, 12.0), 'cannot stop at "C"'),
        ((5000, 50.0), "above the 161 km/h"),
    ],
)
def test_a_state_that_cannot_go_on_is_refused_by_name(state, words):
    with pytest.raises(railax.InfeasibleError, match=words):
        railax.replan(planned()[1], time=300, states={"T1": state})


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"time": "noon"}, "time must be a number of seconds, or a clock time"),
        ({"time": np.nan}, "time must be"),
        ({"delays": {"T2": 5}}, 'delays: there is no train "T2". Did you mean "T1"'),
        ({"delays": {"T1": -5}}, 'the delay of "T1" must be'),
        ({"delays": [5]}, "delays must be a mapping"),
        ({"states": {"T1": 5}}, "a position and a speed"),
        ({"states": {"T1": (30000, 5)}}, "on its run, from 0 to 22000 m"),
        ({"states": {"T1": (3000, -5)}}, "at least 0 m/s"),
        ({"states": {"T1": (3000, 5)}, "delays": {"T1": 5}}, "both a delay and a state"),
        ({"lateness_price": 0}, "lateness_price must be a number of at least"),
    ],
)
def test_a_bad_argument_to_replan_is_refused_with_its_cause(given, words):
    with pytest.raises(railax.ScenarioError, match=words):
        railax.replan(planned()[1], **{"time": 300} | given)


def test_replan_refuses_a_scenario_a_constant_speed_plan_or_an_earlier_time():
    scenario, plan = planned()
    with pytest.raises(railax.ScenarioError, match="Solve it first"):
        railax.replan(railax.load(scenario), time=0)
    steady = railax.solve(railax.example("glasgow-edinburgh"), model="constant-speed")
    with pytest.raises(railax.ScenarioError, match="constant-speed"):
        railax.replan(steady, time=100)
    with pytest.raises(railax.ScenarioError, match=r"runs from 300\.0"):
        railax.replan(railax.replan(plan, time=300), time=200)
