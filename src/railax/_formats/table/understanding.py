"""The timetable in a file, and the notes that say how it was understood."""

import itertools
from collections.abc import Iterator
from pathlib import Path

from railax._errors import ScenarioError, warn
from railax._formats.notes import note
from railax._formats.spreadsheet.positions import may_be_chains
from railax._formats.table.entries import entry
from railax._formats.table.layout import Attempts, listings
from railax._formats.table.meaning import Meaning, meaning
from railax._formats.table.runs import TrainTimes, working
from railax._formats.workings import Timetable
from railax._railway.clock import DAY
from railax._railway.names import listed, quoted

_LISTED = 12  # things that a note lists in full


def understood(
    path: Path,
    dwell: float | None,
    layout: str | None,
    times: str | None,
    unit: str | None,
    encoding: str | None,
    sheet: str | None,
    both_ways: bool = False,
) -> Timetable:
    """Read the timetable in a file, and tell the user how it was understood."""
    worksheet, attempts = listings(path, layout, unit, encoding, sheet, both_ways)
    found = _only_reading(attempts, unit, times)
    workings = [working(run, dwell) for run in found.runs]
    for doubt in found.listing.doubts:
        warn(doubt)
    if unit is None and may_be_chains(found.listing.heading.text, found.listing.points.values()):
        warn('the mileages were read as decimals. If they are miles and chains, head them "M.Ch".')
    late = _after_noon(found.runs) if found.notation.is_clock else None
    if late:
        warn(f'{quoted(late)} was read as a train of the night. If it follows noon, mark it "pm".')
    names, x = list(found.listing.points), found.distances.metres
    falls_from = x[0] if x[-1] < x[0] else None
    if falls_from is not None:
        warn("the positions fall, so they now count from the first.")
        x = [round(x[0] - each, 6) for each in x]
    for sentence in _notes(found, worksheet):
        note(sentence)
    points, name = dict(zip(names, x, strict=True)), f"{names[0]} to {names[-1]}"
    return Timetable(name, points, workings, found.notation.is_clock, falls_from)


def _only_reading(attempts: Attempts, unit: str | None, times: str | None) -> Meaning:
    """Return the reading of the one layout that gives any, and refuse several or none."""
    found, faults = {}, []
    for layout, listing in attempts:
        try:
            if isinstance(listing, ScenarioError):
                raise listing
            found[layout] = meaning(listing, unit, times)
        except ScenarioError as error:
            faults.append(error)
    if len(found) > 1:
        ways = ", or ".join(
            f"{each.listing.layout}, such as {quoted(each.runs[0].name)}" for each in found.values()
        )
        options = " or ".join(f"--layout {layout}" for layout in found)
        raise ScenarioError(f"it may have {ways}. Choose with {options}.")
    if not found:
        raise faults[0]
    return found.popitem()[1]


def _after_noon(runs: list[TrainTimes]) -> str | None:
    """Name a train that seems to start hours before the one above, if no hour is over 12.

    Such a table is probably on a twelve-hour clock.
    """
    visits = [visit for run in runs for visit in run.visits]
    if any(visit.has_half or visit.times[-1] >= 13 * 3600 for visit in visits):
        return None
    starts = itertools.pairwise((run.start, run.name) for run in runs)
    return next((name for (before, _), (start, name) in starts if before - start > 9 * 3600), None)


def _notes(found: Meaning, worksheet: str) -> Iterator[str]:
    listing = found.listing
    table = f"The sheet {quoted(worksheet)}" if worksheet else "The table"
    yield f"{table} has {listing.layout}, and {found.notation.description}."
    yield f"Distances come from {listing.source}, in {found.distances.unit}."
    if listing.left_out:
        yield f"Left out: {listed(listing.left_out, _LISTED)}."
    visits = [visit for run in found.runs for visit in run.visits]
    called = {visit.point for visit in visits}.union(*(run.untimed for run in found.runs))
    idle = [quoted(point) for point in listing.points if point not in called]
    if idle:
        yield f"Points where no train has a time: {listed(idle, _LISTED)}."
    marked = [visit.cell for visit in visits if _has_footnote(visit.cell.text)]
    if marked:
        yield f"Footnote marks, as in {quoted(marked[0].text)}, were ignored."
    late = [quoted(run.name) for run in found.runs if run.start >= DAY]
    if late and found.notation.is_clock:
        yield f"Trains that start after the midnight that ends the day: {listed(late, _LISTED)}."


def _has_footnote(text: str) -> bool:
    found = entry(text)
    letters = {stamp.letter.lower() for stamp in found.stamps} if found else set()
    return bool(found and found.footnoted) or bool(letters - {"", "a", "d", "p"})
