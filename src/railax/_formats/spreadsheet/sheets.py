"""Sheets of cells that know where they are: reading CSV, TSV and xlsx, and writing CSV.

Every cell is read as text, and a user's text stays text when it is written.
"""

import bisect
import contextlib
import csv
import datetime
import io
import itertools
import json
import re
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from railax._errors import ScenarioError
from railax._formats.encodings import compose_accents, decode
from railax._formats.files import DELIMITERS, ZIP_START, open_archive, read_bytes
from railax._railway import clock
from railax._railway.names import MANY, listed, printable, quoted, unknown

_Found = TypeVar("_Found")

DITTO = ("", '"', "''", "„", "“", "”", "〃", "do.")  # the same as above
FRACTIONS = {"¼": 0.25, "½": 0.5, "¾": 0.75, "1/4": 0.25, "1/2": 0.5, "3/4": 0.75}
# A table for `str.translate` that turns full-width characters and special spaces into ASCII.
NARROW = {0xFEE0 + code: code for code in range(0x21, 0x7F)} | dict.fromkeys(
    map(ord, "\u00a0\u2007\u2009\u202f\u3000"), " "
)
FOOTNOTE = re.compile(r"[*†‡§¶#^⁰¹²³⁴-⁹ªᵃ-ᶻ●■◆▲♦★]+|(?<=\S) ?[(\[][A-Za-z0-9][)\]]$")
_MOST_CELLS = 2_000_000
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))

_LARGEST_WORKBOOK = 128 * 2**20  # unpacked
# A cell's XML where a formula of type text has no stored result. openpyxl cannot tell that from a
# result that is an empty text.
_UNCOMPUTED_FORMULA = re.compile(rb't="str"[^<>]{0,99}>\s*<f[^<>]*(?:/>|>[^<]*</f>)\s*</c>')
_MERGED_RANGE = re.compile(rb'mergeCell ref="([A-Z]{1,3})([0-9]{1,7}):[A-Z]{1,3}([0-9]{1,7})"')
_PER_CENT = re.compile(r"[0#?] ?%")  # in the format of a number that is shown times 100


class SheetCell(NamedTuple):
    """A cell's text, with its row and its column in the file, both counted from 0.

    Of a workbook's cells that are merged down a column, only the first has the text. Each of the
    others has that one's row as `merged_with`.
    """

    text: str
    row: int
    column: int
    merged_with: int | None = None

    @property
    def letters(self) -> str:
        """The column's name in a spreadsheet, such as "A" or "AB"."""
        letters, number = "", self.column + 1
        while number:
            number, digit = divmod(number - 1, 26)
            letters = chr(ord("A") + digit) + letters
        return letters

    @property
    def address(self) -> str:
        return f"{self.letters}{self.row + 1}"

    def fault(self, cause: str) -> ScenarioError:
        """Make an error that gives this cell's address and text, and then the `cause`."""
        holds = f"holds {quoted(self.text)}" if self.text else "is empty"
        return ScenarioError(f"cell {self.address} (row {self.row + 1}) {holds}: {cause}")


Cells = Sequence[SheetCell]  # a row or a column
Sheet = Sequence[Cells]  # with no empty rows or columns, and all of one length


def sheet_of(rows: Iterable[Iterable[str]]) -> Sheet:
    """Make a sheet from rows of text, without its empty rows and columns."""
    kept, width = [], 0
    for number, row in enumerate(rows):
        texts = [tidy_text(text) for text in row]
        while texts and not texts[-1]:
            texts.pop()
        if texts:
            kept.append((number, texts))
            width = max(width, len(texts))
        if width * len(kept) > _MOST_CELLS or number > _MOST_CELLS:
            raise ScenarioError(f"it is over the limit of {_MOST_CELLS:,} cells.")
    used = sorted({k for _, texts in kept for k, text in enumerate(texts) if text})
    return [
        [SheetCell(texts[k] if k < len(texts) else "", number, k) for k in used]
        for number, texts in kept
    ]


