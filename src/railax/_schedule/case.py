"""A scenario made ready for the solver, by one of the engines that model the driving."""

import abc
from typing import Any, ClassVar, NamedTuple

import numpy as np

from railax._driving.course import Course
from railax._numerics.arrays import Array, Floats, Ints
from railax._railway.names import quoted
from railax._railway.scenario import Scenario
from railax._schedule.layout import Layout, lay_out
from railax._schedule.passages import Figures, Passages
from railax._schedule.problem import Outcome, Problem


class Motion(NamedTuple):
    """How the trains run. The last two have a leg, positions and times for each entry."""

    time: Floats  # by passage, as is the next
    speed: Floats
    phases: Any  # with a mode and speeds
    path: Any  # which can be sampled


class Engine(abc.ABC):
    """A `Cutter` that compares equal to any other that would cut the same way."""

    name: ClassVar[str]
    joins_speeds: ClassVar[bool] = True

    def nodes(self, passages: Passages) -> Ints:
        return passages.first

    def links(self, passages: Passages, sections: Ints) -> Ints:
        return np.ones(sections.shape[1], int)

    @abc.abstractmethod
    def course(self, case: "Case") -> Course:
        """The padded links, in arrays that are JAX's only where the scenario's are."""

    @abc.abstractmethod
    def motion(self, case: "Case", outcome: Outcome, time: Floats) -> Motion:
        """`time` is by event, and right at the nodes."""

    @abc.abstractmethod
    def fastest(self, case: "Case") -> Floats:
        """A running clock over the passages, for trains that run flat out and never dwell.

        Raises `InfeasibleError` if some train cannot run at all.
        """

    def time_prices(self, case: "Case", outcome: Outcome) -> Array:
        """What a second saves on each padded link, from the speeds where a formula gives it."""
        return outcome.time_price


class Case(NamedTuple):
    scenario: Scenario
    engine: Engine
    layout: Layout
    figures: Figures

    @classmethod
    def of(
        cls, scenario: Scenario, engine: Engine, separated: bool = True, snug: bool = False
    ) -> "Case":
        passages = Passages.of(scenario)
        layout = lay_out(passages, engine, separated, snug)
        return cls(scenario, engine, layout, Figures.of(scenario, passages))

    @property
    def passages(self) -> Passages:
        return self.layout.passages

    def problem(self) -> Problem:
        return Problem.of(self.engine.course(self), self.layout, self.figures)

    def with_figures(self, **figures: Array) -> "Case":
        return self._replace(figures=self.figures._replace(**figures))

    def with_times(self, times: Array) -> "Case":
        """With others in place of the scenario's prescribed times."""
        return self.with_figures(prescribed=self.passages.spread(self.passages.timed, times))

    def event_times(self, outcome: Outcome) -> Floats:
        """The time of each event at a node, and zero at the others."""
        free = np.zeros(self.passages.zero + 1)
        free[self.layout.events] = outcome.time[:, : self.layout.links]
        free[-1] = 0.0
        return self.figures.prescribed + free

    def train(self, passage: int) -> str:
        return quoted(self.scenario.trains[self.passages.train[passage]].name)

    def point(self, index: int) -> str:
        return quoted(self.scenario.line.points[index].name)
