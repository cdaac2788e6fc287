"""A railway's vertical profile, from noisy heights of the ground along it.

The profile is a chain of constant gradients, found by L1 trend filtering (Kim, Koh, Boyd and
Gorinevsky, 2009) with an absolute loss. It minimises

    the area between the profile and the ground + `_STIFFNESS` × the sum of its changes of slope,

with no slope over the steepest allowed. Both terms grow in proportion to a feature's height, so the
length of a feature alone decides whether it stays. A hump of length L and height H has an area of
L H / 2, and its slope changes by 8 H / L in all. It is therefore ignored if L² is under 16 times
the stiffness, however high it is. Noise, embankments and buildings are all such humps.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from numpy import ndarray
from scipy import optimize, sparse

from railax._errors import ScenarioError
from railax._formats.signalling.reading import Span

_SHORTEST_HUMP = 500.0  # m
_STIFFNESS = _SHORTEST_HUMP**2 / 16  # m²
SPACING = 25.0  # m: closer heights than this are pooled
_KNOT_SPACING = 100.0  # m between the places at which the gradient may change
_PORTAL = 30.0  # m beyond each end of a tunnel or a bridge, where the ground is not yet the track's

_Some = Float[ndarray, " _"]


def fit_profile(
    positions: _Some, ground: _Some, spanned: Sequence[Span], steepest: float
) -> tuple[_Some, _Some]:
    """Fit a profile to the heights of the ground, and return its corners' positions and heights.

    Args:
        positions: Where the heights are, in any order.
        ground: The heights, in metres.
        spanned: The tunnels and the bridges, each of which gets one gradient from end to end.
        steepest: The steepest gradient that the profile may have, in per mille.

    Raises:
        ScenarioError: If there are not two heights at different places in the open.
    """
    positions, ground = _pooled(positions, ground)
    is_open = ~_is_within(positions, spanned, _PORTAL)
    if is_open.sum() < 2:
        raise ScenarioError("it needs two heights on the line, away from tunnels and bridges.")
    weight = np.gradient(positions)[is_open]  # the length of line that each height stands for
    positions, ground = positions[is_open], ground[is_open]
    knots = _knots(positions, spanned)
    count, lengths = len(knots), np.diff(knots)

    before = np.minimum(knots.searchsorted(positions, side="right"), count - 1) - 1
    share, each = (positions - knots[before]) / lengths[before], np.arange(len(positions))
    height_at = sparse.csr_array(
        (np.r_[1 - share, share], (np.r_[each, each], np.r_[before, before + 1])),
        shape=(len(positions), count),
    )
    slope = sparse.csr_array(
        sparse.diags_array([-1 / lengths, 1 / lengths], offsets=[0, 1], shape=(count - 1, count))
    )
    # The cost is a weighted sum of absolute values. Each is split into its two signs.
    residual = sparse.vstack([height_at, _KNOT_SPACING * (slope[1:] - slope[:-1])])
    cost = np.r_[weight, np.full(count - 2, _STIFFNESS / _KNOT_SPACING)]
    identity, rise = sparse.eye_array(len(cost)), sparse.eye_array(count - 1)
    result = optimize.linprog(
        np.r_[np.zeros(2 * count - 1), cost, cost],
        A_eq=sparse.block_array(
            [[residual, None, -identity, identity], [1000 * slope, -rise, None, None]]
        ),
        b_eq=np.r_[ground, np.zeros(2 * count - 3)],
        bounds=[(None, None)] * count
        + [(-steepest, steepest)] * (count - 1)
        + [(0, None)] * (2 * len(cost)),
        method="highs-ipm",
    )
    if not result.success:
        raise ScenarioError(f"no profile could be fitted to the heights: {result.message}")
    return knots, result.x[:count]


def _pooled(positions: _Some, heights: _Some) -> tuple[_Some, _Some]:
    """Sort some heights by position, and keep only the median of each group that is close by."""
    group = np.floor(positions / SPACING)
    order = np.lexsort([heights, group])
    _, first, count = np.unique(group[order], return_index=True, return_counts=True)
    middle = order[first + (count - 1) // 2], order[first + count // 2]
    return np.add.reduceat(positions[order], first) / count, heights[np.stack(middle)].mean(axis=0)


def _is_within(positions: _Some, spans: Sequence[Span], margin: float) -> ndarray:
    """Return whether each position lies inside any of some spans, each lengthened both ways."""
    starts, ends = np.reshape(spans, (-1, 2)).T
    entered = np.sort(starts - margin).searchsorted(positions, side="left")
    return entered > np.sort(ends + margin).searchsorted(positions, side="right")


def _knots(positions: _Some, spanned: Sequence[Span]) -> _Some:
    """Choose where the gradient may change: at some of the heights, and at the ends of spans."""
    _, first = np.unique(np.floor(positions / _KNOT_SPACING), return_index=True)
    ends = np.clip(np.ravel(spanned), positions[0], positions[-1])
    knots = np.unique(np.r_[positions[first], ends, positions[-1]].round())
    return knots[~_is_within(knots, spanned, -1.0)]
