"""The paper's closed forms for the speeds at which optimal driving changes mode.

The solver uses none of them: they are its optimality conditions. Each takes a stock's
`resistance`, the Davis coefficients of r(v), and speeds as numbers or arrays.
"""

from railax._driving.dynamics import CREEP_SPEED, Dynamics, coast_slope, power_slope
from railax._numerics.arrays import Array, namespace

_SHORTEST_HOLD = 5e-3  # of its section: a shorter one fixes its speed too loosely
_SATURATED = 7.0  # a level so near the top speed that the speeds no longer fix the price
_CLEAR = 1e-4  # levels that differ by more bound a phase that is not empty


def phi(resistance: Array, speed: Array) -> Array:
    """φ(v) = v r(v): the power that holds a speed."""
    r0, r1, r2 = resistance
    return speed * (r0 + speed * (r1 + speed * r2))


def phi_slope(resistance: Array, speed: Array) -> Array:
    r0, r1, r2 = resistance
    return r0 + speed * (2 * r1 + 3 * speed * r2)


def psi(resistance: Array, speed: Array) -> Array:
    """ψ(v) = v² r′(v): the energy that a second saves, in a section held at v."""
    _, r1, r2 = resistance
    return speed**2 * (r1 + 2 * r2 * speed)


def psi_slope(resistance: Array, speed: Array) -> Array:
    _, r1, r2 = resistance
    return speed * (2 * r1 + 6 * r2 * speed)


def psi_dagger(resistance: Array, braking: Array, peak: Array) -> Array:
    """ψ†: what a second saves with no hold, coasting from `peak` down to `braking`."""
    return phi(resistance, peak) * braking / (peak - braking)


def braking_speed(resistance: Array, hold: Array) -> Array:
    """U_b = ψ(V) / φ′(V): the speed at which to brake, after holding V and coasting.

    >>> round(braking_speed([0.12, 1e-4, 4e-5], 41.2507), 4)
    17.4032
    """
    return psi(resistance, hold) / phi_slope(resistance, hold)


def passing_speed(resistance: Array, before: Array, after: Array) -> Array:
    """U_s = Δψ / Δφ′: the speed at a timed point between two hold speeds.

    >>> round(passing_speed([0.12, 1e-4, 4e-5], 22.9024, 15.9710), 4)
    19.6342
    """
    # Both differences have the factor `after - before`, which is cancelled here.
    _, r1, r2 = resistance
    rise = r1 * (before + after) + 2 * r2 * (before**2 + before * after + after**2)
    return rise / (2 * r1 + 3 * r2 * (before + after))


def rapid_passing_speed(resistance: Array, braking: Array, hold: Array, peak: Array) -> Array:
    """U_s†: the speed at a timed point between a hold and a section with none.

    The train holds `hold`, powers through the point to `peak`, coasts to `braking`,
    and brakes.

    >>> round(rapid_passing_speed([0.12, 1e-4, 4e-5], 23.8935, 17.4819, 41.2937), 3)
    35.265
    """
    slope = phi(resistance, peak) / (peak - braking)
    return (slope * braking - psi(resistance, hold)) / (slope - phi_slope(resistance, hold))


def time_price(train: Dynamics, level: Array, distance: Array) -> tuple[Array, Array]:
    """What a second saves in each section of a `Driving`, and whether a formula says.

    That is ψ at a hold that no bound on the speed sets, and else ψ† where the train
    powers, coasts and brakes.
    """
    xp, resistance = namespace(level), (train.r0, train.r1, train.r2)
    entry, low, hold, _, high, exit = level
    held = distance[2] / distance.sum(axis=0)
    free = (train.speed(hold) > 2 * CREEP_SPEED) & (hold < train.highest_level - _CLEAR)
    free &= level.max(axis=0) < _SATURATED
    holds = held > _SHORTEST_HOLD
    rapid = (entry - low < _CLEAR) & (xp.minimum(hold - low, hold - high) > _CLEAR)
    rapid &= high - exit > _CLEAR

    peak, braking = train.speed(hold), xp.where(rapid, train.speed(high), 0.0)
    # The solver leaves a trace of a hold where none belongs. Closing it raises the peak.
    trace = psi_dagger(resistance, braking, peak) > (1 + held) * psi(resistance, peak)
    slope = power_slope(train, hold).distance + coast_slope(train, hold).distance
    closed = train.speed(hold + trace * distance[2] / slope)
    price = xp.where(holds, psi(resistance, peak), psi_dagger(resistance, braking, closed))
    return price, free & (holds | rapid)
