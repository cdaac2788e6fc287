"""Merging a scenario's times into the stop times of a trip."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._errors import ScenarioError
from railax._formats.gtfs.trips import StopTime
from railax._railway import clock
from railax._railway.clock import DAY
from railax._railway.names import quoted
from railax._railway.scenario import Train

# An arrival and a departure for each row, or NaN. A *slot* is an index into them, flattened.
Times = Float[ndarray, "rows 2"]


def published_times(rows: Sequence[StopTime]) -> Times:
    return np.array([[row.arrival, row.departure] for row in rows], float).reshape(-1, 2)


def prescribed_slots(rows: Sequence[StopTime], trains: Sequence[Train]) -> dict[int, float]:
    """Return the time that these trains, which are parts of one trip, prescribe for each slot."""
    slots = dict(sorted(slot for train in trains for slot in _slots(rows, train)))
    for (_, earlier), (slot, later) in itertools.pairwise([(0, 0.0), *slots.items()]):
        if round(later) < round(earlier):
            raise ScenarioError(
                f"train {quoted(trains[0].name)} would be at {quoted(rows[slot // 2].stop)} at "
                f"{clock.whole(later)}, before {clock.whole(earlier)}, which GTFS cannot hold. "
                "Save a drivable timetable first, with `solve --nearest --save`."
            )
    return slots


def _slots(rows: Sequence[StopTime], train: Train) -> Iterator[tuple[int, float]]:
    """Yield each slot in which one train has a time, with that time."""
    assert train.gtfs is not None
    index = {(row.stop, row.sequence): k for k, row in enumerate(rows)}
    for point, calls in itertools.groupby(train.gtfs.calls, lambda call: call[0]):
        keys = [call[1:] for call in calls]
        lost = next((key for key in keys if key not in index), None)
        if lost:
            raise ScenarioError(
                f"its trip {quoted(train.gtfs.trip_id)} has no stop {quoted(lost[0])} with the "
                f"stop_sequence {lost[1]}, so the scenario was not imported from this feed."
            )
        if point in train.times:
            time = train.times[point] - DAY * train.gtfs_day
            if point != train.origin:
                yield 2 * index[keys[0]], time - train.stops.get(point, 0.0)
            if point != train.destination:
                yield 2 * index[keys[-1]] + 1, time


def merge_times(published: Times, slots: dict[int, float]) -> Times:
    """Put the planned times in their slots, and move the others only as their order requires."""
    old = published.ravel()
    new, marks = old.copy(), list(slots)
    new[marks] = np.round(list(slots.values()))
    first, last = marks[0], marks[-1]
    for a, b in itertools.pairwise(marks):
        between = old[a + 1 : b]
        if ((between < new[a]) | (between > new[b])).any():
            share = np.nan_to_num((between - old[a]) / ((old[b] - old[a]) or np.nan), nan=0.5)
            spread = np.round(new[a] + share.clip(0, 1) * (new[b] - new[a]))
            new[a + 1 : b] = np.where(np.isnan(between), np.nan, spread)
    new[:first], new[last + 1 :] = (
        np.minimum(old[:first], new[first]),
        np.maximum(old[last + 1 :], new[last]),
    )
    # Where a trip starts or ends with one time, it still has one. So has a row that had none.
    if first == 1 and old[0] == old[1]:
        new[0] = new[1]
    if last == len(old) - 2 and old[-1] == old[-2]:
        new[-1] = new[-2]
    times = new.reshape(-1, 2)
    return np.where(np.isnan(times), times[:, ::-1], times)


def squeezes(published: Times, times: Times, slots: dict[int, float]) -> bool:
    """Return whether a leg or a stop before or after the planned part has lost time."""
    lost, first, last = np.diff(times.ravel()) < np.diff(published.ravel()), min(slots), max(slots)
    return bool(lost[1:first].any() or lost[last:-1].any())
