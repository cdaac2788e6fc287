"""Meetings and the choice of order in words and columns, for terminals, pages and notebooks."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from railax._railway import clock
from railax._railway.names import counted, quoted
from railax._railway.scenario import FixedMeeting, Scenario
from railax._solution import tables
from railax._solution.details import details, unrounded
from railax._solution.meetings import Encounter
from railax._solution.records import CLOSE, SolverStats

if TYPE_CHECKING:
    from railax._solution.solution import Solution


def total(solution: "Solution") -> tuple[float, str]:
    """Return a solution's energy and its unit: kWh if the stock has masses, and else J/kg."""
    return (solution.cost, "J/kg") if solution.energy_kwh is None else (solution.energy_kwh, "kWh")


def extra_cost(added: float, base: float, unit: str) -> str:
    """Say how much energy is added to a base, and what share of it that is."""
    share = f": {added / abs(base):.2%} over" if round(base, 2) else ", on top of"
    return f"{added:.2f} {unit}{share} the {base:z.2f}"


def columns(solution: "Solution") -> list[list[str]]:
    """Tabulate the meetings for people, without any column that would be empty."""
    scenario, found = solution.scenario, details(solution).encounters
    cells = {
        "Time" if scenario.clock else "Time (s)": [
            clock.show(e.time, scenario.clock) for e in found
        ],
        "Kind": [each.meeting.kind for each in found],
        "Trains": [who(each) for each in found],
        "Station": [station(scenario, each) for each in found],
        "Between": [" and ".join(each.meeting.between) for each in found],
        "Waits": [_waits(solution, each) for each in found],
        "Fixed": [("yes" if each.fixed else "") for each in found],
    }
    return [[heading, *column] for heading, column in cells.items() if any(column)]


def figures(solution: "Solution") -> tables.Table:
    """Return the columns that a spreadsheet of meetings has, beyond the meetings' own keys."""
    found = details(solution).encounters
    return {
        "station": [station(solution.scenario, each) for each in found],
        "time": [each.time for each in found],
        "second_repeat": [each.repeat for each in found],
        "first_wait": [_wait(solution, each, 0) for each in found],
        "second_wait": [_wait(solution, each, 1) for each in found],
        "fixed": [int(bool(each.fixed)) for each in found],
    }


def who(encounter: Encounter, cycles: int = 0) -> str:
    """Say who crosses or overtakes whom, with the trains named as they are `cycles` later."""
    kind, (first, second) = encounter.meeting.kind, encounter.meeting.trains
    names = tables.repeat_name(first, cycles), tables.repeat_name(second, cycles + encounter.repeat)
    return (" crosses " if kind == "crossing" else " overtakes ").join(names)


def station(scenario: Scenario, encounter: Encounter) -> str:
    """Name the station at a meeting: one inside its place, or else one at a signal of it.

    Of several, the outer two are named. With none, the text is empty.
    """
    start, end = encounter.place
    points, trains = scenario.line.points[start : end + 1], scenario.trains
    known = [p.name for p in points if not p.signal or any(t._calls_at(p.name) for t in trains)]
    names = [name for name in known if name not in encounter.meeting.between] or known
    return " to ".join(dict.fromkeys(names[:1] + names[-1:]))


def where(scenario: Scenario, encounter: Encounter, show: Callable[[str], str] = str) -> str:
    """Say at which station a meeting is, or else between which signals. `show` formats a name."""
    name, signals = station(scenario, encounter), map(show, encounter.meeting.between)
    return f"at {show(name)}" if name else "between " + " and ".join(signals)


def _wait(solution: "Solution", encounter: Encounter, which: int) -> float:
    """Return the seconds beyond its dwells that a meeting's first (0) or second (1) train waits."""
    scenario, train, (start, end) = solution.scenario, encounter.trains[which], encounter.place
    waits = tables.waits_at_stops(scenario.trains[train], solution.trains[train])
    return sum(s for stop, s in waits.items() if start <= scenario.line._index[stop.name] <= end)


def _waits(solution: "Solution", encounter: Encounter) -> str:
    """Say which of a meeting's trains wait there, and for how long."""
    waits = (
        (name, _wait(solution, encounter, k)) for k, name in enumerate(encounter.meeting.trains)
    )
    return ", ".join(f"{name} {seconds:.1f} s" for name, seconds in waits if seconds)


def findings(solution: "Solution") -> list[str]:
    """Return sentences on how the search for the order went, and what the fixed meetings cost.

    There are none for a line on which trains cannot meet. For a result of `check`, which makes no
    search, they only say if no trains meet.
    """
    optimum = unrounded(solution)
    if not solution.scenario.line._lets_trains_meet:
        return []
    lines = [] if details(solution).encounters else ["No trains meet."]
    if details(optimum).graph.separated:
        lines.append(_search_outcome(optimum))
    free = optimum.free_choice
    if free is not None:
        lines += _fixed_meeting_cost(optimum, free)
    return lines


def _fixed_meetings(scenario: Scenario) -> tuple[FixedMeeting, ...]:
    return scenario.separation.meetings if scenario.separation else ()


def _has_stopped_early(solver: SolverStats) -> bool:
    """Return whether the search for the order ended with its optimality gap still open."""
    return round(solver.optimality_gap, 4) > CLOSE


def _search_outcome(solution: "Solution") -> str:
    """Say how many orders were solved, and how much any other order could save."""
    gap, orders = solution.solver.optimality_gap, counted(solution.solver.orders, "order")
    other = "other order" + (
        " with the fixed meetings" if _fixed_meetings(solution.scenario) else ""
    )
    if _has_stopped_early(solution.solver):
        # A re-plan's gap counts the price of lateness too, and so can be many times the energy.
        is_lateness = details(solution).is_replan and gap > 1
        gain = "be less late" if is_lateness else f"save up to {gap:.2%} of the cost"
        return (
            f"The search stopped early, after {orders} of the trains, so this may not be the "
            f"best: an{other} might {gain}."
        )
    saving = f"can save more than {gap:.2%} of the cost" if round(gap, 4) else "costs less"
    return f"The search solved {orders} of the trains. No {other} {saving}."


def _fixed_meeting_cost(solution: "Solution", free: "Solution") -> list[str]:
    """Say what the fixed meetings cost over a `free` choice, and where each pair would meet."""
    (energy, unit), (least, _) = total(solution), total(free)
    added = max(energy - least, 0.0)
    lines = [f"The fixed meetings cost {extra_cost(added, least, unit)} of a free choice."]
    if _has_stopped_early(free.solver):
        lines.append("The search for that choice stopped early, so they may cost more.")
    pairs = {frozenset(each.trains): each.trains for each in _fixed_meetings(solution.scenario)}
    for pair, names in pairs.items():
        places = [
            where(free.scenario, each, quoted)
            for each in details(free).encounters
            if pair == set(each.meeting.trains)
        ]
        would = f"meet {', and '.join(places)}" if places else "not meet"
        lines.append(f"With that choice, {' and '.join(map(quoted, names))} would {would}.")
    return lines


def notebook_view(solution: "Solution") -> str:
    """Return the meetings as HTML, which is empty for a line with no single track or loops."""
    rows = list(zip(*columns(solution), strict=True))
    caption = "Meetings" + (
        ". Only the first part is shown." if len(rows) > tables.MOST_SHOWN + 1 else ""
    )
    table = tables.html_table(rows[: tables.MOST_SHOWN + 1], caption) if rows else ""
    return tables.html_text(table, findings(solution))
