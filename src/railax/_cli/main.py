"""The start of the `railax` command. It imports next to nothing until Ctrl-C is taken care of."""

import atexit
import gc
import os
import sys
from typing import Any

from railax._cli.interrupt import exit_on_interrupt

# Importing JAX and tracing make a million objects and little garbage. To search them for it, as
# Python would do often and once more at its exit, takes a fifth of a start.
_OBJECTS_BETWEEN_COLLECTIONS = 500_000
_BLAS_THREADS = "OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS", "OMP_NUM_THREADS"


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit. Given `arguments`, it leaves the caller's process as it is."""
    if arguments is None:
        _take_over_process()
    from railax._cli.commands import app
    from railax._cli.output import exit_statuses, plain_warnings

    with exit_statuses(), plain_warnings():
        if hasattr(sys.stdout, "reconfigure"):  # a name must not fail on a narrow encoding
            sys.stdout.reconfigure(errors="backslashreplace")
        app(arguments, prog_name="railax")


def _take_over_process() -> None:
    """Make the settings that only a process of railax's own may have."""
    exit_on_interrupt()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    # OpenBLAS's threads spin as it loads, and railax has no work that is large enough for them.
    if not any(variable in os.environ for variable in _BLAS_THREADS):
        os.environ["OPENBLAS_NUM_THREADS"] = "1"


def __getattr__(name: str) -> Any:
    """Import `app` on first use. The record of each release lists the commands from it."""
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from railax._cli.commands import app

    return app
