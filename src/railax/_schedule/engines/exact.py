"""Level track, on which every section is driven exactly."""

from dataclasses import dataclass

import numpy as np

from railax._driving import switching
from railax._driving.dynamics import Dynamics
from railax._driving.phases import HOLD, Phases, flat_out
from railax._driving.stretches import Stretches
from railax._driving.tidying import LONGEST_TRACE, tidied
from railax._numerics.arrays import Array, Floats, namespace
from railax._railway.scenario import Scenario
from railax._schedule.case import Case, Engine, Motion
from railax._schedule.passages import by_train
from railax._schedule.problem import Outcome


def beyond_level_track(scenario: Scenario) -> str | None:
    """The first key in use that the exact engine does not model."""
    line, limits = scenario.line, scenario.line.speed_limits
    if len(limits) > 1 or (limits and not (line._surveyed and limits[0][0] <= line._surveyed[0])):
        return "speed_limits"
    stock = [scenario.stock[name] for name in {train.stock for train in scenario.trains}]
    for parts, keys in (
        ([line], ("gradients", "curves", "tunnels")),
        (scenario.trains, ("speeds", "speed_windows")),
    ):
        if key := next((key for key in keys for part in parts if getattr(part, key)), None):
            return key
    extras = ("regeneration", "friction_force", "max_acceleration", "max_deceleration")
    return next((key for key in extras for each in stock if getattr(each, key) is not None), None)


@dataclass(frozen=True)
class Exact(Engine):
    name = "exact"

    def course(self, case: Case) -> Stretches:
        passages, layout, x = case.passages, case.layout, case.figures.position
        start, end = layout.sections[:, layout.padded]
        since, until = x[passages.legs[:, passages.leg[start]]]
        train = _dynamics(case).take(passages.train[start])
        return Stretches(train, x[end] - x[start], x[start] - since, until - x[end])

    def motion(self, case: Case, outcome: Outcome, time: Floats) -> Motion:
        phases = tidied(_phases(case, outcome, time))
        return Motion(*_passing(case, outcome, phases, time[: len(case.passages)]), phases, phases)

    def fastest(self, case: Case) -> Floats:
        passages, position = case.passages, case.figures.position
        train = _dynamics(case).take(passages.train[passages.legs[0]])
        phases = flat_out(train, *position[passages.legs])
        leg_times = np.bincount(phases.leg, phases.duration)
        within, _ = phases.find(passages.leg, position).at(position)
        return (np.cumsum(leg_times) - leg_times)[passages.leg] + within

    def time_prices(self, case: Case, outcome: Outcome) -> Array:
        train = case.layout.train[case.layout.padded]
        level, _, distance, _ = outcome.driving
        price, known = switching.time_price(_dynamics(case).take(train), level.T, distance.T)
        known &= outcome.time_price > 0  # a negative price is no psi of any speed
        return namespace(price).where(known, case.figures.weight[train] * price, outcome.time_price)


def _dynamics(case: Case) -> Dynamics:
    limit = min((limit for _, limit in case.scenario.line.speed_limits), default=np.inf)
    return Dynamics(*by_train(case.scenario, lambda stock: Dynamics.of(stock, limit)))


def _phases(case: Case, outcome: Outcome, time: Floats) -> Phases:
    passages, figures = case.passages, case.figures
    (start, end), arrival = case.layout.sections, case.layout.events[1]
    level, duration, distance, _ = (a[: len(start)].T for a in outcome.driving)

    def bounds(first: Floats, steps: Floats, last: Floats) -> Floats:
        """The hold takes up what the solver's tolerance leaves over."""
        early, late = first + steps[0], last - steps[4]
        return np.stack([first, early, early + steps[1], late - steps[3], late, last])

    return Phases.of_sections(
        _dynamics(case).take(passages.train[start]),
        passages.leg[start],
        bounds(figures.position[start], distance, figures.position[end]),
        bounds(time[start], duration, time[arrival] - figures.dwell[arrival]),
        level,
    )


def _passing(case: Case, outcome: Outcome, phases: Phases, time: Floats) -> tuple[Floats, Floats]:
    """The time and the speed at every passage, node or not."""
    passages, sections, position = case.passages, case.layout.sections, case.figures.position
    level, between = np.zeros(len(passages)), np.ones(len(passages), bool)
    level[sections[0]], between[sections] = outcome.driving.level[: sections.shape[1], 0], False
    around, time = phases.find(passages.leg, position), time.copy()
    speed = around.train.speed(np.where(around.mode == HOLD, around.level[0], level))
    # Tidying may have moved a switch of mode, and so the speed at a node beside it.
    beside = np.abs(around.time - time).min(axis=0) < LONGEST_TRACE
    if (afresh := between | (beside & (around.mode != HOLD) & (speed > 0))).any():
        passed, speed[afresh] = around.take(afresh).at(position[afresh])
        time[between] = passed[between[afresh]]
    return time, speed
