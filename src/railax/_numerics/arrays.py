"""Names for arrays, and the means to write one formula for both NumPy and JAX."""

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
