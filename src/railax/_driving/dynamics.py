"""The time, distance and work of powering, coasting and braking on level track.

A mode's *potential* is the time, distance and traction work between rest and a
speed, so a phase is the difference of two. Powering never reaches the top speed, so
speeds are handled as *levels*, y = -log(1 - v / top), in which it has no pole.

Everything here takes NumPy or JAX arrays, and is elementwise.
"""

from typing import Any, NamedTuple

import numpy as np

from railax._numerics.arrays import Array, namespace
from railax._numerics.quadrature import gauss
from railax._railway.scenario import Stock

CREEP_SPEED = 0.1  # m/s: the slowest that a train may run between stops
HIGHEST_LEVEL = 23.0  # within 1e-10 of the top speed


class Potential(NamedTuple):
    time: Array
    distance: Array
    work: Array


class Dynamics(NamedTuple):
    """A stock's forces per kg, and the speeds that follow from them."""

    traction_force: Array
    traction_power: Array
    braking_force: Array
    braking_power: Array
    r0: Array
    r1: Array
    r2: Array
    force_balance: Array  # the speed at which resistance equals the force limit
    power_balance: Array  # and the power limit
    top_speed: Array
    highest_level: Array  # that `max_speed` allows

    @classmethod
    def of(cls, stock: Stock) -> "Dynamics":
        force, power = stock.traction_force, stock.traction_power
        r0, r1, r2 = stock.resistance
        force_balance = 2 * (force - r0) / (r1 + (r1**2 + 4 * r2 * (force - r0)) ** 0.5)
        # v r(v) is convex, so Newton's method descends from this bound on the root.
        v = 3 / (r0 / power + (r1 / power) ** (1 / 2) + (r2 / power) ** (1 / 3))
        for _ in range(10):
            v -= (v * (r0 + v * (r1 + v * r2)) - power) / (r0 + v * (2 * r1 + 3 * v * r2))
        top = min(force_balance, v)
        highest = HIGHEST_LEVEL
        if stock.max_speed is not None and stock.max_speed < top:
            highest = min(highest, -np.log1p(-stock.max_speed / top))
        # A limit that starts above the top speed is no limit.
        braking_power = min(stock.braking_power or np.inf, 2 * top * stock.braking_force)
        numbers = (force, power, stock.braking_force, braking_power, r0, r1, r2)
        return cls(*np.array([*numbers, force_balance, v, top, highest]))

    def take(self, index: Array) -> "Dynamics":
        return Dynamics(*(field[index] for field in self))

    def speed(self, level: Array) -> Array:
        return -self.top_speed * namespace(level).expm1(-level)

    def level(self, speed: Array) -> Array:
        return -namespace(speed).log1p(-speed / self.top_speed)

    def resistance(self, speed: Array) -> Array:
        return self.r0 + speed * (self.r1 + speed * self.r2)

    def traction(self, speed: Array) -> Array:
        return _limit(self.traction_force, self.traction_power, speed)

    def braking(self, speed: Array) -> Array:
        return _limit(self.braking_force, self.braking_power, speed)

    # The net force under power is (balance - v) / factor(v), on each side of the
    # corner where the force limit gives way to the power limit.

    def _force_factor(self, v: Array) -> Array:
        return 1 / (self.r1 + self.r2 * (self.force_balance + v))

    def _power_factor(self, v: Array) -> Array:
        w = self.power_balance
        return v / (self.r0 + self.r1 * (w + v) + self.r2 * (w * w + w * v + v * v))


def _limit(force: Array, power: Array, speed: Array) -> Array:
    return power / namespace(speed).maximum(speed, power / force)


def power(train: Dynamics, level: Array) -> Potential:
    """From rest to `level` under full power."""
    xp = namespace(level)
    top = train.top_speed
    # Speeds are carried as their headroom below the top, which does not round away.
    headroom = top * xp.exp(-level)
    corner = top - train.traction_power / train.traction_force
    corner = xp.maximum(corner, top * np.exp(-2 * HIGHEST_LEVEL))

    def piece(factor: Any, pole: Array, start: Array, end: Array) -> tuple[Array, ...]:
        """Integrate the pole in closed form, and the smooth remainder on the grid."""
        residue = factor(pole)
        start, end = pole - top + start, pole - top + end

        def remainder(below: Array) -> tuple[Array, ...]:
            value = factor(pole - below)
            slope = (value - residue) / below
            return slope, value

        rest, shortfall = gauss(remainder, end, start)
        time = residue * xp.log(start / end) + rest
        return time, pole * time - shortfall

    t1, x1 = piece(train._force_factor, train.force_balance, top, xp.maximum(headroom, corner))
    t2, x2 = piece(train._power_factor, train.power_balance, corner, xp.minimum(headroom, corner))
    return Potential(t1 + t2, x1 + x2, train.traction_force * x1 + train.traction_power * t2)


def coast(train: Dynamics, level: Array) -> Potential:
    """From `level` to rest with no force."""
    xp = namespace(level)
    # v = scale sinh(s) keeps the roots of the resistance away from the grid.
    scale = train.r0 / (train.r1 + xp.sqrt(train.r0 * train.r2))

    def integrand(s: Array) -> tuple[Array, ...]:
        growth = xp.exp(s)
        v = scale * (growth - 1 / growth) / 2
        time = (scale * growth - v) / train.resistance(v)
        return time, v * time

    end = xp.asinh(train.speed(level) / scale)
    time, distance = gauss(integrand, 0.0, end)
    return Potential(time, distance, xp.zeros_like(time))


def brake(train: Dynamics, level: Array) -> Potential:
    """From `level` to rest under full braking."""
    xp = namespace(level)
    speed = train.speed(level)
    corner = xp.minimum(speed, train.braking_power / train.braking_force)

    def below(v: Array) -> tuple[Array, ...]:
        time = 1 / (train.braking_force + train.resistance(v))
        return time, v * time

    def above(v: Array) -> tuple[Array, ...]:
        time = v / (train.braking_power + v * train.resistance(v))
        return time, v * time

    (t1, x1), (t2, x2) = gauss(below, 0.0, corner), gauss(above, corner, speed)
    return Potential(t1 + t2, x1 + x2, xp.zeros_like(t1))


def power_slope(train: Dynamics, level: Array) -> Potential:
    """The derivative of `power` by the level."""
    xp = namespace(level)
    top, v = train.top_speed, train.speed(level)
    headroom = top * xp.exp(-level)
    limited = v * train.traction_force < train.traction_power
    factor = xp.where(limited, train._force_factor(v), train._power_factor(v))
    pole = xp.where(limited, train.force_balance, train.power_balance)
    time = factor * headroom / (pole - top + headroom)
    return Potential(time, v * time, train.traction(v) * v * time)


def coast_slope(train: Dynamics, level: Array) -> Potential:
    """The derivative of `coast` by the level."""
    return _slowing_slope(train, level, 0.0)


def brake_slope(train: Dynamics, level: Array) -> Potential:
    """The derivative of `brake` by the level."""
    return _slowing_slope(train, level, train.braking(train.speed(level)))


def _slowing_slope(train: Dynamics, level: Array, force: Array) -> Potential:
    xp = namespace(level)
    v = train.speed(level)
    time = train.top_speed * xp.exp(-level) / (force + train.resistance(v))
    return Potential(time, v * time, xp.zeros_like(time))
