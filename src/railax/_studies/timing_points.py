"""The times in a timetable that stand for the two ends of each gap."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int
from numpy import ndarray

from railax._problem.case import Case, EventTimes
from railax._solution.solution import Solution
from railax._studies.whole_times import Cut, Published

_Chosen = Bool[ndarray, " gaps"]


def event_times(solution: Solution) -> EventTimes:
    passing = solution._passing
    return np.r_[passing.departure, passing.arrival[solution._layout.passages.waits], 0.0]


class TimingPoints(NamedTuple):
    """A release between two points can have no time, and one beside a stop had better not."""

    case: Case
    published: Published  # which grows
    stand_in: Int[ndarray, " passages"]  # the event that is published for it
    apart: float  # s: the least that a new time is from any other

    def publish(self, chosen: _Chosen, time: EventTimes) -> None:
        gaps, passages = self.case.gaps, self.case.passages
        wanted = np.union1d(gaps.leader[chosen], gaps.follower[chosen])
        if not self.case.is_signalled:
            self.published[wanted] = True
        for k in wanted[~self.published[wanted] & (self.stand_in[wanted] == wanted)].tolist():
            first, last = passages.legs[:, passages.leg[k]]
            known = first + np.flatnonzero(self.published[first : last + 1])
            nearest, _ = self._nearest(k, passages.named, time)
            if min(self._nearest(each, known, time)[1] for each in (k, nearest)) < self.apart:
                nearest, _ = self._nearest(k, known, time)
            self.published[nearest] = True
            self.stand_in[k] = passages.arrival[nearest] if nearest > k else nearest

    def _nearest(
        self, passage: int, among: Int[ndarray, " some"], time: EventTimes
    ) -> tuple[int, float]:
        """Of some passages that lie on both sides of it, and the running time to there."""
        if (after := int(among[(k := among.searchsorted(passage))])) == passage:
            return passage, 0.0
        before, arrival = int(among[k - 1]), self.case.passages.arrival[after]
        ahead = time[arrival] - self.case.parameters.dwell[arrival] - time[passage]
        return min((before, time[passage] - time[before]), (after, ahead), key=lambda pair: pair[1])

    def gap_cuts(self, chosen: _Chosen, time: EventTimes) -> list[Cut]:
        """What would keep these gaps, if each end stayed as far from its stand-in as at `time`."""
        gaps, parameters = self.case.gaps, self.case.parameters
        later, earlier = self.stand_in[gaps.follower], self.stand_in[gaps.leader]
        spare = gaps.seconds(time, np.asarray(parameters.lag)) - parameters.buffer
        chosen = chosen & ((later != gaps.follower) | (earlier != gaps.leader))
        least = time[later] - time[earlier] - spare
        return list(zip(later[chosen], earlier[chosen], least[chosen], strict=True))

    def dwell_cuts(self, time: EventTimes) -> list[Cut]:
        """No train is to start to wait where it did not, unless its arrival is a stand-in."""
        passages, dwell = self.case.passages, np.asarray(self.case.parameters.dwell)
        stops = np.setdiff1d(passages.waits, passages.given["arrival_windows"])
        arrivals = passages.arrival[stops]
        prompt = time[stops] - time[arrivals] < dwell[stops] + 0.5
        prompt &= ~np.isin(arrivals, self.stand_in)
        least = -np.ceil(dwell[stops])
        return list(zip(arrivals[prompt], stops[prompt], least[prompt], strict=True))
