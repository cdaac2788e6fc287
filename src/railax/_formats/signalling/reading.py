"""The signals of a line, from a planner's table of their names and positions."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from railax._errors import ScenarioError, warn
from railax._formats.notes import note
from railax._formats.signalling.axis import Axis, in_metres, none_on_the_line, reading
from railax._formats.signalling.columns import Columns, columns_in
from railax._formats.spreadsheet import positions, words
from railax._formats.spreadsheet.cells import (
    Cells,
    SheetCell,
    describe_cells,
    filled_texts,
    name_in,
)
from railax._formats.spreadsheet.chainage import position_in
from railax._formats.spreadsheet.words import Role
from railax._railway.names import counted, listed, quoted, unknown
from railax._validation.consistency import CLOSEST_POINTS

_LISTED = 6  # things that a message lists in full
_BLANK = re.compile(r"[-‐-―\s]*")


class Signal(NamedTuple):
    position: float
    name: str = ""


class _Row(NamedTuple):
    name: str
    position: SheetCell  # with no text, if it is that of the point with this name


def read_signals(path: Path, axis: Axis, unit: str | None, encoding: str | None) -> list[Signal]:
    """Read the signals that lie on the line, at their positions in the scenario."""
    columns = columns_in(path, encoding, axis.points)
    rows = list(_rows(columns, axis.points))
    signals = [Signal(axis.points[name], name) for name, cell in rows if not cell.text]
    placed = [row for row in rows if row.position.text]
    if columns.position is not None and placed:
        found = reading(columns.heading(columns.position), [c for _, c in placed], unit, axis)
        on, off = _on_the_line(placed, found.metres, axis)
        signals += on
        if off and not axis.inside([axis.along(each.position) for each in signals]):
            raise none_on_the_line(found, axis)
        source = " and ".join(map(columns.described, (columns.position, *columns.rest)))
        note(f"The signals are in {source}, in {found.unit}, on a line that runs {axis}.")
        if off:
            warn(
                f"left out {counted(len(off), 'signal')} off the line, which runs {axis}: "
                f"{listed(off, _LISTED)}. Check that they count from the same zero."
            )
    if not signals:
        raise ScenarioError("found no signals, since no row has a position or names a point.")
    for k in columns.selections():
        warn(
            f"every row of the signals was taken, whatever it has in {columns.described(k)}. "
            "Keep only the signals that these trains obey."
        )
    return signals


def _rows(columns: Columns, points: Collection[str]) -> Iterator[_Row]:
    """Yield the rows that are signals, and tell the user of those that are left out."""
    left_out, doubtful = [], []
    headings = [filled_texts(row) for row in columns.header]
    spellings = {_loosely(point): point for point in points}
    for cells in columns.body:
        name = "" if columns.name is None else name_in(cells[columns.name].text)
        cell, label = _position(columns, cells), name or filled_texts(cells)[0]
        point = name if name in points else spellings.get(_loosely(name))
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
        note(f"Left out of the signals: {listed(left_out, _LISTED)}.")
    if doubtful:
        warn(
            f"left out of the signals: {listed(doubtful, _LISTED)}. A row needs a signal's "
            "position, or the name of a point of the line."
        )


def _position(columns: Columns, cells: Cells) -> SheetCell:
    if columns.position is None:
        return cells[0]._replace(text="")
    cell = position_in(cells, columns.position, columns.rest)
    return cell._replace(text="") if _BLANK.fullmatch(cell.text) else cell


def _loosely(name: str) -> str:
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
