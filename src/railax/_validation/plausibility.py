"""Finding figures that no train or track has, and saying what was probably meant by them.

A *fault* is refused. A *doubt* can still be computed with, and gets a warning. A *slip* is a figure
in the wrong unit, which may be either.

A speed is taken to have been meant in km/h if it is a whole number, as on a sign, and the train
cannot run at it. A speed that was converted from km/h or mph is seldom whole, so a slow train on a
fast line raises no doubt. The ranges of other figures are wider than those of all stock from trams
to heavy haul.
"""

import itertools
import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

from railax._driving.forces import FASTEST, Forces
from railax._railway.line import Line, Rows
from railax._railway.names import quoted
from railax._railway.scenario import Scenario
from railax._railway.stock import Stock
from railax._railway.train import Train
from railax._railway.units import KMH
from railax._validation.supply import supply_doubts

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
_LIMIT_KEYS = "speed_limits", "reverse_speed_limits"

# For each key: the most that it can be per kg, its unit, and a threshold. A value above that most
# was meant for the whole train: in kN or kW if it is below the threshold, and else in N or W.
_PER_KG = {
    "traction_force": (20.0, "N", 5e3),
    "traction_power": (150.0, "W", 5e4),
    "braking_force": (20.0, "N", 5e3),
    "braking_power": (1000.0, "W", 5e4),
    "friction_force": (20.0, "N", 5e3),
    "resistance": (2.0, "N", 200.0),
}

_FAST = 50.0  # m/s: a lower limit may well be meant, though the train cannot reach it
_HIGH_SPEED = 250 / KMH  # a train that runs at this belongs on any line
_FASTEST_LINE = 100.0  # m/s: a higher whole speed is doubted, whatever the train
_RESIDUAL_ACCELERATION = (
    0.05  # m/s²: the acceleration that a train has left at the speed that it is built for
)
_LOWEST_DOUBTED = 45.0  # m/s: limits that can never bind are doubted if the highest reaches this
_FAR = 1.25  # a speed is far out of a train's reach at this multiple of its top speed
_MOST_POWER = 30.0  # W/kg, which is more than a high-speed train's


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
            slips.append(_likeliest_slip(power, usual / value))
    if odd:
        meant = ", or ".join(dict.fromkeys(slips))
        yield f"no train has such a resistance: {'; '.join(odd)}. Was it meant {meant}?"


def _likeliest_slip(power: int, factor: float) -> str:
    """Name the slip in units that best explains a coefficient of v ** `power` being so far out.

    `factor` is what the coefficient would have to be multiplied by to be a usual one.
    """
    per_kmh = KMH**power
    slips = {"in kN, and not in N": 1e3, "in N, and not in kN, or per tonne": 1e-3}
    if power:
        slips |= {"per km/h, and not per m/s": per_kmh, "per m/s, and not per km/h": 1 / per_kmh}
    else:
        slips |= {"in daN/t or kgf/t": 10.0, "in N/kN": 1e-2}
    return min(slips, key=lambda slip: abs(math.log(slips[slip] / factor)))


def stock_faults(stock: Stock) -> list[str]:
    """List a stock's faults: missing keys and slips, or else a reason why it cannot run."""
    found = [*_missing_keys(stock), *_slip_faults(stock)]
    if found:
        return found
    return [f"{fault}{_resistance_hint(stock)}" for fault in _motion_faults(stock)]


def _resistance_hint(stock: Stock) -> str:
    """Return any doubt about a stock's resistance, as a sentence to add to a fault, or ""."""
    return "".join(f" Besides, {doubt}" for doubt in odd_resistance(stock))


