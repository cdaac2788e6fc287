"""From the solver's arrays to a `Solution`."""

import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np

from railax._driving.phases import MODES
from railax._numerics.arrays import Array, Floats, tally
from railax._schedule.case import Case
from railax._schedule.problem import Outcome
from railax._schedule.rules import placed
from railax._schedule.solution import Effort, Gap, History, Passage, Phase, Run, Solution

_SLACK = 0.01  # s: a rule with more to spare than this has no price


def solution(case: Case, outcome: Outcome, seconds: float) -> Solution:
    scenario, engine, layout, figures = case
    passages, rules, gaps = layout.passages, layout.rules, layout.passages.gaps
    events = case.event_times(outcome)
    time, speed, phases, path = engine.motion(case, outcome, events)
    events[: len(passages)] = time
    arrival = (events - figures.dwell)[passages.arrival]
    leg_train = passages.train[passages.legs[0]]
    if rules.group.any():
        shift = placed(passages, figures, rules.group, time)
        time, arrival = time + shift[passages.train], arrival + shift[passages.train]
        phases, path = (a._replace(time=a.time + shift[leg_train[a.leg]]) for a in (phases, path))
    price, gap_price = _prices(case, outcome)

    def firsts(leg: Array) -> list[int]:
        return np.searchsorted(leg_train[leg], np.arange(len(scenario.trains) + 1)).tolist()

    names = np.array([point.name for point in scenario.line.points], object)
    trains = np.array([train.name for train in scenario.trains], object)
    points = _rows(Passage, names[passages.point], figures.position, arrival, time, speed, price)
    modes = np.array(MODES, object)[phases.mode]
    runs = zip(
        trains,
        np.bincount(layout.train, outcome.work[: layout.links]).tolist(),
        _pieces(points, [*passages.first, len(passages)]),
        _pieces(
            _rows(Phase, modes, *phases.position, *phases.speed, *phases.time), firsts(phases.leg)
        ),
        strict=True,
    )
    pair = trains[passages.train[gaps.leader]], trains[passages.train[gaps.follower]]
    gap = time[gaps.follower] + figures.lag - time[gaps.leader]
    return Solution(
        scenario,
        tuple(map(Run._make, runs)),
        _rows(Gap, *pair, names[gaps.point], gap, gap_price, figures.buffer),
        Effort(int(outcome.iterations), seconds, float(outcome.residual), engine.name, "newton"),
        History(*outcome.history[:, ~np.isnan(outcome.history[0])]),
        engine,
        (path, tuple(firsts(path.leg))),
    )


def _rows(kind: Any, *columns: np.ndarray) -> tuple[Any, ...]:
    return tuple(map(kind._make, zip(*(column.tolist() for column in columns), strict=True)))


def _pieces(rows: tuple[Any, ...], bounds: Iterable[int]) -> list[tuple[Any, ...]]:
    return [rows[start:end] for start, end in itertools.pairwise(bounds)]


def slopes(case: Case, time_price: Array, rule_price: Array) -> Array:
    """By event, the rise in cost if it alone were a second later.

    That is the price of the section after it less that of the one before: the paper's
    ψ(V_{j+1}) - ψ(V_j), and then the same for each rule that it is in.
    """
    layout, rules, size = case.layout, case.layout.rules, case.passages.zero + 1
    time_price, rule_price = time_price[: layout.links], rule_price[: len(rules.later)]
    start, end = (tally(events, time_price, size) for events in layout.events)
    return (
        start - end + tally(rules.earlier, rule_price, size) - tally(rules.later, rule_price, size)
    )


def _prices(case: Case, outcome: Outcome) -> tuple[Floats, Floats]:
    """The price of each passage's prescribed or bounding time, and of each gap."""
    passages, rules = case.passages, case.layout.rules
    rule_price = np.where(outcome.margin < _SLACK, outcome.rule_price, 0.0)[: len(rules.later)]
    earliest, latest = rule_price[: 2 * len(passages.windowed)].reshape(2, -1)
    price = np.zeros(len(passages))
    np.add.at(price, passages.windowed, earliest - latest)
    price[passages.timed] += slopes(case, outcome.time_price, rule_price)[passages.timed]
    gap_price = np.zeros(len(passages.gaps.point))
    gap_price[rules.gaps] = rule_price[rules.is_gap]
    return price, gap_price
