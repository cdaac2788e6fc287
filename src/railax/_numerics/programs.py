"""Linear and mixed-integer programs by HiGHS, and least-distance programs by Clarabel.

HiGHS is reached through SciPy, which is slow to import.
"""

import math
import warnings
from typing import NamedTuple

import clarabel
import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray
from scipy import optimize, sparse

from railax._errors import ConvergenceError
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

# Where a constraint only just binds, the error is the root of the duality gap. So Clarabel is asked
# for all the digits that it can give, and its result stands if it has reached the usual ones.
_TARGET_TOLERANCE = 1e-14
_ACCEPTED_TOLERANCE = 1e-8
_SOLVED = clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved


def minimise_linear(
    cost: Float[ndarray, " unknowns"],
    rows: sparse.sparray,
    least: Float[ndarray, " rows"],
    bounds: Float[ndarray, "unknowns 2"],
) -> Float[ndarray, " unknowns"] | None:
    """Return the cheapest `x` with `rows @ x >= least`, or None if there is proved to be none.

    Any other failure proves nothing, and raises `ConvergenceError`.
    """
    result = optimize.linprog(cost, -rows, -least, bounds=bounds)
    if result.status == 0:
        return np.asarray(result.x)
    require_infeasible(result)
    return None


def require_infeasible(result: optimize.OptimizeResult) -> None:
    """Raise `ConvergenceError` unless HiGHS has proved the program infeasible."""
    # SciPy gives a model that HiGHS refuses the same status as an infeasible one.
    if not (result.status == 2 and "infeasible" in result.message):
        raise ConvergenceError(f"a linear program failed, which proves nothing: {result.message}")


class Incumbent(NamedTuple):
    """The state in which a branch and bound ended.

    Attributes:
        x: The cheapest solution that was found, or None if none was found below the cutoff.
        bound: A lower bound on the cost. It is the cutoff, which by default is infinite, if there
            is proved to be no cheaper solution.
        finished: False if a limit, such as one on time, stopped the search.
    """

    x: _Unknowns | None
    bound: float
    finished: bool


class MixedProgram(NamedTuple):
    """A mixed-integer program: minimise `cost @ x` within `bounds`, with `rows @ x >= least`.

    The unknowns that `whole` flags must be whole numbers. The methods take the options of SciPy's
    `milp`, and raise `ConvergenceError` if that fails.
    """

    cost: _Unknowns
    rows: sparse.csr_array
    least: Float[ndarray, " rows"]
    bounds: Float[ndarray, "unknowns 2"]
    whole: Bool[ndarray, " unknowns"]

    def minimise(self, below: float = math.inf, **options: float) -> Incumbent:
        """Run branch and bound, with `below` as a cutoff: only a cheaper solution counts."""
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
        """Return a cheaper solution that differs from `x` only in the `free` unknowns, or else `x`.

        At least one of the free unknowns must be whole.
        """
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


def least_squares_within(
    counted: Bool[ndarray, " unknowns"],
    rows: sparse.sparray,
    least: Float[ndarray, " rows"],
    equal: Bool[ndarray, " rows"],
) -> Float[ndarray, " unknowns"] | None:
    """Minimise the sum of squares of the `counted` unknowns, subject to `rows @ x >= least`.

    The rows that `equal` flags are equations. An unknown that is in no row is zero. Returns None if
    a linear program proves that there is no such `x`, and raises `ConvergenceError` on any other
    failure.
    """
    rows, x = sparse.csr_array(rows), np.zeros(len(counted))
    used = np.bincount(rows.indices, minlength=len(x)) > 0
    rows, equations_first = rows[:, used], np.argsort(~equal, kind="stable")
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.direct_solve_method = False, "qdldl"
    settings.tol_gap_abs = settings.tol_gap_rel = _TARGET_TOLERANCE
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = _ACCEPTED_TOLERANCE
    settings.reduced_tol_feas = _ACCEPTED_TOLERANCE
    result = clarabel.DefaultSolver(
        sparse.diags_array(1.0 * counted[used], format="csc"),
        np.zeros(used.sum()),
        sparse.csc_array(-rows[equations_first]),
        -least[equations_first],
        [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT((~equal).sum())],
        settings,
    ).solve()
    if result.status in _SOLVED:
        x[used] = result.x
        return x
    both = sparse.vstack([rows, -rows[equal]])
    bounds = np.tile([-np.inf, np.inf], (used.sum(), 1))
    if minimise_linear(x[used], both, np.r_[least, -least[equal]], bounds) is None:
        return None
    raise ConvergenceError(f"a quadratic program did not converge: {result.status}.")
