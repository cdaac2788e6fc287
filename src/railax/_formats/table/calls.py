"""A table with a row for each call: a train, a point, its position and the times there."""

from collections import Counter

from railax._formats.table import extras, positions, words
from railax._formats.table.cells import Cells, SheetCell, described, filled, name_in
from railax._formats.table.entries import is_clock, times_in
from railax._formats.table.listing import Listing, Service, Timing
from railax._formats.table.outline import Outline
from railax._formats.table.rows import DITTO
from railax._formats.table.words import EXTRAS, SIDES, Role

_NO = ("no", "n", "false", "0", "nein", "non", "nee")


def with_trains(table: Outline) -> tuple[Outline, int] | None:
    """If it lists calls: the table, with its stations settled, and its column of trains."""
    roles = [_role(table, k) for k in range(len(table.header[0]))]
    others = [k for k in range(len(roles)) if k not in table.keys]
    worded = [k for k in others if not any(map(is_clock, filled(table.column(k))))]
    timed = any(role in (*SIDES, Role.TIME) for role in roles)
    headed = [k for k in worded if roles[k] is Role.TRAIN]
    if headed and (timed or _recur(table, table.name)):
        return table, max(headed, key=lambda k: len(set(filled(table.column(k)))))
    # With headings that say nothing, stations keep their positions and trains do not.
    unknown = [k for k in (table.name, *worded) if roles[k] not in (*EXTRAS, *SIDES, Role.TIME)]
    for name in unknown:
        if _recur(table, name):
            trains = (k for k in unknown if k != name and _tells_calls_apart(table, k, name))
            if (train := next(trains, None)) is not None:
                return table._replace(name=name), train
    return None


def _role(table: Outline, k: int) -> Role | None:
    texts = filled([row[k] for row in extras.heading_rows(table)])
    return next(filter(None, map(words.role, reversed(texts))), None)


def _placed(table: Outline) -> list[Cells]:
    return [row for row in table.body if positions.length(table.position_in(row).text)]


def _recur(table: Outline, name: int) -> bool:
    """Whether the names in a column come round again, each at its own position."""
    places = [(row[name].text, table.position_in(row).text) for row in _placed(table)]
    return len(dict(places)) == len(set(places)) == len(dict(map(reversed, places))) < len(places)  # type: ignore[arg-type]


def _tells_calls_apart(table: Outline, train: int, name: int) -> bool:
    calls, current = [], ""
    for row in _placed(table):
        calls.append((current := row[train].text or current, row[name].text))
    sizes = Counter(train for train, _ in calls)
    return len(set(calls)) == len(calls) and min(sizes.values()) > 1 and "" not in sizes


def call_list(table: Outline, train: int, unit: str | None) -> Listing | None:
    listing = extras.started(table, "a row for each call")
    headings = extras.heading_rows(table)
    units = [row for row in table.header if any(extras.time_unit(cell.text) for cell in row)]
    listing.left_out += [described(row) for row in table.header if row not in (*headings, *units)]
    table = extras.without_summaries(table, listing)
    passes = _passes(table, train)
    if not (sides := _sides(table, train, passes, listing)):
        return None
    listing.times = extras.kind_of_times(table, list(sides))

    services: dict[str, Service] = {}
    places: dict[str, SheetCell] = {}
    timed = [any(times_in(row[k].text) for k in sides) for row in table.body]
    named_above = not any(row[train].text for row, t in zip(table.body, timed, strict=True) if t)
    heading, point = table.header[table.main][train]._replace(text=""), ""
    for row, has_times in zip(table.body, timed, strict=True):
        place, mark = (
            table.position_in(row),
            row[table.marks].text if table.marks is not None else "",
        )
        is_call = has_times or positions.is_position(place.text, table.heading.text)
        if row[train].text not in DITTO and (is_call or named_above):
            heading = row[train]
        if not is_call or not (has_times or row[table.name].text):
            listing.left_out += [described(row)] * (heading is not row[train])
            continue
        if row[table.name].text not in DITTO or not mark:
            point = name_in(row[table.name].text)
        if not point:
            raise row[table.name].fault("each call needs the name of its point.")
        _place(places, point, place)
        if not has_times:
            continue
        if not heading.text:
            raise row[train].fault("each call needs the name of its train.")
        name = name_in(heading.text)
        timings = services.setdefault(name, Service(name, heading, {})).timings.setdefault(
            point, []
        )
        marked = Role.PASS if row[0] in passes[1] else words.side(mark)
        if timings and (not marked or marked in {side for _, side in timings}):
            raise row[table.name].fault("this train has been here already. Give each its own name.")
        timings += [Timing(row[k], marked or side) for k, side in sides.items()]
    listing.services = list(services.values())
    listing.points = _in_order(places, listing, unit)
    return listing


