"""A solution's plain data as flat tables, for notebooks and spreadsheets."""

import functools
import html
import statistics
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from railax._railway import clock
from railax._railway.line import Point
from railax._railway.names import counted, printable
from railax._railway.scenario import Scenario
from railax._railway.separation import rule_of
from railax._railway.train import Train
from railax._railway.units import JOULES_PER_KWH
from railax._solution.records import Energy, Gap, Meeting, Passage, Phase, Run, Work
from railax._validation import arguments

if TYPE_CHECKING:
    from railax._supply.figures import Bill, PowerFlow

Table = dict[str, list[Any]]  # by column
# The columns that a spreadsheet may show as clock times.
TIMES = ("arrival", "departure", "start_time", "end_time", "time")
_COLUMNS = {
    "trains": (
        "train",
        "specific_energy",
        *(f"{name}_work" for name in Work._fields),
        *(f"{name}_kwh" for name in Energy._fields),
    ),
    "timetable": ("train", "point", *Passage._fields[1:]),
    "phases": ("train", *Phase._fields, "effort"),
    "separation": Gap._fields,
    "meetings": ("kind", "first", "second", "start", "end"),
}
NAMES = tuple(_COLUMNS)
MOST_SHOWN = 80  # rows in a notebook
SHOWN = 0.05  # s: less would be printed as 0.0
# The labels of the figures at the meter that a report's first page has.
DRAWN, BURNT, PEAK = "Drawn (kWh)", "Burnt (kWh)", "Peak (kW)"
BILL, CO2 = "Yearly bill", "Yearly CO₂ (t)"
# The label and the format of each of a supply's figures.
SUPPLY_FIGURES = {
    "drawn_kwh": (DRAWN, "z,.1f"),
    "returned_kwh": ("Returned (kWh)", "z,.1f"),
    "losses_kwh": ("Lost (kWh)", "z,.1f"),
    "burnt_kwh": (BURNT, "z,.1f"),
    "receptivity": ("Receptivity", "z.1%"),
    "peak_kw": (PEAK, "z,.0f"),
    "demand_kw": ("15-minute demand (kW)", "z,.0f"),
    "lowest_voltage": ("Lowest voltage (V)", ",.0f"),
}
_MOST_PASSED = 12  # signals with no stop or time. With more, a timetable shows none of them


def table(
    name: str, runs: Sequence[Run], gaps: Sequence[Gap], meetings: Sequence[Meeting]
) -> Table:
    """Return the table of this name by column, or raise `ScenarioError` if there is none."""
    unknown = [None] * len(Energy._fields)
    rows: dict[str, Any] = {
        "trains": (
            (run.name, run.specific_energy, *run.work, *(run.energy_kwh or unknown)) for run in runs
        ),
        "timetable": ((run.name, *point) for run in runs for point in run.points),
        "phases": ((run.name, *phase, phase.effort) for run in runs for phase in run.phases),
        "separation": gaps,
        "meetings": ((kind, *trains, *between) for kind, trains, between in meetings),
    }
    listed = list(rows[arguments.choice("table", name, _COLUMNS)])
    return {key: [row[k] for row in listed] for k, key in enumerate(_COLUMNS[name])}


def timetable_points(scenario: Scenario) -> Sequence[Point]:
    """Return the points that a timetable shows.

    The signals at which no train stops or has a time are left out, if there are many of them.
    """
    named = {
        name
        for train in scenario.trains
        for name in (train.origin, train.destination, *train.stops, *train._bounds)
    }
    points = scenario.line.points
    kept = [point for point in points if point.name in named or not point.signal]
    return kept if len(points) - len(kept) > _MOST_PASSED else points


