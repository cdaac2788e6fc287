"""The service of some routes on one day: the calendar, and the journeys that run.

Journeys of the days before and after count if they reach into it.
"""

import datetime
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from railax._errors import ScenarioError, warn
from railax._formats.gtfs import values
from railax._formats.gtfs.feed import Feed
from railax._formats.gtfs.routes import ON_RAILS, FeedRoute, kind_of
from railax._formats.gtfs.trips import (
    FeedTrip,
    Frequencies,
    Journey,
    end_of,
    read_stop_times,
    read_trips,
)
from railax._railway.clock import DAY
from railax._railway.names import listed, quoted

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DATE_COLUMNS = {"calendar.txt": ("start_date", "end_date"), "calendar_dates.txt": ("date",)}
_LAST_DAY = datetime.date.max.toordinal()
_LISTED = 40  # runs of dates that a message lists in full
_LONGEST_TRIP = 7  # days after its service day on which a trip is still looked for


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

    days = range(-_LONGEST_TRIP, _LONGEST_TRIP + 1)
    dates = {day: date + datetime.timedelta(day) for day in sorted(days, key=abs)}
    calendar = Calendar(feed, {trip.service for trip in all_trips.values()}, dates.values())
    all_trips = _without_replacements(all_trips, routes, calendar, date)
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

    journeys = _read_journeys(feed, trips, calendar, {k: dates[k] for k in dates if k <= 1})
    end = max((each.end or 0.0 for each in journeys if each.day == 0), default=0.0)
    later = {day: when for day, when in dates.items() if 1 < day < end / DAY}
    if later:
        journeys += _read_journeys(feed, trips, calendar, later)
    way = " that way" if direction is not None else ""
    when = calendar.in_words({trip.service for trip in trips.values()}, date)
    rank = {route.route_id: k for k, route in enumerate(routes)}
    ranked = sorted(trips, key=lambda name: (rank[trips[name].route], trips[name].direction != 0))
    return Service(
        [each for each in journeys if each.day <= 0 or (each.start or end) < end],
        {name: trips[name].route for name in ranked},
        {name for name, trip in trips.items() if trip.direction is None and direction is not None},
        Counter(all_trips[name].route for name in today if name not in trips),
        f"no trip of {route_names} runs{way} on {date:%A} {date}. They run on: {when}.",
    )


def _without_replacements(
    trips: Mapping[str, FeedTrip],
    routes: Sequence[FeedRoute],
    calendar: Calendar,
    date: datetime.date,
) -> dict[str, FeedTrip]:
    """Drop the buses and ferries among a rail route's trips, and warn of the day's own."""
    rail = {route.route_id for route in routes if route.kind in ON_RAILS}
    kinds = {name: kind_of(trip.route_type) for name, trip in trips.items() if trip.route in rail}
    others = {name: kind for name, kind in kinds.items() if kind not in ON_RAILS}
    today = [
        f"{quoted(name)} ({kind})"
        for name, kind in others.items()
        if (trips[name].service, date) in calendar.running
    ]
    if today:
        warn(f"trips that trips.txt says are not trains were left out: {listed(today)}.")
    trains = {name: trip for name, trip in trips.items() if name not in others}
    if today and not any((trip.service, date) in calendar.running for trip in trains.values()):
        raise ScenarioError(f"no train runs on {date:%A} {date}, but only {listed(today)}.")
    return trains


def _read_journeys(
    feed: Feed,
    trips: Mapping[str, FeedTrip],
    calendar: Calendar,
    dates: Mapping[int, datetime.date],
) -> list[Journey]:
    """Read the journeys of some dates, which are keyed by their days after the imported one.

    Those of earlier days are left out if they end before the imported day starts.
    """
    running = [
        (name, day)
        for day, date in dates.items()
        for name, trip in trips.items()
        if (trip.service, date) in calendar.running
    ]
    rows = read_stop_times(feed, {name for name, _ in running})
    frequencies = Frequencies.read(feed, rows)
    repeats = {name: frequencies.repeats(name, own) for name, own in rows.items()}
    ends = {name: end_of(own) for name, own in rows.items()}
    journeys = []
    for name, day in running:
        trip, end = trips[name], ends[name]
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
                is_timetabled=each not in frequencies.by_headway,
            )
            for each, repeat in repeats[name].items()
            if day >= 0 or (end is not None and end + repeat + DAY * day > 0)
        ]
    return journeys


def _fits_direction(trip: FeedTrip, direction: int | None) -> bool:
    """Return whether a trip may run in the wanted direction. One with no direction_id may."""
    return direction is None or trip.direction in (direction, None)


def _direction_advice(ways: set[int | None]) -> str:
    """Return a sentence on the options that choose a direction, given the trips' direction_ids."""
    labels = " or ".join(str(way) for way in (0, 1) if way in ways)
    one_way = f"--direction {labels}, " if labels else ""
    return f"Give {one_way}--direction both, or --from and --to."
