"""The rest of the runs, cut from the whole ones and numbered afresh for the solver."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._numerics.arrays import AnyArray
from railax._problem.case import Engine
from railax._problem.constraints import TimeConstraints
from railax._problem.floating import Groups
from railax._problem.gaps import Gaps
from railax._problem.layout import Layout, Shape, arranged
from railax._problem.parameters import Parameters
from railax._problem.passages import ByPassage, ByTrain, Passages, Some
from railax._railway.scenario import POINT_KEYS
from railax._railway.separation.rule import Mark
from railax._studies.replanning.foregone import Foregone, Halt
from railax._studies.replanning.situation import Situation

# The rules of a rest are rows, and no part of its itineraries.
_NO_RULES: dict[str, Any] = dict.fromkeys(POINT_KEYS[1:], ()) | {"has_duration": False}


class Rest(NamedTuple):
    """A run that is under way starts from the last point that it passed, moved up to where the
    train is. A halt is one more of its marks."""

    trains: ByTrain  # of the whole service, as are the next
    source: ByPassage  # for each passage, the one that it is or that it follows
    passages: Passages
    event: Int[ndarray, " whole"]  # for each of the service's, with time zero for a past one
    parameters: Parameters  # but for the times
    driven: Bool[ndarray, " legs"]
    moving: Int[ndarray, " moving"]  # the first passages of the trains that are

    @classmethod
    def of(cls, situation: Situation, foregone: Foregone, overruns: Some) -> "Rest":
        """`overruns` has the train of each window that may be missed."""
        states, whole = situation.states, situation.service.passages
        trains, halts = np.flatnonzero(situation.running), sorted(foregone.halts.items())
        windows = np.bincount(overruns, minlength=len(states)).tolist()
        starts = tuple((k, states[k].passage, windows[k]) for k in trains.tolist())
        source, passages = _cut(whole, starts, tuple((k, halt.passage) for k, halt in halts))

        own = np.ones(len(source), bool)
        own[passages.halts], own[passages.first] = False, ~situation.past[source[passages.first]]
        event, stops = np.full(whole.zero + 1, passages.zero), passages.stops[own[passages.stops]]
        event[source[own]] = np.flatnonzero(own)
        event[whole.arrival[source[stops]]] = passages.arrival[stops]
        driven = foregone.flat_out[whole.leg[source[passages.legs[0]]]]
        driven[passages.leg[passages.halts] - 1] = [halt.reach.committed for _, halt in halts]
        parameters = _parameters(situation, dict(halts), trains, source, passages)
        moving = passages.first[[states[k].left and states[k].speed > 0 for k, *_ in starts]]
        return cls(trains, source, passages, event, parameters, driven, moving)

    def whole_legs(self, whole: Passages) -> Int[ndarray, " legs"]:
        """The service's that each of its own is part of."""
        return whole.leg[self.source[self.passages.legs[0]]]

    def layout(
        self,
        later: Some,
        earlier: Some,
        engine: Engine,
        shape: Shape | None,
        cuts: Int[ndarray, " cuts"] | None,
    ) -> Layout:
        """For rows between these events. `cuts` are passages of the service."""
        passages, (start, end) = self.passages, self.passages.legs[:, self.driven]
        fixed = np.concatenate([self.moving, start, passages.arrival[end], [passages.zero]])
        nodes = later[:0] if cuts is None else self.event[cuts]
        nodes = nodes[nodes < len(passages)]
        nodes = nodes[~self.driven[passages.leg[nodes]]]
        keys = (tuple(each.tolist()) for each in (later, earlier, fixed, nodes, self.driven))
        return _layout(passages, *keys, engine, shape)


@lru_cache(maxsize=256)  # since it changes only as a train passes a point
def _cut(
    whole: Passages, starts: tuple[tuple[int, int, int], ...], halts: tuple[tuple[int, int], ...]
) -> tuple[Int[ndarray, " own"], Passages]:
    """From each train, its last passage and its overruns, and from the passage before each halt."""
    itineraries, halted = [], dict(halts)
    for train, at, overruns in starts:
        own, first = whole.itineraries[train], whole.first.item(train)
        bounds = first, at + 1, halted.get(train, at) + 1
        before, passed, until = whole.marks.searchsorted(bounds).tolist()
        points, marks = (
            own.points[at - first - (passed - before) :],
            list(own.marks[passed - before :]),
        )
        halt = until - passed if train in halted else None
        if halt is not None:
            after = points[halted[train] - at - halt]
            marks.insert(halt, Mark(after, after, 0.0))
        stops = tuple(j for j in own.stops if j in points[1:])
        rest = own._replace(origin=points[0], marks=tuple(marks), stops=stops, **_NO_RULES)
        itineraries.append(rest._replace(halt=halt, overruns=overruns))
    runs = [np.arange(at, whole.last[train] + 1) for train, at, _ in starts]
    source = np.sort(np.concatenate([*runs, np.array(list(halted.values()), int)]))
    return source, Passages(tuple(itineraries))


def _parameters(
    situation: Situation,
    halts: dict[int, Halt],
    trains: ByTrain,
    source: ByPassage,
    passages: Passages,
) -> Parameters:
    service, whole = situation.service, situation.service.case.parameters
    position, (lowest, highest) = service.position[source], np.zeros((2, passages.zero + 1))
    lowest[: len(source)], highest[:] = whole.lowest_speed[source], np.inf
    highest[: len(source)] = whole.highest_speed[source]
    rate = np.asarray(whole.clock_rate)[service.passages.last[trains]]
    starts = rate * ~situation.past[service.passages.first[trains]]
    for k, first in zip(trains.tolist(), passages.first.tolist(), strict=True):
        state = situation.states[k]
        position[first], lowest[first] = state.position, state.speed
        if k in situation.legs:
            reach = halts[k].reach if k in halts else situation.legs[k][1]
            lowest[first : first + 1 + len(reach.lowest)] = reach.speed, *reach.lowest
    position[passages.halts] = [halt.position for halt in halts.values()]
    highest[passages.halts] = np.inf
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


class _Rows(TimeConstraints):
    """Of no particular kinds. Each one's bound is its `buffer`."""

    def bound(self, passages: Passages, parameters: Parameters) -> Float[AnyArray, " constraints"]:
        return parameters.buffer


@lru_cache(maxsize=256)
def _layout(
    passages: Passages,
    later: tuple[int, ...],
    earlier: tuple[int, ...],
    fixed: tuple[int, ...],
    nodes: tuple[int, ...],
    driven: tuple[bool, ...],
    engine: Engine,
    shape: Shape | None,
) -> Layout:
    no, none = np.zeros(len(later), bool), np.zeros(0, int)
    rows = _Rows(np.array(later, int), np.array(earlier, int), no, no, no, none, np.array(fixed))
    groups = Groups(0 * passages.first, none, none)
    return arranged(
        passages, Gaps.none(), groups, rows, engine, False, shape, np.array(driven), nodes
    )