def timetable(
    scenario: Scenario, runs: Sequence[Run], points: Sequence[Point]
) -> tuple[list[str], list[list[str]]]:
    """Return the rows' names, and a column for each run: its train's name and then its cells.

    If any train runs in reverse, the first row says which way each column reads.
    """
    line, columns = scenario.line, []
    directions = ["down" if line._heading(train) > 0 else "up" for train in scenario.trains]
    any_up = "up" in directions
    for train, run, direction in zip(scenario.trains, runs, directions, strict=False):
        own = {passage.name: passage for passage in run.points}
        cells = (_cell(train, own[p.name], scenario.clock) if p.name in own else "" for p in points)
        columns.append([run.name, f"{direction}wards", *cells] if any_up else [run.name, *cells])
    names = [point.name for point in points]
    return ["(reads)", *names] if any_up else names, columns


def waits_at_stops(train: Train, run: Run) -> dict[Passage, float]:
    """Return the seconds that a train stands beyond its dwell, at each stop where it does."""
    dwells = train.stops
    extra = {p: p.departure - p.arrival - dwells[p.name] for p in run.points if p.name in dwells}
    return {stop: seconds for stop, seconds in extra.items() if seconds >= SHOWN}


def repeat_name(name: str, cycles: int) -> str:
    """Name a train's repeat so many cycles later, such as "T1 again". For 0 it is the name."""
    if cycles in (0, 1):
        return f"{name} again" if cycles else name
    return f"{name}, {counted(abs(cycles), 'cycle')} {'later' if cycles > 0 else 'earlier'}"


def block_names(scenario: Scenario) -> tuple[str, Callable[[str, str, str], str]]:
    """Return a heading for the places of gaps, and a function that names each place.

    The function takes a gap's leader, its follower and its point.
    """
    separation, line = scenario.separation, scenario.line
    rule = separation and rule_of(separation, line)
    if not (rule and rule.heeds_length):
        return "Point", lambda leader, follower, point: point
    heading = {train.name: line._heading(train) for train in scenario.trains}

    @functools.cache  # a day has hundreds of gaps in each block
    def name(point: str, headings: tuple[int, int]) -> str:
        ends = rule.contested(line._index[point], headings)
        return " to ".join(line.points[j].name for j in ends)

    return "Block", lambda leader, follower, point: name(
        point, (heading[leader], heading[follower])
    )


def has_masses(scenario: Scenario) -> bool:
    """Return whether the stock has masses, so that energies are known in kWh."""
    return scenario.stock[scenario.trains[0].stock].mass is not None


def kwh_per_cost(scenario: Scenario) -> float:
    """Return the kWh that make one J/kg of a fleet's cost. With no masses, trains are of 1 kg."""
    weights = [scenario.stock[train.stock]._weight for train in scenario.trains]
    return statistics.fmean(weights) / JOULES_PER_KWH


def price_unit(scenario: Scenario) -> tuple[str, float]:
    """Return the unit in which prices are shown, and the factor to it from J/kg per second."""
    if not has_masses(scenario):
        return "J/kg per second", 1.0
    return "kWh per minute", 60 * kwh_per_cost(scenario)


def meter_figures(
    scenario: Scenario, flow: "PowerFlow | None", bill: "Bill | None"
) -> dict[str, str]:
    """Show the figures of a supply and of a bill, by their labels.

    What the tariff has no price or no CO₂ for is left out, since a 0 would read as a result.
    """
    figures: dict[str, str] = {}
    tariff = scenario.tariff
    if flow:
        for key, (label, form) in SUPPLY_FIGURES.items():
            figures[label] = format(getattr(flow, key), form)
    if bill and tariff:
        if tariff.energy and tariff.demand:
            figures["Yearly energy charge"] = f"{bill.energy:,.0f}"
            figures["Yearly demand charge"] = f"{bill.demand:,.0f}"
        if tariff.energy or tariff.demand:
            figures[BILL] = f"{bill.total:,.0f}"
        if tariff.co2:
            figures[CO2] = f"{bill.co2_kg / 1e3:,.1f}"
    return figures


