"""The least cost as a JAX function of the prescribed times, and of the scenario itself.

Derivatives are taken in the order of trains that `solve` chooses.
"""

import contextlib
import dataclasses
import functools
import json
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int, PyTree, Scalar

import railax._railway.pytrees  # noqa: F401
from railax._errors import RailaxError, ScenarioError
from railax._numerics.arrays import AnyArray, namespace, stacked
from railax._problem import padding
from railax._problem.case import Case, Engine
from railax._problem.engines import engine_for
from railax._problem.layout import Layout
from railax._problem.optimise import cost_at, optimum_of
from railax._problem.optimum import formula_slopes
from railax._problem.problem import Outcome, Problem, Timing
from railax._railway.scenario import FREE, Scenario
from railax._railway.separation import ON_THE_POINT
from railax._runtime import executable, transformable
from railax._solution.details import details
from railax._solve.answer import solve_or_raise
from railax._timetable.order import Order
from railax._validation.data import from_data, json_text, require_scenario

# The most iterations that polish an optimum for its derivatives. Most solves need under ten. Near
# the top speed the cost lies in a narrow curved valley, along which a solve can take a hundred.
_POLISH = 150

_Times = Float[AnyArray, " timed"]
_Found = Any  # the solver's `State`, which is in host arrays outside `jit`
# A problem, its optimum, and a number that is zero, or NaN if the solve failed.
_Solved = tuple[Problem, _Found, Float[AnyArray, ""]]


def order_for_derivatives(scenario: Scenario, model: str, cell: float | None) -> Order | None:
    """Return the order that `solve` chooses for a scenario, or None if it has no choice.

    If JAX hides the scenario's numbers, it is the order for those that it was loaded with.
    """
    if not scenario.line._lets_trains_meet:
        return None
    known = executable.concrete(scenario) if executable.is_traced(scenario) else scenario
    text = scenario._loaded if known is None else json_text(known)
    if text is None:
        raise ScenarioError(
            "the order of the trains must be known before JAX traces the scenario. Change a loaded "
            "scenario with equinox.tree_at, and it keeps the order that suited it as it was."
        )
    return _solve_for_order(text, model, cell)


@functools.lru_cache(maxsize=16)
def _solve_for_order(text: str, model: str, cell: float | None) -> Order | None:
    """Solve the scenario in this JSON text, and return its order of trains.

    If the solve fails, return None. That stands for the list's order, which will fail too.
    """
    with contextlib.suppress(RailaxError):
        scenario = from_data(json.loads(text))
        return details(
            solve_or_raise(Case.of(scenario, engine_for(scenario, model, cell)))
        ).graph.order
    return None


def resurvey(scenario: Scenario) -> Scenario:
    """Return the scenario, laid out afresh if a point has moved past a block's release.

    Under blocking times, a run's passages depend on which points come before each release. If JAX
    hides the positions, nothing can be laid out afresh, so they become NaN instead.
    """
    if getattr(scenario.separation, "rule", None) != "blocking-time":
        return scenario
    points, surveyed = scenario.line.points, scenario.line._laid_out()
    positions = [point.position for point in points]
    known = executable.concrete(positions)
    now, before = (
        _points_before_releases(scenario, stacked(each)) for each in (known or positions, surveyed)
    )
    is_same = (now == before).all()
    if known is None:
        zero_or_nan = namespace(is_same).where(is_same, 0.0, np.nan)
        points = tuple(replace(point, position=point.position + zero_or_nan) for point in points)
    elif not is_same:
        surveyed = tuple(map(float, known))
    return scenario._on_line(scenario.line._with_points(points, surveyed))


def _points_before_releases(
    scenario: Scenario, x: Float[AnyArray, " points"]
) -> Int[AnyArray, "signals shifts"]:
    """Count the points before each release, and those before it or on it."""
    assert scenario.separation is not None
    lengths = np.array([stock.length for stock in scenario._stock_in_use.values()], float)
    shifts = scenario.separation.overlap + np.r_[lengths - ON_THE_POINT, lengths + ON_THE_POINT]
    shifts = np.outer(sorted(set(map(scenario.line._heading, scenario.trains))), shifts).ravel()
    releases = x[np.array(scenario.line._signals), None] + shifts[None]
    return namespace(x).searchsorted(x, releases).astype(int)


@dataclasses.dataclass(frozen=True)
class _Setting:
    """The engine and the order of trains, which no derivative moves."""

    engine: Engine
    order: Order | None


