"""`solve` and `check`. Each imports the solver only once its input has been read."""

import functools
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from railax._cli.folder import Out, check_files, folder_texts
from railax._cli.options import (
    Cell,
    Encoding,
    File,
    Json,
    TimeLimit,
    repeated_option,
    seconds_option,
)
from railax._cli.output import exit_with_conflicts, print_result
from railax._cli.progress import working
from railax._errors import ScenarioError
from railax._railway.names import counted
from railax._railway.scenario import FixedMeeting, Scenario
from railax._runtime.progress import report, stage

Model = Annotated[
    Literal["realistic", "constant-speed"], typer.Option(help="How trains are driven.")
]


def solve(
    file: File,
    risk: Annotated[
        float | None,
        typer.Option(
            metavar="PROBABILITY", help="Size each gap's buffer so that a violation is no likelier."
        ),
    ] = None,
    deviation: Annotated[
        float | None, seconds_option("With --risk, the standard deviation of each journey's time.")
    ] = None,
    retime: Annotated[
        bool, typer.Option("--retime", help="Free every time but each train's first and last.")
    ] = False,
    max_shift: Annotated[
        float | None, seconds_option("With --retime, the most that a time may move.")
    ] = None,
    nearest: Annotated[
        bool,
        typer.Option("--nearest", help="First move the times as little as lets them be kept."),
    ] = False,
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
    meet: Annotated[
        list[Any] | None,
        repeated_option("They cross there, or the first overtakes.", "TRAIN TRAIN POINT"),
    ] = None,
    time_limit: TimeLimit = None,
    out: Out = None,
    model: Model = "realistic",
    method: Annotated[
        Literal["newton", "steepest-descent", "lbfgs"],
        typer.Option(help="The last two need an equality scheme."),
    ] = "newton",
    cell: Cell = None,
    encoding: Encoding = None,
    as_json: Json = False,
) -> None:
    """Find the least-energy timetable, and how to drive it."""
    from railax._formats.files import write_all
    from railax._formats.gtfs import stop_times as gtfs
    from railax._formats.scenario import check_suffix, load, scenario_text

    scenario = load(file, encoding=encoding)
    if meet:
        scenario = _with_meetings(scenario, meet)
    if max_shift is not None and not retime:
        raise ScenarioError("--max-shift bounds what --retime may do, so it needs --retime.")
    if (risk is None) != (deviation is None):
        raise ScenarioError(
            "--risk and --deviation go together: the probability of a violation, and the standard "
            "deviation of a journey's time."
        )
    if save is not None:
        check_suffix(save)
    if stop_times is not None:
        gtfs.require_trips(scenario)
    rounds = whole_seconds or save is not None or stop_times is not None
    check_files(file, scenario, out, rounded=rounds, save=save, stop_times=stop_times)

    with working("Solving", fast_compile=method == "newton"):
        import railax
        from railax._report import text
        from railax._solve.solve import unseparated_cost
        from railax._studies.retiming import parts

        find: Any = railax.nearest if nearest else railax.solve
        if retime:
            find = functools.partial(railax.retime, max_shift=max_shift, nearest=nearest)
        search = {"time_limit": time_limit, "progress": _report_search}
        at_risk = {"risk": risk, "deviation": deviation}
        result: Any = find(scenario, model=model, method=method, cell=cell, **at_risk, **search)
        if rounds:
            result = railax.whole_seconds(result)
        solution, retiming = parts(result)
        floor = None
        if out or not as_json:
            with stage("Driving each train alone"):
                floor = unseparated_cost(solution)
    with stage("Preparing the results"):
        files = folder_texts(result, out, floor)
        if save is not None:
            _add(files, save, scenario_text(solution.scenario, save))
        if stop_times is not None:
            _add(files, stop_times, gtfs.stop_times(solution))
        width = shutil.get_terminal_size((100, 24)).columns
        printed = (
            result.to_dict() if as_json else text.solution_text(solution, floor, retiming, width)
        )
    write_all(files, [file])
    print_result(printed)
    exit_with_conflicts(solution.conflicts)


def check(
    file: File,
    out: Out = None,
    model: Model = "realistic",
    cell: Cell = None,
    encoding: Encoding = None,
    as_json: Json = False,
) -> None:
    """Print the conflicts of a timetable as it stands."""
    from railax._formats.files import write_all
    from railax._formats.scenario import load

    scenario = load(file, encoding=encoding)
    check_files(file, scenario, out)
    with working("Checking"):
        import railax
        from railax._report import text

        solution = railax.check(scenario, model=model, cell=cell)
    with stage("Preparing the results"):
        files = folder_texts(solution, out, None)
        printed = solution.to_dict() if as_json else text.check_text(solution)
    write_all(files, [file])
    print_result(printed)
    exit_with_conflicts(solution.conflicts)


def _with_meetings(scenario: Scenario, meetings: Sequence[Sequence[str]]) -> Scenario:
    """Add fixed meetings to a scenario, in place of any that it has for the same two trains."""
    from railax._validation.validate import recheck_scenario

    if scenario.separation is None or not scenario.line._lets_trains_meet:
        raise ScenarioError("--meet needs a line with single_track or loops.")
    new = [FixedMeeting((first, second), at) for first, second, at in meetings]
    pairs = [set(meeting.trains) for meeting in new]
    kept = (each for each in scenario.separation.meetings if set(each.trains) not in pairs)
    return recheck_scenario(
        replace(scenario, separation=replace(scenario.separation, meetings=(*kept, *new)))
    )


def _report_search(orders: int, cost: float | None, gap: float | None) -> None:
    best = "none works yet" if gap is None else f"{cost:.1f} J/kg, within {gap:.1%} of the best"
    report(f"{counted(orders, 'order')} solved, {best}")


def _add(files: dict[Path, str], path: Path, text: str) -> None:
    """Add a file, unless the folder of results already has it."""
    from railax._formats.files import is_same_file

    if not any(is_same_file(path, other) for other in files):
        files[path] = text
