"""Having a train wait at a stop, where the least energy would have it creep along the line.

A slower run always meets a little less resistance. So an optimum never waits while it has any track
left to lose time on, even at a pace that no driver could hold. A small reward for each second of
waiting makes a brisker run the optimum, and the solver needs no other change for it.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._driving.advice import HOLD, POWER
from railax._driving.forces import psi
from railax._problem.case import WALKING_PACE, Case
from railax._problem.optimum import Optimum
from railax._solve.solve_case import Result, never_retry, solve_case
from railax._timetable.passages import Some

_BRISK_SPEEDS = 2.0, 5.0  # m/s: each reward in turn is the price of time in a hold at one of these
_MOST_EXTRA = 1e-3  # the share of the cost that waiting may add


def wait_in_place_of_creeping(result: Result) -> Result:
    """Solve again with a reward for waiting beside each leg that creeps, if that costs little."""
    legs = _creeping_legs(result.optimum)
    best, left = result, len(legs)
    for speed in _BRISK_SPEEDS if left else ():
        rates = _reward_for_waiting(result.case, legs, speed)
        if not rates.any():
            break
        parameters = result.case.parameters
        rewarded = parameters._replace(clock_rate=parameters.clock_rate + rates)
        case = replace(result.case, parameters=rewarded)
        new = solve_case(case, warm_start=result.warm_start, give_up=never_retry)
        if not new.succeeded:
            break
        extra = new.optimum.cost - rates @ new.optimum.time - result.optimum.cost
        if extra > _MOST_EXTRA * abs(result.optimum.cost):
            break
        still = _creeping_legs(new.optimum)
        if len(still) < left:
            best, left = new, len(still)
        if not left:
            break
        legs = np.union1d(legs, still)
    return best


def _creeping_legs(optimum: Optimum) -> Some:
    """Return the legs that hold or power from under a walking pace, of trains that may wait."""
    case = optimum.case
    if not (len(case.passages.waits) or any(train.arrive_by for train in case.scenario.trains)):
        return np.zeros(0, int)
    legs = [np.zeros(0, int)]
    for train in np.flatnonzero(optimum.motion.may_creep).tolist():
        advice = optimum.advice(train)
        is_slow = (advice.speed[0] > 0) & (advice.speed[0] < WALKING_PACE)
        legs.append(advice.leg[is_slow & np.isin(advice.mode, (HOLD, POWER))])
    return np.unique(np.concatenate(legs))


def _reward_for_waiting(case: Case, legs: Some, speed: float) -> Float[ndarray, " events"]:
    """Return a change to the `clock_rate` that rewards waiting at either end of some legs.

    A train may wait at some stops, and at its destination if it need only `arrive_by` its time.
    """
    passages, parameters = case.passages, case.parameters
    price = np.asarray(parameters.weight * psi(parameters.forces.davis, speed))
    ends, rates = passages.legs[:, legs], np.zeros(passages.zero + 1)
    stops = np.intersect1d(ends, passages.waits)
    rates[passages.arrival[stops]] = price[passages.train[stops]]
    rates[stops] = -price[passages.train[stops]]
    arrive_by = np.array([train.arrive_by for train in case.scenario.trains])
    early = arrive_by & np.isin(passages.last, ends)
    rates[passages.last[early]] = price[early]
    return rates
