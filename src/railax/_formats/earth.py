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


def distances_along(corners: Places) -> Float[ndarray, " places"]:
    """Return the metres from the first corner of a polyline to each."""
    return np.append(0.0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum())


def nearest_on(starts: Places, ends: Places, place: Place | Places) -> tuple[_Some, _Some]:
    """Return the share of the way along each segment that is nearest to a place, and how near.

    There may be one place for them all, or one for each.
    """
    along, to_place = ends - starts, place - starts
    squared = np.maximum(np.einsum("ij,ij->i", along, along), 1e-12)
    share = (np.einsum("ij,ij->i", to_place, along) / squared).clip(0, 1)
    return share, np.linalg.norm(to_place - share[:, None] * along, axis=1)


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


def leg_names(stations: Iterable[str]) -> list[str]:
    """Describe the leg from each station to the next, for a message."""
    return [f"from {quoted(a)} to {quoted(b)}" for a, b in itertools.pairwise(stations)]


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
            share, aside = nearest_on(corners[:-1], corners[1:], stations[name])
            k = aside.argmin()
            if aside[k] <= FARTHEST:
                passed[name] = distances[k] + share[k] * (distances[k + 1] - distances[k])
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
