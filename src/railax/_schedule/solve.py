"""`solve` and `check`."""

import dataclasses
import time
import warnings

import jax

import railax._railway.pytrees  # noqa: F401
from railax._errors import RailaxWarning, ScenarioError
from railax._railway.names import unknown
from railax._railway.scenario import Scenario
from railax._schedule import compiled, timetable
from railax._schedule.case import Case
from railax._schedule.cautions import cautions
from railax._schedule.engines import engine_for
from railax._schedule.solution import Solution

_METHODS = ("newton", "steepest-descent", "lbfgs")


def solve(
    scenario: Scenario,
    *,
    model: str = "realistic",
    method: str = "newton",
    cell: float | None = None,
) -> Solution:
    """Find the timetable and the driving that use the least energy, with trains apart.

    `model` may be "constant-speed". `method` may be "steepest-descent" or "lbfgs", for
    an equality scheme. `cell` is the longest cell of the grid for real track, in metres,
    and puts level track on the grid too.

    Raises `InfeasibleError` if there is no such timetable, and `ConvergenceError` if the
    solver can neither find one nor show why not.
    """
    if method not in _METHODS:
        raise ScenarioError(unknown("method", str(method), _METHODS))
    started, case = time.perf_counter(), prepared(scenario, model, cell)
    if method == "newton":
        return _with_cautions(solved(case, started))
    from railax._schedule.descent import descend

    return _with_cautions(descend(case, method, started))


def check(scenario: Scenario, *, model: str = "realistic", cell: float | None = None) -> Solution:
    """Drive each train at its best with separation not enforced, and report every gap."""
    started = time.perf_counter()
    return _with_cautions(solved(prepared(scenario, model, cell, separated=False), started))


def prepared(
    scenario: Scenario, model: str, cell: float | None, separated: bool = True, snug: bool = False
) -> Case:
    """A case in plain numbers, whatever arrays the caller has put in the scenario."""
    if isinstance(scenario, Scenario) and not scenario._loaded:
        scenario = jax.tree.map(float, scenario)
        scenario = dataclasses.replace(scenario, line=dataclasses.replace(scenario.line))
    return Case.of(scenario, engine_for(scenario, model, cell), separated, snug)


def solved(case: Case, started: float) -> Solution:
    outcome = compiled.run(case.problem())
    if not outcome.succeeded:
        from railax._schedule.diagnosis import explain  # SciPy is slow to import

        raise explain(case, outcome)
    return timetable.solution(case, outcome, time.perf_counter() - started)


def unseparated_cost(solution: Solution) -> float | None:
    """The cost of `check`, from the program that `solve` has already compiled."""
    case = Case.of(solution.scenario, solution._engine)
    problem = case.problem().without_gaps(case.layout)
    outcome = compiled.run(problem)
    return float(outcome.work @ problem.weight) if outcome.converged else None


def _with_cautions(solution: Solution) -> Solution:
    for message in cautions(solution):
        warnings.warn(message, RailaxWarning, stacklevel=3)
    return solution
