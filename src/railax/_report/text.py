"""Solutions and the results of studies, as a planner reads them in a terminal."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

from railax._railway.names import counted, printable
from railax._railway.units import KMH
from railax._report import meter, separation, shapes, summary, units
from railax._report.columns import table
from railax._solution import meeting_tables
from railax._solution.records import Phase
from railax._solution.solution import Solution
from railax._solution.tables import price_unit, regeneration_caveat

if TYPE_CHECKING:
    from railax._studies.capacity import Capacity
    from railax._studies.days.simulate import Days, Performance
    from railax._studies.replanning.result import Replan
    from railax._studies.retiming import Retiming
    from railax._studies.supplements import Leg, RunningTimes
    from railax._studies.sweep import Sweep

_MOST_DRIVEN = 12  # trains whose driving is printed
_MOST_MOVES = _MOST_CONNECTIONS = _MOST_SUBSTATIONS = 20
_MOST_FAILURES = 5
_TIE = "\0"  # stands for a space at which no line may break. No printable name has it
_WAYS = {"replanning": "re-planning", "flat_out": "flat out"}


def solution_text(
    solution: Solution, floor: float | None, retiming: "Retiming | None", width: int
) -> str:
    """Return what `railax solve` prints, for a terminal of this `width`.

    `floor` is what the trains would cost if they were not kept apart, if that is known.
    """
    unit = "" if solution.scenario.clock else " in seconds"
    heading = f"Timetable{unit}: arrival/departure at a stop, and (time) at a pass"
    times = table(summary.timetable(solution), width=width)
    parts = [
        _title(solution),
        "\n".join([heading, *summary.upwards(solution), times]),
        *summary.signals_left_out(solution),
        _with_heading("Waits beyond the dwell", summary.waits(solution), 2),
        _meetings(solution),
        _driving(solution, width),
        _with_heading("Work in J/kg: the traction, and where it goes", summary.work(solution), 1),
        _energy_by_train(solution),
        "" if floor is None else summary.separation_cost(solution, floor),
        "\n".join(meeting_tables.findings(solution)),
    ]
    if solution.separation:
        heading = (
            f"Gaps that bind, and the price of more buffer in {price_unit(solution.scenario)[0]}"
        )
        parts.append(_with_heading(heading, separation.binding(solution), 3) or "No gap binds.")
    parts += [_connections(solution), *_moves(solution)]
    if retiming is not None:
        parts += [
            _with_heading("Largest shifts", summary.shifts(retiming), 2),
            _with_heading("The saving over ordinary driving", summary.savings(retiming), 2),
        ]
    parts += _at_the_meter(solution, retiming)
    if retiming is not None:
        parts.append("\n".join(summary.comparison(retiming)))
    return "\n\n".join(filter(None, [*parts, _conflicts(solution)]))


def replan_text(replan: "Replan", width: int) -> str:
    """Return what `railax replan` prints: the rest of the service, and its lateness."""
    findings = "\n".join(summary.replan_findings(replan))
    if not replan.solution.trains:
        return findings
    parts = (
        solution_text(replan.solution, None, None, width),
        _with_heading("Lateness", summary.lateness(replan), 2),
        findings,
    )
    return "\n\n".join(filter(None, parts))


def check_text(solution: Solution) -> str:
    """Return what `railax check` prints: the meetings, the energy, any moves and the conflicts."""
    meetings = _meetings(solution), *meeting_tables.findings(solution)
    parts = [
        _title(solution),
        *meetings,
        _energy_by_train(solution),
        _connections(solution),
        *_moves(solution),
        *_at_the_meter(solution, None),
        _conflicts(solution),
    ]
    return "\n\n".join(filter(None, parts))


def capacity_text(capacity: "Capacity") -> str:
    """Return what `railax capacity` prints: any moves, the headways and the line's occupation."""
    headways = _with_heading("Minimum headways", separation.headway_columns(capacity), 3)
    findings = "\n".join(separation.capacity_findings(capacity))
    return "\n\n".join(filter(None, [*_moves(capacity.solution), headways, findings]))


def _energy_by_train(solution: Solution) -> str:
    """Return the table of the trains' own energy, with what it assumes of regeneration."""
    energy = _with_heading("Energy", summary.energy(solution), 2)
    return "\n".join([energy, *regeneration_caveat(solution.scenario)])


