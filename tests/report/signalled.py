"""Scenarios under blocking times, and those times from their definition."""

import itertools

import numpy as np

import cases


def blocking(name):
    return next(case["scenario"] for case in cases.read("blocking") if case["name"] == name)


def waiting():
    """Its train reaches B at 280 s, dwells for 30 s, and may not leave until 400 s."""
    times = {"times": {"A": 0, "B": 400, "D": 1000}, "arrival_windows": {"B": [0, 280]}}
    train, rule = {"stops": {"B": 30}} | times, {"rule": "blocking-time"}
    return cases.line([0, 4000, 10000, 15000], train, separation=rule)


def blocking_times(solution):
    """By train, rows of each block's two ends in km, its reservation and its release."""
    scenario, rule = solution.scenario, solution.scenario.separation
    signals = [point.position for point in scenario.line.points if point.signal]
    trains = []
    for train, run in zip(scenario.trains, solution.trains, strict=True):
        x, t, *_ = solution.profile(run.name, 1.0)
        calls = [point.position for point in run.points if point.speed == 0]
        rows = []
        for j, (entry, exit) in enumerate(itertools.pairwise(signals)):
            if x[0] < exit and entry < x[-1]:
                approach = signals[max(j - rule.clear_sections, 0)]
                start = max(approach, x[0], *(stop for stop in calls if stop <= entry))
                clear = exit + rule.overlap + scenario.stock[train.stock].length
                since, until = np.interp([start, clear], x, t) + np.r_[-rule.setup, rule.release]
                rows.append([entry / 1e3, exit / 1e3, since, until])
        trains.append(np.array(rows))
    return trains
