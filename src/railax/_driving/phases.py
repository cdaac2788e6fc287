"""Driving as a chain of phases, and the state of a train anywhere along it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from railax._driving import dynamics
from railax._driving.dynamics import Dynamics
from railax._numerics.arrays import Floats, Ints
from railax._numerics.roots import increasing_root

MODES = ("power", "hold", "coast", "brake")
POWER, HOLD, COAST, BRAKE = range(4)
_EFFECTS = {
    POWER: (dynamics.power, dynamics.power_slope, 1.0),
    COAST: (dynamics.coast, dynamics.coast_slope, -1.0),
    BRAKE: (dynamics.brake, dynamics.brake_slope, -1.0),
}


class Phases(NamedTuple):
    """Phases in running order, leg after leg. A pair is a start and an end."""

    leg: Ints
    mode: Ints
    position: Floats
    time: Floats
    level: Floats
    train: Dynamics

    @property
    def speed(self) -> Floats:
        return self.train.speed(self.level)

    @property
    def duration(self) -> Floats:
        return self.time[1] - self.time[0]

    def take(self, index: NDArray[np.int_ | np.bool_] | slice) -> "Phases":
        pairs = self.position[:, index], self.time[:, index], self.level[:, index]
        return Phases(self.leg[index], self.mode[index], *pairs, self.train.take(index))

    @classmethod
    def of_sections(
        cls, train: Dynamics, leg: Ints, position: Floats, time: Floats, level: Floats
    ) -> "Phases":
        """From the six boundaries of the five phases of each `Section`."""
        mode = np.tile([[BRAKE], [COAST], [HOLD], [COAST], [BRAKE]], len(leg))
        mode[1::2][level[2::2] > level[1:4:2]] = POWER
        section = np.repeat(np.arange(len(leg)), 5)
        pairs = (np.stack([a[:-1].T.ravel(), a[1:].T.ravel()]) for a in (position, time, level))
        position, time, level = pairs
        return cls(leg[section], mode.T.ravel(), position, time, level, train.take(section))

    def find(self, leg: Ints, position: Floats) -> "Phases":
        """The phase in which each position of a leg lies."""
        # Complex numbers sort by their real part first.
        keys = self.leg + 1j * self.position[0]
        return self.take(np.searchsorted(keys, leg + 1j * position, side="right") - 1)

    def at(self, position: Floats) -> tuple[Floats, Floats]:
        """The time and the speed at one position in each phase."""
        run, speed = position - self.position[0], self.speed[0]
        elapsed = run / np.where(self.mode == HOLD, speed, 1.0)
        for mode in _EFFECTS:
            chosen = (self.mode == mode) & (run > 0)
            if chosen.any():
                elapsed[chosen], speed[chosen] = self.take(chosen)._after(mode, run[chosen])
        ended = position >= self.position[1]
        time = np.where(ended, self.time[1], np.minimum(self.time[0] + elapsed, self.time[1]))
        return time, np.where(ended, self.speed[1], speed)

    def _after(self, mode: int, run: Floats) -> tuple[Floats, Floats]:
        effect, slope, sign = _EFFECTS[mode]
        train, squares = self.train, self.speed**2

        def overrun(level: Floats) -> tuple[Floats, Floats]:
            distance = effect(train, self.level[0], level).distance
            return distance - sign * run, slope(train, level).distance

        share = np.minimum(run / (self.position[1] - self.position[0]), 1.0)
        guess = train.level(np.sqrt(squares[0] + share * (squares[1] - squares[0])))
        level = increasing_root(overrun, self.level.min(axis=0), self.level.max(axis=0), guess)
        return sign * effect(train, self.level[0], level).time, train.speed(level)

    def force(self, speed: Floats) -> Floats:
        """The traction, or minus the braking, at one speed in each phase."""
        train = self.train
        forces = train.traction(speed), train.resistance(speed), 0.0, -train.braking(speed)
        return np.choose(self.mode, forces)


def flat_out(train: Dynamics, start: Floats, end: Floats) -> Phases:
    """The fastest run over each leg, from time zero: power, hold any limit, brake."""
    zero = np.zeros_like(start)

    def overrun(level: Floats) -> tuple[Floats, Floats]:
        distance = dynamics.power(train, zero, level).distance
        distance += dynamics.brake(train, zero, level).distance
        slope = dynamics.power_slope(train, level).distance
        return distance - (end - start), slope + dynamics.brake_slope(train, level).distance

    peak = increasing_root(overrun, zero, train.highest_level, zero + 1)
    power, brake = dynamics.power(train, zero, peak), dynamics.brake(train, zero, peak)
    reach, leave = start + power.distance, end - brake.distance
    braking = power.time + (leave - reach) / train.speed(peak)
    return Phases.of_sections(
        train,
        np.arange(len(start)),
        np.stack([start, start, reach, leave, leave, end]),
        np.stack([zero, zero, power.time, braking, braking, braking + brake.time]),
        np.stack([zero, zero, peak, peak, peak, zero]),
    )
