"""The order of trains, which says who follows whom on each track, and the gaps between them.

A train's *turn* on a track is its place in the queue there. Where n trains repeat, the repeat of
turn t has turn t + n, so one number says both where a train comes in a cycle and in which cycle.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._railway.scenario import Scenario
from railax._railway.separation import Rule, rule_of
from railax._timetable.occupancy import BLOCK, LOOP, LOOP_STOP, STRETCH, ByOccupation, Occupancy
from railax._timetable.passages import ByTrain, Passages

_Queue = Int[ndarray, " queue"]
# A leader's occupation, its follower's, and how many cycles later the follower runs.
Precedence = tuple[int, int, int]
_Repeat = tuple[int, int]  # a member of a queue, and which of its repeats
_LAPS = 3  # cycles that are unrolled before and after the one of interest, so that a queue settles

ByGap = Float[ndarray, " gaps"]


@dataclass(frozen=True)
class Order:
    """An order of the trains, as a precedence for each gap."""

    rows: tuple[Precedence, ...]

    @property
    def columns(self) -> Int[ndarray, "3 gaps"]:
        """The leader's occupation, the follower's occupation and the repeat, each as an array."""
        return np.array(self.rows, int).reshape(-1, 3).T


class Clock(NamedTuple):
    """The time of every passage, and the cycle after which they repeat, if they do."""

    time: Float[ndarray, " passages"]
    cycle: float | None

    def turns(self, *passages: _Queue) -> _Queue:
        """Return the turn of each member of a queue, by the mean of its times at some passages.

        Each argument has one passage for each member. Ties go by the list of trains.
        """
        time = self.time[np.stack(passages)].mean(axis=0)
        lap, phase = np.divmod(time, self.cycle) if self.cycle else (0 * time, time)
        return np.argsort(np.argsort(phase, kind="stable")) + len(time) * lap.astype(int)

    def ahead(self, *passages: _Queue) -> Int[ndarray, "queue queue"]:
        """Return a matrix whose [i, j] is the first repeat of member j that comes after member i.

        With no cycle that is 1 if j is ahead of i, and else 0. The arguments are those of `turns`.
        """
        turn = self.turns(*passages)
        return -((turn[None] - turn[:, None]) // max(len(turn), 1))


def listed_order(occupancy: Occupancy, cycles: bool) -> Int[ndarray, "3 gaps"]:
    """Return the `Order.columns` in which trains take every track as the scenario lists them."""
    return _successive(occupancy.track, occupancy.train, cycles)


def without_handovers(
    columns: Int[ndarray, "3 gaps"], occupancy: Occupancy, passages: Passages
) -> Int[ndarray, "3 kept"]:
    """Drop the precedences in which a train follows the one that its own unit worked before."""
    if not passages.handovers:
        return columns
    successor = np.full(len(passages.first), -1)
    for arriving, departing, _ in passages.handovers:
        successor[arriving] = departing
    leader, follower = occupancy.train[columns[:2]]
    return columns[:, (successor[leader] != follower) | (columns[2] != 0)]


def loop_entries(occupancy: Occupancy, cycles: bool) -> Int[ndarray, "3 pairs"]:
    """Return columns like an order's, for pairs of trains whose first shared track is a loop.

    A loop holds both trains, so no gap keeps them in the order of the list. Each column instead
    asks that the follower does not leave the loop before the leader comes.
    """
    columns = [np.zeros((3, 0), int)]
    is_first_of_train = np.diff(occupancy.train, prepend=-1) > 0
    for queue in occupancy.queues():
        if len(queue) > 1 and occupancy.kind[queue[0]] in (LOOP, LOOP_STOP):
            either_starts_here = is_first_of_train[queue, None] | is_first_of_train[queue]
            first, second = queue[np.array(np.nonzero(np.triu(either_starts_here, 1)))]
            columns += [np.stack([first, second, 0 * first])]
            if cycles:
                columns.append(np.stack([second, first, 0 * first + 1]))
    return np.hstack(columns)


def _successive(track: ByOccupation, turn: ByOccupation, cycles: bool) -> Int[ndarray, "3 gaps"]:
    """Pair each occupation with the next on its track, given turns within one cycle.

    If the service cycles, the last of each queue is followed by the repeat of the first.
    """
    queue = np.lexsort((turn, track))
    last = np.diff(track[queue], append=-1) != 0
    behind = np.where(last, np.searchsorted(track[queue], track[queue]), np.arange(len(last)) + 1)
    return np.stack([queue, queue[behind], last])[:, cycles | ~last]


def implied_order(
    occupancy: Occupancy, heading: ByTrain, clock: Clock, turn: ByOccupation | None = None
) -> Order:
    """Return the order that these times keep, or else the nearest that the rules allow.

    A caller who has the `turns` at these times may pass them.
    """
    rows = []
    if turn is None:
        turn = turns(occupancy, clock)
    for queue in occupancy.queues():
        kind = occupancy.kind[queue[0]]
        if kind == BLOCK:
            lap, place = np.divmod(turn[queue], len(queue))
            leader, follower, wraps = _successive(0 * queue, place, clock.cycle is not None)
            repeat = wraps + lap[leader] - lap[follower]
            rows += np.c_[queue[leader], queue[follower], repeat].tolist()
        elif kind == STRETCH:
            rows += _on_single_track(occupancy, heading, clock, turn, queue)
        else:
            rows += _in_a_loop(occupancy, clock, queue)
    return Order(tuple(sorted(set(map(tuple, rows)))))


def turns(occupancy: Occupancy, clock: Clock) -> ByOccupation:
    """Return each occupation's turn on its track, at these times."""
    turn = np.zeros(len(occupancy.train), int)
    for queue, ahead in standings(occupancy, clock):
        turn[queue] = ahead.sum(axis=1)
    return turn


