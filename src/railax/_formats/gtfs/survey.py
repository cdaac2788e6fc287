"""The geography of a feed: its shapes, where its stations are, and which track each trip takes.

A *shape* is a line of shapes.txt, and its *corners* are its points. A *pass* is a point at which a
shape comes nearest to a station, of which a shape that loops may have several. A *place* is a point
in three dimensions, as in `earth.py`.
"""

import functools
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from railax._errors import ScenarioError, warn
from railax._formats.earth import (
    FARTHEST,
    Place,
    cartesian,
    distances_along,
    edge_lengths,
    nearest_along,
)
from railax._formats.gtfs import values
from railax._formats.gtfs.feed import Feed
from railax._validation.plausibility import HIGHEST_LIMIT

_AS_NEAR = 100.0  # m: a pass that is further off than the nearest by this is not at the station
_STRAY_CORNER = 5e3  # m: a corner is dropped if every station is further off than this plus any leg
_SHORTEST_JUMP = 100.0  # m: a shorter edge of a shape is never the side of a spike
_PER_STATION = 1e8  # m: the reward for placing one more station, which outweighs any distance
_ON_THE_SHAPE = 250.0  # m from a hop's shape, within which the hop passes a station

# How far a station may lie from the straight line between two others and still be on their track,
# as a share of that line's length.
WINDING = 0.35  # if there is other reason to think that it is on their track
STRAIGHT = 0.03  # if there is none
_OFFSET_ALLOWANCE = 60.0  # m of offset that are allowed on top of either share

MISPLACED = 200.0  # m by which coordinates may be out
_ROUNDING = 60.0  # s by which published times may understate a leg
_FASTER = 2.5  # a speed is doubted if it is this many times that on any other leg of its trip
_SPIKE = 3.0  # a station is on a spike if calling there makes the way this many times as long

Corners = Float[ndarray, "corners 3"]  # NaN for a row that cannot be read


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

    along: Float[ndarray, " stations"]  # metres along the shape, rising from station to station
    aside: Float[ndarray, " stations"]  # metres from the shape
    corners: int  # how many the shape has between the first station and the last
    damaged: int  # how many of the shape's rows between those stations were left out


def fit_to_shape(shape: Corners, places: Float[ndarray, "stations 3"]) -> Fit:
    """Place stations in order along a shape, wherever it starts and whichever way it runs.

    As many as possible are placed, and among such fits the shortest is taken.
    """
    trusted = _trusted_corners(shape, places)
    corners = shape[trusted]
    if len(corners) < 2:
        nowhere = np.full(len(places), np.nan)
        return Fit(nowhere, nowhere, 0, 0)
    corner_distances = distances_along(corners)
    passes = [_passes(corners, corner_distances, place) for place in places]
    forward_cost, forwards = _choose_passes(passes)
    backward_cost, backwards = _choose_passes([each * [-1, 1] for each in passes])
    sign, chosen = (-1, backwards) if backward_cost < forward_cost - FARTHEST else (1, forwards)
    along, aside = chosen.T
    if np.isnan(along).all():
        return Fit(along, aside, 0, 0)
    first, last = np.nanmin(sign * along), np.nanmax(sign * along)
    inside = (first + _AS_NEAR < corner_distances) & (corner_distances < last - _AS_NEAR)
    bounds = np.r_[-np.inf, corner_distances, np.inf]
    used = (first + 1 < bounds[1:]) & (bounds[:-1] < last - 1)
    gaps = np.diff(np.r_[-1, np.flatnonzero(trusted), len(trusted)])[used] - 1
    damaged = int(gaps.sum())
    placed = np.flatnonzero(~np.isnan(along))
    shortened = along.copy()  # less the parts where the shape doubles back
    for j, k in itertools.pairwise(placed):
        saved, dropped = _doubled_back(corners, corner_distances, *np.sort(sign * along[[j, k]]))
        if saved > _AS_NEAR / 2:
            shortened[k:] -= saved
            damaged += dropped
    return Fit(shortened, aside, int(inside.sum()), damaged)


