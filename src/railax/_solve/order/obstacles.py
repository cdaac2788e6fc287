"""Putting into words what stands in the way of some trains."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._problem.case import Case
from railax._railway.names import quoted
from railax._railway.places import Place
from railax._timetable.arcs import Arcs, Kind
from railax._timetable.bounds import PositiveCycle, earliest_times
from railax._timetable.occupancy import STRETCH, Occupancy
from railax._timetable.order import Clock, implied_order

_NO_STOP = "does not stop there"

_Times = Float[ndarray, " passages"]


class Clash(NamedTuple):
    """Two trains on one track, as they would run by themselves."""

    point: int  # about where
    where: str


def _quoted_names(case: Case, *trains: int) -> list[str]:
    """Return the quoted names of some trains."""
    return [quoted(case.scenario.trains[k].name) for k in trains]


def _between(case: Case, place: Place) -> str:
    """Name a place by its two signals."""
    start, end = (quoted(case.scenario.line.points[j].name) for j in place)
    return f"between {start} and {end}"


def find_clash(case: Case, time: _Times, a: int, b: int) -> Clash | None:
    """Find the worst clash of two trains or their repeats, if they clash at all."""
    held, separation = case.gaps.occupancy, case.scenario.separation
    assert separation is not None
    both = held.exclusive(a, b, case.passages.heading)
    since, until = time[held.reserves[both]], time[held.releases[both]]
    apart = np.diff(since + until, axis=0)[0] / 2
    if separation.cycle is not None:
        apart -= separation.cycle * np.round(apart / separation.cycle)
    overlap = (until - since).mean(axis=0) + separation._clearance - np.abs(apart)
    if overlap.max(initial=0.0) <= 0:
        return None
    k = np.argmax(overlap)
    mine, theirs = both[:, k]
    passages = np.arange(held.reserves[theirs], held.releases[theirs] + 1)
    halfway = np.abs(time[passages] - (since[1, k] + until[1, k] - apart[k]) / 2).argmin()
    return Clash(int(case.passages.point[passages[halfway]]), case.place(mine, theirs))


def _are_opposed(case: Case, pair: Sequence[int]) -> bool:
    """Return whether two trains run opposite ways."""
    return bool(case.passages.heading[pair[0]] != case.passages.heading[pair[1]])


def _run_as_listed(case: Case, time: _Times, a: int, b: int) -> bool:
    """Return whether train `b` takes their first shared block between `a` and its repeat."""
    assert case.scenario.separation is not None
    held = case.gaps.occupancy
    mine, theirs = time[held.reserves[held.exclusive(a, b, case.passages.heading)[:, 0]]]
    return bool(0 <= theirs - mine < (case.scenario.separation.cycle or np.inf))


def _run_past(case: Case, trains: Sequence[int], place: Place) -> bool:
    """Return whether all these trains run right through a place."""
    runs = (case.passages.itineraries[train].points for train in trains)
    return all(place[0] - 1 in points and place[1] + 1 in points for points in runs)


def _why_no_room(case: Case, pair: Sequence[int], place: Place) -> str:
    """Say why two trains cannot meet in a place, or return no text if they can.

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
    """Say why a train cannot stand clear in a place, or return no text if it can."""
    held, scenario, way = case.gaps.occupancy, case.scenario, case.passages.heading[train]
    own, (entry, exit) = scenario.trains[train], place[::way]
    blocks = np.flatnonzero((held.train == train) & (held.kind != STRETCH))
    behind = blocks[way * held.block[blocks] < way * entry][-1]
    ahead = blocks[way * held.block[blocks] >= way * exit][0]
    stops = [
        j for j in case.passages.itineraries[train].calls if way * entry < way * j <= way * exit
    ]
    if held.releases[behind] < held.reserves[ahead] and (stops or opposed):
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
    separation, passages, held = case.scenario.separation, case.passages, case.gaps.occupancy
    assert separation is not None
    kept = np.flatnonzero(np.isin(held.train, trains))
    among = Occupancy._make(column[kept] for column in held)
    *ends, repeat = implied_order(among, passages.heading, Clock(time, separation.cycle)).columns
    leader, follower = kept[ends[0]], kept[ends[1]]
    bound = separation._signalling_time - repeat * (separation.cycle or 0.0)
    gaps = Arcs.of(Kind.HEADWAY, held.releases[leader], held.reserves[follower], bound)
    runs = case.fastest_runs.arcs()
    arcs = Arcs.join([gaps, runs[np.isin(passages.event_train[runs.tail], trains)]])
    events, ends_among_them = np.unique([arcs.tail, arcs.head], return_inverse=True)
    tail, head = ends_among_them.reshape(2, -1)
    try:
        earliest_times(replace(arcs, tail=tail, head=head), np.zeros(len(events)))
    except PositiveCycle as deadlock:
        waits = arcs[np.array(deadlock.arcs)].only(Kind.HEADWAY).source
        for ahead, behind in zip(leader[waits], follower[waits], strict=True):
            first, second = _quoted_names(case, *held.train[[ahead, behind]])
            yield f"{second} waits for {first}, which is {case.place(ahead, behind)}."
