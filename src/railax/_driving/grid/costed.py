"""The cell of a train that has a running cost, which depends on its traction and its braking.

The traction is the positive part of the force, which has a kink. So it becomes an unknown of its
own, which is at least zero and at least the force, and the braking is the difference. To use both
at once wastes energy, so the optimum uses only one, unless the running cost rewards that.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float, Scalar
from numpy import ndarray

from railax._driving.element import Discretisation, LinkPlaces, Links, RunElement
from railax._driving.grid.cells import SPAN, Cell, Cells
from railax._driving.running_cost import RunningCost
from railax._numerics.arrays import Elementwise, namespace
from railax._numerics.interior.program import Elements, Terms

_TRACTION = 1  # the index of that unknown
# N/kg. The solver's iterates may have a little less than no braking. Below this force, a running
# cost is continued along its tangent, so that a root or a power of a force is never NaN.
LEAST_FORCE = 1e-6
_NEGLIGIBLE = 1e-4  # of the cost


class CostedCrossing(NamedTuple):
    """A `Crossing` whose `work` includes its running cost."""

    entry: Elementwise
    exit: Elementwise
    work: Elementwise
    running_cost: Elementwise  # in J/kg
    delay_cost: Elementwise  # its rise if the cell is crossed a second later
    windfall: Elementwise  # what the solver saved by using traction and the brake at once

    def total_running_cost(self, weight: Links) -> Any:
        """Return the running cost of all the cells, given the weight of each link."""
        return _total(self.running_cost, weight)

    def has_windfall(self, weight: Links) -> Any:
        """Return whether the cost is wrong, because the solver used both forces at once."""
        return _total(self.windfall, weight) > _NEGLIGIBLE * _total(abs(self.work), weight)

    def delay_costs(self) -> Float[ndarray, "2 links"]:
        """Return the rise in each link's running cost, if one of its ends is a second later.

        The link's cells are taken to share that second equally, as its price of time takes them to.
        """
        along = (np.arange(SPAN) + 0.5) / SPAN
        return np.stack([1 - along, along]) @ np.reshape(self.delay_cost, (SPAN, -1))


def _total(by_cell: Any, weight: Links) -> Any:
    """Sum a figure over the cells that are not padding, with the weight of each link."""
    by_link = by_cell.reshape(SPAN, -1).sum(axis=0)
    return (weight * namespace(by_link).where(weight > 0, by_link, 0.0)).sum()


class CostedCell(Cell):
    """A cell whose cost includes a running cost, taken at its middle and at its mean speed."""

    own: ClassVar[int] = 2

    running_cost: RunningCost
    position: Elements  # of its middle, on the line
    time: Elements  # the guess at when it is half crossed
    traction: Elements  # the guess

    @classmethod
    def of(
        cls,
        cell: RunElement,
        cells: Discretisation,
        running_cost: RunningCost,
        places: LinkPlaces,
        entry_time: Links,
    ) -> "CostedCell":
        """Add each link's running cost to its cells, given the guess at when it is entered."""
        assert isinstance(cell, Cell)
        assert isinstance(cells, Cells)
        seconds = jnp.reshape(cell.running_time, (SPAN, -1))
        middle = cells.starts(places) + cells.length / 2
        constant = lax.stop_gradient(cell)
        traction = jnp.minimum(
            constant.drawn, constant.train.traction_force + constant.force_unit / 2
        )
        fields: dict[str, Any] = {
            each.name: getattr(cell, each.name) for each in dataclasses.fields(cell)
        }
        fields["drawn"] = constant.drawn + constant.force_unit
        return cls(
            **fields,
            running_cost=dataclasses.replace(
                running_cost, chosen=jnp.tile(running_cost.chosen, SPAN)
            ),
            position=jnp.tile(places.heading, SPAN) * middle,
            time=(entry_time[None] + seconds.cumsum(axis=0) - seconds / 2).ravel(),
            traction=traction,
        )

    def _traction(self, x: Sequence[Scalar]) -> Scalar:
        return self.traction + self.force_unit * x[_TRACTION]

    def _cost_per_metre(
        self, x: Sequence[Scalar], traction: Scalar, force: Elementwise, delay: Elementwise = 0.0
    ) -> Scalar:
        """Return the running cost at this traction and net force, and so many seconds later."""
        entry, exit, _ = super().driving(x)
        time = self.time + self.time_unit * self.mean_time_change(x) + delay

        def cost(forces: Sequence[Scalar]) -> Scalar:
            return self.running_cost(self.position, time, (entry + exit) / 2, *forces)

        forces = [traction, traction - force]
        within = [jnp.maximum(each, LEAST_FORCE) for each in forces]
        value, change = jax.jvp(cost, (within,), (list(map(jnp.subtract, forces, within)),))
        return value + change

    def driving(self, x: Sequence[Scalar]) -> CostedCrossing:  # type: ignore[override]
        entry, exit, work = super().driving(x)
        force = self.train.mean_force(self.length, entry, exit)
        traction = self._traction(x)
        cost, delay_cost = jax.value_and_grad(self._cost_per_metre, 3)(x, traction, force, 0.0)
        true_cost = self._cost_per_metre(x, jnp.maximum(force, 0.0), force)
        true_cost += self.train.energy_per_metre(force, entry, exit)
        work += self.length * cost
        windfall = self.length * true_cost - work
        return CostedCrossing(
            entry, exit, work, self.length * cost, self.length * delay_cost, windfall
        )

    def terms(self, x: Sequence[Scalar]) -> Terms:
        crossing, traction = super().driving(x), self._traction(x)
        force = self.train.mean_force(self.length, crossing.entry, crossing.exit)
        work = crossing.work + self.length * self._cost_per_metre(x, traction, force)
        terms = self._terms(x, crossing._replace(work=work))
        # The upper bound never binds. It holds a traction that costs nothing near the others.
        bounds = traction, self.train.traction_force + self.force_unit - traction
        return terms._replace(bounds=[*terms.bounds, *self._scaled(bounds)])

    def _energy_margins(self, x: Sequence[Scalar], force: Elementwise) -> list[Elementwise]:
        braking = self._traction(x) - force
        return [self._drawn_in_braking(x) + self.train.regeneration * braking, braking]

    def _drawn_in_braking(self, x: Sequence[Scalar]) -> Scalar:
        return self._drawn(x) - self._traction(x)
