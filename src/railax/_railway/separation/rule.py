"""What every separation rule offers."""

import abc
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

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
    """It hashes by value, since scenarios that differ only in their times share their gaps."""

    signals: tuple[int, ...]  # the points that bound a block, with both ends of the line
    clear: int  # the sections between two trains

    # Whether a train has a length and an approach. If not, it is a point, and has no marks.
    heeds_length: ClassVar[bool] = False
    lets_trains_wait: ClassVar[bool] = False  # at any stop, beyond the dwell

    @abc.abstractmethod
    def occupations(self, calls: Sequence[int], length: float) -> list[Occupation]:
        """For a train that starts, stops and ends at these points, in running order."""

    def marks(self, calls: Sequence[int], length: float) -> tuple[Mark, ...]:
        """Those of its occupations."""
        return ()

    @abc.abstractmethod
    def track(self, block: int) -> tuple[int, int]:
        """The signals between which a block lies. No two blocks share any track."""

    @abc.abstractmethod
    def faults(self, separation: Separation) -> Iterator[str]:
        """Why it cannot be used as it is, with what to change."""

    def place(self, block: int, line: Line) -> str:
        """Where a gap is, for a message."""
        return f"at {quoted(line.points[block].name)}"
