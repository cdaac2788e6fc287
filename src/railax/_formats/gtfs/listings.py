"""The trips that a scenario changes in its feed, and how."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from railax._errors import ScenarioError, warn
from railax._formats.gtfs import retimed
from railax._formats.gtfs.feed import Feed
from railax._formats.gtfs.retimed import Times
from railax._formats.gtfs.trips import Frequencies, StopTime, end_of, read_stop_times, start_of
from railax._formats.notes import note
from railax._railway import clock
from railax._railway.names import counted, listed, quoted
from railax._railway.scenario import Scenario, Train

_COLUMNS = "arrival_time", "departure_time"


class NewTrip(NamedTuple):
    """A trip of the new feed."""

    trip_id: str
    changes: Mapping[int, Mapping[str, str]]  # to its source's times, by stop_sequence and column
    overlaps: bool  # with another repeat of its source, so that no one vehicle runs them all


Listings = Mapping[str, list[NewTrip]]  # by the trip that they replace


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
    _warn(
        "these trains did not come from GTFS, so they are not in the new feed",
        (train.name for train in scenario.trains if train.gtfs is None),
    )
    return trips


def listings(feed: Feed, trains: Mapping[str, list[Train]]) -> Listings:
    """Work out the trips that replace each retimed one, and warn of what the change upsets."""
    rows = read_stop_times(feed, {*trains, *(name.rpartition("@")[0] for name in trains)} - {""})
    frequencies = Frequencies.read(feed, rows)
    found, old, new, doubts = {}, {}, {}, defaultdict(list)
    for source in dict.fromkeys(name if rows[name] else name.rpartition("@")[0] for name in trains):
        calls = rows.get(source)
        if not calls:
            continue
        repeats, published = frequencies.repeats(source, calls), retimed.published_times(calls)
        fault = next(filter(None, map(frequencies.faults.get, [source, *repeats])), None)
        if fault:
            raise ScenarioError(fault)
        for name, repeat in repeats.items():
            old[name] = new[name] = published + repeat
            if name in trains:
                slots = retimed.prescribed_slots(calls, trains[name])
                new[name] = retimed.merge_times(old[name], slots)
                for doubt in _doubts(calls, trains[name], old[name], new[name], slots):
                    doubts[doubt].append(name)
        overlaps = any(
            np.nanmax(new[a]) > np.nanmin(new[b]) for a, b in itertools.pairwise(repeats)
        )
        found[source] = [NewTrip(n, _changes(calls, published, new[n]), overlaps) for n in repeats]
    lost = [quoted(name) for name in trains if name not in new]
    if lost:
        raise ScenarioError(
            f"it has no trip {listed(lost)}, so the scenario was not imported from it."
        )
    doubts["these trips now overlap the one before or after in their block"] = _clashes(
        feed, old, new
    )
    for doubt, names in doubts.items():
        _warn(doubt, names)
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
    if retimed.squeezes(old, new, slots):
        yield "these trips now have less time for a leg or a stop outside the scenario"
    if any(_skips(rows, train) for train in trains):
        yield "these trains pass a stop of their trip, which the new feed still lists"


def _clashes(feed: Feed, old: Mapping[str, Times], new: Mapping[str, Times]) -> list[str]:
    """Find the trips whose vehicle would now have to be on another trip at the same time."""
    before, now = (
        {k: (np.nanmin(t), np.nanmax(t)) for k, t in each.items()} for each in (old, new)
    )
    longer = {k for k in now if now[k][0] < before[k][0] or now[k][1] > before[k][1]}
    blocks = defaultdict(set)
    rows = feed.rows("trips.txt", ["trip_id", "service_id"], ["block_id"]) if longer else ()
    for trip, service, block in rows:
        blocks[service, block].add(trip)
    groups = [trips for (_, block), trips in blocks.items() if block and trips & longer]
    others = set().union(*groups) - now.keys()
    for trip, calls in read_stop_times(feed, others).items() if others else ():
        before[trip] = now[trip] = start_of(calls) or 0.0, end_of(calls) or 0.0

    def overlap(spans: Mapping[str, tuple[float, float]], a: str, b: str) -> bool:
        return spans[a][0] < spans[b][1] and spans[b][0] < spans[a][1]

    pairs = ((a, b) for trips in groups for a in trips & longer for b in trips - {a})
    return sorted({a for a, b in pairs if overlap(now, a, b) and not overlap(before, a, b)})


def _differ(old: Times, new: Times) -> Bool[ndarray, "rows 2"]:
    return (old != new) & ~np.isnan(new)


def _changes(rows: list[StopTime], old: Times, new: Times) -> dict[int, dict[str, str]]:
    """Return both times of each row that differs, since an empty one stood for the other."""
    return {
        rows[k].sequence: dict(zip(_COLUMNS, map(clock.whole, new[k].tolist()), strict=True))
        for k in np.flatnonzero(_differ(old, new).any(axis=1))
    }


def _skips(rows: list[StopTime], train: Train) -> bool:
    """Return whether a train passes a station at which its trip stops."""
    assert train.gtfs is not None
    served = {row.sequence for row in rows if row.stops}
    return any(k in served and not train._calls_at(point) for point, _, k in train.gtfs.calls)


def _warn(message: str, names: Iterable[str]) -> None:
    shown = listed(map(quoted, names))
    if shown:
        warn(f"{message}: {shown}.")
