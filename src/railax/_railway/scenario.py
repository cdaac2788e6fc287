"""A scenario and its parts, in SI units. `railax.load` builds and validates them.

Each is a JAX pytree whose leaves are its numbers, but for the fields marked `_STATIC`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

Rows = tuple[tuple[float, ...], ...]


_STATIC = {"static": True}


@dataclass(frozen=True)
class Point:
    """A signal or a station."""

    name: str = field(metadata=_STATIC)
    position: float


@dataclass(frozen=True)
class Line:
    """The track, with its points in running order. A row holds until the next one."""

    points: tuple[Point, ...]
    speed_limits: Rows = field(metadata=_STATIC, default=())  # from, m/s
    gradients: Rows = field(metadata=_STATIC, default=())  # from, per mille uphill
    curves: Rows = field(
        metadata=_STATIC, default=()
    )  # from, the radius there and at the end; 0 is straight
    tunnels: Rows = field(metadata=_STATIC, default=())  # from, length, cross section
    # Where the points stood before JAX traced them. A grid of cells is laid out on these.
    _surveyed: tuple[float, ...] = field(
        metadata=_STATIC, default=(), init=False, repr=False, compare=False
    )

    def __post_init__(self) -> None:
        positions = tuple(point.position for point in self.points)
        varies = self.speed_limits or self.gradients or self.curves or self.tunnels
        if varies and all(isinstance(x, float | int) for x in positions):
            object.__setattr__(self, "_surveyed", positions)

    @cached_property
    def _index(self) -> dict[str, int]:
        return {point.name: j for j, point in enumerate(self.points)}

    def _in_order(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return dict(sorted(values.items(), key=lambda item: self._index.get(item[0], -1)))


@dataclass(frozen=True)
class Stock:
    """A kind of train. Forces and powers are per kg of effective mass."""

    traction_force: float
    traction_power: float
    braking_force: float
    resistance: tuple[float, float, float]
    braking_power: float | None = None
    mass: float | None = None
    rotating_mass_factor: float = 1.0
    efficiency: float = 1.0
    max_speed: float | None = None
    regeneration: float | None = None
    friction_force: float | None = None
    max_acceleration: float | None = None
    max_deceleration: float | None = None
    length: float = field(metadata=_STATIC, default=0.0)
    tunnel_resistance: Rows = field(
        metadata=_STATIC, default=()
    )  # cross section, what it adds to r2

    @property
    def _weight(self) -> float:
        """Energy drawn per unit of specific energy: kg, where there is a mass."""
        mass = 1.0 if self.mass is None else self.mass
        return mass * self.rotating_mass_factor / self.efficiency


class Trip(NamedTuple):
    """Where a train came from in a GTFS feed."""

    trip_id: str
    calls: tuple[tuple[str, str, int], ...]  # point, stop_id, stop_sequence


@dataclass(frozen=True)
class Train:
    """One run along the line. The mappings are keyed by point, in running order."""

    name: str = field(metadata=_STATIC)
    stock: str = field(metadata=_STATIC)
    origin: str = field(metadata=_STATIC)
    destination: str = field(metadata=_STATIC)
    stops: Mapping[str, float] = field(default_factory=dict)
    times: Mapping[str, float] = field(default_factory=dict)
    windows: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    duration: float | None = None
    arrival_windows: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    speeds: Mapping[str, float] = field(default_factory=dict)
    speed_windows: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    penalties: Mapping[str, float] = field(default_factory=dict)
    gtfs: Trip | None = field(metadata=_STATIC, default=None)

    @property
    def _bounds(self) -> dict[str, tuple[float, float]]:
        """The earliest and latest time at each point that has a time or a window."""
        return {**self.windows, **{name: (time, time) for name, time in self.times.items()}}


@dataclass(frozen=True)
class Separation:
    """The rule that keeps trains apart."""

    buffer: float | tuple[float, ...] = 0.0
    cycle: float | None = None
    active: Literal["auto", "all"] | tuple[str, ...] = field(metadata=_STATIC, default="auto")
    clear_sections: int = field(metadata=_STATIC, default=1)


@dataclass(frozen=True)
class Scenario:
    """A fleet on a line. `clock` says that its times were written as clock times."""

    line: Line
    stock: Mapping[str, Stock]
    trains: tuple[Train, ...]
    separation: Separation | None = None
    name: str | None = field(metadata=_STATIC, default=None)
    clock: bool = field(metadata=_STATIC, default=False)
    _loaded = False  # true on one that is as `load` left it, with plain numbers throughout

    @property
    def prescribed_times(self) -> Any:
        """Every train's `times` in one array: train by train, and point by point."""
        from railax._numerics.arrays import stacked  # or refusing a file would load NumPy

        return stacked([time for train in self.trains for time in train.times.values()])
