"""The state of each train at one moment, and the bounds that this puts on each event.

A train is on its plan, so many seconds behind it, or as it was measured.
"""

from collections.abc import Sequence

import numpy as np

from railax._errors import InfeasibleError, listing
from railax._problem.case import Case
from railax._problem.engines import driver_for
from railax._problem.state import HAIR, FleetState, LegAhead, Plan, Reach, TrainState
from railax._railway.scenario import KMH

_AT_REST = 1e-3  # m/s
_PLATFORM = 5.0  # m: a train that is measured at rest so near to its stop is at it
_ARRIVED = 1e-6  # m: but one that is still braking for a stop has to be as near as this
_NOISE = 0.1  # m/s: a measured speed that is so near to one that would do is taken for that one


def on_plan(case: Case, plan: Plan, train: int, now: float, delay: float = 0.0) -> TrainState:
    """Return the state of a train that is where the plan had it `delay` seconds ago."""
    passages, time, then = case.passages, plan.time, now - delay
    first, last = passages.first.item(train), passages.last.item(train)
    if then >= time[last]:
        return TrainState(last, True, case.position[last], 0.0, now, delay)
    if then <= time[first]:
        ready = time[first] + delay if delay else max(plan.ready[train], now)
        speed = case.speed_bounds[0, first]
        return TrainState(first, False, case.position[first], speed, ready, delay)

    path = plan.path
    start, end = path.leg.searchsorted(passages.legs_of(train)).tolist()
    if then < plan.since:
        # Before this plan began, the train is taken to have run as the first one had it.
        if start == end:
            behind = time[last] - plan.first.time[last]
        else:
            position, near = path.position.item(0, start), plan.since - plan.lag[train]
            behind = plan.since - _planned_time(case, plan.first, train, position, near)
        return on_plan(case, plan.first, train, now, behind + delay)._replace(lag=delay)

    piece = start + int(path.time[1, start:end].searchsorted(then))
    seconds = then - path.time.item(0, piece)
    if seconds > 0:
        position, speed = driver_for(case).state_after(path, train, piece, seconds)
    else:
        position, speed = path.position.item(0, piece), path.speed.item(0, piece)
    state = _locate(case, train, position, speed, now, HAIR)._replace(lag=delay)
    if state.left and state.speed:
        return state
    ready, arrival = plan.ready[train], passages.arrival[state.passage]
    if arrival != state.passage and not state.left and time[arrival] > plan.since:
        ready = time[arrival] + case.graph.dwell[state.passage]
    return state._replace(ready=max(ready + delay, now))


def as_measured(
    case: Case, plan: Plan, train: int, now: float, position: float, speed: float
) -> TrainState:
    """Return the state of a train that was seen at a position, which rises along its run."""
    state = _locate(case, train, position, speed, now, _PLATFORM)
    lag = now - _planned_time(case, plan, train, state.position, now)
    return state._replace(lag=lag, measured=True)


def _planned_time(case: Case, plan: Plan, train: int, position: float, near: float) -> float:
    """Return when a plan has a train at a position. At a stop, it is the time `near` another."""
    passages, path = case.passages, plan.path
    first, last = passages.first[train], passages.last[train]
    at = first + case.position[first + 1 : last + 1].searchsorted(position, "right")
    if position == case.position[at]:
        since = plan.time[passages.arrival[at]] if at > first else -np.inf
        return float(np.clip(near, since, plan.time[at]))
    start, end = path.leg.searchsorted([passages.leg[at], passages.leg[at] + 1])
    if start == end or position < path.position[0, start]:  # before this plan began
        return _planned_time(case, plan.first, train, position, near) + float(plan.lag[train])
    piece = int(start + path.position[0, start:end].searchsorted(position, "right") - 1)
    return path.time.item(0, piece) + driver_for(case).time_to(path, train, piece, position)


def _locate(
    case: Case, train: int, position: float, speed: float, now: float, platform: float
) -> TrainState:
    """Find the passage that a train last reached. A stop is within `platform` metres."""
    first, last = case.passages.first.item(train), case.passages.last.item(train)
    x = case.position[first : last + 1]
    nearest = first + int(np.abs(x - position).argmin())
    beyond, is_stop = position - case.position.item(nearest), case.speed_bounds[1, nearest] == 0
    if speed < _AT_REST or (is_stop and -_ARRIVED < beyond < 0 and speed < 100 * _AT_REST):
        if abs(beyond) < (platform if is_stop else HAIR):
            return TrainState(nearest, nearest == last, case.position.item(nearest), 0.0, now)
        speed = 0.0
    elif is_stop and not beyond and nearest > first:  # too fast to stop, or about to
        return TrainState(nearest - 1, True, position - _ARRIVED, speed, now)
    elif not is_stop and -HAIR < beyond < 0:
        position = case.position.item(nearest)
    at = first + int(x[1:].searchsorted(position, "right"))
    return TrainState(at, True, position, speed, now)


