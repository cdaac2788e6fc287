"""The points of a table that has a row for each, or one for arrivals and one for departures."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from railax._formats.table import positions, words
from railax._formats.table.cells import Cells, SheetCell, described, name_in
from railax._formats.table.entries import is_clock, is_slight, times_in
from railax._formats.table.listing import Listing
from railax._formats.table.outline import Outline
from railax._formats.table.words import Role

DITTO = ("", '"', "''", "„", "“", "”", "〃", "do.")


class PointRow(NamedTuple):
    cells: Cells
    label: str
    side: Role | None


def point_rows(
    table: Outline, columns: Sequence[int], listing: Listing
) -> dict[str, list[PointRow]]:
    """It puts their positions in the listing."""
    on_the_clock = any(is_clock(row[k].text) for row in table.body for k in columns)
    groups: list[list[PointRow]] = []
    for row in _labelled(table):
        texts = [row.cells[k].text for k in columns]
        position = table.position_in(row.cells).text
        timed = any(is_clock(t) or not (on_the_clock or is_slight(t)) for t in texts)
        if groups and _continues(table, groups[-1], row):
            if any(map(times_in, texts)) or row.side or position or row.label:
                groups[-1].append(row)
                continue
        elif timed or row.side or (row.label and re.search("[0-9]", position)):
            groups.append([row])
            continue
        listing.left_out.append(described(row.cells, row.label))
    while len(groups) > 2 and _is_a_total(table, groups, columns):
        listing.left_out.append(described(groups.pop()[0].cells))

    points: dict[str, list[PointRow]] = {}
    for rows in groups:
        name, places = name_in(rows[0].label), [table.position_in(row.cells) for row in rows]
        if not name or name in points:
            raise rows[0].cells[table.name].fault("each point needs a name of its own.")
        points[name] = _sided(rows, rows[-1].cells[table.name])
        listing.points[name] = next((cell for cell in places if cell.text not in DITTO), places[0])
    return points


def _labelled(table: Outline) -> list[PointRow]:
    """A side is marked in a column of its own, or beside the name, or in place of it."""
    labels = [row[table.name].text for row in table.body]
    split = [words.sided(label) for label in labels]
    places = [table.position_in(row).text for row in table.body]
    # A word such as "a" may be part of a name, unless the table shows that it is a side.
    paired = any(
        word and (other == name or words.side(other)) and (not x or y in ("", x))
        for ((name, word), x), ((other, _), y) in itertools.pairwise(
            zip(split, places, strict=True)
        )
    )
    placed = [each for each, place in zip(split, places, strict=True) if place]
    throughout = all(word.islower() for _, word in placed) and len(dict(placed)) == len(placed)
    rows = []
    for cells, label, place, (name, word) in zip(table.body, labels, places, split, strict=True):
        if rows and words.side(label) and place in ("", table.position_in(rows[-1].cells).text):
            name, word = "", label
        elif not (words.is_sure(word) or ((paired or throughout) and _is_apart(label, word))):
            name, word = label, ""
        mark = "" if table.marks is None else cells[table.marks].text
        rows.append(PointRow(cells, "" if name in DITTO else name, words.side(word or mark)))
    return rows


def _is_apart(label: str, word: str) -> bool:
    """The "Pass" of "Glen Pass" is no side, even where others are marked."""
    return word.islower() or label.isupper() or words.side(word) is not Role.PASS


def _continues(table: Outline, group: list[PointRow], row: PointRow) -> bool:
    here, there = (table.position_in(each.cells).text for each in (row, group[0]))
    return row.label in ("", group[0].label) and (here in (*DITTO, there) or not there)


def _is_a_total(table: Outline, groups: list[list[PointRow]], columns: Sequence[int]) -> bool:
    """Whether the last row, by any name, has no times and repeats or adds up the positions."""
    if any(times_in(row.cells[k].text) for row in groups[-1] for k in columns):
        return False
    lengths = (positions.length(table.position_in(rows[0].cells).text) for rows in groups)
    plain = (str(each.number).replace(",", ".") if each else "" for each in lengths)
    *before, last = (float(n) if re.fullmatch(r"-?\d+\.?\d*", n) else math.nan for n in plain)
    totals = before[-1], abs(before[-1] - before[0]), sum(before) if len(before) > 3 else math.nan
    return any(math.isclose(last, total) for total in totals)


def _sided(rows: list[PointRow], label: SheetCell) -> list[PointRow]:
    """Two rows with no marks are the arrivals and then the departures."""
    if len(rows) == 2:
        first, second = (row.side for row in rows)
        first = first or (Role.DEPARTURE if second is Role.ARRIVAL else Role.ARRIVAL)
        second = second or (Role.ARRIVAL if first is Role.DEPARTURE else Role.DEPARTURE)
        rows = [rows[0]._replace(side=first), rows[1]._replace(side=second)]
    if len({row.side for row in rows}) < len(rows):
        raise label.fault("a point has one row, or an arrival row and then a departure row.")
    return rows
