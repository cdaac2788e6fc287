"""The figures at the meter: energy, peak and voltage from the solved seconds, and the bill."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from railax._numerics.arrays import AnyArray, Elementwise, namespace
from railax._railway.geometry import STATIC
from railax._railway.supply import Supply, Tariff
from railax._railway.units import JOULES_PER_KWH, WATTS_PER_KW
from railax._supply.loads import LoadTable
from railax._supply.network import Network, solve_network

DEMAND_SECONDS = 900  # over which a demand is a mean

_SLOT_MULTIPLE = 8  # the nodes are padded to a multiple of this, to share executables

_BySecond = Float[AnyArray, " seconds"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SubstationLoad:
    """The energy and the peak power of one substation.

    Attributes:
        name: Its name in the scenario, or None.
        position: Metres along the line.
        drawn_kwh: The energy that it gives to the line.
        returned_kwh: The energy that it takes back, which is 0 unless it is reversible.
        peak_kw: The most that it gives in any one second.
    """

    name: str | None = field(metadata=STATIC)
    position: float
    drawn_kwh: float
    returned_kwh: float
    peak_kw: float


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PowerFlow:
    """The energy, the power and the voltage of a supply, from its network in each second.

    What is drawn, less what is returned, lost and burnt, is the trains' own `energy_kwh`. From
    `railax.optimum` the numbers are JAX's, and can be differentiated.

    Attributes:
        drawn_kwh: The energy that the substations give: their no-load voltage times their current.
        returned_kwh: The energy that reversible substations take back.
        losses_kwh: The heat in the conductor, and in the substations' own resistance.
        burnt_kwh: The energy that braking trains burn, since the line cannot take it.
        receptivity: The share of the regenerated energy that is not burnt, or 1 if there is none.
        peak_kw: The highest total that is drawn in one second.
        demand_kw: The highest mean of that total over 900 successive seconds.
        lowest_voltage: The lowest at any train, in volts.
        substations: Each one's part, in the scenario's order.

    Examples:
        >>> supply = railax.solve(railax.example("metro")).supply
        >>> supply.drawn_kwh > supply.burnt_kwh > supply.losses_kwh > supply.returned_kwh
        True
    """

    drawn_kwh: float
    returned_kwh: float
    losses_kwh: float
    burnt_kwh: float
    receptivity: float
    peak_kw: float
    demand_kw: float
    lowest_voltage: float
    substations: tuple[SubstationLoad, ...] = field(repr=False)

    @property
    def _net_kwh(self) -> float:
        """The energy that is drawn less that which is returned, which `coordinate` minimises."""
        return self.drawn_kwh - self.returned_kwh

    def to_dict(self) -> dict[str, Any]:
        """Return the figures as plain data."""
        return asdict(self) | {"substations": list(map(asdict, self.substations))}


@dataclass(frozen=True)
class Bill:
    """The cost of a timetable's electricity for a year, in the tariff's currency.

    Attributes:
        energy: The charge for the energy that is drawn. What is returned earns nothing.
        demand: The charge for the highest mean power over 15 minutes.
        total: The two together.
        co2_kg: What is emitted for that energy.
        metered_at: "substations", or "trains" if the scenario has no supply. The bill is then for
            the trains' own net power, which has no losses and counts all regeneration as used.
    """

    energy: float
    demand: float
    total: float
    co2_kg: float
    metered_at: Literal["substations", "trains"]

    @classmethod
    def of(
        cls, tariff: Tariff, kwh: float, demand_kw: float, at: Literal["substations", "trains"]
    ) -> "Bill":
        """Price a year of a timetable that draws so many kWh each time that it runs."""
        yearly = max(kwh, 0.0) * tariff.days
        energy, demand = tariff.energy * yearly, tariff.demand * max(demand_kw, 0.0)
        return cls(energy, demand, energy + demand, tariff.co2 * yearly, at)

    def to_dict(self) -> dict[str, Any]:
        """Return the figures as plain data."""
        return asdict(self)


class Seconds(NamedTuple):
    """The state of a supply in each second. Powers are in watts.

    Attributes:
        time: When each second starts.
        step: The length of each. It is 1, unless a cycle is not a whole number of seconds.
        repeats: Whether the seconds are one cycle, which follows itself.
        supplied: What each substation gives, which is negative where it takes back.
        burnt: What the trains burn.
        lost: The heat in the conductor and the substations.
        failed: 1 in a second in which the network has no solution, and so no flows, and else 0.
        train: The train in each slot, or -1 for none.
        position: That train's position.
        power: What it takes.
        voltage: The voltage at it.
    """

    time: _BySecond
    step: Elementwise
    repeats: bool
    supplied: Float[AnyArray, "seconds substations"]
    burnt: _BySecond
    lost: _BySecond
    failed: _BySecond
    train: Int[AnyArray, "seconds slots"]
    position: Float[AnyArray, "seconds slots"]
    power: Float[AnyArray, "seconds slots"]
    voltage: Float[AnyArray, "seconds slots"]

    @classmethod
    def of(cls, network: Network, loads: LoadTable, step: Elementwise, repeats: bool) -> "Seconds":
        """Solve the network for each second of a table of loads."""
        xp, count, slots = namespace(*network, *loads), len(network.position), loads.train.shape[1]
        padding = (0, 0), (0, -(count + slots) % _SLOT_MULTIPLE)
        # An empty slot is a train of no power, at a place that is sure to be fed.
        is_train = xp.pad(loads.train >= 0, padding)
        position = xp.where(is_train, xp.pad(loads.position, padding), network.position[0])
        flows = solve_network(network, network.nodes(position, xp.pad(loads.power, padding)))
        time = step * (loads.first + np.arange(len(position), dtype=float))
        return cls(
            time,
            step,
            repeats,
            flows.supplied[:, :count],
            flows.burnt,
            flows.lost,
            flows.failed,
            loads.train,
            loads.position,
            loads.power,
            flows.voltage[:, count : count + slots],
        )

    @property
    def drawn(self) -> _BySecond:
        """The total that the substations give, without what any of them takes back."""
        return _positive(self.supplied).sum(axis=1)

    @property
    def returned(self) -> _BySecond:
        """The total that the substations take back."""
        return _positive(-self.supplied).sum(axis=1)

    @property
    def train_voltage(self) -> Float[AnyArray, "seconds slots"]:
        """The voltage in each slot, which is infinite in an empty one, so as never to be lowest."""
        return namespace(self.voltage).where(self.train >= 0, self.voltage, np.inf)

    def kwh(self, power: Float[AnyArray, "seconds ..."]) -> Any:
        """Return the energy of a power over all the seconds."""
        return power.sum(axis=0) * self.step / JOULES_PER_KWH

    def columns(self) -> dict[str, Any]:
        """Return the totals and the lowest voltage of each second, which is NaN with no train."""
        lowest = self.train_voltage.min(axis=1)
        return {
            "time": self.time,
            "drawn": self.drawn,
            "returned": self.returned,
            "losses": self.lost,
            "burnt": self.burnt,
            "lowest_voltage": np.where(np.isinf(lowest), np.nan, lowest),
        }

    def figures(self, regenerated: Elementwise) -> list[Any]:
        """Return the two arrays that `power_flow` takes, given the joules that are regenerated."""
        xp, drawn, burnt = namespace(self.supplied), self.drawn, self.kwh(self.burnt)
        totals = [
            self.kwh(drawn),
            self.kwh(self.returned),
            self.kwh(self.lost),
            burnt,
            1 - burnt * JOULES_PER_KWH / xp.where(regenerated > 0, regenerated, np.inf),
            drawn.max() / WATTS_PER_KW,
            highest_mean(drawn, self.repeats, self.step) / WATTS_PER_KW,
            self.train_voltage.min(),
        ]
        given, taken_back = _positive(self.supplied), _positive(-self.supplied)
        by_substation = [self.kwh(given), self.kwh(taken_back), given.max(axis=0) / WATTS_PER_KW]
        return [xp.stack(totals), xp.stack(by_substation, axis=1)]


def power_flow(supply: Supply, totals: Any, by_substation: Any) -> PowerFlow:
    """Make the record of a supply from the `figures` of its seconds, as lists or as arrays."""
    pairs = zip(supply.substations, by_substation, strict=True)
    substations = tuple(SubstationLoad(each.name, each.position, *own) for each, own in pairs)
    return PowerFlow(*totals, substations=substations)  # type: ignore[misc]


def highest_mean(power: _BySecond, repeats: bool, step: Elementwise = 1.0) -> Any:
    """Return the highest mean of a power over 15 minutes.

    The seconds go round again if the service `repeats`. Otherwise the power is 0 outside them.
    Each lasts a `step`, so with a cycle that is not whole the 15 minutes end inside one.
    """
    xp, window, margin = namespace(power, step), DEMAND_SECONDS / step, 2 * DEMAND_SECONDS
    energy = xp.cumsum(xp.pad(power, margin, mode="wrap" if repeats else "constant"))
    count = np.arange(len(energy), dtype=float)
    return (xp.interp(count[:-margin] + window, count, energy) - energy[:-margin]).max() / window


def _positive(power: Any) -> Any:
    return namespace(power).where(power > 0, power, 0.0)
