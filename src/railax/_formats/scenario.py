"""Reading a scenario."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from railax._errors import ScenarioError, listing
from railax._formats import schema
from railax._formats.faults import faults
from railax._formats.files import read_data
from railax._railway.consistency import inconsistencies
from railax._railway.names import printable
from railax._railway.scenario import Line, Point, Scenario, Separation, Stock, Train

_Value = TypeVar("_Value")


def load(source: str | os.PathLike[str] | Mapping[str, Any]) -> Scenario:
    """Read and validate a scenario, from a TOML or JSON file or from a mapping.

    Raises `ScenarioError`, which names every fault that it finds.
    """
    if not isinstance(source, str | os.PathLike):
        return _validated(source)
    try:
        return _validated(read_data(Path(source)))
    except ScenarioError as error:
        raise ScenarioError(f"{printable(os.fspath(source)[:300])}: {error}") from None


def _validated(data: Any) -> Scenario:
    context = {"clock": False}
    try:
        tables = schema.Scenario.model_validate(data, context=context)
    except ValidationError as error:
        raise _refusal(faults(error, data)) from None
    scenario = _scenario(tables, context["clock"])
    if found := list(inconsistencies(scenario)):
        raise _refusal(found)
    return scenario


def _refusal(found: list[str]) -> ScenarioError:
    return ScenarioError(
        found[0] if len(found) == 1 else listing(f"{len(found)} faults:", found, 20)
    )


def _scenario(tables: schema.Scenario, clock: bool) -> Scenario:
    line = Line(tuple(Point(point.name, point.position) for point in tables.line.points))

    def in_order(values: Mapping[str, _Value]) -> dict[str, _Value]:
        return dict(sorted(values.items(), key=lambda item: line._index.get(item[0], -1)))

    trains = tuple(
        Train(
            train.name,
            train.stock,
            train.origin or line.points[0].name,
            train.destination or line.points[-1].name,
            in_order(train.stops),
            in_order(train.times),
            in_order({name: (first, last) for name, (first, last) in train.windows.items()}),
            train.duration,
        )
        for train in tables.trains
    )
    stock = {name: Stock(**dict(table)) for name, table in tables.stock.items()}
    separation = None if tables.separation is None else Separation(**dict(tables.separation))
    return Scenario(line, stock, trains, separation, tables.name, clock)
