"""An order that the trains could keep, if their times gave way a little."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from railax._problem.case import Case, EventTimes
from railax._railway.scenario import FixedMeeting
from railax._solve.effort import Effort
from railax._solve.order.horizon import Horizon
from railax._solve.order.master import Master, Proposal

_FIRST, _GROWTH = 60.0, 4.0  # s, and the factor by which the times may then give further
_MOST_NODES, _CLOSE = 500, 0.01  # for the branch and bound
_SHOWN = 0.05  # s
_UNLIMITED = Effort()


def eased(
    case: Case,
    fixed: Sequence[FixedMeeting],
    trains: Sequence[int] | None = None,
    effort: Effort = _UNLIMITED,
) -> Proposal | None:
    """Find an order that flat-out runs can keep with about the least sum of moves, if any can.

    The further the times may give, the more orders there are. So for the whole fleet they give
    little further than they must.
    """
    give, most = _FIRST, _farthest(case, trains or range(len(case.scenario.trains)))
    while (some := Master(case, fixed, give, trains).any_order()) is None:
        if give >= most:
            return None
        give = min(_GROWTH * give, most)
    master = Master(case, fixed, give if trains is None else _GROWTH * give, trains)
    limits = {"node_limit": _MOST_NODES, "time_limit": max(effort.left, 0.0)}
    return master.least_moves(mip_rel_gap=_CLOSE, **limits) or some


def _farthest(case: Case, trains: Sequence[int]) -> float:
    """Return a move that gives each train the line to itself, or a cycle's wait at every stop."""
    separation, passages = case.scenario.separation, case.passages
    assert separation is not None
    first, last = passages.first[trains], passages.last[trains]
    if separation.cycle is not None:
        return separation.cycle * (2 + (passages.leg[last] - passages.leg[first]).max())
    earliest, latest = Horizon.of(case)
    runs = latest[last] - earliest[first] + separation._clearance
    return float(latest[last].max() - earliest[first].min() + runs.sum())


def moves(case: Case, time: EventTimes) -> Iterator[tuple[float, str]]:
    """Yield each move of a time, a window or a duration, in seconds and in words."""
    passages, parameters = case.passages, case.parameters
    at, ends = time[passages.windowed_events], np.stack([passages.first, passages.last])
    journeys = np.diff(time[ends[:, passages.with_duration]], axis=0)[0]
    for where, seconds, words in (
        (passages.timed, (time - parameters.prescribed)[passages.timed], ("earlier", "later")),
        (passages.windowed, at - at.clip(*parameters.windows), ("earlier", "later")),
        (passages.last[passages.with_duration], journeys - parameters.durations, ("less", "more")),
    ):
        for passage, move in zip(where.tolist(), seconds.tolist(), strict=True):
            if abs(move) > _SHOWN:
                train, point = case.quoted(passage)
                size = f"{math.ceil(abs(move) - _SHOWN)} s {words[move > 0]}"
                yield (
                    abs(move),
                    f"{train} takes {size}" if "more" in words else f"{train} is {size} at {point}",
                )
