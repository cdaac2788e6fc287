"""Warnings of what an export's new times do to passengers and vehicles.

A train may now leave before its published time, miss a transfer, or be needed for its block's next
trip before it has arrived. The last two involve the feed's other trips, of any route and service,
and of the service days on either side.
"""

import bisect
import dataclasses
import functools
import itertools
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._errors import ScenarioError, warn
from railax._formats.gtfs.feed import Feed
from railax._formats.gtfs.service import Calendar, typical_dates
from railax._formats.gtfs.stations import read_stops
from railax._formats.gtfs.transfers import Selector, parent_stations, read_transfers
from railax._formats.gtfs.trips import Frequencies, StopTime, read_stop_times
from railax._railway import clock
from railax._railway.clock import DAY
from railax._railway.names import SEVERAL, counted, listed, quoted

Times = Float[ndarray, "rows 2"]  # an arrival and a departure for each row, or NaN

_SIDES = _ARRIVAL, _DEPARTURE = 0, 1  # the columns of `Times`
_NEARBY_DAYS = (0, -1, 1)  # from one trip's service day to that of another which it may meet


def published_times(rows: Sequence[StopTime]) -> Times:
    """Return each row's arrival and departure in seconds, with NaN where it has none."""
    return np.array([[row.arrival, row.departure] for row in rows], float).reshape(-1, 2)


@dataclasses.dataclass(frozen=True, eq=False)
class TripTimes:
    """A trip of the new feed, with its times before and after the export.

    Attributes:
        name: Its trip_id in the new feed.
        source: Its trip_id in the old feed, which differs if frequencies.txt repeated it.
        rows: The source's stop times.
        old: Its published times.
        new: Its exported times.
    """

    name: str
    source: str
    rows: Sequence[StopTime]
    old: Times
    new: Times

    @functools.cached_property
    def largest_move(self) -> float:
        """The most seconds by which any of its times has changed."""
        return float(np.nan_to_num(abs(self.new - self.old)).max())


_BySource = Mapping[str, Sequence[TripTimes]]


def warn_of_side_effects(feed: Feed, retimed: _BySource, blockless: Collection[str]) -> None:
    """Warn of early departures, of trips that now overlap in a block, and of broken transfers.

    `retimed` has the new trips by their source. The `blockless` sources lose their block_id.
    """
    moved = [trip for trips in retimed.values() for trip in trips if trip.largest_move]
    if not moved:
        return
    _warn_of_early_departures(feed, moved)
    schedule = _Schedule(feed, retimed)
    clashes = _block_clashes(schedule, moved, blockless)
    if clashes:
        names = listed(map(quoted, clashes))
        warn(f"these trips now overlap the one before or after in their block: {names}.")
    try:
        broken = _broken_transfers(schedule, moved) if feed.has("transfers.txt") else []
    except ScenarioError as error:  # the file is still copied, as any other is
        warn(f"the new times were not checked against the transfers. {error}")
        return
    if broken:
        shown = "; ".join(_describe_transfer(feed, each) for each in broken[:SEVERAL])
        more = f" and {len(broken) - SEVERAL:,} more" if len(broken) > SEVERAL else ""
        count = counted(len(broken), "transfer")
        warn(f"the new times break {count} of transfers.txt: {shown}{more}.")


def _warn_of_early_departures(feed: Feed, moved: Sequence[TripTimes]) -> None:
    """Warn of the departures that a passenger who trusts the published times would miss."""
    early = [
        (trip.old[k, _DEPARTURE] - trip.new[k, _DEPARTURE], trip, k)
        for trip in moved
        for k, row in enumerate(trip.rows[:-1])
        if (row.stops or k == 0) and trip.new[k, _DEPARTURE] < trip.old[k, _DEPARTURE]
    ]
    if early:
        seconds, trip, k = max(early, key=lambda each: each[0])
        verb = "is" if len(early) == 1 else "are"
        warn(
            f"{counted(len(early), 'departure')} {verb} earlier than published. The worst is "
            f"{quoted(trip.name)} from {_stop_name(feed, trip.rows[k].stop)}, {seconds:g} s before "
            f"{clock.whole(trip.old[k, _DEPARTURE])}. `solve --retime --max-early 0` moves "
            "none earlier, but for what `--nearest` must."
        )


def _stop_name(feed: Feed, stop: str) -> str:
    """Return the quoted name of a stop's station, or its id if stops.txt lacks it."""
    found = read_stops(feed, {stop}).get(stop)
    return quoted(found.name if found else stop)


