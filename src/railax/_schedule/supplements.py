"""The least time for each leg, and what a timetable allows on top of it."""

from typing import Any, NamedTuple

import numpy as np

from railax._railway.scenario import Scenario
from railax._schedule.solve import prepared


class Leg(NamedTuple):
    """From one stop to the next. `allowed` is None where the timetable does not say."""

    train: str
    start: str
    end: str
    minimum: float
    allowed: float | None

    @property
    def supplement(self) -> float | None:
        """The time to spare, as a share of the minimum."""
        return None if self.allowed is None else self.allowed / self.minimum - 1


class RunningTimes(NamedTuple):
    """Every leg, and every train's whole run. Neither counts the dwells."""

    legs: tuple[Leg, ...]
    runs: tuple[Leg, ...]

    def to_dict(self) -> dict[str, Any]:
        tables = {
            name: [leg._asdict() | {"supplement": leg.supplement} for leg in legs]
            for name, legs in self._asdict().items()
        }
        return {"format": 1, **tables}


def running_times(scenario: Scenario, *, cell: float | None = None) -> RunningTimes:
    """Run each train flat out. Raises `InfeasibleError` if one cannot run at all."""
    case = prepared(scenario, "realistic", cell, separated=False)
    passages, figures, points = case.passages, case.figures, scenario.line.points
    clock, dwelt = case.engine.fastest(case), np.cumsum(figures.dwell[: len(passages)])
    time = np.full(len(passages), np.nan)
    time[passages.timed] = figures.prescribed[passages.timed]
    time -= dwelt
    first, last = passages.first, passages.last
    journey = time[last] - time[first]
    journey[passages.with_duration] = (
        figures.durations - (dwelt[last] - dwelt[first])[passages.with_duration]
    )
    start, end = passages.legs
    whole = np.isin(start, first) & np.isin(end, last)
    allowed = np.where(whole, journey[passages.train[start]], time[end] - time[start])

    def legs(*columns: np.ndarray) -> tuple[Leg, ...]:
        return tuple(
            Leg(
                scenario.trains[passages.train[a]].name,
                points[passages.point[a]].name,
                points[passages.point[b]].name,
                float(clock[b] - clock[a]),
                None if np.isnan(seconds) else float(seconds),
            )
            for a, b, seconds in zip(*columns, strict=True)
        )

    return RunningTimes(legs(start, end, allowed), legs(first, last, journey))
