"""A solution as a planner reads it in a terminal."""

import textwrap
from typing import TYPE_CHECKING

from railax._railway.names import printable
from railax._railway.scenario import KMH
from railax._report import separation, shapes, summary
from railax._report.columns import table
from railax._solution import meeting_tables
from railax._solution.records import Phase
from railax._solution.solution import Solution
from railax._solution.tables import price_unit

if TYPE_CHECKING:
    from railax._studies.replanning.result import Replan
    from railax._studies.retiming import Retiming

_MOST_DRIVEN = 12  # trains whose driving is printed
_MOST_MOVES = 20
_TIE = "\0"  # a space at which no line breaks, and which no printable name has


def solution_text(
    solution: Solution, floor: float | None, retiming: "Retiming | None", width: int
) -> str:
    """Write out a solution, given the `floor`: the cost of running without separation."""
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
        _with_heading("Energy", summary.energy(solution), 2),
        "" if floor is None else summary.separation_cost(solution, floor),
        "\n".join(meeting_tables.findings(solution)),
    ]
    if solution.separation:
        heading = (
            f"Gaps that bind, and the price of more buffer in {price_unit(solution.scenario)[0]}"
        )
        parts.append(_with_heading(heading, separation.binding(solution), 3) or "No gap binds.")
    heading = "Largest moves" if len(solution.moves or ()) > _MOST_MOVES else "Moves"
    parts += [
        _with_heading(heading, summary.moves(solution, _MOST_MOVES), 2),
        *summary.movement(solution),
    ]
    if retiming is not None:
        parts += [
            _with_heading("Largest shifts", summary.shifts(retiming), 2),
            "\n".join(summary.comparison(retiming)),
        ]
    return "\n\n".join(filter(None, [*parts, _conflicts(solution)]))


def replan_text(replan: "Replan", width: int) -> str:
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
    energy = _with_heading("Energy", summary.energy(solution), 2)
    meetings = _meetings(solution), *meeting_tables.findings(solution)
    parts = [_title(solution), *meetings, energy, _conflicts(solution)]
    return "\n\n".join(filter(None, parts))


def _title(solution: Solution) -> str:
    engine = {"grid": "on a grid of cells", "constant-speed": "at constant speeds"}.get(
        solution.solver.engine
    )
    name = printable(solution.scenario.name or "")
    title = f"{name}{', s' if name else 'S'}olved {engine}" if engine else name
    return "\n".join(filter(None, [title, *separation.rule(solution), *separation.risk(solution)]))


def _with_heading(heading: str, columns: summary.Columns, names: int) -> str:
    return f"{heading}\n{table(columns, names)}" if columns else ""


def _meetings(solution: Solution) -> str:
    columns = meeting_tables.columns(solution)
    return _with_heading("Meetings", columns, len(columns))


def _conflicts(solution: Solution) -> str:
    verdict = separation.verdict(solution)
    return _with_heading(verdict, separation.conflicts(solution), 3) or verdict


def _driving(solution: Solution, width: int) -> str:
    if len(solution.trains) > _MOST_DRIVEN:
        return "For a driving card for each train, add --out DIR."
    lines = ["Driving: each phase runs up to a speed in km/h, or to a position"]
    if any(_partial_effort(phase) for run in solution.trains for phase in run.phases):
        lines.append("A percentage is of the most force there. With none, it is flat out.")
    on_track = solution.solver.engine == "grid"
    for index, run in enumerate(solution.trains):
        lines.append(
            printable(run.name) + (", in reverse" if shapes.heading(solution, index) < 0 else "")
        )
        for start, end, phases in summary.legs(solution, index):
            advice = ", ".join(_advice(phase, on_track).replace(" ", _TIE) for phase in phases)
            leg = printable(f"{start.name} to {end.name}: ") + advice
            lines += textwrap.wrap(
                leg, max(width, 40), initial_indent="  ", subsequent_indent="      "
            )
    return "\n".join(lines).replace(_TIE, " ")


def _advice(phase: Phase, on_track: bool) -> str:
    """Put a phase into words.

    Over hills a phase may pass its end speed on the way, so there it has its end position too.
    """
    action, place = f"{phase.mode} {_partial_effort(phase)}".strip(), f"{phase.end / 1e3:.2f} km"
    if phase.mode == "hold":
        return f"hold {KMH * phase.start_speed:.1f} to {place}"
    if not phase.end_speed:
        return action
    words = f"{action} to {KMH * phase.end_speed:.1f}"
    return f"{words} at {place}" if on_track else words


def _partial_effort(phase: Phase) -> str:
    """Show a phase's effort, or nothing if it is flat out."""
    effort = summary.effort(phase)
    return "" if effort == "100%" else effort
