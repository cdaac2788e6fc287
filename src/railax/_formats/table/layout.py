"""Finding the sheet of a file that holds the timetable, and the layouts that it may have."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from railax._errors import ScenarioError
from railax._formats.spreadsheet import words
from railax._formats.spreadsheet.cells import Sheet, transpose
from railax._formats.spreadsheet.sheets import readings
from railax._formats.spreadsheet.words import Role
from railax._formats.table.calls import call_list, with_trains
from railax._formats.table.grid import grid
from railax._formats.table.listing import Listing
from railax._formats.table.outline import Outline, outline, with_positions_apart
from railax._railway.names import quoted

LAYOUTS = ("columns", "rows", "paired-columns", "paired-rows", "calls")
Attempts = list[tuple[str, Listing | ScenarioError]]  # each with its layout


def listings(
    path: Path,
    layout: str | None,
    unit: str | None,
    encoding: str | None,
    sheet: str | None,
    both_ways: bool,
) -> tuple[str, Attempts]:
    """Return the worksheet's name, if it has one, and what it lists in each possible layout."""
    found = []
    for name, cells in readings(path, encoding, sheet, "timetable"):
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
    for doubt, name, read in ways:
        try:
            listing = read(both_ways) if doubt == min(way[0] for way in ways) else None
            if listing:
                attempts.append((name, listing))
        except ScenarioError as error:
            attempts.append((name, error))
    return attempts


def _outlines(sheet: Sheet) -> Iterator[tuple[str, Outline]]:
    """Outline a sheet as it is and transposed, each with what a train would have in the file."""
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
