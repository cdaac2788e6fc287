"""The rules that keep trains apart, and the places where trains can meet.

The paper's rule keeps whole sections clear between two trains, each of which is a point. Blocking
times, as in UIC leaflet 406, run from the approach until the tail is past the overlap.

A rule says which blocks a train occupies, from where on its run until where. The gaps follow
from that, with their constraints, prices, diagnosis, risk, capacity and pictures. To add a
rule, subclass `Rule` here, and choose it in `rule_of`.
"""

import abc
import itertools
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar, NamedTuple, Self

from railax._railway.line import Line
from railax._railway.names import quoted
from railax._railway.scenario import Separation

ON_THE_POINT = 1e-3  # m: a place nearer than this to a point is that point

Place = tuple[int, int]  # the indices of the signals at the ends of a crossing place or a loop


class Mark(NamedTuple):
    """A place between two points at which a train's time matters."""

    after: int  # the last point before it
    signal: int  # the point from which it is measured
    beyond: float  # m past that signal, as the train runs


class Occupation(NamedTuple):
    """A block that one train must have to itself. Each number is the index of a point.

    A gap runs from when one train releases a block until the next one reserves it.
    """

    block: int  # the signal that names it
    reserves: int  # the train reserves the block as it leaves or passes this point
    releases: int | Mark  # it releases the block as it leaves or passes here, or ends here


@dataclass(frozen=True)
class Rule(abc.ABC):
    """A rule of separation. It hashes by value, so that similar scenarios share their gaps."""

    signals: tuple[int, ...]  # the points that bound a block, with both ends of the line
    clear: int  # how many sections stay clear between two trains
    _: KW_ONLY
    single_track: tuple[tuple[int, int], ...] = ()  # the signals at the ends of each stretch
    loops: tuple[tuple[int, int], ...] = ()  # and of each loop

    # Whether a train has a length and an approach, and may wait at any stop beyond its dwell.
    # If not, the train is treated as a point, and has no marks.
    heeds_length: ClassVar[bool] = False

    def occupations(self, calls: Sequence[int], length: float) -> list[Occupation]:
        """List the blocks that a train holds, in running order.

        `calls` are the points at which it starts, stops and ends, and `length` is its own, in
        metres.
        """
        if calls[0] < calls[-1]:
            return self._forwards(calls, length)
        last = self.signals[-1]

        def unmirror(place: int | Mark) -> int | Mark:
            if isinstance(place, Mark):
                return Mark(last - place.after, last - place.signal, place.beyond)
            return last - place

        mirrored = self._mirrored()._forwards([last - j for j in calls], length)
        return [Occupation(last - j, last - since, unmirror(until)) for j, since, until in mirrored]

    @abc.abstractmethod
    def _forwards(self, calls: Sequence[int], length: float) -> list[Occupation]:
        """List the occupations of a train that runs towards higher positions."""

    def _mirrored(self) -> Self:
        """Return the same rule, with the points numbered from the other end."""
        return replace(self, signals=tuple(self.signals[-1] - j for j in reversed(self.signals)))

    def marks(self, calls: Sequence[int], length: float) -> tuple[Mark, ...]:
        """Return the places between points at which a train with these calls releases a block."""
        return ()

    @abc.abstractmethod
    def bounds(self, block: int, heading: int) -> tuple[int, int]:
        """Return the signals at which a train enters a block and leaves it."""

    def contested(self, block: int, headings: tuple[int, int]) -> tuple[int, int]:
        """Return the signals at which a follower enters and leaves the track that its leader held.

        That track is the block, or the whole stretch of single track if the two run in opposite
        directions. `headings` are the leader's and then the follower's.
        """
        leader, follower = headings
        own = self.bounds(block, follower)
        if leader == follower:
            return own
        start, end = next(s for s in self.single_track if s[0] <= min(own) < s[1])
        return (start, end) if follower > 0 else (end, start)

    def physical(self) -> Self:
        """Return the rule under which a train releases each block as soon as it has left it."""
        return self

    def _next_signal(self, signal: int, heading: int) -> int:
        """Return the signal that comes after another in the direction of a `heading`."""
        return self.signals[bisect_left(self.signals, signal) + heading]

    @abc.abstractmethod
    def faults(self, separation: Separation) -> Iterator[str]:
        """Yield each reason why the rule cannot be used as it is, with what to change."""

    def place(self, block: int, headings: tuple[int, int], line: Line) -> str:
        """Say where a gap is, for a message, given the headings of its leader and its follower."""
        return f"at {quoted(line.points[block].name)}"


