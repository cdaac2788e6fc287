"""A scenario of one train, from railtoolkit's files of a running path and of rolling stock.

The train's resistance, mass and braking follow the formulae of TrainRuns.jl. Each refusal says
where in a file the fault is: a parameter called `where` holds those words.
"""

import itertools
import math
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np
from numpy.polynomial import Polynomial

from railax._errors import ScenarioError, note, warn
from railax._formats import importing
from railax._formats.documents import DataSource, read_document, read_yaml
from railax._formats.files import AnyPath, as_path, errors_naming
from railax._formats.importing import Seconds, spell_out_keywords
from railax._formats.signalling.options import Keywords, Signalling
from railax._formats.supply import read_supply
from railax._railway.names import quoted, unknown
from railax._railway.scenario import Scenario
from railax._railway.units import KMH
from railax._validation import arguments
from railax._validation.consistency import CLOSEST_POINTS
from railax._validation.values import describe

_VERSION = "2022.05"
_DESCRIPTIVE = ("id", "name", "UUID", "description", "picture", "power_type")

POWERED, CARS = ("traction unit", "multiple unit"), ("freight", "passenger")
_TONNE = 1000.0  # kg
_COEFFICIENTS = ("base_resistance", "rolling_resistance", "air_resistance")

_PER_MILLE = 9.80665e-3  # N/kg: the schema gives resistance in thousandths of standard gravity
_FREIGHT_BRAKING, _PASSENGER_BRAKING = 0.225, 0.375  # m/s², where no vehicle gives its own
# The train's speed, and its air speed against a head wind of 15 km/h. Both are in hundreds of km/h,
# as polynomials in the speed in m/s.
_SPEED, _AIR_SPEED = Polynomial([0, KMH / 100]), Polynomial([0.15, KMH / 100])

_SECTIONS, _POINTS = "characteristic_sections", "points_of_interest"


def read_file(path: Path, encoding: str | None) -> Any:
    """Parse a railtoolkit file, as JSON if its suffix says so and otherwise as YAML."""
    return (read_document if path.suffix.lower() == ".json" else read_yaml)(path, encoding)


def entries(data: Any, kind: str) -> dict[str, dict[Any, Any]]:
    """Return a file's entries of one `kind`, by id. The kind is "path", "train" or "vehicle"."""
    listed = data.get(f"{kind}s") if isinstance(data, dict) else None
    if not (listed and isinstance(listed, list)):
        raise ScenarioError(f'it has no list of "{kind}s", as a railtoolkit {kind} needs.')
    version = text("schema_version", data.get("schema_version", _VERSION))
    if version != _VERSION:
        raise ScenarioError(
            f"its schema_version is {quoted(version)}, but railax reads {_VERSION}."
        )
    found = {}
    for count, entry in enumerate(listed, 1):
        given = entry.get("id") if isinstance(entry, dict) else None
        name = text(f"the id of {kind} number {count}", given)
        if name in found:
            raise ScenarioError(f"two {kind}s have the id {quoted(name)}.")
        found[name] = entry
    return found


def choose_entry(data: Any, kind: str, name: str | None) -> tuple[str, dict[Any, Any]]:
    """Return the id and the entry of the path or the train whose id is `name`.

    With no name, the first is taken, as TrainRuns.jl does, with a warning if there are others.
    """
    found = entries(data, kind)
    if name is None:
        name = next(iter(found))
        if len(found) > 1:
            warn(
                f"of the file's {len(found)} {kind}s, only the first was read: {quoted(name)}. "
                f"`import railtoolkit` takes another with --{kind}-id."
            )
    name = str(name)
    if name not in found:
        raise ScenarioError(unknown(kind, name, found))
    return name, found[name]


def text(where: str, value: Any) -> str:
    """Return a value as text. A number will do, since YAML reads a name such as 642 as one."""
    if not (isinstance(value, str) or (arguments.is_number(value) and abs(value) < 1e15)):
        raise ScenarioError(f"{where} must be text, not {describe(value)}.")
    return str(value)


