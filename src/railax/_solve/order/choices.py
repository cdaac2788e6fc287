"""The yes-or-no choices of who goes first where, and the gaps that each answer asks for.

Each choice is a binary variable of the master problem, and clauses tie their answers together.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from numpy import ndarray

from railax._problem.case import Case
from railax._railway.clock import CONFLICT
from railax._railway.scenario import FixedMeeting
from railax._railway.separation import Place, meeting_place
from railax._timetable.arcs import Arcs, Kind
from railax._timetable.bounds import TimeBounds
from railax._timetable.graph import buffers_behind
from railax._timetable.occupancy import BLOCK, LOOP_STOP, STRETCH
from railax._timetable.order import Order, Precedence


class Literal(NamedTuple):
    """The statement that a choice has one of its two answers."""

    choice: int
    yes: bool

    def __invert__(self) -> "Literal":
        return Literal(self.choice, not self.yes)


ALWAYS = Literal(0, True)  # a clause of its own makes it hold, so `~ALWAYS` never does

Clause = list[Literal]  # of which at least one holds
_Meeting = tuple[Literal, Literal]  # two trains meet in a place if both hold


class Choices:
    """The choices of order among some trains, as far as the bounds on their times leave any.

    Attributes:
        count: The number of choices, including the first, which is that of `ALWAYS`.
        asked: For each gap that may be needed, the literal under which it must be kept.
        clauses: The clauses that the answers must satisfy.
        optional: The choices whose "no" asks for nothing.
    """

    def __init__(
        self, case: Case, bounds: TimeBounds, trains: Iterable[int], fixed: Iterable[FixedMeeting]
    ) -> None:
        """Build the choices and the clauses among these `trains`, with some meetings `fixed`."""
        separation = case.scenario.separation
        assert separation is not None
        self.count = 1
        self.asked: dict[Precedence, Literal] = {}
        self.clauses: list[Clause] = [[ALWAYS]]
        self.optional: set[int] = set()

        self._case, self._bounds = case, bounds
        self._occupancy = case.gaps.occupancy
        self._cycle = separation.cycle
        buffers = buffers_behind(separation, np.arange(len(case.passages.first)))
        # The least seconds from each train's release of a track to the next reservation of it.
        self._headway = np.asarray(buffers) + separation._signalling_time - CONFLICT / 2
        # For two trains and a place, each way in which they can meet there.
        self._meetings: dict[tuple[int, int, Place], list[_Meeting]] = defaultdict(list)
        # For an occupation of a loop, the others that may overlap it, each with its repeat.
        self._together: dict[int, set[tuple[int, int]]] = defaultdict(set)

        heading = case.passages.heading
        one_unit = {(arriving, departing, 0) for arriving, departing, _ in case.passages.handovers}
        for a, b, repeat in self._pairs(np.array(sorted(trains))):
            # A unit needs no gap behind itself, unless the list has its two trains the wrong way.
            if (a, b, repeat) in one_unit or (
                (b, a, repeat) in one_unit and heading[a] != heading[b]
            ):
                continue
            add_pair = self._add_following if heading[a] == heading[b] else self._add_opposing
            add_pair(a, b, repeat)
        self._add_loop_capacity()
        for meeting in fixed:
            self._fix_meeting(meeting)

    def __len__(self) -> int:
        return self.count - 1

    @property
    def columns(self) -> Int[ndarray, "3 gaps"]:
        """The leader's occupation, the follower's and the repeat, of each gap in `asked`."""
        return Order(tuple(self.asked)).columns

    def arcs(self) -> Arcs:
        """Return the arc of each gap that can be asked for."""
        leader, follower, repeat = self.columns
        released, reserved = self._occupancy.releases[leader], self._occupancy.reserves[follower]
        return Arcs.of(Kind.HEADWAY, released, reserved, self.bound(leader, repeat))

    def bound(
        self, leader: Int[ndarray, " gaps"] | int, repeat: Int[ndarray, " gaps"] | int
    ) -> ndarray:
        """Return the least seconds from an occupation's release to the next reservation."""
        return np.asarray(
            self._headway[self._occupancy.train[leader]] - repeat * (self._cycle or 0.0)
        )

    def _new_choice(self, optional: bool = False) -> Literal:
        """Add a choice, and return the literal that its answer is yes."""
        if optional:
            self.optional.add(self.count)
        self.count += 1
        return Literal(self.count - 1, True)

    def _least_slack(self, gap: Precedence) -> float:
        """Return the least slack that a gap can have, within the bounds on the times."""
        leader, follower, repeat = gap
        released, reserved = self._occupancy.releases[leader], self._occupancy.reserves[follower]
        bound = float(self.bound(leader, repeat))
        return self._bounds.earliest[reserved] - self._bounds.latest[released] - bound

    def _most_slack(self, gap: Precedence) -> float:
        """Return the most slack that a gap can have, within the bounds on the times."""
        leader, follower, repeat = gap
        released, reserved = self._occupancy.releases[leader], self._occupancy.reserves[follower]
        bound = float(self.bound(leader, repeat))
        return self._bounds.latest[reserved] - self._bounds.earliest[released] - bound

    def _pairs(self, trains: Int[ndarray, " some"]) -> Iterator[tuple[int, int, int]]:
        """Yield each two runs that may be on the line together, or out of the list's order.

        A pair is two trains, and the number of cycles by which the second runs later.
        """
        passages, bounds = self._case.passages, self._bounds
        start = bounds.earliest[passages.first]
        end = bounds.latest[passages.vacates] + self._headway
        for k, a in enumerate(trains.tolist()):
            others = trains[k + 1 :] if self._cycle is None else trains[k:]
            same_way = passages.heading[others] == passages.heading[a]
            # Only between these delays of the second can the two runs overlap.
            soonest, last = start[a] - end[others], end[a] - start[others]
            if self._cycle is None:
                near = (last > 0) & (same_way | (soonest < 0))
                yield from ((a, b, 0) for b in others[near].tolist())
                continue
            low, high = np.floor(soonest / self._cycle) + 1, np.ceil(last / self._cycle)
            low, high = np.where(same_way, [low.clip(None, 0), high.clip(0)], [low, high]).astype(
                int
            )
            for b, first, stop in zip(others.tolist(), low.tolist(), high.tolist(), strict=True):
                yield from ((a, b, repeat) for repeat in range(1 if a == b else first, stop))

    def _ask(self, first: Literal, i: int, j: int, repeat: int) -> None:
        """Require occupation `j` to follow `i` if `first` holds, and `i` to follow `j` if not."""
        for gap, literal in ((i, j, repeat), first), ((j, i, -repeat), ~first):
            if literal != ~ALWAYS:
                self.asked[gap] = literal

    def _add_opposing(self, a: int, b: int, repeat: int) -> None:
        """Add the choices of two opposing trains.

        Train `a` goes first on each stretch of single track until they cross, and on none after.
        """
        occupancy, heading = self._occupancy, self._case.passages.heading[a]
        behind = None  # for the last stretch, whether `a` goes first, and where `b` enters it
        for i, j in occupancy.in_common(a, b).T.tolist()[::heading]:
            if self._most_slack((j, i, -repeat)) < 0:
                first = ALWAYS
            elif self._most_slack((i, j, repeat)) < 0:
                first = ~ALWAYS
            else:
                first = self._new_choice()
            self._ask(first, i, j, repeat)
            if behind is not None:
                before, entry = behind
                start, end = sorted((entry, int(occupancy.block[i])))
                self.clauses.append([before, ~first])
                self._meetings[a, b, (start, end)].append((before, ~first))
            behind = first, int(occupancy.block[j])

    def _add_following(self, a: int, b: int, repeat: int) -> None:
        """Add the choices of two trains that run the same way.

        They start as they are listed, and only one that stops in a loop can be passed.
        """
        occupancy, first = self._occupancy, ALWAYS if repeat >= 0 else ~ALWAYS
        stops: list[list[int]] = [[], []]  # each train's stops in loops, since the last block
        for i, j in occupancy.in_common(a, b).T.tolist():
            if occupancy.kind[i] == BLOCK:
                if any(stops) and a != b:
                    before, first = first, self._new_choice()
                    self._add_overtaking(a, b, before, first, stops[0])
                    self._add_overtaking(b, a, ~before, ~first, stops[1])
                self._ask(first, i, j, repeat)
                stops = [[], []]
            elif occupancy.kind[i] != STRETCH:
                for own, k in zip(stops, (i, j), strict=True):
                    if occupancy.kind[k] == LOOP_STOP:
                        own.append(k)
                if max(self._least_slack((i, j, repeat)), self._least_slack((j, i, -repeat))) < 0:
                    self._together[i].add((j, repeat))
                    self._together[j].add((i, -repeat))

    def _add_overtaking(
        self, slow: int, fast: int, before: Literal, after: Literal, stops: list[int]
    ) -> None:
        """Let the `fast` train overtake the `slow` one only if that has `stops` in a loop.

        `before` and `after` are the literals that the slow train is ahead before the loop and after
        it.
        """
        if not stops:
            self.clauses.append([~before, after])
        for k in stops:
            ends = self._occupancy.entry.item(k), self._occupancy.exit.item(k)
            self._meetings[fast, slow, (min(ends), max(ends))].append((before, ~after))

    def _add_loop_capacity(self) -> None:
        """Add clauses that, of any three trains in a loop, one has left before another comes."""
        for i, others in self._together.items():
            for (j, m), (k, n) in itertools.combinations(sorted(others), 2):
                if (i, 0) < (j, m) and (k, n - m) in self._together[j]:
                    sides = (i, j, m), (i, k, n), (j, k, n - m)
                    gaps = [gap for a, b, c in sides for gap in ((a, b, c), (b, a, -c))]
                    possible = (gap for gap in gaps if self._most_slack(gap) >= 0)
                    self.clauses.append(list(map(self._literal_for, possible)))

    def _literal_for(self, gap: Precedence) -> Literal:
        """Return the literal that asks for a gap, and add an optional choice if there is none."""
        if gap not in self.asked:
            self.asked[gap] = self._new_choice(optional=True)
        return self.asked[gap]

    def _fix_meeting(self, meeting: FixedMeeting) -> None:
        """Add the clauses of a fixed meeting. In a cycle, any repeat of the two trains will do."""
        (a, b), opposed, place = locate_meeting(self._case, meeting)
        chances = self._meetings[(min(a, b), max(a, b), place) if opposed else (a, b, place)]
        taken = [self._new_choice(optional=True) for _ in chances]
        self.clauses.append(taken)
        self.clauses += (
            [~t, each] for t, both in zip(taken, chances, strict=True) for each in both
        )


def locate_meeting(case: Case, meeting: FixedMeeting) -> tuple[tuple[int, int], bool, Place]:
    """Return a fixed meeting's two trains, whether they run opposite ways, and its place."""
    line, heading = case.scenario.line, case.passages.heading
    a, b = map([train.name for train in case.scenario.trains].index, meeting.trains)
    opposed = bool(heading[a] != heading[b])
    place = meeting_place(line, line._index[meeting.at], opposed)
    assert place is not None
    return (a, b), opposed, place