def _doubled_back(
    corners: Float[ndarray, "sound 3"],
    corner_distances: Float[ndarray, " sound"],
    start: float,
    end: float,
) -> tuple[float, int]:
    """Return the metres and the corners by which a shape doubles back between two places.

    `corner_distances`, `start` and `end` are all distances along the shape.
    """
    marks = np.unique(
        np.r_[
            start, corner_distances[(start < corner_distances) & (corner_distances < end)], end
        ].clip(0, corner_distances[-1])
    )
    path = np.column_stack([np.interp(marks, corner_distances, axis) for axis in corners.T])
    if not _turns_back(path[:-2], path[1:-1], path[2:]).any():
        return 0.0, 0
    kept: list[Place] = []
    for corner in path:
        while len(kept) > 1 and _turns_back(kept[-2], kept[-1], corner):
            kept.pop()
        kept.append(corner)
    return float(np.ptp(marks) - edge_lengths(np.array(kept)).sum()), len(path) - len(kept)


def _turns_back(
    before: Float[ndarray, "*some 3"],
    at: Float[ndarray, "*some 3"],
    after: Float[ndarray, "*some 3"],
) -> Bool[ndarray, "*some"]:
    """Find the corners that turn by over 120°, as no track does except on a switchback."""
    into, out = at - before, after - at
    lengths = np.linalg.norm(into, axis=-1) * np.linalg.norm(out, axis=-1)
    return np.asarray((into * out).sum(axis=-1) < -lengths / 2)


def _trusted_corners(
    shape: Corners, places: Float[ndarray, "stations 3"]
) -> Bool[ndarray, " corners"]:
    """Find the corners to trust: not those far from the line, nor the tips of sudden spikes."""
    nearest = np.full(len(shape), np.inf)
    for place in places:
        nearest = np.minimum(nearest, np.linalg.norm(shape - place, axis=1))
    trusted = nearest <= _STRAY_CORNER + edge_lengths(places).max(initial=0)
    near = np.flatnonzero(trusted)
    length = edge_lengths(shape[near])
    jumps = np.flatnonzero(
        length > max(_SHORTEST_JUMP, 2 * np.median(length) if len(length) else 0)
    )
    for out, back in itertools.pairwise(jumps):
        away, reach = near[out + 1 : back + 1], min(length[out], length[back])
        skipped = math.dist(shape[near[out]], shape[near[back + 1]])
        if skipped + length[out + 1 : back].sum() < reach and trusted[near[out]]:
            # It may rightly go out to a station at which trains reverse.
            trusted[away] = nearest[away].min() <= _AS_NEAR
    return trusted


def _passes(
    corners: Float[ndarray, "sound 3"], corner_distances: Float[ndarray, " sound"], place: Place
) -> Float[ndarray, "passes 2"]:
    """Return how far along and how far aside the shape is, each time that it passes a place."""
    # A shape may stop a little short of its terminus.
    along, aside = nearest_along(corners, corner_distances, place, open_ends=True)
    around = np.r_[np.inf, aside, np.inf]
    closest = (aside <= around[:-2]) & (aside <= around[2:])
    return np.c_[along, aside][closest & (aside <= min(FARTHEST, aside.min() + _AS_NEAR))]


def _choose_passes(
    passes: Sequence[Float[ndarray, "_ 2"]],
) -> tuple[float, Float[ndarray, "stations 2"]]:
    """Choose at most one pass for each station, in order, by dynamic programming.

    Return the cost of the choice, and the chosen passes, with NaN for a station that has none. The
    cost is the distance along the shape plus twice each offset from it, less a reward for each
    station that is placed.
    """
    station = np.repeat(np.arange(len(passes)), [len(each) for each in passes])
    options, chosen = np.concatenate(passes), np.full((len(passes), 2), np.nan)
    along, aside = options.T
    cost = 2 * aside - _PER_STATION  # of the best choice that ends with each pass
    before = np.full(len(station), -1)  # the pass before it in that choice
    for k in range(len(station)):
        earlier = np.flatnonzero((station[:k] < station[k]) & (along[:k] < along[k]))
        if len(earlier):
            before[k] = earlier[np.argmin(cost[earlier] - along[earlier])]
            cost[k] += cost[before[k]] + along[k] - along[before[k]]
    k = int(np.argmin(cost)) if len(cost) else -1
    while k >= 0:
        chosen[station[k]], k = options[k], before[k]
    return float(cost.min(initial=0.0)), chosen