def energy(
    scenario: Scenario,
    times: ArrayLike | None = None,
    *,
    model: str = "realistic",
    cell: float | None = None,
) -> Scalar:
    """Return the cost that `solve` reaches, as a JAX function.

    It works under any composition of `jit`, `vmap`, `jvp` and `grad`, by the times and by
    the scenario's own numbers. JAX may be tracing those, so they are not validated.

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
        ScenarioError: If JAX is not in 64-bit mode, or `times` has the wrong length.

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
) -> _Times:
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
        ScenarioError: If JAX is not in 64-bit mode, or `times` has the wrong length.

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
def _gradient(arguments: tuple[Scenario, _Times], *, setting: _Setting) -> _Times:
    """Return the gradient by the times from the paper's formula, with an exact derivative."""
    case = case_at_times(*arguments, setting)
    _, outcome = optimum(case.problem())
    return jnp.where(outcome.succeeded, formula_slopes(case, outcome), jnp.nan)


@_gradient.def_jvp
def _(primals: PyTree, tangents: PyTree, *, setting: _Setting) -> tuple[_Times, _Times]:
    """Differentiate the formula by the exact Hessian, since it has no derivative of its own."""

    def gradient(arguments: tuple[Scenario, _Times]) -> _Times:
        scenario, times = arguments
        return jax.grad(lambda times: _energy(scenario, times, setting))(times)

    return _gradient(*primals, setting=setting), eqx.filter_jvp(gradient, primals, tangents)[1]


def _energy(scenario: Scenario, times: _Times, setting: _Setting) -> Scalar:
    """Return the least cost at these times, with the derivatives of an optimum."""
    problem = _problem(_case(scenario, times, setting), times)
    found, outcome = optimum(problem)
    failure = namespace(outcome.cost).where(outcome.succeeded, 0.0, np.nan)
    return jnp.asarray(
        _least_cost((problem, found, failure), outcome.cost + outcome.violation_cost + failure)
    )


def _problem(case: Case, times: _Times) -> Problem:
    """Make the problem for these times, so that only the few numbers they move are traced."""
    if not executable.is_traced(times):
        return case.with_times(times).problem()
    numbers = case.graph.dwell, case.graph.arcs.bound, case.parameters.clock_rate
    timing = transformable.call(_TimingFunction(case.layout), (times, *numbers), kept=False)
    return dataclasses.replace(case.problem(), **Timing(*timing)._asdict())


@dataclasses.dataclass(frozen=True)
class _TimingFunction:
    """`Timing.of` for one layout, as a hashable function of the prescribed times."""

    layout: Layout

    def __call__(self, arguments: tuple[Float[AnyArray, " _"], ...]) -> Timing:
        (times, *numbers), passages = arguments, self.layout.passages
        return Timing.of(self.layout, passages.spread(passages.timed, times), *numbers)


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


_optimum_of = jax.jit(optimum_of)


def optimum(problem: Problem) -> tuple[_Found, Outcome]:
    """Solve and polish a problem, with no derivatives.

    Outside `jit` and `vmap` it uses the same executable as `solve`.
    """
    problem = dataclasses.replace(problem, polish=np.array(_POLISH))
    known = executable.concrete(problem)
    if known is not None:
        return executable.run(optimum_of, known)
    return _optimum_of(jax.lax.stop_gradient(dataclasses.replace(problem, batched=True)))


def case_at_times(scenario: Scenario, times: _Times, setting: _Setting) -> Case:
    """Make the case of a scenario at these times, either of which JAX may be tracing."""
    return _case(scenario, times, setting).with_times(times)


def _case(scenario: Scenario, times: _Times, setting: _Setting) -> Case:
    """Make the case of a scenario, padded tightly if it may be one of many under `vmap`."""
    is_traced = executable.concrete((scenario, times)) is None
    tight = dataclasses.replace(padding.current(), tight=is_traced)
    return Case.of(scenario, setting.engine, order=setting.order, padding=tight)


def check_arguments(
    scenario: Scenario, times: ArrayLike | None, model: str, cell: float | None
) -> tuple[Scenario, _Times, _Setting]:
    """Check a caller's arguments, and put every number in 64 bits.

    Return the scenario, the vector of its times, and the engine and the order to solve it with.
    """
    as_loaded = require_scenario(scenario)._is_checked
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise ScenarioError(
            "derivatives of the energy need 64-bit JAX. Call "
            'jax.config.update("jax_enable_x64", True) before making any array.'
        )
    if not as_loaded:
        scenario = resurvey(jax.tree.map(_in_64_bits, scenario))
    count = sum(len(train.times) for train in scenario.trains)
    times = scenario.prescribed_times if times is None else times
    vector = (jnp if executable.is_traced(times) else np).asarray(times, float)
    if vector.shape != (count,):
        raise ScenarioError(
            f"times has the shape {vector.shape}, but the scenario has {count} prescribed times. "
            "For a batch, use jax.vmap."
        )
    engine = engine_for(scenario, model, cell)
    return scenario, vector, _Setting(engine, order_for_derivatives(scenario, model, cell))


def _in_64_bits(leaf: Any) -> Any:
    """Convert one leaf of a scenario to 64-bit floats, unless it is the word for a free value."""
    if isinstance(leaf, str) and leaf == FREE:
        return FREE
    return leaf.astype(float) if isinstance(leaf, Array) or np.ndim(leaf) else float(leaf)
