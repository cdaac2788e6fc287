"""Finding the routes that use a stretch, among all the rail routes of a feed."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from railax._formats.gtfs.feed import Feed
from railax._formats.gtfs.routes import FeedRoute
from railax._formats.gtfs.selection import corridor
from railax._formats.gtfs.service import Service
from railax._formats.gtfs.stations import Stations
from railax._formats.gtfs.survey import Survey, read_shapes
from railax._formats.gtfs.trips import Journey


def service_on_stretch(
    feed: Feed, routes: Sequence[FeedRoute], service: Service, ends: Sequence[str], both_ways: bool
) -> Service:
    """Narrow the service of some routes to those that use the stretch between two stations.

    A route uses it if one of its trips has two calls along it, or passes one of its ends.
    """
    stations = Stations(feed, {each.stops for each in service.journeys}, ends)
    termini = {stations.find(end) for end in ends}
    calls = {each.stops: [stations.of[stop] for stop in each.stops] for each in service.journeys}
    kinds = {route.route_id: route.kind for route in routes}
    by_kind = defaultdict(list)
    for journey in service.journeys:
        if len(set(calls[journey.stops])) > 1:
            by_kind[kinds[service.route[journey.trip]]].append(journey)

    # A tramway or a metro may run beside a railway from one of its stations, and share no track.
    # So the stretch lies on the network of a kind that joins its ends, if there is one.
    networks = (
        _reachable(min(termini), (calls[each.stops] for each in own)) for own in by_kind.values()
    )
    served = set().union(*(network for network in networks if termini <= network))
    journeys: list[Journey] = [
        journey
        for own in by_kind.values()
        for journey in own
        if not served or len(served.intersection(calls[journey.stops])) > 1
    ]

    # A whole network's shapes take long to read, and only those along the stretch tell anything.
    shapes = {each.shape for each in journeys if termini.intersection(calls[each.stops])} - {""}
    survey = Survey(stations.places, lambda: read_shapes(feed, shapes))
    headings = (1, -1) if both_ways else (1,)
    stretch, _ = corridor(journeys, ends, stations, survey, headings)

    def uses_stretch(journey: Journey) -> bool:
        pattern = journey.pattern(stations.of)
        return any(
            any(stretch.parts(pattern.stations, heading))
            or stretch.runs_through_an_end(pattern.seen(heading))
            for heading in headings
        )

    alike = {(service.route[each.trip], each.stops): each for each in journeys}
    used = {route for (route, _), journey in alike.items() if uses_stretch(journey)}
    return service._replace(
        journeys=[each for each in service.journeys if service.route[each.trip] in used],
        route={trip: route for trip, route in service.route.items() if route in used},
        other_way=Counter({route: service.other_way[route] for route in used}),
    )


def _reachable(start: str, trips: Iterable[Sequence[str]]) -> set[str]:
    """Return the stations that some trips join to one station, in either direction."""
    neighbours = defaultdict(set)
    for first, *others in trips:
        neighbours[first].update(others)
        for station in others:
            neighbours[station].add(first)
    found, frontier = {start}, [start]
    while frontier:
        new = neighbours[frontier.pop()] - found
        found |= new
        frontier += new
    return found
