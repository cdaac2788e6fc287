"""The routes of a feed: their kinds, finding them by name, and an overview of them all."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from railax._errors import ScenarioError
from railax._formats.gtfs import values
from railax._formats.gtfs.feed import Feed
from railax._formats.gtfs.stations import read_stops
from railax._railway.names import listed, quoted

_LISTED = 40  # routes that a message lists in full

# By `route_type`, and then by the hundreds of its extended values.
_KINDS = {0: "tram", 1: "metro", 2: "rail", 3: "bus", 4: "ferry", 5: "cable tram"}
_KINDS |= {6: "aerial lift", 7: "funicular", 11: "trolleybus", 12: "monorail"}
_EXTENDED = {1: "rail", 2: "coach", 3: "rail", 4: "metro", 5: "metro", 6: "metro", 7: "bus"}
_EXTENDED |= {8: "trolleybus", 9: "tram", 10: "ferry", 12: "ferry", 13: "aerial lift"}
_EXTENDED |= {14: "funicular"}
# A route that states no kind is given the benefit of the doubt.
ON_RAILS = "rail", "metro", "tram", "monorail", "cable tram", "funicular", ""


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
        """The route's quoted title, with its kind in brackets, for a message."""
        return quoted(self.title) + (f" ({self.kind})" if self.kind else "")


def read_routes(feed: Feed) -> list[FeedRoute]:
    """Read routes.txt. Of two rows with one id, the later counts."""
    optional = "route_short_name", "route_long_name", "route_type"
    rows = feed.rows("routes.txt", ["route_id"], optional)
    routes = {key: FeedRoute(key, short, long, kind_of(kind)) for key, short, long, kind in rows}
    return list(routes.values())


def kind_of(text: str) -> str:
    """Return a `route_type` in words, or an empty string if it is no whole number."""
    code = values.whole(text)
    return "" if code is None else _KINDS.get(code) or _EXTENDED.get(code // 100, "other")


def chosen_routes(feed: Feed, wanted: Sequence[str]) -> list[FeedRoute]:
    """Return the routes that the user named by id or by name, or else all that run on rails."""
    routes = read_routes(feed)
    if wanted:
        return list(dict.fromkeys(find_route(routes, name, "--route") for name in wanted))
    on_rails = [route for route in routes if route.kind in ON_RAILS]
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
