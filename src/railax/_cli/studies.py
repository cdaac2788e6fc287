"""The commands `simulate`, `sweep`, `running-times` and `capacity`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from railax._cli.options import (
    Cell,
    Cluster,
    Devices,
    Encoding,
    File,
    Json,
    NearestDrivable,
    seconds_option,
    start_devices,
)
from railax._cli.output import print_result
from railax._cli.progress import jax_stage
from railax._errors import ScenarioError
from railax._railway.names import counted, quoted
from railax._runtime.progress import report, stage

if TYPE_CHECKING:
    from railax._railway.scenario import Scenario
    from railax._solution.solution import Solution

_MOST_VALUES = 100_000  # in one range of a sweep
_FEW_VARIANTS = 10  # up to which a quick compilation saves more than a quick solver
# The options of `simulate` that go only without --replan, and those that go only with it.
_RISK_OPTIONS = "deviation", "trials", "errors", "point", "target", "devices", "cluster"
_DAYS_OPTIONS = "days", "delay_probability", "mean_delay"


def simulate(
    context: typer.Context,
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
    replan: Annotated[
        bool,
        typer.Option(
            "--replan", help="Run days of delays at stops, with re-planning and with none."
        ),
    ] = False,
    days: Annotated[int, typer.Option(min=1, help="How many, for --replan.")] = 20,
    delay_probability: Annotated[
        float, typer.Option(metavar="PROBABILITY", help="Of a delay at each departure.")
    ] = 0.2,
    mean_delay: Annotated[float, seconds_option("The mean of those delays.")] = 60.0,
    devices: Devices = None,
    cluster: Cluster = None,
    encoding: Encoding = None,
    as_json: Json = False,
) -> None:
    """Print the risk that timing errors make a gap negative, or what re-planning is worth.

    With a supply, also print the energy and the peak under those errors.
    """
    from railax._formats.scenario import load

    if replan:
        _refuse_options(
            context,
            _RISK_OPTIONS,
            "--replan runs days of delays at stops, so it cannot go with {}.",
        )
    else:
        _refuse_options(context, _DAYS_OPTIONS, "add --replan to use {}.")
    scenario = load(file, encoding=encoding)
    if replan:
        delay_options = {"delay_probability": delay_probability, "mean_delay": mean_delay}
        _simulate_days(scenario, as_given, as_json, days=days, seed=seed, **delay_options)
        return
    if as_given and target is not None:
        raise ScenarioError(
            "--target changes the buffer and solves again, so it cannot go with --as-given."
        )
    should_print = start_devices(devices, cluster)
    with jax_stage("Simulating"):
        import railax
        from railax._report.risk import risk_text

        options: dict[str, Any] = {"deviation": deviation, "trials": trials, "seed": seed}
        options |= {"errors": errors, "points": point or None}
        if target is None:
            buffer, risk = None, railax.simulate(_plan(scenario, as_given), **options)
        else:
            with stage("Searching for the smallest buffer"):
                buffer, risk = railax.smallest_buffer(scenario, target, **options)
        _ = risk.supply  # which is worked out here, where its progress is shown
    if should_print:
        found = {} if buffer is None else {"buffer": buffer}
        print_result(risk.to_dict() | found if as_json else risk_text(risk, deviation, buffer))


def _refuse_options(context: typer.Context, options: tuple[str, ...], message: str) -> None:
    """Raise `ScenarioError` if any of these options was given, even with its default value.

    Their flags take the place of the `{}` in the message.
    """
    sources = {name: context.get_parameter_source(name) for name in options}
    given = [name for name, source in sources.items() if source and source.name != "DEFAULT"]
    if given:
        flags = (f"--{name.replace('_', '-')}" for name in given)
        raise ScenarioError(message.format(" or ".join(flags)))


def _plan(scenario: "Scenario", as_given: bool) -> "Solution":
    """Return the solution to simulate: `check`'s if `as_given`, and else `solve`'s."""
    import railax

    with stage("Solving the timetable"):
        return railax.check(scenario) if as_given else railax.solve(scenario)


def _simulate_days(scenario: "Scenario", as_given: bool, as_json: bool, **options: Any) -> None:
    """Run `simulate --replan`, and print its result. The `options` are `simulate_days`'s."""

    def progress(done: int, total: int) -> None:
        report(f"{done} of {counted(total, 'day')} done")

    with jax_stage("Simulating", fast_compile=False):
        import railax
        from railax._report.text import days_text

        result = railax.simulate_days(_plan(scenario, as_given), progress=progress, **options)
    print_result(result.to_dict() if as_json else days_text(result))


