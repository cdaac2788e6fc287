"""Random trains in both directions, with single track and loops, and one way to run them.

Each train in turn waits at its stops until the way is clear of those before it.
"""

import functools
import itertools
from collections import defaultdict

import numpy as np

import random_fleets
import random_runs
import random_track
import traffic
from physics import Physics
from signalling import heading

_WAITS = np.arange(0, 900, 6.0)  # s
_STARTS = 12
_SPARE = 0.5  # s, that each gap has over its buffer


def _line(rng, length, stations):
    """Most links are single, and a station may be too short for a train to stand clear in it."""
    edges = length * np.cumsum(shares := rng.uniform(0.6, 1, stations + 1)) / shares.sum()
    points, single, loops, west = [("A", 0.0, True)], [], [], "A"
    share = rng.choice([0, 0, 0.7, 1, 1])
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


def _train(rng, scenario, name, reverse, short=0.2, origin=None):
    points = scenario["line"]["points"][:: -1 if reverse else 1]
    first, last = sorted(rng.choice(len(points), 2, False)) if rng.random() < short else (0, None)
    if origin is not None:
        first = [point["name"] for point in points].index(origin)
        last = last if last and last > first else None
    run, chance = points[first : last and last + 1], rng.choice([0.0, 0.6, 1, 1])
    stops = [p["name"] for p in run[1:-1] if rng.random() < (0.03 if p["signal"] else chance)]
    train = {"name": name, "stock": str(rng.choice(list(scenario["stock"])))}
    train |= {"origin": run[0]["name"], "destination": run[-1]["name"]}
    return train | {"stops": {stop: float(rng.choice([random_fleets.DWELL, 20])) for stop in stops}}


def _runs(rng, scenario, train, others, journey, ready=None):
    """Its clock and its journey, from several starts, if it is not shut in.

    If its unit is `ready` only at some time, it starts soon after that.
    """
    way, rule, uses = (
        heading(scenario, train),
        scenario["separation"],
        traffic.uses(scenario, train),
    )
    x = {point["name"]: way * point["position"] for point in scenario["line"]["points"]}
    rests = [x[name] for name in (train["origin"], *train["stops"], train["destination"])]
    places = [*x.values(), *(way * p for use in uses for p in (use.since, use.until))]
    places = np.unique(np.clip(places, rests[0], rests[-1]))
    calls = places.searchsorted(rests).tolist()
    driven, energy = journey(train, way, places, calls[1:-1])

    def leaves(times, position):
        return float(times[places.searchsorted(way * position)])

    def are_clear(times, end):
        """For each row of times, until it arrives at the end of a leg."""
        arrives, clear = times[:, end] - random_fleets.DWELL * (end < calls[-1]), True
        for use in (use for use in uses if way * use.since < places[end]):
            rivals = [o for o in others[use.track] if use.kind != "stretch" or o.use.way != way]
            reserved, free = np.reshape([(o.reserved, o.free) for o in rivals], (-1, 2)).T[
                ..., None
            ]
            since, until = times[:, places.searchsorted([way * use.since, way * use.until])].T
            until = np.minimum(until, arrives) + rule["release"] + rule["buffer"] + _SPARE
            met = (since - rule["setup"] - _SPARE < free) & (reserved < until)
            clear &= met.sum(axis=0) <= (use.kind == "loop")
        return clear

    span = [t for own in others.values() for o in own for t in (o.reserved, o.free)] or [0.0]
    first, last = (0, rule["cycle"]) if "cycle" in rule else (min(span) - driven[-1] / 2, max(span))
    if ready is not None:
        first, last = ready, ready + rng.choice([10, 120, 900])
    for leaving in rng.uniform(first, last, _STARTS):
        times = driven + leaving
        for start, end in itertools.pairwise(calls):
            later = times + _WAITS[:, None] * (np.arange(len(times)) >= start)
            if not (clear := are_clear(later, end)).any():
                break
            times = later[clear.argmax()]
        else:
            yield (
                functools.partial(leaves, times),
                random_track.Journey(times - times[0], None, energy),
            )


def _with(scenario, runs, run):
    """The runs with one more, wherever in the list the rules allow, and how often they meet."""
    for k in range(len(runs) + 1):
        tried = [*runs[:k], run, *runs[k:]]
        listed = scenario | {"trains": [each[0] for each in tried]}
        faults, meetings = traffic.review(
            listed, traffic.holds(listed, [each[1] for each in tried])
        )
        if not faults:
            return tried, len(meetings)
    return runs, -1


def _next_of_a_unit(rng, scenario, runs, journey):
    """The runs with one more, which the unit of an earlier one works, if there is room for it."""
    x = {point["name"]: point["position"] for point in scenario["line"]["points"]}
    taken = {each["arriving"] for each in scenario["connections"]}
    before, leaves, _ = runs[
        rng.choice([k for k, run in enumerate(runs) if run[0]["name"] not in taken])
    ]
    at = before["destination"]
    reverse = at == list(x)[-1] or (at != next(iter(x)) and rng.random() < 0.5)
    train = _train(rng, scenario, f"T{len(runs)}", reverse, 0.5, at)
    unit = {"arriving": before["name"], "departing": train["name"], "same_unit": True}
    unit |= {"siding": bool(rng.random() < 0.4)} if rng.random() < 0.5 else {}
    others = _others(scenario, runs, but=before)
    joined = scenario | {"connections": [*scenario["connections"], unit]}
    for run in _runs(rng, scenario, train, others, journey, leaves(x[at])):
        longer, _ = _with(joined, runs, (train, *run))
        if longer is not runs:
            unit["minimum"] = (run[0](x[at]) - leaves(x[at])) * rng.uniform(0.7, 1)
            scenario["connections"].append(unit)
            return longer
    return runs


