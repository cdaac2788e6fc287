"""A scenario and its parts, in SI units. `railax.load` builds and validates them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal


@dataclass(frozen=True)
class Point:
    """A signal or a station."""

    name: str
    position: float


@dataclass(frozen=True)
class Line:
    """The track, with its points in running order."""

    points: tuple[Point, ...]

    @cached_property
    def _index(self) -> dict[str, int]:
        return {point.name: j for j, point in enumerate(self.points)}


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

    @property
    def _weight(self) -> float:
        """Energy drawn per unit of specific energy: kg, where there is a mass."""
        mass = 1.0 if self.mass is None else self.mass
        return mass * self.rotating_mass_factor / self.efficiency


@dataclass(frozen=True)
class Train:
    """One run along the line. The mappings are keyed by point, in running order."""

    name: str
    stock: str
    origin: str
    destination: str
    stops: Mapping[str, float]
    times: Mapping[str, float]
    windows: Mapping[str, tuple[float, float]]
    duration: float | None = None

    @property
    def _bounds(self) -> dict[str, tuple[float, float]]:
        """The earliest and latest time at each point that has a time or a window."""
        return {**self.windows, **{name: (time, time) for name, time in self.times.items()}}


@dataclass(frozen=True)
class Separation:
    """The rule that keeps trains apart."""

    buffer: float | tuple[float, ...] = 0.0
    cycle: float | None = None
    active: Literal["auto", "all"] | tuple[str, ...] = "auto"
    clear_sections: int = 1


@dataclass(frozen=True)
class Scenario:
    """A fleet on a line. `clock` says that its times were written as clock times."""

    line: Line
    stock: Mapping[str, Stock]
    trains: tuple[Train, ...]
    separation: Separation | None = None
    name: str | None = None
    clock: bool = False


def retimed(scenario: Scenario) -> Scenario:
    """Free every prescribed time but those at each train's origin and destination."""

    def freed(train: Train) -> Train:
        times = {p: t for p, t in train.times.items() if p in (train.origin, train.destination)}
        if not times and not train.windows:  # then one time must still tie it to the clock
            times = dict(list(train.times.items())[:1])
        return replace(train, times=times)

    return replace(scenario, trains=tuple(map(freed, scenario.trains)))
