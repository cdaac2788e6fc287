"""`import gtfs`, `import table` and `import ttobench`. None needs JAX."""

import datetime
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from railax._cli.options import path_argument, seconds_option
from railax._errors import ScenarioError
from railax._railway import clock
from railax._railway.names import printable, quoted

Output = Annotated[
    Path,
    typer.Option(
        "--output",
        "-o",
        metavar="OUT",
        readable=False,
        help="The scenario to write: .toml or .json.",
    ),
]
StockFile = Annotated[
    Path,
    typer.Option(
        metavar="FILE", readable=False, help="One [stock.NAME] table, or a TTOBench train."
    ),
]
Buffer = Annotated[float | None, seconds_option("Keep trains apart, with this buffer.")]
Cycle = Annotated[
    float | None, seconds_option("Keep trains apart, with the first repeating this much later.")
]
Tolerance = Annotated[float, seconds_option("Make each time a window, this much either side.")]
Between = Annotated[
    tuple[str, str] | None,
    typer.Option(metavar="FROM TO", help="Only the trains that start then, as 07:30 09:30."),
]
Unit = Literal["m", "km", "mi", "ft"]


def gtfs(
    feed: Annotated[Path, path_argument("A zip or a folder.")],
    route: Annotated[str, typer.Option(metavar="ID", help="Its route_id, or its short name.")],
    date: Annotated[
        datetime.datetime,
        typer.Option(formats=["%Y-%m-%d", "%Y%m%d"], metavar="YYYY-MM-DD", help="The service day."),
    ],
    stock: StockFile,
    output: Output,
    direction: Annotated[int | None, typer.Option(metavar="N", help="Its direction_id.")] = None,
    between: Between = None,
    tolerance: Tolerance = 0.0,
    unit: Annotated[
        Unit | None, typer.Option(help="Of shape_dist_traveled, if it cannot be inferred.")
    ] = None,
    buffer: Buffer = None,
    cycle: Cycle = None,
) -> None:
    """Write a scenario for one direction of one route on one day."""
    from railax._formats.files import about
    from railax._formats.imports import workings
    from railax._formats.imports.gtfs import read_gtfs

    kind, span = workings.read_stock(stock), _span(between)
    with about(feed):
        data = workings.scenario_data(
            read_gtfs(feed, route, direction, date.date(), span, unit), kind, tolerance
        )
    _write(data, buffer, cycle, output, [feed, stock])


def table(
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
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="Such as cp1250 or shift_jis.")
    ] = None,
    buffer: Buffer = None,
    cycle: Cycle = None,
) -> None:
    """Write a scenario from a planner's table."""
    from railax._formats.files import about
    from railax._formats.imports import workings
    from railax._formats.imports.table import read_table

    kind, span = workings.read_stock(stock), _span(between)
    with about(timetable):
        found = read_table(timetable, dwell, unit, encoding, sheet)
        found = found._replace(workings=workings.starting(found.workings, span))
        data = workings.scenario_data(found, kind, tolerance)
    _write(data, buffer, cycle, output, [timetable, stock])


def ttobench(
    track: Annotated[Path, path_argument("A TTOBench track.")],
    train: Annotated[Path, path_argument("A TTOBench train.")],
    output: Output,
    journey: Annotated[Path | None, path_argument("A TTOBench journey.")] = None,
    duration: Annotated[
        float | None, seconds_option("With no journey: from the first stop to the last.")
    ] = None,
    dwell: Annotated[float, seconds_option("At each stop on the way.")] = 0.0,
    buffer: Buffer = None,
    cycle: Cycle = None,
) -> None:
    """Write a scenario from TTOBench files."""
    from railax._formats.imports.ttobench import scenario_data

    data = scenario_data(track, train, journey, duration, dwell)
    _write(data, buffer, cycle, output, list(filter(None, [track, train, journey])))


def _span(between: tuple[str, str] | None) -> tuple[float, float] | None:
    if between is None:
        return None
    first, last = (
        float(text) if text.isascii() and text.isdigit() else clock.parse(text) for text in between
    )
    if first is None or last is None or last < first:
        given = " ".join(map(quoted, between))
        raise ScenarioError(
            f"--between takes two times in order, such as 23:00 25:30, not {given}."
        )
    return first, last


def _write(
    data: dict[str, Any],
    buffer: float | None,
    cycle: float | None,
    output: Path,
    inputs: list[Path],
) -> None:
    from railax._formats.files import write_all
    from railax._formats.saving import scenario_text
    from railax._formats.scenario import read

    if buffer is not None or cycle is not None:
        data["separation"] = {"buffer": buffer or 0.0, "cycle": cycle}
    scenario = read(data)
    write_all({output: scenario_text(scenario, output)}, inputs)
    points, trains = scenario.line.points, len(scenario.trains)
    length = (points[-1].position - points[0].position) / 1e3
    size = f"{trains} train{'s' * (trains != 1)}, {len(points)} points, {length:.2f} km"
    print(f"Wrote {printable(str(output))}: {size}.")
