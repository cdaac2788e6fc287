"""An order that the trains could keep, if their times gave way a little."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from railax._problem.case import Case, EventTimes
from railax._railway.scenario import FixedMeeting
from railax._solve.order.horizon import Chain, Horizon
from railax._solve.order.master import Master, Proposal

_FIRST, _GROWTH = 60.0, 4.0  # s, and the factor by which the times may then give further
_MOST_NODES, _CLOSE = 500, 0.01  # for the branch and bound
_SHOWN = 0.05  # s


def farthest(case: Case) -> float:
    """A move that lets each train have the line to itself, or wait out two cycles."""
    separation, chain = case.scenario.separation, Chain.of(case)
    later, _, least = chain.steps
    assert separation is not None
    if separation.cycle is not None:
        return (
            2 * separation.cycle
            + np.bincount(chain.train[1:][np.diff(chain.train) == 0], least).max()
        )
    clear = separation.setup + separation.release + np.max(separation.buffer, initial=0.0)
    return float(
        np.ptp(np.array(Horizon.of(case))[:, later])
        + least.sum()
        + clear * len(case.scenario.trains)
    )


def eased(
    case: Case, fixed: Sequence[FixedMeeting], trains: Iterable[int] | None = None
) -> Proposal | None:
    """With flat-out runs, and about the least sum of moves. None if the `farthest` will not do."""
    give, most = _FIRST, farthest(case)
    while True:
        master = Master(case, fixed, give, trains)
        if (some := master.any_order()) is not None:
            return master.least_moves(node_limit=_MOST_NODES, mip_rel_gap=_CLOSE) or some
        if give >= most:
            return None
        give = min(_GROWTH * give, most)


def moves(case: Case, time: EventTimes) -> Iterator[tuple[float, str]]:
    """Each in seconds, and in words."""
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
