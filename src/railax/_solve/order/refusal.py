"""Why no order of the trains will do: the fewest trains that are to blame, and what they lack."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._errors import ConvergenceError, InfeasibleError, RailaxError, listing
from railax._problem.case import Case
from railax._problem.problem import Outcome
from railax._railway.names import counted, listed, quoted
from railax._railway.places import Place, meeting_place, places
from railax._railway.scenario import FixedMeeting
from railax._solve.diagnosis.explain import NEAREST, gap_lines
from railax._solve.order import leeway, obstacles
from railax._solve.order.master import Master
from railax._solve.order.search import Found

_PLACES = 2  # that are tried for two trains, nearest to where they would meet

_Item = TypeVar("_Item")
_Times = Float[ndarray, " passages"]


def refusal(case: Case, alone: Outcome, found: Found) -> RailaxError:
    """From a case without separation and its optimum, and a search that found nothing."""
    tried = counted(found.orders, "order")
    if not found.proved:
        return ConvergenceError(
            f"the solver could keep the trains apart in none of {tried}, nor show that no order "
            "will do. Times at the very limit of what a train can do are the usual cause."
        )
    if found.crowded is not None:
        crowded, crowding = found.crowded
        heading = (
            f"the trains cannot be kept apart in any order. Flat-out runs allowed {tried}, but "
            f"the trains need more time to slow down and to regain speed. {NEAREST} In the first:"
        )
        return InfeasibleError(
            listing(heading, gap_lines(crowded, np.where(crowding.gaps, np.inf, 0)))
        )
    trains, fixed = _culprits(case)
    time = case.placed_times(alone)
    heading, lines = (_of_two if len(trains) == 2 else _of_several)(case, time, trains, fixed)
    return InfeasibleError(listing(heading, [*lines, _remedy(case, trains, fixed)]))


def _culprits(case: Case) -> tuple[list[int], list[FixedMeeting]]:
    """Trains and fixed meetings that cannot be kept together, though any fewer can."""
    assert case.scenario.separation is not None
    names = [train.name for train in case.scenario.trains]
    fixed = _fewest(
        case.scenario.separation.meetings, lambda some: not Master(case, some).any_order()
    )
    needed = {names.index(name) for meeting in fixed for name in meeting.trains}
    others = [k for k in range(len(names)) if k not in needed]
    more = _fewest(others, lambda some: not Master(case, fixed, 0.0, [*needed, *some]).any_order())
    return sorted([*needed, *more]), fixed


def _fewest(items: Sequence[_Item], fail: Callable[[list[_Item]], bool]) -> list[_Item]:
    """A deletion filter, which drops long runs of them first."""
    kept, size = list(items), len(items)
    while size:
        for start in reversed(range(0, len(kept), size)):
            if fail(fewer := kept[:start] + kept[start + size :]):
                kept = fewer
        size //= 2
    return kept


def _of_two(
    case: Case, time: _Times, trains: list[int], fixed: list[FixedMeeting]
) -> tuple[str, list[str]]:
    line, heading, (a, b) = case.scenario.line, case.passages.heading, trains
    opposed, clash = bool(heading[a] != heading[b]), obstacles.clash(case, time, a, b)
    first, second = obstacles.names(case, a, b)
    if len(fixed) > 1:
        return _of_several(case, time, trains, fixed)
    if fixed:
        pair = [[train.name for train in case.scenario.trains].index(n) for n in fixed[0].trains]
        place = meeting_place(line, line._index[fixed[0].at], opposed)
        assert place is not None
        reason = _missing(case, pair, place)
        return f"{_described(case, fixed[0])} is fixed, but cannot be.", [reason] * bool(reason)
    if clash is None:
        return (
            f"{second} runs ahead of {first}, but is listed after it, or more than a cycle away. "
            "List the trains that run the same way in the order in which they set out.",
            [],
        )
    pair = trains if opposed else sorted(trains, key=lambda k: _pace(case, time, k))
    shared = [
        p for p in places(line, opposed) if all(obstacles.runs_past(case, k, p) for k in pair)
    ]
    here = line.points[clash.point].position
    shared.sort(key=lambda place: min(abs(line.points[j].position - here) for j in place))
    fast, slow = obstacles.names(case, *pair)
    title = (
        f"{first} and {second} cannot cross"
        if opposed
        else f"{fast} can neither follow {slow} nor overtake it"
    )
    lines = [f"By their times they would meet {clash.where}."]
    lines += [_chance(case, pair, place) for place in shared[:_PLACES]]
    if not shared:
        lines.append(
            f"They share no {'place between two stretches of single track' if opposed else 'loop'}."
        )
    return f"{title}.", lines


def _pace(case: Case, time: _Times, train: int) -> float:
    ends = [case.passages.first[train], case.passages.last[train]]
    return float(np.ptp(time[ends]) / np.ptp(case.parameters.position[ends]))


def _missing(case: Case, pair: Sequence[int], place: Place) -> str:
    """A stop or a longer loop. If they run the same way, it is the second train that must wait."""
    opposed = len(set(case.passages.heading[pair].tolist())) == 2
    reasons = [obstacles.cannot_wait(case, k, place, opposed) for k in pair[not opposed :]]
    if not all(reasons):
        return ""
    where = obstacles.between(case, place)
    return f"One must stand clear {where}, but {', and '.join(filter(None, reasons))}."


def _chance(case: Case, pair: Sequence[int], place: Place) -> str:
    if reason := _missing(case, pair, place):
        return reason
    first, second = (case.scenario.trains[k].name for k in pair)
    # A signal may bound two places, and is then taken for the first of them.
    there = [FixedMeeting((first, second), case.scenario.line.points[place[1]].name)]
    changes = _changes(case, pair, there) or "no change to the times is enough"
    return f"To meet {obstacles.between(case, place)} they lack time: {changes}."


def _of_several(
    case: Case, time: _Times, trains: list[int], fixed: list[FixedMeeting]
) -> tuple[str, list[str]]:
    who = listed(obstacles.names(case, *trains), 6)
    if len(trains) == 1:
        return f"{who} cannot keep clear of its own repeat.", []
    lines = [f"Fixed: {_described(case, meeting)}." for meeting in fixed]
    if fixed and leeway.eased(case, fixed, trains) is None:
        cause = "whatever their times, each would wait for another"
        return f"the fixed meetings of {who} are a deadlock: {cause}.", lines
    title = f"{who} cannot all get past each other, though any fewer could."
    if waits := list(obstacles.circular_wait(case, time, trains)):
        title += " By their times they would end in a deadlock."
    return title, [*lines, *(f"{wait}." for wait in waits), *_clashes(case, time, trains)]


def _clashes(case: Case, time: _Times, trains: list[int]) -> Iterator[str]:
    for a, b in itertools.combinations(trains, 2):
        if (clash := obstacles.clash(case, time, a, b)) is not None:
            yield f"{' and '.join(obstacles.names(case, a, b))} would meet {clash.where}."


def _described(case: Case, meeting: FixedMeeting) -> str:
    line, (first, second) = case.scenario.line, map(quoted, meeting.trains)
    ways = {line._heading(t) for t in case.scenario.trains if t.name in meeting.trains}
    what = (
        f"crossing of {first} and {second}"
        if len(ways) == 2
        else f"overtaking of {second} by {first}"
    )
    return f"the {what} at {quoted(meeting.at)}"


def _changes(case: Case, trains: Sequence[int], fixed: list[FixedMeeting]) -> str | None:
    if (proposal := leeway.eased(case, fixed, trains)) is None:
        return None
    moves = sorted(leeway.moves(case, proposal.time), reverse=True)
    return "flat out, they would fit if " + (
        listed((words for _, words in moves), 4) or "a time moved by a hair"
    )


def _remedy(case: Case, trains: list[int], fixed: list[FixedMeeting]) -> str:
    if (changes := _changes(case, trains, fixed)) is not None:
        return f"The least change: {changes}. {NEAREST}"
    cure = (
        "Fix another meeting, or none." if fixed else "Lengthen the cycle, or add a crossing place."
    )
    return f"No change to the times is enough. {cure}"
