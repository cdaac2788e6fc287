"""Random fleets on signalled lines, which can be driven and kept apart because they were."""

import functools
import itertools

import numpy as np

import random_fleets
import random_runs
import random_track
from physics import Physics
from signalling import blocking_times, holdings

HAIRS = 0.2
_SPARE = 0.5  # s by which each train is further behind than it need be


def _signalled(rng, line, stock, rule):
    """Take some signals away, and choose the rest of the rule."""
    points = line["points"]
    for point in points[1:-1]:
        point["signal"] = bool(rng.random() < 0.75)
    blocks = 1 + sum(point["signal"] for point in points[1:-1])
    separation = {"rule": rule, "buffer": rng.uniform(0, 60)}
    separation["clear_sections"] = min(int(rng.choice([0, 1, 1, 1, 2, 3])), blocks - 1)
    if rule == "sections":
        return separation
    separation |= {"setup": rng.uniform(0, 20), "release": rng.uniform(0, 8)}
    separation["overlap"] = float(rng.choice([0, 50, 183, 200, 400]))
    if rng.random() < HAIRS:  # so that a block is released on the next point, or a hair from it
        j, length = rng.integers(1, len(points) - 1), next(iter(stock.values())).get("length", 0)
        hair = rng.choice([-1, 0, 1]) * 10 ** rng.uniform(-2.99, 0.5)
        overlap = points[j + 1]["position"] - points[j]["position"] - length + hair
        separation["overlap"] = max(float(overlap), 0.0)
    return separation


def _fleet(rng, line, stock, rule, journey):
    """`journey` gives a stock's times at some positions, with stops at some, and its energy."""
    scenario = {"line": line, "stock": stock, "trains": []}
    scenario["separation"] = separation = _signalled(rng, line, stock, rule)
    x = {point["name"]: point["position"] for point in line["points"]}
    reserved, released, journeys = {}, {}, []
    for i, kind in zip(range(rng.integers(2, 5)), itertools.cycle(stock)):
        first, last = sorted(rng.choice(len(x), 2, False)) if rng.random() < 0.3 else (0, len(x))
        names = list(x)[first : last + 1]
        stops = [name for name in names[1:-1] if rng.random() < 0.3]
        train = {"name": f"T{i}", "stock": kind, "origin": names[0], "destination": names[-1]}
        # Under blocking times, some of the dwell that it is driven with may be a wait.
        least = [random_fleets.DWELL, 20.0, 0.0][: 1 if rule == "sections" else 3]
        train["stops"] = {name: float(rng.choice(least)) for name in stops}

        places = [place for held in holdings(scenario, train) for place in held[1:]]
        places = np.unique(np.round([*map(x.get, names), *places], 7))
        times, energy = journey(stock[kind], places, [_among(places, x[name]) for name in stops])
        leaves = functools.partial(np.interp, xp=places, fp=times)
        spans = blocking_times(scenario, train, leaves)
        behind = [released[point] - spans[point][0] for point in spans if point in released]
        start = max(behind) + separation["buffer"] + _SPARE if behind else 0.0
        for point, (since, until) in spans.items():
            reserved.setdefault(point, start + since)
            released[point] = start + until
        own = {name: start + float(leaves(x[name])) for name in names}
        scenario["trains"].append(train | random_fleets.random_rules(rng, own))
        journeys.append(random_track.Journey(times, None, energy))

    if released and rng.random() < 0.4:
        longest = max(released[point] - reserved[point] for point in released)
        separation["cycle"] = float(longest) + separation["buffer"] + _SPARE
    return scenario, random_track.cost([stock[t["stock"]] for t in scenario["trains"]], journeys)


def _among(places, position):
    return int(np.argmin(np.abs(places - position)))


def level_fleet(seed, rule="blocking-time", most_sections=8):
    """A scenario whose gaps are tight, and the cost of one way to run it."""
    rng = np.random.default_rng([seed, 406])
    lengths = rng.uniform(0.1, 1, rng.integers(3, most_sections + 1)) * 10 ** rng.uniform(2.8, 3.8)
    positions = np.append(0, np.cumsum(lengths)).round().tolist()
    line = {"points": [{"name": f"P{j}", "position": x} for j, x in enumerate(positions)]}
    stock = {
        name: random_runs.random_stock(rng) | {"length": float(rng.choice([0, 45, 140, 400, 750]))}
        for name in "ab"[: rng.integers(1, 3)]
    }
    return _fleet(rng, line, stock, rule, functools.partial(random_fleets.random_journey, rng))


def _track_fleet(rng, sheet):
    features = random_track.random_features(rng, sheet)
    line, stock = random_track.random_railway(rng, features, rng.integers(3, 7))

    def journey(kind, places, stops):
        dwells = dict.fromkeys(stops, random_fleets.DWELL)
        manner = rng.choice(random_track.MANNERS, p=[0.7, 0.1, 0.1, 0.1])
        driven = random_track.random_journey(rng, Physics(line, kind), places, dwells, manner)
        return driven.times, driven.energy

    return _fleet(rng, line, stock, "blocking-time", journey)


def track_fleet(seed):
    """The same on real track. Odd seeds have stock as data sheets give it."""
    return random_track.drivable(_track_fleet, np.random.default_rng([seed, 406]), seed % 2 == 1)
