"""Each kind of rule, against a closed form or a scenario that must be equivalent."""

import copy

import jax
import numpy as np
import pytest
from pytest import approx

import cases
import railax
from audit import audit
from cases import CLASS_385, line
from railax._solve.solve import unseparated_cost
from transcription import Transcription

POSITIONS = [0, 5000, 11000, 16000, 22000, 26000]


def solved(scenario):
    solution = railax.solve(railax.load(scenario))
    audit(scenario, solution.to_dict())
    return solution


def departures(solution):
    return np.array([[point.departure for point in run.points] for run in solution.trains])


@pytest.mark.parametrize(("trains", "sections"), [(2, 5), (2, 6), (3, 7), (4, 8), (5, 3)])
@pytest.mark.slow
def test_the_complete_scheme_holds_every_gap_at_its_buffer_for_least_cost(trains, sections):
    positions = np.cumsum([0, 6, 7.5, 5, 7.5, 5.5, 6, 7, 6])[: sections + 1] * 1000
    runs = [{"duration": positions[-1] / 23} for _ in range(trains)]
    scenario = line(positions.tolist(), *runs, separation={"active": "all", "buffer": 10})
    solution = solved(scenario)
    times = departures(solution)
    assert times[0, 0] == 0
    assert times[1:, :-2] == approx(times[:-1, 2:] + 10, abs=1e-4)
    runs[0]["times"] = {"A": 0}  # or IPOPT's system is singular
    anchored = line(positions.tolist(), *runs, separation=scenario["separation"])
    grid = Transcription(railax.load(anchored), cell=50)
    assert solution.cost == approx(grid.solve().cost, rel=3e-4)


def test_a_hold_prices_time_at_psi():
    (run,) = solved(line([0, 20000], {"times": {"A": 0, "B": 900}})).trains
    _, r1, r2 = CLASS_385["resistance"]
    hold = run.phases[1].start_speed
    psi = hold**2 * (r1 + 2 * r2 * hold)
    assert [phase.mode for phase in run.phases] == ["power", "hold", "coast", "brake"]
    assert [point.price for point in run.points] == approx([psi, -psi], rel=1e-6)


def test_prices_are_slopes_of_the_cost():
    base = cases.fleet("glasgow-buffer-30")
    base["trains"][1]["windows"] = {"PMT": [2600, 2700], "LIN": [2000, 4000]}
    base["separation"]["buffer"] = [30, 30, 20, 30]
    solution = solved(base)

    def slope(table, key):
        costs = []
        for step in (0.05, -0.1):
            table[key] += step
            costs.append(solved(base).cost)
        table[key] += 0.05
        return approx((costs[0] - costs[1]) / 0.1, rel=1e-3)

    price = {point.name: point.price for point in solution.trains[1].points}
    assert price["GLQ"] == slope(base["trains"][1]["times"], "GLQ")
    assert price["EDB"] == slope(base["trains"][1]["times"], "EDB")
    assert price["PMT"] == slope(base["trains"][1]["windows"]["PMT"], 0)
    assert price["PMT"] > 0
    assert price["LIN"] == price["CRO"] == 0
    behind = [gap for gap in solution.separation if gap.leader == "T3"]
    assert sum(gap.price for gap in behind) == slope(base["separation"]["buffer"], 2)
    assert min(gap.gap for gap in behind) == approx(20, abs=1e-4)


@pytest.mark.parametrize("window", [[500, 520], [520, 520]])
def test_a_binding_window_is_a_prescribed_time(window):
    ends = {"A": 0, "F": 1100}
    windowed = solved(line(POSITIONS, {"times": ends, "windows": {"D": window}}))
    timed = solved(line(POSITIONS, {"times": ends | {"D": 520}}))
    assert windowed.cost == approx(timed.cost, rel=1e-7)
    assert windowed.trains[0].points[3].price == approx(timed.trains[0].points[3].price, rel=1e-4)


def test_mass_and_efficiency_weigh_the_trains():
    pair = {"times": {"A": 0, "F": 1100}}, {"stock": "heavy", "times": {"A": 430, "F": 1560}}
    scenario = line(POSITIONS, *pair, separation={"buffer": 20})
    scenario["stock"]["heavy"] = CLASS_385
    equal = solved(scenario)
    scenario["stock"]["emu"] = CLASS_385 | {"mass": 1e5}
    scenario["stock"]["heavy"] = CLASS_385 | {
        "mass": 4e5,
        "rotating_mass_factor": 1.1,
        "efficiency": 0.8,
    }
    light, heavy = (solution := solved(scenario)).trains
    assert equal.energy_kwh is None
    assert heavy.specific_energy < equal.trains[1].specific_energy
    drawn = 1e5 * light.specific_energy + 5.5e5 * heavy.specific_energy
    assert solution.energy_kwh == approx(drawn / 3.6e6)
    assert solution.cost == approx(drawn / 3.25e5)


