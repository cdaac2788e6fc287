"""A scenario's data as TOML that is easy to read."""

import functools
import re
import secrets
from typing import Any

import tomli_w

# A list within a list, such as a speed limit, which tomli_w spreads over a line for each value.
_ROW = re.compile(r"^    \[\n((?:        [^\[\n].*\n)+)    \],", re.MULTILINE)


def toml_text(data: dict[str, Any]) -> str:
    """Write a scenario's data as TOML.

    Thousands of trains may share a few lists of GTFS calls, so each list is formatted only once.
    """
    mark, trains = secrets.token_hex(16), data["trains"]
    calls = (tuple(map(tuple, train["gtfs"]["calls"])) for train in trains if "gtfs" in train)
    marked = [t | {"gtfs": t["gtfs"] | {"calls": mark}} if "gtfs" in t else t for t in trains]
    listed = functools.cache(lambda rows: _dump({"a": rows}).removeprefix("a = ").rstrip())
    return re.sub(f'"{mark}"', lambda _: listed(next(calls)), _dump(data | {"trains": marked}))


def _dump(data: dict[str, Any]) -> str:
    return _ROW.sub(_on_one_line, tomli_w.dumps(data))


def _on_one_line(row: re.Match[str]) -> str:
    return "    [" + row[1].replace("\n        ", " ").strip().removesuffix(",") + "],"
