"""`solve`, and the steps that the studies share with it."""

import functools
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from railax._errors import ScenarioError, warn
from railax._problem.batches import WarmStart
from railax._problem.case import Case, Engine
from railax._problem.options import Options, Progress, SearchLimits
from railax._railway.scenario import Scenario
from railax._solution.cautions import cautions
from railax._solution.details import case_of, details, unrounded
from railax._solution.solution import Solution
from railax._solve import running_costs
from railax._solve.answer import case_for, solve_or_raise
from railax._solve.solve_case import first_round, solve_case
from railax._validation import arguments

if TYPE_CHECKING:
    from railax._driving.running_cost import CostFunctions

_METHODS = ("newton", "steepest-descent", "lbfgs")

_RiskBuffering = Callable[[Solution, SearchLimits], Solution]


def solve(
    scenario: Scenario,
    *,
    risk: float | None = None,
    theta: float | Sequence[float] | None = None,
    deviation: float | None = None,
    model: str = "realistic",
    method: str = "newton",
    cell: float | None = None,
    time_limit: float | None = None,
    progress: Progress | None = None,
    running_cost: "CostFunctions | None" = None,
) -> Solution:
    """Find the timetable and the driving that use the least energy, with the trains apart.

    Args:
        scenario: From `load`, `example` or an importer, and perhaps edited since.
        risk: The most probability with which `simulate` may find a violation, if errors
            accumulate. Each gap then gets a buffer of its own, never below the scenario's.
        theta: The size of those errors, as for `simulate`.
        deviation: In place of `theta`, as for `simulate`.
        model: "realistic", or "constant-speed" for the paper's simpler model.
        method: "newton", or for an equality scheme "steepest-descent" or "lbfgs".
        cell: The longest cell of the grid, in metres. Without it, the mesh is chosen for an
            error of about 2e-4 in the energy. Giving it puts level track on the grid too.
        time_limit: Seconds after which the search for the order of trains, on single track or
            with loops, returns the best so far. If it has none, it tries up to five orders.
        progress: Called after each order with the number solved, the best cost and the
            optimality gap. The last two are None until some order has worked.
        running_cost: A smooth JAX function of the scalars `(position, time, speed, traction,
            braking)`, or a mapping from trains' names to such functions. It returns J/kg for each
            metre, which add to the `cost` but not to the energy. The two forces are at least 0, in
            N/kg. It puts the runs on the grid, with cells of 50 m unless `cell` is given.

    Returns:
        A local optimum, usually to 1e-8 of its cost, in the best order that was found.

    Raises:
        ScenarioError: If `load` would refuse the scenario, or an option does not suit it.
        InfeasibleError: If there is evidence that no such timetable exists. For a risk that is
            too low, it gives the lowest that can be reached.
        ConvergenceError: If the solver can neither find one nor show why not.

    Examples:
        >>> solution = railax.solve(railax.example("glasgow-edinburgh"))
        >>> round(solution.cost, 1), round(min(gap.gap for gap in solution.separation), 3)
        (50494.6, 60.0)
        >>> safer = railax.solve(solution.scenario, risk=0.05, deviation=30)
        >>> round(safer.risk.reached, 3), round(safer.cost, -2)
        (0.05, 51300.0)
    """
    started, limits = time.perf_counter(), SearchLimits.of(time_limit, progress)
    if running_cost is not None and (risk, model, method) != (None, "realistic", "newton"):
        raise ScenarioError(
            "a running_cost cannot go with a risk, or with another model or method."
        )
    case = case_for(scenario, model, running_costs.cell_for(cell, running_cost))
    if running_cost is not None:
        case = replace(case, running_cost=running_costs.trace(running_cost, case))
    buffered = risk_buffering(case.scenario, risk, theta, deviation, method)
    return with_cautions(buffered(solve_by_method(case, method, started, limits), limits))


def solve_by_method(
    case: Case,
    method: str,
    started: float,
    limits: SearchLimits,
    warm_start: WarmStart | None = None,
) -> Solution:
    """Solve a case by Newton's method or by a first-order one, as `solve`'s `method` asks."""
    if method == "newton":
        return with_free_choice(
            solve_or_raise(case, started, limits, warm_start), case.engine, limits
        )
    from railax._solve.paper import descend  # which most solves need not import

    return descend(case, method, started)


def risk_buffering(
    scenario: Scenario,
    risk: float | None,
    theta: float | Sequence[float] | None,
    deviation: float | None,
    method: str,
) -> _RiskBuffering:
    """Check `solve`'s `method` and its arguments on risk, and return the step that applies them.

    That step takes an optimum, and returns the one whose buffers keep the risk. If no risk is asked
    for, it returns the optimum as it is.
    """
    arguments.choice("method", method, _METHODS)
    if risk is None and theta is None and deviation is None:
        return lambda solution, limits: solution
    # SciPy is slow to import.
    from railax._solve.risk.budget import Budget
    from railax._solve.risk.least_energy import at_risk

    budget = Budget.of(scenario, risk, theta, deviation)
    if method != "newton":
        raise ScenarioError(
            f'a risk needs the method "newton", since "{method}" takes no inequalities.'
        )
    return functools.partial(at_risk, budget)


def with_free_choice(solution: Solution, engine: Engine, limits: SearchLimits) -> Solution:
    """Fill in a solution's `free_choice`, which is the optimum with no meeting fixed.

    A solution whose scenario fixes no meeting is returned as it is.
    """
    scenario, separation = solution.scenario, solution.scenario.separation
    if separation is None or not separation.meetings:
        return solution
    free = replace(scenario, separation=replace(separation, meetings=()))
    solved = details(solution)
    case = replace(Case.of(free, engine), running_cost=solved.case.running_cost)
    other = solve_or_raise(case, limits=limits, warm_start=solved.warm_start)
    if solution.cost < other.cost:  # as it may be, within the optimality gap
        other = replace(solution, scenario=free, solver=other.solver)
    return replace(solution, free_choice=other)


def unseparated_cost(solution: Solution) -> float | None:
    """Return what a solution's trains would cost without separation, as `check` would find.

    The result is None for a re-plan or a solution that enforces no gaps, and, with a warning, if
    the solve does not converge. The solve reuses the executable that `solve` compiled, or for a
    large fleet the components of its first round.
    """
    solution = unrounded(solution)
    solved = details(solution)
    if not (solution.separation and solved.graph.separated) or solved.is_replan:
        return None
    case = case_of(solution).with_working_set(solved.case.working_set)
    if case.is_large and not case.gaps.equal:
        case = first_round(case.with_working_set(None))
    outcome = solve_case(case, Options(gaps=False), solved.warm_start).optimum.outcome
    if not outcome.converged:
        warn("the solve without separation did not converge, so what separation costs is unknown.")
        return None
    return float(outcome.cost)


def with_cautions(solution: Solution) -> Solution:
    """Warn of anything in a solution that is probably not meant, and return the solution."""
    for message in cautions(solution):
        warn(message, depth=2)
    return solution
