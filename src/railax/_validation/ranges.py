"""A quick test that a scenario's numbers are in the ranges that `load` allows, for JAX to trace.

It says nothing of which number is wrong, and leaves the times to the solver.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from railax._numerics.arrays import namespace, stacked
from railax._railway.line import Line
from railax._railway.scenario import Scenario
from railax._railway.stock import Stock
from railax._railway.supply import Supply, Tariff, part_at
from railax._validation.schema import MOST_DAYS

_POSITIVE = (
    "traction_force",
    "traction_power",
    "braking_force",
    "braking_power",
    "mass",
    "efficiency",
    "max_speed",
    "max_acceleration",
    "max_deceleration",
)
_NOT_NEGATIVE = "regeneration", "friction_force", "length", "auxiliary_power"

# A number or an array, and whether it must be above zero and not merely at least zero.
_Bound = tuple[Any, bool]


def is_in_range(scenario: Scenario) -> Any:
    """Return whether no number of a scenario is out of range or out of order. NaN is neither."""
    bounds = [*_line_bounds(scenario), *_train_bounds(scenario)]
    for stock in scenario._stock_in_use.values():
        bounds += _stock_bounds(stock)
    if scenario.supply is not None:
        bounds += _supply_bounds(scenario.supply, scenario.line)
    if scenario.tariff is not None:
        bounds += _tariff_bounds(scenario.tariff)
    result: Any = True
    for is_strict in True, False:
        values = [value for value, strict in bounds if strict == is_strict and value is not None]
        scalars = stacked([value for value in values if not getattr(value, "ndim", 0)])
        for each in scalars, *(value for value in values if getattr(value, "ndim", 0)):
            result &= ~(each <= 0 if is_strict else each < 0).any()
    return result


def _stock_bounds(stock: Stock) -> Iterator[_Bound]:
    r0, r1, r2 = stock.resistance
    yield from ((getattr(stock, key), True) for key in _POSITIVE)
    yield from ((getattr(stock, key), False) for key in _NOT_NEGATIVE)
    yield from ((r0, True), (r1 + r2, True), (r1, False), (r2, False))
    yield from ((1 - stock.efficiency, False), (stock.rotating_mass_factor - 1, False))
    if stock.regeneration is not None:
        yield 1 - stock.regeneration, False
    for curve in stock.traction_curve, stock.braking_curve, stock.tunnel_resistance:
        yield from _row_bounds(curve, may_repeat=True, signed=False)
    yield from _row_bounds(stock.speed_limits, signed=False)


def _line_bounds(scenario: Scenario) -> Iterator[_Bound]:
    line, separation = scenario.line, scenario.separation
    yield from _row_bounds([(point.position,) for point in line.points])
    for rows in line.gradients, line.curves, line.neutral_sections:
        yield from _row_bounds(rows)
    for rows in line.speed_limits, line.reverse_speed_limits, line.tunnels:
        yield from _row_bounds(rows, signed=False)
    yield from ((end - start, True) for start, end in line.neutral_sections)
    if separation is not None:
        buffers = separation.buffer if isinstance(separation.buffer, tuple) else [separation.buffer]
        others = separation.setup, separation.release, separation.overlap
        yield from ((value, False) for value in (*buffers, *others))
        yield separation.cycle, True


def _train_bounds(scenario: Scenario) -> Iterator[_Bound]:
    yield from ((connection.minimum, False) for connection in scenario.connections)
    for train in scenario.trains:
        speeds = (speed for window in train.speed_windows.values() for speed in window)
        others = *train.stops.values(), *train._given_speeds.values(), *train.penalties.values()
        yield from ((value, False) for value in (*speeds, *others))


def _supply_bounds(supply: Supply, line: Line) -> Iterator[_Bound]:
    resistances = supply.resistance, *(each.resistance for each in supply.substations)
    yield from ((value, True) for value in (supply.voltage, *resistances))
    yield supply.max_voltage - supply.voltage, False
    yield from _row_bounds([(position,) for position in supply.breaks])

    # Each part that touches the line has a substation. Here the parts are numbered from 0.
    ends = line.points[0].position, line.points[-1].position
    places = stacked([*ends, *(each.position for each in supply.substations)])
    part = part_at(stacked([*supply.breaks]), places)
    first, last, fed = part[0], part[1], part[2:]
    parts = np.arange(len(supply.breaks) + 1)
    is_sound = (parts[:, None] == fed[None]).any(axis=1) | (parts < first) | (parts > last)
    yield is_sound.astype(float), True


def _tariff_bounds(tariff: Tariff) -> Iterator[_Bound]:
    yield from ((value, False) for value in (tariff.energy, tariff.demand, tariff.co2))
    yield from ((tariff.days, True), (MOST_DAYS - tariff.days, False))


def _row_bounds(rows: Any, may_repeat: bool = False, signed: bool = True) -> Iterator[_Bound]:
    """Yield the bounds that rows start in rising order, and unless `signed`, are not negative."""
    if len(rows):
        numbers = [x for row in rows for x in row] if isinstance(rows, tuple | list) else [rows]
        table = namespace(*numbers).asarray(rows, float)
        yield table[1:, 0] - table[:-1, 0], not may_repeat
        if not signed:
            yield table[:, 1:], False
