"""A railway's vertical profile, from noisy heights of the ground along it.

The profile is the most probable one under a simple model. Each height is the track's, plus an error
of about `_NOISE`. The gradient is a Gauss-Markov process: it is usually within `_USUAL_SLOPE` of
level, and keeps near to one value for about `_USUAL_LENGTH`. That makes a least-squares problem,
with bounds on the gradient. It is solved a few times, each with less weight on the heights that lay
far from the last profile, such as those of buildings and cuttings.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from numpy import ndarray
from scipy import sparse

from railax._errors import ScenarioError
from railax._numerics.programs import least_squares_within
from railax._railway.line import Span

_NOISE = 3.0  # m, as in models of the terrain
_USUAL_SLOPE = 0.01
_USUAL_LENGTH = 700.0  # m
_OUTLIER = 2.5 * _NOISE  # m from the profile, at which a height has half its weight
_ROUNDS = 5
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
    # Heights that are far apart were each chosen, and any at a portal is needed.
    is_dense = len(positions) > 1 and np.median(np.diff(positions)) <= 2 * _KNOT_SPACING
    is_open = ~_is_within(positions, spanned, _PORTAL if is_dense else -1.0)
    if is_open.sum() < 2 or np.ptp(positions[is_open]) < 2:
        raise ScenarioError("it needs two heights on the line, away from tunnels and bridges.")
    positions, ground = positions[is_open], ground[is_open]
    knots, datum = _knots(positions, spanned), np.median(ground)
    lengths = np.diff(knots)
    slope = sparse.csr_array(
        sparse.diags_array(
            [-1 / lengths, 1 / lengths], offsets=[0, 1], shape=(len(lengths), len(knots))
        )
    )
    height_at, unlikeliness = _interpolation(knots, positions), _unlikeliness(slope, lengths)
    weight = np.ones(len(positions))
    for _ in range(_ROUNDS):
        scale = np.sqrt(weight) / _NOISE
        heights = datum + _least_squares(
            sparse.vstack([sparse.diags_array(scale) @ height_at, unlikeliness]),
            np.append(scale * (ground - datum), np.zeros(unlikeliness.shape[0])),
            1000 * slope / steepest,
        )
        weight = 1 / (1 + ((height_at @ heights - ground) / _OUTLIER) ** 2)
    return knots, heights


def _interpolation(knots: _Some, positions: _Some) -> sparse.csr_array:
    """Return the matrix that takes heights at the knots to heights at some positions."""
    before = knots.searchsorted(positions, side="right").clip(1, len(knots) - 1) - 1
    share, each = (positions - knots[before]) / np.diff(knots)[before], np.arange(len(positions))
    return sparse.csr_array(
        (np.r_[1 - share, share], (np.r_[each, each], np.r_[before, before + 1])),
        shape=(len(positions), len(knots)),
    )


def _unlikeliness(slope: sparse.csr_array, lengths: _Some) -> sparse.csr_array:
    """Return the rows whose sum of squares says how unlike a railway's some heights are.

    `slope` takes the heights to the slope of each piece between knots, which have these `lengths`.
    The sum is the integral of (slope² / L + L × its derivative²) / 2σ², with a term for each end.
    """
    of_slopes = lengths / _USUAL_LENGTH
    np.add.at(of_slopes, [0, -1], 1.0)
    of_changes = _USUAL_LENGTH / ((lengths[1:] + lengths[:-1]) / 2)
    scale = np.sqrt(np.append(of_slopes, of_changes) / 2) / _USUAL_SLOPE
    return sparse.diags_array(scale) @ sparse.vstack([slope, slope[1:] - slope[:-1]], "csr")


def _least_squares(rows: sparse.sparray, targets: _Some, bounded: sparse.sparray) -> _Some:
    """Minimise the squares of `rows @ x - targets`, with `bounded @ x` between -1 and 1."""
    count, unknowns = rows.shape
    is_residual = np.arange(unknowns + count) >= unknowns
    constraints = [[rows, -sparse.eye_array(count)], [bounded, None], [-bounded, None]]
    least = np.append(targets, np.full(2 * bounded.shape[0], -1.0))
    is_equation = np.arange(len(least)) < count
    found = least_squares_within(is_residual, sparse.block_array(constraints), least, is_equation)
    assert found is not None  # since a level line keeps the bounds
    return found[:unknowns]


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
