"""Finding the columns of a table of the track, by the words of their headings."""

import enum
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from railax._errors import ScenarioError, note
from railax._formats.spreadsheet import positions, words
from railax._formats.spreadsheet.sheets import (
    Cells,
    Sheet,
    candidate_sheets,
    filled_texts,
    name_in,
    transpose,
)
from railax._railway.names import SEVERAL, listed, quoted


class Kind(enum.Enum):
    """A kind of column in a table of the track, whose value is its name in messages.

    Where two columns of a sheet say the same thing of one place, the later in this list counts.
    """

    START = "positions"
    END = "ends"
    LIMIT = "speed limits"
    FORWARD_LIMIT = "forward speed limits"
    REVERSE_LIMIT = "reverse speed limits"
    HEIGHT = "heights"
    GRADIENT = "gradients"
    RADIUS = "radii"
    TUNNEL = "tunnels"
    BRIDGE = "bridges"
    STRUCTURE = "tunnels and bridges"
    SINGLE = "single track"
    TRACKS = "numbers of tracks"


PLACES = Kind.START, Kind.END
MARK = "yes"  # in a column of tunnels or bridges that only the headings of a table imply

# In lower case and without accents. A heading is of the first kind that it has a word of.
_WORDS = {
    Kind.LIMIT: """speed speeds limit limits linespeed maxspeed vmax kmh kph mph geschwindigkeit
        hochstgeschwindigkeit vzg vitesse snelheid velocita velocidad""",
    Kind.GRADIENT: """gradient gradients grade slope incline neigung steigung pente declivite
        helling pendenza pendiente""",
    Kind.HEIGHT: """height heights elevation ele elev altitude alt z level ground terrain hohe
        hoogte quota cota altitud""",
    Kind.RADIUS: "radius radii curve halbmesser bogenradius rayon straal raggio radio",
    Kind.TUNNEL: "tunnel tunnels galleria tunel",
    Kind.BRIDGE: "bridge bridges viaduct brucke pont brug ponte puente",
    Kind.STRUCTURE: "structure structures bauwerk ouvrage",
    Kind.SINGLE: "single eingleisig",
    Kind.TRACKS: "tracks gleise gleisanzahl voies sporen binari vias",
}
_FORWARD, _REVERSE = {"forward", "forwards"}, {"reverse", "backward", "backwards"}
_START = {"start", "begin", "beginning", "anfang", "debut"}
_FROM = _START | {"from", "von", "de", "van", "da", "desde"}
_END = {"end", "ende", "fin"}
_TO = _END | {"to", "until", "bis", "a", "tot", "hasta"}
_LENGTH = {"length", "lange", "longueur", "lengte", "lunghezza"}
_NOT_THE_TRACKS = {"platform", "platforms", "cant", "axle", "wire", "crossing"}  # heights or limits
_SAMPLE = 100  # rows and columns, within which the headings lie


class Column(NamedTuple):
    """A column of a table, with the cells below its heading."""

    heading: str
    cells: Cells

    def __str__(self) -> str:
        return f"column {self.cells[0].letters} ({quoted(self.heading)})"

    def keep(self, rows: list[int]) -> "Column":
        """Return the column with only the cells at these indices."""
        return Column(self.heading, [self.cells[k] for k in rows])


class Columns(NamedTuple):
    """The columns of one sheet. There is always one of `Kind.START`."""

    source: str  # words for the file and any worksheet, to start a sentence with
    known: dict[Kind, Column]
    others: list[Column]


def columns_in(
    path: Path, encoding: str | None, points: Collection[str], wanted: Collection[Kind]
) -> list[Columns]:
    """Find the columns of each sheet of a file that has positions and any of the `wanted` kinds.

    A position may also be given as the name of one of the line's `points`.
    """
    found, others = [], []
    for name, sheet in candidate_sheets(path, encoding, None, "track"):
        title = f"{name} {path.stem}"
        headers = (_columns_under(sheet, top, points, wanted, title) for top in range(_SAMPLE))
        columns = next(filter(None, headers), None)
        if columns:
            source = (f"The sheet {quoted(name)} of " if name else "") + quoted(path.name)
            found.append(columns._replace(source=source))
            if not name:  # the other ways to split a text file are less likely
                break
        elif name and sheet:
            others.append(quoted(name))
    if found and others:
        note(f"Sheets with no track that could be read: {listed(others, SEVERAL)}.")
    return found


