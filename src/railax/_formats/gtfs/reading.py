"""A scenario of one line on one day from a GTFS Schedule feed, and the feed's routes."""

import contextlib
import datetime
import functools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Unpack

from railax._errors import ScenarioError, note, warn
from railax._formats import importing
from railax._formats.assumptions import DwellOption, Dwells, Fleet, StockOption, TurnRounds
from railax._formats.documents import DataSource
from railax._formats.files import AnyPath, as_path, errors_naming
from railax._formats.gtfs import cautions, selection, trips
from railax._formats.gtfs.chainage import chainage
from railax._formats.gtfs.feed import open_feed
from railax._formats.gtfs.links import read_links
from railax._formats.gtfs.network import service_on_stretch
from railax._formats.gtfs.routes import FeedRoute, chosen_routes, find_route, overview
from railax._formats.gtfs.service import read_service
from railax._formats.gtfs.stations import Stations, station_order
from railax._formats.gtfs.survey import Survey, read_shapes
from railax._formats.gtfs.trips import patterns
from railax._formats.importing import Between, Seconds, spell_out_keywords
from railax._formats.signalling.options import Keywords
from railax._formats.supply import read_supply
from railax._formats.timetable import import_timetable
from railax._formats.track.sources import LineKeywords, LineSources, TrackKeywords
from railax._formats.workings import Timetable, Working
from railax._railway.names import SEVERAL, counted, listed, quoted
from railax._railway.scenario import Scenario
from railax._validation import arguments
from railax._validation.consistency import check_size

_ONE_LINE = "A scenario has one line: choose a stretch of it with --from and --to."
_ONE_WAY = "The stretch has more than one way: choose by --route, --direction or nearer ends."


class Request(NamedTuple):
    """The checked options of an import."""

    routes: Sequence[str]  # or empty for every rail route on the stretch
    date: datetime.date
    direction: int | None
    both_ways: bool
    ends: Sequence[str]  # the stations of --from and --to, or empty for the whole line
    named: Sequence[str]  # the stations that other options name
    between: tuple[float, float] | None
    fleet: Fleet
    dwells: Dwells
    unit: str | None
    encoding: str | None
    sources: LineSources


def read_timetable(path: Path, request: Request) -> Timetable:
    """Choose the requested trips, put their stations in order, and measure the line."""
    with open_feed(path, request.encoding) as feed:
        routes = chosen_routes(feed, request.routes)
        ends, both_ways = request.ends, request.both_ways
        service = read_service(
            feed, routes, request.date, request.direction, both_ways or bool(ends)
        )
        if not service.journeys:
            raise ScenarioError(service.if_none)
        if request.routes:
            _note_routes(routes, request.date)
        else:
            service = service_on_stretch(feed, routes, service, ends, both_ways)
            used = set(service.route.values())
            routes = [route for route in routes if route.route_id in used]
        stock = _stock_by_route(request.fleet, routes)

        stations = Stations(
            feed, {each.stops for each in service.journeys}, [*ends, *request.named]
        )
        every, against = trips.one_way(
            selection.journeys_that_move(service.journeys, stations), service.unlabelled, stations
        )
        selection.note_left_out(service.other_way.total() + against, "in the other direction")
        survey = Survey(stations.places, lambda: read_shapes(feed, {e.shape for e in every} - {""}))
        if ends:
            parts, unseen = selection.on_stretch(every, ends, stations, survey, both_ways)
        else:
            parts = trips.both_ways(every, service.route, stations) if both_ways else every
            unseen = []
        chosen = selection.within(parts, request.between)
        if not chosen:
            ran = any(each.day == 0 for each in service.journeys)
            raise ScenarioError("no trip is left to import." if ran else service.if_none)
        selection.check(chosen, every, stations)
        idle = {r.route_id for r in routes} - {service.route[each.trip] for each in chosen}
        if not request.routes:
            routes = [route for route in routes if route.route_id not in idle]
            _note_routes(routes, request.date)
            cautions.warn_of_mixed_kinds(routes)
        elif idle:
            advice = (
                " Its direction_id may count the other way."
                if request.direction is not None
                else ""
            )
            warn(f"no train was imported of the route {listed(map(quoted, sorted(idle)))}.{advice}")
        selection.warn_of_neighbours(chosen, parts, unseen)
        cautions.warn_of_buses(routes, chosen, service.route)
        cautions.warn_of_headways(chosen)
        cautions.warn_of_clock_change(feed, request.date, chosen, parts)

        calls = patterns(chosen, stations.of)
        survey.distrust_strays(calls)
        check_size(len(chosen), len({station for each in calls for station in each.stations}))
        order = station_order(calls, survey, _ONE_WAY if ends else _ONE_LINE)
        note(f"The line runs from {quoted(order[0])} to {quoted(order[-1])}.")
        is_measured = request.sources.osm is None
        if is_measured:
            positions = chainage(order, calls, survey, request.unit)
        else:
            positions = dict.fromkeys(order, math.nan)
        shape = survey.longest_shape(calls) if request.sources.needs_shape else None
        workings = [
            each.working(stations.of)._replace(stock=stock[service.route[each.trip]])
            for each in chosen
        ]
        links = read_links(feed, request.date, chosen, workings, every)
    joined = [quoted(station) for station in order if station in stations.joined]
    if joined:
        note(f"Stops with no common parent were taken as one station at {listed(joined)}.")
    repeats = sum(each.name != each.trip for each in chosen)
    if repeats:
        note(f"frequencies.txt gives {counted(repeats, 'train')}.")
    aliases = {name: stations.find(name) for name in request.named}
    _report_calls(workings, request.dwells.on(positions, aliases))
    title = _title(routes, order, request.date)
    kind, *other_kinds = {route.kind for route in routes}
    return Timetable(
        title,
        positions,
        workings,
        aliases=aliases,
        links=links,
        places=survey.places(order),
        shape=shape,
        route_kind="" if other_kinds else kind,
        is_measured=is_measured,
    )


