"""Level track, on which every section is driven exactly."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from railax._driving.advice import HOLD, Advice
from railax._driving.element import Links
from railax._driving.level import switching
from railax._driving.level.dynamics import Dynamics
from railax._driving.level.guess import LevelSections
from railax._driving.level.phases import Phases, flat_out
from railax._driving.level.remnants import LONGEST_DEGENERATE, without_degenerate_phases
from railax._numerics.arrays import AnyArray
from railax._problem.case import Case, Engine, Motion, Works
from railax._problem.layout import Layout
from railax._problem.parameters import Parameters
from railax._problem.problem import Outcome
from railax._timetable.passages import EventTimes, RunningClock

_ByPassage = Float[ndarray, " passages"]
_Each = Float[ndarray, " phases"]


@dataclass(frozen=True)
class Exact(Engine):
    name = "exact"

    limit: float  # on the speed, everywhere

    def discretise(self, layout: Layout, parameters: Parameters) -> LevelSections:
        return LevelSections(*self.sections(layout, parameters))

    def sections(
        self, layout: Layout, parameters: Parameters
    ) -> tuple[Dynamics, Links, Links, Links]:
        passages, x = layout.passages, parameters.position
        start, end = layout.sections[:, layout.section[layout.padded]]
        since, until = x[passages.legs[:, passages.leg[start]]]
        trains = Dynamics.of(parameters.forces, parameters.balances, self.limit)
        train = trains.take(passages.train[start])
        return train, x[end] - x[start], x[start] - since, until - x[end]

    def motion(self, case: Case, outcome: Outcome, time: EventTimes) -> Motion:
        return _LevelMotion(case, outcome, time)

    def along(self, phases: Phases, position: _Each) -> tuple[_Each, _Each]:
        """The time and the speed at one position in each phase."""
        return phases.at(position)

    def fastest(self, case: Case) -> RunningClock:
        passages, position, parameters = case.passages, case.position, case.parameters
        trains = Dynamics.of(parameters.forces, parameters.balances, self.limit)
        train = trains.take(passages.train[passages.legs[0]])
        phases = flat_out(train, *position[passages.legs])
        leg_times = np.bincount(phases.leg, phases.duration)
        within, _ = phases.find(passages.leg, position).at(position)
        return (np.cumsum(leg_times) - leg_times)[passages.leg] + within

    def formula_prices(
        self, case: Case, outcome: Outcome
    ) -> tuple[Links, Bool[AnyArray, " links"]]:
        log_speed, _, distance, *_ = outcome.driving
        price, known = switching.time_price(_dynamics(case), log_speed.T, distance.T)
        return price, known & (outcome.time_price > 0)  # a negative price is no ψ of any speed


class _LevelMotion(Motion):
    @property
    def works(self) -> Works:
        layout = self.case.layout
        braking = np.bincount(layout.train, self.outcome.driving.braking[layout.live])
        return Works.on_the_level(self.case, self.outcome, braking)

    @property
    def may_creep(self) -> Bool[ndarray, " trains"]:
        speed = _dynamics(self.case).speed(self.outcome.driving.log_speed.T)
        return self._has_slow_links(np.asarray(speed)[:, self.case.layout.live])

    @property
    def time(self) -> _ByPassage:
        return self._time_and_speed[0]

    @property
    def speed(self) -> _ByPassage:
        return self._time_and_speed[1]

    @cached_property
    def path(self) -> Phases:
        return without_degenerate_phases(_phases(self.case, self.outcome))

    def advice(self, train: int) -> Advice:
        return self._of_train(self._advice, train)

    @cached_property
    def _advice(self) -> Advice:
        return self.path.advice

    @cached_property
    def _time_and_speed(self) -> tuple[_ByPassage, _ByPassage]:
        case = self.case
        assert isinstance(case.engine, Exact)
        time = self.events[: len(case.passages)]
        return _passing(case, self.outcome, self.path, time, case.engine.along)


def _dynamics(case: Case) -> Dynamics:
    """Return the dynamics of the train on each link."""
    assert isinstance(case.discretisation, LevelSections)
    return case.discretisation.train


def _phases(case: Case, outcome: Outcome) -> Phases:
    layout = case.layout
    log_speed, duration, distance = (a[layout.live].T for a in outcome.driving[:3])

    return Phases.of_sections(
        _dynamics(case).take(layout.live),
        case.passages.leg[layout.sections[0]],
        _ends(case.parameters.position[layout.sections], distance),
        _ends(case.link_times(outcome), duration),
        log_speed,
    )


def _ends(
    pair: Float[AnyArray, "2 sections"], steps: Float[ndarray, "5 sections"]
) -> Float[ndarray, "6 sections"]:
    """The hold takes up what the solver's tolerance leaves over."""
    early, late = pair[0] + steps[0], pair[1] - steps[4]
    return np.stack([pair[0], early, early + steps[1], late - steps[3], late, pair[1]])


def _passing(
    case: Case,
    outcome: Outcome,
    phases: Phases,
    time: _ByPassage,
    along: Callable[[Phases, _Each], tuple[_Each, _Each]],
) -> tuple[_ByPassage, _ByPassage]:
    """The time and the speed at every passage, node or not."""
    passages, layout, position = case.passages, case.layout, np.asarray(case.parameters.position)
    log_speed, between = np.zeros(len(passages)), np.ones(len(passages), bool)
    log_speed[layout.sections[0]] = outcome.driving.log_speed[layout.live, 0]
    between[layout.sections] = False
    around, time = phases.find(passages.leg, position), time.copy()
    speed = np.asarray(
        around.train.speed(np.where(around.mode == HOLD, around.log_speed[0], log_speed))
    )
    # Removing a degenerate phase may have moved a switch, and so the speed at a node beside it.
    beside = np.abs(around.time - time).min(axis=0) < LONGEST_DEGENERATE
    afresh = between | (beside & (around.mode != HOLD) & (speed > 0))
    if afresh.any():
        passed, speed[afresh] = along(around.take(afresh), position[afresh])
        time[between] = passed[between[afresh]]
    return time, speed
