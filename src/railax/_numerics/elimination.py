"""Gaussian elimination in many small symmetric blocks at once, along their last axis."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

_TINY = 1e-30  # the pivot of padding


class Elimination(NamedTuple):
    """The LDL' factors of each block's first few unknowns."""

    pivots: list[Array]
    columns: list[Array]

    @classmethod
    def of(cls, blocks: Array, count: int, least: Array | float) -> tuple["Elimination", Array]:
        """Also returns what is left of the blocks.

        A negative pivot is flipped, which mends that block and no other.
        """
        pivots, columns = [], []
        for _ in range(count):
            pivots.append(jnp.maximum(jnp.abs(blocks[0, 0]), least))
            columns.append(blocks[1:, 0] / pivots[-1][None])
            blocks = blocks[1:, 1:] - columns[-1][:, None] * blocks[:1, 1:]
        return cls(pivots, columns), blocks

    def forward(self, force: Array) -> tuple[list[Array], Array]:
        """What `backward` needs, and the force that is left on the other unknowns."""
        partial = []
        for pivot, column in zip(self.pivots, self.columns, strict=True):
            partial.append(force[0] / pivot)
            force = force[1:] - column * force[:1]
        return partial, force

    def backward(self, partial: list[Array], others: Array) -> Array:
        """The eliminated unknowns, given the others."""
        known = list(others)
        for value, column in zip(partial[::-1], self.columns[::-1], strict=True):
            known.insert(0, value - sum(c * x for c, x in zip(column, known, strict=True)))
        return jnp.stack(known[: len(partial)])


class Joints(NamedTuple):
    """The elimination of the ports inside each link, one joint after another."""

    steps: Elimination | None  # with one element to a link, there are none

    @classmethod
    def of(cls, blocks: Float[Array, "ports ports span links"]) -> tuple["Joints", Array]:
        """Also returns each link's block."""
        half, span = len(blocks) // 2, blocks.shape[2]
        if span == 1:
            return cls(None), blocks[:, :, 0]

        def join(link: Array, element: Array) -> tuple[Array, Elimination]:
            (entry, before), (_, joint) = _quarters(link)
            (onward, after), (_, exit) = _quarters(element)
            zero, back = jnp.zeros_like(joint), jnp.swapaxes
            rows = (
                [joint + onward, back(before, 0, 1), after],
                [before, entry, zero],
                [back(after, 0, 1), zero, exit],
            )
            both = jnp.concatenate([jnp.concatenate(row, axis=1) for row in rows])
            step, link = Elimination.of(both, half, _TINY)
            return link, step

        links, steps = lax.scan(join, blocks[:, :, 0], jnp.moveaxis(blocks[:, :, 1:], 2, 0))
        return cls(steps), links

    def forward(
        self, force: Float[Array, "ports span links"], load: Float[Array, "half joints links"]
    ) -> tuple[list[Array], Array]:
        half = len(load)
        if self.steps is None:
            return [], force[:, 0]

        def join(link: Array, given: tuple[Elimination, Array, Array]) -> tuple[Array, list[Array]]:
            step, element, load = given
            both = [link[half:] + element[:half] + load, link[:half], element[half:]]
            partial, link = step.forward(jnp.concatenate(both))
            return link, partial

        rest = self.steps, jnp.swapaxes(force[:, 1:], 0, 1), jnp.swapaxes(load, 0, 1)
        links, partial = lax.scan(join, force[:, 0], rest)
        return partial, links

    def backward(self, partial: list[Array], ends: Array) -> Float[Array, "half joints links"]:
        entry, exit = jnp.split(ends, 2)
        if self.steps is None:
            return entry[:, None][:, :0]

        def part(exit: Array, given: tuple[Elimination, list[Array]]) -> tuple[Array, Array]:
            joint = given[0].backward(given[1], jnp.concatenate([entry, exit]))
            return joint, joint

        return jnp.swapaxes(lax.scan(part, exit, (self.steps, partial), reverse=True)[1], 0, 1)


def _quarters(block: Array) -> list[list[Array]]:
    return [jnp.split(rows, 2, axis=1) for rows in jnp.split(block, 2)]
