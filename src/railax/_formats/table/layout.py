"""Finding the sheet that holds a timetable, and trying each layout that it may have.

One layout is also read here: the *list of calls*, which has a row for each call, with a train, a
point, its position and the times there. The other layouts are grids, which `grid.py` reads.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from railax._errors import ScenarioError
from railax._formats.spreadsheet import positions, words
from railax._formats.spreadsheet.sheets import (
    DITTO,
    Cells,
    Sheet,
    SheetCell,
    candidate_sheets,
    describe_cells,
    filled_texts,
    name_in,
    transpose,
)
from railax._formats.spreadsheet.words import EXTRAS, SIDES, Role
from railax._formats.table.grid import grid
from railax._formats.table.outline import (
    ListedTrain,
    Listing,
    Outline,
    TimeCell,
    outline,
    with_positions_apart,
)
from railax._formats.table.rows import time_columns, without_extra_rows
from railax._formats.table.times import is_clock, is_slight, may_follow, times_in
from railax._railway.names import quoted

_NO = ("no", "n", "false", "0", "nein", "non", "nee")
_IDS = (("id",), ("no",), ("nr",), ("number",))  # headings that do not say of what
_MOST_UNKNOWN = 20  # columns that are tried as trains or stations

LAYOUTS = ("columns", "rows", "paired-columns", "paired-rows", "calls")
Attempts = list[tuple[str, Listing | ScenarioError]]  # each layout tried, with what came of it


def with_trains(table: Outline) -> tuple[Outline, int] | None:
    """Recognise a list of calls, and return its outline and the column that names its trains.

    The outline's column of names is corrected if need be. Return None if the table is no list of
    calls.
    """
    roles = _roles(table)
    headed = [
        k
        for k in table.others
        if roles[k] is Role.TRAIN and not _is_one_trains_times(table.column(k))
    ]
    if headed and (not {*SIDES, Role.TIME}.isdisjoint(roles) or _names_recur(table, table.name)):
        return table, max(headed, key=lambda k: len(set(filled_texts(table.column(k)))))
    # Where the headings say nothing, stations keep their positions and trains do not.
    numbered = [k for k in table.others if words.words(table.header[table.main][k].text) in _IDS]
    unknown = [k for k in table.others if roles[k] not in (*EXTRAS, *SIDES, Role.TIME)] + numbered
    worded = [k for k in unknown if not any(map(is_clock, filled_texts(table.column(k))))]
    for name, train in itertools.permutations([table.name, *worded[:_MOST_UNKNOWN]], 2):
        if _names_recur(table, name) and _tells_calls_apart(table, train, name):
            return table._replace(name=name), train
    return None


def _is_one_trains_times(cells: Cells) -> bool:
    """Return whether a column holds the times of one train, whose name may be "Service".

    A column of trains in a list of calls would repeat its values.
    """
    texts = filled_texts(cells)
    return len(cells) < 2 * len(texts) == 2 * len(set(texts)) and all(map(times_in, texts))


def _roles(table: Outline) -> list[Role | None]:
    """Return the role of each column, from the lowest of its headings that has one."""
    columns = zip(*reversed(table.heading_rows), strict=True)
    return [next(filter(None, map(words.role, filled_texts(cells))), None) for cells in columns]


def _names_recur(table: Outline, name: int) -> bool:
    """Return whether the names in a column come round again, each always at one position."""
    rows = [row for row in table.body if table.is_placed(row)]
    pairs = [(row[name].text, table.position_in(row).text) for row in rows]
    counts = {len(set(each)) for each in (pairs, *zip(*pairs, strict=True))}
    return len(counts) == 1 and counts.pop() < len(list(itertools.groupby(pairs)))


def _tells_calls_apart(table: Outline, train: int, name: int) -> bool:
    """Return whether column `train` could name the trains, if column `name` names the points.

    Each train must then have several calls, and none twice at one point.
    """
    calls, current = [], ""
    for row in filter(table.is_placed, table.body):
        current = row[train].text or current
        calls.append((current, row[name].text))
    sizes = Counter(train for train, _ in calls)
    return len(set(calls)) == len(calls) and min(sizes.values()) > 1 and "" not in sizes


def call_list(table: Outline, train: int, unit: str | None, both_ways: bool) -> Listing | None:
    """List the trains of a table that has a row for each call, or return None if it has no times.

    `train` is the column that names the trains, and `unit` is that of the positions, if the user
    gave one.
    """
    listing = Listing.of(table, "a row for each call", both_ways)
    listing.left_out += [
        describe_cells(row) for row in table.header[: table.main] if row not in table.heading_rows
    ]
    table = without_extra_rows(table, listing)
    by_column = {k: _pass_rows(table, k) for k in table.others if k != train}
    passes = {k: rows for k, rows in by_column.items() if rows}
    sides = _columns_by_side(table, [train, *passes], listing)
    if not sides:
        return None
    listing.take_unit_of_times(table, sides)

    headings = {k: [row[k].text for row in table.heading_rows] for k in table.others}
    # The latest entry in each column that says a train's route or kind, which a ditto repeats.
    groups = {k: "" for k in table.others if any(map(words.heads_groups, headings[k]))}
    services: dict[str, ListedTrain] = {}
    spellings: dict[object, str] = {}  # "ALDER" is "Alder", if it is at the same position
    timed = [any(times_in(row[k].text) for k in sides) for row in table.body]
    named_above = not any(row[train].text for row in itertools.compress(table.body, timed))
    heading, point = table.header[-1][train], ""
    if len(filled_texts(table.header[-1])) > 1:  # and so is no line with the first train's name
        heading = heading._replace(text="")
    for r, row in enumerate(table.body):
        label, mark = row[table.name], table.mark_in(row)
        is_call = timed[r] or (table.is_placed(row) and bool(label.text))
        if row[train].text not in DITTO and (is_call or named_above):
            heading = row[train]
        elif not is_call:
            listing.left_out.append(describe_cells(row))
        if not is_call:
            continue
        point = point if mark and label.text in DITTO else name_in(label.text)
        if not point:
            raise label.fault("each call needs the name of its point.")
        place = table.position_in(row)
        point = spellings.setdefault((words.words(point) or point, place.text), point)
        listing.place(point, place)
        if not (timed[r] or filled_texts([row[k] for k in sides])):
            continue
        name = name_in(heading.text)
        if not name:
            raise row[train].fault("each call needs the name of its train.")
        service = services.setdefault(name, ListedTrain(name, heading, {}, []))
        for k, above in groups.items():
            groups[k] = above if row[k].text in DITTO else name_in(row[k].text)
            if row[k].text and groups[k]:
                service.groups.append(groups[k])
        known = service.timings.setdefault(point, [])
        marked = Role.PASS if any(r in rows for rows in passes.values()) else words.side(mark)
        if known and (not marked or marked in {side for _, side, _ in known}):
            raise label.fault("this train has been here already. Give each train its own name.")
        known += [TimeCell(row[k], marked or side) for k, side in sides.items()]
    listing.services = list(services.values())
    listing.points = _points_by_position(listing, unit)
    return listing


def _pass_rows(table: Outline, k: int) -> set[int]:
    """Find the rows that column `k` marks as passes.

    It may say "pass", or say "no" under a heading such as "Stops", or give a speed other than 0.
    """
    texts = [cell.text.lower() for cell in table.column(k)]
    heading_words = words.words(table.header[table.main][k].text)
    if heading_words == ("speed",) and texts[:1] == texts[-1:] == [
        "0"
    ]:  # as in a solution's timetable
        return {r for r, text in enumerate(texts) if text not in ("", "0")}
    asks_if_it_stops = {"stop", "stops", "stopping", "calls"} & set(heading_words) and len(
        set(texts)
    ) < 3
    says_no = {r for r, text in enumerate(texts) if text in _NO}
    if asks_if_it_stops and says_no:
        return says_no
    if any(map(times_in, texts)):
        return set()
    return {r for r, text in enumerate(texts) if words.side(text) is Role.PASS}


def _columns_by_side(table: Outline, taken: list[int], listing: Listing) -> dict[int, Role | None]:
    """Find the columns of times and their sides. Two unheaded ones are arrival and departure."""
    roles, free = _roles(table), [k for k in table.others if k not in taken]
    columns = [k for k in free if roles[k] in SIDES] or [k for k in free if roles[k] is Role.TIME]
    if columns:
        for k in (k for k in free if k not in columns):
            listing.left_out.append(table.describe_column(k))
            if roles[k] is None and _is_all_times(table.column(k), len(columns) == 1):
                listing.doubts.append(f"{table.describe_column(k)} has times, but was left out.")
    columns = columns or time_columns(table, listing, taken)
    sides = [roles[k] if roles[k] in SIDES else None for k in columns]
    if sides == [None, None]:
        sides = [Role.ARRIVAL, Role.DEPARTURE]
    for j, k in enumerate(columns):
        if sides[j] in sides[:j]:
            raise table.header[table.main][k].fault("an earlier column has such times. Keep one.")
    return dict(zip(columns, sides, strict=True))


def _is_all_times(cells: Cells, lacking: bool) -> bool:
    """Return whether a column holds only times. Plain numbers count if a side is `lacking`."""
    texts = filled_texts(cells)
    return bool(texts) and all(is_clock(t) or (lacking and not is_slight(t)) for t in texts)


def _points_in_running_order(service: ListedTrain) -> list[str]:
    """Return a train's points in running order, which is backwards if its last call is first."""
    by_point = (
        [stamp for timing in timings for stamp in times_in(timing.cell.text)]
        for timings in service.timings.values()
    )
    stamps = [found[0] for found in by_point if found]
    backwards = not any(itertools.starmap(may_follow, itertools.pairwise(stamps)))
    return list(service.timings)[:: -1 if backwards else 1]


