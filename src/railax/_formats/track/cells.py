"""Reading the positions and the values in the columns of a table of the track."""

import re
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._errors import ScenarioError, warn
from railax._formats.signalling.reading import Axis, candidate_chainages, range_in_metres
from railax._formats.spreadsheet import positions, words
from railax._formats.spreadsheet.positions import Distances
from railax._formats.spreadsheet.sheets import NARROW, SheetCell, filled_texts, name_in
from railax._formats.track.columns import Column, Kind, structures_in
from railax._railway.units import KMH
from railax._validation import quantities
from railax._validation.plausibility import HIGHEST_LIMIT, LOWEST_TOP_SPEED

Values = Float[ndarray, " _"]  # NaN for a cell that gives none

HIGHEST_GROUND = 9000.0  # m
_PARTS = 200  # of the line, among which a reading of the positions should spread its rows
_DASH = re.compile(r"[-‐-―]+")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,2})?")
_SPEED_UNITS = {r"km ?/? ?h|kph": "km/h", "mph": "mph", "m/s|mps": "m/s"}
_SLOPE_UNITS = {
    r"‰|%o|o/oo|p(er|ro) ?mil|mm/m|m/km": "‰",
    "%|per ?cent|pct": "%",
    "1 ?(in|:|/ ?[nx])": "1 in",
    "ft/mi": "ft/mi",
}
_IN_DEGREES = re.compile(r"(?i)°|(?<![a-z])deg")
# The marks that end a tunnel or a bridge, or say that there is none.
_NO = "no n false f 0 none open surface end ends exit nein falsch ende non faux fin nee"
_YES = {"yes", "y", "x", "true", "1"}
_MISSING = {"nan", "na", "n/a", "#n/a", "null"}
_STRAIGHT = {"straight", "inf", "infinity", "∞", "gerade", "tangent"}
_TRACKS = {"single": 1.0, "double": 2.0, "triple": 3.0, "quadruple": 4.0}


