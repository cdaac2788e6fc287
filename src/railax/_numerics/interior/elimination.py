"""Static condensation: partial LDL' factorisations of many small blocks at once.

The blocks lie along the last axes.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from railax._numerics.interior.program import unfused

_TINY = 1e-30  # the pivot of padding

_Partial = list[Float[Array, "..."]]  # the forward substitution, for each eliminated unknown
_Ends = Float[Array, "ports links"]


class Elimination(NamedTuple):
    """The factors of each block's first few unknowns. Each column is shorter than the last."""

    pivots: list[Float[Array, "*batch"]]
    columns: list[Float[Array, "..."]]

    @classmethod
    def of(
        cls,
        blocks: Float[Array, "size size *blocks"],
        count: int,
        least: Float[Array, " *blocks"] | float,
    ) -> tuple["Elimination", Float[Array, "rest rest *blocks"]]:
        """Eliminate each block's first `count` unknowns, and return the Schur complements too.

        As in a modified Cholesky factorisation, a pivot is made at least `least`, and a
        negative one is flipped. That mends one block and no other.
        """
        pivots, columns = [], []
        for _ in range(count):
            pivots.append(jnp.maximum(jnp.abs(blocks[0, 0]), least))
            columns.append(blocks[1:, 0] / pivots[-1][None])
            blocks = blocks[1:, 1:] - columns[-1][:, None] * blocks[:1, 1:]
        return cls(pivots, columns), blocks

    def forward(
        self, rhs: Float[Array, " size *blocks"]
    ) -> tuple[_Partial, Float[Array, " rest *blocks"]]:
        """Substitute forwards, and return what `backward` needs and the other unknowns' terms."""
        partial = []
        for pivot, column in zip(self.pivots, self.columns, strict=True):
            partial.append(rhs[0] / pivot)
            rhs = rhs[1:] - column * rhs[:1]
        return partial, rhs

    def backward(
        self, partial: _Partial, others: Float[Array, " rest *blocks"]
    ) -> Float[Array, " count *blocks"]:
        """Return the eliminated unknowns, given the others."""
        known = list(others)
        for value, column in zip(partial[::-1], self.columns[::-1], strict=True):
            known.insert(0, value - sum(c * x for c, x in zip(column, known, strict=True)))
        return jnp.stack(known[: len(partial)])


class Joints(NamedTuple):
    """Cyclic reduction of the ports inside each link: neighbours join in pairs until one is left.

    A link's span is a power of two.
    """

    rounds: list[Elimination]

    @classmethod
    def of(
        cls, blocks: Float[Array, "ports ports span links"]
    ) -> tuple["Joints", Float[Array, "ports ports links"]]:
        """Eliminate the ports inside each link, and return each link's own block too."""
        half, rounds = len(blocks) // 2, []
        while blocks.shape[2] > 1:
            (entry, before), (back, joint) = _quarters(blocks[:, :, ::2])
            (onward, after), (ahead, exit) = _quarters(blocks[:, :, 1::2])
            zero = jnp.zeros_like(joint)
            rows = [joint + onward, back, after], [before, entry, zero], [ahead, zero, exit]
            both = jnp.concatenate([jnp.concatenate(row, axis=1) for row in rows])
            step, blocks = Elimination.of(unfused(both), half, _TINY)
            rounds.append(step)
        return cls(rounds), blocks[:, :, 0]

    def forward(
        self, rhs: Float[Array, "ports span links"], on_joints: Float[Array, "half joints links"]
    ) -> tuple[list[_Partial], _Ends]:
        half, partials = len(on_joints), []
        for step in self.rounds:
            first, second = rhs[:, ::2], rhs[:, 1::2]
            joint = first[half:] + second[:half] + on_joints[:, ::2]
            both = jnp.concatenate([joint, first[:half], second[half:]])
            (partial, rhs), on_joints = step.forward(unfused(both)), on_joints[:, 1::2]
            partials.append(partial)
        return partials, rhs[:, 0]

    def backward(self, partials: list[_Partial], ends: _Ends) -> Float[Array, "half joints links"]:
        half, links = len(ends) // 2, ends.shape[1]
        pieces = ends[:, None]
        for step, partial in zip(self.rounds[::-1], partials[::-1], strict=True):
            joint = step.backward(partial, pieces)
            parts = jnp.concatenate([pieces[:half], joint]), jnp.concatenate([joint, pieces[half:]])
            pieces = unfused(jnp.stack(parts, axis=2).reshape(2 * half, -1, links))
        return pieces[half:, :-1]


def _quarters(
    blocks: Float[Array, "ports ports pairs links"],
) -> list[list[Float[Array, "half half pairs links"]]]:
    return [jnp.split(rows, 2, axis=1) for rows in jnp.split(blocks, 2)]
