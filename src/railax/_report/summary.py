"""The headline figures and tables of a solution or a re-plan, for the terminal and the page.

A function that tabulates returns columns, and one that says something returns sentences. Either
returns an empty list if it has nothing to show.
"""

import bisect
import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from railax._railway import clock
from railax._railway.names import counted, printable
from railax._report import meter
from railax._solution import meeting_tables, tables
from railax._solution.details import details, unrounded
from railax._solution.meeting_tables import extra_cost, total
from railax._solution.records import Passage, Phase
from railax._solution.solution import Solution
from railax._solution.tables import SHOWN, timetable_points, waits_at_stops

if TYPE_CHECKING:
    from railax._studies.replanning.result import Replan
    from railax._studies.retiming import Retiming


Columns = list[list[str]]  # each a heading, and then its cells
_MOST_SHIFTS = 5


def timetable(solution: Solution) -> Columns:
    """Tabulate the timetable: the points, their positions, and a column for each train."""
    points = timetable_points(solution.scenario)
    names, times = tables.timetable(solution.scenario, solution.trains, points)
    km = [""] * (len(names) - len(points)) + [f"{p.position / 1e3:.2f}" for p in points]
    return [["Point", *names], ["km", *km], *times]


def upwards(solution: Solution) -> list[str]:
    """Say that a reverse train's column reads upwards, if there is such a train."""
    reverse = bool((details(solution).passages.heading < 0).any())
    return ["A reverse train's column reads upwards."] if reverse else []


def signals_left_out(solution: Solution) -> list[str]:
    """Say how many signals the timetable does not show, if any."""
    count = len(solution.scenario.line.points) - len(timetable_points(solution.scenario))
    if not count:
        return []
    return [f"{count} signals where no train stops are left out. timetable.csv has them."]


def waits(solution: Solution) -> Columns:
    """Tabulate each wait beyond a dwell, and in a re-plan each stand between two stops."""
    rows = [
        (run.name, stop.name, f"{stop.departure - stop.arrival - seconds:z.1f}", f"{seconds:.1f}")
        for train, run in zip(solution.scenario.trains, solution.trains, strict=True)
        for stop, seconds in waits_at_stops(train, run).items()
    ]
    rows += (
        (run.name, stand.name, "", f"{stand.departure - stand.arrival:.1f}")
        for k, run in enumerate(solution.trains if details(solution).is_replan else ())
        for stand in calls(solution, k)
        if stand not in run.points and stand.departure - stand.arrival >= SHOWN
    )
    headings = "Train", "Stop", "Dwell (s)", "Wait (s)"
    return list(map(list, zip(headings, *rows, strict=True))) if rows else []


def calls(solution: Solution, index: int) -> list[Passage]:
    """Return the passages at a train's two ends and at its stops, in running order.

    In a re-plan, the place where the train is and any other place where it stands count too. They
    are named by their kilometre.
    """
    train, run = solution.scenario.trains[index], solution.trains[index]
    found = {point.position: point for point in run.points if train._calls_at(point.name)}
    if details(solution).is_replan:
        arrivals = [details(solution).since, *(p.end_time for p in run.phases)]
        for number, (phase, arrival) in enumerate(zip(run.phases, arrivals, strict=False)):
            if number == 0 or not phase.start_speed:
                place = f"km {phase.start / 1e3:.2f}", phase.start, arrival
                stand = Passage(*place, phase.start_time, phase.start_speed, 0.0)
                found.setdefault(phase.start, stand)
    return sorted(found.values(), key=lambda call: call.departure)


def legs(solution: Solution, index: int) -> Iterator[tuple[Passage, Passage, list[Phase]]]:
    """Yield each leg of a train's run: its start, its end and its phases."""
    phases = list(solution.trains[index].phases)
    middles = [(phase.start_time + phase.end_time) / 2 for phase in phases]
    for start, end in itertools.pairwise(calls(solution, index)):
        first = bisect.bisect_right(middles, start.departure)
        yield start, end, phases[first : bisect.bisect_left(middles, end.arrival)]


def effort(phase: Phase) -> str:
    """Show a phase's effort to two figures, since a light brake may act for kilometres."""
    return "" if phase.effort is None else _percentage(phase.effort)


@functools.lru_cache  # nearly every effort is 1
def _percentage(share: float) -> str:
    return np.format_float_positional(100 * share, 2, fractional=False, trim="-") + "%"


