"""A solution as a planner reads it in a terminal."""

import itertools
import textwrap
from typing import TYPE_CHECKING

from railax._railway.names import printable
from railax._report import figures
from railax._report.columns import table
from railax._report.shapes import KMH
from railax._schedule.solution import Phase, Solution

if TYPE_CHECKING:
    from railax._schedule.retime import Retiming

_MOST_DRIVEN = 12  # trains whose driving is printed


def solved(solution: Solution, floor: float | None, retiming: "Retiming | None", width: int) -> str:
    """`floor` is the cost of running unseparated."""
    unit = "" if solution.scenario.clock else " in seconds"
    parts = [
        _title(solution),
        f"Timetable{unit}: arrival/departure at a stop, and (time) at a pass\n"
        + table(figures.timetable(solution), width=width),
        _driving(solution, width),
        _headed("Energy", figures.energy(solution), 2),
        "" if floor is None else figures.separation_cost(solution, floor),
    ]
    if solution.separation:
        heading = "Gaps that bind, and the price in J/kg of one more second of buffer"
        parts.append(_headed(heading, figures.binding(solution), 3) or "No gap binds.")
    if retiming is not None:
        parts += [
            _headed("Largest shifts", figures.shifts(retiming), 2),
            "\n".join(figures.comparison(retiming)),
        ]
    return "\n\n".join(filter(None, [*parts, _conflicts(solution)]))


def checked(solution: Solution) -> str:
    parts = [_title(solution), _headed("Energy", figures.energy(solution), 2), _conflicts(solution)]
    return "\n\n".join(filter(None, parts))


def _title(solution: Solution) -> str:
    engine = {"grid": "on a grid of cells", "constant-speed": "at constant speeds"}.get(
        solution.solver.engine
    )
    name = printable(solution.scenario.name or "")
    return f"{name}{', s' if name else 'S'}olved {engine}" if engine else name


def _headed(heading: str, columns: figures.Columns, names: int) -> str:
    return f"{heading}\n{table(columns, names)}" if columns else ""


def _conflicts(solution: Solution) -> str:
    return _headed(verdict := figures.verdict(solution), figures.conflicts(solution), 3) or verdict


def _driving(solution: Solution, width: int) -> str:
    if len(solution.trains) > _MOST_DRIVEN:
        return "For a driving card for each train, add --out DIR."
    lines = ["Driving: each phase runs up to a speed in km/h, or to a position"]
    for train, run in zip(solution.scenario.trains, solution.trains, strict=True):
        lines.append(printable(run.name))
        stops = [run.points[0], *(p for p in run.points if p.name in train.stops), run.points[-1]]
        for start, end in itertools.pairwise(stops):
            steps = [_advice(p) for p in run.phases if start.position <= p.start < end.position]
            leg = printable(f"{start.name} to {end.name}: ") + ", ".join(steps)
            lines += textwrap.wrap(
                leg, max(width, 20), initial_indent="  ", subsequent_indent="      "
            )
    return "\n".join(lines)


def _advice(phase: Phase) -> str:
    if phase.mode == "hold":
        return f"hold {KMH * phase.start_speed:.1f} to {phase.end / 1e3:.2f} km"
    return f"{phase.mode} to {KMH * phase.end_speed:.1f}" if phase.end_speed else phase.mode
