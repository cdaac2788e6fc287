"""The interior Newton iteration: follow the stages down to a program's optimum."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int, Scalar

from railax._numerics import newton
from railax._numerics.program import Program
from railax._numerics.stage import Iterate, Merit, Stage
from railax._numerics.step import Damping, step

_FIRST_BARRIER = 0.05
_TOLERANCE = 10.0  # barriers, on each constraint, and on what mending them all would cost
_STIFFEST = 1e-12
_FINEST_BARRIER = 1e-13
_MOST_ITERATIONS = 300  # in each attempt
_HOPELESS = 1e7  # multipliers grow without limit where the constraints cannot be met


# Each attempt is more patient than the last: the factor by which the barrier falls at
# least, how many barriers a constraint may lag behind before it must wait, and the last
# barrier. Where multipliers are huge, rounding keeps the lowest out of reach.
_PACES = ((10.0, 2e5, 1e-9), (4.0, 1e3, 5e-9), (2.5, 3e4, 3e-8))


class Optimum(NamedTuple):
    at: Iterate
    stage: Stage
    damping: Damping
    iterations: Int[Array, ""]
    violation: Scalar
    residual: Scalar  # the larger of the violation and the fall in cost still expected
    converged: Bool[Array, ""]
    polish: Int[Array, ""]  # the most iterations that it may still take, once converged
    history: Float[Array, "2 iterations"]  # the last attempt's objective and residual


def minimise(program: Program, polish: Int[Array, ""]) -> Optimum:
    """Find a local optimum. The start need not be feasible, and failure is a status.

    Up to `polish` more iterations then lower the barrier as far as rounding allows.
    """
    start, places = _start(program, polish), newton.places(program)

    def attempt(carry: tuple[Array, Optimum]) -> tuple[Array, Optimum]:
        count, last = carry
        optimum = _follow(program, places, start, jnp.array(_PACES)[count])
        return count + 1, optimum._replace(iterations=last.iterations + optimum.iterations)

    def unfinished(carry: tuple[Array, Optimum]) -> Bool[Array, ""]:
        count, last = carry
        # More patience helps only where the constraints were nearly met.
        return (count == 0) | (~last.converged & (count < len(_PACES)) & (last.violation < 1e-3))

    return lax.while_loop(unfinished, attempt, (jnp.array(0), start))[1]


def _follow(program: Program, places: Array, start: Optimum, pace: Array) -> Optimum:
    fall, lag, enough = pace
    weight, give = program.constraint_weight, program.give

    def iterate(last: Optimum) -> Optimum:
        barrier, softness, centre = last.stage
        lowest = jnp.where(last.converged, _FINEST_BARRIER, enough)
        at, damping, decrement, cost = step(program, places, last.stage, last.at, last.damping)
        broken = jnp.abs(at.violation + give * at.multiplier) * (weight > 0)
        debt = broken * jnp.maximum(1.0, jnp.abs(at.multiplier))
        violation = broken.max()
        residual = jnp.maximum(violation, jnp.sum(weight * debt) / program.weight.sum())

        solved = decrement < 4 * barrier
        # With no room inside the constraints, multipliers and debts have no limit.
        met = (residual < _TOLERANCE * lowest) | ((softness <= _STIFFEST) & (violation < lowest))
        done = solved & met & (barrier <= lowest)
        done &= damping.largest(barrier) < 1  # which would hide a slope

        # The barrier waits for constraints that lag far behind, and they get stiffer.
        lower = jnp.maximum(lowest, jnp.minimum(barrier / fall, barrier**1.2))
        lower = jnp.where(solved & (debt.max() < lag * barrier), lower, barrier)
        stalled = solved & (violation > last.violation / 2) & (debt.max() > barrier)
        softness *= jnp.where(lower < barrier, lower / barrier, jnp.where(stalled, 0.1, 1.0))
        stage = Stage(
            lower, jnp.maximum(softness, _STIFFEST), jnp.where(solved, at.multiplier, centre)
        )
        residual = jnp.maximum(residual, decrement)
        polish = jnp.where(last.converged, jnp.where(done, 0, last.polish - 1), last.polish)
        history = last.history.at[:, last.iterations].set(jnp.stack([cost, residual]))
        count, converged = last.iterations + 1, last.converged | done
        return Optimum(at, stage, damping, count, violation, residual, converged, polish, history)

    def unfinished(last: Optimum) -> Bool[Array, ""]:
        hopeful = (jnp.abs(last.stage.centre).max() < _HOPELESS) & ~jnp.isnan(last.residual)
        return (
            hopeful & (~last.converged | (last.polish > 0)) & (last.iterations < _MOST_ITERATIONS)
        )

    return lax.while_loop(unfinished, iterate, start)


def _start(program: Program, polish: Int[Array, ""]) -> Optimum:
    """Well inside every bound, whether or not the constraints agree."""
    x, zero = jnp.zeros(program.size), jnp.zeros_like(program.softness)
    barrier, infinite = jnp.ones(()) * _FIRST_BARRIER, jnp.ones(()) * jnp.inf
    merit = Merit.of(program, Stage(barrier, barrier, zero))
    _, constraints = program.evaluate(x, barrier, zero)
    slack = jnp.where(merit.compliance > 0, jnp.maximum(constraints, 0.45), constraints)
    equations = program.join(0.3 * (program.elasticity == 0) * (program.weight > 0), 0.0)
    multiplier = jnp.where(merit.equal, equations, merit.barrier / slack)
    at = Iterate(x, constraints, jnp.where(merit.equal, 0.0, slack), multiplier)
    stage, damping = Stage(barrier, barrier, multiplier), Damping.least(program)
    none, no, history = jnp.array(0), jnp.array(False), jnp.full((2, _MOST_ITERATIONS), jnp.nan)
    return Optimum(at, stage, damping, none, infinite, infinite, no, polish, history)
