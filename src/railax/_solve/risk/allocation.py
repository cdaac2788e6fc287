"""The buffers that keep a joint chance constraint for the least energy, in one order of trains.

At the optimum each gap's price is one *multiplier* times the slope of the hazard by that gap.
Each round replaces the hazard by a separable quadratic penalty with those slopes, and minimises
that and the true energy together. The multiplier follows by the secant method, in logarithms.
That can cycle where the hazard has a kink, as when a gap can grow no more, so bisection takes over.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool
from numpy import ndarray
from scipy.special import exprel

from railax._problem.batches import WarmStart
from railax._problem.case import Case
from railax._problem.optimum import Optimum
from railax._railway.clock import CONFLICT
from railax._solution.reading import read_solution
from railax._solution.records import SolverStats
from railax._solution.solution import Solution
from railax._solve.risk.budget import Budget, Exposure, places_floating_train
from railax._solve.solve_case import solve_case
from railax._timetable.order import ByGap

_MOST_ROUNDS, _MOST_FAILURES = 60, 5
_SECANT_ROUNDS = 20  # after which the multiplier is bisected, if it has been bracketed
_NARROW = 1.001  # the ratio of the ends of a bracket in which the multiplier is as good as found
_UNSPENT = 0.006  # the share of the hazard that may be left over
_REGRET = 0.002  # the share of the hazard that a poor allocation may waste
# The least, the first and the most that the whole hazard may be worth at the multiplier's price, as
# a share of the gross work. At the least, the risk costs next to nothing to keep. At the most, the
# energy hardly counts, so the risk is the lowest that can be reached.
_LEAST_WORTH, _FIRST_WORTH, _MOST_WORTH = 1e-6, 1e-2, 30.0
_TRUST = 0.5  # deviations by which a gap may shrink in a round, unless it stays remote
_DAMPING = 0.5, 1.25  # factors on a gap's step, if it oscillates and if not (Svanberg 1987)
_SLIGHT = 0.1  # an imbalance that the trials' noise could explain
_STRIDE = 3.0  # the most that the logarithm of a price changes in a round
_LIKELIEST = 0.98  # the highest probability that is aimed at, whatever the budget


@dataclass(frozen=True)
class Candidate:
    """An optimum on the way to the least energy at a risk.

    It is an optimum for hard and soft buffers, and so also for hard ones that equal its gaps.

    Attributes:
        optimum: The optimum, whose case has only the scenario's own buffers.
        warm_start: What the next solve can reuse.
        exposure: The exposure of its gaps to timing errors.
        price: The price of each gap.
        premium: The part of each price that is paid to lower the risk.
    """

    optimum: Optimum
    warm_start: WarmStart
    exposure: Exposure
    price: ByGap
    premium: ByGap

    @classmethod
    def of(cls, optimum: Optimum, warm_start: WarmStart, budget: Budget) -> "Candidate":
        """Make the candidate of an optimum that has hard buffers alone."""
        price = optimum.multiplier[optimum.graph.headway]
        return cls(optimum, warm_start, budget.exposure(optimum.case, optimum.time), price, price)

    @property
    def case(self) -> Case:
        return self.optimum.case

    @property
    def cost(self) -> float:
        return self.optimum.cost

    @property
    def hazard(self) -> float:
        return self.exposure.union.hazard

    @property
    def movable(self) -> Bool[ndarray, " gaps"]:
        """Whether each gap adds to the risk, and is not settled by prescribed times."""
        settled = self.case.by_arc(self.case.layout.constraints.settled)[self.case.graph.headway]
        return np.asarray((self.exposure.union.slope > 0) & (settled == 0))

    @property
    def multiplier(self) -> float:
        """The price of the hazard in J/kg that best explains the premiums."""
        weight = self.movable * self.exposure.decay_length
        return float(weight @ self.premium / (weight @ self.exposure.union.slope or math.inf))

    def rank(self, budget: Budget) -> tuple[bool, float]:
        """Return a sort key: candidates within the budget by cost, and then the rest by risk."""
        return (False, self.cost) if budget.admits(self.exposure) else (True, self.hazard)

    def imbalance(self, multiplier: float) -> ByGap:
        """Return, for each gap, the logarithm of what one more second is worth over its premium.

        A second is worth the `multiplier` times the hazard that it removes. At the optimum the two
        are equal. The result is clipped to `_STRIDE` either way.
        """
        worth = multiplier * self.exposure.union.slope * self.movable
        ratio = np.divide(self.premium, worth, out=np.ones(len(worth)), where=worth > 0)
        return np.asarray(-np.log(ratio.clip(math.exp(-_STRIDE), math.exp(_STRIDE))))

    def regret(self, step: ByGap) -> float:
        """Estimate the share of the hazard that a better use of the same energy would remove."""
        multiplier = self.multiplier
        if multiplier <= 0:
            return math.inf
        excess = self.exposure.union.slope - self.premium / multiplier
        return float(excess * self.imbalance(multiplier) @ step / (2 * self.hazard))

    def solution(self, budget: Budget, stats: SolverStats) -> Solution:
        """Read the candidate as a solution in which each gap's buffer is the gap itself.

        No buffer is larger than the size at which its gap is remote, or smaller than the
        scenario's.
        """
        case, exposure = self.case, self.exposure
        outcome = self.optimum.outcome
        buffer = np.minimum(exposure.gap, exposure.remote).clip(case.graph.buffer)
        rows = np.flatnonzero(case.layout.constraints.is_gap)
        gaps = case.graph.arcs.source[case.layout.constraints.arc[rows]]
        slack, price = np.array(outcome.slack), np.array(outcome.constraint_price)
        slack[rows], price[rows] = (exposure.gap - buffer)[gaps], self.price[gaps]
        outcome = outcome._replace(slack=slack, constraint_price=price)
        solution = read_solution(
            Optimum(case.with_buffers(buffer), outcome), stats, self.warm_start
        )
        return replace(solution, risk=budget.report_use(budget.as_placed(exposure, solution)))


@dataclass(frozen=True)
class Allocation:
    """The end of a search for the buffers.

    Attributes:
        candidate: The cheapest that is within the budget, or if none is, the safest.
        within: Whether that candidate is within the budget.
        converged: Whether the search ended because no other would be better.
    """

    candidate: Candidate
    within: bool
    converged: bool


def allocate(first: Candidate, budget: Budget) -> Allocation:
    """Choose the buffers that keep a risk budget for the least energy, in one order of trains.

    The search starts from `first`, which must cost no more than any candidate within the budget.
    """
    search = _Search(first, budget)
    converged = search.run()
    within = budget.admits(search.best.exposure)
    return Allocation(search.best, within, converged)


class _Search:
    """The rounds of one allocation, and the multiplier and the damping that they adjust."""

    def __init__(self, first: Candidate, budget: Budget) -> None:
        """Start from the `first` candidate, with no multiplier and no damping."""
        self.first, self.best, self.budget = first, first, budget
        self.work = max(first.optimum.gross_work, 1.0)
        self.damping = np.ones(len(first.price))
        self.multiplier = 0.0
        self.too_low = 0.0  # the last multiplier that broke the budget
        self.enough = math.inf  # the last multiplier that kept it
        self.response = 1.0  # the fall in log(hazard) for a unit rise in log(multiplier)

    def run(self) -> bool:
        """Improve `best` round by round, and return whether no other candidate would be better."""
        candidate, failures = self.first, 0
        last_hazard = math.inf
        for rounds in range(_MOST_ROUNDS):
            bisects = rounds >= _SECANT_ROUNDS and 0 < self.too_low < self.enough < math.inf
            is_narrow = bisects and self.enough < _NARROW * self.too_low
            if self._is_final(candidate, last_hazard) or is_narrow:
                return True
            if bisects:
                self.multiplier = math.sqrt(self.too_low * self.enough)
            else:
                self.multiplier = self._next_multiplier(candidate, 0.5**failures)
            new = self._next_candidate(candidate, 0.5**failures)
            if new is None:
                failures += 1
                if failures > _MOST_FAILURES:
                    break
                continue
            if candidate is not self.first:
                self._learn(candidate, new)
            if self.budget.admits(new.exposure):
                self.enough = self.multiplier
            else:
                self.too_low = self.multiplier
            last_hazard = candidate.hazard
            candidate, failures = new, max(failures - 1, 0)
            self.best = min(self.best, new, key=lambda each: each.rank(self.budget))
        return False

    def _hazard_limit(self, candidate: Candidate) -> float:
        """Return the most hazard that the budget allows, less room for the sampling error.

        The relative error is taken to be the same as this candidate's.
        """
        union = candidate.exposure.union
        probability = self.budget.probability * union.probability / union.bound
        return -math.log1p(-min(probability, _LIKELIEST))

    def _is_final(self, candidate: Candidate, last_hazard: float) -> bool:
        """Return whether no later round could do better than this candidate."""
        if not candidate.movable.any():
            return True
        regret = candidate.regret(candidate.exposure.decay_length * self.damping)
        if not self.budget.admits(candidate.exposure):
            is_dearest = candidate.multiplier * candidate.hazard > _MOST_WORTH / 2 * self.work
            return (
                is_dearest and max(regret, abs(last_hazard / candidate.hazard - 1)) <= _REGRET / 2
            )
        if candidate.cost - self.first.cost <= _LEAST_WORTH * self.work:
            return True
        unspent = 1 - candidate.hazard / self._hazard_limit(candidate)
        worth = candidate.multiplier * self._hazard_limit(candidate) / self.work
        return (regret <= _REGRET and unspent <= _UNSPENT) or worth <= 2 * _LEAST_WORTH

    def _next_multiplier(self, candidate: Candidate, share: float) -> float:
        """Take a `share` of the secant step towards the multiplier that spends the budget."""
        aim, paid = (1 - _UNSPENT / 2) * self._hazard_limit(candidate), candidate.multiplier
        if candidate is self.first:
            paid = max(paid, _FIRST_WORTH * self.work / candidate.hazard)
        step = min(max(math.log(candidate.hazard / aim) / self.response, -_STRIDE), _STRIDE)
        least = max(
            self.multiplier / math.exp(_STRIDE),
            _LEAST_WORTH * self.work / max(candidate.hazard, aim),
        )
        return min(
            max(paid * math.exp(share * step), least), _MOST_WORTH * self.work / candidate.hazard
        )

    def _learn(self, old: Candidate, new: Candidate) -> None:
        """Update the secant's slope from two rounds, and damp the gaps that oscillate."""
        before, after = old.multiplier, new.multiplier
        if min(before, after) <= 0:
            return
        rise = math.log(after / before)
        if abs(rise) > _UNSPENT / 4:
            secant = math.log(old.hazard / new.hazard) / rise
            self.response = min(max(secant, self.response / 4), 4 * self.response, 1.0)
        was, now = old.imbalance(before), new.imbalance(after)
        oscillates = (was * now < 0) & (np.abs(now) > np.maximum(np.abs(was) / 2, _SLIGHT))
        self.damping = np.minimum(self.damping * np.where(oscillates, *_DAMPING), 1.0)

    def _soft_buffers(self, candidate: Candidate, share: float) -> tuple[ByGap, ByGap]:
        """Return the target and the curvature of a penalty that stands in for the hazard.

        Its slope is the hazard's at this candidate's gap, and again where that equals its premium.
        """
        exposure, imbalance = candidate.exposure, candidate.imbalance(self.multiplier)
        step = share * self.damping * exposure.decay_length / exprel(-imbalance)
        worth = self.multiplier * exposure.union.slope * candidate.movable
        return exposure.gap + step, worth / np.where(worth > 0, step, 1.0)

    def _next_candidate(self, candidate: Candidate, share: float) -> Candidate | None:
        """Solve with the penalty for the present multiplier, or return None if that fails.

        A trust region limits how far each gap may shrink. It becomes a hard buffer only for a gap
        that has left it, since many buffers that all but bind would slow a large solve tenfold.
        """
        case, exposure = candidate.case, candidate.exposure
        soft = self._soft_buffers(candidate, share)
        floor, is_bounded = np.asarray(case.graph.buffer), np.zeros(len(exposure.gap), bool)
        trust_bound = np.minimum(exposure.gap - _TRUST * exposure.deviation, exposure.remote)
        trust_bound = trust_bound.clip(floor)
        while True:
            penalised = case.with_buffers(
                np.where(is_bounded, trust_bound, floor)
            ).with_soft_buffers(*soft)
            result = solve_case(penalised, warm_start=candidate.warm_start)
            if not result.succeeded:
                return None
            case, outcome = result.case.with_buffers(floor), result.optimum.outcome
            optimum = Optimum(case, outcome)
            has_strayed = case.graph.gap_seconds(optimum.time) < trust_bound - CONFLICT / 10
            has_strayed &= ~is_bounded & ~places_floating_train(case)
            if not has_strayed.any():
                break
            is_bounded |= has_strayed
        hard_price, soft_price = optimum.multiplier[case.graph.headway], np.zeros(len(floor))
        if outcome.soft_price is not None:
            soft_price = case.by_arc(outcome.soft_price)[case.graph.headway]
        premium = soft_price + hard_price * is_bounded * (trust_bound > floor)
        exposure = self.budget.exposure(case, optimum.time, exposure)
        return Candidate(optimum, candidate.warm_start, exposure, hard_price + soft_price, premium)
