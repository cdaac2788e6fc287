"""The cells of a CSV, TSV or xlsx file, as text."""

import csv
import datetime
import io
import itertools
import re
import warnings
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

from railax._errors import ScenarioError
from railax._formats.encodings import decode
from railax._formats.files import open_archive, read_bytes
from railax._formats.spreadsheet.cells import Sheet, sheet_of
from railax._railway import clock
from railax._railway.names import unknown

_LARGEST_WORKBOOK = 128 * 2**20  # unpacked
_DELIMITERS = ",;\t|"
# A formula that promises a text and stores none, which openpyxl cannot tell from an empty text.
_PROMISE = re.compile(rb't="str"[^<>]{0,99}>\s*<f[^<>]*(?:/>|>[^<]*</f>)\s*</c>')


def readings(
    path: Path, encoding: str | None, sheet: str | None, sought: str
) -> Iterator[tuple[str, Sheet]]:
    """Yield each worksheet with its name, or a text file split by each likely delimiter.

    `sought` says what the file should hold, for the message if it is empty.
    """
    raw = read_bytes(path)
    if raw.startswith(b"PK\x03\x04"):
        yield from _workbook(raw, sheet)
        return
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise ScenarioError("it is an old or encrypted Excel file. Save it as xlsx or CSV.")
    text = decode(raw, encoding)
    if not text.strip():
        raise ScenarioError(f"found no {sought}, since the file is empty.")
    delimiters = sorted((d for d in _DELIMITERS if d in text), key=lambda d: -_evenness(text, d))
    declared = re.match(r'"?sep=(.)"?\n', text)
    if declared:
        text, delimiters = text[declared.end() - 1 :], [declared[1]]
    for delimiter in delimiters or _DELIMITERS[0]:
        try:
            rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
            yield "", sheet_of(rows)
        except (csv.Error, ValueError) as error:
            raise ScenarioError(f"it is not a table: {error}.") from None


def _evenness(text: str, delimiter: str) -> int:
    """Score a delimiter. A true one is in most lines equally often."""
    counts = [line.count(delimiter) for line in text[:100_000].split("\n")[:200]]
    return max(n * counts.count(n) for n in set(counts))


def _workbook(raw: bytes, wanted: str | None) -> list[tuple[str, Sheet]]:
    import openpyxl

    archive = open_archive(io.BytesIO(raw), _LARGEST_WORKBOOK)
    try:
        with archive, warnings.catch_warnings(action="ignore"):  # of styles and extensions
            computed = not any(_PROMISE.search(archive.read(part)) for part in archive.namelist())
            values, formulae = (
                openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=results)
                for results in (True, False)
            )
            names = [each.title for each in values.worksheets]
            if wanted is not None and wanted not in names:
                raise ScenarioError(unknown("sheet", wanted, names))
            return [
                (name, sheet_of(_texts(values[name], formulae[name], computed)))
                for name in names
                if wanted in (None, name)
            ]
    except ScenarioError:
        raise
    except Exception:  # openpyxl raises whatever its parsers do
        raise ScenarioError("it is not an xlsx workbook, or is damaged.") from None


def _texts(values: Any, formulae: Any, computed: bool) -> Iterator[list[str]]:
    """Yield a worksheet's rows as text.

    A formula that was never computed reads as itself, so that it cannot pass for a blank.
    """

    def text(cell: Any, formula: Any) -> str:
        if cell.value is None and not (computed and cell.data_type == "str"):
            return _text(getattr(formula, "text", formula))
        return _text(cell.value)

    values.reset_dimensions(), formulae.reset_dimensions()
    for row, written in zip(values.rows, formulae.values, strict=True):
        yield list(itertools.starmap(text, zip(row, written, strict=True)))


def _text(value: Any) -> str:
    """Write a cell's value as a spreadsheet would show it."""
    if isinstance(value, datetime.datetime):
        value = value.time()
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        return clock.exact(round(value.total_seconds(), 2)) or str(value)
    if isinstance(value, float):
        return decimal_text(float(f"{value:.15g}"))  # all that a spreadsheet shows
    return "" if value is None else str(value)


def decimal_text(number: float) -> str:
    """Write a number in full, but never with three decimals, which could pass for thousands."""
    text = f"{Decimal(repr(number + 0.0)).normalize():f}"
    return text + ("0" if len(text.partition(".")[2]) == 3 else "")
