"""`minimum_times`: each leg's flat-out time, as a JAX function of the scenario."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from railax._driving.element import Discretisation, LinkPlaces
from railax._problem.engines import pieces_for
from railax._railway.scenario import Scenario
from railax._runtime import transformable
from railax._solve.derivatives.arguments import check_arguments
from railax._solve.derivatives.inputs import inputs_for


def minimum_times(scenario: Scenario, *, cell: float | None = None) -> Float[Array, " legs"]:
    """Return each leg's flat-out time, as a JAX function of the scenario's numbers.

    An outer optimiser can use it to keep to timetables that can be driven.

    Args:
        scenario: As for `energy`.
        cell: As for `solve`, in metres.

    Returns:
        Seconds, in the order of `running_times(scenario).legs`. A leg that cannot be run at all, as
        on a gradient that stalls its train, has NaN.

    Raises:
        ScenarioError: As `energy` does.

    Examples:
        >>> import jax
        >>> scenario = railax.example("glasgow-edinburgh")
        >>> with jax.enable_x64(True):
        ...     seconds = railax.minimum_times(scenario).tolist()
        >>> abs(seconds[0] - railax.running_times(scenario).legs[0].minimum) < 1e-6
        True
    """
    scenario, times, setting = check_arguments(scenario, None, "realistic", cell, separated=False)
    problem, places, _ = inputs_for(scenario, times, setting)
    function = _FlatOutTimes(pieces_for(setting.engine))
    (seconds,) = transformable.call(function, (problem.discretisation, places))
    return seconds[: sum(len(train.stops) + 1 for train in scenario.trains)]


@dataclass(frozen=True)
class _FlatOutTimes:
    """A function from an engine's links to the flat-out time of each leg, and then some padding."""

    kind: Any  # the engine's class of `Pieces`

    def __call__(self, arguments: tuple[Discretisation, LinkPlaces]) -> Sequence[Array]:
        discretisation, places = jax.tree.map(jnp.asarray, arguments)
        seconds = self.kind.flat_out_seconds(discretisation, places)
        return [jnp.zeros_like(seconds).at[places.leg].add(seconds)]
