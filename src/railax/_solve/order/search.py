"""The search for the best order of the trains, by outer approximation (Duran and Grossmann 1986).

The master problem proposes the order that its optimality cuts make cheapest, which bounds all the
others. The exact solve of that order gives its true cost, and new cuts. Its gaps that bind, or that
cannot be kept, are then ruled out together (Codato and Fischetti 2006). Where the choices are too
many to branch on, a first proposal is improved a few trains at a time, and the bound stays loose.

`solve`, the buffers for a risk and `replan` each use it, with their own way to solve one order.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from railax._errors import ConvergenceError
from railax._problem.options import Options, SearchLimits
from railax._solution.records import CLOSE
from railax._solve.order.cuts import OptimalityCuts
from railax._solve.order.master import MOST_NODES, Master, Proposal
from railax._solve.solve_case import Result
from railax._timetable.order import Order, Precedence
from railax._timetable.passages import EventTimes

_ACCURATE = 5e-3  # trains are rearranged again if the cuts missed more than this share of the cost
_IN_OVERTIME = 5  # proposals in a row that may fail once time is up, if none has worked


@dataclass(frozen=True)
class Trial:
    """An order of the trains that has been solved, or has failed.

    Attributes:
        result: The result of the order's exact solve.
        objective: What the search minimises. It is infinite if the order is of no use.
        no_goods: Groups of its gaps. No order that has all of one group does better.
        is_settled: False if the order was neither solved nor shown to be impossible.
        penalty: The part of the objective that is not energy.
    """

    result: Result
    objective: float
    no_goods: list[list[Precedence]]
    is_settled: bool = True
    penalty: float = 0.0


# A way to solve one order, in which the trains are expected to run at about the times given.
Evaluate = Callable[[Order, EventTimes, Options], Trial]


class OrderSearch:
    """A search in progress: the orders that it has tried, the best, and how good that is.

    Attributes:
        trials: The trial of each order, in the sequence in which they were tried.
        orders: Every order that has been solved. A search on a coarse mesh shares this set.
        best: The cheapest trial, or None while no order has worked.
        bound: A lower bound on the objective of every order that is yet to be tried.
        scale: The size of the energy. The optimality gap is a share of this, or of the best order's
            cost if that is larger.
    """

    def __init__(
        self, evaluate: Evaluate, limits: SearchLimits, bound: float, scale: float
    ) -> None:
        """Start a search that solves each order by `evaluate`, from a first lower `bound`."""
        self.limits, self.bound, self.scale = limits, bound, max(scale, 1.0)
        self.trials: dict[Order, Trial] = {}
        self.orders: set[Order] = set()
        self.best: Trial | None = None
        self._evaluate = evaluate
        self._unsettled = math.inf  # a bound below every order that was tried and is not settled

    @property
    def lower_bound(self) -> float:
        """A bound below the objective of every order but the best."""
        return min(self.bound, self._unsettled)

    @property
    def is_exhausted(self) -> bool:
        """Whether every order has been tried or ruled out. With no `best`, none is possible."""
        return self.lower_bound == math.inf

    @property
    def optimality_gap(self) -> float:
        """The share of the best order's cost that another could save."""
        return self._gap_to(self.lower_bound)

    @property
    def is_over(self) -> bool:
        """Whether some order has worked, and either no better one is left or time is up."""
        if self.best is None:
            return False
        return self._gap_to(self.bound) <= CLOSE or self.limits.seconds_left <= 0

    def restart(self, bound: float, scale: float, best: Trial | None) -> None:
        """Reset the bound, the scale and the best trial, to search on with another master.

        The orders that have been tried are not solved again.
        """
        self.bound, self.scale, self.best = bound, max(scale, 1.0), best
        self._unsettled = max(self._unsettled, bound)

    def try_order(self, order: Order, time: EventTimes) -> Trial:
        """Solve an order unless that has been done, and keep it if it is the best so far."""
        if order in self.trials:
            self._keep_if_best(self.trials[order])
            return self.trials[order]
        # Until some order has worked, none is given up for its time or its cost.
        options = Options()
        if self.best is not None:
            options = Options(deadline=self.limits.deadline, cutoff=self.best.objective)
        trial = self._evaluate(order, time, options)
        self.record(order, trial)
        if self.best is None:
            self.limits.report(len(self.orders), None, None)
        else:
            self.limits.report(len(self.orders), self.best.objective, self._gap_to(self.bound))
        return trial

    def record(self, order: Order, trial: Trial) -> None:
        """Take note of an order that has been solved."""
        self.trials[order] = trial
        self.orders.add(order)
        self._keep_if_best(trial)
        if not trial.is_settled:
            self._unsettled = min(self._unsettled, self.bound)

    def improve(self, master: Master, cuts: OptimalityCuts | None) -> None:
        """Try the master's proposals until the search is over, or they stop improving.

        With no `cuts` the master knows no costs, and proposes any order that is not ruled out.
        """
        without_gain = 0
        # The proposal to go on rearranging, once the choices have proved too many to branch on.
        start: Proposal | None = None
        while without_gain < self._patience and not self.is_over:
            proposal, is_masters_best = (start, False) if start else self._propose(master, cuts)
            if proposal is None or self.is_over:
                return
            if cuts is not None and not is_masters_best:
                proposal = self._rearrange(master, cuts, proposal)
            is_new, best = proposal.order not in self.trials, self.best
            trial = self.try_order(proposal.order, proposal.time)
            if cuts is None or is_masters_best or trial.objective == math.inf:
                master.add_no_good_cuts(proposal, trial.no_goods)
            elif is_new and self._underestimate(trial, cuts, proposal) > _ACCURATE * self.scale:
                start = proposal
            else:
                return
            if cuts is not None:
                if is_new and trial.objective < math.inf:
                    cuts.learn(trial.result.optimum)
                cuts.tighten(proposal.time)
            without_gain = without_gain + 1 if self.best is best else 0

    @property
    def _size(self) -> float:
        """The cost of which the optimality gap and the least gain are shares."""
        energy = 0.0 if self.best is None else self.best.objective - self.best.penalty
        return max(abs(energy), self.scale)

    @property
    def _patience(self) -> int:
        """The number of proposals in a row with no better order, after which the search stops."""
        if self.best is not None:
            return self.limits.patience
        return self.limits.most_failures if self.limits.seconds_left > 0 else _IN_OVERTIME

    def _gap_to(self, bound: float) -> float:
        """Return the share of the best order's cost by which it exceeds a lower bound."""
        assert self.best is not None
        return round(max(self.best.objective - bound, 0.0) / self._size, 12)

    def _keep_if_best(self, trial: Trial) -> None:
        """Make a trial the best, if it beats the best so far by the least gain."""
        to_beat = math.inf
        if self.best is not None:
            to_beat = self.best.objective - self.limits.least_gain * self._size
        if trial.objective < to_beat:
            self.best = trial

    @staticmethod
    def _underestimate(trial: Trial, cuts: OptimalityCuts, proposal: Proposal) -> float:
        """Return by how much the cuts underestimated the energy of a proposal's order."""
        return trial.objective - trial.penalty - cuts.cost(proposal.time)

    def _unit(self, master: Master) -> float:
        """Return about the energy of one leg, the unit that brings the master's costs near 1."""
        return float(self.scale / master.case.passages.legs.shape[1])

    def _propose(self, master: Master, cuts: OptimalityCuts | None) -> tuple[Proposal | None, bool]:
        """Return the master's proposal, and whether it is proved to be the master's best.

        This also raises `bound`. While no order has worked, a master that reaches its limit on
        nodes or time with no proposal is solved again without those limits.
        """
        if cuts is None:
            proposal = master.any_order()
            if proposal is None:
                self.bound = math.inf
            return proposal, True

        unit = self._unit(master)
        tolerance = {"mip_rel_gap": 0.0, "mip_abs_gap": CLOSE / 2 * self._size / unit}
        options = self._branching_options() | tolerance
        program = master.energy_program(cuts, unit).program
        below = math.inf if self.best is None else self.best.objective - CLOSE * self._size
        if not (self.limits.may_branch and master.can_branch):
            options["node_limit"] = 1
        try:
            values, bound, is_finished = program.minimise(below / unit, **options)
        except ConvergenceError:  # which leaves the bound as it is
            if self.best is None:
                raise
            return None, False
        if values is None and self.best is None and not is_finished:
            values, bound, _ = program.minimise(mip_rel_gap=math.inf)
        self.bound = max(self.bound, unit * bound)
        return master.proposal(values), is_finished

    def _rearrange(self, master: Master, cuts: OptimalityCuts, proposal: Proposal) -> Proposal:
        """Improve a proposal by freeing a few trains at a time, through the day."""
        energy = master.energy_program(cuts, self._unit(master), proposal)
        values = energy.start
        assert values is not None
        for free in master.neighbourhoods(energy, self.limits.neighbours):
            if self.limits.seconds_left > 0:
                options = self._branching_options() | {"mip_rel_gap": CLOSE / 2}
                values = energy.program.improved(values, free, **options)
        return master.proposal(values) or proposal

    def _branching_options(self) -> dict[str, float]:
        return {"node_limit": MOST_NODES, "time_limit": max(self.limits.seconds_left, 0.0)}
