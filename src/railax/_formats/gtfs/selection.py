"""Choosing the journeys to import, and the part of each that runs between two stations.

The user is told of whatever is left out.

The *stretch* is the part of the line between the stations that --from and --to name. A *hop* is a
trip's run from one call to its next.
"""

import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from railax._errors import ScenarioError, note, warn
from railax._formats.gtfs.stations import Stations
from railax._formats.gtfs.survey import STRAIGHT, WINDING, Hop, Pattern, Survey, hops
from railax._formats.gtfs.trips import Journey, fault_in, patterns
from railax._formats.workings import starts_within, trains_starting_between
from railax._railway.names import counted, listed, quoted

_DETOUR = 2.0  # a way that is this many times as long as another is not the same track


class Corridor:
    """The stations of a stretch, ranked along its *spine*: one chain of hops from end to end."""

    def __init__(
        self,
        ends: Sequence[str],
        faultless: Sequence[Pattern],
        patterns: Sequence[Pattern],
        survey: Survey,
    ) -> None:
        """Choose the spine between the two `ends`, and rank every station that lies along it.

        `patterns` are those of all the trips, and `faultless` are those of the trips with no fault.
        """
        origin, destination = ends
        if origin == destination:
            raise ScenarioError(f"--from and --to are both {quoted(origin)}.")
        self._survey, self._ends = survey, (origin, destination)
        self._spine = _spine(origin, destination, faultless, patterns, survey)
        # Each station's place along the spine, counted in its hops.
        self._rank = {hop.start: float(k) for k, hop in enumerate(self._spine)}
        self._rank[destination] = float(len(self._spine))
        for pattern in patterns:
            self._rank_skipped(pattern)
        for station in dict.fromkeys(s for p in patterns for s in p.stations):
            self._rank_if_passed(station)
        for pattern in patterns:
            self._rank_skipped(pattern)

    def parts(self, stations: Sequence[str], heading: int = 1) -> Iterator[slice]:
        """Yield a slice of a trip's `stations` for each unbroken run of calls along the stretch.

        A run has two calls or more. With a `heading` of -1, it goes from the stretch's end towards
        its start.
        """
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
        """Return whether a trip runs forwards through an end of the stretch with no call there."""
        origin, destination = self._ends
        rank, direct = self._rank, self._survey.direct

        def runs_through(hop: Hop) -> bool:
            """Return whether one hop runs forwards past each end that it would have to pass."""
            missed = [
                end for end, call in zip(self._ends, hop.ends, strict=True) if call not in rank
            ]
            if not missed or any(end in hop.ends for end in missed):
                return False
            forwards = len(missed) < 2 or direct(hop.start, origin) < direct(hop.start, destination)
            return forwards and all(self._survey.aside(hop, end) <= WINDING for end in missed)

        return any(map(runs_through, pattern.hops()))

    def _rank_skipped(self, pattern: Pattern) -> None:
        """Rank the stations that a trip serves and the spine skips, if both take the same track."""
        stations, rank = pattern.stations, self._rank
        known = [k for k, station in enumerate(stations) if station in rank]
        for j, k in itertools.pairwise(known):
            low, high = rank[stations[j]], rank[stations[k]]
            if k == j + 1 or low >= high:
                continue
            inner, beside = stations[j + 1 : k], self._spine[int(low) : math.ceil(high)]
            if not self._is_along(stations[j : k + 1], beside):
                continue
            places = [self._nearest_rank(station) for station in inner]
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
        # A single hop's track may wind far from its straight line, but several hops trace it well.
        near = len(beside) == 1 or any(survey.aside(h, s) <= WINDING for h in beside for s in inner)
        return near and not length > _DETOUR * sum(survey.direct(*hop.ends) for hop in beside)

    def _rank_if_passed(self, station: str) -> None:
        """Rank a station that has no rank yet, if a hop of the spine runs right past it.

        This places the stations at which trips only start or end.
        """
        if station not in self._rank and any(
            self._survey.aside(hop, station) <= STRAIGHT for hop in self._spine
        ):
            self._rank[station] = self._nearest_rank(station)

    def _nearest_rank(self, station: str) -> float:
        """Return a station's rank on the hop of the spine from which it is the least detour."""
        direct = self._survey.direct
        detours = [direct(hop.start, station, hop.end) - direct(*hop.ends) for hop in self._spine]
        k = int(np.argmin(np.nan_to_num(detours, nan=np.inf)))
        start, end = self._spine[k].ends
        return k + direct(start, station) / (direct(start, station, end) or math.nan)


