"""The rows of a table that are points, and the rows and columns that are neither points nor trains.

A point has one row, or one for arrivals and one for departures.
"""

import itertools
import math
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from railax._formats.spreadsheet import positions, words
from railax._formats.spreadsheet.positions import counts
from railax._formats.spreadsheet.sheets import (
    DITTO,
    Cells,
    Sheet,
    describe_cells,
    filled_texts,
    name_in,
)
from railax._formats.spreadsheet.words import EXTRAS, Role
from railax._formats.table.listing import COLUMN_HINT, Listing, Pairing
from railax._formats.table.outline import Outline
from railax._formats.table.times import entry, is_blank, is_clock, is_slight, may_follow, times_in

_NEAR = 50  # rows above and below a row that are searched for a neighbouring time


def without_extra_rows(table: Outline, listing: Listing) -> Outline:
    """Drop totals, repeated headers, and rows such as platforms or days, and note each."""

    def is_extra(r: int, row: Cells) -> bool:
        if table.repeats_header(row) or words.role(table.mark_in(row)) in EXTRAS:
            return True
        if _is_summary(row, table.name):  # unless a station has such a name
            return not (table.is_placed(row) and _is_in_sequence(table, r, table.options.both_ways))
        labelled = words.role(row[table.name].text) in (Role.EXTRA, Role.TRAIN)
        return labelled and not table.is_placed(row)

    kept = []
    for r, row in enumerate(table.body):
        if is_extra(r, row):
            listing.left_out.append(describe_cells(row, row[table.name].text))
        else:
            kept.append(row)
    return table._replace(body=kept)


def _is_summary(row: Cells, name: int) -> bool:
    """Return whether a row is labelled as a total or the like. `name` is the column of names."""
    label = row[name].text or next(iter(filled_texts(row)), "")
    return words.role(label.partition("(")[0]) is Role.SUMMARY


def _is_in_sequence(table: Outline, r: int, both_ways: bool) -> bool:
    """Return whether row `r` has a time that fits between its neighbours', as a total would not."""

    def nearest(rows: Sheet, k: int) -> float:
        times = (times_in(row[k].text) for row in rows)
        return next((found[-1].size for found in times if found), math.nan)

    above, below = table.body[max(r - _NEAR, 0) : r][::-1], table.body[r + 1 : r + _NEAR]
    for k in table.others:
        text = table.body[r][k].text
        if not is_slight(text):
            time, last = times_in(text)[0].size, nearest(above, k)
            if r == 0 or (last < time and (time < 1.5 * last or time < nearest(below, k))):
                return True
            if both_ways and time < last and (last < 1.5 * time or nearest(below, k) < time):
                return True
    return False


def time_columns(table: Outline, listing: Listing, taken: Collection[int] = ()) -> list[int]:
    """Find the columns that hold trains' times, and note the others as left out.

    The columns in `taken` are known to hold something else, and are skipped.
    """
    rows = [row for row in table.body if _may_be_a_point(table, row)]
    others = [k for k in table.others if k not in taken]
    orders = (
        [rows, rows[::-1], _points_reversed(table, rows)] if table.options.both_ways else [rows]
    )
    texts = {k: _texts_in_running_order(orders, k) for k in others}
    header = table.heading_rows
    headings = {k: filled_texts([row[k] for row in header]) for k in others}
    timed = [k for k in others if _may_hold_times(headings[k], texts[k])]
    if not all(all(map(is_slight, texts[k])) for k in timed):
        on_the_clock = any(any(map(is_clock, texts[k])) for k in timed)
        timed = [k for k in timed if _numbers_are_times(headings[k], texts[k], on_the_clock)]
    for k in sorted(set(others) - set(timed)):
        column = table.describe_column(k)
        listing.left_out.append(column)
        if _may_be_a_train(headings[k], texts[k]):
            listing.doubts.append(f"{column} has no times that can be read, so it was left out.")
    return timed


def _points_reversed(table: Outline, rows: Sheet) -> Sheet:
    """Reverse the order of the points, but not that of the two rows of one point."""
    points: list[list[Cells]] = []
    last = None
    for row in rows:
        place = table.position_in(row).text or last or ""
        if place != last:
            points.append([])
        points[-1].append(row)
        last = place
    return [row for point in reversed(points) for row in point]


def _texts_in_running_order(orders: Sequence[Sheet], k: int) -> list[str]:
    """Return a column's texts, in whichever order of the rows makes its times fall the least."""
    ways = [[row[k].text for row in rows if not is_blank(row[k].text)] for rows in orders]
    return min(ways, key=_count_falls) if len(ways) > 1 else ways[0]


