"""The shapes of a feed, and where along one its stations lie."""

import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from railax._errors import ScenarioError, warn
from railax._formats.gtfs import values
from railax._formats.gtfs.feed import Feed

_EARTH = 6_371_000.0  # m
_FARTHEST = 500.0  # m from its shape that a station may lie
_AS_NEAR = 100.0  # m: a pass that is further off than the nearest by this is not at the station
_ADRIFT = 5e3  # m from every station, beside the longest leg, at which a corner is not on the way
_SHORTEST_JUMP = 100.0  # m
_PER_STATION = 1e8  # m that it is worth going, to place one more

Place = Float[ndarray, " 3"]  # metres from the centre of the Earth
Corners = Float[ndarray, "corners 3"]  # NaN for a row that cannot be read


def cartesian(degrees: Float[ndarray, "*places 2"]) -> Float[ndarray, "*places 3"]:
    """Turn latitudes and longitudes into metres from the centre of the Earth."""
    north, east = np.radians(degrees).T
    return _EARTH * np.stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1
    )


def read_shapes(feed: Feed, wanted: Collection[str]) -> dict[str, Float[ndarray, "_ 3"]]:
    """Read the corners of some shapes, in order. A row that cannot be read gives NaN."""
    shapes: dict[str, list[tuple[float, float, float]]] = defaultdict(list)
    columns = ("shape_id", "shape_pt_sequence", "shape_pt_lat", "shape_pt_lon")
    rows = (
        feed.rows("shapes.txt", columns, keep=wanted) if wanted and feed.has("shapes.txt") else ()
    )
    try:
        for shape, text, *degrees in rows:
            points, order, place = shapes[shape], values.number(text), values.coordinates(*degrees)
            if order is None:
                order, place = points[-1][0] if points else 0.0, None
            points.append((order, *(place or (np.nan, np.nan))))
    except ScenarioError as error:
        warn(f"the shapes were not used. {error}")
        return {}
    tables = {shape: np.array(points) for shape, points in shapes.items()}
    return {s: cartesian(t[np.argsort(t[:, 0], kind="stable"), 1:]) for s, t in tables.items()}


class Fit(NamedTuple):
    """The places of some stations along a shape, with NaN for any station that is not on it."""

    along: Float[ndarray, " stations"]  # metres
    aside: Float[ndarray, " stations"]
    corners: int  # between the first and the last
    damaged: int  # and the rows there that were left out


def fit_to_shape(shape: Corners, places: Float[ndarray, "stations 3"]) -> Fit:
    """Place stations in order along a shape, wherever it starts and whichever way it runs.

    As many as possible are placed, and among such fits the shortest is taken.
    """
    sound = _sound(shape, places)
    corners = shape[sound]
    if len(corners) < 2:
        nowhere = np.full(len(places), np.nan)
        return Fit(nowhere, nowhere, 0, 0)
    reached = np.append(0, np.cumsum(_lengths(corners)))
    passes = [_passes(corners, reached, place) for place in places]
    forwards, backwards = _cheapest(passes), _cheapest([each * [-1, 1] for each in passes])
    sign, (_, chosen) = (-1, backwards) if backwards[0] < forwards[0] - _FARTHEST else (1, forwards)
    along, aside = chosen.T
    if np.isnan(along).all():
        return Fit(along, aside, 0, 0)
    first, last = np.nanmin(sign * along), np.nanmax(sign * along)
    inside = (first + _AS_NEAR < reached) & (reached < last - _AS_NEAR)
    bounds = np.r_[-np.inf, reached, np.inf]
    used = (first + 1 < bounds[1:]) & (bounds[:-1] < last - 1)
    gaps = np.diff(np.r_[-1, np.flatnonzero(sound), len(sound)])[used] - 1
    damaged, placed, shortened = int(gaps.sum()), np.flatnonzero(~np.isnan(along)), along.copy()
    for j, k in itertools.pairwise(placed):
        saved, dropped = _doubling(corners, reached, *np.sort(sign * along[[j, k]]))
        if saved > _AS_NEAR / 2:
            shortened[k:] -= saved
            damaged += dropped
    return Fit(shortened, aside, int(inside.sum()), damaged)


