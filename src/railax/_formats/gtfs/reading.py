"""A scenario from a GTFS feed."""

import contextlib
import datetime
import functools
from collections.abc import Mapping, Sequence
from typing import Any

from railax._errors import ScenarioError
from railax._formats import importing
from railax._formats.files import AnyPath
from railax._formats.gtfs.trips import read_timetable
from railax._formats.importing import Between, Seconds
from railax._formats.timetable import published
from railax._railway.names import quoted
from railax._railway.scenario import Scenario
from railax._validation import arguments


def read_gtfs(
    feed: AnyPath,
    *,
    route: str | Sequence[str],
    date: datetime.date | str,
    stock: AnyPath | Mapping[str, Any],
    direction: int | None = None,
    between: Between | None = None,
    tolerance: Seconds = 0.0,
    unit: str | None = None,
    buffer: Seconds | None = None,
    cycle: Seconds | None = None,
) -> Scenario:
    """Import one direction of one route on one day, as `railax import gtfs` does.

    Args:
        feed: A zip or a folder.
        route: Its `route_id` or its short name, alone or as a list of one.
        date: The service day, as a date or as "2026-03-02".
        stock: A file with one `[stock.NAME]` table, or a TTOBench or railtoolkit train. Or a
            mapping with the same keys.
        direction: Its `direction_id`, if it runs both ways.
        between: Keep the trains that start within these clock times or seconds, inclusive.
        tolerance: Make each time a window, this many seconds either side.
        unit: Of `shape_dist_traveled`, such as "m" or "km", if it cannot be inferred.
        buffer: Keep trains apart, with this many seconds to spare.
        cycle: Keep them apart, with the first repeating this many seconds later.

    Raises:
        ScenarioError: If the feed cannot be read, no trip runs, or the trips do not share
            one line and one order. For a wrong route or date, it lists those that exist.

    Examples:
        >>> scenario = railax.read_gtfs(
        ...     "docs/samples/feed", route="V", date="2026-03-02", stock="docs/samples/train.json"
        ... )
        >>> [train.name for train in scenario.trains], scenario.trains[0].stops
        (['first', 'second'], {'Old Bridge': 40.0})
    """
    read = functools.partial(
        read_timetable,
        route=_one(route),
        direction=None if direction is None else arguments.whole("direction", direction, 0),
        date=_day(date),
        between=importing.span(between),
        unit=importing.length_unit(unit),
    )
    return published(feed, read, stock, None, tolerance, None, buffer, cycle)


def _one(route: str | Sequence[str]) -> str:
    routes = list(route) if isinstance(route, list | tuple) else [route]
    if len(routes) != 1:
        raise ScenarioError(f"one route can be imported at a time, not {len(routes)}.")
    return str(routes[0])


def _day(date: datetime.date | str) -> datetime.date:
    if isinstance(date, datetime.date):
        return datetime.date(date.year, date.month, date.day)
    for form in "%Y-%m-%d", "%Y%m%d":
        with contextlib.suppress(ValueError):
            return datetime.datetime.strptime(str(date), form).date()
    raise ScenarioError(f"the date must be a day such as 2026-03-02, not {quoted(str(date))}.")
