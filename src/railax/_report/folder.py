"""The folder of results: JSON, spreadsheets, rows for a GTFS feed, and the page."""

import functools
import itertools
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float, Shaped
from numpy import ndarray

from railax._errors import ScenarioError
from railax._formats.files import AnyPath, as_path, write_all
from railax._formats.scenario import scenario_text
from railax._formats.spreadsheet.sheets import csv_text, table_as_csv
from railax._railway import clock
from railax._railway.clock import DAY
from railax._report import meter
from railax._report.contents import folder_contents
from railax._report.page import page
from railax._solution import meeting_tables, tables
from railax._solution.details import details
from railax._solution.records import Profile
from railax._solution.solution import Solution, table_of
from railax._solve.solve import unseparated_cost
from railax._studies.replanning.result import Lateness, Replan
from railax._studies.retiming import Retiming, solution_and_retiming

_STEP = 10.0  # m between two rows of profiles.csv
_MOST_STEPS = 300_000  # in that file, beyond which the step is a multiple of `_STEP`
_NEWLINE = "\r\n"  # as the csv module ends a row
_NAME = "\0"  # stands for the train in a template, and is in no printable name
_SIGNS = np.array(["", "-"], object)
_SECONDS = np.array([f"{tenths / 10:04.1f}" for tenths in range(600)], object)


def stop_times(solution: Solution) -> str:
    """Return a solution's times as the text of stop_times.txt, with the feed's own ids."""
    rows = []
    for train, run in zip(solution.scenario.trains, solution.trains, strict=True):
        assert train.gtfs is not None
        points = {point.name: point for point in run.points}
        boarding = {sequence: types for sequence, *types in train.gtfs_boarding}
        following = [name for name, _, _ in train.gtfs.calls[1:]]
        for (name, stop, sequence), after in itertools.zip_longest(train.gtfs.calls, following):
            point = points.get(name)
            if point:
                # With several rows at one station, the train waits at the last.
                leaves = point.arrival if after == name else point.departure
                times = (clock.whole(t - DAY * train.gtfs_day) for t in (point.arrival, leaves))
                types = boarding.get(sequence, [0, 0]) if train._calls_at(name) else [1, 1]
                rows.append([train.gtfs.trip_id, *times, stop, sequence, *types])
    header = ["trip_id", "arrival_time", "departure_time", "stop_id", "stop_sequence"]
    return csv_text([[*header, "pickup_type", "drop_off_type"]], rows)


def profiles_csv(solution: Solution) -> str:
    """Return every train's profile as CSV, every 10 m or for a large fleet a multiple of that.

    The text is what `spreadsheet` would give. It is several times as quick to format all of a
    train's rows with one template, which trains that are driven alike also share.
    """
    length = sum(abs(run.points[-1].position - run.phases[0].start) for run in solution.trains)
    step = _STEP * np.ceil(length / _STEP / _MOST_STEPS)
    first_column = table_as_csv({"train": [run.name for run in solution.trains]})
    heading, *names = first_column.removesuffix(_NEWLINE).split(_NEWLINE)
    parts = [",".join([heading, *Profile._fields]) + _NEWLINE]
    as_clock = solution.scenario.clock
    template_of = functools.cache(_template)
    for index, name in enumerate(names):
        position, time, speed, force = solution.profile(index, step)
        driving = _round_column(np.column_stack([position, speed, force])).tobytes()
        template = template_of(driving, "%s%s%s" if as_clock else "%.10g")
        times = _clock_fields(_round_column(time)) if as_clock else _round_column(time)
        parts.append((template % tuple(times.ravel().tolist())).replace(_NAME, name))
    return "".join(parts)


def _round_column(values: Float[ndarray, "*shape"]) -> Float[ndarray, "*shape"]:
    """Round numbers to six decimals."""
    return values.round(6) + 0.0  # with no minus zero


