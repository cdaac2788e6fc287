"""The solve of what remains of a case, read back in the numbering of its whole runs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from railax._driving.advice import Advice
from railax._problem import optimise
from railax._problem.case import Case, Motion
from railax._problem.optimum import TIGHT, Optimum
from railax._problem.options import Fallback, Options
from railax._problem.remaining.constraints import state_of
from railax._problem.remaining.presolve import lateness_price
from railax._problem.remaining.problem import RemainingProblem
from railax._problem.state import Plan
from railax._railway.clock import CONFLICT
from railax._timetable.arcs import ArcFlags, ByArc
from railax._timetable.graph import EventGraph
from railax._timetable.passages import EventTimes


def run(case: Case, options: Options) -> "RemainingOptimum":
    """Make one attempt at the remaining runs of a case that has a state.

    Raises `InfeasibleError` if the trains cannot be kept apart in the case's order.
    """
    remaining = RemainingProblem.of(case, options.fallback)
    problem = remaining.problem
    assert problem.warm is not None
    outcome = optimise.run(problem.idle() if options.is_overdue else problem)
    is_driven = problem.weight == 0
    if is_driven.all():  # so nothing was left to the solver
        outcome = outcome._replace(
            iterations=np.array(0), residual=np.array(0.0), succeeded=np.array(True)
        )
    outcome = outcome._replace(
        time=np.where(is_driven[None], problem.warm.time, outcome.time),
        time_price=np.where(is_driven, 0.0, outcome.time_price),
    )
    return RemainingOptimum(case, outcome, remaining, options.fallback)


def starting_from(optimum: Optimum) -> Case:
    """Return the case of a re-plan, with its own optimum in place of the last plan as the guess."""
    assert isinstance(optimum, RemainingOptimum)
    state = replace(state_of(optimum.case), plan=optimum.trajectory, planned=optimum.time)
    return replace(optimum.case, state=state)


@dataclass(frozen=True, eq=False)
class RemainingOptimum(Optimum):
    """The optimum of a case whose trains are under way.

    Its `outcome`, its `motion` and its `advice` are of the remaining runs alone. The rest is
    numbered as the whole runs are, with the past as it was.
    """

    remaining: RemainingProblem
    fallback: Fallback

    @cached_property
    def succeeded(self) -> bool:
        """Whether the solver converged, and the presolve was right to send trains flat out.

        The presolve was wrong if the arcs into those trains' settled times have a total price above
        that of lateness. Their leaders then pay more to keep ahead than the lateness would cost.
        """
        if not self.outcome.succeeded:
            return False
        head, state = self.graph.arcs.head, state_of(self.case)
        is_hurried = self.remaining.presolve.known[head] & (state.latest[head] == np.inf)
        return bool(self.price[is_hurried].sum() < lateness_price(self.case))

    @property
    def graph(self) -> EventGraph:
        return self.remaining.constraints.graph

    @cached_property
    def _reduced(self) -> Optimum:
        """The same outcome, read in the numbering of the remaining runs."""
        return Optimum(self.remaining.reduced, self.outcome)

    @property
    def motion(self) -> Motion:
        return self._reduced.motion

    @property
    def cost(self) -> float:
        """The cost of the remaining runs' energy, up to a constant in what the auxiliaries draw."""
        works, weight = self.motion.works, self.remaining.runs.parameters.weight
        clock_rate = self.case.parameters.clock_rate * ~state_of(self.case).past
        return float((works.traction - works.regenerated) @ weight + clock_rate @ self.time)

    @property
    def objective(self) -> float:
        return self.cost + lateness_price(self.case) * float(self.lateness.sum())

    @property
    def gross_work(self) -> float:
        works = self.motion.works
        return float((works.traction + works.regenerated) @ self.remaining.runs.parameters.weight)

    @cached_property
    def time(self) -> EventTimes:
        own = self._reduced.time[self.remaining.runs.event]
        return np.where(state_of(self.case).past, self.remaining.presolve.time, own)

    @property
    def shift(self) -> Float[ndarray, " trains"]:
        return np.zeros(len(self.case.passages.first))

    @cached_property
    def lateness(self) -> ByArc:
        """The seconds by which each soft arc that is still ahead is broken."""
        arcs, late = self.graph.arcs, -self.slack
        return np.where(arcs.is_soft & arcs.enforced & (late > CONFLICT), late, 0.0)

    @property
    def is_left_out(self) -> ArcFlags:
        return self.graph.arcs.enforced & ~self.remaining.considered

    @cached_property
    def price(self) -> ByArc:
        """The price of each arc that binds, less any cost that the problem put on its slack."""
        remaining, price = self.remaining, np.zeros(len(self.graph.arcs))
        if remaining.runs.driven.all():
            return price
        reduced = remaining.reduced
        hard, soft = remaining.hard, remaining.soft
        net = self._reduced.multiplier - reduced.graph.arcs.slack_cost
        net = np.where(reduced.by_arc(self.outcome.slack) < TIGHT, net, 0.0)
        price[hard] = net[: len(hard)]
        price[soft] = net[len(hard) :][: len(soft)] * (self.lateness[soft] == 0)
        return price

    @property
    def multiplier(self) -> ByArc:
        return self.price

    @property
    def binding_gaps(self) -> Int[ndarray, " some"]:
        ahead = self.case.gaps.ahead(state_of(self.case).past)
        return ahead[self.slack[self.graph.headway[ahead]] < TIGHT]

    @cached_property
    def time_price(self) -> Float[ndarray, " passages"]:
        own = np.append(self._reduced.time_price, 0.0)
        return own[np.minimum(self.remaining.runs.event[: len(self.case.passages)], len(own) - 1)]

    @property
    def section_price(self) -> Float[ndarray, " steps"]:
        passages, past = self.case.passages, state_of(self.case).past
        is_hurried = (
            self.remaining.presolve.flat_out[passages.leg[:-1]] & ~past[passages.arrival[1:]]
        )
        return np.where(is_hurried, lateness_price(self.case), self.time_price[1:])

    @property
    def leg_energy(self) -> Float[ndarray, " legs"]:
        """The cost of what remains of each of the whole fleet's legs, and zero for a past leg."""
        reduced, runs, works = self.remaining.reduced, self.remaining.runs, self.motion.works
        layout, passages = reduced.layout, self.case.passages
        # The solver's figure is only rough for the work of a leg whose driving was settled. So it
        # is scaled until the train's legs add up to the train's true work.
        work, is_driven = self.outcome.work[layout.live], runs.driven[layout.leg]
        rough, solved = (np.bincount(layout.train, work * each) for each in (is_driven, ~is_driven))
        scale = (works.traction - works.regenerated - solved) / np.where(rough, rough, 1.0)
        work = np.where(is_driven, work * scale[layout.train], work)
        cost = work * reduced.link_weights[layout.live]
        return np.bincount(runs.whole_legs(passages)[layout.leg], cost, passages.legs.shape[1])

    @cached_property
    def trajectory(self) -> Plan:
        """The plan from which the next re-plan starts."""
        state, runs, passages = state_of(self.case), self.remaining.runs, self.case.passages
        is_ahead, speed = ~state.past[: len(passages)], state.plan.speed.copy()
        speed[is_ahead] = self.motion.speed[runs.event[: len(passages)][is_ahead]]
        path = self.motion.path
        return replace(
            state.plan_so_far(),
            time=self.time,
            speed=speed,
            time_price=self.time_price,
            path=path._replace(leg=runs.whole_legs(passages)[path.leg]),
            order=self.graph.order,
            halts=frozenset(self.remaining.presolve.halts),
            cuts=runs.source[self.remaining.reduced.layout.sections[1]],
            lateness_price=np.nan if self.fallback.is_second_best else lateness_price(self.case),
        )

    def advice(self, train: int) -> Advice:
        return self.motion.advice(train)