def chainages(columns: Sequence[Column], axis: Axis, unit: str | None) -> tuple[Values, str]:
    """Read the cells of some columns of positions in turn, and return them with their unit's name.

    A cell may name a point of the line. Where the unit or the decimal mark is open, the reading
    that spreads the rows furthest along the line is taken.
    """
    cells = [cell for column in columns for cell in column.cells]
    named = [axis.points.get(name_in(cell.text)) for cell in cells]
    is_number = [
        x is None or positions.is_position(cell.text) for x, cell in zip(named, cells, strict=True)
    ]
    metres = np.array([np.nan if x is None else axis.along(x) for x in named])
    if not any(is_number):
        return metres, "names of points"
    stated = {tuple(words.length_units(column.heading)) for column in columns} - {()}
    if len(stated) > 1:
        raise ScenarioError(f"{columns[0]} and {columns[1]} must have the same unit.")
    said = (word for column in columns for word in words.words(column.heading))
    heading = " ".join(word for word in dict.fromkeys(said) if not positions.is_step(word))
    numbers = [cell for cell, flag in zip(cells, is_number, strict=True) if flag]

    def spread(reading: Distances) -> int:
        start, end = axis.ends
        parts = {(x - start) * _PARTS // (end - start) for x in map(axis.along, reading.metres)}
        return sum(0 <= part <= _PARTS for part in parts)

    best = max(candidate_chainages(heading, numbers, None if stated else unit), key=spread)
    if best.assumed and not stated:
        in_km = max(positions.candidate_distances(heading, numbers, "km"), key=spread)
        if spread(in_km) > spread(best):
            raise ScenarioError(
                f"read in metres, the positions do not suit the line, which runs {axis}. Put their "
                'unit in the heading, as in "Position (km)".'
            )
    metres[is_number] = best.metres
    return metres, best.unit


def off_the_line(metres: Values, unit: str, axis: Axis) -> ScenarioError:
    """Make the error for a table that says nothing of the line."""
    span = range_in_metres(metres.tolist())
    return ScenarioError(
        f"no row is on the line, which runs {axis}. Read in {unit}, the positions are {span}. They "
        "must count from the same zero as the line."
    )


def _tidy(cell: SheetCell) -> str:
    """Return a cell's text with plain signs, or nothing if it only marks a missing value."""
    text = cell.text.translate(NARROW).replace("−", "-").removeprefix("'").strip()
    return "" if _DASH.fullmatch(text) or text.lower() in _MISSING else text


def _each(column: Column, read: Callable[[str], float]) -> Values:
    """Read each cell that is not blank, and turn a `ValueError` into an error that names it."""
    values = np.full(len(column.cells), np.nan)
    for k, cell in enumerate(column.cells):
        text = _tidy(cell)
        try:
            values[k] = read(text) if text else np.nan
        except ValueError as error:
            raise cell.fault(f"it {error}.") from None
    return values


def _stated_unit(column: Column, units: dict[str, str], likely: str) -> str:
    """Return the unit that a heading names. With none, return the `likely` one, with a warning."""
    for form, unit in units.items():
        if re.search(form, column.heading, re.IGNORECASE):
            return unit
    plain = (_tidy(cell).replace(",", ".") for cell in column.cells)
    if any(_NUMBER.fullmatch(text) and float(text) for text in plain):
        warn(f"{column} names no unit, so its numbers were read in {likely}.")
    return likely


def speed_limits(column: Column, is_imperial: bool) -> Values:
    """Read speed limits in m/s. With no unit, they are km/h, or mph on a line in miles."""
    unit = _stated_unit(column, _SPEED_UNITS, "mph" if is_imperial else "km/h")

    def read(text: str) -> float:
        text = text.replace(",", ".")
        try:
            speed = quantities.convert(f"{text} {unit}" if _NUMBER.fullmatch(text) else text, "m/s")
        except ValueError:
            raise ValueError(f"must be one speed, in {unit} or with its own unit") from None
        if not LOWEST_TOP_SPEED <= speed <= HIGHEST_LIMIT:
            least, most = KMH * LOWEST_TOP_SPEED, KMH * HIGHEST_LIMIT
            raise ValueError(f"must be a speed limit from {least:g} to {most:g} km/h")
        return speed

    return _each(column, read)


def gradients(column: Column) -> Values:
    """Read gradients in per mille. Under a heading with "1 in", 0 is level."""
    if _IN_DEGREES.search(column.heading):
        raise ScenarioError(f'{column} is in degrees. Give the gradients in ‰, % or "1 in".')
    unit = _stated_unit(column, _SLOPE_UNITS, "‰")

    def read(text: str) -> float:
        is_ratio = unit == "1 in" or re.search("(?i)[0-9] ?(in|:)", text)
        text = text.replace(",", "" if is_ratio and re.search(",[0-9]{3}", text) else ".")
        number = _NUMBER.match(text)
        if number and unit == "1 in" and re.fullmatch("(?i) ?[a-z]*", text[number.end() :]):
            text = f"1 in {text}" if float(number[0]) else "level"
        elif _NUMBER.fullmatch(text):
            text += f" {unit}"
        try:
            return round(quantities.convert(text, "permille"), 9)
        except ValueError:
            raise ValueError('must be a slope, such as "-12.5 ‰", "1.25%" or "1 in 80"') from None

    return _each(column, read)


def _lengths(column: Column, decimal_comma: bool, is_likely: Callable[[Values], bool]) -> Values:
    """Read lengths in metres, where "1,250" may have either a decimal or a thousands mark.

    A reading that `is_likely` is preferred, and then the one with the table's own decimal mark.
    """
    given = [k for k, cell in enumerate(column.cells) if _tidy(cell)]
    values, cells = np.full(len(column.cells), np.nan), column.keep(given).cells
    for cell in cells:
        if not positions.length(cell.text):
            raise cell.fault("it must be a number, or a length with its unit.")
    if cells:
        heading = " ".join(words.length_units(column.heading))
        readings = [np.array(r.metres) for r in positions.candidate_distances(heading, cells, None)]
        values[given] = max(readings[:: -1 if decimal_comma else 1], key=is_likely)
    return values


def heights(column: Column, decimal_comma: bool) -> Values:
    """Read heights in metres."""
    return _lengths(column, decimal_comma, lambda each: bool(each.max() < HIGHEST_GROUND))


def radii(column: Column, decimal_comma: bool) -> Values:
    """Read the sizes of radii in metres. Straight track, which may be a dash, gets 0."""
    is_straight = (c.text.lower() in _STRAIGHT or _DASH.fullmatch(c.text) for c in column.cells)
    cells = [
        cell._replace(text="0") if flag else cell
        for cell, flag in zip(column.cells, is_straight, strict=True)
    ]

    def is_likely(each: Values) -> bool:
        return bool((np.abs(each[each != 0]) > 10).all())

    return np.abs(_lengths(column._replace(cells=cells), decimal_comma, is_likely))


def flags(column: Column, kind: Kind) -> Values:
    """Read where a column of tunnels, of bridges or of single track says that there is one.

    A "no", a dash or the name of the other kind of structure is 0. Any other mark or name is 1.
    """

    def read(cell: SheetCell) -> float:
        said, named = words.words(cell.text), structures_in(cell.text)
        # "Open air" and "Tunnel end" say no, and "Mill End Tunnel" does not.
        says_no = bool(said) and said[0 if not named else -1] in _NO.split()
        if positions.length(cell.text) and positions.approximate_number(cell.text) not in (0, 1):
            raise cell.fault('it must be "yes", "no" or a name. Give its ends as positions.')
        return float(not (says_no or _DASH.fullmatch(cell.text) or (named and kind not in named)))

    return np.array([np.nan if _is_missing(cell) else read(cell) for cell in column.cells])


def structures(column: Column, kind: Kind) -> Values:
    """Read 1 where a column of all kinds of structure names a tunnel, or a bridge, and else 0."""

    def read(cell: SheetCell) -> float:
        if cell.text.lower() in _YES:
            raise cell.fault('it must say which there is: "tunnel" or "bridge".')
        is_initial = cell.text.upper() == kind.name[0]
        return float(is_initial or kind in structures_in(cell.text))

    return np.array([np.nan if _is_missing(cell) else read(cell) for cell in column.cells])


def _is_missing(cell: SheetCell) -> bool:
    return not cell.text or cell.text.lower() in _MISSING


def numbers_of_tracks(column: Column) -> Values:
    """Read whole numbers of at least 1, or words such as "single"."""

    def read(text: str) -> float:
        if re.fullmatch("[1-9][0-9]?(?:[.,]0*)?", text):
            return positions.approximate_number(text)
        word = text.lower().removesuffix(" track")
        if word not in _TRACKS:
            raise ValueError('must be a whole number of tracks, or "single" or "double"')
        return _TRACKS[word]

    return _each(column, read)


def has_decimal_commas(columns: Sequence[Column]) -> bool:
    """Return whether any cell has a comma that can only be a decimal mark."""
    texts = (text for column in columns for text in filled_texts(column.cells))
    return any(re.fullmatch("[-+−]?(0,[0-9]+|[0-9]+,([0-9]{1,2}|[0-9]{4,}))", t) for t in texts)
