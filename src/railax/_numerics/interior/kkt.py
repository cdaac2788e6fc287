"""The condensed KKT system H + J' D J, and its factors with inertia correction.

The elements' own unknowns are eliminated first, then the joints, and last the band.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int, Scalar

from railax._numerics.band import Cholesky
from railax._numerics.interior import tuning
from railax._numerics.interior.elimination import Elimination, Joints
from railax._numerics.interior.program import (
    Constraints,
    Elements,
    Program,
    Unknowns,
    along_links,
    unfused,
)
from railax._numerics.interior.subproblem import Iterate, Subproblem

Slots = Int[Array, " entries"]


class Unassembled(NamedTuple):
    """A right-hand side, before its terms are summed at each unknown."""

    elements: Float[Array, "local elements"]
    differences: Float[Array, " differences"]


class Linearisation(eqx.Module):
    """The derivatives of each element, and the Hessian of its Lagrangian."""

    program: Program
    cost: Scalar
    gradient: Float[Array, "local elements"]
    jacobian: Float[Array, "rows local elements"]
    hessian: Float[Array, "local local elements"]

    @classmethod
    def of(cls, program: Program, subproblem: Subproblem, at: Iterate) -> "Linearisation":
        """Elements are independent, so one tangent differentiates them all at once."""
        local, weights = tuple(program.local(at.unknowns)), (subproblem.tie, subproblem.estimate)

        def lagrangian(
            local: Sequence[Elements],
        ) -> tuple[Scalar, tuple[Elements, Float[Array, "rows elements"]]]:
            cost, constraints = program.by_element(local, at.memo, *weights)
            value = cost.sum() - jnp.sum(program.split(at.multiplier)[0] * constraints)
            return value, (cost, constraints)

        def along(direction: Float[Array, " local"]) -> Sequence[Float[Array, "... elements"]]:
            tangent = tuple(jnp.broadcast_to(each, local[0].shape) for each in direction)
            gradient = jax.grad(lagrangian, has_aux=True)
            (_, (cost, _)), (second, first) = jax.jvp(gradient, (local,), (tangent,))
            return cost, *unfused(first), jnp.stack(unfused(second))

        cost, *derivatives = jax.vmap(along, out_axes=(None, 0, 1, 0))(jnp.eye(len(local)))
        differences = program.split(at.constraints)[1]
        cost = program.differences.priced(jnp.sum(program.weight * cost), differences)
        return cls(program, cost, *derivatives)

    def change(self, step: Unknowns) -> tuple[Scalar, Constraints]:
        """Return the first-order change that a step makes in the objective and the constraints."""
        program, local = self.program, self.program.local(step)
        cost = jnp.sum(program.weight * _total(self.gradient * local, axis=0))
        constraints = _total(self.jacobian * local[None], axis=1)
        differences = program.difference(step)
        return program.differences.priced(cost, differences), program.join(constraints, differences)

    def descent(self, multiplier: Constraints, cost: float = 1.0) -> Unassembled:
        """Return minus the gradient of the Lagrangian, with this weight on the cost."""
        elements, differences = self.program.split(multiplier)
        local = _total(elements[:, None] * self.jacobian, axis=0) - cost * self.gradient
        price = self.program.differences.price
        return Unassembled(local, differences if price is None else differences - cost * price)


def band_slots(program: Program) -> Slots:
    """Return the slot in the band of each entry of each link's and each difference's block."""
    groups = program.ports, program.differences.ends
    return jnp.concatenate([program.band.slots(g[:, None], g[None]).ravel() for g in groups])


class Factors(eqx.Module):
    """An LDL' factorisation of the KKT system."""

    own: Elimination
    joints: Joints
    shared: Cholesky

    @classmethod
    def of(
        cls,
        linear: Linearisation,
        slots: Slots,
        scaling: Constraints,
        damping: Elements,
        first_shift: Scalar,
    ) -> tuple["Factors", Scalar]:
        """Factor H + J' diag(scaling) J, with `damping` added to each element's diagonal.

        If that is not definite, the whole diagonal is shifted until it is. This is the
        inertia correction of Wächter and Biegler (2006). The shift is returned too.
        One that mended the worst element would freeze all the others, so each also gets some
        of what its own Hessian lacks of diagonal dominance.
        """
        program, jacobian = linear.program, linear.jacobian
        by_element, by_difference = program.split(scaling)
        normal = _total(jacobian[:, :, None] * (by_element[:, None] * jacobian)[:, None], axis=0)
        coupling = by_difference * program.differences.weight * program.differences.scale**2
        eye = jnp.eye(len(normal))[:, :, None]
        share = tuning.GENTLE_OWN_SHIFT if program.conservative_steps else tuning.OWN_SHIFT
        deficit = jnp.where(eye > 0, -linear.hessian, jnp.abs(linear.hessian)).sum(axis=0).clip(0)

        def factor(shift: Scalar) -> Factors:
            own_shift = jnp.minimum(share * shift, tuning.MOST_OWN_SHIFT) * deficit
            diagonal = ((damping + shift)[None] + own_shift)[None] * eye
            # Summed in this order, the compiler cannot fuse the Hessian in and repeat it.
            blocks = (linear.hessian + diagonal) + normal
            own, blocks = Elimination.of(blocks, program.elements.own, damping)
            blocks = blocks * program.weight[None, None]
            joints, blocks = Joints.of(blocks.reshape(*blocks.shape[:2], program.span, -1))
            blocks = unfused(blocks.ravel())
            entries = jnp.concatenate([blocks, coupling, -coupling, -coupling, coupling])
            return cls(own, joints, program.band.factor(slots, entries))

        def retry(carry: tuple[Factors, Scalar]) -> tuple[Factors, Scalar]:
            shift = jnp.maximum(first_shift, tuning.SHIFT_RISE * carry[1])
            shift = jnp.where(carry[1] < 0, 0.0, shift)
            return factor(shift), shift

        def indefinite(carry: tuple[Factors, Scalar]) -> Bool[Array, ""]:
            return ~carry[0].shared.definite & (carry[1] < tuning.LARGEST_SHIFT)

        # Starting from a blank puts one copy of the factorisation in the executable.
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(factor, first_shift))
        return lax.while_loop(indefinite, retry, (blank, -jnp.ones(())))

    def solve(
        self, program: Program, rhs: Unassembled, assembled: Unknowns | None = None
    ) -> Unknowns:
        """Solve for the sum of two right-hand sides."""
        local, weight = rhs.elements, program.weight[None]
        on_shared, on_own, on_inner = program.parts(
            jnp.zeros(program.size) if assembled is None else assembled
        )
        if assembled is not None:
            local = local.at[: len(on_own)].add(on_own / jnp.where(weight > 0, weight, 1.0))
        own, ports = self.own.forward(local)
        ports = (ports * weight).reshape(len(ports), program.span, -1)
        joints, ends = self.joints.forward(ports, on_inner)
        shared = self.shared.solve(on_shared + _assemble(program, ends, rhs.differences))
        ends = program.band.read(shared, program.ports)
        inner = self.joints.backward(joints, ends)
        private = self.own.backward(own, along_links(ends, inner))
        return jnp.concatenate([shared, private.ravel(), inner.ravel()])


def _total(terms: Float[Array, "..."], axis: int) -> Float[Array, "..."]:
    """Sum along a short axis. Written out like this, it vectorises over the elements."""
    return functools.reduce(lax.add, jnp.unstack(terms, axis=axis))


def _assemble(
    program: Program, ports: Float[Array, "ports links"], differences: Float[Array, " differences"]
) -> Float[Array, " shared"]:
    differences = differences * program.differences.weight * program.differences.scale
    terms = jnp.concatenate(unfused([ports.ravel(), differences, -differences]))
    index = jnp.concatenate([program.ports.ravel(), program.differences.ends.ravel()])
    return jnp.zeros(program.band.size).at[index].add(terms, mode="drop")
