"""Sparse least-distance programs, by Clarabel's interior-point method."""

import clarabel
import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray
from scipy import sparse

from railax._errors import ConvergenceError
from railax._numerics.linear import minimise_linear

# Where a constraint only just binds, the error is the root of the duality gap. So Clarabel is asked
# for all the digits that it can give, and its result stands if it has reached the usual ones.
_AIM, _ENOUGH = 1e-14, 1e-8
_SOLVED = clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved


def least_squares_within(
    counted: Bool[ndarray, " unknowns"],
    rows: sparse.sparray,
    least: Float[ndarray, " rows"],
    equal: Bool[ndarray, " rows"],
) -> Float[ndarray, " unknowns"] | None:
    """Find the `x` with `rows @ x >= least`, or `==`, whose `counted` entries have least squares.

    Returns None if a linear program proves that there is no such `x`, and raises
    `ConvergenceError` on any other failure. An entry that is in no row is zero.
    """
    rows, x = sparse.csr_array(rows), np.zeros(len(counted))
    used = np.bincount(rows.indices, minlength=len(x)) > 0
    rows, equations_first = rows[:, used], np.argsort(~equal, kind="stable")
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.direct_solve_method = False, "qdldl"
    settings.tol_gap_abs = settings.tol_gap_rel = _AIM
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = _ENOUGH
    settings.reduced_tol_feas = _ENOUGH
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
    both, bounds = sparse.vstack([rows, -rows[equal]]), np.tile([-np.inf, np.inf], (used.sum(), 1))
    if minimise_linear(x[used], both, np.r_[least, -least[equal]], bounds) is None:
        return None
    raise ConvergenceError(f"a quadratic program did not converge: {result.status}.")
