"""One optimum on the way to the least energy at a risk, and how far it is from that."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from railax._problem.batches import WarmStart
from railax._problem.case import Case
from railax._problem.problem import Outcome
from railax._solution.reading import read_solution
from railax._solution.solution import Solution
from railax._solve.optimum import Result
from railax._solve.risk.budget import Budget, Exposure
from railax._solve.working_set import ByGap

STRIDE = 3.0  # the most that the logarithm of a price changes in a round


class Plan(NamedTuple):
    """It is an optimum for hard and soft buffers, and so for hard ones that equal its gaps."""

    case: Case  # with the scenario's buffers
    outcome: Outcome
    exposure: Exposure
    price: ByGap
    premium: ByGap  # the part of that which is paid for the risk
    warm_start: WarmStart

    @classmethod
    def of(cls, optimum: Result, budget: Budget) -> "Plan":
        """From an optimum with hard buffers alone."""
        case, outcome = optimum.case, optimum.outcome
        exposure = budget.exposure(case, case.passage_times(outcome))
        price = case.by_gap(outcome.constraint_price)
        return cls(case, outcome, exposure, price, price, optimum.warm_start)

    @property
    def cost(self) -> float:
        return float(self.outcome.cost)

    @property
    def hazard(self) -> float:
        return self.exposure.union.hazard

    @property
    def movable(self) -> Bool[ndarray, " gaps"]:
        """The gaps that add to the risk, but for those that prescribed times settle."""
        settled = self.case.by_gap(self.case.layout.constraints.settled.astype(float))
        return np.asarray((self.exposure.union.slope > 0) & (settled == 0))

    @property
    def multiplier(self) -> float:
        """The price of the hazard in J/kg that best explains the premiums."""
        weight = self.movable * self.exposure.reach
        return float(weight @ self.premium / (weight @ self.exposure.union.slope or math.inf))

    def rank(self, budget: Budget) -> tuple[bool, float]:
        """First come those within the budget, by cost, and then the others by risk."""
        return (False, self.cost) if budget.admits(self.exposure) else (True, self.hazard)

    def imbalance(self, multiplier: float) -> ByGap:
        """The logarithm of what a second is worth at each gap, over what it costs."""
        worth = multiplier * self.exposure.union.slope * self.movable
        ratio = np.divide(self.premium, worth, out=np.ones(len(worth)), where=worth > 0)
        return np.asarray(-np.log(ratio.clip(math.exp(-STRIDE), math.exp(STRIDE))))

    def regret(self, reach: ByGap) -> float:
        """About the share of its hazard that a better use of the same energy would remove."""
        if (multiplier := self.multiplier) <= 0:
            return math.inf
        excess = self.exposure.union.slope - self.premium / multiplier
        return float(excess * self.imbalance(multiplier) @ reach / (2 * self.hazard))

    def solution(self, budget: Budget, seconds: float) -> Solution:
        """Each gap is its own buffer, unless it is remote or that is less than the scenario's."""
        exposure, constraints = self.exposure, self.case.layout.constraints
        buffer = np.minimum(exposure.gap, exposure.remote).clip(self.case.parameters.buffer)
        margin, price = np.array(self.outcome.margin), np.array(self.outcome.constraint_price)
        rows = np.flatnonzero(constraints.is_gap)
        margin[rows], price[rows] = np.stack([exposure.gap - buffer, self.price])[
            :, constraints.gaps
        ]
        outcome = self.outcome._replace(margin=margin, constraint_price=price)
        solution = read_solution(self.case.with_buffers(buffer), outcome, seconds, self.warm_start)
        return dataclasses.replace(solution, risk=budget.spent(exposure))
