"""The report's pictures of a supply: its charts, in the coordinates of an SVG."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from railax._report import shapes, supply_charts
from railax._report.cards import WIDTH, line_data, place_labels
from railax._report.line import names_with_room
from railax._report.supply_charts import Chart, Ink, Series
from railax._report.units import METRIC, SYSTEMS, Units, plain
from railax._solution.solution import Solution

if TYPE_CHECKING:
    from railax._studies.retiming import Retiming

_TALL, _SHORT = 240, 130  # heights, in the units of the SVG
_ROW, _COLUMN = 24, 80  # the least room for a label on the y axis, and for a time on the x axis

_Labels = list[tuple[str, float]]  # each with its coordinate


@dataclass(frozen=True)
class ChartPicture:
    """The picture of one chart.

    Attributes:
        description: Words for a reader who cannot see it.
        height: The y coordinate of its lower edge.
        paths: The name, the ink and the path data of each series, in the order of drawing.
        values: The labels at the left, each of which has a grid line.
        below: Under "metric" and "imperial", the labels under it.
        above: The names over it.
        legend: The ink of each entry of its legend.
        note: A sentence on how to read it, or "".
    """

    description: str
    height: int
    paths: list[tuple[str, Ink, str]]
    values: _Labels
    below: dict[str, _Labels]
    above: _Labels
    legend: dict[str, Ink]
    note: str


def pictures(solution: Solution, retiming: "Retiming | None") -> dict[str, ChartPicture]:
    """Lay out the pictures of a supply, under "power", "voltage", "energy" and "peak"."""
    energy, peak = supply_charts.loads(solution, retiming)
    return {
        "power": _picture(supply_charts.power(solution, retiming), _TALL, "against time"),
        "voltage": _picture(supply_charts.voltage(solution, retiming), _TALL, "along the line"),
        "energy": _picture(energy, _SHORT, "at each substation"),
        "peak": _picture(peak, _SHORT, "at each substation"),
    }


def _picture(chart: Chart, height: int, against: str) -> ChartPicture:
    """Lay out one chart. `against` ends its description."""
    low, high = chart.y_range

    def down(value: Any) -> Any:
        return height * (high - value) / (high - low)

    def path(series: Series) -> str:
        x, y = series.x, series.y
        if not series.ink.width:  # an area is closed along the axis
            x, y = np.r_[x[0], x, x[-1]], np.r_[0.0, y, 0.0]
        y = down(y).round(1)
        # A corner in the middle of a level stretch adds nothing, and a quiet supply has many.
        is_needed = np.r_[True, (y[1:-1] != y[:-2]) | (y[1:-1] != y[2:]), True]
        return line_data(_across(chart, x[is_needed]), y[is_needed])

    ticks = shapes.multiples(_round_number((high - low) * _ROW / height), low, high)
    labels = [f"{abs(tick):,.10g}" for tick in ticks]
    labels[-1] += f" {chart.unit}"
    return ChartPicture(
        description=f"{chart.quantity} {against}",
        height=height,
        paths=[(each.name, each.ink, path(each)) for each in chart.series],
        values=[(label, round(down(tick), 1)) for label, tick in zip(labels, ticks, strict=True)],
        below={name: _labels_below(chart, system) for name, system in SYSTEMS.items()},
        above=_names(chart, METRIC) if chart.across == "position" else [],
        legend=supply_charts.legend(chart),
        note=chart.note,
    )


def _across(chart: Chart, x: Any) -> Any:
    """Return the x coordinate of a time, a position or a substation's number, or of many."""
    start, end = chart.x_range
    return WIDTH * (x - start) / (end - start)


def _labels_below(chart: Chart, system: Units) -> _Labels:
    """Label a chart's x axis, in one system of units."""
    start, end = chart.x_range
    if chart.across == "position":
        return place_labels(system, start, end)
    if chart.across == "substation":
        return _names(chart, system)
    ticks = shapes.multiples(shapes.round_seconds((end - start) * _COLUMN / WIDTH), start, end)
    show = shapes.clock_label if chart.across == "clock" else "{:,.0f} s".format
    return [(show(tick), round(_across(chart, tick), 1)) for tick in ticks]


def _names(chart: Chart, system: Units) -> _Labels:
    """Return the names of as many of a chart's substations as there is room for."""
    return names_with_room(
        [(plain(name, system), round(_across(chart, x), 1)) for name, x in chart.names]
    )


def _round_number(least: float) -> float:
    """Return the smallest of 1, 2 or 5 times a power of ten that is at least this."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)
