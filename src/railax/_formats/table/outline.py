"""The outline of a table, and its listing of points and trains before any number is read.

The outline says where the header ends, and which columns hold the points' names and positions.
It is found by the positions, which every layout has: a heading with numbers below it.
"""

import enum
import itertools
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from railax._formats.spreadsheet import positions, words
from railax._formats.spreadsheet.positions import counts, heads_positions, position_in, rest_of
from railax._formats.spreadsheet.sheets import (
    NARROW,
    Cells,
    Sheet,
    SheetCell,
    describe_cells,
    filled_texts,
    transpose,
)
from railax._formats.spreadsheet.words import EXTRAS, Role
from railax._formats.table.times import entry, is_blank, is_clock, times_in
from railax._railway.names import quoted

_SAMPLE = 100  # rows or columns from an edge, within which the header and the positions lie
_MOST_CANDIDATES = 5
_BY_HEADING, _BY_A_WORD, _BY_NUMBERS = range(3)  # how the column of positions is known
_PLACED_NAME = re.compile(r"(.{1,200}?)\s[(\[]((?=.*[a-z]).{3,30})[)\]]", re.IGNORECASE)


class Outline(NamedTuple):
    """A table split into its header and its body, with the columns that describe its points."""

    header: Sheet
    main: int  # the row of the header that heads the positions
    body: Sheet
    name: int  # the column of the points' names
    position: int  # the column of their positions
    rest: dict[int, str]  # by column, the unit of any chains, yards or metres that are kept apart
    marks: int | None  # the column that says "arr" and "dep"
    doubt: tuple[int, ...]  # how unsure the positions and then the names are. The lowest is best

    @property
    def others(self) -> list[int]:
        """The columns that do not describe the points, and so may hold trains."""
        keys = self.name, self.position, *self.rest, self.marks
        return [k for k in range(len(self.header[0])) if k not in keys]

    @property
    def heading(self) -> SheetCell:
        """The heading of the positions, with any unit from the rows below it."""
        main, *below = (row[self.position] for row in self.header[self.main :])
        units = [cell.text for cell in below if words.role(cell.text) is Role.POSITION]
        return main._replace(text=" ".join([main.text, *units]).strip())

    @property
    def heading_rows(self) -> Sheet:
        """The rows of the header that may say what a column holds: no title, and no row of days."""

        def heads(row: Cells) -> bool:
            label = row[self.name].text
            general = not label or words.role(label) in (Role.STATION, Role.TRAIN)
            return general and len(filled_texts(row)) > 1

        return [row for r, row in enumerate(self.header) if r == self.main or heads(row)]

    def column(self, k: int) -> list[SheetCell]:
        """Return the cells of column `k` that are below the header."""
        return [row[k] for row in self.body]

    def describe_column(self, k: int) -> str:
        """Describe column `k` for a message, by its place in the file and its heading."""
        cells = [row[k] for row in (*self.header, *self.body)]
        return describe_cells(cells, cells[self.main].text)

    def position_in(self, row: Cells) -> SheetCell:
        """Return a row's position as one cell, even if it is split over two columns."""
        return position_in(row, self.position, self.rest)

    def is_placed(self, row: Cells) -> bool:
        """Return whether a row's position can be read as a length."""
        heading = self.header[self.main][self.position].text
        return positions.is_position(self.position_in(row).text, heading)

    def mark_in(self, row: Cells) -> str:
        """Return a row's text in the column that says "arr" and "dep", if there is one."""
        return "" if self.marks is None else row[self.marks].text

    def repeats_header(self, row: Cells) -> bool:
        """Return whether every filled cell of a row is the same as in one row of the header."""
        return any(
            all(cell.text in ("", above.text) for cell, above in zip(row, each, strict=True))
            for each in self.header
        )