def _stock_by_route(fleet: Fleet, routes: list[FeedRoute]) -> dict[str, str | None]:
    """Return the name of each route's own stock by its route_id, or None if it has none."""
    try:
        meant = {name: find_route(routes, name, "--stock") for name in fleet.routes}
    except ScenarioError as error:
        raise ScenarioError(f"--stock: among the routes that are imported, {error}") from None
    return {
        route.route_id: fleet.choose(
            f"the route {quoted(route.route_id)}", [name for name in meant if meant[name] == route]
        )
        for route in routes
    }


def _note_routes(routes: Sequence[FeedRoute], date: datetime.date) -> None:
    """Tell the user whose trips are imported."""
    titles = dict.fromkeys(route.description for route in routes)
    note(f"The trips are those of {listed(titles, SEVERAL)} on {date:%A} {date}.")


def _title(routes: Sequence[FeedRoute], order: list[str], date: datetime.date) -> str:
    """Make the scenario's name from the routes, the ends of the line and the date."""
    titles = listed(dict.fromkeys(route.title for route in routes))
    name = f"{titles}: {order[0]} to {order[-1]}, {date}"
    return name.encode(errors="replace").decode()


def _report_calls(workings: list[Working], dwells: Dwells) -> None:
    """Tell the user of calls that have no exact time, and of stops that have no dwell."""
    calls = [call for working in workings for call in working.calls[1:-1]]
    free = sum(call.departure is None or not call.exact for call in calls)
    if free:
        note(f"The optimiser chooses {counted(free, 'time')} that the feed has roughly, or lacks.")
    stops = [call for call in calls if call.stops and call.departure is not None]
    without_dwell = sum(c.arrival == c.departure and dwells.at(c.point) is None for c in stops)
    if without_dwell:
        message = f"{without_dwell} of {counted(len(stops), 'stop')} on the way have no dwell"
        if without_dwell > len(stops) / 2:
            warn(f"{message}, so the energy comes out too low. Give them one with --dwell.")
        else:
            note(f"{message}. --dwell gives them one.")


