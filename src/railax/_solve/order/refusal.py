"""The error when no order will do: the fewest trains that are to blame, and what they lack."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._errors import ConvergenceError, InfeasibleError, RailaxError, listing
from railax._problem.case import Case
from railax._problem.optimum import Optimum
from railax._railway.names import SEVERAL, counted, listed, quoted
from railax._railway.scenario import FixedMeeting
from railax._railway.separation import Place, places
from railax._solve.diagnosis import NEAREST, describe_connection, describe_shortfalls
from railax._solve.order.choices import locate_meeting
from railax._solve.order.master import Master, describe_moves, least_shifted_order
from railax._solve.order.search import OrderSearch
from railax._timetable.arcs import Arcs, Kind
from railax._timetable.bounds import PositiveCycle, earliest_times
from railax._timetable.occupancy import STRETCH, Occupancy
from railax._timetable.order import Clock, implied_order, without_handovers

_NO_STOP = "does not stop there"
_PLACES = 2  # how many places are tried for two trains, nearest to where they would meet

_Times = Float[ndarray, " passages"]
_Item = TypeVar("_Item")


class Clash(NamedTuple):
    """A place where two trains would hold one track at once, if each ran as it does alone."""

    point: int  # the point at about which they would meet
    where: str  # the track, in words for a message


def _between(case: Case, place: Place) -> str:
    """Name a place by its two signals."""
    start, end = (quoted(case.scenario.line.points[j].name) for j in place)
    return f"between {start} and {end}"


def find_clash(case: Case, time: _Times, a: int, b: int) -> Clash | None:
    """Find the worst clash of two trains or their repeats, if they clash at all."""
    occupancy, separation = case.gaps.occupancy, case.scenario.separation
    assert separation is not None
    both = occupancy.exclusive(a, b, case.passages.heading)
    since, until = time[occupancy.reserves[both]], time[occupancy.releases[both]]
    apart = np.diff(since + until, axis=0)[0] / 2
    if separation.cycle is not None:
        apart -= separation.cycle * np.round(apart / separation.cycle)
    overlap = (until - since).mean(axis=0) + separation._clearance - np.abs(apart)
    if overlap.max(initial=0.0) <= 0:
        return None
    k = np.argmax(overlap)
    mine, theirs = both[:, k]
    released = occupancy.releases[theirs]
    last = released if case.passages.train[released] == b else case.passages.last[b]
    passages = np.arange(occupancy.reserves[theirs], last + 1)
    halfway = np.abs(time[passages] - (since[1, k] + until[1, k] - apart[k]) / 2).argmin()
    return Clash(int(case.passages.point[passages[halfway]]), case.place(mine, theirs))


def _are_opposed(case: Case, pair: Sequence[int]) -> bool:
    """Return whether two trains run opposite ways."""
    return bool(case.passages.heading[pair[0]] != case.passages.heading[pair[1]])


def _run_as_listed(case: Case, time: _Times, a: int, b: int) -> bool:
    """Return whether train `b` takes their first shared block between `a` and its repeat."""
    assert case.scenario.separation is not None
    occupancy = case.gaps.occupancy
    mine, theirs = time[occupancy.reserves[occupancy.exclusive(a, b, case.passages.heading)[:, 0]]]
    return bool(0 <= theirs - mine < (case.scenario.separation.cycle or np.inf))


def _all_run_through(case: Case, trains: Sequence[int], place: Place) -> bool:
    """Return whether all these trains run right through a place."""
    runs = (case.passages.itineraries[train].points for train in trains)
    return all(place[0] - 1 in points and place[1] + 1 in points for points in runs)


def _why_no_room(case: Case, pair: Sequence[int], place: Place) -> str:
    """Say why two trains have no room to meet in a place, or return "" if they have.

    Of two trains that run the same way, it is the second that must wait.
    """
    opposed, where = _are_opposed(case, pair), _between(case, place)
    reasons = [_cannot_wait(case, k, place, opposed) for k in (pair if opposed else pair[1:])]
    if not all(reasons):
        return ""
    who = "One" if opposed else "The one ahead"
    if opposed and all(reason.endswith(_NO_STOP) for reason in reasons):
        return f"Neither stops {where}, so neither can wait for the other. Give one a stop there."
    return f"{who} must stand clear {where}, but {'; and '.join(reasons)}."


def _cannot_wait(case: Case, train: int, place: Place, opposed: bool) -> str:
    """Say why a train cannot stand clear in a place, or return "" if it can."""
    occupancy, scenario = case.gaps.occupancy, case.scenario
    way = case.passages.heading[train]
    own, (entry, exit) = scenario.trains[train], place[::way]
    blocks = np.flatnonzero((occupancy.train == train) & (occupancy.kind != STRETCH))
    behind = blocks[way * occupancy.block[blocks] < way * entry][-1]
    ahead = blocks[way * occupancy.block[blocks] >= way * exit][0]
    stops = [
        j for j in case.passages.itineraries[train].calls if way * entry < way * j <= way * exit
    ]
    if occupancy.releases[behind] < occupancy.reserves[ahead] and (stops or opposed):
        return ""
    if not stops:
        return f"{quoted(own.name)} {_NO_STOP}"
    assert scenario.separation is not None
    length = scenario.stock[own.stock].length
    signal, stop = scenario.line.points[entry], scenario.line.points[stops[-1]]
    return (
        f"{quoted(own.name)} is too long for the loop: it needs {length:g} m "
        f"and an overlap of {scenario.separation.overlap:g} m, and has "
        f"{abs(stop.position - signal.position):g} m from {quoted(signal.name)} to its stop at "
        f"{quoted(stop.name)}"
    )


def _circular_wait(case: Case, time: _Times, trains: Sequence[int]) -> Iterator[str]:
    """Say who waits for whom, if the order that these times imply is a deadlock."""
    separation, passages = case.scenario.separation, case.passages
    occupancy = case.gaps.occupancy
    assert separation is not None
    kept = np.flatnonzero(np.isin(occupancy.train, trains))
    among = Occupancy._make(column[kept] for column in occupancy)
    order = implied_order(among, passages.heading, Clock(time, separation.cycle))
    leader, follower, repeat = without_handovers(order.columns, among, passages)
    leader, follower = kept[leader], kept[follower]
    bound = separation._signalling_time - repeat * (separation.cycle or 0.0)
    gaps = Arcs.of(Kind.HEADWAY, occupancy.releases[leader], occupancy.reserves[follower], bound)
    runs = case.fastest_runs.arcs()
    arcs = Arcs.join([gaps, runs[np.isin(passages.event_train[runs.tail], trains)]])
    events, ends_among_them = np.unique([arcs.tail, arcs.head], return_inverse=True)
    tail, head = ends_among_them.reshape(2, -1)
    try:
        earliest_times(replace(arcs, tail=tail, head=head), np.zeros(len(events)))
    except PositiveCycle as deadlock:
        waits = arcs[np.array(deadlock.arcs)].only(Kind.HEADWAY).source
        for ahead, behind in zip(leader[waits], follower[waits], strict=True):
            first, second = map(case.quoted_train, occupancy.train[[ahead, behind]])
            yield f"{second} waits for {first}, which is {case.place(ahead, behind)}."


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
    trains, fixed = _infeasible_subset(case)
    time = alone.placed_time[: len(case.passages)]
    connected = list(_connections_among(case, trains))
    if connected:
        who = listed(map(case.quoted_train, trains), SEVERAL)
        heading = f"{who} cannot both keep their connections and stay apart."
        lines = [*connected, *(f"Fixed: {_describe_meeting(case, each)}." for each in fixed)]
        lines += _clashes(case, time, trains)
    elif len(trains) != 2 or len(fixed) > 1:
        heading, lines = _explain_several(case, time, trains, fixed)
    elif fixed:
        heading, lines = _explain_meeting(case, fixed[0])
    else:
        heading, lines = _explain_pair(case, time, trains)
    return InfeasibleError(listing(heading, [*lines, _remedy(case, trains, fixed)]))


def _connections_among(case: Case, trains: Sequence[int]) -> Iterator[str]:
    """Describe each connection between two of some trains, and each of their units that stands."""
    names, line = {case.scenario.trains[k].name for k in trains}, case.scenario.line
    for each in case.scenario.connections:
        if each.arriving in names and (each.departing in names or each._stands_on(line)):
            yield describe_connection(each, line)


def _infeasible_subset(case: Case) -> tuple[list[int], list[FixedMeeting]]:
    """Find trains and fixed meetings that cannot be kept together, though any fewer can."""
    assert case.scenario.separation is not None
    names = [train.name for train in case.scenario.trains]
    fixed = _minimal_failing_subset(
        case.scenario.separation.meetings, lambda some: not Master.of(case, some).any_order()
    )
    needed = {names.index(name) for meeting in fixed for name in meeting.trains}
    others = [k for k in range(len(names)) if k not in needed]
    more = _minimal_failing_subset(
        others, lambda some: not Master.of(case, fixed, 0.0, [*needed, *some]).any_order()
    )
    return sorted([*needed, *more]), fixed


def _minimal_failing_subset(
    items: Sequence[_Item], fail: Callable[[list[_Item]], bool]
) -> list[_Item]:
    """Find a subset of the items that still fails, and from which no one item can be dropped.

    This is a deletion filter, which tries to drop long runs of items first, and then shorter ones.
    """
    kept, size = list(items), len(items)
    while size:
        for start in reversed(range(0, len(kept), size)):
            fewer = kept[:start] + kept[start + size :]
            if fail(fewer):
                kept = fewer
        size //= 2
    return kept


def _explain_meeting(case: Case, meeting: FixedMeeting) -> tuple[str, list[str]]:
    """Return the heading and the lines that say why one fixed meeting cannot be."""
    pair, _, place = locate_meeting(case, meeting)
    heading = f"{_describe_meeting(case, meeting)} is fixed, but cannot be"
    reason = _why_no_room(case, pair, place)
    return (f"{heading}.", [reason]) if reason else (f"{heading}, for lack of time.", [])


def _explain_pair(case: Case, time: _Times, trains: list[int]) -> tuple[str, list[str]]:
    """Return the heading and the lines that say why two trains cannot both run."""
    opposed, clash = _are_opposed(case, trains), find_clash(case, time, *trains)
    first, second = map(case.quoted_train, trains)
    if clash is None or not (opposed or _run_as_listed(case, time, *trains)):
        title = f"{second} is listed after {first}, but does not set out next after it."
        return title, ["Trains that run the same way take their first shared block as listed."]
    pair, shared = _meeting_places(case, time, trains, clash)
    title, no_place = f"{first} and {second} cannot cross.", "They share no crossing place."
    if not opposed:
        fast, slow = map(case.quoted_train, pair)
        title = f"{fast} can neither follow {slow} nor overtake it."
        no_place = "They share no loop."
    reasons = [_explain_place(case, pair, place) for place in shared[:_PLACES]]
    return title, [f"By their times they would meet {clash.where}.", *(reasons or [no_place])]


def _meeting_places(
    case: Case, time: _Times, trains: Sequence[int], clash: Clash
) -> tuple[list[int], list[Place]]:
    """Return two trains, and the places where they could meet, nearest to their clash first.

    If they run the same way, the faster train comes first, as the one that would overtake.
    """
    points, opposed = case.scenario.line.points, _are_opposed(case, trains)
    pair = sorted(trains, key=lambda train: 0.0 if opposed else _pace(case, time, train))
    shared = [p for p in places(case.scenario.line, opposed) if _all_run_through(case, pair, p)]
    here = points[clash.point].position
    return pair, sorted(shared, key=lambda p: min(abs(points[j].position - here) for j in p))


def _pace(case: Case, time: _Times, train: int) -> float:
    """Return a train's mean seconds for each metre."""
    ends = np.array([case.passages.first[train], case.passages.last[train]])
    return float(np.ptp(time[ends]) / np.ptp(case.parameters.position[ends]))


