"""The time, distance and work of powering, coasting and braking on level track.

Each is an integral over the speed. Powering never reaches the top speed, so speeds are
handled as *log-speeds*, y = -log(1 - v / top), in which it has no pole.

Everything here takes NumPy or JAX arrays, and is elementwise.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int
from numpy import ndarray

from railax._driving.forces import Balances, Forces
from railax._numerics.arrays import Elementwise, namespace
from railax._numerics.quadrature import gauss_legendre

_HIGHEST_LOG_SPEED = 23.0  # within 1e-10 of the top speed

_OfSpeed = Callable[[Elementwise], Elementwise]


class Effect(NamedTuple):
    """The time and the distance of a phase, and the work of its traction or its brake."""

    time: Elementwise
    distance: Elementwise
    work: Elementwise


class Dynamics(NamedTuple):
    """The paper's train, and the speeds that follow from its forces."""

    forces: Forces
    force_balance: Elementwise  # the speed at which resistance equals the force limit
    power_balance: Elementwise  # and the power limit
    top_speed: Elementwise
    highest: Elementwise  # the log-speed that the speed limits allow

    @classmethod
    def of(cls, forces: Forces, balances: Balances, limit: float = np.inf) -> "Dynamics":
        """Describe a train, with a speed `limit` that holds everywhere beside the stock's own."""
        xp, (by_force, by_power, top) = namespace(*forces.numbers), balances
        share = xp.minimum(forces.max_speed, limit) / top
        highest = -xp.log(xp.maximum(1 - share, np.exp(-_HIGHEST_LOG_SPEED)))
        return cls(forces, by_force, by_power, top, highest)

    def take(self, index: Int[ndarray, " taken"] | Bool[ndarray, " all"] | slice) -> "Dynamics":
        return Dynamics(self.forces.take(index), *(field[index] for field in self[1:]))  # type: ignore[index]

    def speed(self, log_speed: Elementwise) -> Elementwise:
        return -self.top_speed * namespace(log_speed).expm1(-log_speed)

    def log_speed(self, speed: Elementwise) -> Elementwise:
        return -namespace(speed, self.top_speed).log1p(-speed / self.top_speed)

    # The net force under power is (balance - v) / factor(v), on each side of the
    # corner where the force limit gives way to the power limit.

    def _force_factor(self, v: Elementwise) -> Elementwise:
        return 1 / (self.forces.r1 + self.forces.r2 * (self.force_balance + v))

    def _power_factor(self, v: Elementwise) -> Elementwise:
        return v / self._power_divisor(v)

    def _power_divisor(self, v: Elementwise) -> Elementwise:
        (r0, r1, r2), w = self.forces.davis, self.power_balance
        return r0 + r1 * (w + v) + r2 * (w * w + w * v + v * v)


def power(train: Dynamics, low: Elementwise, high: Elementwise) -> Effect:
    """Integrate full power from one log-speed up to another. Going down, all is negative."""
    xp, forces, top = namespace(low, high), train.forces, train.top_speed
    r0, r1, r2 = forces.davis
    # Speeds are carried as their headroom below the top, which does not round away.
    headroom = top * xp.exp(-low), top * xp.exp(-high)
    corner = top - forces.traction_power / forces.traction_force
    corner = xp.maximum(corner, top * np.exp(-2 * _HIGHEST_LOG_SPEED))

    def piece(
        factor: _OfSpeed, quotient: _OfSpeed, pole: Elementwise, clip: Callable[..., Elementwise]
    ) -> tuple[Elementwise, Elementwise]:
        """Subtract the singularity: the pole in closed form, and the rest by quadrature."""
        start, end = (pole - top + clip(each, corner) for each in headroom)

        def remainder(below: Elementwise) -> tuple[Elementwise, Elementwise]:
            value = quotient(pole - below)
            return value, value * below

        rest, moment = gauss_legendre(remainder, end, start)
        time = factor(pole) * xp.log(start / end) + rest
        return time, pole * time - moment - factor(pole) * (start - end)

    # Each factor's difference quotient about its pole, with the cancellation done.
    u, w = train.force_balance, train.power_balance
    by_force, by_power = r2 * train._force_factor(u), train._power_factor(w) / w

    def force_quotient(v: Elementwise) -> Elementwise:
        return by_force * train._force_factor(v)

    def power_quotient(v: Elementwise) -> Elementwise:
        return by_power * (r2 * w * (v - w) - r0 - r1 * w) / train._power_divisor(v)

    t1, x1 = piece(train._force_factor, force_quotient, u, xp.maximum)
    t2, x2 = piece(train._power_factor, power_quotient, w, xp.minimum)
    return Effect(t1 + t2, x1 + x2, forces.traction_force * x1 + forces.traction_power * t2)


