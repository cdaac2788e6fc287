"""Load and save scenario files, in TOML or JSON."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from railax._errors import ScenarioError
from railax._formats.documents import read_document, toml_text
from railax._formats.encodings import escape_accents
from railax._formats.files import AnyPath, as_path, errors_naming, write_all
from railax._railway.names import printable
from railax._railway.scenario import Scenario
from railax._runtime.progress import stage
from railax._validation.data import as_written, load_data, require_scenario


def load(source: AnyPath | Mapping[str, Any], *, encoding: str | None = None) -> Scenario:
    """Read and validate a scenario.

    Args:
        source: A TOML or JSON file, or a mapping with the same keys. A plain number is SI,
            and per kg of effective mass if it is a force or a power. Text may carry a unit.
        encoding: Such as "cp1250", for a file that is neither UTF-8 nor marked.

    Raises:
        ScenarioError: If it cannot be read. The message names every fault that was found.

    Examples:
        >>> stock = {"traction_force": 0.8, "traction_power": 9, "braking_force": 1}
        >>> points = [{"name": "A", "position": 0}, {"name": "B", "position": "4 km"}]
        >>> scenario = railax.load({
        ...     "line": {"points": points},
        ...     "stock": {"emu": stock | {"resistance": [0.12, 1e-4, 4e-5]}},
        ...     "trains": [{"name": "T1", "stock": "emu", "times": {"A": "07:00", "B": "07:04"}}],
        ... })
        >>> scenario.line.points[1].position, scenario.trains[0].times
        (4000.0, {'A': 25200.0, 'B': 25440.0})
    """
    if not isinstance(source, str | os.PathLike):
        return load_data(source)
    with stage("Reading the scenario"), errors_naming(source):
        return load_data(read_document(as_path(source), encoding))


def save(scenario: Scenario, path: AnyPath) -> None:
    """Write a scenario so that it loads back equal.

    The file is in SI units, but a stock that has not been edited keeps the units that it was given
    in. The scenario is not validated, so unfinished work can be saved too.

    Args:
        scenario: The scenario to write.
        path: A name that ends in .toml or .json. A file there is replaced whole, or not at all.

    Raises:
        ScenarioError: If the name has another ending, or the file cannot be written.

    Examples:
        >>> scenario = railax.example("hill-line")
        >>> railax.save(scenario, "hill.json")
        >>> railax.load("hill.json") == scenario
        True
    """
    path = as_path(path)
    write_all({path: scenario_text(require_scenario(scenario), path)})


def check_suffix(path: Path) -> None:
    """Refuse a name for a scenario file that does not end in .toml or .json."""
    if path.suffix.lower() not in (".toml", ".json"):
        raise ScenarioError(
            f"{printable(str(path))}: a scenario's name must end in .toml or .json."
        )


def scenario_text(scenario: Scenario, path: Path) -> str:
    """Return the text of a scenario's file, in TOML or JSON as the suffix of `path` says."""
    check_suffix(path)
    data = as_written(scenario)
    if path.suffix.lower() == ".json":
        return escape_accents(json.dumps(data, indent=1, ensure_ascii=False)) + "\n"
    return escape_accents(toml_text(data))
