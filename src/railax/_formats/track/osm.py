"""The railways in an OpenStreetMap extract, as a network of straight segments.

A *way* is a polyline of *nodes*, and has tags. A *segment* joins two successive nodes of a way. Its
*forward* direction is that in which the way lists them, whichever way the trains run.
"""

import bz2
import gzip
import math
import re
import zlib
from array import array
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._errors import ScenarioError
from railax._formats.earth import Place, Places, cartesian
from railax._formats.files import ZIP_START
from railax._railway.names import quoted
from railax._railway.units import KMH, LENGTHS
from railax._runtime import progress
from railax._validation.plausibility import HIGHEST_LIMIT, LOWEST_TOP_SPEED

CREDIT = "Map data © OpenStreetMap contributors, under the ODbL: openstreetmap.org/copyright"

# The kinds of railway, each with the speed in km/h that the search assumes where none is mapped.
_RAILWAYS = {"rail": 100, "light_rail": 70, "subway": 70, "narrow_gauge": 50, "monorail": 50}
_RAILWAYS |= {"tram": 30}
# The kinds of railway that a route of each kind runs on. A route of any other may take them all.
_TRACK_FOR = {
    "rail": ("rail", "light_rail", "narrow_gauge"),
    "metro": ("subway", "light_rail", "monorail"),
    "tram": ("tram", "light_rail"),
}
_NOT_MAIN = "industrial", "military", "test"  # of `usage`
_ONE_WAY = {"yes": "forward", "-1": "backward"}
_STATIONS = "station", "halt", "stop", "tram_stop"
_NAME_KEYS = "name", "name:en", "alt_name", "short_name", "official_name", "railway:ref", "ref:crs"
_MAIN_SIGNALS = "railway:signal:main", "railway:signal:combined"
_SPEED = re.compile(r"([0-9]{1,3}(?:\.[0-9]+)?) ?(km/h|kmh|kph|mph)?")
_PACKED = {b"\x1f\x8b": "osm.gz", b"BZh": "osm.bz2"}
_OPEN_XML: dict[str, Callable] = {"osm": open, "osm.gz": gzip.open, "osm.bz2": bz2.open}
# The opening tag of a deleted node or way, whose attributes may come in any order.
_DELETED = re.compile(
    rb"""<(node|way)(?=[^<]*\saction=["']delete)[^<]*?\sid=["'](-?[0-9]{1,19})["']"""
)
_DAMAGE = EOFError, OSError, RuntimeError, ValueError, zlib.error  # as the readers report it
_BLOCK = 2**20  # bytes of XML that are searched at once
_LARGEST_XML, _LARGEST_PACKED = 2**30, 2**27  # bytes
_MOST_NODES, _MOST_SEGMENTS = 20_000_000, 2_000_000
_DEGREE = 1e7  # osmium's whole units in one degree


class Ways(NamedTuple):
    """The properties of a map's railway ways, read from their tags, with an entry for each way.

    A first axis of 2 is for forward and then backward.

    Attributes:
        id: The way's number in OpenStreetMap.
        limit: The speed limit in m/s, or NaN if none is mapped or it cannot be read.
        usual_speed: A speed in m/s for this kind of railway, for where there is no limit.
        is_wrong_way: Whether trains usually run the other way on it.
        is_main: Whether it is a running line for the kind of route, and not a siding, a yard, a
            crossover or another kind of railway.
        is_tunnel: Whether it is a tunnel.
        is_bridge: Whether it is a bridge.
        unreadable: The text of each limit that cannot be read, by the way's index.
    """

    id: Int[ndarray, " ways"]
    limit: Float[ndarray, "2 ways"]
    usual_speed: Float[ndarray, " ways"]
    is_wrong_way: Bool[ndarray, "2 ways"]
    is_main: Bool[ndarray, " ways"]
    is_tunnel: Bool[ndarray, " ways"]
    is_bridge: Bool[ndarray, " ways"]
    unreadable: dict[int, str]


class MainSignal(NamedTuple):
    """A main signal's name, which may be empty, and the ways in which it faces along its way."""

    name: str
    faces: tuple[bool, bool]  # whether it is for forward trains, and for backward ones


class Network(NamedTuple):
    """The railways of an extract.

    Attributes:
        places: Where each node of a railway is.
        ends: The first and the second node of each segment.
        way: The index of each segment's way.
        ways: Their tags.
        crossings: The nodes at which two tracks cross on the level, with no switch.
        signals: The main signals, by node.
        stations: The places of the stations and stops, by each of their names in lower case.
    """

    places: Places
    ends: Int[ndarray, "2 segments"]
    way: Int[ndarray, " segments"]
    ways: Ways
    crossings: Int[ndarray, " some"]
    signals: dict[int, MainSignal]
    stations: dict[str, list[Place]]


