"""Reading the timetable of one line on one day from a GTFS Schedule feed."""

import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from railax._errors import ScenarioError, warn
from railax._formats.gtfs import directions, selection
from railax._formats.gtfs.chainage import chainage
from railax._formats.gtfs.feed import open_feed
from railax._formats.gtfs.journeys import patterns
from railax._formats.gtfs.order import station_order
from railax._formats.gtfs.routes import FeedRoute, chosen_routes
from railax._formats.gtfs.service import read_service
from railax._formats.gtfs.shapes import read_shapes
from railax._formats.gtfs.stations import Stations
from railax._formats.gtfs.survey import Survey
from railax._formats.notes import note
from railax._formats.workings import Timetable, Working, check_size
from railax._railway.names import counted, listed, quoted

_ONE_LINE = "A scenario has one line: choose a stretch of it with --from and --to."
_ONE_WAY = "The stretch has more than one way: choose by --route, --direction or nearer ends."


class Request(NamedTuple):
    """The checked options of an import."""

    routes: Sequence[str]
    date: datetime.date
    direction: int | None
    both_ways: bool
    ends: Sequence[str]  # of the stretch, or none
    named: Sequence[str]  # the stations that other options name
    between: tuple[float, float] | None
    dwell: float | None
    unit: str | None
    encoding: str | None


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
        kinds = (
            quoted(route.title) + (f" ({route.kind})" if route.kind else "") for route in routes
        )
        note(f"The trips are those of {listed(kinds, 6)} on {request.date:%A} {request.date}.")

        stations = Stations(
            feed, {each.stops for each in service.journeys}, [*ends, *request.named]
        )
        every, against = directions.one_way(
            selection.moving(service.journeys, stations), service.unlabelled, stations
        )
        selection.note_left_out(service.other_way + against, "in the other direction")
        survey = Survey(stations.places, lambda: read_shapes(feed, {e.shape for e in every} - {""}))
        if ends:
            parts, unseen = selection.on_stretch(every, ends, stations, survey, both_ways)
        else:
            parts, unseen = (
                directions.both_ways(every, service.route, stations) if both_ways else every,
                [],
            )
        chosen = selection.within(parts, request.between)
        if not chosen:
            ran = any(each.day == 0 for each in service.journeys)
            raise ScenarioError("no trip is left to import." if ran else service.if_none)
        selection.check(chosen, every, stations)
        idle = {r.route_id for r in routes} - {service.route[each.trip] for each in chosen}
        if idle:
            advice = (
                " Its direction_id may count the other way."
                if request.direction is not None
                else ""
            )
            warn(f"no train was imported of the route {listed(map(quoted, sorted(idle)))}.{advice}")
        selection.warn_of_neighbours(chosen, parts, unseen)

        calls = patterns(chosen, stations.of)
        survey.distrust_strays(calls)
        check_size(len(chosen), len({station for each in calls for station in each.stations}))
        order = station_order(calls, survey, _ONE_WAY if ends else _ONE_LINE)
        note(f"The line runs from {quoted(order[0])} to {quoted(order[-1])}.")
        positions = chainage(order, calls, survey, request.unit)
    joined = [quoted(station) for station in order if station in stations.joined]
    if joined:
        note(f"Stops with no common parent were taken as one station at {listed(joined)}.")
    repeats = sum(each.name != each.trip for each in chosen)
    if repeats:
        note(f"frequencies.txt gives {counted(repeats, 'train')}.")
    workings = [each.working(stations.of) for each in chosen]
    _tell_of_calls(workings, request.dwell)
    aliases = {name: stations.find(name) for name in request.named}
    return Timetable(_title(routes, order, request.date), positions, workings, aliases=aliases)


def _title(routes: Sequence[FeedRoute], order: list[str], date: datetime.date) -> str:
    titles = listed(dict.fromkeys(route.title for route in routes))
    name = f"{titles}: {order[0]} to {order[-1]}, {date}"
    return name.encode(errors="replace").decode()


def _tell_of_calls(workings: list[Working], dwell: float | None) -> None:
    """Tell the user of calls that have no exact time, and of stops that have no dwell."""
    calls = [call for working in workings for call in working.calls[1:-1]]
    free = sum(call.departure is None or not call.exact for call in calls)
    if free:
        note(f"The optimiser chooses {counted(free, 'time')} that the feed has roughly, or lacks.")
    stops = [call for call in calls if call.stops and call.departure is not None]
    bare = sum(call.arrival == call.departure for call in stops)
    if bare and dwell is None:
        message = f"{bare} of {counted(len(stops), 'stop')} on the way have no dwell"
        if bare > len(stops) / 2:
            warn(f"{message}, so the energy comes out too low. Give them one with --dwell.")
        else:
            note(f"{message}. --dwell gives them one.")
