"""A TTOBench journey, as a train's stops, times and speeds."""

import itertools
import math
from typing import Any, NamedTuple

from railax._errors import ScenarioError, warn
from railax._formats.ttobench.fields import Fields
from railax._validation.plausibility import HIGHEST_LIMIT

_SAME_PLACE = 1.0  # m


class _Timing(NamedTuple):
    position: float
    earliest: float | None
    latest: float | None
    lowest: float | None
    highest: float | None


def read_journey(journey: Fields, points: dict[str, float], dwell: float) -> dict[str, Any]:
    """Return a journey as a train's keys, and add its timing points to `points`."""
    bounds = {
        f"{end} {kind} constraint": unit
        for kind, unit in (("time", "s"), ("speed", "m/s"))
        for end in ("lower", "upper")
    }
    rows = [
        _Timing(*row) for row in journey.rows("timing points", {"position": "m"} | bounds, True)
    ]
    start, end = min(points.values()) - _SAME_PLACE, max(points.values()) + _SAME_PLACE
    places = [row.position for row in rows]
    places = [start, *min(places, places[::-1]), end]  # those of a reverse train fall
    if len(set(places[1:-1])) < 2 or places != sorted(places):
        raise ScenarioError(
            "its timing points must be at two places or more, in order along the track."
        )
    opens, closes = rows[0].earliest or 0.0, rows[-1].latest
    if closes is None:
        raise ScenarioError("its last timing point needs a latest time, or no run is the cheapest.")

    def window(row: _Timing) -> list[float]:
        return [
            opens if row.earliest is None else row.earliest,
            closes if row.latest is None else row.latest,
        ]

    train: dict[str, Any] = {
        key: {}
        for key in ("stops", "times", "windows", "arrival_windows", "speeds", "speed_windows")
    }
    groups = [list(group) for _, group in itertools.groupby(rows, lambda row: row.position)]
    for k, group in enumerate(groups):
        row, is_end = group[0 if k == len(groups) - 1 else -1], k in (0, len(groups) - 1)
        near = (name for name, x in points.items() if abs(x - row.position) < _SAME_PLACE)
        name = next(near, f"P{math.floor(row.position)}")
        points.setdefault(name, row.position)
        if len(group) > 2 or (len(group) == 2 and any(each.highest != 0 for each in group)):
            raise ScenarioError(
                f"the rows at {row.position:g} m are not one arrival and one departure."
            )
        times = window(row)
        if times[0] == times[1]:
            train["times"][name] = times[0]
        elif is_end or (row.earliest, row.latest) != (None, None):
            train["windows"][name] = times
        lowest = row.lowest or 0.0
        if is_end:
            if row.highest != lowest:
                message = f"the speed at {row.position:g} m is not fixed: taken as {lowest:g} m/s."
                warn(message)
            train["destination" if k else "origin"], train["speeds"][name] = name, lowest
        elif row.highest == 0:
            train["stops"][name] = dwell
            if len(group) == 2:
                train["arrival_windows"][name] = window(group[0])
        elif lowest or row.highest is not None:
            highest = HIGHEST_LIMIT if row.highest is None else row.highest
            train["speed_windows"][name] = [lowest - 0.01 * (lowest == highest), highest]
    return train
