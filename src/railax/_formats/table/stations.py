"""A second table that gives the stations' positions, for a timetable that has none.

The positions are put into the timetable as a column beside its stations, so that it can then be
read like any other.
"""

import dataclasses
from collections.abc import Collection
from pathlib import Path
from typing import Self

from railax._errors import ScenarioError
from railax._formats.earth import Place
from railax._formats.files import errors_naming
from railax._formats.spreadsheet import words
from railax._formats.spreadsheet.positions import Distances, is_step
from railax._formats.spreadsheet.sheets import (
    Sheet,
    candidate_sheets,
    decimal_text,
    filled_texts,
    name_in,
    only_sheet,
    transpose,
)
from railax._formats.spreadsheet.words import Role
from railax._formats.table.chainage import in_order, place_points, position_readings
from railax._formats.table.coordinates import find_places
from railax._formats.table.listing import Listing
from railax._formats.table.options import TableOptions, find_heading, folded
from railax._formats.table.outline import Outline, is_a_point, outline
from railax._formats.table.times import is_blank
from railax._railway.names import MANY, listed, printable, quoted, unknown

_HEADING = "Position from --stations (m)"  # of the column that is put into the timetable


@dataclasses.dataclass(frozen=True)
class Stations:
    """The stations of a file, with their positions.

    Attributes:
        path: The file.
        sheets: Its sheets, each with its name.
        listing: Its stations and the cells of their positions, with no trains.
        readings: The ways to read those positions.
        keys: For each column that tells the stations apart, the station that each of its folded
            texts stands for. The names come first, and then such columns as codes.
        has_station_heading: Whether it has the heading that --column gives the stations.
    """

    path: Path
    sheets: list[tuple[str, Sheet]]
    listing: Listing
    readings: list[Distances]
    keys: list[dict[str, str]]
    has_station_heading: bool

    @classmethod
    def read(cls, path: Path, options: TableOptions) -> Self:
        """Read a file of stations. The options that concern positions apply to it."""
        with errors_naming(path):
            table, sheets = _find_table(path, options)
            listing = Listing.of(table, "a row for each station")
            adds_up = bool(listing.distances) or is_step(listing.heading.text)
            rows = _station_rows(table, listing.distances, adds_up)
            names = [name_in(row[table.name].text) for row in rows]
            for name, row in zip(names, rows, strict=True):
                listing.place(name, table.position_in(row))
            if len(listing.points) < 2:
                raise ScenarioError("it has fewer than two stations with positions.")
            listing.measure(list(zip(names, map(table.position_in, rows), strict=True)))
            readings = place_points(listing) if adds_up else position_readings(listing)
            keys = [_keys(rows, k, names) for k in (table.name, *table.others)]
            if not keys[0]:
                raise ScenarioError("two stations have names that differ only in case or spaces.")
        has_heading = Role.STATION in table.options.columns
        return cls(path, sheets, listing, readings, [each for each in keys if each], has_heading)

    def timetable_options(self, options: TableOptions, sheet: Sheet) -> TableOptions:
        """Return the options for a sheet of the timetable, less those that were for this file."""
        columns: dict[Role, str] = {
            role: text for role, text in options.columns.items() if role is not Role.POSITION
        }
        if self.has_station_heading and not find_heading(sheet, columns[Role.STATION]):
            del columns[Role.STATION]
        return dataclasses.replace(options, columns=columns, distances=None, has_stations=True)

    def outline(self, sheet: Sheet, options: TableOptions) -> Outline | None:
        """Outline a timetable with the positions put in, or return None if it has no stations."""
        columns = transpose(sheet)
        allowed = list(range(len(columns)))
        if Role.STATION in options.columns:
            heading = find_heading(sheet, options.columns[Role.STATION])
            allowed = [heading[1]] if heading else []
        for rank, keys in enumerate(self.keys):
            found = {k: [_station_in(cell.text, keys) for cell in columns[k]] for k in allowed}
            counts = {k: len(set(stations) - {None}) for k, stations in found.items()}
            best = max(counts, key=counts.__getitem__, default=None)
            if best is not None and counts[best] > 1:
                table = self._with_positions(sheet, best, found[best], options)
                return table._replace(doubt=(rank, -counts[best])) if table else None
        return None

    def _with_positions(
        self, sheet: Sheet, name: int, stations: list[str | None], options: TableOptions
    ) -> Outline | None:
        """Outline a sheet in whose column `name` each row has one of these `stations`, or None."""
        start = next(r for r, station in enumerate(stations) if station)
        while start > 1 and is_a_point(sheet[start - 1], sheet[start], name):
            start -= 1
        above = [r for r in range(start) if len(filled_texts(sheet[r])) > 1] or list(range(start))
        if not above:
            return None
        headed = [r for r in above if words.role(sheet[r][name].text) is Role.STATION]
        main = (headed or above)[-1]
        corner = sheet[main][name].text
        metres = dict(zip(self.listing.points, self.readings[0].metres, strict=True))
        rows = []
        for r, (row, station) in enumerate(zip(sheet, stations, strict=True)):
            label, position = row[name].text, decimal_text(metres[station]) if station else ""
            if r == main or (r > main and corner and label == corner):
                label, position = corner or "Station", _HEADING
            cells = (row[name]._replace(text=text) for text in (label, position))
            rows.append([*row[:name], *cells, *row[name + 1 :]])
        columns = {Role.STATION: corner or "Station", **options.columns, Role.POSITION: _HEADING}
        return outline(rows, dataclasses.replace(options, columns=columns))

    def place_points(self, listing: Listing) -> list[Distances]:
        """Return the readings of the positions of a timetable's points, and refuse an unknown one.

        The listing is told where its positions come from, and which stations it does not have.
        """
        keys = max(self.keys, key=lambda each: sum(folded(p) in each for p in listing.points))
        file = printable(self.path.name)
        for point in listing.points:
            if folded(point) not in keys:
                missing = unknown("position for", point, self.listing.points)
                raise ScenarioError(f"in {file}, which --stations gives, {missing}")
        stations = {point: keys[folded(point)] for point in listing.points}
        index = {station: k for k, station in enumerate(self.listing.points)}
        readings = [
            each._replace(metres=[each.metres[index[station]] for station in stations.values()])
            for each in self.readings
        ]
        listing.points = {point: self.listing.points[each] for point, each in stations.items()}
        listing.heading, listing.source = self.listing.heading, f"{self.listing.source} of {file}"
        used = set(stations.values())
        unused = [quoted(each) for each in index if each not in used]
        if unused:
            listing.left_out.append(f"the other stations of {file} ({listed(unused, MANY)})")
        with errors_naming(self.path):
            return in_order(readings, listing.points)

    def find_places(self, points: Collection[str]) -> dict[str, Place]:
        """Return the place of each of a timetable's points for which the file has coordinates."""
        with errors_naming(self.path):
            return find_places(self.sheets, points)


