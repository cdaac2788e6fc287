"""The paper's closed forms for the speeds at which optimal driving changes mode.

The solver uses none of them: they are its optimality conditions.
"""

from jaxtyping import Bool, Float

from railax._driving.forces import CREEP_SPEED, Davis, phi, phi_slope, psi
from railax._driving.level.dynamics import Dynamics, coast_slope, power_slope
from railax._numerics.arrays import AnyArray, Elementwise, namespace

# Beyond these, the speeds that the solver ends on fix the price to fewer than 8 digits.
_SHORTEST_HOLD = 5e-3  # of its section
_SATURATED = 7.0  # the log-speed that is within 0.1% of the top speed
_CLEAR = 1e-4  # log-speeds that differ by more bound a phase that is not empty


def psi_dagger(resistance: Davis, braking: Elementwise, peak: Elementwise) -> Elementwise:
    """ψ†: what a second saves with no hold, coasting from `peak` down to `braking`."""
    return phi(resistance, peak) * braking / (peak - braking)


def braking_speed(resistance: Davis, hold: Elementwise) -> Elementwise:
    """The speed at which to brake, after holding a speed and then coasting.

    This is the paper's U_b = ψ(V) / φ′(V). Like the other two speeds it is a bare formula,
    on numbers or on NumPy's or JAX's arrays, and checks nothing.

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
    """The speed at a timed point between two holds: the paper's U_s = Δψ / Δφ′.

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
    """The speed at a timed point between a hold and a section with none: the paper's U_s†.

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
    """Return what a second saves in each section, and whether the paper has a formula for it.

    That is ψ at a hold that no bound on the speed sets, and else ψ† where the train
    powers, coasts and brakes.
    """
    xp, resistance = namespace(log_speed), train.forces.davis
    entry, low, hold, _, high, exit = log_speed
    held = distance[2] / distance.sum(axis=0)
    free = (train.speed(hold) > 2 * CREEP_SPEED) & (hold < train.highest - _CLEAR)
    free &= log_speed.max(axis=0) < _SATURATED
    holds = held > _SHORTEST_HOLD
    rapid = (entry - low < _CLEAR) & (xp.minimum(hold - low, hold - high) > _CLEAR)
    rapid &= high - exit > _CLEAR

    peak, braking = train.speed(hold), xp.where(rapid, train.speed(high), 0.0)
    # The solver leaves a degenerate hold where none belongs. Closing it raises the peak.
    is_degenerate = psi_dagger(resistance, braking, peak) > (1 + held) * psi(resistance, peak)
    slope = power_slope(train, hold).distance + coast_slope(train, hold).distance
    closed = train.speed(hold + xp.where(is_degenerate, distance[2] / slope, 0.0))
    price = xp.where(holds, psi(resistance, peak), psi_dagger(resistance, braking, closed))
    return price, free & (holds | rapid)
