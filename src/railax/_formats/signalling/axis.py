"""Choosing the unit and the decimal mark that spread a file's signals along the line."""

import itertools
import statistics
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from railax._errors import ScenarioError, warn
from railax._formats.spreadsheet import positions, words
from railax._formats.spreadsheet.cells import SheetCell
from railax._formats.spreadsheet.positions import Distances
from railax._railway.names import quoted
from railax._railway.units import LENGTHS
from railax._validation.consistency import CLOSEST_POINTS

_CROWDED = 25.0  # m: signals this close were placed in km or in miles
_ADVICE = 'Put their unit in a heading, as in "Position (km)".'


class Axis(NamedTuple):
    """The line's points, and the chainage of the file that they were imported from."""

    points: Mapping[str, float]
    falls_from: float | None = None  # the chainage at which the line starts, if it falls

    def along(self, chainage: float) -> float:
        """Turn a chainage into a position in the scenario, or a position into a chainage."""
        return chainage if self.falls_from is None else round(self.falls_from - chainage, 6)

    @property
    def ends(self) -> tuple[float, float]:
        return next(iter(self.points.values())), max(self.points.values())

    def has(self, x: float) -> bool:
        """Return whether a position is on the line."""
        start, end = self.ends
        return start - x < CLOSEST_POINTS and x - end < CLOSEST_POINTS

    def inside(self, chainages: Sequence[float]) -> list[float]:
        """Return the positions of those chainages that lie between the line's ends, in order."""
        start, end = self.ends
        return sorted({x for x in map(self.along, chainages) if start < x < end})

    def where(self, point: str) -> str:
        return f"{quoted(point)} at {in_metres(self.along(self.points[point]))}"

    def __str__(self) -> str:
        first, *_, last = self.points
        return f"from {self.where(first)} to {self.where(last)}"


def in_metres(x: float) -> str:
    return f"{x:,.1f}".removesuffix(".0") + " m"


def reading(heading: str, cells: Sequence[SheetCell], unit: str | None, axis: Axis) -> Distances:
    """Read a column of signals' positions in the way that suits the line.

    Numbers that name no unit are in `unit` if that suits the line, and else in metres.
    """
    stated = bool(words.length_units(heading))
    lengths = [positions.length(cell.text) for cell in cells]
    bare = [k for k, each in enumerate(lengths) if each and not each.units]
    options = positions.readings(heading, cells, None)
    if unit and not stated:
        options = positions.readings(heading, cells, unit) + options
    roomy = [each for each in options if not _is_crowded([each.metres[k] for k in bare], axis)]
    fitting = [each for each in roomy if axis.inside(each.metres)]
    found = _best_mark(fitting, cells, axis) if fitting else options[0]
    if found not in roomy and axis.inside(found.metres):
        doubt = (
            f"read in {found.unit}, the positions are too close together for signals, on a line "
            f"that runs {axis}. Are they in km or miles?"
        )
        if not stated:
            raise ScenarioError(f"{doubt} {_ADVICE}")
        warn(doubt)
    if unit is None and positions.may_be_chains(heading, cells):
        warn('the signals\' mileages were read as decimals. Head miles and chains "M.Ch".')
    return found


def _is_crowded(chainages: Sequence[float], axis: Axis) -> bool:
    """Return whether chainages are too close together, or too near zero, to be in metres."""
    distinct = sorted(set(chainages) - {0.0})
    if not distinct:
        return False
    furthest = max(map(abs, distinct))
    gaps = [b - a for a, b in itertools.pairwise(distinct)] or [furthest]
    telling = len(gaps) > 2 or furthest < LENGTHS["km"]  # a few may share a gantry
    near_zero = LENGTHS["km"] * furthest <= max(abs(axis.along(x)) for x in axis.ends)
    return near_zero or (telling and statistics.median_high(gaps) < _CROWDED)


def _best_mark(fitting: list[Distances], cells: Sequence[SheetCell], axis: Axis) -> Distances:
    """Choose the decimal mark that gives the most blocks, among the readings in the first unit."""

    def blocks(each: Distances) -> int:
        bounds = sorted([*axis.ends, *axis.inside(each.metres)])
        return sum(b - a >= _CROWDED for a, b in itertools.pairwise(bounds))

    alike = [each for each in fitting if each.unit == fitting[0].unit]
    best, *others = sorted(alike, key=blocks, reverse=True)
    for other in others:
        if blocks(other) == blocks(best) and axis.inside(other.metres) != axis.inside(best.metres):
            for cell, a, b in zip(cells, best.metres, other.metres, strict=True):
                if a != b:
                    either = f"{in_metres(a)} or {in_metres(b)}"
                    raise cell.fault(f"that could be {either}. Write it in plain metres.")
    return best


def none_on_the_line(found: Distances, axis: Axis) -> ScenarioError:
    """Make the error for signals that all lie off the line, with the likely cause."""
    span = " to ".join(map(in_metres, sorted({min(found.metres), max(found.metres)})))
    scales = (LENGTHS["km"], 1 / LENGTHS["km"])
    if any(axis.inside([scale * x for x in found.metres]) for scale in scales):
        cause = f"They would suit it in another unit. {_ADVICE}"
    else:
        cause = "They must count from the same zero as the line."
    return ScenarioError(
        f"no signal is on the line, which runs {axis}. Read in {found.unit}, their positions are "
        f"{span}. {cause}"
    )
