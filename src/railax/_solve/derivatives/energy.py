"""`energy` and `energy_gradient`: the least cost as a JAX function, and its slopes by formula."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Float, PyTree, Scalar

from railax._numerics.arrays import AnyArray, namespace
from railax._problem.optimise import cost_at
from railax._problem.optimum import formula_slopes
from railax._problem.problem import Outcome, Problem
from railax._railway.scenario import Scenario
from railax._runtime import transformable
from railax._solve.derivatives.arguments import Setting, Times, check_arguments
from railax._solve.derivatives.inputs import inputs_for
from railax._solve.derivatives.solving import Found, solve_and_polish

# A problem, its optimum, and a number that is zero, or NaN if the solve failed.
_Solved = tuple[Problem, Found, Float[AnyArray, ""]]


def energy(
    scenario: Scenario,
    times: ArrayLike | None = None,
    *,
    model: str = "realistic",
    cell: float | None = None,
) -> Scalar:
    """Return the cost that `solve` reaches, as a JAX function.

    It works under any composition of `jit`, `vmap`, `jvp` and `grad`, by the times and by
    the scenario's own numbers.

    The cost is the energy drawn over the trains' mean weight, which is their mass over their
    efficiency. So its slopes by a mass or an efficiency are not those of the energy, and may be
    zero or have the other sign. For those, use `optimum(scenario).energy_kwh`.

    Where trains can meet, they keep the order that `solve` chooses for the scenario, whatever the
    `times`. Under `jit` or `vmap` of the scenario itself, that is for the scenario as loaded.

    Args:
        scenario: A pytree, whose leaves are its numbers.
        times: Seconds, in place of `scenario.prescribed_times`.
        model: As for `solve`.
        cell: As for `solve`, in metres.

    Returns:
        J/kg. If the solve fails, as it does for an impossible timetable, this and all its
        derivatives are NaN.

    Raises:
        ScenarioError: If JAX is not in 64-bit mode, `times` has the wrong length, or a number is
            out of its range, such as a negative dwell. Under `jit` or `vmap`, that gives NaN.

    Examples:
        >>> import jax
        >>> scenario = railax.example("glasgow-edinburgh")
        >>> with jax.enable_x64(True):
        ...     cost = railax.energy(scenario, scenario.prescribed_times)
        >>> round(float(cost), 1)
        50494.6
    """
    return _energy(*check_arguments(scenario, times, model, cell))


def energy_gradient(
    scenario: Scenario,
    times: ArrayLike | None = None,
    *,
    model: str = "realistic",
    cell: float | None = None,
) -> Times:
    """Return the gradient of `energy` by the times, from the paper's formula and not autodiff.

    Each entry is ψ(V_{j+1}) - ψ(V_j), from the hold speeds on either side of its point,
    with ψ† for a section that has no hold. A section's multiplier stands in where the
    paper has no formula, and a time in a binding gap carries that gap's price too.

    Args:
        scenario: As for `energy`.
        times: Seconds, in place of `scenario.prescribed_times`.
        model: As for `solve`.
        cell: As for `solve`, in metres.

    Returns:
        J/kg per second for each time, or NaN if the solve fails.

    Raises:
        ScenarioError: As `energy` does.

    Examples:
        >>> import jax
        >>> with jax.enable_x64(True):
        ...     slopes = railax.energy_gradient(railax.example("glasgow-edinburgh")).tolist()
        >>> slopes[0] > 0 > slopes[1]  # to leave later costs energy, and to arrive later saves it
        True
    """
    scenario, vector, setting = check_arguments(scenario, times, model, cell)
    return _gradient((scenario, vector), setting=setting)


@eqx.filter_custom_jvp
def _gradient(arguments: tuple[Scenario, Times], *, setting: Setting) -> Times:
    """Return the gradient by the times from the paper's formula, with an exact derivative."""
    scenario, times = arguments
    with np.errstate(all="ignore"):
        case = setting.case(scenario).with_times(times)
        _, outcome = solve_and_polish(case.problem())
    return jnp.where(outcome.succeeded, formula_slopes(case, outcome), jnp.nan)


@_gradient.def_jvp
def _(primals: PyTree, tangents: PyTree, *, setting: Setting) -> tuple[Times, Times]:
    """Differentiate the formula by the exact Hessian, since it has no derivative of its own."""

    def gradient(arguments: tuple[Scenario, Times]) -> Times:
        scenario, times = arguments
        return jax.grad(lambda times: _energy(scenario, times, setting))(times)

    return _gradient(*primals, setting=setting), eqx.filter_jvp(gradient, primals, tangents)[1]


def _energy(scenario: Scenario, times: Times, setting: Setting) -> Scalar:
    problem = inputs_for(scenario, times, setting).problem
    return least_cost(problem, *solve_and_polish(problem))


def nan_if_failed(outcome: Outcome) -> Float[AnyArray, ""]:
    """Return zero if a solve succeeded, and else NaN."""
    return namespace(outcome.cost).where(outcome.succeeded, 0.0, np.nan)


def least_cost(problem: Problem, found: Found, outcome: Outcome) -> Scalar:
    """Return the cost at which the solver ended, with the derivatives of an optimum."""
    failure = nan_if_failed(outcome)
    cost = outcome.cost + outcome.violation_cost + failure
    return jnp.asarray(_least_cost((problem, found, failure), cost))


@eqx.filter_custom_jvp
def _least_cost(solved: _Solved, cost: Float[AnyArray, ""]) -> Float[AnyArray, ""]:
    """Return the solver's `cost`, with the derivatives of `_cost`."""
    return cost


@_least_cost.def_jvp
def _(primals: PyTree, tangents: PyTree) -> tuple[Float[AnyArray, ""], Scalar]:
    """Differentiate `_cost` by only those leaves of the problem that have a tangent."""
    solved, change = primals[0], tangents[0]
    moving = tuple(jax.tree.leaves(jax.tree.map(lambda _, x: x is not None, solved, change)))
    slopes = transformable.gradient(_cost, solved, moving)
    return _least_cost(*primals), _dot(slopes, jax.tree.leaves(change))


def _cost(solved: _Solved) -> Scalar:
    """Return the optimum's cost. A failure's NaN is a factor, so it reaches every derivative."""
    problem, found, failure = solved
    return cost_at(problem, found) * (1 + failure) + failure * problem.running_time.sum()


@jax.jit
def _dot(first: PyTree, second: PyTree) -> Scalar:
    return sum(map(jnp.vdot, first, second), jnp.zeros(()))
