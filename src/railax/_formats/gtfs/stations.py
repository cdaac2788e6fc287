"""The stations of a feed: its stops in named groups, and their one order along the line."""

import graphlib
import itertools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from railax._errors import ScenarioError, note, warn
from railax._formats.earth import Place, cartesian
from railax._formats.gtfs import values
from railax._formats.gtfs.feed import Feed
from railax._formats.gtfs.survey import (
    MISPLACED,
    STRAIGHT,
    WINDING,
    Hop,
    Pattern,
    Survey,
    hops,
)
from railax._railway.names import SEVERAL, listed, quoted, unknown

# The metres within which two stops are one station.
_SAME_PLATFORMS = 100.0  # if they have the same name
_SAME_STATION = 500.0  # if they have the same name, and no trip runs from one to the other
_SAME_SPOT = 30.0  # if they have different names, and no trip calls at both
_PLATFORM = re.compile(
    r"[\s,:(-]+(?:(?:platform|plat|plt|pl|track|trk|gleis|gl|bahnsteig|bstg|voie|quai|binario|bin"
    r"|spoor|spor|spår|raide|v[ií]a|and[eé]n|plataforma|linha|per+on|tor|kolej|nástupiště)"
    r"\.?\s*#?(?:[0-9]+[a-z]?|\b[a-z])|(?:north|south|east|west|in|out)bound(?: platform)?|[nsew]b)"
    r"\)?$",
    re.IGNORECASE,
)

_SAME_LENGTH = 0.005  # share by which two trips' distances over one track may differ
_STRAIGHTEST_RATIO = (
    1.2  # the most that a trip's straightest leg may be, as a multiple of its straight line
)
_CLEAR_OFFSET = (
    0.1  # the offset from a hop, as a share of its length, within which a station is on it
)

_PossiblePasses = list[
    tuple[Hop, str]
]  # pairs of a hop and a station that it may pass without calling


class Stop(NamedTuple):
    """A stop, with the id and the name of its parent station if it has one, or else its own."""

    station: str
    name: str
    place: Place | None
    fault: str | None


def read_stops(feed: Feed, wanted: Collection[str]) -> dict[str, Stop]:
    """Read some stops, by id.

    A stop with a parent station takes the parent's name, and the parent's coordinates too if it has
    none of its own.
    """
    stops = _read_stop_rows(feed, wanted)
    parents = _read_stop_rows(
        feed, {stop.station for key, stop in stops.items() if stop.station != key}
    )

    def with_parent(stop: Stop, parent: Stop) -> Stop:
        place = parent.place if stop.place is None else stop.place
        return Stop(stop.station, parent.name, place, stop.fault or parent.fault)

    return {key: with_parent(stop, parents.get(stop.station, stop)) for key, stop in stops.items()}


def _read_stop_rows(feed: Feed, wanted: Collection[str]) -> dict[str, Stop]:
    """Read some rows of stops.txt, without looking up their parents. A bad row gets a `fault`."""
    stops: dict[str, Stop] = {}
    optional = ("parent_station", "stop_name", "stop_lat", "stop_lon")
    rows = feed.rows("stops.txt", ["stop_id"], optional, keep=wanted)
    for key, parent, name, *degrees in rows if wanted else ():
        place, fault = values.coordinates(*degrees), None
        try:
            feed.check_width()
            feed.check_text(key + name)
            earlier = stops.get(key)
            if earlier and (earlier.station, earlier.name) != (parent or key, name or key):
                raise feed.fault(f"the stop {quoted(key)} is listed twice.")
        except ScenarioError as error:
            place, parent, fault = None, "", str(error)
        point = None if place is None else cartesian(np.array(place))
        stops[key] = Stop(parent or key, name or key, point, fault)
    return stops


class Stations:
    """The stations at which some trips call.

    Attributes:
        of: The name of each stop's station, by the stop's id. No two stations share a name.
        places: The mean place of each station's stops, for the stations that have coordinates.
        faults: What is wrong with each faulty stop, by its id.
        joined: The stations that were made of stops with no common parent.
    """

    def __init__(self, feed: Feed, trips: Collection[tuple[str, ...]], more: Iterable[str]) -> None:
        """Read the stops of some `trips`, and group them into stations.

        Each trip is given as its stops' ids, in order. `more` are further ids that `find` may be
        asked for.
        """
        used = sorted({stop for stops in trips for stop in stops})
        self._stops = stops = read_stops(feed, {*used, *more})
        for key in set(used) - stops.keys():
            stops[key] = Stop(key, key, None, f"stops.txt has no stop {quoted(key)}.")
        self.faults = {key: stops[key].fault for key in used if stops[key].fault}

        parents = {stops[key].station: stops[key] for key in used}
        groups = _group_stops(parents, [[stops[key].station for key in each] for each in trips])
        labels = {
            first: _station_name([parents[key].name for key in ids])
            for first, ids in groups.items()
        }
        uses = Counter(labels.values())
        self._named = {
            key: label if uses[label] == 1 else f"{label} ({first})"
            for first, label in labels.items()
            for key in groups[first]
        }
        self.of = {key: self._named[stops[key].station] for key in used}
        self.joined = {self._named[first] for first, ids in groups.items() if len(ids) > 1}
        places = defaultdict(list)
        for key in used:
            place = stops[key].place
            if place is not None:
                places[self.of[key]].append(place)
        self.places: dict[str, Place] = {s: np.mean(each, axis=0) for s, each in places.items()}

    def find(self, wanted: str) -> str:
        """Return the name of the station that a user means, and refuse an unclear or unknown one.

        `wanted` may be that name, the id of the station or of one of its stops, or a name in the
        feed.
        """
        names = dict.fromkeys(self.of.values())
        station = self._stops[wanted].station if wanted in self._stops else wanted
        if wanted in names or station in self._named:
            return wanted if wanted in names else self._named[station]
        found = dict.fromkeys(
            name
            for key, name in self.of.items()
            if wanted.strip().casefold() in (name.casefold(), self._stops[key].name.casefold())
        )
        if len(found) > 1:
            raise ScenarioError(f"{quoted(wanted)} may be any of {listed(map(quoted, found))}.")
        if not found:
            raise ScenarioError(f"on these trips, {unknown('station', wanted, names)}")
        return next(iter(found))


