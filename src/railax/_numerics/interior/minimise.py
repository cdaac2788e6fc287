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
    longest: Scalar  # the share of the step to try first
    cost: Scalar  # at the start of the step
    slope: Scalar  # of the merit, along the step
    correct: Callable[[Constraints], Correction]  # given the constraints' second-order term


class _LineSearch(NamedTuple):
    """The state of the line search: how many points it has tried, and the last of them."""

    number: Int[Array, ""]
    length: Scalar
    correction: Correction
    to: Iterate
    accepted: Bool[Array, ""]


def backtracking_armijo(
    program: Program, subproblem: Subproblem, merit: Merit, at: Iterate, direction: Direction
) -> tuple[Iterate, Scalar]:
    """Search along a direction for a point that lowers the merit enough, by Armijo's test.

    Returns the new point, with the old multipliers, and the share of the step that was tried last.
    If no trial is accepted, the point is `at` itself.
    """
    step, longest, cost, slope, correct = direction
    rounding_allowance = tuning.MERIT_ROUNDING * program.weight.sum()

    def attempt(trial: _LineSearch) -> _LineSearch:
        """Try the straight step, then the corrected one, then halve that."""
        error = trial.to.constraints - at.constraints - trial.length * step.constraints
        error = error / trial.length**2 - trial.correction.constraints
        error = jnp.where(jnp.isfinite(error), error, 0.0)
        correction = lax.cond(trial.number > 0, correct, lambda _: trial.correction, error)
        length = jnp.where(trial.number > 1, trial.length / 2, trial.length)
        # A correction that is larger than its step is not of second order, and would grow from
        # trial to trial, so it is dropped.
        is_small = length * jnp.abs(correction.unknowns).max() <= jnp.abs(step.unknowns).max()
        correction = jax.tree.map(lambda part: jnp.where(is_small, part, 0.0), correction)
        x = at.unknowns + length * step.unknowns + length**2 * correction.unknowns
        memo = program.memo(x)
        new_cost, c = program.evaluate(x, memo, subproblem.tie, subproblem.estimate)
        slack = at.slack + length * step.slack + length**2 * correction.slack
        reset = tuning.SLACK_RESET
        slack = jnp.clip(merit.best_slack(c), slack / reset, slack * reset)
        to = Iterate(x, c, jnp.where(merit.penalty > 0, slack, c), at.multiplier, memo)
        rise = new_cost - cost + merit.rise(program, at, to)
        accepted = rise <= rounding_allowance + tuning.ARMIJO * length * slope
        return _LineSearch(trial.number + 1, length, correction, to, accepted)

    def should_retry(trial: _LineSearch) -> Bool[Array, ""]:
        return ~trial.accepted & (trial.length > tuning.SHORTEST_STEP)

    straight = Correction(*map(jnp.zeros_like, (step.unknowns, step.constraints, step.slack)))
    trial = _LineSearch(jnp.array(0), longest, straight, at, jnp.array(False))
    trial = lax.while_loop(should_retry, attempt, trial)
    return jax.tree.map(lambda a, b: jnp.where(trial.accepted, a, b), trial.to, at), trial.length


class Regularisation(NamedTuple):
    """The terms that are added to the diagonal of the KKT system."""

    damping: Elements  # per unit of barrier, where an element overshoots
    shift: Scalar  # everywhere, where the system is not definite

    @classmethod
    def least(cls, program: Program) -> "Regularisation":
        """Return the terms with which a solve starts: the least damping, and no shift."""
        return cls(jnp.full_like(program.weight, tuning.LEAST_DAMPING), jnp.zeros(()))

    def largest(self, barrier: Scalar) -> Scalar:
        """Return the largest term that the damping and the shift add to the diagonal."""
        return barrier * self.damping.max() + self.shift

    def after(
        self, shift: Scalar, poor: Bool[Array, ""], moved: Elements, barrier: Scalar
    ) -> "Regularisation":
        """Return the terms for the next step, given the `shift` that the last one needed.

        After a `poor` step, the elements that `moved` most get more damping. After any other, all
        the damping falls.
        """
        raised = jnp.maximum(
            tuning.DAMPING_RISE * self.damping, tuning.RAISED_DAMPING / jnp.sqrt(barrier)
        )
        raised = jnp.where(moved > tuning.DAMPED_SHARE * moved.max(), raised, self.damping)
        relaxed = jnp.maximum(tuning.LEAST_DAMPING, self.damping / tuning.DAMPING_FALL)
        shift = jnp.where(shift > 0, shift, self.shift / tuning.SHIFT_FALL)
        return Regularisation(jnp.where(poor, raised, relaxed), shift)


