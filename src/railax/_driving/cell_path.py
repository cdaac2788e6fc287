"""Driving as a chain of cells, each of constant acceleration."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

_Samples = Float[ndarray, " *samples"]  # one in each cell


class CellPath(NamedTuple):
    """Cells in running order, leg after leg. A pair is a start and an end."""

    leg: Int[ndarray, " *cells"]
    position: Float[ndarray, "2 *#cells"]
    time: Float[ndarray, "2 *#cells"]
    speed: Float[ndarray, "2 *#cells"]
    mean_force: Float[ndarray, " *cells"]
    power: Float[ndarray, " *cells"]  # the limit that sets the force, negative in braking, or 0

    def take(self, index: Int[ndarray, "*taken"] | slice) -> "CellPath":
        return CellPath._make(field[..., index] for field in self)

    def at(self, position: _Samples) -> tuple[_Samples, _Samples]:
        """Return the time and the speed at one position in each cell."""
        (start, end), (entry, exit) = self.position, self.speed
        share = (position - start) / (end - start)
        speed = np.sqrt((1 - share) * entry**2 + share * exit**2)
        speed = np.clip(speed, np.minimum(entry, exit), np.maximum(entry, exit))
        share *= (entry + exit) / np.maximum(entry + speed, 1e-100)
        time = self.time[0] + share * (self.time[1] - self.time[0])
        return np.where(position < end, time, self.time[1]), np.where(position < end, speed, exit)

    def force(self, speed: _Samples) -> _Samples:
        """Return the traction, or minus the braking, at one speed in each cell."""
        mean = self.speed.mean(axis=0)
        return self.mean_force + self.power * (1 / np.maximum(speed, mean / 2) - 1 / mean)