def _template(driving: bytes, time_format: str) -> str:
    """Return a template for one train's CSV rows, with all but the name and the times filled in.

    `driving` is rows of a position, a speed and a force. They come as the bytes of an array of
    floats, so that they can be the key of a cache.
    """
    values = np.frombuffer(driving).tolist()
    row = f"{_NAME},%.10g,{time_format.replace('%', '%%')},%.10g,%.10g{_NEWLINE}"
    return row * (len(values) // 3) % tuple(values)


def _clock_fields(time: Float[ndarray, " samples"]) -> Shaped[ndarray, "samples 3"]:
    """Write times as `clock.show` does, in three parts: the sign, "HH:MM:" and the seconds."""
    tenths = np.rint(10 * time).astype(int)
    minutes, rest = np.divmod(np.abs(tenths), 600)
    distinct, which = np.unique(minutes, return_inverse=True)
    starts = np.array([f"{m // 60:02}:{m % 60:02}:" for m in distinct.tolist()], object)
    return np.column_stack([_SIGNS[(tenths < 0).astype(int)], starts[which], _SECONDS[rest]])


def report(solution: Solution | Retiming | Replan, folder: AnyPath) -> None:
    """Write the files that `railax solve --out` writes.

    They are `solution.json`, `timetable.csv`, `phases.csv`, `profiles.csv` and `trains.csv`,
    in SI units or kWh, and `report.html`. A line with single track or loops adds `meetings.csv`,
    and a supply adds `supply.csv` and `substations.csv`. A result of `whole_seconds` adds
    `scenario.toml`, and `stop_times.txt` if its trains came from GTFS, and one of `replan` adds
    `lateness.csv`. No file is replaced until all have been written.

    Args:
        solution: The result of `solve`, `check`, `retime`, `coordinate`, `whole_seconds` or
            `replan`.
        folder: The folder to write in, which is made if need be.

    Raises:
        ScenarioError: If a file cannot be written, or every train of a re-plan has finished.
        InfeasibleError: If the supply cannot carry the trains.

    Examples:
        >>> import os
        >>> railax.report(railax.solve(railax.example("glasgow-edinburgh")), "results")
        >>> print(*sorted(os.listdir("results")))
        phases.csv profiles.csv report.html solution.json timetable.csv trains.csv
    """
    floor = (
        None
        if isinstance(solution, Replan)
        else unseparated_cost(solution_and_retiming(solution)[0])
    )
    write_all(files(solution, as_path(folder), floor))


def files(
    result: Solution | Retiming | Replan, folder: Path, floor: float | None
) -> dict[Path, str]:
    """Return the text of each file of a result's folder, by its path.

    `floor` is what the trains would cost if they were not kept apart.
    """
    replan = result if isinstance(result, Replan) else None
    solution, retiming = solution_and_retiming(
        result.solution if isinstance(result, Replan) else result
    )
    if not solution.trains:
        raise ScenarioError("every train has finished, so there is nothing to report.")
    scenario, times = solution.scenario, tables.TIMES if solution.scenario.clock else ()
    writers: dict[str, Callable[[], str]] = {
        "solution.json": lambda: _json_text(result.to_dict()) + "\n",
        "timetable.csv": lambda: table_as_csv(table_of(solution, "timetable"), times),
        "phases.csv": lambda: table_as_csv(table_of(solution, "phases"), times),
        "profiles.csv": lambda: profiles_csv(solution),
        "trains.csv": lambda: table_as_csv(table_of(solution, "trains")),
        "report.html": lambda: page(solution, floor, retiming, replan),
        "lateness.csv": lambda: _lateness_csv(replan.lateness if replan else ()),
        "meetings.csv": lambda: table_as_csv(
            table_of(solution, "meetings") | meeting_tables.figures(solution), times
        ),
        "supply.csv": lambda: _supply_csv(solution),
        "substations.csv": lambda: _substations_csv(solution),
        "scenario.toml": lambda: scenario_text(scenario, Path("scenario.toml")),
        "stop_times.txt": lambda: stop_times(solution),
    }
    rounded = details(solution).unrounded is not None
    names = folder_contents(scenario, rounded=rounded, replanned=replan is not None)
    return {folder / name: writers[name]() for name in names}


def _lateness_csv(rows: Sequence[Lateness]) -> str:
    return table_as_csv({key: [getattr(row, key) for row in rows] for key in Lateness._fields})


def _supply_csv(solution: Solution) -> str:
    """Return the supply's totals for each second as CSV. With no train there is no voltage."""
    columns = meter.seconds(solution).columns()
    table = {
        key: np.where(np.isnan(values), None, _round_column(values)).tolist()  # type: ignore[call-overload]
        for key, values in columns.items()
    }
    return table_as_csv(table, ["time"] if meter.is_on_clock(solution) else [])


def _substations_csv(solution: Solution) -> str:
    """Return each substation's load as CSV, in the scenario's order."""
    flow, supply = solution.supply, solution.scenario.supply
    assert flow is not None
    assert supply is not None
    loads = flow.substations
    table: dict[str, list[Any]] = {
        "name": [each.name or "" for each in loads],
        "position": [each.position for each in loads],
        "reversible": [each.reversible for each in supply.substations],
    }
    for key in "drawn_kwh", "returned_kwh", "peak_kw":
        table[key] = [getattr(each, key) for each in loads]
    return table_as_csv(table)


def _json_text(value: Any, indent: str = "") -> str:
    """Write JSON that is indented, but with each innermost object or list on one line.

    `json.dumps` would indent it in pure Python, which for a whole day takes many seconds.
    """
    is_object = isinstance(value, dict)
    if not (is_object or isinstance(value, list)):
        return json.dumps(value)
    items = value.values() if is_object else value
    if {dict, list}.isdisjoint(map(type, items)):
        return json.dumps(value)
    inner = indent + " "
    lines = [_json_text(item, inner) for item in items]
    if is_object:
        lines = [f"{json.dumps(key)}: {line}" for key, line in zip(value, lines, strict=True)]
    opening, closing = "{}" if is_object else "[]"
    return f"{opening}\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}{closing}"
