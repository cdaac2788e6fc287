"""A solution as a service that can run late: a case whose times are soft, and its plan.

The case has the whole runs, with no cycle, and its trains may wait at any stop. No time of the
timetable may be kept early, and each may be late at a price.
"""

from dataclasses import replace

import numpy as np

from railax._problem.case import Case
from railax._problem.engines import driver_for
from railax._problem.remaining.presolve import punctual_price
from railax._problem.state import Plan
from railax._solution.details import details
from railax._solution.solution import Solution
from railax._timetable.arcs import TIMETABLED, Arcs, ByArc, Kind
from railax._timetable.passages import Passages

_FIRMLY = 10.0  # times the plan's highest price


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
