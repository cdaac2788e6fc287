"""A *list of calls*: a table in which each row has a train, a point and the times there."""

import itertools
from collections import Counter, defaultdict
from typing import NamedTuple

from railax._formats.spreadsheet import positions, words
from railax._formats.spreadsheet.sheets import (
    DITTO,
    Cells,
    SheetCell,
    describe_cells,
    filled_texts,
    name_in,
)
from railax._formats.spreadsheet.words import EXTRAS, SIDES, Role
from railax._formats.table.chainage import position_readings
from railax._formats.table.listing import ListedTrain, Listing, Measurement, TimeCell
from railax._formats.table.options import TIME_ROLES, folded
from railax._formats.table.outline import Outline
from railax._formats.table.rows import call_labels, time_columns, without_extra_rows
from railax._formats.table.times import is_clock, is_slight, may_follow, times_in
from railax._formats.table.turns import ListedCall, parts, ranks

_NO = ("no", "n", "false", "0", "nein", "non", "nee")
_IDS = (("id",), ("no",), ("nr",), ("number",))  # headings that do not say of what
_MOST_UNKNOWN = 20  # columns that are tried as trains or stations
_ONLY_TRAIN = "Train 1"  # the name of the train, in a table that has no column of trains


def with_trains(table: Outline) -> tuple[Outline, int | None] | None:
    """Recognise a list of calls, and return its outline and the column that names its trains.

    The outline's column of names is corrected if need be. Return None if the table is no list of
    calls. One whose times the user named may have no column of trains, and so be of one train.
    """
    if Role.TRAIN in table.given:
        return table, table.given[Role.TRAIN]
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
        allowed = name == table.given.get(Role.STATION, name)
        if allowed and _names_recur(table, name) and _tells_calls_apart(table, train, name):
            return table._replace(name=name), train
    return (table, None) if table.options.names_times else None


def _is_one_trains_times(cells: Cells) -> bool:
    """Return whether a column holds the times of one train, whose name may be "Service".

    A column of trains in a list of calls would repeat its values.
    """
    texts = filled_texts(cells)
    return len(cells) < 2 * len(texts) == 2 * len(set(texts)) and all(map(times_in, texts))


def _roles(table: Outline) -> list[Role | None]:
    """Return the role of each column, from the lowest of its headings that has one.

    A role that the user gave to one column is taken from any other, which becomes an extra.
    """
    columns = zip(*reversed(table.heading_rows), strict=True)
    roles = [next(filter(None, map(words.role, filled_texts(cells))), None) for cells in columns]
    taken = {*table.given, *(TIME_ROLES if Role.TIME in table.given else ())}
    given = {k: role for role, k in table.given.items()}
    return [given.get(k, Role.EXTRA if role in taken else role) for k, role in enumerate(roles)]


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


def call_list(table: Outline, train: int | None) -> Listing | None:
    """List the trains of a table that has a row for each call, or return None if it has no times.

    `train` is the column that names the trains, or None if the table is of one train.
    """
    listing = Listing.of(table, "a row for each call")
    listing.lists_calls = True
    listing.left_out += [
        describe_cells(row) for row in table.header[: table.main] if row not in table.heading_rows
    ]
    table = without_extra_rows(table, listing)
    taken = [] if train is None else [train]
    by_column = {k: _pass_rows(table, k) for k in table.others if k not in taken}
    passes = {k: rows for k, rows in by_column.items() if rows and k not in table.given.values()}
    sides = _columns_by_side(table, [*taken, *passes], listing)
    if not sides:
        return None
    listing.take_unit_of_times(table, sides)
    passing = {r for rows in passes.values() for r in rows}
    trains = _read_rows(table.with_passes(sides), train, sides, passing, listing)
    if not trains:
        return listing

    readings = _position_readings(listing)
    orders = [ranks(sorted(metres, key=metres.__getitem__)) for metres in readings]
    for service, calls, measurement in trains:
        own_order = ranks([call.point for call in calls])
        found = parts(service, calls, orders or [own_order])
        if train is None and len(found) > 1:
            raise service.heading.fault("say which column has the trains: --column train=HEADING.")
        listing.services += found
        listing.measure(measurement[:: -1 if _is_listed_backwards(found[0]) else 1])
    if readings:
        listing.points = _points_by_position(listing, readings)
    return listing