def coast(train: Dynamics, low: Elementwise, high: Elementwise) -> Effect:
    """Integrate a coast from the log-speed `high` down to `low`."""
    xp, (r0, r1, r2) = namespace(low, high), train.forces.davis
    # v = scale (s**8 - 1) keeps the roots of the resistance away from the nodes.
    scale = r0 / (r1 + xp.sqrt(r0 * r2 + 1e-30))

    def integrand(s: Elementwise) -> tuple[Elementwise, Elementwise]:
        fourth = s * s * (s * s)
        v = scale * (fourth * fourth - 1)
        time = 8 * scale * fourth * (s * s * s) / train.forces.resistance(v)
        return time, v * time

    ends = (xp.sqrt(xp.sqrt(xp.sqrt(1 + train.speed(y) / scale))) for y in (low, high))
    time, distance = gauss_legendre(integrand, *ends)
    return Effect(time, distance, 0 * time)


def brake(train: Dynamics, low: Elementwise, high: Elementwise) -> Effect:
    """Integrate full braking from the log-speed `high` down to `low`."""
    xp, forces, speeds = namespace(low, high), train.forces, (train.speed(low), train.speed(high))
    corner = forces.braking_power / forces.braking_force

    def below(v: Elementwise) -> tuple[Elementwise, Elementwise]:
        time = 1 / (forces.braking_force + forces.resistance(v))
        return time, v * time

    def above(v: Elementwise) -> tuple[Elementwise, Elementwise]:
        time = v / (forces.braking_power + v * forces.resistance(v))
        return time, v * time

    t1, x1 = gauss_legendre(below, *(xp.minimum(v, corner) for v in speeds))
    t2, x2 = gauss_legendre(above, *(xp.maximum(v, corner) for v in speeds))
    return Effect(t1 + t2, x1 + x2, forces.braking_force * x1 + forces.braking_power * t2)


def power_slope(train: Dynamics, log_speed: Elementwise) -> Effect:
    """The derivative of `power` by its higher end."""
    xp, forces = namespace(log_speed), train.forces
    top, v = train.top_speed, train.speed(log_speed)
    headroom = top * xp.exp(-log_speed)
    limited = v * forces.traction_force < forces.traction_power
    factor = xp.where(limited, train._force_factor(v), train._power_factor(v))
    pole = xp.where(limited, train.force_balance, train.power_balance)
    time = factor * headroom / (pole - top + headroom)
    return Effect(time, v * time, forces.traction(v) * v * time)


def coast_slope(train: Dynamics, log_speed: Elementwise) -> Effect:
    """The derivative of `coast` by its higher end."""
    return _slowing_slope(train, log_speed, 0.0)


def brake_slope(train: Dynamics, log_speed: Elementwise) -> Effect:
    """The derivative of `brake` by its higher end."""
    return _slowing_slope(train, log_speed, train.forces.braking(train.speed(log_speed)))


def _slowing_slope(train: Dynamics, log_speed: Elementwise, force: Elementwise) -> Effect:
    v, headroom = train.speed(log_speed), train.top_speed * namespace(log_speed).exp(-log_speed)
    time = headroom / (force + train.forces.resistance(v))
    return Effect(time, v * time, force * v * time)
