"""When each event can be, by its own train's times and flat-out runs alone."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from railax._problem.case import Case, EventTimes
from railax._problem.passages import ByTrain


class Chain(NamedTuple):
    """Every event but time zero, train by train in running order."""

    event: Int[ndarray, " chain"]
    train: Int[ndarray, " chain"]
    clock: Float[ndarray, " chain"]  # which runs flat out, and through the least dwells

    @classmethod
    def of(cls, case: Case) -> "Chain":
        passages, waits = case.passages, case.passages.waits
        passage = np.r_[: len(passages), waits]
        clock = (case.fastest + case.parameters.dwelt)[passage]
        clock[len(passages) :] -= case.parameters.dwell[waits]
        event = np.lexsort((np.arange(len(passage)) < len(passages), passage))
        return cls(event, passages.train[passage[event]], clock[event])

    @property
    def steps(
        self,
    ) -> tuple[Int[ndarray, " steps"], Int[ndarray, " steps"], Float[ndarray, " steps"]]:
        """Each event, the one before it, and the least time between them."""
        own = np.diff(self.train) == 0
        return self.event[1:][own], self.event[:-1][own], np.diff(self.clock)[own]


class Horizon(NamedTuple):
    earliest: EventTimes
    latest: EventTimes

    @classmethod
    def of(cls, case: Case, give: float = 0.0) -> "Horizon":
        """Each prescribed time, window and duration may `give` by so many seconds."""
        passages, parameters, chain = case.passages, case.parameters, Chain.of(case)
        horizon = earliest, latest = cls(*np.tile([[-np.inf], [np.inf]], passages.zero + 1))
        for events, (soonest, last) in (
            (passages.timed, parameters.prescribed[None, passages.timed].repeat(2, axis=0)),
            (passages.windowed_events, parameters.windows),
        ):
            earliest[events] = np.maximum(earliest[events], soonest - give)
            latest[events] = np.minimum(latest[events], last + give)
        earliest[-1] = latest[-1] = 0.0
        horizon._spread(case, chain, give)
        if len(floating := np.setdiff1d(passages.with_duration, passages.anchored)):
            horizon._place(case, floating, give)
            horizon._spread(case, chain, give)
        return cls(earliest, np.maximum(earliest, latest))

    def least_spare(self, case: Case) -> Float[ndarray, " gaps"]:
        """The seconds over its buffer that each gap is sure to have."""
        return case.spare(self.earliest) - (self.latest - self.earliest)[case.gaps.leader]

    def _spread(self, case: Case, chain: Chain, give: float) -> None:
        """Along each run, then between its two ends, and along it again."""
        passages, (earliest, latest) = case.passages, self
        first, last = passages.first[passages.with_duration], passages.last[passages.with_duration]
        runs = np.split(np.arange(len(chain.event)), np.flatnonzero(np.diff(chain.train)) + 1)
        durations = np.asarray(case.parameters.durations)
        for _ in range(2):
            for events, clock in ((chain.event[run], chain.clock[run]) for run in runs):
                earliest[events] = np.maximum.accumulate(earliest[events] - clock) + clock
                latest[events] = np.minimum.accumulate((latest[events] - clock)[::-1])[::-1] + clock
            for end, other, span in (last, first, durations), (first, last, -durations):
                earliest[end] = np.maximum(earliest[end], earliest[other] + span - give)
                latest[end] = np.minimum(latest[end], latest[other] + span + give)

    def _place(self, case: Case, floating: ByTrain, give: float) -> None:
        """A train that no clock ties down need go no further than clear of all the others."""
        passages, separation = case.passages, case.scenario.separation
        assert separation is not None
        clear = separation._clearance
        spans = np.asarray(case.parameters.durations) + give + clear
        if not len(anchored := passages.anchored):
            self.earliest[0] = self.latest[0] = 0.0
            floating, start, end = floating[1:], 0.0, 0.0
        else:
            start = self.earliest[passages.first[anchored]].min()
            end = self.latest[passages.last[anchored]].max() + clear
        reach = spans.sum()
        if separation.cycle is not None:
            reach = separation.cycle + min(reach, 2 * spans.max())
        self.earliest[passages.first[floating]] = start - reach
        self.latest[passages.first[floating]] = end + reach
