"""Steepest descent with a golden-section search, and L-BFGS with Armijo backtracking.

Both run on the host, for a cost that is infinite outside its domain.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._numerics.interior.tuning import ARMIJO

_GOLDEN = (3 - math.sqrt(5)) / 2
_WIDTH = 0.01  # of the step, to which a golden-section search narrows
_MOST_SHRINKS = 30  # which leave under 1e-9 of a step


class Evaluation(NamedTuple):
    x: Float[ndarray, " unknowns"]
    cost: float
    gradient: Float[ndarray, " unknowns"]
    walled: bool = False  # the step to it was cut short by the edge of the domain


Function = Callable[[Float[ndarray, " unknowns"]], Evaluation]


def steepest_descent(function: Function, here: Evaluation) -> Iterator[Evaluation]:
    """Go down the gradient as far as a golden-section search says, while that helps."""
    step = 1 / max(float(np.linalg.norm(here.gradient)), 1e-300)
    while True:
        step, there = _golden_section(function, here, step)
        here = there
        yield here


def _golden_section(function: Function, start: Evaluation, step: float) -> tuple[float, Evaluation]:
    """Minimise along the gradient from a trial step, and return the best step and sample."""

    def at(r: float) -> tuple[float, Evaluation]:
        return r, function(start.x - r * start.gradient)

    # Bracket a minimum: the middle sample is to be the lowest of three.
    low, middle, high = (0.0, start), at(step), None
    walled = math.isinf(middle[1].cost)
    for _ in range(_MOST_SHRINKS):
        if middle[1].cost < start.cost:
            break
        middle, high = at(_GOLDEN * middle[0]), middle
    else:
        return step, start._replace(walled=walled)
    while high is None or high[1].cost < middle[1].cost:
        if high is not None:
            low, middle = middle, high
        high = at(low[0] + (middle[0] - low[0]) / _GOLDEN)

    while high[0] - low[0] > _WIDTH * middle[0]:
        far = max(low, high, key=lambda end: abs(end[0] - middle[0]))
        probe = at(middle[0] + _GOLDEN * (far[0] - middle[0]))
        if probe[1].cost < middle[1].cost:
            middle, probe = probe, middle
        low, high = (probe, high) if probe[0] < middle[0] else (low, probe)
    return middle[0], middle[1]._replace(walled=math.isinf(high[1].cost))


def lbfgs(function: Function, here: Evaluation) -> Iterator[Evaluation]:
    """Follow optax's L-BFGS directions, with backtracking.

    Optax's own line search would stall in silence at the edge of the domain.
    """
    import jax
    import optax

    solver = optax.lbfgs(linesearch=None)
    update, state = jax.jit(solver.update), None
    while True:
        # Its counters are of two integer types.
        with jax.enable_x64(True), jax.numpy_dtype_promotion("standard"):
            state = solver.init(here.x) if state is None else state
            step, state = update(here.gradient, state, here.x)
        here = _backtrack(function, here, np.asarray(step))
        yield here


def _backtrack(
    function: Function, start: Evaluation, step: Float[ndarray, " unknowns"]
) -> Evaluation:
    """Halve a step until it meets Armijo's condition, or stay put if none does."""
    if step @ start.gradient > 0:  # the cost was concave along some earlier step
        step = -step
    walled = False
    for _ in range(_MOST_SHRINKS):
        there = function(start.x + step)
        if there.cost <= start.cost + ARMIJO * step @ start.gradient:
            return there._replace(walled=walled)
        step, walled = step / 2, math.isinf(there.cost)
    return start._replace(walled=walled)
