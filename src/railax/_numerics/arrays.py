"""Names for arrays, and the means to write one formula for both NumPy and JAX."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int_]
Bools = NDArray[np.bool_]
Array = Any  # NumPy on the host, JAX in the solver or under a caller's transformation


def namespace(*values: Array) -> Any:
    """`jax.numpy` if any of the values is JAX's, and else `numpy`."""
    for value in values:
        if not isinstance(value, np.ndarray | np.generic | float | int):
            return value.__array_namespace__()
    return np


def stacked(values: Sequence[Array]) -> Array:
    """One array of floats from plain numbers, some of which JAX may be tracing."""
    return namespace(*values).asarray(values, float)


def tally(index: Ints, values: Array, size: int) -> Array:
    """Sum values into `size` bins."""
    if (xp := namespace(values)) is np:
        return np.bincount(index, values, size)
    return xp.zeros(size).at[index].add(values)