def standings(
    occupancy: Occupancy, clock: Clock
) -> Iterator[tuple[_Queue, Int[ndarray, "queue queue"]]]:
    """Yield each track's occupations, and a matrix like `Clock.ahead` of their order there.

    Trains that run the same way start in the order of the list. They change places only where the
    times say so and the train that is passed has just stopped in a loop. On a stretch of single
    track, the times alone decide.
    """
    count = occupancy.train.max(initial=0) + 1
    ahead = np.tri(count, k=-1, dtype=int)
    stopped = np.zeros((count, count), bool)  # whether train i has just stopped in a loop with j
    for queue in occupancy.queues():
        kind, pairs = occupancy.kind[queue], np.ix_(*[occupancy.train[queue]] * 2)
        if kind[0] not in (BLOCK, STRETCH):
            stopped[pairs] |= (kind == LOOP_STOP)[:, None]
        elif kind[0] == STRETCH or stopped[pairs].any():
            by_time = clock.ahead(occupancy.reserves[queue], occupancy.releases[queue])
            if kind[0] == STRETCH:
                yield queue, by_time
                continue
            allowed = np.where(by_time > ahead[pairs], stopped[pairs], stopped[pairs].T)
            ahead[pairs], stopped[pairs] = np.where(allowed, by_time, ahead[pairs]), False
        yield queue, ahead[pairs]


def _unroll(turn: _Queue, clock: Clock) -> list[_Repeat]:
    """List a queue's members and their repeats in turn, for some cycles around this one."""
    lap, place = np.divmod(turn, len(turn))
    laps = range(lap.min() - _LAPS, lap.max() + _LAPS + 1) if clock.cycle else [0]
    return [(k, each - int(lap[k])) for each in laps for k in np.argsort(place).tolist()]


def _on_single_track(
    occupancy: Occupancy, heading: ByTrain, clock: Clock, turn: ByOccupation, queue: _Queue
) -> Iterator[Precedence]:
    """Yield the gaps by which each flight of trains follows the opposing flight before it.

    A *flight* is a series of trains that take the stretch in one direction, one after another.
    `queue` holds the occupations of the stretch.
    """
    direction = heading[occupancy.train[queue]]
    queue_length = np.bincount(occupancy.track)[occupancy.track]  # of each occupation's queue
    # Each train's occupations of its last block on the stretch, and of its first.
    exits, entries = queue - 1, queue - 1
    while (occupancy.block[entries] != occupancy.block[queue]).any():
        entries = entries - (occupancy.block[entries] != occupancy.block[queue])

    def outermost(flight: list[_Repeat], blocks: _Queue, sign: int) -> set[_Repeat]:
        """Return a flight's last runs on each of some blocks, or its first if the `sign` is -1.

        They are found both by the clock and by the turns that the rules allow. The two differ only
        where there is a conflict.
        """
        by_rule = sorted(
            flight, key=lambda run: turn[blocks[run[0]]] + queue_length[blocks[run[0]]] * run[1]
        )
        lasts = (
            {occupancy.track[blocks[k]]: (k, n) for k, n in each[::sign]}
            for each in (flight, by_rule)
        )
        return {run for last in lasts for run in last.values()}

    sequence = _unroll(clock.turns(occupancy.reserves[queue], occupancy.releases[queue]), clock)
    flights = [
        list(flight) for _, flight in itertools.groupby(sequence, lambda run: direction[run[0]])
    ]
    for first, second in itertools.pairwise(flights):
        pairs = itertools.product(outermost(first, exits, 1), outermost(second, entries, -1))
        yield from ((int(queue[a]), int(queue[b]), n) for (a, m), (b, n) in pairs if m == 0)


