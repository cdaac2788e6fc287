"""Steepest descent with a golden-section search, and L-BFGS with Armijo backtracking.

Both run on the host, for a cost that is infinite outside its domain.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._numerics.interior.tuning import ARMIJO

_GOLDEN = (3 - math.sqrt(5)) / 2
_WIDTH = 0.01  # of the step, to which a golden-section search narrows
_MOST_SHRINKS = 30  # which leave under 1e-9 of a step


class Evaluation(NamedTuple):
    """A point, with the cost and its gradient there."""

    x: Float[ndarray, " unknowns"]
    cost: float
    gradient: Float[ndarray, " unknowns"]
    hit_boundary: bool = False  # whether the edge of the domain cut short the step to it


Function = Callable[[Float[ndarray, " unknowns"]], Evaluation]


def steepest_descent(function: Function, here: Evaluation) -> Iterator[Evaluation]:
    """Yield the iterates of steepest descent for ever, each from a golden-section search.

    Where no step lowers the cost, the same point comes again. The caller decides when to stop.
    """
    step = 1 / max(float(np.linalg.norm(here.gradient)), 1e-300)
    while True:
        step, here = _golden_section(function, here, step)
        yield here


@dataclass(frozen=True)
class _Probe:
    """A step along a line search, and the point that it leads to."""

    step: float
    point: Evaluation


def _golden_section(function: Function, start: Evaluation, step: float) -> tuple[float, Evaluation]:
    """Search down the gradient from a trial step, and return the best step and where it leads.

    If no step lowers the cost, return the trial step and `start`.
    """

    def at(r: float) -> _Probe:
        return _Probe(r, function(start.x - r * start.gradient))

    # Bracket a minimum: the middle sample is to be the lowest of three.
    low, middle, high = _Probe(0.0, start), at(step), None
    hit_boundary = math.isinf(middle.point.cost)
    for _ in range(_MOST_SHRINKS):
        if middle.point.cost < start.cost:
            break
        middle, high = at(_GOLDEN * middle.step), middle
    else:
        return step, start._replace(hit_boundary=hit_boundary)
    while high is None or high.point.cost < middle.point.cost:
        if high is not None:
            low, middle = middle, high
        high = at(low.step + (middle.step - low.step) / _GOLDEN)

    while high.step - low.step > _WIDTH * middle.step:
        far = max(low, high, key=lambda end: abs(end.step - middle.step))
        probe = at(middle.step + _GOLDEN * (far.step - middle.step))
        if probe.point.cost < middle.point.cost:
            middle, probe = probe, middle
        low, high = (probe, high) if probe.step < middle.step else (low, probe)
    return middle.step, middle.point._replace(hit_boundary=math.isinf(high.point.cost))


def lbfgs(function: Function, here: Evaluation) -> Iterator[Evaluation]:
    """Yield the iterates of L-BFGS for ever, from optax's directions and a backtracking search.

    Optax's own line search would stall in silence at the edge of the domain.
    """
    import jax
    import optax

    solver = optax.lbfgs(linesearch=None)
    update, state = jax.jit(solver.update), None
    while True:
        # Optax's counters are of two integer types, which strict promotion would refuse to mix.
        with jax.enable_x64(True), jax.numpy_dtype_promotion("standard"):
            state = solver.init(here.x) if state is None else state
            step, state = update(here.gradient, state, here.x)
        here = _backtrack(function, here, np.asarray(step))
        yield here


def _backtrack(
    function: Function, start: Evaluation, step: Float[ndarray, " unknowns"]
) -> Evaluation:
    """Halve a step until it meets Armijo's condition, or stay put if none does.

    A step that points uphill is reversed first.
    """
    if step @ start.gradient > 0:  # the cost was concave along some earlier step
        step = -step
    hit_boundary = False
    for _ in range(_MOST_SHRINKS):
        there = function(start.x + step)
        if there.cost <= start.cost + ARMIJO * step @ start.gradient:
            return there._replace(hit_boundary=hit_boundary)
        step, hit_boundary = step / 2, math.isinf(there.cost)
    return start._replace(hit_boundary=hit_boundary)
