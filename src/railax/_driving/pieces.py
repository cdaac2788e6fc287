"""Solved runs as chains of pieces, which JAX can sample at any position or time and differentiate.

A piece is a phase on level track, and a cell on the grid. A `Solution` samples the same motion in
NumPy, which needs no compiling.
"""

from typing import Any, NamedTuple, Protocol, Self

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from railax._driving.element import LinkPlaces, Links
from railax._numerics.arrays import AnyArray

Samples = Float[Array, " samples"]
Index = Int[Array, " samples"]
Pairs = Float[AnyArray, "2 pieces"]  # a start and an end

AT_REST = 1e-9  # m: a train that is nearer than this to its stop is there
_SAME = 1e-6  # m, or s: a sample that is so little before a piece, or after a run, is on it
_EMPTY = 2e-5  # s: a piece that is no longer than this is never sampled


class Instant(NamedTuple):
    """The state of a train at some moments."""

    time: Samples
    speed: Samples
    force: Samples  # in N/kg, and negative in braking
    power: Samples  # in W/kg: that of the traction, less what is regenerated


class Pieces(Protocol):
    """The phases or the cells of some runs, as a named tuple of arrays in running order."""

    @property
    def position(self) -> Pairs:
        """The ends of each piece, times its train's heading."""

    @property
    def time(self) -> Pairs:
        """The times at the ends of each piece."""

    @classmethod
    def of(
        cls, discretisation: Any, driving: Any, places: LinkPlaces, time: Float[Array, "2 links"]
    ) -> Self:
        """Cut the solver's `driving` into pieces, given the `time` at the ends of each link."""

    def _replace(self, *, time: Pairs) -> Self:
        """Return the same pieces at other times."""

    def at_position(self, piece: Index, position: Samples) -> Instant:
        """Return the state at a position in each of some pieces."""

    def at_time(self, piece: Index, time: Samples) -> Instant:
        """Return the state at a time in each of some pieces, or in the stop after it."""

    @staticmethod
    def flat_out_seconds(discretisation: Any, places: LinkPlaces) -> Links:
        """Return seconds by link that add up to each leg's flat-out time, or NaN if it has none."""


def locate(
    pieces: Pieces,
    ends: Pairs,
    owner: Int[AnyArray, " pieces"],
    train: Int[AnyArray, " samples"],
    value: Samples,
) -> tuple[Index, Samples, Bool[Array, " samples"]]:
    """Find the piece in which each train is at a position or a time.

    Args:
        pieces: The pieces of the whole fleet.
        ends: Their `position` or their `time`, whichever is sought.
        owner: The train of each piece. The padding's is higher than any other.
        train: The train of each sample.
        value: The position or the time of each sample.

    Returns:
        The pieces, the values, and whether each is on its train's run. One that is not is replaced
        by the start of that run. A value where two pieces meet belongs to the later one.
    """
    start, end = lax.stop_gradient(ends)
    first = jnp.full(start.size, jnp.inf).at[owner].min(start, mode="drop")[train]
    last = jnp.full(start.size, -jnp.inf).at[owner].max(end, mode="drop")[train]
    is_on_run = (first - _SAME <= value) & (value <= last + _SAME)
    value = jnp.where(is_on_run, value, first)

    # All the runs are laid on one axis, so that one search serves them all.
    spacing = 2 * jnp.maximum(jnp.abs(start).max(), jnp.abs(end).max()) + 1
    is_empty = pieces.time[1] - pieces.time[0] <= _EMPTY
    # An empty piece is given the start of the next, behind which it is never found.
    starts = jnp.where(is_empty, jnp.inf, start + spacing * owner.astype(float))
    sought = lax.stop_gradient(value) + _SAME + spacing * train.astype(float)
    piece = jnp.searchsorted(lax.cummin(starts, reverse=True), sought, side="right") - 1
    return piece, value, is_on_run