def _columns_under(
    sheet: Sheet, top: int, points: Collection[str], wanted: Collection[Kind], title: str
) -> Columns | None:
    """Read the columns below one row of a sheet, or return None if that row is not the header.

    Starts and ends with no value beside them are of tunnels or of bridges, if their headings or
    the `title` of the sheet say which.
    """
    kinds = {_kind(cell.text) for cell in sheet[top][:_SAMPLE]} if top + 1 < len(sheet) else set()
    if Kind.END not in kinds and kinds.isdisjoint(wanted):
        return None
    below = [text for text in filled_texts(sheet[top + 1]) if text != "-"]
    has_units = top + 2 < len(sheet) and all(map(_is_unit, below))
    start = top + 1 + has_units
    whole = transpose([row[:_SAMPLE] for row in sheet[top:]])
    known: dict[Kind, Column] = {}
    others = []
    for column in _with_whole_positions(whole, start - top):
        kind = _kind(column.heading)
        if kind in PLACES:
            kind = kind if _holds_positions(column, points) else None
        elif kind not in wanted:
            kind = None
        if kind in known:
            column, known[kind] = _rank_rivals(kind, known[kind], column)
        if kind is None or kind in known:
            others.append(column)
        else:
            known[kind] = column
    if Kind.START not in known:
        return None
    if Kind.END in known:
        ends = known[Kind.END]
        has_values = not known.keys().isdisjoint(wanted)
        named = structures_in(ends.heading) or (set() if has_values else structures_in(title))
        if len(named) == 1 and named <= set(wanted):
            marks = [
                end._replace(text=MARK if end.text or positions.is_position(begin.text) else "")
                for begin, end in zip(known[Kind.START].cells, ends.cells, strict=True)
            ]
            known.setdefault(named.pop(), ends._replace(cells=marks))
    if known.keys().isdisjoint(wanted):
        return None
    for column in others if Kind.END not in known else ():
        if _LENGTH.intersection(words.words(column.heading)):
            raise ScenarioError(f'{column} has lengths. Give each row\'s end instead, under "To".')
    return Columns("", known, others)


def structures_in(text: str) -> set[Kind]:
    """Return which of tunnels and bridges a text mentions, perhaps at the end of a longer word."""
    kinds = Kind.TUNNEL, Kind.BRIDGE
    return {k for k in kinds for word in words.words(text) if word.endswith((*_WORDS[k].split(),))}


def _is_unit(text: str) -> bool:
    """Return whether a cell holds only a unit, as in a second row of headings."""
    unit = text.strip("()[] ").lower()
    is_length = len(words.words(unit)) == 1 and bool(words.length_units(unit))
    return is_length or bool(
        re.fullmatch(r"km/h|kph|mph|m/s|‰|%|per ?mille|1 ?(in|:) ?[nx]?", unit)
    )


def _with_whole_positions(columns: Sheet, start: int) -> Iterator[Column]:
    """Yield the columns, with any miles joined to the chains or yards in the column after them.

    The first `start` cells of each are its heading.
    """
    is_joined = False
    for k, cells in enumerate(columns):
        heading, pair = " ".join(filled_texts(cells[:start])), columns[k : k + 2]
        if is_joined:
            is_joined = False
            continue
        kind, beside = _kind(heading), " ".join(filled_texts(pair[-1][:start]))
        is_major = kind in PLACES and bool({"mi", "km"} & set(words.length_units(heading)))
        goes_with_it = _kind(beside) is kind or _is_unit(beside)
        rest = positions.rest_of(pair, 0, 0, start) if is_major and goes_with_it else {}
        is_joined = bool(rest)
        yield Column(heading, [positions.position_in(r, 0, rest) for r in transpose(pair)[start:]])


def _kind(heading: str) -> Kind | None:
    """Return what a heading says that its column holds, or None if its words are not known."""
    said = set(words.words(heading))
    if "km/h" in heading.lower():
        said.add("kmh")
    if "‰" in heading:
        said.add("gradient")
    if {"track", "count"} <= said:
        said.add("tracks")
    kind = next((kind for kind, known in _WORDS.items() if said & set(known.split())), None)
    if kind is Kind.LIMIT and said & (_FORWARD | _REVERSE):
        return Kind.REVERSE_LIMIT if said & _REVERSE else Kind.FORWARD_LIMIT
    if said & (_LENGTH | _NOT_THE_TRACKS) or (kind is Kind.RADIUS and words.is_numbering(heading)):
        return None
    if kind is Kind.HEIGHT and structures_in(heading):  # a clearance
        return None
    if kind in (Kind.TUNNEL, Kind.BRIDGE) and not said & (_FROM | _TO):
        if words.length_units(heading):  # of a length, which does not say where it is
            return None
        return Kind.STRUCTURE if len(structures_in(heading)) > 1 else kind
    if kind not in (None, Kind.TUNNEL, Kind.BRIDGE):
        return kind
    if positions.is_step(heading) and not said & (_START | _END):
        return None
    if said & _TO:
        return Kind.END
    is_place = said & {"location", "station", "point", "at", "x"}
    return Kind.START if said & _FROM or is_place or positions.heads_positions(heading) else None


def _holds_positions(column: Column, points: Collection[str]) -> bool:
    """Return whether at least half of a column's entries are positions, or names of points."""
    texts = filled_texts(column.cells)
    fits = (positions.is_position(t, column.heading) or name_in(t) in points for t in texts)
    return 0 < len(texts) <= 2 * sum(fits)


def _rank_rivals(kind: Kind, first: Column, second: Column) -> tuple[Column, Column]:
    """Return the worse and then the better of two columns of one kind, and refuse a tie.

    Of two columns of positions, numbers are better than names, and any heading is better than "x".
    """
    if kind in PLACES:
        ranks = [(_holds_positions(c, ()), c.heading.lower() != "x") for c in (first, second)]
        if ranks[0] != ranks[1]:
            return (second, first) if ranks[0] > ranks[1] else (first, second)
    advice = "Leave one of them out"
    if kind is Kind.LIMIT:
        advice += ', or head them "Forward speed" and "Reverse speed"'
    raise ScenarioError(f"the {kind.value} may be in {first} or in {second}. {advice}.")