def _parse_values(text: str | None) -> list[float] | None:
    """Parse a sweep's axis: a list as `30,45,60`, or `FIRST:LAST:STEP` with both ends included."""
    if text is None:
        return None
    try:
        if ":" not in text:
            return [float(part) for part in text.split(",")]
        first, last, step = map(float, text.split(":"))
        count = math.floor((last - first) / step + 1e-9)
        if 0 <= count < _MOST_VALUES:
            return [round(first + k * step, 12) for k in range(count + 1)]
    except (ValueError, ArithmeticError):
        pass
    raise ScenarioError(
        f"{quoted(text)} is neither a list such as 30,45,60 nor a range such as 0:90:15."
    )


def _axis_option(text: str) -> Any:
    return typer.Option(metavar="VALUES", help=text)


def sweep(
    file: File,
    buffer: Annotated[
        str | None, _axis_option("Seconds, as 30,45,60 or as FIRST:LAST:STEP.")
    ] = None,
    extra_time: Annotated[str | None, _axis_option("Seconds added to each journey time.")] = None,
    dwell: Annotated[str | None, _axis_option("Seconds at every stop.")] = None,
    power: Annotated[str | None, _axis_option("Factors on each stock's traction power.")] = None,
    resistance: Annotated[str | None, _axis_option("Factors on each stock's resistance.")] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="CSV", readable=False, help="Save the table."),
    ] = None,
    cell: Cell = None,
    devices: Devices = None,
    cluster: Cluster = None,
    encoding: Encoding = None,
    as_json: Json = False,
) -> None:
    """Solve a scenario for every combination of some values."""
    from railax._formats.files import check_outputs, write_all
    from railax._formats.scenario import load

    scenario = load(file, encoding=encoding)
    axes: dict[str, Any] = {
        "buffer": _parse_values(buffer),
        "extra_time": _parse_values(extra_time),
    }
    axes |= {
        "dwell": _parse_values(dwell),
        "power": _parse_values(power),
        "resistance": _parse_values(resistance),
    }
    should_print = start_devices(devices, cluster)
    if should_print and output is not None:
        check_outputs([output], [file])

    def progress(done: int, total: int) -> None:
        report(f"{done} of {counted(total, 'variant')} solved")

    count = math.prod(len(values) for values in axes.values() if values)
    with jax_stage("Sweeping", fast_compile=count <= _FEW_VARIANTS):
        import railax
        from railax._formats.spreadsheet.sheets import table_as_csv
        from railax._report.text import sweep_text

        progress(0, count)
        result = railax.sweep(scenario, cell=cell, progress=progress, **axes)
    if should_print:
        print_result(result.to_dict() if as_json else sweep_text(result))
        if output is not None:
            rows = result.to_dict()["variants"]
            columns = {key: [row[key] for row in rows] for key in rows[0]}
            write_all({output: table_as_csv(columns)}, [file])


def running_times(
    file: File, cell: Cell = None, encoding: Encoding = None, as_json: Json = False
) -> None:
    """Print each leg's minimum running time, and the timetable's supplement over it."""
    from railax._formats.scenario import load

    scenario = load(file, encoding=encoding)
    with jax_stage("Driving each leg flat out", fast_compile=False):
        import railax
        from railax._report.text import running_times_text

        times = railax.running_times(scenario, cell=cell)
    print_result(times.to_dict() if as_json else running_times_text(times))


def capacity(
    file: File,
    period: Annotated[
        float | None, seconds_option("The time that the trains share, in place of the cycle.")
    ] = None,
    nearest: NearestDrivable = False,
    cell: Cell = None,
    encoding: Encoding = None,
    as_json: Json = False,
) -> None:
    """Print each pair's minimum headway, and the line's occupation once they are compressed."""
    from railax._formats.scenario import load

    scenario = load(file, encoding=encoding)
    with jax_stage("Measuring the capacity"):
        import railax
        from railax._report.text import capacity_text

        result = railax.capacity(scenario, period=period, nearest=nearest, cell=cell)
    print_result(result.to_dict() if as_json else capacity_text(result))
