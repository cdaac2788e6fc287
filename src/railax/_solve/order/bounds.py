"""Bounds on the time of each event that hold in every order, from times and flat-out runs alone."""

import itertools

import numpy as np

from railax._problem.case import Case
from railax._timetable.arcs import TIMETABLED, Arcs, Kind
from railax._timetable.bounds import TimeBounds


def bounds_in_any_order(case: Case, max_shift: float = 0.0) -> TimeBounds:
    """Bound the events, if each time, window and duration may move by `max_shift` seconds.

    Every bound is finite: a train that no clock ties down is kept as near the others as will do.
    """
    graph, runs = case.graph, case.fastest_runs
    arcs = Arcs.join([graph.prescribed_arcs(), graph.arcs.without(Kind.HEADWAY)])
    arcs = arcs.as_inequalities(max_shift * arcs.are(*TIMETABLED))
    bounds, placed = graph.time_bounds(arcs, runs), graph.anchored.tolist()
    while len(placed) < len(case.passages.first):
        placed += _place_floating_trains(case, bounds, placed, max_shift)
        bounds = graph.time_bounds(arcs, runs, bounds)
    return TimeBounds(bounds.earliest, np.maximum(bounds.earliest, bounds.latest))


def _place_floating_trains(
    case: Case, bounds: TimeBounds, placed: list[int], max_shift: float
) -> list[int]:
    """Write bounds for one event each of some trains that are not `placed`, and return those."""
    passages, separation = case.passages, case.scenario.separation
    earliest, latest = bounds.earliest, bounds.latest
    floating = np.setdiff1d(np.arange(len(passages.first)), placed).tolist()
    assert separation is not None
    if not placed:
        earliest[0] = latest[0] = 0.0
        return [0]
    cycle = separation.cycle
    if cycle is None:  # they need go no further than clear of all the others
        durations = case.graph.arcs.only(Kind.DURATION).bound
        reach = np.sum(durations + max_shift + separation._clearance)
        earliest[passages.first[floating]] = earliest[passages.first[placed]].min() - reach
        latest[passages.first[floating]] = latest[passages.last[placed]].max() + reach
        return floating

    # Each is within a cycle of any that it follows or leads, unless a loop comes first.
    occupancy, heading = case.gaps.occupancy, passages.heading
    for train, other in itertools.product(floating, placed):
        blocks = occupancy.exclusive(train, other, heading)
        if heading[train] == heading[other] and blocks.size:
            mine, theirs = occupancy.reserves[blocks[:, 0]]
            loop_first = occupancy.in_common(train, other)[0, 0] != blocks[0, 0]
            earliest[mine] = earliest[theirs] - cycle * (int(train < other) + int(loop_first))
            latest[mine] = latest[theirs] + cycle * (int(train > other) + int(loop_first))
            return [train]
    start = passages.first[floating[0]]  # and for this one, any cycle is as good as another
    earliest[start] = earliest[passages.first[placed[0]]]
    latest[start] = earliest[start] + cycle
    return floating[:1]
