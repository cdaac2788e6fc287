"""The gaps between trains: each block's occupations, paired off in the order of the trains."""

from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._problem.passages import Passages
from railax._railway.scenario import Scenario
from railax._railway.separation import rule_of
from railax._railway.separation.rule import Mark, Rule

# For each point of the line, all the trains in the order in which they may take its block.
Order = tuple[tuple[int, ...], ...]


class Sequencing(NamedTuple):
    """A scenario's separation without its numbers."""

    rule: Rule
    active: str | tuple[int, ...]
    cycles: bool
    order: Order | None  # None for that of the list, everywhere

    @classmethod
    def of(cls, scenario: Scenario, order: Order | None) -> "Sequencing | None":
        if (separation := scenario.separation) is None:
            return None
        active, index = separation.active, scenario.line._index
        points = active if isinstance(active, str) else tuple(index[name] for name in active)
        return cls(rule_of(separation, scenario.line), points, separation.cycle is not None, order)


class Occupancy(NamedTuple):
    """Every train's occupations, train by train."""

    block: Int[ndarray, " occupations"]  # the point that names it
    reserves: Int[ndarray, " occupations"]  # a passage, as is the next
    releases: Int[ndarray, " occupations"]

    @classmethod
    def of(cls, passages: Passages, rule: Rule) -> "Occupancy":
        @cache  # most trains repeat another's calls
        def table(calls: tuple[int, ...], length: float) -> Int[ndarray, "occupations 3"]:
            rows = rule.occupations(calls, length)
            places = [[-1 if isinstance(each, Mark) else each for each in row] for row in rows]
            return np.array(places, int).reshape(-1, 3)

        each = [table(i.calls, i.length) for i in passages.itineraries]
        train = np.repeat(np.arange(len(each)), list(map(len, each)))
        block, reserves, releases = np.concatenate(each).T
        at_point = releases >= 0
        releases[at_point] = passages.at(train[at_point], releases[at_point])
        releases[~at_point] = passages.marks
        return cls(block, passages.at(train, reserves), releases)


class Gaps(NamedTuple):
    """Each gap runs from an event of a leader to one of its follower. They are listed by
    leader, and then by point."""

    leader: Int[ndarray, " gaps"]
    follower: Int[ndarray, " gaps"]
    point: Int[ndarray, " gaps"]
    wraps: Bool[ndarray, " gaps"]  # the follower is in the next cycle
    active: Bool[ndarray, " gaps"]  # and not merely reported
    equal: bool  # an active gap equals its buffer, and is not just at least that
    occupancy: Occupancy
    occupation: Int[ndarray, " gaps"]  # the leader's

    @classmethod
    def of(cls, passages: Passages, sequencing: Sequencing | None) -> "Gaps":
        if sequencing is None:
            none, no = np.zeros(0, int), np.zeros(0, bool)
            return cls(none, none, none, no, no, False, Occupancy(none, none, none), none)
        rule, active, cycles, order = sequencing
        block, reserves, releases = occupancy = Occupancy.of(passages, rule)
        train = passages.train[reserves]
        rank = train if order is None else np.argsort(order)[block, train]

        # In each block's queue, the last is followed by the repeat of the first.
        queue = np.lexsort((rank, block))
        last = np.diff(block[queue], append=-1) != 0
        behind = np.where(
            last, np.searchsorted(block[queue], block[queue]), np.arange(len(last)) + 1
        )
        place = np.argsort(queue)
        follower, wraps = queue[behind][place], last[place]

        kept = cycles | ~wraps
        point = block[kept]
        chosen = np.isin(point, point if isinstance(active, str) else active)
        events = releases[kept], reserves[follower[kept]]
        return cls(
            *events, point, wraps[kept], chosen, active != "auto", occupancy, np.flatnonzero(kept)
        )

    def trains(self, passages: Passages) -> Int[ndarray, "2 gaps"]:
        """The leader and the follower."""
        return passages.train[np.stack([self.leader, self.follower])]

    def seconds(
        self, time: Float[ndarray, " events"], lag: Float[ndarray, " gaps"]
    ) -> Float[ndarray, " gaps"]:
        return time[self.follower] + lag - time[self.leader]
