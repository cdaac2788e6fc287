"""`replan`, and the checks on its arguments: the moment, the delays and the measured states."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from railax._errors import ScenarioError, warn
from railax._problem.case import Case
from railax._problem.options import UNLIMITED, SearchLimits
from railax._problem.padding import Shape
from railax._problem.remaining.constraints import require_room, state_of
from railax._problem.remaining.optimum import RemainingOptimum
from railax._problem.remaining.presolve import punctual_price
from railax._problem.remaining.problem import shared_shape
from railax._problem.state import FleetState, Plan, TrainState
from railax._railway import clock
from railax._railway.names import quoted
from railax._solution.cautions import missed_meetings
from railax._solution.solution import Solution, require_solution
from railax._solve.answer import Answer
from railax._solve.solve_case import solve_case
from railax._studies.replanning.result import (
    Replan,
    nothing_left,
    read_lateness,
    read_remainder,
)
from railax._studies.replanning.service import (
    fleet_state,
    measured_state,
    service_of,
    state_on_plan,
    with_lateness_price,
)
from railax._timetable.arcs import Kind
from railax._validation import arguments

_LOWEST_PRICE = 1e-4  # J/kg for each second late
_LATEST = 1e9  # s: the furthest from zero that the moment of a re-plan may be
_OFF_THE_RUN = 1.0  # m, by which a measured position may lie beyond either end
_EARLY = 0.1  # s: a train that is earlier than this for a time draws a warning


def replan(
    solution: Solution | Replan,
    *,
    time: float | str,
    delays: Mapping[str, float | str] | None = None,
    states: Mapping[str, Sequence[float | str]] | None = None,
    lateness_price: float | None = None,
    time_limit: float | None = None,
) -> Replan:
    """Plan the rest of the service from one moment: the least lateness, then the least energy.

    No train is early for a prescribed time, and trains stay apart. Where they can meet, meetings
    may move. A gap that it is too late to keep is reported as a conflict, but no two trains share a
    block.

    Args:
        solution: The plan so far, from `solve` or an earlier `replan`. A `cycle` is ignored.
        time: The moment, in seconds or as a clock time such as "07:15".
        delays: Seconds, by the name of a train. The train is where the plan had it so much earlier,
            at the speed that it had there. If it had not started, it starts that much later.
        states: A measured position in metres and speed in m/s, by the name of a train. A train with
            neither a delay nor a state is on its plan.
        lateness_price: J/kg of cost for each second of lateness at a prescribed time. By default
            punctuality comes first.
        time_limit: Seconds after which the search for new places to meet returns the best so far.
            If it has none, it tries a few more orders.

    Raises:
        ScenarioError: If an argument is out of range, or names no train.
        InfeasibleError: If a train cannot keep a stop or a limit from its state, or two trains are
            in one block or out of order, or one cannot stop short of another's block.
        ConvergenceError: If the solver finds neither a plan nor such a reason.

    Examples:
        >>> plan = railax.solve(railax.example("glasgow-edinburgh"))
        >>> new = railax.replan(plan, time=2700, delays={"T1": 400})
        >>> [(late.train, late.point, round(late.seconds)) for late in new.lateness if late.seconds]
        [('T1', 'EDB', 184), ('T2', 'EDB', 24), ('T3', 'EDB', 32)]
    """
    started, limits = perf_counter(), SearchLimits.of(time_limit)
    solution = require_solution(solution.solution if isinstance(solution, Replan) else solution)
    service, plan = service_of(solution)
    now = _check_time(service, plan, time)
    if arguments.python_scalar(lateness_price) not in (None, math.inf):
        wanted = f"a number of at least {_LOWEST_PRICE:g}, or trains would only crawl"
        lateness_price = arguments.number("lateness_price", lateness_price, wanted, _LOWEST_PRICE)
    state = fleet_state(service, plan, now, _train_states(service, plan, now, delays, states))
    return _replan_from(solution, state, lateness_price or math.inf, limits, started)


def replan_with_holds(solution: Solution, now: float, until: Mapping[int, float]) -> Replan:
    """Plan again with every train on its plan, but with some held where they are standing.

    `until` maps a train's number in the first plan to the time before which it may not leave.
    """
    started, (service, plan) = perf_counter(), service_of(solution)
    trains = [state_on_plan(service, plan, k, now) for k in range(len(plan.ready))]
    for k, ready in until.items():
        trains[k] = trains[k]._replace(ready=max(trains[k].ready, ready), measured=True)
    state = fleet_state(service, plan, now, trains)
    return _replan_from(solution, state, math.inf, UNLIMITED, started)


def _replan_from(
    previous: Solution, state: FleetState, price: float, limits: SearchLimits, started: float
) -> Replan:
    """Plan again from the fleet's state, and warn of anything doubtful in the new plan.

    `price` is that of a second's lateness, in J/kg of the unfinished trains' cost, and is infinite
    if punctuality comes first. `started` is the `perf_counter` at which the re-plan began.
    """
    service, plan = service_of(previous)
    if not state.running.any():
        return Replan(
            state.now, nothing_left(service, state, perf_counter() - started), (), previous
        )
    case = service.with_shape(service.memo.get(Shape, lambda: _replan_shape(service, plan.first)))
    price *= float(case.parameters.weight[state.running].mean())
    if price < punctual_price(case):
        case = with_lateness_price(case, price)
    if plan.order != case.graph.order:
        case = case.in_order(plan.order)
    case = replace(case, state=state)
    require_room(case)

    search = None
    if case.scenario.line._lets_trains_meet:
        from railax._studies.replanning.meetings import search_new_order  # SciPy is slow to import

        search = search_new_order(case, limits)
    found = Answer(search.best.result if search and search.best else solve_case(case), search)
    found.require_success()
    optimum = found.result.optimum
    assert isinstance(optimum, RemainingOptimum)

    solution = read_remainder(service, optimum, found.stats(optimum, started))
    for message in (*_early_trains(optimum), *missed_meetings(solution)):
        warn(message, depth=2)
    if optimum.fallback.is_second_best:
        warn("the solver did not converge on the best plan, so this is a cautious one.", depth=2)
    return Replan(state.now, solution, read_lateness(optimum), previous)


def _replan_shape(service: Case, plan: Plan) -> Shape:
    """Return one padded size for all of a service's re-plans, so that they compile only once.

    It is worked out for a moment before any train has left.
    """
    opens = service.graph.windows.earliest[:-1]
    before = min(plan.time[:-1].min(), opens[opens > -np.inf].min()) - 1
    trains = [state_on_plan(service, plan, k, before) for k in range(len(plan.ready))]
    return shared_shape(replace(service, state=fleet_state(service, plan, before, trains)))


def _early_trains(optimum: RemainingOptimum) -> Iterator[str]:
    """Yield a warning for each time of the timetable that a train cannot help being early for."""
    case = optimum.case
    arcs = case.graph.arcs.only(Kind.EARLIEST)
    early = -arcs.slack(optimum.time) * ~state_of(case).past[arcs.head]
    for k in np.flatnonzero(early > _EARLY).tolist():
        train, point = case.quoted(case.passages.event_passage[arcs.head[k]])
        yield f"train {train} is {early[k]:.1f} s early at {point}, even under full braking."


def _check_time(service: Case, plan: Plan, time: Any) -> float:
    """Check the `time` argument of `replan`, and return it in seconds."""
    seconds = clock.parse(time) if isinstance(time, str) else None
    seconds = arguments.quantity(time if seconds is None else seconds, "s")
    wanted = 'a number of seconds, or a clock time such as "07:15"'
    now = arguments.number("time", seconds, wanted, -_LATEST, _LATEST)
    if now < plan.since:
        since, given = (clock.show(each, service.scenario.clock) for each in (plan.since, now))
        raise ScenarioError(f"time: this plan runs from {since}, so it cannot change at {given}.")
    first, last = plan.time[:-1].min(), plan.time[:-1].max()
    if service.scenario.clock and now < first <= now + clock.DAY <= last:
        start, given, next_day = map(clock.whole, (first, now, now + clock.DAY))
        warn(
            f"the service runs from {start}, so {given} is before any train has left. For that "
            f"time after midnight, give {next_day}.",
            depth=2,
        )
    return now


def _train_states(
    service: Case, plan: Plan, now: float, delays: Any, states: Any
) -> list[TrainState]:
    """Check a caller's delays and measurements, and return the state of every train."""
    index = {train.name: k for k, train in enumerate(service.scenario.trains)}
    delays, states = _by_train("delays", delays, index), _by_train("states", states, index)
    both = sorted(delays.keys() & states.keys())
    if both:
        raise ScenarioError(f"train {quoted(both[0])} has both a delay and a state. Give it one.")
    late = {
        name: arguments.seconds(f"the delay of {quoted(name)}", s) for name, s in delays.items()
    }
    return [
        measured_state(service, plan, k, now, *_check_measurement(service, k, states[name]))
        if name in states
        else state_on_plan(service, plan, k, now, late.get(name, 0.0))
        for name, k in index.items()
    ]


