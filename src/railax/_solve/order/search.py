"""The order of least energy, by outer approximation (Duran and Grossmann 1986).

The master problem proposes the order that its planes make cheapest, which bounds all the others.
The exact solve of that order gives its true cost, and new planes. Its gaps that bind, or that
cannot be kept, are then ruled out together (Codato and Fischetti 2006).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import ndarray
from scipy import sparse
from scipy.sparse import csgraph

from railax._problem import optimise
from railax._problem.case import Case
from railax._problem.layout import Shape, lay_out
from railax._problem.order import Order
from railax._problem.problem import Outcome
from railax._railway.clock import CONFLICT
from railax._solve.diagnosis import elastic
from railax._solve.order.choices import Precedence
from railax._solve.order.cuts import Cuts
from railax._solve.order.effort import Effort
from railax._solve.order.horizon import Horizon
from railax._solve.order.master import Master, Proposal
from railax._solve.working_set import likely_first, optimum

_CLOSE = 1e-3  # share of the cost: the search ends when no order can save more
_MOST_NODES = 2000  # of a branch and bound, once there is an order to fall back on
_PATIENCE = 25  # proposals in a row that improve nothing
_MOST_FAILURES = 200  # proposals, before any has worked
_BINDS = 1e-5  # of the highest price of time, above which a gap's price counts


class Found(NamedTuple):
    best: tuple[Case, Outcome] | None
    orders: int  # that were solved
    gap: float | None  # the share of the cost that another could save
    proved: bool  # that there is none, if none was found
    crowded: tuple[Case, elastic.Crowding] | None  # the first that failed, and why


def roomy(case: Case) -> Case:
    """Without separation, and in a shape that has room for any order, so that one program serves
    them all. In the list's order, and repeated, every occupation is at both ends of some gap."""
    sequencing = case.layout.sequencing
    assert sequencing is not None
    guess = case.implied_order(np.mean(Horizon.of(case), axis=0))
    fullest, typical = (
        lay_out(case.passages, each, case.engine, True, False, None, None).shape
        for each in (sequencing._replace(cycles=True), sequencing._replace(order=guess))
    )
    shape = max(fullest, typical)
    if shape.blocks > 1 and typical.blocks > 1:
        shape = Shape(shape.size, -(-2 * shape.size // typical.width), typical.width)
    return Case.of(case.scenario, case.engine, separated=False, shape=shape)


def search(case: Case, alone: Outcome, effort: Effort) -> Found:
    """From a case without separation, and its optimum."""
    return _Search(case, alone, effort).run()


class _Search:
    def __init__(self, case: Case, alone: Outcome, effort: Effort) -> None:
        assert case.scenario.separation is not None
        self.case, self.alone, self.effort = case, alone, effort
        self.fixed = case.scenario.separation.meetings
        self.best: tuple[Case, Outcome] | None = None
        self.crowded: tuple[Case, elastic.Crowding] | None = None
        self.cost, self.bound, self.unsettled = math.inf, float(alone.cost), math.inf
        self.blamed: dict[Order, list[list[Precedence]]] = {}  # for each that was solved
        # The net cost may be nothing, where trains regenerate.
        work = np.abs(case.link_weights * alone.work)[case.layout.live].sum()
        self.scale = max(abs(self.bound), float(work), 1.0)

    def run(self) -> Found:
        if not self.fixed:
            self._try_as_they_run()
        if self.cost - self.bound > _CLOSE * self.scale:
            self._improve()
        bound = min(self.bound, self.unsettled)
        gap = None if self.best is None else self._gap(bound)
        return Found(self.best, len(self.blamed), gap, bound == math.inf, self.crowded)

    def _gap(self, bound: float) -> float:
        return round(max(self.cost - bound, 0.0) / max(abs(self.cost), self.scale), 12)

    def _try_as_they_run(self) -> None:
        """If the trains keep clear of each other by themselves, no order can do better."""
        time = self.case.passage_times(self.alone)
        case = self.case.in_order(self.case.implied_order(time))
        if case.spare(time).min(initial=0.0) > -CONFLICT:
            self._solve(likely_first(case, time), None)

    def _improve(self) -> None:
        master, cuts, stale = Master(self.case, self.fixed), Cuts(self.case), 0
        cuts.learn(self.case, self.alone)
        cuts.survey(master.horizon)
        while stale < (_PATIENCE if self.best else _MOST_FAILURES):
            proposal, bound = self._propose(master, cuts)
            self.bound = max(self.bound, bound)
            if proposal is None:
                return
            before = self.cost
            if proposal.order not in self.blamed:
                self._solve(likely_first(self.case.in_order(proposal.order), proposal.time), cuts)
            for gaps in self.blamed[proposal.order]:
                master.bar(proposal, gaps)
            stale = 0 if self.cost < before else stale + 1
            self.effort.report(
                len(self.blamed), self.best and self.cost, self.best and self._gap(self.bound)
            )
            if self.best and (self._gap(self.bound) <= _CLOSE or self.effort.left <= 0):
                return

    def _propose(self, master: Master, cuts: Cuts) -> tuple[Proposal | None, float]:
        """Until some order has worked, no limit may leave it without one."""
        below = self.cost - _CLOSE * max(abs(self.cost), self.scale) if self.best else math.inf
        asked = cuts, self.scale / self.case.passages.legs.shape[1], below
        proposal, bound = None, -math.inf
        if (left := self.effort.left) > 0:
            limits = {"node_limit": _MOST_NODES, "time_limit": left, "mip_rel_gap": _CLOSE / 2}
            proposal, bound = master.least_energy(*asked, **limits)
        if proposal is None and self.best is None and bound < math.inf:
            return master.least_energy(*asked, mip_rel_gap=math.inf)
        return proposal, bound

    def _solve(self, case: Case, cuts: Cuts | None) -> None:
        order = case.order
        assert order is not None
        tried, outcome = optimum(case, optimise.run_warily)
        if not outcome.succeeded and (crowding := elastic.crowding(tried)).gaps.any():
            self.crowded = self.crowded or (tried, crowding)
            self.blamed[order] = _knots(tried, crowding)
            return
        if not outcome.succeeded and outcome.doubtful:
            tried, outcome = optimum(tried)
        if not outcome.succeeded and (confined := tried.engine.confined(tried)) is not None:
            tried, outcome = optimum(confined)
        if not outcome.succeeded:
            self.unsettled, self.blamed[order] = min(self.unsettled, self.bound), [list(order.rows)]
            return
        constraints = tried.layout.constraints
        price = outcome.constraint_price[: len(constraints.later)][constraints.is_gap]
        binds = price > _BINDS * np.abs(outcome.time_price).max()
        self.blamed[order] = [_precedences(tried, constraints.gaps[binds])]
        if cuts is not None:
            cuts.learn(tried, outcome)
        if outcome.cost < self.cost:
            self.best, self.cost = (tried, outcome), float(outcome.cost)


def _precedences(case: Case, gaps: ndarray) -> list[Precedence]:
    (leader, follower), repeat = case.gaps.occupations[:, gaps], case.gaps.repeat[gaps]
    return list(zip(leader.tolist(), follower.tolist(), repeat.tolist(), strict=True))


def _knots(case: Case, crowding: elastic.Crowding) -> list[list[Precedence]]:
    """The gaps that cannot be kept, in groups that share no train, each of which is impossible."""
    gaps, worst = (
        each[crowding.blame > _BINDS] for each in (case.layout.constraints.gaps, crowding.gaps)
    )
    leader, follower = case.gaps.trains(case.passages)[:, gaps].astype(np.int32)
    shape = (len(case.passages.first),) * 2
    graph = sparse.csr_array((np.ones(len(gaps)), (leader, follower)), shape=shape)
    label = csgraph.connected_components(graph, directed=False)[1][leader]
    return [_precedences(case, gaps[label == k]) for k in np.unique(label[worst])]
