"""The unfinished part of each run, cut from the whole runs and numbered afresh for the solver."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from jaxtyping import Bool, Int
from numpy import ndarray

from railax._problem.case import Case
from railax._problem.parameters import Parameters
from railax._problem.remaining.constraints import state_of
from railax._problem.remaining.presolve import Halt, Presolve
from railax._railway.scenario import POINT_KEYS
from railax._railway.separation.rule import Mark
from railax._timetable.passages import ByPassage, ByTrain, Passages, Some

# The constraints on a remaining run are arcs, and no part of its itinerary.
_NO_TIMES: dict[str, Any] = dict.fromkeys(POINT_KEYS[1:], ()) | {"has_duration": False}


@dataclass(frozen=True)
class RemainingRuns:
    """The unfinished runs, each from where its train is.

    A run that is under way starts from the last point that it passed, moved up to the train. A
    halt is one more of its marks.

    Attributes:
        trains: Their numbers in the whole fleet.
        passages: Their own numbering.
        source: The whole fleet's passage that each of their own is, or that it follows.
        event: Their own event for each of the whole fleet's, with time zero for a past one.
        parameters: The numbers that their driving depends on.
        driven: Whether the driving of each of their own legs is settled.
        moving: The first passages of the trains that are not at rest.
    """

    trains: ByTrain
    passages: Passages
    source: ByPassage
    event: Int[ndarray, " whole"]
    parameters: Parameters
    driven: Bool[ndarray, " legs"]
    moving: Int[ndarray, " moving"]

    @classmethod
    def of(cls, case: Case, presolve: Presolve, soft_arcs: int) -> "RemainingRuns":
        """Cut them from a case's runs, with a lateness slack for each of so many `soft_arcs`."""
        state, whole = state_of(case), case.passages
        trains, halts = np.flatnonzero(state.running), dict(sorted(presolve.halts.items()))
        states = [state.trains[k] for k in trains.tolist()]
        source, passages = _cut(
            whole,
            tuple(each.passage for each in states),
            tuple((k, halt.passage) for k, halt in halts.items()),
            soft_arcs,
        )

        is_original = np.ones(len(source), bool)
        is_original[passages.halts] = False
        is_original[passages.first] = ~state.past[source[passages.first]]
        stops = passages.stops[is_original[passages.stops]]
        event = np.full(whole.zero + 1, passages.zero)
        event[source[is_original]] = np.flatnonzero(is_original)
        event[whole.arrival[source[stops]]] = passages.arrival[stops]

        driven = presolve.flat_out[whole.leg[source[passages.legs[0]]]]
        driven[passages.leg[passages.halts] - 1] = [halt.reach.committed for halt in halts.values()]
        parameters = _parameters(case, halts, trains, source, passages)
        moving = passages.first[[each.left and each.speed > 0 for each in states]]
        return cls(trains, passages, source, event, parameters, driven, moving)

    @property
    def fixed(self) -> Some:
        """The remaining runs' own events whose times are settled."""
        start, end = self.passages.legs[:, self.driven]
        return np.concatenate([self.moving, start, self.passages.arrival[end]])

    def whole_legs(self, whole: Passages) -> Int[ndarray, " legs"]:
        """Return the whole fleet's leg that each of their own is part of."""
        return whole.leg[self.source[self.passages.legs[0]]]


@lru_cache(maxsize=256)  # since it changes only as a train passes a point
def _cut(
    whole: Passages, starts: tuple[int, ...], halts: tuple[tuple[int, int], ...], soft_arcs: int
) -> tuple[Int[ndarray, " own"], Passages]:
    """Number what lies ahead of some passages, and return the source of each new passage too.

    `halts` has each train that halts, with the passage before its halt.
    """
    itineraries, runs, halted = [], [], dict(halts)
    for at in starts:
        train = whole.train.item(at)
        own, first = whole.itineraries[train], whole.first.item(train)
        bounds = first, at + 1, halted.get(train, at) + 1
        before, passed, until = whole.marks.searchsorted(bounds).tolist()
        points = own.points[at - first - (passed - before) :]
        marks = list(own.marks[passed - before :])
        halt = until - passed if train in halted else None
        if halt is not None:
            after = points[halted[train] - at - halt]
            marks.insert(halt, Mark(after, after, 0.0))
        stops = tuple(j for j in own.stops if j in points[1:])
        itineraries.append(
            own._replace(origin=points[0], marks=tuple(marks), stops=stops, halt=halt, **_NO_TIMES)
        )
        runs.append(np.arange(at, whole.last[train] + 1))
    source = np.sort(np.concatenate([*runs, np.array(list(halted.values()), int)]))
    return source, Passages(tuple(itineraries), soft_arcs)


def _parameters(
    case: Case, halts: dict[int, Halt], trains: ByTrain, source: ByPassage, passages: Passages
) -> Parameters:
    """Take the remaining runs' numbers from the whole ones, and start each from its state."""
    state, whole, events = state_of(case), case.parameters, passages.zero + 1
    position, lowest, highest = case.position[source], np.zeros(events), np.full(events, np.inf)
    lowest[: len(source)] = whole.lowest_speed[source]
    highest[: len(source)] = whole.highest_speed[source]
    for k, first in zip(trains.tolist(), passages.first.tolist(), strict=True):
        position[first], lowest[first] = state.trains[k].position, state.trains[k].speed
        if k in state.legs:
            reach = halts[k].reach if k in halts else state.legs[k][1]
            lowest[first : first + 1 + len(reach.lowest)] = reach.speed, *reach.lowest
    position[passages.halts] = [halt.position for halt in halts.values()]
    highest[passages.halts] = np.inf

    rate = np.asarray(whole.clock_rate)[case.passages.last[trains]]
    rate_at_start = rate * ~state.past[case.passages.first[trains]]
    return Parameters(
        position,
        lowest_speed=lowest,
        highest_speed=highest,
        speed_penalty=np.zeros(events),
        forces=whole.forces.take(trains),
        balances=whole.balances[:, trains],
        weight=whole.weight[trains],
        clock_rate=passages.spread(passages.last, rate)
        - passages.spread(passages.first, rate_at_start),
    )
