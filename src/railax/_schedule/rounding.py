"""A timetable in whole seconds that can still be driven, with the trains still apart.

Every rule bounds the difference of two times, so the nearest whole times are a vertex of
a linear program. Driving them shows what it missed, and then it is solved again.
"""

import dataclasses
import time

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from railax._errors import InfeasibleError
from railax._numerics.arrays import Bools, Floats, Ints
from railax._railway.scenario import Scenario
from railax._schedule import compiled, diagnosis, timetable
from railax._schedule.case import Case
from railax._schedule.solution import Solution

_NEAR = 5.0  # s: a gap with less to spare has its two times published from the start
_FARTHEST = 5  # s that a time may move beyond plain rounding
_ROUNDING = 1e-4  # s
_MOST_TRIES = 15


def whole_seconds(solution: Solution, like: Scenario | None = None) -> Solution:
    """Solve again with whole times prescribed. The result's `scenario` is the one to save.

    That has a time at each stop, at each pass that had a time or a window, and at the
    passes that keep trains apart. It also has one wherever `like` does, which is for the
    scenario before retiming. Raises `InfeasibleError` if no such times are found.
    """
    started, case = time.perf_counter(), Case.of(solution.scenario, solution._engine)
    passages, gaps = case.passages, case.passages.gaps
    points = [point for run in solution.trains for point in run.points]
    exact = np.array(
        [*(p.departure for p in points), *(points[k].arrival for k in passages.waits), 0]
    )
    fastest, chosen = case.engine.fastest(case), np.zeros(len(passages), bool)
    chosen[np.r_[passages.legs.ravel(), passages.timed, passages.windowed]] = True
    chosen[passages.named(like or case.scenario, "times")] = True
    extra: list[tuple[int, int, float]] = []
    result = solution
    for _ in range(_MOST_TRIES):
        near = gaps.active & np.array([g.gap < g.buffer + _NEAR for g in result.separation], bool)
        chosen[gaps.leader[near]] = chosen[gaps.follower[near]] = True
        if (whole := _nearest(case, exact, chosen, fastest, extra)) is None:
            break
        rounded = Case.of(_prescribed(case, whole, chosen), case.engine, separated=False)
        if (outcome := compiled.run(rounded.problem())).succeeded:
            result = timetable.solution(rounded, outcome, time.perf_counter() - started)
            if not any(
                gap.conflict for gap, on in zip(result.separation, gaps.active, strict=True) if on
            ):
                return _priced(result, solution)
            continue
        for (start, end, allowed, needed), _ in diagnosis.undrivable(rounded, fastest):
            a, b = (end, start) if needed > allowed else (start, end)
            extra.append((a, b, whole[a] - whole[b] + 1))
    raise InfeasibleError(
        "no timetable in whole seconds was found near this one that can be driven and keeps "
        "every rule. Some leg, window or gap has less than a second to spare."
    )


def _priced(rounded: Solution, optimum: Solution) -> Solution:
    """Prescribed times hide what a gap costs, so keep the optimum's prices."""
    pairs = zip(rounded.separation, optimum.separation, strict=True)
    gaps = tuple(gap._replace(price=other.price) for gap, other in pairs)
    return dataclasses.replace(rounded, separation=gaps)


def _nearest(
    case: Case, exact: Floats, chosen: Bools, fastest: Floats, extra: list[tuple[int, int, float]]
) -> Floats | None:
    """Whole times for the events. Those of passages that are not chosen mean nothing."""
    passages, rules, figures = case.passages, case.layout.rules, case.figures
    marks = np.flatnonzero(chosen)
    start, end = np.stack([marks[:-1], marks[1:]])[:, ~np.isin(marks[:-1], passages.last)]
    arrival = passages.arrival[end]
    dwell = np.ceil(figures.dwell[arrival] - _ROUNDING)
    used = np.append(chosen, np.ones(len(exact) - len(chosen), bool))
    # The solver leaves out the gaps of trains that it can move afterwards, so take them all.
    own, gaps = ~rules.is_gap, passages.gaps
    exact_gaps = passages.rule is not None and passages.rule.active != "auto"
    bound = rules.bound(passages, figures)[own]
    # A duration may be rounded either way, but a gap may only grow.
    least = np.where(rules.equal[own], np.floor(bound + _ROUNDING), bound)
    bound, least = (np.append(a, figures.buffer - figures.lag) for a in (bound, least))
    after, before = (
        np.append(rules.later[own], gaps.follower),
        np.append(rules.earlier[own], gaps.leader),
    )
    kept = np.append(own[own], gaps.active) & used[after] & used[before]
    both = kept & np.append(rules.equal[own], gaps.active & exact_gaps)
    added, running = np.array(extra).reshape(-1, 3).T, fastest[end] - fastest[start] + _ROUNDING
    later = np.r_[arrival, after[kept], before[both], added[0]].astype(int)
    earlier = np.r_[start, before[kept], after[both], added[1]].astype(int)
    least = np.r_[running + dwell, least[kept], -np.ceil(bound[both] - _ROUNDING), added[2]]

    # Each time is its floor, plus up to one second, plus more seconds, less some.
    floor = np.floor(exact + _ROUNDING)
    fraction, identity = exact - floor, sparse.eye_array(len(exact), format="csr")
    rows, free = (
        identity[later] - identity[earlier],
        ~np.isin(np.arange(len(exact)), [*passages.timed, passages.zero]),
    )
    most = np.r_[free | (fraction > _ROUNDING), _FARTHEST * free, _FARTHEST * free]
    x = linprog(
        np.append(1 - 2 * fraction, np.ones(2 * len(exact))),
        sparse.hstack([-rows, -rows, rows]),
        rows @ floor - np.ceil(least - _ROUNDING / 2),
        bounds=np.c_[0 * most, most],
    ).x
    return None if x is None else floor + np.rint(np.array([1, 1, -1]) @ x.reshape(3, -1))


def _prescribed(case: Case, whole: Floats, chosen: Bools) -> Scenario:
    scenario, passages = case.scenario, case.passages
    names = [scenario.line.points[j].name for j in passages.point]
    dwell = np.ceil(case.figures.dwell - _ROUNDING) + 0.0
    dwell[passages.waits] = whole[passages.waits] - whole[passages.arrival[passages.waits]]

    def by_name(values: Floats, where: Ints, train: int) -> dict[str, float]:
        return {names[k]: float(values[k]) for k in where[passages.train[where] == train]}

    trains = tuple(
        dataclasses.replace(
            train,
            times=by_name(whole, np.flatnonzero(chosen), k),
            stops=by_name(dwell, passages.stops, k),
            windows={},
            arrival_windows={},
            duration=None,
        )
        for k, train in enumerate(scenario.trains)
    )
    return dataclasses.replace(scenario, trains=trains)
