"""The points and the trains that a table lists, before any of its numbers is read."""

import enum
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from railax._formats.spreadsheet import words
from railax._formats.spreadsheet.sheets import NARROW, SheetCell
from railax._formats.spreadsheet.words import Role
from railax._formats.table.options import TableOptions
from railax._formats.table.outline import Outline
from railax._railway.names import quoted

COLUMN_HINT = "If the table has a row for each call, name its columns with --column ROLE=HEADING."
DISTANCES_HINT = (
    "If these are distances between points, or from each train's own origin, give --distances "
    "from-previous, to-next or from-origin."
)

# The points of one train or one page, with their distances.
Measurement = list[tuple[str, SheetCell]]


class Pairing(enum.Enum):
    """The evidence that a point's two rows are its arrivals and its departures."""

    MARKED = enum.auto()
    BY_ORDER = enum.auto()


class TimeCell(NamedTuple):
    """A cell that may hold a train's times at a point."""

    cell: SheetCell
    side: Role | None  # as its row or its column is marked
    pairing: Pairing | None = None  # how the side is known, if the point has two rows


class ListedTrain(NamedTuple):
    """A train as the table lists it."""

    name: str
    heading: SheetCell
    timings: dict[str, list[TimeCell]]  # by point
    groups: list[str]  # its entries under headings such as "Route", "Type" and "Stock"
    half: str = ""  # "a" or "p", if the header says in which half of the day it starts
    part: int = 1  # 2 or more for what the train before it runs after turning back


@dataclass
class Listing:
    """The points and the trains of a table, and what was left out on the way."""

    layout: str  # in words, such as "a column for each train"
    heading: SheetCell  # of the positions
    source: str  # where the positions are, in words
    options: TableOptions
    lists_calls: bool = False  # whether it has a row for each call
    points: dict[str, SheetCell] = field(default_factory=dict)  # positions, in running order
    measurements: list[Measurement] = field(default_factory=list)  # only with `distances`
    services: list[ListedTrain] = field(default_factory=list)
    times: str | None = None  # "clock", "seconds" or "minutes", if the header says which
    left_out: list[str] = field(default_factory=list)  # rows and columns, described for a note
    doubts: list[str] = field(default_factory=list)  # warnings to give if this listing is used

    @classmethod
    def of(cls, table: Outline, layout: str) -> Self:
        """Start an empty listing for an outlined table."""
        source = " and ".join(map(table.describe_column, (table.position, *table.rest)))
        return cls(layout, table.heading, source, table.options)

    @property
    def distances(self) -> str | None:
        """The origin of each distance, as one of `DISTANCES`, or None for ordinary positions.

        It comes from --distances, or else from a heading such as "km to next".
        """
        says_next = "next" in words.words(self.heading.text)
        return self.options.distances or ("to-next" if says_next else None)

    def measure(self, measurement: Measurement) -> None:
        """Record the distances of one train or one page, unless each point has one position."""
        if self.distances:
            self.measurements.append(measurement)

    def place(self, point: str, cell: SheetCell) -> None:
        """Record a point's position, which need be given only once, and refuse a different one.

        Distances that count from a train's origin or from another point may differ.
        """
        known = self.points.setdefault(point, cell)
        if not known.text:
            self.points[point] = cell
            return
        differs = _without_trailing_zeros(cell.text) != _without_trailing_zeros(known.text)
        if cell.text and differs and not self.distances:
            other = f"{quoted(known.text)}, in cell {known.address}"
            raise cell.fault(f"this point has another position, {other}. {DISTANCES_HINT}")

    def take_unit_of_times(self, table: Outline, columns: Collection[int]) -> None:
        """Set `times`, unless it is set, from a header row that gives all these columns a unit."""
        for row in table.header:
            kinds = {words.time_unit(row[k].text) for k in columns}
            if len(kinds) == 1:
                self.times = self.times or kinds.pop()


def _without_trailing_zeros(text: str) -> str:
    """Drop the trailing zeros of a decimal, so that "2.40" and "2.4" compare equal."""
    decimals = r"[.,][0-9]*(?![.,0-9])"
    return re.sub(decimals, lambda found: found[0].rstrip("0").rstrip(".,"), text.translate(NARROW))