def number(where: str, value: Any, least: float = -math.inf) -> float:
    """Return a value as a float, and refuse one that is no number or is below `least`."""
    if not (arguments.is_number(value) and abs(value) < 1e12 and value >= least):
        bound = f" of at least {least:g}" if math.isfinite(least) else ""
        raise ScenarioError(f"{where} must be a number{bound}, not {describe(value)}.")
    return float(value)


def rows(where: str, value: Any, *columns: str) -> list[tuple[str, list[Any]]]:
    """Check a list of rows with these columns, and pair each with its place for a message."""
    if not isinstance(value, list):
        raise ScenarioError(f"{where} must be a list of rows, not {describe(value)}.")
    found = [(f"{where}, row {count}", row) for count, row in enumerate(value, 1)]
    for place, row in found:
        if not isinstance(row, list) or len(row) != len(columns):
            raise ScenarioError(f"{place} must be [{', '.join(columns)}].")
    return found


def warn_of_others(where: str, entry: dict[Any, Any], read: Collection[str]) -> None:
    """Warn of keys that were not `read`, since a misspelt one would change the train."""
    others = [quoted(str(key)) for key in entry if key not in (*read, *_DESCRIPTIVE)]
    if others:
        warn(f"{where}: not modelled, and so left out: {', '.join(others[:20])}.")


class Vehicle(NamedTuple):
    """A vehicle from a railtoolkit file, in SI units except for its coefficients of resistance."""

    kind: str
    length: float
    mass: float  # when empty
    load: float
    driven_mass: float  # on its powered axles
    rotating_mass_factor: float
    max_speed: float
    deceleration: float | None
    coefficients: tuple[float, ...]  # of resistance, in per mille: base, rolling and air
    effort: tuple[tuple[float, float], ...]  # its tractive effort, as pairs of speed and force


def read_vehicle(name: str, entry: dict[Any, Any]) -> Vehicle:
    """Read and check one entry of a file's `vehicles`, and warn of keys that are not modelled."""
    where, read = f"vehicle {quoted(name)}", ["vehicle_type", "tractive_effort"]

    def figure(key: str, least: float, default: float | None = None) -> float:
        """Read a number of at least `least`. With no `default`, the key is required."""
        read.append(key)
        if entry.get(key) is not None:
            return number(f"{where}: {key}", entry[key], least)
        if default is None:
            raise ScenarioError(f"{where}: {key} is required.")
        return default

    kind = text(f"{where}: vehicle_type", entry.get("vehicle_type"))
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
    warn_of_others(where, entry, read)
    if kind in POWERED and not vehicle.effort:
        warn(f"{where} has no tractive_effort, so it is hauled.")
    return vehicle


def _read_effort(where: str, value: Any) -> tuple[tuple[float, float], ...]:
    """Read a curve of tractive effort, as pairs of a speed in m/s and a force in newtons."""
    effort = tuple(
        (number(f"{at}: its speed", v, 0) / KMH, number(f"{at}: its force", f, 0))
        for at, (v, f) in rows(where, value, "km/h", "N")
    )
    if any(after[0] < row[0] for row, after in itertools.pairwise(effort)):
        raise ScenarioError(f"{where} must list its speeds from the lowest up.")
    return effort


def is_train(data: Any) -> bool:
    """Return whether parsed data is a railtoolkit file of rolling stock."""
    return isinstance(data, dict) and "vehicles" in data


