"""The kind of problem that the interior Newton iteration solves.

A *program* is many small nonlinear *elements* and linear *rules*. An element has
unknowns of its own, and *ports*: those at its entry, then as many at its exit. Elements
are joined exit to entry into *links* of equal length, and the ports at the ends of the
links are the *shared* unknowns. A rule bounds the difference of two of those.

Every unknown starts at zero. Arrays over elements have that axis last, where it
vectorises best, and run through each link's first element, then each one's second.
"""

import abc
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int, Scalar

from railax._numerics.band import Band

Unknowns = Float[Array, " unknowns"]  # the shared ones, the elements' own, the inner ports
Constraints = Float[Array, " constraints"]  # the elements', then the rules

_RULE_SOFTNESS = 0.15

# XLA cannot vectorise a loop into which it has fused a concatenation. This keeps them apart.
stored = lax.optimization_barrier


class Element(eqx.Module):
    """A piece of a program, scaled so that its numbers are near 1.

    Its methods see scalars only, and are mapped over all elements by `vmap`.
    """

    own: eqx.AbstractClassVar[int]
    """How many of its unknowns, the first ones, no other element shares."""

    softness: eqx.AbstractClassVar[tuple[float, ...]]
    """How freely each constraint may be broken on the way to the optimum.

    Zero marks a linear bound that holds at the start, and is never broken.
    """

    @abc.abstractmethod
    def __call__(self, x: Sequence[Scalar]) -> tuple[Scalar, Sequence[Scalar]]:
        """The cost, and constraints: the first is to be zero, the rest at least zero."""

    def tie_break(self, x: Sequence[Scalar], multiplier: Scalar) -> Scalar:
        """A vanishing cost that settles unknowns to which the true one is blind."""
        return jnp.zeros(())

    def stride(self, step: Sequence[Scalar]) -> Scalar:
        """The size of a step, where 1 is as far as a linearisation can be trusted."""
        return jnp.zeros(())


class Rules(eqx.Module):
    """`offset + scale * (x[ends[0]] - x[ends[1]])` is at least zero, or is zero."""

    ends: Int[Array, "2 rules"]
    offset: Float[Array, " rules"]
    scale: Float[Array, " rules"]
    equal: Bool[Array, " rules"]
    weight: Float[Array, " rules"]  # of its multiplier; zero switches a rule off


class Program(eqx.Module):
    """An index past the band stands for an unknown that is fixed at zero.

    With an `elasticity` the cost is dropped, and each element's equation is replaced by
    its squared violation over twice that.
    """

    elements: Element
    ports: Int[Array, "ports links"]
    weight: Float[Array, " elements"]  # of its cost; zero marks padding
    rules: Rules
    band: Band
    elasticity: Scalar
    # By constraint. Worked out once, since in a loop the compiler would repeat them.
    equal: Bool[Array, " constraints"]
    constraint_weight: Constraints
    softness: Constraints
    give: Constraints

    def __init__(
        self,
        elements: Element,
        ports: Array,
        weight: Array,
        rules: Rules,
        band: Band,
        elasticity: Scalar,
    ) -> None:
        self.elements, self.ports, self.weight = elements, ports, weight
        self.rules, self.band, self.elasticity = rules, band, elasticity
        self.equal = self.join(self._equation, self.rules.equal & (self.rules.weight > 0))
        self.constraint_weight = lax.stop_gradient(self.join(self.weight, self.rules.weight))
        self.softness = self.join(jnp.array(self.elements.softness)[:, None], _RULE_SOFTNESS)
        self.give = self.join(jnp.where(self._equation, self.elasticity, 0.0), 0.0)

    @property
    def span(self) -> int:
        """The number of elements in a link."""
        return self.weight.size // self.ports.shape[1]

    @property
    def size(self) -> int:
        inner = (self.span - 1) * self.ports.size // 2
        return self.band.size + self.elements.own * self.weight.size + inner

    def parts(self, x: Unknowns) -> tuple[Array, Array, Array]:
        """The shared unknowns, the own ones, and the ports inside the links."""
        (ports, links), own = self.ports.shape, self.elements.own * self.weight.size
        shared, own_part, inner = jnp.split(x, [self.band.size, self.band.size + own])
        inner = inner.reshape(ports // 2, self.span - 1, links)
        return shared, own_part.reshape(self.elements.own, -1), inner

    def local(self, x: Unknowns) -> Float[Array, "local elements"]:
        """Each element's own unknowns, then its ports."""
        shared, own, inner = self.parts(x)
        ports = along_links(self.band.read(shared, self.ports), inner)
        return stored(jnp.concatenate([own, ports]))

    def each(self, function: Callable[..., Any], local: Any, *arguments: Array) -> Any:
        """Apply a function of one element and its unknowns to them all."""
        return jax.vmap(function)(self.elements, tuple(local), *arguments)

    def join(self, elements: Any, rules: Any) -> Array:
        """One entry for each constraint, from values that broadcast to the two kinds."""
        shape = len(self.elements.softness), self.weight.size
        elements = jnp.broadcast_to(elements, shape).ravel()
        rules = jnp.broadcast_to(rules, self.rules.weight.shape)
        return stored(jnp.concatenate(stored([elements, rules])))

    def split(self, values: Array) -> tuple[Array, Array]:
        count = self.rules.weight.size
        return values[:-count].reshape(-1, self.weight.size), values[-count:]

    @property
    def _equation(self) -> Bool[Array, "local_constraints 1"]:
        return jnp.arange(len(self.elements.softness))[:, None] == 0

    def difference(self, x: Unknowns) -> Float[Array, " rules"]:
        later, earlier = self.band.read(x, self.rules.ends)
        return jnp.where(self.rules.weight > 0, self.rules.scale * (later - earlier), 0.0)

    def pieces(self, local: Any, tie: Any, multiplier: Constraints) -> tuple[Array, Array]:
        """Each element's cost and constraints. Padding is constant and satisfied."""
        cost, constraints = self.each(type(self.elements).__call__, local)
        tie_break = self.each(type(self.elements).tie_break, local, self.split(multiplier)[0][0])
        cost = jnp.where(self.elasticity == 0, cost, 0.0) + tie * tie_break
        live, idle = self.weight > 0, jnp.where(self._equation, 0.0, 1.0)
        return jnp.where(live, cost, 0.0), jnp.where(
            live[None], jnp.stack(stored(constraints)), idle
        )

    def evaluate(
        self, x: Unknowns, tie: Any, multiplier: Constraints
    ) -> tuple[Scalar, Constraints]:
        """The objective, with `tie` times the tie-break, and every constraint."""
        cost, constraints = self.pieces(self.local(x), tie, multiplier)
        rules = jnp.where(self.rules.weight > 0, self.rules.offset, 1.0) + self.difference(x)
        return jnp.sum(self.weight * cost), self.join(constraints, rules)


def along_links(
    ends: Float[Array, "ports links"], inner: Float[Array, "half joints links"]
) -> Float[Array, "ports elements"]:
    """Each element's ports, from the values at the ends of the links and inside them."""
    entry, exit = jnp.split(ends[:, None], 2)
    sides = jnp.concatenate([entry, inner], axis=1), jnp.concatenate([inner, exit], axis=1)
    return jnp.concatenate(sides).reshape(len(ends), -1)
