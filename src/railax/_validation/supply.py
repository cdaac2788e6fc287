"""The checks on a scenario's supply and tariff. Each says what to change.

As in `plausibility`, a *fault* is refused, and a *doubt* gets a warning. The ranges for doubts are
wider than those of all supplies from a tramway's to a 50 kV line's.

Substations and breaks may lie beyond the ends of the line, since a scenario is often one stretch of
a longer railway. They count there as they would anywhere else.
"""

import bisect
import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence

from railax._railway.line import Line
from railax._railway.names import listed, quoted
from railax._railway.scenario import Scenario
from railax._railway.supply import Supply, Tariff

_LOWEST_VOLTAGE, _HIGHEST_VOLTAGE = 100.0, 60e3  # V
_MOST_RISE = 2.0  # the most that max_voltage can be, as a multiple of the voltage

# The resistance of the conductor, in ohms for each metre.
_IDEAL_CONDUCTOR = 1e-9  # at or below this, it has no losses on purpose
_LEAST_RESISTANCE, _MOST_RESISTANCE = 5e-7, 2e-3
_AS_MILLIOHMS = 2.0  # above this, it looks like milliohms for each km, and below it like ohms

_LEAST_POWER = 5e5  # W: a substation that cannot deliver this could hardly start a tram

_CROWDED = 100.0  # m: positions that are all below this may be in km
_OVERHANG = 1.1  # a position that is read as km may be this multiple of the line's last
_REACH_PER_VOLT, _LEAST_REACH = 2.0, 5e3  # m: how far a substation can feed
_FAR_OFF = 200e3  # m: no substation of the same railway matters at this distance from the line

_MOST_CO2 = 5.0  # kg for each kWh, which is several times that of burning lignite


def supply_faults(scenario: Scenario) -> Iterator[str]:
    """Yield the faults in the supply and the tariff of a scenario whose line is sound."""
    yield from _mass_faults(scenario)
    supply = scenario.supply
    if supply is None:
        return
    if supply.max_voltage < supply.voltage:
        advice = "It is the highest to which a braking train may raise the line, so raise it."
        if supply.max_voltage < _LOWEST_VOLTAGE:
            advice = f'Did you mean "{supply.max_voltage:g} kV"?'
        yield (
            f"supply.max_voltage, {supply.max_voltage:g} V, is below supply.voltage, "
            f"{supply.voltage:g} V. {advice}"
        )
    for position, count in Counter(supply.breaks).items():
        if count > 1:
            yield f"supply.breaks: {count} are at {position:.10g} m. Keep one."
    if supply.substations:
        hint = "".join(f" Besides, {doubt}" for doubt in _position_doubts(supply, scenario.line))
        yield from (f"{fault}{hint}" for fault in _unfed_parts(supply, scenario.line))
    else:
        yield "supply.substations is empty, so nothing feeds the line. List at least one."


def _mass_faults(scenario: Scenario) -> Iterator[str]:
    """Yield a fault for each stock in use that has no mass, if there is a supply or a tariff."""
    if scenario.supply is None and scenario.tariff is None:
        return
    need = "a supply needs each train's power in watts"
    if scenario.supply is None:
        need = "a tariff needs each train's energy in kWh"
    for name, stock in scenario._stock_in_use.items():
        if stock.mass is None:
            yield f'stock {quoted(name)}: mass is missing, but {need}. Give one, such as "200 t".'


def _unfed_parts(supply: Supply, line: Line) -> Iterator[str]:
    """Yield a fault for each part between breaks that a train can be in, but no substation is."""
    start, end = line.points[0].position, line.points[-1].position
    edges = -math.inf, *supply.breaks, math.inf
    fed = {bisect.bisect_right(supply.breaks, each.position) for each in supply.substations}
    for part, (low, high) in enumerate(itertools.pairwise(edges)):
        if part in fed or low == high or high <= start or low > end:
            continue
        if low == end:
            yield (
                f"supply.breaks: the one at {end:.10g} m is at the very end of the line, where it "
                "leaves a train with no substation. Remove it, or move it past the end."
            )
            continue
        advice = "Add one there, or remove a break."
        if any(each.position == high for each in supply.substations):
            advice += f" The one at {high:.10g} m feeds only the part that starts at that break."
        yield (
            f"supply: the part of the line from {max(low, start):.10g} m to "
            f"{min(high, end):.10g} m has no substation. {advice}"
        )


def supply_doubts(scenario: Scenario) -> Iterator[str]:
    """Yield a message for each likely slip in the supply and the tariff of a valid scenario."""
    supply = scenario.supply
    if supply is not None:
        # A substation's resistance is judged by the voltage, so only if that is plausible.
        yield from list(_voltage_doubts(supply)) or _substation_doubts(supply)
        yield from _conductor_doubts(supply.resistance)
        yield from _position_doubts(supply, scenario.line)
    if scenario.tariff is not None:
        yield from _tariff_doubts(scenario.tariff)


