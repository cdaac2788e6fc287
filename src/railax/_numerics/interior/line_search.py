"""Backtracking Armijo search on the merit function, with a second-order correction.

Curved constraints can make a good Newton step raise the merit, which is the Maratos
effect. So if the straight step is refused, the search goes along a parabola, which is
fitted again to each trial that is refused.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int, Scalar

from railax._numerics.interior import tuning
from railax._numerics.interior.program import Constraints, Program, Unknowns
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
