"""A scenario made ready for the solver, by one of the engines that model the driving."""

import abc
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
from numpy import ndarray

from railax._driving.advice import Advice
from railax._driving.element import Discretisation, LinkPlaces, Links
from railax._numerics.arrays import AnyArray, Elementwise, namespace, stacked
from railax._numerics.memo import Memo
from railax._problem import padding as paddings
from railax._problem.layout import Layout, WorkingSet, lay_out
from railax._problem.padding import Padding, Shape, Sizes
from railax._problem.parameters import Kinds, Parameters
from railax._problem.problem import Outcome, Problem
from railax._problem.state import FleetState, Path
from railax._railway.names import quoted
from railax._railway.scenario import Scenario
from railax._timetable.arcs import ByArc
from railax._timetable.bounds import FastestRuns
from railax._timetable.graph import EventGraph
from railax._timetable.order import ByGap, Clock, Gaps, Order, implied_order
from railax._timetable.passages import ByLeg, EventTimes, Passages, RunningClock, Some

if TYPE_CHECKING:
    from railax._driving.running_cost import RunningCost

WALKING_PACE = 1.0  # m/s: a train that runs any slower is creeping
NEARLY_WALKING = 1.5  # m/s: if a run stays above this, its advice stays above a walking pace
_MOST_REMEMBERED = 64  # entries in a case's memo


class Works(NamedTuple):
    """The work of each force on each train, in J/kg."""

    traction: Float[ndarray, " trains"]
    braking: Float[ndarray, " trains"]
    resistance: Float[ndarray, " trains"]
    climbing: Float[ndarray, " trains"]
    regenerated: Float[ndarray, " trains"]  # the traction work that the braking saves

    @classmethod
    def on_the_level(
        cls, case: "Case", outcome: Outcome, braking: Float[ndarray, " trains"]
    ) -> "Works":
        """Work out each train's works on level track, given the work of its brakes.

        The resistance takes all of the traction work and the initial kinetic energy that the brakes
        do not.
        """
        traction = np.bincount(case.layout.train, outcome.work[case.layout.live])
        kinetic = np.asarray(case.parameters.lowest_speed)[case.passages.first] ** 2 / 2
        return cls(traction, braking, traction + kinetic - braking, 0 * traction, 0 * traction)


class Motion(abc.ABC):
    """The motion of the trains of an optimum. Each part is worked out when it is first read."""

    def __init__(self, case: "Case", outcome: Outcome, events: EventTimes) -> None:
        """Take a case, its outcome and the times of its `events`, which count only at nodes."""
        self.case, self.outcome, self.events = case, outcome, events

    @property
    @abc.abstractmethod
    def works(self) -> Works:
        """The work of each force on each train."""

    @property
    @abc.abstractmethod
    def may_creep(self) -> Bool[ndarray, " trains"]:
        """Whether each train's advice may have a phase that starts below `NEARLY_WALKING`."""

    @property
    @abc.abstractmethod
    def time(self) -> Float[ndarray, " passages"]:
        """The time at every passage, whether or not the solver cut the run there."""

    @property
    @abc.abstractmethod
    def speed(self) -> Float[ndarray, " passages"]:
        """The speed at every passage, whether or not the solver cut the run there."""

    @property
    @abc.abstractmethod
    def path(self) -> Path:
        """The phases or cells of all the runs, which can be sampled at any position."""

    @abc.abstractmethod
    def advice(self, train: int) -> Advice:
        """Return the phases in which one train is to be driven."""

    def _of_train(self, advice: Advice, train: int) -> Advice:
        """Take one train's phases from those of the whole fleet."""
        own = slice(*advice.leg.searchsorted(self.case.passages.legs_of(train)))
        return Advice._make(column[..., own] for column in advice)

    def _has_slow_links(self, speed: Float[ndarray, "ends live"]) -> Bool[ndarray, " trains"]:
        """Flag the trains that move, but slower than `NEARLY_WALKING`, on any of their links."""
        is_slow = ((speed > 0) & (speed < NEARLY_WALKING)).any(axis=0)
        return np.bincount(self.case.layout.train, is_slow) > 0