class _Schedule:
    """A feed's trips as an export leaves them: the retimed ones have their new times.

    The other trips' times, and the calendar, are read only if they are asked for.

    Attributes:
        feed: The old feed.
        route: The route_id of each trip, by its trip_id.
        block: The block_id of each trip that has one.
    """

    def __init__(self, feed: Feed, retimed: _BySource) -> None:
        self.feed, self._retimed = feed, retimed
        self.route: dict[str, str] = {}
        self.block: dict[str, str] = {}
        self._service: dict[str, str] = {}
        optional = "route_id", "service_id", "block_id"
        for trip, route, service, block in feed.rows("trips.txt", ["trip_id"], optional):
            self.route[trip], self._service[trip] = route, service
            if block:
                self.block[trip] = block

    def trips(self, sources: Collection[str]) -> list[TripTimes]:
        """Return the trips that these trip_ids stand for, with one for each repeat."""
        found = [trip for source in sources for trip in self._retimed.get(source, ())]
        others = {source for source in sources if source not in self._retimed}
        if others:
            frequencies = Frequencies.read(self.feed, others)
            for source, rows in read_stop_times(self.feed, others).items():
                for name, repeat in frequencies.repeats(source, rows).items() if rows else ():
                    times = published_times(rows) + repeat
                    found.append(TripTimes(name, source, rows, times, times))
        return sorted(found, key=lambda trip: trip.name)

    def both_run(self, first: TripTimes, second: TripTimes, days: int) -> bool:
        """Return whether `second` ever runs so many `days` after a service day of `first`."""
        one, other = self._service.get(first.source, ""), self._service.get(second.source, "")
        if one == other and not days:
            return True
        return any(day + days in self._days[other] for day in self._days[one])

    @functools.cached_property
    def _days(self) -> Mapping[str, set[int]]:
        """The ordinals of the typical dates on which each service runs."""
        services, days = set(self._service.values()), defaultdict(set)
        dates = typical_dates(self.feed, services)
        for service, date in Calendar(self.feed, services, dates).running if dates else ():
            days[service].add(date.toordinal())
        return days


def _block_clashes(
    schedule: _Schedule, moved: Sequence[TripTimes], blockless: Collection[str]
) -> list[str]:
    """Name the trips whose new times overlap another trip of the same vehicle, as the old did not.

    Two trips share a vehicle on any date on which both run with the same block_id.
    """
    block = {trip: name for trip, name in schedule.block.items() if trip not in blockless}
    longer = [trip for trip in moved if trip.source in block and _takes_more_time(trip)]
    wanted = {block[trip.source] for trip in longer}
    members = defaultdict(list)
    for trip in schedule.trips([source for source in block if block[source] in wanted]):
        members[block[trip.source]].append(trip)
    return sorted(
        trip.name
        for trip in longer
        if any(
            _overlap(trip.new, other.new, days)
            and not _overlap(trip.old, other.old, days)
            and schedule.both_run(trip, other, days)
            for other, days in itertools.product(members[block[trip.source]], _NEARBY_DAYS)
        )
    )


def _takes_more_time(trip: TripTimes) -> bool:
    """Return whether a trip now starts sooner or ends later."""
    (start, end), (old_start, old_end) = _span(trip.new), _span(trip.old)
    return start < old_start or end > old_end


def _span(times: Times) -> tuple[float, float]:
    """Return a trip's first departure and its last arrival, which are NaN if it has no times."""
    return np.fmin.reduce(times[:, _DEPARTURE]), np.fmax.reduce(times[:, _ARRIVAL])


def _overlap(first: Times, second: Times, days: int) -> bool:
    """Return whether two trips are under way together, if the second is so many `days` later."""
    (start, end), (other_start, other_end) = _span(first), _span(second)
    return start < other_end + days * DAY and other_start + days * DAY < end


_Rules = dict[tuple[Selector, Selector], float | None]  # the least seconds, or None if barred


@dataclasses.dataclass(frozen=True, eq=False)
class _Event:
    """An arrival or a departure, with every selector that applies to it."""

    trip: TripTimes
    stop: str
    old: float
    new: float
    selectors: Sequence[Selector]


@dataclasses.dataclass(frozen=True)
class _BrokenTransfer:
    """A change from an arrival to a departure, which has `seconds` now and needs `minimum`."""

    arrival: _Event
    departure: _Event
    seconds: float
    minimum: float


def _describe_transfer(feed: Feed, transfer: _BrokenTransfer) -> str:
    arrival, departure = transfer.arrival, transfer.departure
    return (
        f"{quoted(arrival.trip.name)} to {quoted(departure.trip.name)} at "
        f"{_stop_name(feed, arrival.stop)} is {transfer.minimum - transfer.seconds:g} s short"
    )


