"""The time, distance and work of powering, coasting and braking on level track.

Each is an integral over the speed. Powering never reaches the top speed, so speeds
are handled as *levels*, y = -log(1 - v / top), in which it has no pole.

Everything here takes NumPy or JAX arrays, and is elementwise.
"""

from typing import Any, NamedTuple

import numpy as np

from railax._numerics.arrays import Array, namespace
from railax._numerics.quadrature import gauss
from railax._railway.scenario import Stock

CREEP_SPEED = 0.1  # m/s: the slowest that a train may run between stops
HIGHEST_LEVEL = 23.0  # within 1e-10 of the top speed


class Effect(NamedTuple):
    """What a phase takes: its time, its distance and its traction work."""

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
    def of(cls, stock: Stock, limit: Array = np.inf) -> "Dynamics":
        """`limit` is a speed limit that holds everywhere, beside the stock's own."""
        force, power, (r0, r1, r2) = stock.traction_force, stock.traction_power, stock.resistance
        braking_power = np.inf if stock.braking_power is None else stock.braking_power
        own_limit = np.inf if stock.max_speed is None else stock.max_speed
        xp = namespace(
            force, power, r0, r1, r2, stock.braking_force, braking_power, own_limit, limit
        )
        force_balance = 2 * (force - r0) / (r1 + (r1**2 + 4 * r2 * (force - r0)) ** 0.5)
        # v r(v) is convex, so Newton's method descends from this bound on the root.
        v = 3 / (r0 / power + (r1 / power + 1e-30) ** (1 / 2) + (r2 / power + 1e-30) ** (1 / 3))
        for _ in range(10):
            v = v - (v * (r0 + v * (r1 + v * r2)) - power) / (r0 + v * (2 * r1 + 3 * v * r2))
        top = xp.minimum(force_balance, v)
        share = xp.minimum(xp.minimum(own_limit, limit), 2 * top) / top
        highest = -xp.log(xp.maximum(1 - share, np.exp(-HIGHEST_LEVEL)))
        # A limit that starts above the top speed is no limit.
        braking_power = xp.minimum(braking_power, 2 * top * stock.braking_force)
        numbers = (force, power, stock.braking_force, braking_power, r0, r1, r2)
        return cls(*numbers, force_balance, v, top, highest)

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
        return v / self._power_divisor(v)

    def _power_divisor(self, v: Array) -> Array:
        w = self.power_balance
        return self.r0 + self.r1 * (w + v) + self.r2 * (w * w + w * v + v * v)


def _limit(force: Array, power: Array, speed: Array) -> Array:
    return power / namespace(speed, force).maximum(speed, power / force)


def power(train: Dynamics, low: Array, high: Array) -> Effect:
    """From one level up to another under full power. Going down, all are negative."""
    xp = namespace(low, high)
    top, r0, r1, r2 = train.top_speed, train.r0, train.r1, train.r2
    # Speeds are carried as their headroom below the top, which does not round away.
    headroom = top * xp.exp(-low), top * xp.exp(-high)
    corner = top - train.traction_power / train.traction_force
    corner = xp.maximum(corner, top * np.exp(-2 * HIGHEST_LEVEL))

    def piece(factor: Any, quotient: Any, pole: Array, clip: Any) -> tuple[Array, Array]:
        """Integrate the pole in closed form, and the smooth remainder on the grid."""
        start, end = (pole - top + clip(each, corner) for each in headroom)

        def remainder(below: Array) -> tuple[Array, ...]:
            value = quotient(pole - below)
            return value, value * below

        rest, moment = gauss(remainder, end, start)
        time = factor(pole) * xp.log(start / end) + rest
        return time, pole * time - moment - factor(pole) * (start - end)

    # Each factor's difference quotient about its pole, with the cancellation done.
    u, w = train.force_balance, train.power_balance
    by_force, by_power = r2 * train._force_factor(u), train._power_factor(w) / w

    def force_quotient(v: Array) -> Array:
        return by_force * train._force_factor(v)

    def power_quotient(v: Array) -> Array:
        return by_power * (r2 * w * (v - w) - r0 - r1 * w) / train._power_divisor(v)

    t1, x1 = piece(train._force_factor, force_quotient, u, xp.maximum)
    t2, x2 = piece(train._power_factor, power_quotient, w, xp.minimum)
    return Effect(t1 + t2, x1 + x2, train.traction_force * x1 + train.traction_power * t2)


def coast(train: Dynamics, low: Array, high: Array) -> Effect:
    """From `high` down to `low` with no force."""
    xp = namespace(low, high)
    # v = scale (s**8 - 1) keeps the roots of the resistance away from the grid.
    scale = train.r0 / (train.r1 + xp.sqrt(train.r0 * train.r2 + 1e-30))

    def integrand(s: Array) -> tuple[Array, ...]:
        fourth = s * s * (s * s)
        v = scale * (fourth * fourth - 1)
        time = 8 * scale * fourth * (s * s * s) / train.resistance(v)
        return time, v * time

    ends = (xp.sqrt(xp.sqrt(xp.sqrt(1 + train.speed(y) / scale))) for y in (low, high))
    time, distance = gauss(integrand, *ends)
    return Effect(time, distance, 0 * time)


def brake(train: Dynamics, low: Array, high: Array) -> Effect:
    """From `high` down to `low` under full braking."""
    xp = namespace(low, high)
    speeds, corner = (
        (train.speed(low), train.speed(high)),
        train.braking_power / train.braking_force,
    )

    def below(v: Array) -> tuple[Array, ...]:
        time = 1 / (train.braking_force + train.resistance(v))
        return time, v * time

    def above(v: Array) -> tuple[Array, ...]:
        time = v / (train.braking_power + v * train.resistance(v))
        return time, v * time

    t1, x1 = gauss(below, *(xp.minimum(v, corner) for v in speeds))
    t2, x2 = gauss(above, *(xp.maximum(v, corner) for v in speeds))
    return Effect(t1 + t2, x1 + x2, 0 * t1)


def power_slope(train: Dynamics, level: Array) -> Effect:
    """The derivative of `power` by its higher level."""
    xp = namespace(level)
    top, v = train.top_speed, train.speed(level)
    headroom = top * xp.exp(-level)
    limited = v * train.traction_force < train.traction_power
    factor = xp.where(limited, train._force_factor(v), train._power_factor(v))
    pole = xp.where(limited, train.force_balance, train.power_balance)
    time = factor * headroom / (pole - top + headroom)
    return Effect(time, v * time, train.traction(v) * v * time)


def coast_slope(train: Dynamics, level: Array) -> Effect:
    """The derivative of `coast` by its higher level."""
    return _slowing_slope(train, level, 0.0)


def brake_slope(train: Dynamics, level: Array) -> Effect:
    """The derivative of `brake` by its higher level."""
    return _slowing_slope(train, level, train.braking(train.speed(level)))


def _slowing_slope(train: Dynamics, level: Array, force: Array) -> Effect:
    xp = namespace(level)
    v = train.speed(level)
    time = train.top_speed * xp.exp(-level) / (force + train.resistance(v))
    return Effect(time, v * time, 0 * time)
