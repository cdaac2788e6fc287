"""Derivatives of a program's least cost, to any order, with no iteration unrolled.

The first is that of the Lagrangian with the optimum held still. The others need the
optimum's own, which the implicit function theorem gives from one more Newton system.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Scalar

from railax._numerics import newton
from railax._numerics.interior import Optimum
from railax._numerics.program import Constraints, Program, Unknowns
from railax._numerics.stage import Merit

_Point = tuple[Unknowns, Constraints]  # and the multipliers

# Stiffer constraints would swamp the curvature in the factors. Refinement makes it up.
_STIFFEST = 1e9
_REFINEMENTS = 3


@eqx.filter_custom_jvp
def least_cost(program: Program, optimum: Optimum) -> Scalar:
    """The cost at `optimum`, which `minimise` has found with its gradients stopped."""
    at = optimum.at
    cost, constraints = program.evaluate(at.unknowns, 0.0, optimum.stage.centre)
    # Less what it would cost to mend the constraints, which leaves no noise of first order.
    return cost - jnp.sum(program.constraint_weight * at.multiplier * (constraints - at.slack))


@least_cost.def_jvp
def _(primals: tuple[Program, Optimum], tangents: Any) -> tuple[Scalar, Scalar]:
    program, optimum = primals
    point = _stationary(program, optimum)
    _, slope = eqx.filter_jvp(lambda p: _lagrangian(p, optimum, point), (program,), tangents[:1])
    return least_cost(program, optimum), slope


def _lagrangian(program: Program, optimum: Optimum, point: _Point) -> Scalar:
    x, multiplier = point
    cost, constraints = program.evaluate(x, optimum.stage.tie, optimum.stage.centre)
    return cost - jnp.sum(program.constraint_weight * multiplier * constraints)


@eqx.filter_custom_jvp
def _stationary(program: Program, optimum: Optimum) -> _Point:
    """The optimum, as a differentiable function of the program."""
    return optimum.at.unknowns, optimum.at.multiplier


@_stationary.def_jvp
def _(primals: tuple[Program, Optimum], tangents: Any) -> tuple[_Point, _Point]:
    """This is `lax.custom_root`'s rule, but it skips the numbers that do not move."""
    program, optimum = primals
    still, point = lax.stop_gradient(program), _stationary(program, optimum)
    stiffness, _, _ = Merit.of(still, optimum.stage).eliminate(optimum.at)

    @jax.grad
    def conditions(point: _Point, program: Program) -> Scalar:
        yielding = jnp.sum(still.constraint_weight * point[1] ** 2 / stiffness) / 2
        return _lagrangian(program, optimum, point) - yielding

    _, moved = eqx.filter_jvp(lambda p: conditions(point, p), (program,), tangents[:1])
    # One vector, since a linear solve cannot be transposed in only a part of its target.
    parts = [jnp.zeros_like(p) if m is None else -m for p, m in zip(point, moved, strict=True)]
    target, split = ravel_pytree(tuple(parts))
    inverse = _inverse(still, optimum, stiffness)

    def product(change: Array) -> Array:
        _, result = jax.jvp(lambda point: conditions(point, program), (point,), (split(change),))
        return jnp.concatenate(result)

    def solve(_: Any, target: Array) -> Array:
        return jnp.concatenate(inverse(split(target)))

    return point, split(lax.custom_linear_solve(product, target, solve, symmetric=True))


def _inverse(program: Program, optimum: Optimum, stiffness: Constraints) -> Callable[..., _Point]:
    """Of the Newton system at the optimum, by the solver's own factorisation."""
    at, stage, weight = optimum.at, optimum.stage, program.constraint_weight
    linear = newton.Linearisation.at(program, at.unknowns, at.multiplier, stage.tie, stage.centre)
    capped, least = jnp.minimum(stiffness, _STIFFEST), jnp.full_like(program.weight, stage.barrier)
    factors, _ = newton.Factors.of(linear, newton.places(program), capped, least, stage.barrier)

    def solve(target: _Point) -> _Point:
        load, gap = target[0], target[1] / jnp.where(weight > 0, weight, 1.0)

        def refine(_: Array, point: _Point) -> _Point:
            x, multiplier = point
            pull = multiplier - capped * (gap + linear.change(x)[1] + multiplier / stiffness)
            local, rules = linear.force(pull, cost=0.0)
            local -= (linear.hessian * program.local(x)[None]).sum(axis=1)
            step = factors.solve(program, (local, rules), load)
            return x + step, pull - capped * linear.change(step)[1]

        return lax.fori_loop(0, _REFINEMENTS, refine, jax.tree.map(jnp.zeros_like, target))

    return solve