class Engine(abc.ABC):
    """A way to model the driving, which also says how the runs are cut into links.

    Two engines compare equal if they would cut the runs in the same way.

    Attributes:
        name: The name by which a solution reports the engine.
        model: The `model` of `solve` that the engine serves.
        joins_speeds: Whether a train that leaves one link enters the next at the same speed.
    """

    name: ClassVar[str]
    model: ClassVar[str] = "realistic"
    joins_speeds: ClassVar[bool] = True

    def sizes(self, padding: Padding) -> Sizes:
        """Pick, from a padding, the sizes that suit this engine's links."""
        return padding.level

    def nodes(self, passages: Passages) -> Some:
        """Return the passages to cut the runs at, beside the stops and the constrained times."""
        return passages.first

    def links(
        self, passages: Passages, sections: Int[ndarray, "2 sections"]
    ) -> Int[ndarray, " sections"]:
        """Return how many links each section is cut into."""
        return np.ones(sections.shape[1], int)

    @abc.abstractmethod
    def discretise(self, layout: Layout, parameters: Parameters) -> Discretisation:
        """Return the model of the track and the train on each link, padded for the solver."""

    def discretise_batch(self, fleet: "Case", batch: Layout) -> Discretisation:
        """Do as `discretise` does, for the links of one batch of a large fleet."""
        return self.discretise(batch, fleet.parameters)

    def route_numbers(self, trains: int) -> tuple[int, ...]:
        """Give each train a number, such that trains with one number have the same track model."""
        return (0,) * trains

    def route_key(self, number: int) -> Hashable:
        """Return a key to the track model of a route number, which compares between fleets."""
        return self

    def applied_to(self, scenario: Scenario) -> "Engine":
        """Return the same engine for other trains of the same stock on the same line."""
        return self

    def coarser(self) -> "Engine":
        """Return an engine that gives a rough optimum with fewer links, or else this one."""
        return self

    def refined(self, case: "Case", outcome: Outcome) -> "Engine | None":
        """Return an engine with a finer mesh, or None if that is unlikely to lower the cost."""
        return None

    def following(self, case: "Case", scenario: Scenario) -> "Case":
        """Return a case with the numbers of a scenario whose geometry JAX may be tracing.

        The case was laid out on plain numbers near those, and keeps its passages and its links. The
        scenario's rows are arrays.
        """
        passages, parameters = case.passages, Parameters.of(scenario, case.passages)
        if len(passages.marks):
            move = _clearances(scenario) - _clearances(case.scenario)
            by_event = passages.spread(passages.marks, move[passages.train[passages.marks]])
            parameters = parameters._replace(
                position=parameters.position + by_event[: len(passages)]
            )
        return replace(case, parameters=parameters)

    def has_safe_start(self, case: "Case") -> bool:
        """Return whether a solve that has failed may succeed if the case is `with_safe_start`."""
        return False

    def with_safe_start(self, case: "Case") -> "Case":
        """Return the case with a safer first guess, and tighter bounds that exclude no run."""
        return case

    @abc.abstractmethod
    def motion(self, case: "Case", outcome: Outcome, time: EventTimes) -> Motion:
        """Return an optimum's motion, given the events' times, which are right at the nodes."""

    @abc.abstractmethod
    def fastest(self, case: "Case") -> RunningClock:
        """Return the flat-out times, or raise `InfeasibleError` if some train cannot run at all."""

    @abc.abstractmethod
    def ordinary_work(self, case: "Case", seconds: ByLeg) -> ByLeg:
        """Return the J/kg of running each leg in so many seconds, with no coasting.

        The train runs flat out, under the lowest ceiling on speed that will do.
        """

    def estimate_fastest(self, case: "Case") -> RunningClock | None:
        """Estimate the flat-out times cheaply, so that a hopeless solve can be skipped.

        Return None if this engine solves so quickly that the estimate would not pay.
        """
        return None

    def formula_prices(
        self, case: "Case", outcome: Outcome
    ) -> tuple[Elementwise, Bool[AnyArray, " links"]]:
        """Return each link's price of time by the paper's formulae, and where they apply.

        The price is the J/kg that one more second saves, before the train's weight is applied.
        """
        return outcome.time_price, np.zeros(case.layout.size, bool)


def _clearances(scenario: Scenario) -> Float[AnyArray, " trains"]:
    """Return the metres beyond a signal at which each train has cleared it: those of its marks."""
    assert scenario.separation is not None
    lengths = stacked([scenario.stock[train.stock].length for train in scenario.trains])
    return scenario.separation.overlap + lengths


