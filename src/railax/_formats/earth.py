"""Places on the Earth, and the course of a line among them.

A *place* is a point in three dimensions, so that distances need no map projection.
"""

import itertools
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from railax._errors import ScenarioError, warn
from railax._railway.names import SEVERAL, listed, quoted

_RADIUS = 6_371_000.0  # m
FARTHEST = 500.0  # m from its track that a station may lie
_ANOTHER_LINE = 0.05  # the share by which two lengths of one leg differ, if their tracks do
LEEWAY = 300.0  # m by which they may differ in any case, as the places of stations do
CURVED = 2.0  # times its straight line, beyond which the length of a leg is in doubt

Place = Float[ndarray, " 3"]  # metres from the centre of the Earth
Places = Float[ndarray, "places 3"]
_Some = Float[ndarray, " _"]


def cartesian(degrees: Float[ndarray, "*places 2"]) -> Float[ndarray, "*places 3"]:
    """Turn latitudes and longitudes into metres from the centre of the Earth."""
    north, east = np.radians(degrees).T
    return _RADIUS * np.stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1
    )


def in_degrees(places: Float[ndarray, "*places 3"]) -> Float[ndarray, "*places 2"]:
    """Turn places into latitudes and longitudes."""
    x, y, z = places.T
    return np.degrees(np.stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)], -1))


def describe_place(place: Place) -> str:
    """Write a place as a latitude and a longitude, which a map's search box takes."""
    return "{:.5f}, {:.5f}".format(*in_degrees(place))


def edge_lengths(corners: Places) -> _Some:
    """Return the metres from each corner of a polyline to the next."""
    return np.linalg.norm(np.diff(corners, axis=0), axis=1)


def distances_along(corners: Places) -> Float[ndarray, " places"]:
    """Return the metres from the first corner of a polyline to each."""
    return np.append(0.0, edge_lengths(corners).cumsum())


def nearest_on(starts: Places, ends: Places, place: Place | Places) -> tuple[_Some, _Some]:
    """Return the share of the way along each segment that is nearest to a place, and how near.

    There may be one place for them all, or one for each.
    """
    share, aside = _project(starts, ends, place)
    return share.clip(0, 1), aside


def nearest_along(
    corners: Places, distances: _Some, place: Place, *, open_ends: bool = False
) -> tuple[_Some, _Some]:
    """Return how far along a polyline each of its edges comes nearest to a place, and how near.

    `distances` are those of the corners, as `distances_along` gives them. With `open_ends`, a place
    beyond an end is as far along as if the polyline ran straight on.
    """
    share, aside = _project(corners[:-1], corners[1:], place)
    least, most = np.zeros(len(share)), np.ones(len(share))
    if open_ends:
        least[0], most[-1] = -np.inf, np.inf
    return distances[:-1] + share.clip(least, most) * np.diff(distances), aside


def _project(starts: Places, ends: Places, place: Place | Places) -> tuple[_Some, _Some]:
    """Return a place's share of the way along each segment, and its distance from the segment.

    The share is below 0 or above 1 for a place that lies beyond an end.
    """
    along, to_place = ends - starts, place - starts
    squared = np.maximum(np.einsum("ij,ij->i", along, along), 1e-12)
    share = np.einsum("ij,ij->i", to_place, along) / squared
    return share, np.linalg.norm(to_place - share.clip(0, 1)[:, None] * along, axis=1)


def stretch(distances: _Some, known: _Some, positions: _Some) -> _Some:
    """Turn distances along some course into positions on the line.

    The `known` distances rise, and are at these `positions`, which may rise or fall. Between them
    the scale is even, and beyond them a metre is a metre.
    """
    beyond = distances - distances.clip(known[0], known[-1])
    return np.interp(distances, known, positions) + np.sign(positions[-1] - positions[0]) * beyond


def differ(lengths: _Some, others: _Some) -> Bool[ndarray, " legs"]:
    """Return whether each pair of lengths of a leg is too far apart to be of the same line."""
    return np.abs(lengths - others) > _ANOTHER_LINE * lengths + LEEWAY


def is_winding(length: float, direct: float, leeway: float) -> bool:
    """Return whether a leg is so much longer than its `direct` distance that it may be wrong.

    `leeway` is the metres that are allowed for errors in the places of its stations.
    """
    return bool(length > CURVED * direct + leeway)


def describe_leg(start: str, end: str) -> str:
    """Describe a leg by its two stations, for a message."""
    return f"from {quoted(start)} to {quoted(end)}"


def leg_names(stations: Iterable[str]) -> list[str]:
    """Describe the leg from each station to the next, for a message."""
    return [describe_leg(start, end) for start, end in itertools.pairwise(stations)]


def warn_of_other_lengths(course: str, stations: Iterable[str], found: _Some, given: _Some) -> None:
    """Warn of the legs whose length, as `found` along some `course`, is not the timetable's."""
    legs = zip(leg_names(stations), found, given, differ(found, given), strict=True)
    doubts = [
        f"{length / 1e3:.2f} km {leg}, where the timetable has {own / 1e3:.2f}"
        for leg, length, own, differs in legs
        if differs
    ]
    if doubts:
        warn(f"{course} may not follow the line: it is {listed(doubts, SEVERAL, '; ')}.")


class Course(NamedTuple):
    """A polyline that follows the line, with the position on the line of each of its corners."""

    corners: Places
    positions: Float[ndarray, " places"]

    @classmethod
    def through(
        cls, corners: Places, stations: Mapping[str, Place], positions: Mapping[str, float]
    ) -> "Course":
        """Give the corners of a polyline their positions, from the stations that it passes.

        Raises:
            ScenarioError: If it passes fewer than two stations, or passes them out of order.
        """
        distances, passed = distances_along(corners), {}
        for name in (name for name in positions if name in stations and len(corners) > 1):
            along, aside = nearest_along(corners, distances, stations[name])
            k = aside.argmin()
            if aside[k] <= FARTHEST:
                passed[name] = along[k]
        if len(passed) < 2:
            raise ScenarioError(
                f"it must pass within {FARTHEST:g} m of at least two stations of the line."
            )
        names, known = list(passed), np.array(list(passed.values()))
        heading = 1 if known[0] < known[-1] else -1
        for k in np.flatnonzero(heading * np.diff(known) <= 0):
            raise ScenarioError(
                f"it passes {quoted(names[k])} and {quoted(names[k + 1])} out of their order. "
                "It must follow the line once, in either direction."
            )
        at = np.array([positions[name] for name in names])
        warn_of_other_lengths("the track or the shape", names, np.abs(np.diff(known)), np.diff(at))
        return cls(corners, stretch(distances, known[::heading], at[::heading]))

    def places_at(self, positions: _Some) -> Places:
        """Return the place of each of some positions, or NaN for any beyond the course's ends."""
        order = np.argsort(self.positions, kind="stable")
        along, corners = self.positions[order], self.corners[order]
        return np.column_stack([np.interp(positions, along, x, np.nan, np.nan) for x in corners.T])
