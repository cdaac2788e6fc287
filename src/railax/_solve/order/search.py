"""The order of least energy, by outer approximation (Duran and Grossmann 1986).

The master problem proposes the order that its planes make cheapest, which bounds all the others.
The exact solve of that order gives its true cost, and new planes. Its gaps that bind, or that
cannot be kept, are then ruled out together (Codato and Fischetti 2006). Where the choices are too
many to branch on, a first proposal is improved a few trains at a time, and the bound stays loose.
A large fleet on real track is searched on a coarse mesh.
"""

import math
from typing import NamedTuple

import numpy as np

from railax._errors import InfeasibleError
from railax._problem.case import EventTimes
from railax._problem.order import Order
from railax._railway.clock import CONFLICT
from railax._runtime import progress
from railax._solution.records import CLOSE
from railax._solve.effort import Effort
from railax._solve.evidence.verdict import proved
from railax._solve.optimum import Options, Result, solve_case
from railax._solve.order.cuts import Cuts
from railax._solve.order.master import Master, Proposal
from railax._solve.order.survey import survey
from railax._solve.order.trial import Trial, trial
from railax._solve.working_set import likely

_TRUE = 5e-3  # of the cost: trains are rearranged again if the planes were further out
_NEIGHBOURS = 8  # trains that are rearranged together
# Beyond both of these numbers, of choices and of trains, branching is slower than rearranging.
_FEW_CHOICES, _FEW_TRAINS = 20, 12
_MOST_NODES = 500  # of a branch and bound. A limit in seconds would depend on the machine
_COARSE_LINKS = 0.6  # of the true mesh's: a coarse mesh with more would not pay
_COARSE_TIME = 0.7  # of a time limit. The rest is for the solve on the true mesh
_PATIENCE = 25  # proposals in a row that improve nothing
_MOST_FAILURES, _IN_OVERTIME = 200, 5  # proposals before any has worked, and once time is up


class Found(NamedTuple):
    """The end of a search: the orders that it tried, the best, and how good that is."""

    trials: list[Trial]
    orders: int  # that were solved, those on a coarse mesh too
    best: Trial | None
    gap: float | None  # the share of the cost that another order could save
    proved: bool  # that there is none, if none was found


def search(alone: Result, master: Master, effort: Effort) -> Found:
    """Find the best order of the trains, from their optimum without separation."""
    with progress.stage("Choosing the order of the trains"):
        return _Search(alone, master, effort).run()