def _in_a_loop(occupancy: Occupancy, clock: Clock, queue: _Queue) -> Iterator[Precedence]:
    """Yield the gaps by which each train takes whichever of a loop's tracks is released first."""
    leaving_turn = clock.turns(occupancy.releases[queue]).tolist()
    inside: list[_Repeat] = []
    for k, repeat in _unroll(clock.turns(occupancy.reserves[queue]), clock):
        if len(inside) == 2:
            leader = min(inside, key=lambda run: leaving_turn[run[0]] + len(queue) * run[1])
            inside.remove(leader)
            if repeat == 0:
                yield int(queue[leader[0]]), int(queue[k]), -leader[1]
        inside.append((k, repeat))


class Sequencing(NamedTuple):
    """The part of a scenario's separation that decides which gaps there are, without its seconds.

    Attributes:
        rule: The rule that says which tracks each train holds.
        active: The separation's `active`, with the indices of any points in place of their names.
        cycles: Whether the service repeats.
        order: The order of the trains, or None for that of the list on every track.
    """

    rule: Rule
    active: str | tuple[int, ...]
    cycles: bool
    order: Order | None

    @classmethod
    def of(cls, scenario: Scenario, order: Order | None) -> "Sequencing | None":
        """Return a scenario's sequencing in an order, or None if it has no separation."""
        separation = scenario.separation
        if separation is None:
            return None
        active, index = separation.active, scenario.line._index
        points = active if isinstance(active, str) else tuple(index[name] for name in active)
        return cls(rule_of(separation, scenario.line), points, separation.cycle is not None, order)


class Gaps(NamedTuple):
    """The gaps of a fleet, each from an event of a leader to an event of its follower.

    They are listed by leader, and then in the leader's running order.
    """

    leader: Int[ndarray, " gaps"]  # the passage at which the leader releases the track
    follower: Int[ndarray, " gaps"]  # the passage at which the follower reserves it
    point: Int[ndarray, " gaps"]  # the point that names the follower's block
    repeat: Int[ndarray, " gaps"]  # how many cycles later the follower runs, which may be negative
    active: Bool[ndarray, " gaps"]  # whether it is to be kept, and not merely reported
    equal: bool  # whether each active gap must equal its buffer, and not just reach it
    occupancy: Occupancy
    occupations: Int[ndarray, "2 gaps"]  # the leader's and the follower's

    @staticmethod
    @lru_cache(maxsize=16)
    def of(passages: Passages, sequencing: Sequencing | None) -> "Gaps":
        """Return the gaps between a fleet's occupations, in an order. Recent results are cached."""
        if sequencing is None:
            return Gaps.none()
        occupancy, order = Occupancy.of(passages, sequencing.rule), sequencing.order
        columns = listed_order(occupancy, sequencing.cycles) if order is None else order.columns
        columns = without_handovers(columns, occupancy, passages)
        leader, follower, repeat = columns[:, np.argsort(columns[0], kind="stable")]
        point, active = occupancy.block[follower], sequencing.active
        return Gaps(
            occupancy.releases[leader],
            occupancy.reserves[follower],
            point,
            repeat,
            active=np.isin(point, point if isinstance(active, str) else active),
            equal=active != "auto",
            occupancy=occupancy,
            occupations=np.stack([leader, follower]),
        )

    @staticmethod
    @lru_cache
    def none() -> "Gaps":
        """Return an empty set of gaps."""
        empty = np.zeros(0, int)
        return Gaps(
            empty, empty, empty, empty, empty > 0, False, Occupancy.none(), np.zeros((2, 0), int)
        )

    def trains(self, passages: Passages) -> Int[ndarray, "2 gaps"]:
        """Return the trains whose times are the two ends of each gap.

        They are its `holders`, except that a standing unit's release is its next train's departure.
        """
        return passages.train[np.stack([self.leader, self.follower])]

    @property
    def holders(self) -> Int[ndarray, "2 gaps"]:
        """The leading train and the following train of each gap."""
        return self.occupancy.train[self.occupations]

    def ahead(self, past: Bool[ndarray, " events"]) -> Int[ndarray, " some"]:
        """Return the gaps that have at least one of their two events still to come."""
        return np.flatnonzero(~(past[self.leader] & past[self.follower]))

    def precedences(self, chosen: Int[ndarray, " some"] | slice = slice(None)) -> list[Precedence]:
        """List some gaps as rows of an `Order`, by which a gap can be recognised in any order."""
        leader, follower = self.occupations[:, chosen].tolist()
        return list(zip(leader, follower, self.repeat[chosen].tolist(), strict=True))

    def carry_over(self, others: "Gaps", values: Float[ndarray, " _"], default: ByGap) -> ByGap:
        """Give each gap the value that it has among some `others`, or else its `default`."""
        known = dict(zip(others.precedences(), values.tolist(), strict=True))
        return np.array(list(map(known.get, self.precedences(), default.tolist())), float)
