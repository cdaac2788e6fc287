"""The gaps between trains: each track's occupations, paired off in the order of the trains."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._railway.scenario import Scenario
from railax._railway.separation import rule_of
from railax._railway.separation.rule import Rule
from railax._timetable.occupancy import Occupancy
from railax._timetable.order import Order, Precedence, listed_order
from railax._timetable.passages import Passages

ByGap = Float[ndarray, " gaps"]


class Sequencing(NamedTuple):
    """A scenario's separation without its numbers."""

    rule: Rule
    active: str | tuple[int, ...]
    cycles: bool
    order: Order | None  # None for that of the list, everywhere

    @classmethod
    def of(cls, scenario: Scenario, order: Order | None) -> "Sequencing | None":
        separation = scenario.separation
        if separation is None:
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

    @staticmethod
    @lru_cache(maxsize=16)
    def of(passages: Passages, sequencing: Sequencing | None) -> "Gaps":
        """Pair off the occupations of a fleet's tracks. The last few results are kept."""
        if sequencing is None:
            return Gaps.none()
        occupancy, order = Occupancy.of(passages, sequencing.rule), sequencing.order
        columns = listed_order(occupancy, sequencing.cycles) if order is None else order.columns
        leader, follower, repeat = columns[:, np.argsort(columns[0], kind="stable")]
        point, active = occupancy.block[follower], sequencing.active
        return Gaps(
            occupancy.releases[leader],
            occupancy.reserves[follower],
            point,
            repeat,
            active=np.isin(point, point if isinstance(active, str) else active),
            equal=active != "auto",
            occupancy=occupancy,
            occupations=np.stack([leader, follower]),
        )

    @staticmethod
    @lru_cache
    def none() -> "Gaps":
        no = np.zeros(0, int)
        return Gaps(no, no, no, no, no > 0, False, Occupancy.none(), np.zeros((2, 0), int))

    def trains(self, passages: Passages) -> Int[ndarray, "2 gaps"]:
        """Return the leader and the follower of each gap."""
        return passages.train[np.stack([self.leader, self.follower])]

    def ahead(self, past: Bool[ndarray, " events"]) -> Int[ndarray, " some"]:
        """Return the gaps that have at least one of their two events still to come."""
        return np.flatnonzero(~(past[self.leader] & past[self.follower]))

    def precedences(self, chosen: Int[ndarray, " some"] | slice = slice(None)) -> list[Precedence]:
        """List some gaps as the rows of an order, which name them whatever the order is."""
        leader, follower = self.occupations[:, chosen].tolist()
        return list(zip(leader, follower, self.repeat[chosen].tolist(), strict=True))

    def carry_over(self, others: "Gaps", values: Float[ndarray, " _"], default: ByGap) -> ByGap:
        """Give each gap the value that it has among some `others`, or else its `default`."""
        known = dict(zip(others.precedences(), values.tolist(), strict=True))
        return np.array(list(map(known.get, self.precedences(), default.tolist())), float)
