"""Tables as CSV, for spreadsheets and for GTFS."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from railax._railway import clock
from railax._railway.names import printable
from railax._schedule import tables
from railax._schedule.solution import Solution

_MOST_SAMPLES = 300_000


def sheet(table: tables.Table, as_clock: bool = False) -> str:
    """Names that a spreadsheet would run as formulae get a leading apostrophe."""

    def cells(key: str, values: list[Any]) -> Iterable[Any]:
        if values and isinstance(values[0], str):
            safe = {text: _inert(text) for text in set(values)}
            return map(safe.get, values)
        if as_clock and key in tables.TIMES:
            return (clock.show(time, True) for time in values)
        return ("" if value is None else f"{value + 0:.10g}" for value in values)

    text = _csv([list(table)], zip(*(cells(*column) for column in table.items()), strict=True))
    return text if text.isascii() else "\ufeff" + text  # or Excel would take it for a code page


def _inert(text: str) -> str:
    text = printable(text)
    return "'" * text.lstrip().startswith(("=", "+", "-", "@")) + text


def _csv(*parts: Iterable[Sequence[Any]]) -> str:
    writer = csv.writer(text := io.StringIO())
    for rows in parts:
        writer.writerows(rows)
    return text.getvalue()


def profiles(solution: Solution) -> tables.Table:
    """Every 10 m, or for a large fleet some multiple of that."""
    length = sum(run.points[-1].position - run.points[0].position for run in solution.trains)
    step = 10 * np.ceil(length / 10 / _MOST_SAMPLES)
    each = [solution.profile(k, step) for k in range(len(solution.trains))]
    names = [run.name for run, p in zip(solution.trains, each, strict=True) for _ in p.time]
    columns = (np.concatenate(column).round(6).tolist() for column in zip(*each, strict=True))
    return {"train": names} | dict(zip(each[0]._fields, columns, strict=True))


def stop_times(solution: Solution) -> str:
    """GTFS rows for a timetable in whole seconds. Ids are written exactly as the feed had them."""
    rows = []
    for train, run in zip(solution.scenario.trains, solution.trains, strict=True):
        assert train.gtfs is not None
        points = {point.name: point for point in run.points}
        for name, stop, sequence in train.gtfs.calls:
            if point := points.get(name):
                times = (clock.show(round(t), True)[:-2] for t in (point.arrival, point.departure))
                passes = int(name not in (*train.stops, train.origin, train.destination))
                rows.append([train.gtfs.trip_id, *times, stop, sequence, passes, passes])
    header = ["trip_id", "arrival_time", "departure_time", "stop_id", "stop_sequence"]
    return _csv([[*header, "pickup_type", "drop_off_type"]], rows)