def _missing_keys(stock: Stock) -> Iterator[str]:
    """Yield a fault for each key that a stock needs, given its other keys, but lacks."""
    if stock.traction_power is None and not stock.traction_curve:
        yield "traction_power is required, unless there is a traction_curve."
    if stock._brakes_by_rate and stock.max_deceleration is None:
        yield (
            "braking_force is required, unless there is a braking_power, a braking_curve or a "
            "max_deceleration."
        )
    if stock.auxiliary_power and stock.mass is None:
        yield "auxiliary_power is for the whole train, so the stock needs a mass."
    if stock.spread_mass and not stock.length:
        yield "spread_mass needs the length over which the mass is spread."


def _slip_faults(stock: Stock) -> Iterator[str]:
    """Yield a fault for each figure of a stock that must be in another unit, or is out of order."""
    advice = " That needs the stock's mass."
    if stock.mass is not None:
        advice = " If it has a unit already, that may be a thousandfold out."
    for key in _PER_KG:
        value = stock.resistance[0] if key == "resistance" else getattr(stock, key) or 0.0
        yield from _per_kg_faults(key, value, key, advice)
    if stock.mass is not None and 10 <= stock.mass < 1000:
        yield f'mass is {stock.mass:g}, but a plain number is kg. Did you mean "{stock.mass:g} t"?'
    factor = stock.rotating_mass_factor
    if factor > 2:
        meant = f"Did you mean {1 + factor / 100 if factor < 100 else factor / 100:g}?"
        yield f"rotating_mass_factor is {factor:g}, but it multiplies the mass. {meant}"
    if stock.max_speed is not None:
        yield from _speed_faults("max_speed", stock.max_speed)
    if any(b[0] <= a[0] for a, b in itertools.pairwise(stock.tunnel_resistance)):
        yield "tunnel_resistance must list its cross sections from the smallest up."
    for key in ("traction_curve", "braking_curve"):
        yield from itertools.islice(_curve_faults(key, getattr(stock, key), advice), 1)
    yield from _order_faults("speed_limits", stock.speed_limits)
    yield from _limit_faults("speed_limits", stock.speed_limits)


def _per_kg_faults(key: str, value: float, like: str, advice: str) -> Iterator[str]:
    """Yield a fault if a figure is too large to be per kg, by the limit for the key `like`."""
    most, unit, threshold = _PER_KG[like]
    if value > most:
        meant = f'Did you mean "{value / 1e3 if value >= threshold else value:g} k{unit}"?'
        yield f"{key} has {value:g}, but a plain number is {unit} per kg. {meant}{advice}"


def _curve_faults(key: str, rows: Rows, advice: str) -> Iterator[str]:
    """Yield the faults in a curve of force against speed. `advice` is for too large a force."""
    if not rows:
        return
    speeds, forces = zip(*rows, strict=True)
    for a, b in itertools.pairwise(speeds):
        if b < a:
            yield f"{key}: the row at {b:g} m/s must come before the one at {a:g} m/s."
    for a, b in zip(speeds, speeds[2:], strict=False):
        if a == b:
            yield f"{key} has three rows at {a:g} m/s. A step takes two."
    yield from _speed_faults(f"{key}: the last speed", speeds[-1])
    yield from _per_kg_faults(key, max(forces), "traction_force", advice)
    if not max(forces):
        yield f"{key} has no force at any speed."


def _order_faults(key: str, rows: Rows) -> Iterator[str]:
    """Yield a fault for each row that does not start after the one before, or overlaps a tunnel."""
    for a, b in itertools.pairwise(rows):
        if b[0] <= a[0] or (key == "line.tunnels" and round(a[0] + a[1] - b[0], 5) > 0):
            yield f"{key}: the row at {b[0]:g} m must come after the one at {a[0]:g} m."


def _span_faults(key: str, spans: Rows) -> Iterator[str]:
    """Yield a fault for each row of a start and an end that is empty, or overlaps the last."""
    for k, (start, end) in enumerate(spans):
        which = f"{key}: the one from {start:g} m"
        if end <= start:
            yield f"{which} must end after that, not at {end:g} m."
        elif k and start < spans[k - 1][1]:
            yield f"{which} starts before the one above it ends."


