"""Wiener timing errors, and the probability that they make any gap negative.

That is found by importance sampling with at least one event (Owen, Maximov and Chertkov 2019).

Each trial is drawn given that one gap is negative, and counts one over the number that then are.
So the relative error is no larger for a rare event than for a common one. The slope by a gap is
its density at zero, times the chance that no other is then negative.

All the gaps share one set of *free* trials, which are conditioned on nothing. To condition on one
gap changes only its *neighbours*, those that have a train in common with it, so the work grows with
the fleet and not its square.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray
from scipy.special import ndtr, ndtri

from railax._errors import ScenarioError
from railax._numerics.arrays import AnyArray
from railax._timetable.graph import EventGraph
from railax._timetable.passages import Passages
from railax._validation import arguments

ROUNDED = 1e-6  # s: times that differ by less are the same, so such a gap is not negative

Chosen = Bool[ndarray, " gaps"]
Thetas = Float[ndarray, " trains"]

_CONFIDENCE = 3.0  # standard errors that are added to the estimate
_SHARP = 1e-9  # s: the floor on a gap's standard deviation, so that it can be divided by
_DRAWS = 2**22  # random numbers in all the free trials, as far as `_FREE_TRIALS` allows
_FREE_TRIALS = 2**10, 2**14  # the fewest and the most
_TRIALS, _FEWEST = 2**17, 2**8  # conditional trials: the total, and the fewest for any gap
_TIE = 1e-4  # deviations: gaps that move as one and are this close share the blame
_UNSEEN = 0.1  # trials that count for an event which none showed, so that no slope is zero
_CERTAIN = 0.99  # a probability beyond which trials say little of the hazard
_GOLDEN = (math.sqrt(5) - 1) / 2  # whose multiples fill [0, 1) evenly

_Watched = Int[ndarray, " watched"]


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
    def variance(self) -> Float[ndarray, " times"]:
        """The variance of each time's error."""
        total = np.append(0, np.cumsum(self.deviation**2))
        return np.asarray(total[1:] - total[self.since])

    @property
    def gap_deviation(self) -> Float[ndarray, " chosen"]:
        """The standard deviation of each gap, in seconds."""
        variance = self.variance
        return np.sqrt(variance[self.leader] + variance[self.follower])


class Drift(NamedTuple):
    """The rate at which the trains' clocks drift. Only one of the two fields is given."""

    theta: Thetas | None  # in s/√s, by train
    deviation: float | None  # the standard deviation of each journey's time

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
    """Describe the timing errors of the `chosen` gaps, in a plan with these times and gaps.

    If errors `accumulate`, each grows from the start of its run. Otherwise it starts afresh at each
    timing point, as in the paper.
    """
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


class Union(NamedTuple):
    """An estimate of the probability that any gap is negative, with its slopes.

    The *hazard* is -log(1 - probability). It is convex in the gaps (Prékopa 1973), and adds up over
    trains that never meet, so it still has a slope where a violation is all but certain.
    """

    probability: float
    standard_error: float
    hazard: float
    slope: Float[ndarray, " chosen"]  # the fall in the hazard for each second more of each gap

    @property
    def bound(self) -> float:
        """The figure that the probability is all but sure not to exceed."""
        return self.probability + _CONFIDENCE * self.standard_error


def scores(errors: Errors) -> Float[ndarray, " chosen"]:
    """Return each gap in units of its own standard deviation."""
    return np.asarray((errors.gap + ROUNDED) / np.maximum(errors.gap_deviation, _SHARP))


