"""TOML and JSON files, as plain data."""

import codecs
import contextlib
import json
import os
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from railax._errors import ScenarioError
from railax._railway.names import printable, quoted

_LARGEST_FILE = 64 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextlib.contextmanager
def about(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put a file's name before any refusal."""
    try:
        yield
    except ScenarioError as error:
        raise ScenarioError(f"{printable(os.fspath(path)[:300])}: {error}") from None


def read_data(path: Path) -> Any:
    """Parse a file as its suffix says, or else as its first character suggests."""
    text = read_text(path)
    if not text.strip():
        raise ScenarioError("the file is empty.")
    suffix = path.suffix.lower()
    is_json = suffix == ".json" or (suffix != ".toml" and text.lstrip().startswith("{"))
    try:
        return json.loads(text, object_pairs_hook=_unique) if is_json else tomllib.loads(text)
    except ValueError as error:
        raise ScenarioError(
            f"not valid {'JSON' if is_json else 'TOML'}: {printable(str(error))}."
        ) from None
    except RecursionError:
        raise ScenarioError("it is nested too deeply to be a scenario.") from None


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST_FILE + 1)
    except (OSError, ValueError) as error:
        raise ScenarioError(f"cannot be read: {getattr(error, 'strerror', error)}.") from None
    if len(raw) > _LARGEST_FILE:
        raise ScenarioError(f"it is larger than the limit of {_LARGEST_FILE >> 20} MiB.")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ScenarioError(f"line {line} is not UTF-8 text. Save the file as UTF-8.") from None
    if "\0" in text:
        raise ScenarioError("it is not UTF-8 text. Save it as TOML or JSON, in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON would keep the last of two equal keys, and lose the first in silence."""
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {quoted(key)} appears twice in one object")
        table[key] = value
    return table
