"""Small scenarios with a supply, which share the sizes that are compiled."""

import copy

import cases
import railax

TARIFF = {"energy": 0.12, "demand": 90, "co2": 0.7, "days": 300}


def reference(name="rectifiers"):
    """A fresh copy of one scenario in `supply.json`: six trains on five stations, both ways."""
    return next(case["scenario"] for case in cases.read("supply") if case["name"] == name)


def shuttle(*departures, **tables):
    """Trains on the reference line's first 2.4 km, with one stop. They alternate in direction."""
    data = reference()
    data["line"]["points"] = data["line"]["points"][:3]
    data["supply"]["substations"] = data["supply"]["substations"][:2]
    ways = {"A": 0, "B": 121, "C": 202}, {"C": 0, "B": 106, "A": 202}
    data["trains"] = [
        {
            "name": f"T{k}",
            "stock": "metro",
            "origin": "AC"[k % 2],
            "destination": "CA"[k % 2],
            "stops": {"B": 25},
            "times": {point: start + seconds for point, seconds in ways[k % 2].items()},
        }
        for k, start in enumerate(departures)
    ]
    return data | copy.deepcopy(tables)


def solved(data, **options):
    return railax.solve(railax.load(data), **options)
