"""`solve` and `check`. Each imports the solver only once its input has been read."""

import dataclasses
import json
import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from railax._cli.options import Cell, File, Json, print_result, seconds_option
from railax._cli.progress import working
from railax._errors import ScenarioError

if TYPE_CHECKING:
    from railax._schedule.retime import Retiming
    from railax._schedule.solution import Solution

_CONFLICTS = 1

Model = Annotated[
    Literal["realistic", "constant-speed"], typer.Option(help="How trains are driven.")
]
Out = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", readable=False, help="Write the JSON, CSV files and report.html here."
    ),
]


def solve(
    file: File,
    retime: Annotated[
        bool, typer.Option("--retime", help="Free every time but each train's first and last.")
    ] = False,
    max_shift: Annotated[
        float | None, seconds_option("With --retime, the most that a time may move.")
    ] = None,
    whole_seconds: Annotated[
        bool,
        typer.Option(
            "--whole-seconds", help="Round the timetable, keeping it drivable and separated."
        ),
    ] = False,
    save: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            readable=False,
            help="Save the timetable in whole seconds, as a scenario.",
        ),
    ] = None,
    stop_times: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", readable=False, help="Save it as GTFS stop_times, if it came from GTFS."
        ),
    ] = None,
    out: Out = None,
    model: Model = "realistic",
    method: Annotated[
        Literal["newton", "steepest-descent", "lbfgs"],
        typer.Option(help="The last two need an equality scheme."),
    ] = "newton",
    cell: Cell = None,
    as_json: Json = False,
) -> None:
    """Find the least-energy timetable, and how to drive it."""
    from railax._formats import saving
    from railax._formats.scenario import read
    from railax._railway.names import quoted

    scenario = read(file)
    if max_shift is not None and not retime:
        raise ScenarioError("--max-shift bounds what --retime may do, so it needs --retime.")
    if save is not None:
        saving.check_suffix(save)
    stray = next((train for train in scenario.trains if train.gtfs is None), None)
    if stop_times is not None and stray is not None:
        raise ScenarioError(
            f"train {quoted(stray.name)} did not come from GTFS, so it has no stop_times."
        )

    with working("Solving"):
        import railax
        from railax._report import text
        from railax._schedule.solve import unseparated_cost

        options = {"model": model, "method": method, "cell": cell}
        retiming = railax.retime(scenario, max_shift=max_shift, **options) if retime else None
        solution = retiming.solution if retiming else railax.solve(scenario, **options)  # type: ignore[arg-type]
        floor = unseparated_cost(solution) if solution.separation and (out or not as_json) else None
        files = {}
        if whole_seconds or save or stop_times:
            from railax._report import sheets

            solution = railax.whole_seconds(solution, like=scenario)
            retiming = retiming and dataclasses.replace(retiming, solution=solution)
            for path in filter(None, [save, out and out / "scenario.toml"]):
                files[path] = saving.scenario_text(solution.scenario, path)
            for path in filter(
                None, [stop_times, None if stray else out and out / "stop_times.txt"]
            ):
                files[path] = sheets.stop_times(solution)
        _write(file, out, files, solution, floor, retiming)
    width = shutil.get_terminal_size((100, 24)).columns
    print_result(
        (retiming or solution).to_dict()
        if as_json
        else text.solved(solution, floor, retiming, width)
    )
    raise typer.Exit(_CONFLICTS * bool(solution.conflicts))


def check(
    file: File,
    out: Out = None,
    model: Model = "realistic",
    cell: Cell = None,
    as_json: Json = False,
) -> None:
    """Print the conflicts of a timetable as it stands."""
    from railax._formats.scenario import read

    scenario = read(file)
    with working("Checking"):
        import railax
        from railax._report import text

        solution = railax.check(scenario, model=model, cell=cell)
        _write(file, out, {}, solution, None, None)
    print_result(solution.to_dict() if as_json else text.checked(solution))
    raise typer.Exit(_CONFLICTS * bool(solution.conflicts))


def _write(
    source: Path,
    out: Path | None,
    files: dict[Path, str],
    solution: "Solution",
    floor: float | None,
    retiming: "Retiming | None",
) -> None:
    from railax._formats.files import write_all

    if out is not None:
        from railax._report import page, sheets
        from railax._schedule.tables import table

        clock = solution.scenario.clock
        files = files | {
            out / "solution.json": json.dumps((retiming or solution).to_dict(), indent=1) + "\n",
            out / "timetable.csv": sheets.sheet(table(solution, "timetable"), clock),
            out / "phases.csv": sheets.sheet(table(solution, "phases"), clock),
            out / "profiles.csv": sheets.sheet(sheets.profiles(solution), clock),
            out / "report.html": page.page(solution, floor, retiming),
        }
    write_all(files, [source])
