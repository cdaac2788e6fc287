"""Documents of plain data: reading TOML, JSON and YAML 1.2, and writing tidy TOML."""

import functools
import json
import re
import secrets
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import tomli_w

from railax._errors import ScenarioError
from railax._formats.encodings import compose_accents, decode
from railax._formats.files import read_bytes
from railax._railway.names import printable, quoted

DEEPEST = 32
_TEXT = re.compile(  # strings of each kind, and comments
    r'"{3}(?:[^"\\]|\\.|"(?!""))*+(?:"{3})?|"(?:[^"\\\n]|\\.)*+"?'
    r"|'{3}.*?(?:'{3}|\Z)|'[^'\n]*+'?|#[^\n]*",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[\w \t-]*+){{{DEEPEST}}}")
_FENCED = re.compile(r"(\s*+)```[\w ]*+(\n.*)```", re.DOTALL)
# Outside their strings, what the parsers refuse though it can mean only one thing: the spaces of
# a web page, and in JSON the comments and last commas that many editors allow.
_SPACE = "[\u00a0\u2000-\u200b\u202f\u3000]"
_COMMENT = r"//[^\n]*+|/\*.*?(?:\*/|\Z)"
_IDLE_TOML = re.compile(rf"({_TEXT.pattern})|{_SPACE}", re.DOTALL)
_IDLE_JSON = re.compile(
    rf'("(?:[^"\\\n]|\\.)*+"?)|{_SPACE}|{_COMMENT}|,(?=(?>\s|{_COMMENT}){{0,999}}+[]}}])', re.DOTALL
)

_MOST_VALUES = 200_000

# A list within a list, such as a speed limit, which tomli_w spreads over a line for each value.
_ROW = re.compile(r"^    \[\n((?:        [^\[\n].*\n)+)    \],", re.MULTILINE)


def read_text(path: Path, encoding: str | None) -> str:
    """Read a text file, and drop any Markdown code fence that was copied with it.

    The line numbers stay as they were, so that a parser's messages are right.
    """
    text = compose_accents(decode(read_bytes(path), encoding))
    fenced = _FENCED.fullmatch(text.rstrip())
    if fenced:
        text = fenced[1] + fenced[2]
    if not text.strip():
        raise ScenarioError("the file is empty.")
    return text


def read_document(path: Path, encoding: str | None) -> Any:
    """Parse a file as its suffix says, or else as its first character suggests."""
    text, suffix = read_text(path, encoding), path.suffix.lower()
    is_json = suffix == ".json" or (suffix != ".toml" and text.lstrip().startswith(("{", "/")))
    text = (_IDLE_JSON if is_json else _IDLE_TOML).sub(_blank_unless_string, text)
    if _too_deep(_TEXT.sub("", text)):
        raise ScenarioError(f"it is nested more deeply than the limit of {DEEPEST} levels.")
    try:
        return json.loads(text, object_pairs_hook=_unique) if is_json else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        kind = "JSON" if is_json else "TOML"
        raise ScenarioError(f"not valid {kind}: {printable(str(error)[:300])}.") from None


def _blank_unless_string(match: re.Match[str]) -> str:
    """Keep a matched string as it is, and turn any other match into spaces."""
    return match[1] or re.sub(".", " ", match[0])


def _too_deep(bare: str) -> bool:
    """Return whether brackets or dotted keys nest too deeply, in text that has no strings."""
    depth = 0
    for bracket in re.finditer(r"[][{}]", bare):
        depth = depth + (1 if bracket[0] in "[{" else -1)
        if depth > DEEPEST:
            return True
    return _LONG_KEY.search(bare) is not None


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Build a JSON object, and refuse a repeated key, whose first value would be lost."""
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {quoted(key)} appears twice in one object")
        table[key] = value
    return table


def read_yaml_or_document(path: Path, encoding: str | None) -> Any:
    read = read_yaml if path.suffix.lower() in (".yaml", ".yml") else read_document
    return read(path, encoding)


def read_yaml(path: Path, encoding: str | None = None) -> Any:
    """Read a YAML file as plain data. No tag in it can build any other kind of object."""
    from ruamel.yaml import YAML  # which few commands need

    text = read_text(path, encoding)
    try:
        _check_size(YAML(typ="safe", pure=True).parse(text))
        return YAML(typ="safe", pure=True).load(text)
    except ScenarioError:
        raise
    except Exception as error:  # the parser raises many kinds
        mark = getattr(error, "problem_mark", None)
        cause = str(getattr(error, "problem", None) or error).partition("\n")[0][:200]
        place = f" at line {mark.line + 1}" if mark else ""
        raise ScenarioError(f"not valid YAML{place}: {printable(cause)}.") from None


def _check_size(stream: Iterable[Any]) -> None:
    """Refuse a document that is too large or too deep, before any of it is built.

    An alias counts as all that it stands for.
    """
    from ruamel.yaml import events

    count, sizes, opened = 0, {}, []
    for event in stream:
        if isinstance(event, events.CollectionStartEvent):
            opened.append((event.anchor, count))
            count, sizes[event.anchor] = count + 1, _MOST_VALUES  # should it hold itself
        elif isinstance(event, events.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = count - before
        else:
            count += sizes.get(event.anchor, 1) if isinstance(event, events.AliasEvent) else 1
        if len(opened) > DEEPEST:
            raise ScenarioError(f"it is nested more deeply than the limit of {DEEPEST} levels.")
        if count > _MOST_VALUES:
            raise ScenarioError(f"it has more values than the limit of {_MOST_VALUES:,}.")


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
