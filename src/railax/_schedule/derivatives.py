"""The least cost as a JAX function of the prescribed times, and of the scenario itself."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Scalar

import railax._railway.pytrees  # noqa: F401
from railax._errors import ScenarioError
from railax._railway.scenario import Scenario
from railax._schedule.case import Case
from railax._schedule.engines import engine_for
from railax._schedule.problem import Outcome, Problem, cost_at, optimum_of
from railax._schedule.timetable import slopes

_POLISH = 30  # iterations

# Apart, so that outside `jit` every derivative reuses the one compiled iteration.
_optimum_of, _cost_at = jax.jit(optimum_of), jax.jit(cost_at)


def energy(
    scenario: Scenario,
    times: ArrayLike | None = None,
    *,
    model: str = "realistic",
    cell: float | None = None,
) -> Scalar:
    """The cost that `solve` reaches, with `times` for `scenario.prescribed_times`.

    It works under any composition of `jit`, `vmap`, `jvp` and `grad`, by the times and
    by the scenario's own numbers. An impossible timetable gives NaN.
    """
    problem = _polished(posed(scenario, times, model, cell))
    found, outcome = _optimum_of(jax.lax.stop_gradient(problem))
    # As a factor, the NaN reaches the derivatives too.
    failure = jnp.where(outcome.succeeded, 0.0, jnp.nan)
    return _cost_at(problem, found) * (1 + failure) + failure * problem.running_time.sum()


def energy_gradient(
    scenario: Scenario,
    times: ArrayLike | None = None,
    *,
    model: str = "realistic",
    cell: float | None = None,
) -> Array:
    """The gradient of `energy` by the times, from the paper's formula and not autodiff.

    Each entry is ψ(V_{j+1}) - ψ(V_j), from the hold speeds on either side of its point,
    with ψ† for a section that has no hold. A section's multiplier stands in where the
    paper has no formula, and a time in a binding gap carries that gap's price too.
    """
    engine_for(scenario, model, cell)
    times = scenario.prescribed_times if times is None else times
    return _gradient((scenario, _vector(times)), model=model, cell=cell)


@eqx.filter_custom_jvp
def _gradient(arguments: tuple[Scenario, Array], *, model: str, cell: float | None) -> Array:
    case = posed(*arguments, model, cell)
    outcome = optimum(case)
    return jnp.where(outcome.succeeded, formula(case, outcome), jnp.nan)


@_gradient.def_jvp
def _(primals: Any, tangents: Any, **options: Any) -> tuple[Array, Array]:
    """The formula has no derivative of its own, so lend it the exact Hessian."""

    def gradient(arguments: tuple[Scenario, Array]) -> Array:
        return jax.grad(lambda times: energy(arguments[0], times, **options))(arguments[1])

    return _gradient(*primals, **options), eqx.filter_jvp(gradient, primals, tangents)[1]


def formula(case: Case, outcome: Outcome) -> Any:
    time_price = case.engine.time_prices(case, outcome)
    return slopes(case, time_price, outcome.rule_price)[case.passages.timed]


def optimum(case: Case) -> Outcome:
    return _optimum_of(jax.lax.stop_gradient(_polished(case)))[1]


def posed(scenario: Scenario, times: ArrayLike | None, model: str, cell: float | None) -> Case:
    case = Case.of(scenario, engine_for(scenario, model, cell), snug=True)
    times = _vector(scenario.prescribed_times if times is None else times)
    if times.shape != case.passages.timed.shape:
        raise ScenarioError(
            f"times has the shape {times.shape}, but the scenario has {len(case.passages.timed)} "
            "prescribed times. For a batch, use jax.vmap."
        )
    return case.with_times(times)


def _vector(times: ArrayLike) -> Array:
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise ScenarioError(
            "derivatives of the energy need 64-bit JAX. Call "
            'jax.config.update("jax_enable_x64", True) before making any array.'
        )
    return jnp.asarray(times, float)


def _polished(case: Case) -> Problem:
    return dataclasses.replace(case.problem(), polish=np.array(_POLISH))
