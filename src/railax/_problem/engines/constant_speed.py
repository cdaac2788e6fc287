"""The paper's Problem 4: each section at one speed, with optional penalties on it."""

import functools
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool

from railax._driving.advice import HOLD, Advice
from railax._driving.cell_path import CellPath
from railax._driving.constant_speed import SteadySections
from railax._driving.element import Links
from railax._driving.forces import FASTEST, psi, psi_slope
from railax._numerics.arrays import AnyArray, Elementwise, namespace
from railax._problem.case import Case, Engine, EventTimes, Motion, RunningClock, Works
from railax._problem.layout import Layout
from railax._problem.parameters import Parameters
from railax._problem.passages import Passages, Some
from railax._problem.problem import Outcome

_SAME_SPEED = 1e-6  # relative: neighbours that differ by less are one phase


@dataclass(frozen=True)
class ConstantSpeed(Engine):
    name = "constant-speed"
    joins_speeds = False

    def nodes(self, passages: Passages) -> Some:
        ends = passages.given["penalties"]
        return np.append(passages.named[passages.named.searchsorted(ends) - 1], ends)

    def discretise(self, layout: Layout, parameters: Parameters) -> SteadySections:
        start, end = layout.sections[:, layout.section[layout.padded]]
        x = parameters.position
        davis = parameters.forces.davis
        resistance = namespace(*davis).stack(davis)[:, layout.passages.train[start]]
        named = layout.passages.named
        penalty = parameters.speed_penalty[named[named.searchsorted(end)]]
        return SteadySections(resistance, x[end] - x[start], penalty)

    def motion(self, case: Case, outcome: Outcome, time: EventTimes) -> Motion:
        passages, layout, x = case.passages, case.layout, np.asarray(case.parameters.position)
        (start, end), speed = layout.sections, outcome.driving.speed[layout.live]
        position, times, speeds = (
            x[layout.sections],
            case.link_times(outcome),
            np.stack([speed] * 2),
        )
        force = np.asarray(outcome.work[layout.live]) / (x[end] - x[start])
        path = CellPath(passages.leg[start], position, times, speeds, force, 0 * force)

        passed, passing = path.take(np.searchsorted(end, np.arange(len(passages)))).at(x)
        passed[layout.sections], passing[passages.legs] = time[layout.sections], 0.0
        changes = (np.diff(path.leg) > 0) | (np.abs(np.diff(speed)) > _SAME_SPEED * speed[1:])
        first, last = np.flatnonzero(np.r_[True, changes]), np.flatnonzero(np.r_[changes, True])
        position, times = (np.stack([pair[0, first], pair[1, last]]) for pair in (position, times))
        holds = Advice.flat_out(
            path.leg[first], 0 * first + HOLD, position, times, speeds[:, first]
        )
        works = Works.on_the_level(case, outcome, np.zeros(len(passages.first)))
        return Motion(passed, passing, functools.partial(case.advice_for, holds), path, works)

    def fastest(self, case: Case) -> RunningClock:
        return np.cumsum(np.diff(case.parameters.position, prepend=np.inf).clip(0)) / FASTEST

    def formula_prices(
        self, case: Case, outcome: Outcome
    ) -> tuple[Elementwise, Bool[AnyArray, " links"]]:
        sections = _sections(case)
        price = psi(sections.resistance, outcome.driving.speed + sections.speed_penalty)
        return price, np.ones(case.layout.size, bool)

    def time_curvatures(self, case: Case, outcome: Outcome) -> Links:
        """The paper's β: how fast each link's price falls as it is given time."""
        sections, speed = _sections(case), outcome.driving.speed
        slope = psi_slope(sections.resistance, speed + sections.speed_penalty)
        return case.link_weights * slope * speed**2 / sections.length


def _sections(case: Case) -> SteadySections:
    assert isinstance(case.discretisation, SteadySections)
    return case.discretisation
