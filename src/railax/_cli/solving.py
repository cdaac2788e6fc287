"""`solve` and `check`. Each imports the solver only once its input has been read."""

import functools
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from railax._cli.options import Cell, Encoding, File, Json, repeated_option, seconds_option
from railax._cli.output import CONFLICTS, print_result
from railax._cli.progress import working
from railax._errors import ScenarioError
from railax._railway.scenario import FixedMeeting, Scenario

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
    time_limit: Annotated[
        float | None, seconds_option("Then take the best order of the trains found so far.")
    ] = None,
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

    with working("Solving", brief=method == "newton") as tell:
        import railax
        from railax._report import text
        from railax._solve.solve import unseparated_cost
        from railax._studies.retiming import parts

        find: Any = railax.nearest if nearest else railax.solve
        if retime:
            find = functools.partial(railax.retime, max_shift=max_shift, nearest=nearest)
        search = {"time_limit": time_limit, "progress": lambda *state: tell(_searching(*state))}
        at_risk = {"risk": risk, "deviation": deviation}
        result: Any = find(scenario, model=model, method=method, cell=cell, **at_risk, **search)
        if whole_seconds or save or stop_times:
            result = railax.whole_seconds(result)
        solution, retiming = parts(result)
        floor = unseparated_cost(solution) if out or not as_json else None
        files = folder_of(result, out, floor)
        if save is not None:
            files[save] = scenario_text(solution.scenario, save)
        if stop_times is not None:
            files[stop_times] = gtfs.stop_times(solution)
        write_all(files, [file])
    width = shutil.get_terminal_size((100, 24)).columns
    print_result(result.to_dict() if as_json else text.solved(solution, floor, retiming, width))
    raise typer.Exit(CONFLICTS * bool(solution.conflicts))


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
    with working("Checking"):
        import railax
        from railax._report import text

        solution = railax.check(scenario, model=model, cell=cell)
        write_all(folder_of(solution, out, None), [file])
    print_result(solution.to_dict() if as_json else text.checked(solution))
    raise typer.Exit(CONFLICTS * bool(solution.conflicts))


def _with_meetings(scenario: Scenario, meetings: Sequence[Sequence[str]]) -> Scenario:
    """In place of any that it has for the same two trains."""
    from railax._validation.validate import revalidated

    if scenario.separation is None or not scenario.line._lets_trains_meet:
        raise ScenarioError("--meet needs a line with single_track or loops.")
    new = [FixedMeeting((first, second), at) for first, second, at in meetings]
    pairs = [set(meeting.trains) for meeting in new]
    kept = (each for each in scenario.separation.meetings if set(each.trains) not in pairs)
    return revalidated(
        replace(scenario, separation=replace(scenario.separation, meetings=(*kept, *new)))
    )


def _searching(orders: int, cost: float | None, gap: float | None) -> str:
    best = "none works yet" if gap is None else f"{cost:.1f} J/kg, within {gap:.1%} of the best"
    return f"Choosing the order of the trains: {orders} solved, {best}"


def folder_of(result: Any, out: Path | None, floor: float | None) -> dict[Path, str]:
    if out is None:
        return {}
    from railax._report.folder import files  # whose templates are slow to import

    return files(result, out, floor)
