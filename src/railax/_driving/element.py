"""The interface between a model of a train's driving and the solver.

A `Discretisation` is the track to be driven, cut into links. It guesses how to drive them,
and becomes elements whose ports are a speed and a time at each end.
"""

import abc
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
from jax import Array
from jaxtyping import Float, Int, Scalar

from railax._numerics.arrays import AnyArray, Elementwise
from railax._numerics.interior.program import Element

Links = Float[AnyArray, " links"]

# An element's unknowns end with its ports: the entry's speed and time, and then the exit's.
_ENTRY_TIME, _EXIT_TIME = -3, -1


class RunElement(Element):
    """A piece of a run, whose equation says that it takes the time that it is allowed.

    Attributes:
        running_time: The seconds that it is allowed, if the times at both ends are as guessed.
        clock_rates: The change in the auxiliaries' J/kg for each second by which its entry is
            later, and for each second by which its exit is.
        time_unit: The seconds in one unit of the time at either end.
        lateness_unit: The seconds in one unit of its equation.
        work_unit: The J/kg in one unit of its cost.
        stiffness: The weight of a cost on the square of each speed's and time's change from the
            guess, which settles ties.
    """

    running_time: Float[AnyArray, " elements"]
    clock_rates: tuple[Float[AnyArray, " elements"], Float[AnyArray, " elements"]]
    time_unit: Float[AnyArray, " elements"]
    lateness_unit: Float[AnyArray, " elements"]
    work_unit: Float[AnyArray, " elements"]
    stiffness: Float[AnyArray, " elements"] | None = eqx.field(default=None, kw_only=True)

    def cost(self, x: Sequence[Scalar], work: Elementwise) -> Elementwise:
        """Return the scaled cost: the `work`, the auxiliaries' energy, and any `stiffness` term."""
        entry, exit = self.clock_rates
        auxiliaries = self.time_unit * (entry * x[_ENTRY_TIME] + exit * x[_EXIT_TIME])
        cost = (work + auxiliaries) / self.work_unit
        if self.stiffness is None:
            return cost
        return cost + self.stiffness * sum(change**2 for change in self.changes(x))

    def changes(self, x: Sequence[Scalar]) -> Sequence[Scalar]:
        """Pick out the unknowns that are speeds or times."""
        return x

    def mean_time_change(self, x: Sequence[Scalar]) -> Scalar:
        """Return the mean of the changes in the times at its two ends, in `time_unit`s."""
        return (x[_ENTRY_TIME] + x[_EXIT_TIME]) / 2

    def spare_time(self, x: Sequence[Scalar], taken: Elementwise) -> Elementwise:
        """Return the scaled time that the element is allowed, less the time that it has `taken`."""
        allowed = self.running_time + self.time_unit * (x[_EXIT_TIME] - x[_ENTRY_TIME])
        return (allowed - taken) / self.lateness_unit

    @abc.abstractmethod
    def driving(self, x: Sequence[Scalar]) -> Any:
        """Return how the element is driven, in SI units, with the specific energy as `work`."""


class GuessedTimes(NamedTuple):
    """The solver's guess at the timetable, about which the elements are scaled.

    Only `running_time` and `clock_rates` carry derivatives.

    Attributes:
        running_time: The seconds that each link is allowed at the guessed times.
        clock_rates: As in `RunElement`, for each link.
        allowed: The running time, but no less than the `Discretisation.least_time`.
        time_unit: The seconds in one unit of a time.
        mean: A function that gives every link the mean of a value over all that are not padding.
        at_ends: A function that gives each end of a link the mean of a value over the two links
            that meet there, or 0 where the speed is given, as at a stop.
    """

    running_time: Float[Array, " links"]
    clock_rates: tuple[Links, Links]
    allowed: Float[Array, " links"]
    time_unit: Float[Array, " links"]
    mean: Callable[[Links], Float[Array, " links"]]
    at_ends: Callable[[Links], Float[Array, "2 links"]]


class LinkPlaces(NamedTuple):
    """The train and the place of each link, which its model of driving does not need to know.

    Each link of padding is a leg of its own, and has a train whose number is higher than any other.
    """

    train: Int[AnyArray, " links"]
    leg: Int[AnyArray, " links"]
    heading: Links
    start: Links  # the position at which its section starts, times the heading
    first_link: Int[AnyArray, " links"]  # of its section


class Discretisation(eqx.Module):
    """The track to be driven, cut into links, which can guess how to drive them."""

    @abc.abstractmethod
    def least_time(self) -> Links:
        """Estimate the least time in which each link can be driven."""

    @abc.abstractmethod
    def elements(self, times: GuessedTimes) -> RunElement:
        """Return every element, scaled about a guess that is strictly inside its bounds."""
