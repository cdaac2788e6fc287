"""Mixed-integer linear programs, by HiGHS through SciPy."""

import math
import warnings
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray
from scipy import optimize, sparse

from railax._numerics.linear import require_infeasible
from railax._numerics.quiet import without_stray_lines

# Where few unknowns are whole, HiGHS's searches for a first solution, its pool of cuts and its
# strong branching take two thirds of its time. An older SciPy ignores some of these.
_BRANCH_EARLY: dict[str, float] = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_pool_soft_limit": 1,
    "mip_pscost_minreliable": 0,
}

_Unknowns = Float[ndarray, " unknowns"]


class Incumbent(NamedTuple):
    """The state in which a branch and bound ended."""

    x: _Unknowns | None  # the cheapest that was found
    bound: float  # below every cost, and infinite if there is proved to be no `x`
    finished: bool  # and not stopped by a limit


class MixedProgram(NamedTuple):
    """A program for the cheapest `x` within bounds, with `rows @ x >= least` and some of it whole.

    Its methods take the options of SciPy's `milp`, and raise `ConvergenceError` if that fails.
    """

    cost: _Unknowns
    rows: sparse.csr_array
    least: Float[ndarray, " rows"]
    bounds: Float[ndarray, "unknowns 2"]
    whole: Bool[ndarray, " unknowns"]

    def minimise(self, below: float = math.inf, **options: float) -> Incumbent:
        """Branch and bound, ignoring every solution that does not cost `below` so much."""
        with without_stray_lines(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Unrecognized options")
            result = optimize.milp(
                self.cost,
                integrality=self.whole,
                bounds=optimize.Bounds(*self.bounds.T),
                constraints=optimize.LinearConstraint(self.rows, self.least),
                options=_BRANCH_EARLY | options | {"objective_bound": below},
            )
        finished = "limit reached" not in result.message
        if not finished or result.status == 0:
            if result.x is None:
                return Incumbent(None, -math.inf, finished)
            x = result.x if result.fun < below else None
            return Incumbent(x, min(result.mip_dual_bound, below), finished)
        require_infeasible(result)
        return Incumbent(None, below, True)

    def improved(
        self, x: _Unknowns, free: Bool[ndarray, " unknowns"], **options: float
    ) -> _Unknowns:
        """Improve a solution with only its `free` unknowns, of which at least one must be whole."""
        rows = self.rows[:, free]
        used = np.diff(rows.indptr) > 0
        least = self.least - self.rows @ np.where(free, 0.0, x)
        part = MixedProgram(
            self.cost[free], rows[used], least[used], self.bounds[free], self.whole[free]
        )
        better = part.minimise(part.cost @ x[free], **options).x
        if better is not None:
            x = x.copy()
            x[free] = better
        return x
