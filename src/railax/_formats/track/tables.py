"""The track from a railway's own tables, whose rows have a position, or a start and an end.

A *chainage* is a position as the table gives it, in metres. It differs from the position in the
scenario only if the imported line counted down.
"""

from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from railax._errors import ScenarioError, note, warn
from railax._formats.signalling.columns import DIRECTION_WORDS
from railax._formats.signalling.reading import Axis
from railax._formats.spreadsheet import positions, words
from railax._formats.spreadsheet.sheets import DITTO, describe_cells, filled_texts, name_in
from railax._formats.spreadsheet.words import Role
from railax._formats.track import cells
from railax._formats.track.cells import Values
from railax._formats.track.columns import MARK, PLACES, Column, Columns, Kind, columns_in
from railax._formats.track.steps import Steps, Track, slopes_between
from railax._railway.names import SEVERAL, listed, quoted
from railax._validation.consistency import CLOSEST_POINTS

_ANY_VALUE = [kind for kind in Kind if kind not in PLACES]
# The words of a column that may say which rows are for this line, or which way a gradient goes.
_SELECTING = {
    *DIRECTION_WORDS,
    "route",
    "branch",
    "up",
    "down",
    "rise",
    "fall",
    "rising",
    "falling",
}
_SLOPE_DECIMALS = 4  # of ‰, which keep a height to a centimetre over 100 km


class Table(NamedTuple):
    """The rows of one sheet, at their positions in the scenario.

    Attributes:
        columns: The columns that hold values.
        start: Where each row starts.
        end: Where each row ends, or None if a value holds until its column's next one.
        heading: 1 for each row that reads towards higher positions in the scenario, and else -1.
        is_imperial: Whether the positions were in miles, chains, yards or feet.
        decimal_comma: Whether the table writes decimals with a comma.
    """

    columns: dict[Kind, Column]
    start: Values
    end: Values | None
    heading: Values
    is_imperial: bool
    decimal_comma: bool

    def steps(self, column: Column, values: Values) -> Steps:
        """Return the step function of a column's values, and warn if any of them is lost in it."""
        if self.end is not None:
            _warn_of_hidden_rows(column, self.start, self.end, values)
            return Steps.of(self.start, self.end, values)
        given, heading = np.flatnonzero(~np.isnan(values)), self.heading[0]
        given = given[np.argsort(heading * self.start[given], kind="stable")]
        ends = np.append(self.start[given], heading * np.inf)[1:]
        return Steps.of(self.start[given], ends, values[given])

    def heights(self) -> Values:
        """Read the column of heights, in metres."""
        column = self.columns[Kind.HEIGHT]
        if self.is_imperial and not words.length_units(column.heading):
            warn(f"{column} names no unit, so its plain numbers were read in metres.")
        return cells.heights(column, self.decimal_comma)


def _warn_of_hidden_rows(column: Column, start: Values, end: Values, values: Values) -> None:
    """Warn of the rows of a column whose whole span is given another value by later rows."""
    rows, is_given = np.arange(len(values)), ~np.isnan(values) & (start != end)
    prevailing = Steps.of(start, end, np.where(is_given, rows, np.nan))
    hidden = np.setdiff1d(rows[is_given], prevailing.values).astype(int)
    in_its_place = prevailing.at(np.minimum(start, end)[hidden]).astype(int)
    lost = [column.cells[k] for k in hidden[values[hidden] != values[in_its_place]]]
    if lost:
        which = listed((f"{quoted(cell.text)} in cell {cell.address}" for cell in lost), SEVERAL)
        warn(
            f"later rows of the track override all of {which}. Put a short stretch after the "
            "longer one that it lies in."
        )


def read_tables(
    path: Path, axis: Axis, unit: str | None, encoding: str | None, wanted: Collection[Kind]
) -> list[Table]:
    """Read each sheet of a file that has positions and any of the `wanted` kinds of column."""
    return [_table(each, axis, unit) for each in columns_in(path, encoding, axis.points, wanted)]


