"""The rest of the runs, cut from the whole ones and numbered afresh for the solver."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._numerics.arrays import AnyArray
from railax._problem.case import Engine
from railax._problem.constraints import TimeConstraints
from railax._problem.floating import Groups
from railax._problem.gaps import Gaps
from railax._problem.layout import Layout, Shape, arranged
from railax._problem.occupancy import Occupancy
from railax._problem.parameters import Parameters
from railax._problem.passages import Itinerary, Passages, Some
from railax._railway.separation.rule import Mark
from railax._studies.replanning.foregone import Foregone, Halt
from railax._studies.replanning.situation import Situation
from railax._studies.replanning.states import State


class Rest(NamedTuple):
    """A run that is under way starts from the last point that it passed, moved up to where the
    train is. A halt is one more of its marks."""

    trains: Some  # of the whole service, as are the next
    source: Some  # for each passage, the one that it is or that it follows
    passages: Passages
    event: Int[ndarray, " whole"]  # for each of the service's, with time zero for a past one
    parameters: Parameters  # but for the times
    driven: Bool[ndarray, " legs"]
    moving: Some  # the first passages of the trains that are

    @classmethod
    def of(cls, situation: Situation, foregone: Foregone, overruns: Some) -> "Rest":
        """`overruns` has the train of each window that may be missed."""
        service, states, halts = situation.service, situation.states, foregone.halts
        whole, trains = service.passages, np.flatnonzero(situation.running)
        windows, marks = np.bincount(overruns, minlength=len(states)).tolist(), whole.marks
        itineraries, sources = [], []
        for k in trains.tolist():
            at, halt = states[k].passage, halts.get(k)
            bounds = whole.first[k], at + 1, 1 + (halt.passage if halt else at)
            before, passed, until = marks.searchsorted(bounds).tolist()
            own = whole.itineraries[k]._replace(overruns=windows[k])
            itineraries.append(
                _ahead(
                    own,
                    at - bounds[0],
                    passed - before,
                    halt and (halt.passage - at, until - passed),
                )
            )
            sources += (
                [np.arange(at, whole.last[k] + 1), *[[halt.passage]] * bool(halt)]
                if halt
                else [np.arange(at, whole.last[k] + 1)]
            )
        passages, source = _passages(tuple(itineraries)), np.sort(np.concatenate(sources))

        real = np.ones(len(source), bool)
        real[passages.halts], real[passages.first] = False, ~situation.past[source[passages.first]]
        event, stops = (
            np.full(whole.zero + 1, passages.zero),
            passages.stops[: -len(passages.halts) or None],
        )
        event[source[real]] = np.flatnonzero(real)
        event[whole.arrival[source[stops]]] = passages.arrival[stops]
        driven = foregone.flat_out[whole.leg[source[passages.legs[0]]]]
        driven[passages.leg[passages.halts] - 1] = [halts[k].reach.committed for k in sorted(halts)]
        parameters = _parameters(situation, halts, trains, source, passages)
        moving = passages.first[[states[k].left and states[k].speed > 0 for k in trains.tolist()]]
        return cls(trains, source, passages, event, parameters, driven, moving)

    def layout(self, later: Some, earlier: Some, engine: Engine, shape: Shape | None) -> Layout:
        start, end = self.passages.legs[:, self.driven]
        fixed = np.concatenate(
            [self.moving, start, self.passages.arrival[end], [self.passages.zero]]
        )
        keys = (each.tobytes() for each in (later, earlier, fixed, self.driven))
        return _layout(self.passages, *keys, engine, shape)


def _ahead(whole: Itinerary, passages: int, marks: int, halt: tuple[int, int] | None) -> Itinerary:
    """Once it has gone by so many passages and marks. A halt is so many of each further on."""
    points, ahead, number = whole.points[passages - marks :], whole.marks[marks:], None
    if halt is not None:
        after, number = points[halt[0] - halt[1]], halt[1]
        ahead = (*ahead[:number], Mark(after, after, 0.0), *ahead[number:])
    stops = tuple(j for j in whole.stops if j in points[1:])
    own = whole.ends_free, whole.length, ahead, True, stops, *[()] * 6, number, whole.overruns
    return Itinerary(points[0], whole.destination, False, *own)


_passages = lru_cache(maxsize=64)(Passages)


def _parameters(
    situation: Situation, halts: dict[int, Halt], trains: Some, source: Some, passages: Passages
) -> Parameters:
    service, whole = situation.service, situation.service.case.parameters
    position, (lowest, highest) = service.position[source], np.zeros((2, passages.zero + 1))
    lowest[: len(source)], highest[:] = whole.lowest_speed[source], np.inf
    highest[: len(source)] = whole.highest_speed[source]
    rate = np.asarray(whole.clock_rate)[service.passages.last[trains]]
    starts = rate * ~situation.past[service.passages.first[trains]]
    for k, first in zip(trains.tolist(), passages.first.tolist(), strict=True):
        state: State = situation.states[k]
        position[first], lowest[first] = state.position, state.speed
        if k in situation.legs:
            reach = halts[k].reach if k in halts else situation.legs[k][1]
            lowest[first : first + 1 + len(reach.lowest)] = reach.speed, *reach.lowest
    position[passages.halts], highest[passages.halts] = (
        [halts[k].position for k in sorted(halts)],
        np.inf,
    )
    zero, none = np.zeros(passages.zero + 1), np.zeros(0)
    return Parameters(
        position,
        dwell=zero,
        prescribed=zero,
        lowest_speed=lowest,
        highest_speed=highest,
        speed_penalty=zero,
        windows=none.reshape(2, 0),
        durations=none,
        forces=whole.forces.take(trains),
        balances=whole.balances[:, trains],
        weight=whole.weight[trains],
        clock_rate=passages.spread(passages.last, rate) - passages.spread(passages.first, starts),
        buffer=none,
        lag=none,
    )


_NO_GAPS = Gaps(
    *np.zeros((4, 0), int), np.zeros(0, bool), False, Occupancy.empty(), np.zeros((2, 0), int)
)


class _Rows(TimeConstraints):
    """Of no particular kinds. Each one's bound is its `buffer`."""

    def bound(self, passages: Passages, parameters: Parameters) -> Float[AnyArray, " constraints"]:
        return parameters.buffer


@lru_cache(maxsize=64)
def _layout(
    passages: Passages,
    later: bytes,
    earlier: bytes,
    fixed: bytes,
    driven: bytes,
    engine: Engine,
    shape: Shape | None,
) -> Layout:
    ends, none = (np.frombuffer(later, int), np.frombuffer(earlier, int)), np.zeros(0, int)
    no = np.zeros(len(ends[0]), bool)
    rows = _Rows(*ends, no, no, no, none, np.frombuffer(fixed, int))
    groups = Groups(0 * passages.first, none, none)
    return arranged(
        passages,
        _NO_GAPS,
        groups,
        rows,
        engine,
        False,
        shape,
        np.frombuffer(driven, bool),
    )
