"""Documents of plain data: reading TOML, JSON and YAML 1.2, and writing tidy TOML."""

import functools
import json
import re
import secrets
import tomllib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from railax._errors import ScenarioError
from railax._formats.encodings import compose_accents, decode
from railax._formats.files import AnyPath, as_path, errors_naming, read_bytes
from railax._railway.names import printable, quoted
from railax._railway.scenario import Scenario
from railax._validation.data import as_written

DataSource = AnyPath | Mapping[str, Any] | Scenario  # a file, or the data that it would hold

DEEPEST = 32  # levels of nesting in a document
_MOST_VALUES = 200_000  # in a YAML document, with its aliases expanded

_TEXT = re.compile(  # strings of each kind, and comments
    r'"{3}(?:[^"\\]|\\.|"(?!""))*+(?:"{3})?|"(?:[^"\\\n]|\\.)*+"?'
    r"|'{3}.*?(?:'{3}|\Z)|'[^'\n]*+'?|#[^\n]*",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.[\w \t-]*+){{{DEEPEST}}}")
_FENCED = re.compile(r"(\s*+)```[\w ]*+(\n.*)```", re.DOTALL)
# Text that the parsers refuse though it is harmless, and that is blanked out before parsing: the
# special spaces of web pages, and in JSON the comments and trailing commas that many editors
# allow. The first group of each pattern matches a string, which is kept.
_SPACE = "[\u00a0\u2000-\u200b\u202f\u3000]"
_COMMENT = r"//[^\n]*+|/\*.*?(?:\*/|\Z)"
_IGNORED_IN_TOML = re.compile(rf"({_TEXT.pattern})|{_SPACE}", re.DOTALL)
_IGNORED_IN_JSON = re.compile(
    rf'("(?:[^"\\\n]|\\.)*+"?)|{_SPACE}|{_COMMENT}|,(?=(?>\s|{_COMMENT}){{0,999}}+[]}}])', re.DOTALL
)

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
    """Parse a TOML or JSON file as plain data.

    The suffix says which it is. With any other suffix, a file that starts with a brace or a slash
    is taken as JSON, and any other as TOML.
    """
    text, suffix = read_text(path, encoding), path.suffix.lower()
    is_json = suffix == ".json" or (suffix != ".toml" and text.lstrip().startswith(("{", "/")))
    text = (_IGNORED_IN_JSON if is_json else _IGNORED_IN_TOML).sub(_blank_unless_string, text)
    if _too_deep(_TEXT.sub("", text)):
        raise ScenarioError(f"it is nested more deeply than the limit of {DEEPEST} levels.")
    try:
        return (
            json.loads(text, object_pairs_hook=_object_with_unique_keys)
            if is_json
            else tomllib.loads(text)
        )
    except (ValueError, RecursionError) as error:
        kind = "JSON" if is_json else "TOML"
        raise ScenarioError(f"not valid {kind}: {printable(str(error)[:300])}.") from None


def _blank_unless_string(match: re.Match[str]) -> str:
    """Keep a matched string as it is, and turn any other match into spaces."""
    return match[1] or re.sub(".", " ", match[0])


def _too_deep(bare: str) -> bool:
    """Return whether brackets or dotted keys nest too deeply in `bare`, a text with no strings."""
    depth = 0
    for bracket in re.finditer(r"[][{}]", bare):
        depth = depth + (1 if bracket[0] in "[{" else -1)
        if depth > DEEPEST:
            return True
    return _LONG_KEY.search(bare) is not None


def _object_with_unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Build a JSON object, and refuse a repeated key, whose first value would be lost."""
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {quoted(key)} appears twice in one object")
        table[key] = value
    return table


def read_yaml_or_document(path: Path, encoding: str | None) -> Any:
    """Parse a file as YAML if its suffix says so, and otherwise as TOML or JSON."""
    read = read_yaml if path.suffix.lower() in (".yaml", ".yml") else read_document
    return read(path, encoding)


def read_source(
    source: DataSource, encoding: str | None, extract: Callable[[Any], dict[str, Any]]
) -> dict[str, Any]:
    """Return the part that `extract` takes from the data of a file, a mapping or a scenario.

    If the source is a file, any refusal names it.
    """
    if isinstance(source, Scenario):
        return extract(as_written(source))
    if isinstance(source, Mapping):
        return extract(dict(source))
    path = as_path(source)
    with errors_naming(path):
        return extract(read_yaml_or_document(path, encoding))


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
    """Refuse a YAML document that is too large or too deep, before any of it is built.

    `stream` is the parser's events. An alias counts as all the values that it stands for.
    """
    from ruamel.yaml import events

    count, sizes, opened = 0, {}, []
    for event in stream:
        if isinstance(event, events.CollectionStartEvent):
            opened.append((event.anchor, count))
            count += 1
            sizes[event.anchor] = _MOST_VALUES  # so a collection that contains itself is refused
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
    """Return a scenario's data as the text of a TOML file.

    Thousands of trains may share a few lists of GTFS calls, so each list is formatted only once. A
    random placeholder stands for it while the rest is formatted.
    """
    placeholder, trains = secrets.token_hex(16), data["trains"]
    calls = (tuple(map(tuple, train["gtfs"]["calls"])) for train in trains if "gtfs" in train)
    with_placeholders = [
        t | {"gtfs": t["gtfs"] | {"calls": placeholder}} if "gtfs" in t else t for t in trains
    ]
    format_calls = functools.cache(lambda rows: _dump({"a": rows}).removeprefix("a = ").rstrip())
    return re.sub(
        f'"{placeholder}"',
        lambda _: format_calls(next(calls)),
        _dump(data | {"trains": with_placeholders}),
    )


def _dump(data: dict[str, Any]) -> str:
    """Format data as TOML, with each row of a list of lists on one line."""
    return _ROW.sub(_on_one_line, tomli_w.dumps(data))


def _on_one_line(row: re.Match[str]) -> str:
    return "    [" + row[1].replace("\n        ", " ").strip().removesuffix(",") + "],"
