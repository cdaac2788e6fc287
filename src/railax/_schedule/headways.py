"""How far apart trains could be kept if each could run flat out on any section.

That bounds every section's time on its own, so it is a linear program in the times.
What it cannot do, no real timetable can.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from railax._numerics.arrays import Floats, Ints
from railax._schedule.layout import Layout
from railax._schedule.passages import Figures


class Headways:
    def __init__(self, layout: Layout, figures: Figures, fastest: Floats) -> None:
        """`fastest` is a running clock over the passages, for trains that run flat out."""
        passages, rules, (start, end) = layout.passages, layout.rules, layout.sections
        count, arrival = passages.zero + 1, passages.arrival[end]

        def differences(later: Ints, earlier: Ints) -> sparse.csr_array:
            identity = sparse.eye_array(count, format="csr")
            return identity[later] - identity[earlier]

        rows, bound = differences(rules.later, rules.earlier), rules.bound(passages, figures)
        own, exact = ~rules.is_gap, ~rules.is_gap & rules.equal
        least = fastest[end] - fastest[start] + figures.dwell[arrival]
        self._rows = sparse.vstack([differences(arrival, start), rows[own], -rows[exact]])
        self._least = np.r_[least, bound[own], -bound[exact]]
        self._gaps, self._wanted = rows[rules.is_gap], bound[rules.is_gap]
        self._buffer, self._exact = figures.buffer[rules.gaps], rules.equal[rules.is_gap].any()
        self._times = np.tile([-np.inf, np.inf], (count, 1))
        self._times[rules.fixed] = figures.prescribed[rules.fixed, None]

    def shortfalls(self) -> Floats | None:
        """By how much each gap misses its buffer, when the worst misses by least."""
        count = len(self._wanted)
        each, worst = sparse.eye_array(count), np.ones((count, 1))
        blocks = [[None, -each, worst], [self._gaps, each, None], [-self._gaps, each, None]]
        least = [np.zeros(count), self._wanted, -self._wanted]
        used = slice(2 + self._exact)
        x = self._minimise(np.append(np.ones(count), 1e3 * count), blocks[used], least[used])
        return None if x is None else self._wanted - self._gaps @ x[: len(self._times)]

    def cut(self) -> float | None:
        """The least that must come off every buffer, if any will do. It may be negative."""
        both = np.tile([1.0, -1.0], (len(self._wanted), 1))
        blocks = [[self._gaps, None], [self._gaps, both], [-self._gaps, -both]]
        least = [self._wanted - self._buffer, self._wanted, -self._wanted]
        used = slice(2 + self._exact)
        x = self._minimise(np.ones(2), blocks[used], least[used])
        return None if x is None else x[-2] - x[-1]

    def _minimise(self, cost: Floats, blocks: list[list], least: list[Floats]) -> Floats | None:
        """Over the times, and more unknowns that are at least zero and have a cost."""
        matrix = sparse.block_array([[self._rows, *[None] * (len(blocks[0]) - 1)], *blocks])
        return linprog(
            np.append(np.zeros(len(self._times)), cost),
            -matrix,
            -np.concatenate([self._least, *least]),
            bounds=np.r_[self._times, np.tile([0, np.inf], (len(cost), 1))],
        ).x
