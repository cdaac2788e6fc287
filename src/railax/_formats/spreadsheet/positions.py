"""The ways in which people write positions along a line, and the columns that hold them."""

import functools
import itertools
import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from railax._formats.spreadsheet import words
from railax._formats.spreadsheet.sheets import (
    FOOTNOTE,
    FRACTIONS,
    NARROW,
    Cells,
    Sheet,
    SheetCell,
    filled_texts,
)
from railax._formats.spreadsheet.words import Role
from railax._railway.scenario import LENGTHS

_NUMBERS = {  # by the decimal mark
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group}\s'’][0-9]{{3}})+)(?:[{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)(?:[eE][-+]?[0-9]{{1,2}})?"
    )
    for mark, group in (".,", ",.")
}
_WITH_UNIT = re.compile(r"(?i)(?:(km|pk|mp)\.? ?)?(.*?) ?(?<![a-z])([a-z]+\.?)?")
_MIXED = re.compile(r"([0-9]*) ?((?<![0-9])(?:1/[24]|3/4)|[¼½¾])")
_PART = r"([0-9]+(?:[.,][0-9]+)?)"
# Each has a whole number of the first unit, and then the rest in the second.
_COMPOUND = {
    ("mi", "ch"): rf"([0-9]+) ?(?:m|mi|mls?|miles?)[.,]? ?{_PART} ?(?:c|chn?s?|chains?)?\.?",
    ("mi", "yd"): rf"([0-9]+) ?(?:m|mi|mls?|miles?)[.,]? ?{_PART} ?(?:y|yds?|yards?)\.?",
    ("km", "m"): r"(?:km|pk|k)? ?([0-9]+) ?(?:\+|km) ?([0-9]{3}(?:[.,][0-9]+)?) ?m?",
}
_MILES_CHAINS = re.compile(r"([0-9]+)(?:[.,]([0-9]{0,2})0*|(?: ?[-:/] ?| +)([0-9]{1,2}))?(?::00)?")
_NAMES = {"m": "metres", "km": "km", "mi": "miles", "ft": "feet", "yd": "yards", "ch": "chains"}
_POSTS = {"pk": "km", "mp": "mi", "milepost": "mi"}  # headings that suggest a unit
_STEPS = {"previous", "prev", "preceding", "last", "between", "inter", "leg", "section", "segment"}
_LONGEST = 40  # characters

OF_THE_LINE = {"line", "route", "track", "origin"}  # words that leave "km" a position
_PARTS = {"ch": 80, "yd": 1760, "m": 1000}  # in a mile, or in a km


class Length(NamedTuple):
    """A length in a cell. Its number stays text until its decimal mark is settled."""

    number: str | float
    units: tuple[str, ...]  # those that the cell itself names


class Distances(NamedTuple):
    """A column of positions in metres, as read with one unit and one decimal mark."""

    metres: list[float]
    unit: str  # in words
    assumed: bool  # whether nothing gives the unit


@functools.lru_cache(maxsize=4096)
def length(text: str) -> Length | None:
    """Parse a cell as a length, or return None if it is not one."""
    if len(text) > _LONGEST or ":" in text or not re.search("[0-9０-９¼½¾]", text):
        return None
    text = FOOTNOTE.sub("", text.translate(NARROW)).replace("−", "-").removeprefix("'").strip()
    for (large, small), form in _COMPOUND.items():
        match = re.fullmatch(form, text, re.IGNORECASE)
        if match:
            rest = float(match[2].replace(",", ".")) * LENGTHS[small] / LENGTHS[large]
            if round(rest, 9) < 1:
                return Length(int(match[1]) + rest, (large, small))
    match = _WITH_UNIT.fullmatch(text)
    if not match:
        return None
    units = tuple(words.length_units(match[3] or match[1] or ""))
    if match[3] and not units:
        return None
    mixed = _MIXED.fullmatch(match[2])
    if mixed:
        return Length(int(mixed[1] or 0) + FRACTIONS[mixed[2]], units)
    is_number = any(form.fullmatch(match[2]) for form in _NUMBERS.values())
    return Length(match[2], units) if is_number else None


def is_position(text: str, heading: str = "") -> bool:
    return bool(length(text) or (_says_miles(heading) and _MILES_CHAINS.fullmatch(text)))


def roughly(text: str) -> float:
    """Return a text's only number, whatever its unit and decimal mark, or NaN if it has none."""
    first = re.search(r"[0-9]+(?:\.[0-9]+)?", text.replace(",", "."))
    return float(first[0]) if first and not re.search("[0-9]", text[first.end() :]) else math.nan


