"""The commands that import and export timetables, as GTFS feeds and as tables."""

import contextlib
import datetime
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from railax._cli.importing import (
    OUTPUT,
    STOCK,
    Between,
    Dwell,
    Output,
    SupplyFile,
    Tolerance,
    Unit,
    direction_option,
    files_of,
    import_to,
    summarise_output,
    with_line,
)
from railax._cli.options import Encoding, File, file_option, path_argument, seconds_option
from railax._cli.output import print_result
from railax._errors import ScenarioError
from railax._formats.table.options import DistanceKind, Layout, TimeKind
from railax._railway.names import quoted
from railax._runtime.drafts import Drafts
from railax._runtime.progress import stage

_HEADINGS = {"route_id": "Route", "short_name": "Short name", "long_name": "Name", "kind": "Kind"}
_HEADINGS |= {"origin": "From", "destination": "To", "trips": "Trips"}

Feed = Annotated[Path, path_argument("A zip or a folder.")]
ArriveBy = Annotated[
    bool, typer.Option("--arrive-by", help="Let each train reach its destination early.")
]
TurnRound = Annotated[
    float, seconds_option("The least time for a unit to reverse, unless less is published.")
]
Siding = Annotated[
    list[str] | None,
    typer.Option(metavar="STATION", help="Units wait clear of the line here. Repeat it for more."),
]


def _by_name(
    option: str, uses: list[str], split: Callable[[str], tuple[str | None, str]]
) -> dict[str | None, str]:
    """Return the values of a repeated NAME=VALUE option by name, with any plain value under None.

    Of several plain values the last counts, as with any other option.
    """
    from railax._formats.assumptions import one_for_each

    pairs = list(map(split, uses))
    named = one_for_each(option, ((name, value) for name, value in pairs if name is not None))
    return {name: value if name is None else named[name] for name, value in pairs}


def _split_stock(text: str) -> tuple[str | None, str]:
    """Split ROUTE=FILE at the first "=" that a file's name follows, unless it all names a file."""
    if "=" not in text or os.path.exists(text):
        return None, text
    ways = [(text[:k], os.path.expanduser(text[k + 1 :])) for k, c in enumerate(text) if c == "="]
    for route, file in ways:
        if os.path.exists(file):
            return route, file
    files = [text, *(file for _, file in ways)]
    raise ScenarioError(f"--stock: there is no file {' or '.join(map(quoted, files))}.")


def _split_dwell(text: str) -> tuple[str | None, str]:
    """Split STATION=SECONDS at its last "=". Plain seconds have no station."""
    station, equals, seconds = text.rpartition("=")
    return station if equals else None, seconds


@with_line
def import_gtfs(
    feed: Feed,
    route: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="Its route_id, or its name. Repeat it for more."),
    ] = None,
    date: Annotated[
        datetime.datetime | None,
        typer.Option(formats=["%Y-%m-%d", "%Y%m%d"], metavar="YYYY-MM-DD", help="The service day."),
    ] = None,
    stock: Annotated[list[str] | None, STOCK] = None,
    output: Annotated[Path | None, OUTPUT] = None,
    supply: SupplyFile = None,
    direction: Annotated[
        str | None, typer.Option(metavar="0|1|both", help="Its direction_id, or both.")
    ] = None,
    origin: Annotated[
        str | None,
        typer.Option("--from", metavar="STATION", help="Where the stretch starts, by name or id."),
    ] = None,
    destination: Annotated[
        str | None, typer.Option("--to", metavar="STATION", help="Where it ends.")
    ] = None,
    between: Between = None,
    dwell: Dwell = None,
    turn_round: TurnRound = 0.0,
    siding: Siding = None,
    arrive_by: ArriveBy = False,
    tolerance: Tolerance = 0.0,
    unit: Annotated[
        Unit | None, typer.Option(help="Of shape_dist_traveled, if it cannot be inferred.")
    ] = None,
    encoding: Encoding = None,
    **line: Any,
) -> None:
    """Write a scenario for a line on one day. With only a feed, list its routes."""
    from railax._formats.gtfs.reading import read_gtfs

    has_line = bool(route or (output and (origin or destination)))
    if not has_line:
        print_result(_routes(feed, encoding))
        if output is None:
            return
    if not (has_line and date and stock and output):
        which = "--route (or --from and --to)"
        given = {which: has_line, "--date": date, "--stock": stock, "-o": output}
        missing = " and ".join(option for option, value in given.items() if not value)
        raise ScenarioError(f"to write a scenario, give {missing} too.")
    files = _by_name("--stock", stock, _split_stock)
    with import_to(output, feed, supply, *map(Path, files.values()), *files_of(line)) as write:
        scenario = read_gtfs(
            feed,
            route=route,
            date=date,
            stock=files,
            supply=supply,
            direction=direction,
            origin=origin,
            destination=destination,
            between=between,
            dwell=_by_name("--dwell", dwell or [], _split_dwell),
            turn_round=turn_round,
            siding=siding or (),
            arrive_by=arrive_by,
            tolerance=tolerance,
            unit=unit,
            encoding=encoding,
            **line,
        )
        write(scenario)


