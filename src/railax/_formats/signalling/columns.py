"""Finding the columns of a file that hold the names and the positions of its signals."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from railax._errors import ScenarioError
from railax._formats.spreadsheet import positions, words
from railax._formats.spreadsheet.sheets import (
    Cells,
    Sheet,
    candidate_sheets,
    filled_texts,
    name_in,
    only_sheet,
    transpose,
)
from railax._formats.spreadsheet.words import EXTRAS, Role
from railax._railway.names import quoted

_SAMPLE = 100  # rows and columns, within which the headings lie
_SIGNAL = {"signal", "signals", "signale", "signaux", "sein", "segnale", "senal", "sig"}
_NAME = {"name", "names", "nom", "naam", "nome", "nombre", "label", "bezeichnung"}
_PLACE = {"location", "at", "ort", "standort"}  # which heads positions, if it heads numbers
DIRECTION_WORDS = {
    "direction",
    "dir",
    "line",
    "track",
    "richtung",
    "gleis",
    "sens",
    "voie",
    "richting",
}
_FLAGS = {"yes", "no", "y", "n", "true", "false", "x", "0", "1"}


class Columns(NamedTuple):
    """A sheet of signals, split into its header and its body, with the role of some columns."""

    header: Sheet  # with no rows, if there is none
    body: Sheet
    position: int | None  # None if it only names points of the line
    rest: dict[int, str]  # by column, the unit of any chains, yards or metres that are kept apart
    name: int | None = None  # the column of the signals' names

    def heading(self, k: int) -> str:
        return " ".join(filled_texts([row[k] for row in self.header]))

    def texts(self, k: int) -> list[str]:
        return filled_texts([row[k] for row in self.body])

    def describe_column(self, k: int) -> str:
        """Describe column `k` for a message, such as `column B ("km")`."""
        letters, heading = self.body[0][k].letters, self.heading(k)
        return f"column {letters}" + (f" ({quoted(heading)})" if heading else "")

    @property
    def others(self) -> list[int]:
        """The columns that hold neither positions nor names."""
        used = self.position, *self.rest, self.name
        return [k for k in range(min(len(self.body[0]), _SAMPLE)) if k not in used]

    def selections(self) -> Iterator[int]:
        """Yield the columns which suggest that some rows are for another line or direction."""
        for k in self.others:
            heading_words, texts = set(words.words(self.heading(k))), self.texts(k)
            is_flag = bool(heading_words & _SIGNAL) and _are_flags(texts)
            varies = len({row[k].text for row in self.body}) > 1 if is_flag else len({*texts}) > 1
            if varies and (is_flag or (heading_words and heading_words <= DIRECTION_WORDS)):
                yield k


def columns_in(path: Path, encoding: str | None, points: Collection[str]) -> Columns:
    """Read a file of signals, and find which columns hold their positions and their names.

    A text file is split by the likeliest delimiter that gives signals. In a workbook, a worksheet
    whose name mentions signals is preferred. A file may also list `points` of the line by name
    alone.
    """
    sheets = [
        (name, sheet) for name, sheet in candidate_sheets(path, encoding, None, "signals") if sheet
    ]
    meant = [each for each in sheets if _SIGNAL & set(words.words(each[0]))]
    found = {}
    for name, sheet in meant or sheets:
        columns = _columns_with_positions(_rejoin_decimals(sheet)) or _columns_without_positions(
            sheet, points
        )
        if columns:
            found[name] = columns
            if not name:
                break
    found = {name: columns for name, columns in found.items() if columns.header} or found
    if not found:
        raise ScenarioError(
            "found no signals. It needs a row for each, with its name and, under a heading such as "
            '"km", its position along the line.'
        )
    return only_sheet(found, "signals")


def _rejoin_decimals(sheet: Sheet) -> Sheet:
    """Mend a sheet in which one column with decimal commas was split into two."""
    (heading, *beside), *body = sheet
    split = len(beside) == 1 and not beside[0].text and words.role(heading.text) is Role.POSITION
    if split and all(re.fullmatch("-?[0-9]+,[0-9]*", f"{a.text},{b.text}") for a, b in body):
        return [[row[0]._replace(text=",".join(filled_texts(row)))] for row in sheet]
    return sheet


def _columns_with_positions(sheet: Sheet) -> Columns | None:
    """Find the columns of a sheet that gives positions, or return None if it gives none."""
    columns = transpose(sheet)
    candidates = (_rank_as_positions(sheet, k) for k in range(len(columns[:_SAMPLE])))
    ranked = [each for each in candidates if each]
    if not ranked:
        return None
    best = min(rank for rank, _ in ranked)
    unheaded, _ = best
    (k, top, start), *tied = (place for rank, place in ranked if rank == best)
    rivals = [j for j, _, _ in tied]
    found = Columns(sheet[top:start], sheet[start:], k, {})
    # A tie does not matter if each column is headed as positions, in a unit of its own.
    units = [tuple(words.length_units(found.heading(j))) for j in (k, *rivals)]
    if rivals and (unheaded or () in units or len(set(units)) < len(units)):
        first, second = found.describe_column(k), found.describe_column(rivals[0])
        raise ScenarioError(
            f"the positions may be in {first} or in {second}. "
            'Give just one of them a heading such as "Position (km)".'
        )
    found = found._replace(rest=positions.rest_of(columns, k, top, start))
    if found.header and k + 1 in found.others and not found.heading(k + 1):
        for row in found.body:
            if row[k].text.lstrip("-").isdigit() and row[k + 1].text.isdigit():
                raise row[k + 1].fault("a comma seems to have split a position. Put it in quotes.")
    ranks = ((_rank_as_names(found, j), j) for j in found.others)
    names = ((rank, j) for rank, j in ranks if rank)
    return found._replace(name=min(names, default=(0, None))[1])


def _rank_as_positions(
    sheet: Sheet, k: int
) -> tuple[tuple[bool, bool], tuple[int, int, int]] | None:
    """Rank column `k` as that of the positions, or return None if it cannot be.

    The lowest rank is best. Its first flag is set if the heading does not name positions, and its
    second if the cells do not look like them. The rank comes with `k` and the rows at which the
    column's header and its body start.
    """
    texts = [row[k].text for row in sheet]
    top, start = _header_rows(sheet, k)
    heading, below = " ".join(texts[top:start]), list(filter(None, texts[start:]))
    if positions.is_step(heading) or start == len(sheet):
        return None
    numbers = sum(positions.is_position(text, heading) for text in below)
    numeric, heading_words = 0 < len(below) <= 2 * numbers, set(words.words(heading))
    role = words.role(" ".join(heading_words - _SIGNAL - positions.OF_THE_LINE))
    if role is Role.POSITION or (
        numeric and heading_words & _PLACE and heading_words <= _PLACE | _SIGNAL
    ):
        return (False, not numeric), (k, top, start)
    if (
        not numeric
        or role
        or (heading_words and heading_words <= _SIGNAL | _NAME)
        or positions.counts(below)
    ):
        return None
    has_units = any(each.units for each in filter(None, map(positions.length, below)))
    return (True, not has_units), (k, top, start)


def _header_rows(sheet: Sheet, k: int) -> tuple[int, int]:
    """Return the first row of the header above column `k`'s numbers, and the row after its last.

    A second row of the header may give the unit. If there is no header, both are 0.
    """
    texts = [row[k].text for row in sheet[:_SAMPLE]]
    rows = [r for r, text in enumerate(texts) if text]
    heads = [r for r in rows if positions.heads_positions(texts[r]) and _is_header(sheet[r], k)]
    top, heading = (heads[0], texts[heads[0]]) if heads else (0, "")
    numbers = (r for r in rows if r >= top and positions.is_position(texts[r], heading))
    first = next(numbers, len(texts))
    if heads:
        last = max(r for r in heads if r < first)
        return last - (last - 1 in heads), last + 1
    for last in [r for r in rows if r < first][-1:]:  # a heading whose words are not known
        if _is_header(sheet[last], k) and not _has_digits(sheet[last]):
            return last, last + 1
    return 0, 0


def _is_header(row: Cells, k: int) -> bool:
    """Return whether a row could head column `k`: it holds no lengths, and is not a lone title."""
    is_title = k == 0 and len(filled_texts(row)) == 1 < len(row)
    return not is_title and not any(map(positions.length, filled_texts(row)))


def _has_digits(row: Cells) -> bool:
    return bool(re.search("[0-9]", "".join(filled_texts(row))))


def _are_flags(texts: list[str]) -> bool:
    """Return whether every text is a yes or a no, in any of the usual spellings."""
    return {text.lower() for text in texts} <= _FLAGS


def _rank_as_names(found: Columns, k: int) -> int | None:
    """Rank a column as that of the names, lowest first, or return None if it cannot be.

    A column that is headed as names is best, and one that only numbers the rows is worst.
    """
    heading, texts = found.heading(k), found.texts(k)
    heading_words, role = set(words.words(heading)), words.role(heading)
    if not texts or (len(texts) > 1 and _are_flags(texts)):
        return None
    rest = heading_words - _SIGNAL - _NAME
    numbered = all(map(words.is_numbering, rest))
    if numbered and rest != heading_words:
        return 1
    if positions.counts(texts):
        return 5
    if (heading_words and numbered) or role is Role.STATION:
        return 2 if numbered else 3
    is_extra = role is Role.POSITION or words.role(" ".join(rest)) in EXTRAS
    return None if is_extra or 2 * len(set(texts)) <= len(texts) else 4


def _columns_without_positions(sheet: Sheet, points: Collection[str]) -> Columns | None:
    """Find the column of a sheet that lists points of the line by name, with no positions."""
    for k, column in enumerate(transpose(sheet)[:_SAMPLE]):
        if any(name_in(cell.text) in points for cell in column):
            first = column[0].text
            heading_words = set(words.words(first))
            headed = first not in points and bool(words.role(first) or heading_words & _SIGNAL)
            start = int(headed and not _has_digits(column[:1]))
            return Columns(sheet[:start], sheet[start:], None, {}, k)
    return None
