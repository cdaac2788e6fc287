"""A feed's routes: those that were asked for, or a list of them all."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from railax._errors import ScenarioError
from railax._formats.gtfs import values
from railax._formats.gtfs.feed import Feed
from railax._formats.gtfs.stations import read_stops
from railax._railway.names import listed, quoted

# By `route_type`, and then by the hundreds of its extended values.
_KINDS = {0: "tram", 1: "metro", 2: "rail", 3: "bus", 4: "ferry", 5: "cable tram"}
_KINDS |= {6: "aerial lift", 7: "funicular", 11: "trolleybus", 12: "monorail"}
_EXTENDED = {1: "rail", 2: "coach", 3: "rail", 4: "metro", 5: "metro", 6: "metro", 7: "bus"}
_EXTENDED |= {8: "trolleybus", 9: "tram", 10: "ferry", 12: "ferry", 13: "aerial lift"}
_EXTENDED |= {14: "funicular"}
_LISTED = 40


class FeedRoute(NamedTuple):
    route_id: str
    short_name: str
    long_name: str
    kind: str

    @property
    def title(self) -> str:
        return self.long_name or self.short_name or self.route_id


def read_routes(feed: Feed) -> list[FeedRoute]:
    optional = "route_short_name", "route_long_name", "route_type"
    rows = feed.rows("routes.txt", ["route_id"], optional)
    return list(
        {key: FeedRoute(key, short, long, _kind(kind)) for key, short, long, kind in rows}.values()
    )


def _kind(text: str) -> str:
    code = values.whole(text)
    return "" if code is None else _KINDS.get(code) or _EXTENDED.get(code // 100, "other")


def chosen_routes(feed: Feed, wanted: Sequence[str]) -> list[FeedRoute]:
    routes = read_routes(feed)
    return list(dict.fromkeys(_route(routes, name) for name in wanted))


def _route(routes: list[FeedRoute], wanted: str) -> FeedRoute:
    """Find a route by its id, or else by a name that no other route has."""
    matches = ([route for route in routes if route[k] == wanted] for k in range(3))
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
            f"{len(found)} routes have the name {quoted(wanted)}. Give --route with the id of each "
            f"that you want: {known}."
        )
    raise ScenarioError(
        f"there is no route with the id {quoted(wanted)}. Known: {known or 'none'}."
    )


def overview(feed: Feed) -> list[dict[str, Any]]:
    """Describe each route, with the ends that most of its trips in direction 0 have."""
    routes, ends = read_routes(feed), _ends(feed)
    stops = read_stops(feed, {stop for pair in ends.values() for stop in pair})
    runs: dict[str, Counter[tuple[bool, str, str]]] = defaultdict(Counter)
    for trip, route, direction in feed.rows("trips.txt", ["trip_id", "route_id"], ["direction_id"]):
        first, last = (stops[s].name if s in stops else s for s in ends.get(trip, ("", "")))
        runs[route][not first or values.whole(direction) == 1, first, last] += 1

    def row(route: FeedRoute) -> dict[str, Any]:
        counts = runs[route.route_id]
        _, first, last = min(counts, key=lambda run: (run[0], -counts[run]), default=(0, "", ""))
        return route._asdict() | {"origin": first, "destination": last, "trips": counts.total()}

    return list(map(row, routes))


def _ends(feed: Feed) -> dict[str, tuple[str, str]]:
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
