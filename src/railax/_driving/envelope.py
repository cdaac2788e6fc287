"""The fastest way over a chain of cells: roughly for the solver's start, and exactly."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jax import lax

from railax._driving.cell import Equipment
from railax._driving.dynamics import CREEP_SPEED
from railax._numerics.arrays import Array, Floats, namespace

_SLOWEST = 1e-9  # m/s


def roughly_fastest(train: Equipment, length: Array, highest: Array) -> Array:
    """The speeds at both ends of cells in running order, from their limits.

    With no resistance, v² grows in step with the distance under a limit on force, and
    v³ under one on power. So each envelope is a running minimum.
    """
    xp = namespace(length, highest)
    cap = xp.minimum(highest, 0.95 * train.top_speed[None])
    pulling = xp.minimum(train.traction_force - train.r0, train.max_acceleration)
    braking = train.braking_force + train.friction_force + train.r0
    braking = xp.minimum(braking, train.max_deceleration)

    def reach(cap: Array, gain: Array) -> Array:
        total = xp.cumsum(xp.stack([0 * gain, gain], axis=1).ravel())
        slack = cap.T.ravel() - total
        least = np.minimum.accumulate(slack) if xp is np else lax.cummin(slack)
        return xp.maximum(least + total, 0.0).reshape(-1, 2).T

    square = reach(cap**2, 2 * length * xp.maximum(pulling, 0.02))
    cube = reach(cap**3, 2 * length * train.traction_power)
    slowing = reach(cap[::-1, ::-1] ** 2, (1.6 * length * xp.maximum(braking, 0.02))[::-1])
    speed = xp.minimum(xp.sqrt(xp.minimum(square, slowing[::-1, ::-1])), xp.cbrt(cube))
    return xp.minimum(speed, highest)


class Obstacle(NamedTuple):
    """Why no run exists. `node` counts from the start of the leg."""

    node: int
    reason: str


def fastest(train: Equipment, length: Floats, lowest: Floats, highest: Floats) -> Floats | Obstacle:
    """The highest speed at every node of one leg, whose two ends have given speeds."""
    rows = np.array(train).T.tolist()
    cells = [(Equipment(*row), dx) for row, dx in zip(rows, length.tolist(), strict=True)]
    speed = highest.tolist()
    for k, (cell, dx) in reversed(list(enumerate(cells))):
        speed[k] = min(speed[k], _before_braking(cell, dx, speed[k + 1]))
        if speed[k] < CREEP_SPEED * (k > 0):
            ahead = k + int(np.argmax(np.array(speed[k:]) == highest[k:]))
            what = f"keep to {3.6 * highest[ahead]:.0f} km/h" if highest[ahead] else "stop"
            return Obstacle(ahead, f"cannot {what}: its brakes are too weak for the descent")
    if speed[0] < lowest[0]:
        reason = f"starts too fast to slow in time: {speed[0]:.2f} m/s is the most that would do"
        return Obstacle(0, reason)

    for k, (cell, dx) in enumerate(cells):
        reached = _after_powering(cell, dx, speed[k])
        speed[k + 1] = min(speed[k + 1], reached)
        if reached < min(CREEP_SPEED, highest[k + 1]):
            what = "would stall" if speed[k] else "cannot start"
            forces = f"{cell.r0:.3g} N/kg, and its traction is {cell.traction_force:.3g}"
            return Obstacle(k, f"{what} on the gradient: with the resistance it takes {forces}")
        if speed[k + 1] < lowest[k + 1]:
            wanted, most = lowest[k + 1], speed[k + 1]
            return Obstacle(k + 1, f"cannot be at {wanted:g} m/s: it can be at {most:.2f} at most")
    return np.array(speed)


def _after_powering(cell: Equipment, length: float, entry: float) -> float:
    def spare(exit: float) -> float:
        most = min(cell.traction_force, 2 * cell.traction_power / (entry + exit))
        return most - cell.force(length, entry, exit)

    gain = min(cell.max_acceleration, cell.traction_force - cell.r0)
    return _highest(spare, entry**2 + 2 * length * gain)


def _before_braking(cell: Equipment, length: float, exit: float) -> float:
    def spare(entry: float) -> float:
        most = min(cell.braking_force, 2 * cell.braking_power / (entry + exit))
        return most + cell.friction_force + cell.force(length, entry, exit)

    return _highest(spare, exit**2 + 2 * length * cell.max_deceleration)


def _highest(spare: Callable[[float], float], square: float) -> float:
    """The highest speed up to √`square` that leaves force to `spare`, or -1 if none does."""
    from scipy.optimize import brentq  # slow to import, and only a refusal needs it

    if square <= _SLOWEST**2 or spare(_SLOWEST) < 0:
        return -1.0
    speed = math.sqrt(square)
    return speed if spare(speed) >= 0 else brentq(spare, _SLOWEST, speed, xtol=1e-12)
