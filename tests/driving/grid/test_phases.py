"""Advice from runs that are written down in closed form, and from solved ones."""

import dataclasses

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import cases
import railax
from phase_driver import Driver
from railax._driving.advice import MODES
from railax._driving.forces import Forces, fleet_sheet
from railax._driving.grid import trimming
from railax._driving.grid.cells import Cells
from railax._driving.grid.phases import cell_path, fit_advice
from railax._driving.grid.trimming import Replay
from railax.types import Stock
from track_audit import audit_advice

DRAG = 0.05  # N/kg at any speed, so that a steady force gives a steady acceleration


def advice(corners, limit=100.0, neutral=(0, 0), hill=(0, 0, 0), **stock):
    """For a run in cells of 50 m, whose v² / 2 is linear between `(position, J/kg)` corners.

    Returns each phase's mode, effort, start and end speed.
    """
    x = np.arange(0.0, corners[-1][0] + 1, 50)
    position, speed = (
        np.array([each[:-1], each[1:]])
        for each in (x, np.sqrt(2 * np.interp(x, *zip(*corners, strict=True))))
    )
    given = {"traction_force": 0.55, "braking_force": 0.8, "resistance": (DRAG, 0.0, 0.0)}
    law, leg = Forces.of(Stock(**given | stock)), np.zeros(len(x) - 1, int)
    train = Forces(*np.array(law.numbers)[:, None], fleet_sheet([law])).take(leg)
    dead, sloped = ((a <= position[0]) & (position[0] < b) for a, b, *_ in (neutral, hill))
    train = train.on_track(1.0 * hill[2] * sloped, 0.0, 1.0 - dead)
    fields = dict.fromkeys((field.name for field in dataclasses.fields(Cells)), 0 * speed)
    fields |= {"train": train, "length": np.diff(x), "given": speed == 0, "plain": False}
    cells = Cells(**fields | {"highest": limit + 0 * speed, "halts_in_the_open": dead & False})
    clock = np.append(0, np.cumsum(100 / speed.sum(axis=0)))
    time = np.array([clock[:-1], clock[1:]])
    found = fit_advice(cells, cell_path(cells, leg, position, time, speed))
    modes = [MODES[mode] for mode in found.mode]
    return modes, found.effort, found.position[0], found.speed[1]


def test_switches_within_cells_are_found():
    modes, effort, start, speed = advice(
        [(0, 0), (420, 210), (1310, 210), (2110, 170), (2300, 8.5)]
    )
    assert modes == ["power", "hold", "coast", "brake"]
    assert effort == approx([1, np.nan, np.nan, 1], nan_ok=True)
    assert start == approx([0, 420, 1310, 2110])
    assert speed == approx(np.sqrt([420, 420, 340, 17]))


@pytest.mark.parametrize(
    ("stock", "most"),
    [
        ({}, 0.8),
        ({"friction_force": 0.4, "regeneration": 0.7}, 0.8 + 0.4),
        ({"friction_force": 0.4, "max_deceleration": 0.6}, 0.6 - DRAG),
        ({"braking_force": None, "max_deceleration": 0.7}, 0.7 - DRAG),
        ({"braking_force": None, "braking_curve": ((0.0, 0.5), (50.0, 0.5))}, 0.5),
    ],
)
def test_braking_is_a_share_of_all_that_the_train_may_use(stock, most):
    modes, effort, *_ = advice([(0, 300), (1000, 0)], **stock)
    assert (modes, effort) == (["brake"], approx([(0.3 - DRAG) / most]))


def test_power_is_a_share_of_what_comfort_allows():
    modes, effort, *_ = advice([(0, 0), (1000, 200)], max_acceleration=0.4)
    assert (modes, effort) == (["power"], approx([(0.2 + DRAG) / (0.4 + DRAG)]))


def test_a_phase_is_split_where_its_effort_changes():
    modes, effort, start, _ = advice([(0, 800), (5000, 700 - 5000 * DRAG), (6000, 0)])
    assert (modes, start) == (["brake", "brake"], approx([0, 5000]))
    assert effort == approx([0.02 / 0.8, (0.45 - DRAG) / 0.8])


def test_a_ripple_in_the_speed_gets_no_phase_of_its_own():
    ripple = [(400, 200), (450, 214), (500, 208), (550, 211), (600, 210)]
    modes, _, start, _ = advice([(0, 0), *ripple, (5000, 210)])
    assert (modes, start) == (["power", "hold"], approx([0, 420]))


def test_a_speed_that_wanders_a_little_is_held_at_its_mean():
    modes, _, _, speed = advice([(0, 0), (400, 200), (2400, 202), (4400, 200), (4600, 30)])
    assert modes == ["power", "hold", "brake"]
    assert speed[:2] == approx([402**0.5] * 2, abs=1e-3)


def test_a_speed_that_keeps_falling_is_no_single_hold():
    """By 1 m/s, and so slowly that any few cells would pass for one."""
    modes, _, start, speed = advice([(0, 200), (10000, 180.5)], hill=(3000, 3500, 0.1))
    held = [
        abs(b - a) for mode, a, b in zip(modes, [20, *speed], speed, strict=False) if mode == "hold"
    ]
    assert max(held, default=0) < 0.15
    assert speed == approx(np.sqrt(400 - 0.0039 * np.append(start[1:], 10000)), abs=0.15)


