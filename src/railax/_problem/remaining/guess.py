"""The solver's first guess for a re-plan: the last plan, bent to fit the trains' new state."""

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._problem.case import Case
from railax._problem.engines.driver import Template
from railax._problem.remaining.constraints import EnforceableConstraints, state_of
from railax._problem.remaining.presolve import Presolve
from railax._problem.remaining.runs import RemainingRuns
from railax._timetable.arcs import Arcs, ByArc, Kind
from railax._timetable.passages import EventTimes

_APART = 1e8  # m, between one train's positions and the next one's on one axis
_PASSES = 3  # by which a delay may spread from train to train
_SLIGHT = 0.01  # s
_LEAST_SPREAD, _MOST_SPREAD = 1e-4, 0.015
_PACES = 0.01, 1.5  # the least and the most by which a speed is scaled


def guess_times(case: Case, constraints: EnforceableConstraints, presolve: Presolve) -> EventTimes:
    """Guess the time of each of the whole fleet's events.

    Each train makes up its delay evenly on the way to its next time, or to what holds it up.
    """
    state, passages, arcs = state_of(case), case.passages, constraints.hard
    order, planned, known = passages.running_order, state.planned, presolve.known
    train = passages.event_train[order]
    here = np.array([each.position for each in state.trains])
    along = np.maximum(case.position[passages.event_passage[order]], here[train]) + _APART * train

    windows = case.graph.windows()
    is_timetabled = windows.earliest > -np.inf
    time = np.where(is_timetabled, state.plan.time.clip(windows.earliest, windows.latest), planned)
    time = np.where(known & ~state.past, presolve.time, np.maximum(time, constraints.earliest))
    is_held = known | is_timetabled
    for _ in range(_PASSES):
        shift, anchors = np.where(state.past, 0.0, time - planned)[order], is_held[order]
        time[order] = planned[order] + np.interp(along, along[anchors], shift[anchors])
        time = np.where(known, presolve.time, time)
        wanted = np.maximum(time, constraints.earliest)
        np.maximum.at(wanted, arcs.head, time[arcs.tail] + arcs.bound)
        pushed, time = (wanted > time + _SLIGHT) & ~known, wanted
        if not pushed.any():
            break
        is_held |= pushed
    return np.where(known, presolve.time, state.fastest_runs.carry_forwards(time))


def guess_prices(case: Case, arcs: Arcs) -> ByArc:
    """Guess the multipliers of some of a case's arcs, from the prices of the first plan."""
    passages, plan, gaps = case.passages, state_of(case).plan.first, case.gaps

    def gap_prices() -> Float[ndarray, " gaps"]:
        return gaps.carry_over(plan.first_gaps, plan.first_gap_price, np.zeros(len(gaps.leader)))

    # A train would like to leave earlier and to arrive later, and to dwell less.
    side = np.zeros(passages.zero + 1)
    side[passages.first], side[passages.last] = 1.0, -1.0
    factor = arcs.are(Kind.DWELL) + side[arcs.head] * arcs.are(Kind.EARLIEST)
    price = factor * plan.time_price[passages.event_passage[arcs.head]]
    is_gap = arcs.are(Kind.HEADWAY)
    price[is_gap] = case.memo.get(("gap prices", case.graph.order), gap_prices)[arcs.source[is_gap]]
    return price


def fit_template(
    case: Case, runs: RemainingRuns, time: Float[ndarray, " own"], spread: float
) -> Template:
    """Scale the last plan's speeds in each section, to take the `time` that the guess gives it."""
    state, whole, passages, source = state_of(case), case.passages, runs.passages, runs.source
    planned, path = np.maximum(state.planned, state.now), state.plan.path
    before = planned[whole.arrival[source[1:]]] - planned[source[:-1]]
    after = time[passages.arrival[1:]] - time[: len(source) - 1]
    pace = np.where(before > 0, before / np.maximum(after, 1e-9), 1.0).clip(*_PACES)

    offset = _APART * runs.trains
    x = runs.parameters.position + offset[passages.train]
    is_section = np.diff(passages.train) == 0
    middles = np.concatenate(
        [((x[1:] + x[:-1]) / 2)[is_section], x[passages.first], x[passages.last]]
    )
    pace = np.concatenate([pace[is_section], pace[passages.first], pace[passages.last - 1]])
    order = middles.argsort()
    return Template(
        path,
        offset,
        along=path.position + _APART * whole.train[whole.legs[0, path.leg]][None],
        middles=middles[order],
        pace=pace[order],
        speed=state.plan.speed[source],
        spread=min(max(spread, _LEAST_SPREAD), _MOST_SPREAD),
    )
