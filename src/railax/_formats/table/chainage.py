"""Placing a table's points along the line, from their positions or the distances between them.

Usually each point has one position. With --distances, each train of a list of calls and each page
of a grid measures the line for itself, and these *measurements* are fitted together at the points
that they share.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from railax._errors import ScenarioError
from railax._formats.spreadsheet import positions
from railax._formats.spreadsheet.positions import Distances
from railax._formats.spreadsheet.sheets import SheetCell
from railax._formats.table.listing import DISTANCES_HINT, Listing, Measurement
from railax._formats.table.times import is_blank
from railax._railway.names import quoted

# Two measurements of a point may differ by so many metres, or by this share of the length measured.
_ROUNDING, _ROUNDING_SHARE = 150.0, 0.02


class _Offset(NamedTuple):
    """A point of a measurement, with its distance from where that starts."""

    point: str
    metres: float
    cell: SheetCell


def place_points(listing: Listing) -> list[Distances]:
    """Return each reading of the positions that keeps the listing's points in order.

    Points that come from several measurements are first sorted, in the listing itself.
    """
    found = _fitted_readings(listing) if listing.distances else position_readings(listing)
    return in_order(found, listing.points)


def position_readings(listing: Listing) -> list[Distances]:
    """Read the one position that each point has, in each unit and with each decimal mark."""
    cells = list(listing.points.values())
    if positions.is_step(listing.heading.text) and is_blank(cells[0].text):
        cells[0] = cells[0]._replace(text="0")
    for cell in cells:
        if is_blank(cell.text):
            raise cell.fault(
                f"a position must be a number. {DISTANCES_HINT} If another table has the "
                "positions, give --stations."
            )
    try:
        return positions.candidate_distances(listing.heading.text, cells, listing.options.unit)
    except ScenarioError as error:
        if positions.heads_positions(listing.heading.text):
            raise
        raise ScenarioError(
            f"{error} The positions were taken to be in {listing.source}. If they are elsewhere, "
            "give --column position=HEADING. If another table has them, give --stations."
        ) from None


def in_order(readings: list[Distances], points: dict[str, SheetCell]) -> list[Distances]:
    """Keep the readings in which the points are in order, and refuse the table if there is none."""
    ordered = [each for each in readings if not positions.out_of_order(each.metres)]
    if ordered:
        return ordered
    metres, names = readings[0].metres, list(points)
    k = positions.out_of_order(metres)[0]
    cause = "it does not follow on from the position before."
    if metres[k] == metres[k - 1]:
        cause = f"{quoted(names[k])} cannot be where {quoted(names[k - 1])} is."
    raise points[names[k]].fault(f"{cause} {DISTANCES_HINT}")


def _fitted_readings(listing: Listing) -> list[Distances]:
    """Fit the measurements together for each reading of their numbers, and sort the points."""
    distinct = {tuple((p, cell.text) for p, cell in each): each for each in listing.measurements}
    measurements = list(distinct.values())
    if listing.distances == "from-origin":
        measurements = [part for each in measurements for part in _split_at_restarts(each)]
    measurements = [
        _from_the_start(_once_each(each), listing.distances)
        for each in measurements
        if not all(is_blank(cell.text) for _, cell in each)  # as where only one train has distances
    ]
    if not measurements:
        raise listing.heading.fault("no train has a distance under this heading.")
    cells = [cell for each in measurements for _, cell in each]
    heading, unit = listing.heading.text, listing.options.unit
    lines, faults = [], []
    for reading in positions.candidate_distances(heading, cells, unit, as_written=True):
        try:
            lines.append((reading, *_fit(_runs(measurements, reading.metres, listing), listing)))
        except ScenarioError as error:
            faults.append(error)
    if not lines:
        raise faults[0]
    _, line, doubt = lines[0]
    if doubt:
        listing.doubts.append(doubt)
    for point, cell in listing.points.items():
        if point not in line:
            raise cell.fault(f"{quoted(point)} needs a distance.")
    listing.points = {point: listing.points[point] for point in sorted(line, key=line.__getitem__)}
    return [reading._replace(metres=[x[p] for p in listing.points]) for reading, x, _ in lines]


def _split_at_restarts(measurement: Measurement) -> list[Measurement]:
    """Divide distances from an origin wherever a point's second row counts from 0 again."""
    parts = [measurement[:1]]
    for (before, _), (point, cell) in itertools.pairwise(measurement):
        if point == before and positions.approximate_number(cell.text) == 0:
            parts.append([])
        parts[-1].append((point, cell))
    return [part for part in parts if len(dict(part)) > 1] or [measurement]


