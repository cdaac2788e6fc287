"""Measuring how far the trains run from a timetable's times."""

from collections.abc import Iterator, Sequence

from railax._railway.clock import CONFLICT
from railax._railway.scenario import Scenario, Train
from railax._solution.records import Move, Passage, Run

_DIGITS = 4  # of a second


def moves_from(given: Scenario, runs: Sequence[Run]) -> tuple[Move, ...]:
    pairs = zip(given.trains, runs, strict=True)
    return tuple(move for train, run in pairs for move in _moves(train, run.points))


def _moves(train: Train, points: Sequence[Passage]) -> Iterator[Move]:
    """Yield one train's moves: from its time at a point, or else from a limit that it misses."""
    for point in points:
        limits = [(point.departure, train.windows.get(point.name))]
        limits.append((point.arrival, train.arrival_windows.get(point.name)))
        if point is points[-1] and train.duration is not None:
            limits.insert(0, (point.arrival - points[0].departure, (train.duration,) * 2))
        misses = (time - min(max(time, span[0]), span[1]) for time, span in limits if span)
        seconds = next((miss for miss in misses if abs(miss) > CONFLICT), 0.0)
        if point.name in train.times:
            seconds = point.departure - train.times[point.name]
        seconds = round(seconds, _DIGITS)
        if seconds:
            yield Move(train.name, point.name, seconds)