def _voltage_doubts(supply: Supply) -> Iterator[str]:
    """Yield a doubt if the voltage is one that no railway has, or max_voltage is far above it."""
    voltage, highest = supply.voltage, supply.max_voltage
    if voltage < _LOWEST_VOLTAGE:
        also = f', and "{highest:g} kV" for max_voltage' if highest < _LOWEST_VOLTAGE else ""
        yield (
            f"supply.voltage is {voltage:g} V, which is too little for a railway: a plain number "
            f'is volts. Did you mean "{voltage:g} kV"{also}?'
        )
    elif voltage > _HIGHEST_VOLTAGE:
        yield (
            f"supply.voltage is {voltage / 1e3:g} kV, which is too much for a railway. "
            f'Did you mean "{voltage / 1e3:g} V"?'
        )
    elif highest > _MOST_RISE * voltage:
        yield (
            f"supply.max_voltage is {highest:g} V, which is too much for a line of {voltage:g} V. "
            "Trains usually allow 10 to 30% more than the voltage."
        )


def _conductor_doubts(resistance: float) -> Iterator[str]:
    """Yield a doubt if the conductor's resistance, in ohms for each metre, looks like a slip."""
    if resistance > _MOST_RESISTANCE:
        unit = "mohm/km" if resistance > _AS_MILLIOHMS else "ohm/km"
        yield (
            f"supply.resistance is {1e3 * resistance:g} ohms per km, which is too much for a "
            f'conductor: a plain number is ohms per metre. Did you mean "{resistance:g} {unit}"?'
        )
    elif _IDEAL_CONDUCTOR < resistance < _LEAST_RESISTANCE:
        yield (
            f"supply.resistance is {1e3 * resistance:g} ohms per km, which is too little for a "
            f'conductor. Did you mean "{1e6 * resistance:g} ohm/km"?'
        )


def _substation_doubts(supply: Supply) -> Iterator[str]:
    """Yield one doubt for all the substations whose resistance lets too little power through.

    A source of voltage V behind a resistance R delivers at most V² / 4R.
    """
    most = supply.voltage**2 / (4 * _LEAST_POWER)
    weak = [each for each in supply.substations if each.resistance > most]
    if weak:
        names = (quoted(each.name) if each.name else f"{each.position:.10g} m" for each in weak)
        ohms = weak[0].resistance
        yield (
            f"supply.substations: the resistance at {listed(names)} is too much for a substation. "
            f"A plain number is ohms, and {ohms:g} ohms would deliver at most "
            f'{supply.voltage**2 / (4e3 * ohms):.3g} kW. Did you mean "{ohms:g} mohm"?'
        )


def _position_doubts(supply: Supply, line: Line) -> Iterator[str]:
    """Yield a doubt if the substations look misplaced, and another if the breaks do."""
    positions = [each.position for each in supply.substations]
    in_km = list(_kilometre_doubts("substations", positions, line))
    yield from in_km or _distance_doubts(positions, supply.voltage, line)
    yield from _kilometre_doubts("breaks", supply.breaks, line)


def _kilometre_doubts(key: str, positions: Sequence[float], line: Line) -> Iterator[str]:
    """Yield a doubt if some positions are all small, and would fall on the line as kilometres."""
    start, end = line.points[0].position, line.points[-1].position
    furthest = _OVERHANG * end
    are_small = all(abs(x) <= max(_CROWDED, furthest / 1e3) for x in positions)
    if are_small and any(x and start < 1e3 * x <= furthest for x in positions):
        yield (
            f"supply.{key}: its positions end at {max(positions):g} m, on a line that ends at "
            f'{end:.0f} m. Did you mean "{max(positions):g} km"?'
        )


def _distance_doubts(positions: Sequence[float], voltage: float, line: Line) -> Iterator[str]:
    """Yield a doubt if no substation is within reach of the line, or any is very far from it."""
    start, end = line.points[0].position, line.points[-1].position

    def distance(position: float) -> float:
        return max(start - position, position - end, 0.0)

    nearest, furthest = min(positions, key=distance), max(positions, key=distance)
    if distance(nearest) > max(_LEAST_REACH, _REACH_PER_VOLT * voltage):
        subject, position = "even the nearest", nearest
    elif distance(furthest) > _FAR_OFF:
        subject, position = "one", furthest
    else:
        return
    yield (
        f"supply.substations: {subject}, at {position:.10g} m, is {distance(position) / 1e3:.0f} "
        f"km from the line, which runs from {start:.0f} m to {end:.0f} m. Count the positions as "
        "line.points does, or give the names of points."
    )


def _tariff_doubts(tariff: Tariff) -> Iterator[str]:
    """Yield a doubt if the CO₂ looks like grams. A price may be in any currency, so has none."""
    if tariff.co2 > _MOST_CO2:
        yield (
            f"tariff.co2 is {tariff.co2:g} kg for each kWh, which is more than any power station "
            f"emits. Did you mean {tariff.co2:g} g? That is {tariff.co2 / 1e3:g}."
        )
