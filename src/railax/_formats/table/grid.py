"""A table with the points down one side and the trains along the other.

A train has one column, or one for arrivals and one for departures. A table with a row for each
train is transposed before it comes here. A parameter called `across` says which the file has,
"column" or "row", for messages.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from railax._errors import ScenarioError
from railax._formats.spreadsheet import words
from railax._formats.spreadsheet.sheets import (
    DITTO,
    Cells,
    Sheet,
    SheetCell,
    describe_cells,
    filled_texts,
    name_in,
)
from railax._formats.spreadsheet.words import EXTRAS, SIDES, Role
from railax._formats.table.listing import COLUMN_HINT, ListedTrain, Listing, TimeCell
from railax._formats.table.outline import Outline, outline
from railax._formats.table.rows import PointRow, point_rows, time_columns, without_extra_rows
from railax._formats.table.times import is_blank, times_in
from railax._formats.table.turns import ListedCall, parts, ranks
from railax._railway.names import quoted

HALF = re.compile(r"(?i)([ap])\.?m\.?")
_UNNAMED, _REPEAT = r"^Unnamed: [0-9]+\w*$", r"\.[0-9]+$"  # as pandas saves such headings

_MOST_PAGES = 200


class TrainColumns(NamedTuple):
    """The columns of one train, each with its side if it has one."""

    name: str
    heading: SheetCell
    sides: dict[int, Role | None]  # by column
    half: str = ""  # "a" or "p", if the header says am or pm above it


def train_columns(
    table: Outline, columns: Sequence[int], across: str, paired: bool | None, listing: Listing
) -> list[TrainColumns]:
    """Group the columns of times into trains, and name each from the header.

    `paired` says whether columns with no marks come in pairs, or is None if the user has not said.
    Rows of the header that are not used are recorded in `listing` as left out.
    """
    texts = [filled_texts([row[k] for k in columns]) for row in table.header]
    filled_rows = [r for r, each in enumerate(texts) if each]
    am_pm_row = next(
        (r for r in filled_rows if all(map(HALF.fullmatch, texts[r])) and len(filled_rows) > 1),
        None,
    )
    unit_rows = [r for r in filled_rows if all(map(_is_unit, texts[r])) and len(filled_rows) > 1]
    side_rows = (
        r for r in filled_rows if _are_sides(texts[r], len(filled_rows) - len(unit_rows) < 2)
    )
    marks = max(side_rows, key=lambda r: (len(texts[r][0]) > 1, len(texts[r])), default=None)
    naming = _naming_row(
        table, columns, [r for r in filled_rows if r not in (am_pm_row, marks, *unit_rows)]
    )
    listing.left_out[:0] = [
        describe_cells(row)
        for r, row in enumerate(table.header)
        if r not in (am_pm_row, marks, naming, table.main, *unit_rows)
        and words.role(row[table.position].text) is not Role.POSITION
        and words.role(row[table.name].text) is not Role.STATION
    ]

    headings = table.header[table.main if naming is None else naming]
    names = ["" if naming is None else re.sub(_UNNAMED, "", headings[k].text) for k in columns]
    labels = (
        _label_by_headings(names)
        if marks is None
        else _label_by_marks(table, columns, names, headings, marks)
    )
    trains = [
        TrainColumns(name, headings[k], {k: side})
        for k, (name, side) in zip(columns, labels, strict=True)
    ]
    if any(side for _, side in labels):
        trains = _group_by_sides(trains)
    elif _in_pairs(table, trains, across) if paired is None else paired:
        trains = _pair_columns(trains)
    for train in trains:
        if not train.name:
            raise train.heading.fault(f"it heads times, so it needs a train's name. {COLUMN_HINT}")
    row = () if am_pm_row is None else table.header[am_pm_row]
    return [
        train._replace(name=name_in(train.name), half=_am_or_pm(row, train)) for train in trains
    ]


def _side(heading: str) -> Role | None:
    """Return the side that a heading names, ignoring the ".1" that pandas adds to a repeat."""
    return words.side(re.sub(_REPEAT, "", heading))


def _are_sides(texts: list[str], alone: bool) -> bool:
    """Return whether a row of the header marks arrivals and departures.

    If the row is `alone`, so that no other could name the trains, then single letters or a single
    text are taken as names: trains may be called "A" and "D", or "Out".
    """
    timed = all(_side(text) or words.role(text) is Role.TIME for text in texts)
    return timed and any(map(_side, texts)) and not (alone and 1 in (len(texts), *map(len, texts)))


def _is_unit(text: str) -> bool:
    """Return whether a cell is only a unit of time, and not a name with a unit after it."""
    unit = words.time_unit(text) and not re.match(r".+[(\[]", text)
    return bool(unit) or words.role(text) is Role.TIME


def _am_or_pm(row: Cells, train: TrainColumns) -> str:
    """Return the "a" or "p" of the "am" or "pm" above a train, which may span several trains."""
    before = map(HALF.fullmatch, reversed(filled_texts(row[: min(train.sides) + 1])))
    return next((match[1].lower() for match in before if match), "")


def _naming_row(table: Outline, columns: Sequence[int], rows: list[int]) -> int | None:
    """Choose which of these rows of the header names the trains, or return None if none can.

    The best is the first that is labelled as trains or that also heads the positions, provided that
    its names differ. Otherwise it is the row nearest to the heading of the positions.
    """
    if table.naming is not None:
        return table.naming
    headings = table.heading_rows

    def labels(r: int) -> set[Role | None]:
        return {words.role(table.header[r][k].text) for k in (table.name, 0) if k not in columns}

    def rank(r: int) -> tuple[bool, bool, bool, int]:
        """Rank a row of the header as the one that names the trains, lowest first."""
        texts = filled_texts([table.header[r][k] for k in columns])
        recur = len(set(texts)) < len(list(itertools.groupby(texts)))
        alike = len(set(texts)) == 1 and len(columns) > 2
        aside = table.header[r] not in headings
        own = r == table.main and len(set(texts)) == len(texts) and labels(r).isdisjoint(EXTRAS)
        labelled = (own or Role.TRAIN in labels(r)) and not (recur or alike)
        return not labelled, recur or alike, aside, r if labelled else abs(r - table.main)

    possible = (r for r in rows if r == table.main or labels(r).isdisjoint(EXTRAS))
    return min(possible, key=rank, default=None)


_Label = tuple[str, Role | None]  # a column's train and side, either of which it may lack


def _label_by_marks(
    table: Outline, columns: Sequence[int], names: list[str], headings: Cells, marks: int
) -> list[_Label]:
    """Label each column with its train and its side, where a row of `marks` gives the sides."""
    row, spare = table.header[marks], set(table.others) - set(columns)

    def name_before(k: int) -> str:
        """Return the name over the column before, since a merged cell may start above platforms."""
        return headings[k - 1].text if k - 1 in spare and row[k - 1].text else ""

    return [(n or name_before(k), _side(row[k].text)) for k, n in zip(columns, names, strict=True)]


def _label_by_headings(headings: list[str]) -> list[_Label]:
    """Split each heading into its train and its side.

    A word such as "A" is a side only if another heading has the same name and the other side.
    """
    split = [words.split_side(text) for text in headings]
    sides = {(name, words.side(word)) for name, word in split}

    def is_side(name: str, word: str) -> bool:
        both = {(name, Role.ARRIVAL), (name, Role.DEPARTURE)} <= sides
        return words.is_sure(word) or (both and words.role(name) in (None, *SIDES))

    return [
        (name, words.side(word)) if is_side(name, word) else (text, None)
        for text, (name, word) in zip(headings, split, strict=True)
    ]


def _group_by_sides(columns: list[TrainColumns]) -> list[TrainColumns]:
    """Group columns that are marked with sides into trains.

    A column with no name belongs to the train before, unless that has its side already.
    """
    trains: list[TrainColumns] = []
    named: dict[str, TrainColumns] = {}
    for column in columns:
        train = named.get(column.name) or (trains[-1] if trains else None)
        other = train is None or (column.name and train.name not in ("", column.name))
        if train is None or other or set(column.sides.values()) <= set(train.sides.values()):
            train = column
            trains.append(train)
        elif column.name and not train.name:  # which is centred over its columns
            trains[-1] = train = column._replace(sides=train.sides | column.sides)
        else:
            train.sides.update(column.sides)
        if column.name:
            named[column.name] = train
    return trains if named else [t._replace(name=f"Train {n}") for n, t in enumerate(trains, 1)]


def _in_pairs(table: Outline, trains: list[TrainColumns], across: str) -> bool:
    """Return whether unmarked columns come in pairs, because each two share a heading.

    If their times look paired but their headings differ, the table is refused as ambiguous.
    """
    columns = [table.column(k) for train in trains for k in train.sides]
    if len(trains) % 2 or any(len(times_in(cell.text)) > 1 for cells in columns for cell in cells):
        return False
    pairs = [(a.name, b.name) for a, b in zip(trains[::2], trains[1::2], strict=True)]
    if all(first and second in ("", first, f"{first}.1") for first, second in pairs):
        return True
    alike = all(_share_a_name(*pair) for pair in pairs)
    if all(_times_alternate(a, d, alike) for a, d in zip(columns[::2], columns[1::2], strict=True)):
        raise ScenarioError(
            f"{' and '.join(map(quoted, pairs[0]))} may be two trains, or the arrivals and "
            f"departures of one. Choose with --layout {across}s or --layout paired-{across}s."
        )
    return False


def _shared_words(first: str, second: str) -> str:
    """Return the words that two headings have in common."""
    return " ".join(word for word in first.split() if word in second.split())


def _share_a_name(first: str, second: str) -> bool:
    """Return whether two headings name one train, as "T1 tulo" and "T1 lähtö" do.

    "Train 1" and "Train 2" do not.
    """
    numbers = [re.findall("[0-9]+", text) for text in (first, second, _shared_words(first, second))]
    return numbers[0] == numbers[1] == numbers[2] != []


def _times_alternate(arrivals: Cells, departures: Cells, alike: bool) -> bool:
    """Return whether two columns' times alternate in order, as one train's would.

    Unless they are headed `alike`, they must also start and end as one train's do.
    """
    cells = [(a.text, d.text) for a, d in zip(arrivals, departures, strict=True)]
    rows = [[[stamp.size for stamp in times_in(text)] for text in pair] for pair in cells]
    rows = [row for row in rows if any(row)]
    if len(rows) > 1 and max(rows[0]) > max(rows[-1]):  # as a reverse train's are
        rows.reverse()
    times = [time for row in rows for each in row for time in each]
    if len(rows) < 2 or times != sorted(times):
        return False
    (early, start), *on_the_way, (end, late) = rows
    unmarked = not any(re.search(r"[(\[]|stop", text) for pair in cells for text in pair)
    ends = start and end and early in ([], start) and late in ([], end)
    return unmarked and (alike or (bool(ends) and any(map(all, on_the_way))))


def _pair_columns(trains: list[TrainColumns]) -> list[TrainColumns]:
    """Join each two columns as the arrivals and the departures of one train."""
    if len(trains) % 2:
        raise trains[-1].heading.fault("these times have no others to make a pair with.")
    return [
        TrainColumns(
            _shared_words(a.name, b.name) or a.name or b.name,
            a.heading,
            {min(a.sides): Role.ARRIVAL, min(b.sides): Role.DEPARTURE},
        )
        for a, b in zip(trains[::2], trains[1::2], strict=True)
    ]


def grid(table: Outline, across: str, paired: bool | None) -> Listing | None:
    """List the trains of a grid, or return None if it has none.

    `across` is what each train has in the file: a "column" or a "row". `paired` says whether
    unmarked columns come in pairs of arrivals and departures, or is None if the user has not said.
    """
    listing = Listing.of(table, f"a {across} for each train")
    for number, page in enumerate(_pages(table)):
        if number == _MOST_PAGES:
            raise ScenarioError(f"it has more headers than the limit of {_MOST_PAGES}.")
        _add_page(page, across, paired, listing)
    return listing if listing.services else None


def _pages(table: Outline) -> Iterator[Outline]:
    """Split a long table into pages, each under a header with other trains in it."""
    page: Outline | None = table
    while page:
        rest = _next_page(page)
        following = outline(rest, table.options)
        yield page._replace(body=page.body[: -len(rest)]) if following else page
        page = following


def _next_page(table: Outline) -> Sheet:
    """Return the rows from the next header on, or none if there is no other header."""
    heading = table.header[table.main][table.position].text
    above = sum(len(filled_texts(row)) > 1 for row in table.header[: table.main])
    for r, row in enumerate(table.body):
        if heading and row[table.position].text == heading and r > above:
            header = table.body[r - above : r + len(table.header) - table.main]
            if not all(table.repeats_header(each) or table.is_placed(each) for each in header):
                return table.body[r - above :]
    return []


def _add_page(table: Outline, across: str, paired: bool | None, listing: Listing) -> None:
    """Add the points and the trains of one page to the listing."""
    group_rows = _group_rows(table)
    table = without_extra_rows(table, listing).with_passes(table.others)
    columns = time_columns(table, listing)
    if not columns:
        return
    _check_one_line(table, columns)
    trains = train_columns(table, columns, across, paired, listing)
    if any(len(train.sides) > 1 for train in trains):
        listing.layout = f"arrival and departure {across}s for each train"
    listing.take_unit_of_times(table, columns)
    points = point_rows(table, columns, listing)
    order = ranks([point for point, _ in points])
    earlier = {service.name: service for service in listing.services}
    for name, heading, sides, half in trains:
        groups = [name_in(row[k]) for row in group_rows for k in sides if row[k]]
        train = ListedTrain(name, heading, {}, groups, half)
        calls = [_call(point, rows, table.name, sides) for point, rows in points]
        if len(order) < len(points):  # so the table goes out and back
            made = [c for c in calls if not all(is_blank(t.cell.text) for t in c.timings)]
            listing.services += parts(train, made, [order])
        elif name in earlier:
            earlier[name].groups.extend(groups)
            for call in calls:
                earlier[name].timings.setdefault(call.point, []).extend(call.timings)
        else:
            listing.services.append(train._replace(timings={c.point: c.timings for c in calls}))


def _call(point: str, rows: list[PointRow], name: int, sides: dict[int, Role | None]) -> ListedCall:
    """Return a train's cells in the rows of one point. `name` is the column that names it."""
    timings = [
        TimeCell(row.cells[k], side or row.side, None if side else row.pairing)
        for row in rows
        for k, side in sides.items()
    ]
    return ListedCall(point, rows[0].cells[name], timings)


def _group_rows(table: Outline) -> list[list[str]]:
    """Return the texts of the rows that say each train's route or kind, with dittos filled in."""
    rows = []
    for row in *table.header, *itertools.filterfalse(table.is_placed, table.body):
        labels = row[0].text, row[table.name].text, row[table.position].text, table.mark_in(row)
        if any(map(words.heads_groups, labels)):
            texts, last = [], ""
            for cell in row:
                last = last if cell.text in DITTO else cell.text
                texts.append(cell.text and last)
            rows.append(texts)
    return rows


def _check_one_line(table: Outline, columns: list[int]) -> None:
    """Refuse a second table alongside, whose trains would be read against the wrong points."""
    header, names = table.header[table.main], filled_texts(table.column(table.name))
    for k in range(columns[0], columns[-1]):
        again = header[k].text == header[table.name].text
        if (
            again
            and words.role(header[k].text) is Role.STATION
            and filled_texts(table.column(k)) != names
        ):
            raise header[k].fault(
                "another table starts here, with other points. Import each alone."
            )
