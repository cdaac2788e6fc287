"""The optimum of a case in the best order of its trains: a solution, or why there is none."""

import time
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from railax._errors import ConvergenceError
from railax._problem.batches import WarmStart
from railax._problem.case import Case
from railax._problem.engines import engine_for
from railax._problem.optimum import Optimum
from railax._problem.options import UNLIMITED, SearchLimits
from railax._railway.scenario import Scenario
from railax._runtime import progress
from railax._solution.reading import read_solution, read_stats
from railax._solution.records import SolverStats
from railax._solution.solution import Solution
from railax._solve import running_costs
from railax._solve.creeping import wait_in_place_of_creeping
from railax._solve.solve_case import Result, Status, solve_case
from railax._validation.data import check_scenario

if TYPE_CHECKING:
    from railax._solve.order.search import OrderSearch


def case_for(
    scenario: Scenario, model: str = "realistic", cell: float | None = None, separated: bool = True
) -> Case:
    """Check a caller's arguments, and make the case that they describe."""
    scenario = check_scenario(scenario)
    return Case.of(scenario, engine_for(scenario, model, cell), separated=separated)


@dataclass(frozen=True)
class Answer:
    """The best result for a case, and the search for its order, if there was one.

    If that search found no order, the result is of the trains without separation.
    """

    result: Result
    search: "OrderSearch | None" = None

    @property
    def succeeded(self) -> bool:
        return self.result.succeeded and (self.search is None or self.search.best is not None)

    @property
    def status(self) -> Status:
        """The status of the solve, or of the search if that found no order."""
        if self.search is None or self.search.best is not None:
            return self.result.status
        return Status.INFEASIBLE if self.search.is_exhausted else Status.NOT_CONVERGED

    @property
    def is_infeasible(self) -> bool:
        """Whether there is evidence that the case has no optimum.

        Unlike `status`, it raises `ConvergenceError` if a linear program fails.
        """
        return self.status is Status.INFEASIBLE if self.search else self.result.is_infeasible

    def solution(self, started: float) -> Solution:
        """Read the answer as a `Solution`, or raise the error that says why there is none.

        The case is first solved again on a finer mesh, if that may pay, and with waits in place of
        any creeping. `started` is the reading of `time.perf_counter` at which the work began.
        """
        self.require_success()
        result = wait_in_place_of_creeping(_refine(self.result))
        optimum, case = result.optimum, result.case
        if case.has_choice:  # with no separation, the order changes only which gaps are reported
            case = case.in_order(case.implied_order(optimum.placed_time), separated=False)
            optimum = Optimum(case, optimum.outcome)
        return read_solution(optimum, self.stats(optimum, started), result.warm_start)

    def stats(self, optimum: Optimum, started: float) -> SolverStats:
        """Return the statistics of the solver and the search, timed from `started`."""
        stats = read_stats(optimum, time.perf_counter() - started)
        if self.search is None:
            return stats
        orders, gap = len(self.search.orders), self.search.optimality_gap
        return stats._replace(orders=orders, optimality_gap=gap)

    def require_success(self) -> None:
        """Raise the error that says why there is no solution, if there is none."""
        if self.succeeded:
            return
        # SciPy is slow to import.
        from railax._solve.diagnosis import explain, missed_connections
        from railax._solve.order.refusal import refusal

        with progress.stage("Finding out why there is no timetable"):
            if self.result.case.running_cost is not None:
                raise _blame_running_cost(self.result)
            is_kept = self.search is not None or self.result.case.graph.separated
            missed = missed_connections(self.result.case) if is_kept else None
            if missed is not None:
                raise missed
            if self.search is None:
                raise explain(self.result)
            raise refusal(self.result.optimum, self.search)


def _blame_running_cost(failed: Result) -> ConvergenceError:
    """Raise the error that says why a case with a running cost failed, or return a general one."""
    case = failed.case.with_working_set(None)
    Answer(solve_case(replace(case, running_cost=None))).require_success()
    running_costs.require_sound(failed.case, failed.optimum.outcome)
    return ConvergenceError(
        "the timetable can be driven, but the solver did not converge with the running_cost. It "
        "needs one that is smooth, and does best with one that is convex in the two forces."
    )


def solve_or_raise(
    case: Case,
    started: float | None = None,
    limits: SearchLimits = UNLIMITED,
    warm_start: WarmStart | None = None,
) -> Solution:
    """Solve a case in its best order, or raise the error that says why it has no solution.

    `started` is the reading of `time.perf_counter` at which the work began, if that was earlier.
    """
    started = time.perf_counter() if started is None else started
    return answer(case, limits, warm_start).solution(started)


def answer(
    case: Case, limits: SearchLimits = UNLIMITED, warm_start: WarmStart | None = None
) -> Answer:
    """Solve a case, and choose the order of its trains if that is open. A failure is a status."""
    if not (case.has_choice and case.graph.separated):
        return Answer(solve_case(case, warm_start=warm_start))
    if case.running_cost is not None:  # the search's cuts hold only for the energy
        plain = answer(replace(case, running_cost=None), limits)
        if not plain.succeeded:
            return plain
        in_order = replace(plain.result.case, running_cost=case.running_cost)
        return Answer(solve_case(in_order, warm_start=warm_start), plain.search)
    # SciPy is slow to import.
    from railax._solve.order.least_energy import pad_for_any_order, search_order
    from railax._solve.order.master import Master

    master = Master.of(case)
    alone = solve_case(pad_for_any_order(case, master), warm_start=warm_start)
    if not alone.succeeded:
        return Answer(alone)
    search = search_order(alone, master, limits)
    return Answer(search.best.result if search.best else alone, search)


def _refine(result: Result) -> Result:
    """Solve again on a finer mesh if the engine thinks that it may pay, and keep the cheaper."""
    engine = result.case.engine.refined(result.case, result.optimum.outcome)
    if engine is None:
        return result
    finer = solve_case(result.case.with_engine(engine), warm_start=result.warm_start)
    return finer if finer.succeeded and finer.optimum.cost < result.optimum.cost else result