def _limit_faults(key: str, rows: Rows) -> Iterator[str]:
    """Yield a fault for each speed limit that is too low, or too high to be in m/s."""
    for start, limit in rows:
        yield from _speed_faults(f"{key}: the limit at {start:g} m", limit)


def _speed_faults(key: str, speed: float) -> Iterator[str]:
    """Yield a fault if a top speed or a limit is too low, or too high to be in m/s."""
    if speed < LOWEST_TOP_SPEED:
        yield f"{key} must be at least {LOWEST_TOP_SPEED:g} m/s, not {speed:g}."
    elif speed > HIGHEST_LIMIT:
        yield f'{key} is {speed:g}, but a plain number is m/s. Did you mean "{speed:g} km/h"?'


def _motion_faults(stock: Stock) -> Iterator[str]:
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
    """Yield the faults in a line's limits, gradients, curves, tunnels and neutral sections."""
    for key in (*_LIMIT_KEYS, "gradients", "curves", "tunnels"):
        yield from _order_faults(f"line.{key}", getattr(line, key))
    for key in _LIMIT_KEYS:
        yield from _limit_faults(f"line.{key}", getattr(line, key))
    for key in ("neutral_sections", "unknown_gradients"):
        yield from _span_faults(f"line.{key}", getattr(line, key))
    for start, slope in line.gradients:
        if abs(slope) > _STEEPEST:
            yield f"line.gradients: {slope:g} per mille at {start:g} m is over {_STEEPEST:g}."
    for start, *radii in line.curves:
        if any(0 < abs(radius) < _TIGHTEST for radius in radii):
            yield f"line.curves: a radius at {start:g} m is under {_TIGHTEST:g} m. 0 is straight."
    if line.curves and line.curves[-1][1] != line.curves[-1][2]:
        yield "line.curves: the last row lies past the line's end, so it can have one radius only."


def speeds_in_kmh(scenario: Scenario) -> Iterator[str]:
    """Yield a doubt for each key of the line, a stock or a train whose speeds look like km/h."""
    stocks = scenario._stock_in_use
    for key in _LIMIT_KEYS:
        speed = _doubtful_limit([v for _, v in getattr(scenario.line, key)], stocks.values())
        if speed:
            yield _kmh_message(f"line.{key} look", speed)
    for name, stock in stocks.items():
        where = f"stock {quoted(name)}"
        top = stock.max_speed
        if top and _is_whole(top) and _too_fast(top, stock):
            yield _kmh_message(f"{where}: max_speed looks", top)
        speed = _doubtful_limit([v for _, v in stock.speed_limits], [stock])
        if speed:
            yield _kmh_message(f"{where}: speed_limits look", speed)
        for key in ("traction_curve", "braking_curve"):
            speed = _curve_top(stock, key)
            if speed:
                yield _kmh_message(f"{where}: the speeds of {key} look", speed)
        yield from _train_speed_doubts(
            [train for train in scenario.trains if train.stock == name], stock
        )


def _kmh_message(subject: str, speed: float) -> str:
    """Write the doubt that a speed is in km/h. `subject` ends with the verb "look" or "looks"."""
    return (
        f"{subject} like km/h: a plain number is m/s, so {speed:g} is {KMH * speed:g} km/h. "
        f'Did you mean "{speed:g} km/h"?'
    )


def _train_speed_doubts(trains: list[Train], stock: Stock) -> Iterator[str]:
    """Yield doubts about the trains' own speeds, each once, since a fleet repeats its slips."""
    ends = {v: t.name for t in reversed(trains) for v in t._given_speeds.values() if _is_whole(v)}
    doubted = [v for v in ends if _too_fast(v, stock) or not _runs_at(v / _FAR, stock)]
    if doubted:
        yield _kmh_message(f"train {quoted(ends[max(doubted)])}: speeds look", max(doubted))
    bounds = {v: t.name for t in reversed(trains) for w in t.speed_windows.values() for v in w}
    # A bound of HIGHEST_LIMIT stands for no limit, so it raises no doubt.
    speed = _doubtful_limit([v for v in bounds if 0 < v < HIGHEST_LIMIT], [stock])
    if speed:
        yield _kmh_message(f"train {quoted(bounds[speed])}: speed_windows look", speed)


