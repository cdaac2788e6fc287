"""Grouping a feed's stops into stations, each with a name and a place."""

import itertools
import math
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from railax._errors import ScenarioError
from railax._formats.gtfs import values
from railax._formats.gtfs.feed import Feed
from railax._formats.gtfs.survey import Place, cartesian
from railax._railway.names import listed, quoted, unknown

# The metres within which two stops are one station: of one name, of one name unless a trip
# runs from one to the other, and of two names if no trip calls at both.
_SAME_PLATFORMS, _SAME_STATION, _SAME_SPOT = 100.0, 500.0, 30.0
_PLATFORM = re.compile(
    r"[\s,:(-]+(?:(?:platform|plat|plt|pl|track|trk|gleis|gl|bahnsteig|bstg|voie|quai|binario|bin"
    r"|spoor|spor|spår|raide|v[ií]a|and[eé]n|plataforma|linha|per+on|tor|kolej|nástupiště)"
    r"\.?\s*#?(?:[0-9]+[a-z]?|\b[a-z])|(?:north|south|east|west|in|out)bound(?: platform)?|[nsew]b)"
    r"\)?$",
    re.IGNORECASE,
)


class Stop(NamedTuple):
    """A stop, with the id and the name of its parent station if it has one, or else its own."""

    station: str
    name: str
    place: Place | None
    fault: str | None


def read_stops(feed: Feed, wanted: Collection[str]) -> dict[str, Stop]:
    """Read some stops, each with its parent station's name, and its place if they have none."""
    stops = _rows(feed, wanted)
    parents = _rows(feed, {stop.station for key, stop in stops.items() if stop.station != key})

    def adopted(stop: Stop, parent: Stop) -> Stop:
        place = parent.place if stop.place is None else stop.place
        return Stop(stop.station, parent.name, place, stop.fault or parent.fault)

    return {key: adopted(stop, parents.get(stop.station, stop)) for key, stop in stops.items()}


def _rows(feed: Feed, wanted: Collection[str]) -> dict[str, Stop]:
    stops: dict[str, Stop] = {}
    optional = ("parent_station", "stop_name", "stop_lat", "stop_lon")
    rows = feed.rows("stops.txt", ["stop_id"], optional, keep=wanted)
    for key, parent, name, *degrees in rows if wanted else ():
        place, fault = values.coordinates(*degrees), None
        try:
            feed.check_width()
            feed.check_text(key + name)
            if key in stops and stops[key][:2] != (parent or key, name or key):
                raise feed.fault(f"the stop {quoted(key)} is listed twice.")
        except ScenarioError as error:
            place, parent, fault = None, "", str(error)
        point = None if place is None else cartesian(np.array(place))
        stops[key] = Stop(parent or key, name or key, point, fault)
    return stops


class Stations:
    """The stations at which some trips call.

    Attributes:
        of: The name of each stop's station. No two stations share one.
        places: Of those that have coordinates.
        faults: By stop.
        joined: The stations that were made of stops with no common parent.
    """

    def __init__(self, feed: Feed, trips: Collection[tuple[str, ...]], more: Iterable[str]) -> None:
        """Take each trip's stops in order, and `more` ids that `find` may be asked for."""
        used = sorted({stop for stops in trips for stop in stops})
        self._stops = stops = read_stops(feed, {*used, *more})
        for key in set(used) - stops.keys():
            stops[key] = Stop(key, key, None, f"stops.txt has no stop {quoted(key)}.")
        self.faults = {key: stops[key].fault for key in used if stops[key].fault}

        parents = {stops[key].station: stops[key] for key in used}
        groups = _group_stops(parents, [[stops[key].station for key in each] for each in trips])
        labels = {
            first: _label([parents[key].name for key in ids]) for first, ids in groups.items()
        }
        uses = Counter(labels.values())
        self._named = {
            key: label if uses[label] == 1 else f"{label} ({first})"
            for first, label in labels.items()
            for key in groups[first]
        }
        self.of = {key: self._named[stops[key].station] for key in used}
        self.joined = {self._named[first] for first, ids in groups.items() if len(ids) > 1}
        places = defaultdict(list)
        for key in used:
            place = stops[key].place
            if place is not None:
                places[self.of[key]].append(place)
        self.places: dict[str, Place] = {s: np.mean(each, axis=0) for s, each in places.items()}

    def find(self, wanted: str) -> str:
        """Return a station's name here, given that name, an id of it, or its name in the feed."""
        names = dict.fromkeys(self.of.values())
        station = self._stops[wanted].station if wanted in self._stops else wanted
        if wanted in names or station in self._named:
            return wanted if wanted in names else self._named[station]
        found = dict.fromkeys(
            name
            for key, name in self.of.items()
            if wanted.strip().casefold() in (name.casefold(), self._stops[key].name.casefold())
        )
        if len(found) > 1:
            raise ScenarioError(f"{quoted(wanted)} may be any of {listed(map(quoted, found))}.")
        if not found:
            raise ScenarioError(f"on these trips, {unknown('station', wanted, names)}")
        return next(iter(found))


def _plain(name: str) -> str:
    """Strip a platform or a direction from the end of a stop's name."""
    return _PLATFORM.sub("", name[:200]) + name[200:] or name


def _label(names: list[str]) -> str:
    """Choose one name for a station whose stops have these names."""
    return names[0] if len(set(names)) == 1 else _plain(names[0])


def _group_stops(stops: Mapping[str, Stop], trips: list[list[str]]) -> dict[str, list[str]]:
    """Group the ids that are one station, by name and distance, under the first id of each."""
    successive = {pair for ids in trips for pair in itertools.pairwise(ids)}
    callers = defaultdict(set)
    for k, ids in enumerate(trips):
        for key in ids:
            callers[key].add(k)
    keys, plain = list(stops), np.array([_plain(stop.name).casefold() for stop in stops.values()])
    places = np.array([[math.nan] * 3 if s.place is None else s.place for s in stops.values()])

    def same(j: int, k: int, apart: float) -> bool:
        a, b = keys[j], keys[k]
        if plain[j] != plain[k] or math.isnan(apart):
            return callers[a].isdisjoint(callers[b])
        return apart <= (_SAME_PLATFORMS if {(a, b), (b, a)} & successive else _SAME_STATION)

    groups: dict[str, list[str]] = {}
    for k, key in enumerate(keys):
        apart = np.linalg.norm(places[:k] - places[k], axis=1)
        near = np.flatnonzero((plain[:k] == plain[k]) | (apart <= _SAME_SPOT)).tolist()
        first = next((keys[j] for j in near if keys[j] in groups and same(j, k, apart[j])), key)
        groups.setdefault(first, []).append(key)
    return groups
