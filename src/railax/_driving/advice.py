"""Driving advice: the four modes of optimal control, and a run as a chain of them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from railax._driving.forces import Forces

MODES = ("power", "hold", "coast", "brake")
POWER, HOLD, COAST, BRAKE = range(4)
_FULL_EFFORT = np.array([1.0, np.nan, np.nan, 1.0])


class Advice(NamedTuple):
    """Phases in running order, leg after leg. A pair is a start and an end."""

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
    resistance, (faster, slower) = train.mean_resistance(*speed), train.comfort_margins(0.0)
    most = np.maximum(np.minimum(train.traction(*speed), resistance + faster), 0.0)
    least = np.minimum(np.maximum(-train.both_brakes(*speed), resistance - slower), 0.0)
    return np.array([most, resistance, 0 * most, least])


def locate(
    legs: Int[ndarray, " pieces"],
    starts: Float[ndarray, " pieces"],
    leg: Int[ndarray, "*#places"],
    position: Float[ndarray, "*#places"],
) -> Int[ndarray, "*#places"]:
    """Find the piece of a chain in which each position lies, given the leg that it is on."""
    # Complex numbers sort by their real part first.
    return (legs + 1j * starts).searchsorted(leg + 1j * position, side="right") - 1
