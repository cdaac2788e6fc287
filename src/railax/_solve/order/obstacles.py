"""What stands in the way of some trains, in words."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._numerics.paths import least_solution
from railax._problem.case import Case
from railax._problem.occupancy import BLOCK, STRETCH, Occupancy
from railax._problem.order import Clock, implied
from railax._railway.names import quoted
from railax._railway.places import Place
from railax._solve.order.horizon import Chain

_Times = Float[ndarray, " passages"]


class Clash(NamedTuple):
    """Two trains on one track, as they would run by themselves."""

    seconds: float
    point: int  # about where
    where: str


def names(case: Case, *trains: int) -> list[str]:
    return [quoted(case.scenario.trains[k].name) for k in trains]


def between(case: Case, place: Place) -> str:
    start, end = (quoted(case.scenario.line.points[j].name) for j in place)
    return f"between {start} and {end}"


def clash(case: Case, time: _Times, a: int, b: int) -> Clash | None:
    """The worst, with any repeat."""
    held, heading, separation = case.gaps.occupancy, case.passages.heading, case.scenario.separation
    assert separation is not None
    kind = BLOCK if heading[a] == heading[b] else STRETCH
    mine, theirs = (np.flatnonzero((held.train == k) & (held.kind == kind)) for k in (a, b))
    _, i, j = np.intersect1d(held.track[mine], held.track[theirs], True, True)
    (since, until), (start, end) = (
        time[[held.reserves[k], held.releases[k]]] for k in (mine[i], theirs[j])
    )
    apart = (start + end - since - until) / 2
    if separation.cycle is not None:
        apart -= separation.cycle * np.round(apart / separation.cycle)
    clear = separation.setup + separation.release + np.max(separation.buffer, initial=0.0)
    overlap = (until - since + end - start) / 2 + clear - np.abs(apart)
    if overlap.max(initial=0.0) <= 0:
        return None
    k = int(np.argmax(overlap))
    passage = int(
        np.searchsorted(
            time[held.reserves[theirs[j[k]]] : held.releases[theirs[j[k]]]],
            (start[k] + end[k] - apart[k]) / 2,
        )
    )
    point = case.passages.point[held.reserves[theirs[j[k]]] + passage]
    return Clash(float(overlap[k]), int(point), _track(case, mine[i[k]], theirs[j[k]]))


def _track(case: Case, leader: int, follower: int) -> str:
    assert case.layout.sequencing is not None
    held = case.gaps.occupancy
    first, second = case.passages.heading[held.train[[leader, follower]]].tolist()
    return case.layout.sequencing.rule.place(
        held.block[follower], (first, second), case.scenario.line
    )


def runs_past(case: Case, train: int, place: Place) -> bool:
    points = case.passages.itineraries[train].points
    return place[0] - 1 in points and place[1] + 1 in points


def cannot_wait(case: Case, train: int, place: Place, opposed: bool) -> str | None:
    """Why a train cannot stand clear of another at a place, if it cannot."""
    passages, held, line = case.passages, case.gaps.occupancy, case.scenario.line
    heading, own = passages.heading[train], case.scenario.trains[train]
    entry, exit = place[::heading]
    blocks = np.flatnonzero((held.train == train) & (held.kind != STRETCH))
    behind = blocks[heading * held.block[blocks] < heading * entry][-1]
    ahead = blocks[heading * held.block[blocks] >= heading * exit][0]
    stops = [
        j
        for j in passages.itineraries[train].calls
        if heading * entry < heading * j <= heading * exit
    ]
    if held.releases[behind] < held.reserves[ahead] and (stops or opposed):
        return None
    if not stops:
        return f"{quoted(own.name)} does not stop there"
    assert case.scenario.separation is not None
    length, overlap = case.scenario.stock[own.stock].length, case.scenario.separation.overlap
    signal, stop = line.points[entry], line.points[stops[-1]]
    return (
        f"{quoted(own.name)} is too long for the loop: its length of {length:g} m and the overlap "
        f"of {overlap:g} m must stand clear of {quoted(signal.name)}, but its stop at "
        f"{quoted(stop.name)} is only {abs(stop.position - signal.position):g} m from that"
    )


def circular_wait(case: Case, time: _Times, trains: Sequence[int]) -> Iterator[str]:
    """Who waits for whom, if the order that these times imply is a deadlock."""
    separation, passages, held = case.scenario.separation, case.passages, case.gaps.occupancy
    assert separation is not None
    kept = np.flatnonzero(np.isin(held.train, trains))
    among = Occupancy._make(column[kept] for column in held)
    *ends, repeat = implied(among, passages.heading, Clock(time, separation.cycle)).columns
    leader, follower = kept[ends[0]], kept[ends[1]]
    clear = separation.setup + separation.release - repeat * (separation.cycle or 0.0)
    chain = Chain.of(case)
    own = np.isin(chain.train, trains)
    steps = Chain._make(column[own] for column in chain).steps
    gaps = held.reserves[follower], held.releases[leader], clear
    later, earlier, least = map(np.append, gaps, steps)
    nodes, index = np.unique([later, earlier], return_inverse=True)
    later, earlier = index.reshape(2, -1)
    cycle = least_solution(later, earlier, least, len(nodes))[1]
    for k in (k for k in cycle if k < len(leader)):
        first, second = names(case, *held.train[[leader[k], follower[k]]])
        yield f"{second} waits for {first}, which is {_track(case, leader[k], follower[k])}"
