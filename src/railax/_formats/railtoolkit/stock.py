"""A railtoolkit train, as stock. Its laws are those of TrainRuns.jl."""

import math
from collections import Counter
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from railax._errors import ScenarioError
from railax._formats.railtoolkit import fields
from railax._formats.railtoolkit.vehicles import CARS, POWERED, Vehicle, read_vehicle
from railax._railway.names import quoted, unknown
from railax._railway.units import KMH

_PER_MILLE = 9.80665e-3  # N/kg: the schema's resistances are of standard gravity
_FREIGHT_BRAKING, _PASSENGER_BRAKING = 0.225, 0.375  # m/s², where no vehicle gives its own
# In hundreds of km/h, as polynomials in m/s: the speed, and that against a wind of 15 km/h.
_SPEED, _AIR_SPEED = Polynomial([0, KMH / 100]), Polynomial([0.15, KMH / 100])


def is_train(data: Any) -> bool:
    return isinstance(data, dict) and "vehicles" in data


def read_train(data: Any, name: str | None = None) -> dict[str, Any]:
    """Return a loaded train as a table of one stock, under the train's id."""
    name, train = fields.choose_entry(data, "train", name)
    where = f"train {quoted(name)}"
    fields.warn_of_others(where, train, ["formation"])
    vehicles = _formation(where, train.get("formation"), fields.entries(data, "vehicle"))
    mass = sum(each.mass + each.load for each in vehicles)
    turning = sum(each.rotating_mass_factor * each.mass for each in vehicles)
    factor = turning / sum(each.mass for each in vehicles)
    effective = mass * factor
    max_speed = min(each.max_speed for each in vehicles)
    stock = {
        "mass": mass,
        "rotating_mass_factor": factor,
        "length": round(sum(each.length for each in vehicles), 6),
        "max_speed": max_speed if math.isfinite(max_speed) else None,
        "max_deceleration": _deceleration(vehicles),
        "resistance": [r / effective for r in _resistance(vehicles)],
        "traction_curve": [[speed, force / effective] for speed, force in _effort(where, vehicles)],
    }
    return {name: stock}


def _formation(where: str, formation: Any, known: dict[str, Any]) -> list[Vehicle]:
    if not (formation and isinstance(formation, list)):
        raise ScenarioError(f"{where}: formation must list the ids of its vehicles.")
    names = [fields.text(f"{where}: each of its formation", each) for each in formation]
    for name in names:
        if name not in known:
            raise ScenarioError(f"{where}: {unknown('vehicle', name, known)}")
    vehicles = {name: read_vehicle(name, known[name]) for name in dict.fromkeys(names)}
    return [vehicles[name] for name in names]


def _deceleration(vehicles: list[Vehicle]) -> float:
    is_freight = all(each.kind in ("traction unit", "freight") for each in vehicles)
    usual = _FREIGHT_BRAKING if is_freight else _PASSENGER_BRAKING
    return min((each.deceleration for each in vehicles if each.deceleration), default=usual)


def _resistance(vehicles: list[Vehicle]) -> list[float]:
    """Return Davis's coefficients for the whole train, in newtons and SI units."""
    total = Polynomial([0])
    for unit in (each for each in vehicles if each.kind in POWERED):
        base, rolling, air = unit.coefficients
        total += base * unit.driven_mass + rolling * (unit.mass - unit.driven_mass)
        total += air * unit.mass * _AIR_SPEED**2
    for kind in CARS:
        cars = [each for each in vehicles if each.kind == kind]
        if cars:
            base, rolling, air = np.mean([car.coefficients for car in cars], axis=0).tolist()
            drag = air * _SPEED**2 if kind == "freight" else rolling * _SPEED + air * _AIR_SPEED**2
            total += sum(car.mass + car.load for car in cars) * (base + drag)
    return (_PER_MILLE * np.append(total.coef, [0, 0])[:3].astype(float)).tolist()


def _effort(where: str, vehicles: list[Vehicle]) -> list[tuple[float, float]]:
    """Add up the powered vehicles' curves of force, keeping every corner and step of each."""
    curves = Counter(each.effort for each in vehicles if each.kind in POWERED and each.effort)
    if not curves:
        raise ScenarioError(
            f"{where} has no traction unit or multiple unit with a tractive_effort."
        )
    speeds = sorted({speed for curve in curves for speed, _ in curve})
    sides = np.zeros((len(speeds), 2))  # just below each speed, and just above it
    for curve, count in curves.items():
        first, last, top = dict(reversed(curve)), dict(curve), curve[-1][0]
        between = np.interp(speeds, [v for v, _ in curve], [f for _, f in curve])
        for row, speed, force in zip(sides, speeds, between, strict=True):
            force *= top / speed if speed > top else 1.0
            row += count * first.get(speed, force), count * last.get(speed, force)
    return [
        (v, f) for v, row in zip(speeds, sides.tolist(), strict=True) for f in dict.fromkeys(row)
    ]
