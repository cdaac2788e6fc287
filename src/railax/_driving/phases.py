"""Driving as a clean chain of phases, and the state of a train anywhere along it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from railax._driving import dynamics
from railax._driving.dynamics import Dynamics
from railax._numerics.roots import Floats, increasing_root

Ints = NDArray[np.int_]

MODES = ("power", "hold", "coast", "brake")
POWER, HOLD, COAST, BRAKE = range(4)
_POTENTIALS = {
    POWER: (dynamics.power, dynamics.power_slope, 1.0),
    COAST: (dynamics.coast, dynamics.coast_slope, -1.0),
    BRAKE: (dynamics.brake, dynamics.brake_slope, -1.0),
}

# An interior method leaves traces of the phases that are empty at the optimum.
_LEAST_HOLD = 2e-3  # s
_LEAST_CHANGE = 1e-4  # m/s, unless it lasts for `_LEAST_TIME`
_LEAST_TIME = 0.1  # s
_SAME_SPEED = 1e-5  # two holds this close, relatively, are one
_RIPPLE = 2e-3  # if the speed between them strays less than this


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

    def take(self, index: NDArray[np.int_ | np.bool_] | slice) -> "Phases":
        *arrays, train = self
        return Phases(*(a[..., index] for a in arrays), train.take(index))  # type: ignore

    @classmethod
    def of_sections(
        cls, train: Dynamics, leg: Ints, position: Floats, time: Floats, level: Floats
    ) -> "Phases":
        """From the six boundaries of the five phases of each `Section`."""
        mode = np.tile([[BRAKE], [COAST], [HOLD], [COAST], [BRAKE]], len(leg))
        mode[1::2][level[2::2] > level[1:4:2]] = POWER
        section = np.repeat(np.arange(len(leg)), 5)
        pairs = (np.stack([a[:-1].T.ravel(), a[1:].T.ravel()]) for a in (position, time, level))
        return cls(leg[section], mode.T.ravel(), *pairs, train.take(section))._cleaned()  # type: ignore

    def _cleaned(self) -> "Phases":
        speed, duration = self.speed, self.time[1] - self.time[0]
        changes = (np.abs(speed[1] - speed[0]) > _LEAST_CHANGE) | (duration > _LEAST_TIME)
        kept = np.flatnonzero(np.where(self.mode == HOLD, duration > _LEAST_HOLD, changes))
        mode = _without_ripples(self.leg[kept], self.mode[kept], speed[0, kept])

        # Each merged phase runs up to the next one, over any traces between them.
        leg = self.leg[kept]
        new_leg = np.diff(leg, prepend=-1) != 0
        heads = np.flatnonzero(new_leg | (np.diff(mode, prepend=-1) != 0))
        first = np.where(new_leg[heads], np.searchsorted(self.leg, leg[heads]), kept[heads])
        last = np.append(first[1:], len(self.leg)) - 1
        position, time, level = (
            np.stack([a[0, first], a[1, last]]) for a in (self.position, self.time, self.level)
        )

        # A hold has one speed, the mean of its parts', which its neighbours share.
        held = (self.mode[kept] == HOLD) * duration[kept]
        holds = np.flatnonzero(mode[heads] == HOLD)
        weighted = np.add.reduceat(held * self.level[0, kept], heads)[holds]
        mean = weighted / np.add.reduceat(held, heads)[holds]
        level[:, holds], level[1, holds - 1], level[0, holds + 1] = mean, mean, mean
        return Phases(leg[heads], mode[heads], position, time, level, self.train.take(first))

    def find(self, leg: Ints, position: Floats) -> "Phases":
        """The phase in which each position of a leg lies."""
        # Complex numbers sort by their real part first.
        keys = self.leg + 1j * self.position[0]
        return self.take(np.searchsorted(keys, leg + 1j * position, side="right") - 1)

    def at(self, position: Floats) -> tuple[Floats, Floats]:
        """The time and the speed at one position in each phase."""
        run, speed = position - self.position[0], self.speed[0]
        elapsed = run / np.where(self.mode == HOLD, speed, 1.0)
        for mode in _POTENTIALS:
            chosen = (self.mode == mode) & (run > 0)
            if chosen.any():
                elapsed[chosen], speed[chosen] = self.take(chosen)._after(mode, run[chosen])
        ended = position >= self.position[1]
        time = np.where(ended, self.time[1], np.minimum(self.time[0] + elapsed, self.time[1]))
        return time, np.where(ended, self.speed[1], speed)

    def _after(self, mode: int, run: Floats) -> tuple[Floats, Floats]:
        potential, slope, sign = _POTENTIALS[mode]
        train, squares = self.train, self.speed**2
        start = potential(train, self.level[0])

        def overrun(level: Floats) -> tuple[Floats, Floats]:
            distance = potential(train, level).distance - start.distance
            return distance - sign * run, slope(train, level).distance

        share = np.minimum(run / (self.position[1] - self.position[0]), 1.0)
        guess = train.level(np.sqrt(squares[0] + share * (squares[1] - squares[0])))
        level = increasing_root(overrun, self.level.min(axis=0), self.level.max(axis=0), guess)
        return sign * (potential(train, level).time - start.time), train.speed(level)

    def force(self, speed: Floats) -> Floats:
        """The traction, or minus the braking, at one speed in each phase."""
        train = self.train
        forces = train.traction(speed), train.resistance(speed), 0.0, -train.braking(speed)
        return np.choose(self.mode, forces)


def _without_ripples(leg: Ints, mode: Ints, speed: Floats) -> Ints:
    """Count as a hold the ripple that an untimed point leaves in the middle of one."""
    holds = np.flatnonzero(mode == HOLD)
    if len(holds) < 2:
        return mode
    before, after = holds[:-1], holds[1:]
    spread = np.maximum.reduceat(speed, holds) - np.minimum.reduceat(speed, holds)
    same = np.abs(speed[before] - speed[after]) < _SAME_SPEED * speed[after]
    joined = same & (leg[before] == leg[after]) & (spread[:-1] < _RIPPLE * speed[after])
    inside = np.zeros(len(mode), bool)
    inside[holds[0] : holds[-1]] = np.repeat(joined, after - before)
    return np.where(inside, HOLD, mode)


def flat_out(train: Dynamics, start: Floats, end: Floats) -> Phases:
    """The fastest run over each leg, from time zero: power, hold any limit, brake."""
    modes = (dynamics.power, dynamics.power_slope), (dynamics.brake, dynamics.brake_slope)

    def overrun(level: Floats) -> tuple[Floats, Floats]:
        distance, slope = (sum(f(train, level).distance for f in fs) for fs in zip(*modes, strict=True))
        return distance - (end - start), slope

    zero = np.zeros_like(start)
    peak = increasing_root(overrun, zero, train.highest_level, zero + 1)
    power, brake = dynamics.power(train, peak), dynamics.brake(train, peak)
    reach, leave = start + power.distance, end - brake.distance
    braking = power.time + (leave - reach) / train.speed(peak)
    return Phases.of_sections(
        train,
        np.arange(len(start)),
        np.stack([start, start, reach, leave, leave, end]),
        np.stack([zero, zero, power.time, braking, braking, braking + brake.time]),
        np.stack([zero, zero, peak, peak, peak, zero]),
    )
