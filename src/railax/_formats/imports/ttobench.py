"""Tracks, trains and journeys of TTOBench (Kouzoupis, Pendharkar and Corman, 2023)."""

import itertools
import math
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from railax._errors import RailaxWarning, ScenarioError
from railax._formats import units
from railax._formats.data import read_data
from railax._formats.files import about
from railax._railway.names import quoted

_DESCRIPTIVE = ("metadata", "altitude", "num seats", "num coaches")
_SAME_PLACE = 1.0  # m
_NO_LIMIT = 125.0  # m/s


class _Fields:
    """A file's fields, in SI units. It knows which have not been read."""

    def __init__(self, data: Any, kind: str) -> None:
        if not isinstance(data, dict):
            raise ScenarioError(f"it is not a TTOBench {kind}.")
        metadata = data.get("metadata")
        name = metadata.get("id") if isinstance(metadata, dict) else None
        self.name = name if isinstance(name, str) and name.strip() else kind
        self.unread = {key: value for key, value in data.items() if key not in _DESCRIPTIVE}
        self._kind = kind

    def _field(self, key: str, required: bool) -> dict[str, Any] | None:
        field = self.unread.pop(key, None)
        if field is None and required:
            raise ScenarioError(f"a TTOBench {self._kind} needs the field {quoted(key)}.")
        if field is not None and not isinstance(field, dict):
            raise ScenarioError(f"{quoted(key)} must give a unit and a value.")
        return field

    def number(self, key: str, unit: str, required: bool = False) -> Any:
        if (field := self._field(key, required)) is None:
            return None
        return _number(key, field.get("value"), field.get("unit"), unit)

    def rows(self, key: str, columns: dict[str, str], required: bool = False) -> list[list[Any]]:
        """`columns` gives the unit wanted for each name under which the file states its own."""
        if (field := self._field(key, required)) is None:
            return []
        stated, rows = (
            field.get("units", dict.fromkeys(columns, field.get("unit"))),
            field.get("values"),
        )
        if isinstance(rows, list) and len(columns) == 1:
            rows = [[value] for value in rows]
        if not (isinstance(stated, dict) and isinstance(rows, list)) or not all(
            isinstance(row, list) and len(row) == len(columns) for row in rows
        ):
            raise ScenarioError(f"{quoted(key)} must have units, and rows of {', '.join(columns)}.")
        return [
            [
                None if value is None and key == "timing points" and name != "position"
                else _number(f"{key}: {name}", value, stated.get(name), unit)
                for value, (name, unit) in zip(row, columns.items(), strict=True)
            ]
            for row in rows
        ]  # fmt: skip


def _number(key: str, value: Any, stated: Any, unit: str) -> float:
    if "radius" in key and str(value).lower().lstrip("+-") in ("infinity", "inf"):
        return 0.0
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e15:
        raise ScenarioError(f"{quoted(key)} must be a number, not {quoted(str(value))}.")
    if not isinstance(stated, str):
        raise ScenarioError(f"{quoted(key)} does not state its unit.")
    try:
        stated = {"permil": "permille", "-": "dimensionless"}.get(stated, stated)
        return value * units.converted(f"1 {stated}", unit)
    except ValueError as error:
        raise ScenarioError(f"{quoted(key)} {error}.") from None


def _warn_of_unread(*files: _Fields) -> None:
    if keys := dict.fromkeys(quoted(key) for file in files for key in file.unread):
        warnings.warn(
            f"not modelled, and so left out: {', '.join(keys)}.", RailaxWarning, stacklevel=2
        )


def stock_alone(data: Any) -> dict[str, Any]:
    stock = _stock(train := _Fields(data, "train"))
    _warn_of_unread(train)
    return stock


def _stock(train: _Fields) -> dict[str, Any]:
    mass, factor = train.number("mass", "kg", True), 1 + (train.number("rho", "") or 0.0)
    if not mass * factor > 0:
        raise ScenarioError('"mass" and "rho" must give a mass above 0.')

    def per_kg(key: str, unit: str, required: bool = False) -> Any:
        value = train.number(key, unit, required)
        return value and value / (mass * factor)

    efficiency = train.number("efficiency traction", "")
    efficiency = 1.0 if efficiency is None else efficiency
    drags = train.rows("tunnel resistance", {"cross section": "m^2", "coefficient": "N/(m/s)^2"})
    terms = enumerate(("N", "N/(m/s)", "N/(m/s)^2"))
    stock = {
        "mass": mass,
        "rotating_mass_factor": factor,
        "traction_force": per_kg("max traction force", "N", True),
        "traction_power": per_kg("max traction power", "W", True),
        "resistance": [per_kg(f"rolling resistance r{k}", unit, True) for k, unit in terms],
        "braking_force": per_kg("max reg braking force", "N"),
        "braking_power": per_kg("max reg braking power", "W"),
        "friction_force": per_kg("max pn braking force", "N"),
        "efficiency": efficiency,
        "regeneration": efficiency * (train.number("efficiency reg brake", "") or 0.0),
        "max_speed": train.number("max speed", "m/s"),
        "max_acceleration": train.number("max acceleration", "m/s^2"),
        "max_deceleration": abs(train.number("max deceleration", "m/s^2") or 0.0) or None,
        "length": train.number("length", "m"),
        "tunnel_resistance": sorted([area, drag / (mass * factor)] for area, drag in drags),
    }
    if not stock["braking_force"] or stock["braking_power"] == 0:  # friction alone
        stock |= {"braking_force": stock["friction_force"], "friction_force": None}
        stock |= {"braking_power": None, "regeneration": None}
    return {train.name: {key: value for key, value in stock.items() if value is not None}}


