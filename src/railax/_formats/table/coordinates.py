"""The stations' coordinates, where a table has a latitude and a longitude for each."""

import itertools
from collections.abc import Collection, Iterable, Iterator

import numpy as np

from railax._formats.earth import Place, cartesian
from railax._formats.spreadsheet import words
from railax._formats.spreadsheet.sheets import Sheet, SheetCell, name_in, transpose
from railax._formats.table.options import folded

_HEADINGS = {"lat", "latitude"}, {"lon", "lng", "long", "longitude"}
_LARGEST = 90.0, 180.0  # degrees
_SAMPLE = 100  # rows, within which the headings lie


def find_places(sheets: Iterable[tuple[str, Sheet]], points: Collection[str]) -> dict[str, Place]:
    """Return the points' places from the first of a file's sheets that has any, either way up."""
    for _, cells in sheets:
        places = dict(_places(cells, points)) or dict(_places(transpose(cells), points))
        if places:
            return places
    return {}


def _places(sheet: Sheet, points: Collection[str]) -> Iterator[tuple[str, Place]]:
    """Yield each point that a row names, with the place in that row's two columns of degrees.

    A row may have the name in another case, as a file of stations may.
    """
    point_named = {folded(point): point for point in points} | {point: point for point in points}
    for top, header in enumerate(sheet[:_SAMPLE]):
        said = [set(words.words(cell.text)) for cell in header]
        norths, easts = ([k for k, each in enumerate(said) if each & known] for known in _HEADINGS)
        if not (norths and easts) or norths[0] == easts[0]:
            continue
        columns = norths[0], easts[0]
        for row in sheet[top + 1 :]:
            texts = [name_in(cell.text) for cell in row]
            spellings = itertools.chain(texts, map(folded, texts))  # an exact match comes first
            name = next((point_named[each] for each in spellings if each in point_named), None)
            if name is not None and any(row[k].text for k in columns):
                degrees = map(_degrees, (row[k] for k in columns), _LARGEST)
                yield name, cartesian(np.array(list(degrees)))
        return


def _degrees(cell: SheetCell, largest: float) -> float:
    """Read decimal degrees, and refuse any that are further from 0 than the `largest`."""
    try:
        value = float(cell.text.replace(",", ".").replace("−", "-").removesuffix("°"))
    except ValueError:
        value = np.nan
    if not abs(value) <= largest:
        raise cell.fault(f"it must be decimal degrees, from -{largest:g} to {largest:g}.")
    return value