def connections(solution: Solution, most: int | None = None) -> Columns:
    """Tabulate the connections, those with the least time to spare first."""
    by_slack = sorted(solution.connections, key=lambda each: round(each.seconds - each.minimum, 1))
    shown, (unit, scale) = by_slack[:most], tables.price_unit(solution.scenario)
    columns = [
        ["Arriving", *(each.arriving for each in shown)],
        ["Departing", *(each.departing for each in shown)],
        ["At", *(each.at for each in shown)],
        ["Time (s)", *(f"{each.seconds:z.1f}" for each in shown)],
        ["Minimum (s)", *(f"{each.minimum:.1f}" for each in shown)],
        [f"Price ({unit})", *(f"{scale * each.price:z.3f}" for each in shown)],
    ]
    if any(each.conflict for each in shown):
        columns.append(["Kept", *("no" if each.conflict else "yes" for each in shown)])
    return columns if shown else []


def energy(solution: Solution) -> Columns:
    """Tabulate each train's energy, with its parts unless it is all traction."""
    runs = solution.trains
    columns = [
        ["Train", *(run.name for run in runs), "Total"],
        ["Stock", *(train.stock for train in solution.scenario.trains), ""],
        _column_with_total("J/kg", [run.specific_energy for run in runs]),
    ]
    drawn = [run.energy_kwh for run in runs if run.energy_kwh]
    if drawn:
        traction, regenerated, auxiliary, net = zip(*drawn, strict=True)
        columns.append(_column_with_total("kWh", net))
        if any(regenerated) or any(auxiliary):
            parts = {"Traction": traction, "Regenerated": regenerated, "Auxiliary": auxiliary}
            columns += [
                _column_with_total(f"{name} kWh", part) for name, part in parts.items() if any(part)
            ]
    return columns


def work(solution: Solution) -> Columns:
    """Tabulate each train's traction work, and where it goes."""
    runs = solution.trains
    traction, braking, resistance, climbing = zip(*(run.work for run in runs), strict=True)
    ends = (calls(solution, k) for k in range(len(runs)))
    kinetic = tuple((own[-1].speed ** 2 - own[0].speed ** 2) / 2 for own in ends)
    parts = {"Traction": traction, "Resistance": resistance, "Braking": braking}
    optional = {"Climbing": climbing, "Kinetic energy": kinetic}
    parts |= {name: part for name, part in optional.items() if any(part)}
    names = ["Train", *(run.name for run in runs), "Total"]
    return [names, *itertools.starmap(_column_with_total, parts.items())]


def _column_with_total(heading: str, values: Sequence[float]) -> list[str]:
    return [heading, *(f"{value:z.2f}" for value in (*values, sum(values)))]


def separation_cost(solution: Solution, floor: float) -> str:
    """Say what separation adds to the `floor` of unseparated running, and what rounding adds."""
    optimum = unrounded(solution)
    (energy, unit), added = total(optimum), max(0.0, optimum.cost - floor)
    if solution.energy_kwh is not None:
        added *= tables.kwh_per_cost(solution.scenario)
    rounding = (
        f" Whole seconds add {total(solution)[0] - energy:z.2f}." if optimum is not solution else ""
    )
    cost = f"Separation costs {extra_cost(added, energy - added, unit)} of running unseparated."
    return cost + rounding


def movement(solution: Solution) -> list[str]:
    """Say how far `nearest` moved the times, if it was asked to."""
    if not solution.moves:
        return ["No time had to move."] if solution.moves is not None else []
    seconds = np.abs([move.seconds for move in solution.moves])
    trains = counted(len({move.train for move in solution.moves}), "train")
    return [
        f"To be kept, {counted(len(seconds), 'time')} of {trains} moved, by {seconds.mean():.1f} s "
        f"on average and {seconds.max():.1f} s at most."
    ]


def moves(solution: Solution, most: int | None = None) -> Columns:
    """Tabulate the moves that `nearest` made, the largest first."""
    largest = sorted(solution.moves or (), key=lambda move: -abs(move.seconds))[:most]
    columns = [
        ["Train", *(move.train for move in largest)],
        ["Point", *(move.point for move in largest)],
        ["Move (s)", *(f"{move.seconds:+.2f}" for move in largest)],
    ]
    return columns if largest else []


