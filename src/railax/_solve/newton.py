"""The interior-point solve of a case: a solution, or the reason why there is none."""

import time
from typing import Any

from railax._problem import optimise
from railax._problem.case import Case
from railax._problem.engines import engine_for
from railax._problem.problem import Outcome
from railax._railway.scenario import Scenario
from railax._solution.reading import read_solution
from railax._solution.solution import Solution
from railax._solve.diagnosis.deadlines import too_short
from railax._solve.order.effort import Effort
from railax._solve.working_set import optimum, persevere
from railax._validation.validate import validated

_UNLIMITED = Effort()


def case_for(
    scenario: Scenario, model: str = "realistic", cell: float | None = None, separated: bool = True
) -> Case:
    """From a caller's arguments, which are checked."""
    scenario = validated(scenario)
    return Case.of(scenario, engine_for(scenario, model, cell), separated=separated)


def solved(case: Case, started: float | None = None, effort: Effort = _UNLIMITED) -> Solution:
    """`started` is when the work began, if that was before this call."""
    started = time.perf_counter() if started is None else started
    searched: dict[str, Any] = {}
    if case.has_choice and case.layout.separated:
        case, outcome, searched = _in_best_order(case, effort)
    else:
        case, outcome = _optimum(case)
    if (engine := case.engine.refined(case, outcome)) is not None:
        finer, better = optimum(case.with_engine(engine))
        if better.succeeded and better.cost < outcome.cost:
            case, outcome = finer, better
    if case.has_choice:  # with no separation, the order changes only which gaps are reported
        case = case.in_order(case.implied_order(case.placed_times(outcome)), separated=False)
    solution = read_solution(case, outcome, time.perf_counter() - started)
    solution.solver._with(**searched)
    return solution


def _in_best_order(case: Case, effort: Effort) -> tuple[Case, Outcome, dict[str, Any]]:
    """And what the search adds to `SolverStats`."""
    # SciPy is slow to import.
    from railax._solve.order.master import Master
    from railax._solve.order.refusal import refusal
    from railax._solve.order.search import search
    from railax._solve.order.trial import roomy

    assert case.scenario.separation is not None
    master = Master(case, case.scenario.separation.meetings)
    case, alone = _optimum(roomy(case, master))
    trials, best, gap, _ = found = search(case, alone, master, effort)
    if best is None:
        raise refusal(case, alone, found)
    return best.case, best.outcome, {"orders": len(trials), "optimality_gap": gap}


def _optimum(case: Case) -> tuple[Case, Outcome]:
    """At the first doubt it looks for proof that there is none, so a refusal does not wait."""
    rough = case.engine.roughly_fastest(case)
    if rough is not None and too_short(case, rough) and too_short(case, case.fastest):
        _refuse_if_proved(case)
    tried, outcome = optimum(case, optimise.run_warily)
    if not outcome.succeeded:
        _refuse_if_proved(case)
    tried, outcome = persevere(tried, outcome)
    if outcome.succeeded:
        return tried, outcome
    from railax._solve.diagnosis.explain import explain

    raise explain(tried, outcome)


def _refuse_if_proved(case: Case) -> None:
    from railax._solve.diagnosis.explain import refuse_if_proved  # SciPy is slow to import

    refuse_if_proved(case)
