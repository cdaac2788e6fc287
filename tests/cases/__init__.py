"""Scenarios with known answers.

The energies in `runs.json` and `fleets.json` come from an exact phase model solved in
IPOPT, confirmed by a direct transcription. `impossible.json` is so by construction. Those in
`stock.json` come from a direct transcription on an 8 m grid, and those in `blocking.json` on a
15 m grid, or 40 m for Glasgow. `traffic.json` has the best of every order of the trains.
The bounds in `time-to-lose.json` are about 0.1% above
what IPOPT finds on a 20 m grid. `supply.json` has a nodal solve of each second, on runs with
10 m cells.
"""

import json
from pathlib import Path

CLASS_385 = {
    "traction_force": 0.84,
    "traction_power": 9.1,
    "braking_force": 1.0,
    "braking_power": 10.83,
    "resistance": [0.12, 1e-4, 4e-5],
}


def read(name):
    return json.loads(Path(__file__).with_name(f"{name}.json").read_text())


def fleet(name):
    """A fresh copy of one scenario in `fleets.json`."""
    return next(case["scenario"] for case in read("fleets") if case["name"] == name)


def traffic(name):
    """The same in `traffic.json`."""
    return next(case["scenario"] for case in read("traffic") if case["name"] == name)


def line(positions, *trains, **tables):
    """Class 385 trains T1, T2, ... on a line of points A, B, ..."""
    points = [{"name": chr(65 + j), "position": x} for j, x in enumerate(positions)]
    trains = [{"name": f"T{i + 1}", "stock": "emu"} | train for i, train in enumerate(trains)]
    return {
        "line": {"points": points},
        "stock": {"emu": dict(CLASS_385)},
        "trains": trains,
    } | tables


def on_its_track(case, data):
    """The scenario of a case in `terrain-cases.json`, which names a TTOBench track."""
    track = json.loads((data / "ttobench" / "tracks" / f"{case['track']}.json").read_text())
    line = {
        "points": [
            {"name": f"S{j}", "position": x} for j, x in enumerate(track["stops"]["values"])
        ],
        "speed_limits": [[x, speed / 3.6] for x, speed in track["speed limits"]["values"]],
        "gradients": track["gradients"]["values"] if "gradients" in track else [],
    }
    return case["scenario"] | {"line": line}


def pair():
    """Two trains whose gaps bind, on a line small enough to share the smallest compiled size."""
    trains = {"times": {"A": 0, "D": 800}, "stops": {"B": 30}}, {"times": {"A": 560, "D": 1300}}
    return line([0, 4000, 10000, 15000], *trains, separation={"buffer": 20})
