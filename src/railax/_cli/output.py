"""What a command prints, and the status that it ends with."""

import contextlib
import json
import logging
import os
import sys
import traceback
import warnings
from collections.abc import Iterator
from typing import Any

import typer

from railax._errors import (
    ConvergenceError,
    InfeasibleError,
    RailaxError,
    RailaxWarning,
    ScenarioError,
)

CONFLICTS, _BAD_INPUT = 1, 2
_REFUSALS = {InfeasibleError: 3, ConvergenceError: 4}
_CRASH = 70  # EX_SOFTWARE, in BSD's sysexits.h
_CLOSED_PIPE = 141  # what a shell reports for SIGPIPE
STATUSES = (
    "Exit status: 0 done, 1 conflicts found, 2 bad input, 3 infeasible, 4 not converged, "
    "70 a fault in railax."
)


def print_result(result: dict[str, Any] | str, end: str = "\n") -> None:
    text = result if isinstance(result, str) else json.dumps(result, indent=1)
    try:
        print(text, end=end, flush=True)
    except OSError as error:
        # Or Python would fail again as it flushes on the way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            sys.exit(_CLOSED_PIPE)
        raise ScenarioError(f"the result cannot be written: {error.strerror}.") from None


@contextlib.contextmanager
def exit_statuses() -> Iterator[None]:
    """Python and typer would both end a crash with 1, which here means conflicts."""
    try:
        yield
    except typer.Exit:
        raise
    except RailaxError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(_REFUSALS.get(type(error), _BAD_INPUT))
    except Exception:
        traceback.print_exc()
        print("Error: this is a fault in railax, and not in its input.", file=sys.stderr)
        sys.exit(_CRASH)


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """One line each on standard error, whether they are warnings or logged."""
    handler, log = logging.StreamHandler(), logging.getLogger("railax")
    handler.setFormatter(logging.Formatter("Warning: %(message)s"))
    handler.setLevel(logging.WARNING)
    log.addHandler(handler)
    try:
        with warnings.catch_warnings(action="always", category=RailaxWarning):
            warnings.showwarning = lambda message, *_, **__: print(
                f"Warning: {message}", file=sys.stderr
            )
            yield
    finally:
        log.removeHandler(handler)
