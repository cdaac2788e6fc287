"""The options that all `import` commands share, and the commands `ttobench` and `railtoolkit`.

None of them needs JAX.
"""

import contextlib
import io
import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from railax._cli.options import (
    Encoding,
    file_option,
    path_argument,
    repeated_option,
    seconds_option,
)
from railax._cli.output import print_result
from railax._formats.importing import spell_out_keywords
from railax._railway.names import counted, printable
from railax._railway.scenario import Scenario
from railax._runtime.progress import stage

OUTPUT = typer.Option(
    "--output", "-o", metavar="OUT", readable=False, help="The scenario to write: .toml or .json."
)
STOCK = typer.Option(
    metavar="[ROUTE=]FILE",
    help="One stock table, or a TTOBench or railtoolkit train. Repeat it for routes.",
)
Output = Annotated[Path, OUTPUT]
Dwell = Annotated[
    list[str] | None,
    typer.Option(
        metavar="[STATION=]SECONDS",
        help="At each stop with none, before its published time. Repeat it for stations.",
    ),
]
Tolerance = Annotated[
    float, seconds_option("Let each time move this much either way, but no trip grow.")
]
Between = Annotated[
    tuple[str, str] | None,
    typer.Option(metavar="FROM TO", help="Only the trains that start then, as 07:30 09:30."),
]
Unit = Literal["m", "km", "mi", "ft"]


def direction_option(text: str) -> Any:
    return typer.Option(metavar="both", help=text)


def _metres_option(text: str) -> Any:
    return typer.Option(metavar="METRES", help=text)


Direction = Annotated[str | None, direction_option("Add a train that runs the other way.")]
SupplyFile = Annotated[
    Path | None, file_option("A file with a supply, a tariff or both, such as another scenario.")
]


class _SignallingFlags:
    """The options on signals and separation, which `with_signalling` adds to a command."""

    signals: Annotated[
        Path | None,
        file_option('A table of their names and positions, or "osm" for those of a map.'),
    ]
    signal_spacing: Annotated[str | None, _metres_option("Or else a signal this often.")]
    buffer: Annotated[float | None, seconds_option("Keep trains apart, with this buffer.")]
    cycle: Annotated[
        float | None, seconds_option("Keep trains apart, with the first repeating this much later.")
    ]
    rule: Annotated[
        Literal["sections", "blocking-time"] | None, typer.Option(help="Keep trains apart by this.")
    ]
    setup: Annotated[float | None, seconds_option("Blocking times: to set a route and sight it.")]
    release: Annotated[float | None, seconds_option("Blocking times: to release a block.")]
    overlap: Annotated[str | None, _metres_option("Blocking times: to clear beyond a signal.")]
    clear_sections: Annotated[
        int | None, typer.Option(metavar="N", help="Blocks kept clear: 2 for four aspects.")
    ]
    single_track: Annotated[
        list[Any] | None,
        repeated_option("Both directions share one track between these.", "STATION STATION"),
    ]
    loop: Annotated[
        list[str] | None,
        typer.Option(metavar="STATION", help="A train may be overtaken here. Repeat it for more."),
    ]
    crossing: Annotated[
        list[str] | None,
        typer.Option(
            metavar="STATION", help="On single track, trains cross only here. Repeat it for more."
        ),
    ]


class _TrackFlags:
    """The options that give the track to a timetable, which `with_line` adds to a command."""

    osm: Annotated[
        Path | None, file_option("An OpenStreetMap extract: distances, limits, tunnels, bridges.")
    ]
    heights: Annotated[
        Path | None, file_option("The ground, for gradients: a table, a GPX track or a GeoTIFF.")
    ]
    max_gradient: Annotated[
        str | None, typer.Option(metavar="PER-MILLE", help="The steepest from --heights. It is 40.")
    ]
    track: Annotated[
        list[Path] | None,
        file_option("A table of limits, gradients, curves, tunnels, tracks. Repeat it for more."),
    ]


# Decorators for a command that passes on its `**signalling`, or its `**line`.
with_signalling = spell_out_keywords(_SignallingFlags)
with_line = spell_out_keywords(_TrackFlags, _SignallingFlags)


def files_of(line: dict[str, Any]) -> list[Path | None]:
    """Return the files that the options of `with_line` name."""
    return [line["signals"], line["osm"], line["heights"], *(line["track"] or ())]


@contextlib.contextmanager
def import_to(output: Path, *inputs: Path | None) -> Iterator[Callable[[Scenario], None]]:
    """Run an import as a stage, and yield a function that writes its scenario to `output`.

    An output that cannot be written, or would replace one of the `inputs`, is refused first.
    """
    from railax._formats.files import check_outputs, write_all
    from railax._formats.scenario import check_suffix, scenario_text

    def write(scenario: Scenario) -> None:
        write_all({output: scenario_text(scenario, output)}, sources)
        wrote(scenario)

    sources = [path for path in inputs if path is not None]
    check_suffix(output)
    check_outputs([output], sources)
    with summarise_output("Importing", output) as wrote:
        yield write


@contextlib.contextmanager
def summarise_output(doing: str, output: Path) -> Iterator[Callable[[Scenario], None]]:
    """Run the block as the stage `doing`, then print what was written and any notes logged.

    The block must call the function that is yielded once, with the scenario that it wrote.
    """
    from railax._errors import NOTES

    written: list[Scenario] = []
    notes = io.StringIO()
    handler, level = logging.StreamHandler(notes), NOTES.level
    NOTES.addHandler(handler)
    NOTES.setLevel(logging.INFO)
    try:
        with stage(doing):
            yield written.append
    finally:
        NOTES.removeHandler(handler)
        NOTES.setLevel(level)
    (scenario,) = written
    points, trains = scenario.line.points, counted(len(scenario.trains), "train")
    length = (points[-1].position - points[0].position) / 1e3
    size = f"{trains}, {len(points)} points, {length:.2f} km"
    print_result(f"Wrote {printable(str(output))}: {size}.\n{notes.getvalue()}", end="")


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
    supply: SupplyFile = None,
    encoding: Encoding = None,
    **signalling: Any,
) -> None:
    """Write a scenario from TTOBench files."""
    from railax._formats.ttobench import read_ttobench

    with import_to(output, track, train, journey, supply, signalling["signals"]) as write:
        write(
            read_ttobench(
                track,
                train,
                journey,
                duration=duration,
                dwell=dwell,
                direction=direction,
                supply=supply,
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
    supply: SupplyFile = None,
    encoding: Encoding = None,
    **signalling: Any,
) -> None:
    """Write a scenario from railtoolkit files, which TrainRuns.jl uses."""
    from railax._formats.railtoolkit import read_railtoolkit

    with import_to(output, path, train, supply, signalling["signals"]) as write:
        write(
            read_railtoolkit(
                path,
                train,
                duration=duration,
                direction=direction,
                path_id=path_id,
                train_id=train_id,
                supply=supply,
                encoding=encoding,
                **signalling,
            )
        )
