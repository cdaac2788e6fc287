"""Invented busy lines of any size, on which fast and stopping trains take turns."""

import numpy as np

STOCK = {
    "traction_force": 0.84,
    "traction_power": 9.1,
    "braking_force": 1.0,
    "braking_power": 10.83,
    "resistance": [0.12, 1e-4, 4e-5],
}


def corridor(trains, sections, separated=True, seed=0):
    """The headway is such that the trains conflict unless some of them give way."""
    rng = np.random.default_rng(seed)
    positions = np.append(0, np.cumsum(rng.uniform(1000, 2400, sections))).round().tolist()
    runs = []
    for i in range(trains):
        stops = {f"P{j}": 45 for j in range(10, sections, 10)[:: 1 + i % 2]}
        start, journey = 290.0 * i, positions[-1] / 23
        times = {"P0": start, f"P{sections}": start + journey}
        runs.append({"name": f"T{i}", "stock": "emu", "stops": stops, "times": times})
    points = [{"name": f"P{j}", "position": x} for j, x in enumerate(positions)]
    scenario = {"line": {"points": points}, "stock": {"emu": STOCK}, "trains": runs}
    return scenario | ({"separation": {"buffer": 30}} if separated else {})
