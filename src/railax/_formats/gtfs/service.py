"""The service of some routes on one day: the routes, the calendar, and the journeys that run.

Journeys of the days on either side count if they reach into it.
"""

import datetime
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

from railax._errors import ScenarioError, warn
from railax._formats.gtfs import values
from railax._formats.gtfs.feed import Feed
from railax._formats.gtfs.stations import read_stops
from railax._formats.gtfs.trips import FeedTrip, Frequencies, Journey, read_stop_times, read_trips
from railax._railway.names import listed, quoted

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DATE_COLUMNS = {"calendar.txt": ("start_date", "end_date"), "calendar_dates.txt": ("date",)}
_LAST_DAY = datetime.date.max.toordinal()
_LISTED = 40  # runs of dates, or routes, that a message lists in full

# By `route_type`, and then by the hundreds of its extended values.
_KINDS = {0: "tram", 1: "metro", 2: "rail", 3: "bus", 4: "ferry", 5: "cable tram"}
_KINDS |= {6: "aerial lift", 7: "funicular", 11: "trolleybus", 12: "monorail"}
_EXTENDED = {1: "rail", 2: "coach", 3: "rail", 4: "metro", 5: "metro", 6: "metro", 7: "bus"}
_EXTENDED |= {8: "trolleybus", 9: "tram", 10: "ferry", 12: "ferry", 13: "aerial lift"}
_EXTENDED |= {14: "funicular"}
# A route that states no kind is given the benefit of the doubt.
_ON_RAILS = "rail", "metro", "tram", "monorail", "cable tram", "funicular", ""


class Calendar:
    """The days, among some dates, on which each of some services runs.

    Attributes:
        running: The pairs of a service and a date on which it runs, or may run.
        faults: For each pair that is in doubt, what is wrong with the row that should settle it.
        unknown: The services that are in neither calendar.txt nor calendar_dates.txt.
    """

    def __init__(
        self, feed: Feed, services: Collection[str], dates: Collection[datetime.date]
    ) -> None:
        """Read both of the feed's calendar files, for these services and these dates."""
        if not feed.has("calendar.txt") and not feed.has("calendar_dates.txt"):
            raise ScenarioError("it has neither calendar.txt nor calendar_dates.txt.")
        self.running: set[tuple[str, datetime.date]] = set()
        self.faults: dict[tuple[str, datetime.date], str] = {}
        self.unknown = set(services)
        self._descriptions: list[tuple[str, str]] = []
        self._cancelled: set[tuple[str, datetime.date]] = set()
        if feed.has("calendar.txt"):
            columns = "service_id", "start_date", "end_date", *_DAYS
            for service, *row in feed.rows("calendar.txt", columns, keep=services):
                self.unknown.discard(service)
                self._add_weeks(feed, service, row, dates)
        if feed.has("calendar_dates.txt"):
            changes = "service_id", "date", "exception_type"
            for service, text, kind in feed.rows("calendar_dates.txt", changes, keep=services):
                self.unknown.discard(service)
                self._add_exception(feed, service, text, kind, dates)
        self.running |= self.faults.keys()

    def in_words(self, services: Collection[str], wanted: datetime.date) -> str:
        """Describe when these services run, for a user who wanted a date on which none does."""
        words = dict.fromkeys(text for service, text in self._descriptions if service in services)
        cancelled = any((service, wanted) in self._cancelled for service in services)
        exception = f", but calendar_dates.txt cancels {wanted}" if cancelled else ""
        return (listed(words, _LISTED, "; ") or "no date") + exception

    def _add_weeks(
        self, feed: Feed, service: str, row: list[str], dates: Iterable[datetime.date]
    ) -> None:
        """Record on which of the `dates` a service runs, by one row of calendar.txt."""
        start_text, end_text, *weekdays = row
        start, end = values.date(start_text), values.date(end_text)
        flags = list(map(values.whole, weekdays))
        names = [day[:3].title() for day, runs in zip(_DAYS, flags, strict=True) if runs == 1]
        if names and start and end:
            self._descriptions.append((service, f"{', '.join(names)} from {start} to {end}"))
        for date in dates:
            runs = flags[date.weekday()]
            if runs == 0 or not (start or date) <= date <= (end or date):
                continue
            self.running.add((service, date))
            if runs != 1:
                self.faults[service, date] = str(feed.fault("each weekday must be 0 or 1."))
            elif not (start and end):
                self.faults[service, date] = _date_fault(feed, end_text if start else start_text)

    def _add_exception(
        self, feed: Feed, service: str, text: str, kind: str, dates: Collection[datetime.date]
    ) -> None:
        """Add or cancel a service on one date, by one row of calendar_dates.txt."""
        date, code = values.date(text), values.whole(kind)
        if date and code == 1:
            self._descriptions.append((service, str(date)))
        if date is None:  # an unreadable date is a fault only for the days that it could change
            changed = [day for day in dates if ((service, day) in self.running) != (code == 1)]
            self.faults |= {(service, day): _date_fault(feed, text) for day in changed}
        elif date in dates:
            self.faults.pop((service, date), None)
            if code == 1:
                self.running.add((service, date))
            elif code == 2:
                self.running.discard((service, date))
                self._cancelled.add((service, date))
            else:
                cause = f"exception_type must be 1 or 2, not {quoted(kind)}."
                self.faults[service, date] = str(feed.fault(cause))


