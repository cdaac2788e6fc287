"""Random timetables on real track, which can be driven because they were.

Their times and their cost are those of a real strategy, found with no help from railax, so
the optimum can cost no more. A draw that cannot be driven is drawn again.
"""

import contextlib
import itertools
from typing import NamedTuple

import numpy as np

from physics import Physics, weight
from random_fleets import random_rules
from random_railways import FAMILIES, SHEET, random_line, random_stock
from track_driver import Plan, Undrivable, nodes, speeds, times_and_energy

MANNERS = ("ordinary", "tight", "slack", "erratic")
BASIC_KINDS = (*MANNERS, "steep", "momentum", "moving", "descent", "no-traction", "windows")
SHEET_KINDS = (*SHEET, "everything")
KINDS = BASIC_KINDS + SHEET_KINDS


class Journey(NamedTuple):
    """At each point, from a start at time zero."""

    times: np.ndarray
    speeds: np.ndarray
    energy: float  # J/kg


def random_plan(rng, physics, x, manner, pulls):
    limit = physics.limit((x[1:] + x[:-1]) / 2)
    if manner == "tight":
        return Plan(limit, np.zeros(len(limit), bool), 0.994 * pulls, 0.99, 0.9975)
    pieces = rng.integers(3, 12) if manner == "erratic" else rng.integers(1, 5)
    piece = np.searchsorted(np.sort(rng.uniform(x[0], x[-1], pieces - 1)), x[1:])
    slowest, fastest, coasting = {
        "ordinary": (0.55, 1.0, 0.7),
        "slack": (0.2, 0.35, 0.15),
        "erratic": (0.1, 0.9, 0.3),
    }[manner]
    target = limit * rng.uniform(slowest, fastest, pieces)[piece]
    coasts = (rng.random(pieces) < coasting)[piece]
    return Plan(target, coasts, rng.uniform(0.8, 0.98) * pulls, rng.uniform(0.6, 0.98), 0.995)


def random_journey(rng, physics, positions, dwells, manner, moving=(False, False), pulls=True):
    """`dwells` are by the number of the point, and `moving` is for the start and the end."""
    last = len(positions) - 1
    times, passing, energy = np.zeros(last + 1), np.zeros(last + 1), 0.0
    for a, b in itertools.pairwise([0, *dwells, last]):
        starts, stops, points = (
            a > 0 or not moving[0],
            b < last or not moving[1],
            positions[a : b + 1],
        )
        x = nodes(physics, points, points[[0, -1]][[starts, stops]])
        plan = random_plan(rng, physics, x, manner, pulls)
        entry = 0.0 if starts else 0.98 * physics.limit(x[:1])[0] * rng.uniform(0.3, 1)
        v = speeds(physics, x, plan, entry, stops)
        clock, work = times_and_energy(physics, x, v)
        times[a : b + 1] = times[a] + np.interp(points, x, clock)
        times[b] += dwells.get(b, 0.0)
        passing[a : b + 1] = np.interp(points, x, v)
        energy += work
    return Journey(times, passing, energy)


def _dwells(rng, sections, chance):
    return {j: float(rng.integers(20, 90)) for j in range(1, sections) if rng.random() < chance}


def _train(names, dwells, journey, free):
    """A train's route, stops and end speeds."""
    ends = {names[j]: float(journey.speeds[j]) for j in (0, -1) if journey.speeds[j] > 0}
    return {
        "origin": names[0],
        "destination": names[-1],
        "stops": {names[j]: dwell for j, dwell in dwells.items()},
        "speeds": ends | ({names[-1]: "free"} if free else {}),
    }


def cost(stocks, journeys):
    drawn = [
        weight(stock) * journey.energy + stock.get("auxiliary_power", 0) * journey.times[-1]
        for stock, journey in zip(stocks, journeys, strict=True)
    ]
    return float(np.sum(drawn) / np.mean([weight(stock) for stock in stocks]))


def _windows(rng, names, dwells, journey):
    """Windows on the times, the arrivals and the speeds, around those of the journey."""

    def around(value, most):
        return [max(float(value - rng.uniform(0, most)), 0), float(value + rng.uniform(0, most))]

    rules = {"windows": {}, "arrival_windows": {}, "speed_windows": {}}
    for j, name in enumerate(names[1:-1], 1):
        if rng.random() < 0.6:
            rules["windows"][name] = around(journey.times[j], 30)
        if j in dwells and rng.random() < 0.6:
            rules["arrival_windows"][name] = around(journey.times[j] - dwells[j], 30)
        if j not in dwells and rng.random() < 0.5:
            rules["speed_windows"][name] = around(journey.speeds[j], 4)
    rules["windows"][names[-1]] = around(journey.times[-1], 30)
    return rules | {"times": {names[0]: 0.0}}


def _some_of_the_sheet(rng):
    return {feature for feature in SHEET if rng.random() < 0.55}


