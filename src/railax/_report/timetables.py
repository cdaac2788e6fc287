"""The page's timetables: one for each direction, cut into sheets that fit the width of a page."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from railax._railway import clock
from railax._railway.line import Point
from railax._report import shapes, units
from railax._report.units import Cell
from railax._solution.solution import Solution
from railax._solution.tables import timetable_points

_SHEET_TRAINS = 8  # as many columns of clock times as fit across A4 or Letter paper


@dataclass(frozen=True)
class Sheet:
    """The times of a few trains that follow each other in one direction.

    Attributes:
        period: The earliest and the latest of the trains' first times, in words.
        trains: The trains' names.
        rows: The cells of each row: the point, its position, "arr" or "dep", and a time for each
            train. A point's second row leaves the first two blank.
    """

    period: str
    trains: list[str]
    rows: list[tuple[str, Cell, str, list[str]]]


@dataclass(frozen=True)
class Timetable:
    """The sheets of all the trains that run one way, and the outermost points that they serve."""

    start: str
    end: str
    sheets: list[Sheet]


def by_direction(solution: Solution) -> list[Timetable]:
    """Return a timetable for each direction in which a train runs, the forward one first."""
    points, timetables = timetable_points(solution.scenario), []
    for heading in 1, -1:
        trains = [k for k in range(len(solution.trains)) if shapes.heading(solution, k) == heading]
        if not trains:
            continue
        trains = _in_running_order(solution, trains, heading)
        served = {passage.name for k in trains for passage in solution.trains[k].points}
        own = [point for point in points[::heading] if point.name in served]
        sheets = [
            _sheet(solution, trains[first : first + _SHEET_TRAINS], own)
            for first in range(0, len(trains), _SHEET_TRAINS)
        ]
        timetables.append(Timetable(own[0].name, own[-1].name, sheets))
    return timetables


def _in_running_order(solution: Solution, trains: list[int], heading: int) -> list[int]:
    """Sort one direction's trains, so that the times rise along a row unless one overtakes.

    A train that starts part of the way along is placed by how far it is behind the longest run.
    """
    runs = solution.trains
    longest = max((runs[k].points for k in trains), key=len)
    along = [heading * passage.position for passage in longest]
    times = [passage.departure for passage in longest]

    def seconds_behind(train: int) -> float:
        first = runs[train].points[0]
        return first.departure - float(np.interp(heading * first.position, along, times))

    return sorted(trains, key=seconds_behind)


def _sheet(solution: Solution, trains: Sequence[int], points: Sequence[Point]) -> Sheet:
    """Tabulate some trains at some points, without any row in which no train has a time."""
    columns = [_times(solution, train, points) for train in trains]
    rows: list[tuple[str, Cell, str, list[str]]] = []
    for point in points:
        name: str = point.name
        position: Cell = units.position(point.position)
        for event in "arr", "dep":
            times = [column.get((point.name, event), "") for column in columns]
            if any(times):
                rows.append((name, position, event, times))
                name = position = ""
    starts = [solution.trains[train].points[0].departure for train in trains]
    earliest, latest = (
        _show_time(time, solution.scenario.clock) for time in (min(starts), max(starts))
    )
    period = earliest if earliest == latest else f"{earliest} to {latest}"
    return Sheet(period, [solution.trains[train].name for train in trains], rows)


def _times(solution: Solution, index: int, points: Sequence[Point]) -> dict[tuple[str, str], str]:
    """Return one train's cells, by the point's name and "arr" or "dep". A pass is in brackets."""
    train, as_clock = solution.scenario.trains[index], solution.scenario.clock
    shown, cells = {point.name for point in points}, {}
    for passage in solution.trains[index].points:
        name = passage.name
        if name not in shown:
            continue
        if name == train.destination or name in train.stops:
            cells[name, "arr"] = _show_time(passage.arrival, as_clock)
        if name != train.destination:
            departure = _show_time(passage.departure, as_clock)
            cells[name, "dep"] = departure if train._calls_at(name) else f"({departure})"
    return cells


def _show_time(seconds: float, as_clock: bool) -> str:
    """Show a time on the clock to the nearest second, or else as seconds to a tenth."""
    return clock.whole(seconds) if as_clock else clock.show(seconds, False)
