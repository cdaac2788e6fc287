"""Numbers that no train or track has, and what was probably meant by them."""

import itertools
import math
from collections.abc import Iterator

from railax._driving.forces import FASTEST, Forces
from railax._railway.scenario import KMH, Line, Rows, Stock

# Davis's coefficients, per kg: the unit, and the least, a usual value and the most.
_DAVIS = (
    ("N/kg", 2e-3, 0.015, 0.3),
    ("N/kg per m/s", 3e-6, 2e-4, 8e-3),
    ("N/kg per (m/s)²", 4e-6, 4e-5, 5e-4),
)
_TUNNEL = ("N/kg per (m/s)²", 5e-7, 2e-5, 1e-3)

LOWEST_TOP_SPEED = 1.0  # m/s
HIGHEST_LIMIT = 125.0  # m/s, or 450 km/h: above that of any line in service
_STEEPEST = 300.0  # per mille
_TIGHTEST = 60.0  # m

# The most per kg, its unit, and the number from which a whole train's is not in kilo-units.
_PER_KG = {
    "traction_force": (20.0, "N", 5e3),
    "traction_power": (150.0, "W", 5e4),
    "braking_force": (20.0, "N", 5e3),
    "braking_power": (1000.0, "W", 5e4),
    "friction_force": (20.0, "N", 5e3),
    "resistance": (2.0, "N", 200.0),
}


def odd_resistance(stock: Stock) -> Iterator[str]:
    """Yield a doubt if any coefficient of resistance is outside the range of real trains."""
    terms = [(f"r{k}", k, r, _DAVIS[k]) for k, r in enumerate(stock.resistance)]
    drags = [drag for _, drag in stock.tunnel_resistance]
    if drags:
        terms.append(("tunnel_resistance", 2, max(drags), _TUNNEL))
    odd, slips = [], []
    for name, power, value, (unit, least, usual, most) in terms:
        if value and not least <= value <= most:
            odd.append(f"{name} is {value:.3g} {unit}, where trains have {least:g} to {most:g}")
            slips.append(_slip(power, usual / value))
    if odd:
        meant = ", or ".join(dict.fromkeys(slips))
        yield f"no train has such a resistance: {'; '.join(odd)}. Was it meant {meant}?"


def _slip(power: int, factor: float) -> str:
    """Name the slip in units that best explains a coefficient of v ** `power` being so far out.

    `factor` is what the coefficient would have to be multiplied by to be a usual one.
    """
    per_kmh = KMH**power
    slips = {
        "in kN, and not in N": 1e3,
        "in N, and not in kN, or per tonne": 1e-3,
        **({"per km/h, and not per m/s": per_kmh} if power else {"in daN/t or kgf/t": 10.0}),
        **({"per m/s, and not per km/h": 1 / per_kmh} if power else {"in N/kN": 1e-2}),
    }
    return min(slips, key=lambda slip: abs(math.log(slips[slip] / factor)))


def stock_faults(stock: Stock) -> list[str]:
    found = [*_missing(stock), *_slips(stock)]
    if found:
        return found
    return [f"{fault}{_cause(stock)}" for fault in _physics(stock)]


def _cause(stock: Stock) -> str:
    return "".join(f" Besides, {doubt}" for doubt in odd_resistance(stock))


def _missing(stock: Stock) -> Iterator[str]:
    for key in ("traction_force", "traction_power"):
        if getattr(stock, key) is None and not stock.traction_curve:
            yield f"{key} is required, unless there is a traction_curve."
    if stock.braking_force is stock.max_deceleration is None and not stock.braking_curve:
        yield "braking_force is required, unless there is a braking_curve or a max_deceleration."
    if stock.auxiliary_power and stock.mass is None:
        yield "auxiliary_power is for the whole train, so the stock needs a mass."
    if stock.spread_mass and not stock.length:
        yield "spread_mass needs the length over which the mass is spread."


def _slips(stock: Stock) -> Iterator[str]:
    """Yield the figures that are so large that they must be in another unit."""
    advice = " That needs the stock's mass."
    if stock.mass is not None:
        advice = " If it has a unit already, that may be a thousandfold out."
    for key, (most, unit, plain) in _PER_KG.items():
        value = stock.resistance[0] if key == "resistance" else getattr(stock, key) or 0.0
        if value > most:
            meant = f'Did you mean "{value / 1e3 if value >= plain else value:g} k{unit}"?'
            yield f"{key} has {value:g}, but a plain number is {unit} per kg. {meant}{advice}"
    if stock.mass is not None and 10 <= stock.mass < 1000:
        yield f'mass is {stock.mass:g}, but a plain number is kg. Did you mean "{stock.mass:g} t"?'
    factor = stock.rotating_mass_factor
    if factor > 2:
        meant = f"Did you mean {1 + factor / 100 if factor < 100 else factor / 100:g}?"
        yield f"rotating_mass_factor is {factor:g}, but it multiplies the mass. {meant}"
    if stock.max_speed is not None:
        yield from _speed("max_speed", stock.max_speed)
    if any(b[0] <= a[0] for a, b in itertools.pairwise(stock.tunnel_resistance)):
        yield "tunnel_resistance must list its cross sections from the smallest up."
    for key in ("traction_curve", "braking_curve"):
        yield from itertools.islice(_curve(key, getattr(stock, key), advice), 1)
    yield from _in_order("speed_limits", stock.speed_limits)
    yield from _limits("speed_limits", stock.speed_limits)


