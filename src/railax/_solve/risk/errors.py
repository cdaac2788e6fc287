"""Wiener timing errors, as independent steps between the times that gaps are made of."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._errors import ScenarioError
from railax._numerics.arrays import AnyArray
from railax._timetable.graph import EventGraph
from railax._timetable.passages import Passages
from railax._validation import arguments

ROUNDED = 1e-6  # s: times that differ by less are the same, so such a gap is not negative

Chosen = Bool[ndarray, " gaps"]
Thetas = Float[ndarray, " trains"]


class Errors(NamedTuple):
    """The timing errors that some gaps depend on, as independent normal steps.

    The error of time k is the sum of the steps from `since[k]` to k.
    """

    deviation: Float[AnyArray, " times"]  # of each step
    since: Int[AnyArray, " times"]
    leader: Int[AnyArray, " chosen"]  # the two times in each simulated gap
    follower: Int[AnyArray, " chosen"]
    gap: Float[AnyArray, " chosen"]

    @property
    def gap_deviation(self) -> Float[ndarray, " chosen"]:
        """The standard deviation of each gap, in seconds."""
        variance = np.append(0, np.cumsum(self.deviation**2))
        ends = self.leader, self.follower
        return np.sqrt(sum(variance[k + 1] - variance[self.since[k]] for k in ends))


class Drift(NamedTuple):
    """The rate at which the trains' clocks drift. Only one of the two fields is given."""

    theta: Thetas | None
    deviation: float | None  # of each journey's time

    @classmethod
    def of(
        cls, theta: float | Sequence[float] | None, deviation: float | None, trains: int
    ) -> "Drift":
        """Check a caller's arguments, and make the drift that they describe."""
        if (theta is None) == (deviation is None):
            raise ScenarioError("give either theta or deviation.")
        if deviation is not None:
            return cls(None, arguments.seconds("deviation", deviation))
        try:
            values = np.broadcast_to(np.asarray(theta, float), trains)
        except (TypeError, ValueError):
            values = np.array([np.nan])
        if not np.all((values >= 0) & (values < np.inf)):
            raise ScenarioError(
                f"theta must be one number of at least 0, or one for each of {trains} trains."
            )
        return cls(values, None)

    def thetas(self, passages: Passages, time: Float[ndarray, " some"]) -> Thetas:
        """Return each train's theta, in a plan with these times of its passages."""
        if self.theta is not None:
            return self.theta
        return np.asarray(self.deviation / np.sqrt(time[passages.last] - time[passages.first]))


def timing_points(graph: EventGraph, chosen: Chosen) -> Int[ndarray, " marks"]:
    """Return the passages at which the paper's errors start afresh."""
    passages, gaps = graph.passages, graph.gaps
    return np.unique(
        np.r_[passages.first, passages.timed, gaps.leader[chosen], gaps.follower[chosen]]
    )


def errors_of(
    graph: EventGraph,
    time: Float[ndarray, " some"],
    gap: Float[ndarray, " gaps"],
    theta: Thetas,
    chosen: Chosen,
    accumulate: bool = True,
) -> Errors:
    """Describe the errors of the `chosen` gaps, in a plan with these times and gaps."""
    passages, gaps = graph.passages, graph.gaps
    leader, follower, repeat = gaps.leader[chosen], gaps.follower[chosen], gaps.repeat[chosen]
    marks = timing_points(graph, chosen)
    # Each repeat of a train is another copy of its timing points, with errors of its own.
    copies = np.concatenate(
        [
            marks[np.isin(passages.train[marks], passages.train[follower[repeat == k]]) | (k == 0)]
            + k * len(passages)
            for k in np.union1d(repeat, [0])
        ]
    )
    marks = copies % len(passages)
    starts, index = np.isin(marks, passages.first), np.arange(len(marks))
    elapsed = np.where(starts, 0.0, np.diff(time[marks], prepend=0.0))
    return Errors(
        theta[passages.train[marks]] * np.sqrt(elapsed),
        np.maximum.accumulate(index * starts) if accumulate else index,
        np.searchsorted(copies, leader),
        np.searchsorted(copies, follower + repeat * len(passages)),
        gap[chosen],
    )
