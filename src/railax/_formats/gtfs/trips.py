"""Trips, their stop times and their frequencies.

A fault is kept with what it spoils, since it matters only if that is imported.
"""

import math
import operator
import sys
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from railax._errors import ScenarioError
from railax._formats.gtfs import values
from railax._formats.gtfs.feed import Feed
from railax._railway import clock
from railax._railway.names import quoted

_MOST_REPEATS = 500_000  # that frequencies.txt may give some trips


class FeedTrip(NamedTuple):
    """A row of trips.txt."""

    route: str
    service: str
    direction: int | None
    shape: str
    fault: str | None


class StopTime(NamedTuple):
    """A row of stop_times.txt, with its times in seconds."""

    sequence: int
    stop: str
    arrival: float | None
    departure: float | None
    travelled: float | None
    stops: bool
    exact: bool
    fault: str | None


def read_trips(feed: Feed, routes: Collection[str]) -> dict[str, FeedTrip]:
    trips: dict[str, FeedTrip] = {}
    columns = ("route_id", "trip_id", "service_id"), ("direction_id", "shape_id")
    for route, name, service, way, shape in feed.rows("trips.txt", *columns, keep=routes):
        direction = values.whole(way)
        trip = FeedTrip(route, service, direction if direction in (0, 1) else None, shape, None)
        try:
            feed.check_width()
            if trips.get(name, trip) != trip:
                raise feed.fault(f"the trip {quoted(name)} is listed twice.")
            feed.check_text(name)
        except ScenarioError as error:
            trip = trips.get(name, trip)._replace(fault=str(error))
        trips[name] = trip
    return trips


def read_stop_times(feed: Feed, wanted: Collection[str]) -> dict[str, list[StopTime]]:
    """Read the stop times of some trips, each trip's in the order of stop_sequence."""
    trips: dict[str, list[StopTime]] = {trip: [] for trip in wanted}
    columns = ("trip_id", "stop_sequence", "stop_id", "arrival_time", "departure_time")
    optional = ("shape_dist_traveled", "pickup_type", "drop_off_type", "timepoint")
    number, time, whole = values.number, values.time, values.whole
    for trip, place, stop, arrives, leaves, travelled, picks_up, drops_off, timepoint in feed.rows(
        "stop_times.txt", columns, optional, keep=trips
    ):
        rows, sequence, fault = trips[trip], whole(place), None
        arrival, departure = time(arrives or leaves), time(leaves or arrives)
        try:
            feed.check_width()
            if sequence is None:
                raise feed.fault(f"stop_sequence must be a whole number, not {quoted(place)}.")
            if (arrival is None or departure is None) and (arrives or leaves):
                raise _no_time(feed, arrives if arrives and arrival is None else leaves)
        except ScenarioError as error:
            sequence = (rows[-1].sequence if rows else 0) if sequence is None else sequence
            arrival, departure, fault = None, None, str(error)
        stops = not (picks_up and arrival == departure and whole(picks_up) == whole(drops_off) == 1)
        exact, stop = not timepoint or whole(timepoint) != 0, sys.intern(stop)
        rows.append(
            StopTime(sequence, stop, arrival, departure, number(travelled), stops, exact, fault)
        )
    by_sequence = operator.itemgetter(0)
    return {trip: sorted(dict.fromkeys(rows), key=by_sequence) for trip, rows in trips.items()}


def _no_time(feed: Feed, text: str) -> ScenarioError:
    return feed.fault(f"{quoted(text)} is not a time as HH:MM:SS.")


def fault_in(trip: str, rows: Sequence[StopTime]) -> str | None:
    """Describe the first fault in some successive rows of a trip, if there is one."""
    fault = next((row.fault for row in rows if row.fault), None)
    if fault:
        return fault
    which = f"stop_times.txt: the trip {quoted(trip)}"
    if len({row.sequence for row in rows}) < len(rows):
        return f"{which} has a stop_sequence twice."
    if rows[0].departure is None or rows[-1].arrival is None:
        return f"{which} needs times at its first and last stops."
    latest = 0.0
    for row in rows:
        arrival, departure = row.arrival, row.departure
        if arrival is None or departure is None:
            continue
        if not latest <= arrival <= departure:
            hint = (
                " After midnight, GTFS counts on from 24:00:00."
                if max(latest, arrival) - departure > clock.DAY / 2
                else ""
            )
            return f"{which} goes back in time at {quoted(row.stop)}.{hint}"
        latest = departure
    return None


def start_of(rows: Sequence[StopTime]) -> float | None:
    return next((row.departure for row in rows if row.departure is not None), None)


def end_of(rows: Sequence[StopTime]) -> float | None:
    return max((row.arrival for row in rows if row.arrival is not None), default=None)


class Frequencies(NamedTuple):
    """The start of each repeat of the trips in frequencies.txt.

    A fault is kept under the repeat's name, or under the trip's if the start cannot be read.
    """

    starts: dict[str, list[float]]
    faults: dict[str, str]

    @classmethod
    def read(cls, feed: Feed, trips: Collection[str]) -> "Frequencies":
        starts: dict[str, set[float]] = defaultdict(set)
        faults, total = {}, 0
        columns = "trip_id", "start_time", "end_time", "headway_secs"
        rows = feed.rows("frequencies.txt", columns, keep=trips)
        for trip, first, last, text in rows if feed.has("frequencies.txt") else ():
            start, end, headway = values.time(first), values.time(last), values.number(text)
            name = trip if start is None else _repeat(trip, start)
            starts[trip].update([] if start is None else [start])
            if start is None or end is None:
                faults[name] = str(_no_time(feed, first if start is None else last))
            elif headway is None or headway < 1 or end < start:
                cause = "headway_secs must be at least 1, and end_time after start_time."
                faults[name] = str(feed.fault(cause))
            else:
                count = math.ceil((end - start) / headway)
                total += count
                if total > _MOST_REPEATS:
                    raise feed.fault(f"that makes more trips than the limit of {_MOST_REPEATS:,}.")
                starts[trip].update(start + k * headway for k in range(count))
        return cls({trip: sorted(times) for trip, times in starts.items() if times}, faults)

    def repeats(self, trip: str, rows: Sequence[StopTime]) -> dict[str, float]:
        """Return each repeat's name, and how much later than the stop times it runs.

        A trip that is not in frequencies.txt has one repeat, under its own name.
        """
        if trip not in self.starts:
            return {trip: 0.0}
        first = start_of(rows) or 0.0
        return {_repeat(trip, start): start - first for start in self.starts[trip]}


def _repeat(trip: str, start: float) -> str:
    return f"{trip}@{clock.exact(start)}"
