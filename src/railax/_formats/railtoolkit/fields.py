"""The entries of a railtoolkit file, and their values. Each refusal says where."""

import math
from collections.abc import Collection
from pathlib import Path
from typing import Any

from railax._errors import ScenarioError, warn
from railax._formats.documents import read_document
from railax._formats.yaml_files import read_yaml
from railax._railway.names import quoted, unknown
from railax._validation import arguments, schema

_VERSION = "2022.05"
_DESCRIPTIVE = ("id", "name", "UUID", "description", "picture", "power_type")


def read_file(path: Path, encoding: str | None) -> Any:
    return (read_document if path.suffix.lower() == ".json" else read_yaml)(path, encoding)


def entries(data: Any, kind: str) -> dict[str, dict[Any, Any]]:
    """Return a file's paths, trains or vehicles, by id."""
    listed = data.get(f"{kind}s") if isinstance(data, dict) else None
    if not (listed and isinstance(listed, list)):
        raise ScenarioError(f'it has no list of "{kind}s", as a railtoolkit {kind} needs.')
    version = text("schema_version", data.get("schema_version", _VERSION))
    if version != _VERSION:
        raise ScenarioError(
            f"its schema_version is {quoted(version)}, but railax reads {_VERSION}."
        )
    found = {}
    for count, entry in enumerate(listed, 1):
        given = entry.get("id") if isinstance(entry, dict) else None
        name = text(f"the id of {kind} number {count}", given)
        if name in found:
            raise ScenarioError(f"two {kind}s have the id {quoted(name)}.")
        found[name] = entry
    return found


def choose_entry(data: Any, kind: str, name: str | None) -> tuple[str, dict[Any, Any]]:
    """Return the path or the train with this id, or else the first, as TrainRuns.jl does."""
    found = entries(data, kind)
    if name is None:
        name = next(iter(found))
        if len(found) > 1:
            warn(
                f"of the file's {len(found)} {kind}s, only the first was read: {quoted(name)}. "
                f"`import railtoolkit` takes another with --{kind}-id."
            )
    name = str(name)
    if name not in found:
        raise ScenarioError(unknown(kind, name, found))
    return name, found[name]


def text(where: str, value: Any) -> str:
    """Return a value as text. A number will do, since YAML reads a name such as 642 as one."""
    if not (isinstance(value, str) or (arguments.is_number(value) and abs(value) < 1e15)):
        raise ScenarioError(f"{where} must be text, not {schema.describe(value)}.")
    return str(value)


def number(where: str, value: Any, least: float = -math.inf) -> float:
    if not (arguments.is_number(value) and abs(value) < 1e12 and value >= least):
        bound = f" of at least {least:g}" if math.isfinite(least) else ""
        raise ScenarioError(f"{where} must be a number{bound}, not {schema.describe(value)}.")
    return float(value)


def rows(where: str, value: Any, *columns: str) -> list[tuple[str, list[Any]]]:
    """Check a list of rows with these columns, and pair each with its place for a message."""
    if not isinstance(value, list):
        raise ScenarioError(f"{where} must be a list of rows, not {schema.describe(value)}.")
    found = [(f"{where}, row {count}", row) for count, row in enumerate(value, 1)]
    for place, row in found:
        if not isinstance(row, list) or len(row) != len(columns):
            raise ScenarioError(f"{place} must be [{', '.join(columns)}].")
    return found


def warn_of_others(where: str, entry: dict[Any, Any], read: Collection[str]) -> None:
    """Warn of keys that were not `read`, since a misspelt one would change the train."""
    others = [quoted(str(key)) for key in entry if key not in (*read, *_DESCRIPTIVE)]
    if others:
        warn(f"{where}: not modelled, and so left out: {', '.join(others[:20])}.")
