"""A single primal-dual Newton step on a subproblem, with Levenberg-Marquardt damping."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Scalar

from railax._numerics.interior import tuning
from railax._numerics.interior.kkt import Factors, Linearisation, Slots
from railax._numerics.interior.line_search import Correction, Direction, backtracking_armijo
from railax._numerics.interior.program import Constraints, Elements, Program
from railax._numerics.interior.subproblem import Iterate, Merit, Subproblem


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
