"""The interface that every separation rule has."""

import abc
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar, NamedTuple, Self

from railax._railway.names import quoted
from railax._railway.scenario import Line, Separation


class Mark(NamedTuple):
    """A place between two points at which a train's time matters."""

    after: int  # the last point before it
    signal: int  # from which it is measured
    beyond: float  # m


class Occupation(NamedTuple):
    """A block that one train must have to itself. Each number is the index of a point.

    A gap runs from when one train releases a block until the next one reserves it.
    """

    block: int  # the signal that names it
    reserves: int  # as the train leaves or passes this point
    releases: int | Mark  # and this place, or arrives there at the end of its run


@dataclass(frozen=True)
class Rule(abc.ABC):
    """A rule of separation. It hashes by value, so that similar scenarios share their gaps."""

    signals: tuple[int, ...]  # the points that bound a block, with both ends of the line
    clear: int  # the sections between two trains
    _: KW_ONLY
    single_track: tuple[tuple[int, int], ...] = ()  # the signals at the ends of each stretch
    loops: tuple[tuple[int, int], ...] = ()  # and of each loop

    # Whether a train has a length and an approach, and may wait at any stop beyond its dwell.
    # If not, it is a point, and has no marks.
    heeds_length: ClassVar[bool] = False

    def occupations(self, calls: Sequence[int], length: float) -> list[Occupation]:
        """List the blocks held by a train that starts, stops and ends at these points."""
        if calls[0] < calls[-1]:
            return self._forwards(calls, length)
        last = self.signals[-1]

        def back(place: int | Mark) -> int | Mark:
            if isinstance(place, Mark):
                return Mark(last - place.after, last - place.signal, place.beyond)
            return last - place

        mirrored = self._mirrored()._forwards([last - j for j in calls], length)
        return [Occupation(last - j, last - since, back(until)) for j, since, until in mirrored]

    @abc.abstractmethod
    def _forwards(self, calls: Sequence[int], length: float) -> list[Occupation]:
        """List the occupations of a train that runs towards higher positions."""

    def _mirrored(self) -> Self:
        """Return the same rule, with the points numbered from the other end."""
        return replace(self, signals=tuple(self.signals[-1] - j for j in reversed(self.signals)))

    def marks(self, calls: Sequence[int], length: float) -> tuple[Mark, ...]:
        """Return the places between points at which such a train releases a block."""
        return ()

    @abc.abstractmethod
    def bounds(self, block: int, heading: int) -> tuple[int, int]:
        """Return the signals at which a train enters a block and leaves it."""

    def contested(self, block: int, headings: tuple[int, int]) -> tuple[int, int]:
        """Return the bounds of what a follower enters, given its leader's heading and its own.

        That is a block, or a whole stretch of single track if it runs against its leader.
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

    def _beside(self, signal: int, heading: int) -> int:
        return self.signals[bisect_left(self.signals, signal) + heading]

    @abc.abstractmethod
    def faults(self, separation: Separation) -> Iterator[str]:
        """Yield each reason why the rule cannot be used as it is, with what to change."""

    def place(self, block: int, headings: tuple[int, int], line: Line) -> str:
        """Say where a gap is, for a message, given the headings of its leader and its follower."""
        return f"at {quoted(line.points[block].name)}"
