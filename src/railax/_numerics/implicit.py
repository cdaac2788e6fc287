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
    return program.evaluate(optimum.at.unknowns, 0.0, optimum.stage.centre)[0]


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


def _stationary(program: Program, optimum: Optimum) -> _Point:
    """The optimum, as a differentiable function of the program."""
    still, at, stage = lax.stop_gradient(program), optimum.at, optimum.stage
    weight = still.constraint_weight
    stiffness, _, _ = Merit.of(still, stage).eliminate(at)

    def saddle(point: _Point) -> Scalar:
        return (
            _lagrangian(program, optimum, point) - jnp.sum(weight * point[1] ** 2 / stiffness) / 2
        )

    linear = newton.Linearisation.at(still, at.unknowns, at.multiplier, stage.tie, stage.centre)
    capped, least = jnp.minimum(stiffness, _STIFFEST), jnp.full_like(still.weight, stage.barrier)
    factors, _ = newton.Factors.of(linear, newton.places(still), capped, least, stage.barrier)

    def refined(_: Any, target: _Point) -> _Point:
        load, gap = target[0], target[1] / jnp.where(weight > 0, weight, 1.0)

        def refine(_: Array, point: _Point) -> _Point:
            x, multiplier = point
            pull = multiplier - capped * (gap + linear.change(x)[1] + multiplier / stiffness)
            local, rules = linear.force(pull, cost=0.0)
            local -= (linear.hessian * still.local(x)[None]).sum(axis=1)
            step = factors.solve(still, (local, rules), load)
            return x + step, pull - capped * linear.change(step)[1]

        return lax.fori_loop(0, _REFINEMENTS, refine, jax.tree.map(jnp.zeros_like, target))

    def invert(product: Callable[[_Point], _Point], target: _Point) -> _Point:
        return lax.custom_linear_solve(product, target, refined, symmetric=True)

    found = at.unknowns, at.multiplier
    return lax.custom_root(jax.grad(saddle), found, lambda _, point: point, invert)
