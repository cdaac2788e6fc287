"""The trains of a table that has a column for each, or one for arrivals and one for departures."""

import itertools
import os
import re
from collections.abc import Sequence
from typing import NamedTuple

from railax._errors import ScenarioError
from railax._formats.table import words
from railax._formats.table.cells import Cells, SheetCell, described, filled, name_in
from railax._formats.table.entries import times_in
from railax._formats.table.extras import heading_rows, time_unit
from railax._formats.table.listing import Listing
from railax._formats.table.outline import Outline
from railax._formats.table.words import EXTRAS, Role
from railax._railway.names import quoted

_HALF = re.compile(r"(?i)([ap])\.?m\.?")
_UNNAMED = re.compile(r"Unnamed: [0-9]+\w*")  # as pandas saves an empty heading


class TrainColumns(NamedTuple):
    name: str
    heading: SheetCell
    sides: dict[int, Role | None]  # by column
    half: str = ""


class TwoReadings(ScenarioError):
    """Columns that may be trains, or the arrivals and departures of half as many."""


def train_columns(
    table: Outline, columns: Sequence[int], paired: bool | None, listing: Listing
) -> list[TrainColumns]:
    """`paired` says whether columns with no marks are in pairs, if the user has said."""
    marks = next((row for row in table.header if _marks_sides(row, columns, table)), None)
    halves = next((row for row in table.header if _marks_halves(row, columns)), None)
    naming = _naming_row(table, columns, [marks, halves])
    used = [marks, halves, naming, table.header[table.main]]
    listing.left_out[:0] = [
        described(row)
        for row in table.header
        if row not in used and not _gives_units(row, table, columns)
    ]

    labels = _labels(table, columns, naming, marks)
    if any(side for _, side in labels):
        trains = _by_sides(columns, labels, naming or table.header[table.main])
    else:
        cells = naming or table.header[table.main]
        trains = [
            TrainColumns(name, cells[k], {k: None})
            for k, (name, _) in zip(columns, labels, strict=True)
        ]
        if _in_pairs(table, trains) if paired is None else paired:
            trains = _paired(trains)
    for train in trains:
        if not train.name:
            raise train.heading.fault("it heads times, so it needs a train's name.")
    return [t._replace(name=name_in(t.name), half=_half(halves, t)) for t in trains]


def _marks_sides(row: Cells, columns: Sequence[int], table: Outline) -> bool:
    """Trains may be called "A" and "D", if nothing else names them."""
    texts = filled([row[k] for k in columns])
    named = any(filled([other[k] for k in columns]) for other in table.header if other is not row)
    sides = [words.side(re.sub(r"\.[0-9]+$", "", text)) for text in texts]
    timed = all(s or words.role(t) is Role.TIME for s, t in zip(sides, texts, strict=True))
    return timed and any(sides) and (named or all(len(text) > 1 for text in texts))


def _marks_halves(row: Cells, columns: Sequence[int]) -> bool:
    texts = filled([row[k] for k in columns])
    return bool(texts) and all(map(_HALF.fullmatch, texts))


def _half(row: Cells | None, train: TrainColumns) -> str:
    """One mark may span several trains."""
    before = map(_HALF.fullmatch, reversed(filled((row or [])[: min(train.sides) + 1])))
    return next((match[1].lower() for match in before if match), "")


def _gives_units(row: Cells, table: Outline, columns: Sequence[int]) -> bool:
    texts = filled([row[k] for k in columns])
    positional = words.role(row[table.position].text) is Role.POSITION
    return all(map(time_unit, texts)) and (positional or bool(texts))


def _naming_row(table: Outline, columns: Sequence[int], others: list[Cells | None]) -> Cells | None:
    """The row that is labelled so, or else the nearest to the positions' heading that may be."""
    headings = heading_rows(table)

    def rank(r: int) -> tuple[bool, bool, bool, int, int]:
        row = table.header[r]
        roles = {words.role(row[k].text) for k in range(columns[0])} | {
            words.role(row[table.name].text)
        }
        texts = filled([row[k] for k in columns])
        repeats = len(set(texts)) < len([text for text, _ in itertools.groupby(texts)])
        extra = r != table.main and not roles.isdisjoint(EXTRAS)
        return (
            extra,
            repeats or Role.TRAIN not in roles,
            row not in headings,
            abs(r - table.main),
            r,
        )

    def names(row: Cells) -> bool:
        texts = filled([row[k] for k in columns])
        units = all(time_unit(t) and not re.match(r".+[(\[]", t) for t in texts)
        vague = len(columns) > 1 and all(words.role(text) is Role.TIME for text in texts)
        return bool(texts) and not (units or vague)

    rows = [r for r, row in enumerate(table.header) if row not in others and names(row)]
    best = min(rows, key=rank, default=None)
    return None if best is None or rank(best)[0] else table.header[best]


