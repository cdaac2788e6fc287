"""The files that results will be written to, which a command checks before it solves."""

from railax._errors import ScenarioError
from railax._railway.names import quoted
from railax._railway.scenario import Scenario


def folder_contents(scenario: Scenario, *, rounded: bool, replanned: bool) -> dict[str, str]:
    """Return the name of each file in a folder of results, with words for what it holds."""
    files = {"solution.json": "the solution", "report.html": "the report"}
    tables = ["timetable", "phases", "profiles", "trains"]
    if replanned:
        tables.append("lateness")
    if scenario.line._lets_trains_meet:
        tables.append("meetings")
    if scenario.supply is not None:
        tables += ["supply", "substations"]
    files |= {f"{table}.csv": f"the {table} table" for table in tables}
    if rounded:
        files["scenario.toml"] = "the scenario"
    if rounded and all(train.gtfs for train in scenario.trains):
        files["stop_times.txt"] = "the stop times"
    return files


def require_trips(scenario: Scenario) -> None:
    """Raise `ScenarioError` if some train did not come from GTFS, and so has no stop times."""
    stray = next((train for train in scenario.trains if train.gtfs is None), None)
    if stray:
        raise ScenarioError(
            f"train {quoted(stray.name)} did not come from GTFS, so it has no stop_times."
        )
