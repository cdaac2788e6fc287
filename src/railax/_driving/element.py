"""The interface between a model of a train's driving and the solver.

A `Discretisation` is the track to be driven, cut into links. It guesses how to drive them,
and becomes elements whose ports are a speed and a time at each end.
"""

import abc
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
from jax import Array
from jaxtyping import Float, Scalar

from railax._numerics.arrays import AnyArray, Elementwise
from railax._numerics.interior.program import Element

Links = Float[AnyArray, " links"]


class RunElement(Element):
    """A piece of a run. Its equation is that it takes the time it is allowed."""

    running_time: Float[AnyArray, " elements"]  # with the times at both ends at their guesses
    # The J/kg that each second later costs, at its entry and at its exit.
    clock_rates: tuple[Float[AnyArray, " elements"], Float[AnyArray, " elements"]]
    time_unit: Float[AnyArray, " elements"]  # of the times at its ends
    lateness_unit: Float[AnyArray, " elements"]
    work_unit: Float[AnyArray, " elements"]
    # A cost on the square of each speed's and time's change from the guess, which settles ties.
    stiffness: Float[AnyArray, " elements"] | None = eqx.field(default=None, kw_only=True)

    def cost(self, x: Sequence[Scalar], work: Elementwise) -> Elementwise:
        """Return the scaled cost of the work, the auxiliaries, and any pull to the guess."""
        entry, exit = self.clock_rates
        cost = (work + self.time_unit * (entry * x[-3] + exit * x[-1])) / self.work_unit
        if self.stiffness is None:
            return cost
        return cost + self.stiffness * sum(change**2 for change in self.changes(x))

    def changes(self, x: Sequence[Scalar]) -> Sequence[Scalar]:
        """Pick out the unknowns that are speeds or times."""
        return x

    def spare_time(self, x: Sequence[Scalar], taken: Elementwise) -> Elementwise:
        """Return the scaled time that the element is allowed, less the time that it has `taken`."""
        allowed = self.running_time + self.time_unit * (x[-1] - x[-3])
        return (allowed - taken) / self.lateness_unit

    @abc.abstractmethod
    def driving(self, x: Sequence[Scalar]) -> Any:
        """Return how the element is driven, in SI units, with the specific energy as `work`."""


class GuessedTimes(NamedTuple):
    """The solver's guess at the timetable. Only the first two carry derivatives."""

    running_time: Float[Array, " links"]
    clock_rates: tuple[Links, Links]
    allowed: Float[Array, " links"]  # the running time, but no less than the least
    time_unit: Float[Array, " links"]
    mean: Callable[[Links], Float[Array, " links"]]  # over the links that are not padding
    at_ends: Callable[[Links], Float[Array, "2 links"]]  # the mean where two meet, or 0


class Discretisation(eqx.Module):
    """The track to be driven, cut into links, which can guess how to drive them."""

    @abc.abstractmethod
    def least_time(self) -> Links:
        """Estimate the least time in which each link can be driven."""

    @abc.abstractmethod
    def elements(self, times: GuessedTimes) -> RunElement:
        """Return every element, scaled about a guess that is strictly inside its bounds."""
