"""`import table` and `export table`."""

from pathlib import Path
from typing import Annotated

import typer

from railax._cli.importing import (
    Between,
    Buffer,
    Cycle,
    Output,
    StockFile,
    Tolerance,
    Unit,
    import_to,
)
from railax._cli.options import Encoding, path_argument, seconds_option


def import_table(
    timetable: Annotated[
        Path, path_argument("CSV, TSV or xlsx: a row for each point, a column for each train.")
    ],
    stock: StockFile,
    output: Output,
    dwell: Annotated[
        float | None, seconds_option("At each stop that has one time, its departure.")
    ] = None,
    between: Between = None,
    tolerance: Tolerance = 0.0,
    unit: Annotated[
        Unit | None, typer.Option(help="Of the positions, if their header has none.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="Which worksheet.")] = None,
    encoding: Encoding = None,
    buffer: Buffer = None,
    cycle: Cycle = None,
) -> None:
    """Write a scenario from a planner's table."""
    from railax._formats.table.reading import read_table

    with import_to(output, timetable, stock) as write:
        write(
            read_table(
                timetable,
                stock=stock,
                dwell=dwell,
                between=between,
                tolerance=tolerance,
                unit=unit,
                sheet=sheet,
                encoding=encoding,
                buffer=buffer,
                cycle=cycle,
            )
        )
