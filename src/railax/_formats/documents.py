"""Reading TOML and JSON files into plain dictionaries and lists."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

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