def _changes_of_train(rng, scenario, runs):
    """Some connections for passengers, which these runs keep with little to spare."""
    x = {point["name"]: point["position"] for point in scenario["line"]["points"]}
    pairs = {(each["arriving"], each["departing"]) for each in scenario["connections"]}
    for (a, a_leaves, _), (b, b_leaves, _) in itertools.permutations(runs, 2):
        for at in [*a["stops"], a["destination"]]:
            if at in (b["origin"], *b["stops"]) and (a["name"], b["name"]) not in pairs:
                seconds = (
                    b_leaves(x[at]) - a_leaves(x[at]) + random_fleets.DWELL * (at in a["stops"])
                )
                if seconds > 0 and rng.random() < 0.3:
                    names = {"arriving": a["name"], "departing": b["name"], "at": at}
                    yield names | {"minimum": seconds * rng.uniform(0.9, 1)}


def _others(scenario, runs, but=None):
    """By track, what the runs and their repeats hold."""
    others, cycle = defaultdict(list), scenario["separation"].get("cycle")
    for held in itertools.chain(*traffic.holds(scenario, [run[1] for run in runs])):
        laps = [k for k in (range(-6, 7) if cycle else [0]) if k or runs[held.train][0] is not but]
        others[held.use.track] += [held.later(k * (cycle or 0)) for k in laps]
    return others


def _fleet(rng, line, stock, journey, most_trains, cycles, connected=False):
    rule = {"rule": "blocking-time", "buffer": rng.uniform(0, 40), "setup": rng.uniform(0, 20)}
    rule |= {"release": rng.uniform(0, 8), "overlap": float(rng.choice([0, 50, 150]))}
    rule["clear_sections"] = int(rng.choice([0, 1, 1, 1, 1, 2]))
    if cycles:
        rule["cycle"] = float(round(line["points"][-1]["position"] / rng.uniform(6, 20)))
    scenario, runs = {"line": line, "stock": stock, "trains": [], "separation": rule}, []
    if connected:
        scenario["connections"] = []
    elif not (line["single_track"] or line["loops"]):
        raise random_track.Undrivable
    count, reverse = rng.integers(2, most_trains + 1), 0.5 if line["single_track"] else 0.15
    met = 0
    for _ in range(3 * count):
        if connected and runs and rng.random() < 0.6:
            runs = _next_of_a_unit(rng, scenario, runs, journey)
        else:
            others, short = _others(scenario, runs), 0.6 if connected else 0.2
            train = _train(rng, scenario, f"T{len(runs)}", rng.random() < reverse, short)
            # Most trains are to meet another, unless they are to connect.
            wanted = 0 if connected else met + bool(runs and rng.random() < 0.8)
            options = (
                _with(scenario, runs, (train, *run))
                for run in _runs(rng, scenario, train, others, journey)
            )
            runs, met = next((each for each in options if each[1] >= wanted), (runs, met))
        scenario["trains"] = [run[0] for run in runs]
        if len(runs) == count:
            break
    if connected:
        scenario["connections"] += list(_changes_of_train(rng, scenario, runs))
    if not (scenario["connections"] if connected else met):
        raise random_track.Undrivable

    x = {point["name"]: point["position"] for point in line["points"]}
    for train, leaves, _ in runs:
        names = list(x)[:: heading(scenario, train)]
        names = names[names.index(train["origin"]) : names.index(train["destination"]) + 1]
        train |= random_fleets.random_rules(rng, {name: leaves(x[name]) for name in names})
        if rng.random() < 0.3 and train["destination"] in train["times"]:  # for more to choose from
            arrives = train["times"].pop(train["destination"])
            train["windows"][train["destination"]] = [arrives, arrives + rng.uniform(0, 300)]
    stocks = [stock[train["stock"]] for train in scenario["trains"]]
    return scenario, random_track.cost(stocks, [run[2] for run in runs])


def _level(rng, most_trains, most_stations, cycles, connected=False):
    stations = rng.integers(1, most_stations + 1)
    line = _line(rng, (stations + 1) * rng.uniform(2500, 7000), stations)
    stock = {
        name: random_runs.random_stock(rng) | {"length": float(rng.choice([0, 45, 90, 140, 400]))}
        for name in "ab"[: rng.integers(1, 3)]
    }

    def journey(train, way, places, stops):
        return random_fleets.random_journey(rng, stock[train["stock"]], places, stops)

    return _fleet(rng, line, stock, journey, most_trains, cycles, connected)


def level_fleet(seed, most_trains=6, most_stations=4):
    """A scenario, and the cost of one way to run it. Every fourth has a cycle."""
    rng = np.random.default_rng([seed, 14])
    return random_track.drivable(_level, rng, most_trains, most_stations, seed % 4 == 3)


def connected_fleet(seed, most_trains=6, most_stations=3):
    """The same with connections, and with units that turn round, go on, or stand in the way."""
    rng = np.random.default_rng([seed, 25])
    return random_track.drivable(_level, rng, most_trains, most_stations, seed % 4 == 3, True)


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
