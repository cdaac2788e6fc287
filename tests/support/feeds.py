"""Invented GTFS feeds."""

import calendar
import csv
import warnings
from pathlib import Path

import numpy as np

import cases
import railax

# The stations of this one lie due north of each other, 0.02° apart.
STEP = 2223.9  # m

FILES = {
    "routes.txt": "route_id,route_short_name,route_long_name\nR1,Blue,Harbour line\nR2,Red,\n",
    "calendar.txt": (
        "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date\n"
        "WK,1,1,1,1,1,0,0,20260101,20261231\n"
    ),
    "calendar_dates.txt": "service_id,date,exception_type\nWK,20260406,2\nXT,20260307,1\n",
    "stops.txt": "stop_id,stop_name,stop_lat,stop_lon,parent_station\n"
    + "".join(
        f"{s},{s}ton,{50 + 0.02 * k:.2f},8,\n{s}1,Platform 1,{50 + 0.02 * k:.2f},8,{s}\n"
        for k, s in enumerate("ABCDE")
    ),
    "trips.txt": (
        "route_id,service_id,trip_id,direction_id,shape_id\n"
        "R1,WK,late,0,N\nR1,WK,fast,0,N\nR1,WK,slow,0,N\nR1,WK,short,0,N\nR1,XT,extra,0,N\nR1,WK,back,1,\n"
    ),
    "stop_times.txt": (
        "trip_id,arrival_time,departure_time,stop_id,stop_sequence,shape_dist_traveled\n"
        "slow,07:10:00,07:10:00,D1,100,6.9\n"
        "slow,7:00:00,7:00:00,A1,5,0\n"
        "slow,07:03:00,07:03:30,B1,10,2.3\n"
        "slow,,,C1,20,4.6\n"
        "fast,07:15:00,07:15:00,A,1,0\n"
        "fast,07:22:00,07:22:00,D,2,6.9\n"
        "short,07:30:00,07:30:00,B1,1,2.3\n"
        "short,07:33:00,07:33:00,C1,2,4.6\n"
        "late,23:58:00,23:58:00,A1,1,0\n"
        "late,24:06:00,24:06:00,D1,2,6.9\n"
        "extra,09:00:00,09:00:00,A1,1,0\n"
        "extra,09:08:00,09:08:00,D1,2,6.9\n"
        "back,09:00:00,09:00:00,D1,1,\n"
        "back,09:08:00,09:08:00,A1,2,\n"
    ),
    # A dog-leg between the first two stations.
    "shapes.txt": (
        "shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence\n"
        "N,50.08,8,9\nN,50,8,1\nN,50.01,8.01,2\nN,50.02,8,3\n"
    ),
}


# A larger one is built from places in km, north and then east, and from trips.
KM = 1 / 111.19493  # degrees of latitude
LINE = {"Alder": 0.0, "Birch": 2.4, "Cedar": 5.1, "Damson": 7.3, "Elm": 10.2, "Fir": 12.6}
STOCK = Path(cases.__file__).with_name("metro.toml")
DAY = {"route": "R1", "date": "2026-03-03", "stock": STOCK}


def degrees(place):
    north, east = place if isinstance(place, tuple | list | np.ndarray) else (place, 0.0)
    return f"{45 + KM * north:.7f}", f"{9 + KM * east / np.cos(np.radians(45 + KM * north)):.7f}"


def clock(seconds):
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def trip(stops, start=25200, leg=240, dwell=30, calls=None, **columns):
    """`calls` has more columns for stop_times.txt, each as a list. The others are for trips.txt."""
    stops, rows = stops.split() if isinstance(stops, str) else list(stops), []
    for k, stop in enumerate(stops):
        leaves = start + k * leg
        arrives = leaves - dwell * (0 < k < len(stops) - 1)
        row = {"arrival_time": clock(arrives), "departure_time": clock(leaves), "stop_id": stop}
        rows.append(row | {"stop_sequence": k + 1} | {c: v[k] for c, v in (calls or {}).items()})
    return {"route_id": "R1", "service_id": "all"} | columns, rows


def write_feed(folder, trips, places=LINE, names=None, shapes=None, **files):
    """A stop's id is its name, unless `names` has another. `files` are more, as text."""
    routes = dict.fromkeys(columns["route_id"] for columns, _ in trips.values())
    week = {day.lower(): 1 for day in calendar.day_name}
    tables = {
        "agency": [
            {"agency_name": "Rail", "agency_url": "https://example.org", "agency_timezone": "UTC"}
        ],
        "calendar": [{"service_id": "all", **week, "start_date": 20260101, "end_date": 20261231}],
        "routes": [
            {"route_id": r, "route_long_name": f"Line {r}", "route_type": 2} for r in routes
        ],
        "stops": [
            dict(
                zip(
                    ("stop_id", "stop_name", "stop_lat", "stop_lon"),
                    (s, (names or {}).get(s, s), *degrees(x)),
                    strict=True,
                )
            )
            for s, x in places.items()
        ],
        "trips": [{"trip_id": name} | columns for name, (columns, _) in trips.items()],
        "stop_times": [
            {"trip_id": name} | row for name, (_, rows) in trips.items() for row in rows
        ],
        "shapes": [
            dict(
                zip(
                    ("shape_id", "shape_pt_sequence", "shape_pt_lat", "shape_pt_lon"),
                    (name, k, *degrees(x)),
                    strict=True,
                )
            )
            for name, corners in (shapes or {}).items()
            for k, x in enumerate(corners)
        ],
    }
    (folder := Path(folder)).mkdir(exist_ok=True)
    for name, rows in tables.items():
        if rows:
            with (folder / f"{name}.txt").open("w", newline="", encoding="utf-8") as file:
                columns = list({column: None for row in rows for column in row})
                writer = csv.DictWriter(file, columns, lineterminator="\n")
                writer.writeheader()
                writer.writerows(rows)
    for name, text in files.items():
        (folder / f"{name}.txt").write_text(text, "utf-8")
    return folder


def read(folder, **options):
    """The scenario, and its warnings as one text, but for that of straight lines throughout."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        scenario = railax.read_gtfs(folder, **DAY | options)
    said = (str(warning.message) for warning in caught)
    return scenario, "\n".join(text for text in said if "or shapes, so" not in text)


def change(path, old, new):
    raw = Path(path).read_bytes()
    assert old.encode() in raw
    Path(path).write_bytes(
        raw.replace(old.encode(), new if isinstance(new, bytes) else new.encode())
    )


def kilometres(scenario):
    return {point.name: point.position / 1e3 for point in scenario.line.points}


def names(scenario):
    return [train.name for train in scenario.trains]
