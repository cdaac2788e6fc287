"""Random trains in both directions, with single track and loops, and one way to run them.

Each train in turn waits at its stops until the way is clear of those before it.
"""

import functools
import itertools

import numpy as np

import random_fleets
import random_runs
import random_track
import traffic
from physics import Physics
from signalling import heading

_WAITS = np.arange(0, 900, 6.0)  # s
_SPARE = 0.5  # s, that each gap has over its buffer


def _line(rng, length, stations):
    """Most links are single, and a station may be too short for a train to stand clear in it."""
    edges = length * np.cumsum(shares := rng.uniform(0.6, 1, stations + 1)) / shares.sum()
    points, single, loops, west = [("A", 0.0, True)], [], [], "A"
    share = rng.choice([0, 0.7, 1, 1])
    for k, middle in enumerate(edges.round().tolist()):
        half = 0.0 if k == stations else float(round(min(rng.uniform(250, 750), edges[0] / 4)))
        start, blocks = points[-1][1], rng.integers(1, 4) if share else rng.integers(2, 5)
        inner = np.linspace(start, middle - half, blocks + 1)[1:-1].round().tolist()
        points += [(f"S{k}.{j}", x, True) for j, x in enumerate(inner)]
        name = chr(66 + k)
        ends = ["Z"] if k == stations else [f"{name} west", name, f"{name} east"]
        points += [(end, middle + half * (j - 1), end != name) for j, end in enumerate(ends)]
        single += [[west, ends[0]]] * bool(rng.random() < share)
        loops += [ends[::2]] * bool(k < stations and rng.random() < (0.4 if share else 0.9))
        west = ends[-1]
    named = [dict(zip(("name", "position", "signal"), point, strict=True)) for point in points]
    return {"points": named, "single_track": single, "loops": loops}


def _train(rng, scenario, name, reverse):
    points = scenario["line"]["points"][:: -1 if reverse else 1]
    first, last = sorted(rng.choice(len(points), 2, False)) if rng.random() < 0.2 else (0, None)
    run, chance = points[first : last and last + 1], rng.choice([0.0, 0.6, 1, 1])
    stops = [p["name"] for p in run[1:-1] if rng.random() < (0.03 if p["signal"] else chance)]
    train = {"name": name, "stock": str(rng.choice(list(scenario["stock"])))}
    train |= {"origin": run[0]["name"], "destination": run[-1]["name"]}
    return train | {"stops": {stop: float(rng.choice([random_fleets.DWELL, 20])) for stop in stops}}


def _run(rng, scenario, train, others, journey):
    """Its clock and its journey, or None if it is shut in."""
    way, rule = heading(scenario, train), scenario["separation"]
    x = {point["name"]: point["position"] for point in scenario["line"]["points"]}
    rests = [way * x[name] for name in (train["origin"], *train["stops"], train["destination"])]
    own = [way * p for use in traffic.uses(scenario, train) for p in (use.since, use.until)]
    places = np.unique([*own, *(way * p for p in x.values())]).clip(rests[0], rests[-1])
    places = np.unique(places)
    times, energy = journey(train, way, places, places.searchsorted(rests[1:-1]).tolist())

    def leaves(times, position):
        return float(times[places.searchsorted(way * position)])

    def is_clear(times, end):
        clocks = [
            functools.partial(
                leaves,
                np.minimum(times, times[end] - random_fleets.DWELL * (end < len(places) - 1)),
            )
        ]
        for mine in traffic.holds(scenario | {"trains": [train]}, clocks)[0]:
            mine = mine._replace(reserved=mine.reserved - _SPARE, free=mine.free + _SPARE)
            if way * mine.use.since < places[end]:
                met = [o for o in others if o.use.track == mine.use.track and o.overlaps(mine)]
                if mine.use.kind == "stretch":
                    met = [o for o in met if o.use.way != way]
                if len(met) > (mine.use.kind == "loop"):
                    return False
        return True

    horizon = rule.get("cycle") or max((o.free for o in others), default=0.0)
    times = times + rng.uniform(-0.3, 0.6) * horizon
    for start, end in itertools.pairwise(places.searchsorted(rests)):
        later = (times + wait * (np.arange(len(times)) >= start) for wait in _WAITS)
        if (times := next((each for each in later if is_clear(each, end)), None)) is None:
            return None
    return functools.partial(leaves, times), random_track.Journey(times - times[0], None, energy)


