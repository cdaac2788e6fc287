"""A solution as a planner reads it in a terminal."""

import itertools
import textwrap
from collections.abc import Iterator, Sequence

from railax._railway import clock
from railax._railway.names import printable
from railax._railway.scenario import Train
from railax._report.columns import table
from railax._schedule.rules import CONFLICT
from railax._schedule.solution import Gap, Phase, Run, Solution

_KMH = 3.6


def solved(solution: Solution, unseparated_cost: float | None, width: int) -> str:
    parts = [
        printable(solution.scenario.name or ""),
        _timetable(solution, width),
        _driving(solution, width),
        _energy(solution),
    ]
    if unseparated_cost is not None:
        parts.append(_separation_cost(solution, unseparated_cost))
    if solution.separation:
        parts.append(_binding(solution))
    return "\n\n".join(filter(None, [*parts, _conflicts(solution)]))


def checked(solution: Solution) -> str:
    parts = [printable(solution.scenario.name or ""), _energy(solution), _conflicts(solution)]
    return "\n\n".join(filter(None, parts))


def _timetable(solution: Solution, width: int) -> str:
    scenario = solution.scenario
    names = [point.name for point in scenario.line.points]
    columns = [
        ["Point", *names],
        ["km", *(f"{p.position / 1e3:.2f}" for p in scenario.line.points)],
    ]
    for train, run in zip(scenario.trains, solution.trains, strict=True):
        cells = dict(_times(train, run, scenario.clock))
        columns.append([run.name + " ", *(cells.get(name, "") for name in names)])
    unit = "" if scenario.clock else " in seconds"
    heading = f"Timetable{unit}: arrival/departure at a stop, and (time) at a pass"
    return f"{heading}\n{table(columns, width=width)}"


def _times(train: Train, run: Run, as_clock: bool) -> Iterator[tuple[str, str]]:
    for point in run.points:
        arrival, departure = (clock.show(t, as_clock) for t in (point.arrival, point.departure))
        if point.name in train.stops:
            yield point.name, f"{arrival}/{departure} "
        else:
            yield point.name, f"({departure})" if point.speed > 0 else f"{departure} "


def _driving(solution: Solution, width: int) -> str:
    lines = ["Driving: each phase runs up to a speed in km/h, or to a position"]
    for run in solution.trains:
        lines.append(printable(run.name))
        stops = [point for point in run.points if point.speed == 0]
        for start, end in itertools.pairwise(stops):
            steps = [_advice(p) for p in run.phases if start.position <= p.start < end.position]
            leg = printable(f"{start.name} to {end.name}: ") + ", ".join(steps)
            lines += textwrap.wrap(leg, width, initial_indent="  ", subsequent_indent="      ")
    return "\n".join(lines)


def _advice(phase: Phase) -> str:
    if phase.mode == "hold":
        return f"hold to {phase.end / 1e3:.2f} km"
    return f"{phase.mode} to {_KMH * phase.end_speed:.1f}" if phase.end_speed else phase.mode


def _energy(solution: Solution) -> str:
    energies = [*(run.specific_energy for run in solution.trains), solution.specific_energy]
    columns = [
        ["Train", *(run.name for run in solution.trains), "Total"],
        ["Stock", *(train.stock for train in solution.scenario.trains), ""],
        ["J/kg", *(f"{energy:.2f}" for energy in energies)],
    ]
    if solution.energy_kwh is not None:
        columns.append(["kWh", *(f"{kwh:.2f}" for kwh in (*solution._kwh, solution.energy_kwh))])
    return f"Energy\n{table(columns, names=2)}"


def _separation_cost(solution: Solution, floor: float) -> str:
    share = max(0.0, solution.cost / floor - 1)
    total, unit = (
        (solution.cost, "J/kg") if solution.energy_kwh is None else (solution.energy_kwh, "kWh")
    )
    unseparated = total / (1 + share)
    return (
        f"Separation costs {total - unseparated:.2f} {unit}: "
        f"{share:.2%} over the {unseparated:.2f} of running unseparated."
    )


def _binding(solution: Solution) -> str:
    gaps = [
        gap for gap in solution.separation if gap.price or abs(gap.gap - gap.buffer) <= CONFLICT
    ]
    if not gaps:
        return "No gap binds."
    prices = ["Price", *(f"{gap.price:.3f}" for gap in gaps)]
    heading = "Gaps that bind, and the price in J/kg of one more second of buffer"
    return f"{heading}\n{table([*_gap_columns(gaps), prices], names=3)}"


def _conflicts(solution: Solution) -> str:
    if solution.scenario.separation is None:
        return "The scenario has no separation table, so no gap was checked."
    gaps = [gap for gap in solution.separation if gap.conflict]
    if not gaps:
        return f"No conflicts in {len(solution.separation)} gaps."
    short = ["Short by (s)", *(f"{gap.buffer - gap.gap:.3f}" for gap in gaps)]
    heading = f"{len(gaps)} conflict{'s' * (len(gaps) > 1)} in {len(solution.separation)} gaps"
    return f"{heading}\n{table([*_gap_columns(gaps), short], names=3)}"


def _gap_columns(gaps: Sequence[Gap]) -> list[list[str]]:
    return [
        ["Leader", *(gap.leader for gap in gaps)],
        ["Follower", *(gap.follower for gap in gaps)],
        ["Point", *(gap.point for gap in gaps)],
        ["Gap (s)", *(f"{gap.gap:z.1f}" for gap in gaps)],
    ]
