"""The iteration: primal-dual Newton steps, inside a barrier method and a method of multipliers.

The barrier falls monotonically (Fiacco-McCormick). Each step has Levenberg-Marquardt damping, and
its length comes from a backtracking Armijo search on the merit function, with a second-order
correction.

Curved constraints can make a good Newton step raise the merit, which is the Maratos
effect. So if the straight step is refused, the search goes along a parabola, which is
fitted again to each trial that is refused.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int, Scalar

from railax._numerics.arrays import AnyArray
from railax._numerics.interior import tuning
from railax._numerics.interior.kkt import Factors, Linearisation, Slots, band_slots
from railax._numerics.interior.program import Constraints, Elements, Program, Unknowns
from railax._numerics.interior.subproblem import Iterate, Merit, Subproblem


class Correction(NamedTuple):
    """The second-order term of a step."""

    unknowns: Unknowns
    constraints: Constraints  # to first order
    slack: Constraints


class Direction(NamedTuple):
    """A Newton step, and what the search needs to know of it."""

    step: Iterate
    longest: Scalar  # the share of it to try first
    cost: Scalar  # at its start
    slope: Scalar  # of the merit
    correct: Callable[[Constraints], Correction]  # given the constraints' second-order term


class _Trial(NamedTuple):
    number: Int[Array, ""]
    length: Scalar
    correction: Correction
    to: Iterate
    accepted: Bool[Array, ""]


def backtracking_armijo(
    program: Program, subproblem: Subproblem, merit: Merit, at: Iterate, direction: Direction
) -> tuple[Iterate, Scalar]:
    """Return the new point, with the old multipliers, and the share of the step that led there."""
    step, longest, cost, slope, correct = direction
    forgiven = tuning.MERIT_ROUNDING * program.weight.sum()

    def attempt(trial: _Trial) -> _Trial:
        """Try the straight step, then the corrected one, then halve that."""
        error = trial.to.constraints - at.constraints - trial.length * step.constraints
        error = error / trial.length**2 - trial.correction.constraints
        error = jnp.where(jnp.isfinite(error), error, 0.0)
        correction = lax.cond(trial.number > 0, correct, lambda _: trial.correction, error)
        length = jnp.where(trial.number > 1, trial.length / 2, trial.length)
        # A correction that outgrows its step is no parabola's, and would feed on itself.
        minor = length * jnp.abs(correction.unknowns).max() <= jnp.abs(step.unknowns).max()
        correction = jax.tree.map(lambda part: jnp.where(minor, part, 0.0), correction)
        x = at.unknowns + length * step.unknowns + length**2 * correction.unknowns
        memo = program.memo(x)
        new_cost, c = program.evaluate(x, memo, subproblem.tie, subproblem.estimate)
        slack = at.slack + length * step.slack + length**2 * correction.slack
        reset = tuning.SLACK_RESET
        slack = jnp.clip(merit.best_slack(c), slack / reset, slack * reset)
        to = Iterate(x, c, jnp.where(merit.penalty > 0, slack, c), at.multiplier, memo)
        rise = new_cost - cost + merit.rise(program, at, to)
        accepted = rise <= forgiven + tuning.ARMIJO * length * slope
        return _Trial(trial.number + 1, length, correction, to, accepted)

    def refused(trial: _Trial) -> Bool[Array, ""]:
        return ~trial.accepted & (trial.length > tuning.SHORTEST_STEP)

    straight = Correction(*map(jnp.zeros_like, step[:3]))
    trial = _Trial(jnp.array(0), longest, straight, at, jnp.array(False))
    trial = lax.while_loop(refused, attempt, trial)
    return jax.tree.map(lambda a, b: jnp.where(trial.accepted, a, b), trial.to, at), trial.length


class Regularisation(NamedTuple):
    """The terms that are added to the diagonal of the KKT system."""

    damping: Elements  # per unit of barrier, where an element overshoots
    shift: Scalar  # everywhere, where the system is not definite

    @classmethod
    def least(cls, program: Program) -> "Regularisation":
        return cls(jnp.full_like(program.weight, tuning.LEAST_DAMPING), jnp.zeros(()))

    def largest(self, barrier: Scalar) -> Scalar:
        return barrier * self.damping.max() + self.shift

    def after(
        self, shift: Scalar, poor: Bool[Array, ""], moved: Elements, barrier: Scalar
    ) -> "Regularisation":
        """Update the terms after a step. A `poor` step damps the elements that moved most."""
        raised = jnp.maximum(
            tuning.DAMPING_RISE * self.damping, tuning.RAISED_DAMPING / jnp.sqrt(barrier)
        )
        raised = jnp.where(moved > tuning.DAMPED_SHARE * moved.max(), raised, self.damping)
        relaxed = jnp.maximum(tuning.LEAST_DAMPING, self.damping / tuning.DAMPING_FALL)
        shift = jnp.where(shift > 0, shift, self.shift / tuning.SHIFT_FALL)
        return Regularisation(jnp.where(poor, raised, relaxed), shift)


class Step(NamedTuple):
    to: Iterate
    regularisation: Regularisation
    decrement: Scalar  # Newton's: the fall in merit that the model expects, per element
    cost: Scalar  # before the step
    # Whether it was cut short in a flat valley. The valley bends, so a tight penalty on leaving
    # it allows only tiny steps, while the cost has no curvature to ask for them.
    cramped: Bool[Array, ""]


def newton_step(
    program: Program,
    slots: Slots,
    subproblem: Subproblem,
    at: Iterate,
    regularisation: Regularisation,
) -> Step:
    merit, barrier = Merit.of(program, subproblem), subproblem.barrier
    linear = Linearisation.of(program, subproblem, at)
    scaling, predicted, ratio = merit.condensed(at)
    damping = barrier * regularisation.damping
    damping += jnp.where(program.elasticity > 0, tuning.ELASTIC_DAMPING, 0.0)
    first = jnp.maximum(regularisation.shift / tuning.SHIFT_FALL, tuning.FIRST_SHIFT * barrier)
    factors, shift = Factors.of(linear, slots, scaling, damping, first)

    unknowns = factors.solve(program, linear.descent(predicted))
    cost_slope, constraints = linear.change(unknowns)
    multiplier = predicted - scaling * constraints - at.multiplier
    slack = merit.central(at.multiplier) - at.slack - ratio * multiplier
    step = Iterate(unknowns, constraints, slack, multiplier)
    slope = merit.slope(cost_slope, at, step)

    def second_order_correction(error: Constraints) -> Correction:
        unknowns = factors.solve(program, linear.descent(-scaling * error, cost=0.0))
        change = linear.change(unknowns)[1]
        return Correction(unknowns, change, ratio * scaling * (change + error))

    def fraction_to_boundary(value: Constraints, change: Constraints) -> Scalar:
        most = 1 - jnp.minimum(tuning.BOUNDARY_MARGIN, barrier)
        fall = jnp.where(merit.equal | (merit.weight == 0), 0.0, -change / value)
        return most / jnp.maximum(most, fall.max())

    here, change = program.local(at.unknowns), tuple(program.local(unknowns))
    moved = program.elements.each(type(program.elements).step_size, here, change)
    moved = jnp.where(program.weight > 0, moved, 0.0)
    longest = jnp.minimum(fraction_to_boundary(at.slack, slack), 1 / moved.max())
    direction = Direction(step, longest, linear.cost, slope, second_order_correction)
    to, length = backtracking_armijo(program, subproblem, merit, at, direction)

    dual_length = jnp.where(merit.equal, length, fraction_to_boundary(at.multiplier, multiplier))
    to = to._replace(
        multiplier=_safeguard_multipliers(merit, to, at.multiplier + dual_length * multiplier)
    )
    decrement = -slope / program.weight.sum()
    expected = 1.0 if program.conservative_steps else longest
    poor = (length < tuning.POOR_STEP * expected) & (decrement > barrier)  # and not mere rounding
    flat = jnp.abs(program.split(at.multiplier)[0][0, moved.argmax()]) < tuning.FLAT_MULTIPLIER
    regularisation = regularisation.after(shift, poor, moved, barrier)
    return Step(to, regularisation, decrement, linear.cost, flat & (length < longest))


def _safeguard_multipliers(merit: Merit, at: Iterate, multiplier: Constraints) -> Constraints:
    """Keep each inequality's multiplier within a wide box about the central path."""
    central = merit.central(at.slack)
    box = central / tuning.MULTIPLIER_BELOW, central * tuning.MULTIPLIER_ABOVE
    multiplier = jnp.where(merit.equal, multiplier, jnp.clip(multiplier, *box))
    return jnp.where(merit.weight > 0, multiplier, central)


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
