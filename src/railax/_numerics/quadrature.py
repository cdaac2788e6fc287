"""Fixed-grid quadratures, for NumPy and JAX arrays alike.

Each rule calls its integrand once, with the nodes along a new first axis. The
integrand returns a tuple, so that related integrals share their nodes.
"""

from collections.abc import Callable

import numpy as np

from railax._numerics.arrays import Array

Integrand = Callable[[Array], tuple[Array, ...]]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


def gauss(integrand: Integrand, start: Array, end: Array) -> tuple[Array, ...]:
    """Integrate a smooth function by Gauss-Legendre."""
    half = (end - start) / 2
    shape = (-1,) + (1,) * half.ndim
    nodes = (start + half)[None] + half[None] * _NODES.reshape(shape)
    weights = _WEIGHTS.reshape(shape)
    return tuple(half * (weights * f).sum(axis=0) for f in integrand(nodes))
