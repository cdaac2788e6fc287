"""`solve` and `check`."""

import time

from railax._errors import warn
from railax._problem import optimise
from railax._railway.scenario import Scenario
from railax._solution.cautions import cautions
from railax._solution.solution import Solution
from railax._solve.newton import case_for, solved
from railax._validation import arguments

_METHODS = ("newton", "steepest-descent", "lbfgs")


def solve(
    scenario: Scenario,
    *,
    model: str = "realistic",
    method: str = "newton",
    cell: float | None = None,
) -> Solution:
    """Find the timetable and the driving that use the least energy, with the trains apart.

    Args:
        scenario: From `load`, `example` or an importer, and perhaps edited since.
        model: "realistic", or "constant-speed" for the paper's simpler model.
        method: "newton", or for an equality scheme "steepest-descent" or "lbfgs".
        cell: The longest cell of the grid, in metres. It is 50 for real track, and giving
            it puts level track on the grid too.

    Returns:
        A local optimum, usually to 1e-8 of its cost.

    Raises:
        ScenarioError: If `load` would refuse the scenario, or an option does not suit it.
        InfeasibleError: If there is evidence that no such timetable exists.
        ConvergenceError: If the solver can neither find one nor show why not.

    Examples:
        >>> solution = railax.solve(railax.example("glasgow-edinburgh"))
        >>> round(solution.cost, 1), round(min(gap.gap for gap in solution.separation), 3)
        (50494.6, 60.0)
    """
    arguments.choice("method", method, _METHODS)
    started, case = time.perf_counter(), case_for(scenario, model, cell)
    if method == "newton":
        return with_cautions(solved(case, started))
    from railax._solve.paper.descent import descend  # which most solves need not import

    return with_cautions(descend(case, method, started))


def check(scenario: Scenario, *, model: str = "realistic", cell: float | None = None) -> Solution:
    """Drive each train at its best with separation not enforced, and report every gap.

    Args:
        scenario: As for `solve`.
        model: As for `solve`.
        cell: As for `solve`, in metres.

    Returns:
        A solution whose `conflicts` are the gaps below their buffers.

    Raises:
        ScenarioError: If `load` would refuse the scenario, or an option does not suit it.
        InfeasibleError: If there is evidence that a train cannot keep its own times.
        ConvergenceError: If the solver can neither drive them nor show why not.

    Examples:
        >>> railax.check(railax.example("glasgow-edinburgh"))
        <Solution: conflict, 4 trains, 47381.578 J/kg>
    """
    started = time.perf_counter()
    return with_cautions(solved(case_for(scenario, model, cell, separated=False), started))


def unseparated_cost(solution: Solution) -> float | None:
    """The cost of `check`, if this solution pays for separation and that can be found.

    It comes from the executable that `solve` has already compiled.
    """
    solution = solution._unrounded or solution
    if not (solution.separation and solution._layout.separated):
        return None
    case = solution._case().with_working_set(solution._layout.working_set)
    outcome = optimise.run(case.problem(gaps=False))
    if not outcome.converged:
        warn("the solve without separation did not converge, so what separation costs is unknown.")
        return None
    return float(outcome.cost)


def with_cautions(solution: Solution) -> Solution:
    for message in cautions(solution):
        warn(message, depth=2)
    return solution
