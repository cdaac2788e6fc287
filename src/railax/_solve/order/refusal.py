"""Why no order of the trains will do: the fewest trains that are to blame, and what they lack."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._errors import ConvergenceError, InfeasibleError, RailaxError, listing
from railax._problem.case import Case
from railax._problem.optimum import Optimum
from railax._railway.names import counted, listed, quoted
from railax._railway.places import Place, places
from railax._railway.scenario import FixedMeeting
from railax._solve.diagnosis import NEAREST, describe_shortfalls
from railax._solve.order import obstacles
from railax._solve.order.choices import locate_meeting
from railax._solve.order.master import Master
from railax._solve.order.search import OrderSearch
from railax._solve.order.shifts import describe_moves, least_shifted_order

_PLACES = 2  # that are tried for two trains, nearest to where they would meet

_Item = TypeVar("_Item")
_Times = Float[ndarray, " passages"]


def refusal(alone: Optimum, search: OrderSearch) -> RailaxError:
    """Return the error for a search that found no order, given the optimum without separation."""
    case, trials = alone.case, list(search.trials.values())
    tried = counted(len(trials), "order")
    if not search.is_exhausted:
        return ConvergenceError(
            f"the solver could keep the trains apart in none of {tried}, nor show that no order "
            "will do. Times at the very limit of what a train can do are the usual cause."
        )
    if trials:
        heading = (
            f"the trains cannot be kept apart in any order. Flat-out runs allowed {tried}, but "
            f"the trains need more time to slow down and to regain speed. {NEAREST} In the first:"
        )
        first = trials[0].result
        shortfall = np.where(first.crowding.gaps, np.inf, 0.0)
        return InfeasibleError(listing(heading, describe_shortfalls(first.case, shortfall)))
    (trains, fixed), time = _culprits(case), alone.placed_time[: len(case.passages)]
    if len(trains) != 2 or len(fixed) > 1:
        heading, lines = _of_several(case, time, trains, fixed)
    else:
        heading, lines = _of_one_meeting(case, fixed[0]) if fixed else _of_two(case, time, trains)
    return InfeasibleError(listing(heading, [*lines, _remedy(case, trains, fixed)]))


def _culprits(case: Case) -> tuple[list[int], list[FixedMeeting]]:
    """Find trains and fixed meetings that cannot be kept together, though any fewer can."""
    assert case.scenario.separation is not None
    names = [train.name for train in case.scenario.trains]
    fixed = _fewest(
        case.scenario.separation.meetings, lambda some: not Master.of(case, some).any_order()
    )
    needed = {names.index(name) for meeting in fixed for name in meeting.trains}
    others = [k for k in range(len(names)) if k not in needed]
    more = _fewest(
        others, lambda some: not Master.of(case, fixed, 0.0, [*needed, *some]).any_order()
    )
    return sorted([*needed, *more]), fixed


def _fewest(items: Sequence[_Item], fail: Callable[[list[_Item]], bool]) -> list[_Item]:
    """Find a least subset of some items that still fails, by deleting long runs of them first."""
    kept, size = list(items), len(items)
    while size:
        for start in reversed(range(0, len(kept), size)):
            fewer = kept[:start] + kept[start + size :]
            if fail(fewer):
                kept = fewer
        size //= 2
    return kept


def _of_one_meeting(case: Case, meeting: FixedMeeting) -> tuple[str, list[str]]:
    """Return the heading and the lines that say why one fixed meeting cannot be."""
    pair, _, place = locate_meeting(case, meeting)
    heading = f"{_describe_meeting(case, meeting)} is fixed, but cannot be"
    reason = obstacles._why_no_room(case, pair, place)
    return (f"{heading}.", [reason]) if reason else (f"{heading}, for lack of time.", [])


def _of_two(case: Case, time: _Times, trains: list[int]) -> tuple[str, list[str]]:
    """Return the heading and the lines that say why two trains cannot both run."""
    opposed, clash = obstacles._are_opposed(case, trains), obstacles.find_clash(case, time, *trains)
    first, second = obstacles._quoted_names(case, *trains)
    if clash is None or not (opposed or obstacles._run_as_listed(case, time, *trains)):
        title = f"{second} is listed after {first}, but does not set out next after it."
        return title, ["Trains that run the same way take their first shared block as listed."]
    pair, shared = _places(case, time, trains, clash)
    title, none = f"{first} and {second} cannot cross.", "They share no crossing place."
    if not opposed:
        fast, slow = obstacles._quoted_names(case, *pair)
        title, none = f"{fast} can neither follow {slow} nor overtake it.", "They share no loop."
    chances = [_chance(case, pair, place) for place in shared[:_PLACES]]
    return title, [f"By their times they would meet {clash.where}.", *(chances or [none])]


def _places(
    case: Case, time: _Times, trains: Sequence[int], clash: obstacles.Clash
) -> tuple[list[int], list[Place]]:
    """Return two trains, with any that would overtake first, and where they could meet.

    The places that are nearest to their clash come first.
    """
    points, opposed = case.scenario.line.points, obstacles._are_opposed(case, trains)
    pair = sorted(trains, key=lambda train: 0.0 if opposed else _pace(case, time, train))
    shared = [p for p in places(case.scenario.line, opposed) if obstacles._run_past(case, pair, p)]
    here = points[clash.point].position
    return pair, sorted(shared, key=lambda p: min(abs(points[j].position - here) for j in p))


def _pace(case: Case, time: _Times, train: int) -> float:
    """Return a train's mean seconds for each metre."""
    ends = np.array([case.passages.first[train], case.passages.last[train]])
    return float(np.ptp(time[ends]) / np.ptp(case.parameters.position[ends]))


