"""Trips, with their stop times and frequencies, and their journeys and directions.

A *journey* is a single run of a trip, on one day and perhaps over only some of its stops. A trip's
direction is told by the order of its calls, since feeds label it loosely.

A bad row raises no error when it is read. Its message is kept as the `fault` of the record that it
spoils, since it matters only if that record is imported.
"""

import itertools
import math
import operator
import sys
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from railax._errors import ScenarioError
from railax._formats.gtfs import values
from railax._formats.gtfs.feed import Feed
from railax._formats.gtfs.stations import Stations
from railax._formats.gtfs.survey import Pattern, Place, Survey
from railax._formats.workings import Call, Working
from railax._railway import clock
from railax._railway.clock import DAY
from railax._railway.names import quoted

_MOST_REPEATS = 500_000  # that frequencies.txt may give some trips

_MOST_ALIKE = 5  # trips with the same stops whose shapes and distances are looked at

StationOf = Mapping[str, str]  # by stop

_Order = Mapping[str, int]  # each station's place among a trip's calls
_Calls = tuple[str, ...]


class FeedTrip(NamedTuple):
    """A row of trips.txt."""

    route: str
    service: str
    direction: int | None
    shape: str
    route_type: str  # its own, which some feeds give to a bus that replaces a train
    fault: str | None


class StopTime(NamedTuple):
    """A row of stop_times.txt, with its times in seconds."""

    sequence: int
    stop: str
    arrival: float | None
    departure: float | None
    travelled: float | None  # shape_dist_traveled, in the feed's unit
    stops: bool  # False for a pass: a row with no dwell, at which nobody may board or alight
    pickup_type: int
    drop_off_type: int
    exact: bool  # False if its timepoint is 0, so that its times are approximate
    fault: str | None


def read_trips(feed: Feed, routes: Collection[str]) -> dict[str, FeedTrip]:
    """Read the trips of some routes, by trip_id. A bad or contradictory row gets a `fault`."""
    trips: dict[str, FeedTrip] = {}
    optional = "direction_id", "shape_id", "trip_route_type", "route_type"
    rows = feed.rows("trips.txt", ("route_id", "trip_id", "service_id"), optional, keep=routes)
    for route, name, service, way, shape, trip_type, route_type in rows:
        direction = values.whole(way) if values.whole(way) in (0, 1) else None
        trip = FeedTrip(route, service, direction, shape, trip_type or route_type, None)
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
                raise _time_fault(feed, arrives if arrives and arrival is None else leaves)
        except ScenarioError as error:
            sequence = (rows[-1].sequence if rows else 0) if sequence is None else sequence
            arrival, departure, fault = None, None, str(error)
        pickup, drop_off = whole(picks_up) or 0, whole(drops_off) or 0
        stops = not (pickup == drop_off == 1 and arrival == departure)
        exact = not timepoint or whole(timepoint) != 0
        stop, along = sys.intern(stop), number(travelled)
        rows.append(
            StopTime(
                sequence, stop, arrival, departure, along, stops, pickup, drop_off, exact, fault
            )
        )
    by_sequence = operator.attrgetter("sequence")
    return {trip: sorted(dict.fromkeys(rows), key=by_sequence) for trip, rows in trips.items()}


def _time_fault(feed: Feed, text: str) -> ScenarioError:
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
    """Return the first departure in some stop times, or None if they have none."""
    return next((row.departure for row in rows if row.departure is not None), None)


def end_of(rows: Sequence[StopTime]) -> float | None:
    """Return the latest arrival in some stop times, or None if they have none."""
    return max((row.arrival for row in rows if row.arrival is not None), default=None)


class Frequencies(NamedTuple):
    """The start of each repeat of the trips in frequencies.txt.

    A fault is kept under the repeat's name, or under the trip's if the start cannot be read.
    """

    starts: dict[str, list[float]]
    faults: dict[str, str]
    by_headway: set[str]  # the repeats that keep only a headway, since their exact_times is not 1

    @classmethod
    def read(cls, feed: Feed, trips: Collection[str]) -> "Frequencies":
        """Read the repeats of these trips. A feed with no frequencies.txt has none."""
        starts: dict[str, set[float]] = defaultdict(set)
        faults, by_headway, total = {}, set[str](), 0
        columns = "trip_id", "start_time", "end_time", "headway_secs"
        rows = feed.rows("frequencies.txt", columns, ["exact_times"], keep=trips)
        for trip, first, last, text, exact in rows if feed.has("frequencies.txt") else ():
            start, end, headway = values.time(first), values.time(last), values.number(text)
            name = trip if start is None else _repeat_name(trip, start)
            if start is not None:
                starts[trip].add(start)
            if start is None or end is None:
                faults[name] = str(_time_fault(feed, first if start is None else last))
            elif headway is None or headway < 1 or end < start:
                cause = "headway_secs must be at least 1, and end_time after start_time."
                faults[name] = str(feed.fault(cause))
            else:
                count = math.ceil((end - start) / headway)
                total += count
                if total > _MOST_REPEATS:
                    raise feed.fault(f"that makes more trips than the limit of {_MOST_REPEATS:,}.")
                times = [start + k * headway for k in range(count)]
                starts[trip].update(times)
                if values.whole(exact) != 1:
                    by_headway.update(_repeat_name(trip, time) for time in times)
        return cls({trip: sorted(own) for trip, own in starts.items() if own}, faults, by_headway)

    def repeats(self, trip: str, rows: Sequence[StopTime]) -> dict[str, float]:
        """Return each repeat's name, and how much later than the stop times it runs.

        A trip that is not in frequencies.txt has one repeat, under its own name.
        """
        if trip not in self.starts:
            return {trip: 0.0}
        first = start_of(rows) or 0.0
        return {_repeat_name(trip, start): start - first for start in self.starts[trip]}


