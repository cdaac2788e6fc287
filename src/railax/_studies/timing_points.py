"""The times in a timetable that stand for a release between two points, which can have none."""

import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from railax._problem.case import Case, EventTimes
from railax._problem.passages import Some
from railax._solution.solution import Solution
from railax._studies.whole_times import Cut

_Chosen = Bool[ndarray, " gaps"]


def event_times(solution: Solution) -> EventTimes:
    passing = solution._passing
    return np.r_[passing.departure, passing.arrival[solution._layout.passages.waits], 0.0]


def stand_ins(case: Case, time: EventTimes) -> tuple[Some, Some]:
    """For each gap, the leader's passage at a point that is nearest to its release, and the event.

    Where the timetable fixes both that and the follower's time, it is the one on the other side.
    """
    passages, release = case.passages, case.gaps.leader
    before = passages.named[passages.named.searchsorted(release, side="right") - 1]
    after = passages.named[passages.named.searchsorted(release)]
    arrival = passages.arrival[after]
    earlier = time[release] - time[before] <= np.abs(time[arrival] - time[release])
    behind, ahead, follower = (
        np.isin(k, passages.timed) for k in (before, arrival, case.gaps.follower)
    )
    earlier = np.where(follower & (behind != ahead) & (before != after), ahead, earlier)
    return np.where(earlier, before, after), np.where(earlier, before, arrival)


def gap_cuts(case: Case, events: Some, time: EventTimes, chosen: _Chosen) -> list[Cut]:
    """What would keep these gaps, if each release stayed as far from its stand-in as at `time`."""
    gaps, parameters = case.gaps, case.parameters
    least = parameters.buffer - parameters.lag + time[gaps.leader] - time[events]
    chosen = chosen & (events != gaps.leader)
    return list(zip(gaps.follower[chosen], events[chosen], least[chosen], strict=True))


def dwell_cuts(case: Case, time: EventTimes, free: list[int]) -> list[Cut]:
    """No train is to start to wait where it did not, unless its arrival is one of those `free`."""
    passages, dwell = case.passages, np.asarray(case.parameters.dwell)
    stops = np.setdiff1d(passages.waits, passages.given["arrival_windows"])
    arrivals = passages.arrival[stops]
    prompt = (time[stops] - time[arrivals] < dwell[stops] + 0.5) & ~np.isin(arrivals, free)
    return list(zip(arrivals[prompt], stops[prompt], -np.ceil(dwell[stops[prompt]]), strict=True))