def read_train(data: Any, name: str | None = None) -> dict[str, Any]:
    """Convert a railtoolkit train, with its full load, to one stock, as `{id: keys}`.

    `name` is the id of the train to read. Without it, the first is read.
    """
    name, train = choose_entry(data, "train", name)
    where = f"train {quoted(name)}"
    warn_of_others(where, train, ["formation"])
    vehicles = _formation(where, train.get("formation"), entries(data, "vehicle"))
    mass = sum(each.mass + each.load for each in vehicles)
    inertial_mass = sum(each.rotating_mass_factor * each.mass for each in vehicles)
    factor = inertial_mass / sum(each.mass for each in vehicles)
    effective = mass * factor
    max_speed = min(each.max_speed for each in vehicles)
    stock = {
        "mass": mass,
        "rotating_mass_factor": factor,
        "length": round(sum(each.length for each in vehicles), 6),
        "max_speed": max_speed if math.isfinite(max_speed) else None,
        "max_deceleration": _deceleration(vehicles),
        "resistance": [r / effective for r in _resistance(vehicles)],
        "traction_curve": [
            [speed, force / effective] for speed, force in _total_effort(where, vehicles)
        ],
    }
    return {name: stock}


def _formation(where: str, formation: Any, known: dict[str, Any]) -> list[Vehicle]:
    """Return a train's vehicles in order, given its list of ids and the file's `known` vehicles."""
    if not (formation and isinstance(formation, list)):
        raise ScenarioError(f"{where}: formation must list the ids of its vehicles.")
    names = [text(f"{where}: each of its formation", each) for each in formation]
    for name in names:
        if name not in known:
            raise ScenarioError(f"{where}: {unknown('vehicle', name, known)}")
    vehicles = {name: read_vehicle(name, known[name]) for name in dict.fromkeys(names)}
    return [vehicles[name] for name in names]


def _deceleration(vehicles: list[Vehicle]) -> float:
    """Return the lowest deceleration that any vehicle gives, or else a usual one for the train."""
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


def _total_effort(where: str, vehicles: list[Vehicle]) -> list[tuple[float, float]]:
    """Add up the powered vehicles' curves of force, keeping every corner and step of each.

    The result is a list of speeds and forces, in which a step is two rows at one speed. Beyond the
    last speed of its curve, a vehicle keeps a constant power.
    """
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


def read_path(
    data: Any, name: str | None, train_length: float
) -> tuple[str, dict[str, Any], float | None]:
    """Return a path's title, the data of its line, and the chainage that it counts down from.

    The last is None if the path's positions rise. A point of interest that times the train's rear
    is moved on by `train_length`, to where the head then is.
    """
    name, path = choose_entry(data, "path", name)
    warn_of_others(f"path {quoted(name)}", path, (_SECTIONS, _POINTS))
    sections = _sections(path.get(_SECTIONS))
    first, last = sections[0][0], sections[-1][0]
    if last < first:
        warn("the positions fall, so they now count from the first.")

    def along(position: float) -> float:
        return position if first < last else round(first - position, 6)

    # The last row only marks the end, and a section of no length holds nowhere.
    sections = [row for row, after in itertools.pairwise(sections) if row[0] != after[0]]
    places = [
        (along(position) + train_length * at_rear, label)
        for position, label, at_rear in _points_of_interest(path.get(_POINTS) or [])
    ]
    line = {
        "points": _points(along(first), along(last), places),
        "speed_limits": [[along(position), limit / KMH] for position, limit, _ in sections],
        "gradients": [[along(position), slope] for position, _, slope in sections],
    }
    return text("name", path.get("name") or name), line, first if last < first else None


def _sections(value: Any) -> list[list[float]]:
    """Read a path's characteristic sections, and refuse any that are out of order.

    Each is a position in metres, a speed limit in km/h and a slope in per mille.
    """
    listed = rows(_SECTIONS, value, "metres", "km/h", "per mille")
    sections = [[number(f"{where}: each entry", x) for x in row] for where, row in listed]
    span = sections[-1][0] - sections[0][0] if sections else 0
    if span == 0:
        raise ScenarioError(f"{_SECTIONS} needs a row at the start, and one at the end.")
    for (where, _), (before, row) in zip(listed[1:], itertools.pairwise(sections), strict=True):
        if (row[0] - before[0]) * span < 0:
            raise ScenarioError(f"{where}: {row[0]:g} m does not follow on from {before[0]:g} m.")
    return sections


