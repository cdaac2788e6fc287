"""The optimum of a case in the best order of its trains: a solution, or why there is none."""

import time
from dataclasses import dataclass
from typing import TYPE_CHECKING

from railax._problem.batches import WarmStart
from railax._problem.case import Case
from railax._problem.engines import engine_for
from railax._railway.scenario import Scenario
from railax._runtime import progress
from railax._solution.reading import read_solution
from railax._solution.solution import Solution
from railax._solve.effort import Effort
from railax._solve.optimum import Result, Status, solve_case
from railax._validation.validate import validated

if TYPE_CHECKING:
    from railax._solve.order.search import Found

_UNLIMITED = Effort()


def case_for(
    scenario: Scenario, model: str = "realistic", cell: float | None = None, separated: bool = True
) -> Case:
    """Check a caller's arguments, and make the case that they describe."""
    scenario = validated(scenario)
    return Case.of(scenario, engine_for(scenario, model, cell), separated=separated)


@dataclass(frozen=True)
class Answer:
    """The best result for a case, and the search for its order, if there was one.

    If that search found no order, the result is of the trains without separation.
    """

    result: Result
    search: "Found | None" = None

    @property
    def succeeded(self) -> bool:
        return self.result.succeeded and (self.search is None or self.search.best is not None)

    @property
    def status(self) -> Status:
        if self.search is None or self.search.best is not None:
            return self.result.status
        return Status.INFEASIBLE if self.search.proved else Status.NOT_CONVERGED

    @property
    def is_infeasible(self) -> bool:
        """Whether there is evidence that the case has no optimum.

        Unlike `status`, it raises `ConvergenceError` if a linear program fails.
        """
        return self.status is Status.INFEASIBLE if self.search else self.result.is_infeasible

    def solution(self, started: float) -> Solution:
        """Read the solution of work that began then, or raise the error that says why not."""
        self.require_success()
        result = _refined(self.result)
        case, outcome = result.case, result.outcome
        if case.has_choice:  # with no separation, the order changes only which gaps are reported
            case = case.in_order(case.implied_order(case.placed_times(outcome)), separated=False)
        solution = read_solution(case, outcome, time.perf_counter() - started, result.warm_start)
        if self.search is not None:
            solution.solver._with(orders=self.search.orders, optimality_gap=self.search.gap)
        return solution

    def require_success(self) -> None:
        """Raise the error that says why there is no solution, if there is none."""
        if self.succeeded:
            return
        # SciPy is slow to import.
        from railax._solve.diagnosis.explain import explain
        from railax._solve.order.refusal import refusal

        with progress.stage("Finding out why there is no timetable"):
            if self.search is None:
                raise explain(self.result)
            raise refusal(self.result.case, self.result.outcome, self.search)


def solved(
    case: Case,
    started: float | None = None,
    effort: Effort = _UNLIMITED,
    warm_start: WarmStart | None = None,
) -> Solution:
    """Solve a case, or raise an error. `started` is when the work began, if that was earlier."""
    started = time.perf_counter() if started is None else started
    return answer(case, effort, warm_start).solution(started)


def answer(case: Case, effort: Effort = _UNLIMITED, warm_start: WarmStart | None = None) -> Answer:
    """Solve a case, and choose the order of its trains if that is open. A failure is a status."""
    if not (case.has_choice and case.layout.separated):
        return Answer(solve_case(case, warm_start=warm_start))
    # SciPy is slow to import.
    from railax._solve.order.master import Master
    from railax._solve.order.search import search
    from railax._solve.order.trial import roomy

    assert case.scenario.separation is not None
    master = Master(case, case.scenario.separation.meetings)
    alone = solve_case(roomy(case, master), warm_start=warm_start)
    if not alone.succeeded:
        return Answer(alone)
    found = search(alone, master, effort)
    return Answer(found.best.result if found.best else alone, found)


def _refined(optimum: Result) -> Result:
    """Solve again on a finer mesh if the engine thinks that it may pay, and keep the cheaper."""
    engine = optimum.case.engine.refined(optimum.case, optimum.outcome)
    if engine is None:
        return optimum
    finer = solve_case(optimum.case.with_engine(engine), warm_start=optimum.warm_start)
    return finer if finer.succeeded and finer.outcome.cost < optimum.outcome.cost else optimum
