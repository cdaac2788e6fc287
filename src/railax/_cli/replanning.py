"""`replan`."""

import shutil
from collections.abc import Sequence
from typing import Annotated

import typer

from railax._cli.folder import Out, check_files, folder_texts
from railax._cli.options import Cell, Encoding, File, Json, TimeLimit
from railax._cli.output import exit_with_conflicts, print_result
from railax._cli.progress import working
from railax._errors import ScenarioError
from railax._railway.names import quoted
from railax._runtime.progress import stage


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
    with working("Planning"):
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
    values: dict[str, str] = {}
    for each in given:
        name, equals, value = each.rpartition("=")
        if not equals:
            raise ScenarioError(f"{option} takes {form}, not {quoted(each)}.")
        if name in values:
            raise ScenarioError(f"{option} is given twice for {quoted(name)}.")
        values[name] = value
    return values
