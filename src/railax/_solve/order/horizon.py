"""Bounds on the time of each event, from its own train's times and flat-out runs alone."""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from railax._problem.case import Case, EventTimes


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
        """The pairs of a train's successive events, later first, and the least time between."""
        own = np.diff(self.train) == 0
        return self.event[1:][own], self.event[:-1][own], np.diff(self.clock)[own]


class Horizon(NamedTuple):
    """The earliest and the latest time of each event."""

    earliest: EventTimes
    latest: EventTimes

    @classmethod
    def of(cls, case: Case, give: float = 0.0) -> "Horizon":
        """Bound the events, if each time, window and duration may `give` by so many seconds."""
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
        placed = passages.anchored.tolist()
        while floating := [k for k in passages.with_duration.tolist() if k not in placed]:
            placed += horizon._place(case, placed, floating, give)
            horizon._spread(case, chain, give)
        return cls(earliest, np.maximum(earliest, latest))

    def least_spare(self, case: Case) -> Float[ndarray, " gaps"]:
        """Return the seconds over its buffer that each gap is sure to have."""
        return case.spare(self.earliest) - (self.latest - self.earliest)[case.gaps.leader]

    def _spread(self, case: Case, chain: Chain, give: float) -> None:
        """Tighten the bounds along each run, then between its two ends, and along it again."""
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

    def _place(self, case: Case, placed: list[int], floating: list[int], give: float) -> list[int]:
        """Bound some trains that no clock ties down, and return them."""
        passages, separation, (earliest, latest) = case.passages, case.scenario.separation, self
        assert separation is not None
        if not placed:
            earliest[0] = latest[0] = 0.0
            return [0]
        if (cycle := separation.cycle) is None:  # they need go no further than clear of all others
            reach = np.sum(case.parameters.durations + give + separation._clearance)
            earliest[passages.first[floating]] = earliest[passages.first[placed]].min() - reach
            latest[passages.first[floating]] = latest[passages.last[placed]].max() + reach
            return floating
        # Each is within a cycle of any that it follows or leads, unless a loop comes first.
        held, heading = case.gaps.occupancy, passages.heading
        for train, other in itertools.product(floating, placed):
            if (
                heading[train] == heading[other]
                and (blocks := held.exclusive(train, other, heading)).size
            ):
                mine, theirs = held.reserves[blocks[:, 0]]
                loose = held.shared(train, other)[0, 0] != blocks[0, 0]
                earliest[mine] = earliest[theirs] - cycle * (int(train < other) + int(loose))
                latest[mine] = latest[theirs] + cycle * (int(train > other) + int(loose))
                return [train]
        start = passages.first[floating[0]]  # and for this one, any cycle is as good as another
        earliest[start] = earliest[passages.first[placed[0]]]
        latest[start] = earliest[start] + cycle
        return floating[:1]