class ClearSections(Rule):
    """The rule under which a train holds a section until it is `clear` signals further on.

    A block is the section that ends at its signal. A train that starts or ends inside a section
    counts as running in all of it.
    """

    def _forwards(self, calls: Sequence[int], length: float) -> list[Occupation]:
        signals, origin, destination = self.signals, calls[0], calls[-1]
        first, last = bisect_right(signals, origin), bisect_left(signals, destination) - self.clear
        return [
            Occupation(
                signals[j], max(signals[j - 1], origin), min(signals[j + self.clear], destination)
            )
            for j in range(first, last + 1)
        ]

    def bounds(self, block: int, heading: int) -> tuple[int, int]:
        return self._next_signal(block, -heading), block

    def physical(self) -> Self:
        return replace(self, clear=0)

    def faults(self, separation: Separation) -> Iterator[str]:
        sections = len(self.signals) - 1
        if self.clear >= sections:
            yield (
                f"separation.clear_sections is {self.clear}, so a gap spans {self.clear + 1} "
                f"sections, but the line has {sections}. Lower it, or add the signals to "
                "line.points."
            )
        for key in ("setup", "release", "overlap"):
            if getattr(separation, key):
                yield (
                    f'separation.{key} has no effect under the rule "sections". Set '
                    'separation.rule to "blocking-time", or leave it out.'
                )


@dataclass(frozen=True)
class BlockingTime(Rule):
    """The rule under which a train holds each block that its head runs in, and its approach.

    A block runs from its signal to the next.
    """

    positions: tuple[float, ...]  # of every point
    overlap: float

    heeds_length = True

    def _forwards(self, calls: Sequence[int], length: float) -> list[Occupation]:
        signals, origin, destination = self.signals, calls[0], calls[-1]
        blocks = range(bisect_right(signals, origin) - 1, bisect_left(signals, destination))
        return [
            Occupation(
                signals[j],
                max(signals[max(j - self.clear, 0)], _last_call(calls, signals[j])),
                self._clearing_point(signals[j + 1], length, destination),
            )
            for j in blocks
        ]

    def _mirrored(self) -> Self:
        return replace(super()._mirrored(), positions=tuple(-x for x in reversed(self.positions)))

    def marks(self, calls: Sequence[int], length: float) -> tuple[Mark, ...]:
        places = (each.releases for each in self.occupations(calls, length))
        return tuple(place for place in places if isinstance(place, Mark))

    def _clearing_point(self, exit: int, length: float, destination: int) -> int | Mark:
        """Return where the head is when the tail leaves the overlap beyond an exit signal."""
        head = self.positions[exit] + self.overlap + length
        after = min(bisect_right(self.positions, head + ON_THE_POINT) - 1, destination)
        if after == destination or head - self.positions[after] < ON_THE_POINT:
            return after
        return Mark(after, exit, self.overlap + length)

    def bounds(self, block: int, heading: int) -> tuple[int, int]:
        return block, self._next_signal(block, heading)

    def faults(self, separation: Separation) -> Iterator[str]:
        return iter(())

    def place(self, block: int, headings: tuple[int, int], line: Line) -> str:
        ends = self.contested(block, headings)
        entry, exit = (quoted(line.points[j].name) for j in ends)
        kind = "in the loop" if (min(ends), max(ends)) in self.loops else "in the block"
        if len(set(headings)) != 1:
            kind = "on the single track"
        return f"{kind} from {entry} to {exit}"


def _last_call(calls: Sequence[int], signal: int) -> int:
    """Return a train's last call at or before a signal, or else its origin."""
    return calls[max(bisect_right(calls, signal) - 1, 0)]


def rule_of(separation: Separation, line: Line) -> Rule:
    """Return the rule that a scenario's separation asks for, on its line."""
    signals, clear = line._signals, int(separation.clear_sections)
    if separation.rule == "blocking-time":
        return BlockingTime(
            signals,
            clear,
            line._positions,
            float(separation.overlap),
            single_track=line._spans(line.single_track),
            loops=line._spans(line.loops),
        )
    return ClearSections(signals, clear)


def places(line: Line, opposed: bool) -> list[Place]:
    """List the crossing places for `opposed` trains, or else the loops.

    A crossing place is the double track between two stretches of single track.
    """
    if not opposed:
        return list(line._spans(line.loops))
    pairs = itertools.pairwise(line._spans(line.single_track))
    return [(start, end) for (_, start), (end, _) in pairs if start < end]


def meeting_place(line: Line, point: int, opposed: bool) -> Place | None:
    """Return the crossing place or the loop that holds a point, if there is one."""
    return next((place for place in places(line, opposed) if place[0] <= point <= place[1]), None)