def _explain_place(case: Case, pair: Sequence[int], place: Place) -> str:
    """Say what two trains lack, to meet in one place."""
    reason = _why_no_room(case, pair, place)
    if reason:
        return reason
    first, second = (case.scenario.trains[k].name for k in pair)
    # A signal may bound two places, and is then taken for the first of them.
    there = [FixedMeeting((first, second), case.scenario.line.points[place[1]].name)]
    changes = _describe_changes(case, pair, there)
    if changes is None:
        return f"No times would let them meet {_between(case, place)}."
    return f"To meet {_between(case, place)} they lack time: {changes}."


def _explain_several(
    case: Case, time: _Times, trains: list[int], fixed: list[FixedMeeting]
) -> tuple[str, list[str]]:
    """Return the heading and the lines that say why several trains cannot all run."""
    who = listed(map(case.quoted_train, trains), SEVERAL)
    if len(trains) == 1:
        return f"{who} cannot keep clear of its own repeat.", []
    lines = [f"Fixed: {_describe_meeting(case, meeting)}." for meeting in fixed]
    if fixed and least_shifted_order(case, fixed, trains) is None:
        cause = "whatever their times, each would wait for another"
        return f"the fixed meetings of {who} are a deadlock: {cause}.", lines
    title = f"{who} cannot all get past each other, though any fewer could."
    waits = list(_circular_wait(case, time, trains))
    if len(waits) > 2:
        return f"{title} By their times they would end in a deadlock:", [*lines, *waits]
    return title, [*lines, *_clashes(case, time, trains)]


def _clashes(case: Case, time: _Times, trains: list[int]) -> Iterator[str]:
    """Say where each two of some trains would meet, and why they cannot wait near there."""
    one_unit = {handover[:2] for handover in case.passages.handovers}
    for a, b in itertools.combinations(trains, 2):
        clash = find_clash(case, time, a, b)
        if clash is not None and not {(a, b), (b, a)} & one_unit:
            yield f"{' and '.join(map(case.quoted_train, (a, b)))} would meet {clash.where}."
            pair, shared = _meeting_places(case, time, (a, b), clash)
            yield from filter(None, (_why_no_room(case, pair, place) for place in shared[:1]))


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


def _describe_changes(case: Case, trains: Sequence[int], fixed: list[FixedMeeting]) -> str | None:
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
    changes = _describe_changes(case, trains, fixed)
    if changes is not None:
        return f"At the least, {changes}. {NEAREST}"
    cure = (
        "Fix another meeting, or none." if fixed else "Lengthen the cycle, or add a crossing place."
    )
    return f"No change to the times is enough. {cure}"
