"""The signals of a line, from a planner's table of their names and positions.

Where the table leaves the unit or the decimal mark open, the one is chosen that spreads the signals
along the line. A *chainage* is a position as the table gives it, in metres. It differs from the
position in the scenario only if the imported line counted down.
"""

import itertools
import re
import statistics
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from railax._errors import ScenarioError, note, warn
from railax._formats.signalling.columns import Columns, columns_in
from railax._formats.spreadsheet import positions, words
from railax._formats.spreadsheet.positions import Distances, position_in
from railax._formats.spreadsheet.sheets import (
    Cells,
    SheetCell,
    describe_cells,
    filled_texts,
    name_in,
)
from railax._formats.spreadsheet.words import Role
from railax._railway.line import Span
from railax._railway.names import SEVERAL, counted, listed, quoted, unknown
from railax._railway.units import LENGTHS
from railax._validation.consistency import CLOSEST_POINTS

_CROWDED = 25.0  # m: signals that seem closer than this were probably given in km or in miles
_ADVICE = 'Put their unit in a heading, as in "Position (km)".'

_BLANK = re.compile(r"[-‐-―\s]*")


class Axis(NamedTuple):
    """The positions of the line's points, and the conversion between those and chainages."""

    points: Mapping[str, float]
    falls_from: float | None = None  # the chainage at which the line starts, if it falls

    def along(self, chainage: float) -> float:
        """Turn a chainage into a position in the scenario, or a position into a chainage."""
        return chainage if self.falls_from is None else round(self.falls_from - chainage, 6)

    @property
    def ends(self) -> tuple[float, float]:
        """The positions at which the line starts and ends."""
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
        """Describe a point by its name and its chainage, for a message."""
        return f"{quoted(point)} at {in_metres(self.along(self.points[point]))}"

    def describe_span(self, span: Span) -> str:
        """Describe a piece of track by its chainages, such as "from 0 m to 1,250 m"."""
        start, end = (in_metres(self.along(x)) for x in span)
        return f"from {start} to {end}"

    def __str__(self) -> str:
        first, *_, last = self.points
        return f"from {self.where(first)} to {self.where(last)}"


def in_metres(x: float) -> str:
    """Format a length for a message, such as "1,250 m"."""
    return f"{x:,.1f}".removesuffix(".0") + " m"


def range_in_metres(chainages: Collection[float]) -> str:
    """Format the least and the greatest of some chainages for a message, or the only one."""
    return " to ".join(map(in_metres, sorted({min(chainages), max(chainages)})))


def candidate_chainages(
    heading: str, cells: Sequence[SheetCell], likely_unit: str | None
) -> list[Distances]:
    """Return each reading of a column of chainages, with any in the `likely_unit` first."""
    readings = positions.candidate_distances(heading, cells, None)
    if likely_unit:
        return positions.candidate_distances(heading, cells, likely_unit) + readings
    return readings


def read_chainages(
    heading: str, cells: Sequence[SheetCell], unit: str | None, axis: Axis
) -> Distances:
    """Read a column of signals' chainages, with the unit and the decimal mark that suit the line.

    Numbers that name no unit are in `unit` if that suits the line, and else in metres. Signals that
    come out implausibly close together are refused, or only warned of if the heading states their
    unit.
    """
    stated = bool(words.length_units(heading))
    lengths = [positions.length(cell.text) for cell in cells]
    bare = [k for k, each in enumerate(lengths) if each and not each.units]
    options = candidate_chainages(heading, cells, None if stated else unit)
    uncrowded = [each for each in options if not _is_crowded([each.metres[k] for k in bare], axis)]
    fitting = [each for each in uncrowded if axis.inside(each.metres)]
    found = _best_mark(fitting, cells, axis) if fitting else options[0]
    if found not in uncrowded and axis.inside(found.metres):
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
    gaps_are_evidence = len(gaps) > 2 or furthest < LENGTHS["km"]  # a few may share a gantry
    near_zero = LENGTHS["km"] * furthest <= max(abs(axis.along(x)) for x in axis.ends)
    return near_zero or (gaps_are_evidence and statistics.median_high(gaps) < _CROWDED)


def _best_mark(fitting: list[Distances], cells: Sequence[SheetCell], axis: Axis) -> Distances:
    """Choose the reading whose decimal mark gives the most blocks, and refuse a tie that matters.

    Only the readings in the same unit as the first of `fitting` are compared.
    """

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
    scales = (LENGTHS["km"], 1 / LENGTHS["km"])
    if any(axis.inside([scale * x for x in found.metres]) for scale in scales):
        cause = f"They would suit it in another unit. {_ADVICE}"
    else:
        cause = "They must count from the same zero as the line."
    return ScenarioError(
        f"no signal is on the line, which runs {axis}. Read in {found.unit}, their positions are "
        f"{range_in_metres(found.metres)}. {cause}"
    )


class Signal(NamedTuple):
    """A signal at its position in the scenario. Its name is empty if it was given none."""

    position: float
    name: str = ""