def _find_table(path: Path, options: TableOptions) -> tuple[Outline, list[tuple[str, Sheet]]]:
    """Outline the table of stations in a file, and return it with the sheets that were read.

    Of several worksheets, one that is named for the stations is taken.
    """
    found, sheets = {}, []
    for name, sheet in candidate_sheets(path, options.encoding, None, "stations"):
        sheets.append((name, sheet))
        columns: dict[Role, str] = {
            role: heading
            for role, heading in options.columns.items()
            if role is Role.POSITION or (role is Role.STATION and find_heading(sheet, heading))
        }
        distances = None if options.distances == "from-origin" else options.distances
        table = outline(
            sheet, TableOptions(unit=options.unit, columns=columns, distances=distances)
        )
        if table:
            found[name] = table
            if not name:
                break
    found = {
        name: each for name, each in found.items() if words.role(name) is Role.STATION
    } or found
    if not found:
        raise ScenarioError(
            "found no stations. It needs a header, and a row for each with its name and its "
            'position. Head the positions "km" or the like, or give --column position=HEADING.'
        )
    return only_sheet(found, "stations"), sheets


def _station_rows(table: Outline, distances: str | None, adds_up: bool) -> Sheet:
    """Return the rows that are stations with positions.

    If the distances add up, a row with none cannot be left out, unless it is below the last. The
    first station may then have none, and so seem to be part of the header.
    """
    rows = [row for row in table.body if row[table.name].text and not table.repeats_header(row)]
    above = table.header[-1]
    is_heading = above is table.header[table.main] or not is_blank(above[table.position].text)
    if adds_up and above[table.name].text and not is_heading:
        rows.insert(0, above)
    placed = [r for r, row in enumerate(rows) if table.is_placed(row)]
    if not adds_up or not placed:
        return [rows[r] for r in placed]
    return rows[: placed[-1] + (2 if distances == "to-next" else 1)]


def _keys(rows: Sheet, k: int, names: list[str]) -> dict[str, str]:
    """Return the station that each folded text of column `k` stands for, unless one has two."""
    keys: dict[str, str] = {}
    for row, name in zip(rows, names, strict=True):
        key = folded(name_in(row[k].text))
        if key and keys.setdefault(key, name) != name:
            return {}
    return keys


def _station_in(text: str, keys: dict[str, str]) -> str | None:
    """Return the station that a cell names, perhaps with a word such as "arr", or else None."""
    station = keys.get(folded(name_in(text)))
    if station or not any(map(str.isalpha, text)):
        return station
    return keys.get(folded(name_in(words.split_side(text)[0])))
