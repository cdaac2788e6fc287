"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from railax._errors import ScenarioError
from railax._railway.names import quoted
from railax._runtime.progress import stage
from railax._validation import arguments

_VALUES = {"single_track": 2, "meet": 3}  # how many values each use of these options takes


class Command(TyperCommand):
    """A command whose options may take several values and be repeated, which Typer lacks."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        for each in self.params:
            each.nargs = _VALUES.get(each.name or "", each.nargs)


def path_argument(text: str, name: str | None = None) -> Any:
    """Declare an argument for a path, whose faults railax reports itself, and not Typer."""
    return typer.Argument(help=text, metavar=name, readable=False, show_default=False)


def file_option(text: str) -> Any:
    """Declare an option for a file, whose faults railax reports itself, and not Typer."""
    return typer.Option(metavar="FILE", readable=False, help=text)


def repeated_option(text: str, values: str) -> Any:
    """Declare an option for a `list[Any]`, which `Command` fills with a tuple for each use."""
    return typer.Option(
        help=f"{text} Repeat it for more.", metavar=values, parser=lambda given: given
    )


def seconds_option(text: str, *names: str) -> Any:
    """Declare an option for a number of seconds, which may also be written as "2 min"."""
    return typer.Option(*names, help=text, metavar="SECONDS", parser=_seconds)


def _seconds(text: str) -> float:
    """Parse an option's seconds, or a quantity such as "2 min"."""
    try:
        return arguments.seconds("it", text)
    except ScenarioError:
        message = f"{quoted(str(text))} is not a number of seconds of at least 0."
        raise typer.BadParameter(message) from None


File = Annotated[Path, path_argument("A scenario, in TOML or JSON.")]
Encoding = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Of a file that is not UTF-8, such as cp1250 or shift_jis."),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result alone, as JSON.")]
NearestDrivable = Annotated[
    bool, typer.Option("--nearest", help="First move the times as little as lets them be driven.")
]
Cell = Annotated[
    float | None,
    typer.Option(
        metavar="METRES",
        help="The longest cell of the grid. Without it, the mesh suits an error of 2e-4.",
    ),
]
TimeLimit = Annotated[
    float | None, seconds_option("Then take the best order of the trains found so far.")
]
Devices = Annotated[
    int | None, typer.Option(min=1, max=256, help="Share the work over this many CPU devices.")
]
Cluster = Annotated[
    tuple[str, int, int] | None,
    typer.Option(
        metavar="HOST:PORT COUNT INDEX",
        help="Be process INDEX of COUNT. Process 0 listens at HOST:PORT, and prints the result.",
    ),
]


def start_devices(devices: int | None, cluster: tuple[str, int, int] | None) -> bool:
    """Set up the devices before JAX's first use, and return whether this process should print.

    In a cluster, only process 0 prints the result.
    """
    from railax._runtime.devices import join_cluster, split_processor

    if devices is not None:
        split_processor(devices)
    if cluster is None:
        return True
    address, count, index = cluster
    host, _, port = address.rpartition(":")
    if not (host and port.isdigit() and 0 < int(port) < 2**16 and 0 <= index < count):
        raise ScenarioError("--cluster takes HOST:PORT, a count, and an index from 0 to one less.")
    with stage("Waiting for the other processes"):
        join_cluster(address, count, index)
    return index == 0
