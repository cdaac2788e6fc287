"""Gathering a train's calls by point, and dividing one that turns back into two trains or more.

The trains that come of one are its *parts*. They are worked by one unit.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from railax._formats.spreadsheet.sheets import SheetCell
from railax._formats.spreadsheet.words import Role
from railax._formats.table.listing import ListedTrain, TimeCell
from railax._formats.table.times import LONGEST_LEG, Stamp, times_in
from railax._railway.clock import DAY, NOON

_Orders = Sequence[Mapping[str, int]]  # each way in which the points may be ranked along the line


class ListedCall(NamedTuple):
    """A train's cells at one point, in one row of a list of calls or one place of a grid."""

    point: str
    label: SheetCell  # that names the point
    timings: list[TimeCell]
    side: Role | None = None  # as the whole row is marked

    @property
    def stamps(self) -> list[Stamp]:
        """The times in the call's cells, with any arrival first."""
        timings = sorted(self.timings, key=lambda timing: timing.side is not Role.ARRIVAL)
        return [stamp for timing in timings for stamp in times_in(timing.cell.text)]


def parts(train: ListedTrain, calls: list[ListedCall], orders: _Orders) -> list[ListedTrain]:
    """Return a train with these calls, or its parts if it turns back.

    It turns back where its calls, listed in order of time, change direction in each of `orders`.
    """
    timed = [k for k, call in enumerate(calls) if call.stamps]
    visits = [list(rows) for _, rows in itertools.groupby(timed, key=lambda k: calls[k].point)]
    points = [calls[rows[0]].point for rows in visits]
    order = min(orders, key=lambda each: len(_turns(points, each)))
    turns = _turns(points, order)
    turns_back = (
        turns
        and _is_in_order_of_time([calls[k] for k in timed], len(set(points)) < len(points))
        and all(_leaves(calls[visits[turn][-1]]) for turn in turns)
        and not _starts_again(points, turns)
    )
    if not turns_back:
        return [train._replace(timings=_by_point(calls))]
    # At a turn, one row serves both parts, and of several rows each part takes half.
    starts = [0, *(visits[turn][len(visits[turn]) // 2] for turn in turns)]
    ends = [*(visits[turn][(len(visits[turn]) - 1) // 2] + 1 for turn in turns), len(calls)]
    return [
        train._replace(timings=_by_point(calls[start:end]), part=part)
        for part, (start, end) in enumerate(zip(starts, ends, strict=True), 1)
    ]


def ranks(points: Sequence[str]) -> dict[str, int]:
    """Number some points in the order in which they first appear."""
    return {point: rank for rank, point in enumerate(dict.fromkeys(points))}


def _turns(points: list[str], order: Mapping[str, int]) -> list[int]:
    """Return the index of each of a train's points at which its direction changes."""
    rises = [order[a] < order[b] for a, b in itertools.pairwise(points)]
    return [k for k, (before, after) in enumerate(itertools.pairwise(rises), 1) if before != after]


def _is_in_order_of_time(calls: list[ListedCall], returns: bool) -> bool:
    """Return whether each time of these calls follows the one before, as rows in any order do not.

    Plain numbers hide where midnight is, so they count only for a train that `returns` to a point.
    """
    stamps = [stamp for call in calls for stamp in call.stamps]
    stamps = [each for k, each in enumerate(stamps) if 0 < k < len(stamps) - 1 or not each.is_zero]
    if any(stamp.clock is None for stamp in stamps):
        return returns and all(a.size <= b.size for a, b in itertools.pairwise(stamps))
    times = [s.size % NOON + NOON * (s.half == "p") if s.half else s.size for s in stamps]
    return all((b - a) % DAY <= LONGEST_LEG for a, b in itertools.pairwise(times))


def _leaves(call: ListedCall) -> bool:
    """Return whether a call has a time that may be a departure."""
    return any(times_in(each.cell.text) and each.side is not Role.ARRIVAL for each in call.timings)


def _starts_again(points: list[str], turns: list[int]) -> bool:
    """Return whether a train leaps back over its calls and runs on, as two of one name seem to."""
    return any(
        second == first + 1 and first > 1 and points[second] != points[first - 1]
        for first, second in itertools.pairwise(turns)
    )


def _by_point(calls: list[ListedCall]) -> dict[str, list[TimeCell]]:
    """Gather the cells of some calls by point, and refuse a second call at one."""
    timings: dict[str, list[TimeCell]] = {}
    for call in calls:
        known = timings.setdefault(call.point, [])
        if known and (not call.side or call.side in {timing.side for timing in known}):
            raise call.label.fault(
                "this train has been here already. Give each train its own name, or say which "
                "column has the names with --column train=HEADING. A train that turns back needs "
                "its calls in order of time, with a departure where it turns."
            )
        known += call.timings
    return timings
