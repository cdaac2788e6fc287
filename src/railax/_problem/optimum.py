"""The solver's outcome for a case, read as times, prices and driving."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from railax._driving.advice import Advice
from railax._driving.element import Links
from railax._numerics.arrays import AnyArray, namespace, tally
from railax._problem.case import Case, Motion
from railax._problem.problem import Outcome
from railax._problem.state import Trajectory
from railax._timetable.arcs import SEPARATING, ArcFlags, ByArc
from railax._timetable.graph import EventGraph
from railax._timetable.order import ByGap
from railax._timetable.passages import EventTimes

TIGHT = 0.01  # s: a constraint with more slack than this has no price
NO_PRICE = 1e-5  # a price below this share of the highest is only the barrier's noise


@dataclass(frozen=True, eq=False)
class Optimum:
    """The point at which the solver ended, which is an optimum only if `succeeded` is true.

    Everything is numbered as in the case's graph, and is worked out when it is first read. A
    price is the cost in J/kg that one more second would save.
    """

    case: Case
    outcome: Outcome

    @property
    def succeeded(self) -> bool:
        return bool(self.outcome.succeeded)

    @property
    def graph(self) -> EventGraph:
        """The event graph whose enforced arcs this optimum keeps."""
        return self.case.graph

    @property
    def cost(self) -> float:
        """The cost of the energy in J/kg, without any penalties."""
        return float(self.outcome.cost)

    @property
    def objective(self) -> float:
        """The cost with the penalties on any soft arcs that are broken."""
        return self.cost

    @property
    def running_cost(self) -> float:
        """The part of the cost that is the user's own running cost."""
        if self.case.running_cost is None:
            return 0.0
        weight = self.case.layout.pad(self.case.link_weights[self.case.layout.live], 0.0)
        return float(self.outcome.driving.total_running_cost(weight))

    @property
    def delay_costs(self) -> Float[ndarray, " events"]:
        """The rise in the running cost, for the same driving, if each event were a second later."""
        case, size = self.case, self.case.passages.zero + 1
        if case.running_cost is None:
            return np.zeros(size)
        by_end = (case.link_weights * self.outcome.driving.delay_costs())[:, case.layout.live]
        return np.bincount(case.layout.events.ravel(), by_end.ravel(), size)

    @property
    def gross_work(self) -> float:
        """The sum of each link's absolute energy, in J/kg.

        It is a scale for tolerances. The cost is not, since regeneration can bring that near zero.
        """
        return float(np.abs(self._link_energy).sum())

    @cached_property
    def motion(self) -> Motion:
        return self.case.engine.motion(self.case, self.outcome, self.case.node_times(self.outcome))

    @cached_property
    def time(self) -> EventTimes:
        """The time of every event, with each floating group of trains where the solver left it."""
        time, passages = self.case.node_times(self.outcome), self.case.passages
        if self.case.layout.sections.shape[1] < len(passages) - len(passages.first):
            time[: len(passages)] = self.motion.time
        return time

    @cached_property
    def shift(self) -> Float[ndarray, " trains"]:
        """The seconds by which each train must move to close the floating groups up.

        A floating group, which no clock time ties down, is placed as near to the other trains as
        its gaps allow. The shift of every other train is zero.
        """
        groups = self.case.layout.groups
        if not groups.label.any():
            return np.zeros(len(groups.label))
        return groups.shifts(self.graph, self.time)

    @property
    def placed_time(self) -> EventTimes:
        """The time of every event, with the floating groups closed up."""
        return self.time + np.append(self.shift, 0.0)[self.case.passages.event_train]

    @cached_property
    def slack(self) -> ByArc:
        return self.graph.arcs.slack(self.time)

    @property
    def is_left_out(self) -> ArcFlags:
        """Whether each arc must be kept, but was left out of the solver's working set."""
        case = self.case
        if case.working_set is None:
            return np.zeros(len(case.graph.arcs), bool)
        left_out = case.layout.groups.is_within & case.graph.arcs.are(*SEPARATING)
        left_out[list(case.working_set)] = False
        return left_out

    @cached_property
    def multiplier(self) -> ByArc:
        """The multiplier of each arc, which the barrier keeps a little above zero."""
        return self.case.by_arc(self.outcome.constraint_price)

    @cached_property
    def price(self) -> ByArc:
        """The price of each arc, and zero for those with time to spare."""
        return np.where(self.case.by_arc(self.outcome.slack) < TIGHT, self.multiplier, 0.0)

    @property
    def gap_price(self) -> ByGap:
        return self.price[self.graph.headway]

    @property
    def binding_gaps(self) -> Int[ndarray, " some"]:
        """The numbers of the gaps that bind: those whose multiplier is more than noise."""
        least = NO_PRICE * np.abs(self.outcome.time_price).max()
        return np.flatnonzero(self.multiplier[self.graph.headway] > least)

    @cached_property
    def time_price(self) -> Float[ndarray, " passages"]:
        """The price of time on a link that leads to each passage."""
        layout, passages = self.case.layout, np.arange(len(self.case.passages))
        link = layout.sections[1, layout.section].searchsorted(passages)
        return np.asarray(self.outcome.time_price)[link]

    @property
    def section_price(self) -> Float[ndarray, " steps"]:
        """The mean price of time from each passage to the next."""
        layout, steps = self.case.layout, np.arange(len(self.case.passages) - 1)
        total = np.bincount(layout.section, self.outcome.time_price[layout.live])
        section = layout.sections[0].searchsorted(steps, side="right") - 1
        return np.asarray(total / np.bincount(layout.section))[section]

    @property
    def leg_energy(self) -> Float[ndarray, " legs"]:
        """The cost of each leg's driving, without what the auxiliaries draw."""
        return np.bincount(self.case.layout.leg, self._link_energy).astype(float)

    @property
    def _link_energy(self) -> Float[ndarray, " live"]:
        """The cost of the driving on each link that is not padding."""
        return np.asarray(self.case.link_weights * self.outcome.work)[self.case.layout.live]

    @cached_property
    def trajectory(self) -> Trajectory:
        """The runs, with the floating groups closed up."""
        path, passages = self.motion.path, self.case.passages
        if self.shift.any():
            train = passages.train[passages.legs[0, path.leg]]
            path = path._replace(time=path.time + self.shift[train])
        return Trajectory(self.placed_time, self.motion.speed, self.time_price, path)

    def advice(self, train: int) -> Advice:
        """Return the phases in which one train is to be driven."""
        advice = self.motion.advice(train)
        return advice._replace(time=advice.time + self.shift[train])