class Pattern(NamedTuple):
    """The calls of one trip, which stands for all trips with the same stops and shape."""

    trip: str
    stations: tuple[str, ...]
    travelled: tuple[float | None, ...]  # shape_dist_traveled at each call, in the feed's unit
    times: tuple[float | None, ...]  # the departure from each call
    shape: str
    reverse: bool = False  # whether the trip makes these calls from the last to the first

    def seen(self, heading: int) -> "Pattern":
        """Return the pattern as it is, or with a `heading` of -1, run backwards.

        Its distances and times still rise.
        """
        if heading > 0:
            return self
        travelled, times = (
            tuple(None if value is None else -value for value in reversed(values))
            for values in (self.travelled, self.times)
        )
        return Pattern(
            self.trip, self.stations[::-1], travelled, times, self.shape, not self.reverse
        )

    def hops(self) -> Iterator["Hop"]:
        """Yield the hop from each call to the next. Its seconds are NaN if a time is missing."""
        for k, (start, end) in enumerate(itertools.pairwise(self.stations)):
            left, reached = self.times[k : k + 2]
            seconds = math.nan if left is None or reached is None else reached - left
            yield Hop(start, end, seconds, self.trip, self.shape)


@dataclass(frozen=True, order=True)
class Hop:
    """A trip's run from one call to its next."""

    start: str
    end: str
    seconds: float
    trip: str
    shape: str

    @property
    def ends(self) -> tuple[str, str]:
        """The stations at its start and at its end."""
        return self.start, self.end


def hops(patterns: Iterable[Pattern]) -> list[Hop]:
    """Return one hop for each pair of successive stations, preferring a hop that has a shape."""
    every = sorted((hop for p in patterns for hop in p.hops()), key=lambda hop: bool(hop.shape))
    return list({hop.ends: hop for hop in every}.values())