def _at_the_meter(solution: Solution, retiming: "Retiming | None") -> list[str]:
    """Return the table of any substations, and that of the figures of any supply and bill."""
    readings, supply = meter.readings(solution, retiming), solution.scenario.supply
    heading = "Substations"
    if supply and len(supply.substations) > _MOST_SUBSTATIONS:
        heading = f"The {_MOST_SUBSTATIONS} substations with the highest peaks"
    columns = meter.substations(readings, _MOST_SUBSTATIONS)
    substations = [list(map(units.plain, column)) for column in columns]
    figures = _with_heading("At the meter", meter.figures(readings), 1)
    return [
        _with_heading(heading, substations, 1),
        figures and "\n".join([figures, *meter.basis(readings)]),
    ]


def _moves(solution: Solution) -> list[str]:
    """Return a table of the largest moves that `nearest` made, and a sentence on them all."""
    heading = "Largest moves" if len(solution.moves or ()) > _MOST_MOVES else "Moves"
    largest = _with_heading(heading, summary.moves(solution, _MOST_MOVES), 2)
    return [largest, *summary.movement(solution)]


def _title(solution: Solution) -> str:
    """Return the opening lines: the scenario's name, the engine, the rule and any risk."""
    engine = {"grid": "on a grid of cells", "constant-speed": "at constant speeds"}.get(
        solution.solver.engine
    )
    name = printable(solution.scenario.name or "")
    title = name
    if engine:
        title = f"{name}, solved {engine}" if name else f"Solved {engine}"
    return "\n".join(filter(None, [title, *separation.rule(solution), *separation.risk(solution)]))


def _with_heading(heading: str, columns: Sequence[Sequence[str]], names: int) -> str:
    """Return a table under a heading, or "" with no columns. The first `names` align left."""
    return f"{heading}\n{table(columns, names)}" if columns else ""


def _meetings(solution: Solution) -> str:
    columns = meeting_tables.columns(solution)
    return _with_heading("Meetings", columns, len(columns))


def _connections(solution: Solution) -> str:
    """Return a table of every broken connection, and of the tightest of the others."""
    most = max(_MOST_CONNECTIONS, sum(each.conflict for each in solution.connections))
    heading = "Tightest connections" if len(solution.connections) > most else "Connections"
    return _with_heading(heading, summary.connections(solution, most), 3)


def _conflicts(solution: Solution) -> str:
    """Return the count of the conflicts, over a table of them if there are any."""
    verdict = separation.verdict(solution)
    return _with_heading(verdict, separation.conflicts(solution), 3) or verdict


def _driving(solution: Solution, width: int) -> str:
    """Return each train's driving advice leg by leg, or for a large fleet where to find it."""
    if len(solution.trains) > _MOST_DRIVEN:
        return "For a driving card for each train, add --out DIR."
    lines = ["Driving: each phase runs up to a speed in km/h, or to a position"]
    if any(_partial_effort(phase) for run in solution.trains for phase in run.phases):
        lines.append("A percentage is of the most force there. With none, it is flat out.")
    on_grid = solution.solver.engine == "grid"
    for index, run in enumerate(solution.trains):
        lines.append(
            printable(run.name) + (", in reverse" if shapes.heading(solution, index) < 0 else "")
        )
        for start, end, phases in summary.legs(solution, index):
            advice = ", ".join(_advice(phase, on_grid).replace(" ", _TIE) for phase in phases)
            leg = printable(f"{start.name} to {end.name}: ") + advice
            lines += textwrap.wrap(
                leg, max(width, 40), initial_indent="  ", subsequent_indent="      "
            )
    return "\n".join(lines).replace(_TIE, " ")


def _advice(phase: Phase, on_grid: bool) -> str:
    """Put a phase into words, such as "power to 120.0".

    Over hills a phase may pass its end speed on the way, so `on_grid` adds its end position.
    """
    action, place = f"{phase.mode} {_partial_effort(phase)}".strip(), f"{phase.end / 1e3:.2f} km"
    if phase.mode == "hold":
        return f"hold {KMH * phase.start_speed:.1f} to {place}"
    if not phase.end_speed:
        return action
    words = f"{action} to {KMH * phase.end_speed:.1f}"
    return f"{words} at {place}" if on_grid else words


def _partial_effort(phase: Phase) -> str:
    """Show a phase's effort, or nothing if it is flat out."""
    effort = summary.effort(phase)
    return "" if effort == "100%" else effort


