"""Published days, moved to the nearest times that can be kept and then retimed within 30 s.

The whole days take minutes, so they run only with `-m whole_day`.
"""

import dataclasses
import subprocess
import sys

import pytest
from pytest import approx

import circuit
import railax
from cases.published_days import DAYS, METRO_HOUR
from coordinated import audit_coordination, net_kwh
from railax._validation.data import to_data
from signalling import clocks_of
from traffic import audit_traffic

pytestmark = pytest.mark.needs_data

MAX_SHIFT = 30  # s
CLEAR = 0.1  # s: a gap with this much to spare has no effect on its trains
STEP = 50.0  # m between samples. Within a cell the acceleration is constant, so any step is exact


def imported(day, data, folder, *options):
    file = folder / "day.toml"
    line = [sys.executable, "-m", "railax", *day.import_arguments(data, file), *options]
    subprocess.run(line, check=True)
    return railax.load(file)


@pytest.mark.parametrize("name", DAYS)
@pytest.mark.slow
def test_a_slice_of_a_day_retimes_to_its_known_energy_and_passes_the_audits(name, data, tmp_path):
    day = DAYS[name]
    scenario = imported(day, data, tmp_path, "--between", *day.short_slice)
    retiming = railax.retime(scenario, nearest=True, max_shift=MAX_SHIFT)
    assert retiming.solution.energy_kwh == approx(day.slice_kwh, rel=1e-3)
    audit_times(retiming)
    audit_traffic(to_data(scenario, as_clock=False), retiming.solution, STEP)


@pytest.mark.whole_day
@pytest.mark.filterwarnings("ignore:.*wants a stop:railax.RailaxWarning")
@pytest.mark.parametrize("track", ["level", "hills"])
@pytest.mark.parametrize("name", DAYS)
def test_a_whole_day_retimes_and_passes_the_audits(name, track, data, tmp_path):
    day = DAYS[name]
    scenario = imported(day, data, tmp_path)
    assert len(scenario.trains) == day.trains
    if track == "hills":
        scenario = day.with_hills(scenario)
    retiming = railax.retime(scenario, nearest=True, max_shift=MAX_SHIFT)
    audit_times(retiming)
    audit_traffic(to_data(scenario, as_clock=False), retiming.solution, STEP)
    audit_untouched_trains(retiming.solution)


@pytest.mark.whole_day
def test_an_hour_of_a_metro_is_coordinated_to_its_targets(data, tmp_path):
    """The expected figures are from a separate nodal solve, and a plain local search."""
    published = imported(METRO_HOUR, data, tmp_path, *METRO_HOUR.supply_arguments)
    hour = railax.whole_seconds(railax.nearest(published)).scenario
    free, capped = railax.coordinate(hour), railax.coordinate(hour, max_peak="8 MW")
    given = free.given.supply
    energies = given.drawn_kwh, given.losses_kwh, given.burnt_kwh
    assert energies == approx((4436, 219, 643), abs=0.005 * 4436)  # as for the reference cases
    assert (given.peak_kw, given.lowest_voltage) == approx((14300, 754), rel=0.01)
    for result, most_kwh, most_kw in (free, 3860, 14300), (capped, 3900, 8000):
        audit_coordination(result, MAX_SHIFT)
        audited = circuit.audit(result.solution)
        assert audited["drawn_kwh"] <= most_kwh
        assert audited["peak_kw"] <= most_kw


@pytest.mark.whole_day
@pytest.mark.filterwarnings("ignore:.*wants a stop:railax.RailaxWarning")
@pytest.mark.parametrize("name", DAYS)
def test_a_whole_day_is_coordinated_and_passes_the_audits(name, data, tmp_path):
    scenario = imported(DAYS[name], data, tmp_path, *DAYS[name].supply_arguments)
    result = railax.coordinate(scenario, nearest=True)
    audit_coordination(result, MAX_SHIFT)
    assert sorted(result.solution.meetings) == sorted(result.given.meetings)
    retimed = railax.retime(result.original, max_shift=MAX_SHIFT).solution
    assert net_kwh(result.solution) < net_kwh(retimed)
    supply = result.solution.supply
    own = net_kwh(result.solution) - supply.losses_kwh - supply.burnt_kwh
    assert own == approx(result.solution.energy_kwh, rel=1e-6)


def audit_times(retiming):
    """By the profiles, each train keeps its first and last times, its dwells and the most shift."""
    position = {point.name: point.position for point in retiming.original.line.points}
    clocks = clocks_of(retiming.solution, STEP)
    for train, leaves in zip(retiming.original.trains, clocks, strict=True):
        for point, time in train.times.items():
            allowed = 0 if point in (train.origin, train.destination) else MAX_SHIFT
            assert leaves(position[point]) == approx(time, abs=allowed + 1e-3), (train.name, point)
        profile = retiming.solution.profile(train.name, STEP)
        for point, dwell in train.stops.items():
            there = abs(profile.position - position[point]) < 1e-6
            assert profile.speed[there].tolist() == [0, 0], (train.name, point)
            arrival, departure = profile.time[there]
            assert departure - arrival >= dwell - 1e-3, (train.name, point)


def audit_untouched_trains(solution):
    """Each train that no gap touches costs what it does alone, on a 10 m mesh.

    The gaps are those that the solution reports, so `audit_traffic` must have confirmed them.
    """
    tight = [gap for gap in solution.separation if gap.gap < gap.buffer + CLEAR]
    touched = {gap.leader for gap in tight} | {gap.follower for gap in tight}
    by_pattern, together, alone = {}, {}, {}
    for train, run in zip(solution.scenario.trains, solution.trains, strict=True):
        if train.name in touched:
            continue
        key = pattern(train)
        if key not in by_pattern:
            by_itself = dataclasses.replace(solution.scenario, trains=(train,), connections=())
            by_pattern[key] = railax.solve(by_itself, cell=10).energy_kwh
        together[train.name], alone[train.name] = run.energy_kwh.total, by_pattern[key]
    assert len(alone) > len(solution.trains) / 4
    assert together == approx(alone, rel=5e-4)


def pattern(train):
    """Return what sets a train's cost, with its times in milliseconds from its first departure."""
    start = train.times[train.origin]
    windows = {**train.windows, **{point: (time, time) for point, time in train.times.items()}}
    bounds = {
        (kind, point, *(round(1000 * (time - start)) for time in window))
        for kind, own in (("departure", windows), ("arrival", train.arrival_windows))
        for point, window in own.items()
    }
    return train.stock, train.origin, train.destination, *train.stops.items(), frozenset(bounds)