def union(errors: Errors, watched: Bool[ndarray, " chosen"]) -> Union:
    """Estimate the probability that any gap is negative.

    Gaps that are not `watched` add their own probabilities, and so should be remote. The same gaps
    always meet the same random numbers.
    """
    score, deviation = scores(errors), errors.gap_deviation
    _, distinct, distinct_index, copies = np.unique(
        errors.leader * len(errors.since) + errors.follower,
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    sampled = watched[distinct] & (deviation[distinct] > _SHARP)
    unsampled = float(ndtr(-score[distinct[~sampled]]).sum())
    gaps = distinct[sampled]
    slope = np.zeros(len(distinct))
    probability, error, hazard = 0.0, 0.0, 0.0
    if ndtr(-score[gaps]).any():
        probability, error, hazard, alone = _sample_union(
            errors, gaps, score[gaps], deviation[gaps]
        )
        density = np.exp(-(score[gaps] ** 2) / 2) / (math.sqrt(2 * math.pi) * deviation[gaps])
        slope[sampled] = alone * density
    return Union(
        min(probability + unsampled, 1.0),
        error,
        hazard + unsampled,
        (slope / copies)[distinct_index],
    )


def _sample_union(
    errors: Errors,
    gaps: _Watched,
    score: Float[ndarray, " watched"],
    deviation: Float[ndarray, " watched"],
) -> tuple[float, float, float, Float[ndarray, " watched"]]:
    """Estimate by importance sampling the probability that any of these gaps is negative.

    Return that probability, its standard error, the hazard, and a factor for each gap. The factor
    is the chance that no neighbour is negative when the gap is just zero, over the same chance in
    the free trials. Times the gap's density at zero, it is the slope of the hazard.
    """
    slack = _free_errors(errors, gaps)
    slack /= deviation[:, None].astype(np.float32)
    slack += score[:, None].astype(np.float32)
    broken = (slack < 0).sum(axis=0)  # the number of negative gaps in each free trial
    free_trials, chance = slack.shape[1], ndtr(-score)
    counts = (_TRIALS * chance / chance.sum()).clip(_FEWEST, free_trials).astype(int)
    depths = (0.5 + _GOLDEN * np.arange(free_trials)) % 1
    probability, clusters = 0.0, 0.0
    residual, alone = np.zeros(free_trials), np.zeros(len(gaps))
    for members, near, covariance in _neighbourhoods(errors, gaps):
        around = slack[near]
        nearby = (around < 0).sum(axis=0)
        clear = (np.count_nonzero(nearby == 0) + _UNSEEN) / free_trials
        correlation = covariance / np.outer(deviation[members], deviation[near])
        for k, row in zip(members.tolist(), correlation.astype(np.float32), strict=True):
            start = min(int(depths[k % free_trials] * free_trials), free_trials - counts[k])
            own = slice(start, start + counts[k])
            others = around[:, own] - row[:, None] * slack[None, k, own]  # with this one at zero
            others[near.searchsorted(k)] = np.inf
            alone[k] = (np.count_nonzero(others.min(axis=0) > -_TIE) + _UNSEEN) / counts[k] / clear
            depth = (score[k] + ndtri(depths[own] * chance[k]).clip(-40)).astype(np.float32)
            together = 1 + (others < row[:, None] * -depth[None]).sum(axis=0, dtype=np.int32)
            share = chance[k] / counts[k] / (together + broken[own] - nearby[own])
            probability += share.sum()
            clusters += chance[k] * (1 / together).mean()
            residual[own] += share - share.mean()
    # Where violations are common, a plain count of the free trials is more accurate, so the two
    # estimates are blended. Their errors may be correlated, so those are blended linearly too.
    error, counted = float(np.linalg.norm(residual)), np.count_nonzero(broken) / free_trials
    counted_error = math.sqrt((counted * (1 - counted) + 1 / free_trials) / free_trials)
    weight = error**2 / (error**2 + counted_error**2)
    probability += weight * (counted - probability)
    error += weight * (counted_error - error)
    hazard = -math.log1p(-min(probability, _CERTAIN))
    return float(probability), error, max(hazard, clusters * (probability > _CERTAIN)), alone


def _free_errors(errors: Errors, gaps: _Watched) -> Float[ndarray, "watched free"]:
    """Draw the error of each watched gap in seconds, in trials that are conditioned on nothing."""
    times, ends = np.unique([errors.leader[gaps], errors.follower[gaps]], return_inverse=True)
    variance, first = errors.variance[times], np.diff(errors.since[times], prepend=-1) > 0
    steps = np.sqrt(np.where(first, variance, np.diff(variance, prepend=0.0)).clip(0))
    walk = steps[:, None].astype(np.float32) * _normal(len(times))
    for k in np.flatnonzero(~first):
        walk[k] += walk[k - 1]
    leader, follower = ends.reshape(2, -1)
    return np.asarray(walk[follower] - walk[leader])


@functools.lru_cache(maxsize=1)
def _normal(times: int) -> Float[ndarray, "times free"]:
    """Return the same standard normal draws on every call, for so many times."""
    free = int(np.clip(_DRAWS // times, *_FREE_TRIALS))
    return np.random.default_rng(0).standard_normal((times, free), np.float32)


def _neighbourhoods(
    errors: Errors, gaps: _Watched
) -> Iterator[tuple[Int[ndarray, " _"], Int[ndarray, " _"], Float[ndarray, "_ _"]]]:
    """Yield, for each two runs, the gaps between them, those gaps' neighbours, and a covariance.

    The first two are indices into `gaps`. The covariance has a row for each gap between the runs,
    and a column for each neighbour.
    """
    ends, variance = np.stack([errors.leader[gaps], errors.follower[gaps]]), errors.variance
    runs = errors.since[ends]
    for pair in np.unique(np.sort(runs, axis=0), axis=1).T:
        shared = np.isin(runs, pair)
        members, near = np.flatnonzero(shared.all(axis=0)), np.flatnonzero(shared.any(axis=0))
        mine, theirs = ends[:, None, members, None], ends[None, :, None, near]
        common = variance[np.minimum(mine, theirs)] * (errors.since[mine] == errors.since[theirs])
        yield members, near, common[0, 0] - common[0, 1] - common[1, 0] + common[1, 1]