def _repeat_name(trip: str, start: float) -> str:
    return f"{trip}@{clock.exact(start)}"


class Journey(NamedTuple):
    """A single run of a trip. A trip in frequencies.txt has one for each departure."""

    name: str  # its trip's id, with its start if that is in frequencies.txt
    trip: str
    rows: list[StopTime]
    shape: str
    day: int  # of its service, counted from the one that is imported
    repeat: float  # seconds after its stop times
    fault: str | None  # in its trip, calendar or frequency
    part: int = 1  # counts on from 1 if the trip leaves the stretch and comes back
    reverse: bool = False  # whether it runs towards the start of the line
    is_timetabled: bool = True  # False if the feed gives only its headway, and no exact start

    @property
    def shift(self) -> float:
        """The seconds from its trip's stop times to its own, on the day that is imported."""
        return self.repeat + DAY * self.day

    @property
    def start(self) -> float | None:
        time = start_of(self.rows)
        return None if time is None else time + self.shift

    @property
    def end(self) -> float | None:
        time = end_of(self.rows)
        return None if time is None else time + self.shift

    @property
    def stops(self) -> tuple[str, ...]:
        """The stop_id of each of its rows, whether the train stops there or passes."""
        return tuple([row.stop for row in self.rows])

    def pattern(self, station: StationOf) -> Pattern:
        """Return the journey's calls in the line's order, so backwards for a reverse train."""
        calls = [
            (name, rows[-1].travelled, rows[-1].departure) for name, rows in self._calls(station)
        ]
        stations, travelled, times = zip(*calls, strict=True)
        return Pattern(self.trip, stations, travelled, times, self.shape).seen(
            -1 if self.reverse else 1
        )

    def working(self, station: StationOf) -> Working:
        """Return the journey as a working, which is the form that all importers share."""
        shift, calls = self.shift, []
        for name, rows in self._calls(station):
            timed = [row for row in rows if row.departure is not None] or rows
            arrival, departure = timed[0].arrival, timed[-1].departure
            if arrival is not None and departure is not None:
                arrival, departure = arrival + shift, departure + shift
            stops = len(rows) > 1 or rows[0].stops
            calls.append(Call(name, arrival, departure, stops, rows[-1].exact))
        source = [[station[row.stop], row.stop, row.sequence] for row in self.rows]
        passed = {call.point for call in calls[1:-1] if not call.stops}
        boarding = [
            [row.sequence, row.pickup_type, row.drop_off_type]
            for row in self.rows
            if (row.pickup_type or row.drop_off_type) and station[row.stop] not in passed
        ]
        trip = {"trip_id": self.name, "calls": source}
        keys = {"gtfs": trip, "gtfs_day": self.day, "gtfs_boarding": boarding}
        return Working(self.name + (f" ({self.part})" if self.part > 1 else ""), calls, source=keys)

    def runs_between(self, first: float, last: float) -> bool:
        """Return whether the journey is under way at some moment between two times."""
        return (self.start or 0.0) < last and (self.end or 0.0) > first

    def cut(self, part: slice, station: StationOf, survey: Survey) -> "Journey | None":
        """Return a `part` of the rows as a journey, or None unless it stops at two stations.

        A train runs from rest to rest, so the part is trimmed to its first and last stops. If one
        of those has no time, it gets an interpolated one.
        """
        last = len(self.rows) - 1
        stops = [k for k in range(part.start, part.stop) if self.rows[k].stops or k in (0, last)]
        if len({station[self.rows[k].stop] for k in stops}) < 2:
            return None
        rows = self.rows[stops[0] : stops[-1] + 1]
        for end in 0, -1:
            if rows[end].departure is None and 0 < stops[end] < last:
                time = self._interpolate_time(stops[end], station, survey)
                rows[end] = rows[end]._replace(arrival=time, departure=time)
        return self._replace(rows=rows)

    def _interpolate_time(self, index: int, station: StationOf, survey: Survey) -> float | None:
        """Estimate the time at an untimed row, by distance between the timed rows around it."""
        timed = [k for k, row in enumerate(self.rows) if row.departure is not None]
        if not timed or not timed[0] < index < timed[-1]:
            return None
        first, last = max(k for k in timed if k < index), min(k for k in timed if k > index)
        names = [station[row.stop] for row in self.rows]
        share = survey.direct(*names[first : index + 1]) / (
            survey.direct(*names[first : last + 1]) or np.nan
        )
        share = (index - first) / (last - first) if np.isnan(share) else share
        left, reached = self.rows[first].departure or 0.0, self.rows[last].arrival or 0.0
        return float(round(left + share * (reached - left)))

    def _calls(self, station: StationOf) -> Iterator[tuple[str, list[StopTime]]]:
        """Group its rows by call. A train that changes platforms has two rows at one station."""
        for name, rows in itertools.groupby(self.rows, lambda row: station[row.stop]):
            yield name, list(rows)


