"""Wiener timing errors, as independent steps between the times that gaps are made of."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from railax._errors import ScenarioError
from railax._numerics.arrays import Bools, Floats, Ints
from railax._railway.names import quoted, unknown
from railax._schedule.passages import Passages
from railax._schedule.solution import Solution

KINDS = ("accumulate", "reset")


class Errors(NamedTuple):
    """The error of time k is the sum of the steps from `since[k]` to k."""

    deviation: Floats  # of each step
    since: Ints
    leader: Ints  # the two times in each simulated gap
    follower: Ints
    gap: Floats

    @property
    def gap_deviation(self) -> Floats:
        variance = np.append(0, np.cumsum(self.deviation**2))
        return np.sqrt(
            sum(variance[k + 1] - variance[self.since[k]] for k in (self.leader, self.follower))
        )


def thetas(solution: Solution, theta: float | Sequence[float]) -> Floats:
    count = len(solution.trains)
    try:
        values = np.broadcast_to(np.asarray(theta, float), count)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if not np.all((values >= 0) & (values < np.inf)):
        raise ScenarioError(
            f"theta must be one number of at least 0, or one for each of {count} trains."
        )
    return values


def chosen_gaps(solution: Solution, points: Sequence[str] | None) -> Bools:
    at = [gap.point for gap in solution.separation]
    if not at:
        raise ScenarioError(
            "there are no gaps to simulate. They need a separation table, and a train to follow."
        )
    points = at if points is None else [points] if isinstance(points, str) else list(points)
    for name in points:
        if name not in solution.scenario.line._index:
            raise ScenarioError(
                f"points: {unknown('point', str(name), solution.scenario.line._index)}"
            )
    if missing := sorted(set(points) - set(at)):
        raise ScenarioError(f"points: there is no gap at {quoted(missing[0])}.")
    if not points:
        raise ScenarioError("points: the list is empty.")
    return np.isin(at, points)


def timing_points(passages: Passages, chosen: Bools) -> Ints:
    gaps = passages.gaps
    return np.unique(
        np.r_[passages.first, passages.timed, gaps.leader[chosen], gaps.follower[chosen]]
    )


def errors_of(solution: Solution, theta: Floats, chosen: Bools, accumulate: bool) -> Errors:
    passages = Passages.of(solution.scenario)
    leader, follower, _, wraps, _ = (column[chosen] for column in passages.gaps)
    marks = timing_points(passages, chosen)
    # A train's repeat is a second copy of its timing points, with errors of its own.
    repeated = marks[np.isin(passages.train[marks], passages.train[follower[wraps]])]
    copies, marks = np.r_[marks, repeated + len(passages)], np.r_[marks, repeated]
    time = np.array([point.departure for run in solution.trains for point in run.points])[marks]
    starts, index = np.isin(marks, passages.first), np.arange(len(marks))
    elapsed = np.where(starts, 0.0, np.diff(time, prepend=0.0))
    return Errors(
        theta[passages.train[marks]] * np.sqrt(elapsed),
        np.maximum.accumulate(index * starts) if accumulate else index,
        np.searchsorted(copies, leader),
        np.searchsorted(copies, follower + wraps * len(passages)),
        np.array([gap.gap for gap in solution.separation])[chosen],
    )
