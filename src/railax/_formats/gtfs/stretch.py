"""The stretch of line between two stations, and the part of each trip that runs on it."""

import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from railax._errors import ScenarioError
from railax._formats.gtfs.survey import STRAIGHT, WINDING, Hop, Pattern, Survey, hops
from railax._railway.names import quoted

_DETOUR = 2.0  # a way that is this many times as long as another is not the same track


class Corridor:
    """The stations between two ends, ranked along a *spine*: one chain of hops from end to end."""

    def __init__(
        self,
        ends: Sequence[str],
        sound: Sequence[Pattern],
        patterns: Sequence[Pattern],
        survey: Survey,
    ) -> None:
        """Lay it out from all the `patterns`, of which those with no fault are `sound`."""
        origin, destination = ends
        if origin == destination:
            raise ScenarioError(f"--from and --to are both {quoted(origin)}.")
        self._survey, self._ends = survey, (origin, destination)
        self._spine = _spine(origin, destination, sound, patterns, survey)
        # Each station's place along the spine, counted in its hops.
        self._rank = {hop.start: float(k) for k, hop in enumerate(self._spine)}
        self._rank[destination] = float(len(self._spine))
        for pattern in patterns:
            self._add_skipped(pattern)
        for station in dict.fromkeys(s for p in patterns for s in p.stations):
            self._add_beside(station)
        for pattern in patterns:
            self._add_skipped(pattern)

    def parts(self, stations: Sequence[str], heading: int = 1) -> Iterator[slice]:
        """Yield each run of two or more calls along the stretch, or back if `heading` is -1."""
        rank = [heading * self._rank.get(station, math.nan) for station in stations]
        first = 0
        for k in range(1, len(rank) + 1):
            if k == len(rank) or not rank[k] >= rank[k - 1]:
                if rank[k - 1] > rank[first]:
                    yield slice(first, k)
                first = k

    def branches(self, pattern: Pattern) -> Iterator[str]:
        """Yield the stations off the stretch by which a trip joins it or leaves it midway."""
        stations = pattern.stations
        for part in self.parts(stations):
            for end, k in (part.start, part.start - 1), (part.stop - 1, part.stop):
                if (
                    0 <= k < len(stations)
                    and stations[end] not in self._ends
                    and stations[k] not in self._rank
                ):
                    yield stations[k]

    def runs_through_an_end(self, pattern: Pattern) -> bool:
        """Return whether a trip passes an end of the stretch, this way, without calling there."""
        (origin, destination), rank, direct = self._ends, self._rank, self._survey.direct

        def runs_through(hop: Hop) -> bool:
            missed = [
                end for end, call in zip(self._ends, hop.ends, strict=True) if call not in rank
            ]
            if not missed or any(end in hop.ends for end in missed):
                return False
            forwards = len(missed) < 2 or direct(hop.start, origin) < direct(hop.start, destination)
            return forwards and all(self._survey.aside(hop, end) <= WINDING for end in missed)

        return any(map(runs_through, pattern.hops()))

    def _add_skipped(self, pattern: Pattern) -> None:
        """Rank the stations that the spine skips and a trip serves, if it takes that track."""
        stations, rank = pattern.stations, self._rank
        known = [k for k, station in enumerate(stations) if station in rank]
        for j, k in itertools.pairwise(known):
            low, high = rank[stations[j]], rank[stations[k]]
            if k == j + 1 or low >= high:
                continue
            inner, beside = stations[j + 1 : k], self._spine[int(low) : math.ceil(high)]
            if not self._is_along(stations[j : k + 1], beside):
                continue
            places = [self._nearest(station) for station in inner]
            if not (np.diff([low, *places, high]) > 0).all():
                places = np.linspace(low, high, k - j + 1)[1:-1].tolist()
            rank.update(zip(inner, places, strict=True))

    def _is_along(self, way: Sequence[str], beside: list[Hop]) -> bool:
        """Return whether a way through some stations follows the same track as these hops."""
        survey, inner = self._survey, way[1:-1]
        verdicts = [{survey.drawn_past(hop, station) for hop in beside} for station in inner]
        if {False} in verdicts or all(True in each for each in verdicts):
            return {False} not in verdicts
        length = survey.direct(*way)
        if math.isnan(length):
            return True
        # One hop says little of where its track winds, but several do.
        near = len(beside) == 1 or any(survey.aside(h, s) <= WINDING for h in beside for s in inner)
        return near and not length > _DETOUR * sum(survey.direct(*hop.ends) for hop in beside)

    def _add_beside(self, station: str) -> None:
        """Rank a station that the spine passes, though trips only start or end there."""
        if station not in self._rank and any(
            self._survey.aside(hop, station) <= STRAIGHT for hop in self._spine
        ):
            self._rank[station] = self._nearest(station)

    def _nearest(self, station: str) -> float:
        """Return a station's rank on the hop of the spine from which it is the least detour."""
        direct = self._survey.direct
        detours = [direct(a, station, b) - direct(a, b) for a, b, *_ in self._spine]
        k = int(np.argmin(np.nan_to_num(detours, nan=np.inf)))
        start, end, *_ = self._spine[k]
        return k + direct(start, station) / (direct(start, station, end) or math.nan)


def _spine(
    origin: str,
    destination: str,
    sound: Sequence[Pattern],
    every: Sequence[Pattern],
    survey: Survey,
) -> list[Hop]:
    """Choose the shortest way from end to end, or that of a trip which makes more calls on it."""
    shortest = _shortest_way(origin, destination, every, survey)
    ways = [*(way for p in sound for way in _through(origin, destination, p)), shortest]
    sizes = np.array(
        [np.sum([(survey.direct(*h.ends), h.seconds) for h in w], axis=0) for w in ways]
    )
    # On a winding line a stopping train seems to go much further, but is not as much slower.
    direct = list(itertools.compress(ways, ~(sizes > _DETOUR * sizes[-1]).all(axis=1)))
    calls = {hop.start for hop in shortest[1:]}
    if calls:
        direct = [way for way in direct if not calls.isdisjoint(hop.start for hop in way)]
    return max(direct, key=len)


def _through(origin: str, destination: str, pattern: Pattern) -> Iterator[list[Hop]]:
    """Yield each chain of one trip's hops that runs from the origin to the destination."""
    way: list[Hop] = []
    for hop in pattern.hops():
        way = [hop] if hop.start == origin else [*way, hop] if way else []
        if way and hop.end == destination:
            if len({each.start for each in way}) == len(way):
                yield way
            way = []


def _shortest_way(
    origin: str, destination: str, patterns: Sequence[Pattern], survey: Survey
) -> list[Hop]:
    """Find the shortest way by the hops of any trips, with Dijkstra's algorithm."""
    leaving = defaultdict(list)
    for hop in hops(patterns):
        leaving[hop.start].append(hop)
    queue: list[tuple[float, list[Hop], str]] = [(0.0, [], origin)]
    while queue:
        length, way, station = heapq.heappop(queue)
        if station == destination:
            return way
        for hop in leaving.pop(station, ()):
            step = np.nan_to_num(survey.direct(*hop.ends), nan=1.0)
            heapq.heappush(queue, (length + step, [*way, hop], hop.end))
    raise ScenarioError(f"none of these trips runs from {quoted(origin)} to {quoted(destination)}.")
