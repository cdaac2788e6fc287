"""Putting the schema's refusals into the words of the person who wrote the file."""

import typing
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from railax._railway.names import printable, quoted, unknown
from railax._validation import schema

_MOST_FAULTS = 1000
_COMPLAINTS = {
    "missing": "is required",
    "greater_than": "must be above {gt:g}, not {value}",
    "greater_than_equal": "must be at least {ge:g}, not {value}",
    "less_than_equal": "must be at most {le:g}, not {value}",
    "too_short": "needs at least {min_length} entries, not {actual_length}",
    "too_long": "takes at most {max_length} entries, not {actual_length}",
    "string_type": "must be text in quotes, not {value}",
    "list_type": "must be a list, not {value}",
    "tuple_type": "must be a list, not {value}",
    "dict_type": "must be a table, not {value}",
    "model_type": "must be a table, not {value}",
    "value_error": "{error}",
}


def faults(error: ValidationError, data: Mapping[str, Any]) -> list[str]:
    """Write a sentence for each fault. A key that is merely misspelt is not also missing."""
    details = error.errors()[:_MOST_FAULTS]
    extra = [d["loc"] for d in details if d["type"] == "extra_forbidden"]
    messages = [_unknown_key(data, place) for place in extra]
    for detail in details:
        place = detail["loc"]
        if place in extra or (detail["type"] == "missing" and _misspelt(place, extra, messages)):
            continue
        values = {**detail.get("ctx", {}), "value": schema.describe(detail["input"])}
        complaint = _COMPLAINTS.get(detail["type"], "").format(**values)
        messages.append(f"{_where(data, place)} {complaint or 'is wrong: ' + detail['msg']}.")
    return messages


def _misspelt(place: tuple[Any, ...], extra: list[tuple[Any, ...]], messages: list[str]) -> bool:
    return any(
        other[:-1] == place[:-1] and message.endswith(f"{quoted(place[-1])}?")
        for other, message in zip(extra, messages, strict=False)
    )


def _unknown_key(data: Mapping[str, Any], place: tuple[Any, ...]) -> str:
    table: Any = schema.Scenario
    for key in place[:-1]:
        if isinstance(table, type):
            table = table.model_fields[key].annotation  # type: ignore[attr-defined]
        else:
            table = typing.get_args(table)[-1]
        if type(None) in typing.get_args(table):
            table = typing.get_args(table)[0]
    return f"{_where(data, place[:-1])}: {unknown('key', place[-1], table.model_fields)}"


def _where(data: Mapping[str, Any], place: tuple[Any, ...]) -> str:
    """Describe a place in the data, such as `train "T1": stops.CRO`."""
    match place:
        case ("trains", int(index), *keys):
            subject = _name_entry("train", data["trains"], index)
        case ("line", "points", int(index), *keys):
            subject = _name_entry("point", data["line"]["points"], index)
        case ("stock", name, *keys):
            subject = f"stock {quoted(str(name))}"
        case _:
            subject, keys = "", list(place)
    path = "".join(f"[{key}]" if isinstance(key, int) else f".{key[:80]}" for key in keys)
    path = (
        printable(path.removeprefix("."))
        .replace(".[key]", " as a name")
        .replace("[key]", "its name")
    )
    return ": ".join(filter(None, [subject, path])) or "the scenario"


def _name_entry(kind: str, entries: Any, index: int) -> str:
    entry = entries[index] if isinstance(entries, list | tuple) else None
    name = entry.get("name") if isinstance(entry, Mapping) else None
    return f"{kind} {quoted(name)}" if isinstance(name, str) else f"{kind} number {index + 1}"
