"""A solution as a service that can run late, and the state of its trains at one moment.

The *service* is a case with the whole runs and no cycle, whose trains may wait at any stop. A train
may not be early for any time of the timetable, and may be late for it at a price. The state of the
trains then bounds the time of each event.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from railax._errors import InfeasibleError, ScenarioError, listing
from railax._problem.case import Case
from railax._problem.engines import driver_for
from railax._problem.remaining.presolve import punctual_price
from railax._problem.state import SAME_PLACE, FleetState, LegAhead, Plan, Reach, TrainState
from railax._railway.units import KMH
from railax._solution.details import details
from railax._solution.solution import Solution
from railax._timetable.arcs import TIMETABLED, Arcs, ByArc, Kind
from railax._timetable.passages import EventTimes, Passages

_SLACK_COST_FACTOR = 10.0  # on the plan's highest price, to keep the two ends of a duration

_AT_REST = 1e-3  # m/s
_PLATFORM = 5.0  # m: a train that is measured at rest so near to its stop is at it
_ARRIVED = 1e-6  # m: but one that is still braking for a stop has to be as near as this
_SPEED_TOLERANCE = 0.1  # m/s, by which a measured speed may lie outside the drivable ones


def service_of(solution: Solution) -> tuple[Case, Plan]:
    """Return the case of a solution's whole service, and the solution as a plan for that case.

    A re-plan carries the two with it. For any other solution they are built once, and kept.

    Raises:
        ScenarioError: For a solution of the constant-speed model, or one with a running cost.
    """
    solved = details(solution)
    if solved.case.running_cost is not None:
        raise ScenarioError("a re-plan cannot take a running_cost. Solve the scenario without one.")
    if solved.service:
        return solved.service
    # The memo holds the solution too, so that no other object can be given its `id`.
    service, _ = solved.memo.get(id(solution), lambda: (_service(solution), solution))
    return service


def with_lateness_price(case: Case, price: float) -> Case:
    """Return a service's case with another price on each second of lateness."""
    arcs = case.graph.arcs
    return replace(case, graph=replace(case.graph, arcs=arcs.softened(price, arcs.is_soft)))


def _service(solution: Solution) -> tuple[Case, Plan]:
    """Build the service's case and its first plan, from a solution that is not a re-plan."""
    solved, scenario = details(solution), solution.scenario
    if scenario.separation is not None:
        separation = replace(scenario.separation, cycle=None, active="auto")
        scenario = replace(scenario, separation=separation)
    itineraries = tuple(each._replace(may_wait=True) for each in solved.passages.itineraries)
    passages = Passages(itineraries, handovers=solved.passages.handovers)
    case = Case.of(scenario, solved.case.engine, padding=solved.case.padding, passages=passages)
    driver_for(case)  # raises ScenarioError for a model that cannot be planned again
    plan = _first_plan(solution, case)

    # Each gap keeps the buffer with which it was solved, which for a risk is its own.
    graph = case.graph.with_order(plan.order, separated=True)
    solved_buffer = np.array([gap.buffer for gap in solution.separation], float)
    graph = graph.with_buffers(
        graph.gaps.carry_over(solved.gaps, solved_buffer, np.asarray(graph.buffer))
    )
    others = graph.arcs.without(*TIMETABLED).as_inequalities()
    others = replace(others, slack_cost=_cost_of_waiting(solution, case, plan, others))
    arcs = Arcs.join(
        [_soft_timetable(case, plan, np.asarray(solved.case.parameters.clock_rate)), others]
    )
    graph = replace(graph, arcs=arcs, fixed=graph.fixed[:0], prescribed=0 * graph.prescribed)
    return replace(case, graph=graph), plan


def _first_plan(solution: Solution, case: Case) -> Plan:
    """Return a solution's runs as a plan for its service, where each stop has an arrival event."""
    solved, trains = details(solution), len(case.passages.first)
    trajectory, order, sequencing = solved.trajectory, solved.graph.order, solved.graph.sequencing
    arrival = solved.graph.arrival_times(trajectory.time)
    time = np.r_[solved.departure, arrival[case.passages.waits], 0.0]
    # The solution is an optimum of the service too, if it was solved with the same gaps.
    is_optimal = True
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
        first_has_conflicts=any(gap.conflict for gap in solution.separation),
    )


