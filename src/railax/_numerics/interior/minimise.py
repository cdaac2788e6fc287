"""The outer loop: a monotone (Fiacco-McCormick) barrier update, and a method of multipliers."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int, Scalar

from railax._numerics.arrays import AnyArray
from railax._numerics.interior import tuning
from railax._numerics.interior.kkt import band_slots
from railax._numerics.interior.program import Constraints, Program
from railax._numerics.interior.step import Regularisation, newton_step
from railax._numerics.interior.subproblem import Iterate, Merit, Subproblem


class Start(NamedTuple):
    """A point that is strictly inside every bound, and the first barrier and penalty."""

    at: Iterate
    barrier: Scalar


class State(NamedTuple):
    """The state of the iteration, which is an optimum if it has `converged`."""

    at: Iterate
    subproblem: Subproblem
    regularisation: Regularisation
    loosest: Scalar  # that the penalty may become again
    iterations: Int[Array, ""]
    violation: Scalar
    residual: Scalar  # the larger of the violation and the fall in cost still expected
    converged: Bool[Array, ""]
    seems_infeasible: Bool[Array, ""]
    polish: Int[AnyArray, ""]  # the most iterations that it may still take, once converged
    history: Float[Array, "2 recorded"]  # the objective and residual


def cold_start(program: Program) -> Start:
    """Start with every unknown at zero, and with slacks that have room in any case."""
    x, zero = jnp.zeros(program.size), jnp.zeros_like(program.constraint_weight)
    barrier = jnp.ones(()) * tuning.FIRST_BARRIER
    merit = Merit.of(program, Subproblem(barrier, barrier, zero))
    memo = program.memo(x)
    _, constraints = program.evaluate(x, memo, barrier, zero)
    slack = jnp.where(merit.penalty > 0, jnp.maximum(constraints, tuning.FIRST_SLACK), constraints)
    priced = (program.elasticity == 0) & (program.weight > 0)
    equations = program.join(jnp.where(priced, tuning.FIRST_MULTIPLIER, 0.0), 0.0)
    multiplier = jnp.where(merit.equal, equations, merit.central(slack))
    slack = jnp.where(merit.equal, 0.0, slack)
    return Start(Iterate(x, constraints, slack, multiplier, memo), barrier)


def warm_start(program: Program, barrier: Scalar, multiplier: Constraints) -> Start:
    """Start with every unknown at zero, near an optimum that has about these multipliers.

    A difference with a price starts as an equation would, whether or not it can be kept.
    """
    x, zero = jnp.zeros(program.size), jnp.zeros_like(multiplier)
    merit = Merit.of(program, Subproblem(barrier, barrier, zero))
    memo = program.memo(x)
    _, constraints = program.evaluate(x, memo, barrier, zero)
    least = merit.barrier / jnp.maximum(multiplier, tuning.WARM_MULTIPLIER)
    slack = jnp.where(program.net(zero) < 0, least, jnp.maximum(constraints, least))
    slack = jnp.where(merit.equal, 0.0, jnp.where(merit.penalty > 0, slack, constraints))
    multiplier = jnp.where(merit.equal, multiplier, merit.central(slack))
    return Start(Iterate(x, constraints, slack, multiplier, memo), barrier)


def minimise(
    program: Program,
    start: Start,
    polish: Int[AnyArray, ""],
    stop_if_infeasible: Bool[AnyArray, ""],
    warm: bool = False,
) -> State:
    """Find a local optimum. The start need not be feasible, and failure is a status.

    Up to `polish` more iterations then lower the barrier as far as rounding allows. If
    `stop_if_infeasible`, it stops as soon as it doubts that the constraints can be met. If the
    start is `warm`, the barrier falls fast.
    """
    slots, weight = band_slots(program), program.constraint_weight
    required = (weight > 0) & (program.constraint_elasticity == 0)
    falls_fast = warm and not program.conservative_steps
    fall = tuning.GENTLE_FALL if program.conservative_steps else tuning.BARRIER_FALL
    fall = tuning.WARM_FALL if falls_fast else fall

    def iterate(last: State) -> State:
        barrier, penalty, estimate = last.subproblem
        lowest = jnp.where(last.converged, tuning.POLISHED_BARRIER, tuning.FINAL_BARRIER)
        at, regularisation, decrement, cost, cramped = newton_step(
            program, slots, last.subproblem, last.at, last.regularisation
        )
        violations = jnp.where(required, jnp.abs(at.violation), 0.0)
        # At its multiplier's price, each is what it would cost to mend.
        priced = violations * jnp.maximum(1.0, jnp.abs(program.net(at.multiplier)))
        violation = violations.max()
        mending = jnp.sum(weight * priced) / program.weight.sum()
        residual = jnp.maximum(violation, mending)
        seems_infeasible = jnp.abs(at.multiplier).max() > tuning.DOUBTFUL_MULTIPLIER
        seems_infeasible |= mending > tuning.DOUBTFUL_MENDING

        # A tight penalty turns what is left unsolved into large errors in the multipliers.
        scale = jnp.clip(jnp.sqrt(penalty * barrier), lowest, barrier)
        scale = (
            jnp.where(barrier > lowest, tuning.WARM_TOLERANCE * scale, scale)
            if falls_fast
            else scale
        )
        solved = decrement < tuning.SUBPROBLEM_TOLERANCE * scale
        feasible = residual < tuning.FINAL_TOLERANCE * lowest
        # With no room inside the constraints, multipliers have no limit, and nor has `priced`.
        pinched = (penalty <= tuning.LEAST_PENALTY) & (violation < tuning.FINAL_BARRIER)
        feasible |= pinched & (violation < lowest)
        done = solved & feasible & (barrier <= lowest)
        done &= regularisation.largest(barrier) < tuning.FINAL_REGULARISATION

        # The barrier waits for constraints that lag far behind, and their penalty tightens.
        lower = jnp.minimum(barrier / fall, barrier**tuning.BARRIER_POWER)
        lower = jnp.where(lower < tuning.LEAST_FALL * lowest, lowest, lower)
        ready = solved & (pinched | (priced.max() < tuning.LAG * barrier))
        lower = jnp.where(ready, lower, barrier)
        stalled = solved & (violation > tuning.STALL * last.violation) & (priced.max() > barrier)
        tighter = jnp.where(stalled, tuning.PENALTY_FALL, 1.0)
        penalty *= jnp.where(lower < barrier, lower / barrier, tighter)
        # Too loose a one can send the multipliers round a cycle, so each stall limits it more.
        loosest = jnp.where(stalled, tuning.RATCHET * last.loosest, last.loosest)
        loosest = jnp.where(lower < barrier, start.barrier, loosest)
        looser = jnp.clip(loosest, penalty, penalty / tuning.PENALTY_FALL)
        penalty = jnp.where(cramped & ~solved & (priced.max() < tuning.LOOSE), looser, penalty)
        least = jnp.where(last.converged | done, tuning.POLISHED_PENALTY, tuning.LEAST_PENALTY)
        penalty = jnp.maximum(penalty, least)

        residual = jnp.maximum(residual, decrement)
        entry = jnp.minimum(last.iterations, tuning.RECORDED_ITERATIONS - 1)
        return State(
            at,
            Subproblem(lower, penalty, jnp.where(solved, at.multiplier, estimate)),
            regularisation,
            loosest,
            iterations=last.iterations + 1,
            violation=violation,
            residual=residual,
            converged=last.converged | done,
            seems_infeasible=seems_infeasible & stop_if_infeasible,
            polish=jnp.where(last.converged, jnp.where(done, 0, last.polish - 1), last.polish),
            history=last.history.at[:, entry].set(jnp.stack([cost, residual])),
        )

    def unfinished(last: State) -> Bool[Array, ""]:
        largest = jnp.where(program.equal, tuning.LARGEST_MULTIPLIER, 1 / tuning.LEAST_PENALTY)
        hopeful = (jnp.abs(last.subproblem.estimate) < largest).all()
        hopeful &= ~jnp.isnan(last.residual) & (last.iterations < tuning.MOST_ITERATIONS)
        return hopeful & ~last.seems_infeasible & (~last.converged | (last.polish > 0))

    infinite = jnp.ones(()) * jnp.inf
    first = State(
        start.at,
        Subproblem(start.barrier, start.barrier, start.at.multiplier),
        Regularisation.least(program),
        loosest=start.barrier,
        iterations=jnp.array(0),
        violation=infinite,
        residual=infinite,
        converged=jnp.array(False),
        seems_infeasible=jnp.array(False),
        polish=polish,
        history=jnp.zeros((2, tuning.RECORDED_ITERATIONS)),
    )
    return lax.while_loop(unfinished, iterate, first)
