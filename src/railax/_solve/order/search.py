"""The order of least energy, by outer approximation (Duran and Grossmann 1986).

The master problem proposes the order that its planes make cheapest, which bounds all the others.
The exact solve of that order gives its true cost, and new planes. Its gaps that bind, or that
cannot be kept, are then ruled out together (Codato and Fischetti 2006). Where the choices are too
many to branch on, a first proposal is improved a few trains at a time, and the bound stays loose.
"""

import math
from typing import NamedTuple

import numpy as np

from railax._problem.case import EventTimes
from railax._problem.order import Order
from railax._railway.clock import CONFLICT
from railax._runtime import progress
from railax._solution.records import CLOSE
from railax._solve.effort import Effort
from railax._solve.evidence.verdict import proved
from railax._solve.optimum import Result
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
_PATIENCE = 25  # proposals in a row that improve nothing
_MOST_FAILURES, _IN_OVERTIME = 200, 5  # proposals before any has worked, and once time is up


class Found(NamedTuple):
    trials: list[Trial]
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
        if not self._is_over():
            self._improve()
        if self.best is None:  # an order that is safe, though not the list's, is better than none
            safe = (t for t in self.trials.values() if t.result.succeeded)
            costed = (t._replace(cost=float(t.result.outcome.cost)) for t in safe)
            self.best = min(costed, key=lambda t: t.cost, default=None)
        bound = min(self.bound, self.unsettled)
        return Found(list(self.trials.values()), self.best, self._gap(bound), bound == math.inf)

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
            deadline = self.effort.deadline if self.best else math.inf
            self.trials[order] = new = trial(case, time, horizon, self.warm_start, deadline)
            if new.cost < (self.best.cost if self.best else math.inf):
                self.best = new
            if new.cost == math.inf and new.crowding is None:
                self.unsettled = min(self.unsettled, self.bound)
            self.effort.report(
                len(self.trials), self.best and self.best.cost, self._gap(self.bound)
            )
        return self.trials[order]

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
        """And whether it is the master's best. No limit may leave the search with no order."""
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
        """A few trains at a time, through the day."""
        program = self.master.energy(cuts, self.unit)
        x = np.r_[proposal.time, proposal.answers, cuts.energies(proposal.time) / self.unit]
        for free in self.master.neighbourhoods(program, _NEIGHBOURS):
            if self.effort.left > 0:
                x = program.improved(x, free, **self._limits())
        return self.master.proposal(x) or proposal

    def _limits(self) -> dict[str, float]:
        left = max(self.effort.left, 0.0)
        return {"node_limit": _MOST_NODES, "time_limit": left, "mip_rel_gap": CLOSE / 2}
