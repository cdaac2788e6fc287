"""Runs pushed up against each other, in the order in which they take each track."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from railax._problem.gaps import Gaps, Sequencing
from railax._problem.occupancy import ByOccupation
from railax._problem.order import Clock, implied, turns
from railax._problem.passages import Passages
from railax._railway.scenario import Separation
from railax._railway.separation import rule_of
from railax._solution.solution import Solution


class Compression(NamedTuple):
    """Each run is timed from its own first departure, and all of them repeat."""

    passages: Passages
    gaps: Gaps
    running: Float[ndarray, " passages"]
    fixed: float  # the setup and the release
    turn: ByOccupation | None  # where trains can meet

    @classmethod
    def of(cls, solution: Solution, like: Solution) -> "Compression":
        """One solution's runs, in the order of another that it is `like`."""
        scenario, passages, time = (
            solution.scenario,
            solution._layout.passages,
            solution._passing.departure,
        )
        separation, turn, order = scenario.separation or Separation(), None, None
        if scenario.line._lets_trains_meet:
            clock, held = like._passing.departure, solution._layout.gaps.occupancy
            repeating = Clock(clock, separation.cycle or 2 * float(np.ptp(clock)))
            order, turn = implied(held, passages.heading, repeating), turns(held, repeating)
        gaps = Gaps.of(
            passages, Sequencing(rule_of(separation, scenario.line), "auto", True, order)
        )
        running = time - time[passages.first][passages.train]
        return cls(passages, gaps, running, separation.setup + separation.release, turn)

    @property
    def least(self) -> Float[ndarray, " gaps"]:
        """From the leader's first departure to the follower's."""
        return self.running[self.gaps.leader] + self.fixed - self.running[self.gaps.follower]

    @property
    def closing(self) -> Bool[ndarray, " gaps"]:
        """Those ahead of the first train's repeat."""
        return (self.gaps.repeat > 0) & (self.gaps.trains(self.passages)[1] == 0)

    def headway(self, leader: int, follower: int) -> tuple[float, int] | None:
        """And the point that sets it. Of trains that meet, only the leader's tracks count."""
        held = self.gaps.occupancy
        mine, theirs = both = held.exclusive(leader, follower, self.passages.heading)
        if self.turn is not None and leader < follower:
            leads = self.turn[mine] < self.turn[theirs]
            mine, theirs = both[:, leads | ~leads.any()]
        if not len(mine):
            return None
        least = self.running[held.releases[mine]] + self.fixed - self.running[held.reserves[theirs]]
        return float(least.max()), int(held.block[theirs[least.argmax()]])

    def occupation(self) -> float:
        """In the order of the list. A train that follows none can go as early as it likes."""
        (leader, follower), least = self.gaps.trains(self.passages), self.least
        start = np.append(0.0, np.full(len(self.passages.first) - 1, -np.inf))
        for own in np.split(np.arange(len(least)), np.flatnonzero(np.diff(leader)) + 1):
            own = own[self.gaps.repeat[own] == 0]
            np.maximum.at(start, follower[own], start[leader[own]] + least[own])
        return float((start[leader] + least)[self.closing].max())

    def least_cycle(self, kept: Bool[ndarray, " gaps"], waits: bool = False) -> float | None:
        """Return the shortest cycle that keeps these gaps, or None if they are a deadlock.

        It is a linear program in the cycle and the start of each run. If a train `waits`, it may
        stand longer at a stop, and then each of its legs has a start of its own.
        """
        from scipy import sparse  # which is slow to import

        from railax._numerics.linear import difference_rows, minimise_linear

        passages, gaps = self.passages, self.gaps
        start = passages.leg if waits else passages.train  # the unknown that moves each passage
        count = passages.legs.shape[1] if waits else len(passages.first)
        # Of the gaps between the same two unknowns, only the one that asks for most can bind.
        pairs = np.stack([start[gaps.follower], start[gaps.leader], gaps.repeat])[:, kept]
        (follower, leader, repeat), pair = np.unique(pairs, axis=1, return_inverse=True)
        least = np.full(len(repeat), -np.inf)
        np.maximum.at(least, pair.ravel(), self.least[kept])
        blocks = [[difference_rows(follower, leader, count), 1.0 * repeat[:, None]]]
        if waits:
            after_stop = passages.leg[passages.stops]
            blocks.append([difference_rows(after_stop, after_stop - 1, count), None])
            least = np.append(least, np.zeros(len(after_stop)))
        cycle_alone = np.eye(1, count + 1, count)[0]
        bounds = np.tile([0, np.inf], (count + 1, 1))
        x = minimise_linear(cycle_alone, sparse.block_array(blocks), least, bounds)
        return None if x is None else float(x[-1])
