"""The buffers that keep a joint chance constraint for the least energy, in one order of trains.

At the optimum each gap's price is one *multiplier* times the slope of the hazard by that gap.
Each round replaces the hazard by a separable quadratic penalty with those slopes, and minimises
that and the true energy together. The multiplier follows by the secant method, in logarithms.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from railax._railway.clock import CONFLICT
from railax._solve.optimum import Options, Penalty, solve_case
from railax._solve.risk.budget import Budget, placing
from railax._solve.risk.plan import STRIDE, Plan

_MOST_ROUNDS, _MOST_FAILURES = 60, 5
_UNSPENT = 0.006  # the share of the hazard that may be left over
_REGRET = 0.002  # and that a poor allocation may waste
# What the whole hazard is worth, as a share of the traction work. At the least it costs nothing to
# keep. At the most the energy no longer counts, so the risk is the lowest there is.
_LEAST_WORTH, _FIRST_WORTH, _MOST_WORTH = 1e-6, 1e-2, 30.0
_TRUST = 0.5  # deviations by which a gap may shrink in a round, unless it stays remote
_DAMPING = 0.5, 1.25  # factors on a gap's reach, if it oscillates and if not (Svanberg 1987)
_SLIGHT = 0.1  # an imbalance that the trials' noise could explain
_LIKELIEST = 0.98  # probability that is aimed at


class Allocation(NamedTuple):
    plan: Plan  # the cheapest that is within the budget, or if none is, the safest
    within: bool
    converged: bool


def allocate(first: Plan, budget: Budget) -> Allocation:
    """From a plan that costs no more than any within the budget."""
    search = _Search(first, budget)
    converged = search.run()
    within = budget.admits(search.best.exposure)
    return Allocation(search.best, within, converged)


class _Search:
    def __init__(self, first: Plan, budget: Budget) -> None:
        self.first, self.best, self.budget = first, first, budget
        work = np.abs(first.case.link_weights * first.outcome.work)[first.case.layout.live]
        self.work = max(float(work.sum()), 1.0)
        self.damping = np.ones(len(first.price))
        self.multiplier = 0.0
        self.response = 1.0  # the fall in the hazard for a rise in that, in logarithms

    def run(self) -> bool:
        plan, failures, before = self.first, 0, math.inf
        for _ in range(_MOST_ROUNDS):
            if self._is_final(plan, before):
                return True
            self.multiplier = self._next_multiplier(plan, 0.5**failures)
            if (new := self._solved(plan, 0.5**failures)) is None:
                if (failures := failures + 1) > _MOST_FAILURES:
                    break
                continue
            if plan is not self.first:
                self._learn(plan, new)
            plan, failures, before = new, max(failures - 1, 0), plan.hazard
            self.best = min(self.best, new, key=lambda each: each.rank(self.budget))
        return False

    def _limit(self, plan: Plan) -> float:
        """The most hazard that leaves room for an error of the estimate like this plan's."""
        union = plan.exposure.union
        probability = self.budget.probability * union.probability / union.bound
        return -math.log1p(-min(probability, _LIKELIEST))

    def _is_final(self, plan: Plan, before: float) -> bool:
        """`before` is the hazard of the round before."""
        if not plan.movable.any():
            return True
        regret = plan.regret(plan.exposure.reach * self.damping)
        if not self.budget.admits(plan.exposure):
            is_dearest = plan.multiplier * plan.hazard > _MOST_WORTH / 2 * self.work
            return is_dearest and max(regret, abs(before / plan.hazard - 1)) <= _REGRET / 2
        if plan.cost - self.first.cost <= _LEAST_WORTH * self.work:
            return True
        unspent = 1 - plan.hazard / self._limit(plan)
        worth = plan.multiplier * self._limit(plan) / self.work
        return (regret <= _REGRET and unspent <= _UNSPENT) or worth <= 2 * _LEAST_WORTH

    def _next_multiplier(self, plan: Plan, share: float) -> float:
        """`share` is of the full step."""
        aim, paid = (1 - _UNSPENT / 2) * self._limit(plan), plan.multiplier
        if plan is self.first:
            paid = max(paid, _FIRST_WORTH * self.work / plan.hazard)
        step = min(max(math.log(plan.hazard / aim) / self.response, -STRIDE), STRIDE)
        least = max(
            self.multiplier / math.exp(STRIDE), _LEAST_WORTH * self.work / max(plan.hazard, aim)
        )
        return min(max(paid * math.exp(share * step), least), _MOST_WORTH * self.work / plan.hazard)

    def _learn(self, old: Plan, new: Plan) -> None:
        before, after = old.multiplier, new.multiplier
        if min(before, after) <= 0:
            return
        if abs(rise := math.log(after / before)) > _UNSPENT / 4:
            secant = math.log(old.hazard / new.hazard) / rise
            self.response = min(max(secant, self.response / 4), 4 * self.response, 1.0)
        was, now = old.imbalance(before), new.imbalance(after)
        oscillates = (was * now < 0) & (np.abs(now) > np.maximum(np.abs(was) / 2, _SLIGHT))
        self.damping = np.minimum(self.damping * np.where(oscillates, *_DAMPING), 1.0)

    def _penalty(self, plan: Plan, share: float) -> Penalty:
        """Its slope is the hazard's at this plan's gap, and again where that equals its premium."""
        exposure, imbalance = plan.exposure, plan.imbalance(self.multiplier)
        reach = share * self.damping * exposure.reach / exprel(-imbalance)
        worth = self.multiplier * exposure.union.slope * plan.movable
        return Penalty(exposure.gap + reach, worth / np.where(worth > 0, reach, 1.0))

    def _solved(self, plan: Plan, share: float) -> Plan | None:
        """A gap gets the hard buffer of its trust region only once it has left that, since many
        that all but bind would slow a large solve tenfold."""
        case, exposure, penalty = plan.case, plan.exposure, self._penalty(plan, share)
        floor, held = np.asarray(case.parameters.buffer), np.zeros(len(exposure.gap), bool)
        trusted = np.minimum(exposure.gap - _TRUST * exposure.deviation, exposure.remote).clip(
            floor
        )
        while True:
            guarded = case.with_buffers(np.where(held, trusted, floor))
            result = solve_case(guarded, Options(penalty=penalty), plan.warm_start)
            if not result.succeeded:
                return None
            case, outcome = result.case.with_buffers(floor), result.outcome
            spare = case.with_buffers(trusted).spare(time := case.passage_times(outcome))
            if not (strayed := (spare < -CONFLICT / 10) & ~held & ~placing(case)).any():
                break
            held |= strayed
        assert outcome.soft_price is not None
        hard, soft = case.by_gap(outcome.constraint_price), case.by_gap(outcome.soft_price)
        premium = soft + hard * held * (trusted > floor)
        exposure = self.budget.exposure(case, time, exposure)
        return Plan(case, outcome, exposure, hard + soft, premium, plan.warm_start)
