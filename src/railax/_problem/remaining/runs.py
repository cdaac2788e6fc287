"""The unfinished part of each run, numbered afresh for the solver, and a first guess at it.

The guess is the last plan, adjusted to fit the trains' new state.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._problem.case import Case
from railax._problem.engines.driver import DrivingGuess
from railax._problem.parameters import Parameters
from railax._problem.remaining.constraints import EnforceableConstraints, state_of
from railax._problem.remaining.presolve import Halt, Presolve
from railax._railway.separation import Mark
from railax._railway.train import POINT_KEYS
from railax._timetable.arcs import Arcs, ByArc, Kind
from railax._timetable.order import ByGap
from railax._timetable.passages import ByPassage, ByTrain, EventTimes, Passages, Some

# The constraints on a remaining run are arcs, and no part of its itinerary.
_NO_TIMES: dict[str, Any] = dict.fromkeys(POINT_KEYS[1:], ()) | {"has_duration": False}

_APART = 1e8  # m, between one train's positions and the next one's on one axis
_PASSES = 3  # the most rounds in which the guess passes a delay on from train to train
_SLIGHT = 0.01  # s: a smaller delay calls for no further round
_LEAST_SPREAD, _MOST_SPREAD = 1e-4, 0.015  # the bounds on `DrivingGuess.spread`
_SPEED_FACTORS = 0.01, 1.5  # the least and the most by which a speed is scaled


@dataclass(frozen=True)
class RemainingRuns:
    """The unfinished runs, each from where its train is, with a numbering of their own.

    The first passage of a run that is under way is the last one that its train passed, moved up to
    the train's position. A halt between two stops is an extra mark in the run.

    Attributes:
        trains: The number in the whole fleet of each unfinished train.
        passages: The numbering of the remaining runs.
        source: For each remaining passage, the whole fleet's passage that it is, or that it
            follows.
        event: For each of the whole fleet's events, the remaining one, or time zero if it is past.
        parameters: The numbers that the remaining driving depends on.
        driven: Whether the presolve has settled the driving of each remaining leg.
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
        """Cut the remaining runs out of a case, with a lateness slack for each of `soft_arcs`."""
        state, whole = state_of(case), case.passages
        trains, halts = np.flatnonzero(state.running), dict(sorted(presolve.halts.items()))
        states = [state.trains[k] for k in trains.tolist()]
        source, passages = _passages_ahead(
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
        """Return the whole fleet's leg that each remaining leg is part of."""
        return whole.leg[self.source[self.passages.legs[0]]]


@lru_cache(maxsize=256)  # since the result changes only as a train passes a point
def _passages_ahead(
    whole: Passages, starts: tuple[int, ...], halts: tuple[tuple[int, int], ...], soft_arcs: int
) -> tuple[Int[ndarray, " own"], Passages]:
    """Number the passages from each of the `starts` to the end of its train's run.

    `halts` has each train that halts, with the passage before its halt. The result is the whole
    fleet's passage for each new one, and the new numbering.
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
            _, reach = state.legs[k]
            if k in halts:
                reach = halts[k].reach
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


def guess_times(case: Case, constraints: EnforceableConstraints, presolve: Presolve) -> EventTimes:
    """Guess the time of each of the whole fleet's events.

    Each train's delay changes evenly with distance between its *anchors*. Those are the events that
    are settled or have a window, and those at which another train holds it up.
    """
    state, passages, arcs = state_of(case), case.passages, constraints.hard
    order = passages.running_order
    planned, known = state.planned, presolve.known
    train = passages.event_train[order]
    here = np.array([each.position for each in state.trains])
    along = np.maximum(case.position[passages.event_passage[order]], here[train]) + _APART * train

    windows = case.graph.windows
    is_timetabled = windows.earliest > -np.inf
    time = np.where(is_timetabled, state.plan.time.clip(windows.earliest, windows.latest), planned)
    time = np.where(known & ~state.past, presolve.time, np.maximum(time, constraints.earliest))
    is_anchor = known | is_timetabled
    for _ in range(_PASSES):
        shift, anchors = np.where(state.past, 0.0, time - planned)[order], is_anchor[order]
        time[order] = planned[order] + np.interp(along, along[anchors], shift[anchors])
        time = np.where(known, presolve.time, time)
        required = np.maximum(time, constraints.earliest)
        np.maximum.at(required, arcs.head, time[arcs.tail] + arcs.bound)
        pushed = (required > time + _SLIGHT) & ~known
        time = required
        if not pushed.any():
            break
        is_anchor |= pushed
    return np.where(known, presolve.time, state.fastest_runs.carry_forwards(time))


def guess_prices(case: Case, arcs: Arcs) -> ByArc:
    """Guess the multipliers of some of a case's arcs, from the prices of the first plan."""
    passages, plan, gaps = case.passages, state_of(case).plan.first, case.gaps

    def gap_prices() -> ByGap:
        return gaps.carry_over(plan.first_gaps, plan.first_gap_price, np.zeros(len(gaps.leader)))

    # A train would like to leave earlier and to arrive later, and to dwell less.
    side = np.zeros(passages.zero + 1)
    side[passages.first], side[passages.last] = 1.0, -1.0
    factor = arcs.are(Kind.DWELL) + side[arcs.head] * arcs.are(Kind.EARLIEST)
    price = factor * plan.time_price[passages.event_passage[arcs.head]]
    is_gap = arcs.are(Kind.HEADWAY)
    price[is_gap] = case.memo.get(("gap prices", case.graph.order), gap_prices)[arcs.source[is_gap]]
    return price


def guess_driving(
    case: Case, runs: RemainingRuns, time: Float[ndarray, " own"], spread: float
) -> DrivingGuess:
    """Guess the driving from the last plan's, with each section's speeds scaled to new times.

    `time` is the guess at each remaining event. `spread` is clipped, and kept in the result.
    """
    state, whole = state_of(case), case.passages
    passages, source = runs.passages, runs.source
    planned, path = np.maximum(state.planned, state.now), state.plan.path
    before = planned[whole.arrival[source[1:]]] - planned[source[:-1]]
    after = time[passages.arrival[1:]] - time[: len(source) - 1]
    speed_factor = np.where(before > 0, before / np.maximum(after, 1e-9), 1.0).clip(*_SPEED_FACTORS)

    offset = _APART * runs.trains
    x = runs.parameters.position + offset[passages.train]
    is_section = np.diff(passages.train) == 0
    middles = np.concatenate(
        [((x[1:] + x[:-1]) / 2)[is_section], x[passages.first], x[passages.last]]
    )
    speed_factor = np.concatenate(
        [speed_factor[is_section], speed_factor[passages.first], speed_factor[passages.last - 1]]
    )
    order = middles.argsort()
    return DrivingGuess(
        path,
        offset,
        along=path.position + _APART * whole.train[whole.legs[0, path.leg]][None],
        middles=middles[order],
        speed_factor=speed_factor[order],
        speed=state.plan.speed[source],
        spread=min(max(spread, _LEAST_SPREAD), _MOST_SPREAD),
    )
