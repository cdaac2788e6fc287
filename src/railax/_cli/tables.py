"""`import table` and `export table`."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from railax._cli.importing import (
    Between,
    Dwell,
    Output,
    StockFile,
    Tolerance,
    Unit,
    direction_option,
    import_to,
    noting,
    with_signalling,
)
from railax._cli.options import Encoding, File, path_argument
from railax._runtime.drafts import Drafts

Layout = Literal["columns", "rows", "paired-columns", "paired-rows", "calls"]
Times = Literal["clock", "seconds", "minutes"]


@with_signalling
def import_table(
    timetable: Annotated[
        Path, path_argument("CSV, TSV or xlsx: the points, their positions and the trains' times.")
    ],
    stock: StockFile,
    output: Output,
    direction: Annotated[
        str | None, direction_option("Take the trains that read upwards too.")
    ] = None,
    dwell: Dwell = None,
    between: Between = None,
    tolerance: Tolerance = 0.0,
    unit: Annotated[
        Unit | None, typer.Option(help="Of the positions, if their header has none.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="Which worksheet.")] = None,
    encoding: Encoding = None,
    layout: Annotated[
        Layout | None, typer.Option(help="What each train has, if the table leaves that open.")
    ] = None,
    times: Annotated[
        Times | None, typer.Option(help="What plain numbers are, if the table leaves that open.")
    ] = None,
    **signalling: Any,
) -> None:
    """Write a scenario from a planner's table."""
    from railax._formats.table.reading import read_table

    with import_to(output, timetable, stock, signalling["signals"]) as write:
        write(
            read_table(
                timetable,
                stock=stock,
                direction=direction,
                dwell=dwell,
                between=between,
                tolerance=tolerance,
                unit=unit,
                sheet=sheet,
                encoding=encoding,
                layout=layout,
                times=times,
                **signalling,
            )
        )


def export_table(
    scenario: File,
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="OUT", readable=False, help="A .csv, .tsv or .xlsx."
        ),
    ],
    encoding: Encoding = None,
) -> None:
    """Write a scenario's timetable as a table that `import table` reads back."""
    from railax._formats.files import write_all
    from railax._formats.scenario import load
    from railax._formats.table.exporting import table_content

    timetable = load(scenario, encoding=encoding)
    with noting("Exporting", output) as wrote, _own_temporary_folder():
        write_all({output: table_content(timetable, output)}, [scenario])
        wrote(timetable)


@contextlib.contextmanager
def _own_temporary_folder() -> Iterator[None]:
    """Have temporary files made where Ctrl-C removes them. openpyxl puts each sheet in one."""
    usual = tempfile.tempdir
    with Drafts() as drafts:
        with contextlib.suppress(OSError):  # only a workbook needs one
            tempfile.tempdir = drafts.scratch_folder()
        try:
            yield
        finally:
            tempfile.tempdir = usual
