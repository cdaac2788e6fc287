"""The names of the files in a folder of results, which a command checks before it solves."""

from railax._railway.scenario import Scenario


def folder_contents(scenario: Scenario, *, rounded: bool, replanned: bool) -> dict[str, str]:
    """Name the files that the folder will have, each with what it holds."""
    files = {"solution.json": "the solution", "report.html": "the report"}
    tables = ["timetable", "phases", "profiles", "trains"]
    if replanned:
        tables.append("lateness")
    if scenario.line._lets_trains_meet:
        tables.append("meetings")
    files |= {f"{table}.csv": f"the {table} table" for table in tables}
    if rounded:
        files["scenario.toml"] = "the scenario"
    if rounded and all(train.gtfs for train in scenario.trains):
        files["stop_times.txt"] = "the stop times"
    return files
