"""A scenario from a GTFS feed, and the feed's routes."""

import contextlib
import datetime
import functools
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from railax._errors import ScenarioError
from railax._formats import importing
from railax._formats.files import AnyPath, about, as_path
from railax._formats.gtfs.feed import open_feed
from railax._formats.gtfs.routes import overview
from railax._formats.gtfs.timetable import Request, read_timetable
from railax._formats.importing import Between, Seconds
from railax._formats.keywords import spell_out_keywords
from railax._formats.signalling.options import Keywords, Signalling
from railax._formats.timetable import import_timetable
from railax._railway.names import quoted
from railax._railway.scenario import Scenario
from railax._validation import arguments


@spell_out_keywords(Keywords)
def read_gtfs(
    feed: AnyPath,
    *,
    route: str | Sequence[str],
    date: datetime.date | str,
    stock: AnyPath | Mapping[str, Any],
    direction: int | str | None = None,
    origin: str | None = None,
    destination: str | None = None,
    between: Between | None = None,
    dwell: Seconds | None = None,
    tolerance: Seconds = 0.0,
    unit: str | None = None,
    encoding: str | None = None,
    **keywords: Unpack[Keywords],
) -> Scenario:
    """Import one line on one day, as `railax import gtfs` does.

    What it understood and left out is logged to "railax.import", at the level INFO.

    Args:
        feed: A zip or a folder.
        route: Its `route_id` or its name, or a list of those that share the line.
        date: The service day, as a date or as "2026-03-02".
        stock: A file with one `[stock.NAME]` table, or a TTOBench or railtoolkit train. Or a
            mapping with the same keys.
        direction: Its `direction_id`, if it runs both ways and no stretch is given. Or "both".
        origin: The name or the id of the station at which the stretch to plan starts.
        destination: And ends. Each trip is cut to its part on the stretch, in that direction
            unless `direction` is "both".
        between: Keep the trains that start within these clock times or seconds, inclusive.
        dwell: Seconds at each stop that is published with none, before its published time.
        tolerance: Let each time move by this many seconds either way, but no trip grow longer.
        unit: Of `shape_dist_traveled`, such as "m" or "km", if it cannot be inferred.
        encoding: Such as "cp1250", for a file that is neither UTF-8 nor marked.
        **keywords: The signals and the separation, as for every importer.

    Raises:
        ScenarioError: If the chosen trips cannot be read, there are none, or they do not share
            one line. For a wrong route or date, it lists those that exist.

    Examples:
        >>> scenario = railax.read_gtfs(
        ...     "docs/samples/feed", route="V", date="2026-03-02", stock="docs/samples/train.json"
        ... )
        >>> [train.name for train in scenario.trains], scenario.trains[0].stops
        (['first', 'second'], {'Old Bridge': 40.0})
    """
    if (origin is None) != (destination is None):
        raise ScenarioError("a stretch needs both its ends: give --from and --to.")
    routes = [route] if isinstance(route, str | int) else list(route or ())
    if not routes:
        raise ScenarioError("give at least one route. `railax import gtfs FEED` lists them.")
    unit = importing.length_unit(unit)
    signalling = Signalling.of(keywords, encoding, unit)
    both_ways = isinstance(direction, str) and direction == importing.BOTH
    request = Request(
        routes=list(map(str, routes)),
        date=_day(date),
        direction=None if direction is None or both_ways else _direction_id(direction),
        both_ways=both_ways,
        ends=() if origin is None else (str(origin), str(destination)),
        named=signalling.tracks.stations,
        between=importing.span(between),
        dwell=importing.seconds("dwell", dwell),
        unit=unit,
        encoding=encoding,
    )
    read = functools.partial(read_timetable, request=request)
    return import_timetable(feed, read, stock, request.dwell, tolerance, encoding, signalling)


def gtfs_routes(feed: AnyPath, *, encoding: str | None = None) -> list[dict[str, Any]]:
    """List a feed's routes, as `railax import gtfs` does when it is given none.

    Args:
        feed: A zip or a folder.
        encoding: As for `read_gtfs`.

    Returns:
        For each route, its `route_id`, `short_name`, `long_name` and `kind`, the `origin` and
        `destination` that most of its trips have in direction 0, and its number of `trips`.

    Raises:
        ScenarioError: If the feed cannot be read.

    Examples:
        >>> (route,) = railax.gtfs_routes("docs/samples/feed")
        >>> route["route_id"], route["origin"], route["trips"]
        ('V', 'Riverside', 2)
    """
    path = as_path(feed)
    with about(path), open_feed(path, encoding) as files:
        return overview(files)


def _direction_id(direction: int | str) -> int:
    if not isinstance(direction, str):
        return arguments.whole("direction", direction, 0)
    try:
        return _direction_id(int(direction))
    except ValueError:
        raise ScenarioError(
            f"the direction must be 0, 1 or both, not {quoted(direction)}."
        ) from None


def _day(date: datetime.date | str) -> datetime.date:
    text = date.isoformat()[:10] if isinstance(date, datetime.date) else str(date)
    for form in "%Y-%m-%d", "%Y%m%d":
        with contextlib.suppress(ValueError):
            day = datetime.datetime.strptime(text, form).date()
            if datetime.date.min < day < datetime.date.max:
                return day
    raise ScenarioError(f"the date must be a day such as 2026-03-02, not {quoted(text)}.")
