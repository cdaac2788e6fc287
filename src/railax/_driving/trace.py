"""Driving as a chain of cells, each of constant acceleration."""

from typing import NamedTuple

import numpy as np

from railax._numerics.arrays import Array, Floats, Ints


class Trace(NamedTuple):
    """Cells in running order, leg after leg. A pair is a start and an end."""

    leg: Ints
    position: Floats
    time: Floats
    speed: Floats
    mean_force: Floats
    power: Floats  # the limit that sets the force, negative in braking, or else zero

    def take(self, index: Array) -> "Trace":
        return Trace._make(field[..., index] for field in self)

    def at(self, position: Floats) -> tuple[Floats, Floats]:
        """The time and the speed at one position in each cell."""
        (start, end), (entry, exit) = self.position, self.speed
        share = (position - start) / (end - start)
        speed = np.sqrt((1 - share) * entry**2 + share * exit**2)
        speed = np.clip(speed, np.minimum(entry, exit), np.maximum(entry, exit))
        share *= (entry + exit) / np.maximum(entry + speed, 1e-100)
        time = self.time[0] + share * (self.time[1] - self.time[0])
        return np.where(position < end, time, self.time[1]), np.where(position < end, speed, exit)

    def force(self, speed: Floats) -> Floats:
        """The traction, or minus the braking, at one speed in each cell."""
        mean = self.speed.mean(axis=0)
        return self.mean_force + self.power * (1 / np.maximum(speed, mean / 2) - 1 / mean)


class Advice(NamedTuple):
    """Phases in running order, leg after leg."""

    leg: Ints
    mode: Ints
    position: Floats
    time: Floats
    speed: Floats
