"""`replan`."""

import math
import time as clock
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from railax._errors import ScenarioError, warn
from railax._railway import clock as times
from railax._railway.names import quoted
from railax._solution.solution import FORMAT, Solution, a_solution
from railax._studies.replanning.optimum import optimum, punctual
from railax._studies.replanning.outlook import require_room
from railax._studies.replanning.remainder import Remainder, nothing_left, read_remainder
from railax._studies.replanning.service import Plan, Service
from railax._studies.replanning.situation import Situation
from railax._studies.replanning.states import State, as_measured, on_plan
from railax._studies.replanning.trial import Trial
from railax._validation import arguments

_EARLY = 0.5  # s, by which a time must be missed to be warned of
_OFF_THE_RUN = 1.0  # m, by which a measured position may lie beyond either end


class Lateness(NamedTuple):
    """At a prescribed time, or at the end of a window.

    Attributes:
        train: Its name, as is `point`.
        seconds: 0 for a train that is on time there.
    """

    train: str
    point: str
    seconds: float


@dataclass(frozen=True, repr=False)
class Replan:
    """The result of `railax.replan`.

    Attributes:
        time: The moment from which it runs, in seconds.
        solution: The rest of each unfinished run. It can be planned again in its turn.
        lateness: At each prescribed time that is still ahead, train by train in running order.
        previous: The plan that it replaces.
    """

    time: float
    solution: Solution
    lateness: tuple[Lateness, ...]
    previous: Solution

    def __repr__(self) -> str:
        late = sum(each.seconds for each in self.lateness)
        return f"<Replan: {len(self.solution.trains)} trains, {late:.1f} s late, {self.solution.cost:.3f} J/kg>"

    def to_dict(self) -> dict[str, Any]:
        """The plain data that `railax replan --json` prints."""
        lateness = [each._asdict() for each in self.lateness]
        return {
            "format": FORMAT,
            "time": self.time,
            "solution": self.solution.to_dict(),
            "lateness": lateness,
        }


def replan(
    solution: Solution | Replan,
    *,
    time: float | str,
    delays: Mapping[str, float] | None = None,
    states: Mapping[str, Sequence[float]] | None = None,
    lateness_price: float | None = None,
) -> Replan:
    """Plan the rest of the service from one moment: the least lateness, then the least energy.

    Args:
        solution: The plan so far, from `solve` or an earlier `replan`. A `cycle` is ignored.
        time: The moment, in seconds or as a clock time such as "07:15".
        delays: Seconds by train. It is where the plan had it so much earlier, at the speed that it
            had there. If it had not started, it starts that much later.
        states: A position in metres and a speed in m/s by train, as measured. Every other train
            is on its plan.
        lateness_price: J/kg of cost for each second of lateness at a prescribed time. By default
            punctuality comes first.

    Raises:
        ScenarioError: If an argument is out of range, or names no train.
        InfeasibleError: If a train cannot keep a stop or a limit from its state, or two trains are
            in one block or out of order, or one cannot stop short of another's block.
        ConvergenceError: If the solver finds neither a plan nor such a reason.

    Examples:
        >>> plan = railax.solve(railax.example("glasgow-edinburgh"))
        >>> new = railax.replan(plan, time=2700, delays={"T1": 300})
        >>> [(late.train, late.point, round(late.seconds)) for late in new.lateness if late.seconds]
        [('T1', 'EDB', 134)]
    """
    started = clock.perf_counter()
    solution = a_solution(solution.solution if isinstance(solution, Replan) else solution)
    service, plan = planned(solution)
    now = _moment(service, plan, time)
    if lateness_price is not None:
        wanted = "above 0 J/kg for each second, or else trains would only crawl"
        lateness_price = arguments.number(
            "lateness_price", lateness_price, wanted, math.ulp(0), np.nextafter(np.inf, 0)
        )
    situation = Situation.of(service, plan, now, _states(service, plan, now, delays, states))
    return replanned(solution, situation, lateness_price, started)


def held(solution: Solution, now: float, until: Mapping[int, float]) -> Replan:
    """With every train on the plan, but some that stand may not leave before these times. They are
    numbered as in the first plan."""
    started, (service, plan) = clock.perf_counter(), planned(solution)
    states = [on_plan(service, plan, k, now) for k in range(len(plan.ready))]
    for k, ready in until.items():
        states[k] = states[k]._replace(ready=max(states[k].ready, ready))
    return replanned(solution, Situation.of(service, plan, now, states), None, started)