def typical_dates(feed: Feed, services: Collection[str]) -> set[datetime.date]:
    """Return enough dates to show every way in which these services run on successive days.

    Between the dates that the calendar files mention, each week is like the last. So these are the
    dates within eight days of one that is mentioned.
    """
    mentioned: set[datetime.date | None] = set()
    for file, columns in _DATE_COLUMNS.items():
        if feed.has(file):
            for _, *texts in feed.rows(file, ["service_id", *columns], keep=services):
                mentioned.update(map(values.date, texts))
    days = {date.toordinal() + k for date in mentioned if date for k in range(-8, 9)}
    return {datetime.date.fromordinal(day) for day in days if 0 < day <= _LAST_DAY}


def _date_fault(feed: Feed, text: str) -> str:
    return str(feed.fault(f"{quoted(text)} is not a date as YYYYMMDD."))


class FeedRoute(NamedTuple):
    """A row of routes.txt. Its `kind` is its `route_type` in words, such as "rail"."""

    route_id: str
    short_name: str
    long_name: str
    kind: str

    @property
    def title(self) -> str:
        return self.long_name or self.short_name or self.route_id

    @property
    def description(self) -> str:
        """Its title and its kind, for a message."""
        return quoted(self.title) + (f" ({self.kind})" if self.kind else "")


def read_routes(feed: Feed) -> list[FeedRoute]:
    """Read routes.txt. Of two rows with one id, the later counts."""
    optional = "route_short_name", "route_long_name", "route_type"
    rows = feed.rows("routes.txt", ["route_id"], optional)
    return list(
        {key: FeedRoute(key, short, long, _kind(kind)) for key, short, long, kind in rows}.values()
    )


