"""The order of trains at a risk, which need not be the order that is cheapest without one.

No single gap may be more likely to be negative than the whole risk allows. That gives each gap a
least buffer, and one solve with those buffers bounds an order's cost from below. So where the
choices are few, every order can be tried or ruled out. Where they are many, the search tries only
the orders that are best for a few larger buffers.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from railax._problem.case import Case
from railax._problem.optimum import Optimum
from railax._problem.options import Options, SearchLimits
from railax._solve.order.least_energy import search_order, solve_order
from railax._solve.order.master import Master
from railax._solve.order.search import OrderSearch, Trial
from railax._solve.risk.allocation import Allocation, Candidate, allocate
from railax._solve.risk.budget import Budget
from railax._solve.risk.errors import errors_of
from railax._solve.solve_case import Result, solve_case
from railax._timetable.order import ByGap, Order
from railax._timetable.passages import EventTimes

_FEW_CHOICES = 30  # up to which the search tries to rule out every order
_PATIENCE = 40  # proposals in a row that may fail, or improve nothing
_BISECTIONS = 4  # of the common buffer in `try_larger_buffers`


def best_order(
    first: Allocation, bound: float, budget: Budget, limits: SearchLimits
) -> tuple[Allocation, OrderSearch]:
    """Search for the order that keeps a risk for the least energy, or else has the lowest risk.

    `first` is the allocation in the order to start from, and `bound` is below the cost of every
    order at any risk.
    """
    orders = _Orders(first, budget)
    limits = replace(limits, patience=_PATIENCE, most_failures=_PATIENCE)
    search = OrderSearch(orders.evaluate, limits, bound, scale=1.0)
    candidate, order = first.candidate, first.candidate.case.graph.order
    assert order is not None
    result = Result(candidate.case, candidate.optimum, candidate.warm_start)
    search.record(order, _trial(result, first))
    if len(orders.master.choices) <= _FEW_CHOICES:
        search.improve(orders.master, cuts=None)
    if not search.is_exhausted:
        orders.try_larger_buffers(search)
    return orders.best, search


def _trial(result: Result, allocation: Allocation) -> Trial:
    """Record an order's allocation as a trial, whose objective is infinite if over the budget."""
    cost = allocation.candidate.cost if allocation.within else math.inf
    return Trial(result, cost, [result.case.gaps.precedences()], is_settled=allocation.converged)


class _Orders:
    """The way to solve an order at a risk, and the best allocation that any order has had."""

    def __init__(self, first: Allocation, budget: Budget) -> None:
        self.best, self._budget, self._warm_start = first, budget, first.candidate.warm_start
        self._case = first.candidate.case.in_order(None, separated=False)
        self.master = Master.of(self._case)

    def evaluate(self, order: Order, time: EventTimes, options: Options) -> Trial:
        """Allocate the risk in one order, unless a solve with its least buffers rules it out."""
        case = self._case.in_order(order)
        buffered = case.with_buffers(self._least_buffers(case))
        bounding = solve_order(buffered, time, self.master.bounds, options, self._warm_start)
        result = bounding.result
        if bounding.objective >= options.cutoff:
            return replace(bounding, is_settled=bounding.is_settled or result.succeeded)
        start = Optimum(result.case.with_buffers(case.graph.buffer), result.optimum.outcome)
        new = allocate(Candidate.of(start, self._warm_start, self._budget), self._budget)
        self.best = min(self.best, new, key=lambda each: each.candidate.rank(self._budget))
        return _trial(result, new)

    def try_larger_buffers(self, search: OrderSearch) -> None:
        """Try, at the risk, the order that is cheapest for each of a few common buffers.

        The first buffer is about the size that the riskiest gaps need. The others bisect towards
        the largest that all the gaps can keep.
        """
        exposure = self.best.candidate.exposure
        wanted = np.maximum(exposure.gap, _score(self._budget.probability) * exposure.deviation)
        weight = exposure.union.slope * exposure.decay_length
        low, buffer = 0.0, float(weight @ wanted / (weight.sum() or math.inf))
        high = 2 * buffer
        for _ in range(_BISECTIONS):
            if search.is_over:
                return
            found = self._best_with_buffer(buffer, SearchLimits(search.limits.deadline))
            if found is None:
                high = buffer
            else:
                optimum, low = found.result.optimum, buffer
                assert optimum.graph.order is not None
                search.try_order(optimum.graph.order, optimum.placed_time)
            buffer = (low + high) / 2

    def _best_with_buffer(self, buffer: float, limits: SearchLimits) -> Trial | None:
        """Find the cheapest order with every buffer at least this, or None if no order works."""
        scenario, separation = self._case.scenario, self._case.scenario.separation
        assert separation is not None
        own = separation.buffer
        raised = tuple(max(b, buffer) for b in own) if isinstance(own, tuple) else max(own, buffer)
        scenario = replace(scenario, separation=replace(separation, buffer=raised))
        case = Case.of(scenario, self._case.engine, separated=False, padding=self._case.padding)
        alone = solve_case(case, warm_start=self._warm_start)
        return search_order(alone, Master.of(case), limits).best if alone.succeeded else None

    def _least_buffers(self, case: Case) -> ByGap:
        """Return a lower bound on each gap, in any plan that is better than the best so far.

        The errors are taken at their smallest, as if every train ran flat out.
        """
        passages, bounds, floor = case.passages, self.master.bounds, np.asarray(case.graph.buffer)
        longest = bounds.latest.copy()
        longest[passages.first] = bounds.earliest[passages.first]
        theta, every = self._budget.drift.thetas(passages, longest), np.ones(len(floor), bool)
        errors = errors_of(case.graph, case.fastest_runs.time, floor, theta, every)
        reached = self.best.candidate.exposure.union.probability
        score = _score(max(self._budget.probability, reached))
        return np.maximum(floor, score * errors.gap_deviation)


def _score(probability: float) -> float:
    """Return the standard deviations that a gap needs, to be negative with this probability."""
    return float(-ndtri(min(probability, 0.5)))
