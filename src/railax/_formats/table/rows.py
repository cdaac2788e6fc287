"""The points of a table that has a row for each, or one for arrivals and one for departures."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from railax._formats.spreadsheet import positions, words
from railax._formats.spreadsheet.cells import DITTO, Cells, describe_cells, name_in
from railax._formats.spreadsheet.words import Role
from railax._formats.table.entries import is_clock, is_slight, may_follow, times_in
from railax._formats.table.listing import Listing, Pairing
from railax._formats.table.outline import Outline


class PointRow(NamedTuple):
    """A row of the table that belongs to a point."""

    cells: Cells
    label: str
    side: Role | None
    position: str
    pairing: Pairing | None = None


def point_rows(
    table: Outline, columns: Sequence[int], listing: Listing
) -> dict[str, list[PointRow]]:
    """Group the rows by point, and record each point's position in the listing."""
    on_the_clock = any(is_clock(row[k].text) for row in table.body for k in columns)
    groups: list[list[PointRow]] = []
    for row in _label_rows(table):
        texts = [row.cells[k].text for k in columns]
        timed = any(is_clock(text) or not (on_the_clock or is_slight(text)) for text in texts)
        continues = bool(groups) and _continues(groups[-1][0], row)
        if continues and (any(map(times_in, texts)) or row.side or row.position or row.label):
            groups[-1].append(row)
        elif not continues and (timed or row.side or (row.label and table.is_placed(row.cells))):
            groups.append([row])
        elif row.label and re.match("[0-9#=]", row.position):
            groups.append([row])  # to be refused for its position
        else:
            listing.left_out.append(describe_cells(row.cells, row.label))
    while len(groups) > 2 and _is_a_total(groups, columns, listing.both_ways):
        total = groups.pop()[0]
        listing.left_out.append(describe_cells(total.cells, total.label))

    points: dict[str, list[PointRow]] = {}
    for rows in groups:
        name = name_in(rows[0].label)
        if not name or name in points:
            raise rows[0].cells[table.name].fault("each point needs a name of its own.")
        points[name] = _assign_sides(rows, table.name)
        placed = next((row for row in rows if row.position not in DITTO), rows[0])
        listing.place(name, table.position_in(placed.cells))
    return points


def _label_rows(table: Outline) -> list[PointRow]:
    """Find each row's name and side.

    A side is marked in a column of its own, or beside the name, or in place of it.
    """
    labels = [row[table.name].text for row in table.body]
    places = [table.position_in(row).text for row in table.body]
    marked = _marks_names(labels, places)
    ends = [words.side(words.split_side(label)[1]) for label in labels[:1] + labels[-1:]]
    marks_ends = ends == [Role.DEPARTURE, Role.ARRIVAL]
    rows: list[PointRow] = []
    for cells, label, place in zip(table.body, labels, places, strict=True):
        name, word = words.split_side(label)
        leads = not (marked or marks_ends) and label.startswith(word)  # as in "Dep Sidings"
        proper = word.istitle() and (leads or words.side(word) is Role.PASS)  # or "Glen Pass"
        if (
            rows
            and words.side(label)
            and label != rows[-1].label
            and place in ("", rows[-1].position)
        ):
            name, word = "", label
        elif not name or proper or not (marked or words.is_sure(word)):
            name, word = label, ""
        side = words.side(word or table.mark_in(cells))
        rows.append(PointRow(cells, "" if name in DITTO else name, side, place))
    return rows


def _marks_names(labels: list[str], places: list[str]) -> bool:
    """Return whether a word such as "a" after a name is a side, and no part of the name."""
    rows = [(*words.split_side(label), place) for label, place in zip(labels, places, strict=True)]
    paired = any(
        words.side(first) is Role.ARRIVAL
        and words.side(second if other in ("", name) else other) is Role.DEPARTURE
        and (not here or there in ("", here))
        for (name, first, here), (other, second, there) in itertools.pairwise(rows)
    )
    placed = {name: word for name, word, place in rows if place}
    said = [word for word in placed.values() if len(word) > 1 or word.islower()]  # no "Pier A"
    ends = [*map(words.side, said[:1] + said[-1:])] == [Role.DEPARTURE, Role.ARRIVAL]
    every = len(said) == len(placed)
    return paired or (every and (ends or (all(map(str.islower, said)) and len(said) > 2)))


def _continues(first: PointRow, row: PointRow) -> bool:
    """Return whether a row belongs to the same point as an earlier one."""
    same_place = row.position in (*DITTO, first.position) or not first.position
    return row.label in ("", first.label) and same_place


def _is_a_total(groups: list[list[PointRow]], columns: Sequence[int], both_ways: bool) -> bool:
    """Return whether the last row sums up the others, though its name does not plainly say so."""
    *before, (last, *more) = groups
    timed = [k for k in columns if times_in(last.cells[k].text)]
    *others, end, total = (positions.roughly(rows[0].position) for rows in groups)
    role = words.role(last.label)
    sums_up = role in (Role.SUMMARY, Role.POSITION) or Role.SUMMARY in words.mentions(last.label)
    if sums_up and total == end:
        return True
    if more or any(_follows_on(before, last, k, both_ways) for k in timed):
        return False
    if sums_up or not last.position:
        return bool(timed or last.position)
    adds_up = total >= 2 * end and math.isclose(total, sum(others) + end)
    return bool(words.words(last.label)) and (total == end or (adds_up and not timed))


def _follows_on(groups: list[list[PointRow]], row: PointRow, k: int, both_ways: bool) -> bool:
    """Return whether a row's time in column `k` could follow those in the rows above."""
    earlier = [stamp for rows in groups for each in rows for stamp in times_in(each.cells[k].text)]
    if not earlier:
        return True
    time = times_in(row.cells[k].text)[0]
    if may_follow(earlier[-1], time):
        return True
    # A duration is far less than a time of day, and the start of a reverse train is not.
    return both_ways and (not time.size or earlier[-1].size < 1.5 * time.size)


def _assign_sides(rows: list[PointRow], name: int) -> list[PointRow]:
    """Give a point's rows their sides. Two with no marks are the arrivals and the departures."""
    if len(rows) == 2:
        first, second = (row.side for row in rows)
        pairing = Pairing.MARKED if first or second else Pairing.BY_ORDER
        first = first or (Role.DEPARTURE if second is Role.ARRIVAL else Role.ARRIVAL)
        second = second or (Role.ARRIVAL if first is Role.DEPARTURE else Role.DEPARTURE)
        rows = [
            row._replace(side=side, pairing=pairing)
            for row, side in zip(rows, (first, second), strict=True)
        ]
    if len({row.side for row in rows}) < len(rows):
        cause = "a point has one row, or an arrival row and then a departure row."
        raise rows[-1].cells[name].fault(cause)
    return rows