def tidy_text(text: str) -> str:
    """Strip a cell's text of outer spaces and invisible characters, and join its accents."""
    return (text if text.isascii() else compose_accents(text.translate(_INVISIBLE))).strip()


def transpose(sheet: Sheet) -> Sheet:
    return list(zip(*sheet, strict=True))


def filled_texts(cells: Cells) -> list[str]:
    """Return the texts of the cells that are not empty."""
    return [cell.text for cell in cells if cell.text]


def describe_cells(cells: Cells, label: str = "") -> str:
    """Describe a row or a column by its place in the file, such as `row 8 ("Total")`."""
    first, label = cells[0], label or next(iter(filled_texts(cells)), "")
    place = f"row {first.row + 1}" if first.row == cells[-1].row else f"column {first.letters}"
    return f"{place} ({quoted(label)})" if label else place


def name_in(text: str) -> str:
    """Return the name in a cell. One in double quotes is taken exactly, with JSON's escapes."""
    if text.startswith('"'):
        with contextlib.suppress(ValueError):
            return json.loads(text)
    return re.sub("^'(?=[-=+@])", "", text)  # drop an apostrophe that only escapes a formula


def candidate_sheets(
    path: Path, encoding: str | None, sheet: str | None, sought: str
) -> Iterator[tuple[str, Sheet]]:
    """Yield each way to read a file as a sheet, as a pair of a name and the sheet.

    A workbook gives each of its worksheets, or only the one that `sheet` names. A text file is
    split by each possible delimiter, the likeliest first, and its name is empty. `sought` says what
    the file should hold, for the message if it is empty.
    """
    raw = read_bytes(path)
    if raw.startswith(ZIP_START):
        yield from _read_workbook(raw, sheet)
        return
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise ScenarioError("it is an old or encrypted Excel file. Save it as xlsx or CSV.")
    text = decode(raw, encoding)
    if not text.strip():
        raise ScenarioError(f"found no {sought}, since the file is empty.")
    delimiters = sorted((d for d in DELIMITERS if d in text), key=lambda d: -_evenness(text, d))
    declared = re.match(r'"?sep=(.)"?\n', text)
    if declared:
        text, delimiters = text[declared.end() - 1 :], [declared[1]]
    for delimiter in delimiters or DELIMITERS[0]:
        try:
            rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
            yield "", sheet_of(rows)
        except (csv.Error, ValueError) as error:
            raise ScenarioError(f"it is not a table: {error}.") from None


def only_sheet(found: Mapping[str, _Found], held: str) -> _Found:
    """Return what was found in one sheet, and refuse several that may hold the `held` things."""
    if len(found) > 1:
        raise ScenarioError(
            f"the sheets {listed(map(quoted, found), MANY)} may all hold the {held}. Name one "
            f'"{held.capitalize()}", or save it alone.'
        )
    return next(iter(found.values()))


def _evenness(text: str, delimiter: str) -> int:
    """Score a delimiter, highest if it occurs many times and equally often in most lines."""
    counts = [line.count(delimiter) for line in text[:100_000].split("\n")[:200]]
    return max(n * counts.count(n) for n in set(counts))


def _read_workbook(raw: bytes, wanted: str | None) -> list[tuple[str, Sheet]]:
    """Read the name and the cells of each worksheet of an xlsx file, or only the `wanted` one."""
    from openpyxl.reader.excel import ExcelReader

    archive = open_archive(io.BytesIO(raw), _LARGEST_WORKBOOK)
    try:
        with archive, warnings.catch_warnings(action="ignore"):  # of styles and extensions
            computed = not any(
                _UNCOMPUTED_FORMULA.search(archive.read(part)) for part in archive.namelist()
            )
            values, formulae = (
                ExcelReader(io.BytesIO(raw), read_only=True, data_only=results)
                for results in (True, False)
            )
            values.read()
            formulae.read()
            parts = {each.name: link.target for each, link in values.parser.find_sheets()}
            names = [each.title for each in values.wb.worksheets]
            if wanted is not None and wanted not in names:
                raise ScenarioError(unknown("sheet", wanted, names))
            sheets = []
            for name in names if wanted is None else [wanted]:
                sheet = sheet_of(_worksheet_rows(values.wb[name], formulae.wb[name], computed))
                sheets.append((name, _with_merges(sheet, archive.read(parts[name]))))
            return sheets
    except ScenarioError:
        raise
    except Exception:  # openpyxl raises whatever its parsers do
        raise ScenarioError("it is not an xlsx workbook, or is damaged.") from None


