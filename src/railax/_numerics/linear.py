"""Linear and mixed-integer programs, by HiGHS through SciPy, which is slow to import."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray
from scipy import optimize, sparse

from railax._errors import ConvergenceError


def difference_rows(
    later: Int[ndarray, " rows"], earlier: Int[ndarray, " rows"], unknowns: int
) -> sparse.csr_array:
    """The matrix that gives `x[later] - x[earlier]`."""
    identity = sparse.eye_array(unknowns, format="csr")
    return identity[later] - identity[earlier]


def minimise_linear(
    cost: Float[ndarray, " unknowns"],
    rows: sparse.sparray,
    least: Float[ndarray, " rows"],
    bounds: Float[ndarray, "unknowns 2"],
) -> Float[ndarray, " unknowns"] | None:
    """The cheapest `x` with `rows @ x >= least`, or None if there is proved to be no `x`.

    Any other failure proves nothing, and raises `ConvergenceError`.
    """
    result = optimize.linprog(cost, -rows, -least, bounds=bounds)
    if result.status == 0:
        return np.asarray(result.x)
    _require_infeasible(result)
    return None


class Incumbent(NamedTuple):
    """Where a branch and bound ended."""

    x: Float[ndarray, " unknowns"] | None  # the cheapest that was found
    bound: float  # below every cost, and infinite if there is proved to be no `x`


def minimise_mixed(
    cost: Float[ndarray, " unknowns"],
    rows: sparse.sparray,
    least: Float[ndarray, " rows"],
    bounds: Float[ndarray, "unknowns 2"],
    whole: Bool[ndarray, " unknowns"],
    **options: float,
) -> Incumbent:
    """The same with some unknowns whole. The `options` are those of `scipy.optimize.milp`."""
    result = optimize.milp(
        cost,
        integrality=whole,
        bounds=optimize.Bounds(*bounds.T),
        constraints=optimize.LinearConstraint(rows, least),
        options=dict(options),
    )
    if result.status == 0 and not whole.any():
        return Incumbent(result.x, result.fun)
    if result.status == 0 or "limit reached" in result.message:
        bound = result.mip_dual_bound
        return Incumbent(result.x, -math.inf if bound is None or result.x is None else bound)
    _require_infeasible(result)
    return Incumbent(None, math.inf)


def _require_infeasible(result: optimize.OptimizeResult) -> None:
    # SciPy gives a model that HiGHS refuses the same status as an infeasible one.
    if not (result.status == 2 and "infeasible" in result.message):
        raise ConvergenceError(f"a linear program failed, which proves nothing: {result.message}")
