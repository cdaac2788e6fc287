"""The order of trains: who follows whom on each track.

A train's *turn* on a track is its place in the queue there. Where n trains repeat, the repeat of
turn t has turn t + n, so one number says both where a train comes in a cycle and in which cycle.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from railax._problem.occupancy import BLOCK, LOOP_STOP, STRETCH, ByOccupation, Occupancy
from railax._problem.passages import ByTrain

_Queue = Int[ndarray, " queue"]
_Precedence = tuple[int, int, int]
_LAPS = 3  # cycles on either side of the one that counts, in which a queue settles


@dataclass(frozen=True)
class Order:
    """Rows of a leader's occupation, its follower's, and how many cycles later that one runs."""

    rows: tuple[_Precedence, ...]

    @property
    def columns(self) -> Int[ndarray, "3 gaps"]:
        return np.array(self.rows, int).reshape(-1, 3).T


class Clock(NamedTuple):
    """When the trains run."""

    time: Float[ndarray, " passages"]
    cycle: float | None

    def turns(self, *passages: _Queue) -> _Queue:
        """By the mean of these times. Ties go by the list."""
        time = self.time[np.stack(passages)].mean(axis=0)
        lap, phase = np.divmod(time, self.cycle) if self.cycle else (0 * time, time)
        return np.argsort(np.argsort(phase, kind="stable")) + len(time) * lap.astype(int)


def listed(occupancy: Occupancy, cycles: bool) -> Int[ndarray, "3 gaps"]:
    """The columns of the order in which no two trains meet: that of the list, on every track."""
    return _successive(occupancy.track, occupancy.train, cycles)


def _successive(track: ByOccupation, turn: ByOccupation, cycles: bool) -> Int[ndarray, "3 gaps"]:
    """For turns within one cycle. In each queue, the last is followed by the first's repeat."""
    queue = np.lexsort((turn, track))
    last = np.diff(track[queue], append=-1) != 0
    behind = np.where(last, np.searchsorted(track[queue], track[queue]), np.arange(len(last)) + 1)
    return np.stack([queue, queue[behind], last])[:, cycles | ~last]


def implied(occupancy: Occupancy, heading: ByTrain, clock: Clock) -> Order:
    """The order that these times keep, or else the nearest that the rules allow."""
    rows, cycles = [], clock.cycle is not None
    for queue, ahead in standings(occupancy, clock):
        if (kind := occupancy.kind[queue[0]]) == BLOCK:
            lap, turn = np.divmod(ahead.sum(axis=1), len(queue))
            leader, follower, wraps = _successive(0 * queue, turn, cycles)
            repeat = wraps + lap[leader] - lap[follower]
            rows += np.c_[queue[leader], queue[follower], repeat].tolist()
        elif kind == STRETCH:
            rows += _on_single_track(occupancy, heading, clock, queue)
        else:
            rows += _in_a_loop(occupancy, clock, queue)
    return Order(tuple(sorted(set(map(tuple, rows)))))


def standings(
    occupancy: Occupancy, clock: Clock
) -> Iterator[tuple[_Queue, Int[ndarray, "queue queue"]]]:
    """Track by track, its occupations, and for each two the first repeat of the second that
    follows the first. So with no cycle that is 1 if the second is ahead, and else 0.

    Trains that run the same way start as they are listed, and pass only one that stops in a loop.
    """
    count = occupancy.train.max(initial=0) + 1
    ahead, stopped = np.tri(count, k=-1, dtype=int), np.zeros((count, count), bool)
    for queue in occupancy.queues():
        kind, pairs = occupancy.kind[queue], np.ix_(*[occupancy.train[queue]] * 2)
        if kind[0] not in (BLOCK, STRETCH):
            stopped[pairs] |= (kind == LOOP_STOP)[:, None]
        elif kind[0] == STRETCH or stopped[pairs].any():
            turn = clock.turns(occupancy.reserves[queue], occupancy.releases[queue])
            timed = -((turn[None] - turn[:, None]) // len(queue))
            if kind[0] == STRETCH:
                yield queue, timed
                continue
            allowed = np.where(timed > ahead[pairs], stopped[pairs], stopped[pairs].T)
            ahead[pairs], stopped[pairs] = np.where(allowed, timed, ahead[pairs]), False
        yield queue, ahead[pairs]


def _unrolled(turn: _Queue, clock: Clock) -> list[tuple[int, int]]:
    """Each member of a queue with its repeat, by turn, for some cycles around the present one."""
    lap, place = np.divmod(turn, len(turn))
    laps = range(lap.min() - _LAPS, lap.max() + _LAPS + 1) if clock.cycle else [0]
    return [(k, each - int(lap[k])) for each in laps for k in np.argsort(place).tolist()]


def _on_single_track(
    occupancy: Occupancy, heading: ByTrain, clock: Clock, queue: _Queue
) -> Iterator[_Precedence]:
    """Each flight of trains follows the opposing flight before it."""
    way = heading[occupancy.train[queue]]
    if len(set(way.tolist())) == 1:
        return
    sequence = _unrolled(clock.turns(occupancy.reserves[queue], occupancy.releases[queue]), clock)
    flights = [list(flight) for _, flight in itertools.groupby(sequence, lambda run: way[run[0]])]
    # Of those that leave by one block only the last matters, and the first of those that enter.
    exit, entry = occupancy.track[queue - 1], occupancy.block[queue]
    for first, second in itertools.pairwise(flights):
        leaders = {exit[k]: (k, repeat) for k, repeat in first}
        followers = {entry[k]: (k, repeat) for k, repeat in reversed(second)}
        for (a, early), (b, late) in itertools.product(leaders.values(), followers.values()):
            if early == 0:
                yield int(queue[a]), int(queue[b]), late


def _in_a_loop(occupancy: Occupancy, clock: Clock, queue: _Queue) -> Iterator[_Precedence]:
    """Each train takes whichever of the two tracks is released first."""
    leaves = clock.turns(occupancy.releases[queue]).tolist()
    inside: list[tuple[int, int]] = []
    for k, repeat in _unrolled(clock.turns(occupancy.reserves[queue]), clock):
        if len(inside) == 2:
            inside.remove(
                leader := min(inside, key=lambda run: leaves[run[0]] + len(queue) * run[1])
            )
            if repeat == 0:
                yield int(queue[leader[0]]), int(queue[k]), -leader[1]
        inside.append((k, repeat))
