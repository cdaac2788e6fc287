"""A table's cells, which know where they are."""

import contextlib
import json
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from railax._errors import ScenarioError
from railax._formats.encodings import compose_accents
from railax._railway.names import quoted

DITTO = ("", '"', "''", "„", "“", "”", "〃", "do.")  # the same as above
FRACTIONS = {"¼": 0.25, "½": 0.5, "¾": 0.75, "1/4": 0.25, "1/2": 0.5, "3/4": 0.75}
# The digits and signs of East Asian keyboards, and the spaces of typesetters.
NARROW = {0xFEE0 + code: code for code in range(0x21, 0x7F)} | dict.fromkeys(
    map(ord, "\u00a0\u2007\u2009\u202f\u3000"), " "
)
FOOTNOTE = re.compile(r"[*†‡§¶#^⁰¹²³⁴-⁹ªᵃ-ᶻ●■◆▲♦★]+|(?<=\S) ?[(\[][A-Za-z0-9][)\]]$")
_MOST_CELLS = 2_000_000
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))


class SheetCell(NamedTuple):
    text: str
    row: int
    column: int

    @property
    def letters(self) -> str:
        letters, number = "", self.column + 1
        while number:
            number, digit = divmod(number - 1, 26)
            letters = chr(ord("A") + digit) + letters
        return letters

    @property
    def address(self) -> str:
        return f"{self.letters}{self.row + 1}"

    def fault(self, cause: str) -> ScenarioError:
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
    return re.sub("^'(?=[-=+@])", "", text)  # which keeps a spreadsheet from running it
