"""The interior Newton iteration: follow the stages down to a program's optimum."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int, Scalar

from railax._numerics import newton
from railax._numerics.program import Program
from railax._numerics.stage import Iterate, Merit, Stage
from railax._numerics.step import DAMP, Damping, step

FIRST_BARRIER = 0.03
LAST_BARRIER = 1e-9
TOLERANCE = 1e-8
MOST_ITERATIONS = 600
KD = 3.0
KS = 100.0
KMU = 0.1
PW = 1.2
PK = 1e5
PF = 0.5
S0 = 0.2
Z0 = 0.5
CUT = 0.1
DT = 1e-6
AMIN = 0.3


class Optimum(NamedTuple):
    at: Iterate
    stage: Stage
    damping: Damping
    iterations: Int[Array, ""]
    violation: Scalar
    residual: Scalar
    converged: Bool[Array, ""]


def minimise(program: Program) -> Optimum:
    """Find a local optimum. The start need not be feasible, and failure is a status."""
    places = newton.places(program)
    weight, give = program.constraint_weight, program.give

    def iterate(last: Optimum) -> Optimum:
        stage = last.stage
        at, damping, length, decrement, imbalance = step(program, places, stage, last.at, last.damping)
        broken = jnp.abs(at.violation + give * at.multiplier) * (weight > 0)
        violation = broken.max()
        # What the violations would cost to mend, at the present prices.
        debt = broken * jnp.maximum(1.0, jnp.abs(at.multiplier))
        residual = jnp.maximum(violation, jnp.sum(weight * debt) / program.weight.sum())

        solved = (length > AMIN) & (decrement < KD * stage.barrier)
        solved &= imbalance < KS * jnp.sqrt(stage.barrier)
        converged = solved & (stage.barrier <= LAST_BARRIER) & (residual < TOLERANCE)

        barrier = jnp.maximum(LAST_BARRIER, jnp.minimum(KMU * stage.barrier, stage.barrier**PW))
        barrier = jnp.where(solved & (debt.max() < PK * stage.barrier), barrier, stage.barrier)
        stalled = solved & (violation > PF * last.violation) & (debt.max() > stage.barrier)
        cut = jnp.where(barrier < stage.barrier, barrier / stage.barrier, jnp.where(stalled, CUT, 1))
        stage = Stage(barrier, jnp.maximum(1e-12, stage.softness * cut), jnp.where(solved, at.multiplier, stage.centre))
        residual = jnp.maximum(residual, decrement)
        return Optimum(at, stage, damping, last.iterations + 1, violation, residual, converged)

    def unfinished(last: Optimum) -> Bool[Array, ""]:
        # Multipliers grow without limit where the constraints cannot be met.
        bounded = jnp.abs(last.stage.centre).max() < 1e7
        return ~last.converged & (last.iterations < MOST_ITERATIONS) & bounded & ~jnp.isnan(last.residual)

    return lax.while_loop(unfinished, iterate, _start(program))


def _start(program: Program) -> Optimum:
    x, zero = jnp.zeros(program.size), jnp.zeros_like(program.softness)
    barrier, infinite = jnp.ones(()) * FIRST_BARRIER, jnp.ones(()) * jnp.inf
    merit = Merit.of(program, Stage(barrier, barrier, zero))
    _, constraints = program.evaluate(x, barrier, zero)
    slack = jnp.where(merit.compliance > 0, jnp.maximum(constraints, S0), constraints)
    equations = program.join(jnp.where(program.weight > 0, Z0 * program.objective.cost, 0.0), 0.0)
    multiplier = jnp.where(merit.equal, equations, merit.barrier / slack)
    at = Iterate(x, constraints, jnp.where(merit.equal, 0.0, slack), multiplier)
    damping = Damping(jnp.full_like(program.weight, DAMP), jnp.zeros(()))
    stage = Stage(barrier, barrier, multiplier)
    return Optimum(at, stage, damping, jnp.array(0), infinite, infinite, jnp.array(False))
