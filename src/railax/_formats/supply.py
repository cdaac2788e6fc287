"""The supply and the tariff that an import takes from a file of their own."""

import difflib
from typing import Any

from railax._errors import ScenarioError, note
from railax._formats.documents import DataSource, read_source
from railax._railway.names import counted, quoted
from railax._railway.scenario import Scenario
from railax._validation import schema
from railax._validation.data import checked_tables

_TABLES = "supply", "tariff"


def read_supply(source: DataSource | None, encoding: str | None) -> dict[str, Any]:
    """Read an importer's `supply`, and return those of the tables `supply` and `tariff` it has.

    The source is a scenario or a part of one. Its keys are checked here, so that a fault names the
    file and is found before the timetable is read. Whether they suit the line is checked later.
    """
    return {} if source is None else read_source(source, encoding, _tables_from_data)


def _tables_from_data(data: Any) -> dict[str, Any]:
    """Return the supply and the tariff in a parsed file, and refuse one that has neither."""
    data = data if isinstance(data, dict) else {}
    tables = {key: data[key] for key in _TABLES if data.get(key) is not None}
    unknown = {key: data[key] for key in data if key not in schema.Scenario.model_fields}
    is_misspelt = any(difflib.get_close_matches(str(key).lower(), _TABLES) for key in unknown)
    if not tables and not is_misspelt:
        raise ScenarioError("--supply needs a [supply] or a [tariff] table, but it has neither.")
    checked_tables(schema.SupplyFile, tables | unknown, {})
    return tables


def note_substations(scenario: Scenario) -> None:
    """Tell the user how the substations of an imported scenario, if it has any, lie on its line.

    The line may start or run otherwise than the author of the supply's file had in mind.
    """
    if scenario.supply is None:
        return
    first, last = scenario.line.points[0], scenario.line.points[-1]
    positions = [each.position for each in scenario.supply.substations]
    note(
        f"The supply has {counted(len(positions), 'substation')}, from {min(positions):,.0f} m to "
        f"{max(positions):,.0f} m. {quoted(first.name)} is at {first.position:,.0f} m, and "
        f"{quoted(last.name)} at {last.position:,.0f} m."
    )
