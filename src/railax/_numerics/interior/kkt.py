"""The condensed KKT system H + J' D J, and its factors with inertia correction.

Static condensation eliminates each element's own unknowns, by partial LDL' factorisations of many
small blocks at once, which lie along the last axes. Next go the *joints*, which are the ports that
two elements share inside a link. That leaves a banded system in the shared unknowns.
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
from railax._numerics.interior.program import (
    Constraints,
    Elements,
    Program,
    Unknowns,
    along_links,
    unfused,
)
from railax._numerics.interior.subproblem import Iterate, Subproblem

_TINY = 1e-30  # the pivot of padding

_Partial = list[Float[Array, "..."]]  # the forward substitution, for each eliminated unknown
_Ends = Float[Array, "ports links"]

Slots = Int[Array, " entries"]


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
        negative one is flipped. That regularises only the blocks that need it.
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
        """Substitute forwards through the eliminated unknowns.

        Returns what `backward` needs, and the reduced right-hand side of the other unknowns.
        """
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
    """The factors of the ports inside each link, which are eliminated by cyclic reduction.

    Each round joins neighbouring elements in pairs, until one is left for each link. So the number
    of elements in a link must be a power of two.
    """

    rounds: list[Elimination]

    @classmethod
    def of(
        cls, blocks: Float[Array, "ports ports span links"]
    ) -> tuple["Joints", Float[Array, "ports ports links"]]:
        """Eliminate the ports inside each link, and return each link's own block too."""
        half, rounds = len(blocks) // 2, []
        while blocks.shape[2] > 1:
            # A pair has an entry, a joint and an exit. Each name gives a block's row and column.
            (entry, entry_joint), (joint_entry, first_joint) = _quarters(blocks[:, :, ::2])
            (second_joint, joint_exit), (exit_joint, exit) = _quarters(blocks[:, :, 1::2])
            zero = jnp.zeros_like(first_joint)
            rows = (
                [first_joint + second_joint, joint_entry, joint_exit],
                [entry_joint, entry, zero],
                [exit_joint, zero, exit],
            )
            both = jnp.concatenate([jnp.concatenate(row, axis=1) for row in rows])
            step, blocks = Elimination.of(unfused(both), half, _TINY)
            rounds.append(step)
        return cls(rounds), blocks[:, :, 0]

    def forward(
        self, rhs: Float[Array, "ports span links"], on_joints: Float[Array, "half joints links"]
    ) -> tuple[list[_Partial], _Ends]:
        """Substitute forwards through every round.

        `rhs` has each element's terms at its ports, and `on_joints` any further terms at the
        joints. Returns what `backward` needs, and the reduced right-hand side at the ends of each
        link.
        """
        half, partials = len(on_joints), []
        for step in self.rounds:
            first, second = rhs[:, ::2], rhs[:, 1::2]
            joint = first[half:] + second[:half] + on_joints[:, ::2]
            both = jnp.concatenate([joint, first[:half], second[half:]])
            (partial, rhs), on_joints = step.forward(unfused(both)), on_joints[:, 1::2]
            partials.append(partial)
        return partials, rhs[:, 0]

    def backward(self, partials: list[_Partial], ends: _Ends) -> Float[Array, "half joints links"]:
        """Return the unknowns at the joints, given those at the `ends` of each link."""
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
    """Split each block into two rows of two: by its entry's ports, and then its exit's."""
    return [jnp.split(rows, 2, axis=1) for rows in jnp.split(blocks, 2)]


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
        """Differentiate every element twice at a point.

        The elements are independent, so one tangent for each local unknown serves them all at once.
        """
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
        cost = jnp.sum(program.weight * _unrolled_sum(self.gradient * local, axis=0))
        constraints = _unrolled_sum(self.jacobian * local[None], axis=1)
        differences = program.difference(step)
        return program.differences.priced(cost, differences), program.join(constraints, differences)

    def descent(self, multiplier: Constraints, cost: float = 1.0) -> Unassembled:
        """Return minus the gradient of the Lagrangian, with this weight on the cost."""
        elements, differences = self.program.split(multiplier)
        local = _unrolled_sum(elements[:, None] * self.jacobian, axis=0) - cost * self.gradient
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

        A shift that was large enough for the worst element would freeze all the others. So each
        element also gets a share of its *deficit*, which is what its own Hessian lacks of diagonal
        dominance.
        """
        program, jacobian = linear.program, linear.jacobian
        by_element, by_difference = program.split(scaling)
        normal = _unrolled_sum(
            jacobian[:, :, None] * (by_element[:, None] * jacobian)[:, None], axis=0
        )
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
            _, last_shift = carry  # which is negative before the first attempt
            shift = jnp.maximum(first_shift, tuning.SHIFT_RISE * last_shift)
            shift = jnp.where(last_shift < 0, 0.0, shift)
            return factor(shift), shift

        def indefinite(carry: tuple[Factors, Scalar]) -> Bool[Array, ""]:
            factors, shift = carry
            return ~factors.shared.definite & (shift < tuning.LARGEST_SHIFT)

        # Starting from a blank puts one copy of the factorisation in the executable.
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(factor, first_shift))
        return lax.while_loop(indefinite, retry, (blank, -jnp.ones(())))

    def solve(
        self, program: Program, rhs: Unassembled, assembled: Unknowns | None = None
    ) -> Unknowns:
        """Solve the factored system, whose right-hand side is `rhs` plus any `assembled` vector."""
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


def _unrolled_sum(terms: Float[Array, "..."], axis: int) -> Float[Array, "..."]:
    """Sum along a short axis. Written out like this, it vectorises over the elements."""
    return functools.reduce(lax.add, jnp.unstack(terms, axis=axis))


def _assemble(
    program: Program, ports: Float[Array, "ports links"], differences: Float[Array, " differences"]
) -> Float[Array, " shared"]:
    """Sum the terms of the links' ends and of the differences at each shared unknown."""
    differences = differences * program.differences.weight * program.differences.scale
    terms = jnp.concatenate(unfused([ports.ravel(), differences, -differences]))
    index = jnp.concatenate([program.ports.ravel(), program.differences.ends.ravel()])
    return jnp.zeros(program.band.size).at[index].add(terms, mode="drop")
