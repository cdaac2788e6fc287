"""The order in which a fleet's whole runs use the least energy.

All its orders are solved in one compiled program. A large fleet on real track is searched on a
coarse mesh, and only the winning order is solved on the true one.
"""

import math
from dataclasses import replace

import numpy as np

from railax._errors import InfeasibleError
from railax._numerics.arrays import connected_components
from railax._problem.batches import WarmStart
from railax._problem.case import Case
from railax._problem.optimum import NO_PRICE, Optimum
from railax._problem.options import Options, SearchLimits
from railax._problem.padding import Shape, band_shape
from railax._railway.clock import CONFLICT
from railax._runtime import progress
from railax._solve.order.cuts import OptimalityCuts, survey
from railax._solve.order.master import Master
from railax._solve.order.search import OrderSearch, Trial
from railax._solve.relaxation import is_impossible
from railax._solve.solve_case import Result, never_retry, solve_case, with_likely_gaps
from railax._timetable.bounds import TimeBounds
from railax._timetable.order import Order, Precedence
from railax._timetable.passages import EventTimes

_COARSE_LINKS = 0.6  # a coarse mesh pays only with at most this share of the true mesh's links
_COARSE_TIME = 0.7  # the coarse search's share of a time limit. The rest is for the true mesh


def pad_for_any_order(case: Case, master: Master) -> Case:
    """Return the case without separation, in a shape that has room for any order.

    Two shapes are large enough, and the smaller is taken. One has the gaps of all the orders
    together. The other has those of the list's order in a cycle, where every occupation is in two
    gaps. The band is a size wider than a typical order's, since orders seldom differ much in that.
    """
    alone, case = case.in_order(None, separated=False), case.with_shape(None)
    if case.is_large:
        return alone.with_shape(case.padding.batch_shape(case.sizes.batch))

    def shape_in(order: Order) -> Shape:
        return _with_gaps_that_may_bind(case.in_order(order), master.bounds).layout.shape

    assert case.scenario.separation is not None
    cyclic = replace(case.scenario, separation=replace(case.scenario.separation, cycle=1.0))
    every_gap = shape_in(Order(tuple(master.choices.asked)))
    room = min(every_gap, Case.of(cyclic, case.engine, padding=case.padding).layout.shape)
    if room.blocks > 1:
        typical = shape_in(case.implied_order(master.bounds.middle))
        wider = case.padding.band_width(typical.width + 1 if typical.blocks > 1 else 1)
        room = band_shape(room.size, 2 * room.size, min(every_gap.width, wider))
    return alone.with_shape(room)


def search_order(alone: Result, master: Master, limits: SearchLimits) -> OrderSearch:
    """Search for the cheapest order of trains, from `alone`, their result without separation."""
    with progress.stage("Choosing the order of the trains"):
        search, time = _new_search(alone, master, limits), alone.optimum.time
        order = alone.case.implied_order(time)
        if _is_worth_trying_first(alone.case, order, time):
            search.try_order(order, time)
        if not search.is_over and not _improve_on_a_coarse_mesh(search, alone):
            _improve(search, alone, master)
    if search.best is None:  # an order that is safe, though not the list's, is better than none
        safe = [trial for trial in search.trials.values() if trial.result.succeeded]
        costed = [replace(trial, objective=trial.result.optimum.cost) for trial in safe]
        search.best = min(costed, key=lambda trial: trial.objective, default=None)
    return search


def _new_search(alone: Result, master: Master, limits: SearchLimits) -> OrderSearch:
    """Start a search whose lower bound is the cost of the trains without separation."""

    def evaluate(order: Order, time: EventTimes, options: Options) -> Trial:
        case = alone.case.in_order(order)
        return solve_order(case, time, master.bounds, options, alone.warm_start)

    cost = alone.optimum.cost
    return OrderSearch(evaluate, limits, bound=cost, scale=max(abs(cost), alone.optimum.gross_work))


def _is_worth_trying_first(case: Case, order: Order, time: EventTimes) -> bool:
    """Return whether to try the order that the trains imply without separation, before any other.

    If they are already apart, no order can do better. A large timetable has a few conflicts, which
    often cost too little to leave room for a better order. To try it first may then save the survey
    for the optimality cuts, which is dear.
    """
    assert case.scenario.separation is not None
    if case.scenario.separation.meetings or (case.graph.loop_entry_arcs().slack(time) < 0).any():
        return False
    case = case.in_order(order)
    slack = case.graph.gap_slack(time)
    if slack.min(initial=0.0) > -CONFLICT:
        return True
    return case.is_large and not is_impossible(with_likely_gaps(case, slack))