def _run(rng, kind, family, manner):
    features = _some_of_the_sheet(rng) if kind == "everything" else {kind}
    if kind == "no-traction":
        features.add("descent")
    sections = rng.integers(2 if kind == "windows" else 1, 6)
    line = random_line(rng, family, features, sections)
    names, positions = zip(*(point.values() for point in line["points"]), strict=True)
    stock = random_stock(rng, family, features, positions[-1])
    moving = rng.random(2) < (0.75 if features & {"moving", "descent"} else 0.1)
    moving |= [kind == "descent", "free" in features]
    dwells = _dwells(rng, sections, 0.1 if features & {"descent", "momentum"} else 0.35)
    physics, pulls = Physics(line, stock), kind != "no-traction"
    journey = random_journey(rng, physics, np.array(positions), dwells, manner, moving, pulls)

    timed = [j for j in range(sections + 1) if j in (0, sections) or rng.random() < 0.4]
    rules = {"times": {names[j]: float(journey.times[j]) for j in timed}}
    if kind == "windows":
        rules = _windows(rng, names, dwells, journey)
    elif "auxiliary" in features:  # which makes a slow run dear, so the arrival is a choice
        end = rules["times"].pop(names[-1])
        rules["windows"] = {names[-1]: [0.7 * end, 2 * end]}
    train = {"name": "A", "stock": "s"} | _train(names, dwells, journey, "free" in features) | rules
    return {"line": line, "stock": {"s": stock}, "trains": [train]}, cost([stock], [journey])


def random_features(rng, sheet):
    """By family, for a few."""
    families = rng.permutation(list(FAMILIES))[: rng.integers(1, 4)].tolist()
    return {name: _some_of_the_sheet(rng) if sheet else set() for name in families}


def random_railway(rng, features, sections):
    """A line, and stock that can climb it."""
    weakest = min((FAMILIES[name] for name in features), key=lambda family: family.steepest)
    line = random_line(rng, weakest, next(iter(features.values())), sections)
    end = line["points"][-1]["position"]
    return line, {name: random_stock(rng, FAMILIES[name], features[name], end) for name in features}


def _fleet(rng, sheet):
    features = random_features(rng, sheet)
    sections, clear, buffer = rng.integers(4, 9), int(rng.choice([1, 1, 2])), rng.uniform(0, 60)
    line, stock = random_railway(rng, features, sections)
    names, positions = zip(*(point.values() for point in line["points"]), strict=True)

    trains, journeys = [], []
    entered, cleared = np.full(sections + 1, np.inf), np.full(sections + 1, -np.inf)
    for i, kind in zip(range(rng.integers(2, 5)), itertools.cycle(stock)):
        first, last = 0, sections
        if rng.random() < 0.25:
            first = rng.integers(0, sections - clear)
            last = rng.integers(first + clear + 1, sections + 1)
        route, free = slice(first, last + 1), "free" in features[kind]
        dwells, manner = (
            _dwells(rng, last - first, 0.2),
            rng.choice(MANNERS, p=[0.7, 0.1, 0.1, 0.1]),
        )
        moving = (rng.random(2) < 0.15) | [False, free]
        physics = Physics(line, stock[kind])
        journey = random_journey(rng, physics, np.array(positions[route]), dwells, manner, moving)

        # As close behind the trains before it as the buffer allows, to half a second.
        blocks, entries = slice(first, last - clear), journey.times[: -clear - 1]
        times = journey.times + max(np.max(cleared[blocks] - entries) + buffer + 0.5, 0)
        entered[blocks] = np.minimum(entered[blocks], times[: -clear - 1])
        cleared[blocks] = times[clear + 1 :]
        rules = random_rules(rng, dict(zip(names[route], times.tolist(), strict=True)))
        train = _train(names[route], dwells, journey, free)
        trains.append({"name": f"T{i}", "stock": kind} | train | rules)
        journeys.append(journey)

    separation = {"buffer": buffer, "clear_sections": clear}
    if rng.random() < 0.3:
        separation["cycle"] = float(np.max(cleared - entered)) + buffer + 0.5
    scenario = {"line": line, "stock": stock, "trains": trains, "separation": separation}
    return scenario, cost([stock[train["stock"]] for train in trains], journeys)


def drivable(draw, *arguments):
    while True:
        with contextlib.suppress(Undrivable):
            return draw(*arguments)


def track_run(seed, kind):
    """A one-train scenario, and the cost of a run that keeps its times."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    family = "freight" if kind == "momentum" else list(FAMILIES)[seed % len(FAMILIES)]
    manner = kind if kind in MANNERS else rng.choice(MANNERS, p=[0.5, 0.2, 0.15, 0.15])
    return drivable(_run, rng, kind, FAMILIES[family], manner)


def track_fleet(seed):
    """A fleet whose gaps are tight, and the cost of one way to run it.

    Odd seeds have stock as data sheets give it.
    """
    return drivable(_fleet, np.random.default_rng(seed), seed % 2 == 1)
