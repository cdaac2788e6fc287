"""The points, trains and cells of a table in any layout, before any number in them is read."""

import enum
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from railax._formats.spreadsheet import words
from railax._formats.spreadsheet.cells import NARROW, SheetCell
from railax._formats.spreadsheet.words import Role
from railax._formats.table.outline import Outline
from railax._railway.names import quoted


class Pairing(enum.Enum):
    """The evidence that a point's two rows are its arrivals and its departures."""

    MARKED = enum.auto()
    BY_ORDER = enum.auto()


class TimeCell(NamedTuple):
    """A cell that may hold a train's times at a point."""

    cell: SheetCell
    side: Role | None  # as its row or its column is marked
    pairing: Pairing | None = None  # if that side is that of one of two rows


class ListedTrain(NamedTuple):
    """A train as the table lists it."""

    name: str
    heading: SheetCell
    timings: dict[str, list[TimeCell]]  # by point
    half: str = ""  # "a" or "p", if the header says in which half of the day it starts


@dataclass
class Listing:
    """The points and the trains of a table, and what was left out on the way."""

    layout: str  # in words
    heading: SheetCell  # of the positions
    source: str  # where they are, in words
    both_ways: bool  # whether trains may run against the order of the points
    points: dict[str, SheetCell] = field(default_factory=dict)  # positions, in running order
    services: list[ListedTrain] = field(default_factory=list)
    times: str | None = None  # their kind, if the header gives it
    left_out: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, table: Outline, layout: str, both_ways: bool) -> Self:
        source = " and ".join(map(table.described, (table.position, *table.rest)))
        return cls(layout, table.heading, source, both_ways)

    def place(self, point: str, cell: SheetCell) -> None:
        """Record a point's position, which need be given only once, and refuse a different one."""
        known = self.points.setdefault(point, cell)
        if not known.text:
            self.points[point] = cell
        elif cell.text and _shortest(cell.text) != _shortest(known.text):
            other = f"{quoted(known.text)}, in cell {known.address}"
            raise cell.fault(f"this point has another position, {other}.")

    def take_unit_of_times(self, table: Outline, columns: Iterable[int]) -> None:
        """Take the unit of time from a row of the header that gives one for all these columns."""
        for row in table.header:
            kinds = {words.time_unit(row[k].text) for k in columns}
            if len(kinds) == 1:
                self.times = self.times or kinds.pop()


def _shortest(text: str) -> str:
    number = text.translate(NARROW)
    return number.rstrip("0").rstrip(".,") if {".", ","} & set(number) else number
