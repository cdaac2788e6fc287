"""Small OpenStreetMap extracts and feeds, laid out in metres east and north of one place."""

import math
from pathlib import Path
from xml.sax.saxutils import quoteattr

_METRES_PER_DEGREE = math.radians(6_371_000)


def degrees(east, north):
    """On the equator, a degree is as long both ways."""
    return north / _METRES_PER_DEGREE, 10 + east / _METRES_PER_DEGREE


def way(*corners, **tags):
    """A railway through some corners. A number is a corner that far east. `__` in a key is `:`."""
    corners = [each if isinstance(each, tuple) else (each, 0) for each in corners]
    return corners, {"railway": "rail"} | tags


def _tags(tags):
    pairs = ((key.replace("__", ":"), str(value)) for key, value in tags.items())
    return "".join(f"<tag k={quoteattr(key)} v={quoteattr(value)}/>" for key, value in pairs)


def osm_text(ways, nodes=None, ways_first=False, sign=1):
    """Ways that have the same corner share a node. `nodes` gives the tags of some corners."""
    nodes = nodes or {}
    corners = dict.fromkeys([*(corner for own, _ in ways for corner in own), *nodes])
    number = {corner: sign * k for k, corner in enumerate(corners, 1)}
    node_lines = [
        '<node id="{}" lat="{:.7f}" lon="{:.7f}">{}</node>'.format(
            k, *degrees(*corner), _tags(nodes.get(corner, {}))
        )
        for corner, k in number.items()
    ]
    way_lines = [
        f'<way id="{sign * k}">'
        + "".join(f'<nd ref="{number[corner]}"/>' for corner in own)
        + f"{_tags(tags)}</way>"
        for k, (own, tags) in enumerate(ways, 1)
    ]
    body = way_lines + node_lines if ways_first else node_lines + way_lines
    return "\n".join(['<?xml version="1.0"?>', '<osm version="0.6">', *body, "</osm>"])


def write_feed(folder, stations, minutes=10):
    """Write a feed with one trip each way, which take so many minutes for each leg."""
    folder = Path(folder)
    folder.mkdir(exist_ok=True)
    stops = [
        "{0},{0},{1},{2}".format(name, *(degrees(*at) if at else ("", "")))
        for name, at in stations.items()
    ]
    calls = []
    for trip, names in ("out", list(stations)), ("back", list(stations)[::-1]):
        for k, name in enumerate(names):
            time = "{:02}:{:02}:00".format(*divmod(420 + k * minutes, 60))
            calls.append(f"{trip},{time},{time},{name},{k}")
    files = {
        "stops": ["stop_id,stop_name,stop_lat,stop_lon", *stops],
        "routes": ["route_id,route_short_name,route_type", "R,R,2"],
        "calendar_dates": ["service_id,date,exception_type", "S,20260302,1"],
        "trips": ["route_id,service_id,trip_id,direction_id", "R,S,out,0", "R,S,back,1"],
        "stop_times": ["trip_id,arrival_time,departure_time,stop_id,stop_sequence", *calls],
    }
    for name, lines in files.items():
        (folder / f"{name}.txt").write_text("\n".join(lines) + "\n")
    return folder