def planned(solution: Solution) -> tuple[Service, Plan]:
    if isinstance(solution, Remainder):
        return solution._service, solution._plan
    service = Service.of(solution)
    return service, service.plan


def replanned(
    previous: Solution, situation: Situation, lateness_price: float | None, started: float
) -> Replan:
    service, now = situation.service, situation.now
    if not situation.running.any():
        return Replan(now, nothing_left(situation, clock.perf_counter() - started), (), previous)
    require_room(situation)
    if lateness_price is not None:  # in the units of the whole service's cost
        lateness_price *= float(service.case.parameters.weight[situation.running].mean())
        lateness_price = lateness_price if lateness_price < punctual(situation) else None
    searched: dict[str, Any] = {}
    if service.case.scenario.line._lets_trains_meet:
        from railax._studies.replanning.meetings import best_order  # SciPy is slow to import

        best, searched["orders"], searched["optimality_gap"] = best_order(situation, lateness_price)
    else:
        best = optimum(situation, None, lateness_price)
    solution = read_remainder(best, clock.perf_counter() - started)
    solution.solver._with(**searched)
    return Replan(now, solution, _lateness(situation, best), previous)


def _lateness(situation: Situation, trial: Trial) -> tuple[Lateness, ...]:
    case, table = situation.service.case, situation.service.timetable
    ahead = ~situation.past[table.event] & (table.due < np.inf)
    early = table.opens - trial.time[table.event]
    for k in np.flatnonzero(ahead & (early > _EARLY)).tolist():
        train, point = case.quoted(table.passage[k])
        warn(
            f"train {train} is {early[k]:.1f} s early at {point}, and cannot brake harder.", depth=3
        )
    rows = zip(table.passage[ahead].tolist(), trial.lateness[ahead].tolist(), strict=True)
    return tuple(Lateness(*case.names(passage), seconds) for passage, seconds in rows)


def _moment(service: Service, plan: Plan, time: Any) -> float:
    if isinstance(time, str) and (seconds := times.parse(time)) is not None:
        time = seconds
    now = arguments.number(
        "time", time, 'a number of seconds, or a clock time such as "07:15"', -1e9, 1e9
    )
    if now < plan.since:
        since, given = (times.show(t, service.case.scenario.clock) for t in (plan.since, now))
        raise ScenarioError(
            f"time: this plan runs from {since}, so it cannot be changed at {given}."
        )
    return now


def _states(service: Service, plan: Plan, now: float, delays: Any, states: Any) -> list[State]:
    names = [train.name for train in service.case.scenario.trains]
    delays, states = _by_train("delays", delays, names), _by_train("states", states, names)
    for name in delays.keys() & states.keys():
        raise ScenarioError(f"train {quoted(name)} has both a delay and a state. Give it one.")
    return [
        as_measured(service, plan, k, now, *_measured(service, k, states[name]))
        if name in states
        else on_plan(
            service,
            plan,
            k,
            now,
            arguments.seconds(f"the delay of {quoted(name)}", delays[name])
            if name in delays
            else 0.0,
        )
        for k, name in enumerate(names)
    ]


def _by_train(key: str, values: Any, names: list[str]) -> Mapping[str, Any]:
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        raise ScenarioError(
            f"{key} must map the names of trains to their {key}, and is a {type(values).__name__}."
        )
    for name in values:
        try:
            arguments.choice("train", name, names)
        except ScenarioError as error:
            raise ScenarioError(f"{key}: {error}") from None
    return values


def _measured(service: Service, train: int, state: Any) -> tuple[float, float]:
    """With a position that rises along the run."""
    name, passages = service.name(train), service.passages
    try:
        position, speed = state
    except (TypeError, ValueError):
        raise ScenarioError(f"the state of {name} must be a position and a speed.") from None
    way = int(passages.heading[train])
    start, end = service.position[[passages.first[train], passages.last[train]]].tolist()
    low, high = sorted((way * start, way * end))
    wanted = f"on its run, from {way * start:z.10g} to {way * end:z.10g} m"
    position = arguments.number(
        f"the position of {name}", position, wanted, low - _OFF_THE_RUN, high + _OFF_THE_RUN
    )
    speed = arguments.number(
        f"the speed of {name}", speed, "at least 0 m/s, whichever way it runs", 0.0
    )
    return min(max(way * position, start), end), speed
