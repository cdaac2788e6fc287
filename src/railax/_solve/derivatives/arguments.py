"""The arguments of the differentiable functions: their checks, and what no derivative moves.

JAX may be tracing any of a scenario's numbers. Under `grad` alone their values are still known, so
the scenario is checked and laid out just as `solve` would. Under `jit` or `vmap` they are hidden.
It is then laid out by its survey, and a fault gives NaN in place of an error.
"""

import contextlib
import dataclasses
import functools
import json
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Float

import railax._railway.pytrees  # noqa: F401
from railax._errors import RailaxError, ScenarioError
from railax._numerics.arrays import AnyArray, namespace, stacked
from railax._problem import padding
from railax._problem.case import Case, Engine
from railax._problem.engines import engine_for
from railax._problem.padding import Padding
from railax._railway.scenario import Scenario, with_places
from railax._runtime import executable
from railax._solution.details import details
from railax._solve.answer import solve_or_raise
from railax._solve.derivatives.survey import (
    Geometry,
    edit,
    keeps_its_releases,
    with_rows_as_arrays,
    without_rows,
)
from railax._timetable.order import Order
from railax._validation.data import from_data, json_text, recheck_scenario, require_scenario
from railax._validation.ranges import is_in_range

Times = Float[AnyArray, " timed"]


@dataclass(frozen=True)
class Setting:
    """The choices that no derivative moves.

    Attributes:
        engine: The model of the driving, with its mesh.
        order: The order of the trains.
        padding: How the case is rounded up to a compiled size.
        geometry: The plain numbers on which the runs are laid out, or None for the scenario's own.
        follows: Whether JAX is tracing any of those numbers, so that the layout must follow them.
        separated: Whether the gaps are enforced.
    """

    engine: Engine
    order: Order | None
    padding: Padding
    geometry: Geometry | None
    follows: bool
    separated: bool = True

    def case(self, scenario: Scenario) -> Case:
        """Make the case of a scenario whose numbers JAX may be tracing."""
        case = Case.of(
            self.laid_out(scenario),
            self.engine,
            separated=self.separated,
            order=self.order,
            padding=self.padding,
        )
        if not self.follows:
            return case
        if executable.is_traced(scenario):  # since NumPy's arrays take no traced index
            scenario = jax.tree.map(jnp.asarray, scenario)
        return self.engine.following(case, scenario)

    def laid_out(self, scenario: Scenario) -> Scenario:
        """Return the scenario with the plain `geometry` in place of its own."""
        return scenario if self.geometry is None else self.geometry.put_in(scenario)


def check_arguments(
    scenario: Scenario,
    times: ArrayLike | None,
    model: str,
    cell: float | None,
    separated: bool = True,
) -> tuple[Scenario, Times, Setting]:
    """Check a caller's arguments, and put every number in 64 bits.

    Returns:
        The scenario, the vector of its times, and the setting to solve it in. Only that setting's
        methods can read the scenario: its rows of track are arrays if the setting `follows` them,
        and are otherwise left out.
    """
    as_loaded = require_scenario(scenario)._is_checked
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise ScenarioError(
            "derivatives of the energy need 64-bit JAX. Call "
            'jax.config.update("jax_enable_x64", True) before making any array.'
        )
    geometry, follows, laid_out = None, False, scenario
    known: Scenario | None = scenario
    if not as_loaded:
        scenario = _in_running_order(jax.tree.map(_in_64_bits, scenario))
        scenario = _with_breaks_in_order(scenario)
        known = executable.concrete(scenario)
        if known is not None and not is_in_range(known):
            recheck_scenario(known)  # which names the fault
        geometry, follows = Geometry.surveyed(scenario), executable.is_traced(Geometry.of(scenario))
        laid_out = geometry.put_in(scenario)

    count = sum(len(train._as_solved("times")) for train in scenario.trains)
    times = scenario.prescribed_times if times is None else times
    vector = (jnp if executable.is_traced(times) else np).asarray(times, float)
    if vector.shape != (count,):
        raise ScenarioError(
            f"times has the shape {vector.shape}, but the scenario has {count} prescribed times. "
            "For a batch, use jax.vmap."
        )
    engine = engine_for(laid_out, model, cell)
    order = _order(known, scenario, model, cell) if separated else None
    if known is None:
        is_sound = is_in_range(scenario) & keeps_its_releases(scenario, laid_out)
        scenario = _nan_unless(is_sound, scenario)
    if not as_loaded:
        scenario = with_rows_as_arrays(scenario) if follows else without_rows(scenario)
    is_hidden = known is None or executable.concrete(vector) is None  # and perhaps one of a batch
    padded = dataclasses.replace(padding.current(), tight=is_hidden)
    return scenario, vector, Setting(engine, order, padded, geometry, follows, separated)


def _in_64_bits(leaf: Any) -> Any:
    """Convert one leaf of a scenario to 64-bit floats.

    A plain number becomes NumPy's, whose arithmetic gives NaN where Python's would raise.
    """
    if executable.is_traced(leaf):
        return leaf if leaf.dtype == float else leaf.astype(float)
    return np.asarray(leaf, float)[()]


def _in_running_order(scenario: Scenario) -> Scenario:
    """Sort each train's times as `prescribed_times` has them, and place each connection."""
    line = scenario.line
    trains = (
        dataclasses.replace(train, times=line._in_order(train, train.times))
        for train in scenario.trains
    )
    return edit(
        scenario,
        trains=tuple(trains),
        connections=with_places(scenario.connections, scenario.trains),
    )


def _with_breaks_in_order(scenario: Scenario) -> Scenario:
    """Sort the breaks of a scenario's supply, as `load` does."""
    supply = scenario.supply
    if supply is None or len(supply.breaks) < 2:
        return scenario
    breaks = stacked([*supply.breaks])
    return edit(scenario, supply=edit(supply, breaks=tuple(namespace(breaks).sort(breaks))))


def _order(
    known: Scenario | None, scenario: Scenario, model: str, cell: float | None
) -> Order | None:
    """Return the order that `solve` chooses for a scenario, or None if it has no choice.

    If the scenario's numbers are not `known`, it is the order for those that it was loaded with.
    """
    if not scenario.line._lets_trains_meet:
        return None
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
        solution = solve_or_raise(Case.of(scenario, engine_for(scenario, model, cell)))
        return details(solution).graph.order
    return None


def _nan_unless(is_sound: Any, scenario: Scenario) -> Scenario:
    """Make every stock's resistance NaN unless a condition holds, so that every result is too."""
    if not executable.is_traced(is_sound) and is_sound:
        return scenario
    factor = jnp.where(is_sound, 1.0, jnp.nan)
    stock = {
        name: edit(each, resistance=tuple(factor * r for r in each.resistance))
        for name, each in scenario.stock.items()
    }
    return edit(scenario, stock=stock)
