"""Tables of one stock's phases, for questions that must be answered in microseconds.

A mode's *potential* is the time and the distance between rest and a speed, so a phase is a
difference of two. Linear interpolation in this table is right to about a microsecond.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._driving.advice import BRAKE, COAST, HOLD, POWER
from railax._driving.forces import Forces
from railax._driving.level import dynamics
from railax._driving.level.dynamics import Dynamics

_ROWS = 2**15
_BOTH = -1  # a key beside the modes, for the distance to power up from rest and brake to rest again
_KNEE = 0.05  # rows are evenly spaced below this log-speed, and geometrically above it

_Rows = Float[ndarray, " rows"]
_Places = Float[ndarray, " places"]


class Potentials(NamedTuple):
    """A table of a stock's time and distance between rest and each speed, in each mode."""

    log_speed: _Rows
    speed: _Rows
    time: dict[int, _Rows]  # by mode
    distance: dict[int, _Rows]

    @staticmethod
    def by_train(trains: Dynamics) -> list["Potentials"]:
        """Return the tables of each train. Trains of one stock share theirs."""
        forces = trains.forces.numbers
        speeds = trains.force_balance, trains.power_balance, trains.top_speed, trains.highest
        rows, count = np.array([*forces, *speeds]).T.tolist(), len(forces)
        return [_tabulate(tuple(row[:count]), tuple(row[count:])) for row in rows]

    def after(self, mode: int, log_speed: float, seconds: float) -> tuple[float, float]:
        """Return the distance and the speed so many seconds after a phase starts at a log-speed."""
        if mode == HOLD:
            speed = float(np.interp(log_speed, self.log_speed, self.speed))
            return speed * seconds, speed
        time, distance = self.time[mode], self.distance[mode]
        sign = 1 if mode == POWER else -1
        start = np.interp(log_speed, self.log_speed, time)
        before, after = np.interp([start, start + sign * seconds], time, distance).tolist()
        return abs(after - before), float(np.interp(start + sign * seconds, time, self.speed))

    def along(self, mode: int, log_speed: _Places, metres: _Places) -> tuple[_Places, _Places]:
        """Return the seconds and the speed so many metres after some phases start."""
        if mode == HOLD:
            speed = np.interp(log_speed, self.log_speed, self.speed)
            return metres / speed, speed
        time, distance = self.time[mode], self.distance[mode]
        start = np.interp(log_speed, self.log_speed, distance)
        end = start + metres if mode == POWER else start - metres
        seconds = np.interp(end, distance, time) - np.interp(start, distance, time)
        return np.abs(seconds), np.interp(end, distance, self.speed)

    def braking_distance(self, speed: float) -> float:
        return float(np.interp(speed, self.speed, self.distance[BRAKE]))

    def braking_speed(self, distance: float) -> float:
        """Return the highest speed from which the train stops within a distance."""
        return float(np.interp(distance, self.distance[BRAKE], self.speed))

    def braking(self, speed: float, ahead: _Places) -> _Places:
        """Return the seconds of full braking from a speed to places so many metres ahead.

        For a place beyond the one where the train comes to rest, it is the time to rest.
        """
        left = self.braking_distance(speed) - np.append(0.0, ahead)
        time = np.interp(left, self.distance[BRAKE], self.time[BRAKE])
        return time[0] - time[1:]

    def flat_out(self, speed: float, ahead: _Places) -> _Places:
        """Return the least seconds from a speed to places so far ahead, with a stop at the last."""
        length = ahead.item(-1)
        start, power_end, braking_distance = self._switches(speed, length)
        power, brake = self.distance[POWER], self.distance[BRAKE]
        ahead = np.concatenate([[0.0], ahead])
        time = np.interp(np.minimum(start + ahead, power_end), power, self.time[POWER])
        time -= np.interp(np.minimum(length - ahead, braking_distance), brake, self.time[BRAKE])
        hold_distance = np.maximum(
            np.minimum(ahead, length - braking_distance) - (power_end - start), 0.0
        )
        time += hold_distance / np.interp(power_end, power, self.speed)
        return time[1:] - time[0]

    def peak(self, speed: float, length: float) -> float:
        """Return the highest log-speed of a flat-out run from a speed to a stop so far ahead."""
        _, power_end, _ = self._switches(speed, length)
        return float(np.interp(power_end, self.distance[POWER], self.log_speed))

    def run_up(self, speed: float) -> float:
        """Return the distance in which full power reaches a speed from rest."""
        return speed and float(np.interp(speed, self.speed, self.distance[POWER]))

    def _switches(self, speed: float, length: float) -> tuple[float, float, float]:
        """Return three distances of a flat-out run from a speed to a stop `length` ahead.

        They are the distance in which full power reaches the starting speed from rest, the same for
        the peak speed, and the braking distance from the peak.
        """
        start, both = self.run_up(speed), self.distance[_BOTH]
        power_end, braking_distance = (
            float(np.interp(start + length, both, self.distance[m])) for m in (POWER, BRAKE)
        )
        return start, max(power_end, start), braking_distance


@lru_cache(maxsize=16)
def _tabulate(forces: tuple[float, ...], speeds: tuple[float, ...]) -> Potentials:
    """Make a stock's table, from its `Forces.numbers` and the other fields of its `Dynamics`."""
    train = Dynamics(Forces._make([*forces, None]), *speeds)
    y = _KNEE * np.expm1(np.linspace(0, np.log1p(train.highest / _KNEE), _ROWS))
    modes = {POWER: dynamics.power, COAST: dynamics.coast, BRAKE: dynamics.brake}
    effects = {mode: effect(train, 0 * y, y) for mode, effect in modes.items()}
    time = {mode: np.asarray(effect.time) for mode, effect in effects.items()}
    distance = {mode: np.asarray(effect.distance) for mode, effect in effects.items()}
    distance[_BOTH] = distance[POWER] + distance[BRAKE]
    return Potentials(y, np.asarray(train.speed(y)), time, distance)
