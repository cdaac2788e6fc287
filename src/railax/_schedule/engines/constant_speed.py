"""The paper's Problem 4: each section at one speed, with optional penalties on it."""

from dataclasses import dataclass

import numpy as np

from railax._driving.phases import HOLD
from railax._driving.steady import FASTEST, Straights
from railax._driving.switching import psi, psi_slope
from railax._driving.trace import Advice, Trace
from railax._numerics.arrays import Array, Floats, Ints, stacked
from railax._railway.scenario import Scenario
from railax._schedule.case import Case, Engine, Motion
from railax._schedule.passages import Passages, by_train
from railax._schedule.problem import Outcome

_SAME_SPEED = 1e-6  # relative: neighbours that differ by less are one phase


@dataclass(frozen=True)
class ConstantSpeed(Engine):
    name = "constant-speed"
    joins_speeds = False

    penalised: tuple[int, ...]  # the passages at which those sections end

    @classmethod
    def of(cls, scenario: Scenario) -> "ConstantSpeed":
        return cls(tuple(Passages.of(scenario).named(scenario, "penalties").tolist()))

    def nodes(self, passages: Passages) -> Ints:
        ends = np.array(self.penalised, int)
        return np.append(ends - 1, ends)

    def course(self, case: Case) -> Straights:
        (start, end), x = case.layout.sections[:, case.layout.padded], case.figures.position
        penalties = stacked([p for train in case.scenario.trains for p in train.penalties.values()])
        penalty = case.passages.spread(np.array(self.penalised, int), penalties)[end]
        resistance = by_train(case.scenario, lambda stock: stock.resistance)
        return Straights(resistance.T[case.passages.train[start]], x[end] - x[start], penalty)

    def motion(self, case: Case, outcome: Outcome, time: Floats) -> Motion:
        passages, layout, figures = case.passages, case.layout, case.figures
        (start, end), links = layout.sections, slice(layout.links)
        times = time[layout.events] - [[0], [1]] * figures.dwell[layout.events]
        speed, length = outcome.driving.speed[links], np.diff(figures.position[layout.sections].T)
        force = outcome.work[links] / length.ravel()
        pairs = figures.position[layout.sections], times, np.stack([speed, speed])
        trace = Trace(passages.leg[start], *pairs, force, 0 * force)

        arriving = np.searchsorted(end, np.arange(len(passages)))
        passed, passing = trace.take(arriving).at(figures.position)
        passed[layout.sections], passing[passages.legs] = time[layout.sections], 0.0
        changes = (np.diff(trace.leg) > 0) | (np.abs(np.diff(speed)) > _SAME_SPEED * speed[1:])
        first, last = np.flatnonzero(np.r_[True, changes]), np.flatnonzero(np.r_[changes, True])
        spans = (np.stack([pair[0, first], pair[1, last]]) for pair in pairs[:2])
        holds = Advice(trace.leg[first], 0 * first + HOLD, *spans, pairs[2][:, first])  # type: ignore[call-arg]
        return Motion(passed, passing, holds, trace)

    def fastest(self, case: Case) -> Floats:
        return np.cumsum(np.diff(case.figures.position, prepend=np.inf).clip(0)) / FASTEST

    def time_prices(self, case: Case, outcome: Outcome) -> Array:
        course = self.course(case)
        return _weight(case) * psi(course.resistance.T, outcome.driving.speed + course.penalty)

    def time_curvatures(self, case: Case, outcome: Outcome) -> Array:
        """The paper's β: how fast each padded link's price falls as it is given time."""
        course, speed = self.course(case), outcome.driving.speed
        slope = psi_slope(course.resistance.T, speed + course.penalty)
        return _weight(case) * slope * speed**2 / course.length


def _weight(case: Case) -> Array:
    return case.figures.weight[case.layout.train[case.layout.padded]]
