"""The traction supply of a line, and the tariff for what it draws, in SI units.

Like the scenario that holds them, these are JAX pytrees whose leaves are their numbers.
"""

from dataclasses import dataclass, field
from typing import Any

from railax._railway.geometry import STATIC

LOW_VOLTAGE = 2 / 3  # of the no-load voltage: a train below this gets a warning


@dataclass(frozen=True)
class Substation:
    """A source of the supply's voltage, behind a resistance.

    Attributes:
        position: Metres along the line.
        resistance: In ohms.
        reversible: Whether it can pass current back to the grid. A rectifier cannot.
        name: A name for reports. Without one, a substation goes by its position.
    """

    position: float
    resistance: float
    reversible: bool = field(metadata=STATIC, default=False)
    name: str | None = field(metadata=STATIC, default=None)


@dataclass(frozen=True)
class Supply:
    """A direct-current supply: one conductor along the line, fed by substations.

    Attributes:
        voltage: That of each substation with no load, in volts.
        max_voltage: The highest to which a braking train may raise the line. The train burns what
            the line cannot take at that voltage.
        resistance: Ohms for each metre: feed and return together, with all tracks in parallel.
        substations: In any order. Results list them in the same one.
        breaks: The positions at which the line is split electrically, in rising order. A
            substation or a train exactly at a break belongs to the part that starts there.
    """

    voltage: float
    max_voltage: float
    resistance: float
    substations: tuple[Substation, ...]
    breaks: tuple[float, ...] = ()


def part_at(breaks: Any, positions: Any) -> Any:
    """Number the part of the line that each position is in, by the breaks up to and including it.

    Both are arrays, of NumPy's or of JAX's.
    """
    return (breaks.reshape(-1, *[1] * positions.ndim) <= positions[None]).sum(axis=0)


@dataclass(frozen=True)
class Tariff:
    """The prices of a railway's electricity, in any one currency, and the CO₂ that it emits.

    Attributes:
        energy: The price of each kWh that is drawn.
        demand: The price for a year of each kW of the highest 15-minute mean.
        co2: The kg of CO₂ for each kWh that is drawn.
        days: On how many days of a year the timetable runs.
    """

    energy: float = 0.0
    demand: float = 0.0
    co2: float = 0.0
    days: float = 365.0
