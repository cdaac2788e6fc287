"""A run as a chain of pieces: advice in the four modes of optimal control, or a path of cells."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from railax._driving.forces import Forces
from railax._numerics.arrays import Elementwise, namespace

MODES = ("power", "hold", "coast", "brake")
POWER, HOLD, COAST, BRAKE = range(4)
_FULL_EFFORT = np.array([1.0, np.nan, np.nan, 1.0])  # by mode

_Samples = Float[ndarray, " *samples"]  # one in each cell


class Advice(NamedTuple):
    """Driving advice: phases in running order, leg after leg.

    `position`, `time` and `speed` each have a row for the phases' starts and a row for their ends.
    """

    leg: Int[ndarray, " phases"]
    mode: Int[ndarray, " phases"]
    position: Float[ndarray, "2 phases"]
    time: Float[ndarray, "2 phases"]
    speed: Float[ndarray, "2 phases"]
    effort: Float[ndarray, " phases"]  # NaN in a hold or a coast

    @classmethod
    def flat_out(
        cls,
        leg: Int[ndarray, " phases"],
        mode: Int[ndarray, " phases"],
        position: Float[ndarray, "2 phases"],
        time: Float[ndarray, "2 phases"],
        speed: Float[ndarray, "2 phases"],
    ) -> "Advice":
        """Make advice in which each phase of power or braking uses all the force that there is."""
        return cls(leg, mode, position, time, speed, _FULL_EFFORT[mode])


def mode_forces(train: Forces, speed: Float[ndarray, "2 cells"]) -> Float[ndarray, "4 cells"]:
    """Return the mean force of each mode at full effort, between each entry and exit speed."""
    resistance = train.mean_resistance(*speed)
    max_acceleration, max_deceleration = train.comfort_margins(0.0)
    traction = np.maximum(np.minimum(train.traction(*speed), resistance + max_acceleration), 0.0)
    braking = np.minimum(np.maximum(-train.both_brakes(*speed), resistance - max_deceleration), 0.0)
    return np.array([traction, resistance, 0 * traction, braking])


def locate(
    legs: Int[ndarray, " pieces"],
    starts: Float[ndarray, " pieces"],
    leg: Int[ndarray, "*#places"],
    position: Float[ndarray, "*#places"],
) -> Int[ndarray, "*#places"]:
    """Return the index of the piece of a chain in which each position lies, given its leg.

    `legs` and `starts` are the leg and the first position of each piece, in running order.
    """
    # Complex numbers sort by their real part first.
    return (legs + 1j * starts).searchsorted(leg + 1j * position, side="right") - 1


class CellPath(NamedTuple):
    """The solved cells of the grid in running order, leg after leg.

    `position`, `time` and `speed` each have a row for the cells' starts and a row for their ends.
    """

    leg: Int[ndarray, " *cells"]
    position: Float[ndarray, "2 *#cells"]
    time: Float[ndarray, "2 *#cells"]
    speed: Float[ndarray, "2 *#cells"]
    mean_force: Float[ndarray, " *cells"]
    power: Float[ndarray, " *cells"]  # the limit that sets the force, negative in braking, or 0
    drawn: Float[ndarray, "2 *#cells"]  # the same two figures, less what is regenerated

    def as_cells(self) -> "CellPath":
        return self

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
        return force_in_cell(self.mean_force, self.power, self.speed.mean(axis=0), speed)


def force_in_cell(
    mean_force: Elementwise, power: Elementwise, mean_speed: Elementwise, speed: Elementwise
) -> Any:
    """Return the force at one speed in a cell, which varies only if a limit on `power` sets it."""
    pace = 1 / namespace(speed).maximum(speed, mean_speed / 2)
    return mean_force + power * (pace - 1 / mean_speed)
