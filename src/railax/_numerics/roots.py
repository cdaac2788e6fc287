"""Finding where a function of one unknown changes sign, or a condition starts to hold."""

import bisect
from collections.abc import Callable, Iterable

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._numerics.arrays import Elementwise

_Roots = Float[ndarray, " roots"]

_MOST_ITERATIONS = 100  # bisection alone would reach the last bit in about 60
_TOLERANCE = 1e-11  # on a step, after which the error is far smaller still


def increasing_root(
    function: Callable[[_Roots], tuple[Elementwise, Elementwise]],
    low: _Roots,
    high: Elementwise,
    start: Elementwise,
) -> _Roots:
    """Newton's method, safeguarded by bisection, for many increasing functions at once.

    `function` returns its value and its slope. With no root inside, this ends on a bound.
    """
    x = np.clip(np.asarray(start), low, high)
    for _ in range(_MOST_ITERATIONS):
        value, slope = function(x)
        low, high = np.where(value <= 0, x, low), np.where(value >= 0, x, high)
        newton = x - value / np.maximum(slope, 1e-100)
        x, last = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2), x
        if np.all(np.abs(x - last) <= _TOLERANCE * (1 + np.abs(x))):
            break
    return x


def false_position(
    function: Callable[[float], float], a: float, b: float, at_a: float, at_b: float
) -> float:
    """Find the root between two plain numbers at which a function's signs differ.

    This is the method of Anderson and Björck (1973).
    """
    for _ in range(_MOST_ITERATIONS):
        step = at_b * (a - b) / (at_b - at_a)
        if abs(step) <= _TOLERANCE * abs(b):
            break
        at_step = function(b + step)
        kept = 1 - at_step / at_b
        a, at_a = (b, at_b) if kept > 1 else (a, at_a * (kept if kept > 0 else 0.5))
        b, at_b = b + step, at_step
    return b + step


def first_true(holds: Callable[[int], bool], probes: Iterable[int]) -> int | None:
    """Return the least whole number at which a condition holds, if it holds from there on.

    The rising `probes` look for a bracket. The result is None if it holds at none of them.
    """
    failed = -1
    for probe in probes:
        if holds(probe):
            return bisect.bisect(range(probe), False, failed + 1, key=holds)
        failed = probe
    return None
