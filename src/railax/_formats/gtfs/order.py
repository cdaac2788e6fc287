"""The one order in which some trips' stations lie along the line."""

import graphlib
import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence

from railax._errors import ScenarioError, warn
from railax._formats.gtfs.survey import STRAIGHT, WINDING, Hop, Pattern, Survey, hops
from railax._formats.importing import note
from railax._railway.names import listed, quoted

_ADVICE = "A scenario has one line: choose a stretch of it with --from and --to."
_SAME_LENGTH = 0.005  # share by which two trips' distances over one track may differ


class _Precedence:
    """A partial order. Each station has a bit, and a mask of those that lie beyond it."""

    def __init__(self, runs: list[Hop]) -> None:
        following = defaultdict(list)
        for hop in runs:
            following[hop.start].append(hop.end)
        try:
            backwards = list(graphlib.TopologicalSorter(following).static_order())
        except graphlib.CycleError as error:
            ring = set(itertools.pairwise(reversed(error.args[1])))
            trips = listed(dict.fromkeys(quoted(hop.trip) for hop in runs if hop[:2] in ring), 6)
            raise ScenarioError(
                f"the trips {trips} call at the same stations in different orders, as trips do "
                f"that run both ways. {_ADVICE}"
            ) from None
        self._bit = {station: 1 << k for k, station in enumerate(backwards)}
        self._beyond = dict.fromkeys(backwards, 0)
        for station in backwards:
            for other in following[station]:
                self._beyond[station] |= self._bit[other] | self._beyond[other]

    def before(self, a: str, b: str) -> bool:
        return bool(self._beyond[a] & self._bit[b])

    def is_open(self, a: str, b: str) -> bool:
        return a != b and not self.before(a, b) and not self.before(b, a)

    def add(self, a: str, b: str) -> None:
        more = self._bit[b] | self._beyond[b]
        for station in self._beyond:
            if station == a or self.before(station, a):
                self._beyond[station] |= more

    def stations(self) -> list[str]:
        return sorted(self._beyond, key=lambda station: -self._beyond[station].bit_count())

    def undecided(self) -> tuple[str, str] | None:
        return next((p for p in itertools.pairwise(self.stations()) if not self.before(*p)), None)


def station_order(patterns: Sequence[Pattern], survey: Survey) -> list[str]:
    """By the trips' calls. Where each skips stations of another, by their distances and places."""
    for pattern in patterns:
        if len(set(stations := pattern.stations)) < len(stations):
            twice = next(station for station in stations if stations.count(station) > 1)
            raise ScenarioError(
                f"the trip {quoted(pattern.trip)} calls twice at {quoted(twice)}. {_ADVICE}"
            )
    order = _Precedence(runs := hops(patterns))
    if order.undecided() is None:
        return order.stations()
    _add_distances(order, patterns)
    _add_places(order, runs, survey)
    if fork := order.undecided():
        a, b = (
            f"the trip {quoted(next(p.trip for p in patterns if s in p.stations))} calls at "
            + quoted(s)
            for s in sorted(fork)
        )
        raise ScenarioError(f"the route branches: {a}, {b}, and none calls at both. {_ADVICE}")
    note("Trips skip each other's stations, which were put in order by where they lie.")
    return order.stations()


def _add_places(order: _Precedence, runs: list[Hop], survey: Survey) -> None:
    """A station that a hop passes lies between its ends. The nearest passes count first."""
    through = {hop.start for hop in runs} & {hop.end for hop in runs}

    def may_pass(hop: Hop, station: str) -> bool:
        outside = order.before(station, hop.start) or order.before(hop.end, station)
        return not outside and (
            order.is_open(hop.start, station) or order.is_open(station, hop.end)
        )

    stations = order.stations()
    pairs = [(hop, station) for hop in runs for station in stations if may_pass(hop, station)]
    for aside, hop, station in sorted((survey.aside(*pair), *pair) for pair in pairs):
        # Where trips only start or end, a station may well be on a branch.
        if aside <= (WINDING if station in through else STRAIGHT) and may_pass(hop, station):
            order.add(hop.start, station)
            order.add(station, hop.end)
            if station not in through and survey.drawn_past(hop, station) is None:
                through.add(station)
                warn(
                    f"{quoted(station)} was taken to be on the line between {quoted(hop.start)} "
                    f"and {quoted(hop.end)}, by its coordinates alone. If it is on a branch, "
                    "choose a stretch without it, by --from and --to."
                )


def _add_distances(order: _Precedence, patterns: Sequence[Pattern]) -> None:
    measured = {(p.stations, p.shape): p for p in patterns if None not in p.travelled}
    for first, second in itertools.combinations(measured.values(), 2):
        for a, b in _interleaved(first, second):
            if order.is_open(a, b):
                order.add(a, b)


def _interleaved(first: Pattern, second: Pattern) -> Iterator[tuple[str, str]]:
    """Successive stations of two trips, where their distances show that they share a track."""
    one, other = (
        {station: x or 0.0 for station, x in zip(p.stations, p.travelled, strict=True)}
        for p in (first, second)
    )
    if not (common := [station for station in one if station in other]):
        return
    start, end = one[common[0]], one[common[-1]]
    offset, error = start - other[common[0]], _SAME_LENGTH * (end - start)
    if all(abs(one[station] - other[station] - offset) <= error for station in common):
        same_shape = first.shape == second.shape != ""
        along = {station: x + offset for station, x in other.items()} | one
        shared = [station for station, x in along.items() if same_shape or start <= x <= end]
        for a, b in itertools.pairwise(sorted(shared, key=along.__getitem__)):
            if along[b] > along[a]:
                yield a, b
