"""The optimum that keeps a risk, or else the reason why none does."""

import contextlib
import dataclasses
import math
import time

import numpy as np

from railax._errors import ConvergenceError, InfeasibleError, RailaxError, listing, warn
from railax._problem.options import SearchLimits
from railax._railway.names import counted
from railax._solution.details import case_of, details
from railax._solution.reading import read_stats
from railax._solution.solution import Solution
from railax._solve.risk.allocation import Allocation, Candidate, allocate
from railax._solve.risk.budget import Budget
from railax._solve.solve_case import solve_case

_MARGIN = 1.01  # the factor on the lowest risk that is quoted, so that asking for it succeeds
_MOST_BLAMED = 5  # gaps that a refusal names
_BLAMED = 0.05  # the least share of the worst gap's risk that a named gap has


def at_risk(budget: Budget, plain: Solution, limits: SearchLimits) -> Solution:
    """Return the cheapest solution within a risk budget, from the `plain` one that ignores it.

    If the plain solution has a `free_choice` of meetings, that is given its own buffers too.
    """
    solution = _least_energy(budget, plain, limits)
    free = plain.free_choice
    if free is None:
        return solution
    # The fixed meetings are one of the free choices, which a search that stops early may miss.
    choices = [dataclasses.replace(solution, scenario=free.scenario, free_choice=None)]
    with contextlib.suppress(InfeasibleError, ConvergenceError):
        choices.append(_least_energy(budget, free, limits))
    cheapest = min(choices, key=lambda each: each.cost)
    other = dataclasses.replace(cheapest, solver=choices[-1].solver)
    return dataclasses.replace(solution, free_choice=other)


def _least_energy(budget: Budget, plain: Solution, limits: SearchLimits) -> Solution:
    """Find the buffers, and the order if trains can meet, that keep a risk most cheaply.

    The search starts from the `plain` optimum, which ignores the risk. It raises the error of
    `_refusal` if no buffers keep the risk.
    """
    started = time.perf_counter() - plain.solver.seconds
    exposure = budget.exposure_of(plain)
    if budget.admits(exposure):
        return dataclasses.replace(plain, risk=budget.report_use(exposure))
    best, search = allocate(first_candidate(plain, budget), budget), None
    if plain.scenario.line._lets_trains_meet:
        from railax._solve.risk.orders import best_order  # SciPy's optimisers are slow to import

        bound = plain.cost - plain.solver.optimality_gap * abs(plain.cost)
        best, search = best_order(best, bound, budget, limits)
    if not best.within:
        may_be_more = search is not None and not search.is_exhausted
        raise _refusal(best, budget, len(search.orders) if search and may_be_more else None)
    if not best.converged:
        warn("the risk is kept, but its buffers did not settle, so others may cost less.", depth=3)
    stats = read_stats(best.candidate.optimum, time.perf_counter() - started)
    if search is not None:
        orders = max(len(search.orders), plain.solver.orders)
        stats = stats._replace(orders=orders, optimality_gap=search.optimality_gap)
    return best.candidate.solution(budget, stats)


def first_candidate(plain: Solution, budget: Budget) -> Candidate:
    """Solve a solution's case again in its order, for the prices that a solution does not keep."""
    case = case_of(plain).with_working_set(details(plain).case.working_set)
    result = solve_case(case, warm_start=details(plain).warm_start)
    if not result.succeeded:
        raise ConvergenceError("the solver did not converge on the way to that risk.")
    return Candidate.of(result.optimum, result.warm_start, budget)


def _refusal(safest: Allocation, budget: Budget, orders: int | None) -> RailaxError:
    """Return the error for a risk that is too low, given the safest allocation that was found.

    `orders` is the number of orders that were tried, or None if no other order is left to try.
    """
    case, exposure = safest.candidate.case, safest.candidate.exposure
    lowest = _round_up(_MARGIN * (exposure.union.bound + exposure.union.standard_error))
    asked = f"{budget.probability:g}"
    if not safest.converged:
        return ConvergenceError(
            f"the solver reached no risk of {asked}, and could not show that none can be. The "
            f"lowest that it found is {lowest}."
        )
    where = (
        "" if orders is None else f" in the {counted(orders, 'order')} of the trains that it tried"
    )
    chance = exposure.chances
    lines = [
        f"{case.describe_gap(k)}: a gap of {exposure.gap[k]:z.1f} s, with a standard deviation of "
        f"{exposure.deviation[k]:.1f} s"
        for k in np.argsort(-chance.round(12), kind="stable")[:_MOST_BLAMED].tolist()
        if chance[k] >= _BLAMED * chance.max()
    ]
    heading = (
        f"no buffers bring the probability of a violation down to {asked}. The lowest risk that "
        f"the solver can reach{where} is {lowest}. For less, free some times or move the trains "
        "apart. Most of it lies here:"
    )
    return InfeasibleError(listing(heading, lines))


def _round_up(probability: float) -> str:
    """Write a probability to three figures, rounded up."""
    unit = 10.0 ** (math.floor(math.log10(probability)) - 2)
    return f"{min(math.ceil(probability / unit) * unit, 1.0):.3g}"
