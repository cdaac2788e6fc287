"""Turning a timetable, as its publisher lists it, into a scenario."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from railax._errors import note
from railax._formats import importing
from railax._formats.assumptions import Dwells, Fleet
from railax._formats.files import AnyPath, as_path, errors_naming
from railax._formats.importing import Seconds
from railax._formats.signalling.options import Signalling
from railax._formats.workings import Call, Timetable, Working, running_order
from railax._railway.names import counted, quoted
from railax._railway.scenario import Scenario
from railax._runtime.progress import stage
from railax._validation import arguments
from railax._validation.consistency import check_size


def import_timetable(
    source: AnyPath,
    read: Callable[[Path], Timetable],
    fleet: Fleet,
    dwells: Dwells,
    tolerance: Seconds,
    signalling: Signalling,
) -> Scenario:
    """Make a scenario from the timetable that `read` finds in a file or a folder.

    Args:
        source: The file or the folder.
        read: The reader for its format.
        fleet: The rolling stock.
        dwells: The seconds that a stop with no dwell gets, before its published time.
        tolerance: If not 0, each published time becomes a window, of so many seconds either side.
        signalling: The signals, single track and rule of separation to give the line.
    """
    tolerance_seconds = arguments.seconds("tolerance", tolerance)
    path = as_path(source)
    with errors_naming(path):
        with stage("Reading the timetable"):
            timetable = read(path)
        check_size(len(timetable.workings), len(timetable.positions))
        signalling = signalling.on(timetable.positions, timetable.aliases)
        dwells = dwells.on(timetable.positions, timetable.aliases)
        with stage("Putting the trains in order"):
            workings = running_order(timetable, signalling)
    reverse = sum(timetable.heading(working) < 0 for working in workings)
    if reverse:
        towards = quoted(next(iter(timetable.positions)))
        note(f"In reverse, towards {towards}: {reverse} of {counted(len(workings), 'train')}.")
    kinds = fleet.allocate(workings)
    trains = [
        {"stock": kind}
        | _route_keys(working, dwells)
        | _timing_keys(working, tolerance_seconds, timetable.clock)
        for working, kind in zip(workings, kinds, strict=True)
    ]
    _note_dwells(workings, dwells)
    points = [{"name": name, "position": x} for name, x in timetable.positions.items()]
    data = {
        "name": timetable.name,
        "line": {"points": points},
        "stock": {name: keys for name, keys in fleet.stock.items() if name in kinds},
        "trains": trains,
    }
    return importing.finish_import(data, signalling, timetable.falls_from, timetable.clock)


def _dwell(call: Call) -> float:
    """Return a call's published dwell in seconds, which is 0 if it has no times."""
    return round((call.departure or 0) - (call.arrival or 0), 6)


def _note_dwells(workings: Sequence[Working], dwells: Dwells) -> None:
    """Note how many stops were given each dwell."""
    calls = (call for working in workings for call in working.calls[1:-1])
    without_dwell = Counter(call.point for call in calls if call.stops and not _dwell(call))
    for station, seconds in dwells.by_station.items():
        count = without_dwell.pop(station, 0)
        if count:
            stops = f"{counted(count, 'stop')} at {quoted(station)}"
            note(f"A dwell of {seconds:g} s was given to {stops} with none.")
    if dwells.elsewhere and without_dwell:
        stops = counted(without_dwell.total(), "stop")
        note(f"A dwell of {dwells.elsewhere:g} s was given to {stops} with none.")


def _route_keys(working: Working, dwells: Dwells) -> dict[str, Any]:
    """Return a train's keys for a scenario: its name, ends, stops and dwells, and its source."""
    first, *between, last = working.calls
    stops = {c.point: _dwell(c) or dwells.at(c.point) or 0.0 for c in between if c.stops}
    stops |= working.untimed
    keys = {"name": working.name, "origin": first.point, "destination": last.point, "stops": stops}
    return keys | (working.source or {})


def _timing_keys(working: Working, tolerance: float, clock: bool) -> dict[str, Any]:
    """Return a train's keys that say when it runs.

    With no `tolerance`, its published times are prescribed. With one, they become windows, and its
    duration is fixed, or else the optimiser would lengthen the trip to save energy. If the times
    are on the `clock`, no window opens before midnight.

    Between the ends, only exact departures count. A train that does not end after it starts gets
    prescribed times whatever the tolerance, so that validation names them.
    """
    first, *between, last = working.calls
    start, end = first.departure or 0.0, last.arrival or 0.0
    known = {c.point: c.departure for c in between if c.exact and c.departure is not None}
    times = {first.point: start, **known, last.point: end}
    if not tolerance or end <= start:
        return {"times": times}
    midnight = 0.0 if clock else -math.inf
    windows = {p: [max(t - tolerance, midnight), t + tolerance] for p, t in times.items()}
    return {"windows": windows, "duration": round(end - start, 6)}
