"""The limits, heights and resistances of the track, along any part of it."""

import itertools
import math

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from railax._railway.scenario import Line, Rows, Stock

GRAVITY = 9.81  # m/s²
_CURVE_SAMPLES = 256  # steps, for a curve whose radius changes
_LIMIT_TOLERANCE = 1e-6  # m: a train this near to a change of limit is not past it

_Steps = Float[ndarray, " steps"]
_Places = Float[ndarray, " places"]


def seen_by(line: Line, stock: Stock, heading: int) -> Line:
    """Return the line as one stock sees it in one direction, without its points.

    A reverse train runs forwards over the line's mirror image, in which positions change sign.
    """
    limits = line.speed_limits
    own = stock.speed_limits
    if own:
        limits = (*(row for row in limits if row[0] < own[0][0]), *own)
    if heading > 0:
        return Line((), limits, line.gradients, line.curves, line.tunnels, line.neutral_sections)
    behind = line._laid_out()[-1] + stock.length  # no tail reaches further
    return Line(
        (),
        _mirror(limits, behind, math.inf),
        _mirror(tuple((x, -slope) for x, slope in line.gradients), behind, 0.0),
        _mirror(tuple((x, last, first) for x, first, last in line.curves), behind, 0.0, 0.0),
        tuple((-start - length, length, area) for start, length, area in reversed(line.tunnels)),
        tuple((-end, -start) for start, end in reversed(line.neutral_sections)),
    )


def _mirror(rows: Rows, behind: float, *before: float) -> Rows:
    """Return a step function's rows on the mirrored line, where each starts at its former end.

    Args:
        rows: Each is a position, and the values that hold from there until the next row.
        behind: A position that no train passes. The last row is taken to end beyond it.
        before: The values that hold before the first row.
    """
    if not rows:
        return ()
    last = (max(behind, rows[-1][0]) + 1.0,)
    pairs = itertools.pairwise([(-math.inf, *before), *rows, last])
    return tuple((-after[0], *row[1:]) for row, after in pairs)[::-1]


def _steps(rows: Rows) -> tuple[_Steps, _Steps]:
    """Split rows of two numbers into an array of the first ones and an array of the second."""
    start, value = np.array(rows, float).reshape(-1, 2).T
    return start, value


def limit_changes(line: Line, length: float) -> _Steps:
    """Return where a train's head is as each new limit takes hold.

    A higher limit applies only once the tail has passed its start, so a train's `length` later.
    """
    start, limit = _steps(line.speed_limits)
    return start + length * (np.diff(limit, prepend=np.inf) > 0)


def speed_limit(line: Line, length: float, start: _Places, end: _Places) -> _Places:
    """Return the lowest limit under a train while its head runs from each start to each end."""
    since, limit = _steps(line.speed_limits)
    limit = np.r_[np.inf, limit, np.inf]
    first = np.searchsorted(since, start - length + _LIMIT_TOLERANCE, side="right")
    last = np.maximum(np.searchsorted(since, end - _LIMIT_TOLERANCE, side="left"), first)
    return np.minimum.reduceat(limit, np.stack([first, last + 1], axis=1).ravel())[::2]


def _integral(since: _Steps, value: _Steps, position: _Places) -> _Places:
    """Integrate a step function that is zero before its first step, up to each position."""
    since, value = np.append(since[:1], since), np.append(0.0, value)
    if len(since) == 0:
        return np.zeros_like(position)
    row = np.searchsorted(since[1:], position, side="right")
    return np.append(0, np.cumsum(value[:-1] * np.diff(since)))[row] + value[row] * (
        position - since[row]
    )


def altitude(line: Line, position: _Places) -> _Places:
    """Return the height of each position, in metres above the place where the gradients begin."""
    return _integral(*_steps(line.gradients), position) / 1000


def mean_altitude(line: Line, length: float, head: _Places) -> _Places:
    """Return the mean altitude under a train of this length, with its head at each place."""
    if not (length and line.gradients):
        return altitude(line, head)
    since, slope = _steps(line.gradients)
    height = altitude(line, since)
    area = np.append(0, np.cumsum(np.diff(since) * (height[:-1] + height[1:]) / 2))

    def area_to(x: _Places) -> _Places:
        row = (np.searchsorted(since, x, side="right") - 1).clip(0)
        run = (x - since[row]).clip(0)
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
    if not line.curves:
        return np.zeros_like(position)
    since, *radii = np.array(line.curves, float).reshape(-1, 3).T
    first, last = (np.divide(1, r, out=np.zeros_like(r), where=r != 0)[:, None] for r in radii)
    length = np.diff(since, append=since[-1] + 1)  # the last row's radius is constant
    share = np.arange(_CURVE_SAMPLES) / _CURVE_SAMPLES
    curvature = np.abs(first + (last - first) * (share + share[1] / 2))
    force = (
        np.where(curvature <= 1 / 300, 0.65 / (1 - 55 * curvature), 0.5 / (1 - 30 * curvature))
        * curvature
    )
    steps = since[:, None] + length[:, None] * share
    return GRAVITY * _integral(steps.ravel(), force.ravel(), position)


def tunnel_drag(line: Line, resistance: Rows, position: _Places) -> _Places:
    """Return what tunnels add to the Davis coefficient r2, integrated up to each position.

    `resistance` is the stock's `tunnel_resistance`, which gives that addition by cross section.
    """
    if not (line.tunnels and resistance):
        return np.zeros_like(position)
    start, length, section = np.array(line.tunnels).T
    drag = np.interp(section, *_steps(resistance))
    return _integral(np.c_[start, start + length].ravel(), np.c_[drag, 0 * drag].ravel(), position)
