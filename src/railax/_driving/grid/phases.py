"""Turning the force in each cell into driving advice that reproduces the solved speeds."""

import itertools
import math

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from railax._driving.advice import BRAKE, POWER, Advice, CellPath, locate, mode_forces
from railax._driving.grid.cells import Cells
from railax._driving.grid.switches import Chain, PhaseStart, Solved, join_spans, mode_spans
from railax._driving.grid.trimming import trim_advice

_STRAY = 0.4  # m/s: the most by which advice may leave the solved speed
_AT_A_BOUND = 1e-3  # the share of the kinetic energy by which advice may pass a bound on speed

_Pairs = Float[ndarray, "2 cells"]


def cell_path(
    cells: Cells, leg: Int[ndarray, " cells"], position: _Pairs, time: _Pairs, speed: _Pairs
) -> CellPath:
    """Return the solved cells with the force in each. This is much quicker than fitting advice."""
    (force, power), drawn = np.array(cells.train.cell_forces(cells.length, *speed))
    return CellPath(leg, position, time, speed, force, power, drawn)


def fit_advice(cells: Cells, path: CellPath) -> Advice:
    """Fit the phases in which a driver would follow the solved `path` through these cells."""
    train, length = cells.train, np.asarray(cells.length)
    leg, position, speed = path.leg, path.position, path.speed
    works = mode_forces(train, speed) * length[None]
    solved = Solved(length, speed, path.mean_force * length, works, _surplus_limits(cells, speed))
    limit = np.maximum(*cells.highest)
    columns = position[0], length, *speed, limit, solved.work, *solved.surplus_limits
    chain = Chain._make([*(column.data for column in columns), [row.data for row in works]])
    spans = mode_spans(solved, np.append(True, leg[1:] != leg[:-1]))
    legs = [list(each) for _, each in itertools.groupby(spans, lambda one: leg.item(one.first))]
    advice = _advice_without_times(
        path, [join_spans(chain, each) for each in legs], [each[-1].end for each in legs]
    )
    advice = trim_advice(train, path, advice, limit)
    cell = locate(leg, position[0], advice.leg, advice.position)
    return advice._replace(time=path.take(cell).at(advice.position)[0])


def _surplus_limits(cells: Cells, speed: _Pairs) -> _Pairs:
    """Return the least and the greatest surplus at each exit that keep a driver within limits.

    A surplus is the kinetic energy, in J/kg, that a driver has above the solved run.
    """
    exit, tolerance = speed[1], _AT_A_BOUND * (speed[0] + speed[1]) ** 2 / 8
    slowest = np.maximum(exit - _STRAY, np.minimum((exit + cells.lowest[1]) / 2, exit))
    fastest = np.minimum(exit + _STRAY, cells.highest[1])
    return np.array(
        [(slowest**2 - exit**2) / 2 - tolerance, (fastest**2 - exit**2) / 2 + tolerance]
    )


def _advice_without_times(path: CellPath, legs: list[list[PhaseStart]], ends: list[int]) -> Advice:
    """Collect the starts of each leg's phases as advice, with the times left at zero.

    `ends` holds, for each leg, the cell after its last.
    """
    rows = []
    for leg, (starts, end) in enumerate(zip(legs, ends, strict=True)):
        finish = path.position.item(1, end - 1), path.speed.item(1, end - 1)
        phase_ends = [*((later.position, later.speed) for later in starts[1:]), finish]
        for (mode, effort, start, entry), (until, exit) in zip(starts, phase_ends, strict=False):
            given = effort if mode in (POWER, BRAKE) else math.nan
            rows.append((leg, mode, start, until, entry, exit, given))
    labels, position, speed, (efforts,) = np.split(np.array(rows).T, [2, 4, 6])
    numbers, modes = labels.astype(int)
    return Advice(numbers, modes, position, 0 * position, speed, efforts)
