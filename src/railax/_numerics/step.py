"""One damped primal-dual Newton step on a stage's merit."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Scalar

from railax._numerics.newton import Factors, Linearisation
from railax._numerics.program import Constraints, Program, Unknowns
from railax._numerics.stage import Iterate, Merit, Stage

_MARGIN = 0.015  # the share of a slack or multiplier that a step must leave
_LEAST_DAMPING = 2.5


class Damping(NamedTuple):
    """What is added to the diagonal of the Newton system."""

    local: Float[Array, " elements"]  # per unit of barrier, where an element overshoots
    shift: Scalar  # everywhere, where the system is not definite

    @classmethod
    def least(cls, program: Program) -> "Damping":
        return cls(jnp.full_like(program.weight, _LEAST_DAMPING), jnp.zeros(()))

    def largest(self, barrier: Scalar) -> Scalar:
        return barrier * self.local.max() + self.shift

    def after(self, poor: Array, stride: Array, barrier: Scalar) -> "Damping":
        """A step that was cut short shows a poor model: hold back what moved most."""
        raised = jnp.maximum(3 * self.local, 0.01 / jnp.sqrt(barrier))
        raised = jnp.where(stride > stride.max() / 10, raised, self.local)
        relaxed = jnp.maximum(_LEAST_DAMPING, self.local / 4)
        return self._replace(local=jnp.where(poor, raised, relaxed))


class Step(NamedTuple):
    to: Iterate
    damping: Damping
    decrement: Scalar  # the fall in merit that the model expects, per element
    cost: Scalar  # before the step


def step(program: Program, places: Array, stage: Stage, at: Iterate, damping: Damping) -> Step:
    merit = Merit.of(program, stage)
    linear = Linearisation.at(program, at.unknowns, at.multiplier, stage.tie, stage.centre)
    stiffness, aim, ratio = merit.eliminate(at)
    first = jnp.maximum(damping.shift / 4, stage.barrier / 2)
    factors, shift = Factors.of(linear, places, stiffness, stage.barrier * damping.local, first)

    unknowns = factors.solve(program, linear.force(aim))
    cost, constraints = linear.change(unknowns)
    multiplier = aim - stiffness * constraints - at.multiplier
    centred = merit.barrier / jnp.where(merit.equal, 1.0, at.multiplier)
    newton = Iterate(unknowns, constraints, centred - at.slack - ratio * multiplier, multiplier)
    slope = merit.slope(cost, at, newton)

    def correct(error: Constraints) -> tuple[Unknowns, Constraints]:
        """Bend the step to cancel the curvature of the constraints."""
        unknowns = factors.solve(program, linear.force(-stiffness * error, cost=0.0))
        return unknowns, ratio * stiffness * (linear.change(unknowns)[1] + error)

    def inside(value: Constraints, change: Constraints) -> Scalar:
        most = 1 - jnp.minimum(_MARGIN, stage.barrier)
        fall = jnp.where(merit.equal | (merit.weight == 0), 0.0, -change / value)
        return most / jnp.maximum(most, fall.max())

    stride = program.each(type(program.elements).stride, program.local(unknowns))
    longest = jnp.minimum(inside(at.slack, newton.slack), 1 / stride.max())
    start = merit.value(linear.cost, at) + 1e-13 * program.weight.sum()  # less rounding

    def attempt(trial: _Trial) -> _Trial:
        """Try the straight step, then the bent one, then halve that."""
        error = (trial.to.constraints - at.constraints - longest * constraints) / longest**2
        error = jnp.where(jnp.isfinite(error), error, 0.0)
        bend = lax.cond(trial.number == 1, correct, lambda _: trial.bend, error)
        length = jnp.where(trial.number > 1, trial.length / 2, trial.length)
        x = at.unknowns + length * unknowns + length**2 * bend[0]
        cost, c = program.evaluate(x, stage.tie, stage.centre)
        slack = at.slack + length * newton.slack + length**2 * bend[1]
        slack = jnp.clip(merit.best_slack(c), slack / 3, slack * 3)
        to = Iterate(x, c, jnp.where(merit.compliance > 0, slack, c), at.multiplier)
        accepted = merit.value(cost, to) <= start + 1e-4 * length * slope
        return _Trial(trial.number + 1, length, bend, to, accepted)

    straight = jnp.zeros_like(unknowns), jnp.zeros_like(constraints)
    trial = _Trial(jnp.array(0), longest, straight, at, jnp.array(False))
    trial = lax.while_loop(lambda t: ~t.accepted & (t.length > 1e-8), attempt, trial)
    to = jax.tree.map(lambda a, b: jnp.where(trial.accepted, a, b), trial.to, at)

    dual = jnp.where(merit.equal, trial.length, inside(at.multiplier, multiplier))
    multiplier = at.multiplier + dual * multiplier
    central = merit.barrier / jnp.where(merit.equal, 1.0, to.slack)
    multiplier = jnp.where(
        merit.equal, multiplier, jnp.clip(multiplier, central / 1e6, central * 1e10)
    )
    multiplier = jnp.where(merit.weight > 0, multiplier, central)

    decrement = -slope / program.weight.sum()
    poor = (trial.length < 0.3) & (decrement > stage.barrier)  # and not mere rounding
    damping = damping._replace(shift=jnp.where(shift > 0, shift, damping.shift / 4))
    damping = damping.after(poor, stride, stage.barrier)
    return Step(to._replace(multiplier=multiplier), damping, decrement, linear.cost)


class _Trial(NamedTuple):
    number: Array
    length: Scalar
    bend: tuple[Unknowns, Constraints]
    to: Iterate
    accepted: Array
