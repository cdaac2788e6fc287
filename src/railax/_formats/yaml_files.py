"""YAML 1.2 files, as plain data."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from railax._errors import ScenarioError
from railax._formats.documents import DEEPEST, read_document, read_text
from railax._railway.names import printable

_MOST_VALUES = 200_000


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