def _routes(feed: Path, encoding: str | None) -> str:
    """Return a table of a feed's routes."""
    from railax._formats.gtfs.reading import gtfs_routes
    from railax._report.columns import table

    with stage("Listing the routes"):
        routes = gtfs_routes(feed, encoding=encoding)
    columns = [[heading, *(str(row[key]) for row in routes)] for key, heading in _HEADINGS.items()]
    return table(columns, names=len(columns) - 1)


def export_gtfs(
    scenario: Annotated[Path, path_argument("A scenario that was imported from the feed.")],
    feed: Feed,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="OUT", readable=False, help="A .zip, or a folder."),
    ],
    encoding: Encoding = None,
) -> None:
    """Write the whole feed again, with the scenario's times."""
    from railax._formats.gtfs.exporting import write_gtfs
    from railax._formats.scenario import load

    timetable = load(scenario, encoding=encoding)
    with summarise_output("Exporting", output) as wrote:
        write_gtfs(timetable, feed, output, encoding=encoding)
        wrote(timetable)


def _split_column(text: str) -> tuple[str, str]:
    """Split ROLE=HEADING at its first "="."""
    role, equals, heading = text.partition("=")
    if not equals:
        raise ScenarioError(f"--column takes ROLE=HEADING, such as train=No, not {quoted(text)}.")
    return role.strip().lower(), heading


@with_line
def import_table(
    timetable: Annotated[
        Path, path_argument("CSV, TSV or xlsx: the points, their positions and the trains' times.")
    ],
    stock: Annotated[list[str], STOCK],
    output: Output,
    supply: SupplyFile = None,
    direction: Annotated[
        str | None, direction_option("Take the trains that read upwards too.")
    ] = None,
    dwell: Dwell = None,
    between: Between = None,
    arrive_by: ArriveBy = False,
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
        TimeKind | None, typer.Option(help="What plain numbers are, if the table leaves that open.")
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=HEADING",
            help="Which column is train, station, position, arrival, departure or time. Repeat it.",
        ),
    ] = None,
    distances: Annotated[
        DistanceKind | None, typer.Option(help="What the positions count from.")
    ] = None,
    pass_mark: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TEXT", help="A cell that means a pass, or 'equal' for two equal times."
        ),
    ] = None,
    stations: Annotated[
        Path | None, file_option("A second table, with the stations' positions.")
    ] = None,
    turn_round: TurnRound = 0.0,
    siding: Siding = None,
    **line: Any,
) -> None:
    """Write a scenario from a planner's table."""
    from railax._formats.table.reading import read_table

    files = _by_name("--stock", stock, _split_stock)
    headings = _by_name("--column", column or [], _split_column)
    inputs = timetable, stations, *map(Path, files.values())
    with import_to(output, *inputs, supply, *files_of(line)) as write:
        write(
            read_table(
                timetable,
                stock=files,
                supply=supply,
                direction=direction,
                dwell=_by_name("--dwell", dwell or [], _split_dwell),
                between=between,
                arrive_by=arrive_by,
                tolerance=tolerance,
                unit=unit,
                sheet=sheet,
                encoding=encoding,
                layout=layout,
                times=times,
                column={str(role): heading for role, heading in headings.items()},
                distances=distances,
                pass_mark=pass_mark,
                stations=stations,
                turn_round=turn_round,
                siding=siding or (),
                **line,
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
    with summarise_output("Exporting", output) as wrote, _own_temporary_folder():
        write_all({output: table_content(timetable, output)}, [scenario])
        wrote(timetable)


@contextlib.contextmanager
def _own_temporary_folder() -> Iterator[None]:
    """Put the block's temporary files in a folder that Ctrl-C removes.

    openpyxl writes each sheet to a temporary file.
    """
    usual = tempfile.tempdir
    with Drafts() as drafts:
        with contextlib.suppress(OSError):  # only a workbook needs one
            tempfile.tempdir = drafts.scratch_folder()
        try:
            yield
        finally:
            tempfile.tempdir = usual
