"""A scenario made ready for the solver, by one of the engines that model the driving."""

import abc
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import ClassVar, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._driving.advice import Advice
from railax._driving.cell_path import CellPath
from railax._driving.element import Discretisation, Links
from railax._driving.level.phases import Phases
from railax._numerics.arrays import AnyArray, Elementwise, namespace
from railax._problem.gaps import Gaps, Sequencing
from railax._problem.kinds import Kinds
from railax._problem.layout import Layout, Shape, WorkingSet, lay_out
from railax._problem.order import Clock, Order, entries, implied
from railax._problem.parameters import Parameters
from railax._problem.passages import Passages, Some
from railax._problem.problem import Outcome, Problem
from railax._railway.names import quoted
from railax._railway.scenario import Scenario

NEARLY_WALKING = 1.5  # m/s: advice that keeps near a faster run is nowhere as slow as 1 m/s

EventTimes = Float[ndarray, " events"]
# Seconds by passage, for trains that run flat out, one after another, and never dwell.
RunningClock = Float[ndarray, " passages"]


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
        """Find the works on level track, where the resistance takes all that the brakes do not."""
        traction = np.bincount(case.layout.train, outcome.work[case.layout.live])
        kinetic = np.asarray(case.parameters.lowest_speed)[case.passages.first] ** 2 / 2
        return cls(traction, braking, traction + kinetic - braking, 0 * traction, 0 * traction)


class Motion(abc.ABC):
    """The motion of the trains of an optimum. Each part is worked out when it is first read."""

    def __init__(self, case: "Case", outcome: Outcome, events: EventTimes) -> None:
        """Take an outcome, and the times of the `events`, which need be right only at nodes."""
        self.case, self.outcome, self.events = case, outcome, events

    @property
    @abc.abstractmethod
    def works(self) -> Works: ...

    @property
    @abc.abstractmethod
    def may_creep(self) -> Bool[ndarray, " trains"]:
        """Whether each train's advice may have a phase that starts below `NEARLY_WALKING`."""

    @property
    @abc.abstractmethod
    def time(self) -> Float[ndarray, " passages"]: ...

    @property
    @abc.abstractmethod
    def speed(self) -> Float[ndarray, " passages"]: ...

    @property
    @abc.abstractmethod
    def path(self) -> Phases | CellPath:
        """The pieces of all the runs, which can be sampled."""

    @abc.abstractmethod
    def advice(self, train: int) -> Advice:
        """Return the phases in which one train is to be driven."""

    def _of_train(self, advice: Advice, train: int) -> Advice:
        """Take one train's phases from those of the whole fleet."""
        passages = self.case.passages
        legs = passages.leg[passages.first[train]], passages.leg[passages.last[train]] + 1
        own = slice(*advice.leg.searchsorted(legs))
        return Advice._make(column[..., own] for column in advice)

    def _has_slow_links(self, speed: Float[ndarray, "ends live"]) -> Bool[ndarray, " trains"]:
        """Find the trains that are under way, and nearly walking, in any link."""
        is_slow = ((speed > 0) & (speed < NEARLY_WALKING)).any(axis=0)
        return np.bincount(self.case.layout.train, is_slow) > 0


class Engine(abc.ABC):
    """A way to model the driving, which also says how the runs are to be cut up.

    Two engines compare equal if they would cut in the same way.
    """

    name: ClassVar[str]
    sizes: ClassVar[tuple[int, ...]] = (24, 48)
    batch_size: ClassVar[int] = 777  # links. A fleet with more is solved in batches of so many
    joins_speeds: ClassVar[bool] = True

    def nodes(self, passages: Passages) -> Some:
        return passages.first

    def links(
        self, passages: Passages, sections: Int[ndarray, "2 sections"]
    ) -> Int[ndarray, " sections"]:
        return np.ones(sections.shape[1], int)

    @abc.abstractmethod
    def discretise(self, layout: Layout, parameters: Parameters) -> Discretisation:
        """Return the padded links, which depend on no time and no buffer."""

    def discretise_batch(self, fleet: "Case", batch: Layout) -> Discretisation:
        """Return the padded links of one batch of a large fleet."""
        return self.discretise(batch, fleet.parameters)

    def route_numbers(self, trains: int) -> tuple[int, ...]:
        """Number the trains so that it models the track alike for any two of one number."""
        return (0,) * trains

    def route_key(self, number: int) -> Hashable:
        """Return a value that says how it models the track for the trains of one number."""
        return self

    def applied_to(self, scenario: Scenario) -> "Engine":
        """Return the same engine for other trains of the same stock on the same line."""
        return self

    def coarser(self) -> "Engine":
        """Return an engine that gives a rough optimum with fewer links, or else this one."""
        return self

    def refined(self, case: "Case", outcome: Outcome) -> "Engine | None":
        """Return an engine that may find a cheaper optimum than this one, if there is cause to."""
        return None

    def can_confine(self, case: "Case") -> bool:
        """Whether a solve that has failed may succeed if the case is `confined`."""
        return False

    def confined(self, case: "Case") -> "Case":
        """Return the same case from a safer start, in bounds that bar no run."""
        return case

    @abc.abstractmethod
    def motion(self, case: "Case", outcome: Outcome, time: EventTimes) -> Motion:
        """Return an optimum's motion, given the events' times, which are right at the nodes."""

    @abc.abstractmethod
    def fastest(self, case: "Case") -> RunningClock:
        """Return the flat-out times, or raise `InfeasibleError` if some train cannot run at all."""

    def roughly_fastest(self, case: "Case") -> RunningClock | None:
        """Estimate the flat-out times, or return None if a solve is too cheap for that to pay."""
        return None

    def formula_prices(
        self, case: "Case", outcome: Outcome
    ) -> tuple[Elementwise, Bool[AnyArray, " links"]]:
        """Return what a second saves in J/kg by the paper's formulae, and where they apply."""
        return outcome.time_price, np.zeros(case.layout.size, bool)


