"""Scenarios under blocking times, and those times from their definition."""

import datetime
import itertools
import json

import numpy as np

import cases
from awkward import NAMES


def blocking(name):
    return next(case["scenario"] for case in cases.read("blocking") if case["name"] == name)


def waiting():
    """Its train reaches B at 280 s, dwells for 30 s, and may not leave until 400 s."""
    times = {"times": {"A": 0, "B": 400, "D": 1000}, "arrival_windows": {"B": [0, 280]}}
    train, rule = {"stops": {"B": 30}} | times, {"rule": "blocking-time"}
    return cases.line([0, 4000, 10000, 15000], train, separation=rule)


def branch(**separation):
    """Single track with two crossing places, B to D and E to G, and a signal at H within it."""
    out = {"stops": {"C": 30}, "times": {"A": 0, "I": 1000}}
    back = {"origin": "I", "destination": "A", "stops": {"C": 30}, "times": {"I": 0, "A": 1000}}
    rule = {"rule": "blocking-time", "setup": 10, "release": 5, "buffer": 20} | separation
    positions = [0, 4000, 4400, 4800, 7000, 7400, 7800, 9000, 10500]
    data = cases.line(positions, out, back, separation=rule)
    data["line"]["single_track"] = [["A", "B"], ["D", "E"], ["G", "I"]]
    for j in 2, 5:
        data["line"]["points"][j]["signal"] = False
    return data


def loop():
    """T2 overtakes T1 at C, where that waits. T3 follows into the loop from B to D."""
    trains = (
        {"stops": {"C": 30}, "times": {"A": 0, "E": 1100}, "arrival_windows": {"C": [0, 230]}},
        {"times": {"A": 280, "E": 700}},
        {"times": {"A": 520, "E": 1400}},
    )
    rule = {"rule": "blocking-time", "buffer": 20}
    data = cases.line([0, 3000, 3500, 4000, 8000], *trains, separation=rule)
    data["line"]["points"][2]["signal"] = False
    data["line"]["loops"] = [["B", "D"]]
    return data


def marked_up(data):
    """With names for T1, T2 and C that are markup somewhere."""
    text = json.dumps(data)
    for old, new in ("T1", NAMES[0]), ("T2", NAMES[1]), ("C", NAMES[3]):
        text = text.replace(f'"{old}"', json.dumps(new))
    return json.loads(text)


def side_by_side(solution):
    """The time and the km at which the first two trains pass, if one of them is moving then."""
    a, b = (solution.profile(k, 1.0) for k in (0, 1))
    time = np.arange(max(a.time[0], b.time[0]), min(a.time[-1], b.time[-1]), 0.01)
    first, second = (np.interp(time, each.time, each.position) for each in (a, b))
    k = np.argmin(abs(first - second))
    return time[k], first[k] / 1e3


def blocking_times(solution):
    """By train, rows of each block's lower and upper km, its reservation and its release."""
    scenario, rule = solution.scenario, solution.scenario.separation
    trains = []
    for train, run in zip(scenario.trains, solution.trains, strict=True):
        x, t, *_ = solution.profile(run.name, 1.0)
        way = np.sign(x[-1] - x[0])  # times which the positions rise
        x, calls = way * x, [way * point.position for point in run.points if point.speed == 0]
        signals = sorted(way * point.position for point in scenario.line.points if point.signal)
        rows = []
        for j, (entry, exit) in enumerate(itertools.pairwise(signals)):
            if x[0] < exit and entry < x[-1]:
                approach = signals[max(j - rule.clear_sections, 0)]
                start = max(approach, x[0], *(stop for stop in calls if stop <= entry))
                clear = exit + rule.overlap + scenario.stock[train.stock].length
                since, until = np.interp([start, clear], x, t) + np.r_[-rule.setup, rule.release]
                rows.append([*sorted([way * entry / 1e3, way * exit / 1e3]), since, until])
        trains.append(np.array(rows))
    return trains


def day(early=0):
    """Thirteen trains from 06:00, 400 s apart, whose gaps at constant speeds are 20 s.

    T10 runs `early` by some seconds, which come off its gap behind T9.
    """
    starts = (21600 + 400 * k - (early if k == 9 else 0) for k in range(13))
    trains = ({"times": {"A": on_clock(t), "C": on_clock(t + 380)}} for t in starts)
    return cases.line([0, 4000, 8000], *trains, separation={})


def on_clock(seconds):
    return str(datetime.timedelta(seconds=seconds)).zfill(8)
