"""Implicit differentiation of a program's least cost, to any order.

The first derivative is that of the Lagrangian with the optimum held fixed, by the envelope
theorem. Higher derivatives need that of the optimum itself, which the implicit function theorem
gives from one more KKT system. No iteration is unrolled.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Float, Int, PyTree, Scalar

from railax._numerics.interior import tuning
from railax._numerics.interior.kkt import Factors, Linearisation, band_slots
from railax._numerics.interior.minimise import State
from railax._numerics.interior.program import Constraints, Program, Unknowns
from railax._numerics.interior.subproblem import Iterate, Merit

_Point = tuple[Unknowns, Constraints]  # the unknowns, and the constraints' multipliers
_Flat = Float[Array, " both"]

# A larger scaling would swamp the Hessian in the factors, which have 16 digits. Iterative
# refinement makes up for the cap: each step gains the digits by which the cap exceeds the Hessian.
_LARGEST_SCALING = 1e9
_REFINEMENTS = 3
_SHIFTED_REFINEMENTS = 6  # by when only the error that a shift causes is left
_DISTINCT = 1e-3  # relative: the sum of steps that differ by less would be lost in their rounding


def violation_cost(program: Program, at: Iterate) -> Scalar:
    """Return the cost of removing the remaining violations, at their multipliers' prices.

    Adding it to a cost removes the solver's error to first order.
    """
    return -jnp.sum(program.constraint_weight * at.multiplier * at.violation)


@eqx.filter_custom_jvp
def least_cost(program: Program, optimum: State) -> Scalar:
    """Return the cost at an optimum, as a function of the program that JAX can differentiate.

    `optimum` must come from `minimise`, run with its gradients stopped.
    """
    at = optimum.at
    cost, constraints = program.evaluate(at.unknowns, at.memo, 0.0, optimum.subproblem.estimate)
    return cost + violation_cost(program, at._replace(constraints=constraints))


@least_cost.def_jvp
def _(primals: tuple[Program, State], tangents: PyTree) -> tuple[Scalar, Scalar]:
    """Differentiate the least cost by the envelope theorem, as the Lagrangian at the optimum."""
    program, optimum = primals
    point = stationary_point(program, optimum)
    _, slope = eqx.filter_jvp(lambda p: _lagrangian(p, optimum, point), (program,), tangents[:1])
    return least_cost(program, optimum), slope


def _lagrangian(program: Program, optimum: State, point: _Point) -> Scalar:
    (x, multiplier), subproblem = point, optimum.subproblem
    cost, constraints = program.evaluate(x, optimum.at.memo, subproblem.tie, subproblem.estimate)
    return cost - jnp.sum(program.constraint_weight * multiplier * constraints)


@eqx.filter_custom_jvp
def stationary_point(program: Program, optimum: State) -> _Point:
    """Return the optimal unknowns and multipliers, as a differentiable function of the program."""
    return optimum.at.unknowns, optimum.at.multiplier


@stationary_point.def_jvp
def _(primals: tuple[Program, State], tangents: PyTree) -> tuple[_Point, _Point]:
    """Differentiate the optimum as `lax.custom_root` would, skipping the inputs with no tangent."""
    program, optimum = primals
    constant, point = lax.stop_gradient(program), stationary_point(program, optimum)
    # The penalty only keeps the system regular, and any more would soften a sharp bend.
    tightest = optimum.subproblem._replace(penalty=jnp.asarray(tuning.LEAST_PENALTY))
    scaling = Merit.of(constant, tightest).condensed(optimum.at).scaling

    @jax.grad
    def kkt_residual(point: _Point, program: Program) -> Scalar:
        regularisation = jnp.sum(constant.constraint_weight * point[1] ** 2 / scaling) / 2
        return _lagrangian(program, optimum, point) - regularisation

    _, tangent = eqx.filter_jvp(lambda p: kkt_residual(point, p), (program,), tangents[:1])
    # One vector, since a linear solve cannot be transposed in only a part of its target.
    parts = [jnp.zeros_like(p) if m is None else -m for p, m in zip(point, tangent, strict=True)]
    target, split = ravel_pytree(tuple(parts))
    inverse = _kkt_solver(constant, optimum, scaling)

    def product(change: _Flat) -> _Flat:
        _, result = jax.jvp(lambda point: kkt_residual(point, program), (point,), (split(change),))
        return jnp.concatenate(result)

    def solve(_: Any, target: _Flat) -> _Flat:
        return jnp.concatenate(inverse(split(target)))

    return point, split(lax.custom_linear_solve(product, target, solve, symmetric=True))


class _Refinement(NamedTuple):
    """The state of iterative refinement: the solution so far, and its last two steps."""

    point: _Point
    step: _Point  # that led to it
    step_before: _Point


def _kkt_solver(
    program: Program, optimum: State, scaling: Constraints
) -> Callable[[_Point], _Point]:
    """Return a function that solves the KKT system at the optimum, by iterative refinement."""
    barrier, weight = optimum.subproblem.barrier, program.constraint_weight
    linear = Linearisation.of(program, optimum.subproblem, optimum.at)
    capped, damping = jnp.minimum(scaling, _LARGEST_SCALING), jnp.full_like(program.weight, barrier)
    factors, shift = Factors.of(linear, band_slots(program), capped, damping, barrier)

    def solve(target: _Point) -> _Point:
        primal, dual = target[0], target[1] / jnp.where(weight > 0, weight, 1.0)

        def refine(_: Int[Array, ""] | int, last: _Refinement) -> _Refinement:
            x, multiplier = last.point
            predicted = multiplier - capped * (dual + linear.change(x)[1] + multiplier / scaling)
            rhs = linear.descent(predicted, cost=0.0)
            hessian_product = (linear.hessian * program.local(x)[None]).sum(axis=1)
            step = factors.solve(
                program, rhs._replace(elements=rhs.elements - hessian_product), primal
            )
            refined = x + step, predicted - capped * linear.change(step)[1]
            return _Refinement(refined, (step, refined[1] - multiplier), last.step)

        zero = jax.tree.map(jnp.zeros_like, target)
        count = jnp.where(shift > 0, _SHIFTED_REFINEMENTS, _REFINEMENTS)
        last = lax.fori_loop(0, count, refine, _Refinement(zero, zero, zero))
        before, latest = (x @ target[0] + y @ target[1] for x, y in (last.step_before, last.step))
        extrapolation = jnp.where(shift > 0, _steps_to_come(before, latest), 0.0)
        return jax.tree.map(lambda value, step: value + extrapolation * step, last.point, last.step)

    return solve


def _steps_to_come(before: Scalar, last: Scalar) -> Scalar:
    """Sum the rest of a geometric series of steps, as a multiple of the last, by Aitken's method.

    Each step is measured along the right-hand side. Where a phase is all but empty, the cost may
    bend very slightly downwards. The factors are then shifted, and refinement creeps or diverges
    in that one direction.
    """
    is_distinct = jnp.abs(before - last) > _DISTINCT * jnp.abs(before)
    return jnp.where(is_distinct, last, 0.0) / jnp.where(is_distinct, before - last, 1.0)
