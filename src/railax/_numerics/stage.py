"""One of the smooth problems that lead to a program's optimum.

With slacks s for the constraints c, a stage minimises the *merit*

    f + sum((c - s)**2 / (2 compliance) - centre (c - s) - barrier log s),

a barrier function inside an augmented Lagrangian. It has a minimum even where the
constraints are redundant, or leave no room, or cannot yet be met.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Scalar

from railax._numerics.program import Constraints, Program, Unknowns

_TIE = 10.0  # the weight of the tie-break, per unit of barrier


class Iterate(NamedTuple):
    unknowns: Unknowns
    constraints: Constraints
    slack: Constraints  # zero for an equation
    multiplier: Constraints

    @property
    def violation(self) -> Constraints:
        return self.constraints - self.slack


class Stage(NamedTuple):
    """Both numbers fall towards zero, while the centre follows the multipliers."""

    barrier: Scalar
    softness: Scalar
    centre: Constraints

    @property
    def tie(self) -> Scalar:
        return _TIE * self.barrier


class Merit(NamedTuple):
    """A stage, spelt out for each constraint."""

    weight: Constraints
    equal: Bool[Array, " constraints"]
    barrier: Constraints
    compliance: Constraints  # zero for a bound that is never broken
    centre: Constraints

    @classmethod
    def of(cls, program: Program, stage: Stage) -> "Merit":
        weight, equal, give = program.constraint_weight, program.equal, program.give
        # Light elements get more than their share of barrier, or they would jam first.
        barrier = jnp.where(equal, 0.0, stage.barrier / jnp.sqrt(jnp.where(weight > 0, weight, 1)))
        compliance = jnp.where(give > 0, give, stage.softness * program.softness)
        return cls(weight, equal, barrier, compliance, jnp.where(give > 0, 0.0, stage.centre))

    def _penalty(self, at: Iterate) -> Constraints:
        return at.violation / jnp.where(self.compliance > 0, self.compliance, 1.0)

    def _slack(self, at: Iterate) -> Constraints:
        return jnp.where(self.equal, 1.0, at.slack)

    def value(self, cost: Scalar, at: Iterate) -> Scalar:
        penalty = at.violation * (self._penalty(at) / 2 - self.centre)
        return cost + jnp.sum(self.weight * (penalty - self.barrier * jnp.log(self._slack(at))))

    def slope(self, cost: Scalar, at: Iterate, step: Iterate) -> Scalar:
        penalty = step.violation * (self._penalty(at) - self.centre)
        return cost + jnp.sum(self.weight * (penalty - self.barrier * step.slack / self._slack(at)))

    def best_slack(self, constraints: Constraints) -> Constraints:
        """The positive root of a quadratic, in the form that does not cancel."""
        target = constraints - self.compliance * self.centre
        product = self.barrier * self.compliance
        larger = (jnp.abs(target) + jnp.sqrt(target**2 + 4 * product)) / 2
        return jnp.where(self.equal, 0.0, jnp.where(target > 0, larger, product / larger))

    def eliminate(self, at: Iterate) -> tuple[Constraints, Constraints, Constraints]:
        """Newton's equations for the slacks and multipliers, solved for a change dc.

        Returns `(stiffness, aim, ratio)`: the new multiplier is `aim - stiffness dc`,
        and `ratio` is the slack over the multiplier.
        """
        inverse = 1 / jnp.where(self.equal, 1.0, at.multiplier)
        ratio = at.slack * inverse
        stiffness = 1 / (ratio + self.compliance)
        shift = self.compliance * (at.multiplier - self.centre)
        aim = at.multiplier - stiffness * (at.constraints - self.barrier * inverse + shift)
        return stiffness, aim, ratio