def _table(found: Columns, axis: Axis, unit: str | None) -> Table:
    """Place the rows of a sheet on the line, and note how its columns were understood."""
    found = found._replace(known={kind: _unmerged(each) for kind, each in found.known.items()})
    kept = list(_rows_with_values(found, axis.points))
    if not kept:
        raise ScenarioError("no row has both a position and a value.")
    columns = {kind: _without_dittos(column.keep(kept)) for kind, column in found.known.items()}
    places = [columns.pop(kind) for kind in PLACES if kind in columns]
    (start, *end), read_in = _place_rows(places, axis, unit)
    if not end:
        _warn_of_disorder(places[0], start, columns)
    heading = np.sign(end[0] - start) if end else np.full(len(start), _heading(start, axis))
    kinds = (f"{kind.value} in {column}" for kind, column in columns.items())
    where = " and ".join(map(str, places))
    note(f"{found.source} has positions in {where}, in {read_in}, and {', '.join(kinds)}.")
    others = [str(column) for column in found.others if filled_texts(column.cells)]
    if others:
        note(f"Left out of the track: {listed(others, SEVERAL)}.")
    for column in found.others:
        if (
            _SELECTING.intersection(words.words(column.heading))
            and len(set(filled_texts(column.cells))) > 1
        ):
            warn(
                f"every row of the track was taken as it stands, whatever it has in {column}. Keep "
                "only the rows of this line, with a sign on each falling gradient, and any limits "
                'of the other direction under "Reverse speed".'
            )
    is_imperial = not ("km" in read_in or "metres" in read_in or "points" in read_in)
    comma = cells.has_decimal_commas([*places, *columns.values()])
    return Table(columns, start, end[0] if end else None, heading, is_imperial, comma)


def _place_rows(places: list[Column], axis: Axis, unit: str | None) -> tuple[list[Values], str]:
    """Return the rows' starts in the scenario, any ends, and the unit that those were read in.

    The last row runs on for ever if its end is "end". A blank or a dash says so too, if the row
    starts where the one before it ends. In a list of separate stretches that is likely a slip.
    """
    starts, *ends = places
    last = places[-1].cells[-1]
    is_blank = not any(map(str.isalnum, last.text))
    says_end = last.text.lower() == "end" and last.text not in axis.points
    is_open = bool(ends) and (is_blank or says_end)
    if is_open:  # its start stands in for its end, while the others are read
        ends = [ends[0]._replace(cells=[*ends[0].cells[:-1], starts.cells[-1]])]
    metres, read_in = cells.chainages([starts, *ends], axis, unit)
    start, *end = np.reshape([axis.along(x) for x in metres.tolist()], (len(places), -1))
    onwards = _heading(start, axis) * np.inf
    if is_open:
        if is_blank and start[-1] not in end[0][-2:-1]:
            raise last.fault('it must be a position, or "end" for the end of the line.')
        end[0][-1] = onwards
    reach = np.array([start, *end])
    if not end and not np.ptp(start):  # one position, whose values hold from there on
        reach = np.append(reach, onwards)
    if reach.min() > axis.ends[1] or reach.max() < axis.ends[0]:
        raise cells.off_the_line(metres, read_in, axis)
    return [start, *end], read_in


def _warn_of_disorder(places: Column, start: Values, columns: dict[Kind, Column]) -> None:
    """Warn if the rows of any column's values turn back, as a mistyped position makes them do.

    A height is of one place and holds no further, so those may come in any order.
    """
    for column in (each for kind, each in columns.items() if kind is not Kind.HEIGHT):
        rows = np.flatnonzero([bool(cell.text) for cell in column.cells])
        rows = rows[np.diff(start[rows], prepend=np.nan) != 0]
        wrong = positions.out_of_order(start[rows].tolist())
        if wrong:
            before, cell = (places.cells[k] for k in rows[wrong[0] - 1 : wrong[0] + 1])
            warn(
                f"the track's rows are out of order, with {quoted(cell.text)} in cell "
                f"{cell.address} after {quoted(before.text)}. They were sorted, and read as the "
                "chainage rises. Check that no position is mistyped, or is of another line."
            )
            return


def _heading(positions: Values, axis: Axis) -> float:
    """Return 1 if rows at these positions read towards the end of the line, and -1 if they do not.

    Rows in no order read as the chainage rises. So does a single row, unless it is at the end of
    the line from which that leads away.
    """
    steps, rising = np.diff(positions), 1.0 if axis.falls_from is None else -1.0
    if not steps.any():
        far_end = axis.ends[rising > 0]
        return -rising if abs(positions[0] - far_end) < CLOSEST_POINTS else rising
    return -rising if (rising * steps <= 0).all() else rising


