"""An order that the trains could keep if their times moved a little, and those moves in words."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from railax._problem.case import Case
from railax._railway.scenario import FixedMeeting
from railax._solution.tables import SHOWN
from railax._solve.limits import UNLIMITED, SearchLimits
from railax._solve.order.bounds import bounds_in_any_order
from railax._solve.order.master import Master, Proposal
from railax._timetable.arcs import TIMETABLED, Arcs, Kind
from railax._timetable.passages import EventTimes

_FIRST_SHIFT = 60.0  # s, by which the times may move at first
_GROWTH = 4.0  # the factor by which they may then move further
_BRANCHING = {"node_limit": 500, "mip_rel_gap": 0.01}


def least_shifted_order(
    case: Case,
    fixed: Sequence[FixedMeeting] | None = None,
    trains: Sequence[int] | None = None,
    limits: SearchLimits = UNLIMITED,
) -> Proposal | None:
    """Find an order that flat-out runs can keep with about the least sum of moves, if any can.

    `fixed` and `trains` are as for `Master.of`. The further the times may move, the more orders
    there are. So for the whole fleet they may move little further than they must.
    """
    max_shift = _FIRST_SHIFT
    enough = _sufficient_shift(case, trains or range(len(case.scenario.trains)))
    while True:
        master = Master.of(case, fixed, max_shift, trains)
        any_order = master.any_order()
        if any_order is not None:
            break
        if max_shift >= enough:
            return None
        max_shift = min(_GROWTH * max_shift, enough)
    if trains is not None:
        master = Master.of(case, fixed, _GROWTH * max_shift, trains)
    return master.least_moves(**_BRANCHING, time_limit=max(limits.seconds_left, 0.0)) or any_order


def _sufficient_shift(case: Case, trains: Sequence[int]) -> float:
    """Return a move that gives each train the line to itself, or a cycle's wait at every stop."""
    separation, passages = case.scenario.separation, case.passages
    assert separation is not None
    first, last = passages.first[trains], passages.last[trains]
    if separation.cycle is not None:
        return separation.cycle * (2 + (passages.leg[last] - passages.leg[first]).max())
    bounds = bounds_in_any_order(case)
    start, end = bounds.earliest[first], bounds.latest[last]
    return float(end.max() - start.min() + np.sum(end - start + separation._clearance))


def describe_moves(case: Case, time: EventTimes) -> Iterator[tuple[float, str]]:
    """Yield each move of a time, a window or a duration that these times need, with its size."""
    arcs = Arcs.join([case.graph.prescribed_arcs(), case.graph.arcs.only(*TIMETABLED)])
    slack, is_latest = arcs.slack(time), arcs.are(Kind.LATEST)
    move = np.where(arcs.equal, slack, np.minimum(slack, 0.0)) * np.where(is_latest, -1, 1)
    passage = case.passages.event_passage[np.where(is_latest, arcs.tail, arcs.head)]
    for k in np.flatnonzero(np.abs(move) > SHOWN).tolist():
        (train, point), seconds = case.quoted(passage[k]), math.ceil(abs(move[k]) - SHOWN)
        if arcs.kind[k] == Kind.DURATION:
            words = f"{train} takes {seconds} s {'more' if move[k] > 0 else 'less'}"
        else:
            words = f"{train} is {seconds} s {'later' if move[k] > 0 else 'earlier'} at {point}"
        yield abs(move[k]), words
