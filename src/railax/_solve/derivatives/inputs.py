"""The solver's arrays for a scenario whose numbers JAX may be tracing.

Under `grad` alone, JAX would run each small step from a scenario to those arrays by itself, which
takes ten times as long as a solve. So the steps that the traced numbers go through are compiled.
"""

import dataclasses
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from railax._driving.element import LinkPlaces, Links
from railax._numerics.arrays import AnyArray, namespace, stacked
from railax._numerics.memo import Memo
from railax._problem.case import Case
from railax._problem.layout import Layout
from railax._problem.problem import Problem, Timing
from railax._railway.scenario import Scenario
from railax._railway.units import JOULES_PER_KWH
from railax._runtime import executable, transformable
from railax._solve.derivatives.arguments import Setting, Times
from railax._timetable.passages import Passages

_MOST_LEAVES = 2000  # with more, a scenario takes longer to compile for than compiling saves


class Meter(NamedTuple):
    """The factors that turn each link's figures per kg into those of its whole train."""

    weight: Links  # the effective mass over the efficiency, in kg
    auxiliary: Links  # in W
    kwh_per_cost: Float[AnyArray, ""]


class Inputs(NamedTuple):
    """A problem, with what is needed to read its optimum."""

    problem: Problem
    places: LinkPlaces
    meter: Meter

    @classmethod
    def of(cls, case: Case) -> "Inputs":
        """Gather the inputs of a case, each of whose numbers is NumPy's or JAX's."""
        scenario, layout = case.scenario, case.layout
        stock = [scenario.stock[train.stock] for train in scenario.trains]
        weight = stacked([each._weight for each in stock])
        auxiliary = stacked([each._auxiliary for each in stock])
        train, factor = layout.train[layout.padded], weight.mean() / JOULES_PER_KWH
        meter = Meter(weight[train], auxiliary[train], namespace(factor).asarray(factor))
        return cls(case.problem(), case.places, meter)


@np.errstate(all="ignore")  # since numbers that overflow give NaN, as any failure does
def inputs_for(scenario: Scenario, times: Times, setting: Setting) -> Inputs:
    """Return the inputs for the arguments that `check_arguments` gave."""
    if not executable.is_traced(scenario):
        return _with_times(setting.case(scenario), times)
    leaves, structure = jax.tree.flatten((scenario, times))
    known = executable.concrete((scenario, times)) if len(leaves) <= _MOST_LEAVES else None
    if known is None:
        return _inputs((scenario, times), setting)
    function = _FloatsOfInputs.of(known, setting)
    arrays, structure = _skeletons.get(function, lambda: jax.tree.flatten(_inputs(known, setting)))
    floats = iter(transformable.call(function, (scenario, times), kept=False))
    return jax.tree.unflatten(structure, [next(floats) if x.dtype == float else x for x in arrays])


def _inputs(arguments: tuple[Scenario, Times], setting: Setting) -> Inputs:
    scenario, times = arguments
    return Inputs.of(setting.case(scenario).with_times(times))


_skeletons = Memo(16)  # some inputs of each `_FloatsOfInputs`, for their integers and flags


@dataclass(frozen=True)
class _FloatsOfInputs:
    """The floats among a scenario's inputs, as a hashable function of it and its times."""

    key: Hashable
    setting: Setting = field(compare=False)

    @classmethod
    def of(cls, arguments: tuple[Scenario, Times], setting: Setting) -> "_FloatsOfInputs":
        """Make a function that equals any other which lays the runs out in the same way."""
        leaves, structure = jax.tree.flatten(arguments)
        passages = Passages.of(setting.laid_out(arguments[0]))
        layout = dataclasses.replace(setting, geometry=None) if setting.follows else setting
        return cls((structure, tuple(x.shape for x in leaves), passages, layout), setting)

    def __call__(self, arguments: tuple[Scenario, Times]) -> Sequence[AnyArray]:
        inputs = _inputs(arguments, self.setting)
        return [jnp.asarray(x) for x in jax.tree.leaves(inputs) if x.dtype == float]


def _with_times(case: Case, times: Times) -> Inputs:
    """Make the inputs for these times, so that only the few numbers that they move are traced."""
    if not executable.is_traced(times):
        return Inputs.of(case.with_times(times))
    numbers = case.graph.dwell, case.graph.arcs.bound, case.parameters.clock_rate
    timing = transformable.call(_TimingFunction(case.layout), (times, *numbers), kept=False)
    inputs = Inputs.of(case)
    return inputs._replace(problem=dataclasses.replace(inputs.problem, **Timing(*timing)._asdict()))


@dataclass(frozen=True)
class _TimingFunction:
    """`Timing.of` for one layout, as a hashable function of the prescribed times."""

    layout: Layout

    def __call__(self, arguments: tuple[Float[AnyArray, " _"], ...]) -> Timing:
        (times, *numbers), passages = arguments, self.layout.passages
        return Timing.of(self.layout, passages.spread(passages.timed, times), *numbers)
