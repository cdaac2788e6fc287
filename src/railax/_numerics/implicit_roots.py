"""Roots of increasing functions in JAX, with derivatives by the implicit function theorem."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from railax._numerics.arrays import Elementwise
from railax._numerics.roots import MOST_ITERATIONS, TOLERANCE, guarded_newton_step

_Roots = Float[Array, "*roots"]
_Function = Callable[[_Roots], _Roots]


class _Search(NamedTuple):
    """The state of the search: each root's estimate and bracket, and the last step's length."""

    x: _Roots
    low: _Roots
    high: _Roots
    step: _Roots
    iterations: Int[Array, ""]


def implicit_root(
    function: _Function, low: Elementwise, high: Elementwise, start: Elementwise
) -> _Roots:
    """Find a root of each entry of an increasing, elementwise function, between two bounds.

    The roots have derivatives of any order by the numbers that `function` closes over. Where there
    is no root, the result is the nearer bound, and its derivatives mean nothing.
    """
    low, high, start = jnp.broadcast_arrays(*lax.stop_gradient((low, high, start)))

    def solve(function: _Function, start: _Roots) -> _Roots:
        def linearised(x: _Roots) -> tuple[_Roots, _Roots]:
            return jax.jvp(function, (x,), (jnp.ones_like(x),))

        def iterate(last: _Search) -> _Search:
            value, slope = lax.stop_gradient(linearised(last.x))
            x, low, high = guarded_newton_step(last.x, value, slope, last.low, last.high)
            return _Search(x, low, high, jnp.abs(x - last.x), last.iterations + 1)

        def unfinished(last: _Search) -> Bool[Array, ""]:
            is_moving = last.step > TOLERANCE * (1 + jnp.abs(last.x))
            return is_moving.any() & (last.iterations < MOST_ITERATIONS)

        first = _Search(start, low, high, jnp.full_like(start, jnp.inf), jnp.array(0))
        root = lax.while_loop(unfinished, iterate, first).x

        # Inside a `scan`, JAX may use the rule of `custom_root` only once, and then differentiate
        # this function. Two Newton steps of no length give it the next three derivatives.
        def carry_derivatives(_: int, x: _Roots) -> _Roots:
            value, slope = linearised(x)
            return x - (value - lax.stop_gradient(value)) / jnp.where(slope > 0, slope, 1.0)

        return lax.fori_loop(0, 2, carry_derivatives, root)

    def divide(linear: _Function, change: _Roots) -> _Roots:
        return change / linear(jnp.ones_like(change))

    return lax.custom_root(function, jnp.clip(start, low, high), solve, divide)
