"""Random fleets that can be kept apart, with every kind of scheduling rule."""

import itertools

import numpy as np

from random_runs import drive, grid, random_stock, top_speed

DWELL = 45.0


def random_journey(rng, stock, positions, stops):
    """The times at each position from a start at zero, and the specific energy."""
    times, energy, pace = np.zeros(len(positions)), 0.0, rng.uniform(0.55, 0.92)
    for a, b in itertools.pairwise([0, *stops, len(positions) - 1]):
        x = np.union1d(grid(positions[b] - positions[a], 150), positions[a:b] - positions[a])
        braking = np.zeros(len(x), bool)
        flat_out, _ = drive(stock, x, np.full_like(x, top_speed(stock)), braking)
        speed = np.max(np.diff(x) / np.diff(flat_out).clip(1e-9)) * pace * rng.uniform(0.75, 1.04)
        leg, work = drive(stock, x, np.full_like(x, speed), braking)
        times[a : b + 1] = times[a] + np.interp(positions[a : b + 1] - positions[a], x, leg)
        times[b] += DWELL * (b in stops)
        energy += work
    return times, energy


def random_rules(rng, times):
    """Rules that these times keep."""
    names = list(times)
    first, last = names[0], names[-1]

    def window(name):
        return [times[name] - rng.uniform(0, 40), times[name] + rng.uniform(0, 40)]

    rules = {"times": {}, "windows": {}}
    style = rng.choice(["times", "windows", "duration", "floating"], p=[0.55, 0.2, 0.1, 0.15])
    if style in ("duration", "floating"):
        rules["duration"] = times[last] - times[first]
    if style == "floating":
        return rules
    for name in [first] if style == "duration" else [first, last]:
        if style == "windows" and rng.random() < 0.7:
            rules["windows"][name] = window(name)
        else:
            rules["times"][name] = times[name]
    for name in names[1:-1]:
        if (draw := rng.random()) < 0.05:
            rules["times"][name] = times[name]
        elif draw < 0.15:
            rules["windows"][name] = window(name)
    return rules


def random_fleet(seed, most_trains=4, most_sections=10):
    """A scenario, and the cost of one way to run it."""
    rng = np.random.default_rng(seed)
    sections, count = rng.integers(4, most_sections + 1), rng.integers(2, most_trains + 1)
    lengths = rng.uniform(0.35, 1, sections) * 10 ** rng.uniform(2.9, 3.9)
    positions = np.append(0, np.cumsum(lengths)).round()
    names = [f"P{j}" for j in range(sections + 1)]
    stock = {name: random_stock(rng) for name in "ab"[: rng.integers(1, 3)]}
    if rng.random() < 0.5:
        for each in stock.values():
            each["mass"] = 10 ** rng.uniform(4.7, 6.2)
            each["rotating_mass_factor"], each["efficiency"] = rng.uniform(
                [1, 0.7], [1.1, 1]
            ).tolist()
    clear, buffer = int(rng.choice([1, 1, 2])), rng.uniform(0, 60)

    trains, energies, weights = [], [], []
    entered, cleared = np.full(sections + 1, np.inf), np.full(sections + 1, -np.inf)
    for i in range(count):
        first, last = 0, sections
        if rng.random() < 0.3:
            first = rng.integers(0, sections - clear)
            last = rng.integers(first + clear + 1, sections + 1)
        kind = list(stock)[i % len(stock)]
        stops = [j for j in range(1, last - first) if rng.random() < 0.2]
        times, energy = random_journey(rng, stock[kind], positions[first : last + 1], stops)
        stretches = slice(first, last - clear)
        times += max(np.max(cleared[stretches] - times[: -clear - 1]) + buffer + 0.5, 0)
        entered[stretches] = np.minimum(entered[stretches], times[: -clear - 1])
        cleared[stretches] = times[clear + 1 :]
        route = {"origin": names[first], "destination": names[last]}
        route["stops"] = {names[first + j]: DWELL for j in stops}
        rules = random_rules(rng, dict(zip(names[first:], times.tolist(), strict=False)))
        trains.append({"name": f"T{i}", "stock": kind} | route | rules)
        energies.append(energy)
        each = {"mass": 1, "rotating_mass_factor": 1, "efficiency": 1} | stock[kind]
        weights.append(each["mass"] * each["rotating_mass_factor"] / each["efficiency"])

    separation = {"buffer": buffer, "clear_sections": clear}
    if rng.random() < 0.4:
        separation["cycle"] = float(np.max(cleared - entered)) + buffer + 0.5
    points = [
        {"name": name, "position": x} for name, x in zip(names, positions.tolist(), strict=True)
    ]
    scenario = {
        "line": {"points": points},
        "stock": stock,
        "trains": trains,
        "separation": separation,
    }
    return scenario, float(np.dot(energies, weights) / np.mean(weights))
