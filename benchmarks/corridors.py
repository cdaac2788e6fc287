"""Invented busy lines of any size, on which stopping and faster trains take turns."""

import numpy as np

from cases import CLASS_385


def corridor(trains, sections, separated=True):
    """Left to itself each train would conflict with its neighbours, so many gaps bind."""
    lengths = np.random.default_rng(0).uniform(1000, 2400, sections)
    positions = np.append(0, np.cumsum(lengths)).round().tolist()
    runs = []
    for i in range(trains):
        faster = i % 2
        start = 580.0 * (i // 2) + 360 * faster
        times = {"P0": start, f"P{sections}": start + positions[-1] / (23 + 0.75 * faster)}
        stops = {f"P{j}": 45 for j in range(0, sections, 5 + 5 * faster)[1:]}
        runs.append({"name": f"T{i}", "stock": "emu", "stops": stops, "times": times})
    points = [{"name": f"P{j}", "position": x} for j, x in enumerate(positions)]
    scenario = {"line": {"points": points}, "stock": {"emu": CLASS_385}, "trains": runs}
    return scenario | ({"separation": {"buffer": 20}} if separated else {})
