"""Single track and loops, from the stations that bound or have them."""

import bisect
import itertools
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple, Self

from railax._errors import ScenarioError
from railax._formats.notes import note
from railax._formats.signalling.axis import Axis, in_metres
from railax._railway.names import counted, listed, quoted, unknown
from railax._railway.scenario import Scenario
from railax._validation import arguments
from railax._validation.consistency import CLOSEST_POINTS

_MARGIN = 20.0  # m by which a train that stands at a station is clear of the overlap behind it
_LISTED = 6  # things that a note lists in full

Span = tuple[float, float]


class Tracks(NamedTuple):
    """The stations that the options for single track and loops name."""

    single_track: tuple[tuple[str, ...], ...]  # the two ends of each
    loops: tuple[str, ...]

    @classmethod
    def of(cls, single_track: Any, loop: Any) -> Self:
        """Check the two options. A single station, or a single pair, needs no list around it."""
        pairs = _several(single_track)
        pairs = [pairs] if pairs and all(map(_is_name, pairs)) else list(map(_several, pairs))
        for pair in pairs:
            if len(pair) != 2 or not all(map(_is_name, pair)):
                raise ScenarioError(
                    'single_track must be pairs of stations, such as [("A", "C")], not '
                    f"{repr(single_track)[:80]}."
                )
        loops = _several(loop)
        if not all(map(_is_name, loops)):
            raise ScenarioError(f'loop must be stations, such as ["B"], not {repr(loop)[:80]}.')
        return cls(tuple(tuple(map(str, pair)) for pair in pairs), tuple(map(str, loops)))

    @property
    def stations(self) -> list[str]:
        return [*itertools.chain(*self.single_track), *self.loops]

    def on(self, points: Collection[str], aliases: Mapping[str, str]) -> "Tracks":
        """Return the same stations under the names that the line has for them."""

        def found(option: str, given: str) -> str:
            name = aliases.get(given, given)
            if name in points:
                return name
            if given in aliases:
                raise ScenarioError(
                    f"{option}: {quoted(name)} is not on the line that is imported."
                )
            alike = [p for p in points if p.casefold() == name.strip().casefold()]
            if len(alike) != 1:
                raise ScenarioError(f"{option}: {unknown('station', name, points)}")
            return alike[0]

        pairs = tuple(tuple(found("--single-track", s) for s in pair) for pair in self.single_track)
        same = [first for first, second in pairs if first == second]
        if same:
            raise ScenarioError(f"--single-track: {quoted(same[0])} is at both ends. Name two.")
        return Tracks(pairs, tuple(found("--loop", station) for station in self.loops))


def _is_name(value: Any) -> bool:
    return isinstance(value, str) or arguments.is_number(arguments.real(value))


def _several(value: Any) -> list[Any]:
    if isinstance(value, Iterable) and not _is_name(value):
        return list(value)
    return [] if value is None else [value]


class StationLimits(NamedTuple):
    """The signals on either side of each station, and the single track and loops between."""

    blocks: dict[str, Span]  # by station, in the order of the line
    single_track: list[Span]
    loops: list[Span]

    def around(self, x: float) -> str | None:
        """Return the station whose block holds this position, if there is one."""
        inside = (
            s for s, (a, b) in self.blocks.items() if a + CLOSEST_POINTS <= x <= b - CLOSEST_POINTS
        )
        return next(inside, None)


def station_limits(tracks: Tracks, axis: Axis, scenario: Scenario, overlap: float) -> StationLimits:
    """Put a signal either side of each station, far enough out for a train to stand clear."""
    x, (start, end) = axis.points, axis.ends
    legs = _legs(tracks, axis, scenario)
    reach = max(stock.length for stock in scenario._stock_in_use.values()) + overlap + _MARGIN
    stations = sorted({*itertools.chain(*legs), *tracks.loops}, key=x.__getitem__)
    near = {s: round(max(x[s] - reach, start), 6) for s in stations}
    far = {s: round(min(x[s] + reach, end), 6) for s in stations}
    crowded = [(a, b) for a, b in itertools.pairwise(stations) if near[b] - far[a] < CLOSEST_POINTS]
    for a, b in crowded:
        if (a, b) in legs or a in tracks.loops or b in tracks.loops:
            remedy = "double track between them" if (a, b) in legs else "out their --loop"
            raise ScenarioError(
                f"{quoted(a)} and {quoted(b)} are {in_metres(x[b] - x[a])} apart, but each needs a "
                f"signal {in_metres(reach)} from it: the train's length, the overlap and "
                f"{in_metres(_MARGIN)}. Give a shorter --overlap, or leave {remedy}."
            )
        near[b] = near[a]  # so trains cross at the two as at one
    for a, b in reversed(crowded):
        far[a] = far[b]
    if stations:
        note(f"Signals stand {in_metres(reach)} either side of {_list_stations(stations)}.")
    if legs:
        stretches = (f"{quoted(a)} to {quoted(b)}" for a, b in legs)
        note(f"The single track has {counted(len(legs), 'part')}: {listed(stretches, _LISTED)}.")
    blocks = {s: (near[s], far[s]) for s in stations}
    loops = [blocks[s] for s in stations if s in tracks.loops]
    return StationLimits(blocks, [(far[a], near[b]) for a, b in legs], loops)


def _legs(tracks: Tracks, axis: Axis, scenario: Scenario) -> list[tuple[str, str]]:
    """Return the pairs of successive stations that single track joins.

    A point is a station if an option names it, or a train calls there.
    """
    x, trains = axis.points, scenario.trains
    called = {point for t in trains for point in (t.origin, *t.stops, t.destination)}
    stations = sorted({*called, *tracks.stations}, key=x.__getitem__)
    places = [x[station] for station in stations]
    legs: set[tuple[str, str]] = set()
    for pair in tracks.single_track:
        first, last = sorted(bisect.bisect_left(places, x[end]) for end in pair)
        legs.update(itertools.pairwise(stations[first : last + 1]))
    timed = {point for train in trains for point in train._bounds} - set(stations)
    passed = [p for p in x if p in timed and any(x[a] < x[p] < x[b] for a, b in legs)]
    if passed:
        note(
            f"No train stops at {_list_stations(passed)}, so none crosses there unless "
            "--single-track names it."
        )
    return sorted(legs, key=lambda leg: x[leg[0]])


def _list_stations(stations: Iterable[str]) -> str:
    return listed(map(quoted, stations), _LISTED)
