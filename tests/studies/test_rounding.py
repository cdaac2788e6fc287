import pytest
from pytest import approx

import cases
import railax
from random_fleets import random_fleet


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