def comparison(retiming: "Retiming") -> list[str]:
    """Say what energy a retiming saves, whether it keeps any cap, and what conflicts it removes.

    The energy that it set out to save comes first: the trains' own, or after `coordinate` that at
    the substations.
    """
    given, solution = retiming.given, retiming.solution
    if given is None:
        undriven = "The timetable as given cannot be driven, so it has no energy to compare."
        return [undriven, *meter.cap(retiming)]
    (before, unit), (after, _) = total(given), total(solution)
    start = "as moved" if solution.moves else "as given"
    if retiming._is_coordinated:
        lines = [
            *meter.saving(retiming, "Coordinating", start),
            *meter.cap(retiming),
            f"The trains' own energy goes from {before:.2f} {unit} to {after:.2f}.",
        ]
    else:
        assert retiming.saving is not None
        verb = "saves" if retiming.saving >= 0 else "adds"
        whose = " of the trains' own energy" if solution.scenario.supply else ""
        lines = [
            f"Retiming {verb} {abs(before - after):.2f} {unit} ({abs(retiming.saving):.2%})"
            f"{whose}: from {before:.2f} {start} to {after:.2f}.",
            *meter.saving(retiming, "It", start),
        ]
    if solution.separation:
        had, left = len(given.conflicts), len(solution.conflicts)
        lines.append(f"Conflicts removed: {max(had - left, 0)} ({had} {start}, {left} now).")
    return lines


def savings(retiming: "Retiming") -> Columns:
    """Tabulate the parts of the saving, each with its share of the energy of ordinary driving."""
    parts = retiming.savings
    if parts is None:
        return []
    result, unit = total(retiming.solution)
    amounts, ordinary = (*parts, sum(parts)), result + sum(parts)
    changes = (
        "The best driving, with the same times",
        "Moves that whole minutes would hide",
        "Any other moves",
        f"From {ordinary:.2f} to {result:.2f}",
    )
    return [
        ["Part", "Driving", "Rounding", "Retiming", "Total"],
        ["What changes", *changes],
        [unit, *(f"{amount:z.2f}" for amount in amounts)],
        ["Share", *(f"{amount / abs(ordinary):z.1%}" if ordinary else "" for amount in amounts)],
    ]


def shifts(retiming: "Retiming") -> Columns:
    """Tabulate the largest shifts that retiming made."""
    moved = [shift for shift in retiming.shifts[:_MOST_SHIFTS] if abs(shift.seconds) >= SHOWN]
    as_clock = retiming.original.clock
    columns = [
        ["Train", *(shift.train for shift in moved)],
        ["Point", *(shift.point for shift in moved)],
        ["Given", *(clock.show(shift.given, as_clock) for shift in moved)],
        ["Retimed", *(clock.show(shift.retimed, as_clock) for shift in moved)],
        ["Shift (s)", *(f"{shift.seconds:+.1f}" for shift in moved)],
    ]
    return columns if moved else []


def replan_findings(replan: "Replan") -> list[str]:
    """State when a re-plan starts, how late it is, and which meetings it moves."""
    solution, scenario = replan.solution, replan.solution.scenario
    moment = clock.show(replan.time, scenario.clock) + (" s" if not scenario.clock else "")
    if not solution.trains:
        return [f"Every train has finished by {moment}, so there is nothing to plan."]
    late = [each for each in replan.lateness if each.seconds]
    trains, times = counted(len({each.train for each in late}), "train"), counted(len(late), "time")
    lines = [
        f"This is the rest of the service, planned again at {moment}.",
        f"The lateness is {replan._total_lateness:.1f} s in all, at {times} of {trains}."
        if late
        else "Every prescribed time is kept.",
    ]
    if solution.conflicts:
        lines.append("It was too late to avoid its conflicts, but no two trains share a block.")
    before = {frozenset(each.meeting.trains): each for each in details(replan.previous).encounters}
    for each in details(solution).encounters:
        old = before.get(frozenset(each.meeting.trains))
        if old is None or old.place != each.place:
            was = (
                f"and not {meeting_tables.where(replan.previous.scenario, old)}"
                if old
                else "which is new"
            )
            now = meeting_tables.where(scenario, each)
            lines.append(printable(f"{meeting_tables.who(each)} {now}, {was}."))
    return lines


def lateness(replan: "Replan") -> Columns:
    """Tabulate the prescribed times that are missed, or return no columns if none is."""
    from railax._studies.replanning.result import lateness_rows  # which only a re-plan imports

    return [list(column) for column in zip(*lateness_rows(replan), strict=True)]