def _soft_timetable(case: Case, plan: Plan, clock_rate: EventTimes) -> Arcs:
    """Return each time, window and duration as a hard earliest time and a soft latest one.

    A duration is replaced by the departure and the arrival that were planned for it. Leaving or
    arriving later than planned has a cost that outweighs any energy that it would save, so trains
    that keep to the plan are left on it. `clock_rate` is the solution's, which may reward a train
    for arriving early.
    """
    graph, passages = case.graph, case.passages
    windows = graph.windows
    opens, due = windows.earliest[:-1].copy(), windows.latest[:-1].copy()
    opens[graph.fixed] = due[graph.fixed] = graph.prescribed[graph.fixed]

    journeys, slack_cost = graph.arcs.only(Kind.DURATION), np.zeros(passages.zero)
    ends, last = np.append(journeys.tail, journeys.head), journeys.head
    opens[ends] = np.minimum(plan.time[ends], due[ends])
    due[last] = np.where(due[last] < np.inf, due[last], plan.time[last])
    slack_cost[ends] = (
        _SLACK_COST_FACTOR * np.abs(np.append(plan.time_price, plan.first_gap_price)).max()
    )

    slack_cost[passages.last] += clock_rate[passages.last] + clock_rate[passages.first]

    events = passages.running_order
    with_earliest, with_deadline = events[opens[events] > -np.inf], events[due[events] < np.inf]
    earliest = Arcs.of(
        Kind.EARLIEST,
        passages.zero,
        with_earliest,
        opens[with_earliest],
        slack_cost=slack_cost[with_earliest],
    )
    latest = Arcs.of(Kind.LATEST, with_deadline, passages.zero, -due[with_deadline])
    return Arcs.join([earliest, latest.softened(punctual_price(case))])


def _cost_of_waiting(solution: Solution, case: Case, plan: Plan, arcs: Arcs) -> ByArc:
    """Return each arc's cost of slack, with a cost on waiting where the solution could not wait.

    The cost is twice the energy that a second of waiting would save, so a train that keeps to the
    plan does not start to wait there. Any reward that the solution had for waiting, in place of
    creeping, is kept too.
    """
    was_fixed = arcs.are(Kind.DWELL) & ~np.isin(arcs.head, details(solution).passages.waits)
    saving = np.maximum(-plan.time_price[case.passages.event_passage[arcs.head]], 0.0)
    solved, is_dwell = details(solution), arcs.are(Kind.DWELL)
    rate, reward = np.asarray(solved.case.parameters.clock_rate), np.zeros(len(arcs))
    reward[is_dwell] = rate[solved.passages.arrival[arcs.head[is_dwell]]]
    return np.where(was_fixed, 2 * saving, arcs.slack_cost - reward)


def state_on_plan(case: Case, plan: Plan, train: int, now: float, delay: float = 0.0) -> TrainState:
    """Return the state of a train that is `now` where the plan had it `delay` seconds ago."""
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
        return state_on_plan(case, plan.first, train, now, behind + delay)._replace(lag=delay)

    piece = start + int(path.time[1, start:end].searchsorted(then))
    seconds = then - path.time.item(0, piece)
    if seconds > 0:
        position, speed = driver_for(case).state_after(path, train, piece, seconds)
    else:
        position, speed = path.position.item(0, piece), path.speed.item(0, piece)
    state = _locate(case, train, position, speed, now, SAME_PLACE)._replace(lag=delay)
    if state.left and state.speed:
        return state
    ready, arrival = plan.ready[train], passages.arrival[state.passage]
    if arrival != state.passage and not state.left and time[arrival] > plan.since:
        ready = time[arrival] + case.graph.dwell[state.passage]
    return state._replace(ready=max(ready + delay, now))


def measured_state(
    case: Case, plan: Plan, train: int, now: float, position: float, speed: float
) -> TrainState:
    """Return the state of a train that was seen `now` at this position and speed.

    The position is signed so that it rises along the train's run.
    """
    state = _locate(case, train, position, speed, now, _PLATFORM)
    lag = now - _planned_time(case, plan, train, state.position, now)
    return state._replace(lag=lag, measured=True)


