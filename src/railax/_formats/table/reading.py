"""A scenario from a planner's table."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from railax._formats import importing
from railax._formats.files import AnyPath
from railax._formats.importing import Between, Seconds
from railax._formats.table.layout import read_timetable
from railax._formats.timetable import published
from railax._formats.workings import Timetable, starting
from railax._railway.scenario import Scenario


def read_table(
    path: AnyPath,
    *,
    stock: AnyPath | Mapping[str, Any],
    dwell: Seconds | None = None,
    between: Between | None = None,
    tolerance: Seconds = 0.0,
    unit: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    buffer: Seconds | None = None,
    cycle: Seconds | None = None,
) -> Scenario:
    """Import a table of points and trains, as `railax import table` does.

    Args:
        path: A CSV, TSV or xlsx file, with a row for each point and a column for each train.
        stock: A file with one `[stock.NAME]` table, or a TTOBench or railtoolkit train. Or a
            mapping with the same keys.
        dwell: Seconds at each stop that has one time, which is then its departure.
        between: Keep the trains that start within these clock times or seconds, inclusive.
        tolerance: Make each time a window, this many seconds either side.
        unit: Of the positions, if their header has none, such as "km" or "mi".
        sheet: Which worksheet, if several hold timetables.
        encoding: Such as "cp1250", if it is neither UTF-8 nor marked.
        buffer: Keep trains apart, with this many seconds to spare.
        cycle: Keep them apart, with the first repeating this many seconds later.

    Raises:
        ScenarioError: If a file cannot be read or is ambiguous. The message names the cell.

    Examples:
        >>> scenario = railax.read_table(
        ...     "docs/walk-through/timetable.csv", stock="docs/walk-through/stock.toml", buffer=30
        ... )
        >>> [train.name for train in scenario.trains], scenario.line.points[-1].position
        (['V1', 'V2', 'V3'], 19800.0)
    """
    options = importing.seconds("dwell", dwell), importing.length_unit(unit), encoding, sheet
    span = importing.span(between)

    def read(path: Path) -> Timetable:
        found = read_timetable(path, *options)
        return found._replace(workings=starting(found.workings, span))

    return published(path, read, stock, options[0], tolerance, encoding, buffer, cycle)