def _sides(
    table: Outline, train: int, passes: tuple[list[int], set[SheetCell]], listing: Listing
) -> dict[int, Role | None]:
    """The columns of times. Two with no known headings are the arrivals and the departures."""
    free = [k for k in range(len(table.header[0])) if k not in (*table.keys, train, *passes[0])]
    headed = [k for k in free if _role(table, k) in SIDES] or [
        k for k in free if _role(table, k) is Role.TIME
    ]
    if headed:
        for k in (k for k in free if k not in headed):
            listing.left_out.append(
                described([row[k] for row in (*table.header[table.main :], *table.body)])
            )
    columns = headed or extras.time_columns(table, listing, [train, *passes[0]])
    sides = [side if (side := _role(table, k)) in SIDES else None for k in columns]
    if sides == [None, None]:
        sides = [Role.ARRIVAL, Role.DEPARTURE]
    for j, side in enumerate(sides):
        if side in sides[:j]:
            heading = table.header[table.main][columns[j]]
            raise heading.fault("an earlier column has such times too. Keep only one of the two.")
    return dict(zip(columns, sides, strict=True))


def _passes(table: Outline, train: int) -> tuple[list[int], set[SheetCell]]:
    """The columns that tell passes from stops, and the first cell of each row that is a pass."""
    columns, rows = [], set()
    for k in range(len(table.header[0])):
        if k in (*table.keys, train) or any(map(is_clock, texts := filled(table.column(k)))):
            continue
        said = words.words(table.header[table.main][k].text)
        if said[:1] == ("speed",) and "limit" not in said and "0" in texts[:1]:
            found = [row[0] for row in table.body if row[k].text not in ("", "0")]
        elif {"stop", "stops", "stopping", "calls"} & set(said) and len(set(texts)) < 3:
            found = [row[0] for row in table.body if row[k].text.lower() in _NO]
        else:
            found = [row[0] for row in table.body if words.side(row[k].text) is Role.PASS]
        if found:
            columns.append(k)
            rows.update(found)
    return columns, rows


def _place(places: dict[str, SheetCell], point: str, cell: SheetCell) -> None:
    """A position need be given only once."""
    known = places.setdefault(point, cell)
    if not known.text:
        places[point] = cell
    elif cell.text and _plain(cell.text) != _plain(known.text):
        raise cell.fault(f"row {known.row + 1} gives this point another position.")


def _plain(text: str) -> str:
    return text.rstrip("0").rstrip(".,") if {".", ","} & set(text) else text


def _in_order(
    places: dict[str, SheetCell], listing: Listing, unit: str | None
) -> dict[str, SheetCell]:
    """By position: falling if the first train's rows have them so, and else rising."""
    if positions.is_step(listing.heading.text) or not listing.services:
        return places
    options = [
        dict(zip(places, each.metres, strict=True))
        for each in positions.readings(listing.heading.text, list(places.values()), unit)
    ]
    run = list(listing.services[0].timings)
    metres = min(options, key=lambda x: len(positions.disorder([x[point] for point in run])))
    falling = all(metres[a] > metres[b] for a, b in zip(run, run[1:], strict=False))
    return dict(sorted(places.items(), key=lambda item: metres[item[0]], reverse=falling))