@dataclass(frozen=True, eq=False)
class Case:
    """A scenario as the solver takes it: an event graph in one order of trains, and an engine.

    Every study makes a case, or edits one that it has, and passes it to `solve_case`.

    Attributes:
        scenario: The scenario that the case was made from, which has the names and the line.
        engine: The model of the driving.
        graph: The constraints on times, in one order of the trains.
        parameters: The numbers that the driving depends on.
        padding: How the case is rounded up to a compiled size.
        working_set: The only separating arcs that the solver is given at first, or None for all.
        state: Where the trains are, in a re-plan. With None, each runs from its origin.
        own_layout: A layout to use in place of the one that the graph gives, as for a batch.
        own_discretisation: A discretisation to use in place of the one that the engine makes.
        running_cost: The user's own cost for each train, which adds to its energy.
        memo: Results that depend on no time, and that the cases made from this one share.
    """

    scenario: Scenario
    engine: Engine
    graph: EventGraph
    parameters: Parameters
    padding: Padding
    working_set: WorkingSet = None
    state: FleetState | None = None
    own_layout: Layout | None = None
    own_discretisation: Discretisation | None = None
    running_cost: "RunningCost | None" = None
    memo: Memo = field(default_factory=lambda: Memo(_MOST_REMEMBERED))

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        engine: Engine,
        *,
        separated: bool = True,
        order: Order | None = None,
        padding: Padding | None = None,
        passages: Passages | None = None,
    ) -> "Case":
        """Make the case of a scenario.

        With no `order`, the trains keep the order of the scenario's list, and none meets another.
        Unless `separated`, the gaps and the connections are in the graph but are not enforced.
        """
        passages = passages or Passages.of(scenario)
        graph = EventGraph.of(scenario, passages, order, separated)
        parameters = Parameters.of(scenario, passages)
        return cls(scenario, engine, graph, parameters, padding or paddings.current())

    @cached_property
    def layout(self) -> Layout:
        return self.own_layout or lay_out(self.graph, self.engine, self.padding, self.working_set)

    @cached_property
    def discretisation(self) -> Discretisation:
        """The engine's model of each link, padded for the solver.

        A large fleet is solved in batches, which have their own, so it never needs this.
        """
        if self.own_discretisation is not None:
            return self.own_discretisation
        leaves = jax.tree.leaves(self.parameters)
        discretise = partial(self.engine.discretise, self.layout, self.parameters)
        if namespace(*leaves) is not np:
            return discretise()
        numbers = (leaf.tobytes() for leaf in leaves)
        return _discretisations.get((self.engine, self.layout, *numbers), discretise)

    @property
    def kinds(self) -> Kinds:
        return self.memo.get(Kinds, lambda: Kinds.of(self.passages, self.parameters, self.engine))

    @property
    def fastest(self) -> RunningClock:
        """The flat-out times. Reading them raises `InfeasibleError` if a train cannot run."""
        return self.memo.get("fastest", lambda: self.engine.fastest(self))

    @property
    def flat_out_times(self) -> ByLeg:
        """The least running time of each leg."""
        start, end = self.passages.legs
        return self.fastest[end] - self.fastest[start]

    @property
    def fastest_runs(self) -> FastestRuns:
        return self.graph.fastest_runs(self.fastest)

    @property
    def sizes(self) -> Sizes:
        return self.engine.sizes(self.padding)

    @property
    def is_large(self) -> bool:
        """Whether the case has too many links to be solved whole, and so is solved in batches."""
        return len(self.layout.section) > self.sizes.largest_whole

    @property
    def passages(self) -> Passages:
        return self.graph.passages

    @property
    def gaps(self) -> Gaps:
        return self.graph.gaps

    @property
    def has_choice(self) -> bool:
        """Whether the line lets trains meet, and their order is yet to be chosen."""
        return self.scenario.line._lets_trains_meet and self.graph.order is None

    @property
    def has_real_signalling(self) -> bool:
        """Whether the case has blocking times, or has points that are not signals.

        The paper's case has neither.
        """
        if self.graph.sequencing is None:
            return False
        rule = self.graph.sequencing.rule
        return rule.heeds_length or len(rule.signals) < len(self.scenario.line.points)

    @property
    def link_weights(self) -> Links:
        """The cost of each J/kg of work on each link, which is the weight of the link's train."""
        return self.parameters.weight[self.layout.train[self.layout.padded]]

    @property
    def position(self) -> Float[ndarray, " passages"]:
        """The position of each passage times its train's heading, which rises along every run."""
        return np.asarray(self.parameters.position)

    @property
    def speed_bounds(self) -> Float[ndarray, "2 passages"]:
        """The lowest and the highest speed at each passage, which are equal where it is given."""

        def compute() -> ndarray:  # a shape here would be parsed again at every call
            bounds = np.array([self.parameters.lowest_speed, self.parameters.highest_speed])
            bounds[1, self.passages.given_speed] = bounds[0, self.passages.given_speed]
            return bounds[:, : len(self.passages)]

        return self.memo.get("speed bounds", compute)

    def problem(self, gaps: bool = True) -> Problem:
        """Return the case in the solver's padded arrays. Unless `gaps`, no gap is enforced."""
        problem = Problem.of(self.discretisation, self.layout, self.graph, self.parameters, gaps)
        if self.running_cost is None:
            return problem
        return problem.with_running_cost(self.running_cost, self.places)

    @property
    def places(self) -> LinkPlaces:
        return self.layout.places(self.parameters.position)

    def in_order(self, order: Order | None, separated: bool = True) -> "Case":
        """Return the case in another order of its trains, with no working set."""
        return replace(self, graph=self.graph.with_order(order, separated), working_set=None)

    def batch(self, links: Some, rows: Int[ndarray, " rows"], size: int) -> "Case":
        """Return a case of only some `links` and constraint `rows`, padded to `size` links.

        The links must make up whole legs.
        """
        layout = self.layout.batch(links, rows, size)
        cells = self.engine.discretise_batch(self, layout)
        return replace(self, own_layout=layout, own_discretisation=cells)

    def with_engine(self, engine: Engine) -> "Case":
        return replace(self, engine=engine, own_discretisation=None, memo=Memo(_MOST_REMEMBERED))

    def with_shape(self, shape: Shape | None) -> "Case":
        """Return the case padded to a shape that other cases have, if it fits."""
        return replace(self, padding=replace(self.padding, shape=shape))

    def with_working_set(self, arcs: WorkingSet) -> "Case":
        return self if arcs == self.working_set else replace(self, working_set=arcs)

    def with_buffers(self, buffer: Float[AnyArray, " gaps"]) -> "Case":
        return replace(self, graph=self.graph.with_buffers(buffer))

    def with_soft_buffers(self, target: ByGap, quadratic_penalty: ByGap) -> "Case":
        """Return the case with a quadratic penalty on each gap that is below its `target`."""
        return replace(self, graph=self.graph.with_soft_buffers(target, quadratic_penalty))

    def with_times(self, times: Float[AnyArray, " timed"]) -> "Case":
        """Return the case with other times in place of the scenario's prescribed ones."""
        return replace(self, graph=self.graph.with_times(times))

    def node_times(self, outcome: Outcome) -> EventTimes:
        """Return the time of each event that is at a node, and zero for the others."""
        free = np.zeros(self.passages.zero + 1)
        free[self.layout.events] = outcome.time[:, self.layout.live]
        free[-1] = 0.0
        return free + np.asarray(self.graph.prescribed)

    def link_times(self, outcome: Outcome) -> Float[ndarray, "2 live"]:
        """Return when each link is entered, and when its end is reached."""
        events = self.layout.events
        time = np.asarray(self.graph.prescribed[events] + outcome.time[:, self.layout.live])
        time[1] -= self.graph.dwell[events[1]]
        return time

    def by_arc(self, by_constraint: Shaped[AnyArray, " _"]) -> ByArc:
        """Spread values from the solver's constraints to their arcs, with zero for other arcs."""
        arcs, values = self.layout.constraints.arc, np.zeros(len(self.graph.arcs))
        values[arcs] = by_constraint[: len(arcs)]
        return values

    def implied_order(self, time: Float[ndarray, " some"]) -> Order:
        """Return the order that these times keep, or else the nearest that the rules allow."""
        assert self.scenario.separation is not None
        clock = Clock(time[: len(self.passages)], self.scenario.separation.cycle)
        return implied_order(self.gaps.occupancy, self.passages.heading, clock)

    def names(self, passage: int) -> tuple[str, str]:
        """Return the names of a passage's train and of its point."""
        train, point = self.passages.train[passage], self.passages.point[passage]
        return self.scenario.trains[train].name, self.scenario.line.points[point].name

    def quoted(self, passage: int) -> tuple[str, str]:
        """Return the names of a passage's train and of its point, quoted for a message."""
        train, point = self.names(passage)
        return quoted(train), quoted(point)

    def quoted_train(self, train: int) -> str:
        return quoted(self.scenario.trains[train].name)

    def place(self, leader: int, follower: int) -> str:
        """Name, for a message, the track on which two occupations follow each other."""
        assert self.graph.sequencing is not None
        occupancy, rule = self.gaps.occupancy, self.graph.sequencing.rule
        first, second = self.passages.heading[occupancy.train[[leader, follower]]].tolist()
        return rule.place(occupancy.block[follower], (first, second), self.scenario.line)

    def describe_gap(self, gap: int) -> str:
        """Say who follows whom in a gap, and where, for a message."""
        leader, follower = map(self.quoted_train, self.gaps.holders[:, gap])
        if self.gaps.repeat[gap]:
            follower = f"the repeat of {follower}"
        return f"{follower} behind {leader} {self.place(*self.gaps.occupations[:, gap])}"


_discretisations = Memo(4)  # the last few are kept, since often only the times change