def outline(sheet: Sheet) -> Outline | None:
    """Outline a sheet from its likeliest column of positions, or return None if it has none."""
    columns = transpose(sheet[: 3 * _SAMPLE])
    for candidate in sorted(_candidates(columns))[:_MOST_CANDIDATES]:
        position, main, start = candidate.column, candidate.main, candidate.start
        rest = rest_of(columns, position, main, start)
        others = [k for k in _near_an_edge(columns) if k != position and k not in rest]
        marks = next((k for k in others if _marks_sides(columns[k], start)), None)
        ranks = ((_rank_as_names(columns[k], start, k < position), k) for k in others)
        best = min(((k == marks, rank, k) for rank, k in ranks if rank), default=None)
        if best:
            _, (unlikely, _, _), name = best
            marks = None if name == marks else marks  # since the points may be "D" and "A"
            while start - 1 > main and _is_a_point(sheet[start - 1], sheet[start], name):
                start -= 1
            header, body = sheet[:start], sheet[start:]
            roles = set(map(words.role, filled_texts(columns[name][:start])))
            doubts = candidate.doubt, unlikely, roles.isdisjoint((Role.STATION, Role.TRAIN))
            return Outline(header, main, body, name, position, rest, marks, doubts)
    return None


def _near_an_edge(columns: Sheet) -> list[int]:
    """Return the indices of the columns that are near enough to either side to be searched."""
    return [k for k in range(len(columns)) if min(k, len(columns) - k) < _SAMPLE]


def with_positions_apart(sheet: Sheet) -> Sheet:
    """Return the sheet with names such as "Birch (2.4 km)" split into a name and a position.

    If no column has such names, the result has no rows.
    """
    for k, column in enumerate(transpose([row[:_SAMPLE] for row in sheet])):
        found = [_PLACED_NAME.fullmatch(cell.text) for cell in column]
        split = {r: m.groups() for r, m in enumerate(found) if m and positions.length(m[2])}
        if len(split) > 1 and min(split) > 0:
            split[min(split) - 1] = column[min(split) - 1].text, "Position"
            parts = (split.get(r, (cell.text, "")) for r, cell in enumerate(column))
            return [
                [*row[:k], *(row[k]._replace(text=text) for text in texts), *row[k + 1 :]]
                for row, texts in zip(sheet, parts, strict=True)
            ]
    return []


@dataclass(frozen=True, order=True)
class _PositionColumn:
    """A column that may hold the positions. Candidates sort with the likeliest first."""

    doubt: int  # _BY_HEADING, _BY_A_WORD or _BY_NUMBERS
    partial: bool  # whether it holds distances from the point before, or only chains or yards
    wanders: bool  # whether its numbers go up and down
    column: int
    main: int  # the row of its heading
    start: int  # its first row of numbers


def _candidates(columns: Sheet) -> Iterator[_PositionColumn]:
    """Yield each column that may hold the positions, with the evidence for it."""
    for k in _near_an_edge(columns):
        column = columns[k]
        top = [cell.text for cell in column[:_SAMPLE]]
        main = next((r for r, text in enumerate(top) if heads_positions(text)), None)
        heading = "" if main is None else top[main]
        below = range((main or 0) + 1, len(top))
        start = next((r for r in below if positions.is_position(top[r], heading)), 0)
        if not start:
            continue
        texts = filled_texts(column[start:])
        numbers = [text for text in texts if positions.is_position(text, heading)]
        if len(numbers) < 2 or 2 * len(numbers) < len(texts):
            continue
        partial = positions.is_step(heading) or words.length_units(heading) in (["ch"], ["yd"])
        with_units = sum(bool(each.units) for each in filter(None, map(positions.length, numbers)))
        # A heading of "M" alone may be the name of a station.
        if with_units > 1 or (words.role(heading) and not partial and heading != "M"):
            doubt = _BY_HEADING
        else:
            doubt = _BY_A_WORD if heading else _BY_NUMBERS
        if main is None:
            main = start - 1
            other = words.role(top[main]) not in (None, Role.STATION, Role.SUMMARY)
            if other or counts(numbers) or (doubt == _BY_NUMBERS and k == 0):
                continue
        wanders = doubt != _BY_NUMBERS and _go_up_and_down(numbers)
        yield _PositionColumn(doubt, partial, wanders, k, main, start)


