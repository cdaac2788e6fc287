"""The options and the steps that the `import` commands share. None of them needs JAX."""

import contextlib
import io
import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from railax._cli.options import repeated_option, seconds_option
from railax._cli.output import print_result
from railax._formats.keywords import spell_out_keywords
from railax._railway.names import counted, printable
from railax._railway.scenario import Scenario
from railax._runtime.progress import stage

OUTPUT = typer.Option(
    "--output", "-o", metavar="OUT", readable=False, help="The scenario to write: .toml or .json."
)
STOCK = typer.Option(
    metavar="FILE",
    readable=False,
    help="One [stock.NAME] table, or a TTOBench or railtoolkit train.",
)
Output = Annotated[Path, OUTPUT]
StockFile = Annotated[Path, STOCK]
Dwell = Annotated[
    float | None, seconds_option("At each stop with none, before its published time.")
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


class _Signalling:
    signals: Annotated[
        Path | None,
        typer.Option(metavar="FILE", readable=False, help="A table of their names and positions."),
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
        repeated_option("Single track, with a place to cross at each station.", "STATION STATION"),
    ]
    loop: Annotated[
        list[str] | None,
        typer.Option(metavar="STATION", help="A train may be overtaken here. Repeat it for more."),
    ]


with_signalling = spell_out_keywords(_Signalling)  # for a command that passes on its `**signalling`


@contextlib.contextmanager
def import_to(output: Path, *inputs: Path | None) -> Iterator[Callable[[Scenario], None]]:
    """Run an import as a stage, and yield a function that writes its scenario."""
    from railax._formats.files import check_outputs, write_all
    from railax._formats.scenario import check_suffix, scenario_text

    def write(scenario: Scenario) -> None:
        write_all({output: scenario_text(scenario, output)}, sources)
        wrote(scenario)

    sources = [path for path in inputs if path is not None]
    check_suffix(output)
    check_outputs([output], sources)
    with noting("Importing", output) as wrote:
        yield write


@contextlib.contextmanager
def noting(doing: str, output: Path) -> Iterator[Callable[[Scenario], None]]:
    """Run the block as a stage, and then say what was written, and the notes made on the way.

    It yields a function that is to be called with the scenario.
    """
    from railax._formats.notes import NOTES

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
