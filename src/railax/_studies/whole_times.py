"""The whole times nearest to a solution's that keep its linear constraints.

Difference constraints are totally unimodular, so those times are a vertex of a linear program.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray
from scipy import sparse

from railax._numerics.linear import difference_rows, minimise_linear
from railax._problem.case import Case, EventTimes
from railax._problem.constraints import TimeConstraints

_FARTHEST = 5  # s that a time may move beyond plain rounding
_ROUNDING = 1e-4  # s

Published = Bool[ndarray, " passages"]
Cut = tuple[int, int, float]  # a later event, an earlier one, and the least between them


class Licence(NamedTuple):
    any_time: bool  # may move, however far
    # The trains that need not keep their windows, and their durations.
    windows: Sequence[int] = ()
    durations: Sequence[int] = ()


def whole_times(
    case: Case,
    unrounded: EventTimes,
    published: Published,
    cuts: list[Cut],
    licence: Licence,
) -> EventTimes | None:
    """Whole times for the events. Those of passages that are not published mean nothing."""
    passages = case.passages
    later, earlier, least = np.hstack(
        [
            _running(case, published),
            _kept(case, published, licence),
            np.reshape(cuts, (-1, 3)).T,
        ]
    )
    rows = difference_rows(later.astype(int), earlier.astype(int), len(unrounded))

    # Each time is its floor, plus up to one second, plus more seconds, less some.
    floor = np.floor(unrounded + _ROUNDING)
    fraction, held = unrounded - floor, passages.timed[: 0 if licence.any_time else None]
    free = ~np.isin(np.arange(len(unrounded)), [*held, passages.zero])
    later = np.where(free, np.inf if licence.any_time else _FARTHEST, 0)
    earlier = np.minimum(later, np.where(case.scenario.clock & (floor >= 0), floor, np.inf))
    most = np.r_[free | (fraction > _ROUNDING), later, earlier]
    x = minimise_linear(
        np.append(1 - 2 * fraction, np.ones(2 * len(unrounded))),
        sparse.hstack([rows, rows, -rows]),
        np.ceil(least - _ROUNDING / 2) - rows @ floor,
        np.c_[np.zeros(len(most)), most],
    )
    return None if x is None else floor + np.rint(np.array([1, 1, -1]) @ x.reshape(3, -1))


def _running(case: Case, published: Published) -> Float[ndarray, "3 cuts"]:
    """From each published time to the next, a train needs its flat-out time."""
    start, end = case.passages.between(np.flatnonzero(published))
    arrival = case.passages.arrival[end]
    running = case.fastest[end] - case.fastest[start] + _ROUNDING
    return np.stack([arrival, start, running + whole_dwells(case)[arrival]])


def _kept(case: Case, published: Published, licence: Licence) -> Float[ndarray, "3 cuts"]:
    """The constraints between published times, with the gaps that the solver left out too."""
    passages, enforced = case.passages, np.flatnonzero(case.gaps.active)
    constraints = TimeConstraints.of(passages, case.gaps, enforced, case.layout.groups.pinned)
    later, earlier, equal, *_ = constraints
    bound = np.asarray(constraints.bound(passages, case.parameters))
    # A duration may be rounded either way, but a gap may only grow.
    least = np.where(equal & ~constraints.is_gap, np.floor(bound + _ROUNDING), bound)
    used = np.append(published, np.ones(passages.zero + 1 - len(passages), bool))
    waived = np.isin(passages.train[passages.windowed], licence.windows)
    waived = np.r_[waived, waived, np.isin(passages.with_duration, licence.durations)]
    kept = used[later] & used[earlier]
    kept[: len(waived)] &= ~waived
    most = np.stack([earlier, later, -np.ceil(bound - _ROUNDING)])[:, kept & equal]
    return np.hstack([np.stack([later, earlier, least])[:, kept], most])


def whole_dwells(case: Case) -> Float[ndarray, " events"]:
    return np.ceil(case.parameters.dwell - _ROUNDING) + 0.0  # and not minus zero
