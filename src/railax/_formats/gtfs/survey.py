"""The geography of a feed: where its stations are, and which track each trip takes."""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from railax._formats.gtfs.shapes import Corners, Fit, Place, fit_to_shape
from railax._validation.plausibility import HIGHEST_LIMIT

_ON_THE_SHAPE = 250.0  # m
# How far aside of the straight line between two others a station may lie, as a share of that
# line: if there is other reason to think that it is on their track, and if there is none.
WINDING, STRAIGHT = 0.35, 0.03
_BESIDE = 60.0  # m that it may lie aside besides
MISPLACED = 200.0  # m by which coordinates may be out
_ROUNDING = 60.0  # s by which published times may understate a leg
_FASTER = 2.5  # than on any other leg of its trip, at which a train's speed is doubted
_SPIKE = 3.0  # times the straight line between its neighbours, that a way by a station is


class Pattern(NamedTuple):
    """The calls of one trip, which stands for all like it."""

    trip: str
    stations: tuple[str, ...]
    travelled: tuple[float | None, ...]
    times: tuple[float | None, ...]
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
        for k, (start, end) in enumerate(itertools.pairwise(self.stations)):
            left, reached = self.times[k : k + 2]
            seconds = math.nan if left is None or reached is None else reached - left
            yield Hop(start, end, seconds, self.trip, self.shape)


class Hop(NamedTuple):
    """A trip from one call to its next."""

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
        suspect: Those that a trip reaches far faster than its others, and which may be right.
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
        return station in self._places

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
        """Doubt each station that one trip reaches and leaves far faster than its others."""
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
        """Place stations that all have coordinates along a shape, if the feed has that shape."""
        corners = self._shapes().get(shape) if shape else None
        if corners is None or len(stations) < 2:
            return None
        key = (shape, *stations)
        if key not in self._fits:
            self._fits[key] = fit_to_shape(corners, np.array([self._places[s] for s in stations]))
        return self._fits[key]

    def aside(self, hop: Hop, station: str) -> float:
        """Return how far from a station a hop passes, as a share of the hop's length.

        That is 0 or infinite by the hop's shape, and with no shape is from the straight line.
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
        return max(metres - _BESIDE, 0.0) / length if 0 < offset @ line < length**2 else math.inf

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
