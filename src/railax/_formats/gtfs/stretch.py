"""The stations from one to another, and each trip's part among them."""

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


class Stretch:
    """It is laid along a *spine*: the way from end to end that has the most calls."""

    def __init__(
        self,
        ends: Sequence[str],
        sound: Sequence[Pattern],
        patterns: Sequence[Pattern],
        survey: Survey,
    ) -> None:
        """`sound` are those of the patterns whose trips have no fault."""
        origin, destination = ends
        if origin == destination:
            raise ScenarioError(f"--from and --to are both {quoted(origin)}.")
        self._survey, self._ends = survey, (origin, destination)
        self._spine = _through(origin, destination, sound, survey) or _chained(
            origin, destination, patterns, survey
        )
        # Each station's place along the spine, counted in its hops.
        self._rank = {hop.start: float(k) for k, hop in enumerate(self._spine)}
        self._rank[destination] = float(len(self._spine))
        for pattern in patterns:
            self._add_skipped(pattern)
        for station in dict.fromkeys(s for p in patterns for s in p.stations):
            self._add_beside(station)
        for pattern in patterns:
            self._add_skipped(pattern)

    def parts(self, stations: Sequence[str]) -> Iterator[slice]:
        """Each run of two calls or more that goes along it."""
        rank = [self._rank.get(station, math.nan) for station in stations]
        first = 0
        for k in range(1, len(rank) + 1):
            if k == len(rank) or not rank[k] >= rank[k - 1]:
                if rank[k - 1] > rank[first]:
                    yield slice(first, k)
                first = k

    def runs_through_an_end(self, pattern: Pattern) -> bool:
        """Whether it runs onto the stretch or off it, this way, with no call at that end."""
        (origin, destination), rank = self._ends, self._rank

        def passes(hop: Hop, *ends: str) -> bool:
            return all(
                end not in hop[:2] and self._survey.aside(hop, end) <= WINDING for end in ends
            )

        def forwards(hop: Hop) -> bool:
            return self._survey.direct(hop.start, origin) < self._survey.direct(
                hop.start, destination
            )

        return any(
            passes(hop, origin)
            if hop.end in rank
            else passes(hop, destination)
            if hop.start in rank
            else passes(hop, origin, destination) and forwards(hop)
            for hop in pattern.hops()
            if hop.start not in rank or hop.end not in rank
        )

    def _add_skipped(self, pattern: Pattern) -> None:
        """The stations at which it calls between two on the stretch, unless it goes another way."""
        stations, rank, survey = pattern.stations, self._rank, self._survey
        known = [k for k, station in enumerate(stations) if station in rank]
        for j, k in itertools.pairwise(known):
            if k == j + 1 or (low := rank[stations[j]]) >= (high := rank[stations[k]]):
                continue
            inner, beside = stations[j + 1 : k], self._spine[int(low) : math.ceil(high)]
            length = sum(survey.direct(*hop[:2]) for hop in beside)
            verdicts = [[survey.drawn_past(hop, station) for hop in beside] for station in inner]
            if any(set(each) == {False} for each in verdicts) or (
                survey.direct(*stations[j : k + 1]) > _DETOUR * length
                and not all(map(any, verdicts))
            ):
                continue
            places = [self._nearest(station) for station in inner]
            if not (np.diff([low, *places, high]) > 0).all():
                places = np.linspace(low, high, k - j + 1)[1:-1].tolist()
            rank.update(zip(inner, places, strict=True))

    def _add_beside(self, station: str) -> None:
        """One that the spine passes, and at which other trips start or end."""
        if station not in self._rank and any(
            self._survey.aside(hop, station) <= STRAIGHT for hop in self._spine
        ):
            self._rank[station] = self._nearest(station)

    def _nearest(self, station: str) -> float:
        """Its rank, on the hop from which it is the least detour."""
        direct = self._survey.direct
        detours = [direct(a, station, b) - direct(a, b) for a, b, *_ in self._spine]
        start, end, *_ = self._spine[k := int(np.argmin(np.nan_to_num(detours, nan=np.inf)))]
        return k + direct(start, station) / (direct(start, station, end) or math.nan)


def _through(
    origin: str, destination: str, patterns: Sequence[Pattern], survey: Survey
) -> list[Hop]:
    """The hops of one trip that calls at both. On a ring, it goes the short way round."""
    ways = []
    for pattern in patterns:
        first, run = None, list(pattern.hops())
        for k, hop in enumerate(run):
            first = k if hop.start == origin else first
            if hop.end == destination and first is not None:
                ways.append(run[first : k + 1])
                first = None
    ways = [way for way in ways if len({hop.start for hop in way}) == len(way)]

    def extents(way: list[Hop]) -> tuple[float, float]:
        return sum(survey.direct(*hop[:2]) for hop in way), sum(hop.seconds for hop in way)

    # On a winding line a stopping train seems to go much further, but is not as much slower.
    sizes = np.array([extents(way) for way in ways]).reshape(-1, 2)
    roundabout = (sizes > _DETOUR * np.fmin.reduce(sizes, initial=np.inf)).all(axis=1)
    return max(itertools.compress(ways, ~roundabout), key=len, default=[])


def _chained(
    origin: str, destination: str, patterns: Sequence[Pattern], survey: Survey
) -> list[Hop]:
    """The shortest way by hops of several trips (Dijkstra)."""
    leaving = defaultdict(list)
    for hop in hops(patterns):
        leaving[hop.start].append(hop)
    queue: list[tuple[float, list[Hop], str]] = [(0.0, [], origin)]
    while queue:
        length, way, station = heapq.heappop(queue)
        if station == destination:
            return way
        for hop in leaving.pop(station, ()):
            step = np.nan_to_num(survey.direct(*hop[:2]), nan=1.0)
            heapq.heappush(queue, (length + step, [*way, hop], hop.end))
    raise ScenarioError(f"none of these trips runs from {quoted(origin)} to {quoted(destination)}.")