class _TrainRows(NamedTuple):
    """A train of a list of calls, with its calls and its distances in the order of the table."""

    train: ListedTrain
    calls: list[ListedCall]
    measurement: Measurement


def _read_rows(
    table: Outline,
    train: int | None,
    sides: dict[int, Role | None],
    passing: set[int],
    listing: Listing,
) -> list[_TrainRows]:
    """Gather the rows by train, and record each point's position in the listing.

    `sides` has the columns of times, and `passing` the rows that are marked as passes.
    """
    headings = {k: [row[k].text for row in table.heading_rows] for k in table.others}
    # The latest entry in each column that says a train's route or kind, which a ditto repeats.
    groups = {k: "" for k in table.others if any(map(words.heads_groups, headings[k]))}
    trains: dict[str, _TrainRows] = {}
    measurements: dict[str, Measurement] = defaultdict(list)
    spellings: dict[object, str] = {}  # "ALDER" is "Alder", if it is at the same position
    timed = [any(times_in(row[k].text) for k in sides) for row in table.body]
    heading, names = _train_cells(table, train)
    named_above = not any(cell.text for cell in itertools.compress(names, timed))
    point = ""
    for r, (row, (text, side)) in enumerate(zip(table.body, call_labels(table), strict=True)):
        label = row[table.name]
        is_call = timed[r] or (table.is_placed(row) and bool(label.text))
        if names[r].text not in DITTO and (is_call or named_above):
            heading = names[r]
        elif not is_call:
            listing.left_out.append(describe_cells(row))
        if not is_call:
            continue
        point = point if (side or table.mark_in(row)) and text in DITTO else name_in(text)
        if not point:
            raise label.fault("each call needs the name of its point.")
        place = table.position_in(row)
        where = "" if listing.distances else place.text
        point = spellings.setdefault((words.words(point) or point, where), point)
        listing.place(point, place)
        name = _ONLY_TRAIN if train is None else name_in(heading.text)
        measurements[name].append((point, place))
        if not (timed[r] or filled_texts([row[k] for k in sides])):
            continue
        if not name:
            raise names[r].fault("each call needs the name of its train.")
        rows = _TrainRows(ListedTrain(name, heading, {}, []), [], measurements[name])
        rows = trains.setdefault(name, rows)
        for k, above in groups.items():
            groups[k] = above if row[k].text in DITTO else name_in(row[k].text)
            if row[k].text and groups[k]:
                rows.train.groups.append(groups[k])
        marked = Role.PASS if r in passing else side
        timings = [TimeCell(row[k], marked or each) for k, each in sides.items()]
        rows.calls.append(ListedCall(point, label, timings, marked))
    return list(trains.values())


def _train_cells(table: Outline, train: int | None) -> tuple[SheetCell, list[SheetCell]]:
    """Return the cell above the body that may name the first train, and each row's own."""
    if train is None:
        blanks = [cell._replace(text="") for cell in table.column(table.name)]
        return table.header[table.main][table.name], blanks
    heading = table.header[-1][train]
    if len(filled_texts(table.header[-1])) > 1:  # and so is no line with the first train's name
        heading = heading._replace(text="")
    return heading, table.column(train)


