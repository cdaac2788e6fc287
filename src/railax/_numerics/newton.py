"""A program's Newton system: each element's own unknowns first, then the band."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Scalar

from railax._numerics.band import Cholesky
from railax._numerics.program import Constraints, Program, Unknowns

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
        local = program.local(x)

        def lagrangian(local: Array) -> tuple[Scalar, tuple[Array, Array]]:
            cost, constraints = program.pieces(local, tie, centre)
            value = cost.sum() - jnp.sum(program.split(multiplier)[0] * constraints)
            return value, (cost, constraints)

        def along(direction: Array) -> tuple[Array, ...]:
            tangent = jnp.broadcast_to(direction[:, None], local.shape)
            gradient = jax.grad(lagrangian, has_aux=True)
            (_, (cost, _)), (second, first) = jax.jvp(gradient, (local,), (tangent,))
            return cost, *first, second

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

    def curvature(self, stiffness: Constraints) -> tuple[Array, Array]:
        """The blocks of H + J' diag(stiffness) J, for each element and each rule."""
        elements, rules = self.program.split(stiffness)
        product = self.jacobian[:, None] * (elements[None] * self.jacobian)[None]
        return self.hessian + product.sum(axis=2), rules


def _total(program: Program, ports: Array, rules: Array) -> Float[Array, " shared"]:
    """Sum the terms of a form at each shared unknown."""
    rules = rules * program.rules.weight * program.rules.scale
    terms = jnp.concatenate([(ports * program.weight[None]).ravel(), rules, -rules])
    index = jnp.concatenate([program.ports.ravel(), program.rules.ends.ravel()])
    return jnp.zeros(program.band.size).at[index].add(terms, mode="drop")


def places(program: Program) -> Array:
    """Where in the band each entry of each block belongs."""
    groups = program.ports, program.rules.ends
    return jnp.concatenate([program.band.place(g[:, None], g[None]).ravel() for g in groups])


class Factors(eqx.Module):
    """An LDL' factorisation of the Newton system."""

    pivots: list[Array]
    columns: list[Array]
    shared: Cholesky

    @classmethod
    def of(
        cls, program: Program, places: Array, blocks: Array, springs: Array, least: Array
    ) -> "Factors":
        """Factor `Linearisation.curvature`, with no own pivot smaller than `least`.

        A negative own pivot is flipped, which mends that element and no other.
        """
        pivots, columns = [], []
        for _ in range(program.elements.own):
            pivots.append(jnp.maximum(jnp.abs(blocks[0, 0]), least))
            columns.append(blocks[1:, 0] / pivots[-1][None])
            blocks = blocks[1:, 1:] - columns[-1][:, None] * blocks[:1, 1:]
        springs = springs * program.rules.weight * program.rules.scale**2
        blocks = blocks * program.weight[None, None]
        entries = jnp.concatenate([blocks.ravel(), springs, -springs, -springs, springs])
        return cls(pivots, columns, program.band.factor(places, entries))

    def solve(self, program: Program, force: Form) -> Unknowns:
        rest, rules = force
        own = []
        for pivot, column in zip(self.pivots, self.columns, strict=True):
            own.append(rest[0] / pivot)
            rest = rest[1:] - column * rest[:1]
        shared = self.shared.solve(_total(program, rest, rules))
        local = program.band.read(shared, program.ports)
        for value, column in zip(own[::-1], self.columns[::-1], strict=True):
            local = jnp.concatenate([(value - (column * local).sum(axis=0))[None], local])
        return jnp.concatenate([shared, local[: len(own)].ravel()])
