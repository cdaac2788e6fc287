"""A day on a single-track line: railax chooses the order, and IPOPT is given it."""

import contextlib
import itertools

import numpy as np

import railax
import traffic
from measuring import heading, median_seconds, row
from peers import TOLERANCE
from transcription import Transcription

_UNIT = {
    "mass": 140e3,
    "rotating_mass_factor": 1.08,
    "efficiency": 0.88,
    "length": 90,
    "max_speed": 33,
    "traction_force": 0.9,
    "traction_power": 12.0,
    "braking_force": 0.8,
    "resistance": [0.014, 1.5e-4, 3.5e-5],
}


def day(seed=0, trains=32, places=8, interval=3600, hills=False):
    """A train an interval each way, give or take five minutes, with only its two end times set."""
    rng = np.random.default_rng(seed)
    *middles, end = np.cumsum(rng.uniform(5e3, 9e3, places + 1)).round(-1).tolist()
    points, stations = [{"name": "A", "position": 0}], [chr(66 + k) for k in range(places)]
    for name, x in zip(stations, middles, strict=True):
        points += [
            {"name": f"{name} west", "position": x - 350},
            {"name": name, "position": x, "signal": False},
            {"name": f"{name} east", "position": x + 350},
        ]
    points.append({"name": "Z", "position": end})
    signals = [point["name"] for point in points if point.get("signal", True)]
    line = {"points": points, "single_track": list(zip(signals[::2], signals[1::2], strict=True))}
    if hills:
        line["gradients"] = [[x, round(8 * np.sin(x / 2500), 1)] for x in range(0, int(end), 1000)]
    runs = []
    for k, ends in zip(range(trains), itertools.cycle(["AZ", "ZA"])):
        stops = [name for name in stations if k % 8 < 6 or rng.random() < 0.5]
        leaves = 6 * 3600 + interval * k // 2 + 60 * int(rng.integers(-5, 6))
        journey = round((end / 33 + 70 * (len(stops) + 1)) * rng.uniform(1.18, 1.3))
        train = {"name": f"T{k}", "stock": "unit", "origin": ends[0], "destination": ends[1]}
        times = {ends[0]: leaves, ends[1]: leaves + journey}
        runs.append(train | {"stops": dict.fromkeys(stops, 30), "times": times})
    rule = {"rule": "blocking-time", "setup": 12, "release": 4, "overlap": 150, "buffer": 15}
    return {"line": line, "stock": {"unit": _UNIT}, "trains": runs, "separation": rule}


def _compare(name, data, **options):
    solution = railax.solve(scenario := railax.load(data), **options)
    traffic.audit_traffic(data, solution)
    peer = Transcription(scenario, 200, TOLERANCE, like=solution)
    more = peer.solve().cost / solution.cost - 1
    ours = median_seconds(lambda: railax.solve(scenario, **options).to_dict())
    theirs, solver = median_seconds(peer.solve), solution.solver
    search = len(solution.meetings), solver.orders, f"{solver.optimality_gap:.1%}"
    row(name, *search, f"{ours:.2f}", f"{theirs:.2f}", f"{theirs / ours:.1f}", f"{more:+.2%}")


def single_track():
    """The days are the first that can be driven, of those drawn at each interval."""
    times = "railax (s)", "IPOPT (s)", "Times railax's", "IPOPT's cost"
    heading("Single track", "Day", "Meetings", "Orders", "Optimality gap", *times)
    for minutes, count in (60, 3), (40, 2):
        for seed in itertools.count():
            with contextlib.suppress(railax.InfeasibleError):
                _compare(f"Every {minutes} minutes, seed {seed}", day(seed, interval=60 * minutes))
                if not (count := count - 1):
                    break
    _compare("The first, over hills, with cells of 200 m", day(hills=True), cell=200)