def _rows_with_values(found: Columns, points: Collection[str]) -> Iterator[int]:
    """Yield the index of each row that says something of the track.

    Titles, totals and repeats of the header are passed over. Any other row with a value must have
    a position.
    """
    start = found.known[Kind.START]
    values = [column for kind, column in found.known.items() if kind not in PLACES]
    left_out = []
    for k, cell in enumerate(start.cells):
        row = [column.cells[k] for column in (*found.known.values(), *found.others)]
        said = filled_texts([column.cells[k] for column in values])
        is_placed = positions.is_position(cell.text, start.heading) or name_in(cell.text) in points
        is_header = bool(cell.text) and cell.text in start.heading
        for column in values if is_header and not is_placed else ():
            heading = column.cells[k]
            if heading.text != MARK and heading.text not in column.heading:
                raise heading.fault("another table starts here. Give it a file of its own.")
        is_total = any(words.role(text) is Role.SUMMARY for text in filled_texts(row))
        if said and (is_placed or not (is_header or is_total)):
            yield k
        elif not (is_placed or is_header):
            left_out.append(describe_cells(sorted(row, key=lambda each: each.column)))
    if left_out:
        note(f"Left out of the track: {listed(left_out, SEVERAL)}.")


def _unmerged(column: Column) -> Column:
    """Give every cell of a merged range the text of its first, unless that is in the header."""
    texts: dict[int | None, str] = {cell.row: cell.text for cell in column.cells}
    filled = [cell._replace(text=texts.get(cell.merged_with, cell.text)) for cell in column.cells]
    return column._replace(cells=filled)


def _without_dittos(column: Column) -> Column:
    """Put the text of the cell above in place of each ditto mark."""
    filled, above = [], ""
    for cell in column.cells:
        above = above if cell.text and cell.text in DITTO else cell.text
        filled.append(cell._replace(text=above))
    return column._replace(cells=filled)


def read_track(path: Path, axis: Axis, unit: str | None, encoding: str | None) -> Track:
    """Read a file of the track. Of a workbook's sheets, a later one overrides an earlier one."""
    tables = read_tables(path, axis, unit, encoding, _ANY_VALUE)
    if not tables:
        raise ScenarioError(
            'found no track. It needs positions, under a heading such as "km", or "From (km)" and '
            '"To (km)". Beside them it needs any of "Speed (km/h)", "Gradient (‰)", "Height (m)", '
            '"Radius (m)", "Tunnel", "Bridge" and "Tracks".'
        )
    track, counts = Track(), Counter(kind for table in tables for kind in table.columns)
    repeated = [kind.value for kind, count in counts.items() if count > 1]
    if repeated:
        warn(f"several sheets have {listed(repeated)}. Each overrides the sheets before it.")
    for table in tables:
        for kind in (kind for kind in _ANY_VALUE if kind in table.columns):
            track = track.under(_track_in(table, kind))
    return track


def _track_in(table: Table, kind: Kind) -> Track:
    """Return what one column of a table says of the track."""
    column = table.columns[kind]
    match kind:
        case Kind.LIMIT | Kind.FORWARD_LIMIT | Kind.REVERSE_LIMIT:
            limits = table.steps(column, cells.speed_limits(column, table.is_imperial))
            return Track(
                limit=Steps() if kind is Kind.REVERSE_LIMIT else limits,
                reverse_limit=Steps() if kind is Kind.FORWARD_LIMIT else limits,
            )
        case Kind.HEIGHT:
            heights = table.heights()
            given = ~np.isnan(heights)
            slopes = slopes_between(table.start[given], heights[given], _SLOPE_DECIMALS)
            return Track(gradient=slopes)
        case Kind.GRADIENT:
            return Track(
                gradient=table.steps(column, table.heading * cells.gradients(column) + 0.0)
            )
        case Kind.RADIUS:
            return Track(radius=table.steps(column, cells.radii(column, table.decimal_comma)))
        case Kind.TRACKS:
            return Track(tracks=table.steps(column, cells.numbers_of_tracks(column)))
        case Kind.STRUCTURE:
            tunnel, bridge = (cells.structures(column, each) for each in (Kind.TUNNEL, Kind.BRIDGE))
            return Track(tunnel=_marks(table, kind, tunnel), bridge=_marks(table, kind, bridge))
        case Kind.SINGLE:
            return Track(tracks=table.steps(column, 2 - cells.flags(column, kind)))
    marks = _marks(table, kind, cells.flags(column, kind))
    return Track(tunnel=marks) if kind is Kind.TUNNEL else Track(bridge=marks)


def _marks(table: Table, kind: Kind, flags: Values) -> Steps:
    """Return where a column says that there are tunnels or bridges, and warn of one with no end."""
    marks = table.steps(table.columns[kind], flags)
    if (marks.at(np.array([-np.inf, np.finfo(float).max])) == 1).any():
        warn(
            f"the last of the {kind.value} in {table.columns[kind]} has no end, so it runs to the "
            'end of the line. Write "no" where it ends: a blank cell changes nothing.'
        )
    return marks