def bill_basis(scenario: Scenario, bill: "Bill | None") -> list[str]:
    """Say what a bill's year is made of, and that with no supply it is for the trains' power."""
    if bill is None or scenario.tariff is None or not meter_figures(scenario, None, bill):
        return []
    days = scenario.tariff.days
    lines = [f"The yearly figures count these runs {days:g} times."]
    if bill.metered_at == "trains":
        lines.append("The bill is for the trains' own net power, with no losses in a supply.")
    return lines


def regeneration_caveat(scenario: Scenario) -> list[str]:
    """Say that all regenerated energy is taken as used, if some train has any and no supply."""
    regenerates = any(scenario.stock[train.stock].regeneration for train in scenario.trains)
    if scenario.supply is not None or not regenerates:
        return []
    return ["All regenerated energy is taken as used, since the scenario has no supply."]


def meter_view(scenario: Scenario, flow: "PowerFlow | None", bill: "Bill | None") -> str:
    """Return HTML for a notebook: the figures of any supply and bill, and what they assume."""
    figures = meter_figures(scenario, flow, bill)
    rows = [("", "This plan"), *figures.items()]
    markup = html_table(rows, "At the meter") if figures else ""
    return html_text(markup, [*bill_basis(scenario, bill), *regeneration_caveat(scenario)])


def notebook_view(
    scenario: Scenario, runs: Sequence[Run], gaps: Sequence[Gap], caption: str
) -> str:
    """Return HTML for a notebook: the timetable, and the gaps that bind or conflict.

    A large solution is cut short, and the caption then says so.
    """
    shown, points = runs[: MOST_SHOWN // 4], timetable_points(scenario)
    names, times = timetable(scenario, shown, points[:MOST_SHOWN])
    columns = [["", *names, "J/kg"]]
    columns += [[*c, f"{run.specific_energy:.2f}"] for c, run in zip(times, shown, strict=True)]
    (place, blocks), (unit, scale) = block_names(scenario), price_unit(scenario)
    notable = [
        [
            g.leader,
            g.follower,
            blocks(g.leader, g.follower, g.point),
            f"{g.gap:z.1f}",
            f"{scale * g.price:.3f}",
            "conflict" if g.conflict else "",
        ]
        for g in gaps
        if g.binds or g.conflict
    ]
    if len(shown) < len(runs) or max(len(points), len(notable)) > MOST_SHOWN:
        caption += ". Only the first part is shown."
    body = html_table(list(zip(*columns, strict=True)), caption)
    if notable:
        header = ["Leader", "Follower", place, "Gap (s)", f"Price ({unit})", ""]
        body += html_table([header, *notable[:MOST_SHOWN]], "Gaps that bind or conflict")
    return html_text(body)


def _cell(train: Train, passage: Passage, as_clock: bool) -> str:
    """Return a train's cell of a timetable: arrival/departure at a stop, or a pass in brackets."""
    arrival, departure = (clock.show(t, as_clock) for t in (passage.arrival, passage.departure))
    if passage.name in train.stops:
        return f"{arrival}/{departure}"
    return departure if train._calls_at(passage.name) else f"({departure})"


def html_text(markup: str, sentences: Sequence[str] = ()) -> str:
    """Return markup and a paragraph for each sentence, wrapped so that MathJax ignores them."""
    markup += "".join(f"<p>{html.escape(sentence)}</p>" for sentence in sentences)
    return markup and f'<div class="tex2jax_ignore mathjax_ignore">{markup}</div>'


def html_table(rows: Sequence[Sequence[str]], caption: str) -> str:
    """Return an HTML table whose first row is its header. Only the cells are escaped."""

    def line(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{html.escape(printable(c))}</{tag}>' for c in cells)}</tr>"

    body = line("th", rows[0]) + "".join(line("td", row) for row in rows[1:])
    return f"<table><caption>{caption}</caption>{body}</table>"