def _worksheet_rows(values: Any, formulae: Any, computed: bool) -> Iterator[list[str]]:
    """Yield a worksheet's rows as text, given its stored `values` and its `formulae`.

    A formula that was never computed reads as itself, so that it cannot pass for a blank.
    `computed` says whether every formula of type text in the workbook has a stored result.
    """

    def text(cell: Any, formula: Any) -> str:
        if cell.value is None and not (computed and cell.data_type == "str"):
            return _cell_text(getattr(formula, "text", formula))
        if type(cell.value) in (int, float) and _PER_CENT.search(cell.number_format):
            return f"{_cell_text(100.0 * cell.value)}%"
        return _cell_text(cell.value)

    values.reset_dimensions()
    formulae.reset_dimensions()
    for row, written in zip(values.rows, formulae.values, strict=True):
        yield list(itertools.starmap(text, zip(row, written, strict=True)))


def _with_merges(sheet: Sheet, xml: bytes) -> Sheet:
    """Mark the cells that a worksheet's XML merges with one above them.

    openpyxl reports merged cells only if it loads the whole workbook, which takes far more memory.
    """
    marked, rows = [list(row) for row in sheet], [row[0].row for row in sheet]
    columns = {cell.letters.encode(): k for k, cell in enumerate(sheet[0] if sheet else ())}
    for letters, top, bottom in _MERGED_RANGE.findall(xml):
        if letters not in columns:
            continue
        k = columns[letters]
        for r in range(bisect.bisect_left(rows, int(top)), bisect.bisect_left(rows, int(bottom))):
            if marked[r][k].merged_with is not None:  # ranges overlap only in a damaged file
                break
            marked[r][k] = marked[r][k]._replace(merged_with=int(top) - 1)
    return marked


def _cell_text(value: Any) -> str:
    """Write a cell's value as a spreadsheet would show it, but with any date that it hides."""
    if isinstance(value, datetime.datetime):
        return f"{value.date()} {_cell_text(value.time())}"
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


def table_as_csv(table: Mapping[str, list[Any]], clock_times: Collection[str] = ()) -> str:
    """Return a table of named columns as the text of a CSV file.

    The columns that `clock_times` names are shown as times of day. Names that a spreadsheet would
    run as formulae get a leading apostrophe.
    """

    def cells(key: str, values: list[Any]) -> Iterable[Any]:
        if values and isinstance(values[0], str):
            safe = {text: _escape_formula(text) for text in set(values)}
            return map(safe.get, values)
        if key in clock_times:
            return (clock.show(time, True) for time in values)
        return ("" if value is None else f"{value + 0:.10g}" for value in values)

    rows = zip(*(cells(*column) for column in table.items()), strict=True)
    return for_excel(csv_text([list(table)], rows))


def for_excel(text: str) -> str:
    """Add a byte-order mark to text that Excel would otherwise read in a code page."""
    return text if text.isascii() else "\ufeff" + text


def _escape_formula(text: str) -> str:
    """Make a text safe for a spreadsheet's cell, so that it cannot run as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def csv_text(*parts: Iterable[Sequence[Any]], delimiter: str = ",") -> str:
    """Return the rows of all the `parts`, one part after another, as CSV text."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter)
    for rows in parts:
        writer.writerows(rows)
    return text.getvalue()
