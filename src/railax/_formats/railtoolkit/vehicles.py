"""The vehicles of a railtoolkit train, in SI units."""

import itertools
import math
from typing import Any, NamedTuple

from railax._errors import ScenarioError, warn
from railax._formats.railtoolkit import fields
from railax._railway.names import quoted, unknown
from railax._railway.units import KMH

POWERED, CARS = ("traction unit", "multiple unit"), ("freight", "passenger")
_TONNE = 1000.0  # kg
_COEFFICIENTS = ("base_resistance", "rolling_resistance", "air_resistance")


class Vehicle(NamedTuple):
    kind: str
    length: float
    mass: float  # empty
    load: float
    driven_mass: float  # on its powered axles
    rotating_mass_factor: float
    max_speed: float
    deceleration: float | None
    coefficients: tuple[float, ...]  # of resistance, in per mille: base, rolling and air
    effort: tuple[tuple[float, float], ...]


def read_vehicle(name: str, entry: dict[Any, Any]) -> Vehicle:
    where, read = f"vehicle {quoted(name)}", ["vehicle_type", "tractive_effort"]

    def figure(key: str, least: float, default: float | None = None) -> float:
        read.append(key)
        if entry.get(key) is not None:
            return fields.number(f"{where}: {key}", entry[key], least)
        if default is None:
            raise ScenarioError(f"{where}: {key} is required.")
        return default

    kind = fields.text(f"{where}: vehicle_type", entry.get("vehicle_type"))
    if kind not in POWERED + CARS:
        raise ScenarioError(f"{where}: {unknown('vehicle_type', kind, POWERED + CARS)}")
    mass = figure("mass", 0.001)
    driven = figure("mass_traction", 0, mass)
    if driven > mass:
        raise ScenarioError(f"{where}: mass_traction, {driven:g} t, exceeds its mass, {mass:g} t.")
    vehicle = Vehicle(
        kind=kind,
        length=figure("length", 0),
        mass=_TONNE * mass,
        load=_TONNE * figure("load_limit", 0, 0),
        driven_mass=_TONNE * driven,
        rotating_mass_factor=figure("rotation_mass", 1, 1.09 if kind in POWERED else 1.06),
        max_speed=figure("speed_limit", 0, math.inf) / KMH,
        deceleration=abs(figure("a_braking", -math.inf, 0)) or None,
        coefficients=tuple(figure(key, 0, 0) for key in _COEFFICIENTS),
        effort=_read_effort(f"{where}: tractive_effort", entry.get("tractive_effort") or []),
    )
    fields.warn_of_others(where, entry, read)
    if kind in POWERED and not vehicle.effort:
        warn(f"{where} has no tractive_effort, so it is hauled.")
    return vehicle


def _read_effort(where: str, value: Any) -> tuple[tuple[float, float], ...]:
    effort = tuple(
        (fields.number(f"{at}: its speed", v, 0) / KMH, fields.number(f"{at}: its force", f, 0))
        for at, (v, f) in fields.rows(where, value, "km/h", "N")
    )
    if any(after[0] < row[0] for row, after in itertools.pairwise(effort)):
        raise ScenarioError(f"{where} must list its speeds from the lowest up.")
    return effort
