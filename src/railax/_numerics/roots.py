"""Finding where a function of one unknown changes sign, or a condition starts to hold."""

import bisect
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._numerics.arrays import Elementwise, namespace

_Roots = Float[ndarray, " roots"]

MOST_ITERATIONS = 100  # bisection alone would reach the last bit in about 60
TOLERANCE = 1e-11  # on a step, after which the error is far smaller still


def increasing_root(
    function: Callable[[_Roots], tuple[Elementwise, Elementwise]],
    low: _Roots,
    high: Elementwise,
    start: Elementwise,
) -> _Roots:
    """Find a root of each of many increasing functions, by Newton's method guarded by bisection.

    `function` returns the values and the slopes. Where there is no root between `low` and `high`,
    the result is one of those bounds.
    """
    x = np.clip(np.asarray(start), low, high)
    for _ in range(MOST_ITERATIONS):
        last = x
        x, low, high = guarded_newton_step(x, *function(x), low, high)
        if np.all(np.abs(x - last) <= TOLERANCE * (1 + np.abs(x))):
            break
    return x


def guarded_newton_step(
    x: Elementwise, value: Elementwise, slope: Elementwise, low: Elementwise, high: Elementwise
) -> tuple[Any, Any, Any]:
    """Narrow the bracket on a root, and take Newton's step, or bisect if that would leave it.

    Return the new estimate, and the bracket's new ends.
    """
    xp = namespace(x)
    low, high = xp.where(value <= 0, x, low), xp.where(value >= 0, x, high)
    newton = x - value / xp.maximum(slope, 1e-100)
    return xp.where((low <= newton) & (newton <= high), newton, (low + high) / 2), low, high


def false_position(
    function: Callable[[float], float], a: float, b: float, at_a: float, at_b: float
) -> float:
    """Find a root between the plain numbers `a` and `b`, at which a function's signs differ.

    `at_a` and `at_b` are its values there. This is the method of Anderson and Björck (1973).
    """
    for _ in range(MOST_ITERATIONS):
        step = at_b * (a - b) / (at_b - at_a)
        if abs(step) <= TOLERANCE * abs(b):
            break
        at_step = function(b + step)
        factor = 1 - at_step / at_b
        if factor > 1:  # the sign has changed, so the root is between the last two points
            a, at_a = b, at_b
        else:
            at_a = at_a * (factor if factor > 0 else 0.5)
        b, at_b = b + step, at_step
    return b + step


def first_true(holds: Callable[[int], bool], probes: Iterable[int]) -> int | None:
    """Return the least whole number from 0 at which a condition holds, if it holds from there on.

    The rising `probes` are tried until it holds at one, and bisection does the rest. The result is
    None if it holds at none of them.
    """
    failed = -1
    for probe in probes:
        if holds(probe):
            return bisect.bisect(range(probe), False, failed + 1, key=holds)
        failed = probe
    return None