class Survey:
    """The stations' places and the trips' shapes, which are read only if they are needed.

    Attributes:
        misplaced: The stations whose coordinates cannot be right, and so are not used.
        suspect: The stations at the end of a trip whose leg is far faster than the trip's others.
            Their coordinates may be right, and so are still used.
    """

    def __init__(
        self, places: Mapping[str, Place], shapes: Callable[[], Mapping[str, Corners]]
    ) -> None:
        self._places, self._shapes = dict(places), functools.cache(shapes)
        self._fits: dict[tuple[str, ...], Fit] = {}
        self.misplaced: list[str] = []
        self.suspect: set[str] = set()

    def direct(self, *stations: str) -> float:
        """Return the metres through some stations in straight lines, or NaN if one has no place."""
        if any(station not in self._places for station in stations):
            return math.nan
        places = (self._places[station] for station in stations)
        return sum(itertools.starmap(math.dist, itertools.pairwise(places)))

    def is_placed(self, station: str) -> bool:
        """Return whether a station has coordinates that are still trusted."""
        return station in self._places

    def places(self, stations: Iterable[str]) -> dict[str, Place]:
        """Return the places of those of some stations whose coordinates are still trusted."""
        return {station: self._places[station] for station in stations if self.is_placed(station)}

    def longest_shape(self, patterns: Sequence[Pattern]) -> Corners | None:
        """Return the sound corners of the shape with the most calls, or None if there is none."""
        for pattern in sorted(patterns, key=lambda each: -len(each.stations)):
            places = np.reshape(list(self.places(pattern.stations).values()), (-1, 3))
            corners = self._shapes().get(pattern.shape) if len(places) > 1 else None
            if corners is not None:
                return corners[_trusted_corners(corners, places)]
        return None

    def distrust(self, station: str) -> None:
        """Stop using a station's coordinates."""
        del self._places[station]
        self.misplaced.append(station)

    def distrust_strays(self, patterns: Sequence[Pattern]) -> None:
        """Distrust stations that no train could reach in time, or that lie on a spike."""
        timed = [hop for hop in hops(patterns) if hop.seconds >= 0]
        while True:
            far = [
                hop
                for hop in timed
                if self.direct(hop.start, hop.end) > HIGHEST_LIMIT * (hop.seconds + 2 * _ROUNDING)
            ]
            if not far:
                break
            blame = Counter(station for hop in far for station in (hop.start, hop.end))
            middle = np.median(list(self._places.values()), axis=0)
            self.distrust(max(blame, key=lambda s: (blame[s], math.dist(self._places[s], middle))))
        for pattern in patterns:
            self._compare_speeds(list(pattern.hops()))

    def _compare_speeds(self, run: list[Hop]) -> None:
        """Doubt each station whose legs one trip runs far faster than all its other legs.

        A station on the way is distrusted if it also lies on a spike. One at an end of the trip is
        only marked as suspect.
        """
        lengths, seconds = np.array([(self.direct(*hop.ends), hop.seconds) for hop in run]).T
        least, likely = lengths / (seconds + _ROUNDING), lengths / np.maximum(seconds, _ROUNDING)
        for k, station in enumerate([run[0].start, *(hop.end for hop in run)]):
            own = slice(max(k - 1, 0), k + 1)
            others = np.delete(likely, own)
            others = others[~np.isnan(others)]
            if (
                len(others) > 1
                and (least[own] > _FASTER * others.max()).all()
                and self.is_placed(station)
            ):
                across = self.direct(run[k - 1].start, run[k].end) if 0 < k < len(run) else math.inf
                if lengths[own].sum() > _SPIKE * across:
                    self.distrust(station)
                elif across == math.inf:
                    self.suspect.add(station)

    def fit(self, shape: str, stations: Sequence[str]) -> Fit | None:
        """Place stations along the shape with this id. They must all have coordinates.

        Return None if the feed has no such shape, or there are fewer than two stations.
        """
        corners = self._shapes().get(shape) if shape else None
        if corners is None or len(stations) < 2:
            return None
        key = (shape, *stations)
        if key not in self._fits:
            self._fits[key] = fit_to_shape(corners, np.array([self._places[s] for s in stations]))
        return self._fits[key]

    def aside(self, hop: Hop, station: str) -> float:
        """Return how far from a station a hop passes, as a share of the hop's length.

        If the hop's shape can tell, the result is 0 or infinite. Otherwise it is measured from the
        straight line between the hop's ends, and is infinite for a station that lies beyond either
        end or has no coordinates.
        """
        length = self.direct(hop.start, hop.end)
        if not (self.is_placed(station) and length > 0):
            return math.inf
        drawn = self.drawn_past(hop, station)
        if drawn is not None:
            return 0.0 if drawn else math.inf
        origin = self._places[hop.start]
        line, offset = self._places[hop.end] - origin, self._places[station] - origin
        # Not simply the distance from that line, since the ground bulges above a long one.
        across = np.cross(line, origin)
        metres = abs(float(offset @ across / np.linalg.norm(across)))
        return (
            max(metres - _OFFSET_ALLOWANCE, 0.0) / length
            if 0 < offset @ line < length**2
            else math.inf
        )

    def drawn_past(self, hop: Hop, station: str) -> bool | None:
        """Return whether a hop's shape passes a station, or None if the shape cannot tell."""
        if math.isnan(self.direct(hop.start, station, hop.end)):
            return None
        own = self.fit(hop.shape, hop.ends)
        if own is None or not own.corners:
            return None
        if self.direct(hop.start, station, hop.end) > np.ptp(own.along) + 4 * _ON_THE_SHAPE:
            return False
        fit = self.fit(hop.shape, (hop.start, station, hop.end))
        assert fit is not None
        no_longer = np.ptp(fit.along) <= np.ptp(own.along) + 2 * _ON_THE_SHAPE
        return bool(no_longer and fit.aside[1] <= _ON_THE_SHAPE)