def read_network(path: Path, route_kind: str) -> Network:
    """Read the railways in a local file of XML or PBF, in which objects may come in any order.

    `route_kind` is that of the trains' routes, such as "metro", or is empty if it is not known.
    """
    try:
        import osmium
    except ImportError:
        raise ScenarioError(
            'reading a map needs osmium. In railax\'s checkout, run pip install ".[maps]".'
        ) from None
    file_format = _format_of(path)
    # osmium would fetch a name that looks like a URL, which an absolute path never does.
    file = osmium.io.File(str(path.resolve()), file_format)
    railways = osmium.filter.KeyFilter("railway")
    all_nodes = osmium.FileProcessor(file, osmium.osm.NODE)
    railway_nodes = osmium.FileProcessor(file, osmium.osm.NODE).with_filter(railways)
    railway_ways = osmium.FileProcessor(file, osmium.osm.WAY).with_filter(railways)
    try:
        deleted_nodes, deleted_ways = _deleted_ids(path, file_format)
        ways, references, way_of = _read_ways(
            _without(railway_ways, deleted_ways), _TRACK_FOR.get(route_kind, _RAILWAYS)
        )
        ids, degrees = _read_locations(_without(all_nodes, deleted_nodes))
        tagged = list(_tagged(_without(railway_nodes, deleted_nodes)))
    except (*_DAMAGE, osmium.InvalidLocationError) as error:
        raise ScenarioError(
            f"it is not OpenStreetMap's XML or PBF: {quoted(str(error))}."
        ) from None

    # An extract may lack some nodes of the ways that leave it.
    used, node = np.unique(references, return_inverse=True)
    _, found, where = np.intersect1d(used, ids, return_indices=True)
    places = np.full((len(used), 3), np.nan)
    places[found] = cartesian(degrees[where] / _DEGREE)
    is_placed = ~np.isnan(places[node, 0])
    joins = is_placed[:-1] & is_placed[1:] & (np.diff(way_of) == 0) & (np.diff(node) != 0)
    if not joins.any():
        raise ScenarioError(
            "it has no railway, or lacks the nodes of those that it has. An Overpass query gives "
            'the nodes if it has ">;" after the ways.'
        )
    ends = np.stack([node[:-1][joins], node[1:][joins]]).astype(np.int32)
    return Network(places, ends, way_of[1:][joins], ways, *_features(tagged, used))


def _format_of(path: Path) -> str:
    """Return osmium's name for a file's format, and refuse a file that is over the limit."""
    with path.open("rb") as file:
        start = file.read(64)
    first = start.removeprefix(b"\xef\xbb\xbf").lstrip()[:1]
    if first == b"{":
        raise ScenarioError(
            "it is JSON, and not OpenStreetMap's XML or PBF. Start the Overpass query with "
            "[out:xml], and save its raw data."
        )
    if start.startswith(ZIP_START):
        raise ScenarioError("it is a zip file. Unpack it, and give the XML or the PBF in it.")
    is_xml = first == b"<"
    _check_size(path.stat().st_size, _LARGEST_XML if is_xml else _LARGEST_PACKED, "it")
    packed = (name for mark, name in _PACKED.items() if start.startswith(mark))
    return "osm" if is_xml else next(packed, "pbf")


def _check_size(size: int, largest: int, what: str) -> None:
    """Refuse a file, or the XML that is packed in it, if it has more than `largest` bytes."""
    if size > largest:
        raise ScenarioError(
            f"{what} is larger than the limit of {largest >> 20:,} MiB. Cut it down to the "
            "railways around the line."
        )


def _deleted_ids(path: Path, file_format: str) -> tuple[set[int], set[int]]:
    """Return the ids of the nodes, and those of the ways, that an editor has marked as deleted.

    JOSM keeps them in the XML that it saves, with `action="delete"`, which osmium does not report.
    Packed XML is refused here if it unpacks to more than the limit.
    """
    ids: dict[bytes, set[int]] = {b"node": set(), b"way": set()}
    if file_format in _OPEN_XML:
        with _OPEN_XML[file_format](path, "rb") as file:
            last_tag = b""  # which the end of a block may have cut short
            for block in iter(lambda: file.read(_BLOCK), b""):
                _check_size(file.tell(), _LARGEST_XML, "its XML")
                text = last_tag + block
                last_tag = block[block.rfind(b"<") :]
                if b"delete" in text:
                    for kind, number in _DELETED.findall(text):
                        ids[kind].add(int(number))
    return ids[b"node"], ids[b"way"]


def _without(objects: Iterable[Any], ids: Collection[int]) -> Iterable[Any]:
    """Pass on osmium's nodes or ways, except those that have one of these ids."""
    return (each for each in objects if each.id not in ids) if ids else objects