def _may_be_a_point(table: Outline, row: Cells) -> bool:
    """Return whether a row could be a point, or the second row of one."""
    label = row[table.name].text
    second = not label or words.side(label) or words.split_side(label)[1]
    return bool(second) or table.is_placed(row) or any(is_clock(cell.text) for cell in row)


def _may_hold_times(headings: list[str], texts: list[str]) -> bool:
    """Return whether a column's headings and texts allow it to be a train's times."""
    roles, clock_times = _roles(headings), sum(map(is_clock, texts))
    calls = any((len(times_in(t)) == 2 or t[0] == "(") and not is_slight(t) for t in texts)
    if calls and all(map(entry, texts)) and len(set(texts)) > 2 and not _count_falls(texts):
        return True
    if Role.SUMMARY in roles:
        return False
    if not roles.isdisjoint((Role.EXTRA, Role.POSITION, Role.STATION)):  # or a train called so
        placed = any(positions.is_position(text, " ".join(headings)) for text in texts)
        return clock_times > 1 and 2 * clock_times > len(texts) and not placed
    if clock_times or any(map(_is_formula, texts)):
        return True
    if any(Role.POSITION in words.mentions(text) and _has_no_digits(text) for text in headings):
        return False
    readable = 2 * sum(entry(text) is not None for text in texts) > len(texts)
    return readable and any(map(times_in, texts)) and not (counts(texts) or _is_constant(texts))


def _is_constant(texts: list[str]) -> bool:
    """Return whether a column has three texts or more, all the same."""
    return len(texts) > 2 and len(set(texts)) == 1


def _roles(headings: list[str]) -> set[Role | None]:
    """Return the roles of a column's headings, counting the last word of one such as "T1 dwell"."""
    numbered = (text for text in headings if not _has_no_digits(text))
    endings = {words.role(word) for text in numbered for word in words.words(text)[-1:]}
    return {*map(words.role, headings), *(endings & set(EXTRAS))}


def _has_no_digits(text: str) -> bool:
    return not re.search("[0-9]", text)


def _is_formula(text: str) -> bool:
    return text.startswith("=")


def _is_like_an_extra(headings: list[str]) -> bool:
    """Return whether any word of these headings suggests an extra or a position."""
    return any(not words.mentions(text).isdisjoint((*EXTRAS, Role.POSITION)) for text in headings)


def _numbers_are_times(headings: list[str], texts: list[str], on_the_clock: bool) -> bool:
    """Return whether a column's plain numbers are times, given that other columns surely are.

    `on_the_clock` says whether those other columns have clock times, such as 07:05.
    """
    if any(is_clock(text) or _is_formula(text) for text in texts):
        return True
    if any(words.side(text) or words.is_sure(words.split_side(text)[1]) for text in headings):
        return not on_the_clock or not all(map(is_slight, texts))
    falls = _count_falls(texts)
    if all(map(is_slight, texts)):  # as 7.1 is, or 5 in the first hour of the day
        like_a_train = len(headings) > 1 or not _has_no_digits("".join(headings))
        return not (on_the_clock or falls) and (like_a_train or "." in "".join(texts))
    if on_the_clock:
        return falls < 2 and not _is_like_an_extra(headings)
    return falls < 2 or not _is_like_an_extra(headings)


def _count_falls(texts: list[str]) -> int:
    """Count the times in a column that are earlier than the one before."""
    sizes = (stamp.size for text in texts for stamp in times_in(text))
    return sum(b < a for a, b in itertools.pairwise(sizes))


def _may_be_a_train(headings: list[str], texts: list[str]) -> bool:
    """Return whether a column that was left out looks enough like a train to warn of it."""
    known = not _roles(headings).isdisjoint((*EXTRAS, Role.POSITION, Role.STATION))
    if known or counts(texts) or (_is_constant(texts) and times_in(texts[0])):
        return False
    if not texts:
        return any(re.fullmatch(r"(\w+ )?\w*[0-9]\w*", text) for text in headings)
    if all(map(times_in, texts)) and len(set(texts)) == len(texts) > 1 and not _count_falls(texts):
        return True
    return sum(bool(re.match(r"#|\W?[0-9].{2}", text)) for text in texts) > 1


class PointRow(NamedTuple):
    """A row of the table that belongs to a point."""

    cells: Cells
    label: str  # the point's name without any word for a side, or empty if the row gives none
    side: Role | None
    position: str  # as the table writes it
    pairing: Pairing | None = None