def _labels(
    table: Outline, columns: Sequence[int], naming: Cells | None, marks: Cells | None
) -> list[tuple[str, Role | None]]:
    """The name and the side of each column, either of which it may lack."""
    texts = [_UNNAMED.sub("", naming[k].text) if naming else "" for k in columns]
    if marks:
        sides = [words.side(re.sub(r"\.[0-9]+$", "", marks[k].text)) for k in columns]
        for j, k in enumerate(columns):  # a merged name may start above the train's platforms
            if naming and not texts[j] and k - 1 not in (*columns, *table.keys) and k:
                texts[j] = naming[k - 1].text * (words.role(marks[k - 1].text) in EXTRAS)
        return list(zip(texts, sides, strict=True))
    split = [words.sided(text) for text in texts]
    names = [name for name, word in split if word]
    alone = [len(texts) > 1 and len(text) > 1 and words.side(text) for text in texts]
    return [
        (name, words.side(word))
        if word and (words.is_sure(word) or names.count(name) > 1)
        else ("", side)
        if side
        else (text, None)
        for text, (name, word), side in zip(texts, split, alone, strict=True)
    ]


def _by_sides(
    columns: Sequence[int], labels: list[tuple[str, Role | None]], headings: Cells
) -> list[TrainColumns]:
    trains: list[TrainColumns] = []
    named: dict[str, TrainColumns] = {}
    for k, (name, side) in zip(columns, labels, strict=True):
        train = named.get(name) or (trains[-1] if trains else None)
        if train is None or side in train.sides.values() or (name and train.name not in ("", name)):
            trains.append(train := TrainColumns(name, headings[k], {}))
        elif name and not train.name:  # which is centred over its columns
            trains[-1] = train = train._replace(name=name, heading=headings[k])
        train.sides[k] = side
        if name:
            named[name] = train
    if named:
        return trains
    return [train._replace(name=f"Train {n + 1}") for n, train in enumerate(trains)]


def _in_pairs(table: Outline, trains: list[TrainColumns]) -> bool:
    """Whether each two columns share a heading. If they only look like pairs, it is left open."""
    columns = [table.column(k) for train in trains for k in train.sides]
    if len(trains) % 2 or any(len(times_in(cell.text)) > 1 for cells in columns for cell in cells):
        return False
    pairs = list(zip(trains[::2], trains[1::2], strict=True))
    if all(a.name and b.name in ("", a.name, f"{a.name}.1") for a, b in pairs):
        return True
    if all(map(_interleave, columns[::2], columns[1::2])):
        first, second = (quoted(train.name) for train in pairs[0])
        raise TwoReadings(
            f"{first} and {second} may be two trains, or one's arrivals and departures."
        )
    return False


def _interleave(arrivals: Cells, departures: Cells) -> bool:
    """As one train's would: in order throughout, and with one time at each end of its run."""
    rows = [
        [
            float(s.number) if s.clock is None else s.clock
            for cell in pair
            for s in times_in(cell.text)
        ]
        for pair in zip(arrivals, departures, strict=True)
    ]
    rows = [row for row in rows if row]
    times = [time for row in rows for time in row]
    ends = [len(set(row)) == 1 for row in (*rows[:1], *rows[-1:])]
    return times == sorted(times) and len(times) > len(rows) and all(ends)


def _paired(trains: list[TrainColumns]) -> list[TrainColumns]:
    if len(trains) % 2:
        raise trains[-1].heading.fault("these times have no second column to make a pair.")
    return [
        TrainColumns(
            os.path.commonprefix([a.name, b.name]).strip(" _-(") or a.name or b.name,
            a.heading,
            {min(a.sides): Role.ARRIVAL, min(b.sides): Role.DEPARTURE},
        )
        for a, b in zip(trains[::2], trains[1::2], strict=True)
    ]
