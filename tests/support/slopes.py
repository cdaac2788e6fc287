"""Scenarios in which every kind of number matters, and slopes by differences of `solve`."""

import jax
import numpy as np

import railax

STOCK = {
    "mass": 150e3,
    "rotating_mass_factor": 1.06,
    "efficiency": 0.85,
    "auxiliary_power": 40e3,
    "traction_force": 0.8,
    "traction_power": 9.0,
    "braking_force": 0.7,
    "braking_power": 11.0,
    "max_speed": 33.0,
    "resistance": [0.015, 2e-4, 6e-5],
    "length": 110.0,
}


def level():
    """Two trains under blocking times, the second held up by the first."""
    places = {"A": 0, "B": 2100, "C": 4300, "D": 6600, "E": 9000}
    return {
        "line": {
            "points": [{"name": name, "position": x} for name, x in places.items()],
            "speed_limits": [[-200, 27.0]],
        },
        "stock": {"unit": STOCK, "other": STOCK | {"mass": 210e3, "length": 160.0}},
        "trains": [
            {"name": "T1", "stock": "unit", "stops": {"C": 40}, "times": {"A": 0, "E": 510}},
            {"name": "T2", "stock": "other", "times": {"A": 310}, "windows": {"E": [600, 760]}},
        ],
        "separation": {
            "rule": "blocking-time",
            "buffer": 12,
            "setup": 8,
            "release": 3,
            "overlap": 90,
        },
    }


def real_track():
    """The same on track with every feature, and a third train that runs the other way."""
    data = level()
    data["line"] |= {
        "speed_limits": [[-200, 28.0], [2100, 19.0], [2900, 29.0]],
        "gradients": [[300, 9.0], [1700, -4.0], [3500, 12.0], [5600, -11.0], [7900, 2.0]],
        "curves": [[700, 900, 500], [1300, 0], [6600, 450], [7200, 0]],
        "tunnels": [[4700, 700, 45]],
        "neutral_sections": [[1450, 1600]],
    }
    both = {"regeneration": 0.6, "tunnel_resistance": [[30, 9e-5], [60, 4e-5]]}
    unit = STOCK | both | {"friction_force": 0.2, "max_acceleration": 0.7, "max_deceleration": 0.8}
    other = data["stock"]["other"] | both | {"spread_mass": True, "speed_limits": [[7400, 21.0]]}
    data["stock"] = {"unit": unit, "other": other}
    data["trains"][0]["times"]["E"] = 540
    data["trains"][1] |= {"times": {"A": 330}, "windows": {"E": [600, 810]}}
    back = {"origin": "E", "destination": "A", "times": {"E": 0}, "duration": 440}
    data["trains"].append({"name": "T3", "stock": "other", "speeds": {"E": 6.0}} | back)
    return data


POSITIONS = np.array([1000.0, 3300.0, 5000.0, 8300.0])


def figures(best, moments):
    """The energy, and then each train's times, speeds and powers, from `railax.optimum`."""
    parts = [best.energy_kwh[None]]
    for train, times in enumerate(moments):
        parts += [best.time(train, POSITIONS), best.speed(train, POSITIONS)]
        parts.append(best.power(train, times))
    return parts


def solved_figures(solution, moments):
    """The same from the profiles of a `Solution`."""
    parts = [np.array([solution.energy_kwh])]
    for number, (train, times) in enumerate(zip(solution.scenario.trains, moments, strict=True)):
        stock, profile = solution.scenario.stock[train.stock], solution.profile(number, step=1.0)
        at = np.abs(profile.position[None] - POSITIONS[:, None]).argmin(axis=1)
        drawn = np.where(profile.force > 0, 1.0, stock.regeneration or 0.0) * profile.force
        limit = (stock.regeneration or 0.0) * stock.braking_power
        per_kg = np.interp(times, profile.time, np.maximum(drawn * profile.speed, -limit))
        weight = stock.mass * stock.rotating_mass_factor / stock.efficiency
        parts += [profile.time[at], profile.speed[at], weight * per_kg + stock.auxiliary_power]
    return parts


def differences(function, scenario, leaf, step):
    """Central differences of a function of a scenario, which `solve` loads afresh, by one leaf."""
    leaves, structure = jax.tree.flatten(scenario)
    more, less = (
        function(structure.unflatten([x + change * (k == leaf) for k, x in enumerate(leaves)]))
        for change in (step, -step)
    )
    return jax.tree.map(lambda a, b: (a - b) / (2 * step), more, less)


def names_of_leaves(scenario):
    return [jax.tree_util.keystr(path) for path, _ in jax.tree.flatten_with_path(scenario)[0]]


def load(name):
    return railax.load({"level": level, "real track": real_track}[name]())
