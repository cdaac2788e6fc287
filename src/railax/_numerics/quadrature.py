"""A fixed-grid quadrature, for NumPy and JAX arrays alike."""

from collections.abc import Callable

import numpy as np

from railax._numerics.arrays import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def gauss(integrand: Callable[[Array], tuple[Array, ...]], start: Array, end: Array) -> list[Array]:
    """Integrate smooth functions by Gauss-Legendre.

    The integrand is called once, with the nodes along a new first axis. It returns a
    tuple, so that related integrals share their nodes.
    """
    half = (end - start) / 2
    shape = (-1,) + (1,) * half.ndim
    nodes = (start + half)[None] + half[None] * _NODES.reshape(shape)
    return [half * (_WEIGHTS.reshape(shape) * f).sum(axis=0) for f in integrand(nodes)]
