"""The lines and areas of a supply's pictures, whatever draws them.

A long time is cut into bins, and each keeps its highest second and its mean. So a whole day has a
few hundred steps, and its peak and its energy are still those of all the seconds.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._railway.line import Span
from railax._railway.supply import LOW_VOLTAGE, Supply
from railax._railway.units import WATTS_PER_KW
from railax._report import meter, shapes, units
from railax._report.graph import INKS
from railax._report.meter import Reading
from railax._report.shapes import COLOURS
from railax._report.units import Cell
from railax._solution.solution import Solution

if TYPE_CHECKING:
    from railax._studies.retiming import Retiming
    from railax._supply.figures import Seconds

_MOST_SECONDS = 1800  # that are drawn one by one
_MOST_BINS = 360  # of a longer time
_MOST_PLACES = 300  # bins along the line
_SHORTEST_PLACE = 100.0  # m: a train that is sampled each second cannot skip a bin this long
_BARS = 0.7  # the share of its room that a substation's bars fill
_MARGIN = 0.06  # of the range of a chart's values, above them and below

_Values = Float[ndarray, " _"]


@dataclass(frozen=True)
class Ink:
    """The look of a series: a line of some width in points, or with none a filled area."""

    colour: str
    width: float = 0.0
    dashes: tuple[float, float] | None = None  # the lengths of a dash and of a space, in points


_BLUE, _ORANGE, _GREEN = COLOURS["hold"], COLOURS["power"], COLOURS["coast"]
_PURPLE, _BLACK = "#7b4fb0", "#222222"
_BEFORE_AREA, _BEFORE_LINE = Ink("#c9cfd6"), Ink("#7d8793", 1.0)
_LIMIT = Ink(INKS["conflict"], 1.2, (6, 3))


@dataclass(frozen=True)
class Series:
    """A line or an area of a chart.

    Attributes:
        name: What it shows, which no other series of the chart does.
        label: Its words in the legend, or "" to leave it out.
        ink: How it is drawn.
        x: Its corners' times or positions.
        y: Its value at each. A line breaks at a NaN, and an area reaches to 0.
    """

    name: str
    label: str
    ink: Ink
    x: _Values
    y: _Values


@dataclass(frozen=True)
class Chart:
    """A picture of some series against one pair of axes.

    Attributes:
        quantity: What the values are.
        unit: Their unit.
        across: What x is: seconds on the clock or not, metres, or the number of a substation.
        x_range: The left and the right edge.
        y_range: The lower and the upper edge. What is drawn below 0 is an amount of something
            else, so that side is labelled with no minus sign.
        series: In the order of drawing.
        names: The substations to name, each with its x.
        note: A sentence on how to read it, or "".
    """

    quantity: str
    unit: str
    across: Literal["clock", "seconds", "position", "substation"]
    x_range: Span
    y_range: Span
    series: list[Series]
    names: list[tuple[Cell, float]] = field(default_factory=list)
    note: str = ""


def power(solution: Solution, retiming: "Retiming | None") -> Chart:
    """Chart the total power that is drawn against time, with what is burnt below the axis."""
    states = [meter.seconds(each.solution) for each in _carried(solution, retiming)]
    since = min(float(each.time[0]) for each in states)
    until = max(float(each.time[-1] + each.step) for each in states)
    is_binned = until - since > _MOST_SECONDS
    width = shapes.round_seconds((until - since) / _MOST_BINS) if is_binned else 0.0
    series = _power_series(states[0], width, is_before=True) if len(states) > 1 else []
    series += _power_series(states[-1], width, is_before=False)
    cap = None if retiming is None else retiming._cap_kw
    if cap is not None:
        series.append(_level("cap", f"cap of {cap:,.0f} kW", _LIMIT, (since, until), cap))
    note = "What is burnt is below the axis."
    if is_binned:
        interval = f"{width / 60:g} min" if width >= 60 else f"{width:g} s"
        note += f" Each step is {interval}, with its highest second and its mean."
    across: Literal["clock", "seconds"] = "clock" if meter.is_on_clock(solution) else "seconds"
    return Chart("Power", "kW", across, (since, until), _range(series), series, note=note)


def _power_series(state: "Seconds", width: float, is_before: bool) -> list[Series]:
    """Return what one timetable draws and burns, in bins of `width` seconds unless that is 0."""
    series, time = [], np.asarray(state.time)
    sides = ("drawn", state.drawn, 1, _BLUE), ("burnt", state.burnt, -1, _ORANGE)
    for side, watts, sign, colour in sides:
        x, highest, mean = _bins(time, float(state.step), np.asarray(watts) / WATTS_PER_KW, width)
        name, label = (f"{side} before", "before") if is_before else (side, side)
        inks = (_BEFORE_AREA, _BEFORE_LINE) if is_before else (Ink(colour, 0.8), Ink(colour, 1.8))
        if width:
            series.append(Series(name, f"{label}, highest", inks[0], x, sign * highest))
            series.append(Series(f"mean {name}", f"{label}, mean", inks[1], x, sign * mean))
        else:
            series.append(Series(name, label, inks[0], x, sign * highest))
    return series


def _bins(
    time: _Values, step: float, values: _Values, width: float
) -> tuple[_Values, _Values, _Values]:
    """Return the corners of the steps of some seconds' values: their times, maxima and means.

    Each bin starts at a multiple of `width` seconds. With a width of 0, each second is a bin.
    """
    number = time // width if width else time
    first = np.flatnonzero(np.diff(number, prepend=-np.inf))
    mean = np.add.reduceat(values, first) / np.diff(first, append=len(time))
    edges = np.append(time[first], time[-1] + step)
    highest = np.maximum.reduceat(values, first)
    return shapes.step_corners(edges), highest.repeat(2), mean.repeat(2)


def voltage(solution: Solution, retiming: "Retiming | None") -> Chart:
    """Chart the lowest and the highest voltage at any train against position, with the plant."""
    supply, points = _supply_of(solution), solution.scenario.line._positions
    plant = [each.position for each in supply.substations]
    ends = min(points[0], *plant), max(points[-1], *plant)
    count = min(max(math.floor((ends[1] - ends[0]) / _SHORTEST_PLACE), 1), _MOST_PLACES)
    edges = np.union1d(np.linspace(*ends, count + 1), np.clip(supply.breaks, *ends))
    found, curves = _carried(solution, retiming), []
    for reading in found:
        lowest, highest = _extreme_voltages(reading.solution, edges)
        x = shapes.step_corners(edges)
        if reading is found[-1]:
            curves.append(Series("highest", "highest", Ink(_ORANGE, 1.6), x, highest))
            curves.append(Series("lowest", "lowest", Ink(_BLUE, 1.6), x, lowest))
        else:
            curves.append(Series("highest before", "before", _BEFORE_LINE, x, highest))
            curves.append(Series("lowest before", "", _BEFORE_LINE, x, lowest))
    limits = [
        ("most allowed", "most allowed", Ink(_BLACK, 0.8, (6, 3)), supply.max_voltage),
        ("no load", "no load", Ink(_BLACK, 0.8, (1, 2)), supply.voltage),
        ("two thirds", "two thirds", _LIMIT, LOW_VOLTAGE * supply.voltage),
    ]
    levels = [
        _level(name, f"{words}, {volts:,.0f} V", ink, ends, volts)
        for name, words, ink, volts in limits
    ]
    y_range = _range([*curves, *levels])
    names = [(meter.substation_name(s), s.position) for s in supply.substations if s.name]
    series = [*_posts(supply, y_range), *levels, *curves]
    return Chart("Voltage at the trains", "V", "position", ends, y_range, series, names)


def _extreme_voltages(solution: Solution, edges: _Values) -> tuple[_Values, _Values]:
    """Return the lowest and the highest voltage at any train between each two edges.

    Each comes twice, for the two corners of its step, and is NaN where no train has been.
    """
    state = meter.seconds(solution)
    is_train = state.train >= 0
    place = edges[1:-1].searchsorted(state.position[is_train], side="right")
    lowest, highest = np.full((2, len(edges) - 1), np.nan)
    np.fmin.at(lowest, place, state.voltage[is_train])
    np.fmax.at(highest, place, state.voltage[is_train])
    return lowest.repeat(2), highest.repeat(2)


def _posts(supply: Supply, y_range: Span) -> list[Series]:
    """Return upright lines at the rectifiers, at the reversible substations and at the breaks."""
    plant = supply.substations
    kinds = [
        ("substation", Ink("#c9a227", 1.0), [s.position for s in plant if not s.reversible]),
        ("reversible substation", Ink(_GREEN, 2.5), [s.position for s in plant if s.reversible]),
        ("break", Ink(_PURPLE, 1.4, (3, 3)), list(supply.breaks)),
    ]
    return [
        Series(
            name, name, ink, np.repeat(np.array(at, float), 3), np.tile([*y_range, np.nan], len(at))
        )
        for name, ink, at in kinds
        if at
    ]


def loads(solution: Solution, retiming: "Retiming | None") -> tuple[Chart, Chart]:
    """Chart each substation's energy and its peak as bars, in order along the line."""
    plant, found = _supply_of(solution).substations, _carried(solution, retiming)
    order = sorted(range(len(plant)), key=lambda k: plant[k].position)
    names = [(meter.substation_name(plant[k]), float(x)) for x, k in enumerate(order)]
    if not any(each.name for each in plant):  # the first then has the unit for all of them
        names[1:] = [(units.position(plant[k].position), float(x)) for x, k in enumerate(order)][1:]
    x_range, width = (-0.5, len(order) - 0.5), _BARS / len(found)

    def bars(name: str, key: str, sign: int, colour: str) -> list[Series]:
        """Return the bars of one figure: those before any retiming, and then those after."""
        series = []
        for turn, reading in enumerate(found):
            assert reading.flow is not None
            values = [sign * getattr(reading.flow.substations[k], key) for k in order]
            left = np.arange(len(order)) - _BARS / 2 + turn * width
            x = np.add.outer(left, [0, 0, width, width]).ravel()
            y = np.outer(values, [0, 1, 1, 0]).ravel()
            if reading is found[-1]:
                series.append(Series(name, name, Ink(colour), x, y))
            else:
                series.append(Series(f"{name} before", "before", _BEFORE_AREA, x, y))
        return series

    def chart(quantity: str, unit: str, series: list[Series]) -> Chart:
        return Chart(quantity, unit, "substation", x_range, _range(series), series, names)

    energy = bars("drawn", "drawn_kwh", 1, _BLUE)
    if any(each.reversible for each in plant):
        energy += bars("returned", "returned_kwh", -1, _GREEN)
        energy.append(_level("zero", "", Ink(_BLACK, 0.8), x_range, 0.0))
    return chart("Energy", "kWh", energy), chart("Peak", "kW", bars("peak", "peak_kw", 1, _PURPLE))


def legend(*charts: Chart) -> dict[str, Ink]:
    """Return the entries of a legend for some charts: each label once, with its ink."""
    return {each.label: each.ink for chart in charts for each in chart.series if each.label}


def _supply_of(solution: Solution) -> Supply:
    assert solution.scenario.supply is not None
    return solution.scenario.supply


def _carried(solution: Solution, retiming: "Retiming | None") -> list[Reading]:
    """Return the readings that the supply can carry, of which the last is the solution's own."""
    return [each for each in meter.readings(solution, retiming) if each.flow]


def _level(name: str, label: str, ink: Ink, ends: Span, value: float) -> Series:
    """Return a level line across a chart."""
    return Series(name, label, ink, np.array(ends, float), np.full(2, float(value)))


def _range(series: Sequence[Series]) -> Span:
    """Return a range that holds some series with a margin, but none below a floor of 0."""
    values = np.concatenate([each.y for each in series])
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    margin = _MARGIN * (high - low) or 1.0
    return low - margin if low else 0.0, high + margin