@spell_out_keywords(TrackKeywords, Keywords)
def read_gtfs(
    feed: AnyPath,
    *,
    route: str | Sequence[str] | None = None,
    date: datetime.date | str,
    stock: StockOption,
    supply: DataSource | None = None,
    direction: int | str | None = None,
    origin: str | None = None,
    destination: str | None = None,
    between: Between | None = None,
    dwell: DwellOption = None,
    turn_round: Seconds = 0.0,
    siding: str | Sequence[str] = (),
    arrive_by: bool = False,
    tolerance: Seconds = 0.0,
    unit: str | None = None,
    encoding: str | None = None,
    **keywords: Unpack[LineKeywords],
) -> Scenario:
    """Import one line on one day, as `railax import gtfs` does.

    What it understood and left out is logged to "railax.import", at the level INFO.

    Args:
        feed: A zip or a folder.
        route: A route's `route_id` or its name, or a list of routes that share the line. With
            none, it takes every rail route on the stretch from `origin` to `destination`.
        date: The service day, as a date or as "2026-03-02".
        stock: A file with one `[stock.NAME]` table, or a TTOBench or railtoolkit train. Or a
            mapping with the same keys. Or one of those for each route, by its id or its name, as in
            `{"R1": "fast.toml", None: "slow.toml"}`, where None stands for the other routes.
        supply: A file with a `[supply]` table, a `[tariff]` table or both, such as another
            scenario. Or a mapping with the same keys, or a `Scenario`.
        direction: The `direction_id` to import, or "both". It is needed if the route runs both
            ways and no stretch is given.
        origin: The name or the id of the station at which the stretch to plan starts.
        destination: The station at which the stretch ends. Each trip is cut to its part on the
            stretch, in that direction unless `direction` is "both".
        between: Keep the trains that start within these clock times or seconds, inclusive.
        dwell: Seconds at each stop that is published with none, before its published time. Or
            seconds by station, as in `{"Old Bridge": 45, None: 20}`, where None is any other.
        turn_round: The least seconds for a unit to reverse, or the published time if that is less.
        siding: The stations at which a unit waits clear of the line, between two of its trains.
        arrive_by: Let each train reach its destination before its published time.
        tolerance: Let each time move by this many seconds either way, but no trip grow longer.
        unit: Of `shape_dist_traveled`, such as "m" or "km", if it cannot be inferred.
        encoding: Such as "cp1250", for a file that is neither UTF-8 nor marked.
        **keywords: The track, the signals and the separation.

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
    if not routes and origin is None:
        raise ScenarioError(
            "give at least one route, or a stretch with --from and --to. `railax import gtfs FEED` "
            "lists the routes."
        )
    unit = importing.length_unit(unit)
    sources = LineSources.of(keywords, encoding, unit)
    fleet, dwells = Fleet.read(stock, encoding), Dwells.of(dwell)
    supply_tables = read_supply(supply, encoding)
    turn_rounds = TurnRounds.of(turn_round, siding)
    both_ways = isinstance(direction, str) and direction == importing.BOTH
    request = Request(
        routes=list(map(str, routes)),
        date=_parse_date(date),
        direction=None if direction is None or both_ways else _direction_id(direction),
        both_ways=both_ways,
        ends=() if origin is None else (str(origin), str(destination)),
        named=[*sources.signalling.tracks.stations, *dwells.by_station, *turn_rounds.sidings],
        between=importing.span(between),
        fleet=fleet,
        dwells=dwells,
        unit=unit,
        encoding=encoding,
        sources=sources,
    )
    read = functools.partial(read_timetable, request=request)
    return import_timetable(
        feed, read, fleet, dwells, tolerance, sources, supply_tables, arrive_by, turn_rounds
    )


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
    with errors_naming(path), open_feed(path, encoding) as files:
        return overview(files)


def _direction_id(direction: int | str) -> int:
    """Check a `direction` that is a whole number, or the text of one, and return the number."""
    if not isinstance(direction, str):
        return arguments.whole("direction", direction, 0)
    try:
        return _direction_id(int(direction))
    except ValueError:
        raise ScenarioError(
            f"the direction must be 0, 1 or both, not {quoted(direction)}."
        ) from None


def _parse_date(date: datetime.date | str) -> datetime.date:
    """Return the `date` option as a date. Text may be YYYY-MM-DD or YYYYMMDD."""
    text = date.isoformat()[:10] if isinstance(date, datetime.date) else str(date)
    for form in "%Y-%m-%d", "%Y%m%d":
        with contextlib.suppress(ValueError):
            day = datetime.datetime.strptime(text, form).date()
            if datetime.MINYEAR < day.year < datetime.MAXYEAR:
                return day
    raise ScenarioError(f"the date must be a day such as 2026-03-02, not {quoted(text)}.")
