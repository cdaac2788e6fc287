"""A solution as a service that can run late, and the state of its trains at one moment.

The service is a case with the whole runs and no cycle, whose trains may wait at any stop. No time
of the timetable may be kept early, and each may be late at a price. The state of the trains puts
bounds on each of its events.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from railax._errors import InfeasibleError, listing
from railax._problem.case import Case
from railax._problem.engines import driver_for
from railax._problem.remaining.presolve import punctual_price
from railax._problem.state import HAIR, FleetState, LegAhead, Plan, Reach, TrainState
from railax._railway.scenario import KMH
from railax._solution.details import details
from railax._solution.solution import Solution
from railax._timetable.arcs import TIMETABLED, Arcs, ByArc, Kind
from railax._timetable.passages import Passages

_FIRMLY = 10.0  # times the plan's highest price

_AT_REST = 1e-3  # m/s
_PLATFORM = 5.0  # m: a train that is measured at rest so near to its stop is at it
_ARRIVED = 1e-6  # m: but one that is still braking for a stop has to be as near as this
_NOISE = 0.1  # m/s: a measured speed that is so near to one that would do is taken for that one


def service_of(solution: Solution) -> tuple[Case, Plan]:
    """Return the case of the whole service that a solution is for, and the solution's plan of it.

    Raises:
        ScenarioError: For a solution of the constant-speed model.
    """
    solved = details(solution)
    # The value holds the solution, so that no other can be given its `id`.
    return (
        solved.service or solved.memo.get(id(solution), lambda: (_service(solution), solution))[0]
    )


def with_lateness_price(case: Case, price: float) -> Case:
    """Return a service's case with another price on each second of lateness."""
    arcs = case.graph.arcs
    return replace(case, graph=replace(case.graph, arcs=arcs.softened(price, arcs.is_soft)))


def _service(solution: Solution) -> tuple[Case, Plan]:
    solved, scenario = details(solution), solution.scenario
    if scenario.separation is not None:
        separation = replace(scenario.separation, cycle=None, active="auto")
        scenario = replace(scenario, separation=separation)
    passages = Passages(tuple(each._replace(may_wait=True) for each in solved.passages.itineraries))
    case = Case.of(scenario, solved.case.engine, padding=solved.case.padding, passages=passages)
    driver_for(case)  # which refuses a model that has none
    plan = _first_plan(solution, case)

    # Each gap keeps the buffer with which it was solved, which for a risk is its own.
    graph = case.graph.with_order(plan.order, separated=True)
    solved_buffer = np.array([gap.buffer for gap in solution.separation], float)
    graph = graph.with_buffers(
        graph.gaps.carry_over(solved.gaps, solved_buffer, np.asarray(graph.buffer))
    )
    others = graph.arcs.without(*TIMETABLED).as_inequalities()
    others = replace(others, slack_cost=_cost_of_waiting(solution, case, plan, others))
    arcs = Arcs.join([_soft_timetable(case, plan), others])
    graph = replace(graph, arcs=arcs, fixed=graph.fixed[:0], prescribed=0 * graph.prescribed)
    return replace(case, graph=graph), plan


def _first_plan(solution: Solution, case: Case) -> Plan:
    """Number a solution's runs as those of its service, in which every stop has an arrival."""
    solved, trains = details(solution), len(case.passages.first)
    trajectory, order, sequencing = solved.trajectory, solved.graph.order, solved.graph.sequencing
    arrival = solved.graph.arrival_times(trajectory.time)
    time = np.r_[solved.departure, arrival[case.passages.waits], 0.0]
    is_optimal = True  # for the service too, since that has the same gaps
    if sequencing is not None:
        is_optimal = (
            solved.graph.separated and not sequencing.cycles and sequencing.active == "auto"
        )
        if order is not None and sequencing.cycles:
            order = case.implied_order(time)
    return Plan(
        time,
        trajectory.speed,
        trajectory.time_price,
        trajectory.path,
        order,
        since=-np.inf,
        ready=np.full(trains, -np.inf),
        lag=np.zeros(trains),
        halts=frozenset(),
        cuts=solved.case.layout.sections[1],
        lateness_price=punctual_price(case) if is_optimal else np.nan,
        first_gaps=solved.gaps,
        first_gap_price=np.array([gap.price for gap in solution.separation], float),
        first_has_conflicts=bool(solution.conflicts),
    )


def _soft_timetable(case: Case, plan: Plan) -> Arcs:
    """Turn each time, window and duration into a hard earliest time and a soft latest one.

    A duration is kept by keeping the two times that were planned for it. Their slack has a cost
    that outweighs what breaking it would save, so trains that keep to the plan are left on it.
    """
    graph, passages = case.graph, case.passages
    windows = graph.windows()
    opens, due = windows.earliest[:-1], windows.latest[:-1]
    opens[graph.fixed] = due[graph.fixed] = graph.prescribed[graph.fixed]

    journeys, slack_cost = graph.arcs.only(Kind.DURATION), np.zeros(passages.zero)
    ends, last = np.append(journeys.tail, journeys.head), journeys.head
    opens[ends] = np.minimum(plan.time[ends], due[ends])
    due[last] = np.where(due[last] < np.inf, due[last], plan.time[last])
    slack_cost[ends] = _FIRMLY * np.abs(np.append(plan.time_price, plan.first_gap_price)).max()

    events = passages.running_order
    timed, counted = events[opens[events] > -np.inf], events[due[events] < np.inf]
    earliest = Arcs.of(
        Kind.EARLIEST, passages.zero, timed, opens[timed], slack_cost=slack_cost[timed]
    )
    latest = Arcs.of(Kind.LATEST, counted, passages.zero, -due[counted])
    return Arcs.join([earliest, latest.softened(punctual_price(case))])


def _cost_of_waiting(solution: Solution, case: Case, plan: Plan, arcs: Arcs) -> ByArc:
    """Price the slack of each dwell that was fixed in the first plan, above what waiting saves."""
    was_fixed = arcs.are(Kind.DWELL) & ~np.isin(arcs.head, details(solution).passages.waits)
    saving = np.maximum(-plan.time_price[case.passages.event_passage[arcs.head]], 0.0)
    return np.where(was_fixed, 2 * saving, arcs.slack_cost)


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
