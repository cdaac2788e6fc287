"""The order of trains at a risk, which need not be the one that is cheapest with none.

No gap may be negative more often than all of them together. That gives each a least buffer, with
which one solve bounds an order's cost, so that a few choices can be searched to the end. Where
they are many, the orders that are tried are those that suit some larger buffers.
"""

import dataclasses
import math

import numpy as np
from scipy.special import ndtri

from railax._problem.case import Case, EventTimes
from railax._problem.order import Order
from railax._solution.records import CLOSE
from railax._solve.effort import Effort
from railax._solve.optimum import solve_case
from railax._solve.order.master import Master
from railax._solve.order.search import search
from railax._solve.order.trial import Trial, trial
from railax._solve.risk.allocation import Allocation, allocate
from railax._solve.risk.budget import Budget
from railax._solve.risk.errors import errors_of
from railax._solve.risk.plan import Plan
from railax._solve.working_set import ByGap

_FEW_CHOICES, _MOST_PROPOSALS = 30, 40
_BISECTIONS = 4  # of the one buffer with which orders are sought


class Orders:
    """`bound` is below the cost of every order, at any risk."""

    def __init__(self, first: Allocation, bound: float, budget: Budget, effort: Effort) -> None:
        self.best, self.bound, self._budget, self._effort = first, bound, budget, effort
        self._warm_start = first.plan.warm_start
        self._case = first.plan.case.in_order(None, separated=False)
        separation = self._case.scenario.separation
        assert separation is not None
        self._separation, self._master = separation, Master(self._case, separation.meetings)
        self._trials: dict[Order | None, Trial | None] = {first.plan.case.order: None}
        self._settled = first.converged  # whether every order so far has had its answer
        self.exhausted = False

    def __len__(self) -> int:
        return len(self._trials)

    @property
    def optimality_gap(self) -> float:
        cost = self.best.plan.cost
        return 0.0 if self.exhausted else max(cost - self.bound, 0.0) / max(abs(cost), 1.0)

    def explore(self) -> None:
        if self._master.choices <= _FEW_CHOICES:
            self._enumerate()
        if not self.exhausted:
            self._bisect()

    def _is_over(self) -> bool:
        """No limit on the time may leave it with no answer."""
        return self.best.within and (self._effort.left <= 0 or self.optimality_gap <= CLOSE)

    def _enumerate(self) -> None:
        for _ in range(_MOST_PROPOSALS):
            if self._is_over():
                return
            if (proposal := self._master.any_order()) is None:
                self.exhausted = self._settled
                return
            ruled_out = self._try(proposal.order, proposal.time)
            self._master.bar(proposal, ruled_out.blamed if ruled_out else [proposal.order.rows])

    def _bisect(self) -> None:
        """From the size of the riskiest gaps, towards the largest buffer that all can keep."""
        exposure, score = self.best.plan.exposure, self._score(self._budget.probability)
        wanted = np.maximum(exposure.gap, score * exposure.deviation)
        weight = exposure.union.slope * exposure.reach
        low, buffer = 0.0, float(weight @ wanted / (weight.sum() or math.inf))
        high = 2 * buffer
        for _ in range(_BISECTIONS):
            if self._is_over():
                return
            if (found := self._searched(buffer)) is None:
                high = buffer
            else:
                case, low = found.result.case, buffer
                assert case.order is not None
                self._try(case.order, case.placed_times(found.result.outcome))
            buffer = (low + high) / 2

    def _searched(self, buffer: float) -> Trial | None:
        """The best order in which no buffer is less than this."""
        own = self._separation.buffer
        raised = tuple(max(b, buffer) for b in own) if isinstance(own, tuple) else max(own, buffer)
        separation = dataclasses.replace(self._separation, buffer=raised)
        scenario = dataclasses.replace(self._case.scenario, separation=separation)
        case = Case.of(scenario, self._case.engine, separated=False, shape=self._case.layout.shared)
        alone = solve_case(case, warm_start=self._warm_start)
        if not alone.succeeded:
            return None
        effort = self._effort._replace(progress=None)
        return search(alone, Master(case, separation.meetings), effort).best

    def _try(self, order: Order, time: EventTimes) -> Trial | None:
        """Returns the trial, if its bound alone shows that the order is no better."""
        if order in self._trials:
            return self._trials[order]
        case, best = self._case.in_order(order), self.best
        floor = np.asarray(case.parameters.buffer)
        guarded = case.with_buffers(self._least_buffers(case))
        tried = trial(guarded, time, self._master.horizon, self._warm_start)
        if hopeless := tried.cost >= (best.plan.cost if best.within else math.inf):
            self._settled &= tried.result.succeeded or tried.crowding is not None
        else:
            optimum = dataclasses.replace(tried.result, case=tried.result.case.with_buffers(floor))
            start = Plan.of(optimum, self._budget)
            new = allocate(start, self._budget)
            self.best = min(best, new, key=lambda each: each.plan.rank(self._budget))
            self._settled &= new.converged
        self._trials[order] = tried if hopeless else None
        state = (self.best.plan.cost, self.optimality_gap) if self.best.within else (None, None)
        self._effort.report(len(self), *state)
        return self._trials[order]

    def _least_buffers(self, case: Case) -> ByGap:
        """Those of any plan that is better than the best, even if it runs flat out."""
        passages, (earliest, latest) = case.passages, self._master.horizon
        longest = np.where(np.isin(np.arange(len(latest)), passages.first), earliest, latest)
        theta, clock = (
            self._budget.drift.thetas(passages, longest),
            case.fastest + case.parameters.dwelt,
        )
        floor = np.asarray(case.parameters.buffer)
        errors = errors_of(case.layout, clock, floor, theta, np.ones(len(floor), bool))
        probability = max(self._budget.probability, self.best.plan.exposure.union.probability)
        return np.maximum(floor, self._score(probability) * errors.gap_deviation)

    @staticmethod
    def _score(probability: float) -> float:
        return float(-ndtri(min(probability, 0.5)))
