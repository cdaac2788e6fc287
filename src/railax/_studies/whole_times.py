"""The whole times nearest to a solution's that keep its linear constraints.

Difference constraints are totally unimodular, so those times are a vertex of a linear program.
A tangent to the edge of what a train can do ties several times together, and is not of that kind.
So the few times that tangents name are chosen first, by branch and bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray
from scipy import sparse

from railax._numerics.linear import difference_rows, minimise_linear
from railax._numerics.mixed import MixedProgram
from railax._problem.case import Case, EventTimes
from railax._problem.constraints import TimeConstraints
from railax._solve.evidence.elastic import Tangent

_FARTHEST = 5  # s that a time may move beyond plain rounding
_ROUNDING = 1e-4  # s
_INSIDE = 2e-3  # s by which times are to be on the drivable side of a tangent
_SEARCH = {"node_limit": 2000, "mip_rel_gap": 0.01, "mip_heuristic_effort": 0.05}

Published = Bool[ndarray, " passages"]
Cut = tuple[int, int, float]  # a later event, an earlier one, and the least between them


@dataclass(frozen=True)
class AllowedMoves:
    """What rounding may change. By default, a prescribed time only goes to the second on either
    side of it, and any other time moves by up to 5 s more."""

    fractional_times: bool = False  # prescribed times that are not whole may move as far as those
    any_time: bool = False  # every time may move, however far
    # The trains that need not keep their windows, and their durations.
    windows: Sequence[int] = ()
    durations: Sequence[int] = ()


def whole_times(
    case: Case,
    unrounded: EventTimes,
    published: Published,
    cuts: list[Cut],
    tangents: list[Tangent],
    allowed: AllowedMoves,
) -> EventTimes | None:
    """Return whole times for the events, or None if none are found. With no tangents, that
    proves that there are none. The times of passages that are not published mean nothing."""
    passages, events = case.passages, len(unrounded)
    later, earlier, least = np.hstack(
        [
            _running(case, published),
            _kept(case, published, allowed),
            np.reshape(cuts, (-1, 3)).T,
        ]
    )
    rows = difference_rows(later.astype(int), earlier.astype(int), events)
    least = np.ceil(least - _ROUNDING / 2)

    # Each time is its floor, plus up to one second, plus more seconds, less some.
    floor = np.floor(unrounded + _ROUNDING)
    fraction = unrounded - floor
    is_fractional, free = fraction > _ROUNDING, np.ones(events, bool)
    if not allowed.any_time:
        free[passages.timed] = is_fractional[passages.timed] & allowed.fractional_times
    free[passages.zero] = False
    most_later = np.where(free, np.inf if allowed.any_time else _FARTHEST, 0)
    to_midnight = np.where(case.scenario.clock & (floor >= 0), floor, np.inf)
    most = np.r_[free | is_fractional, most_later, np.minimum(most_later, to_midnight)]
    cost, bounds = np.r_[1 - 2 * fraction, np.ones(2 * events)], np.c_[np.zeros(len(most)), most]
    moves = sparse.hstack([sign * sparse.eye_array(events) for sign in (1, 1, -1)], format="csr")

    if tangents:
        edge_rows, edge_least = _tangent_rows(case, published, tangents)
        every_row = sparse.vstack([rows, edge_rows], format="csr")
        needed = np.r_[least, edge_least] - every_row @ floor
        named = np.tile(abs(edge_rows).sum(axis=0) > 0, 3)
        chosen = MixedProgram(cost, every_row @ moves, needed, bounds, named).minimise(**_SEARCH).x
        if chosen is None:
            return None
        bounds[named] = np.rint(chosen[named, None])
    x = minimise_linear(cost, rows @ moves, least - rows @ floor, bounds)
    return None if x is None else floor + np.rint(moves @ x)


def _tangent_rows(
    case: Case, published: Published, tangents: list[Tangent]
) -> tuple[sparse.csr_array, Float[ndarray, " tangents"]]:
    """Return the rows, with `rows @ times >= least`, that keep the times inside some tangents."""
    passages, dwell = case.passages, whole_dwells(case)
    rows, least = [], []
    for tangent in tangents:
        # The sections between two published times have one price, and count as one stretch.
        starts, ends = tangent.sections
        firsts = np.flatnonzero(published[starts])
        arrivals, normal = passages.arrival[ends[published[ends]]], tangent.normal[firsts]
        spans = difference_rows(arrivals, starts[firsts], passages.zero + 1)
        rows.append(sparse.csr_array(normal[None]) @ spans)
        touches = np.add.reduceat(tangent.touches, firsts)
        least.append(normal @ (touches + dwell[arrivals]) + _INSIDE)
    return sparse.vstack(rows, format="csr"), np.array(least)


def _running(case: Case, published: Published) -> Float[ndarray, "3 cuts"]:
    """From each published time to the next, a train needs its flat-out time."""
    start, end = case.passages.between(np.flatnonzero(published))
    arrival = case.passages.arrival[end]
    running = case.fastest[end] - case.fastest[start] + _ROUNDING
    return np.stack([arrival, start, running + whole_dwells(case)[arrival]])


def _kept(case: Case, published: Published, allowed: AllowedMoves) -> Float[ndarray, "3 cuts"]:
    """The constraints between published times, with the gaps that the solver left out too."""
    passages, enforced = case.passages, np.flatnonzero(case.gaps.active)
    constraints = TimeConstraints.of(passages, case.gaps, enforced, case.layout.groups.pinned)
    later, earlier, equal, *_ = constraints
    bound = np.asarray(constraints.bound(passages, case.parameters))
    # A duration may be rounded either way, but a gap may only grow.
    least = np.where(equal & ~constraints.is_gap, np.floor(bound + _ROUNDING), bound)
    used = np.append(published, np.ones(passages.zero + 1 - len(passages), bool))
    waived = np.isin(passages.train[passages.windowed], allowed.windows)
    waived = np.r_[waived, waived, np.isin(passages.with_duration, allowed.durations)]
    kept = used[later] & used[earlier]
    kept[: len(waived)] &= ~waived
    most = np.stack([earlier, later, -np.ceil(bound - _ROUNDING)])[:, kept & equal]
    return np.hstack([np.stack([later, earlier, least])[:, kept], most])


def whole_dwells(case: Case) -> Float[ndarray, " events"]:
    return np.ceil(case.parameters.dwell - _ROUNDING) + 0.0  # and not minus zero
