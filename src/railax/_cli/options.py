"""Arguments and options that several commands share."""

import contextlib
import json
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from railax._errors import ScenarioError
from railax._railway.names import quoted


def path_argument(text: str, name: str | None = None) -> Any:
    return typer.Argument(help=text, metavar=name, readable=False, show_default=False)


def seconds_option(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar="SECONDS", parser=_seconds)


def _seconds(text: str) -> float:
    """Or a quantity such as "2 min"."""
    try:
        value = float(text)
    except ValueError:
        from railax._formats.units import converted

        try:
            value = converted(text, "s")
        except ValueError:
            value = math.nan
    if not 0 <= value < 1e9:
        raise typer.BadParameter(f"{quoted(str(text))} is not a number of seconds of at least 0.")
    return value


File = Annotated[Path, path_argument("A scenario, in TOML or JSON.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result alone, as JSON.")]
Cell = Annotated[
    float | None,
    typer.Option(metavar="METRES", help="The longest cell of the grid. It is 50 for real track."),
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
    """Before JAX's first use. Returns whether this is the process that reports."""
    import jax

    if devices is not None:
        jax.config.update("jax_num_cpu_devices", devices)
    if cluster is None:
        return True
    address, count, index = cluster
    host, _, port = address.rpartition(":")
    if not (host and port.isdigit() and 0 < int(port) < 2**16 and 0 <= index < count):
        raise ScenarioError("--cluster takes HOST:PORT, a count, and an index from 0 to one less.")
    # The coordinator would otherwise listen on every interface.
    jax.distributed.initialize(address, count, index, coordinator_bind_address=address)
    # The network library writes its greetings to standard output, which is the result's.
    with _quiet_output():
        from jax.experimental.multihost_utils import sync_global_devices

        sync_global_devices("start")
    return index == 0


@contextlib.contextmanager
def _quiet_output() -> Iterator[None]:
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


def print_result(result: dict[str, Any] | str) -> None:
    print(result if isinstance(result, str) else json.dumps(result, indent=1), flush=True)
