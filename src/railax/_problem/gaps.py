"""The gaps between trains: each track's occupations, paired off in the order of the trains."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._problem.occupancy import Occupancy
from railax._problem.order import Order, listed
from railax._problem.passages import Passages
from railax._railway.scenario import Scenario
from railax._railway.separation import rule_of
from railax._railway.separation.rule import Rule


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


class Gaps(NamedTuple):
    """The gaps of a fleet, each from an event of a leader to an event of its follower.

    They are listed by leader, and then in the leader's running order.
    """

    leader: Int[ndarray, " gaps"]
    follower: Int[ndarray, " gaps"]
    point: Int[ndarray, " gaps"]  # that names the follower's block
    repeat: Int[ndarray, " gaps"]  # how many cycles later the follower runs, which may be negative
    active: Bool[ndarray, " gaps"]  # and not merely reported
    equal: bool  # an active gap equals its buffer, and is not just at least that
    occupancy: Occupancy
    occupations: Int[ndarray, "2 gaps"]  # the leader's and the follower's

    @classmethod
    def of(cls, passages: Passages, sequencing: Sequencing | None) -> "Gaps":
        rule, active, cycles, order = sequencing or (None, "auto", False, None)
        occupancy = Occupancy.of(passages, rule)
        columns = listed(occupancy, cycles) if order is None else order.columns
        leader, follower, repeat = columns = columns[:, np.argsort(columns[0], kind="stable")]
        events = occupancy.releases[leader], occupancy.reserves[follower]
        point = occupancy.block[follower]
        chosen = np.isin(point, point if isinstance(active, str) else active)
        return cls(*events, point, repeat, chosen, active != "auto", occupancy, columns[:2])

    @classmethod
    def none(cls) -> "Gaps":
        no, held = np.zeros(0, int), Occupancy._make(np.zeros((len(Occupancy._fields), 0), int))
        return cls(no, no, no, no, no > 0, False, held, np.zeros((2, 0), int))

    def trains(self, passages: Passages) -> Int[ndarray, "2 gaps"]:
        """Return the leader and the follower of each gap."""
        return passages.train[np.stack([self.leader, self.follower])]

    def seconds(
        self, time: Float[ndarray, " events"], lag: Float[ndarray, " gaps"]
    ) -> Float[ndarray, " gaps"]:
        return time[self.follower] + lag - time[self.leader]
