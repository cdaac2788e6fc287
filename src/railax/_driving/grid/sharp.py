"""Curves of force with their steps restored, which the solver's splines round off.

A table holds a curve's exact integral at each knot, and so its mean force in each bin between
two. A bin whose neighbours differ far more than theirs do has a step, at the place that gives
that mean. Any other is linear, with the lesser of its two slopes (minmod).
"""

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from railax._driving.curves import KNOTS, SPACING, SPEEDS, TOP
from railax._driving.forces import Forces

_STEEP = 4.0  # times the changes beside it: a change that is a step
_NARROWEST = 1e-4  # m/s: half the range over which a steady speed is averaged

_Pairs = Float[ndarray, "2 cells"]


def with_sharp_curves(train: Forces, speed: _Pairs) -> Forces:
    """Replace a law's curves by their means between these entry and exit speeds.

    The result has no sheet, and holds only for those speeds.
    """
    sheet = train.sheet
    if sheet is None:
        return train
    tables, first = np.asarray(sheet.tables.array), np.asarray(sheet.first)
    return train._replace(
        traction_force=np.minimum(train.traction_force, _mean(tables, first, speed)),
        braking_force=np.minimum(train.braking_force, _mean(tables, first + KNOTS, speed)),
        max_deceleration=np.minimum(train.max_deceleration, sheet.deceleration),
        sheet=None,
    )


def _mean(
    tables: Float[ndarray, " all"], first: Int[ndarray, " cells"], speed: _Pairs
) -> Float[ndarray, " cells"]:
    mean, half = (speed[0] + speed[1]) / 2, np.abs(speed[1] - speed[0]) / 2 + _NARROWEST
    over = np.maximum((mean + half) / TOP, 1.0)  # where the power is constant, speeds scale
    ends = np.array([np.maximum(mean - half, 0.0) / over, (mean + half) / over])
    whole, t = np.divmod((ends - SPEEDS[0]) / SPACING, 1.0)
    knots = tables[(first[None] + whole.astype(int))[None] + np.arange(-2, 4)[:, None, None]]
    far_low, low, own, high, far_high = np.diff(knots, axis=0)

    rising, slope = own - low, high - own
    steady = rising * slope > 0
    step = steady & (abs(high - low) > _STEEP * (abs(low - far_low) + abs(far_high - high)))
    place = slope / np.where(step, high - low, 1.0)
    slope = steady * np.where(abs(rising) < abs(slope), rising, slope)
    stepped = low * np.minimum(t, place) + high * np.maximum(t - place, 0.0)
    integral = knots[2] + np.where(step, stepped, t * (own + slope * (t - 1) / 2))
    return (integral[1] - integral[0]) / (ends[1] - ends[0]) / over
