"""The trips that a scenario changes in its feed, with its times merged into their stop times.

A *slot* is an index into a trip's arrivals and departures, flattened.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from railax._errors import ScenarioError, note, warn
from railax._formats.gtfs.feed import Feed
from railax._formats.gtfs.side_effects import (
    Times,
    TripTimes,
    published_times,
    warn_of_side_effects,
)
from railax._formats.gtfs.trips import Frequencies, StopTime, read_stop_times
from railax._railway import clock
from railax._railway.clock import DAY
from railax._railway.names import counted, listed, quoted
from railax._railway.scenario import Scenario
from railax._railway.train import Train

_COLUMNS = "arrival_time", "departure_time"


def prescribed_slots(rows: Sequence[StopTime], trains: Sequence[Train]) -> dict[int, float]:
    """Return the time that these trains, which are parts of one trip, prescribe for each slot.

    The slots are in order, and times that go backwards are refused.
    """
    slots = dict(sorted(slot for train in trains for slot in _train_slots(rows, train)))
    for (_, earlier), (slot, later) in itertools.pairwise([(0, 0.0), *slots.items()]):
        if round(later) < round(earlier):
            raise ScenarioError(
                f"train {quoted(trains[0].name)} would be at {quoted(rows[slot // 2].stop)} at "
                f"{clock.whole(later)}, before {clock.whole(earlier)}, which GTFS cannot hold. "
                "Save a drivable timetable first, with `solve --nearest --save`."
            )
    return slots


def _train_slots(rows: Sequence[StopTime], train: Train) -> Iterator[tuple[int, float]]:
    """Yield each slot in which one train has a time, with that time."""
    assert train.gtfs is not None
    index = {(row.stop, row.sequence): k for k, row in enumerate(rows)}
    for point, calls in itertools.groupby(train.gtfs.calls, lambda call: call[0]):
        keys = [(stop, sequence) for _, stop, sequence in calls]
        lost = next((key for key in keys if key not in index), None)
        if lost:
            stop, sequence = lost
            raise ScenarioError(
                f"its trip {quoted(train.gtfs.trip_id)} has no stop {quoted(stop)} with the "
                f"stop_sequence {sequence}, so the scenario was not imported from this feed."
            )
        if point in train.times:
            time = train.times[point] - DAY * train.gtfs_day
            if point != train.origin:
                yield 2 * index[keys[0]], time - train.stops.get(point, 0.0)
            if point != train.destination:
                yield 2 * index[keys[-1]] + 1, time


def merge_times(published: Times, slots: dict[int, float]) -> Times:
    """Return a trip's published times with the scenario's times, `slots`, put in their places.

    The new times are rounded to whole seconds. The others move only if they would be out of order:
    those between two new times are then spread in proportion, and those before the first or after
    the last are clipped to it.
    """
    old = published.ravel()
    new, marks = old.copy(), list(slots)
    new[marks] = np.round(list(slots.values()))
    first, last = marks[0], marks[-1]
    for a, b in itertools.pairwise(marks):
        between = old[a + 1 : b]
        if ((between < new[a]) | (between > new[b])).any():
            share = np.nan_to_num((between - old[a]) / ((old[b] - old[a]) or np.nan), nan=0.5)
            spread = np.round(new[a] + share.clip(0, 1) * (new[b] - new[a]))
            new[a + 1 : b] = np.where(np.isnan(between), np.nan, spread)
    new[:first] = np.minimum(old[:first], new[first])
    new[last + 1 :] = np.maximum(old[last + 1 :], new[last])
    # If the arrival and the departure were equal at a trip's first or last row, they stay equal.
    if first == 1 and old[0] == old[1]:
        new[0] = new[1]
    if last == len(old) - 2 and old[-1] == old[-2]:
        new[-1] = new[-2]
    times = new.reshape(-1, 2)
    # A row that has only one of its two times uses it for both.
    return np.where(np.isnan(times), times[:, ::-1], times)


def squeezes(published: Times, times: Times, slots: dict[int, float]) -> bool:
    """Return whether a leg or a stop outside the range of `slots` is shorter than published."""
    lost = np.diff(times.ravel()) < np.diff(published.ravel())
    first, last = min(slots), max(slots)
    return bool(lost[1:first].any() or lost[last:-1].any())


class NewTrip(NamedTuple):
    """A trip of the new feed. Its *source* is the trip of the old feed that it is made from."""

    trip_id: str
    changes: Mapping[int, Mapping[str, str]]  # to its source's times, by stop_sequence and column
    overlaps: bool  # whether repeats of its source overlap in time, so no one vehicle runs them all


Listings = Mapping[str, list[NewTrip]]  # the new trips that replace each source, by its trip_id


def by_trip(scenario: Scenario) -> dict[str, list[Train]]:
    """Group a scenario's trains by their GTFS trip, and refuse any that cannot be exported."""
    trips = defaultdict(list)
    for train in scenario.trains:
        if train.gtfs is None:
            continue
        if not {train.origin, train.destination} <= train.times.keys():
            raise ScenarioError(
                f"train {quoted(train.name)} has no first or last time to export. Save a "
                "timetable first, with `solve --save`."
            )
        points = {point for point, _, _ in train.gtfs.calls}
        new = [p for p in (train.origin, *train.stops, train.destination) if p not in points]
        if new:
            raise ScenarioError(
                f"train {quoted(train.name)} calls at {quoted(new[0])}, which its trip does not. "
                "An export changes only times."
            )
        trips[train.gtfs.trip_id].append(train)
    if not trips:
        raise ScenarioError(
            "no train of the scenario came from GTFS, so none has a trip to retime."
        )
    _warn_of(
        "these trains did not come from GTFS, so they are not in the new feed",
        (train.name for train in scenario.trains if train.gtfs is None),
    )
    return trips