def _chance(case: Case, pair: Sequence[int], place: Place) -> str:
    """Say what two trains lack, to meet in one place."""
    reason = obstacles._why_no_room(case, pair, place)
    if reason:
        return reason
    first, second = (case.scenario.trains[k].name for k in pair)
    # A signal may bound two places, and is then taken for the first of them.
    there = [FixedMeeting((first, second), case.scenario.line.points[place[1]].name)]
    changes = _changes(case, pair, there)
    if changes is None:
        return f"No times would let them meet {obstacles._between(case, place)}."
    return f"To meet {obstacles._between(case, place)} they lack time: {changes}."


def _of_several(
    case: Case, time: _Times, trains: list[int], fixed: list[FixedMeeting]
) -> tuple[str, list[str]]:
    """Return the heading and the lines that say why several trains cannot all run."""
    who = listed(obstacles._quoted_names(case, *trains), 6)
    if len(trains) == 1:
        return f"{who} cannot keep clear of its own repeat.", []
    lines = [f"Fixed: {_describe_meeting(case, meeting)}." for meeting in fixed]
    if fixed and least_shifted_order(case, fixed, trains) is None:
        cause = "whatever their times, each would wait for another"
        return f"the fixed meetings of {who} are a deadlock: {cause}.", lines
    title = f"{who} cannot all get past each other, though any fewer could."
    waits = list(obstacles._circular_wait(case, time, trains))
    if len(waits) > 2:
        return f"{title} By their times they would end in a deadlock:", [*lines, *waits]
    return title, [*lines, *_clashes(case, time, trains)]


def _clashes(case: Case, time: _Times, trains: list[int]) -> Iterator[str]:
    """Say where each two of some trains would meet, and why they cannot wait near there."""
    for a, b in itertools.combinations(trains, 2):
        clash = obstacles.find_clash(case, time, a, b)
        if clash is not None:
            yield f"{' and '.join(obstacles._quoted_names(case, a, b))} would meet {clash.where}."
            pair, shared = _places(case, time, (a, b), clash)
            yield from filter(
                None, (obstacles._why_no_room(case, pair, place) for place in shared[:1])
            )


def _describe_meeting(case: Case, meeting: FixedMeeting) -> str:
    """Name a fixed meeting, for a message."""
    line, (first, second) = case.scenario.line, map(quoted, meeting.trains)
    ways = {line._heading(t) for t in case.scenario.trains if t.name in meeting.trains}
    what = (
        f"crossing of {first} and {second}"
        if len(ways) == 2
        else f"overtaking of {second} by {first}"
    )
    return f"the {what} at {quoted(meeting.at)}"


def _changes(case: Case, trains: Sequence[int], fixed: list[FixedMeeting]) -> str | None:
    """Say which moves of their times would let some trains fit, or return None if none would."""
    proposal = least_shifted_order(case, fixed, trains)
    if proposal is None:
        return None
    moves = sorted(describe_moves(case, proposal.time), reverse=True)
    return "they would fit, flat out, if " + (
        listed((words for _, words in moves), 4) or "a time moved by a hair"
    )


def _remedy(case: Case, trains: list[int], fixed: list[FixedMeeting]) -> str:
    """Say what to change, so that some trains can all run."""
    changes = _changes(case, trains, fixed)
    if changes is not None:
        return f"At the least, {changes}. {NEAREST}"
    cure = (
        "Fix another meeting, or none." if fixed else "Lengthen the cycle, or add a crossing place."
    )
    return f"No change to the times is enough. {cure}"
