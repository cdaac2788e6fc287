"""From the solver's arrays to a `Solution`."""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

from railax._driving.phases import HOLD, MODES, Phases
from railax._driving.tidying import LONGEST_TRACE, tidied
from railax._numerics.arrays import Array, Floats, Ints
from railax._railway.scenario import Scenario
from railax._schedule.layout import Layout
from railax._schedule.passages import Figures
from railax._schedule.problem import Outcome
from railax._schedule.rules import placed
from railax._schedule.solution import Effort, Gap, Passage, Phase, Run, Solution

_SLACK = 0.01  # s: a rule with more to spare than this has no price


def solution(
    scenario: Scenario, layout: Layout, figures: Figures, outcome: Outcome, seconds: float
) -> Solution:
    passages, rules, gaps = layout.passages, layout.rules, layout.passages.gaps
    time = node_times(layout, figures, outcome)
    phases = tidied(_phases(layout, figures, outcome, time))
    time, speed = _passing(layout, figures, outcome, phases, time)
    phase_train = passages.train[passages.legs[0, phases.leg]]
    if rules.group.any():
        time, unplaced = placed(passages, figures, rules.group, time), time
        shift = (time - unplaced)[passages.first]
        phases = phases._replace(time=phases.time + shift[phase_train])
    price, gap_price = _prices(layout, outcome)

    names = np.array([point.name for point in scenario.line.points], object)
    arrival = time - figures.dwell[:-1]
    points = _rows(Passage, names[passages.point], figures.position, arrival, time, speed, price)
    driving = _rows(
        Phase, np.array(MODES)[phases.mode], *phases.position, *phases.speed, *phases.time
    )
    first = np.searchsorted(phase_train, np.arange(len(scenario.trains) + 1)).tolist()
    work = outcome.driving.work[: layout.sections.shape[1]]
    trains = np.array([train.name for train in scenario.trains], object)
    runs = zip(
        trains,
        np.bincount(passages.train[layout.sections[0]], work).tolist(),
        _pieces(points, [*passages.first, len(passages)]),
        _pieces(driving, first),
        strict=True,
    )
    pair = trains[passages.train[gaps.leader]], trains[passages.train[gaps.follower]]
    gap = time[gaps.follower] + figures.lag - time[gaps.leader]
    return Solution(
        scenario,
        tuple(map(Run._make, runs)),
        _rows(Gap, *pair, names[gaps.point], gap, gap_price, figures.buffer),
        Effort(int(outcome.iterations), seconds, float(outcome.residual)),
        (phases, tuple(first)),
    )


def _rows(kind: Any, *columns: np.ndarray) -> tuple[Any, ...]:
    return tuple(map(kind._make, zip(*(column.tolist() for column in columns), strict=True)))


def _pieces(rows: tuple[Any, ...], bounds: Iterable[int]) -> list[tuple[Any, ...]]:
    return [rows[start:end] for start, end in itertools.pairwise(bounds)]


def node_times(layout: Layout, figures: Figures, outcome: Outcome) -> Floats:
    """The time of each passage that is a node, and zero at the others."""
    free = np.zeros(len(layout.passages))
    free[layout.sections] = outcome.time[:, : layout.sections.shape[1]]
    return figures.prescribed[:-1] + free


def _phases(layout: Layout, figures: Figures, outcome: Outcome, time: Floats) -> Phases:
    start, end = layout.sections
    level, duration, distance, _ = (np.asarray(a[..., : len(start)]) for a in outcome.driving)

    def bounds(first: Floats, steps: Floats, last: Floats) -> Floats:
        """The hold takes up what the solver's tolerance leaves over."""
        early, late = first + steps[0], last - steps[4]
        return np.stack([first, early, early + steps[1], late - steps[3], late, last])

    return Phases.of_sections(
        figures.train.take(layout.passages.train[start]),
        layout.passages.leg[start],
        bounds(figures.position[start], distance, figures.position[end]),
        bounds(time[start], duration, time[end] - figures.dwell[end]),
        level,
    )


def _passing(
    layout: Layout, figures: Figures, outcome: Outcome, phases: Phases, time: Floats
) -> tuple[Floats, Floats]:
    """The time and the speed at every passage, node or not."""
    passages, sections = layout.passages, layout.sections
    level, between = np.zeros(len(passages)), np.ones(len(passages), bool)
    level[sections[0]], between[sections] = outcome.driving.level[0, : sections.shape[1]], False
    around = phases.find(passages.leg, figures.position)
    speed = around.train.speed(np.where(around.mode == HOLD, around.level[0], level))
    # Tidying may have moved a switch of mode, and so the speed at a node beside it.
    beside = np.abs(around.time - time).min(axis=0) < LONGEST_TRACE
    if (afresh := between | (beside & (around.mode != HOLD) & (speed > 0))).any():
        passed, speed[afresh] = around.take(afresh).at(figures.position[afresh])
        time[between] = passed[between[afresh]]
    return time, speed


def _prices(layout: Layout, outcome: Outcome) -> tuple[Floats, Floats]:
    """The price of each passage's prescribed or bounding time, and of each gap."""
    passages, rules, (start, end) = layout.passages, layout.rules, layout.sections
    count = len(rules.later)
    rule_price = np.where(outcome.margin[:count] < _SLACK, outcome.rule_price[:count], 0.0)
    time_price = np.asarray(outcome.time_price[: len(start)])

    def tally(earlier: Ints, later: Ints, price: Floats) -> Array:
        size = len(passages) + 1
        return np.bincount(earlier, price, size) - np.bincount(later, price, size)

    moved = tally(start, end, time_price) + tally(rules.earlier, rules.later, rule_price)
    price = np.zeros(len(passages))
    earliest, latest = rule_price[len(passages.with_duration) : count - len(rules.gaps)].reshape(
        2, -1
    )
    price[passages.windowed] = earliest - latest
    price[passages.timed] = moved[passages.timed]
    gap_price = np.zeros(len(passages.gaps.point))
    gap_price[rules.gaps] = rule_price[rules.is_gap]
    return price, gap_price
