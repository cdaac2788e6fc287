"""Finding the sheet that holds a timetable, and trying each layout that it may have.

`calls.py` reads a table with a row for each call. The other layouts are grids, which `grid.py`
reads.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

from railax._errors import ScenarioError
from railax._formats.spreadsheet import words
from railax._formats.spreadsheet.sheets import Sheet, filled_texts, transpose
from railax._formats.spreadsheet.words import Role
from railax._formats.table.calls import call_list, with_trains
from railax._formats.table.grid import grid
from railax._formats.table.listing import Listing
from railax._formats.table.options import TableOptions, find_heading
from railax._formats.table.outline import Outline, outline, with_positions_apart
from railax._formats.table.stations import Stations
from railax._railway.names import quoted, unknown

Attempts = list[tuple[str, Listing | ScenarioError]]  # each layout tried, with what came of it

_HEADER_ROWS = 10  # from the top, in which a misspelt heading is looked for


def find_listings(
    sheets: Iterable[tuple[str, Sheet]], options: TableOptions, stations: Stations | None
) -> tuple[str, Attempts]:
    """Find the one sheet of a file that holds a timetable, and read it in each possible layout.

    `sheets` are the file's `candidate_sheets`. Return the worksheet's name, which is empty for a
    text file, and the attempts. A file with no timetable or with several is refused.
    """
    found, lacks = [], []
    for name, cells in sheets:
        own = stations.timetable_options(options, cells) if stations else options
        lacks.append(_missing_headings(cells, own))
        attempts = [] if lacks[-1] else _attempts(cells, own, stations)
        if attempts:
            found.append((name, attempts))
            if not name:  # the likeliest separator that gives a timetable is the one
                break
    if lacks and all(lacks):
        raise ScenarioError(f"--column: {min(lacks, key=len)[0]}")
    if not found:
        raise _no_timetable_error(options, stations)
    if len(found) > 1:
        names = ", ".join(quoted(name) for name, _ in found[:10])
        raise ScenarioError(f"the sheets {names} all hold timetables. Choose one with --sheet.")
    return found[0]


def _missing_headings(sheet: Sheet, options: TableOptions) -> list[str]:
    """Return a message for each heading that --column gives and the sheet lacks."""
    missing = [text for text in options.columns.values() if not find_heading(sheet, text)]
    top = dict.fromkeys(text for row in sheet[:_HEADER_ROWS] for text in filled_texts(row))
    return [unknown("heading", text, top) for text in missing]


def _no_timetable_error(options: TableOptions, stations: Stations | None) -> ScenarioError:
    """Make the error for a file in which no layout finds a timetable."""
    as_asked = f" with --layout {options.layout}" if options.layout else ""
    if stations:
        return ScenarioError(
            f"found no timetable{as_asked}. It needs a header, two or more of the stations that "
            "--stations gives, and the trains' times. Name its columns with --column ROLE=HEADING."
        )
    return ScenarioError(
        f"found no timetable{as_asked}. It needs a header, the names of the points, their "
        """positions under a heading such as "km", and the trains' times. Name its columns with """
        "--column ROLE=HEADING, or give the positions in another table with --stations."
    )


def _attempts(sheet: Sheet, options: TableOptions, stations: Stations | None) -> Attempts:
    """Read a sheet in each layout whose outline is the least in doubt."""
    layout = options.layout
    paired = None if layout is None else layout.startswith("paired")
    ways: list[tuple[tuple[int, ...], str, Callable[[], Listing | None]]] = []
    for across, table in _outlines(sheet, options, stations):
        may_list_calls = across == "column" and layout in (None, "calls")
        calls = with_trains(table) if may_list_calls else None
        if calls:
            ways.append((table.doubt, "calls", partial(call_list, *calls)))
        elif not options.names_times and (layout is None or layout.endswith(f"{across}s")):
            ways.append((table.doubt, f"{across}s", partial(grid, table, across, paired)))
    attempts: Attempts = []
    least_doubt = min((doubt for doubt, _, _ in ways), default=None)
    for doubt, name, read in ways:
        try:
            listing = read() if doubt == least_doubt else None
            if listing:
                attempts.append((name, listing))
        except ScenarioError as error:
            attempts.append((name, error))
    return attempts


def _outlines(
    sheet: Sheet, options: TableOptions, stations: Stations | None
) -> Iterator[tuple[str, Outline]]:
    """Yield a sheet's outlines, as it stands and transposed.

    Each comes after "column" or "row", which is what a train would then have in the file.
    """
    turned = transpose(sheet)
    views = [("column", sheet), ("row", turned)]
    if turned and _has_names_at_the_right(turned, stations):
        # The points may then run from either side.
        views += [("row", turned[::-1]), ("row", [turned[-1], *turned[:-1]])]
    for across, cells in views[:1] if options.names_times else views:
        own = options if across == "column" else options.transposed()
        if stations:
            tables = [stations.outline(cells, own)]
        else:
            tables = [outline(cells, own), outline(with_positions_apart(cells), own)]
        table = min(filter(None, tables), key=lambda each: each.doubt, default=None)
        if table:
            yield across, table


def _has_names_at_the_right(turned: Sheet, stations: Stations | None) -> bool:
    """Return whether a table with a row for each train may name them in its last column.

    `turned` is the table transposed. That column then labels the row of the positions, or is headed
    as trains if the positions have no row.
    """
    heading, *cells = turned[-1]
    if any(words.role(cell.text) is Role.POSITION for cell in cells):
        return True
    is_of_trains = words.role(heading.text) is Role.TRAIN
    return is_of_trains and bool(stations or with_positions_apart(turned[::-1]))
