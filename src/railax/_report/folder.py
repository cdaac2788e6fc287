"""The folder of results: JSON, spreadsheets and the page."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from railax._errors import ScenarioError
from railax._formats.files import AnyPath, as_path, write_all
from railax._formats.gtfs.stop_times import stop_times
from railax._formats.scenario import scenario_text
from railax._formats.table.writing import spreadsheet
from railax._report.contents import folder_contents
from railax._report.page import page
from railax._report.profiles import profiles_csv
from railax._solution import meeting_tables, tables
from railax._solution.details import details
from railax._solution.solution import Solution, table_of
from railax._solve.solve import unseparated_cost
from railax._studies.replanning.result import Lateness, Replan
from railax._studies.retiming import Retiming, parts


def report(solution: Solution | Retiming | Replan, folder: AnyPath) -> None:
    """Write the files that `railax solve --out` writes.

    They are `solution.json`, `timetable.csv`, `phases.csv`, `profiles.csv` and `trains.csv`,
    in SI units or kWh, and `report.html`. A line with single track or loops adds `meetings.csv`.
    A result of `whole_seconds` adds `scenario.toml`, and `stop_times.txt` if its trains came from
    GTFS, and one of `replan` adds `lateness.csv`. No file is replaced until all have been written.

    Args:
        solution: From `solve`, `check`, `retime`, `whole_seconds` or `replan`.
        folder: It is made if need be.

    Raises:
        ScenarioError: If a file cannot be written, or every train of a re-plan has finished.

    Examples:
        >>> import os
        >>> railax.report(railax.solve(railax.example("glasgow-edinburgh")), "results")
        >>> print(*sorted(os.listdir("results")))
        phases.csv profiles.csv report.html solution.json timetable.csv trains.csv
    """
    floor = None if isinstance(solution, Replan) else unseparated_cost(parts(solution)[0])
    write_all(files(solution, as_path(folder), floor))


def files(
    result: Solution | Retiming | Replan, folder: Path, floor: float | None
) -> dict[Path, str]:
    """`floor` is the cost of running unseparated."""
    replan = result if isinstance(result, Replan) else None
    solution, retiming = parts(result.solution if isinstance(result, Replan) else result)
    if not solution.trains:
        raise ScenarioError("every train has finished, so there is nothing to report.")
    scenario, times = solution.scenario, tables.TIMES if solution.scenario.clock else ()
    writers: dict[str, Callable[[], str]] = {
        "solution.json": lambda: _json_text(result.to_dict()) + "\n",
        "timetable.csv": lambda: spreadsheet(table_of(solution, "timetable"), times),
        "phases.csv": lambda: spreadsheet(table_of(solution, "phases"), times),
        "profiles.csv": lambda: profiles_csv(solution),
        "trains.csv": lambda: spreadsheet(table_of(solution, "trains")),
        "report.html": lambda: page(solution, floor, retiming, replan),
        "lateness.csv": lambda: _lateness_csv(replan.lateness if replan else ()),
        "meetings.csv": lambda: spreadsheet(
            table_of(solution, "meetings") | meeting_tables.figures(solution), times
        ),
        "scenario.toml": lambda: scenario_text(scenario, Path("scenario.toml")),
        "stop_times.txt": lambda: stop_times(solution),
    }
    rounded = details(solution).unrounded is not None
    names = folder_contents(scenario, rounded=rounded, replanned=replan is not None)
    return {folder / name: writers[name]() for name in names}


def _lateness_csv(rows: Sequence[Lateness]) -> str:
    return spreadsheet({key: [getattr(row, key) for row in rows] for key in Lateness._fields})


def _json_text(value: Any, indent: str = "") -> str:
    """Write JSON that is indented, but with each innermost object or list on one line.

    `json.dumps` would indent it in pure Python, which for a whole day takes many seconds.
    """
    is_object = isinstance(value, dict)
    items = value.values() if is_object else value if isinstance(value, list) else ()
    if {dict, list}.isdisjoint(map(type, items)):
        return json.dumps(value)
    inner = indent + " "
    lines = [_json_text(item, inner) for item in items]
    if is_object:
        lines = [f"{json.dumps(key)}: {line}" for key, line in zip(value, lines, strict=True)]
    opening, closing = "{}" if is_object else "[]"
    return f"{opening}\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}{closing}"
