"""The time, distance and work of each mode on level track, and the speeds at which modes change.

Time, distance and work are integrals over the speed. Powering never reaches the top speed, so
speeds are handled as *log-speeds*, y = -log(1 - v / top), in which the integrals have no pole.

The speeds at which modes change are the paper's closed forms. The solver uses none of them: they
are its optimality conditions.

Everything here takes NumPy or JAX arrays, and is elementwise.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._driving.forces import CREEP_SPEED, Balances, Davis, Forces, phi, phi_slope, psi
from railax._numerics.arrays import AnyArray, Elementwise, gauss_legendre, namespace

_HIGHEST_LOG_SPEED = 23.0  # within 1e-10 of the top speed

_OfSpeed = Callable[[Elementwise], Elementwise]

# Limits for `time_price`. Beyond them, the solved speeds fix the price to fewer than 8 digits.
_SHORTEST_HOLD = 5e-3  # of its section
_SATURATED = 7.0  # the log-speed that is within 0.1% of the top speed
_DISTINCT = 1e-4  # log-speeds that differ by more bound a phase that is not empty


class Effect(NamedTuple):
    """The time and the distance of a phase, and the work of its traction or its brake."""

    time: Elementwise
    distance: Elementwise
    work: Elementwise


class Dynamics(NamedTuple):
    """The paper's train, and the speeds that follow from its forces."""

    forces: Forces
    force_balance: Elementwise  # the speed at which resistance equals the force limit
    power_balance: Elementwise  # the speed at which resistance equals the power limit
    top_speed: Elementwise  # the lower of those two
    highest: Elementwise  # the highest log-speed that the speed limits allow

    @classmethod
    def of(cls, forces: Forces, balances: Balances, limit: float = np.inf) -> "Dynamics":
        """Describe a train, with a speed `limit` that holds everywhere beside the stock's own."""
        xp, (by_force, by_power, top) = namespace(*forces.numbers), balances
        share = xp.minimum(forces.max_speed, limit) / top
        highest = -xp.log(xp.maximum(1 - share, np.exp(-_HIGHEST_LOG_SPEED)))
        return cls(forces, by_force, by_power, top, highest)

    def take(self, index: Int[ndarray, " taken"] | Bool[ndarray, " all"] | slice) -> "Dynamics":
        speeds = self.force_balance, self.power_balance, self.top_speed, self.highest
        return Dynamics(self.forces.take(index), *(each[index] for each in speeds))  # type: ignore[index]

    def speed(self, log_speed: Elementwise) -> Elementwise:
        return -self.top_speed * namespace(log_speed).expm1(-log_speed)

    def log_speed(self, speed: Elementwise) -> Elementwise:
        """Return a speed's log-speed, which is infinite at the top speed and NaN above it."""
        return -namespace(speed, self.top_speed).log1p(-speed / self.top_speed)

    # The net force under power is (balance - v) / factor(v), on each side of the
    # corner where the force limit gives way to the power limit.

    def _force_factor(self, v: Elementwise) -> Elementwise:
        return 1 / (self.forces.r1 + self.forces.r2 * (self.force_balance + v))

    def _power_factor(self, v: Elementwise) -> Elementwise:
        return v / self._power_divisor(v)

    def _power_divisor(self, v: Elementwise) -> Elementwise:
        """Return (φ(w) - φ(v)) / (w - v), where w is `power_balance`, with the division done."""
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
        """Return the time and the distance on one side of the corner, which `clip` selects.

        The singularity is subtracted: the pole is integrated in closed form, and the rest by
        quadrature.
        """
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
    """Return the derivative of `power` with respect to its higher log-speed."""
    xp, forces = namespace(log_speed), train.forces
    top, v = train.top_speed, train.speed(log_speed)
    headroom = top * xp.exp(-log_speed)
    limited = v * forces.traction_force < forces.traction_power
    factor = xp.where(limited, train._force_factor(v), train._power_factor(v))
    pole = xp.where(limited, train.force_balance, train.power_balance)
    time = factor * headroom / (pole - top + headroom)
    return Effect(time, v * time, forces.traction(v) * v * time)


def coast_slope(train: Dynamics, log_speed: Elementwise) -> Effect:
    """Return the derivative of `coast` with respect to its higher log-speed."""
    return _slowing_slope(train, log_speed, 0.0)


def brake_slope(train: Dynamics, log_speed: Elementwise) -> Effect:
    """Return the derivative of `brake` with respect to its higher log-speed."""
    return _slowing_slope(train, log_speed, train.forces.braking(train.speed(log_speed)))


def _slowing_slope(train: Dynamics, log_speed: Elementwise, force: Elementwise) -> Effect:
    v, headroom = train.speed(log_speed), train.top_speed * namespace(log_speed).exp(-log_speed)
    time = headroom / (force + train.forces.resistance(v))
    return Effect(time, v * time, force * v * time)


