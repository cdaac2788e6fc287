"""Where a table's header ends, and which columns hold its points' names and positions.

It is found by the positions, which every layout has: a heading with numbers below it.
"""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from railax._formats.table import positions, words
from railax._formats.table.cells import Cells, Sheet, SheetCell, filled, transposed
from railax._formats.table.entries import entry, is_clock, times_in
from railax._formats.table.words import EXTRAS, Role

_DEEPEST_HEADER = 100  # rows
# How the column of positions was known.
_BY_HEADING, _BY_A_WORD, _BY_NUMBERS = range(3)


class Outline(NamedTuple):
    header: Sheet
    main: int  # the row of the header that heads the positions
    body: Sheet
    name: int
    position: int
    rest: tuple[int, str] | None  # the column and the unit of what whole miles or km leave
    marks: int | None  # the column that says "arr" and "dep"
    doubt: int

    @property
    def keys(self) -> set[int | None]:
        return {self.name, self.position, self.rest and self.rest[0], self.marks}

    @property
    def heading(self) -> SheetCell:
        """Of the positions, with any unit from the rows below it."""
        cells = [row[self.position] for row in self.header[self.main :]]
        below = [cell.text for cell in cells[1:] if words.role(cell.text) is Role.POSITION]
        return cells[0]._replace(text=" ".join([cells[0].text, *below]).strip())

    def column(self, k: int) -> list[SheetCell]:
        return [row[k] for row in self.body]

    def position_in(self, row: Cells) -> SheetCell:
        cell = row[self.position]
        if self.rest is None or not (rest := row[self.rest[0]].text):
            return cell
        if self.rest[1] == "m":
            return cell._replace(text=f"{cell.text}+{rest:0>3}")
        return cell._replace(text=f"{cell.text or 0}m {rest}{self.rest[1]}")


def outline(sheet: Sheet) -> Outline | None:
    columns = transposed(sheet)
    for doubt, *_, position, main in sorted(_candidates(columns)):
        heading = columns[position][main].text
        start = next(
            r for r in range(main + 1, len(sheet)) if _is_position(sheet[r][position], heading)
        )
        rest = _rest(columns, position, main, start)
        others = [k for k in range(len(columns)) if k not in (position, rest and rest[0])]
        marks = next((k for k in others if _marks_sides(columns[k][start:])), None)
        named = [k for k in others if k != marks]
        if (name := _names(columns, named, position, start)) is not None:
            while start - 1 > main and _is_a_point(sheet[start - 1], sheet[start], name):
                start -= 1
            return Outline(sheet[:start], main, sheet[start:], name, position, rest, marks, doubt)
    return None


def _is_position(cell: SheetCell, heading: str) -> bool:
    return positions.is_position(cell.text, heading)


def _candidates(columns: Sheet) -> Iterator[tuple[int, bool, bool, int, int]]:
    """Each with what ranks it, and then its column and the row of its heading."""
    for k, column in enumerate(columns):
        top = column[:_DEEPEST_HEADER]
        main = next((r for r, cell in enumerate(top) if _heads_positions(cell.text)), None)
        heading = "" if main is None else column[main].text
        first = next(
            (r for r, cell in enumerate(top) if r > (main or 0) and _is_position(cell, heading)),
            None,
        )
        if first is None:
            continue
        texts = filled(column[first:])
        numbers = [text for text in texts if positions.is_position(text, heading)]
        if len(numbers) < 2 or 2 * len(numbers) < len(texts):
            continue
        lengths = list(filter(None, map(positions.length, numbers)))
        if main is not None:
            known = words.role(heading) is not None or any(each.units for each in lengths)
            doubt = _BY_HEADING if known else _BY_A_WORD
        elif words.role(column[main := first - 1].text) or counts(numbers):
            continue
        elif sum(len(each.units) > 0 for each in lengths) > 1:
            doubt = _BY_HEADING
        elif k:
            doubt = _BY_NUMBERS
        else:
            continue
        yield doubt, positions.is_step(heading), doubt < _BY_NUMBERS and _wander(lengths), k, main


