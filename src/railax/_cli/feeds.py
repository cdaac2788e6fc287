"""`import gtfs` and `export gtfs`."""

import datetime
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
from railax._cli.options import path_argument


def import_gtfs(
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
    from railax._formats.gtfs.reading import read_gtfs

    with import_to(output, feed, stock) as write:
        write(
            read_gtfs(
                feed,
                route=route,
                date=date,
                stock=stock,
                direction=direction,
                between=between,
                tolerance=tolerance,
                unit=unit,
                buffer=buffer,
                cycle=cycle,
            )
        )