def sweep_text(sweep: "Sweep") -> str:
    """Return what `railax sweep` prints: a row for each variant."""
    variants = sweep.variants
    columns = [[name, *(f"{v.values[name]:g}" for v in variants)] for name in variants[0].values]
    columns += [
        ["Status", *(v.status for v in variants)],
        ["J/kg", *(_show(v.cost, ".3f") for v in variants)],
    ]
    if any(v.energy_kwh is not None for v in variants):
        columns.append(["kWh", *(_show(v.energy_kwh, ".3f") for v in variants)])
    return table(columns, names=0)


def running_times_text(times: "RunningTimes") -> str:
    """Return what `railax running-times` prints: a table of the legs, and one of the whole runs."""

    def tabulate(legs: tuple["Leg", ...]) -> str:
        """Return the table of some legs, or of some whole runs."""
        columns = [
            ["Train", *(leg.train for leg in legs)],
            ["From", *(leg.start for leg in legs)],
            ["To", *(leg.end for leg in legs)],
            ["Minimum (s)", *(f"{leg.minimum:.1f}" for leg in legs)],
            ["Allowed (s)", *(_show(leg.allowed, ".1f") for leg in legs)],
            ["Supplement", *(_show(leg.supplement, ".1%") for leg in legs)],
        ]
        return table(columns, names=3)

    return (
        f"Legs\n{tabulate(times.legs)}\n\nWhole runs, net of their dwells\n{tabulate(times.runs)}"
    )


def _show(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def days_text(result: "Days") -> str:
    """Return what `railax simulate --replan` prints: a mean day run each way, and any failures."""
    count, delays = len(result.days), sum(len(day.delays) for day in result.days)
    lines = [
        f"Each departure has a {100 * result.delay_probability:g}% chance of a delay, with a mean "
        f"of {result.mean_delay:g} s: {counted(delays, 'delay')} in {counted(count, 'day')}."
    ]
    replanning, flat_out, saving = result.replanning, result.flat_out, result.saving
    if replanning and flat_out and saving:
        rows = {"No delays": result.plan, "Flat out": flat_out, "Re-planning": replanning}
        columns = [
            ["Mean of a day", *rows],
            [f"Energy ({_unit(saving)})", *(f"{_energy(row):z.2f}" for row in rows.values())],
            ["Lateness (s)", *(f"{row.lateness:.1f}" for row in rows.values())],
            ["Stops at signals", *(f"{row.signal_stops:.2f}" for row in rows.values())],
        ]
        lines += ["", table(columns), "", *_difference(saving, result.standard_error, flat_out)]
    return "\n".join(lines + _failures(result))


def _difference(
    saving: "Performance", error: "Performance | None", flat_out: "Performance"
) -> list[str]:
    """Say what re-planning saves or adds, against running flat out."""

    def amount(value: float, spread: float | None, digits: int, unit: str, fewer: str) -> str:
        """Put a saving into words, such as "1.5 ± 0.2 s less". A negative saving is "more"."""
        within = "" if spread is None else f" ± {spread:.{digits}f}"
        side = "more" if round(value, digits) < 0 else fewer
        return f"{abs(value):.{digits}f}{within}{unit} {side}"

    energy = amount(_energy(saving), error and _energy(error), 2, f" {_unit(saving)}", "less")
    share = f" ({abs(saving.cost) / flat_out.cost:.1%})" if flat_out.cost > 0 else ""
    lateness = amount(saving.lateness, error and error.lateness, 1, " s", "less")
    stops = amount(saving.signal_stops, error and error.signal_stops, 2, "", "fewer")
    return [
        f"Against running flat out, a day of re-planning takes {energy}{share},",
        f"with {lateness} lateness and {stops} stops at signals.",
        "Each ± is a standard error." if error else "A standard error needs two days.",
    ]


def _failures(result: "Days") -> list[str]:
    """List the days that failed, and why."""
    found = [
        f"  Day {number}, {_WAYS[way]}: {printable(' '.join(reason.split()))}"
        for number, day in enumerate(result.days, 1)
        for way, reason in day.failures.items()
    ]
    if len(found) > _MOST_FAILURES:
        found[_MOST_FAILURES:] = [f"  and {len(found) - _MOST_FAILURES} more, which --json lists."]
    heading = f"The means leave out {counted(result.failed_days, 'day')} that failed:"
    return ["", heading, *found] if found else []


def _unit(figures: "Performance") -> str:
    return "J/kg" if figures.energy_kwh is None else "kWh"


def _energy(figures: "Performance") -> float:
    return figures.cost if figures.energy_kwh is None else figures.energy_kwh
