"""The driving that needs no solver: braking that cannot wait, and late trains that run flat out."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from railax._errors import InfeasibleError
from railax._problem.case import Case
from railax._problem.engines import driver_for
from railax._problem.options import Fallback
from railax._problem.remaining.constraints import EnforceableConstraints, state_of
from railax._problem.state import SAME_PLACE, EventFlags, LegAhead, Reach
from railax._timetable.passages import EventTimes

# J/kg for each second of a train's lateness, at which punctuality comes first. Near flat out, the
# time that a price leaves unregained falls with its square, and at this one is about a millisecond.
_PUNCTUAL = 5e3
_WALKING_SPEED = 1.0  # m/s: a train that would have to be slower than this stands instead
_CLEAR = 1.0  # m: how far a halting train draws on past a place where it releases a block
_ROOM = 0.5  # s: a leader with less slack than this may hold up a train that runs flat out
_ROUNDING = 1e-5  # s

_LegFlags = Bool[ndarray, " legs"]


def punctual_price(case: Case) -> float:
    """Return the price of a second's lateness at which punctuality comes before any energy."""
    return _PUNCTUAL * float(case.parameters.weight.max())


def lateness_price(case: Case) -> float:
    """Return the price of a second's lateness that a case's soft arcs have."""
    arcs = case.graph.arcs
    return float(arcs.linear_penalty[arcs.is_soft].max(initial=0.0))


@dataclass(frozen=True)
class Halt:
    """A place between two stops where a train comes to rest, to wait for a block."""

    passage: int  # the last passage before the halt
    position: float
    reach: Reach  # what the train can do on the way there


@dataclass(frozen=True)
class Presolve:
    """The halts, the flat-out legs and the times that are settled before the solver starts.

    Attributes:
        halts: The halt of each train that has one, by the train's number.
        flat_out: Whether each leg is driven flat out to its end, so that no halt is on it.
        known: Whether each event's time is settled, as that of a past one is.
        time: The time of each `known` event, and the earliest time of each other.
    """

    halts: dict[int, Halt]
    flat_out: _LegFlags
    known: EventFlags
    time: EventTimes

    @classmethod
    def of(cls, case: Case, constraints: EnforceableConstraints, fallback: Fallback) -> "Presolve":
        """Settle the driving that leaves no choice, and choose where waiting trains halt.

        A train that is on its braking curve must brake flat out. Late trains run flat out only in a
        first attempt, and only if punctuality comes before any energy.
        """
        state, passages = state_of(case), case.passages
        halts: dict[int, Halt] = {}
        known, time = state.past.copy(), constraints.earliest.copy()
        flat_out = np.zeros(passages.legs.shape[1], bool)
        for train, (leg, reach) in state.legs.items():
            at = state.trains[train].passage
            if reach.committed:
                flat_out[passages.leg[at]] = True
            elif leg.speed:
                halt = _choose_halt(case, constraints, leg, reach, fallback)
                if halt is not None:
                    halts[train], reach = halt, halt.reach
            if reach.committed:
                count = len(reach.soonest) - 1 if train in halts else len(reach.soonest)
                ahead = passages.arrival[at + 1 : at + 1 + count]
                known[ahead], time[ahead] = True, state.now + reach.soonest[:count]
        if fallback is Fallback.NONE and lateness_price(case) >= punctual_price(case):
            legs, events = _legs_to_hurry(case, constraints, known, list(halts))
            flat_out, known = flat_out | legs, known | events
        return cls(halts, flat_out, known, time)


def _choose_halt(
    case: Case, constraints: EnforceableConstraints, leg: LegAhead, reach: Reach, fallback: Fallback
) -> Halt | None:
    """Choose where a train stops to wait for a block, or return None if it is not to stop.

    It does not stop if it can slow down instead, if it has no room or cannot reach the place, or if
    the `fallback` forbids halts.

    It stops early, to have room to accelerate. But if another train is waiting for a block that
    this one could release first, it draws on until it has.
    """
    state = state_of(case)
    train, plan = state.trains[leg.train], state.plan
    events = case.passages.arrival[train.passage + 1 :][: len(leg.places)]
    room, earliest = leg.places - reach.stop, constraints.earliest[events]
    waits = earliest > state.soonest[events] + _ROUNDING
    if fallback is Fallback.NEVER_HALT or not waits.any():
        return None
    slowest = np.inf if fallback is Fallback.HALT_OFTEN else _WALKING_SPEED
    waits &= (room >= 2 * SAME_PLACE) & (earliest > state.now + reach.latest[-1] + room / slowest)
    # A train that is on time, and has no halt planned, may crawl if its plan is just as slow.
    may_crawl = not (train.lag or leg.train in plan.halts)
    if fallback is Fallback.NONE and may_crawl:
        waits &= earliest > plan.time[events] + _ROOM
    if not waits.any():
        return None

    signal, arcs = int(np.argmax(waits)), constraints.hard
    awaited = arcs.tail[earliest[signal] + arcs.bound > plan.time[arcs.head]]
    releases = leg.places[:signal][np.isin(events[:signal], awaited)].max(initial=-np.inf)
    position = max(reach.stop, releases + _CLEAR)
    passed = min(int(leg.places.searchsorted(position + SAME_PLACE)), signal)
    behind = np.append(leg.position - SAME_PLACE, leg.places)[passed]
    position = min(
        max(position, behind + SAME_PLACE), max((behind + leg.places[passed]) / 2, reach.stop)
    )
    to_the_halt = leg._replace(
        places=np.append(leg.places[:passed], position),
        lowest=np.append(leg.lowest[:passed], 0.0),
        highest=np.append(leg.highest[:passed], 0.0),
    )
    try:
        return Halt(train.passage + passed, position, driver_for(case).reach(to_the_halt))
    except InfeasibleError:
        return None


def _legs_to_hurry(
    case: Case, constraints: EnforceableConstraints, known: EventFlags, halting: list[int]
) -> tuple[_LegFlags, EventFlags]:
    """Flag the legs that late trains must drive flat out, and the events on those legs.

    On such a leg each second adds to some lateness, and no train that is yet to be planned is in
    the way.
    """
    state, earliest, passages = state_of(case), constraints.earliest, case.passages
    late = constraints.soft.tail[constraints.soft.slack(earliest) < -_ROUNDING]
    legs, events = np.zeros(passages.legs.shape[1], bool), np.zeros(len(known), bool)
    if not len(late):
        return legs, events

    # Successive events with one and the same delay are flat out, with the least dwells.
    order, rank = passages.running_order, passages.rank
    delay, train = (earliest - state.soonest)[order], passages.event_train[order]
    streak = np.cumsum((np.diff(delay, prepend=0.0) > _ROUNDING) | (np.diff(train, prepend=-1) > 0))
    last_late = np.full(streak[-1] + 1, -1)
    np.maximum.at(last_late, streak[rank[late]], rank[late])
    start, end = rank[[passages.legs[0], passages.arrival[passages.legs[1]]]]
    legs = (
        (streak[start] == streak[end]) & (end <= last_late[streak[end]]) & ~state.past[order[end]]
    )
    legs &= ~np.isin(train[start], halting)

    arcs = constraints.hard
    tight = arcs.slack(earliest) < _ROOM
    while True:
        inside = np.zeros(len(order) + 1, int)
        inside[start[legs]] += 1
        inside[end[legs] + 1] -= 1
        events[:-1] = (np.cumsum(inside) > 0)[rank]
        held_up = arcs.head[tight & events[arcs.head] & ~(known | events)[arcs.tail]]
        if not len(held_up):
            return legs, events
        legs &= ~np.isin(train[start], passages.event_train[held_up])