class _Search:
    def __init__(self, unseparated: Result, master: Master, effort: Effort) -> None:
        case, alone = unseparated.case, unseparated.outcome
        self.case, self.alone, self.master, self.effort = case, alone, master, effort
        self.warm_start = unseparated.warm_start
        self.trials: dict[Order, Trial] = {}
        self.orders: set[Order] = set()  # that have been solved, on any mesh
        self.best: Trial | None = None
        self.bound = float(alone.cost)  # below every order that is yet to be tried
        self.unsettled = math.inf  # and every one that was neither solved nor shown impossible
        # The net cost may be nothing, where trains regenerate.
        work = np.abs(case.link_weights * alone.work)[case.layout.live].sum()
        self.scale = max(abs(self.bound), float(work), 1.0)
        self.unit = self.scale / case.passages.legs.shape[1]

    def run(self) -> Found:
        time = self.case.passage_times(self.alone)
        order = self.case.implied_order(time)
        if self.master.admits(time) and self._is_promising(order, time):
            self._try(order, time)
        if not self._is_over() and not self._improve_on_a_coarse_mesh():
            self._improve()
        if self.best is None:  # an order that is safe, though not the list's, is better than none
            safe = (t for t in self.trials.values() if t.result.succeeded)
            costed = (t._replace(cost=float(t.result.outcome.cost)) for t in safe)
            self.best = min(costed, key=lambda t: t.cost, default=None)
        bound = min(self.bound, self.unsettled)
        trials = list(self.trials.values())
        return Found(trials, len(self.orders), self.best, self._gap(bound), bound == math.inf)

    def _is_promising(self, order: Order, time: EventTimes) -> bool:
        """Whether to try the order that the trains imply without separation, before any other.

        If they are already apart, no order can do better. A real timetable has a few conflicts,
        which often cost too little to leave room for a better order, and its survey is dear.
        """
        case = self.case.in_order(order)
        spare = case.spare(time)
        if spare.min(initial=0.0) > -CONFLICT:
            return True
        return case.is_large and not proved(case.with_working_set(likely(case, spare)))

    def _gap(self, bound: float) -> float | None:
        if self.best is None:
            return None
        return round(max(self.best.cost - bound, 0.0) / max(abs(self.best.cost), self.scale), 12)

    def _is_over(self) -> bool:
        gap = self._gap(self.bound)
        return gap is not None and (gap <= CLOSE or self.effort.left <= 0)

    def _patience(self) -> int:
        if self.best is not None:
            return _PATIENCE
        return _MOST_FAILURES if self.effort.left > 0 else _IN_OVERTIME

    def _try(self, order: Order, time: EventTimes) -> Trial:
        if order not in self.trials:
            case, horizon = self.case.in_order(order), self.master.horizon
            # Until some order has worked, none is given up for its time or its cost.
            deadline, cutoff = math.inf, math.inf
            if self.best is not None:
                deadline, cutoff = self.effort.deadline, self.best.cost
            self.trials[order] = new = trial(case, time, horizon, self.warm_start, deadline, cutoff)
            if new.cost < cutoff:
                self.best = new
            if new.cost == math.inf and new.crowding is None:
                self.unsettled = min(self.unsettled, self.bound)
            self.orders.add(order)
            best = self.best and self.best.cost
            self.effort.report(len(self.orders), best, self._gap(self.bound))
        return self.trials[order]

    def _improve_on_a_coarse_mesh(self) -> bool:
        """Search on a coarse mesh if that pays, and solve only the winning order on the true one.

        Return whether this gave a solution. A failure shows nothing, since a coarse mesh makes
        trains a little slower than they are.
        """
        coarse = self._on_a_coarse_mesh()
        if coarse is None:
            return False
        coarse._improve()
        if coarse.best is None:
            return False
        case, outcome = coarse.best.result.case, coarse.best.result.outcome
        assert case.order is not None
        cost = self._try(case.order, case.passage_times(outcome)).cost
        if cost == math.inf:
            return False
        could_save = coarse.best.cost - min(coarse.bound, coarse.unsettled)
        self.bound = max(self.bound, cost - could_save)
        return True

    def _on_a_coarse_mesh(self) -> "_Search | None":
        """Set up the same search on a coarse mesh, unless that would save little or fails."""
        if not self.case.is_large:
            return None
        case = self.case.with_engine(self.case.engine.coarser())
        share = len(case.layout.section) / len(self.case.layout.section)
        if not case.is_large or share > _COARSE_LINKS:
            return None
        assert case.scenario.separation is not None
        try:
            master = Master(case, case.scenario.separation.meetings)
        except InfeasibleError:  # some train cannot run at all
            return None
        effort = self.effort.share(_COARSE_TIME)
        options = Options.without_retries(effort.deadline)
        alone = solve_case(case, options, self.warm_start)
        if not alone.succeeded:
            return None
        coarse = _Search(alone, master, effort)
        coarse.orders = self.orders
        return coarse

    def _improve(self) -> None:
        cuts, stale = Cuts(self.case), 0
        survey(self.case, self.alone, self.master.horizon, cuts, self.effort)
        cuts.learn(self.case, self.alone)
        start = None  # an order that works, once the choices have proved too many to branch on
        while stale < self._patience() and not self._is_over():
            proposal, finished = (start, False) if start else self._branch(cuts)
            if proposal is None or self._is_over():
                return
            proposal = proposal if finished else self._rearranged(proposal, cuts)
            is_new, best = proposal.order not in self.trials, self.best
            tried = self._try(proposal.order, proposal.time)
            if finished or tried.cost == math.inf:
                self.master.bar(proposal, tried.blamed)
            elif not is_new or tried.cost - cuts.cost(proposal.time) <= _TRUE * self.scale:
                return
            else:
                start = proposal
            if is_new and tried.cost < math.inf:
                cuts.learn(tried.result.case, tried.result.outcome)
            cuts.tighten(proposal.time)
            stale = 0 if self.best is not best else stale + 1

    def _branch(self, cuts: Cuts) -> tuple[Proposal | None, bool]:
        """Return the master's proposal, and whether it is proved to be the master's best.

        No limit on nodes or time may leave the search without any order.
        """
        program, below, limits = self.master.energy(cuts, self.unit), math.inf, self._limits()
        if self.best:
            below = (self.best.cost - CLOSE * max(abs(self.best.cost), self.scale)) / self.unit
        if self.master.choices > _FEW_CHOICES and len(self.case.scenario.trains) > _FEW_TRAINS:
            limits["node_limit"] = 1
        x, bound, finished = program.minimise(below, **limits)
        if x is None and not (self.best or finished):
            x, bound, _ = program.minimise(mip_rel_gap=math.inf)
        self.bound = max(self.bound, self.unit * bound)
        return self.master.proposal(x), finished

    def _rearranged(self, proposal: Proposal, cuts: Cuts) -> Proposal:
        """Improve a proposal by freeing a few trains at a time, through the day."""
        program = self.master.energy(cuts, self.unit)
        x = np.r_[proposal.time, proposal.answers, cuts.energies(proposal.time) / self.unit]
        for free in self.master.neighbourhoods(program, _NEIGHBOURS):
            if self.effort.left > 0:
                x = program.improved(x, free, **self._limits())
        return self.master.proposal(x) or proposal

    def _limits(self) -> dict[str, float]:
        left = max(self.effort.left, 0.0)
        return {"node_limit": _MOST_NODES, "time_limit": left, "mip_rel_gap": CLOSE / 2}