def _improve(search: OrderSearch, alone: Result, master: Master) -> None:
    """Survey the legs for the first optimality cuts, and then try the master's proposals."""
    cuts = OptimalityCuts(alone.case)
    survey(alone.optimum, master.bounds, cuts, search.limits)
    cuts.learn(alone.optimum)
    search.improve(master, cuts)


def _improve_on_a_coarse_mesh(search: OrderSearch, alone: Result) -> bool:
    """Search on a coarse mesh if that pays, and solve only the winning order on the true one.

    Return whether this gave a solution. A failure shows nothing, since a coarse mesh makes
    trains a little slower than they are.
    """
    if not alone.case.is_large:
        return False
    case = alone.case.with_engine(alone.case.engine.coarser())
    share = len(case.layout.section) / len(alone.case.layout.section)
    if not case.is_large or share > _COARSE_LINKS:
        return False
    try:
        master = Master.of(case)
    except InfeasibleError:  # some train cannot run at all
        return False
    limits = search.limits.share(_COARSE_TIME)
    alone = solve_case(case, Options(deadline=limits.deadline), alone.warm_start, never_retry)
    if not alone.succeeded:
        return False

    coarse = _new_search(alone, master, limits)
    coarse.orders = search.orders
    _improve(coarse, alone, master)
    if coarse.best is None:
        return False
    winner = coarse.best.result.optimum
    assert winner.graph.order is not None
    cost = search.try_order(winner.graph.order, winner.time).objective
    if cost == math.inf:
        return False
    could_save = coarse.best.objective - coarse.lower_bound
    search.bound = max(search.bound, cost - could_save)
    return True


def solve_order(
    case: Case, time: EventTimes, bounds: TimeBounds, options: Options, warm_start: WarmStart
) -> Trial:
    """Solve a case in its order, in which the trains are expected to run at about these times.

    A cost above the options' cutoff is only a lower bound, and its result may break some gaps.
    """
    cuts_everywhere = len(case.engine.nodes(case.passages)) == len(case.passages)
    if cuts_everywhere and not case.is_large:
        case = _with_gaps_that_may_bind(case, bounds)
    else:
        case = with_likely_gaps(case, case.graph.gap_slack(time))
    result = solve_case(case, options, warm_start, give_up=_is_crowded)
    if not result.succeeded:
        if not result.is_cut_short and _is_crowded(result):
            return Trial(result, math.inf, _infeasible_subsets(result))
        return Trial(result, math.inf, [case.gaps.precedences()], is_settled=False)
    optimum = result.optimum
    passes = _premature_passes(optimum) if optimum.cost <= options.cutoff else []
    if passes:
        return Trial(result, math.inf, [[each] for each in passes], is_settled=False)
    return Trial(result, optimum.cost, [case.gaps.precedences(optimum.binding_gaps)])


def _with_gaps_that_may_bind(case: Case, bounds: TimeBounds) -> Case:
    """Return the case with a working set of the gaps that can get tight within the bounds."""
    return with_likely_gaps(case, bounds.least_slack(case.graph.arcs)[case.graph.headway])


def _is_crowded(failed: Result) -> bool:
    """Return whether the elastic problem blames some gap for a failed solve."""
    return bool(failed.crowding.gaps.any())


def _premature_passes(optimum: Optimum) -> list[Precedence]:
    """Find where a train has left its first loop before the one listed ahead of it came in.

    For each such pair, return the precedence that puts the early train first in their first block.
    """
    passages, occupancy = optimum.case.passages, optimum.case.gaps.occupancy
    entries, passes = optimum.graph.loop_entry_arcs(), []
    if not len(entries):
        return []
    broken = entries[entries.slack(optimum.placed_time) < -CONFLICT]
    for fast, slow in passages.train[np.c_[broken.head, broken.tail]].tolist():
        for mine, theirs in occupancy.exclusive(fast, slow, passages.heading).T[:1].tolist():
            passes.append((mine, theirs, -int(fast < slow)))
    return passes


def _infeasible_subsets(failed: Result) -> list[list[Precedence]]:
    """Group the gaps that cannot be kept, so that each group is impossible and shares no train."""
    case, crowding = failed.case, failed.crowding
    gaps = np.flatnonzero(crowding.blame > NO_PRICE)
    pairs = case.gaps.trains(case.passages)[:, gaps]
    leader, _ = pairs
    label = connected_components(len(case.passages.first), pairs)[leader]
    return [case.gaps.precedences(gaps[label == k]) for k in np.unique(label[crowding.gaps[gaps]])]
