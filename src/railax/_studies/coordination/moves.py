"""The times to which one train may move while the others stay, and the cheapest of them.

A train's *calls* are its departures from its origin and its stops, and its last arrival. They are
what the search moves. Any other event moves with the two calls around it, in proportion to the
distance, and the event graph's arcs then bound each two successive calls.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._problem.case import Case
from railax._timetable.arcs import Arcs, Kind
from railax._timetable.passages import ByLeg, EventTimes

_ROUNDING = 1e-6  # s by which a time may be outside its bounds

Candidates = Float[ndarray, "calls moves"]
ByMove = Float[ndarray, "legs moves moves"]  # by a leg's departure, and then by its next call


@dataclass(frozen=True, eq=False)
class Journey:
    """The events of one train, and the arcs that tie them to the clock and to other trains.

    Attributes:
        legs: The numbers of its legs.
        calls: The events that are its calls.
        events: All its events, in running order.
        place: Where each event is among the calls: 2.5 is half way from the third to the fourth.
        stands: The seconds for which it stands at the end of each leg.
        shortest: The least running time of each leg.
        longest: The most.
        inward: The arcs to its events from those of others, or from time zero.
        outward: The arcs from its events to those.
    """

    legs: range
    calls: Int[ndarray, " calls"]
    events: Int[ndarray, " events"]
    place: Float[ndarray, " events"]
    stands: ByLeg
    shortest: ByLeg
    longest: ByLeg
    inward: Arcs
    outward: Arcs

    def running_times(self, candidates: Candidates) -> ByMove:
        """Return each leg's running time, between any two of its calls' candidate times."""
        return candidates[1:, None] - self.stands[:, None, None] - candidates[:-1, :, None]

    def allowed(
        self, time: EventTimes, candidates: Candidates
    ) -> Bool[ndarray, "legs moves moves"]:
        """Flag the pairs of candidate times between which each leg can be run and keeps its arcs.

        An arc that is broken at the present `time` may stay so, but may get no worse.
        """
        rank = np.full(len(time), -1)
        rank[self.events] = np.arange(len(self.events))
        earlier, later = np.full((2, len(self.events)), np.inf)
        np.minimum.at(earlier, rank[self.inward.head], self.inward.slack(time).clip(0))
        np.minimum.at(later, rank[self.outward.tail], self.outward.slack(time).clip(0))

        seconds, moves = self.running_times(candidates), candidates - time[self.calls, None]
        allowed = seconds >= self.shortest[:, None, None] - _ROUNDING
        allowed &= seconds <= self.longest[:, None, None] + _ROUNDING
        farthest = np.abs(moves).max()
        for k in np.flatnonzero(np.minimum(earlier, later) < farthest).tolist():
            leg = min(int(self.place[k]), len(self.legs) - 1)
            share = self.place[k] - leg
            move = (1 - share) * moves[leg, :, None] + share * moves[leg + 1, None]
            allowed[leg] &= (move >= -earlier[k] - _ROUNDING) & (move <= later[k] + _ROUNDING)
        return allowed

    def move(self, time: EventTimes, calls: Float[ndarray, " calls"]) -> None:
        """Give the calls new times, and move the train's other events with them, in place."""
        time[self.events] += np.interp(self.place, np.arange(len(calls)), calls - time[self.calls])
        time[self.calls] = calls


def journeys(
    case: Case, time: EventTimes, shortest: ByLeg, longest: ByLeg, margin: float
) -> list[Journey]:
    """Split a case into its trains, which now keep these times.

    Each leg may keep its running time, or take one from `shortest` to `longest`. The times between
    two calls are only estimates, so the gaps get a `margin` of so many seconds.
    """
    passages, graph = case.passages, case.graph
    arcs = Arcs.join([graph.prescribed_arcs(), graph.arcs[graph.arcs.enforced]])
    if case.scenario.clock:  # which cannot show a time before midnight
        origins = passages.first[time[passages.first] >= 0]
        midnight = Arcs.of(Kind.EARLIEST, passages.zero, origins, np.zeros(len(origins)))
        arcs = Arcs.join([arcs, midnight])
    arcs = arcs.tightened(margin * arcs.are(Kind.HEADWAY)).as_inequalities()
    tail, head = passages.event_train[np.stack([arcs.tail, arcs.head])]
    arcs, tail, head = arcs[tail != head], tail[tail != head], head[tail != head]

    start, end = passages.legs
    ends = case.position[passages.legs[:, passages.leg]]
    place = (passages.leg + (case.position - ends[0]) / (ends[1] - ends[0]))[passages.event_passage]
    now = graph.leg_times(time)
    stands = time[end] - time[start] - now
    shortest, longest = np.minimum(shortest, now), np.maximum(longest, now)

    def journey(train: int) -> Journey:
        legs = range(*passages.legs_of(train))
        own, events = slice(legs.start, legs.stop), np.unique(passages.events_by_train[train])
        return Journey(
            legs,
            np.append(start[own], passages.last[train]),
            events,
            place[events] - legs.start,
            stands[own],
            shortest[own],
            longest[own],
            arcs[head == train],
            arcs[tail == train],
        )

    return [journey(train) for train in range(len(passages.first))]


def cheapest_moves(cost: ByMove) -> Sequence[int] | None:
    """Choose a candidate for each call, for the least total cost, or None if none will do.

    The last call gets the same move as the first, so the journey keeps its time from end to end.
    This is dynamic programming along the journey, for every first move at once.
    """
    totals = [cost[0]]  # by the first call's move, and then by the latest call's
    for leg in cost[1:]:
        totals.append((totals[-1][:, :, None] + leg[None]).min(axis=1))
    first = int(np.diagonal(totals[-1]).argmin())
    if totals[-1][first, first] == np.inf:
        return None
    moves = [first]
    for before, leg in zip(totals[-2::-1], cost[:0:-1], strict=True):
        moves.append(int((before[first] + leg[:, moves[-1]]).argmin()))
    return [first, *reversed(moves)]
