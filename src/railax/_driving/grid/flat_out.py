"""The minimum-time run over a chain of cells, by a backward and a forward pass."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._driving.forces import Forces
from railax._driving.grid.cells import Cells
from railax._numerics.arrays import AnyArray
from railax._numerics.roots import false_position
from railax._railway.units import KMH

SLOWEST = 1e-9  # m/s
_FIXED_POINT_STEPS = 4  # for the speed across a cell. Each gains two digits or so

_Nodes = Float[ndarray, " nodes"]
Leg = list[tuple[Forces, float]]  # each cell's law and length, in plain numbers


class Obstacle(NamedTuple):
    """The reason why no run exists, and its node, counted from the start of the leg."""

    node: int
    reason: str


def flat_out(leg: Cells) -> Float[ndarray, "2 cells"] | Obstacle:
    """Return the highest entry and exit speeds in each cell of a leg with given end speeds.

    If the leg cannot be run at all, the result is the `Obstacle` that prevents it.
    """
    cells = plain_cells(leg.train, np.asarray(leg.length))
    creep, lowest, highest = map(at_nodes, (leg.creep, leg.lowest, leg.highest))
    curve = braking_curve(cells, creep, highest)
    if isinstance(curve, Obstacle):
        return curve
    if curve[0] < lowest[0]:
        reason = f"starts too fast to slow in time: {curve[0]:.2f} m/s is the most that would do"
        return Obstacle(0, reason)
    speed = powering_curve(cells, creep, lowest, curve)
    return speed if isinstance(speed, Obstacle) else np.stack([speed[:-1], speed[1:]])


def plain_cells(law: Forces, length: Float[ndarray, " cells"]) -> Leg:
    """Pair each cell's law with its length in plain numbers, on which a loop is quicker."""
    return list(zip(law.one_by_one(), length.tolist(), strict=True))


def at_nodes(pair: Float[AnyArray, "2 cells"]) -> _Nodes:
    """Turn values at the entry and the exit of successive cells into one value for each node."""
    return np.append(pair[0], pair[1, -1])


def braking_curve(cells: Leg, creep: _Nodes, highest: _Nodes) -> _Nodes | Obstacle:
    """Return the highest speed at each node from which all the later limits can be kept."""
    speed, slowest = highest.tolist(), creep.tolist()
    for k, (cell, dx) in reversed(list(enumerate(cells))):
        speed[k] = _before_braking(cell, dx, speed[k + 1], speed[k])
        if speed[k] < (slowest[k] if k > 0 else 0.0):
            ahead = k + int(np.argmax(np.array(speed[k:]) == highest[k:]))
            what = f"keep to {KMH * highest[ahead]:.0f} km/h" if highest[ahead] else "stop"
            return Obstacle(ahead, f"cannot {what}: its brakes are too weak for the descent")
    return np.array(speed)


def powering_curve(cells: Leg, creep: _Nodes, lowest: _Nodes, curve: _Nodes) -> _Nodes | Obstacle:
    """Return the speeds under full power from the start of a braking curve, never above it."""
    speed, slowest = curve.tolist(), np.minimum(creep, curve).tolist()
    for k, (cell, dx) in enumerate(cells):
        speed[k + 1] = _after_powering(cell, dx, speed[k], speed[k + 1])
        if speed[k + 1] < slowest[k + 1]:
            what = "would stall" if speed[k] else "cannot start"
            if not cell.traction_force:
                return Obstacle(k, f"{what} in a neutral section")
            forces = f"{cell.r0:.3g} N/kg, and its traction is {cell.traction(0.0):.3g}"
            return Obstacle(k, f"{what} on the gradient: with the resistance it takes {forces}")
        if speed[k + 1] < lowest[k + 1]:
            wanted, most = lowest[k + 1], speed[k + 1]
            return Obstacle(k + 1, f"cannot be at {wanted:g} m/s: it can be at {most:.2f} at most")
    return np.array(speed)


def brake_to_rest(cells: Leg, speed: float) -> tuple[list[float], float]:
    """Brake fully from a speed, and return the speed at each node that the train reaches.

    The second result is the metres past the last of those nodes at which it stops, or infinity if
    it does not stop within these cells.
    """
    if not speed:
        return [speed], 0.0
    speeds = [speed]
    for cell, dx in cells:
        rate = _deceleration(cell, speeds[-1], 0.0)
        if rate * 2 * dx >= speeds[-1] ** 2:
            return speeds, speeds[-1] ** 2 / (2 * rate)
        entry = exit = speeds[-1]
        for _ in range(_FIXED_POINT_STEPS):
            exit = math.sqrt(max(entry**2 - 2 * dx * _deceleration(cell, entry, exit), SLOWEST**2))
        speeds.append(exit)
    return speeds, math.inf


def power_from_rest(cells: Leg, speed: float) -> list[float]:
    """Return the speeds at the last nodes, for a train that just reaches `speed` under full power.

    They begin at the first node by which it must be moving.
    """
    speeds = [speed]
    for cell, dx in reversed(cells):
        entry = exit = speeds[-1]
        for _ in range(_FIXED_POINT_STEPS):
            net = cell.traction(entry, exit) - cell.mean_resistance(entry, exit)
            rate = min(float(net), float(cell.max_acceleration))
            entry = math.sqrt(max(exit**2 - 2 * dx * rate, 0.0))
        if not entry:
            break
        speeds.append(entry)
    return speeds[::-1]


def _deceleration(cell: Forces, entry: float, exit: float) -> float:
    """Return the mean deceleration under full braking between two speeds, within comfort."""
    most = cell.both_brakes(entry, exit) + cell.mean_resistance(entry, exit)
    return min(float(most), float(cell.max_deceleration))


def _after_powering(cell: Forces, length: float, entry: float, most: float) -> float:
    """Return the highest exit speed that full power gives in a cell, up to `most`, or else -1."""

    def force_margin(exit: float) -> float:
        return float(cell.traction(entry, exit) - cell.mean_force(length, entry, exit))

    return _highest_speed(
        force_margin, length, entry**2 + 2 * length * float(cell.greatest_acceleration), most
    )


def _before_braking(cell: Forces, length: float, exit: float, most: float) -> float:
    """Return the highest entry speed, up to `most`, from which braking gives `exit`, or else -1."""

    def force_margin(entry: float) -> float:
        return float(cell.both_brakes(entry, exit) + cell.mean_force(length, entry, exit))

    return _highest_speed(
        force_margin, length, exit**2 + 2 * length * float(cell.max_deceleration), most
    )


def _highest_speed(
    force_margin: Callable[[float], float], length: float, square: float, most: float
) -> float:
    """Return the highest speed whose `force_margin` is not negative, or -1 if there is none.

    The speed is at most `most`, and its square at most `square`. `length` is that of the cell.
    """
    if square <= SLOWEST**2:
        return -1.0
    speed = min(math.sqrt(square), most)
    shortfall = -force_margin(max(speed, SLOWEST))
    if shortfall <= 0:
        return speed
    # The force is all but linear in v², so false position needs two or three steps.
    upper, lower = max(speed, SLOWEST) ** 2, max(speed**2 - 3 * length * shortfall, SLOWEST**2)
    margin_at_lower = force_margin(math.sqrt(lower))
    if margin_at_lower < 0:
        lower, margin_at_lower = SLOWEST**2, force_margin(SLOWEST)
    if margin_at_lower < 0:
        return -1.0
    return math.sqrt(
        false_position(
            lambda v2: force_margin(math.sqrt(v2)), lower, upper, margin_at_lower, -shortfall
        )
    )
