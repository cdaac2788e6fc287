"""The page's two systems of units, and text that is written in both.

The page shows the metric text, and holds the imperial in an attribute. Its script swaps the two.
Each is rounded from the exact figure, so that switching never rounds twice.
"""

import html
from collections.abc import Callable
from dataclasses import dataclass

from railax._railway.units import KMH


@dataclass(frozen=True)
class Unit:
    """A unit of length or of speed: its symbol, and how many of it make a metre, or a m/s."""

    symbol: str
    scale: float

    def figure(self, value: float, digits: int) -> str:
        """Show a value that is given in SI units as a bare number in this unit."""
        return f"{self.scale * value:.{digits}f}"


@dataclass(frozen=True)
class Units:
    """The units of one system.

    Attributes:
        distance: For positions, and for the lengths of runs.
        speed: For speeds.
        length: For short lengths of track, such as an overlap.
        height: For altitudes.
    """

    distance: Unit
    speed: Unit
    length: Unit
    height: Unit


_MILE, _YARD, _FOOT = 1609.344, 0.9144, 0.3048  # m

METRIC = Units(Unit("km", 1e-3), Unit("km/h", KMH), Unit("m", 1.0), Unit("m", 1.0))
IMPERIAL = Units(
    Unit("mi", 1 / _MILE), Unit("mph", 3600 / _MILE), Unit("yd", 1 / _YARD), Unit("ft", 1 / _FOOT)
)
SYSTEMS = {"metric": METRIC, "imperial": IMPERIAL}  # by the CSS class that shows each


@dataclass(frozen=True)
class Measure:
    """Text that has a distance or a speed in it, in both systems of units."""

    metric: str
    imperial: str

    @classmethod
    def of(cls, show: Callable[[Units], str]) -> "Measure":
        """Write some text in each system, with a function that writes it in one."""
        return cls(show(METRIC), show(IMPERIAL))

    def __html__(self) -> str:
        """Return the markup that a template prints for it."""
        metric, imperial = html.escape(self.metric), html.escape(self.imperial)
        return metric if metric == imperial else f'<span data-other="{imperial}">{metric}</span>'


Cell = str | Measure


def plain(cell: Cell, system: Units = METRIC) -> str:
    """Return a cell's text in one system of units, for a place that cannot switch between them."""
    if isinstance(cell, str):
        return cell
    return cell.imperial if system is IMPERIAL else cell.metric


def position(metres: float) -> Measure:
    """Show a position on the line as a bare number, of km or of miles."""
    return Measure(METRIC.distance.figure(metres, 2), IMPERIAL.distance.figure(metres, 2))


def place(metres: float) -> Measure:
    """Name a place by its position, such as "km 12.40"."""
    figures = position(metres)
    return Measure(f"km {figures.metric}", f"mile {figures.imperial}")


def per_distance(energy: float, metres: float) -> Measure:
    """Show an energy for each km or each mile of a distance."""
    return Measure.of(lambda units: f"{energy / (units.distance.scale * metres):z,.2f}")
