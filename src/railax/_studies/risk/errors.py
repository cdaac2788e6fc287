"""Wiener timing errors, as independent steps between the times that gaps are made of."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._errors import ScenarioError
from railax._numerics.arrays import AnyArray
from railax._problem.layout import Layout
from railax._railway.names import quoted, unknown
from railax._solution.solution import Solution
from railax._validation import arguments

KINDS = ("accumulate", "reset")

Chosen = Bool[ndarray, " gaps"]
Thetas = Float[ndarray, " trains"]


class Errors(NamedTuple):
    """The error of time k is the sum of the steps from `since[k]` to k."""

    deviation: Float[AnyArray, " times"]  # of each step
    since: Int[AnyArray, " times"]
    leader: Int[AnyArray, " chosen"]  # the two times in each simulated gap
    follower: Int[AnyArray, " chosen"]
    gap: Float[AnyArray, " chosen"]

    @property
    def gap_deviation(self) -> Float[ndarray, " chosen"]:
        variance = np.append(0, np.cumsum(self.deviation**2))
        ends = self.leader, self.follower
        return np.sqrt(sum(variance[k + 1] - variance[self.since[k]] for k in ends))


def thetas(
    solution: Solution, theta: float | Sequence[float] | None, deviation: float | None
) -> Thetas:
    if (theta is None) == (deviation is None):
        raise ScenarioError("give either theta or deviation.")
    if deviation is not None:
        journeys = [run.points[-1].arrival - run.points[0].departure for run in solution.trains]
        return arguments.seconds("deviation", deviation) / np.sqrt(journeys)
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


def chosen_gaps(solution: Solution, points: Sequence[str] | None) -> Chosen:
    at, known = [gap.point for gap in solution.separation], solution.scenario.line._index
    if not at:
        raise ScenarioError(
            "there are no gaps to simulate. They need a separation table, and a train to follow."
        )
    points = at if points is None else [points] if isinstance(points, str) else list(points)
    for name in points:
        if name not in known:
            raise ScenarioError(f"points: {unknown('point', str(name), known)}")
    if missing := sorted(set(points) - set(at)):
        raise ScenarioError(f"points: there is no gap at {quoted(missing[0])}.")
    if not points:
        raise ScenarioError("points: the list is empty.")
    return np.isin(at, points)


def timing_points(layout: Layout, chosen: Chosen) -> Int[ndarray, " marks"]:
    passages, gaps = layout.passages, layout.gaps
    return np.unique(
        np.r_[passages.first, passages.timed, gaps.leader[chosen], gaps.follower[chosen]]
    )


def errors_of(solution: Solution, theta: Thetas, chosen: Chosen, accumulate: bool) -> Errors:
    passages, gaps = solution._layout.passages, solution._layout.gaps
    leader, follower, repeat = gaps.leader[chosen], gaps.follower[chosen], gaps.repeat[chosen]
    marks = timing_points(solution._layout, chosen)
    # Each repeat of a train is another copy of its timing points, with errors of its own.
    copies = np.concatenate(
        [
            marks[np.isin(passages.train[marks], passages.train[follower[repeat == k]]) | (k == 0)]
            + k * len(passages)
            for k in np.union1d(repeat, [0])
        ]
    )
    marks = copies % len(passages)
    time = solution._passing.departure[marks]
    starts, index = np.isin(marks, passages.first), np.arange(len(marks))
    elapsed = np.where(starts, 0.0, np.diff(time, prepend=0.0))
    return Errors(
        theta[passages.train[marks]] * np.sqrt(elapsed),
        np.maximum.accumulate(index * starts) if accumulate else index,
        np.searchsorted(copies, leader),
        np.searchsorted(copies, follower + repeat * len(passages)),
        np.array([gap.gap for gap in solution.separation])[chosen],
    )
