"""Warnings of imported trips that are not quite what a scenario takes them for."""

import contextlib
import datetime
import zoneinfo
from collections.abc import Iterable, Mapping, Sequence

from railax._errors import ScenarioError, warn
from railax._formats.gtfs.feed import Feed
from railax._formats.gtfs.routes import ON_RAILS, FeedRoute
from railax._formats.gtfs.selection import names, time_span
from railax._formats.gtfs.trips import Journey
from railax._railway.clock import DAY
from railax._railway.names import listed

_NEAR_A_CHANGE = 3 * 3600.0  # s within which a change of the clocks may matter to a train


def warn_of_mixed_kinds(routes: Iterable[FeedRoute]) -> None:
    """Warn if the routes that were found on a stretch are of different kinds."""
    examples = {route.kind: route.description for route in routes if route.kind}
    if len(examples) > 1:
        warn(
            f"routes of different kinds were put on one track: {listed(examples.values())}. If "
            "they do not share it, choose with --route."
        )


def warn_of_buses(
    routes: Iterable[FeedRoute], chosen: Sequence[Journey], route_of: Mapping[str, str]
) -> None:
    """Warn of each route that does not run on rails, and whose journeys were imported."""
    for route in routes:
        if route.kind not in ON_RAILS:
            own = names(each for each in chosen if route_of[each.trip] == route.route_id)
            if own:
                warn(f"{route.description} is no rail route, but its trips became trains: {own}.")


def warn_of_headways(chosen: Iterable[Journey]) -> None:
    """Warn of the journeys for which the feed publishes a headway, and no times."""
    untimed = names(each for each in chosen if not each.is_timetabled)
    if untimed:
        warn(
            "frequencies.txt gives only a headway where exact_times is 0 or empty. These trains "
            f"were spaced evenly from its start_time, which may not be how they run: {untimed}."
        )


def warn_of_clock_change(
    feed: Feed, date: datetime.date, chosen: Sequence[Journey], parts: Iterable[Journey]
) -> None:
    """Warn if the clocks change near the chosen journeys, or between them and another day's.

    GTFS counts a day's times from twelve hours before its noon. Across a change, they are not what
    the clocks show, and two service days are not 24 hours apart. `parts` are the journeys that
    there were to choose from.
    """
    zone = _time_zone(feed)
    if zone is None:
        return
    start, end = time_span(chosen)
    first, last = start - _NEAR_A_CHANGE, end + _NEAR_A_CHANGE
    days = {each.day for each in parts if each.runs_between(first, last)}
    noon = datetime.datetime.combine(date, datetime.time(12), zone).timestamp()
    after_noon = first - DAY / 2, last - DAY / 2, 0.0, *(DAY * day for day in days)
    offsets = {datetime.datetime.fromtimestamp(noon + s, zone).utcoffset() for s in after_noon}
    if len(offsets) > 1:
        warn(
            f"the clocks change in {zone.key} around these trains. Their times count from 12 hours "
            f"before noon on {date}, so some may differ from the clocks. Every day was taken as 24 "
            "hours, so trips of the days before and after may be an hour out."
        )


def _time_zone(feed: Feed) -> zoneinfo.ZoneInfo | None:
    """Return the feed's time zone, or None if it states none that this computer knows."""
    with contextlib.suppress(ScenarioError, zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        for (name,) in list(feed.rows("agency.txt", ["agency_timezone"])):
            return zoneinfo.ZoneInfo(name)
    return None
