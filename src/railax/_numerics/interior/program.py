"""A partially separable nonlinear program: small *elements*, and difference constraints.

An element has unknowns of its own, and *ports*: those at its entry, then as many at its
exit. Elements are joined exit to entry into *links* of equal length, and the ports at the
ends of the links are the *shared* unknowns. A difference constraint bounds the difference
of two of those.

Arrays over elements have that axis last, where it vectorises best. They list the first element of
every link, then the second of every link, and so on.
"""

import abc
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int, Scalar, ScalarLike, Shaped

from railax._numerics.arrays import AnyArray, Elementwise, is_shared
from railax._numerics.band import Band
from railax._numerics.interior import tuning

Unknowns = Float[Array, " unknowns"]  # the shared ones, the elements' own, the inner ports
Constraints = Float[Array, " constraints"]  # the elements', then the differences
Elements = Float[Array, " elements"]
Local = Sequence[Elements] | Float[Array, "local elements"]  # own unknowns, and then ports

Memo = Float[Array, "memos elements"]  # the costly parts of the terms, from `Element.memo`

# XLA cannot vectorise a loop into which it has fused a concatenation. This keeps them apart.
unfused = lax.optimization_barrier


class Terms(NamedTuple):
    """The cost and the constraints that one element adds to a program."""

    cost: Elementwise
    equation: Elementwise  # to be zero
    inequalities: Sequence[Elementwise]  # to be at least zero, but may be broken on the way
    bounds: Sequence[Elementwise]  # linear, positive at the start, and never broken


class Element(eqx.Module):
    """A piece of a program, scaled so that its numbers are near 1.

    Its fields are arrays over elements, or are `Shared`. Its methods see scalars, and are
    mapped by `vmap`. The exceptions are `each`, `memo` and `with_memo`, which see whole arrays.
    """

    own: eqx.AbstractClassVar[int]
    """How many of its unknowns, the first ones, no other element shares."""

    @abc.abstractmethod
    def terms(self, x: Sequence[Scalar]) -> Terms:
        """Return the cost and the constraints, given the element's own unknowns and its ports."""

    def each(
        self,
        method: Callable[..., Any],
        x: Local,
        *arguments: Local | Elements,
        memo: Memo | None = None,
    ) -> Any:
        """Apply a method that is written for one element to all the elements, by `vmap`."""
        elements = self if memo is None else self.with_memo(x, memo)
        axes = jax.tree.map(lambda x: None if is_shared(x) else 0, elements, is_leaf=is_shared)
        return jax.vmap(method, (axes, 0, *[0] * len(arguments)))(elements, tuple(x), *arguments)

    def memo(self, x: Local) -> Memo | None:
        """Work out the costly parts of the terms, once for each point. There are none here."""
        return None

    def with_memo(self, x: Local, memo: Memo) -> "Element":
        """Return the elements carrying their `memo` at `x`, in a form that has derivatives."""
        return self

    def tie_break(self, x: Sequence[Scalar], multiplier: Scalar, tie: Scalar) -> Scalar:
        """Return a small cost that settles the unknowns which the true cost leaves undetermined.

        `multiplier` is that of the element's equation. The weight `tie` falls to zero with the
        barrier.
        """
        return jnp.zeros(())

    def step_size(self, x: Sequence[Scalar], step: Sequence[Scalar]) -> Scalar:
        """Return a step's length in trust radii. Within one radius the linearisation holds."""
        return jnp.zeros(())


class Differences(eqx.Module):
    """Constraints that `offset + scale * (x[ends[0]] - x[ends[1]])` is at least zero, or zero."""

    ends: Int[AnyArray, "2 differences"]
    offset: Float[Array, " differences"]
    scale: Float[Array, " differences"]
    equal: Bool[AnyArray, " differences"]
    weight: Float[Array, " differences"]  # of its multiplier; zero switches it off
    price: Float[Array, " differences"] | None = None  # of its value, which then adds to the cost

    def priced(self, cost: Scalar, values: Float[Array, " differences"]) -> Scalar:
        """Return a cost plus what these values of the differences cost at their `price`."""
        return cost if self.price is None else cost + jnp.sum(self.weight * self.price * values)


