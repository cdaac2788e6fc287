"""The supply of a differentiable optimum: the same loads and network as a solution's, in JAX."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from railax._errors import ScenarioError
from railax._numerics.arrays import AnyArray, first_and_last
from railax._railway.horizon import Horizon
from railax._railway.supply import Supply
from railax._runtime import executable, transformable
from railax._supply.figures import PowerFlow, Seconds, power_flow
from railax._supply.loads import Consumption, Loads, LoadTable
from railax._supply.network import Network

_ByPiece = Float[AnyArray, " pieces"]


def supply_of(
    supply: Supply,
    cycle: Any,
    runs: tuple[Any, _ByPiece, _ByPiece],
    fleet: tuple[tuple[int, ...], tuple[int, ...]],
    expected: Horizon | None,
) -> PowerFlow:
    """Work out the figures of a supply, which are NaN if it cannot carry the trains.

    Args:
        supply: The supply, whose numbers JAX may be tracing.
        cycle: The seconds after which the service repeats, or None.
        runs: The cells of all the runs, with the weight and the auxiliary watts of each.
        fleet: How many of those cells each train has, and its heading.
        expected: The horizon to use if the times are hidden.
    """
    counts, headings = fleet
    known, horizon = executable.concrete((runs[0].time, cycle)), expected
    if known is not None and np.isfinite(known[0]).all():
        (start, end), (first, last) = known[0], first_and_last(_train_of_cell(counts))
        ends = zip(start[first].tolist(), end[last].tolist(), strict=True)
        period = None if cycle is None else float(known[1])
        horizon = Horizon.of(list(ends), period).rounded_up(period)
    if horizon is None:
        raise ScenarioError(
            "a supply needs to know roughly when the trains run before JAX traces the scenario. "
            "Load one that has a supply, and change it with equinox.tree_at."
        )
    arguments = Network.of(supply), None if cycle is None else jnp.asarray(cycle, float), runs
    totals, by_substation = transformable.call(_Figures(counts, headings, horizon), arguments)
    return power_flow(supply, totals, by_substation)


def _train_of_cell(counts: Sequence[int]) -> Int[np.ndarray, " cells"]:
    """Return the train of each cell, given how many cells each train has."""
    return np.repeat(np.arange(len(counts)), counts)


@dataclass(frozen=True)
class _Figures:
    """A function from a network, a cycle and some runs to the arrays of `Seconds.figures`."""

    counts: tuple[int, ...]
    headings: tuple[int, ...]
    horizon: Horizon

    def __call__(self, arguments: tuple[Network, Any, Any]) -> Sequence[Array]:
        network, cycle, runs = jax.tree.map(jnp.asarray, arguments)
        train = _train_of_cell(self.counts)
        cells, weight, auxiliary = jax.tree.map(lambda each: each[..., : len(train)], runs)
        first, _ = first_and_last(train)
        heading = np.array(self.headings, float)
        fleet = Consumption.of(cells, train, heading, weight[first], auxiliary[first])

        repeats = cycle is not None
        step = cycle / self.horizon.seconds if repeats else 1.0
        table = LoadTable.of(Loads.of(fleet, self.horizon.journey, step), self.horizon, repeats)
        seconds = Seconds.of(network, table, step, repeats)
        # A journey that is cut short would still be running in the last second that is sampled.
        ends_in_time = fleet.end / step <= jnp.floor(fleet.start / step) + self.horizon.journey
        is_sound = table.fits & ends_in_time.all() & (seconds.failed == 0).all()
        # The NaN is a factor, so that it reaches every derivative.
        factor = jnp.where(is_sound, 1.0, jnp.nan)
        return [factor * each for each in seconds.figures(fleet.regenerated)]
