"""The exact solve of one order, in a program that all the orders share."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from numpy import ndarray
from scipy import sparse
from scipy.sparse import csgraph

from railax._problem.batches import WarmStart
from railax._problem.case import Case, EventTimes
from railax._problem.layout import Shape, batch_shape, lay_out, wider
from railax._problem.order import Order
from railax._problem.problem import Outcome
from railax._railway.clock import CONFLICT
from railax._solve.evidence import elastic
from railax._solve.optimum import Options, Result, solve_case
from railax._solve.order.choices import Precedence
from railax._solve.order.horizon import Horizon
from railax._solve.order.master import Master
from railax._solve.working_set import likely

_BINDS = 1e-5  # of the highest price, above which a gap's counts


class Trial(NamedTuple):
    """An order of the trains that has been solved, or has failed."""

    result: Result
    cost: float  # infinite if it failed, or did not keep the list's order
    blamed: list[list[Precedence]]  # no order that has all of one of these groups does better
    crowding: elastic.Crowding | None = None  # the evidence, if it is impossible


def roomy(case: Case, master: Master) -> Case:
    """Return the case without separation, in a padded shape that has room for any order.

    An order needs no more than the gaps of them all, nor more than the list's order in a cycle,
    where every occupation ends two gaps. Its band is seldom much wider than another order's.
    """
    if case.is_large:
        return case.in_order(None, separated=False, shape=batch_shape(case.engine.batch_size))
    passages, sequencing, engine = case.passages, case.layout.sequencing, case.engine
    assert sequencing is not None

    def shape(order: Order) -> Shape:
        own = case.in_order(order, separated=False)
        gaps = likely(own, master.horizon.least_spare(own))
        return lay_out(passages, own.layout.sequencing, engine, True, False, gaps, None).shape

    every = shape(master.contested())
    fullest = lay_out(passages, sequencing._replace(cycles=True), engine, True, False, None, None)
    if (room := min(every, fullest.shape)).blocks > 1:
        typical = shape(case.implied_order(np.mean(master.horizon, axis=0)))
        width = min(every.width, wider(typical.width if typical.blocks > 1 else 0))
        room = Shape(room.size, -(-2 * room.size // width), width)
    return case.in_order(None, separated=False, shape=room)


def trial(
    case: Case,
    time: EventTimes,
    horizon: Horizon,
    warm_start: WarmStart,
    deadline: float = math.inf,
    cutoff: float = math.inf,
) -> Trial:
    """Solve one order, in which the trains are expected to run at about these times.

    A cost above the `cutoff` is only a lower bound, and its result may break some gaps.
    """
    is_cut_anyway = len(case.engine.nodes(case.passages)) == len(case.passages)
    spare = horizon.least_spare(case) if is_cut_anyway and not case.is_large else case.spare(time)
    options = Options(give_up=_is_crowded, deadline=deadline, cutoff=cutoff)
    result = solve_case(case.with_working_set(likely(case, spare)), options, warm_start)
    if not result.succeeded:
        if not result.is_cut_short and _is_crowded(result):
            return Trial(result, math.inf, _knots(result.case, result.crowding), result.crowding)
        return Trial(result, math.inf, [_precedences(case, np.arange(len(spare)))])
    case, outcome = result.case, result.outcome
    passes = _premature_passes(case, outcome) if outcome.cost <= cutoff else []
    if passes:
        return Trial(result, math.inf, [[each] for each in passes])
    price = case.by_gap(outcome.constraint_price)
    binding = np.flatnonzero(price > _BINDS * np.abs(outcome.time_price).max())
    return Trial(result, float(outcome.cost), [_precedences(case, binding)])


def _is_crowded(failed: Result) -> bool:
    return bool(failed.crowding.gaps.any())


def _premature_passes(case: Case, outcome: Outcome) -> list[Precedence]:
    """Find the trains that left their first loop before the one listed ahead of them came."""
    (later, earlier, least), passages, held = case.entries, case.passages, case.gaps.occupancy
    if not len(least):
        return []
    time, passes = case.placed_times(outcome), []
    for k in np.flatnonzero(time[later] - time[earlier] < least - CONFLICT):
        fast, slow = passages.train[[later[k], earlier[k]]].tolist()
        for mine, theirs in held.exclusive(fast, slow, passages.heading).T[:1].tolist():
            passes.append((mine, theirs, -int(fast < slow)))
    return passes


def _precedences(case: Case, gaps: Int[ndarray, " some"]) -> list[Precedence]:
    (leader, follower), repeat = case.gaps.occupations[:, gaps], case.gaps.repeat[gaps]
    return list(zip(leader.tolist(), follower.tolist(), repeat.tolist(), strict=True))


def _knots(case: Case, crowding: elastic.Crowding) -> list[list[Precedence]]:
    """Group the gaps that cannot be kept, so that each group is impossible and shares no train."""
    gaps, worst = case.layout.constraints.gaps, crowding.gaps
    gaps, worst = gaps[crowding.blame > _BINDS], worst[crowding.blame > _BINDS]
    leader, follower = case.gaps.trains(case.passages)[:, gaps].astype(np.int32)
    shape = (len(case.passages.first),) * 2
    graph = sparse.csr_array((np.ones(len(gaps)), (leader, follower)), shape=shape)
    label = csgraph.connected_components(graph, directed=False)[1][leader]
    return [_precedences(case, gaps[label == k]) for k in np.unique(label[worst])]