def _points_by_position(listing: Listing, unit: str | None) -> dict[str, SheetCell]:
    """Return the listing's points, sorted by position.

    They are in falling order only if the table is of one direction, and its first train runs
    towards lower positions. Distances from point to point keep the order of the table.
    """
    points = listing.points
    if positions.is_step(listing.heading.text) or not listing.services:
        return points
    options = [
        dict(zip(points, each.metres, strict=True))
        for each in positions.candidate_distances(listing.heading.text, list(points.values()), unit)
    ]
    run = _points_in_running_order(listing.services[0])
    metres = min(options, key=lambda x: len(positions.out_of_order([x[point] for point in run])))
    falling = not listing.both_ways and all(
        metres[a] > metres[b] for a, b in itertools.pairwise(run)
    )
    return dict(sorted(points.items(), key=lambda item: metres[item[0]], reverse=falling))


def find_listings(
    path: Path,
    layout: str | None,
    unit: str | None,
    encoding: str | None,
    sheet: str | None,
    both_ways: bool,
) -> tuple[str, Attempts]:
    """Find the one sheet of a file that holds a timetable, and read it in each possible layout.

    Return the worksheet's name, which is empty for a text file, and the attempts. A file with no
    timetable or with several is refused.
    """
    found = []
    for name, cells in candidate_sheets(path, encoding, sheet, "timetable"):
        attempts = _attempts(cells, layout, unit, both_ways)
        if attempts:
            found.append((name, attempts))
            if not name:  # the likeliest separator that gives a timetable is the one
                break
    if not found:
        as_asked = f" with --layout {layout}" if layout else ""
        raise ScenarioError(
            f"found no timetable{as_asked}. It needs a header, "
            'the names of the points, their positions under a heading such as "km", and the '
            "trains' times."
        )
    if len(found) > 1:
        names = ", ".join(quoted(name) for name, _ in found[:10])
        raise ScenarioError(f"the sheets {names} all hold timetables. Choose one with --sheet.")
    return found[0]