def replacement_trips(feed: Feed, trains: Mapping[str, list[Train]]) -> Listings:
    """Work out the trips that replace each retimed one, and warn of what the change upsets.

    `trains` is the result of `by_trip`. A trip that frequencies.txt repeats is replaced by a trip
    for each repeat, and any other by one trip with the same id.
    """
    rows = read_stop_times(feed, {*trains, *(name.rpartition("@")[0] for name in trains)} - {""})
    frequencies = Frequencies.read(feed, rows)
    found, retimed = {}, {}
    old, new = {}, {}  # the times of each repeat
    doubts = defaultdict(list)  # the trips that each warning names
    for source in dict.fromkeys(name if rows[name] else name.rpartition("@")[0] for name in trains):
        calls = rows.get(source)
        if not calls:
            continue
        repeats, published = frequencies.repeats(source, calls), published_times(calls)
        fault = next(filter(None, map(frequencies.faults.get, [source, *repeats])), None)
        if fault:
            raise ScenarioError(fault)
        for name, repeat in repeats.items():
            old[name] = new[name] = published + repeat
            if name in trains:
                slots = prescribed_slots(calls, trains[name])
                new[name] = merge_times(old[name], slots)
                for doubt in _doubts(calls, trains[name], old[name], new[name], slots):
                    doubts[doubt].append(name)
        overlaps = any(
            np.nanmax(new[a]) > np.nanmin(new[b]) for a, b in itertools.pairwise(repeats)
        )
        found[source] = [NewTrip(n, _changes(calls, published, new[n]), overlaps) for n in repeats]
        retimed[source] = [TripTimes(n, source, calls, old[n], new[n]) for n in repeats]
    lost = [quoted(name) for name in trains if name not in new]
    if lost:
        raise ScenarioError(
            f"it has no trip {listed(lost)}, so the scenario was not imported from it."
        )
    for doubt, names in doubts.items():
        _warn_of(doubt, names)
    blockless = {source for source, trips in found.items() if trips[0].overlaps}
    warn_of_side_effects(feed, retimed, blockless)
    moves = [int(_differ(old[name], new[name]).sum()) for name in trains]
    note(f"{counted(sum(moves), 'time')} moved, in {counted(sum(map(bool, moves)), 'trip')}.")
    count = sum(each.trip_id != source for source in found for each in found[source])
    if count:
        note(f"frequencies.txt no longer gives {counted(count, 'trip')}, now listed one by one.")
    return found


def _doubts(
    rows: list[StopTime], trains: list[Train], old: Times, new: Times, slots: dict[int, float]
) -> Iterator[str]:
    """Yield a warning for each way in which one trip's new times may mislead."""
    if any(abs(time - round(time)) > clock.CONFLICT for time in slots.values()):
        yield "times were rounded to whole seconds, which only `solve --save` keeps drivable"
    if squeezes(old, new, slots):
        yield "these trips now have less time for a leg or a stop outside the scenario"
    if any(_skips_a_stop(rows, train) for train in trains):
        yield "these trains pass a stop of their trip, which the new feed still lists"


def _differ(old: Times, new: Times) -> Bool[ndarray, "rows 2"]:
    """Mark the times that have changed, leaving out any that are missing from `new`."""
    return (old != new) & ~np.isnan(new)


def _changes(rows: list[StopTime], old: Times, new: Times) -> dict[int, dict[str, str]]:
    """Return both new times of each row that has changed, by stop_sequence and then by column.

    Both are given since a time that the feed left empty stood for the row's other time.
    """
    return {
        rows[k].sequence: dict(zip(_COLUMNS, map(clock.whole, new[k].tolist()), strict=True))
        for k in np.flatnonzero(_differ(old, new).any(axis=1))
    }


def _skips_a_stop(rows: list[StopTime], train: Train) -> bool:
    """Return whether a train passes a station at which its trip stops."""
    assert train.gtfs is not None
    served = {row.sequence for row in rows if row.stops}
    return any(k in served and not train._calls_at(point) for point, _, k in train.gtfs.calls)


def _warn_of(message: str, names: Iterable[str]) -> None:
    """Warn with a message and the list of `names` that it applies to, unless there are none."""
    shown = listed(map(quoted, names))
    if shown:
        warn(f"{message}: {shown}.")