def _spine(
    origin: str,
    destination: str,
    faultless: Sequence[Pattern],
    every: Sequence[Pattern],
    survey: Survey,
) -> list[Hop]:
    """Choose the chain of hops from the origin to the destination that defines the stretch.

    The candidates are the shortest way by the hops of `every` pattern, and the way of each
    `faultless` pattern that calls at both ends. The one with the most calls wins, unless it is a
    detour, or misses all of the shortest way's intermediate calls.
    """
    shortest = _shortest_way(origin, destination, every, survey)
    ways = [*(way for p in faultless for way in _end_to_end_ways(origin, destination, p)), shortest]
    sizes = np.array(
        [np.sum([(survey.direct(*h.ends), h.seconds) for h in w], axis=0) for w in ways]
    )
    # A detour must be both much longer and much slower. Length alone would mislead, since on a
    # winding line the straight lines between a stopping train's calls add up to far more.
    direct = list(itertools.compress(ways, ~(sizes > _DETOUR * sizes[-1]).all(axis=1)))
    calls = {hop.start for hop in shortest[1:]}
    if calls:
        direct = [way for way in direct if not calls.isdisjoint(hop.start for hop in way)]
    return max(direct, key=len)


def _end_to_end_ways(origin: str, destination: str, pattern: Pattern) -> Iterator[list[Hop]]:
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


def names(journeys: Iterable[Journey]) -> str:
    """List the names of some journeys for a message, each once."""
    return listed(map(quoted, dict.fromkeys(journey.name for journey in journeys)))


def time_span(journeys: Sequence[Journey]) -> tuple[float, float]:
    """Return the earliest start and the latest end of some journeys. A missing time counts as 0."""
    return min(each.start or 0.0 for each in journeys), max(each.end or 0.0 for each in journeys)


def note_left_out(count: int, why: str) -> None:
    """Note that so many trips were left out, and why."""
    if count:
        note(f"Left out: {counted(count, 'trip')} {why}.")


def journeys_that_move(journeys: list[Journey], stations: Stations) -> list[Journey]:
    """Keep the journeys that go from one station to another, and warn of the rest."""
    goes = [len({stations.of[row.stop] for row in each.rows}) > 1 for each in journeys]
    idle = [each for each, on in zip(journeys, goes, strict=True) if not (on or each.day)]
    if idle:
        warn(f"trips with stop times at fewer than two stations were left out: {names(idle)}.")
    return list(itertools.compress(journeys, goes))


def corridor(
    journeys: Sequence[Journey],
    ends: Sequence[str],
    stations: Stations,
    survey: Survey,
    headings: Sequence[int],
) -> tuple[Corridor, list[Pattern]]:
    """Return the stretch between two stations, and the journeys' patterns in these headings."""
    faulty = {each.trip for each in journeys if fault(each, stations)}
    faultless = patterns((each for each in journeys if each.trip not in faulty), stations.of)
    every = faultless + patterns((each for each in journeys if each.trip in faulty), stations.of)
    faultless, every = ([p.seen(h) for h in headings for p in each] for each in (faultless, every))
    return Corridor([stations.find(end) for end in ends], faultless, every, survey), every


