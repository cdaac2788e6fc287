"""The paper's rule: whole sections stay clear between two trains, each of which is a point."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Self

from railax._railway.scenario import Separation
from railax._railway.separation.rule import Occupation, Rule


class ClearSections(Rule):
    """The rule under which a train holds a section until it is `clear` signals further on.

    A block is the section that ends at its signal. A train that starts or ends inside a section
    counts as running in all of it.
    """

    def _forwards(self, calls: Sequence[int], length: float) -> list[Occupation]:
        signals, (origin, *_, destination) = self.signals, calls
        first, last = bisect_right(signals, origin), bisect_left(signals, destination) - self.clear
        return [
            Occupation(
                signals[j], max(signals[j - 1], origin), min(signals[j + self.clear], destination)
            )
            for j in range(first, last + 1)
        ]

    def bounds(self, block: int, heading: int) -> tuple[int, int]:
        return self._beside(block, -heading), block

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