def _attempts(sheet: Sheet, layout: str | None, unit: str | None, both_ways: bool) -> Attempts:
    """Read a sheet in each layout whose outline is the least in doubt."""
    paired = None if layout is None else layout.startswith("paired")
    ways: list[tuple[tuple[int, ...], str, Callable[[bool], Listing | None]]] = []
    for across, table in _outlines(sheet):
        may_list_calls = across == "column" and layout in (None, "calls")
        calls = with_trains(table) if may_list_calls else None
        if calls:
            ways.append((table.doubt, "calls", partial(call_list, *calls, unit)))
        elif layout is None or layout.endswith(f"{across}s"):
            ways.append((table.doubt, f"{across}s", partial(grid, table, across, paired)))
    attempts: Attempts = []
    least_doubt = min((doubt for doubt, _, _ in ways), default=None)
    for doubt, name, read in ways:
        try:
            listing = read(both_ways) if doubt == least_doubt else None
            if listing:
                attempts.append((name, listing))
        except ScenarioError as error:
            attempts.append((name, error))
    return attempts


def _outlines(sheet: Sheet) -> Iterator[tuple[str, Outline]]:
    """Yield a sheet's outlines, as it stands and transposed.

    Each comes after "column" or "row", which is what a train would then have in the file.
    """
    turned = transpose(sheet)
    views = [("column", sheet), ("row", turned)]
    if turned and any(words.role(cell.text) is Role.POSITION for cell in turned[-1][1:]):
        # The trains' names are at the right, and the points may run from either side.
        views += [("row", turned[::-1]), ("row", [turned[-1], *turned[:-1]])]
    for across, cells in views:
        tables = filter(None, (outline(cells), outline(with_positions_apart(cells))))
        table = min(tables, key=lambda each: each.doubt, default=None)
        if table:
            yield across, table