def _go_up_and_down(numbers: list[str]) -> bool:
    """Return whether over a fifth of some numbers are out of order, as the lengths of legs are."""
    changes = [x for x, _ in itertools.groupby(map(positions.approximate_number, numbers))]
    return 5 * len(positions.out_of_order(changes)) > len(changes)


def _marks_sides(column: Cells, start: int) -> bool:
    """Return whether a column marks each row as arrivals or as departures."""
    roles, texts = set(map(words.role, filled_texts(column[:start]))), filled_texts(column[start:])
    lettered = all(re.fullmatch("[A-Z]", text) for text in texts)
    if Role.STATION in roles or (Role.TRAIN in roles and lettered):  # which may be "A" and "D"
        return False
    texts = [text for text in texts if not is_blank(text)]
    if 2 * sum(map(is_clock, texts)) > len(texts):
        return False
    sides = [words.side(text) for text in texts if words.role(text) not in EXTRAS]
    known = [side for side in sides if side in (Role.ARRIVAL, Role.DEPARTURE)]
    return bool(known) and 4 * sides.count(None) <= len(known)


def _rank_as_names(column: Cells, start: int, leads: bool) -> tuple[bool, int, float] | None:
    """Rank a column as that of the points' names, lowest first, or return None if it cannot be.

    One that is headed as stations is best, and then one that holds words. `start` is the first row
    below the header, and `leads` says whether the column is left of the positions. The rank's first
    item is set if the column is an unlikely choice.
    """
    headings, texts = filled_texts(column[:start]), filled_texts(column[start:])
    if len(set(texts)) < 2 or 2 * sum(map(is_clock, texts)) >= len(texts):
        return None
    roles = set(map(words.role, headings))
    worded = 2 * sum(bool(re.search(r"[^\W\d]", t)) and not entry(t) for t in texts) > len(texts)
    if Role.STATION in roles:
        coded = any(map(words.is_numbering, headings))
        variety = len(set(texts)) + 1 - 1 / sum(map(len, texts))  # the most, and then the longest
        return not worded and not leads, coded + (not worded), -variety
    if worded:
        return not roles.isdisjoint(EXTRAS), 3 + (Role.TRAIN in roles), 0
    return (True, 5, 0) if leads else None


def _is_a_point(row: Cells, below: Cells, name: int) -> bool:
    """Return whether a row with no position is a point like the one `below`, and not a header.

    `name` is the column of the points' names.
    """
    alike = (
        is_clock(cell.text)
        or (times_in(cell.text) and times_in(other.text) and not is_clock(other.text))
        for cell, other in zip(row, below, strict=True)
    )
    return bool(row[name].text) and words.role(row[name].text) is None and any(alike)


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


@dataclass
class Listing:
    """The points and the trains of a table, and what was left out on the way."""

    layout: str  # in words, such as "a column for each train"
    heading: SheetCell  # of the positions
    source: str  # where the positions are, in words
    both_ways: bool  # whether trains may run against the order of the points
    points: dict[str, SheetCell] = field(default_factory=dict)  # positions, in running order
    services: list[ListedTrain] = field(default_factory=list)
    times: str | None = None  # "clock", "seconds" or "minutes", if the header says which
    left_out: list[str] = field(default_factory=list)  # rows and columns, described for a note
    doubts: list[str] = field(default_factory=list)  # warnings to give if this listing is used

    @classmethod
    def of(cls, table: Outline, layout: str, both_ways: bool) -> Self:
        """Start an empty listing for an outlined table."""
        source = " and ".join(map(table.describe_column, (table.position, *table.rest)))
        return cls(layout, table.heading, source, both_ways)

    def place(self, point: str, cell: SheetCell) -> None:
        """Record a point's position, which need be given only once, and refuse a different one."""
        known = self.points.setdefault(point, cell)
        if not known.text:
            self.points[point] = cell
        elif cell.text and _without_trailing_zeros(cell.text) != _without_trailing_zeros(
            known.text
        ):
            other = f"{quoted(known.text)}, in cell {known.address}"
            raise cell.fault(f"this point has another position, {other}.")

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