def _doubtful_limit(limits: list[float], stocks: Collection[Stock]) -> float | None:
    """Return the highest of these limits that looks like km/h, if any does."""
    # 25, 50 and 75 m/s may have been converted, since they are 90, 180 and 270 km/h.
    signs = {v for v in limits if _is_whole(v) and (round(v) % 25 or v >= _FASTEST_LINE)}
    too_fast = [v for v in signs if all(_too_fast(v, stock) for stock in stocks)]
    if too_fast:
        return max(too_fast)
    if signs and all(map(_is_whole, limits)) and max(limits) >= _LOWEST_DOUBTED:
        lowest = min(*limits, _HIGH_SPEED)
        if not any(_runs_at(lowest / _FAR, stock) for stock in stocks):
            return max(limits)
    return None


def _curve_top(stock: Stock, key: str) -> float | None:
    """Return a curve's last speed if that looks like km/h. It may well be past `max_speed`."""
    rows = getattr(stock, key)
    top = rows[-1][0] if rows else 0.0
    if not (_is_whole(top) and top > _FAST):
        return None
    too_strong = key == "traction_curve" and max(v * force for v, force in rows) > _MOST_POWER
    too_long = _too_fast(top, stock) if top > _HIGH_SPEED else not _runs_at(top / _FAR, stock)
    return top if too_strong or too_long else None


def _is_whole(speed: float) -> bool:
    return abs(speed - round(speed)) < 1e-9


def _too_fast(speed: float, stock: Stock) -> bool:
    """Return whether a speed in m/s is implausibly high, for any line or for this stock."""
    if speed > _FASTEST_LINE:
        return True
    return speed > _FAST and not _runs_at(min(speed, _HIGH_SPEED), stock, _RESIDUAL_ACCELERATION)


def _runs_at(speed: float, stock: Stock, acceleration: float = 0.0) -> bool:
    """Return whether a stock can run at a speed on level track, with this acceleration left."""
    forces = Forces.of(stock)
    has_the_force = forces.traction(speed) - forces.resistance(speed) >= acceleration
    return bool(has_the_force and speed <= forces.max_speed)


class _Range(NamedTuple):
    """The range that real trains have for one figure, and what to ask of a value outside it."""

    unit: str
    least: float
    most: float
    if_small: str
    if_large: str


_IN_KN = "Was it meant in kN, and not in N?"
_FORCE = _Range("N/kg", 0.01, 4.0, _IN_KN, "Was it meant in kN, N/kN or %g?")
_POWER = _Range("W/kg", 0.1, math.inf, "Was it meant in kW, and not in W?", "")
_RATE = _Range("m/s²", 0.02, 3.0, "Was it meant in g?", "Was it meant in km/h/s or %g?")
_SHARE = "Was it meant as a ratio, with no % sign?"
_RANGES = {
    "mass": _Range("kg", 8e3, 6e7, "Was it meant in tonnes?", "Was it meant in kg?"),
    "length": _Range("m", 4.0, 8e3, "Was it meant in km?", "Was it meant in mm?"),
    "traction_force": _FORCE,
    "traction_curve": _FORCE,
    "traction_power": _POWER,
    "braking_force": _FORCE,
    "braking_curve": _FORCE,
    "braking_power": _POWER,
    "friction_force": _FORCE._replace(most=math.inf),  # TTOBench's 9 N/kg stands for no limit
    "max_acceleration": _RATE,
    "max_deceleration": _RATE,
    "auxiliary_power": _Range("W", 2e3, 5e6, _POWER.if_small, "Was it meant in W?"),
    "efficiency": _Range("", 0.02, 1.0, _SHARE, ""),
    "regeneration": _Range("", 0.01, 1.0, _SHARE, ""),
}
_LIGHTEST = 100.0  # kg for each metre of train
_LEAST_MASS = 10.0  # kg: below this, masses only weigh the trains against each other