def _by_train(key: str, values: Any, names: Mapping[str, int]) -> Mapping[str, Any]:
    """Check that the argument called `key` maps names of trains, and return it, or {} for None."""
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        kind = type(values).__name__
        raise ScenarioError(f"{key} must be a mapping from the names of trains, not a {kind}.")
    try:
        return {arguments.choice("train", name, names): value for name, value in values.items()}
    except ScenarioError as error:
        raise ScenarioError(f"{key}: {error}") from None


def _check_measurement(service: Case, train: int, state: Any) -> tuple[float, float]:
    """Check a train's measured position and speed. The position returned rises along its run."""
    name, passages = service.quoted_train(train), service.passages
    try:
        position, speed = [state] if isinstance(state, str | Mapping) else list(state)
    except (TypeError, ValueError):
        raise ScenarioError(f"the state of {name} must be a position and a speed.") from None
    heading = int(passages.heading[train])
    start, end = service.position[[passages.first[train], passages.last[train]]].tolist()
    low, high = sorted((heading * start, heading * end))
    position = arguments.number(
        f"the position of {name}",
        arguments.quantity(position, "m"),
        f"on its run, from {heading * start:z.10g} to {heading * end:z.10g} m",
        low - _OFF_THE_RUN,
        high + _OFF_THE_RUN,
    )
    wanted = "at least 0 m/s, whichever way it runs"
    speed = arguments.number(f"the speed of {name}", arguments.quantity(speed, "m/s"), wanted, 0.0)
    return min(max(heading * position, start), end), speed
