"""The mixed barrier-augmented Lagrangian subproblem (Armand and Omheni 2017).

With slacks s for the constraints c, it minimises the *merit function*

    f + sum((c - s)**2 / (2 penalty) - estimate (c - s) - barrier log s).

That has a minimum even where the constraints are redundant, or leave no room, or cannot
yet be met.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Scalar

from railax._numerics.interior import tuning
from railax._numerics.interior.program import Constraints, Memo, Program, Unknowns, unfused


class Iterate(NamedTuple):
    """A primal-dual point, or a step from one."""

    unknowns: Unknowns
    constraints: Constraints
    slack: Constraints  # zero for an equation
    multiplier: Constraints
    memo: Memo | None = None

    @property
    def violation(self) -> Constraints:
        return self.constraints - self.slack


class Subproblem(NamedTuple):
    """A barrier and a penalty, which fall towards zero, and an estimate of the multipliers."""

    barrier: Scalar
    penalty: Scalar
    estimate: Constraints

    @property
    def tie(self) -> Scalar:
        """The weight of the elements' tie-breaks."""
        return tuning.TIE_BREAK * self.barrier


class Condensed(NamedTuple):
    """Newton's equations with the slacks eliminated, which give the new multipliers.

    For a change dc in the constraints, the new multiplier is `multiplier - scaling * dc`.
    """

    scaling: Constraints
    multiplier: Constraints
    ratio: Constraints  # the slack over the old multiplier


class Merit(NamedTuple):
    """The merit function of a subproblem, with its barrier and penalty for each constraint."""

    weight: Constraints
    equal: Bool[Array, " constraints"]
    barrier: Constraints
    penalty: Constraints  # zero for a bound. In Newton's system it is the dual regularisation
    estimate: Constraints

    @classmethod
    def of(cls, program: Program, subproblem: Subproblem) -> "Merit":
        """Give each of a program's constraints its share of a subproblem's barrier and penalty."""
        weight, equal = program.constraint_weight, program.equal
        barrier, penalty, estimate = subproblem
        elastic = program.constraint_elasticity > 0
        penalty = penalty * program.penalty_share
        elasticity = jnp.maximum(program.constraint_elasticity, tuning.ELASTIC_START * barrier)
        return cls(
            weight,
            equal,
            # An element of low weight gets more barrier, or it would jam at a bound first.
            jnp.where(equal, 0.0, barrier / jnp.sqrt(jnp.where(weight > 0, weight, 1))),
            jnp.where(elastic, elasticity, penalty),
            jnp.where(elastic, 0.0, estimate),
        )

    def _scaled_violation(self, at: Iterate) -> Constraints:
        return at.violation / jnp.where(self.penalty > 0, self.penalty, 1.0)

    def _slack(self, at: Iterate) -> Constraints:
        """Return the slacks, with 1 for an equation, so that it is safe to divide by them."""
        return jnp.where(self.equal, 1.0, at.slack)

    def _penalties(self, at: Iterate) -> Constraints:
        """Return each constraint's terms of the augmented Lagrangian."""
        return at.violation * (self._scaled_violation(at) / 2 - self.estimate)

    def rise(self, program: Program, at: Iterate, to: Iterate) -> Scalar:
        """Return the rise in merit between two points, leaving out the cost.

        It is NaN if a slack is not positive.
        """
        factor = self._slack(to) / self._slack(at)
        elements, differences = program.split(unfused(jnp.where(factor > 0, factor, jnp.nan)))
        # An element's inequalities have one weight, and so can share one costly logarithm.
        by_element, by_difference = program.split(self.weight * self.barrier)
        barriers = jnp.sum(by_element[-1] * jnp.log(math.prod(elements)))
        barriers += jnp.sum(by_difference * jnp.log(differences))
        return jnp.sum(self.weight * (self._penalties(to) - self._penalties(at))) - barriers

    def slope(self, cost_slope: Scalar, at: Iterate, step: Iterate) -> Scalar:
        """Return the derivative of the merit along a step, given that of the cost."""
        added = step.violation * (self._scaled_violation(at) - self.estimate)
        added -= self.barrier * step.slack / self._slack(at)
        return cost_slope + jnp.sum(self.weight * added)

    def central(self, partner: Constraints) -> Constraints:
        """Return the slack that goes with a multiplier on the central path, or the reverse."""
        return self.barrier / jnp.where(self.equal, 1.0, partner)

    def best_slack(self, constraints: Constraints) -> Constraints:
        """Return the slacks that minimise the merit, given the constraints' values.

        Each is the positive root of a quadratic, in the form that does not cancel.
        """
        target = constraints - self.penalty * self.estimate
        product = self.barrier * self.penalty
        larger = (jnp.abs(target) + jnp.sqrt(target**2 + 4 * product)) / 2
        return jnp.where(self.equal, 0.0, jnp.where(target > 0, larger, product / larger))

    def condensed(self, at: Iterate) -> Condensed:
        """Eliminate the slacks from Newton's equations at a point."""
        inverse = 1 / jnp.where(self.equal, 1.0, at.multiplier)
        ratio = at.slack * inverse
        scaling = 1 / (ratio + self.penalty)
        residual = at.constraints - self.barrier * inverse
        residual += self.penalty * (at.multiplier - self.estimate)
        return Condensed(scaling, at.multiplier - scaling * residual, ratio)
