"""Which of a file's sheets holds the timetable, and in which layout."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from railax._errors import ScenarioError
from railax._formats.table.calls import call_list, with_trains
from railax._formats.table.cells import Sheet, transposed
from railax._formats.table.grid import grid
from railax._formats.table.listing import Listing
from railax._formats.table.outline import outline, with_positions_apart
from railax._formats.table.sheets import readings
from railax._railway.names import quoted

LAYOUTS = ("columns", "rows", "paired-columns", "paired-rows", "calls")
Attempts = dict[str, Listing | ScenarioError]  # by layout


def listings(
    path: Path, layout: str | None, unit: str | None, encoding: str | None, sheet: str | None
) -> tuple[str, Attempts]:
    """The worksheet's name, if it has one, and what it lists in each layout that it may have."""
    found = []
    for name, cells in readings(path, encoding, sheet):
        if attempts := _attempts(cells, layout, unit):
            found.append((name, attempts))
            if not name:  # the likeliest separator that gives a timetable is the one
                break
    if not found:
        raise ScenarioError(
            f"found no timetable{f' with --layout {layout}' * bool(layout)}. It needs a header, "
            'the names of the points, their positions under a heading such as "km", and the '
            "trains' times."
        )
    if len(found) > 1:
        names = ", ".join(quoted(name) for name, _ in found[:10])
        raise ScenarioError(f"the sheets {names} all hold timetables. Choose one with --sheet.")
    return found[0]


def _attempts(sheet: Sheet, layout: str | None, unit: str | None) -> Attempts:
    """Only those whose positions are the least in doubt."""
    paired = None if layout is None else layout.startswith("paired")
    ways: list[tuple[tuple[int, ...], str, Callable[[], Listing | None]]] = []
    for across, cells in ("column", sheet), ("row", transposed(sheet)):
        tables = filter(None, (outline(cells), outline(with_positions_apart(cells))))
        if not (table := min(tables, key=lambda each: each.doubt, default=None)):
            continue
        if across == "column" and layout in (None, "calls") and (calls := with_trains(table)):
            ways.append((table.doubt, "calls", partial(call_list, *calls, unit)))
        elif layout is None or layout.endswith(f"{across}s"):
            ways.append((table.doubt, f"{across}s", partial(grid, table, across, paired)))
    attempts: Attempts = {}
    for doubt, name, read in ways:
        try:
            if doubt == min(way[0] for way in ways) and (listing := read()):
                attempts[name] = listing
        except ScenarioError as error:
            attempts[name] = error
    return attempts
