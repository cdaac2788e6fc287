"""What the `import` commands share. None needs JAX."""

import contextlib
import io
import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Literal

import typer

from railax._cli.options import seconds_option
from railax._cli.output import print_result
from railax._railway.names import printable
from railax._railway.scenario import Scenario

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
        metavar="FILE",
        readable=False,
        help="One [stock.NAME] table, or a TTOBench or railtoolkit train.",
    ),
]
Buffer = Annotated[float | None, seconds_option("Keep trains apart, with this buffer.")]
Cycle = Annotated[
    float | None, seconds_option("Keep trains apart, with the first repeating this much later.")
]
Tolerance = Annotated[
    float, seconds_option("Let each time move this much either way, but no trip grow.")
]
Between = Annotated[
    tuple[str, str] | None,
    typer.Option(metavar="FROM TO", help="Only the trains that start then, as 07:30 09:30."),
]
Unit = Literal["m", "km", "mi", "ft"]


@contextlib.contextmanager
def import_to(output: Path, *inputs: Path | None) -> Iterator[Callable[[Scenario], None]]:
    """Yields a function that writes the scenario, and says what was understood."""
    from railax._formats.files import write_all
    from railax._formats.importing import NOTES
    from railax._formats.scenario import scenario_text

    def write(scenario: Scenario) -> None:
        write_all({output: scenario_text(scenario, output)}, list(filter(None, inputs)))
        print_result(
            f"Wrote {printable(str(output))}: {size(scenario)}.\n{notes.getvalue()}", end=""
        )

    handler, level = logging.StreamHandler(notes := io.StringIO()), NOTES.level
    NOTES.addHandler(handler)
    NOTES.setLevel(logging.INFO)
    try:
        yield write
    finally:
        NOTES.removeHandler(handler)
        NOTES.setLevel(level)


def size(scenario: Scenario) -> str:
    points, trains = scenario.line.points, len(scenario.trains)
    length = (points[-1].position - points[0].position) / 1e3
    return f"{trains} train{'s' * (trains != 1)}, {len(points)} points, {length:.2f} km"