def is_step(heading: str) -> bool:
    """Return whether a heading is of distances from the point before, and not from the start."""
    return not _STEPS.isdisjoint(words.words(heading))


@functools.lru_cache(maxsize=256)
def _says_miles(heading: str) -> bool:
    units = words.length_units(heading)
    return "km" not in units and ("mi" in units or _says_chains(heading))


def _says_chains(heading: str) -> bool:
    said = {"c" if word == "cc" else word for word in words.words(heading)}
    units = set(words.length_units(heading))
    return ("ch" in units or "c" in said) and bool(units & {"mi", "m"} or "mm" in said)


def readings(heading: str, cells: Sequence[SheetCell], unit: str | None) -> list[Distances]:
    """Read a column of positions once for each unit and decimal mark that fits it.

    "5,140" may be five thousand, or five and a bit.
    """
    if unit in (None, "mi") and _in_miles_and_chains(heading, cells):
        cells = [cell._replace(text=_spell_out_chains(cell.text)) for cell in cells]
    lengths = []
    for cell in cells:
        found = length(cell.text)
        if not found:
            raise cell.fault("a position must be a number, or miles and chains such as 1m 39ch.")
        lengths.append(found)
    suggested = [_POSTS[word] for word in words.words(heading) if word in _POSTS]
    stated = [unit] if unit else words.length_units(heading)[:1]
    assumed = not (stated or any(each.units for each in lengths))
    results: list[Distances] = []
    for default, (mark, form) in itertools.product(stated or [*suggested, "m"], _NUMBERS.items()):
        if all(not isinstance(n, str) or form.fullmatch(n) for n, _ in lengths):
            units = _units(lengths, default)
            named = max((each.units for each in lengths), key=len) or units[:1]
            metres = [_metres(n, mark, u) for (n, _), u in zip(lengths, units, strict=True)]
            if is_step(heading):
                metres = [round(x, 6) for x in itertools.accumulate(metres)]
            results.append(Distances(metres, " and ".join(_NAMES[u] for u in named), assumed))
    if not results:
        odd = (c for c, (n, _) in zip(cells, lengths, strict=True) if "," in str(n))
        raise next(odd, cells[0]).fault("the positions mix decimal commas and decimal points.")
    return results


def _in_miles_and_chains(heading: str, cells: Sequence[SheetCell]) -> bool:
    """Return whether a column has miles and chains with no letters, such as 1.39 or 1-39.

    The first form counts only if the heading says so. The second can be no decimal.
    """
    apart = (not length(cell.text) and _MILES_CHAINS.fullmatch(cell.text) for cell in cells)
    return _says_chains(heading) or (_says_miles(heading) and any(apart))


def may_be_chains(heading: str, cells: Iterable[SheetCell]) -> bool:
    """Return whether decimal miles look like a British mileage, in which 1.39 has 39 chains."""
    texts = [cell.text for cell in cells]
    below_80 = all(re.fullmatch(r"0|[0-9]+\.[0-7][0-9]", text) for text in texts)
    return words.words(heading) == ("mileage",) and below_80


def _spell_out_chains(text: str) -> str:
    """Rewrite miles and chains such as 1.39 with their units."""
    match = _MILES_CHAINS.fullmatch(text)
    if not match:
        return text
    chains = match[3] or (match[2] or "").ljust(2, "0")
    return f"{match[1]}m {chains}ch" if int(chains) < 80 else f"{match[1]}m {chains}ch?"


def _units(lengths: list[Length], default: str) -> list[str]:
    """Return the unit of each length. Among miles and chains, "3m" is three miles."""
    imperial = any(each.units[:1] == ("mi",) and len(each.units) > 1 for each in lengths)
    units = [each.units[0] if each.units else default for each in lengths]
    return ["mi" if imperial and unit == "m" else unit for unit in units]


def _metres(number: str | float, mark: str, unit: str) -> float:
    if isinstance(number, str):
        number = float(re.sub(f"[^-+0-9eE{mark}]", "", number).replace(",", "."))
    return number if unit == "m" else round(LENGTHS[unit] * number, 6)


def disorder(metres: Sequence[float]) -> list[int]:
    """Return the indices of the positions that go against the direction of most."""
    steps = [b - a for a, b in itertools.pairwise(metres)]
    rising = sum(step > 0 for step in steps) >= sum(step < 0 for step in steps)
    return [k + 1 for k, step in enumerate(steps) if (step <= 0 if rising else step >= 0)]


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
    if not all(text.isdigit() for text in filled_texts(whole[start:]) if length(text)):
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