def on_stretch(
    journeys: list[Journey],
    ends: Sequence[str],
    stations: Stations,
    survey: Survey,
    both_ways: bool,
) -> tuple[list[Journey], list[Journey]]:
    """Cut the journeys down to their parts on the stretch between two stations.

    Also return the journeys that use some of the stretch which those parts do not show, because
    they pass one of its ends without a stop.
    """
    headings = (1, -1) if both_ways else (1,)
    stretch, every = corridor(journeys, ends, stations, survey, headings)
    parts: list[Journey] = []
    unseen = []
    passes_an_end = {}  # for each list of stops, whether it runs through an end of the stretch
    off_stretch = 0  # the number of the day's journeys that have no part on the stretch
    for journey in journeys:
        stops = journey.stops
        if stops not in passes_an_end:
            pattern = journey.pattern(stations.of)
            passes_an_end[stops] = any(
                stretch.runs_through_an_end(pattern.seen(h)) for h in headings
            )
        calls = [stations.of[stop] for stop in stops]
        runs = sorted(
            ((s, h) for h in headings for s in stretch.parts(calls, h)),
            key=lambda run: run[0].start,
        )
        ways = (journey._replace(reverse=h < 0).cut(s, stations.of, survey) for s, h in runs)
        cuts = list(filter(None, ways))
        parts += [cut._replace(part=k) for k, cut in enumerate(cuts, 1)]
        if not (cuts or journey.day):
            off_stretch += 1
        if passes_an_end[stops] or sum(len(c.rows) for c in cuts) < sum(
            s.stop - s.start for s, _ in runs
        ):
            unseen.append(journey)
    note_left_out(
        off_stretch,
        "with no two stops on the stretch" + (", in that direction" if not both_ways else ""),
    )
    beyond = dict.fromkeys(s for pattern in every for s in stretch.branches(pattern))
    if beyond:
        note(
            f"Trips that join or leave on the way were cut short of {listed(map(quoted, beyond))}."
        )
    return parts, unseen


def within(journeys: list[Journey], between: tuple[float, float] | None) -> list[Journey]:
    """Keep the day's journeys that start `between` two times, if those are given.

    Journeys of the day before are then kept too, if they start in that time after their midnight.
    """
    today = {each.name for each in journeys if each.day == 0 and starts_within(each, between)}
    offered = [
        each
        for each in journeys
        if each.day == 0
        or (each.day == -1 and between and starts_within(each, between) and each.name not in today)
    ]
    chosen = trains_starting_between(offered, between) if offered else []
    late = [each for each in chosen if each.day]
    if late:
        note(f"From the service of the day before, after its midnight: {names(late)}.")
    return chosen


def fault(journey: Journey, stations: Stations) -> str | None:
    """Describe the first fault in a journey's trip, stops or stop times, if there is one."""
    at_stops = (stations.faults.get(row.stop) for row in journey.rows if stations.faults)
    return (
        journey.fault or next(filter(None, at_stops), None) or fault_in(journey.trip, journey.rows)
    )


def check(chosen: list[Journey], every: list[Journey], stations: Stations) -> None:
    """Refuse a fault in a `chosen` journey, and warn of any in the rest of the day's journeys.

    `every` holds all the journeys, before any was cut down to the stretch.
    """
    for journey in chosen:
        cause = fault(journey, stations)
        if cause:
            raise ScenarioError(cause)
    whole = {each.trip: len(each.rows) for each in chosen}
    others = {
        (e.trip, e.fault): e
        for e in every
        if not e.day and (e.fault or whole.get(e.trip) != len(e.rows))
    }
    causes = dict.fromkeys(filter(None, (fault(each, stations) for each in others.values())))
    if causes:
        more = f" There are {len(causes) - 1} more such." if len(causes) > 1 else ""
        warn(f"the feed has a fault outside what was imported. {next(iter(causes))}{more}")


def warn_of_neighbours(chosen: list[Journey], parts: list[Journey], unseen: list[Journey]) -> None:
    """Warn of trains that share the track with the chosen ones, but were not imported.

    `parts` are the journeys that there were to choose from, which include those of the days before
    and after. `unseen` are those that pass an end of the stretch without a stop.
    """
    first, last = time_span(chosen)
    taken = {(each.name, each.day) for each in chosen}
    neighbours = [each for each in parts if each.runs_between(first, last)]
    for day in sorted({each.day for each in parts} - {0}):
        others = [e for e in neighbours if e.day == day and (e.name, day) not in taken]
        if others:
            days = "the day" if abs(day) == 1 else f"{abs(day)} days"
            which = f"{days} {'before' if day < 0 else 'after'}"
            warn(f"trips of {which} are on the line too, and were left out: {names(others)}.")
    unseen = [each for each in unseen if each.runs_between(first, last)]
    if unseen:
        warn(
            "trips that pass --from or --to without a stop were cut short or left out: "
            f"{names(unseen)}."
        )
    twice = [each for each in chosen if each.part > 1]
    if twice:
        warn(
            "some trips leave the stretch and rejoin it, or turn back on it, as another train: "
            f"{names(twice)}."
        )
