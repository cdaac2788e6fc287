"""`replan`."""

import math
from collections.abc import Mapping, Sequence
from time import perf_counter
from typing import Any

import numpy as np

from railax._errors import warn
from railax._solution.solution import Solution, a_solution
from railax._studies.replanning import given
from railax._studies.replanning.optimum import optimum, punctual
from railax._studies.replanning.outlook import require_room
from railax._studies.replanning.remainder import Remainder, nothing_left, read_remainder
from railax._studies.replanning.result import Lateness, Replan
from railax._studies.replanning.service import Plan, Service
from railax._studies.replanning.situation import Situation
from railax._studies.replanning.states import on_plan
from railax._studies.replanning.trial import Trial
from railax._validation import arguments

_CHEAPEST = 1e-4  # J/kg for each second late
_EARLY = 0.1  # s, by which a train must beat a time to be warned of


def replan(
    solution: Solution | Replan,
    *,
    time: float | str,
    delays: Mapping[str, float | str] | None = None,
    states: Mapping[str, Sequence[float | str]] | None = None,
    lateness_price: float | None = None,
) -> Replan:
    """Plan the rest of the service from one moment: the least lateness, then the least energy.

    No prescribed time is kept early, and trains stay apart. Where they can meet, meetings may
    move. A gap that is past keeping is reported as a conflict, but no two trains share a block.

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
        >>> new = railax.replan(plan, time=2700, delays={"T1": 400})
        >>> [(late.train, late.point, round(late.seconds)) for late in new.lateness if late.seconds]
        [('T1', 'EDB', 184), ('T2', 'EDB', 24), ('T3', 'EDB', 32)]
    """
    started = perf_counter()
    solution = a_solution(solution.solution if isinstance(solution, Replan) else solution)
    service, plan = planned(solution)
    now = given.moment(service, plan, time)
    if arguments.real(lateness_price) not in (None, math.inf):
        wanted = f"a number of at least {_CHEAPEST:g}, or trains would only crawl"
        lateness_price = arguments.number("lateness_price", lateness_price, wanted, _CHEAPEST)
    situation = Situation.of(
        service, plan, now, given.states_of(service, plan, now, delays, states)
    )
    return _replanned(solution, situation, lateness_price, started)


def held(solution: Solution, now: float, until: Mapping[int, float]) -> Replan:
    """With every train on the plan, but some that stand may not leave before these times. They are
    numbered as in the first plan."""
    started, (service, plan) = perf_counter(), planned(solution)
    states = [on_plan(service, plan, k, now) for k in range(len(plan.ready))]
    for k, ready in until.items():
        states[k] = states[k]._replace(ready=max(states[k].ready, ready), measured=True)
    return _replanned(solution, Situation.of(service, plan, now, states), None, started)


def planned(solution: Solution) -> tuple[Service, Plan]:
    if isinstance(solution, Remainder):
        return solution._service, solution._plan
    service = Service.of(solution)
    return service, service.plan


def _replanned(
    previous: Solution, situation: Situation, lateness_price: float | None, started: float
) -> Replan:
    service, now = situation.service, situation.now
    if not situation.running.any():
        return Replan(now, nothing_left(situation, perf_counter() - started), (), previous)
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
    cautious = best.posed.foregone.caution.is_second_best
    solution = read_remainder(
        best, np.nan if cautious else lateness_price, perf_counter() - started
    )
    solution.solver._with(**searched)
    for message in (*_early(situation, best), *solution._missed_meetings()):
        warn(message, depth=2)
    if cautious:
        warn("the solver did not converge on the best plan, so this is a cautious one.", depth=2)
    return Replan(now, solution, _lateness(situation, best), previous)


def _lateness(situation: Situation, trial: Trial) -> tuple[Lateness, ...]:
    case, table = situation.service.case, situation.service.timetable
    ahead = ~situation.past[table.event] & (table.due < np.inf)
    rows = zip(table.passage[ahead].tolist(), trial.lateness[ahead].tolist(), strict=True)
    return tuple(Lateness(*case.names(passage), seconds) for passage, seconds in rows)


def _early(situation: Situation, trial: Trial) -> list[str]:
    case, table = situation.service.case, situation.service.timetable
    early = (table.opens - trial.time[table.event]) * ~situation.past[table.event]
    return [
        f"train {train} is {early[k]:.1f} s early at {point}, even under full braking."
        for k in np.flatnonzero(early > _EARLY).tolist()
        for train, point in [case.quoted(table.passage[k])]
    ]
