"""The fleet at one moment: what is past, and the soonest and the latest that each event can be."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from railax._errors import InfeasibleError, listing
from railax._problem.case import EventTimes
from railax._railway.units import KMH
from railax._studies.replanning.drivers.driver import Leg, Reach
from railax._studies.replanning.service import Plan, Service
from railax._studies.replanning.states import HAIR, State

_NOISE = 0.1  # m/s: a measured speed that is so near to one that would do is taken for that one
_GRID = 0.3  # s, that cells which are laid out afresh may need beyond the plan's
_APART = 1e7  # s, between one train's delays and the next one's in a running maximum

ByEvent = Bool[ndarray, " events"]


class Situation(NamedTuple):
    service: Service
    plan: Plan
    now: float
    states: Sequence[State]
    legs: dict[int, tuple[Leg, Reach]]  # of each train that is between two stops
    past: ByEvent  # with time zero
    planned: EventTimes  # the plan's times, with each train's lag
    soonest: EventTimes  # by itself, flat out. For a past event, this is when it was
    latest: EventTimes  # infinite, unless the train cannot stop short

    @classmethod
    def of(cls, service: Service, plan: Plan, now: float, states: Sequence[State]) -> "Situation":
        """Raises `InfeasibleError` if some train cannot keep a stop or a limit."""
        passages, chain, rank = service.passages, service.chain, service.rank
        at, left, *_, ready, lag, _ = map(np.array, zip(*states, strict=True))
        here = rank[at][chain.train]
        past = np.append((np.arange(len(rank)) < here + left[chain.train])[rank], True)
        planned = plan.time + np.append(lag[chain.train[rank]], 0.0)
        soonest = chain.clock + ready[chain.train] - chain.clock[here]
        latest, legs, faults = np.full(len(rank), np.inf), {}, []
        for train in np.flatnonzero(left & (at < passages.last) | ~left).tolist():
            state = states[train]
            if not state.left and state.speed == service.speed_bounds[1, state.passage]:
                continue  # which is about to start a whole leg
            end = passages.legs.item(1, passages.leg[state.passage])
            ahead = slice(state.passage + 1, end + 1)
            bounds = service.position[ahead], *service.speed_bounds[:, ahead]
            leg = Leg(train, state.position, state.speed, *bounds)
            try:
                legs[train] = leg, (reach := _reach(service, leg, end, state.measured))
            except InfeasibleError as error:
                place, speed = passages.heading[train] * state.position, KMH * state.speed
                name = service.name(train)
                faults.append(f"train {name}, at {place:z.0f} m and {speed:.0f} km/h: {error}.")
                continue
            start = rank.item(state.passage) + 1
            after, finish = start + len(leg.places), rank.item(passages.last[train]) + 1
            soonest[after:finish] += state.ready + reach.soonest[-1] - soonest[after - 1]
            soonest[start:after] = state.ready + reach.soonest
            if state.speed:
                bound = reach.committed | (leg.places < reach.stop + 2 * HAIR)
                latest[start:after] = np.where(bound, now + reach.latest, np.inf)
        if faults:
            raise InfeasibleError(listing("the trains cannot go on from where they are.", faults))
        soonest = np.where(past, np.minimum(planned, now), np.append(soonest[rank], 0.0))
        soonest[-1] = 0.0
        latest = np.where(past, soonest, np.maximum(np.append(latest[rank], 0.0), soonest))
        return cls(service, plan, now, states, legs, past, planned, soonest, latest)

    @property
    def running(self) -> Bool[ndarray, " trains"]:
        """Those that have not finished."""
        return ~self.past[self.service.passages.last]

    @property
    def is_calm(self) -> bool:
        """Whether every train is on its plan, and can keep to it."""
        off = any(state.lag or state.measured for state in self.states)
        return not off and bool(np.all(self.soonest < self.plan.time + _GRID))

    @property
    def next_plan(self) -> Plan:
        """With only what is past."""
        return self.plan._replace(
            time=self.soonest,
            since=self.now,
            ready=np.array([state.ready for state in self.states], float),
            lag=self.plan.lag + [state.lag for state in self.states],
        )

    def carried_on(self, time: EventTimes) -> EventTimes:
        """With each event's delay passed on to its train's later ones, as if it ran flat out."""
        chain, rank = self.service.chain, self.service.rank
        apart = _APART * chain.train
        delay = np.maximum.accumulate((time - self.soonest)[chain.event] + apart) - apart
        return np.maximum(time, self.soonest + np.append(delay[rank], 0.0))


def _reach(service: Service, leg: Leg, end: int, measured: bool) -> Reach:
    """A state that a plan gives is sound, but for the error of its grid."""
    reach, way = service.driver.reach(leg), service.passages.heading[leg.train]
    if not measured:
        return reach
    if leg.speed > reach.speed + _NOISE:
        place, limit = reach.limit
        if place == leg.position:
            raise InfeasibleError(
                f"that is above the {KMH * limit:.0f} km/h that it may run at there"
            )
        what = f"slow to {KMH * limit:.0f} km/h by {way * place:z.0f} m"
        what = what if limit else f"stop at {service.case.quoted(end)[1]}"
        raise InfeasibleError(f"it cannot {what} from more than {KMH * reach.speed:.0f} km/h")
    for k in np.flatnonzero(leg.lowest > reach.lowest + _NOISE)[:1].tolist():
        point = service.case.quoted(end + 1 - len(leg.places) + k)[1]
        raise InfeasibleError(f"it cannot reach {KMH * leg.lowest[k]:.0f} km/h by {point}")
    return reach
