"""The trips that a scenario changes in its feed, and how."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from railax._errors import ScenarioError, warn
from railax._formats.gtfs import retimed
from railax._formats.gtfs.feed import Feed
from railax._formats.gtfs.trips import Frequencies, StopTime, read_stop_times
from railax._formats.importing import note
from railax._railway import clock
from railax._railway.names import counted, listed, quoted
from railax._railway.scenario import Scenario, Train

_COLUMNS = "arrival_time", "departure_time"


class Listing(NamedTuple):
    """A trip of the new feed."""

    trip_id: str
    changes: Mapping[int, Mapping[str, str]]  # to its source's times, by stop_sequence and column
    overlaps: bool  # with another repeat of its source, so that no one vehicle runs them all


Listings = Mapping[str, list[Listing]]  # by the trip that they replace


def by_trip(scenario: Scenario) -> dict[str, list[Train]]:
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
        if new := [p for p in (train.origin, *train.stops, train.destination) if p not in points]:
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
    rows = read_stop_times(feed, {*trains, *(name.rpartition("@")[0] for name in trains)} - {""})
    frequencies = Frequencies.read(feed, rows)
    found, published, squeezed, skipping, fractional, moves = {}, set(), [], [], [], []
    for source in dict.fromkeys(name if rows[name] else name.rpartition("@")[0] for name in trains):
        if not (calls := rows.get(source)):
            continue
        if fault := frequencies.faults.get(source):
            raise ScenarioError(fault)
        old, new = retimed.published_times(calls), {}
        for name, repeat in frequencies.repeats(source, calls).items():
            new[name] = given = old + repeat
            if name in trains:
                published.add(name)
                slots = retimed.planned(calls, trains[name])
                new[name] = retimed.merged(given, slots)
                moves.append(_differ(given, new[name]).sum())
                squeezed += [name] * retimed.squeezes(given, new[name], slots)
                skipping += [name] * any(_skips(calls, train) for train in trains[name])
                fractional += [name] * any(
                    abs(t - round(t)) > clock.CONFLICT for t in slots.values()
                )
        overlaps = any(np.nanmax(a) > np.nanmin(b) for a, b in itertools.pairwise(new.values()))
        found[source] = [Listing(k, _changes(calls, old, v), overlaps) for k, v in new.items()]
    if lost := [quoted(name) for name in trains if name not in published]:
        raise ScenarioError(
            f"it has no trip {listed(lost)}, so the scenario was not imported from it."
        )
    _warn(
        "times were rounded to whole seconds, which only `solve --save` keeps drivable", fractional
    )
    _warn("these trips now have less time for a leg outside the scenario's line", squeezed)
    _warn("these trains pass a stop of their trip, which the new feed still lists", skipping)
    note(f"{counted(int(sum(moves)), 'time')} moved, in {counted(sum(map(bool, moves)), 'trip')}.")
    if repeats := sum(each.trip_id != source for source in found for each in found[source]):
        note(f"{counted(repeats, 'trip')} from frequencies.txt are now listed one by one.")
    return found


def _differ(old: retimed.Times, new: retimed.Times) -> Bool[ndarray, "rows 2"]:
    return (old != new) & ~np.isnan(new)


def _changes(
    rows: list[StopTime], old: retimed.Times, new: retimed.Times
) -> dict[int, dict[str, str]]:
    """Both columns of each row that differs, since one that was empty stood for the other."""
    return {
        rows[k].sequence: dict(zip(_COLUMNS, map(clock.whole, new[k].tolist()), strict=True))
        for k in np.flatnonzero(_differ(old, new).any(axis=1))
    }


def _skips(rows: list[StopTime], train: Train) -> bool:
    assert train.gtfs is not None
    served = {row.sequence for row in rows if row.stops}
    return any(k in served and not train._calls_at(point) for point, _, k in train.gtfs.calls)


def _warn(message: str, names: Iterable[str]) -> None:
    if shown := listed(map(quoted, names)):
        warn(f"{message}: {shown}.")
