"""Inversion of increasing functions, on the host."""

from collections.abc import Callable

import numpy as np

from railax._numerics.arrays import Floats


def increasing_root(
    function: Callable[[Floats], tuple[Floats, Floats]], low: Floats, high: Floats, start: Floats
) -> Floats:
    """Newton's method on `function`, which returns a value and a slope, elementwise.

    It bisects where a step leaves the bracket, and ends on a bound with no root inside.
    """
    x = np.clip(start, low, high)
    for _ in range(100):
        value, slope = function(x)
        low, high = np.where(value <= 0, x, low), np.where(value >= 0, x, high)
        newton = x - value / np.maximum(slope, 1e-100)
        x, last = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2), x
        if np.all(np.abs(x - last) <= 1e-11 * (1 + np.abs(x))):
            break
    return x