def _fleet(rng, line, stock, journey, most_trains, cycles):
    rule = {"rule": "blocking-time", "buffer": rng.uniform(0, 40), "setup": rng.uniform(0, 20)}
    rule |= {"release": rng.uniform(0, 8), "overlap": float(rng.choice([0, 50, 150]))}
    rule["clear_sections"] = int(rng.choice([0, 1, 1, 1, 1, 2]))
    if cycles:
        rule["cycle"] = float(round(line["points"][-1]["position"] / rng.uniform(6, 20)))
    scenario, runs = {"line": line, "stock": stock, "trains": [], "separation": rule}, []
    count, reverse = rng.integers(2, most_trains + 1), 0.5 if line["single_track"] else 0.15
    for _ in range(8 * count):
        held = [h for own in traffic.holds(scenario, [run[1] for run in runs]) for h in own]
        laps = range(-6, 7) if cycles else [0]
        others = [h.later(k * rule.get("cycle", 0)) for h in held for k in laps]
        train = _train(rng, scenario, f"T{len(runs)}", rng.random() < reverse)
        if (run := _run(rng, scenario, train, others, journey)) is None:
            continue
        # It goes wherever in the list the rules allow, if anywhere.
        for k in range(len(runs) + 1):
            tried = [*runs[:k], (train, *run), *runs[k:]]
            listed = scenario | {"trains": [each[0] for each in tried]}
            if not traffic.review(listed, traffic.holds(listed, [each[1] for each in tried]))[0]:
                scenario, runs = listed, tried
                break
        if len(runs) == count:
            break
    if len(runs) < 2 or not (line["single_track"] or line["loops"]):
        raise random_track.Undrivable

    x = {point["name"]: point["position"] for point in line["points"]}
    for train, leaves, _ in runs:
        names = list(x)[:: heading(scenario, train)]
        names = names[names.index(train["origin"]) : names.index(train["destination"]) + 1]
        train |= random_fleets.random_rules(rng, {name: leaves(x[name]) for name in names})
    stocks = [stock[train["stock"]] for train in scenario["trains"]]
    return scenario, random_track.cost(stocks, [run[2] for run in runs])


def _level(rng, most_trains, most_stations, cycles):
    stations = rng.integers(1, most_stations + 1)
    line = _line(rng, (stations + 1) * rng.uniform(2500, 7000), stations)
    stock = {
        name: random_runs.random_stock(rng) | {"length": float(rng.choice([0, 45, 90, 140, 400]))}
        for name in "ab"[: rng.integers(1, 3)]
    }

    def journey(train, way, places, stops):
        return random_fleets.random_journey(rng, stock[train["stock"]], places, stops)

    return _fleet(rng, line, stock, journey, most_trains, cycles)


def level_fleet(seed, most_trains=6, most_stations=4):
    """A scenario, and the cost of one way to run it. Every fourth has a cycle."""
    rng = np.random.default_rng([seed, 14])
    return random_track.drivable(_level, rng, most_trains, most_stations, seed % 4 == 3)


def _real(rng, sheet, most_trains, cycles):
    line, stock = random_track.random_railway(rng, random_track.random_features(rng, sheet), 5)
    length = line["points"][-1]["position"]
    if (stations := min(int(length // 2000) - 1, rng.integers(1, 4))) < 1:
        raise random_track.Undrivable
    line |= _line(rng, round(length), stations)
    image = traffic.mirrored({"line": line, "stock": stock, "trains": []})

    def journey(train, way, places, stops):
        seen = image if way < 0 else {"line": line, "stock": stock}
        physics = Physics(seen["line"], seen["stock"][train["stock"]])
        dwells, x = dict.fromkeys(stops, random_fleets.DWELL), places + round(length) * (way < 0)
        driven = random_track.random_journey(rng, physics, x, dwells, "ordinary")
        return driven.times, driven.energy

    return _fleet(rng, line, stock, journey, most_trains, cycles)


def track_fleet(seed, most_trains=4):
    """The same on real track. Odd seeds have stock as data sheets give it."""
    rng = np.random.default_rng([seed, 14])
    return random_track.drivable(_real, rng, seed % 2 == 1, most_trains, seed % 5 == 4)