def _without_platform(name: str) -> str:
    """Strip a platform or a direction from the end of a stop's name."""
    return _PLATFORM.sub("", name[:200]) + name[200:] or name


def _station_name(names: list[str]) -> str:
    """Choose one name for a station whose stops have these names."""
    return names[0] if len(set(names)) == 1 else _without_platform(names[0])


def _group_stops(stops: Mapping[str, Stop], trips: list[list[str]]) -> dict[str, list[str]]:
    """Group the ids that are one station, by name and distance, under the first id of each."""
    successive = {pair for ids in trips for pair in itertools.pairwise(ids)}
    callers = defaultdict(set)
    for k, ids in enumerate(trips):
        for key in ids:
            callers[key].add(k)
    keys = list(stops)
    plain = np.array([_without_platform(stop.name).casefold() for stop in stops.values()])
    places = np.array([[math.nan] * 3 if s.place is None else s.place for s in stops.values()])

    def same(j: int, k: int, apart: float) -> bool:
        a, b = keys[j], keys[k]
        if plain[j] != plain[k] or math.isnan(apart):
            return callers[a].isdisjoint(callers[b])
        return apart <= (_SAME_PLATFORMS if {(a, b), (b, a)} & successive else _SAME_STATION)

    groups: dict[str, list[str]] = {}
    for k, key in enumerate(keys):
        apart = np.linalg.norm(places[:k] - places[k], axis=1)
        near = np.flatnonzero((plain[:k] == plain[k]) | (apart <= _SAME_SPOT)).tolist()
        first = next((keys[j] for j in near if keys[j] in groups and same(j, k, apart[j])), key)
        groups.setdefault(first, []).append(key)
    return groups


class _Precedence:
    """A partial order of the stations along the line, closed under transitivity.

    Each station has one bit, and a mask of the bits of all the stations that lie beyond it.
    """

    def __init__(self, runs: list[Hop], advice: str) -> None:
        """Order the stations by these hops. A cycle is refused, with `advice` in the message."""
        following = defaultdict(list)
        for hop in runs:
            following[hop.start].append(hop.end)
        try:
            backwards = list(graphlib.TopologicalSorter(following).static_order())
        except graphlib.CycleError as error:
            ring = set(itertools.pairwise(reversed(error.args[1])))
            names = dict.fromkeys(hop.trip for hop in runs if hop.ends in ring)
            trips = listed(map(quoted, names), SEVERAL)
            raise ScenarioError(
                f"the trips {trips} call at the same stations in different orders, as trips do "
                f"that run both ways, which --direction both takes. {advice}"
            ) from None
        self._bit = {station: 1 << k for k, station in enumerate(backwards)}
        self._beyond = dict.fromkeys(backwards, 0)
        for station in backwards:
            for other in following[station]:
                self._beyond[station] |= self._bit[other] | self._beyond[other]

    def before(self, a: str, b: str) -> bool:
        """Return whether station `a` is known to come before station `b`."""
        return bool(self._beyond[a] & self._bit[b])

    def is_open(self, a: str, b: str) -> bool:
        """Return whether it is not yet known which of two stations comes first."""
        return a != b and not self.before(a, b) and not self.before(b, a)

    def add(self, a: str, b: str) -> None:
        """Record that station `a` comes before station `b`, with all that follows from that."""
        more = self._bit[b] | self._beyond[b]
        for station in self._beyond:
            if station == a or self.before(station, a):
                self._beyond[station] |= more

    def stations(self) -> list[str]:
        """List the stations in an order that agrees with all that is known."""
        return sorted(self._beyond, key=lambda station: -self._beyond[station].bit_count())

    def undecided(self) -> tuple[str, str] | None:
        """Return two stations whose order is not known, or None if the order is complete."""
        return next((p for p in itertools.pairwise(self.stations()) if not self.before(*p)), None)

    def may_pass(self, hop: Hop, station: str) -> bool:
        """Return whether a station may lie between a hop's two ends, and is not yet known to."""
        outside = self.before(station, hop.start) or self.before(hop.end, station)
        return not outside and any(self.is_open(end, station) for end in hop.ends)


