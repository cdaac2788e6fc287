"""`simulate`, `sweep` and `running-times`."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from railax._cli.options import (
    Cell,
    Cluster,
    Devices,
    File,
    Json,
    print_result,
    seconds_option,
    start_devices,
)
from railax._cli.progress import bar, working
from railax._errors import ScenarioError
from railax._railway.names import quoted

_MOST_VALUES = 100_000


def simulate(
    file: File,
    deviation: Annotated[
        float, seconds_option("The standard deviation of each journey's time.")
    ] = 30.0,
    trials: Annotated[int, typer.Option(min=1)] = 10_000,
    seed: Annotated[int, typer.Option(min=0)] = 0,
    errors: Annotated[
        Literal["accumulate", "reset"],
        typer.Option(help="The paper resets them at each timing point."),
    ] = "accumulate",
    point: Annotated[
        list[str] | None, typer.Option(help="Only the gaps here. Repeat it for more.")
    ] = None,
    as_given: Annotated[
        bool,
        typer.Option("--as-given", help="Take the timetable as `check` does, conflicts and all."),
    ] = False,
    target: Annotated[
        float | None,
        typer.Option(metavar="PROBABILITY", help="Find the smallest buffer with no more risk."),
    ] = None,
    devices: Devices = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Print the risk that timing errors make a gap negative."""
    from railax._formats.scenario import read

    scenario = read(file)
    if as_given and target is not None:
        raise ScenarioError(
            "--target changes the buffer and solves again, so it cannot go with --as-given."
        )
    reports = start_devices(devices, cluster)
    with working("Simulating"):
        import railax
        from railax._report.studies import risk_text

        solution = (
            railax.check(scenario) if as_given or target is not None else railax.solve(scenario)
        )
        journeys = (run.points[-1].arrival - run.points[0].departure for run in solution.trains)
        options: dict[str, Any] = {
            "trials": trials,
            "seed": seed,
            "errors": errors,
            "points": point or None,
        }
        options["theta"] = [deviation / math.sqrt(journey) for journey in journeys]
        result, heading = {}, ""
        if target is None:
            risk = railax.simulate(solution, **options)
        else:
            result["buffer"], risk = railax.smallest_buffer(scenario, target, **options)
            cost = f"at a cost of {risk.solution.cost:.2f} J/kg"
            heading = f"The smallest buffer is {result['buffer']:g} s, {cost}.\n"
    if reports:
        assumption = f"{heading}Journey times have a standard deviation of {deviation:g} s"
        print_result(risk.to_dict() | result if as_json else risk_text(risk, assumption))


def _values(text: str) -> list[float]:
    """`30,45,60`, or `FIRST:LAST:STEP` with both ends included."""
    try:
        if ":" not in text:
            return [float(part) for part in text.split(",")]
        first, last, step = map(float, text.split(":"))
        if 0 <= (count := math.floor((last - first) / step + 1e-9)) < _MOST_VALUES:
            return [round(first + k * step, 12) for k in range(count + 1)]
    except (ValueError, ArithmeticError):
        pass
    raise ScenarioError(
        f"{quoted(text)} is neither a list such as 30,45,60 nor a range such as 0:90:15."
    )


def _axis(text: str) -> Any:
    return typer.Option(metavar="VALUES", help=text)


def sweep(
    file: File,
    buffer: Annotated[str | None, _axis("Seconds, as 30,45,60 or as FIRST:LAST:STEP.")] = None,
    extra_time: Annotated[str | None, _axis("Seconds added to each journey time.")] = None,
    dwell: Annotated[str | None, _axis("Seconds at every stop.")] = None,
    power: Annotated[str | None, _axis("Factors on each stock's traction power.")] = None,
    resistance: Annotated[str | None, _axis("Factors on each stock's resistance.")] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="CSV", readable=False, help="Save the table."),
    ] = None,
    cell: Cell = None,
    devices: Devices = None,
    cluster: Cluster = None,
    as_json: Json = False,
) -> None:
    """Solve a scenario for every combination of some values."""
    from railax._formats.files import write_all
    from railax._formats.scenario import read

    scenario = read(file)
    given = {
        "buffer": buffer,
        "extra_time": extra_time,
        "dwell": dwell,
        "power": power,
        "resistance": resistance,
    }
    axes: dict[str, Any] = {name: _values(text) for name, text in given.items() if text is not None}
    reports = start_devices(devices, cluster)
    import railax
    from railax._report import sheets, studies

    with bar("Solving") as progress:
        result = railax.sweep(scenario, cell=cell, progress=progress, **axes)
    if reports:
        print_result(result.to_dict() if as_json else studies.sweep_text(result))
        if output is not None:
            rows = result.to_dict()["variants"]
            write_all(
                {output: sheets.sheet({key: [row[key] for row in rows] for key in rows[0]})}, [file]
            )


def running_times(file: File, cell: Cell = None, as_json: Json = False) -> None:
    """Print each leg's minimum running time, and the timetable's supplement over it."""
    from railax._formats.scenario import read

    scenario = read(file)
    import railax
    from railax._report.studies import running_times_text

    times = railax.running_times(scenario, cell=cell)
    print_result(times.to_dict() if as_json else running_times_text(times))