class Step(NamedTuple):
    """The outcome of one Newton step."""

    to: Iterate
    regularisation: Regularisation
    decrement: Scalar  # Newton's: the fall in merit that the model expects, per element
    cost: Scalar  # before the step
    # Whether the step was cut short in a flat valley. The valley bends, so a tight penalty on
    # leaving it allows only tiny steps, although the cost has no curvature that calls for them.
    in_flat_valley: Bool[Array, ""]


def newton_step(
    program: Program,
    slots: Slots,
    subproblem: Subproblem,
    at: Iterate,
    regularisation: Regularisation,
) -> Step:
    """Take one damped primal-dual Newton step on a subproblem, with its line search.

    The step is first cut to keep the slacks positive and every element inside its trust region. The
    multipliers of inequalities take a step of their own length.
    """
    merit, barrier = Merit.of(program, subproblem), subproblem.barrier
    linear = Linearisation.of(program, subproblem, at)
    scaling, predicted, ratio = merit.condensed(at)
    damping = barrier * regularisation.damping
    damping += jnp.where(program.elasticity > 0, tuning.ELASTIC_DAMPING, 0.0)
    first_shift = jnp.maximum(
        regularisation.shift / tuning.SHIFT_FALL, tuning.FIRST_SHIFT * barrier
    )
    factors, shift = Factors.of(linear, slots, scaling, damping, first_shift)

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
    by_element, _ = program.split(at.multiplier)  # whose first row is for the equations
    flat = jnp.abs(by_element[0, moved.argmax()]) < tuning.FLAT_MULTIPLIER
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
    max_penalty: Scalar  # the loosest that the penalty may become again
    iterations: Int[Array, ""]
    violation: Scalar  # the largest of any constraint that must be met
    residual: Scalar  # the larger of the violation and the fall in cost still expected
    converged: Bool[Array, ""]
    seems_infeasible: Bool[Array, ""]
    polish: Int[AnyArray, ""]  # the most iterations that it may still take, once converged
    history: Float[Array, "2 recorded"]  # the objective and residual


def cold_start(program: Program) -> Start:
    """Return a start with every unknown at zero, and a positive slack for every inequality."""
    x, zero = jnp.zeros(program.size), jnp.zeros_like(program.constraint_weight)
    barrier = jnp.ones(()) * tuning.FIRST_BARRIER
    merit = Merit.of(program, Subproblem(barrier, barrier, zero))
    memo = program.memo(x)
    _, constraints = program.evaluate(x, memo, barrier, zero)
    slack = jnp.where(merit.penalty > 0, jnp.maximum(constraints, tuning.FIRST_SLACK), constraints)
    has_cost = (program.elasticity == 0) & (program.weight > 0)
    equations = program.join(jnp.where(has_cost, tuning.FIRST_MULTIPLIER, 0.0), 0.0)
    multiplier = jnp.where(merit.equal, equations, merit.central(slack))
    slack = jnp.where(merit.equal, 0.0, slack)
    return Start(Iterate(x, constraints, slack, multiplier, memo), barrier)