def _broken_transfers(schedule: _Schedule, moved: Sequence[TripTimes]) -> list[_BrokenTransfer]:
    """Find the changes between trips that transfers.txt allows and only the old times did.

    The worst come first. A row that names no trips applies to every pair of trips at its stops, and
    of several rows that apply to a pair, the most specific counts.
    """
    parents = parent_stations(schedule.feed)
    every_rule = {(each.start, each.end): each.minimum for each in read_transfers(schedule.feed)}
    arrivals, departures = (_events(schedule, parents, moved, side) for side in _SIDES)
    rules = {
        (start, end): minimum
        for (start, end), minimum in every_rule.items()
        if start in arrivals or end in departures
    }
    trips = schedule.trips(_trips_selected(schedule, parents, set(itertools.chain(*rules))))
    arrivals, departures = (_events(schedule, parents, trips, side) for side in _SIDES)
    reach = 2 * max(trip.largest_move for trip in moved)  # the most that a transfer can have lost

    broken = []
    for (start, end), minimum in rules.items():
        if minimum is None:
            continue
        # Two named trips were meant to connect, even if the feed gave them less than the minimum.
        shortest = 0.0 if start.trip and end.trip else minimum
        nearby = _pairs_apart(arrivals[start], departures[end], shortest, minimum + reach)
        for arrival, departure, days in nearby:
            needed = min(minimum, departure.old + days * DAY - arrival.old)
            seconds = departure.new + days * DAY - arrival.new
            if (
                seconds < needed
                and arrival.trip is not departure.trip
                and _ruling_row(rules, arrival, departure) == (start, end)
                and schedule.both_run(arrival.trip, departure.trip, days)
            ):
                broken.append(_BrokenTransfer(arrival, departure, seconds, needed))
    return sorted(broken, key=lambda each: each.seconds - each.minimum)


def _trips_selected(
    schedule: _Schedule, parents: Mapping[str, str], selectors: Collection[Selector]
) -> set[str]:
    """Return the trip_id of each trip that some of these selectors apply to."""
    found = {each.trip for each in selectors if each.trip}
    places = {(each.stop, each.route) for each in selectors if not each.trip}
    if places:
        for trip, stop in schedule.feed.rows("stop_times.txt", ["trip_id", "stop_id"]):
            routes = "", schedule.route.get(trip)
            if not places.isdisjoint(itertools.product((stop, parents.get(stop)), routes)):
                found.add(trip)
    return found


def _events(
    schedule: _Schedule, parents: Mapping[str, str], trips: Iterable[TripTimes], side: int
) -> dict[Selector, list[_Event]]:
    """Return these trips' timed arrivals or departures by selector, in their published order."""
    found = defaultdict(list)
    for trip in trips:
        last, route = len(trip.rows) - 1, schedule.route.get(trip.source, "")
        unused, end = (0, last) if side == _ARRIVAL else (last, 0)
        for k, row in enumerate(trip.rows):
            if k == unused or not (row.stops or k == end) or np.isnan(trip.old[k, side]):
                continue
            selectors = [
                Selector(stop, *choice)
                for stop in (row.stop, parents.get(row.stop, row.stop))
                for choice in ((trip.source, ""), ("", route), ("", ""))
            ]
            if k == end:
                selectors.append(Selector("", trip.source))
            event = _Event(trip, row.stop, trip.old[k, side], trip.new[k, side], selectors)
            for selector in set(selectors):
                found[selector].append(event)
    for events in found.values():
        events.sort(key=lambda event: event.old)
    return found


def _pairs_apart(
    arrivals: Iterable[_Event], departures: Sequence[_Event], least: float, most: float
) -> Iterator[tuple[_Event, _Event, int]]:
    """Yield each arrival and departure that were published from `least` to `most` seconds apart.

    With them comes the number of days from the arrival's service day to the departure's.
    """
    for arrival, days in itertools.product(arrivals, _NEARBY_DAYS):
        time = arrival.old - days * DAY
        first = bisect.bisect_left(departures, time + least, key=lambda event: event.old)
        last = bisect.bisect_right(departures, time + most, key=lambda event: event.old)
        yield from ((arrival, departure, days) for departure in departures[first:last])


def _ruling_row(rules: _Rules, arrival: _Event, departure: _Event) -> tuple[Selector, Selector]:
    """Return the two ends of the most specific row that applies to a change between two trips."""
    applicable = filter(
        rules.__contains__, itertools.product(arrival.selectors, departure.selectors)
    )
    return max(applicable, key=lambda ends: sum(each.precedence for each in ends))