def fleet_state(case: Case, plan: Plan, now: float, trains: Sequence[TrainState]) -> FleetState:
    """Work out the bounds that the trains' states put on each event.

    Raises:
        InfeasibleError: If some train cannot keep a stop or a limit.
    """
    passages, speed_bounds = case.passages, case.speed_bounds
    order, rank = passages.running_order, passages.rank
    columns = [(each.passage, each.left, each.ready, each.lag) for each in trains]
    at, left, ready, lag = map(np.array, zip(*columns, strict=True))

    # Until the end, these arrays are in running order.
    owner, clock = passages.event_train[order], case.fastest_runs.time[order]
    here = rank[at][owner]
    is_past = np.arange(len(order)) < here + left[owner]
    soonest, latest = clock + ready[owner] - clock[here], np.full(len(order), np.inf)
    legs, faults = {}, []
    for train in np.flatnonzero(~left | (at < passages.last)).tolist():
        state = trains[train]
        if not state.left and state.speed == speed_bounds[1, state.passage]:
            continue  # which is about to start a whole leg
        end = passages.legs.item(1, passages.leg[state.passage])
        ahead = slice(state.passage + 1, end + 1)
        leg = LegAhead(
            train, state.position, state.speed, case.position[ahead], *speed_bounds[:, ahead]
        )
        try:
            reach = driver_for(case).reach(leg)
            if state.measured:  # a state that a plan gives is sound, but for its grid's error
                _require_drivable(case, leg, reach, end)
        except InfeasibleError as error:
            place, speed = passages.heading[train] * state.position, KMH * state.speed
            name = case.quoted_train(train)
            faults.append(f"train {name}, at {place:z.0f} m and {speed:.0f} km/h: {error}.")
            continue
        legs[train] = leg, reach
        start = rank.item(state.passage) + 1
        after, finish = start + len(leg.places), rank.item(passages.last[train]) + 1
        soonest[after:finish] += state.ready + reach.soonest[-1] - soonest[after - 1]
        soonest[start:after] = state.ready + reach.soonest
        if state.speed:
            cannot_stop_short = reach.committed | (leg.places < reach.stop + 2 * HAIR)
            latest[start:after] = np.where(cannot_stop_short, now + reach.latest, np.inf)
    if faults:
        raise InfeasibleError(listing("the trains cannot go on from where they are.", faults))

    past = np.append(is_past[rank], True)
    planned = plan.time + np.append(lag, 0.0)[passages.event_train]
    soonest = np.append(np.where(is_past[rank], np.minimum(planned[:-1], now), soonest[rank]), 0.0)
    latest = np.where(past, soonest, np.maximum(np.append(latest[rank], 0.0), soonest))
    return FleetState(passages, plan, now, trains, legs, past, planned, soonest, latest)


def _require_drivable(case: Case, leg: LegAhead, reach: Reach, end: int) -> None:
    """Raise `InfeasibleError` if a train is too fast or too slow for its leg, up to `end`."""
    if leg.speed > reach.speed + _NOISE:
        place, limit = reach.limit
        if place == leg.position:
            raise InfeasibleError(
                f"that is above the {KMH * limit:.0f} km/h that it may run at there"
            )
        what = f"stop at {case.quoted(end)[1]}"
        if limit:
            place *= case.passages.heading[leg.train]
            what = f"slow to {KMH * limit:.0f} km/h by {place:z.0f} m"
        raise InfeasibleError(f"it cannot {what} from more than {KMH * reach.speed:.0f} km/h")
    too_slow = np.flatnonzero(leg.lowest > reach.lowest + _NOISE)
    if len(too_slow):
        _, point = case.quoted(end + 1 - len(leg.places) + too_slow[0])
        raise InfeasibleError(
            f"it cannot reach {KMH * leg.lowest[too_slow[0]]:.0f} km/h by {point}"
        )
