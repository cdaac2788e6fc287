"""The limits, heights and resistances of the track, along any part of it.

A line's rows are tuples of plain numbers. For derivatives they may be arrays, which JAX may trace.
"""

import math
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._numerics.arrays import AnyArray, Elementwise, namespace
from railax._railway.line import Line, Rows
from railax._railway.stock import Stock

GRAVITY = 9.81  # m/s²
_CURVE_SAMPLES = 256  # steps, for a curve whose radius changes
_LIMIT_TOLERANCE = 1e-6  # m: a train this near to a change of limit is not past it

_Table = Float[AnyArray, "_ _"]
_Steps = Float[AnyArray, " _"]
_Places = Float[AnyArray, " places"]


def table(rows: Rows | _Table, columns: int) -> _Table:
    """Return some rows as an array, even if there are none."""
    return np.array(rows, float).reshape(-1, columns) if isinstance(rows, tuple) else rows


def seen_by(line: Line, stock: Stock, heading: int, shared_limits: int | None = None) -> Line:
    """Return the line as one stock sees it in one direction, without its points.

    A reverse train runs forwards over the line's mirror image, in which positions change sign.
    `shared_limits` is as `count_shared_limits` returns it, and must be given if JAX hides the rows.
    """
    limits: Any = line._limits(heading)
    if len(stock.speed_limits):
        if shared_limits is None:
            shared_limits = count_shared_limits(line, stock, heading)
        parts = table(limits, 2)[:shared_limits], table(stock.speed_limits, 2)
        limits = _like(stock.speed_limits, namespace(*parts).concatenate(parts))
    if heading > 0:
        return Line((), limits, line.gradients, line.curves, line.tunnels, line.neutral_sections)

    behind = line.points[-1].position + stock.length  # no tail reaches further
    tunnels = table(line.tunnels, 3)[::-1]
    ends = -tunnels[:, :1] - tunnels[:, 1:2]
    mirrored = (
        _mirror(table(limits, 2), behind, math.inf),
        _mirror(table(line.gradients, 2) * np.array([[1.0, -1.0]]), behind, 0.0),
        _mirror(table(line.curves, 3)[:, np.array([0, 2, 1])], behind, 0.0),
        namespace(tunnels).concatenate([ends, tunnels[:, 1:]], axis=1),
        -table(line.neutral_sections, 2)[::-1, ::-1],
    )
    return Line((), *(_like(line.gradients, rows) for rows in mirrored))


def count_shared_limits(line: Line, stock: Stock, heading: int) -> int:
    """Return how many rows of the line's limits start before a stock's own, and so apply to it."""
    first = stock.speed_limits[0][0] if stock.speed_limits else math.inf
    return sum(start < first for start, _ in line._limits(heading))


def _like(rows: Rows | _Table, array: _Table) -> Any:
    """Return an array as tuples if some other rows are tuples, and else as it is."""
    return tuple(map(tuple, array.tolist())) if isinstance(rows, tuple) else array


def _mirror(rows: _Table, behind: Elementwise, before: float) -> _Table:
    """Return a step function's rows on the mirrored line, where each starts at its former end.

    Args:
        rows: Each is a position, and the values that hold from there until the next row.
        behind: A position that no train passes. The last row is taken to end beyond it.
        before: The value that holds before the first row.
    """
    if not len(rows):
        return rows
    xp = namespace(rows, behind)
    ends = xp.append(rows[:, 0], xp.maximum(behind, rows[-1, 0]) + 1.0)
    values = xp.concatenate([np.full((1, rows.shape[1] - 1), before), rows[:, 1:]])
    return xp.concatenate([-ends[:, None], values], axis=1)[::-1]


def limit_changes(line: Line, length: Elementwise, laid_out: Line | None = None) -> _Steps:
    """Return where a train's head is as each new limit takes hold.

    A higher limit applies only once the tail has passed its start, so a train's `length` later.
    The line as it was `laid_out`, if that is given, says which limits are higher.
    """
    limits = table((laid_out or line).speed_limits, 2)[:, 1]
    rises = np.diff(limits, prepend=np.inf) > 0
    return table(line.speed_limits, 2)[:, 0] + length * rises.astype(float)


def limits_under(
    line: Line, length: float, start: _Places, end: _Places
) -> Int[ndarray, "2 places"]:
    """Find the first and the last limit under a train while its head runs from each start to end.

    They count from 1, and 0 stands for the track before the first row, which has no limit.
    """
    since = np.asarray(table(line.speed_limits, 2)[:, 0])
    first = np.searchsorted(since, start - length + _LIMIT_TOLERANCE, side="right")
    last = np.searchsorted(since, end - _LIMIT_TOLERANCE, side="left")
    return np.stack([first, np.maximum(last, first)])


