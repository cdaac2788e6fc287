"""`import ttobench` and `import railtoolkit`, which each give the run of one train."""

from pathlib import Path
from typing import Annotated, Any

import typer

from railax._cli.importing import (
    Output,
    direction_option,
    import_to,
    with_signalling,
)
from railax._cli.options import Encoding, path_argument, seconds_option

Direction = Annotated[str | None, direction_option("Add a train that runs the other way.")]


@with_signalling
def ttobench(
    track: Annotated[Path, path_argument("A TTOBench track.")],
    train: Annotated[Path, path_argument("A TTOBench or railtoolkit train.")],
    output: Output,
    journey: Annotated[Path | None, path_argument("A TTOBench journey.")] = None,
    duration: Annotated[
        float | None, seconds_option("With no journey: from the first stop to the last.")
    ] = None,
    dwell: Annotated[float, seconds_option("At each stop on the way.")] = 0.0,
    direction: Direction = None,
    encoding: Encoding = None,
    **signalling: Any,
) -> None:
    """Write a scenario from TTOBench files."""
    from railax._formats.ttobench.reading import read_ttobench

    with import_to(output, track, train, journey, signalling["signals"]) as write:
        write(
            read_ttobench(
                track,
                train,
                journey,
                duration=duration,
                dwell=dwell,
                direction=direction,
                encoding=encoding,
                **signalling,
            )
        )


@with_signalling
def railtoolkit(
    path: Annotated[Path, path_argument("A railtoolkit running path.")],
    train: Annotated[Path, path_argument("A railtoolkit train, with its vehicles.")],
    duration: Annotated[float, seconds_option("From the start of the path to its end.")],
    output: Output,
    direction: Direction = None,
    path_id: Annotated[
        str | None, typer.Option(metavar="ID", help="Which path, if there are several.")
    ] = None,
    train_id: Annotated[
        str | None, typer.Option(metavar="ID", help="Which train, if there are several.")
    ] = None,
    encoding: Encoding = None,
    **signalling: Any,
) -> None:
    """Write a scenario from railtoolkit files, which TrainRuns.jl uses."""
    from railax._formats.railtoolkit.reading import read_railtoolkit

    with import_to(output, path, train, signalling["signals"]) as write:
        write(
            read_railtoolkit(
                path,
                train,
                duration=duration,
                direction=direction,
                path_id=path_id,
                train_id=train_id,
                encoding=encoding,
                **signalling,
            )
        )
