"""Tables as CSV, in which a user's text stays text."""

import csv
import io
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from railax._railway import clock
from railax._railway.names import printable


def spreadsheet(table: Mapping[str, list[Any]], clock_times: Collection[str] = ()) -> str:
    """Write a table of columns as CSV.

    Names that a spreadsheet would run as formulae get a leading apostrophe.
    """

    def cells(key: str, values: list[Any]) -> Iterable[Any]:
        if values and isinstance(values[0], str):
            safe = {text: _inert(text) for text in set(values)}
            return map(safe.get, values)
        if key in clock_times:
            return (clock.show(time, True) for time in values)
        return ("" if value is None else f"{value + 0:.10g}" for value in values)

    rows = zip(*(cells(*column) for column in table.items()), strict=True)
    return for_excel(csv_text([list(table)], rows))


def for_excel(text: str) -> str:
    """Add a byte-order mark to text that Excel would otherwise read in a code page."""
    return text if text.isascii() else "\ufeff" + text


def _inert(text: str) -> str:
    """Make a text safe for a spreadsheet's cell, so that it cannot run as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def csv_text(*parts: Iterable[Sequence[Any]], delimiter: str = ",") -> str:
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter)
    for rows in parts:
        writer.writerows(rows)
    return text.getvalue()
