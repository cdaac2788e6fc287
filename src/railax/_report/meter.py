"""A result's supply and bill as tables and sentences, for the terminal and the page.

As in `summary`, a function returns an empty list if it has nothing to show. Nothing here imports
the network, so a scenario with no supply never waits for it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from railax._railway.names import printable
from railax._railway.supply import Substation
from railax._report import units
from railax._report.units import Cell, Measure
from railax._solution import tables
from railax._solution.details import details
from railax._solution.solution import Solution

if TYPE_CHECKING:
    from railax._studies.retiming import Retiming
    from railax._supply.figures import Bill, PowerFlow, Seconds


@dataclass(frozen=True)
class Reading:
    """The figures of one timetable's supply and bill, as they are to be shown.

    Attributes:
        heading: "Before", "After" or "This plan".
        solution: Its runs.
        flow: Its supply's figures, or None if it has no supply or that cannot carry it.
        bill: Its bill, or None if it has no tariff or the supply cannot carry it.
    """

    heading: str
    solution: Solution
    flow: "PowerFlow | None"
    bill: "Bill | None"

    @property
    def figures(self) -> dict[str, str]:
        """The figures that it has, as they are shown, by their labels."""
        return tables.meter_figures(self.solution.scenario, self.flow, self.bill)


def readings(solution: Solution, retiming: "Retiming | None") -> list[Reading]:
    """Read the meter for any timetable that a solution was retimed from, and then for its own.

    Raise `InfeasibleError` if the supply cannot carry the solution itself.
    """
    if retiming is None or retiming.given is None:
        return [Reading("This plan", solution, solution.supply, solution.bill)]
    return [
        Reading("Before", retiming.given, retiming._given_supply, retiming._given_bill),
        Reading("After", solution, solution.supply, solution.bill),
    ]


def seconds(solution: Solution) -> "Seconds":
    """Return the state of a solution's supply in each second."""
    return details(solution).metering.seconds


def is_on_clock(solution: Solution) -> bool:
    """Return whether a supply's seconds are clock times. Those of a cycle count from its start."""
    return solution.scenario.clock and not seconds(solution).repeats


def figures(found: Sequence[Reading]) -> list[list[str]]:
    """Tabulate the figures of a supply and a bill, with a column for each reading that has them."""
    columns = [[each.heading, *each.figures.values()] for each in found if each.figures]
    return [["", *found[-1].figures], *columns] if columns else []


def basis(found: Sequence[Reading]) -> list[str]:
    """Say what the bill of the last reading assumes."""
    return tables.bill_basis(found[-1].solution.scenario, found[-1].bill)


def substation_name(substation: Substation) -> Cell:
    """Name a substation, by its position if it has no name."""
    return printable(substation.name) if substation.name else units.place(substation.position)


def substations(found: Sequence[Reading], most: int | None = None) -> list[list[Cell]]:
    """Tabulate the substations' loads in order along the line, before and after any retiming.

    If there are more than `most`, it has those with the highest peaks.
    """
    supply, flow = found[-1].solution.scenario.supply, found[-1].flow
    if supply is None or flow is None:
        return []
    by_peak = sorted(range(len(supply.substations)), key=lambda k: -flow.substations[k].peak_kw)
    shown = sorted(by_peak[:most], key=lambda k: supply.substations[k].position)
    plant = [supply.substations[k] for k in shown]
    columns: list[list[Cell]] = [["Substation", *map(substation_name, plant)]]
    if any(each.name for each in plant):
        columns.append([Measure("km", "miles"), *(units.position(each.position) for each in plant)])
    keys = ["drawn_kwh", "peak_kw"]
    if any(each.reversible for each in plant):
        columns.append(["Reversible", *("yes" if each.reversible else "no" for each in plant)])
        keys.insert(1, "returned_kwh")
    before = found[0].flow if len(found) > 1 else None
    for key in keys:
        heading, form = tables.SUPPLY_FIGURES[key]
        for words, own in (heading, flow), ("(before)", before):
            if own:
                columns.append(
                    [words, *(format(getattr(own.substations[k], key), form) for k in shown)]
                )
    return columns


def saving(retiming: "Retiming", subject: str, start: str) -> list[str]:
    """Say what a retiming saves or adds at the substations, net of what they take back.

    The sentence opens with `subject`, and `start` describes the timetable before, such as
    "as given".
    """
    if retiming.solution.supply is None:
        return []
    saved = retiming._substation_saving
    if saved is None:
        return [f"The supply cannot carry the timetable {start}, so it has no figures to compare."]
    before, after = saved.before, saved.after
    verb = "saves" if round(saved.kwh, 2) >= 0 else "adds"
    share = "" if saved.share is None else f" ({abs(saved.share):.2%})"
    net = ", net of what they take back" if before.returned_kwh or after.returned_kwh else ""
    return [
        f"{subject} {verb} {abs(saved.kwh):.2f} kWh{share} at the substations{net}: "
        f"from {before._net_kwh:.2f} {start} to {after._net_kwh:.2f}."
    ]


def cap(retiming: "Retiming") -> list[str]:
    """Say whether the peak is within the cap that `coordinate` was given, if any."""
    limit, flow = retiming._cap_kw, retiming.solution.supply
    if limit is None or flow is None:
        return []
    verdict = "is kept" if retiming._keeps_its_cap else "is not kept"
    return [f"The cap of {limit:,.0f} kW {verdict}: the peak is {flow.peak_kw:,.1f} kW."]