def lowest_limit(line: Line, under: Int[ndarray, "2 places"]) -> Any:
    """Return the lowest of each range of limits, as `limits_under` gives them."""
    first, last = under
    limits = table(line.speed_limits, 2)[:, 1]
    rows = np.minimum(first[None] + np.arange((last - first).max() + 1)[:, None], last[None])
    return namespace(limits).append(np.inf, limits)[rows].min(axis=0)


def speed_limit(line: Line, length: float, start: _Places, end: _Places) -> Float[ndarray, " _"]:
    """Return the lowest limit under a train while its head runs from each start to each end."""
    return np.asarray(lowest_limit(line, limits_under(line, length, start, end)))


def integral(since: _Steps, value: _Steps, position: _Places) -> _Places:
    """Integrate a step function that is zero before its first step, up to each position.

    Exactly on a step, JAX finds a derivative that is the mean of the values on either side.
    """
    xp = namespace(since, value, position)
    if not len(since):
        return xp.zeros_like(position)
    since, value = xp.append(since[:1], since), xp.append(0.0, value)
    before = xp.append(0.0, xp.cumsum(value[:-1] * xp.diff(since)))

    def from_the(side: str) -> _Places:
        row = xp.searchsorted(since[1:], position, side=side)
        return before[row] + value[row] * (position - since[row])

    return from_the("right") if xp is np else (from_the("left") + from_the("right")) / 2


def altitude(line: Line, position: _Places) -> Any:
    """Return the height of each position, in metres above the place where the gradients begin."""
    since, slope = table(line.gradients, 2).T
    return integral(since, slope, position) / 1000


def mean_altitude(line: Line, length: Elementwise | None, head: _Places) -> _Places:
    """Return the mean altitude under a train of this length, with its head at each place.

    With a `length` of None, it is the altitude of the head.
    """
    if length is None or not len(line.gradients):
        return altitude(line, head)
    since, slope = table(line.gradients, 2).T
    xp, height = namespace(since, head), altitude(line, since)
    area = xp.append(0.0, xp.cumsum(xp.diff(since) * (height[:-1] + height[1:]) / 2))

    def area_to(x: _Places) -> _Places:
        row = xp.maximum(xp.searchsorted(since, x, side="right") - 1, 0)
        run = xp.where(x < since[row], 0.0, x - since[row])
        return area[row] + run * (height[row] + slope[row] * run / 2000)

    return (area_to(head) - area_to(head - length)) / length


def is_neutral(line: Line, position: _Places) -> Bool[ndarray, " places"]:
    """Return whether each position lies in a neutral section, where the supply is off."""
    return np.searchsorted(np.ravel(line.neutral_sections), position, side="right") % 2 == 1


def curve_work(line: Line, position: _Places) -> _Places:
    """Return the work of curve resistance up to each position, per kg of mass.

    Röckl's formula gives the resistance as 650 / (R - 55) N/kN for a radius R of 300 m or more,
    and 500 / (R - 30) below that.
    """
    since, *radii = table(line.curves, 3).T
    xp = namespace(since, position)
    if not len(since):
        return xp.zeros_like(position)
    first, last = (xp.where(r == 0, 0.0, 1 / xp.where(r == 0, 1.0, r))[:, None] for r in radii)
    length = xp.append(xp.diff(since), 1.0)  # the last row's radius is constant
    share = np.arange(_CURVE_SAMPLES)[None] / _CURVE_SAMPLES
    curvature = xp.abs(first + (last - first) * (share + 0.5 / _CURVE_SAMPLES))
    gentle, tight = 0.65 / (1 - 55 * curvature), 0.5 / (1 - 30 * curvature)
    force = xp.where(curvature <= 1 / 300, gentle, tight) * curvature
    steps = since[:, None] + length[:, None] * share
    return GRAVITY * integral(steps.ravel(), force.ravel(), position)


def portals(line: Line) -> _Steps:
    """Return the start and then the end of each tunnel."""
    start, length, _ = table(line.tunnels, 3).T
    return namespace(start).stack([start, start + length], axis=1).ravel()


def tunnel_drag(line: Line, resistance: Rows | _Table, position: _Places) -> _Places:
    """Return what tunnels add to the Davis coefficient r2, integrated up to each position.

    `resistance` is the stock's `tunnel_resistance`, which gives that addition by cross section. A
    tunnel whose cross section is not known counts as the largest of those.
    """
    xp = namespace(position)
    if not (len(line.tunnels) and len(resistance)):
        return xp.zeros_like(position)
    section, (sections, drags) = table(line.tunnels, 3)[:, 2], table(resistance, 2).T
    drag = xp.where(section > 0, xp.interp(section, sections, drags), drags[-1])
    return integral(portals(line), xp.stack([drag, 0 * drag], axis=1).ravel(), position)
