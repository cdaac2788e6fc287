"""The journeys of some routes on one day, and those of the days around it that reach into it."""

import datetime
from collections.abc import Sequence
from typing import NamedTuple

from railax._errors import ScenarioError, warn
from railax._formats.gtfs.calendar import Calendar
from railax._formats.gtfs.feed import Feed
from railax._formats.gtfs.journeys import Journey
from railax._formats.gtfs.routes import FeedRoute
from railax._formats.gtfs.trips import FeedTrip, Frequencies, read_stop_times, read_trips
from railax._railway.names import listed, quoted


class Service(NamedTuple):
    """The journeys of some routes on one day, and what is needed to choose among them."""

    journeys: list[Journey]
    route: dict[str, str]  # by trip, with the first route's first, and its direction 0 before 1
    unlabelled: set[str]  # the trips that have no direction_id, if one was asked for
    other_way: int  # how many of the day's trips have the other direction_id
    if_none: str  # what to say if no trip runs on the day itself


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
    named = f"the {noun} {listed(quoted(r.route_id) for r in routes)}"
    every = read_trips(feed, {route.route_id for route in routes})
    ways = {trip.direction for trip in every.values()}
    if not ways:
        raise ScenarioError(f"trips.txt has no trip of {named}.")
    if direction is not None and direction not in ways and (None not in ways or direction > 1):
        raise ScenarioError(f"no trip of {named} has direction {direction}. {_advice(ways)}")

    dates = {day: date + datetime.timedelta(day) for day in (0, -1, 1)}
    calendar = Calendar(feed, {trip.service for trip in every.values()}, dates.values())
    trips = {name: trip for name, trip in every.items() if _may_run(trip, direction)}
    lost = [quoted(name) for name, trip in trips.items() if trip.service in calendar.unknown]
    if lost:
        warn(f"trips whose service_id is in no calendar were left out: {listed(lost)}.")
    today = [name for name, trip in every.items() if (trip.service, date) in calendar.running]
    if direction is None and not both_ways and {every[name].direction for name in today} >= {0, 1}:
        raise ScenarioError(f"trips of {named} run both ways. {_advice(ways)}")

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
    ids = [route.route_id for route in routes]
    ranked = sorted(
        trips, key=lambda name: (ids.index(trips[name].route), trips[name].direction != 0)
    )
    return Service(
        _reaching_the_day(journeys),
        {name: trips[name].route for name in ranked},
        {name for name, trip in trips.items() if trip.direction is None and direction is not None},
        sum(name not in trips for name in today),
        f"no trip of {named} runs{way} on {date:%A} {date}. They run on: {when}.",
    )


def _may_run(trip: FeedTrip, direction: int | None) -> bool:
    return direction is None or trip.direction in (direction, None)


def _advice(ways: set[int | None]) -> str:
    labels = " or ".join(str(way) for way in (0, 1) if way in ways)
    one_way = f"--direction {labels}, " if labels else ""
    return f"Give {one_way}--direction both, or --from and --to."


def _reaching_the_day(journeys: list[Journey]) -> list[Journey]:
    """Keep the day's journeys, and those of the days before and after that overlap them."""
    end = max((each.end or 0.0 for each in journeys if each.day == 0), default=0.0)
    return [
        each
        for each in journeys
        if each.day == 0
        or (each.day < 0 and (each.end or 0.0) > 0)
        or (each.day > 0 and (each.start or end) < end)
    ]
