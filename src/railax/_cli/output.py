"""The output of a command: what it prints, the files that it writes, and its exit status."""

import contextlib
import json
import logging
import os
import sys
import traceback
import warnings
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from railax._cli.progress import print_message
from railax._errors import (
    ConvergenceError,
    InfeasibleError,
    RailaxError,
    RailaxWarning,
    ScenarioError,
)
from railax._railway.names import printable
from railax._railway.scenario import Scenario
from railax._report.contents import folder_contents

Out = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", readable=False, help="Write the JSON, CSV files and report.html here."
    ),
]

_CONFLICTS, _BAD_INPUT = 1, 2
_REFUSALS = {InfeasibleError: 3, ConvergenceError: 4}
_CRASH = 70  # EX_SOFTWARE, in BSD's sysexits.h
_CLOSED_PIPE = 141  # what a shell reports for SIGPIPE
STATUSES = (
    "Exit status: 0 done, 1 conflicts found, 2 bad input, 3 infeasible, 4 not converged, "
    "70 a fault in railax, 130 interrupted."
)


def check_files(
    source: Path,
    scenario: Scenario,
    out: Path | None,
    *,
    rounded: bool = False,
    replanned: bool = False,
    save: Path | None = None,
    stop_times: Path | None = None,
) -> None:
    """Refuse, before any solve, output files that would clash or could not be written.

    An output may replace neither the `source` nor another output. But `save` and `stop_times` may
    name the copy of the same thing that the folder `out` has.
    """
    from railax._formats.files import check_outputs, is_same_file

    contents: dict[Path, str] = {}
    if out is not None:
        names = folder_contents(scenario, rounded=rounded, replanned=replanned)
        contents = {out / name: what for name, what in names.items()}
    for path, what in (save, "the scenario"), (stop_times, "the stop times"):
        if path is None:
            continue
        other = next((contents[each] for each in contents if is_same_file(each, path)), None)
        if other is None:
            contents[path] = what
        elif other != what:
            raise ScenarioError(
                f"{printable(str(path))}: {what} would replace {other}, which is to be written "
                "to the same file. Choose another name."
            )
    check_outputs(contents, [source])


def folder_texts(result: Any, out: Path | None, floor: float | None) -> dict[Path, str]:
    """Return the text of each file in the folder of results, if one was asked for."""
    if out is None:
        return {}
    from railax._report.folder import files  # whose templates are slow to import

    return files(result, out, floor)


def print_result(result: dict[str, Any] | str, end: str = "\n") -> None:
    """Print text as it is, or plain data as JSON, on standard output.

    A closed pipe ends the command quietly, and any other failure to write is a `ScenarioError`.
    """
    text = result if isinstance(result, str) else json.dumps(result, indent=1)
    try:
        print(text, end=end, flush=True)
    except OSError as error:
        # Or Python would fail again as it flushes on the way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            sys.exit(_CLOSED_PIPE)
        raise ScenarioError(f"the result cannot be written: {error.strerror}.") from None


def exit_with_conflicts(conflicts: Collection[object]) -> None:
    """End the command with the status for conflicts, if there are any."""
    if conflicts:
        raise typer.Exit(_CONFLICTS)


@contextlib.contextmanager
def exit_statuses() -> Iterator[None]:
    """Turn each error inside the block into a message and its exit status.

    Python and Typer would end a crash with 1, which here means that conflicts were found.
    """
    try:
        yield
    except typer.Exit:
        raise
    except RailaxError as error:
        print_message(f"Error: {error}")
        sys.exit(_REFUSALS.get(type(error), _BAD_INPUT))
    except Exception:
        print_message(traceback.format_exc().rstrip())
        print_message("Error: this is a fault in railax, and not in its input.")
        sys.exit(_CRASH)


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Print each warning as one line on standard error, whether it is raised or logged."""
    handler, log = _WarningHandler(logging.WARNING), logging.getLogger("railax")
    log.addHandler(handler)
    try:
        with warnings.catch_warnings(action="always", category=RailaxWarning):
            warnings.showwarning = lambda message, *_, **__: print_message(f"Warning: {message}")
            yield
    finally:
        log.removeHandler(handler)


class _WarningHandler(logging.Handler):
    """A logging handler that prints each record as a warning, clear of the spinner."""

    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(OSError):
            print_message(f"Warning: {record.getMessage()}")