def warm_start(program: Program, barrier: Scalar, multiplier: Constraints) -> Start:
    """Return a start with every unknown at zero, near an optimum that has about these multipliers.

    A difference constraint that has a price starts with a small slack, as if it were binding,
    whatever its value is.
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

    Once it has converged, up to `polish` more iterations lower the barrier as far as rounding
    allows. If `stop_if_infeasible`, it stops at the first sign that the constraints cannot be met.
    If the start is `warm`, the barrier falls fast.
    """
    slots, weight = band_slots(program), program.constraint_weight
    required = (weight > 0) & (program.constraint_elasticity == 0)
    falls_fast = warm and not program.conservative_steps
    fall = tuning.GENTLE_FALL if program.conservative_steps else tuning.BARRIER_FALL
    fall = tuning.WARM_FALL if falls_fast else fall

    def iterate(last: State) -> State:
        """Take a Newton step, test for convergence, and update the barrier and the penalty."""
        barrier, penalty, estimate = last.subproblem
        last_barrier = jnp.where(last.converged, tuning.POLISHED_BARRIER, tuning.FINAL_BARRIER)
        at, regularisation, decrement, cost, in_flat_valley = newton_step(
            program, slots, last.subproblem, last.at, last.regularisation
        )
        violations = jnp.where(required, jnp.abs(at.violation), 0.0)
        # What it would cost to remove each violation, at its multiplier's price or at least 1.
        violation_cost = violations * jnp.maximum(1.0, jnp.abs(program.net(at.multiplier)))
        violation = violations.max()
        mean_violation_cost = jnp.sum(weight * violation_cost) / program.weight.sum()
        residual = jnp.maximum(violation, mean_violation_cost)
        seems_infeasible = jnp.abs(at.multiplier).max() > tuning.DOUBTFUL_MULTIPLIER
        seems_infeasible |= mean_violation_cost > tuning.DOUBTFUL_MENDING

        # A tight penalty turns what is left unsolved into large errors in the multipliers.
        scale = jnp.clip(jnp.sqrt(penalty * barrier), last_barrier, barrier)
        if falls_fast:
            scale = jnp.where(barrier > last_barrier, tuning.WARM_TOLERANCE * scale, scale)
        solved = decrement < tuning.SUBPROBLEM_TOLERANCE * scale
        feasible = residual < tuning.FINAL_TOLERANCE * last_barrier
        # With no room inside the constraints, the multipliers and these costs have no limit.
        has_no_interior = (penalty <= tuning.LEAST_PENALTY) & (violation < tuning.FINAL_BARRIER)
        feasible |= has_no_interior & (violation < last_barrier)
        done = solved & feasible & (barrier <= last_barrier)
        done &= regularisation.largest(barrier) < tuning.FINAL_REGULARISATION

        # The barrier waits for constraints that lag far behind, and their penalty tightens.
        next_barrier = jnp.minimum(barrier / fall, barrier**tuning.BARRIER_POWER)
        next_barrier = jnp.where(
            next_barrier < tuning.LEAST_FALL * last_barrier, last_barrier, next_barrier
        )
        ready = solved & (has_no_interior | (violation_cost.max() < tuning.LAG * barrier))
        next_barrier = jnp.where(ready, next_barrier, barrier)
        stalled = (
            solved & (violation > tuning.STALL * last.violation) & (violation_cost.max() > barrier)
        )
        tighter = jnp.where(stalled, tuning.PENALTY_FALL, 1.0)
        penalty *= jnp.where(next_barrier < barrier, next_barrier / barrier, tighter)
        # Too loose a penalty can send the multipliers round a cycle, so each stall lowers its cap.
        max_penalty = jnp.where(stalled, tuning.RATCHET * last.max_penalty, last.max_penalty)
        max_penalty = jnp.where(next_barrier < barrier, start.barrier, max_penalty)
        looser = jnp.clip(max_penalty, penalty, penalty / tuning.PENALTY_FALL)
        penalty = jnp.where(
            in_flat_valley & ~solved & (violation_cost.max() < tuning.LOOSE), looser, penalty
        )
        least = jnp.where(last.converged | done, tuning.POLISHED_PENALTY, tuning.LEAST_PENALTY)
        penalty = jnp.maximum(penalty, least)

        residual = jnp.maximum(residual, decrement)
        entry = jnp.minimum(last.iterations, tuning.RECORDED_ITERATIONS - 1)
        return State(
            at,
            Subproblem(next_barrier, penalty, jnp.where(solved, at.multiplier, estimate)),
            regularisation,
            max_penalty,
            iterations=last.iterations + 1,
            violation=violation,
            residual=residual,
            converged=last.converged | done,
            seems_infeasible=seems_infeasible & stop_if_infeasible,
            polish=jnp.where(last.converged, jnp.where(done, 0, last.polish - 1), last.polish),
            history=last.history.at[:, entry].set(jnp.stack([cost, residual])),
        )

    def unfinished(last: State) -> Bool[Array, ""]:
        """Return whether the solve has not failed, and has yet to converge or to be polished."""
        largest = jnp.where(program.equal, tuning.LARGEST_MULTIPLIER, 1 / tuning.LEAST_PENALTY)
        can_continue = (jnp.abs(last.subproblem.estimate) < largest).all()
        can_continue &= ~jnp.isnan(last.residual) & (last.iterations < tuning.MOST_ITERATIONS)
        return can_continue & ~last.seems_infeasible & (~last.converged | (last.polish > 0))

    infinite = jnp.ones(()) * jnp.inf
    first = State(
        start.at,
        Subproblem(start.barrier, start.barrier, start.at.multiplier),
        Regularisation.least(program),
        max_penalty=start.barrier,
        iterations=jnp.array(0),
        violation=infinite,
        residual=infinite,
        converged=jnp.array(False),
        seems_infeasible=jnp.array(False),
        polish=polish,
        history=jnp.zeros((2, tuning.RECORDED_ITERATIONS)),
    )
    return lax.while_loop(unfinished, iterate, first)
