"""Reading a scenario."""

import itertools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from railax._errors import ScenarioError, listing
from railax._formats import schema
from railax._formats.data import read_data
from railax._formats.faults import faults
from railax._formats.files import about
from railax._railway.consistency import inconsistencies
from railax._railway.scenario import Line, Point, Rows, Scenario, Separation, Stock, Train, Trip

Source = str | os.PathLike[str] | Mapping[str, Any]


def load(source: Source) -> Scenario:
    """Read and validate a scenario, from a TOML or JSON file or from a mapping.

    Raises `ScenarioError`, which names every fault that it finds.
    """
    scenario = read(source)
    import railax._railway.pytrees  # noqa: F401

    return scenario


def read(source: Source) -> Scenario:
    """`load`, without importing JAX."""
    if not isinstance(source, str | os.PathLike):
        return _validated(source)
    with about(source):
        return _validated(read_data(Path(source)))


def _validated(data: Any) -> Scenario:
    context = {"clock": False}
    try:
        tables = schema.Scenario.model_validate(data, context=context)
    except ValidationError as error:
        raise _refusal(faults(error, data)) from None
    scenario = _scenario(tables, context["clock"])
    if found := list(inconsistencies(scenario)):
        raise _refusal(found)
    object.__setattr__(scenario, "_loaded", True)
    return scenario


def _refusal(found: list[str]) -> ScenarioError:
    return ScenarioError(
        found[0] if len(found) == 1 else listing(f"{len(found)} faults:", found, 20)
    )


def _scenario(tables: schema.Scenario, clock: bool) -> Scenario:
    """What has no effect is dropped, so that level track is known by its keys alone."""
    line = _line(tables.line)
    stock = {name: _stock(table) for name, table in tables.stock.items()}
    trains = tuple(_train(table, line) for table in tables.trains)
    separation = None if tables.separation is None else Separation(**dict(tables.separation))
    return Scenario(line, stock, trains, separation, tables.name, clock)


def _line(table: schema.Line) -> Line:
    points = tuple(Point(point.name, point.position) for point in table.points)
    curves, end = table.curves, points[-1].position
    if curves and curves[-1][1] != curves[-1][2] and curves[-1][0] < end:
        curves += ((end, curves[-1][2], curves[-1][2]),)
    curves = curves if any(first or last for _, first, last in curves) else ()
    limits, gradients = _changes(table.speed_limits, None), _changes(table.gradients, 0.0)
    return Line(points, limits, gradients, curves, table.tunnels)


def _changes(rows: Rows, before: float | None) -> Rows:
    """The rows that change the value. Any out of order stay, to be refused."""
    if any(b[0] <= a[0] for a, b in itertools.pairwise(rows)):
        return rows
    values = [before, *(row[1] for row in rows)]
    return tuple(row for row, last in zip(rows, values, strict=False) if row[1] != last)


def _stock(table: schema.Stock) -> Stock:
    optional: dict[str, Any] = {
        key: getattr(table, key) or None for key in ("regeneration", "friction_force")
    }
    return Stock(**dict(table) | optional)


def _train(table: schema.Train, line: Line) -> Train:
    keys: dict[str, Any] = {
        k: line._in_order(v) if isinstance(v, dict) else v for k, v in dict(table).items()
    }
    ends = table.origin or line.points[0].name, table.destination or line.points[-1].name
    keys["origin"], keys["destination"] = ends
    keys["speeds"] = {name: v for name, v in keys["speeds"].items() if v or name not in ends}
    keys["gtfs"] = table.gtfs and Trip(**dict(table.gtfs))
    return Train(**keys)