_STEEP = 90.0  # per mille: only trams and rack railways climb more
# Gradients were probably given in another unit if the steepest, in per mille, is very slight.
_NEARLY_LEVEL = 1e-4  # below this, the line is level on purpose
_AS_RATIOS = 0.1  # below this, they look like ratios
_AS_PER_CENT = 1.0  # below this, three or more look like per cent
_CROWDED = 100.0  # m: rows that all start within this may be placed in km


def doubts(scenario: Scenario) -> Iterator[str]:
    """Yield a message for each likely slip in a valid scenario, however many figures it touches."""
    for name, stock in scenario._stock_in_use.items():
        found = [*_range_doubts(stock), *odd_resistance(stock)]
        found += _kilometre_doubts("speed_limits", stock.speed_limits, scenario.line)
        yield from (f"stock {quoted(name)}: {doubt}" for doubt in found)
    yield from _gradient_doubts(scenario.line)
    for key in Line._GEOMETRY:
        yield from _kilometre_doubts(f"line.{key}", getattr(scenario.line, key), scenario.line)
    yield from speeds_in_kmh(scenario)
    yield from supply_doubts(scenario)


def _range_doubts(stock: Stock) -> Iterator[str]:
    """Yield a doubt for each of a stock's figures that is outside the range of real trains."""
    for key, (unit, least, most, if_small, if_large) in _RANGES.items():
        value, verb = getattr(stock, key), "is"
        if isinstance(value, tuple):
            value, verb = max((force for _, force in value), default=None), "peaks at"
        if not value or (key == "mass" and value < _LEAST_MASS):
            continue
        if key == "mass" and stock.length <= _RANGES["length"].most:
            least = max(least, _LIGHTEST * stock.length)
        if not least <= value <= most:
            size, question = ("little", if_small) if value < least else ("much", if_large)
            shown = f"{value:.3g} {unit}" if value < 1e3 else f"{value:,.0f} {unit}"
            yield f"{key} {verb} {shown.strip()}, which is too {size} for a train. {question}"


def _gradient_doubts(line: Line) -> Iterator[str]:
    """Yield a doubt if a line's gradients are too steep or too slight to be in per mille."""
    slopes = [abs(slope) for _, slope in line.gradients if slope]
    steepest = max(slopes, default=0.0)
    if steepest > _STEEP:
        yield (
            f"line.gradients: {steepest:g} per mille is steeper than any main line. "
            f'Did you mean "1 in {steepest:g}", or {steepest / 10:g} per mille?'
        )
    elif _NEARLY_LEVEL <= steepest < (_AS_PER_CENT if len(slopes) > 2 else _AS_RATIOS):
        ratios = steepest < _AS_RATIOS
        kind, meant = ("ratios", 1e3 * steepest) if ratios else ("per cent", 10 * steepest)
        yield (
            f"line.gradients look like {kind}: the steepest is {steepest:g}, but a plain number "
            f"is per mille. Did you mean {meant:g}?"
        )


def _kilometre_doubts(key: str, rows: Rows, line: Line) -> Iterator[str]:
    """Yield a doubt if the positions of some rows look like kilometres."""
    places = [x for row in rows for x in row[: 2 if key == "line.neutral_sections" else 1]]
    # Two rows may lie a few whole metres apart by chance.
    enough_rows = len(places) > 2 or (len(places) == 2 and any(x % 1 for x in places))
    if enough_rows and places[-1] - places[0] < _CROWDED:
        start, end = line.points[0].position, line.points[-1].position
        if start < 1e3 * places[-1] <= end:
            yield (
                f"{key}: its positions end at {places[-1]:g} m, on a line that ends at "
                f'{end:.0f} m. Did you mean "{places[-1]:g} km"?'
            )