def _doubling(
    corners: Float[ndarray, "sound 3"], reached: Float[ndarray, " sound"], start: float, end: float
) -> tuple[float, int]:
    """Return the metres and the corners by which a shape doubles back between two places."""
    marks = np.unique(
        np.r_[start, reached[(start < reached) & (reached < end)], end].clip(0, reached[-1])
    )
    path = np.column_stack([np.interp(marks, reached, axis) for axis in corners.T])
    if not _turns_back(path[:-2], path[1:-1], path[2:]).any():
        return 0.0, 0
    kept: list[Place] = []
    for corner in path:
        while len(kept) > 1 and _turns_back(kept[-2], kept[-1], corner):
            kept.pop()
        kept.append(corner)
    return float(np.ptp(marks) - _lengths(np.array(kept)).sum()), len(path) - len(kept)


def _turns_back(
    before: Float[ndarray, "*some 3"],
    at: Float[ndarray, "*some 3"],
    after: Float[ndarray, "*some 3"],
) -> Bool[ndarray, "*some"]:
    """Find the corners that turn by over 120°, as no track does except on a switchback."""
    into, out = at - before, after - at
    lengths = np.linalg.norm(into, axis=-1) * np.linalg.norm(out, axis=-1)
    return np.asarray((into * out).sum(axis=-1) < -lengths / 2)


def _lengths(corners: Float[ndarray, "some 3"]) -> Float[ndarray, " edges"]:
    return np.linalg.norm(np.diff(corners, axis=0), axis=1)


def _sound(shape: Corners, places: Float[ndarray, "stations 3"]) -> Bool[ndarray, " corners"]:
    """Find the corners to trust: not those far from the line, nor the tips of sudden spikes."""
    nearest = np.full(len(shape), np.inf)
    for place in places:
        nearest = np.minimum(nearest, np.linalg.norm(shape - place, axis=1))
    sound = nearest <= _ADRIFT + _lengths(places).max(initial=0)
    near = np.flatnonzero(sound)
    length = _lengths(shape[near])
    jumps = np.flatnonzero(
        length > max(_SHORTEST_JUMP, 2 * np.median(length) if len(length) else 0)
    )
    for out, back in itertools.pairwise(jumps):
        away, reach = near[out + 1 : back + 1], min(length[out], length[back])
        skipped = math.dist(shape[near[out]], shape[near[back + 1]])
        if skipped + length[out + 1 : back].sum() < reach and sound[near[out]]:
            # It may rightly go out to a station at which trains reverse.
            sound[away] = nearest[away].min() <= _AS_NEAR
    return sound


def _passes(
    corners: Float[ndarray, "sound 3"], reached: Float[ndarray, " sound"], place: Place
) -> Float[ndarray, "passes 2"]:
    """Return how far along and how far aside the shape is, each time that it passes a place."""
    start, edge, length = corners[:-1], np.diff(corners, axis=0), np.diff(reached)
    share = ((place - start) * edge).sum(axis=1) / np.maximum(length**2, 1e-12)
    aside = np.linalg.norm(start + share.clip(0, 1)[:, None] * edge - place, axis=1)
    # A shape may stop a little short of its terminus.
    least, most = np.zeros(len(share)), np.ones(len(share))
    least[0], most[-1] = -np.inf, np.inf
    along = reached[:-1] + share.clip(least, most) * length
    around = np.r_[np.inf, aside, np.inf]
    closest = (aside <= around[:-2]) & (aside <= around[2:])
    return np.c_[along, aside][closest & (aside <= min(_FARTHEST, aside.min() + _AS_NEAR))]


def _cheapest(
    passes: Sequence[Float[ndarray, "_ 2"]],
) -> tuple[float, Float[ndarray, "stations 2"]]:
    """Choose at most one pass for each station, in order, by dynamic programming.

    Return the cost of that choice too, in which placing a station outweighs any distance.
    """
    station = np.repeat(np.arange(len(passes)), [len(each) for each in passes])
    options, chosen = np.concatenate(passes), np.full((len(passes), 2), np.nan)
    along, cost, before = options[:, 0], 2 * options[:, 1] - _PER_STATION, np.full(len(station), -1)
    for k in range(len(station)):
        earlier = np.flatnonzero((station[:k] < station[k]) & (along[:k] < along[k]))
        if len(earlier):
            before[k] = earlier[np.argmin(cost[earlier] - along[earlier])]
            cost[k] += cost[before[k]] + along[k] - along[before[k]]
    k = int(np.argmin(cost)) if len(cost) else -1
    while k >= 0:
        chosen[station[k]], k = options[k], before[k]
    return float(cost.min(initial=0.0)), chosen
