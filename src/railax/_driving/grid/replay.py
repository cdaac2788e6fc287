"""Drive phases again, by the midpoint rule in the kinetic energy.

The driver's speeds are not quite the solved ones, so neither are the forces. And a cell's mean
force blurs a step in a curve, which takes longer to pass than the mean suggests.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from railax._driving.advice import POWER, Advice
from railax._driving.cell_path import CellPath
from railax._driving.forces import Forces
from railax._driving.grid.sharp import with_sharp_curves

_BEYOND = 2.0  # m/s above the solved speeds, up to which the force is tabulated


class _Fineness(NamedTuple):
    rows: int  # to the m/s, in a table of force
    change: float  # m/s: the most that the speed changes in a step
    length: float  # m: and the longest step


_SMOOTH, _CURVED = _Fineness(4, 1.0, 100.0), _Fineness(50, 0.03, 4.0)


class Replay(NamedTuple):
    """A phase in plain numbers, ready to be driven. Its `sign` is 1 under power, and else -1."""

    sign: int
    comfort: float  # m/s²
    forces: list[float]  # the most, at each row of speed
    rows: int
    steps: list[list[float]]  # each one's length, r0, r1 and r2

    def drive(self, energy: float, effort: float) -> float:
        """Drive the phase from a kinetic energy at an effort, and return the energy at its end.

        A result below zero is the energy that the train lacks to arrive.
        """
        sign, comfort, forces, rows, steps = self
        top = len(forces) - 2
        for length, r0, r1, r2 in steps:
            at = energy
            for part in length / 2, length:
                speed = math.sqrt(2 * at) if at > 0 else 0.0
                resistance, place = r0 + speed * (r1 + speed * r2), speed * rows
                row = int(place) if place < top else top
                force = forces[row] + (place - row) * (forces[row + 1] - forces[row])
                if force > comfort + sign * resistance:
                    force = max(comfort + sign * resistance, 0.0)
                at = energy + part * (sign * effort * force - resistance)
            energy = at
        return energy


def replays(
    train: Forces, path: CellPath, phases: Advice, cells: Int[ndarray, "2 phases"]
) -> Iterator[Replay]:
    """Prepare each phase for driving, given the `cells` in which it starts and ends."""
    fineness = _SMOOTH if train.sheet is None else _CURVED
    phase, cell = _group_and_place(cells[1] - cells[0] + 1)
    cell += cells[0, phase]
    (start, end), (entry, exit) = path.position[:, cell], path.speed[:, cell]
    length = np.minimum(end, phases.position[1, phase]) - np.maximum(
        start, phases.position[0, phase]
    )
    count = 1 + np.maximum(np.abs(exit - entry) / fineness.change, length / fineness.length).astype(
        int
    )
    steps = np.array([length / count, *(np.take(r, cell) for r in train.davis)]).T.repeat(
        count, axis=0
    )

    first, pulls = phase.searchsorted(np.arange(len(phases.mode))), phases.mode == POWER
    top = np.maximum.reduceat(np.maximum(entry, exit), first) + _BEYOND
    rows = (top * fineness.rows).astype(int)
    own, row = _group_and_place(rows)
    # Each row is the mean over the speeds that are nearest to it.
    speed = np.abs(row[None] + np.array([[-0.5], [0.5]])) / fineness.rows
    law = with_sharp_curves(train.take(cells[0, own]), speed)
    forces = np.where(pulls[own], law.traction(*speed), law.both_brakes(*speed))
    comfort = np.where(pulls[own], *law.comfort_margins(0.0))[row == 0]
    return map(
        Replay,
        (2 * pulls - 1).tolist(),
        comfort.tolist(),
        _split(forces, rows),
        itertools.repeat(fineness.rows),
        _split(steps, np.add.reduceat(count, first)),
    )


def _group_and_place(
    count: Int[ndarray, " groups"],
) -> tuple[Int[ndarray, " all"], Int[ndarray, " all"]]:
    """Return each member's group and its place there, given the size of each group."""
    group = np.arange(len(count)).repeat(count)
    return group, np.arange(len(group)) - (count.cumsum() - count)[group]


def _split(array: Float[ndarray, "all ..."], count: Int[ndarray, " groups"]) -> Iterator[list[Any]]:
    return (array[a:b].tolist() for a, b in itertools.pairwise([0, *count.cumsum().tolist()]))
