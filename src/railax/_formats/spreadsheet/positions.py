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
from railax._railway.units import LENGTHS

_NUMBERS = {  # the form of a number, for each decimal mark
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
_UNIT_NAMES = {
    "m": "metres",
    "km": "km",
    "mi": "miles",
    "ft": "feet",
    "yd": "yards",
    "ch": "chains",
}
_POST_UNITS = {"pk": "km", "mp": "mi", "milepost": "mi"}  # headings that suggest a unit
# Words that head the distance from the point before, and not from the start of the line.
_STEP_WORDS = {
    "previous",
    "prev",
    "preceding",
    "last",
    "between",
    "inter",
    "leg",
    "section",
    "segment",
}
_LONGEST = 40  # characters

# Words to ignore in a heading of positions, as in "Line km", though alone they head other things.
OF_THE_LINE = {"line", "route", "track", "origin"}
_SUBDIVISIONS = {"ch": 80, "yd": 1760, "m": 1000}  # chains and yards in a mile, and metres in a km


class Length(NamedTuple):
    """A length in a cell. Its number stays text until its decimal mark is settled."""

    number: str | float
    units: tuple[str, ...]  # those that the cell itself names


class Distances(NamedTuple):
    """A column of positions in metres, as read with one unit and one decimal mark."""

    metres: list[float]
    unit: str  # that the column was read in, in words for a message
    assumed: bool  # whether that unit is a guess, since no option, heading or cell gives one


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
    """Return whether a cell is a length, or is like "1-39" under a heading that says miles."""
    return bool(length(text) or (_says_miles(heading) and _MILES_CHAINS.fullmatch(text)))


def approximate_number(text: str) -> float:
    """Return a text's only number, whatever its unit and decimal mark, or NaN if it has none."""
    first = re.search(r"[0-9]+(?:\.[0-9]+)?", text.replace(",", "."))
    return float(first[0]) if first and not re.search("[0-9]", text[first.end() :]) else math.nan


def is_step(heading: str) -> bool:
    """Return whether a heading is of distances from the point before, and not from the start."""
    return not _STEP_WORDS.isdisjoint(words.words(heading))


@functools.lru_cache(maxsize=256)
def _says_miles(heading: str) -> bool:
    """Return whether a heading names miles, or miles and chains, and does not name kilometres."""
    units = words.length_units(heading)
    return "km" not in units and ("mi" in units or _says_chains(heading))


def _says_chains(heading: str) -> bool:
    """Return whether a heading names miles and chains together, as "M.Ch" and "mm.cc" do."""
    said = {"c" if word == "cc" else word for word in words.words(heading)}
    units = set(words.length_units(heading))
    return ("ch" in units or "c" in said) and bool(units & {"mi", "m"} or "mm" in said)


def candidate_distances(
    heading: str, cells: Sequence[SheetCell], unit: str | None, as_written: bool = False
) -> list[Distances]:
    """Read a column of positions once for each unit and decimal mark that fits it.

    There may be several readings, since "5,140" may be 5140 or 5.14. A `unit` overrides that of the
    heading. Distances from point to point are added up, unless they are wanted `as_written`. A
    cell that is no length is refused.
    """
    if unit in (None, "mi") and _in_miles_and_chains(heading, cells):
        cells = [cell._replace(text=_spell_out_chains(cell.text)) for cell in cells]
    lengths = []
    for cell in cells:
        found = length(cell.text)
        if not found:
            raise cell.fault("a position must be a number, or miles and chains such as 1m 39ch.")
        lengths.append(found)
    suggested = [_POST_UNITS[word] for word in words.words(heading) if word in _POST_UNITS]
    stated = [unit] if unit else words.length_units(heading)[:1]
    assumed = not (stated or any(each.units for each in lengths))
    results: list[Distances] = []
    for default, (mark, form) in itertools.product(stated or [*suggested, "m"], _NUMBERS.items()):
        if all(not isinstance(n, str) or form.fullmatch(n) for n, _ in lengths):
            units = _units(lengths, default)
            named = max((each.units for each in lengths), key=len) or units[:1]
            metres = [_metres(n, mark, u) for (n, _), u in zip(lengths, units, strict=True)]
            if is_step(heading) and not as_written:
                metres = [round(x, 6) for x in itertools.accumulate(metres)]
            results.append(Distances(metres, " and ".join(_UNIT_NAMES[u] for u in named), assumed))
    if not results:
        odd = (c for c, (n, _) in zip(cells, lengths, strict=True) if "," in str(n))
        raise next(odd, cells[0]).fault("the positions mix decimal commas and decimal points.")
    return results


def _in_miles_and_chains(heading: str, cells: Sequence[SheetCell]) -> bool:
    """Return whether a column has miles and chains with no letters, such as 1.39 or 1-39.

    1.39 counts only if the heading names chains. 1-39 cannot be a decimal, so for that it is enough
    that the heading names miles.
    """
    not_decimal = (not length(cell.text) and _MILES_CHAINS.fullmatch(cell.text) for cell in cells)
    return _says_chains(heading) or (_says_miles(heading) and any(not_decimal))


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
    """Convert a length in `unit` to metres. A number that is text has this decimal `mark`."""
    if isinstance(number, str):
        number = float(re.sub(f"[^-+0-9eE{mark}]", "", number).replace(",", "."))
    return number if unit == "m" else round(LENGTHS[unit] * number, 6)


def out_of_order(metres: Sequence[float]) -> list[int]:
    """Return the index of each position that repeats the one before, or steps the wrong way.

    The right way is that of most of the steps.
    """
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
    """Return whether a column's texts only number its rows: 1, 2, 3 and so on."""
    return len(texts) > 1 and all(text.rstrip(".") == str(n) for n, text in enumerate(texts, 1))


def rest_of(columns: Sheet, position: int, main: int, start: int) -> dict[int, str]:
    """Find a column of chains or yards beside whole miles, or of metres beside whole km.

    `position` is the index of the column of whole units, `main` is the row of its heading, and
    `start` is its first row of numbers. Return `{index: unit}` for the column that is found, or an
    empty dict.
    """
    whole = columns[position]
    if not all(text.isdigit() for text in filled_texts(whole[start:]) if length(text)):
        return {}
    metric = "km" in words.length_units(" ".join(filled_texts(whole[main:start])))
    for k, column in enumerate(columns):
        for text in filled_texts(column[main:start]) if k != position else ():
            spelt = {"c": "ch", "y": "yd"}.get(text.lower().rstrip("."), text)
            units = words.length_units(spelt) if words.role(spelt) is Role.POSITION else []
            if len(units) == 1 and units[0] in _SUBDIVISIONS and metric == (units == ["m"]):
                parts = (t for t in filled_texts(column[start:]) if re.fullmatch("[0-9]{1,9}", t))
                if max(map(int, parts), default=_SUBDIVISIONS[units[0]]) < _SUBDIVISIONS[units[0]]:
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
