"""A linear relaxation: how far apart trains could be if each could run flat out anywhere.

That bounds every section's time on its own, so it is a linear program in the times. What
it cannot do, no real timetable can.
"""

import numpy as np
from jaxtyping import Float
from numpy import ndarray
from scipy import sparse

from railax._numerics.linear import difference_rows, minimise_linear
from railax._problem.case import Case
from railax._railway.clock import CONFLICT

_WORST = 1e3  # the weight of the worst shortfall, beside all the others together

_Blocks = list[list[sparse.sparray | Float[ndarray, "enforced _"] | None]]


class Relaxation:
    """A case's linear relaxation. Its methods raise `ConvergenceError` if a program fails."""

    def __init__(self, case: Case) -> None:
        passages, parameters, constraints = case.passages, case.parameters, case.layout.constraints
        count = passages.zero + 1
        start, end = passages.sections_at(
            np.r_[constraints.later, constraints.earlier, constraints.fixed]
        )
        arrival, is_gap = passages.arrival[end], constraints.is_gap
        rows = difference_rows(constraints.later, constraints.earlier, count)
        bound = np.asarray(constraints.bound(passages, parameters))
        equal = ~is_gap & constraints.equal
        running = difference_rows(arrival, start, count)
        least = case.fastest[end] - case.fastest[start] + parameters.dwell[arrival]
        self._rows = sparse.vstack([running, rows[~is_gap], -rows[equal]])
        forgiven = CONFLICT * constraints.settled  # as by the solver, which can only check those
        self._least = np.r_[least, (bound - forgiven)[~is_gap], (-bound - forgiven)[equal]]
        self._gaps, self._wanted = rows[is_gap], bound[is_gap]
        self._buffer, self._equal = np.asarray(parameters.buffer[constraints.gaps]), case.gaps.equal
        self._times = np.tile([-np.inf, np.inf], (count, 1))
        self._times[constraints.fixed] = parameters.prescribed[constraints.fixed, None]

    def shortfalls(self) -> Float[ndarray, " enforced"] | None:
        """Return by how much each gap misses its buffer, or 0, when the worst misses by least.

        None if the trains' own times cannot be kept, whatever the gaps.
        """
        count = len(self._wanted)
        each, worst = sparse.eye_array(count), np.ones((count, 1))
        blocks: _Blocks = [
            [None, -each, worst],
            [self._gaps, each, None],
            [-self._gaps, each, None],
        ]
        cost = np.append(np.ones(count), _WORST * count)
        if (x := self._minimise(cost, blocks, np.zeros(count))) is None:
            return None
        short = self._wanted - self._gaps @ x[: len(self._times)]
        return np.where((np.abs(short) if self._equal else short) > CONFLICT, short, 0.0)

    def cut(self) -> float | None:
        """Return the least that must come off every buffer, if any will do. It may be negative."""
        both = np.tile([1.0, -1.0], (len(self._wanted), 1))
        blocks: _Blocks = [[self._gaps, None], [self._gaps, both], [-self._gaps, -both]]
        x = self._minimise(np.ones(2), blocks, self._wanted - self._buffer)
        return None if x is None else float(x[-2] - x[-1])

    def _minimise(
        self, cost: Float[ndarray, " more"], blocks: _Blocks, first: Float[ndarray, " enforced"]
    ) -> Float[ndarray, " unknowns"] | None:
        """Minimise a cost on some further unknowns, which are at least zero, over all the times.

        The three rows of blocks are at least `first`, the gaps' bounds, and, if the gaps
        are equations, minus those.
        """
        used, own = slice(2 + self._equal), [self._rows, *[None] * (len(blocks[0]) - 1)]
        return minimise_linear(
            np.append(np.zeros(len(self._times)), cost),
            sparse.block_array([own, *blocks[used]]),
            np.concatenate([self._least, *[first, self._wanted, -self._wanted][used]]),
            np.r_[self._times, np.tile([0, np.inf], (len(cost), 1))],
        )