def station_order(patterns: Sequence[Pattern], survey: Survey, advice: str) -> list[str]:
    """Put the stations in their order along the line, or refuse a route that branches.

    The trips' calls settle most of it. Where trips skip each other's stations, their distances and
    coordinates settle the rest. `advice` ends any refusal.
    """
    for pattern in patterns:
        stations = pattern.stations
        if len(set(stations)) < len(stations):
            twice = next(station for station in stations if stations.count(station) > 1)
            raise ScenarioError(
                f"the trip {quoted(pattern.trip)} calls twice at {quoted(twice)}. {advice}"
            )
    runs = hops(patterns)
    order = _Precedence(runs, advice)
    if order.undecided() is None:
        return order.stations()
    every = order.stations()
    doubts = [(hop, station) for hop in runs for station in every if order.may_pass(hop, station)]
    _order_by_distances(order, patterns, survey)
    guessed = _order_by_coordinates(
        order, doubts, {h.start for h in runs} & {h.end for h in runs}, survey
    )
    fork = order.undecided() or _find_contradiction(order, doubts, survey)
    if fork:
        a, b = (
            f"the trip {quoted(next(p.trip for p in patterns if s in p.stations))} calls at "
            + quoted(s)
            for s in sorted(fork)
        )
        raise ScenarioError(f"the route branches: {a}, {b}, and they share no track. {advice}")
    note("Trips skip each other's stations, which were put in order by where they lie.")
    if guessed:
        warn(
            f"only their coordinates put {listed(map(quoted, guessed))} on the track of the trips "
            "that do not call there. If that is a branch, choose a stretch without it."
        )
    return order.stations()


def _find_contradiction(
    order: _Precedence, doubts: _PossiblePasses, survey: Survey
) -> tuple[str, str] | None:
    """Find a station that the order puts on a hop whose shape goes another way.

    Return it with one end of that hop, or None if there is none.
    """
    for hop, station in doubts:
        inside = order.before(hop.start, station) and order.before(station, hop.end)
        if inside and survey.drawn_past(hop, station) is False:
            return station, hop.end
    return None


def _order_by_coordinates(
    order: _Precedence, doubts: _PossiblePasses, through: set[str], survey: Survey
) -> list[str]:
    """Order stations by their coordinates, putting each between the ends of a hop that passes it.

    The stations that lie nearest to their hops are placed first. `through` holds the stations at
    which trips both arrive and leave. Return the stations for which the evidence is weak.
    """
    weak = []
    for offset, hop, station in sorted((survey.aside(*pair), *pair) for pair in doubts):
        # Where trips only start or end, a station may well be on a branch.
        if offset <= (WINDING if station in through else STRAIGHT) and order.may_pass(hop, station):
            order.add(hop.start, station)
            order.add(station, hop.end)
            is_clear = station in through and offset <= _CLEAR_OFFSET
            if not is_clear and survey.drawn_past(hop, station) is None:
                weak.append(station)
    return list(dict.fromkeys(weak))


def _order_by_distances(order: _Precedence, patterns: Sequence[Pattern], survey: Survey) -> None:
    """Order the stations of each two trips by shape_dist_traveled, where the two agree."""
    measured = {(p.stations, p.shape): p for p in patterns if None not in p.travelled}
    for first, second in itertools.combinations(measured.values(), 2):
        steps = list(_interleave(first, second))
        # The trips may take two different tracks of the same length. Their merged stations would
        # then seem nearer to each other than their coordinates allow.
        legs = zip(first.hops(), itertools.pairwise(first.travelled), strict=True)
        units = (
            survey.direct(*hop.ends) / (b - a)
            for hop, (a, b) in legs
            if a is not None and b and b > a
        )
        metres_per_unit = max(units, default=math.nan)
        if not any(
            survey.direct(a, b) > _STRAIGHTEST_RATIO * metres_per_unit * x + MISPLACED
            for a, b, x in steps
        ):
            for a, b, _ in steps:
                if order.is_open(a, b):
                    order.add(a, b)


def _interleave(first: Pattern, second: Pattern) -> Iterator[tuple[str, str, float]]:
    """Merge two trips' stations by distance, and yield each pair of neighbours and their gap.

    Nothing is yielded unless the two trips' distances agree at the stations that they share.
    """
    one, other = (
        {station: x or 0.0 for station, x in zip(p.stations, p.travelled, strict=True)}
        for p in (first, second)
    )
    common = [station for station in one if station in other]
    if not common:
        return
    start, end = one[common[0]], one[common[-1]]
    offset, error = start - other[common[0]], _SAME_LENGTH * (end - start)
    if all(abs(one[station] - other[station] - offset) <= error for station in common):
        same_shape = first.shape == second.shape != ""
        along = {station: x + offset for station, x in other.items()} | one
        shared = [station for station, x in along.items() if same_shape or start <= x <= end]
        for a, b in itertools.pairwise(sorted(shared, key=along.__getitem__)):
            if along[b] > along[a]:
                yield a, b, along[b] - along[a]