def _pass_rows(table: Outline, k: int) -> set[int]:
    """Find the rows that column `k` marks as passes.

    It may say "pass" or have the user's pass mark, or say "no" under a heading such as "Stops", or
    give a speed other than 0.
    """
    texts = [cell.text.lower() for cell in table.column(k)]
    heading_words = words.words(table.header[table.main][k].text)
    starts_and_ends_at_rest = texts[:1] == texts[-1:] == ["0"]
    if heading_words == ("speed",) and starts_and_ends_at_rest:  # as in a solution's timetable
        return {r for r, text in enumerate(texts) if text not in ("", "0")}
    is_about_stops = not {"stop", "stops", "stopping", "calls"}.isdisjoint(heading_words)
    asks_if_it_stops = is_about_stops and len(set(texts)) < 3
    says_no = {r for r, text in enumerate(texts) if text in _NO}
    if asks_if_it_stops and says_no:
        return says_no
    if any(map(times_in, texts)):
        return set()
    is_of_groups = words.heads_groups(table.header[table.main][k].text)
    marks = () if is_of_groups else table.options.pass_marks
    return {r for r, t in enumerate(texts) if words.side(t) is Role.PASS or folded(t) in marks}


def _columns_by_side(table: Outline, taken: list[int], listing: Listing) -> dict[int, Role | None]:
    """Find the columns of times and their sides. Two unheaded ones are arrival and departure."""
    roles, free = _roles(table), [k for k in table.others if k not in taken]
    columns = [k for k in free if roles[k] in SIDES or k == table.given.get(Role.TIME)]
    columns = columns or [k for k in free if roles[k] is Role.TIME]
    if columns:
        for k in (k for k in free if k not in columns):
            listing.left_out.append(table.describe_column(k))
            if roles[k] is None and _is_all_times(table.column(k), len(columns) == 1):
                listing.doubts.append(
                    f"{table.describe_column(k)} has times, but was left out. If it should count, "
                    "give its role with --column."
                )
    columns = columns or time_columns(table, listing, taken)
    sides = [roles[k] if roles[k] in SIDES else None for k in columns]
    if sides == [None, None]:
        sides = [Role.ARRIVAL, Role.DEPARTURE]
    for j, k in enumerate(columns):
        if sides[j] in sides[:j]:
            raise table.header[table.main][k].fault(
                "an earlier column has such times. Choose with --column arrival=HEADING, "
                "departure=HEADING or time=HEADING."
            )
    return dict(zip(columns, sides, strict=True))


def _is_all_times(cells: Cells, lacking: bool) -> bool:
    """Return whether a column holds only times. Plain numbers count if a side is `lacking`."""
    texts = filled_texts(cells)
    return bool(texts) and all(is_clock(t) or (lacking and not is_slight(t)) for t in texts)


def _is_listed_backwards(service: ListedTrain) -> bool:
    """Return whether a train's last call is in its first row."""
    by_point = (
        [stamp for timing in timings for stamp in times_in(timing.cell.text)]
        for timings in service.timings.values()
    )
    stamps = [found[0] for found in by_point if found]
    return not any(itertools.starmap(may_follow, itertools.pairwise(stamps)))


def _position_readings(listing: Listing) -> list[dict[str, float]]:
    """Return each reading of the points' positions, or none if they do not say the points' order.

    Distances from point to point, or from each train's origin, do not.
    """
    if listing.distances or positions.is_step(listing.heading.text):
        return []
    if listing.options.has_stations and not all(cell.text for cell in listing.points.values()):
        return []  # the station that has none is refused later, by name
    return [dict(zip(listing.points, x.metres, strict=True)) for x in position_readings(listing)]


def _points_by_position(listing: Listing, readings: list[dict[str, float]]) -> dict[str, SheetCell]:
    """Return the listing's points, sorted by the reading of their positions that suits it best.

    They are in falling order only if the table is of one direction, and its first train runs
    towards lower positions.
    """
    first = listing.services[0]
    run = list(first.timings)[:: -1 if _is_listed_backwards(first) else 1]
    metres = min(readings, key=lambda x: len(positions.out_of_order([x[point] for point in run])))
    falling = not listing.options.both_ways and all(
        metres[a] > metres[b] for a, b in itertools.pairwise(run)
    )
    return dict(sorted(listing.points.items(), key=lambda item: metres[item[0]], reverse=falling))
