import math

import pytest
from pytest import approx

import cases
import level_odes
import railax
from railax._validation.data import to_data
from random_fleets import random_fleet
from traffic import audit_traffic


@pytest.mark.filterwarnings("ignore:.*wants a stop:railax.RailaxWarning")
@pytest.mark.parametrize(
    "data", [cases.fleet("glasgow-buffer-60"), *(random_fleet(k)[0] for k in range(15))]
)
def test_whole_seconds_can_be_driven_and_stay_apart(data):
    optimum = railax.solve(railax.load(data))
    rounded = railax.whole_seconds(optimum).scenario
    assert all(
        t % 1 == 0
        for train in rounded.trains
        for t in (*train.times.values(), *train.stops.values())
    )
    assert railax.check(rounded).status == "optimal"
    for train, run in zip(rounded.trains, optimum.trains, strict=True):
        assert train.times == approx(
            {p.name: p.departure for p in run.points if p.name in train.times}, abs=2
        )


def test_a_leg_with_under_a_second_to_spare_is_not_rounded_away():
    data = cases.line([0, 3000, 6000], {"stops": {"B": 10}, "duration": 500})
    least = railax.running_times(railax.load(data)).legs[0].minimum
    data["trains"][0] = {"stock": "emu", "name": "T1", "stops": {"B": 10}}
    data["trains"][0]["times"] = {"A": 0.6, "B": 10.65 + least, "C": 500}
    times = railax.whole_seconds(railax.solve(railax.load(data))).scenario.trains[0].times
    assert times["B"] - 10 - times["A"] >= least
    data["trains"][0] |= {"times": {"A": 0, "C": 500}, "windows": {"B": [200.2, 200.7]}}
    with pytest.raises(railax.InfeasibleError, match="whole seconds"):
        railax.whole_seconds(railax.solve(railax.load(data)))


def test_a_solve_that_gives_up_is_not_infeasible(no_convergence):
    optimum = railax.solve(railax.example("glasgow-edinburgh"))
    no_convergence(lambda problem: not problem.elasticity)
    with pytest.raises(railax.ConvergenceError, match="there may be one"):
        railax.whole_seconds(optimum)


@pytest.mark.usefixtures("failing_linear_programs")
def test_a_linear_program_that_fails_is_not_taken_for_infeasibility():
    with pytest.raises(railax.ConvergenceError, match="linear program failed"):
        railax.whole_seconds(railax.solve(railax.example("glasgow-edinburgh")))


def assert_whole_and_near(given, rounded):
    (before,), (after,) = given.trains, rounded.trains
    assert all(time % 1 == 0 for time in after.times.values())
    assert after.times == approx(before.times, abs=6)
    assert all(after.times[name] == time for name, time in before.times.items() if time % 1 == 0)


def test_times_at_every_signal_move_by_more_than_a_second_if_they_must():
    given = railax.load(cases.read("timed-signals"))
    rounded = railax.whole_seconds(railax.solve(given, cell=400))
    assert rounded.status == "optimal"
    assert_whole_and_near(given, rounded.scenario)


@pytest.mark.parametrize(("spacing", "seconds"), [(300, 154), (200, 174)])
def test_passing_times_that_the_speed_ties_together_can_be_rounded(spacing, seconds):
    """No section is too short by itself. Every 200 m, 170 s leaves no whole times within 5 s."""
    positions = range(0, 3001, spacing)
    data = cases.line(positions, {"times": {"A": 0, chr(64 + len(positions)): seconds}})
    (run,) = railax.solve(railax.load(data)).trains
    data["trains"][0]["times"] |= {point.name: point.departure for point in run.points[1:-1]}
    given = railax.load(data)
    rounded = railax.whole_seconds(railax.solve(given)).scenario
    assert railax.check(rounded).status == "optimal"
    assert_whole_and_near(given, rounded)


@pytest.mark.parametrize("step", [15, 60])
def test_times_go_to_the_nearest_multiples_of_a_step(step, command):
    train = {"times": {"A": 7, "B": 281, "C": 554}, "stops": {"B": 20}}
    command("solve", cases.line([0, 4000, 8000], train), "--round-to", step, "--save", "out.json")
    (rounded,) = railax.load("out.json").trains
    assert rounded.times == {p: step * round(t / step) for p, t in train["times"].items()}
    assert rounded.stops == {"B": 20}


def test_a_leg_is_not_rounded_to_a_step_that_it_cannot_be_run_in():
    least, _ = level_odes.flat_out(4000)
    assert 150 < least < 175  # so the nearest minute, at 180 s with its dwell, is too soon
    train = {"times": {"A": 0, "B": 209, "C": 600}, "stops": {"B": 30}}
    rounded = railax.whole_seconds(
        railax.solve(railax.load(cases.line([0, 4000, 8000], train))), round_to=60
    )
    assert rounded.scenario.trains[0].times == {"A": 0, "B": 240, "C": 600}


@pytest.mark.filterwarnings("ignore:.*driven as advised")
@pytest.mark.parametrize("name", ["suburban-line", "branch-line", "overtaking"])
def test_a_fleet_in_quarter_minutes_can_be_driven_and_stays_apart(name):
    given = railax.example(name)
    rounded = railax.whole_seconds(railax.solve(given), round_to=15)
    audit_traffic(to_data(rounded.scenario, as_clock=False), rounded)
    assert rounded.status == "optimal"
    for before, after in zip(given.trains, rounded.scenario.trains, strict=True):
        assert {time % 15 for time in after.times.values()} == {0}
        assert all(after.stops[stop] >= dwell for stop, dwell in before.stops.items())


def test_a_window_with_no_multiple_of_the_step_is_refused():
    train = {"times": {"A": 0, "C": 600}, "stops": {"B": 30}, "windows": {"B": [301, 329]}}
    solution = railax.solve(railax.load(cases.line([0, 4000, 8000], train)))
    with pytest.raises(railax.InfeasibleError, match="no timetable in steps of 30 s"):
        railax.whole_seconds(solution, round_to=30)


@pytest.mark.parametrize("step", ["0", "7.5", "2 h"])
def test_a_step_must_be_whole_seconds_up_to_an_hour(step, command):
    data = cases.line([0, 4000], {"duration": 300})
    assert "--round-to must be" in command("solve", data, "--round-to", step, status=2)[2]


def test_after_nearest_rounding_spares_the_times_that_are_already_whole():
    """To move the origin's time would do as much for the first leg, in one move and not two."""
    least, _ = level_odes.flat_out(4000)
    first = math.ceil(least) - 1
    positions, stops = [0, 4000, 8000, 12000, 16000], {"B": 0.5, "C": 0.5, "D": 30}
    tight = {"A": 0, "B": least + 0.52, "C": 2 * least + 1.04, "D": 700, "E": 700 + first}
    moved = railax.nearest(railax.load(cases.line(positions, {"times": tight, "stops": stops})))
    assert {move.point for move in moved.moves} == {"D", "E"}
    assert railax.whole_seconds(moved).scenario.trains[0].times["A"] == 0
