"""A scenario's geometry as plain numbers to lay its runs out on, or as arrays for JAX to trace."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from railax._errors import ScenarioError
from railax._numerics.arrays import AnyArray, namespace, stacked
from railax._railway.geometry import HasGeometry, as_floats
from railax._railway.line import Point
from railax._railway.scenario import Scenario
from railax._railway.separation import ON_THE_POINT
from railax._runtime import executable

_Record = TypeVar("_Record")

# The columns of each field of geometry that has rows.
_COLUMNS = {
    "speed_limits": 2,
    "reverse_speed_limits": 2,
    "gradients": 2,
    "curves": 3,
    "tunnels": 3,
    "neutral_sections": 2,
    "tunnel_resistance": 2,
}


class Geometry(NamedTuple):
    """The numbers of a scenario that say where things are."""

    positions: tuple[Any, ...] | None  # of the points, or None if they are not known
    fields: tuple[
        tuple[Any, ...], ...
    ]  # the `_GEOMETRY` of the line, each stock and any separation

    @classmethod
    def of(cls, scenario: Scenario) -> "Geometry":
        """Gather a scenario's geometry, which JAX may be tracing."""
        fields = (
            tuple(getattr(part, name) for name in part._GEOMETRY) for part in _parts(scenario)
        )
        return cls(tuple(point.position for point in scenario.line.points), tuple(fields))

    @classmethod
    def surveyed(cls, scenario: Scenario) -> "Geometry":
        """Return a scenario's geometry in plain numbers: as it is, or where hidden, as it last was.

        Raises:
            ScenarioError: If some hidden rows were never known, or were of another length.
        """
        now, fields = cls.of(scenario), []
        for part, values in zip(_parts(scenario), now.fields, strict=True):
            plain = tuple(map(_plain, values, part._survey))
            for name, value in zip(part._GEOMETRY, plain, strict=True):
                if value is None:
                    raise ScenarioError(
                        f"{name} must have values of the same shape before JAX traces it, to lay "
                        "the runs out on. Load a scenario that has them, and change it with "
                        "equinox.tree_at."
                    )
            fields.append(plain)
        return cls(_plain(now.positions, scenario.line._surveyed_points), tuple(fields))

    def put_in(self, scenario: Scenario) -> Scenario:
        """Return a scenario with this geometry in place of its own."""
        values = iter(self.fields)
        scenario = _map_parts(
            scenario, lambda part: dict(zip(part._GEOMETRY, next(values), strict=True))
        )
        if self.positions is None:
            return scenario
        pairs = zip(scenario.line.points, self.positions, strict=True)
        points = tuple(Point(point.name, x, point.signal) for point, x in pairs)
        return edit(scenario, line=edit(scenario.line, points=points))


def edit(record: _Record, **changes: Any) -> _Record:
    """Copy a part of a scenario with some fields changed, and leave its survey as it is."""
    record = copy.copy(record)
    for name, value in changes.items():
        object.__setattr__(record, name, value)
    return record


def _parts(scenario: Scenario) -> list[HasGeometry]:
    parts = scenario.line, *scenario.stock.values(), scenario.separation
    return [part for part in parts if part is not None]


def _map_parts(scenario: Scenario, changes: Callable[[HasGeometry], dict[str, Any]]) -> Scenario:
    """Edit each of a scenario's `_parts` in turn, by the changes that a function returns for it."""

    def change(part: Any) -> Any:
        return None if part is None else edit(part, **changes(part))

    line = change(scenario.line)
    stock = {name: change(each) for name, each in scenario.stock.items()}
    return edit(scenario, line=line, stock=stock, separation=change(scenario.separation))


def _plain(value: Any, surveyed: Any) -> Any:
    """Return a number or some rows as plain floats, with the `surveyed` for any hidden one.

    The result is None if there are none of the right shape.
    """
    if isinstance(value, float):
        return float(value)
    if isinstance(value, tuple | list):
        fits = isinstance(surveyed, tuple) and len(surveyed) == len(value)
        entries = tuple(map(_plain, value, surveyed if fits else [None] * len(value)))
        return None if None in entries else entries
    known = executable.concrete(value)
    if known is not None:
        return as_floats(known)
    return surveyed if surveyed is not None and np.shape(surveyed) == value.shape else None


def without_rows(scenario: Scenario) -> Scenario:
    """Return a scenario with no rows of geometry, which may be most of its leaves."""
    return _map_parts(
        scenario, lambda part: {name: () for name in part._GEOMETRY if name in _COLUMNS}
    )


def with_rows_as_arrays(scenario: Scenario) -> Scenario:
    """Return a scenario in which each field of geometry that has rows is one array."""

    def as_array(rows: Any, columns: int) -> Float[AnyArray, "rows columns"]:
        return (jnp if executable.is_traced(rows) else np).asarray(rows, float).reshape(-1, columns)

    return _map_parts(
        scenario,
        lambda part: {
            name: as_array(getattr(part, name), _COLUMNS[name])
            for name in part._GEOMETRY
            if name in _COLUMNS
        },
    )


def keeps_its_releases(scenario: Scenario, laid_out: Scenario) -> Any:
    """Return whether each block is still released between the same points as it was `laid_out`.

    Under blocking times, a run's passages depend on which points come before each release.
    """
    if getattr(scenario.separation, "rule", None) != "blocking-time":
        return True
    return (_points_before_releases(scenario) == _points_before_releases(laid_out)).all()


def _points_before_releases(scenario: Scenario) -> Int[AnyArray, "signals shifts"]:
    """Count the points before each release, and those before it or on it."""
    assert scenario.separation is not None
    x = stacked([point.position for point in scenario.line.points])
    kinds = {(train.stock, scenario.line._heading(train)): None for train in scenario.trains}
    shifts = stacked(
        [
            heading * (scenario.separation.overlap + scenario.stock[stock].length + margin)
            for stock, heading in kinds
            for margin in (-ON_THE_POINT, ON_THE_POINT)
        ]
    )
    releases = x[np.array(scenario.line._signals), None] + shifts[None]
    return namespace(releases).searchsorted(x, releases).astype(int)