def _planned_time(case: Case, plan: Plan, train: int, position: float, near: float) -> float:
    """Return the time at which a plan has a train at a position.

    If the train stands there for a while, return the moment of that stand that is nearest to
    `near`.
    """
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
    """Return the state of a train at this position and speed, with the last passage it reached.

    A train at rest within `platform` metres of a stop is taken to be at that stop.
    """
    first, last = case.passages.first.item(train), case.passages.last.item(train)
    x = case.position[first : last + 1]
    nearest = first + int(np.abs(x - position).argmin())
    beyond, is_stop = position - case.position.item(nearest), case.speed_bounds[1, nearest] == 0
    if speed < _AT_REST or (is_stop and -_ARRIVED < beyond < 0 and speed < 100 * _AT_REST):
        if abs(beyond) < (platform if is_stop else SAME_PLACE):
            return TrainState(nearest, nearest == last, case.position.item(nearest), 0.0, now)
        speed = 0.0
    elif is_stop and not beyond and nearest > first:  # too fast to stop, or about to
        return TrainState(nearest - 1, True, position - _ARRIVED, speed, now)
    elif not is_stop and -SAME_PLACE < beyond < 0:
        position = case.position.item(nearest)
    at = first + int(x[1:].searchsorted(position, "right"))
    return TrainState(at, True, position, speed, now)


def fleet_state(case: Case, plan: Plan, now: float, trains: Sequence[TrainState]) -> FleetState:
    """Return the fleet's state: which events are past, and how soon and how late each can be.

    Raises:
        InfeasibleError: If a train cannot run its leg, or a measured one is too fast or too slow.
    """
    passages, speed_bounds = case.passages, case.speed_bounds
    order, rank = passages.running_order, passages.rank
    columns = [(each.passage, each.left, each.ready, each.lag) for each in trains]
    at, left, ready, lag = map(np.array, zip(*columns, strict=True))

    # These arrays are in running order. Indexing by `rank` below puts them in the events' order.
    owner, clock = passages.event_train[order], case.fastest_runs.time[order]
    here = rank[at][owner]
    is_past = np.arange(len(order)) < here + left[owner]
    soonest, latest = clock + ready[owner] - clock[here], np.full(len(order), np.inf)
    legs, faults = {}, []
    for train in np.flatnonzero(~left | (at < passages.last)).tolist():
        state = trains[train]
        if not state.left and state.speed == speed_bounds[1, state.passage]:
            continue  # it has a whole leg ahead of it, for which the flat-out clock is right
        end = passages.legs.item(1, passages.leg[state.passage])
        ahead = slice(state.passage + 1, end + 1)
        leg = LegAhead(
            train, state.position, state.speed, case.position[ahead], *speed_bounds[:, ahead]
        )
        try:
            reach = driver_for(case).reach(leg)
            if state.measured:  # one read from a plan is drivable, up to the grid's error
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
            cannot_stop_short = reach.committed | (leg.places < reach.stop + 2 * SAME_PLACE)
            latest[start:after] = np.where(cannot_stop_short, now + reach.latest, np.inf)
    if faults:
        raise InfeasibleError(listing("the trains cannot go on from where they are.", faults))

    past = np.append(is_past[rank], True)
    planned = plan.time + np.append(lag, 0.0)[passages.event_train]
    soonest = np.append(np.where(is_past[rank], np.minimum(planned[:-1], now), soonest[rank]), 0.0)
    latest = np.where(past, soonest, np.maximum(np.append(latest[rank], 0.0), soonest))
    return FleetState(passages, plan, now, trains, legs, past, planned, soonest, latest)


def _require_drivable(case: Case, leg: LegAhead, reach: Reach, end: int) -> None:
    """Raise `InfeasibleError` if a train is too fast or too slow for the leg ahead of it.

    `end` is the passage at which the leg ends. The message is a clause, which the caller completes.
    """
    if leg.speed > reach.speed + _SPEED_TOLERANCE:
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
    too_slow = np.flatnonzero(leg.lowest > reach.lowest + _SPEED_TOLERANCE)
    if len(too_slow):
        _, point = case.quoted(end + 1 - len(leg.places) + too_slow[0])
        raise InfeasibleError(
            f"it cannot reach {KMH * leg.lowest[too_slow[0]]:.0f} km/h by {point}"
        )
