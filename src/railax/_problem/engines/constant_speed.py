"""The paper's Problem 4: each section at one speed, with optional penalties on it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from railax._driving.advice import HOLD, Advice, CellPath
from railax._driving.constant_speed import SteadySections
from railax._driving.element import Links
from railax._driving.forces import FASTEST, psi, psi_slope
from railax._numerics.arrays import AnyArray, Elementwise, namespace
from railax._problem.case import Case, Engine, Motion, Works
from railax._problem.layout import Layout
from railax._problem.parameters import Parameters
from railax._problem.problem import Outcome
from railax._timetable.passages import ByLeg, EventTimes, Passages, RunningClock, Some

_SAME_SPEED = 1e-6  # relative: neighbours that differ by less are one phase


@dataclass(frozen=True)
class ConstantSpeed(Engine):
    """The engine for the paper's simpler model, in which each section is run at one speed."""

    name = model = "constant-speed"
    joins_speeds = False

    def nodes(self, passages: Passages) -> Some:
        """Return both ends of each stretch between two points that has a speed penalty."""
        ends = passages.given["penalties"]
        return np.append(passages.named[passages.named.searchsorted(ends) - 1], ends)

    def discretise(self, layout: Layout, parameters: Parameters) -> SteadySections:
        """Give each section its resistance, its length and the next point's speed penalty."""
        start, end = layout.sections[:, layout.section[layout.padded]]
        x = parameters.position
        davis = parameters.forces.davis
        resistance = namespace(*davis).stack(davis)[:, layout.passages.train[start]]
        named = layout.passages.named
        penalty = parameters.speed_penalty[named[named.searchsorted(end)]]
        return SteadySections(resistance, x[end] - x[start], penalty)

    def motion(self, case: Case, outcome: Outcome, time: EventTimes) -> Motion:
        return _SteadyMotion(case, outcome, time)

    def fastest(self, case: Case) -> RunningClock:
        """Return times that are next to nothing, since this model has no limit on speed."""
        return np.cumsum(np.diff(case.parameters.position, prepend=np.inf).clip(0)) / FASTEST

    def ordinary_work(self, case: Case, seconds: ByLeg) -> ByLeg:
        """Return the J/kg of running each leg at one speed."""
        start, end = case.passages.legs
        length = case.position[end] - case.position[start]
        forces = case.parameters.forces.take(case.passages.train[start])
        return np.asarray(length * forces.resistance(length / seconds))

    def formula_prices(
        self, case: Case, outcome: Outcome
    ) -> tuple[Elementwise, Bool[AnyArray, " links"]]:
        sections = _sections(case)
        price = psi(sections.resistance, outcome.driving.speed + sections.speed_penalty)
        return price, np.ones(case.layout.size, bool)


def time_curvatures(case: Case, outcome: Outcome) -> Links:
    """Return the paper's β: how fast each link's price falls as it is given time."""
    sections, speed = _sections(case), outcome.driving.speed
    slope = psi_slope(sections.resistance, speed + sections.speed_penalty)
    return case.link_weights * slope * speed**2 / sections.length


class _SteadyMotion(Motion):
    """The motion of an optimum in which each section is run at one speed."""

    @property
    def works(self) -> Works:
        no_braking = np.zeros(len(self.case.passages.first))
        return Works.on_the_level(self.case, self.outcome, no_braking)

    @property
    def may_creep(self) -> Bool[ndarray, " trains"]:
        return self._has_slow_links(self.outcome.driving.speed[None, self.case.layout.live])

    @property
    def time(self) -> Float[ndarray, " passages"]:
        return self._time_and_speed[0]

    @property
    def speed(self) -> Float[ndarray, " passages"]:
        return self._time_and_speed[1]

    @cached_property
    def path(self) -> CellPath:
        case, layout = self.case, self.case.layout
        position = np.asarray(case.parameters.position)[layout.sections]
        speeds = np.stack([self.outcome.driving.speed[layout.live]] * 2)
        force = np.asarray(self.outcome.work[layout.live]) / (position[1] - position[0])
        leg, times = case.passages.leg[layout.sections[0]], case.link_times(self.outcome)
        drawn = np.stack([force, 0 * force])
        return CellPath(leg, position, times, speeds, force, 0 * force, drawn)

    def advice(self, train: int) -> Advice:
        return self._of_train(self._holds, train)

    @cached_property
    def _holds(self) -> Advice:
        """The whole fleet's advice: one hold for each series of sections at the same speed."""
        path, speed = self.path, self.path.speed[0]
        changes = (np.diff(path.leg) > 0) | (np.abs(np.diff(speed)) > _SAME_SPEED * speed[1:])
        first, last = np.flatnonzero(np.r_[True, changes]), np.flatnonzero(np.r_[changes, True])
        position, times = (
            np.stack([at[0, first], at[1, last]]) for at in (path.position, path.time)
        )
        modes = np.full(len(first), HOLD)
        return Advice.flat_out(path.leg[first], modes, position, times, path.speed[:, first])

    @cached_property
    def _time_and_speed(self) -> tuple[Float[ndarray, " passages"], Float[ndarray, " passages"]]:
        passages, sections = self.case.passages, self.case.layout.sections
        pieces = self.path.take(np.searchsorted(sections[1], np.arange(len(passages))))
        time, speed = pieces.at(np.asarray(self.case.parameters.position))
        time[sections], speed[passages.legs] = self.events[sections], 0.0
        return time, speed


def _sections(case: Case) -> SteadySections:
    assert isinstance(case.discretisation, SteadySections)
    return case.discretisation