def _read_ways(
    ways: Any, suitable: Collection[str]
) -> tuple[Ways, Int[ndarray, " nodes"], Int[ndarray, " nodes"]]:
    """Return the railways' tags, the ids of all their nodes in turn, and the way of each.

    Only the `suitable` kinds of railway are running lines, unless the map has none of those.
    """
    # Arrays take far less memory than a record for each way would.
    ids, counts, references = array("q"), array("q"), array("q")
    limits, usual_speeds = array("d"), array("d")
    is_wrong_way, is_running_line, is_suitable, is_tunnel, is_bridge = (
        array("b") for _ in range(5)
    )
    unreadable = {}
    for way in ways:
        tags = dict(way.tags)
        if tags["railway"] not in _RAILWAYS or tags.get("area") == "yes":
            continue
        references.extend(node.ref for node in way.nodes)
        if len(references) - len(ids) > _MOST_SEGMENTS + 1:
            raise ScenarioError(
                f"its railways have more nodes than the limit of {_MOST_SEGMENTS:,}. Cut it down "
                "to those around the line."
            )
        usual = tags.get("railway:preferred_direction") or _ONE_WAY.get(tags.get("oneway", ""))
        for side, opposite in ("forward", "backward"), ("backward", "forward"):
            text = tags.get(f"maxspeed:{side}", tags.get("maxspeed", ""))
            limit = _speed(text)
            if text and math.isnan(limit):
                unreadable[len(ids)] = text
            limits.append(limit)
            is_wrong_way.append(usual == opposite)
        usual_speeds.append(_RAILWAYS[tags["railway"]] / KMH)
        is_running_line.append("service" not in tags and tags.get("usage") not in _NOT_MAIN)
        is_suitable.append(tags["railway"] in suitable)
        is_tunnel.append(tags.get("tunnel", "no") != "no")
        is_bridge.append(tags.get("bridge", "no") != "no")
        ids.append(way.id)
        counts.append(len(way.nodes))
    is_main = np.array(is_running_line, bool)
    if any(is_suitable):
        is_main &= np.array(is_suitable, bool)
    tagged = Ways(
        id=np.array(ids, int),
        limit=np.reshape(limits, (-1, 2)).T,
        usual_speed=np.array(usual_speeds),
        is_wrong_way=np.array(is_wrong_way, bool).reshape(-1, 2).T,
        is_main=is_main,
        is_tunnel=np.array(is_tunnel, bool),
        is_bridge=np.array(is_bridge, bool),
        unreadable=unreadable,
    )
    way_of = np.repeat(np.arange(len(ids), dtype=np.int32), counts)
    return tagged, np.array(references, int), way_of


def _speed(text: str) -> float:
    """Read a `maxspeed` in m/s, or return NaN if it is not one speed that a railway could have."""
    match = _SPEED.fullmatch(text.strip())
    if not match:
        return np.nan
    speed = float(match[1]) * (LENGTHS["mi"] / 3600 if match[2] == "mph" else 1 / KMH)
    return speed if LOWEST_TOP_SPEED <= speed <= HIGHEST_LIMIT else np.nan


def _read_locations(nodes: Any) -> tuple[Int[ndarray, " nodes"], Int[ndarray, "nodes 2"]]:
    """Return the id of each node that has a location, and its latitude and longitude."""
    ids, degrees = array("q"), array("i")
    for count, node in enumerate(nodes, 1):
        location = node.location
        if location.valid():
            ids.append(node.id)
            degrees.extend((location.y, location.x))
        if not count % 100_000:
            progress.report(f"{count:,} nodes")
        if count > _MOST_NODES:
            raise ScenarioError(
                f"it has more nodes than the limit of {_MOST_NODES:,}. Cut it down to the railways."
            )
    return np.array(ids, int), np.reshape(degrees, (-1, 2))


_Tagged = tuple[int, tuple[float, float], Mapping[str, str]]  # a node's id, degrees and tags


def _tagged(nodes: Any) -> Iterator[_Tagged]:
    """Yield the nodes that are signals, crossings of two tracks, or stations."""
    for node in nodes:
        is_wanted = node.tags["railway"] in ("signal", "railway_crossing", *_STATIONS)
        if is_wanted and node.location.valid():
            yield node.id, (node.lat, node.lon), dict(node.tags)


def _features(
    tagged: list[_Tagged], used: Int[ndarray, " nodes"]
) -> tuple[Int[ndarray, " some"], dict[int, MainSignal], dict[str, list[Place]]]:
    """Return the `crossings`, `signals` and `stations` of a network whose nodes have these ids."""
    crossings, signals = [], {}
    stations: dict[str, list[Place]] = {}
    for number, degrees, tags in tagged:
        node = min(int(used.searchsorted(number)), len(used) - 1)
        if tags["railway"] in _STATIONS:
            for name in {tags[key].casefold() for key in _NAME_KEYS if key in tags}:
                stations.setdefault(name, []).append(cartesian(np.array(degrees)))
        elif used[node] != number:
            continue
        elif tags["railway"] == "railway_crossing":
            crossings.append(node)
        elif any(tags.get(key, "no") != "no" for key in _MAIN_SIGNALS):
            facing = tags.get("railway:signal:direction")
            faces = facing != "backward", facing != "forward"
            signals[node] = MainSignal(tags.get("ref", "").strip(), faces)
    return np.array(crossings, int), signals, stations
