"""The `railax` command. Commands import the solver only once their input has been read."""

import json
import shutil
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from railax._cli.progress import working
from railax._errors import ConvergenceError, InfeasibleError, RailaxError, RailaxWarning

if TYPE_CHECKING:
    from railax._schedule.solution import Solution

_CONFLICTS, _BAD_INPUT = 1, 2
_STATUS = {InfeasibleError: 3, ConvergenceError: 4}

app = typer.Typer(
    help="Least-energy timetables and driving for a fleet of trains on one line.",
    epilog="Exit status: 0 done, 1 conflicts found, 2 bad input, 3 infeasible, 4 not converged.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

File = Annotated[Path, typer.Argument(help="A scenario, in TOML or JSON.", readable=False)]
Json = Annotated[bool, typer.Option("--json", help="Print the result alone, as JSON.")]


@app.command()
def example(name: Annotated[str | None, typer.Argument(help="The one to print.")] = None) -> None:
    """List the bundled scenarios, or print one as TOML."""
    from railax._formats import examples

    if name is not None:
        print(examples.example(name), end="")
        return
    known = examples.examples()
    for each, text in known.items():
        print(f"{each:{max(map(len, known))}}  {text.splitlines()[0].removeprefix('# ')}")


@app.command()
def solve(
    file: File,
    retime: Annotated[
        bool, typer.Option("--retime", help="Free every time but each train's first and last.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Find the least-energy timetable, and how to drive it."""
    from railax._formats.scenario import load
    from railax._railway.retiming import freed

    scenario = freed(load(file)) if retime else load(file)
    with working("Solving"):
        from railax._report import text
        from railax._schedule.solve import prepared, solve, unseparated_cost

        solution = solve(scenario)
        floor = (
            unseparated_cost(prepared(scenario, "realistic", None))
            if solution.separation and not as_json
            else None
        )
    width = shutil.get_terminal_size((100, 24)).columns
    _finish(solution, None if as_json else text.solved(solution, floor, width))


@app.command()
def check(file: File, as_json: Json = False) -> None:
    """Print the conflicts of a timetable as it stands."""
    from railax._formats.scenario import load

    scenario = load(file)
    with working("Checking"):
        from railax._report import text
        from railax._schedule.solve import check

        solution = check(scenario)
    _finish(solution, None if as_json else text.checked(solution))


def _finish(solution: "Solution", report: str | None) -> NoReturn:
    print(json.dumps(solution.to_dict(), indent=1) if report is None else report, flush=True)
    raise typer.Exit(_CONFLICTS if solution.status == "conflict" else 0)


def main(arguments: list[str] | None = None) -> None:
    if hasattr(sys.stdout, "reconfigure"):  # a name must not fail on a narrow encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("always", RailaxWarning)
        warnings.showwarning = lambda message, *_, **__: print(
            f"Warning: {message}", file=sys.stderr
        )
        try:
            app(arguments, prog_name="railax")
        except RailaxError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(_STATUS.get(type(error), _BAD_INPUT))
