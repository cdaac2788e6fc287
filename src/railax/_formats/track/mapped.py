"""The line as a map has it: its length, its limits, its tunnels, its bridges and its signals."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from railax._errors import ScenarioError, note, warn
from railax._formats.earth import (
    LEEWAY,
    Course,
    Place,
    Places,
    describe_place,
    differ,
    is_winding,
    leg_names,
    stretch,
    warn_of_other_lengths,
)
from railax._formats.signalling.reading import Axis, Signal, in_metres
from railax._formats.track.osm import Network, read_network
from railax._formats.track.routing import Leg, Router
from railax._formats.track.steps import Steps, Track
from railax._formats.workings import Timetable
from railax._railway.names import SEVERAL, listed, quoted
from railax._runtime.progress import stage

_ONE_STATION = 2000.0  # m: two stops of one name that are further apart are different stations
_FAR_ASIDE = 140.0  # m between a station and the track that is taken, which gets a warning
_LONG_SIDING = 1000.0  # m of a leg off the running lines, which get a warning

_Some = Float[ndarray, " _"]


class Way(NamedTuple):
    """A train's way through the network, past all the stations.

    Attributes:
        edges: The edges in turn.
        distances: The metres from the first station to where it joins each edge, and to its end.
        corners: The place at each of those distances.
        stations: The index among them of each station.
    """

    edges: Int[ndarray, " edges"]
    distances: Float[ndarray, " edges+1"]
    corners: Places
    stations: Int[ndarray, " stations"]

    @classmethod
    def of(cls, router: Router, legs: list[Leg]) -> "Way":
        """Join the legs between the stations."""
        edges = np.concatenate([leg.edges for leg in legs])
        stations = np.cumsum([0, *(len(leg.edges) for leg in legs)])
        start, end = np.zeros(len(edges)), np.ones(len(edges))
        start[stations[:-1]] = [leg.start for leg in legs]
        end[stations[1:] - 1] = [leg.end for leg in legs]
        distances = np.append(0.0, np.cumsum((end - start) * router.length[edges]))
        ends, share = np.append(edges, edges[-1]), np.append(start, end[-1])[:, None]
        places = router.network.places
        corners = (1 - share) * places[router.tail[ends]] + share * places[router.head[ends]]
        return cls(edges, distances, corners, stations)

    @property
    def legs(self) -> _Some:
        """The metres from each station to the next."""
        return np.diff(self.distances[self.stations])

    def positions(self, of_stations: Iterable[float]) -> _Some:
        """Return the position on the line of each corner, given those of the stations in turn."""
        known = self.distances[self.stations], np.fromiter(of_stations, float)
        return stretch(self.distances, *known).round(1)


class MappedLine(NamedTuple):
    """A timetable's line as found on a map, with its track, its course and its signals.

    Attributes:
        positions: Those of the timetable's points, as the map measures them if it had none.
        places: The places of the stations.
        track: The limits, the tunnels and the bridges.
        course: Where the line runs.
        signals: The main signals for forward trains, if they were asked for.
    """

    positions: Mapping[str, float]
    places: Mapping[str, Place]
    track: Track
    course: Course
    signals: list[Signal]


def read_mapped_line(path: Path, timetable: Timetable, needs_signals: bool) -> MappedLine:
    """Find a timetable's line in an OpenStreetMap extract, and tell of whatever is in doubt.

    A timetable that has positions of its own keeps them, and the map is stretched to fit.
    """
    with stage("Reading the map"):
        network = read_network(path, timetable.route_kind)
    places = _station_places(network, timetable)
    with stage("Finding the way through the map"):
        router = Router(network)
        way = Way.of(router, router.legs(places))
        back = _way_back(router, places, way)
    positions = timetable.positions
    if timetable.is_measured:
        given = np.diff([positions[name] for name in places])
        warn_of_other_lengths("the way on the map", places, way.legs, given)
    else:
        positions = dict(zip(places, way.distances[way.stations].round(1).tolist(), strict=True))
        note("Distances come from the map.")
    at = [positions[name] for name in places]
    x, x_back = way.positions(at), back.positions(at[::-1])

    ways, on = network.ways, network.way[way.edges >> 1]
    reverse_limits = ways.limit[back.edges & 1, network.way[back.edges >> 1]]
    track = Track(
        limit=_steps(x, ways.limit[way.edges & 1, on]),
        reverse_limit=_steps(x_back, reverse_limits),
        tunnel=_steps(x, ways.is_tunnel[on]),
        bridge=_steps(x, ways.is_bridge[on]),
    )
    axis = Axis(positions, timetable.falls_from)
    _warn_of_doubtful_legs(way, places, ~ways.is_main[on])
    _warn_of_unreadable_limits(network, axis, (on, x), (network.way[back.edges >> 1], x_back))
    if not track.limit.known_share(axis.ends):
        warn(f"the map has no speed limit anywhere on the line, which runs {axis}.")
    signals = _signals(router, way, x, positions) if needs_signals else []
    return MappedLine(positions, places, track, Course(way.corners, x), signals)


def _station_places(network: Network, timetable: Timetable) -> dict[str, Place]:
    """Return the stations' places in order: the timetable's own, or else the map's by name."""
    places, lost = {}, []
    for name in timetable.positions:
        mapped = network.stations.get(name.casefold(), [])
        if name in timetable.places:
            places[name] = timetable.places[name]
        elif mapped and np.ptp(mapped, axis=0).max() < _ONE_STATION:
            places[name] = np.mean(mapped, axis=0)
        else:
            lost.append(quoted(name))
    if len(places) < 2 or (lost and not timetable.is_measured):
        raise ScenarioError(
            f"the timetable has no coordinates for {listed(lost, SEVERAL)}, and the map has no "
            "single station of that name."
        )
    if lost:
        note(f"Points that are not stations on the map: {listed(lost, SEVERAL)}.")
    return places


