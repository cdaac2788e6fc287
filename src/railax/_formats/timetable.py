"""Turning a timetable, as its publisher lists it, into a scenario with one stock for its trains."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from railax._errors import ScenarioError, note
from railax._formats import importing, railtoolkit, ttobench
from railax._formats.documents import read_yaml_or_document
from railax._formats.files import AnyPath, as_path, errors_naming
from railax._formats.importing import Seconds
from railax._formats.signalling.options import Signalling
from railax._formats.workings import Call, Timetable, Working, running_order
from railax._railway.names import counted, quoted
from railax._railway.scenario import Scenario
from railax._runtime.progress import stage
from railax._validation import arguments
from railax._validation.consistency import check_size


def read_stock(source: AnyPath | Mapping[str, Any], encoding: str | None) -> dict[str, Any]:
    """Read the rolling stock for an import, and return it as `{name: keys}`.

    The source is a scenario or a part of one that has exactly one stock, or a TTOBench or
    railtoolkit train.
    """
    if isinstance(source, Mapping):
        return _stock_from_data(dict(source))
    path = as_path(source)
    with errors_naming(path):
        return _stock_from_data(read_yaml_or_document(path, encoding))


def _stock_from_data(data: Any) -> dict[str, Any]:
    """Return the one stock in a parsed file as `{name: keys}`, whichever format the file has."""
    if ttobench.is_train(data):
        return ttobench.stock_alone(data)
    if railtoolkit.is_train(data):
        return railtoolkit.read_train(data)
    stock = data.get("stock") if isinstance(data, dict) else None
    if not isinstance(stock, dict) or len(stock) != 1:
        raise ScenarioError(
            "it must hold exactly one [stock.NAME] table, or be a TTOBench or railtoolkit train."
        )
    return stock


def import_timetable(
    source: AnyPath,
    read: Callable[[Path], Timetable],
    stock: AnyPath | Mapping[str, Any],
    dwell: float | None,
    tolerance: Seconds,
    encoding: str | None,
    signalling: Signalling,
) -> Scenario:
    """Make a scenario from the timetable that `read` finds in a file or a folder.

    Args:
        source: The file or the folder.
        read: The reader for its format.
        stock: The one stock that every train gets, as `read_stock` takes it.
        dwell: The seconds that a stop with no dwell gets, before its published time.
        tolerance: If not 0, each published time becomes a window, of so many seconds either side.
        encoding: The encoding of the stock's file, or None to detect it.
        signalling: The signals, single track and rule of separation to give the line.
    """
    stock_table = read_stock(stock, encoding)
    tolerance_seconds = arguments.seconds("tolerance", tolerance)
    path = as_path(source)
    with errors_naming(path):
        with stage("Reading the timetable"):
            timetable = read(path)
        check_size(len(timetable.workings), len(timetable.positions))
        signalling = signalling.on(timetable.positions, timetable.aliases)
        with stage("Putting the trains in order"):
            workings = running_order(timetable, signalling)
    reverse = sum(timetable.heading(working) < 0 for working in workings)
    if reverse:
        towards = quoted(next(iter(timetable.positions)))
        note(f"In reverse, towards {towards}: {reverse} of {counted(len(workings), 'train')}.")
    trains = [
        {"stock": next(iter(stock_table))}
        | _route_keys(working, dwell)
        | _timing_keys(working, tolerance_seconds, timetable.clock)
        for working in workings
    ]
    without_dwell = sum(
        call.stops and not _dwell(call) for each in workings for call in each.calls[1:-1]
    )
    if dwell and without_dwell:
        note(f"A dwell of {dwell:g} s was given to {counted(without_dwell, 'stop')} with none.")
    points = [{"name": name, "position": x} for name, x in timetable.positions.items()]
    data = {
        "name": timetable.name,
        "line": {"points": points},
        "stock": stock_table,
        "trains": trains,
    }
    return importing.finish_import(data, signalling, timetable.falls_from, timetable.clock)


def _dwell(call: Call) -> float:
    """Return a call's published dwell in seconds, which is 0 if it has no times."""
    return round((call.departure or 0) - (call.arrival or 0), 6)


def _route_keys(working: Working, dwell: float | None) -> dict[str, Any]:
    """Return a train's keys for a scenario: its name, ends, stops and dwells, and its source."""
    first, *between, last = working.calls
    stops = {call.point: _dwell(call) or dwell or 0.0 for call in between if call.stops}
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
