"""A program's Newton system: the elements' own unknowns, then the joints, then the band."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Scalar

from railax._numerics.band import Cholesky
from railax._numerics.elimination import Elimination, Joints
from railax._numerics.program import Constraints, Program, Unknowns, along_links, stored

# A linear form in the unknowns, as its terms: those of each element, and of each rule.
Form = tuple[Float[Array, "local elements"], Float[Array, " rules"]]


class Linearisation(eqx.Module):
    """The derivatives of each element, and the Hessian of its Lagrangian."""

    program: Program
    cost: Scalar
    gradient: Float[Array, "local elements"]
    jacobian: Float[Array, "local local_constraints elements"]
    hessian: Float[Array, "local local elements"]

    @classmethod
    def at(
        cls, program: Program, x: Unknowns, multiplier: Constraints, tie: Scalar, centre: Array
    ) -> "Linearisation":
        """Elements are independent, so one tangent differentiates them all at once."""
        local = tuple(program.local(x))

        def lagrangian(local: tuple[Array, ...]) -> tuple[Scalar, tuple[Array, Array]]:
            cost, constraints = program.pieces(local, tie, centre)
            value = cost.sum() - jnp.sum(program.split(multiplier)[0] * constraints)
            return value, (cost, constraints)

        def along(direction: Array) -> tuple[Array, ...]:
            tangent = tuple(jnp.broadcast_to(each, local[0].shape) for each in direction)
            gradient = jax.grad(lagrangian, has_aux=True)
            (_, (cost, _)), (second, first) = jax.jvp(gradient, (local,), (tangent,))
            return cost, *first, jnp.stack(stored(second))

        cost, *derivatives = jax.vmap(along, out_axes=(None, 0, 0, 0))(jnp.eye(len(local)))
        return cls(program, jnp.sum(program.weight * cost), *derivatives)

    def change(self, step: Unknowns) -> tuple[Scalar, Constraints]:
        """The first-order change in the objective and in the constraints."""
        program, local = self.program, self.program.local(step)
        cost = jnp.sum(program.weight * (self.gradient * local).sum(axis=0))
        constraints = (self.jacobian * local[:, None]).sum(axis=0)
        return cost, program.join(constraints, program.difference(step))

    def force(self, multiplier: Constraints, cost: float = 1.0) -> Form:
        """Minus the gradient of the Lagrangian."""
        elements, rules = self.program.split(multiplier)
        return (elements[None] * self.jacobian).sum(axis=1) - cost * self.gradient, rules

    def stiffening(self, stiffness: Constraints) -> tuple[Array, Array]:
        """The blocks of J' diag(stiffness) J, for each element and each rule."""
        elements, rules = self.program.split(stiffness)
        return (self.jacobian[:, None] * (elements[None] * self.jacobian)[None]).sum(axis=2), rules


def _total(program: Program, ports: Array, rules: Array) -> Float[Array, " shared"]:
    """Sum the terms of a form at each shared unknown."""
    rules = rules * program.rules.weight * program.rules.scale
    terms = jnp.concatenate([ports.ravel(), rules, -rules])
    index = jnp.concatenate([program.ports.ravel(), program.rules.ends.ravel()])
    return jnp.zeros(program.band.size).at[index].add(terms, mode="drop")


def places(program: Program) -> Array:
    """Where in the band each entry of each block belongs."""
    groups = program.ports, program.rules.ends
    return jnp.concatenate([program.band.place(g[:, None], g[None]).ravel() for g in groups])


class Factors(eqx.Module):
    """An LDL' factorisation of the Newton system."""

    own: Elimination
    joints: Joints
    shared: Cholesky

    @classmethod
    def of(
        cls,
        linear: Linearisation,
        places: Array,
        stiffness: Constraints,
        least: Array,
        first: Scalar,
    ) -> tuple["Factors", Scalar]:
        """Factor H + J' diag(stiffness) J, with `least` added to each element's diagonal.

        If that is not definite, a shift is added too, which grows from `first`, and
        is returned.
        """
        program = linear.program
        stiffening, springs = linear.stiffening(stiffness)
        springs = springs * program.rules.weight * program.rules.scale**2

        def factor(shift: Scalar) -> Factors:
            diagonal = (least + shift)[None, None] * jnp.eye(len(stiffening))[:, :, None]
            # Summed in this order, the compiler cannot fuse the Hessian in and repeat it.
            blocks = (linear.hessian + diagonal) + stiffening
            own, blocks = Elimination.of(blocks, program.elements.own, least)
            blocks = blocks * program.weight[None, None]
            joints, blocks = Joints.of(blocks.reshape(*blocks.shape[:2], program.span, -1))
            entries = jnp.concatenate([blocks.ravel(), springs, -springs, -springs, springs])
            return cls(own, joints, program.band.factor(places, entries))

        def retry(carry: tuple[Factors, Scalar]) -> tuple[Factors, Scalar]:
            shift = jnp.where(carry[1] < 0, 0.0, jnp.maximum(first, 8 * carry[1]))
            return factor(shift), shift

        def indefinite(carry: tuple[Factors, Scalar]) -> Array:
            return ~carry[0].shared.definite & (carry[1] < 1e14)

        # Starting from a blank puts one copy of the factorisation in the compiled program.
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(factor, first))
        return lax.while_loop(indefinite, retry, (blank, -jnp.ones(())))

    def solve(self, program: Program, force: Form, load: Unknowns | None = None) -> Unknowns:
        """Solve for a form, and for any `load` that is already summed at each unknown."""
        (local, rules), weight = force, program.weight[None]
        on_shared, on_own, on_inner = program.parts(
            jnp.zeros(program.size) if load is None else load
        )
        if load is not None:
            local = local.at[: len(on_own)].add(on_own / jnp.where(weight > 0, weight, 1.0))
        own, ports = self.own.forward(local)
        ports = (ports * weight).reshape(len(ports), program.span, -1)
        joints, ends = self.joints.forward(ports, on_inner)
        shared = self.shared.solve(on_shared + _total(program, ends, rules))
        ends = program.band.read(shared, program.ports)
        inner = self.joints.backward(joints, ends)
        private = self.own.backward(own, along_links(ends, inner))
        return jnp.concatenate([shared, private.ravel(), inner.ravel()])