class Program(eqx.Module):
    """Elements and difference constraints. An index past the band stands for a constant zero.

    With an `elasticity` it is the *elastic* program: the cost is dropped, and each
    element's equation is replaced by its squared violation over twice that number.
    """

    elements: Element
    ports: Int[AnyArray, "ports links"]
    weight: Elements  # of its cost; zero marks padding
    differences: Differences
    band: Band
    elasticity: Float[AnyArray, ""]
    batched: bool = eqx.field(static=True)  # whether it is likely to be one of many, under `vmap`
    rows: int = eqx.field(static=True)  # each element's constraints
    # These have an entry for each constraint. They are worked out once, since inside a loop the
    # compiler would repeat the work.
    equal: Bool[Array, " constraints"]
    constraint_weight: Constraints
    penalty_share: Constraints  # zero for a bound
    constraint_elasticity: Constraints

    def __init__(
        self,
        elements: Element,
        ports: Int[AnyArray, "ports links"],
        weight: Elements,
        differences: Differences,
        band: Band,
        elasticity: Float[AnyArray, ""],
        batched: bool = False,
    ) -> None:
        self.elements, self.ports, self.weight, self.batched = elements, ports, weight, batched
        self.differences, self.band, self.elasticity = differences, band, elasticity
        local = (weight,) * (elements.own + len(ports))
        terms = jax.eval_shape(lambda x: _terms(elements, x, elements.memo(x)), local)
        shares = [tuning.EQUATION_PENALTY]
        shares += [tuning.INEQUALITY_PENALTY] * len(terms.inequalities) + [0.0] * len(terms.bounds)
        self.rows = len(shares)
        self.equal = self.join(self._equation, differences.equal & (differences.weight > 0))
        self.constraint_weight = lax.stop_gradient(self.join(weight, differences.weight))
        self.penalty_share = self.join(jnp.array(shares)[:, None], tuning.DIFFERENCE_PENALTY)
        self.constraint_elasticity = self.join(jnp.where(self._equation, elasticity, 0.0), 0.0)

    @property
    def span(self) -> int:
        """The number of elements in a link."""
        return self.weight.size // self.ports.shape[1]

    @property
    def conservative_steps(self) -> bool:
        """Whether the program is so large that the solver takes more cautious steps.

        That is so if each link is one element, and there are many of them or the program is one of
        a batch. Some elements then always stray, which sums such as the merit hide, and the rest
        must wait for them.
        """
        return self.span == 1 and (self.batched or self.weight.size >= tuning.MANY_ELEMENTS)

    @property
    def size(self) -> int:
        """The number of unknowns."""
        inner = (self.span - 1) * self.ports.size // 2
        return self.band.size + self.elements.own * self.weight.size + inner

    def parts(
        self, x: Unknowns
    ) -> tuple[
        Float[Array, " shared"], Float[Array, "own elements"], Float[Array, "half joints links"]
    ]:
        """Split a vector into the shared unknowns, the elements' own, and the inner ports."""
        (ports, links), own = self.ports.shape, self.elements.own * self.weight.size
        shared, own_part, inner = jnp.split(x, [self.band.size, self.band.size + own])
        inner = inner.reshape(ports // 2, self.span - 1, links)
        return shared, own_part.reshape(self.elements.own, -1), inner

    def local(self, x: Unknowns) -> Float[Array, "local elements"]:
        """Gather each element's unknowns: its own, and then its ports."""
        shared, own, inner = self.parts(x)
        ports = along_links(self.band.read(shared, self.ports), inner)
        return unfused(jnp.concatenate([own, ports]))

    def join(
        self,
        elements: Shaped[AnyArray, "*#rows_and_elements"] | float,
        differences: Shaped[AnyArray, "*#differences"] | float,
    ) -> Shaped[Array, " constraints"]:
        """Return one entry for each constraint: the elements' values, and then the differences'.

        Each argument is broadcast to the shape that `split` returns for it.
        """
        parts = [
            jnp.broadcast_to(elements, (self.rows, self.weight.size)).ravel(),
            jnp.broadcast_to(differences, self.differences.weight.shape),
        ]
        return unfused(jnp.concatenate(unfused(parts)))

    def split(
        self, values: Constraints
    ) -> tuple[Float[Array, "rows elements"], Float[Array, " differences"]]:
        """Split one value for each constraint into the elements' table and the differences'."""
        count = self.differences.weight.size
        return values[:-count].reshape(-1, self.weight.size), values[-count:]

    @property
    def _equation(self) -> Bool[Array, "rows 1"]:
        """Whether each row of an element's constraints is its equation, which is the first."""
        return jnp.arange(self.rows)[:, None] == 0

    def difference(self, x: Unknowns) -> Float[Array, " differences"]:
        """Return the linear part of each difference constraint, which leaves out its offset."""
        later, earlier = self.band.read(x, self.differences.ends)
        return jnp.where(self.differences.weight > 0, self.differences.scale * (later - earlier), 0)

    def by_element(
        self, local: Local, memo: Memo | None, tie: ScalarLike, multiplier: Constraints
    ) -> tuple[Elements, Float[Array, "rows elements"]]:
        """Return each element's cost and constraints. Padding is constant and satisfied."""
        cost, equation, inequalities, bounds = _terms(self.elements, tuple(local), memo)
        live = self.weight > 0
        rows = [jnp.where(live, row, 1.0) for row in (*inequalities, *bounds)]
        constraints = jnp.stack(unfused([jnp.where(live, equation, 0.0), *rows]))
        weights = self.split(multiplier)[0][0], jnp.full_like(self.weight, tie)
        tie_break = self.elements.each(type(self.elements).tie_break, local, *weights)
        cost = jnp.where(self.elasticity == 0, cost, 0.0) + tie_break
        return jnp.where(live, cost, 0.0), constraints

    def memo(self, x: Unknowns) -> Memo | None:
        return self.elements.memo(tuple(self.local(x)))

    def evaluate(
        self, x: Unknowns, memo: Memo | None, tie: ScalarLike, multiplier: Constraints
    ) -> tuple[Scalar, Constraints]:
        """Return the objective, with the tie-break unless `tie` is zero, and every constraint."""
        cost, constraints = self.by_element(self.local(x), memo, tie, multiplier)
        offset = jnp.where(self.differences.weight > 0, self.differences.offset, 1.0)
        differences = offset + self.difference(x)
        cost = self.differences.priced(jnp.sum(self.weight * cost), differences)
        return cost, self.join(constraints, differences)

    def net(self, multiplier: Constraints) -> Constraints:
        """Return the multipliers, with each difference's own `price` taken off its multiplier."""
        price = self.differences.price
        return multiplier if price is None else multiplier - self.join(0.0, price)


@jax.jit  # so that it is traced once
def _terms(elements: Element, x: Local, memo: Memo | None) -> Terms:
    return elements.each(type(elements).terms, x, memo=memo)


def along_links(
    ends: Float[Array, "ports links"], inner: Float[Array, "half joints links"]
) -> Float[Array, "ports elements"]:
    """Return each element's ports, from the values at the ends of the links and inside them."""
    entry, exit = jnp.split(ends[:, None], 2)
    sides = jnp.concatenate([entry, inner], axis=1), jnp.concatenate([inner, exit], axis=1)
    return jnp.concatenate(sides).reshape(len(ends), -1)
