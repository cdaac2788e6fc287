"""Converting between a scenario and the plain data of its file."""

import dataclasses
import itertools
import json
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from railax._driving.grid.keys import NEEDS_GRID
from railax._errors import ScenarioError, listing
from railax._railway import clock
from railax._railway.scenario import (
    POINT_KEYS,
    TIME_KEYS,
    FixedMeeting,
    Free,
    Line,
    Point,
    Rows,
    Scenario,
    Separation,
    Stock,
    Train,
    Trip,
)
from railax._validation import schema
from railax._validation.consistency import inconsistencies
from railax._validation.faults import faults


def from_data(data: Any, as_clock: bool = False) -> Scenario:
    """Build a scenario, or raise a `ScenarioError` that names every fault found."""
    context = {"clock": as_clock}
    try:
        tables = schema.Scenario.model_validate(data, context=context)
    except ValidationError as error:
        raise _refusal(faults(error, data)) from None
    scenario = _scenario(tables, context["clock"])
    for name, stock in scenario.stock.items():
        given = {key: value for key, value in data["stock"][name].items() if value is not None}
        stock._remember_writing(_plain(given))
    found = list(inconsistencies(scenario))
    if found:
        raise _refusal(found)
    if scenario.line._lets_trains_meet:
        scenario._remember_text(as_text(scenario))
    return scenario


def as_text(scenario: Scenario) -> str:
    return json.dumps(to_data(scenario, as_clock=False))


def to_data(scenario: Scenario, as_clock: bool) -> dict[str, Any]:
    """Return a scenario as plain data, without the keys that are at their defaults.

    With `as_clock`, times are text wherever that is exact.
    """
    data = {"format": schema.FORMAT} | _plain(scenario)
    data.pop("clock", None)
    for train in data["trains"] if as_clock else ():
        train.update({key: _as_clock_times(train[key]) for key in TIME_KEYS if key in train})
    return data


def as_written(scenario: Scenario) -> dict[str, Any]:
    """Return a scenario's data for a file, with each unedited stock in its original units."""
    data = to_data(scenario, scenario.clock)
    for name, stock in scenario.stock.items():
        data["stock"][name] = stock._as_written or data["stock"][name]
    return data


def _plain(value: Any) -> Any:
    if type(value) in (float, str, int):
        return value
    if isinstance(value, Free):
        return str(value)
    if dataclasses.is_dataclass(value):
        fields = ((f, _plain(getattr(value, f.name))) for f in dataclasses.fields(value) if f.init)
        return {f.name: each for f, each in fields if not _is_default(f, each)}
    if isinstance(value, Trip | FixedMeeting):
        value = value._asdict()
    elif hasattr(value, "tolist"):  # an array or a scalar, of NumPy's or JAX's
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    return [_plain(each) for each in value] if isinstance(value, tuple | list) else value


def _is_default(field: dataclasses.Field, value: Any) -> bool:
    if field.default_factory is dict:
        return value == {}
    return value == ([] if field.default == () else field.default)


def _as_clock_times(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_clock_times(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_as_clock_times, value))
    return value if isinstance(value, str) else clock.exact(float(value)) or value


def _refusal(found: list[str]) -> ScenarioError:
    return ScenarioError(found[0] if len(found) == 1 else listing(f"{len(found)} faults:", found))


def _scenario(tables: schema.Scenario, as_clock: bool) -> Scenario:
    """Build a scenario from its checked tables.

    Keys that have no effect are dropped, so that level track is known by its keys alone.
    """
    line = _line(tables.line)
    stock = {name: _stock(table) for name, table in tables.stock.items()}
    trains = tuple(_train(table, line) for table in tables.trains)
    separation = None if tables.separation is None else _separation(tables.separation)
    scenario = Scenario(line, stock, trains, separation, tables.name, as_clock)
    if scenario._first_given(("speed_limits", *NEEDS_GRID)):
        scenario.line._survey()
    return scenario


def _line(table: schema.Line) -> Line:
    points = tuple(Point(**dict(point)) for point in table.points)
    curves, end = table.curves, points[-1].position
    if curves and curves[-1][1] != curves[-1][2] and curves[-1][0] < end:
        curves += ((end, curves[-1][2], curves[-1][2]),)
    curves = curves if any(first or last for _, first, last in curves) else ()
    limits, gradients = _changes(table.speed_limits, None), _changes(table.gradients, 0.0)
    as_given = table.tunnels, table.neutral_sections, table.single_track, table.loops
    return Line(points, limits, gradients, curves, *as_given)


def _changes(rows: Rows, before: float | None) -> Rows:
    """Keep the rows that change the value. Rows out of order all stay, to be refused later."""
    if any(b[0] <= a[0] for a, b in itertools.pairwise(rows)):
        return rows
    values = [before, *(row[1] for row in rows)]
    return tuple(row for row, last in zip(rows, values, strict=False) if row[1] != last)


def _stock(table: schema.Stock) -> Stock:
    optional: dict[str, Any] = {
        key: getattr(table, key) or None
        for key in ("regeneration", "friction_force", "auxiliary_power")
    }
    optional["speed_limits"] = _changes(table.speed_limits, None)
    return Stock(**dict(table) | optional)


def _train(table: schema.Train, line: Line) -> Train:
    keys: dict[str, Any] = dict(table)
    ends = table.origin or line.points[0].name, table.destination or line.points[-1].name
    keys["origin"], keys["destination"] = ends
    keys["speeds"] = {name: v for name, v in keys["speeds"].items() if v or name not in ends}
    keys["gtfs"] = table.gtfs and Trip(**dict(table.gtfs))
    train = Train(**keys)
    keys |= {key: line._in_order(train, keys[key]) for key in POINT_KEYS}
    return Train(**keys)


def _separation(table: schema.Separation) -> Separation:
    meetings = tuple(FixedMeeting(**dict(meeting)) for meeting in table.meetings)
    return dataclasses.replace(Separation(**dict(table)), meetings=meetings)