@dataclass(frozen=True, eq=False)
class Case:
    """A scenario with its engine, its layout and its numbers, ready to be solved."""

    scenario: Scenario
    engine: Engine
    layout: Layout
    parameters: Parameters
    own_discretisation: Discretisation | None = None  # in place of the engine's usual one

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        engine: Engine,
        *,
        separated: bool = True,
        snug: bool = False,
        order: Order | None = None,
        shape: Shape | None = None,
    ) -> "Case":
        """Make the case of a scenario. With no `order`, no train meets another."""
        sequencing = Sequencing.of(scenario, order)
        layout = lay_out(Passages.of(scenario), sequencing, engine, separated, snug, None, shape)
        parameters = Parameters.of(scenario, layout.passages, layout.gaps)
        return cls(scenario, engine, layout, parameters)

    @cached_property
    def discretisation(self) -> Discretisation:
        """The padded links. A large fleet is solved in batches, and never needs all of its own."""
        if self.own_discretisation is not None:
            return self.own_discretisation
        return _discretised(self.engine, self.layout, self.parameters)

    @cached_property
    def kinds(self) -> Kinds:
        return Kinds.of(self.passages, self.parameters, self.engine)

    @property
    def is_large(self) -> bool:
        """Whether it has more links than fit in one batch."""
        return len(self.layout.section) > self.engine.batch_size

    @property
    def passages(self) -> Passages:
        return self.layout.passages

    @property
    def gaps(self) -> Gaps:
        return self.layout.gaps

    @property
    def order(self) -> Order | None:
        return self.layout.sequencing and self.layout.sequencing.order

    @property
    def has_choice(self) -> bool:
        """Whether the order of its trains is yet to be found."""
        return self.scenario.line._lets_trains_meet and self.order is None

    @property
    def is_signalled(self) -> bool:
        """Whether it has blocking times, or signals apart from its stations, unlike the paper's."""
        if (sequencing := self.layout.sequencing) is None:
            return False
        return sequencing.rule.heeds_length or len(sequencing.rule.signals) < len(
            self.scenario.line.points
        )

    @cached_property
    def fastest(self) -> RunningClock:
        """The flat-out times. It raises `InfeasibleError` if some train cannot run at all."""
        return self.engine.fastest(self)

    @property
    def link_weights(self) -> Links:
        """The cost of each J/kg on each link."""
        return self.parameters.weight[self.layout.train[self.layout.padded]]

    @property
    def net_durations(self) -> Float[ndarray, " durations"]:
        """The prescribed durations, each less its train's dwells."""
        passages, dwelt = self.passages, self.parameters.dwelt
        dwells = (dwelt[passages.last] - dwelt[passages.first])[passages.with_duration]
        return np.asarray(self.parameters.durations - dwells)

    def problem(self, gaps: bool = True) -> Problem:
        return Problem.of(self.discretisation, self.layout, self.parameters, gaps)

    def in_order(
        self, order: Order | None, separated: bool = True, shape: Shape | None = None
    ) -> "Case":
        """Return the case in another order, with any shape that it shares unless given another."""
        shape = shape or self.layout.shared
        case = Case.of(self.scenario, self.engine, separated=separated, order=order, shape=shape)
        if "fastest" in vars(self):  # which is dear on the grid, and the same in any order
            vars(case)["fastest"] = self.fastest
        return case

    def batch(self, links: Some, rows: Int[ndarray, " rows"], size: int) -> "Case":
        """Keep some whole legs and the constraints between them, padded to `size` links."""
        layout = self.layout.batch(links, rows, size)
        cells = self.engine.discretise_batch(self, layout)
        return replace(self, layout=layout, own_discretisation=cells)

    def with_engine(self, engine: Engine) -> "Case":
        return self._laid_out(engine, self.layout.working_set)

    def with_working_set(self, gaps: WorkingSet) -> "Case":
        return self if gaps == self.layout.working_set else self._laid_out(self.engine, gaps)

    def _laid_out(self, engine: Engine, gaps: WorkingSet) -> "Case":
        old = self.layout
        layout = lay_out(
            old.passages, old.sequencing, engine, old.separated, False, gaps, old.shared
        )
        return replace(self, engine=engine, layout=layout, own_discretisation=None)

    def with_buffers(self, buffer: Float[ndarray, " gaps"]) -> "Case":
        return replace(self, parameters=self.parameters._replace(buffer=buffer))

    def with_times(self, times: Float[AnyArray, " timed"]) -> "Case":
        """Return the case with other times in place of the scenario's prescribed ones."""
        return replace(self, parameters=self.parameters.with_times(self.passages, times))

    def event_times(self, outcome: Outcome) -> EventTimes:
        """Return the time of each event that is at a node, and zero for the others."""
        free = np.zeros(self.passages.zero + 1)
        free[self.layout.events] = outcome.time[:, self.layout.live]
        free[-1] = 0.0
        return free + np.asarray(self.parameters.prescribed)

    def passage_times(self, outcome: Outcome) -> EventTimes:
        """Return the time of every event, whether or not it is at a node."""
        time, count = self.event_times(outcome), len(self.passages)
        if self.layout.sections.shape[1] < count - len(self.passages.first):
            time[:count] = self.engine.motion(self, outcome, time).time
        return time

    def spare(self, time: Float[ndarray, " some"]) -> Float[ndarray, " gaps"]:
        """Return each gap's seconds over its buffer, at these times of the passages."""
        seconds = self.gaps.seconds(time, np.asarray(self.parameters.lag))
        return seconds - np.asarray(self.parameters.buffer)

    def by_gap(self, by_constraint: Float[AnyArray, " _"]) -> Float[ndarray, " gaps"]:
        """Pick out the gaps' values, with zero for those that the solver is not given."""
        constraints, values = self.layout.constraints, np.zeros(len(self.gaps.point))
        values[constraints.gaps] = by_constraint[np.flatnonzero(constraints.is_gap)]
        return values

    def shifts(self, time: Float[ndarray, " some"]) -> Float[ndarray, " trains"]:
        """Return the shift of each train that closes up those which no clock time ties down."""
        return self.layout.groups.shifts(self.passages, self.gaps, self.spare(time))

    @property
    def entries(self) -> tuple[Some, Some, Float[ndarray, " some"]]:
        """The constraints that keep the list's order into a first loop.

        Each is a later passage, an earlier one, and the least time between them.
        """
        held, separation = self.gaps.occupancy, self.scenario.separation
        assert separation is not None
        leader, follower, repeat = entries(held, separation.cycle is not None)
        lag = repeat * (separation.cycle or 0.0) + separation.setup + separation.release
        return held.releases[follower], held.reserves[leader], -lag

    def placed_times(self, outcome: Outcome) -> Float[ndarray, " passages"]:
        time = self.passage_times(outcome)[: len(self.passages)]
        return time + self.shifts(time)[self.passages.train]

    def implied_order(self, time: Float[ndarray, " some"]) -> Order:
        assert self.scenario.separation is not None
        clock = Clock(time[: len(self.passages)], self.scenario.separation.cycle)
        return implied(self.gaps.occupancy, self.passages.heading, clock)

    def link_times(self, outcome: Outcome) -> Float[ndarray, "2 live"]:
        """Return when each link is entered, and when its end is reached."""
        events, parameters = self.layout.events, self.parameters
        time = np.asarray(parameters.prescribed[events] + outcome.time[:, self.layout.live])
        time[1] -= parameters.dwell[events[1]]
        return time

    def names(self, passage: int) -> tuple[str, str]:
        """Return the names of a passage's train and of its point."""
        train, point = self.passages.train[passage], self.passages.point[passage]
        return self.scenario.trains[train].name, self.scenario.line.points[point].name

    def quoted(self, passage: int) -> tuple[str, str]:
        train, point = self.names(passage)
        return quoted(train), quoted(point)

    def place(self, gap: int) -> str:
        """Say where a gap is, for a message."""
        assert self.layout.sequencing is not None
        leader, follower = self.passages.heading[self.gaps.trains(self.passages)[:, gap]].tolist()
        rule, line = self.layout.sequencing.rule, self.scenario.line
        return rule.place(self.gaps.point[gap], (leader, follower), line)


@dataclass(frozen=True)
class _Hashable:
    parameters: Parameters = field(compare=False)
    numbers: tuple[bytes, ...]


def _discretised(engine: Engine, layout: Layout, parameters: Parameters) -> Discretisation:
    """Discretise a layout. The last few are kept, since often only the times change."""
    leaves = jax.tree.leaves(untimed := parameters.untimed)
    if namespace(*leaves) is not np:
        return engine.discretise(layout, untimed)
    return _kept(engine, layout, _Hashable(untimed, tuple(leaf.tobytes() for leaf in leaves)))


@lru_cache(maxsize=4)
def _kept(engine: Engine, layout: Layout, untimed: _Hashable) -> Discretisation:
    return engine.discretise(layout, untimed.parameters)
