"""From the optimum with the scenario's buffers to one that keeps a risk, or to why none does."""

import contextlib
import dataclasses
import math
import time

import numpy as np

from railax._errors import ConvergenceError, InfeasibleError, RailaxError, listing, warn
from railax._railway.names import counted
from railax._solution.solution import Solution
from railax._solve.effort import Effort
from railax._solve.optimum import solve_case
from railax._solve.risk.allocation import Allocation, allocate
from railax._solve.risk.budget import Budget
from railax._solve.risk.plan import Plan

_LEEWAY = 1.01  # on the lowest risk, so that a solve which asks for it succeeds
_MOST_BLAMED, _BLAMED = (
    5,
    0.05,
)  # gaps that are named, and their least share of the worst one's risk


def at_risk(budget: Budget, plain: Solution, effort: Effort) -> Solution:
    """With any free choice of meetings at the same risk."""
    solution = _least_energy(budget, plain, effort)
    if (free := plain.free_choice) is None:
        return solution
    # The fixed meetings are one of the free choices, which a search that stops early may miss.
    choices = [dataclasses.replace(solution, scenario=free.scenario, free_choice=None)]
    with contextlib.suppress(InfeasibleError, ConvergenceError):
        choices.append(_least_energy(budget, free, effort))
    cheapest = min(choices, key=lambda each: each.cost)
    other = dataclasses.replace(cheapest, solver=choices[-1].solver)
    return dataclasses.replace(solution, free_choice=other)


def _least_energy(budget: Budget, plain: Solution, effort: Effort) -> Solution:
    started = time.perf_counter() - plain.solver.seconds
    if budget.admits(exposure := budget.exposure_of(plain)):
        return dataclasses.replace(plain, risk=budget.spent(exposure))
    best, searched, tried = allocate(first_plan(plain, budget), budget), {}, None
    if plain.scenario.line._lets_trains_meet:
        from railax._solve.risk.orders import Orders  # SciPy's optimisers are slow to import

        known = plain.solver.optimality_gap
        bound = -math.inf if known is None else plain.cost - known * abs(plain.cost)
        (orders := Orders(best, bound, budget, effort)).explore()
        best, tried = orders.best, None if orders.exhausted else len(orders)
        gap = orders.optimality_gap if math.isfinite(orders.optimality_gap) else None
        searched = {"orders": max(len(orders), plain.solver.orders), "optimality_gap": gap}
    if not best.within:
        raise _refusal(best, budget, tried)
    if not best.converged:
        warn("the risk is kept, but its buffers did not settle, so others may cost less.", depth=3)
    solution = best.plan.solution(budget, time.perf_counter() - started)
    solution.solver._with(**searched)
    return solution


def first_plan(plain: Solution, budget: Budget) -> Plan:
    """The optimum in a solution's order, solved again for the prices that it does not keep."""
    case = plain._case().with_working_set(plain._layout.working_set)
    optimum = solve_case(case, warm_start=plain._warm_start)
    if not optimum.succeeded:
        raise ConvergenceError("the solver did not converge on the way to that risk.")
    return Plan.of(optimum, budget)


def _refusal(safest: Allocation, budget: Budget, orders: int | None) -> RailaxError:
    """`orders` is how many were tried, if there may be more."""
    case, exposure = safest.plan.case, safest.plan.exposure
    lowest, asked = (
        _rounded_up(_LEEWAY * (exposure.union.bound + exposure.union.standard_error)),
        f"{budget.probability:g}",
    )
    if not safest.converged:
        return ConvergenceError(
            f"the solver reached no risk of {asked}, and could not show that none can be. The "
            f"lowest that it found is {lowest}."
        )
    where = (
        "" if orders is None else f" in the {counted(orders, 'order')} of the trains that it tried"
    )
    chance, lines = exposure.chances, []
    for k in np.argsort(-chance.round(12), kind="stable")[:_MOST_BLAMED].tolist():
        (leader, _), (follower, _) = (
            case.quoted(case.gaps.leader[k]),
            case.quoted(case.gaps.follower[k]),
        )
        lines += [
            f"{'the repeat of ' * bool(case.gaps.repeat[k])}{follower} behind {leader} "
            f"{case.place(k)}: a gap of {exposure.gap[k]:z.1f} s, with a standard deviation of "
            f"{exposure.deviation[k]:.1f} s"
        ] * bool(chance[k] >= _BLAMED * chance.max())
    heading = (
        f"no buffers bring the probability of a violation down to {asked}. The lowest risk that "
        f"the solver can reach{where} is {lowest}. For less, free some times or move the trains "
        "apart. Most of it lies here:"
    )
    return InfeasibleError(listing(heading, lines))


def _rounded_up(probability: float) -> str:
    """To three figures."""
    unit = 10.0 ** (math.floor(math.log10(probability)) - 2)
    return f"{min(math.ceil(probability / unit) * unit, 1.0):.3g}"
