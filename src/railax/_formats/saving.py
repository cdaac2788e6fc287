"""Writing a scenario, so that it loads back equal."""

import dataclasses
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from railax._errors import ScenarioError
from railax._formats.files import write_all
from railax._formats.schema import FORMAT
from railax._railway import clock
from railax._railway.names import printable
from railax._railway.scenario import Scenario, Trip

_TIMES = ("times", "windows", "arrival_windows")


def save(scenario: Scenario, path: str | os.PathLike[str]) -> None:
    """Write a scenario in SI units, as TOML or JSON by the suffix."""
    if not isinstance(scenario, Scenario):
        raise ScenarioError(f"expected a scenario, not a {type(scenario).__name__}.")
    write_all({Path(path): scenario_text(scenario, Path(path))})


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in (".toml", ".json"):
        raise ScenarioError(
            f"{printable(str(path))}: a scenario's name must end in .toml or .json."
        )


def scenario_text(scenario: Scenario, path: Path) -> str:
    check_suffix(path)
    data = {"format": FORMAT} | _plain(scenario, False)
    data.pop("clock", None)
    for train in data["trains"] if scenario.clock else ():
        train.update({key: _plain(train[key], True) for key in _TIMES if key in train})
    if path.suffix.lower() == ".json":
        return json.dumps(data, indent=1, ensure_ascii=False) + "\n"
    return tomli_w.dumps(data)


def _plain(value: Any, as_clock: bool) -> Any:
    if isinstance(value, Trip):
        value = value._asdict()
    elif dataclasses.is_dataclass(value):
        fields = ((each, getattr(value, each.name)) for each in dataclasses.fields(value))
        value = {f.name: v for f, v in fields if f.init and v != f.default and v != {}}
    if isinstance(value, Mapping):
        return {key: _plain(each, as_clock) for key, each in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(each, as_clock) for each in value]
    if isinstance(value, str | int):
        return value
    return (as_clock and clock.exact(float(value))) or float(value)