class _Row(NamedTuple):
    """A row of the table that is a signal: its name, and the cell that holds its chainage."""

    name: str
    position: SheetCell  # with no text, if it is that of the point with this name


def read_signals(path: Path, axis: Axis, unit: str | None, encoding: str | None) -> list[Signal]:
    """Read the signals that lie on the line, at their positions in the scenario."""
    columns = columns_in(path, encoding, axis.points)
    rows = list(_signal_rows(columns, axis.points))
    signals = [Signal(axis.points[name], name) for name, cell in rows if not cell.text]
    placed = [row for row in rows if row.position.text]
    if columns.position is not None and placed:
        found = read_chainages(
            columns.heading(columns.position), [c for _, c in placed], unit, axis
        )
        on, off = _on_the_line(placed, found.metres, axis)
        signals += on
        if off and not axis.inside([axis.along(each.position) for each in signals]):
            raise none_on_the_line(found, axis)
        source = " and ".join(map(columns.describe_column, (columns.position, *columns.rest)))
        note(f"The signals are in {source}, in {found.unit}, on a line that runs {axis}.")
        if off:
            warn(
                f"left out {counted(len(off), 'signal')} off the line, which runs {axis}: "
                f"{listed(off, SEVERAL)}. Check that they count from the same zero."
            )
    if not signals:
        raise ScenarioError("found no signals, since no row has a position or names a point.")
    for k in columns.selections():
        warn(
            f"every row of the signals was taken, whatever it has in {columns.describe_column(k)}. "
            "Keep only the signals that these trains obey."
        )
    return signals


def _signal_rows(columns: Columns, points: Collection[str]) -> Iterator[_Row]:
    """Yield the rows that are signals, and tell the user of those that are left out."""
    left_out, doubtful = [], []
    headings = [filled_texts(row) for row in columns.header]
    spellings = {_normalise_name(point): point for point in points}
    for cells in columns.body:
        name = "" if columns.name is None else name_in(cells[columns.name].text)
        cell, label = _position_cell(columns, cells), name or filled_texts(cells)[0]
        point = name if name in points else spellings.get(_normalise_name(name))
        if point:
            yield _Row(point, cell)
        elif filled_texts(cells) in headings:
            continue
        elif words.role(label) is Role.SUMMARY or not (name or cell.text):
            left_out.append(describe_cells(cells, label))
        elif cells is columns.body[-1] and Role.SUMMARY in words.mentions(label):
            doubtful.append(describe_cells(cells, label))
        elif cell.text and not _is_prose(cells, cell.text):
            yield _Row(name, cell)
        elif re.fullmatch(r"(?:\w+ )?\S*[0-9]\S*", name) and not name.startswith("#"):
            cause = f"it has no position, and {unknown('point', name, points)}"
            raise cells[columns.name or 0].fault(cause)
        else:
            doubtful.append(describe_cells(cells, label))
    if left_out:
        note(f"Left out of the signals: {listed(left_out, SEVERAL)}.")
    if doubtful:
        warn(
            f"left out of the signals: {listed(doubtful, SEVERAL)}. A row needs a signal's "
            "position, or the name of a point of the line."
        )


def _position_cell(columns: Columns, cells: Cells) -> SheetCell:
    """Return the cell of a row's chainage, with no text if it has none or holds only dashes."""
    if columns.position is None:
        return cells[0]._replace(text="")
    cell = position_in(cells, columns.position, columns.rest)
    return cell._replace(text="") if _BLANK.fullmatch(cell.text) else cell


def _normalise_name(name: str) -> str:
    """Normalise a name's case and spaces, so that names can be matched loosely."""
    return " ".join(name.casefold().split())


def _is_prose(cells: Cells, text: str) -> bool:
    """Return whether a row is a title or a footnote in the column of the positions."""
    return (
        len(filled_texts(cells)) == 1
        and " " in text
        and not (text[0].isdigit() or positions.length(text))
    )


def _on_the_line(
    rows: list[_Row], chainages: list[float], axis: Axis
) -> tuple[list[Signal], list[str]]:
    """Return the signals on the line, and a description of each that is off it.

    A name that is given two different positions is refused.
    """
    on, off = [], []
    earlier: dict[str, tuple[float, SheetCell]] = {}
    for (name, cell), chainage in zip(rows, chainages, strict=True):
        x = axis.along(chainage)
        if abs(axis.points.get(name, x) - x) >= CLOSEST_POINTS:
            raise cell.fault(
                f"that is {in_metres(chainage)}, but the line has {axis.where(name)}. Give the "
                "signal another name, or no position if it stands there."
            )
        if not axis.has(x):
            off.append((f"{quoted(name)} at " if name else "") + in_metres(chainage))
            continue
        there, first = earlier.setdefault(name, (x, cell))
        if name and name not in axis.points and abs(there - x) >= CLOSEST_POINTS:
            other = f"{quoted(first.text)}, in cell {first.address}"
            raise cell.fault(f"{quoted(name)} has another position, {other}.")
        on.append(Signal(axis.points.get(name, there if name else x), name))
    return on, list(dict.fromkeys(off))