def slopes(
    case: Case, time_price: Links, constraint_price: Float[AnyArray, " constraints"]
) -> Float[AnyArray, " events"]:
    """Return, for each event, the rise in cost if that event alone were a second later.

    The slope is the price of time on the section after the event, less that on the section before
    it: the paper's ψ(V_{j+1}) - ψ(V_j). Each constraint adds its price at its tail, and subtracts
    it at its head. At the ends of a run, the auxiliaries' draw is added too.
    """
    layout, constraints, size = case.layout, case.layout.constraints, case.passages.zero + 1
    after, before = (tally(events, time_price[layout.live], size) for events in layout.events)
    as_tail, as_head = (
        tally(events, constraint_price[: len(events)], size)
        for events in (constraints.tail, constraints.head)
    )
    return after - before + as_tail - as_head + case.parameters.clock_rate


def formula_slopes(case: Case, outcome: Outcome) -> Float[AnyArray, " timed"]:
    """Return the cost's slope by each prescribed time, from the paper's formulae for prices.

    On a link where no formula applies, the solver's multiplier stands in.
    """
    price, known = case.engine.formula_prices(case, outcome)
    price = case.link_weights * price
    price = namespace(price, outcome.time_price).where(known, price, outcome.time_price)
    return slopes(case, price, outcome.constraint_price)[case.passages.timed]