def psi_dagger(resistance: Davis, braking: Elementwise, peak: Elementwise) -> Elementwise:
    """Return ψ†, the energy that one more second saves in a section with no hold.

    The train powers up to the speed `peak`, and coasts from there down to the speed `braking`.
    """
    return phi(resistance, peak) * braking / (peak - braking)


def braking_speed(resistance: Davis, hold: Elementwise) -> Elementwise:
    """Return the speed at which to brake, after holding a speed and then coasting.

    This is the paper's U_b = ψ(V) / φ′(V). Like `passing_speed` and `rapid_passing_speed`, it is
    a bare formula, on numbers or on NumPy's or JAX's arrays, and checks nothing.

    Args:
        resistance: A stock's Davis coefficients, r0, r1 and r2, per kg and in SI units.
        hold: The hold speed V, in m/s.

    Returns:
        A speed in m/s.

    Examples:
        >>> round(railax.braking_speed([0.12, 1e-4, 4e-5], 41.2507), 4)
        17.4032
    """
    return psi(resistance, hold) / phi_slope(resistance, hold)


def passing_speed(resistance: Davis, before: Elementwise, after: Elementwise) -> Elementwise:
    """Return the speed at a timed point between two holds: the paper's U_s = Δψ / Δφ′.

    Args:
        resistance: A stock's Davis coefficients, r0, r1 and r2, per kg and in SI units.
        before: The hold speed before the point, in m/s.
        after: The hold speed after it, in m/s.

    Returns:
        A speed in m/s.

    Examples:
        >>> round(railax.passing_speed([0.12, 1e-4, 4e-5], 22.9024, 15.9710), 4)
        19.6342
    """
    # Both differences have the factor `after - before`, which is cancelled here.
    _, r1, r2 = resistance
    rise = r1 * (before + after) + 2 * r2 * (before**2 + before * after + after**2)
    return rise / (2 * r1 + 3 * r2 * (before + after))


def rapid_passing_speed(
    resistance: Davis, braking: Elementwise, hold: Elementwise, peak: Elementwise
) -> Elementwise:
    """Return the paper's U_s†, the speed at a timed point from a hold to a section with none.

    Args:
        resistance: A stock's Davis coefficients, r0, r1 and r2, per kg and in SI units.
        braking: The speed in m/s to which the train coasts after the point, and then brakes.
        hold: The hold speed before the point, in m/s.
        peak: The speed in m/s to which it powers through the point.

    Returns:
        A speed in m/s.

    Examples:
        >>> round(railax.rapid_passing_speed([0.12, 1e-4, 4e-5], 23.8935, 17.4819, 41.2937), 3)
        35.265
    """
    slope = phi(resistance, peak) / (peak - braking)
    return (slope * braking - psi(resistance, hold)) / (slope - phi_slope(resistance, hold))


def time_price(
    train: Dynamics,
    log_speed: Float[AnyArray, "6 sections"],
    distance: Float[AnyArray, "5 sections"],
) -> tuple[Float[AnyArray, " sections"], Bool[AnyArray, " sections"]]:
    """Return the energy that a second saves in each section, and whether that value can be used.

    The paper has a formula in two cases: ψ for a hold at a speed that no bound sets, and ψ† for a
    section with no hold in which the train powers, coasts and brakes. Elsewhere the flag is False.
    `log_speed` and `distance` describe the five phases of each solved `Section`.
    """
    xp, resistance = namespace(log_speed), train.forces.davis
    entry, low, hold, _, high, exit = log_speed
    hold_share = distance[2] / distance.sum(axis=0)
    is_unbounded = (train.speed(hold) > 2 * CREEP_SPEED) & (hold < train.highest - _DISTINCT)
    is_unbounded &= log_speed.max(axis=0) < _SATURATED
    has_hold = hold_share > _SHORTEST_HOLD
    is_rapid = (entry - low < _DISTINCT) & (xp.minimum(hold - low, hold - high) > _DISTINCT)
    is_rapid &= high - exit > _DISTINCT

    peak, braking = train.speed(hold), xp.where(is_rapid, train.speed(high), 0.0)
    # The solver leaves a degenerate hold where none belongs. Closing it raises the peak.
    is_degenerate = psi_dagger(resistance, braking, peak) > (1 + hold_share) * psi(resistance, peak)
    slope = power_slope(train, hold).distance + coast_slope(train, hold).distance
    peak_without_hold = train.speed(hold + xp.where(is_degenerate, distance[2] / slope, 0.0))
    price = xp.where(
        has_hold, psi(resistance, peak), psi_dagger(resistance, braking, peak_without_hold)
    )
    return price, is_unbounded & (has_hold | is_rapid)