class _Timing(NamedTuple):
    position: float
    earliest: float | None
    latest: float | None
    lowest: float | None
    highest: float | None


def scenario_data(
    track_file: Path,
    train_file: Path,
    journey_file: Path | None,
    duration: float | None,
    dwell: float,
) -> dict[str, Any]:
    """With no journey, the train calls at every stop and takes `duration` in all."""
    if (journey_file is None) == (duration is None):
        raise ScenarioError("give either a journey file or --duration.")
    with about(track_file):
        files = [track := _Fields(read_data(track_file), "track")]
        stops = [x for (x,) in track.rows("stops", {"position": "m"}, True)]
        if len(stops) < 2:
            raise ScenarioError('"stops" needs at least two positions.')
        radii = {"position": "m", "radius at start": "m", "radius at end": "m"}
        line = {
            "speed_limits": track.rows("speed limits", {"position": "m", "velocity": "m/s"}),
            "gradients": track.rows("gradients", {"position": "m", "slope": "permille"}),
            "curves": track.rows("curvatures", radii),
            "tunnels": track.rows(
                "tunnels", {"position": "m", "length": "m", "cross section": "m^2"}
            ),
        }
    with about(train_file):
        files.append(_Fields(read_data(train_file), "train"))
        stock = _stock(files[-1])
    points = {f"S{j}": x for j, x in enumerate(stops)}
    first, *between, last = points
    train = {"stops": dict.fromkeys(between, dwell), "times": {first: 0, last: duration}}
    if journey_file is not None:
        with about(journey_file):
            files.append(_Fields(read_data(journey_file), "journey"))
            train = _journey(files[-1], points, dwell)
    _warn_of_unread(*files)
    listed = [
        {"name": name, "position": x} for name, x in sorted(points.items(), key=lambda p: p[1])
    ]
    trains = [{"name": "T1", "stock": next(iter(stock))} | train]
    return {"name": track.name, "line": {"points": listed} | line, "stock": stock, "trains": trains}


def _journey(journey: _Fields, points: dict[str, float], dwell: float) -> dict[str, Any]:
    """Its timing points are added to `points`."""
    bounds = {
        f"{end} {kind} constraint": unit
        for kind, unit in (("time", "s"), ("speed", "m/s"))
        for end in ("lower", "upper")
    }
    rows = [
        _Timing(*row) for row in journey.rows("timing points", {"position": "m"} | bounds, True)
    ]
    start, end = min(points.values()) - _SAME_PLACE, max(points.values()) + _SAME_PLACE
    places = [start, *(row.position for row in rows), end]
    if len(set(places[1:-1])) < 2 or places != sorted(places):
        raise ScenarioError(
            "its timing points must be at two places or more, in order along the track."
        )
    opens, closes = rows[0].earliest or 0.0, rows[-1].latest
    if closes is None:
        raise ScenarioError("its last timing point needs a latest time, or no run is the cheapest.")

    def window(row: _Timing) -> list[float]:
        return [
            opens if row.earliest is None else row.earliest,
            closes if row.latest is None else row.latest,
        ]

    train: dict[str, Any] = {
        key: {}
        for key in ("stops", "times", "windows", "arrival_windows", "speeds", "speed_windows")
    }
    groups = [list(group) for _, group in itertools.groupby(rows, lambda row: row.position)]
    for k, group in enumerate(groups):
        row, is_end = group[0 if k == len(groups) - 1 else -1], k in (0, len(groups) - 1)
        near = (name for name, x in points.items() if abs(x - row.position) < _SAME_PLACE)
        points.setdefault(name := next(near, f"P{math.floor(row.position)}"), row.position)
        if len(group) > 2 or (len(group) == 2 and any(each.highest != 0 for each in group)):
            raise ScenarioError(
                f"the rows at {row.position:g} m are not one arrival and one departure."
            )
        if (times := window(row))[0] == times[1]:
            train["times"][name] = times[0]
        elif is_end or (row.earliest, row.latest) != (None, None):
            train["windows"][name] = times
        lowest = row.lowest or 0.0
        if is_end:
            if row.highest != lowest:
                message = f"the speed at {row.position:g} m is not fixed: taken as {lowest:g} m/s."
                warnings.warn(message, RailaxWarning, stacklevel=2)
            train["destination" if k else "origin"], train["speeds"][name] = name, lowest
        elif row.highest == 0:
            train["stops"][name] = dwell
            if len(group) == 2:
                train["arrival_windows"][name] = window(group[0])
        elif lowest or row.highest is not None:
            highest = _NO_LIMIT if row.highest is None else row.highest
            train["speed_windows"][name] = [lowest - 0.01 * (lowest == highest), highest]
    return train
