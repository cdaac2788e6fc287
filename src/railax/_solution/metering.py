"""A solution at the meter: its supply second by second, its figures and its bill.

All of it is worked out when it is first read, and a solve that needs none does not import it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from railax._errors import InfeasibleError, ScenarioError, warn
from railax._railway import clock
from railax._railway.horizon import Horizon, steps_in
from railax._railway.names import counted, quoted
from railax._railway.scenario import Scenario
from railax._railway.supply import LOW_VOLTAGE
from railax._railway.units import WATTS_PER_KW
from railax._runtime.progress import stage
from railax._supply.figures import Bill, PowerFlow, Seconds, highest_mean, power_flow
from railax._supply.loads import Consumption, Loads, LoadTable
from railax._supply.network import Network

if TYPE_CHECKING:
    from railax._solution.details import Details

_MOST_LOADS = 20_000_000  # seconds times the nodes of the network, each of which takes 100 bytes
_MOST_NAMED = 5  # trains, in a message


@dataclass(frozen=True, eq=False)
class Metering:
    """The energy that a scenario's trains take, and what that comes to at the meter.

    Attributes:
        scenario: The scenario, with any supply and tariff.
        fleet: What its trains take, or None if all of them have finished.
        cycle: The seconds after which the service repeats, or None.
        own_kwh: The trains' own net energy.
        cycles: For how many cycles the `fleet` is written out. The energies are for them all.
    """

    scenario: Scenario
    fleet: Consumption | None
    cycle: float | None
    own_kwh: float
    cycles: int = 1

    @classmethod
    def of(cls, solved: "Details") -> "Metering":
        """Read the runs of a solution whose stock has masses."""
        scenario, passages = solved.case.scenario, solved.passages
        if not solved.accounts:
            return cls(scenario, None, None, 0.0)
        stock = [scenario.stock[train.stock] for train in scenario.trains]
        weight, auxiliary = np.transpose([(each._weight, each._auxiliary) for each in stock])
        cells = solved.trajectory.path.as_cells()
        train = passages.leg_train[cells.leg]
        fleet = Consumption.of(cells, train, passages.heading.astype(float), weight, auxiliary)
        # In a re-plan, a train may stand with its auxiliaries on before its first cell.
        start = np.maximum(solved.departure[passages.first], solved.since)
        kwh = sum(each.energy_kwh.total for each in solved.accounts if each.energy_kwh)
        return cls(scenario, fleet._replace(start=start), scenario._cycle, kwh)

    @property
    def step(self) -> float:
        """The seconds from one solve of the network to the next."""
        return 1.0 if self.cycle is None else self.cycle / steps_in(self.cycle)

    @cached_property
    def horizon(self) -> Horizon:
        """The size of the table of loads, or `ScenarioError` if that is too large."""
        assert self.fleet is not None
        runs = np.transpose([self.fleet.start, self.fleet.end]) / self.step
        steps = None if self.cycle is None else self.cycles * steps_in(self.cycle)
        horizon, supply = Horizon.of(runs.tolist(), steps), self.scenario.supply
        nodes = horizon.slots + (len(supply.substations) if supply else 0)
        if horizon.seconds * nodes > _MOST_LOADS:
            raise ScenarioError(
                f"the trains run over {horizon.seconds / 3600:,.1f} hours, with up to {nodes} "
                f"trains and substations at once, which is over {_MOST_LOADS:,} loads to work out "
                "second by second. Take fewer hours at a time."
            )
        return horizon

    @cached_property
    def loads(self) -> Loads:
        assert self.fleet is not None
        return Loads.of(self.fleet, self.horizon.journey, self.step)

    @cached_property
    def table(self) -> LoadTable:
        if self.fleet is None:
            nothing = np.zeros((1, 1))
            return LoadTable(np.zeros(()), np.full((1, 1), -1), nothing, nothing, np.array(True))
        table = LoadTable.of(self.loads, self.horizon, self.cycle is not None)
        assert table.fits
        return table

    @cached_property
    def seconds(self) -> Seconds:
        """The state of the supply in each second, whether or not the network has a solution."""
        assert self.scenario.supply is not None
        network = Network.of(self.scenario.supply)
        with stage("Solving the supply"):
            return Seconds.of(network, self.table, self.step, self.cycle is not None)

    @cached_property
    def figures(self) -> PowerFlow | None:
        """The supply's figures, or None if the network has no solution in some second."""
        assert self.scenario.supply is not None
        if self.seconds.failed.any():
            return None
        regenerated = 0.0 if self.fleet is None else self.fleet.regenerated
        totals, by_substation = self.seconds.figures(regenerated)
        totals[np.isinf(totals)] = self.scenario.supply.voltage  # the lowest, with no train
        return power_flow(self.scenario.supply, totals.tolist(), by_substation.tolist())

    @cached_property
    def supply(self) -> PowerFlow:
        """The supply's figures, with a warning of a low voltage and an error for a collapse."""
        assert self.scenario.supply is not None
        if self.figures is None:
            raise InfeasibleError(self._describe_collapse())
        if self.figures.lowest_voltage < LOW_VOLTAGE * self.scenario.supply.voltage:
            warn(self._describe_low_voltage(), depth=3)
        return self.figures

    @cached_property
    def bill(self) -> Bill | None:
        """The bill for the substations, or with no supply for the trains' net power.

        It is None if the supply cannot carry the trains.
        """
        tariff = self.scenario.tariff
        assert tariff is not None
        if self.scenario.supply is not None:
            flow = self.figures
            if flow is None:
                return None
            return Bill.of(tariff, flow.drawn_kwh, flow.demand_kw, "substations")
        demand = highest_mean(self.table.power.sum(axis=1), self.cycle is not None, self.step)
        return Bill.of(tariff, self.own_kwh, float(demand) / WATTS_PER_KW, "trains")

    def _when(self, second: int) -> str:
        """Name the start of one of the seconds, for a message."""
        time = float(self.seconds.time[second])
        shown = clock.whole(time) if self.scenario.clock and self.cycle is None else f"{time:.0f} s"
        return shown if self.cycle is None else f"{shown} into the cycle"

    def _train_at(self, second: int, slot: int) -> str:
        """Name the train in a slot, and say where it is, for a message."""
        name = self.scenario.trains[self.seconds.train[second, slot]].name
        position = self.seconds.position[second, slot]
        nearest = min(self.scenario.line.points, key=lambda point: abs(point.position - position))
        return f"{quoted(name)} at {position:z.0f} m, near {quoted(nearest.name)}"

    def _describe_collapse(self) -> str:
        """Say when the network first has no solution, and which trains are then taking power."""
        seconds = self.seconds
        second = int(seconds.failed.argmax())
        kw = seconds.power[second] / WATTS_PER_KW
        # The iteration stops as the weakest place collapses, so that is where the voltage is least.
        slots = [k for k in np.argsort(seconds.voltage[second]).tolist() if kw[k] > 0]
        loads = [f"{self._train_at(second, k)}, takes {kw[k]:,.0f} kW" for k in slots]
        others = len(loads) - _MOST_NAMED
        more = [f"and {counted(others, 'more train')}"] if others > 0 else []
        return (
            f"the supply cannot carry the trains at {self._when(second)}, since no voltage lets "
            f"that much power through: {'; '.join([*loads[:_MOST_NAMED], *more])}. It fails in "
            f"{counted(int(seconds.failed.sum()), 'second')} in all. Check the resistances, add a "
            "substation, or lower the stock's traction_power."
        )

    def _describe_low_voltage(self) -> str:
        """Say when and where the voltage is lowest, and for how long it is low."""
        assert self.scenario.supply is not None
        seconds, nominal = self.seconds, self.scenario.supply.voltage
        voltage = seconds.train_voltage
        second, slot = map(int, np.unravel_index(voltage.argmin(), voltage.shape))
        low = int((voltage < LOW_VOLTAGE * nominal).any(axis=1).sum())
        return (
            f"at {self._when(second)} the voltage falls to {voltage.min():.0f} V for "
            f"{self._train_at(second, slot)}. It is under two thirds of {nominal:g} V for "
            f"{counted(low, 'second')} in all, where a real train would cut its power and run late."
        )
