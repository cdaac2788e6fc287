"""The driving that needs no solver: braking that cannot wait, and late trains that run flat out."""

import enum
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from railax._errors import InfeasibleError
from railax._problem.case import EventTimes
from railax._studies.replanning.drivers.driver import Leg, Reach
from railax._studies.replanning.outlook import Outlook
from railax._studies.replanning.situation import ByEvent
from railax._studies.replanning.states import HAIR

_WALKING_PACE = 1.0  # m/s: a train that would have to be slower than this stands instead
_CLEAR = 1.0  # m, that it draws on past a place where it releases a block
_ROOM = 0.5  # s: a leader with less to spare than this may hold up a train that runs flat out
_ROUNDING = 1e-5  # s


class Caution(enum.Enum):
    """What is tried in turn, if the solver fails."""

    NONE = enum.auto()
    SOLVE_MORE = enum.auto()  # no train is sent flat out, and none is left to crawl
    HURRY_LESS = enum.auto()  # at a lower price of lateness
    NEVER_HALT = enum.auto()  # as where a train could not start again
    HALT_OFTEN = enum.auto()  # whenever it has time to

    @property
    def is_second_best(self) -> bool:
        return self in (Caution.HURRY_LESS, Caution.HALT_OFTEN)


class Halt(NamedTuple):
    """Between two stops."""

    passage: int  # the last before it
    position: float
    reach: Reach  # on the way there


class Foregone(NamedTuple):
    halts: dict[int, Halt]  # by train
    flat_out: Bool[ndarray, " legs"]  # to their ends, so that no halt is on them
    known: ByEvent  # with the past ones
    time: EventTimes  # of those
    caution: Caution

    @classmethod
    def of(cls, outlook: Outlook, caution: Caution, punctual: bool) -> "Foregone":
        """Late trains run flat out only if punctuality comes first."""
        situation, halts = outlook.situation, {}
        passages = situation.service.passages
        known, time = situation.past.copy(), outlook.earliest.copy()
        flat_out = np.zeros(passages.legs.shape[1], bool)
        for train, (leg, reach) in situation.legs.items():
            at = situation.states[train].passage
            if reach.committed:
                flat_out[passages.leg[at]] = True
            elif leg.speed and (halt := _halt(outlook, leg, reach, caution)):
                halts[train], reach = halt, halt.reach
            if reach.committed:
                ahead = passages.arrival[at + 1 :][: len(reach.soonest) - (train in halts)]
                known[ahead], time[ahead] = True, situation.now + reach.soonest[: len(ahead)]
        if punctual and caution is Caution.NONE:
            hurried, events = _hurried(outlook, known, list(halts))
            flat_out, known = flat_out | hurried, known | events
        return cls(halts, flat_out, known, time, caution)


def _halt(outlook: Outlook, leg: Leg, reach: Reach, caution: Caution) -> Halt | None:
    """As soon as it can, which leaves it the longest run at the signal, unless another train is
    waiting for a block that it could first release."""
    situation, (later, earlier, *_) = outlook.situation, outlook.rules
    state, plan = situation.states[leg.train], situation.plan
    events = situation.service.passages.arrival[state.passage + 1 :][: len(leg.places)]
    room, earliest = leg.places - reach.stop, outlook.earliest[events]
    waits = earliest > situation.soonest[events] + _ROUNDING
    if caution is Caution.NEVER_HALT or not waits.any():
        return None
    pace = np.inf if caution is Caution.HALT_OFTEN else _WALKING_PACE
    waits &= (room >= 2 * HAIR) & (earliest > situation.now + reach.latest[-1] + room / pace)
    means_to_crawl = not (state.lag or leg.train in plan.halts)  # if its plan is as slow
    if caution is Caution.NONE and means_to_crawl:
        waits &= earliest > plan.time[events] + _ROOM
    if not waits.any():
        return None
    k = int(np.argmax(waits))
    wanted = outlook.kept & (earliest[k] + outlook.least > plan.time[later])
    releases = leg.places[:k][np.isin(events[:k], earlier[wanted])].max(initial=-np.inf)
    position = max(reach.stop, releases + _CLEAR)
    passed = min(int(leg.places.searchsorted(position + HAIR)), k)
    behind = np.append(leg.position - HAIR, leg.places)[passed]
    position = min(max(position, behind + HAIR), max((behind + leg.places[passed]) / 2, reach.stop))
    columns = (
        np.append(each[:passed], end) for each, end in zip(leg[3:], (position, 0, 0), strict=True)
    )
    try:
        braking = situation.service.driver.reach(Leg(*leg[:3], *columns))
    except InfeasibleError:
        return None
    return Halt(state.passage + passed, position, braking)


def _hurried(
    outlook: Outlook, known: ByEvent, halting: list[int]
) -> tuple[Bool[ndarray, " legs"], ByEvent]:
    """The legs, and their events, on which each second counts towards some lateness, and where no
    other train that is yet to be planned is in the way."""
    situation, earliest = outlook.situation, outlook.earliest
    service, (later, earlier, *_) = situation.service, outlook.rules
    passages, chain, table = service.passages, service.chain, service.timetable
    late = table.event[
        (earliest[table.event] > table.due + _ROUNDING) & ~situation.past[table.event]
    ]
    legs, events = np.zeros(passages.legs.shape[1], bool), np.zeros(len(known), bool)
    if not len(late):
        return legs, events

    # A run of events with one and the same delay is flat out, with the least dwells.
    delay = (earliest - situation.soonest)[chain.event]
    run = np.cumsum(
        (np.diff(delay, prepend=0.0) > _ROUNDING) | (np.diff(chain.train, prepend=-1) > 0)
    )
    last = np.full(run[-1] + 1, -1)
    np.maximum.at(last, run[service.rank[late]], service.rank[late])
    start, end = service.rank[[passages.legs[0], passages.arrival[passages.legs[1]]]]
    train = chain.train[start]
    legs = (run[start] == run[end]) & (end <= last[run[end]]) & ~situation.past[chain.event[end]]
    legs &= ~np.isin(train, halting)
    tight = outlook.kept & (earliest[later] < earliest[earlier] + outlook.least + _ROOM)
    while True:
        inside = np.zeros(len(chain.event) + 1, int)
        inside[start[legs]] += 1
        inside[end[legs] + 1] -= 1
        events[:-1] = (np.cumsum(inside) > 0)[service.rank]
        held = later[tight & events[later] & ~(known | events)[earlier]]
        if not len(held):
            return legs, events
        legs &= ~np.isin(train, chain.train[service.rank[held]])
