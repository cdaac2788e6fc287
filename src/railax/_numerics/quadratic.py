"""Sparse least-distance programs, by Mehrotra's predictor-corrector method."""

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray
from scipy import sparse
from scipy.sparse import linalg

from railax._errors import ConvergenceError
from railax._numerics.linear import minimise_linear

_MOST_ITERATIONS = 200
_RESIDUAL = 1e-8
_COMPLEMENTARITY = 1e-12  # its root is the error where a constraint only just binds
_REGULARISATION = 1e-10  # for unknowns with no weight, and equations that repeat each other
_TO_THE_BOUNDARY = 0.99

_Unknowns = Float[ndarray, " unknowns"]
_Rows = Float[ndarray, " rows"]
_Flags = Bool[ndarray, " rows"]


def least_squares_within(
    counted: Bool[ndarray, " unknowns"], rows: sparse.sparray, least: _Rows, equal: _Flags
) -> _Unknowns | None:
    """The `x` with `rows @ x >= least`, or `==`, whose `counted` entries have the least squares.

    It is None if a linear program proves that there is no such `x`.
    """
    rows, unbounded = sparse.csr_array(rows), np.tile([-np.inf, np.inf], (len(counted), 1))
    both = sparse.vstack([rows, -rows[equal]]), np.r_[least, -least[equal]]
    x = minimise_linear(np.zeros(len(counted)), *both, unbounded)
    return None if x is None else _descend(counted.astype(float), rows, least, ~equal, x)


def _descend(
    weight: _Unknowns, rows: sparse.csr_array, least: _Rows, free: _Flags, x: _Unknowns
) -> _Unknowns:
    """The `free` rows have a slack."""
    slack = free * np.maximum(rows @ x - least, 1.0)
    price = free * np.maximum(np.abs(weight * x).max(initial=0.0), 1.0)
    for _ in range(_MOST_ITERATIONS):
        dual, primal = weight * x - rows.T @ price, rows @ x - slack - least
        barrier = slack @ price / max(free.sum(), 1)
        if np.abs(np.r_[dual, primal]).max() < _RESIDUAL and barrier < _COMPLEMENTARITY:
            return x
        inverse = free / np.where(free, price, 1.0)
        diagonal = weight + _REGULARISATION, -slack * inverse - _REGULARISATION
        upper, lower = map(sparse.diags_array, diagonal)
        solve = linalg.splu(
            sparse.block_array([[upper, rows.T], [rows, lower]], format="csc")
        ).solve

        aim = -slack * price
        for corrected in False, True:
            dx, minus_dprice = np.split(solve(np.r_[-dual, aim * inverse - primal]), [len(x)])
            dslack, dprice = (aim + slack * minus_dprice) * inverse, -minus_dprice
            step = min(_longest(slack[free], dslack[free]), _longest(price[free], dprice[free]))
            if not corrected:
                reached = (slack + step * dslack) @ (price + step * dprice) / max(free.sum(), 1)
                aim += barrier * (reached / (barrier or 1.0)) ** 3 - step * dslack * dprice
        step *= _TO_THE_BOUNDARY
        x, slack, price = x + step * dx, slack + step * dslack, price + step * dprice
    raise ConvergenceError("a quadratic program did not converge.")


def _longest(values: Float[ndarray, " some"], change: Float[ndarray, " some"]) -> float:
    """The share of a change, up to all of it, that keeps every value positive."""
    return float(1 / (-change / values).max(initial=1.0))