def _kind(text: str) -> str:
    """Return a `route_type` in words, or an empty string if it is no whole number."""
    code = values.whole(text)
    return "" if code is None else _KINDS.get(code) or _EXTENDED.get(code // 100, "other")


def chosen_routes(feed: Feed, wanted: Sequence[str]) -> list[FeedRoute]:
    """Return the routes that the user named by id or by name, or else all that run on rails."""
    routes = read_routes(feed)
    if wanted:
        return list(dict.fromkeys(find_route(routes, name, "--route") for name in wanted))
    on_rails = [route for route in routes if route.kind in _ON_RAILS]
    if not on_rails:
        raise ScenarioError(
            "no route has the route_type of a railway, a metro or a tramway. Name those that you "
            "want with --route."
        )
    return on_rails


def find_route(routes: list[FeedRoute], wanted: str, option: str) -> FeedRoute:
    """Find a route by its id, or else by a name that no other has. `option` is for messages."""
    fields = "route_id", "short_name", "long_name"
    matches = ([route for route in routes if getattr(route, key) == wanted] for key in fields)
    found = next(filter(None, matches), [])
    if len(found) == 1:
        return found[0]
    alike = sorted(found or routes, key=lambda r: wanted.casefold() not in " ".join(r).casefold())
    known = listed(
        [f"{quoted(r.route_id)} ({quoted(r.short_name or r.long_name)})" for r in alike],
        _LISTED,
        "; ",
    )
    if found:
        raise ScenarioError(
            f"{len(found)} routes have the name {quoted(wanted)}. Give {option} with the id of "
            f"each that you want: {known}."
        )
    raise ScenarioError(
        f"there is no route with the id {quoted(wanted)}. Known: {known or 'none'}."
    )


def overview(feed: Feed) -> list[dict[str, Any]]:
    """Describe each route, with the ends that most of its trips in direction 0 have."""
    routes, ends = read_routes(feed), _trip_ends(feed)
    stops = read_stops(feed, {stop for pair in ends.values() for stop in pair})
    # Each route's trips are counted by their two ends, behind a flag that sorts some last: those
    # in direction 1, and those that have no stops.
    runs: dict[str, Counter[tuple[bool, str, str]]] = defaultdict(Counter)
    for trip, route, direction in feed.rows("trips.txt", ["trip_id", "route_id"], ["direction_id"]):
        first, last = (stops[s].name if s in stops else s for s in ends.get(trip, ("", "")))
        runs[route][not first or values.whole(direction) == 1, first, last] += 1

    def row(route: FeedRoute) -> dict[str, Any]:
        counts = runs[route.route_id]
        _, first, last = min(counts, key=lambda run: (run[0], -counts[run]), default=(0, "", ""))
        return route._asdict() | {"origin": first, "destination": last, "trips": counts.total()}

    return list(map(row, routes))


def _trip_ends(feed: Feed) -> dict[str, tuple[str, str]]:
    """Return the first and the last stop of every trip."""
    first: dict[str, tuple[float, str]] = {}
    last: dict[str, tuple[float, str]] = {}
    for trip, text, stop in feed.rows("stop_times.txt", ["trip_id", "stop_sequence", "stop_id"]):
        sequence = values.whole(text)
        if sequence is not None:
            if sequence < first.get(trip, (math.inf,))[0]:
                first[trip] = sequence, stop
            if sequence > last.get(trip, (-1,))[0]:
                last[trip] = sequence, stop
    return {trip: (stop, last[trip][1]) for trip, (_, stop) in first.items()}


class Service(NamedTuple):
    """The journeys of some routes on one day, and what is needed to choose among them."""

    journeys: list[Journey]
    route: dict[str, str]  # of each trip, in the order of the routes and with direction 0 first
    unlabelled: set[str]  # the trips that have no direction_id, if one was asked for
    other_way: Counter[str]  # how many of each route's trips that day have the other direction_id
    if_none: str  # the message with which to refuse the import, if no trip runs on the day itself


def read_service(
    feed: Feed,
    routes: Sequence[FeedRoute],
    date: datetime.date,
    direction: int | None,
    both_ways: bool,
) -> Service:
    """Read the journeys of some routes on a date, and any of the days around that overlap it.

    Trips in both directions are refused, unless `both_ways` is set or one `direction` is given.
    """
    noun = "routes" if len(routes) > 1 else "route"
    route_names = f"the {noun} {listed(quoted(r.route_id) for r in routes)}"
    all_trips = read_trips(feed, {route.route_id for route in routes})
    directions = {trip.direction for trip in all_trips.values()}
    if not directions:
        raise ScenarioError(f"trips.txt has no trip of {route_names}.")
    if (
        direction is not None
        and direction not in directions
        and (None not in directions or direction > 1)
    ):
        raise ScenarioError(
            f"no trip of {route_names} has direction {direction}. {_direction_advice(directions)}"
        )

    dates = {day: date + datetime.timedelta(day) for day in (0, -1, 1)}
    calendar = Calendar(feed, {trip.service for trip in all_trips.values()}, dates.values())
    trips = {name: trip for name, trip in all_trips.items() if _fits_direction(trip, direction)}
    lost = [quoted(name) for name, trip in trips.items() if trip.service in calendar.unknown]
    if lost:
        warn(f"trips whose service_id is in no calendar were left out: {listed(lost)}.")
    today = [name for name, trip in all_trips.items() if (trip.service, date) in calendar.running]
    if (
        direction is None
        and not both_ways
        and {all_trips[name].direction for name in today} >= {0, 1}
    ):
        raise ScenarioError(
            f"trips of {route_names} run both ways. {_direction_advice(directions)}"
        )

    running = [
        (name, trip, day)
        for day, when in dates.items()
        for name, trip in trips.items()
        if (trip.service, when) in calendar.running
    ]
    rows = read_stop_times(feed, {name for name, _, _ in running})
    frequencies, journeys = Frequencies.read(feed, rows), []
    for name, trip, day in running:
        fault = calendar.faults.get((trip.service, dates[day]))
        fault = trip.fault or fault or frequencies.faults.get(name)
        journeys += [
            Journey(
                each,
                name,
                rows[name],
                trip.shape,
                day,
                repeat,
                fault or frequencies.faults.get(each),
            )
            for each, repeat in frequencies.repeats(name, rows[name]).items()
        ]
    way = " that way" if direction is not None else ""
    when = calendar.in_words({trip.service for trip in trips.values()}, date)
    rank = {route.route_id: k for k, route in enumerate(routes)}
    ranked = sorted(trips, key=lambda name: (rank[trips[name].route], trips[name].direction != 0))
    return Service(
        _overlapping_the_day(journeys),
        {name: trips[name].route for name in ranked},
        {name for name, trip in trips.items() if trip.direction is None and direction is not None},
        Counter(all_trips[name].route for name in today if name not in trips),
        f"no trip of {route_names} runs{way} on {date:%A} {date}. They run on: {when}.",
    )


def _fits_direction(trip: FeedTrip, direction: int | None) -> bool:
    """Return whether a trip may run in the wanted direction. One with no direction_id may."""
    return direction is None or trip.direction in (direction, None)


def _direction_advice(ways: set[int | None]) -> str:
    """Return a sentence on the options that choose a direction, given the trips' direction_ids."""
    labels = " or ".join(str(way) for way in (0, 1) if way in ways)
    one_way = f"--direction {labels}, " if labels else ""
    return f"Give {one_way}--direction both, or --from and --to."


def _overlapping_the_day(journeys: list[Journey]) -> list[Journey]:
    """Keep the day's journeys, and those of the days before and after that overlap them."""
    end = max((each.end or 0.0 for each in journeys if each.day == 0), default=0.0)
    return [
        each
        for each in journeys
        if each.day == 0
        or (each.day < 0 and (each.end or 0.0) > 0)
        or (each.day > 0 and (each.start or end) < end)
    ]
