"""Where each train is: on its plan, so many seconds behind it, or as it was measured."""

from typing import NamedTuple

import numpy as np

from railax._studies.replanning.service import Plan, Service

AT_REST = 1e-3  # m/s
HAIR = 1e-3  # m: a train so near to a passage is at it
_PLATFORM = 5.0  # m: and one that is measured at rest so near to its stop
_ARRIVED = 1e-6  # m: but a train that is still braking for a stop has to be as near as this


class State(NamedTuple):
    """Of one train. Its position rises along its run."""

    passage: int  # the last that it has reached
    left: bool  # whether it has left that
    position: float
    speed: float
    ready: float  # the earliest time at which it may move on
    lag: float = 0.0  # how many seconds ago the plan had it here
    measured: bool = False


def on_plan(service: Service, plan: Plan, train: int, now: float, delay: float = 0.0) -> State:
    """Where the plan had it `delay` seconds ago."""
    passages, time, then = service.passages, plan.time, now - delay
    first, last = passages.first.item(train), passages.last.item(train)
    if then >= time[last]:
        return State(last, True, service.position[last], 0.0, now, delay)
    if then <= time[first]:
        ready = time[first] + delay if delay else max(plan.ready[train], now)
        speed = service.speed_bounds[0, first]
        return State(first, False, service.position[first], speed, ready, delay)

    path = plan.path
    start, end = path.leg.searchsorted([passages.leg[first], passages.leg[last] + 1]).tolist()
    if then < plan.since:
        # Before this plan began, the train is taken to have run as the first one had it.
        if start == end:
            behind = time[last] - service.plan.time[last]
        else:
            position, near = path.position.item(0, start), plan.since - plan.lag[train]
            behind = plan.since - service.when(service.plan, train, position, near)
        return on_plan(service, service.plan, train, now, behind + delay)._replace(lag=delay)

    piece = start + int(path.time[1, start:end].searchsorted(then))
    if (seconds := then - path.time.item(0, piece)) > 0:
        position, speed = service.driver.after(path, train, piece, seconds)
    else:
        position, speed = path.position.item(0, piece), path.speed.item(0, piece)
    state = _placed(service, train, position, speed, now, HAIR)._replace(lag=delay)
    if state.left and state.speed:
        return state
    ready = plan.ready[train]
    if (at := state.passage) != passages.arrival[at] and not state.left:
        arrived = time[passages.arrival[at]]
        if arrived > plan.since:
            ready = arrived + service.case.parameters.dwell[at]
    return state._replace(ready=max(ready + delay, now))


def as_measured(
    service: Service, plan: Plan, train: int, now: float, position: float, speed: float
) -> State:
    state = _placed(service, train, position, speed, now, _PLATFORM)
    lag = now - service.when(plan, train, state.position, now)
    return state._replace(lag=lag, measured=True)


def _placed(
    service: Service, train: int, position: float, speed: float, now: float, platform: float
) -> State:
    passages = service.passages
    first, last = passages.first.item(train), passages.last.item(train)
    x = service.position[first : last + 1]
    nearest = first + int(np.abs(x - position).argmin())
    beyond, given = position - service.position.item(nearest), service.speed_bounds[:, nearest]
    is_stop = given[1] == 0
    if speed < AT_REST or (is_stop and -_ARRIVED < beyond < 0 and speed < 100 * AT_REST):
        if abs(beyond) < (platform if is_stop else HAIR):
            return State(nearest, nearest == last, service.position.item(nearest), 0.0, now)
        speed = 0.0
    elif is_stop and not beyond and nearest > first:  # too fast to stop, or about to
        return State(nearest - 1, True, position - _ARRIVED, speed, now)
    elif not is_stop and -HAIR < beyond < 0:
        position = service.position.item(nearest)
    at = first + int(x[1:].searchsorted(position, "right"))
    return State(at, True, position, speed, now)