def test_a_driver_shuts_off_in_a_short_neutral_section():
    run = [(0, 100), (500, 350), (550, 350 - 50 * DRAG), (1000, 575 - 50 * DRAG)]
    modes, _, start, _ = advice(run, neutral=(500, 550))
    assert (modes, start) == (["power", "coast", "power"], approx([0, 500, 550]))


@pytest.mark.parametrize(("slope", "mode"), [(0.55, "power"), (-0.9, "brake")])
def test_no_hold_runs_over_a_hill_that_is_too_steep_for_it(slope, mode):
    """There the train loses, or gains, 0.05 J/kg in each metre. It coasts on from the top."""
    top = 200 - 150 * 0.05 * np.sign(slope)
    run = [(0, 200), (1000, 200), (1150, top), (2000, top - 850 * DRAG)]
    modes, _, start, _ = advice(run, hill=(1000, 1150, slope))
    assert (modes, start) == (["hold", mode, "coast"], approx([0, 1000, 1150]))


def test_no_switch_lies_above_the_limit():
    """Flat out on both sides of the middle cell, the train would pass 20 m/s within it."""
    modes, *_, speed = advice([(0, 0), (400, 200), (450, 200), (650, 30)], limit=20.0)
    assert (modes, speed[:2]) == (["power", "hold", "brake"], approx([20, 20]))


@pytest.mark.parametrize("low", [20.0, 20.04, 20.1])
def test_braking_starts_in_time_for_a_notch_that_one_cell_blurs(low):
    """Over 2 m/s the brake has its usual force on average, but takes further."""
    speeds, forces = np.repeat([0, low, low + 1, low + 2, 50], 2)[1:-1], [0.79, 0.39, 1.19, 0.79]
    curve = tuple(zip(speeds.tolist(), np.repeat(forces, 2).tolist(), strict=True))
    entry = low**2 / 2 + 4 * 42  # so that a node falls on the foot of the notch
    run = [(0, entry), (500, entry), (900, entry - 400 * 0.84)]
    modes, effort, start, _ = advice(run, braking_force=None, braking_curve=curve)
    notched = (low + 0.5) * (1 / 0.44 - 1 / 0.84) + (low + 1.5) * (1 / 1.24 - 1 / 0.84)
    assert (modes, effort[1]) == (["hold", "brake"], approx(1, abs=1e-3))
    assert start[1] == approx(500 - notched, abs=0.5)


def test_an_effort_is_trimmed_past_a_step_that_holds_the_train_back():
    """At the given effort the train sticks at the step, where more effort hardly moves it."""
    step, strong, weak, drag, length = 17.0, 0.52, 0.46, 0.2, 1000
    forces = np.where(np.arange(1000) / 50 < step, strong, weak).tolist()
    phase = Replay(1, 100.0, forces, 50, [[1.0, drag, 0.0, 0.0]] * length)
    entry, corner, exit = np.array([16.7, step, 17.2]) ** 2 / 2

    def metres_over(effort):
        below, above = effort * strong - drag, effort * weak - drag
        return (corner - entry) / below + (exit - corner) / above - length

    effort, *_ = trimming._trim(phase, 0.4, entry, exit)
    assert effort == approx(brentq(metres_over, 0.44, 1), abs=1e-3)


def test_braking_to_a_crawl_allows_for_a_brake_that_fades():
    step, strong, weak, length, too_fast = 2.0, 0.9, 0.15, 60, 0.9
    forces = np.where(np.arange(20_000) / 1000 < step, weak, strong).tolist()
    phase = Replay(-1, 100.0, forces, 1000, [[0.02, 0.0, 0.0, 0.0]] * (50 * length))
    corner, exit = step**2 / 2, 0.4**2 / 2
    entry = corner + strong * (length - (corner - exit) / weak)
    *_, slower = trimming._trim(phase, 1.0, entry + too_fast, exit)
    assert slower == approx(too_fast, abs=0.05)


def test_the_exact_engine_advises_full_effort_and_its_advice_keeps_time():
    solution = railax.solve(railax.load(cases.pair()))
    for index, run in enumerate(solution.trains):
        assert {(p.mode, p.effort) for p in run.phases if p.effort} == {("power", 1), ("brake", 1)}
        audit_advice(solution, index)
        assert np.abs(Driver(solution, index).lateness()).max() < 2


def test_phases_reproduce_a_run_with_time_to_lose_on_a_descent():
    solution = railax.solve(railax.load(cases.read("gentle-brake")))
    audit_advice(solution)
    assert np.abs(Driver(solution).lateness()).max() < 2


def test_the_audit_notices_an_effort_that_is_a_little_out():
    solution = railax.solve(railax.load(cases.pair()))
    *phases, last = (run := solution.trains[0]).phases
    run = run._replace(phases=(*phases, last._replace(effort=0.9)))
    with pytest.raises(AssertionError, match="misses its stop"):
        audit_advice(dataclasses.replace(solution, trains=(run,)))
