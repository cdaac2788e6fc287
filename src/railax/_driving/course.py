"""What every way of modelling a train's driving offers to the solver.

A `Course` is the track to be driven, cut into links. It guesses how to drive them, and
becomes elements whose ports are a speed and a time at each end.
"""

import abc
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
from jax import Array
from jaxtyping import Float, Scalar

from railax._numerics.program import Element

Links = Float[Array, " links"]


class Piece(Element):
    """A piece of a run. Its first constraint is that it takes the time it is allowed."""

    running_time: Scalar  # with the times at both ends at their guesses
    time_unit: Scalar  # of those times
    lateness_unit: Scalar
    work_unit: Scalar

    def spare_time(self, x: Sequence[Scalar], taken: Any) -> Scalar:
        allowed = self.running_time + self.time_unit * (x[-1] - x[-3])
        return (allowed - taken) / self.lateness_unit

    @abc.abstractmethod
    def driving(self, x: Sequence[Scalar]) -> Any:
        """How it is driven, in SI units, with the specific energy as `work`."""


class Start(NamedTuple):
    """The solver's guess at the timetable. Only `running_time` carries derivatives."""

    running_time: Links
    allowed: Links  # the same, but no less than the least
    time_unit: Links
    mean: Callable[[Links], Links]  # over the links that are not padding
    at_ends: Callable[[Links], Float[Array, "2 links"]]  # the mean where two meet, or 0


class Course(eqx.Module):
    @abc.abstractmethod
    def least_time(self) -> Links:
        """Roughly."""

    @abc.abstractmethod
    def pieces(self, start: Start) -> Piece:
        """Every element, scaled about a guess that is strictly inside its bounds."""
