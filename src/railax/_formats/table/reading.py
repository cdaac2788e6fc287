"""A scenario from a planner's table."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Unpack

from railax._formats import importing
from railax._formats.files import AnyPath
from railax._formats.importing import Between, Seconds
from railax._formats.keywords import spell_out_keywords
from railax._formats.signalling.options import Keywords, Signalling
from railax._formats.table.layout import LAYOUTS
from railax._formats.table.notation import KINDS
from railax._formats.table.understanding import understood
from railax._formats.timetable import import_timetable
from railax._formats.workings import Timetable, starting
from railax._railway.scenario import Scenario
from railax._validation import arguments


@spell_out_keywords(Keywords)
def read_table(
    path: AnyPath,
    *,
    stock: AnyPath | Mapping[str, Any],
    direction: str | None = None,
    dwell: Seconds | None = None,
    between: Between | None = None,
    tolerance: Seconds = 0.0,
    unit: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    layout: str | None = None,
    times: str | None = None,
    **keywords: Unpack[Keywords],
) -> Scenario:
    """Import a table of points and trains, as `railax import table` does.

    Args:
        path: CSV, TSV or xlsx, with a column or a row for each train, or a row for each call.
        stock: A file with one `[stock.NAME]` table, or a TTOBench or railtoolkit train. Or a
            mapping with the same keys.
        direction: "both" if some trains run against the order of the points.
        dwell: Seconds at each stop that is published with none, before its published time.
        between: Keep the trains that start within these clock times or seconds, inclusive.
        tolerance: Let each time move by this many seconds either way, but no trip grow longer.
        unit: Of the positions, if their header has none, such as "km" or "mi".
        sheet: Which worksheet, if several hold timetables.
        encoding: Such as "cp1250", if it is neither UTF-8 nor marked.
        layout: What each train has, if the table leaves that open: "columns", "rows",
            "paired-columns" or "paired-rows" for arrivals and departures, or "calls".
        times: What plain numbers are, if it leaves that open: "clock", "seconds" or "minutes".
        **keywords: The signals and the separation, as for every importer.

    Raises:
        ScenarioError: If a file cannot be read or is ambiguous. The message names the cell.

    Examples:
        >>> scenario = railax.read_table(
        ...     "docs/walk-through/timetable.csv", stock="docs/walk-through/stock.toml", buffer=30
        ... )
        >>> [train.name for train in scenario.trains], scenario.line.points[-1].position
        (['V1', 'V2', 'V3'], 19800.0)
    """
    stop, span = importing.seconds("dwell", dwell), importing.span(between)
    unit = importing.length_unit(unit)
    layout = None if layout is None else arguments.choice("layout", layout, LAYOUTS)
    times = None if times is None else arguments.choice("kind of times", times, KINDS)
    both_ways = importing.is_both(direction)
    signalling = Signalling.of(keywords, encoding, unit)

    def read(path: Path) -> Timetable:
        found = understood(path, stop, layout, times, unit, encoding, sheet, both_ways)
        return found._replace(workings=starting(found.workings, span))

    return import_timetable(path, read, stock, stop, tolerance, encoding, signalling)