def _heads_positions(text: str) -> bool:
    found, has_digits = words.mentions(text), re.search("[0-9]", text)
    extra = Role.EXTRA in found and not {"line", "route", "track", "origin"} & {*words.words(text)}
    return Role.POSITION in found and not (extra or has_digits or re.search("(?i)/[hs]", text))


def _wander(lengths: list[positions.Length]) -> bool:
    """Whether they go up and down, as the distances between stations do."""
    values = [
        float(re.sub(r"[^0-9]", "", str(n).partition(".")[0].partition(",")[0]) or 0)
        for n, _ in lengths
    ]
    changes = [value for value, _ in itertools.groupby(values)]
    return 4 * len(positions.disorder(changes)) > len(changes)


def counts(texts: list[str]) -> bool:
    """Whether they number the rows."""
    return len(texts) > 1 and [text.rstrip(".") for text in texts] == [
        str(n + 1) for n in range(len(texts))
    ]


def _rest(columns: Sheet, position: int, main: int, start: int) -> tuple[int, str] | None:
    """A column of chains or yards beside whole miles, or of metres beside whole km."""
    if position + 1 == len(columns):
        return None
    whole, rest = columns[position], columns[position + 1]
    numbers = [text for text in filled(whole[start:]) if positions.length(text)]
    if not all(map(str.isdigit, numbers)):
        return None
    large = words.length_units(" ".join(filled(whole[main:start])))
    for text in filled(rest[main:start]):
        short = {"c": ["ch"], "y": ["yd"]}.get(text.lower().rstrip("."))
        small = short or (words.length_units(text) if words.role(text) is Role.POSITION else [])
        most = {"ch": 80, "yd": 1760, "m": 1000}.get(small[0], 0) if len(small) == 1 else 0
        within = all(int(t) < most for t in filled(rest[start:]) if t.isdecimal() and len(t) < 20)
        if most and within and (small == ["m"]) == ("km" in large):
            return position + 1, small[0]
    return None


def _marks_sides(cells: Cells) -> bool:
    texts = [text for text in filled(cells) if entry(text) != entry("")]
    sides = [words.side(text) for text in texts if words.role(text) not in EXTRAS]
    known = [side for side in sides if side in (Role.ARRIVAL, Role.DEPARTURE)]
    return bool(known) and 4 * sides.count(None) <= len(known)


def _names(columns: Sheet, among: list[int], position: int, start: int) -> int | None:
    """The column that is headed so, or else the first with words in it."""

    def rank(k: int) -> tuple[int, float] | None:
        headings, texts = filled(columns[k][:start]), filled(columns[k][start:])
        roles = {words.role(text) for text in headings}
        worded = [text for text in texts if not entry(text) and re.search(r"[^\W\d]", text)]
        if len(set(texts)) < 2 or 2 * sum(map(is_clock, texts)) >= len(texts):
            return None
        mostly = 2 * len(worded) > len(texts)
        if Role.STATION in roles:
            coded = any(map(words.is_numbering, headings))
            return (2 * coded + (not mostly), -sum(map(len, texts)) / len(texts))
        if mostly:
            return (4 if roles.isdisjoint((*EXTRAS, Role.TRAIN)) else 5, 0)
        return (6, 0) if k < position else None

    ranked = [(found, k) for k in among if (found := rank(k))]
    return min(ranked)[1] if ranked else None


def _is_a_point(row: Cells, below: Cells, name: int) -> bool:
    """Whether a row with no position is like the next, and so is no part of the header."""
    label = row[name].text
    alike = (
        times_in(cell.text) and is_clock(cell.text) >= is_clock(other.text) and times_in(other.text)
        for cell, other in zip(row, below, strict=True)
    )
    timed = any(alike) or any(is_clock(cell.text) for cell in row)
    return bool(label) and words.role(label) is None and timed
