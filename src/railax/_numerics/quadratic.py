"""Sparse least-distance programs, by a long-step primal-dual path-following method."""

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray
from scipy import sparse
from scipy.sparse import linalg

from railax._errors import ConvergenceError
from railax._numerics.linear import minimise_linear

_MOST_ITERATIONS = 300
_RESIDUAL = 1e-8
_COMPLEMENTARITY = 1e-12  # its root is the error where a constraint only just binds
_REGULARISATION = 1e-10  # for unknowns with no weight, and equations that repeat each other
_CENTRING = 0.1  # share of the barrier at which each step aims
_CENTRAL = 1e-3  # share of the barrier below which no slack times its price may fall
_STEPS = 0.8 ** np.arange(100)

_Unknowns = Float[ndarray, " unknowns"]
_Rows = Float[ndarray, " rows"]
_Flags = Bool[ndarray, " rows"]


def least_squares_within(
    counted: Bool[ndarray, " unknowns"], rows: sparse.sparray, least: _Rows, equal: _Flags
) -> _Unknowns | None:
    """The `x` with `rows @ x >= least`, or `==`, whose `counted` entries have the least squares.

    It is None if a linear program proves that there is no such `x`.
    """
    rows, count = sparse.csr_array(rows), len(counted)
    # It starts from the `x` whose largest entry is least, since any other may be far out.
    each, largest = sparse.eye_array(count), np.ones((count, 1))
    start = minimise_linear(
        np.append(np.zeros(count), 1.0),
        sparse.block_array([[rows, None], [-rows[equal], None], [each, largest], [-each, largest]]),
        np.r_[least, -least[equal], np.zeros(2 * count)],
        np.tile([-np.inf, np.inf], (count + 1, 1)),
    )
    return None if start is None else _descend(1.0 * counted, rows, least, ~equal, start[:-1])


def _descend(
    weight: _Unknowns, rows: sparse.csr_array, least: _Rows, free: _Flags, x: _Unknowns
) -> _Unknowns:
    """The `free` rows have a slack."""
    slack, count = free * np.maximum(rows @ x - least, 1.0), max(free.sum(), 1)
    price = free * max(np.abs(weight * x).max(initial=0.0), 1.0) ** 2 / np.maximum(slack, 1.0)
    for _ in range(_MOST_ITERATIONS):
        dual, primal = weight * x - rows.T @ price, rows @ x - slack - least
        barrier = slack @ price / count
        if np.abs(np.r_[dual, primal]).max() < _RESIDUAL and barrier < _COMPLEMENTARITY:
            return x
        inverse, aim = free / np.where(free, price, 1.0), _CENTRING * barrier - slack * price
        upper = sparse.diags_array(weight + _REGULARISATION)
        lower = sparse.diags_array(-slack * inverse - _REGULARISATION)
        matrix = sparse.block_array([[upper, rows.T], [rows, lower]], format="csc")
        dx, fall = np.split(linalg.spsolve(matrix, np.r_[-dual, aim * inverse - primal]), [len(x)])
        dslack = (aim + slack * fall) * inverse
        for step in _STEPS:
            new = (slack + step * dslack)[free], (price - step * fall)[free]
            products = new[0] * new[1]
            central = (new[0] > 0) & (products >= _CENTRAL * abs(products.sum()) / count)
            if central.all() and products.sum() <= slack @ price:
                break
        x, slack, price = x + step * dx, slack + step * dslack, price - step * fall
    raise ConvergenceError("a quadratic program did not converge.")
