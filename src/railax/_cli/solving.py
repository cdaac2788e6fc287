"""The commands `solve`, `coordinate`, `check` and `replan`.

Each imports the solver only once its input has been read, so that bad input is refused quickly.
"""

import functools
import shutil
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal

import typer

from railax._cli.options import (
    Cell,
    Encoding,
    File,
    Json,
    NearestDrivable,
    TimeLimit,
    repeated_option,
    seconds_option,
)
from railax._cli.output import Out, check_files, exit_with_conflicts, folder_texts, print_result
from railax._cli.progress import jax_stage
from railax._cli.publishing import Outputs, RoundTo, Save, StopTimes, WholeSeconds
from railax._errors import ScenarioError
from railax._railway.names import counted, quoted
from railax._railway.scenario import FixedMeeting, Scenario
from railax._runtime.progress import report, stage

Model = Annotated[
    Literal["realistic", "constant-speed"], typer.Option(help="How trains are driven.")
]
MaxEarly = Annotated[
    float | None, seconds_option("The most that it may move earlier, in place of --max-shift.")
]
MaxLate = Annotated[
    float | None, seconds_option("The most that it may move later, in place of --max-shift.")
]
Nearest = Annotated[
    bool, typer.Option("--nearest", help="First move the times as little as lets them be kept.")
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
    max_early: MaxEarly = None,
    max_late: MaxLate = None,
    keep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="STATION", help="With --retime, its times do not move. Repeat it for more."
        ),
    ] = None,
    nearest: Nearest = False,
    whole_seconds: WholeSeconds = False,
    round_to: RoundTo = None,
    save: Save = None,
    stop_times: StopTimes = None,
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
    from railax._formats.scenario import load

    scenario = load(file, encoding=encoding)
    if meet:
        scenario = _with_meetings(scenario, meet)
    given = {"max_shift": max_shift, "max_early": max_early, "max_late": max_late, "keep": keep}
    limits: dict[str, Any] = {name: limit for name, limit in given.items() if limit is not None}
    if limits and not retime:
        option = "--" + next(iter(limits)).replace("_", "-")
        raise ScenarioError(f"{option} bounds what --retime may do, so it needs --retime.")
    if (risk is None) != (deviation is None):
        raise ScenarioError(
            "--risk and --deviation go together: the probability of a violation, and the standard "
            "deviation of a journey's time."
        )
    outputs = Outputs(file, whole_seconds, round_to, save, stop_times, out, as_json)
    outputs.check(scenario)

    with jax_stage("Solving", fast_compile=method == "newton"):
        import railax

        find: Any = railax.nearest if nearest else railax.solve
        if retime:
            find = functools.partial(railax.retime, nearest=nearest, **limits)
        search = {"time_limit": time_limit, "progress": _report_search}
        at_risk = {"risk": risk, "deviation": deviation}
        result: Any = find(scenario, model=model, method=method, cell=cell, **at_risk, **search)
        result, floor = outputs.complete(result)
    outputs.publish(result, floor)


def coordinate(
    file: File,
    max_shift: Annotated[float, seconds_option("The most that a time may move.")] = 30,
    max_peak: Annotated[
        str | None,
        typer.Option(metavar="POWER", help='A cap on the peak, in watts or as "8 MW".'),
    ] = None,
    max_early: MaxEarly = None,
    max_late: MaxLate = None,
    keep: Annotated[
        list[str] | None,
        typer.Option(metavar="STATION", help="Its times do not move. Repeat it for more."),
    ] = None,
    nearest: Nearest = False,
    whole_seconds: WholeSeconds = False,
    round_to: RoundTo = None,
    save: Save = None,
    stop_times: StopTimes = None,
    time_limit: Annotated[
        float | None, seconds_option("Then take the best timetable found so far.")
    ] = None,
    out: Out = None,
    cell: Cell = None,
    encoding: Encoding = None,
    as_json: Json = False,
) -> None:
    """Move times by seconds, for the least energy at the substations."""
    from railax._formats.scenario import load

    scenario = load(file, encoding=encoding)
    outputs = Outputs(file, whole_seconds, round_to, save, stop_times, out, as_json)
    outputs.check(scenario)
    with jax_stage("Planning"):
        import railax

        result = railax.coordinate(
            scenario,
            max_shift=max_shift,
            max_peak=max_peak,
            max_early=max_early,
            max_late=max_late,
            keep=keep or (),
            nearest=nearest,
            cell=cell,
            time_limit=time_limit,
        )
        result, floor = outputs.complete(result)
    outputs.publish(result, floor)


