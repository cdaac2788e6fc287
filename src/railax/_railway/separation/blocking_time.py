"""Blocking times, as in UIC leaflet 406: from the approach until the tail is past the overlap."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

from railax._railway.names import quoted
from railax._railway.scenario import Line, Separation
from railax._railway.separation.rule import Mark, Occupation, Rule

ON_THE_POINT = 1e-3  # m: a place nearer than this to a point is that point


@dataclass(frozen=True)
class BlockingTime(Rule):
    """The rule under which a train holds each block that its head runs in, and its approach.

    A block runs from its signal to the next.
    """

    positions: tuple[float, ...]  # of every point
    overlap: float

    heeds_length = True

    def _forwards(self, calls: Sequence[int], length: float) -> list[Occupation]:
        signals, (origin, *_, destination) = self.signals, calls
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
        return block, self._beside(block, heading)

    def faults(self, separation: Separation) -> Iterator[str]:
        return iter(())

    def place(self, block: int, headings: tuple[int, int], line: Line) -> str:
        ends = self.contested(block, headings)
        entry, exit = (quoted(line.points[j].name) for j in ends)
        kind = "in the loop" if (min(ends), max(ends)) in self.loops else "in the block"
        return (
            f"{kind if len(set(headings)) == 1 else 'on the single track'} from {entry} to {exit}"
        )


def _last_call(calls: Sequence[int], signal: int) -> int:
    """Return a train's last call at or before a signal, or else its origin."""
    return calls[max(bisect_right(calls, signal) - 1, 0)]