def _way_back(router: Router, places: Mapping[str, Place], way: Way) -> Way:
    """Find the reverse trains' way, which on double track has limits of its own.

    If that leaves the line of the forward `way`, the forward way is taken backwards instead.
    """
    back = Way.of(router, router.legs(dict(list(places.items())[::-1])))
    if not differ(way.legs, back.legs[::-1]).any():
        return back
    return Way(
        way.edges[::-1] ^ 1,
        way.distances[-1] - way.distances[::-1],
        way.corners[::-1],
        len(way.edges) - way.stations[::-1],
    )


def _steps(positions: _Some, values: ndarray) -> Steps:
    """Return the step function that has these values between successive positions."""
    changes = np.flatnonzero(np.diff(np.nan_to_num(values.astype(float), nan=-1), prepend=-2))
    return Steps.of(positions[changes], positions[np.append(changes[1:], -1)], values[changes])


def _signals(router: Router, way: Way, x: _Some, points: Mapping[str, float]) -> list[Signal]:
    """List the main signals that face a way. One whose name is not unique loses it."""
    mapped, heads = router.network.signals, router.head[way.edges]
    found = []
    for k in np.flatnonzero(np.isin(heads, list(mapped))).tolist():
        name, faces = mapped[heads[k]]
        is_passed = np.allclose(way.corners[k + 1], router.network.places[heads[k]], 0, 0.1)
        if is_passed and faces[way.edges[k] & 1]:
            found.append(Signal(x.item(k + 1), name))
    uses = Counter(name.casefold() for name in (*points, *(each.name for each in set(found))))
    return [each if uses[each.name.casefold()] == 1 else Signal(each.position) for each in found]


def _warn_of_doubtful_legs(way: Way, places: Mapping[str, Place], is_siding: ndarray) -> None:
    """Warn where the way passes far from a station, or may be going round a gap in the map."""
    aside = np.linalg.norm(way.corners[way.stations] - list(places.values()), axis=1)
    far = [
        f"{in_metres(round(metres))} from {quoted(name)}"
        for name, metres in zip(places, aside.tolist(), strict=True)
        if metres > _FAR_ASIDE
    ]
    if far:
        warn(f"the way on the map passes {listed(far, SEVERAL)}. Check that it is the right line.")
    off_line = np.diff(way.distances) * is_siding
    directs = itertools.starmap(math.dist, itertools.pairwise(places.values()))
    legs = zip(leg_names(places), way.legs, directs, itertools.pairwise(way.stations), strict=True)
    for leg, length, direct, (first, last) in legs:
        if is_winding(length, direct, LEEWAY):
            warn(
                f"the way on the map {leg} is {length / 1e3:.2f} km, and a straight line "
                f"{direct / 1e3:.2f}. The map may have a gap in the true line."
            )
        if off_line[first:last].sum() > _LONG_SIDING:
            start = way.corners[first + np.flatnonzero(is_siding[first:last])[0]]
            warn(
                f"the way on the map {leg} takes {in_metres(round(off_line[first:last].sum()))} of "
                f"sidings or of another kind of railway, from {describe_place(start)}. The map may "
                "have a gap in the main line."
            )


def _warn_of_unreadable_limits(
    network: Network, axis: Axis, *routes: tuple[ndarray, _Some]
) -> None:
    """Warn of each `maxspeed` that cannot be read, given each route's ways and their positions."""
    found: dict[int, str] = {}
    for on, x in routes:
        for k in np.flatnonzero(np.isin(on, list(network.ways.unreadable))).tolist():
            way = on.item(k)
            where = f"at {in_metres(axis.along(x.item(k)))} (way {network.ways.id[way]})"
            found.setdefault(way, f"{quoted(network.ways.unreadable[way])} {where}")
    if found:
        warn(f"the map has limits that cannot be read: {listed(found.values(), SEVERAL)}.")
