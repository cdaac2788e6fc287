"""The columns of a sheet that hold positions."""

import re

from railax._formats.spreadsheet import positions, words
from railax._formats.spreadsheet.cells import Cells, Sheet, SheetCell, filled_texts
from railax._formats.spreadsheet.words import Role

OF_THE_LINE = {"line", "route", "track", "origin"}  # words that leave "km" a position
_PARTS = {"ch": 80, "yd": 1760, "m": 1000}  # in a mile, or in a km


def heads_positions(text: str) -> bool:
    """Return whether a text heads positions, as "Height (m)", "km/h" and "M 1" do not."""
    if re.search(r"\d|/[hs]", text):
        return False
    found = words.mentions(" ".join(set(words.words(text)) - OF_THE_LINE))
    return Role.POSITION in found and Role.EXTRA not in found


def counts(texts: list[str]) -> bool:
    """Return whether a column's texts only number its rows."""
    return len(texts) > 1 and all(text.rstrip(".") == str(n) for n, text in enumerate(texts, 1))


def rest_of(columns: Sheet, position: int, main: int, start: int) -> dict[int, str]:
    """Find a column of chains or yards beside whole miles, or of metres beside whole km.

    Return its unit under its index, or nothing if there is none.
    """
    whole = columns[position]
    if not all(text.isdigit() for text in filled_texts(whole[start:]) if positions.length(text)):
        return {}
    metric = "km" in words.length_units(" ".join(filled_texts(whole[main:start])))
    for k, column in enumerate(columns):
        for text in filled_texts(column[main:start]) if k != position else ():
            spelt = {"c": "ch", "y": "yd"}.get(text.lower().rstrip("."), text)
            units = words.length_units(spelt) if words.role(spelt) is Role.POSITION else []
            if len(units) == 1 and units[0] in _PARTS and metric == (units == ["m"]):
                parts = (t for t in filled_texts(column[start:]) if re.fullmatch("[0-9]{1,9}", t))
                if max(map(int, parts), default=_PARTS[units[0]]) < _PARTS[units[0]]:
                    return {k: units[0]}
    return {}


def position_in(row: Cells, position: int, rest: dict[int, str]) -> SheetCell:
    """Return a row's position as one cell, joined to the column that `rest_of` found."""
    cell = row[position]
    for k, unit in rest.items():
        part = row[k].text
        if part:
            whole = cell.text or "0"
            text = f"{whole}+{part:0>3}" if unit == "m" else f"{whole}m {part}{unit}"
            return cell._replace(text=text)
    return cell