def _curve(key: str, rows: Rows, advice: str) -> Iterator[str]:
    if not rows:
        return
    speeds, forces = zip(*rows, strict=True)
    for a, b in itertools.pairwise(speeds):
        if b < a:
            yield f"{key}: the row at {b:g} m/s must come before the one at {a:g} m/s."
    for a, b in zip(speeds, speeds[2:], strict=False):
        if a == b:
            yield f"{key} has three rows at {a:g} m/s. A step takes two."
    yield from _speed(f"{key}: the last speed", speeds[-1])
    most, unit, plain = _PER_KG["traction_force"]
    force = max(forces)
    if force > most:
        meant = f'Did you mean "{force / 1e3 if force >= plain else force:g} k{unit}"?'
        yield f"{key} has {force:g}, but a plain number is {unit} per kg. {meant}{advice}"
    if not force:
        yield f"{key} has no force at any speed."


def _in_order(key: str, rows: Rows) -> Iterator[str]:
    for a, b in itertools.pairwise(rows):
        if b[0] <= a[0] or (key == "line.tunnels" and b[0] < a[0] + a[1]):
            yield f"{key}: the row at {b[0]:g} m must come after the one at {a[0]:g} m."


def _limits(key: str, rows: Rows) -> Iterator[str]:
    for start, limit in rows:
        yield from _speed(f"{key}: the limit at {start:g} m", limit)


def _speed(key: str, speed: float) -> Iterator[str]:
    if speed < LOWEST_TOP_SPEED:
        yield f"{key} must be at least {LOWEST_TOP_SPEED:g} m/s, not {speed:g}."
    elif speed > HIGHEST_LIMIT:
        yield f'{key} is {speed:g}, but a plain number is m/s. Did you mean "{speed:g} km/h"?'


def _physics(stock: Stock) -> Iterator[str]:
    """Yield the reason, if there is one, why a stock cannot start or has no top speed."""
    forces, (r0, r1, r2) = Forces.of(stock), stock.resistance

    def reaches(speed: float) -> bool:
        return bool(forces.traction(speed) > forces.resistance(speed))

    if r0 <= 0 or r1 + r2 <= 0:
        yield "resistance = [r0, r1, r2] needs r0 above 0, and r1 or r2 above 0."
    elif forces.traction(0.0) <= r0:
        force = forces.traction(0.0)
        key = "traction_force" if force == stock.traction_force else "traction_curve's first force"
        yield (
            f"{key}, {force:g}, does not exceed the resistance at rest, "
            f"{r0:g}, so the train cannot start. Both are in N per kg."
        )
    elif not reaches(LOWEST_TOP_SPEED):
        yield (
            f"traction_force and traction_power cannot reach {LOWEST_TOP_SPEED:g} m/s against "
            "the resistance. All three are per kg, in SI units."
        )
    elif reaches(FASTEST):
        yield (
            f"traction_power would pass {FASTEST:g} m/s against the resistance. "
            "Both are per kg, in SI units."
        )


def track_faults(line: Line) -> Iterator[str]:
    for key in ("speed_limits", "gradients", "curves", "tunnels"):
        yield from _in_order(f"line.{key}", getattr(line, key))
    yield from _limits("line.speed_limits", line.speed_limits)
    for k, (start, end) in enumerate(line.neutral_sections):
        which = f"line.neutral_sections: the one from {start:g} m"
        if end <= start:
            yield f"{which} must end after that, not at {end:g} m."
        elif k and start < line.neutral_sections[k - 1][1]:
            yield f"{which} starts before the one above it ends."
    for start, slope in line.gradients:
        if abs(slope) > _STEEPEST:
            yield f"line.gradients: {slope:g} per mille at {start:g} m is over {_STEEPEST:g}."
    for start, *radii in line.curves:
        if any(0 < abs(radius) < _TIGHTEST for radius in radii):
            yield f"line.curves: a radius at {start:g} m is under {_TIGHTEST:g} m. 0 is straight."
    if line.curves and line.curves[-1][1] != line.curves[-1][2]:
        yield "line.curves: the last row lies past the line's end, so it can have one radius only."