def patterns(journeys: Iterable[Journey], station: StationOf) -> list[Pattern]:
    """Return the distinct patterns of some journeys, with only a few for each list of stops."""
    alike: dict[tuple[str, ...], dict[object, Journey]] = defaultdict(dict)
    for journey in journeys:
        known = alike[journey.stops]
        if len(known) < _MOST_ALIKE:
            known.setdefault((journey.shape, *(row.travelled for row in journey.rows)), journey)
    return [journey.pattern(station) for known in alike.values() for journey in known.values()]


def one_way(
    journeys: list[Journey], unlabelled: Collection[str], stations: Stations
) -> tuple[list[Journey], int]:
    """Drop the unlabelled trips that run against the labelled ones, and count those dropped.

    An unlabelled trip is one with no direction_id. Only the day's own journeys are counted.
    """
    if not unlabelled:
        return journeys, 0
    labelled = patterns((each for each in journeys if each.trip not in unlabelled), stations.of)
    orders = [_order(pattern.stations) for pattern in labelled]
    doubtful = {each.stops for each in journeys if each.trip in unlabelled}
    against = {stops for stops in doubtful if _agreement(_calls(stops, stations), orders) < 0}
    kept = [each for each in journeys if not (each.trip in unlabelled and each.stops in against)]
    return kept, sum(each.day == 0 for each in journeys) - sum(each.day == 0 for each in kept)


def both_ways(journeys: list[Journey], leading: Iterable[str], stations: Stations) -> list[Journey]:
    """Return the journeys, with `reverse` set on those that run against the first trip.

    `leading` lists every trip's id, in order of priority. The first that runs on the day sets the
    forward direction. Each other list of calls is then compared with those that are already
    settled, the clearest case first.
    """
    rank = {trip: k for k, trip in enumerate(leading)}
    ranked = sorted(journeys, key=lambda each: (each.day != 0, rank[each.trip]))
    votes = dict.fromkeys((_calls(each.stops, stations) for each in ranked), 0)
    orders: list[_Order] = []
    headings: dict[_Calls, int] = {}
    while votes:
        calls = max(votes, key=lambda each: abs(votes[each]))
        vote = votes.pop(calls) or _alignment(calls, orders, stations)
        headings[calls] = -1 if vote < 0 else 1
        orders.append(_order(calls[:: headings[calls]]))
        votes = {each: count + _agreement(each, orders[-1:]) for each, count in votes.items()}
    return [each._replace(reverse=headings[_calls(each.stops, stations)] < 0) for each in journeys]


def _calls(stops: Iterable[str], stations: Stations) -> _Calls:
    return tuple(stations.of[stop] for stop in stops)


def _order(calls: _Calls) -> _Order:
    return {station: k for k, station in enumerate(calls)}


def _agreement(calls: _Calls, orders: Iterable[_Order]) -> int:
    """Count the pairs of calls that the `orders` have the same way round, less those reversed."""
    ranks = ([order[station] for station in calls if station in order] for order in orders)
    return sum((b > a) - (b < a) for rank in ranks for a, b in itertools.pairwise(rank))


def _alignment(calls: _Calls, orders: Sequence[_Order], stations: Stations) -> float:
    """Return a positive number if a trip heads the same way on the map as the others.

    This settles a trip that shares no two stations with any other.
    """

    def chord(names: Iterable[str]) -> Place:
        places = [stations.places[name] for name in names if name in stations.places]
        return places[-1] - places[0] if places else np.zeros(3)

    touching = [order for order in orders if not order.keys().isdisjoint(calls)]
    return sum(float(chord(calls) @ chord(order)) for order in touching or orders)
