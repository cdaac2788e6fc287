"""The outline of a table: where its header ends, and which columns hold its points.

It is found by the positions, which every layout has: a heading with numbers below it. A column that
the user names with --column is taken as given.
"""

import itertools
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

from railax._formats.spreadsheet import positions, words
from railax._formats.spreadsheet.positions import counts, heads_positions, position_in, rest_of
from railax._formats.spreadsheet.sheets import (
    Cells,
    Sheet,
    SheetCell,
    describe_cells,
    filled_texts,
    transpose,
)
from railax._formats.spreadsheet.words import EXTRAS, Role
from railax._formats.table.options import TableOptions, find_heading, folded
from railax._formats.table.times import entry, is_blank, is_clock, times_in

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
    options: TableOptions
    given: Mapping[Role, int]  # the columns that the user named
    naming: int | None  # the row of the header with the trains' names, if the user named it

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

    def with_passes(self, columns: Collection[int]) -> Self:
        """Return the outline with the user's pass marks in these columns put in the usual form."""
        # A mark such as 00:00 also stands for the arrival or departure that a train's ends lack.
        usual = {mark: "-" if times_in(mark) else "pass" for mark in self.options.pass_marks}
        if not usual:
            return self
        body = [list(row) for row in self.body]
        for row, k in itertools.product(body, columns):
            row[k] = row[k]._replace(text=usual.get(folded(row[k].text), row[k].text))
        return self._replace(body=body)


def outline(sheet: Sheet, options: TableOptions) -> Outline | None:
    """Outline a sheet from its likeliest column of positions, or return None if it has none."""
    places = {role: find_heading(sheet, heading) for role, heading in options.columns.items()}
    headed = {role: place for role, place in places.items() if place}
    train_row = find_heading(sheet, options.train_row) if options.train_row else None
    if len(headed) < len(places) or (options.train_row and not train_row):
        return None
    given = {role: k for role, (_, k) in headed.items()}
    naming = train_row[0] if train_row else None
    columns = transpose(sheet[: 3 * _SAMPLE])
    free = [k for k in _near_an_edge(columns) if k not in given.values()]
    candidates = _candidates(columns, free, headed.get(Role.POSITION), bool(options.distances))
    for candidate in sorted(candidates)[:_MOST_CANDIDATES]:
        position, main, start = candidate.column, candidate.main, candidate.start
        rest = rest_of(columns, position, main, start)
        others = [k for k in free if k != position and k not in rest]
        marks = next((k for k in others if _marks_sides(columns[k], start)), None)
        ranks = ((_rank_as_names(columns[k], start, k < position), k) for k in others)
        best = min(((k == marks, rank, k) for rank, k in ranks if rank), default=None)
        if Role.STATION in given:
            best = False, (False, 0, 0), given[Role.STATION]
        if best and (naming is None or naming < start):
            _, (unlikely, _, _), name = best
            marks = None if name == marks else marks  # since the points may be "D" and "A"
            last_heading = max(main, naming or 0)
            while start - 1 > last_heading and is_a_point(sheet[start - 1], sheet[start], name):
                start -= 1
            roles = {*map(words.role, filled_texts(columns[name][:start])), *given}
            unheaded = roles.isdisjoint((Role.STATION, Role.TRAIN))
            doubt = candidate.doubt, unlikely, unheaded
            header, body = sheet[:start], sheet[start:]
            return Outline(
                header, main, body, name, position, rest, marks, doubt, options, given, naming
            )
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


def _candidates(
    columns: Sheet, free: list[int], given: tuple[int, int] | None, may_be_one: bool
) -> Iterator[_PositionColumn]:
    """Yield each of the `free` columns that may hold the positions, with the evidence for it.

    `given` is the row and the column of their heading, if the user named it. `may_be_one` says
    whether a single number is enough, as the distance between two points is.
    """
    for k in [given[1]] if given else free:
        column = columns[k]
        top = [cell.text for cell in column[:_SAMPLE]]
        headed = (r for r, text in enumerate(top) if heads_positions(text))
        main = given[0] if given else next(headed, None)
        heading = "" if main is None else top[main]
        below = range((main or 0) + 1, len(top))
        start = next((r for r in below if positions.is_position(top[r], heading)), 0)
        if not start:
            continue
        texts = filled_texts(column[start:])
        numbers = [text for text in texts if positions.is_position(text, heading)]
        if given:
            yield _PositionColumn(_BY_HEADING, False, False, k, given[0], start)
            return
        if len(numbers) < (1 if may_be_one and heading else 2) or 2 * len(numbers) < len(texts):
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
        timed = sum(map(is_clock, texts)) > 1  # as a train is, whose passes are marked with a word
        return timed or not roles.isdisjoint(EXTRAS), 3 + (Role.TRAIN in roles), 0
    return (True, 5, 0) if leads else None


def is_a_point(row: Cells, below: Cells, name: int) -> bool:
    """Return whether a row with no position is a point like the one `below`, and not a header.

    `name` is the column of the points' names.
    """
    alike = (
        is_clock(cell.text)
        or (times_in(cell.text) and times_in(other.text) and not is_clock(other.text))
        for cell, other in zip(row, below, strict=True)
    )
    return bool(row[name].text) and words.role(row[name].text) is None and any(alike)
