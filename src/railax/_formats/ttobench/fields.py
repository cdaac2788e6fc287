"""The fields of a TTOBench file, each in the unit that it states."""

from typing import Any

from railax._errors import ScenarioError, warn
from railax._railway.names import quoted
from railax._validation import quantities

_DESCRIPTIVE = ("metadata", "altitude", "num seats", "num coaches")


class Fields:
    """A file's fields, in SI units. It knows which have not been read."""

    def __init__(self, data: Any, kind: str) -> None:
        if not isinstance(data, dict):
            raise ScenarioError(f"it is not a TTOBench {kind}.")
        self._metadata = data.get("metadata")
        self.name = self.label("id") or kind
        self.unread = {key: value for key, value in data.items() if key not in _DESCRIPTIVE}
        self._kind = kind

    def label(self, key: str) -> str | None:
        """Return a text from the file's metadata, or None if it is missing or blank."""
        text = self._metadata.get(key) if isinstance(self._metadata, dict) else None
        return text if isinstance(text, str) and text.strip() else None

    def _field(self, key: str, required: bool) -> dict[str, Any] | None:
        field = self.unread.pop(key, None)
        if field is None and required:
            raise ScenarioError(f"a TTOBench {self._kind} needs the field {quoted(key)}.")
        if field is not None and not isinstance(field, dict):
            raise ScenarioError(f"{quoted(key)} must give a unit and a value.")
        return field

    def number(self, key: str, unit: str, required: bool = False) -> Any:
        """Read a field that has one value, and convert it to this unit."""
        field = self._field(key, required)
        if field is None:
            return None
        return _number(key, field.get("value"), field.get("unit"), unit)

    def rows(self, key: str, columns: dict[str, str], required: bool = False) -> list[list[Any]]:
        """Read a field that is a table, given each column's name and the unit that is wanted."""
        field = self._field(key, required)
        if field is None:
            return []
        stated, rows = (
            field.get("units", dict.fromkeys(columns, field.get("unit"))),
            field.get("values"),
        )
        if isinstance(rows, list) and len(columns) == 1:
            rows = [[value] for value in rows]
        if not (isinstance(stated, dict) and isinstance(rows, list)) or not all(
            isinstance(row, list) and len(row) == len(columns) for row in rows
        ):
            raise ScenarioError(f"{quoted(key)} must have units, and rows of {', '.join(columns)}.")
        return [
            [
                None if value is None and key == "timing points" and name != "position"
                else _number(f"{key}: {name}", value, stated.get(name), unit)
                for value, (name, unit) in zip(row, columns.items(), strict=True)
            ]
            for row in rows
        ]  # fmt: skip


def _number(key: str, value: Any, stated: Any, unit: str) -> float:
    if "radius" in key and str(value).lower().lstrip("+-") in ("infinity", "inf"):
        return 0.0
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e15:
        raise ScenarioError(f"{quoted(key)} must be a number, not {quoted(str(value))}.")
    if not isinstance(stated, str):
        raise ScenarioError(f"{quoted(key)} does not state its unit.")
    try:
        stated = "dimensionless" if stated == "-" else stated
        return value * quantities.convert(f"1 {stated}", unit)
    except ValueError as error:
        raise ScenarioError(f"{quoted(key)} {error}.") from None


def warn_of_unread(*files: Fields) -> None:
    keys = [quoted(key) for key in dict.fromkeys(key for file in files for key in file.unread)]
    if keys:
        warn(f"not modelled, and so left out: {', '.join(keys)}.")