def test_a_short_working_is_followed_only_where_it_runs():
    through, short = {"duration": 1100}, {"origin": "C", "destination": "E", "duration": 520}
    solution = solved(line(POSITIONS, through, short, through, separation={}))
    pairs = {(gap.leader, gap.follower, gap.point) for gap in solution.separation}
    assert pairs == {("T1", "T3", point) for point in "BCE"} | {
        ("T1", "T2", "D"),
        ("T2", "T3", "D"),
    }


@pytest.mark.parametrize("anchored", [None, 0, 1, 2])
def test_trains_with_a_free_start_close_up(anchored):
    trains = [{"duration": 1100} for _ in range(3)]
    if anchored is not None:
        trains[anchored]["times"] = {"A": 30000}
    solution = solved(line(POSITIONS, *trains, separation={"buffer": 15}))
    times = departures(solution)
    assert (times[1:, :-2] - times[:-1, 2:]).min(axis=1) == approx([15, 15])
    assert solution.cost == approx(3 * solved(line(POSITIONS, {"duration": 1100})).cost)


def test_one_train_keeps_clear_of_its_own_repeat():
    solution = solved(line(POSITIONS, {"duration": 1100}, separation={"cycle": 440}))
    assert min(gap.gap for gap in solution.separation) == approx(0, abs=1e-4)


def test_the_hour_of_the_day_changes_nothing():
    scenario = cases.fleet("glasgow-buffer-60")
    late = copy.deepcopy(scenario)
    for train in late["trains"]:
        train["times"] = {name: time + 90000 for name, time in train["times"].items()}
    assert departures(solved(late)) - 90000 == approx(departures(solved(scenario)), abs=1e-3)


def test_check_drives_each_train_alone():
    solution = railax.check(railax.load(cases.fleet("glasgow-buffer-60")))
    assert solution.specific_energy == approx(47381.578, rel=1e-6)
    assert solution.status == "conflict"
    assert len(solution.separation) == 32
    assert not any(gap.price for gap in solution.separation)


def test_a_timetable_solves_again_with_every_time_prescribed():
    scenario = cases.fleet("glasgow-buffer-60")
    first = solved(scenario)
    for train, run in zip(scenario["trains"], first.trains, strict=True):
        train["times"] = {point.name: point.departure for point in run.points}
    assert solved(scenario).cost == approx(first.cost, rel=1e-7)


def test_a_section_timed_at_exactly_the_speed_limit_is_driven_at_it():
    scenario = line(POSITIONS, {"times": {"A": 0, "B": 300, "C": 500, "F": 1200}})
    scenario["stock"]["emu"]["max_speed"] = 30
    (run,) = solved(scenario).trains
    assert [point.speed for point in run.points[1:3]] == approx([30, 30], abs=1e-2)


def test_far_too_much_time_is_warned_of():
    scenario = line([0, 5000, 5300, 10000], {"times": {"A": 0, "B": 200, "C": 1500, "D": 1700}})
    with pytest.warns(railax.RailaxWarning, match='"T1" .* "B" and "C" .* wants a stop'):
        solved(scenario)


def test_a_train_in_no_gap_is_warned_of():
    short = {"origin": "B", "destination": "C", "duration": 300}
    with pytest.warns(railax.RailaxWarning, match='"T2" is in no gap'):
        solved(line(POSITIONS, {"duration": 1100}, short, separation={}))


@pytest.mark.parametrize("wide", [False, True])
def test_the_callers_precision_is_left_alone(wide):
    with jax.enable_x64(wide):
        energy = solved(cases.fleet("glasgow-table-9")).specific_energy
        assert jax.numpy.zeros(1).dtype.itemsize == (8 if wide else 4)
    assert energy == approx(50483.5182, abs=1e-3)


def test_the_audit_notices_a_short_gap():
    scenario = cases.fleet("glasgow-buffer-60")
    result = solved(scenario).to_dict()
    scenario["separation"]["buffer"] = 60.01
    with pytest.raises(AssertionError, match="is short"):
        audit(scenario, result)


def test_the_unseparated_cost_keeps_windows_under_an_equality_scheme():
    first = {"times": {"A": 0, "C": 500}}
    second = {"times": {"C": 1000}, "windows": {"A": [450, 600]}}
    scenario = line([0, 5000, 10000], first, second, separation={"active": "all", "buffer": 20})
    alone = railax.check(railax.load(scenario))
    assert unseparated_cost(solved(scenario)) == approx(alone.cost, rel=1e-7)