def _points_of_interest(value: Any) -> list[tuple[float, str, bool]]:
    """Read each point of interest: its position, its name, and whether it times the rear."""
    found = []
    for where, (position, label, end) in rows(_POINTS, value, "metres", "name", "end"):
        if end not in ("front", "rear"):
            raise ScenarioError(f"{where} must end in front or rear, not {describe(end)}.")
        position = number(f"{where}: its position", position)
        found.append((position, text(f"{where}: its name", label), end == "rear"))
    return found


def _points(start: float, end: float, places: list[tuple[float, str]]) -> list[dict[str, Any]]:
    """Make the line's points from the path's two ends and its named `places`.

    A place at an end gives that end its name. One that is off the path, or too close to the one
    before, is left out with a warning.
    """
    named: dict[float, str] = {}
    left_out, latest = [], -float("inf")
    for position, label in sorted(places, key=lambda place: place[0]):
        position = next((x for x in (start, end) if abs(position - x) < CLOSEST_POINTS), position)
        if start <= position <= end and position - latest >= CLOSEST_POINTS:
            latest = position
            named[position] = label.strip() or f"P{position:.0f}"
        else:
            left_out.append(quoted(label))
    if left_out:
        warn(
            f"left out, as the train's head is then off the path or within {CLOSEST_POINTS:g} m "
            f"of another point: {', '.join(left_out[:20])}."
        )
    positions: dict[str, float] = {}
    for position, label in sorted(({start: "Start", end: "End"} | named).items()):
        positions[f"{label} at {position:.0f} m" if label in positions else label] = position
    return [{"name": label, "position": position} for label, position in positions.items()]


@spell_out_keywords(Keywords)
def read_railtoolkit(
    path: AnyPath,
    train: AnyPath,
    *,
    duration: Seconds,
    direction: str | None = None,
    path_id: str | None = None,
    train_id: str | None = None,
    supply: DataSource | None = None,
    encoding: str | None = None,
    **keywords: Unpack[Keywords],
) -> Scenario:
    """Import one train's run from railtoolkit files, as `railax import railtoolkit` does.

    The train runs loaded, from rest to rest, and passes the path's points of interest.

    Args:
        path: A running-path file of schema 2022.05, in YAML or JSON.
        train: A rolling-stock file of that schema.
        duration: Seconds from the start of the path to its end.
        direction: "both" adds a second train, which runs the path backwards in the same time.
        path_id: Which path, if the file has several. Without it, the first, with a warning.
        train_id: Which train, if the file has several. Without it, the first, with a warning.
        supply: A file with a `[supply]` table, a `[tariff]` table or both, such as another
            scenario. Or a mapping with the same keys, or a `Scenario`.
        encoding: Such as "cp1250", for a file that is neither UTF-8 nor marked.
        **keywords: The signals and the separation, as for every importer.

    Raises:
        ScenarioError: If a file cannot be read, or has no such id. The message says where.

    Examples:
        >>> scenario = railax.read_railtoolkit(
        ...     "docs/samples/path.yaml", "docs/samples/train.yaml", duration="8 min"
        ... )
        >>> [point.name for point in scenario.line.points], scenario.stock["local"].mass
        (['Quay', 'Summit Box', 'Moor'], 182000.0)
    """
    seconds = arguments.seconds("duration", duration)
    signalling, supply_tables = Signalling.of(keywords, encoding), read_supply(supply, encoding)
    train = as_path(train)
    with errors_naming(train):
        ((name, stock),) = read_train(read_file(train, encoding), train_id).items()
    path = as_path(path)
    with errors_naming(path):
        title, line, falls_from = read_path(read_file(path, encoding), path_id, stock["length"])
    first, *_, last = (point["name"] for point in line["points"])
    run = {"name": "T1", "stock": name, "times": {first: 0, last: seconds}}
    trains = importing.with_return(run) if importing.is_both(direction) else [run]
    data = {"name": title, "line": line, "stock": {name: stock}, "trains": trains}
    note("Distances come from the path's characteristic_sections.")
    return importing.finish_import(data, signalling, supply_tables, falls_from)