def check(
    file: File,
    nearest: NearestDrivable = False,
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
    with jax_stage("Checking"):
        import railax
        from railax._report import text

        solution = railax.check(scenario, nearest=nearest, model=model, cell=cell)
    with stage("Preparing the results"):
        files = folder_texts(solution, out, None)
        printed = solution.to_dict() if as_json else text.check_text(solution)
    write_all(files, [file])
    print_result(printed)
    exit_with_conflicts(solution.conflicts)


def _with_meetings(scenario: Scenario, meetings: Sequence[Sequence[str]]) -> Scenario:
    """Add fixed meetings to a scenario, in place of any that it has for the same two trains."""
    from railax._validation.data import recheck_scenario

    if scenario.separation is None or not scenario.line._lets_trains_meet:
        raise ScenarioError("--meet needs a line with single_track or loops.")
    new = [FixedMeeting((first, second), at) for first, second, at in meetings]
    pairs = [set(meeting.trains) for meeting in new]
    kept = (each for each in scenario.separation.meetings if set(each.trains) not in pairs)
    return recheck_scenario(
        replace(scenario, separation=replace(scenario.separation, meetings=(*kept, *new)))
    )


def _report_search(orders: int, cost: float | None, gap: float | None) -> None:
    """Show how far the search for the order of the trains has got."""
    best = "none works yet" if gap is None else f"{cost:.1f} J/kg, within {gap:.1%} of the best"
    report(f"{counted(orders, 'order')} solved, {best}")


def replan(
    file: File,
    time: Annotated[
        str, typer.Option("--time", metavar="TIME", help="The moment, in seconds or as 07:15.")
    ],
    delay: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TRAIN=SECONDS", help="It is so far behind its plan. Repeat it for more."
        ),
    ] = None,
    state: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TRAIN=POSITION,SPEED",
            help='As measured, such as "T1=12.4 km,90 km/h". Repeat it for more.',
        ),
    ] = None,
    lateness_price: Annotated[
        float | None,
        typer.Option(
            metavar="PRICE", help="J/kg for each second late. By default punctuality comes first."
        ),
    ] = None,
    time_limit: TimeLimit = None,
    out: Out = None,
    cell: Cell = None,
    encoding: Encoding = None,
    as_json: Json = False,
) -> None:
    """Solve a scenario, and plan the rest of it again from where its trains are."""
    from railax._formats.files import write_all
    from railax._formats.scenario import load

    scenario = load(file, encoding=encoding)
    delays = _by_train("--delay", "TRAIN=SECONDS", delay or ())
    given = _by_train("--state", "TRAIN=POSITION,SPEED", state or ())
    states = {name: text.split(",") for name, text in given.items()}
    check_files(file, scenario, out, replanned=True)
    with jax_stage("Planning"):
        import railax
        from railax._report import text

        with stage("Solving the timetable"):
            plan = railax.solve(scenario, cell=cell)
        with stage("Planning the rest again"):
            result = railax.replan(
                plan,
                time=time,
                delays=delays,
                states=states,
                lateness_price=lateness_price,
                time_limit=time_limit,
            )
    with stage("Preparing the results"):
        files = folder_texts(result, out, None)
        width = shutil.get_terminal_size((100, 24)).columns
        printed = result.to_dict() if as_json else text.replan_text(result, width)
    write_all(files, [file])
    print_result(printed)
    exit_with_conflicts(result.solution.conflicts)


def _by_train(option: str, form: str, given: Sequence[str]) -> dict[str, str]:
    """Parse each use of an option such as `--delay TRAIN=SECONDS` into a train's name and text."""
    values: dict[str, str] = {}
    for each in given:
        name, equals, value = each.rpartition("=")
        if not equals:
            raise ScenarioError(f"{option} takes {form}, not {quoted(each)}.")
        if name in values:
            raise ScenarioError(f"{option} is given twice for {quoted(name)}.")
        values[name] = value
    return values