def _once_each(measurement: Measurement) -> Measurement:
    """Join the successive rows of each point, and keep the first distance there that is not 0."""
    joined = []
    for point, rows in itertools.groupby(measurement, key=lambda row: row[0]):
        cells = [cell for _, cell in rows]
        joined.append((point, min(cells, key=lambda c: (is_blank(c.text), _is_nothing(c)))))
    return joined


def _is_nothing(cell: SheetCell) -> bool:
    """Return whether a cell is blank or holds a distance of 0."""
    return is_blank(cell.text) or positions.approximate_number(cell.text) == 0


def _from_the_start(measurement: Measurement, distances: str | None) -> Measurement:
    """Give each point the cell that leads up to it, and the first point a 0 if it has none."""
    points, cells = [point for point, _ in measurement], [cell for _, cell in measurement]
    if distances == "to-next":
        cells = [cells[0]._replace(text=""), *cells[:-1]]
    if is_blank(cells[0].text):
        cells[0] = cells[0]._replace(text="0")
    return list(zip(points, cells, strict=True))


def _runs(
    measurements: list[Measurement], metres: Sequence[float], listing: Listing
) -> list[list[_Offset]]:
    """Give the measurements their `metres`, and divide each that turns back into one-way runs."""
    runs: list[list[_Offset]] = []
    numbers = iter(metres)
    for measurement in measurements:
        own = list(itertools.islice(numbers, len(measurement)))
        if listing.distances != "from-origin":
            own = list(itertools.accumulate(own))
        offsets = [_Offset(p, x, cell) for (p, cell), x in zip(measurement, own, strict=True)]
        if listing.lists_calls and len(dict(measurement)) == len(offsets):  # in any order
            offsets.sort(key=lambda each: each.metres)
        runs.append([])
        seen: set[str] = set()
        for offset in offsets:
            if offset.point in seen:
                turn = runs[-1][-1]
                runs.append([turn])
                seen = {turn.point}
            runs[-1].append(offset)
            seen.add(offset.point)
    for run in runs:
        for before, offset in itertools.pairwise(run):
            if offset.metres <= before.metres:
                raise offset.cell.fault(
                    f"with --distances {listing.distances}, {quoted(offset.point)} is no further "
                    f"on than {quoted(before.point)}."
                )
    return runs


def _fit(runs: list[list[_Offset]], listing: Listing) -> tuple[dict[str, float], str]:
    """Return the position of each point, and a warning if the runs differ a little, or else "".

    The first run gives the line its direction. Each other adds its new points, once it shares
    enough with the line to show where it lies and which way it goes.
    """
    first, *waiting = runs
    line = {each.point: each.metres for each in first}
    needed = 2 if listing.options.both_ways else 1
    doubt = ""
    while waiting:
        unplaced = []
        for run in waiting:
            if sum(each.point in line for each in run) < min(needed, len(run)):
                unplaced.append(run)
            else:
                doubt = _add_run(run, line) or doubt
        if len(unplaced) == len(waiting):
            start, end = unplaced[0][0], unplaced[0][-1]
            raise start.cell.fault(
                f"the run from {quoted(start.point)} to {quoted(end.point)} shares too few points "
                "with the others to be placed on their line. Give the positions with --stations."
            )
        waiting = unplaced
    lowest = min(0.0, *line.values())
    return {point: round(x - lowest, 6) for point, x in line.items()}, doubt


def _add_run(run: list[_Offset], line: dict[str, float]) -> str:
    """Add a run's new points to the line, and refuse a run that disagrees with it.

    Return a warning if it differs by no more than rounding could explain, or else "".
    """
    shared = [each for each in run if each.point in line]
    start = shared[0]
    sign = -1 if line[shared[-1].point] < line[start.point] else 1
    tolerance = max(_ROUNDING, _ROUNDING_SHARE * (run[-1].metres - run[0].metres))
    doubt = ""
    for each in shared:
        here, known = each.metres - start.metres, sign * (line[each.point] - line[start.point])
        if abs(here - known) > 1:
            difference = (
                f"{quoted(each.point)} is {here:,.0f} m from {quoted(start.point)}, but earlier "
                f"rows make it {known:,.0f} m"
            )
            if abs(here - known) > tolerance:
                raise each.cell.fault(f"by this, {difference}.")
            doubt = f"by cell {each.cell.address}, {difference}, which was kept."
    for each in run:
        if each.point in line:
            start = each
        else:
            line[each.point] = line[start.point] + sign * (each.metres - start.metres)
    return doubt