def point_rows(
    table: Outline, columns: Sequence[int], listing: Listing
) -> list[tuple[str, list[PointRow]]]:
    """Group the rows by point, and record each point's position in the listing.

    A point comes again if the table goes out and back.
    """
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
    while len(groups) > 2 and _is_a_total(groups, columns, table.options.both_ways):
        total = groups.pop()[0]
        listing.left_out.append(describe_cells(total.cells, total.label))

    points, measurement = [], []
    first_positions: dict[str, str] = {}
    for rows in groups:
        name = name_in(rows[0].label)
        placed = next((row for row in rows if row.position not in DITTO), rows[0])
        moved = first_positions.setdefault(name, placed.position) != placed.position
        if not name or (moved and placed.position and not listing.distances):
            raise (
                rows[0]
                .cells[table.name]
                .fault(f"each point needs a name of its own. {COLUMN_HINT}")
            )
        points.append((name, _assign_sides(rows, table.name)))
        measurement.append((name, table.position_in(placed.cells)))
        listing.place(*measurement[-1])
    listing.measure(measurement)
    return points


def call_labels(table: Outline) -> list[tuple[str, Role | None]]:
    """Return the text that names each row's point in a list of calls, and the row's side."""
    labels = [row[table.name].text for row in table.body]
    if _names_carry_sides(labels, [table.position_in(row).text for row in table.body]):
        return [(row.label, row.side) for row in _label_rows(table)]
    return [(row[table.name].text, words.side(table.mark_in(row))) for row in table.body]


def _label_rows(table: Outline) -> list[PointRow]:
    """Find each row's name and side.

    A side is marked in a column of its own, or beside the name, or in place of it.
    """
    labels = [row[table.name].text for row in table.body]
    places = [table.position_in(row).text for row in table.body]
    marked = _names_carry_sides(labels, places)
    ends = [words.side(words.split_side(label)[1]) for label in labels[:1] + labels[-1:]]
    marks_ends = ends == [Role.DEPARTURE, Role.ARRIVAL]
    lettered = all(re.fullmatch("[A-Z]?", label) for label in labels)  # so "D" is a point
    rows: list[PointRow] = []
    for cells, label, place in zip(table.body, labels, places, strict=True):
        name, word = words.split_side(label)
        leads = not (marked or marks_ends) and label.startswith(word)  # as in "Dep Sidings"
        proper = word.istitle() and (leads or words.side(word) is Role.PASS)  # or "Glen Pass"
        if (
            rows
            and words.side(label)
            and not lettered
            and label != rows[-1].label
            and place in ("", rows[-1].position)
        ):
            name, word = "", label
        elif not name or proper or not (marked or words.is_sure(word)):
            name, word = label, ""
        side = words.side(word or table.mark_in(cells))
        rows.append(PointRow(cells, "" if name in DITTO else name, side, place))
    return rows


def _names_carry_sides(labels: list[str], places: list[str]) -> bool:
    """Return whether a word such as "a" after a name is a side, and no part of the name."""
    rows = [(*words.split_side(label), place) for label, place in zip(labels, places, strict=True)]
    paired = any(
        words.side(first) is Role.ARRIVAL
        and words.side(second if other in ("", name) else other) is Role.DEPARTURE
        and (not here or there in ("", here))
        for (name, first, here), (other, second, there) in itertools.pairwise(rows)
    )
    arriving, leaving = (
        {(name, place) for name, word, place in rows if name and place and words.side(word) is side}
        for side in (Role.ARRIVAL, Role.DEPARTURE)
    )
    paired = paired or not arriving.isdisjoint(leaving)
    placed = {name: word for name, word, place in rows if place}
    # A single capital is part of a name, as in "Pier A".
    side_words = [word for word in placed.values() if len(word) > 1 or word.islower()]
    ends = [*map(words.side, side_words[:1] + side_words[-1:])] == [Role.DEPARTURE, Role.ARRIVAL]
    every = len(side_words) == len(placed)
    return paired or (
        every and (ends or (all(map(str.islower, side_words)) and len(side_words) > 2))
    )


def _continues(first: PointRow, row: PointRow) -> bool:
    """Return whether a row belongs to the same point as an earlier one."""
    same_place = row.position in (*DITTO, first.position) or not first.position
    return row.label in ("", first.label) and same_place


def _is_a_total(groups: list[list[PointRow]], columns: Sequence[int], both_ways: bool) -> bool:
    """Return whether the last of these `groups` of rows is a total of the others, and no point.

    This catches a total whose name does not plainly say so.
    """
    *before, (last, *more) = groups
    timed = [k for k in columns if times_in(last.cells[k].text)]
    *others, end, total = (positions.approximate_number(rows[0].position) for rows in groups)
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
    """Give a point's rows their sides. Two with no marks are the arrivals and the departures.

    Two rows of one side are refused, at their cell in the column `name`.
    """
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
        cause = f"a point has one row, or an arrival row and then a departure row. {COLUMN_HINT}"
        raise rows[-1].cells[name].fault(cause)
    return rows
