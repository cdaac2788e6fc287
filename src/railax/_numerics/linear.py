"""Linear programs, by HiGHS through SciPy, which is slow to import."""

import numpy as np
from jaxtyping import Float
from numpy import ndarray
from scipy import optimize, sparse

from railax._errors import ConvergenceError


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
