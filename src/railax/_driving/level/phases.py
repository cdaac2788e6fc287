"""Level driving as a chain of phases, and the state of a train anywhere along it."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._driving.advice import BRAKE, COAST, HOLD, POWER, Advice, locate
from railax._driving.level import dynamics
from railax._driving.level.dynamics import Dynamics
from railax._numerics.arrays import Elementwise
from railax._numerics.roots import increasing_root

_EFFECTS = {
    POWER: (dynamics.power, dynamics.power_slope, 1.0),
    COAST: (dynamics.coast, dynamics.coast_slope, -1.0),
    BRAKE: (dynamics.brake, dynamics.brake_slope, -1.0),
}

Each = Float[ndarray, " phases"]
_Pairs = Float[ndarray, "2 phases"]  # a start and an end
_Ends = Float[ndarray, "6 sections"]
_Legs = Float[ndarray, " legs"]


class Phases(NamedTuple):
    """Phases in running order, leg after leg."""

    leg: Int[ndarray, " phases"]
    mode: Int[ndarray, " phases"]
    position: _Pairs
    time: _Pairs
    log_speed: _Pairs
    train: Dynamics

    @property
    def speed(self) -> _Pairs:
        return np.asarray(self.train.speed(self.log_speed))

    @property
    def duration(self) -> Each:
        return self.time[1] - self.time[0]

    @property
    def advice(self) -> Advice:
        return Advice.flat_out(self.leg, self.mode, self.position, self.time, self.speed)

    def take(self, index: Int[ndarray, " taken"] | Bool[ndarray, " phases"] | slice) -> "Phases":
        pairs = self.position[:, index], self.time[:, index], self.log_speed[:, index]
        return Phases(self.leg[index], self.mode[index], *pairs, self.train.take(index))

    @classmethod
    def of_sections(
        cls,
        train: Dynamics,
        leg: Int[ndarray, " sections"],
        position: _Ends,
        time: _Ends,
        log_speed: _Ends,
    ) -> "Phases":
        """Make the phases from the six ends of the five phases of each `Section`."""
        mode = np.tile([[BRAKE], [COAST], [HOLD], [COAST], [BRAKE]], len(leg))
        mode[1::2][log_speed[2::2] > log_speed[1:4:2]] = POWER
        section = np.repeat(np.arange(len(leg)), 5)
        position, time, log_speed = (
            np.stack([a[:-1].T.ravel(), a[1:].T.ravel()]) for a in (position, time, log_speed)
        )
        return cls(leg[section], mode.T.ravel(), position, time, log_speed, train.take(section))

    def find(self, leg: Int[ndarray, " places"], position: Float[ndarray, " places"]) -> "Phases":
        """Return the phase in which each position lies, given the leg that it is on."""
        return self.take(locate(self.leg, self.position[0], leg, position))

    def at(self, position: Each) -> tuple[Each, Each]:
        """Return the time and the speed at one position in each phase."""
        run, speed = position - self.position[0], self.speed[0]
        elapsed = run / np.where(self.mode == HOLD, speed, 1.0)
        for mode in _EFFECTS:
            chosen = (self.mode == mode) & (run > 0)
            if chosen.any():
                elapsed[chosen], speed[chosen] = self.take(chosen)._after(mode, run[chosen])
        ended = position >= self.position[1]
        time = np.where(ended, self.time[1], np.minimum(self.time[0] + elapsed, self.time[1]))
        return time, np.where(ended, self.speed[1], speed)

    def _after(self, mode: int, run: Each) -> tuple[Elementwise, Elementwise]:
        """Return the time and the speed after so many metres of phases that are all in one mode."""
        effect, slope, sign = _EFFECTS[mode]
        train, ends, squares = self.train, self.log_speed, self.speed**2

        def overrun(end: Each) -> tuple[Elementwise, Elementwise]:
            return effect(train, ends[0], end).distance - sign * run, slope(train, end).distance

        share = np.minimum(run / (self.position[1] - self.position[0]), 1.0)
        guess = train.log_speed(np.sqrt(squares[0] + share * (squares[1] - squares[0])))
        end = increasing_root(overrun, ends.min(axis=0), ends.max(axis=0), guess)
        return sign * effect(train, ends[0], end).time, train.speed(end)

    def force(self, speed: Each) -> Each:
        """Return the traction, or minus the braking, at one speed in each phase."""
        forces = self.train.forces
        by_mode = forces.traction(speed), forces.resistance(speed), 0.0, -forces.braking(speed)
        return np.choose(self.mode, np.broadcast_arrays(*by_mode))


def flat_out(train: Dynamics, start: _Legs, end: _Legs) -> Phases:
    """Return the fastest run over each leg, from time zero: power, hold any limit, brake."""
    zero = np.zeros_like(start)

    def overrun(peak: _Legs) -> tuple[Elementwise, Elementwise]:
        distance = dynamics.power(train, zero, peak).distance
        distance += dynamics.brake(train, zero, peak).distance
        slope = dynamics.power_slope(train, peak).distance
        return distance - (end - start), slope + dynamics.brake_slope(train, peak).distance

    peak = increasing_root(overrun, zero, train.highest, zero + 1)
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
