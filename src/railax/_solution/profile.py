"""Sampling one train's run along the line."""

import numpy as np

from railax._driving.cell_path import CellPath
from railax._driving.level.phases import Phases
from railax._errors import ScenarioError
from railax._solution.records import Profile

_MOST_SAMPLES = 20_000_000
_JUMP = 1e-3  # m: how far before a jump the old force is last sampled


def sample_path(path: Phases | CellPath, step: float) -> Profile:
    """Sample a path at both ends of each piece, and at each multiple of `step` between them."""
    start, end = path.position
    if (end[-1] - start[0]) / step > _MOST_SAMPLES:
        raise ScenarioError(f"a step of {step:g} m would give over {_MOST_SAMPLES:,} samples.")
    stops = (np.diff(path.leg, append=-1) != 0) | (path.speed[1] == 0)
    last = np.where(stops, end, end - np.minimum(_JUMP, (end - start) / 2))
    grid = step * np.arange(np.floor(start[0] / step) + 1, np.ceil(end[-1] / step))
    within = (np.searchsorted(start, grid) - 1).clip(0)
    inside = (start[within] < grid) & (grid < last[within])
    piece = np.r_[: len(start), within[inside], : len(start)]
    order = np.argsort(piece, kind="stable")
    path, position = path.take(piece[order]), np.r_[start, grid[inside], last][order]
    # The end of a piece is known, and at a stop it is the slowest place to find a root.
    ended = position >= path.position[1]
    time, speed = path.at(np.where(ended, path.position[0], position))
    time, speed = np.where(ended, path.time[1], time), np.where(ended, path.speed[1], speed)
    return Profile(position, time, speed, path.force(speed))
