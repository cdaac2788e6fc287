"""Runs on the grid in JAX: the solved cells as pieces, and the flat-out run."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int, Scalar

from railax._driving.advice import force_in_cell
from railax._driving.element import LinkPlaces, Links
from railax._driving.forces import Forces
from railax._driving.grid.cells import (
    SPAN,
    Cells,
    Crossing,
    crossing_time,
    in_running_order,
    overhang_time,
)
from railax._driving.grid.flat_out import SLOWEST
from railax._driving.pieces import AT_REST, Index, Instant, Pairs, Samples
from railax._numerics.arrays import AnyArray, Elementwise, is_shared
from railax._numerics.implicit_roots import implicit_root

_Each = Float[AnyArray, " pieces"]


class CellPieces(NamedTuple):
    """The `Pieces` of the grid, each of which is a cell at constant acceleration."""

    position: Pairs
    time: Pairs
    speed: Pairs
    force: Pairs  # the mean force, and the limit on power that sets it, or 0
    drawn: Pairs  # the same two figures for the traction less what is regenerated

    @classmethod
    def of(
        cls,
        discretisation: Cells,
        driving: Crossing,
        places: LinkPlaces,
        time: Float[Array, "2 links"],
    ) -> "CellPieces":
        cells, speed = discretisation, jnp.stack([driving.entry, driving.exit])
        law, start = cells.train, cells.starts(places)
        force, drawn = law.cell_forces(cells.length, *speed)

        if cells.overhang is not None:  # the links' times are those of their points
            lag = jnp.asarray(overhang_time(cells.overhang, speed))
            time = time - lag.reshape(2, SPAN, -1).sum(axis=1)
        # The cells of a link take up what the solver's tolerance leaves over.
        seconds = jnp.reshape(crossing_time(cells.length, *speed), (SPAN, -1))
        seconds = seconds * ((time[1] - time[0]) / seconds.sum(axis=0))[None]
        exit_time = time[:1] + seconds.cumsum(axis=0)
        times = (exit_time - seconds).ravel(), exit_time.ravel()
        pairs = (start, start + cells.length), times, speed, force, drawn
        return cls(*(in_running_order(jnp.asarray(pair)) for pair in pairs))

    def at_position(self, piece: Index, position: Samples) -> Instant:
        (start, end), (entry, exit) = self.position[:, piece], self.speed[:, piece]
        leaves = (entry == 0) & (position - start < AT_REST)
        arrives = (exit == 0) & (end - position < AT_REST)
        share = jnp.where(leaves | arrives, 0.5, (position - start) / (end - start))
        speed = jnp.sqrt((1 - share) * entry**2 + share * exit**2)
        share *= (entry + exit) / (entry + speed)  # of the time
        share = jnp.select([leaves, arrives], [0.0, 1.0], share)
        return self._after(piece, share)

    def at_time(self, piece: Index, time: Samples) -> Instant:
        start, end = self.time[:, piece]
        is_standing = (time >= end) & (self.speed[1, piece] == 0)
        return self._after(piece, jnp.where(is_standing, 1.0, (time - start) / (end - start)))

    def _after(self, piece: Index, share: Samples) -> Instant:
        """Return the state after a share of the time of each of some cells."""
        (start, end), (entry, exit) = self.time[:, piece], self.speed[:, piece]
        speed, mean = entry + share * (exit - entry), (entry + exit) / 2
        force, drawn = (
            force_in_cell(average[piece], limit[piece], mean, speed)
            for average, limit in (self.force, self.drawn)
        )
        return Instant(start + share * (end - start), speed, force, drawn * speed)

    @staticmethod
    def flat_out_seconds(discretisation: Cells, places: LinkPlaces) -> Links:
        """Make the two passes of `flat_out`, over all the legs in turn."""
        cells = jax.tree.map(
            lambda x: x if is_shared(x) else in_running_order(jnp.asarray(x)),
            discretisation,
            is_leaf=is_shared,
        )
        leg = jnp.repeat(places.leg, SPAN)
        starts, ends = jnp.diff(leg, prepend=-1) != 0, jnp.diff(leg, append=-1) != 0

        def cell(k: Int[Array, ""]) -> tuple[Forces, Scalar]:
            law = jax.tree.map(
                lambda x: x if is_shared(x) else x[k], cells.train, is_leaf=is_shared
            )
            return law, cells.length[k]

        def brake(after: Scalar, k: Int[Array, ""]) -> tuple[Scalar, Float[Array, " 2"]]:
            exit = jnp.where(ends[k], cells.highest[1, k], after)
            entry = _before_braking(*cell(k), jnp.maximum(exit, 0.0), cells.highest[0, k])
            return entry, jnp.stack([entry, exit])

        def power(before: Scalar, k: Int[Array, ""]) -> tuple[Scalar, Float[Array, " 2"]]:
            entry = jnp.where(starts[k], curve[k, 0], before)
            exit = _after_powering(*cell(k), jnp.maximum(entry, 0.0), curve[k, 1])
            return exit, jnp.stack([entry, exit])

        order = jnp.arange(leg.size)
        _, curve = lax.scan(brake, jnp.zeros(()), order, reverse=True)
        speed = lax.scan(power, jnp.zeros(()), order)[1].T
        least = jnp.where(cells.given, cells.lowest, jnp.maximum(cells.lowest, cells.creep))
        is_stuck = ~(speed >= least).all(axis=0)
        seconds = crossing_time(cells.length, *jnp.where(is_stuck[None], 1.0, speed))
        return jnp.where(is_stuck, jnp.nan, seconds).reshape(-1, SPAN).sum(axis=1)


def _before_braking(law: Forces, length: Scalar, exit: Scalar, most: Scalar) -> Scalar:
    """Return the highest entry speed, up to `most`, from which braking gives `exit`, or else -1."""

    def shortfall(entry: Scalar) -> Elementwise:
        return -law.both_brakes(entry, exit) - law.mean_force(length, entry, exit)

    return _highest_speed(shortfall, exit**2 + 2 * length * law.max_deceleration, most)


def _after_powering(law: Forces, length: Scalar, entry: Scalar, most: Scalar) -> Scalar:
    """Return the highest exit speed that full power gives in a cell, up to `most`, or else -1."""

    def shortfall(exit: Scalar) -> Elementwise:
        return law.mean_force(length, entry, exit) - law.traction(entry, exit)

    return _highest_speed(shortfall, entry**2 + 2 * length * law.greatest_acceleration, most)


def _highest_speed(shortfall: Callable, square: Scalar, most: Scalar) -> Scalar:
    """Return the highest speed that leaves no shortfall of force, or -1 if there is none.

    The speed is at most `most`, and its square at most `square`.
    """
    cap = jnp.minimum(jnp.sqrt(jnp.maximum(square, SLOWEST**2)), most)
    high = jnp.maximum(cap, SLOWEST)
    is_capped = shortfall(high) <= 0
    has_root: Bool[Array, ""] = shortfall(jnp.asarray(SLOWEST)) <= 0
    root = implicit_root(shortfall, jnp.where(is_capped, high, SLOWEST), high, high)
    return jnp.select([is_capped, has_root], [cap, root], -1.0)
