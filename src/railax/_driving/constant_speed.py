"""The paper's constant-speed model, in which a train changes speed at no cost."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Float, Scalar

from railax._driving.element import Discretisation, GuessedTimes, Links, RunElement
from railax._driving.forces import FASTEST, davis, phi
from railax._numerics.arrays import AnyArray, Elementwise
from railax._numerics.interior.program import Terms

_GUESSED_SPEED = 300.0  # m/s at most, which is well inside the bound


class Cruise(NamedTuple):
    """The speed of a section in the constant-speed model, and its work in J/kg."""

    speed: Elementwise
    work: Elementwise


class SteadySection(RunElement):
    """A section at one speed. Its own unknown is the relative change in its time."""

    own: ClassVar[int] = 1

    resistance: Float[AnyArray, "elements 3"]
    length: Float[AnyArray, " elements"]
    speed_penalty: Float[AnyArray, " elements"]

    def driving(self, x: Sequence[Scalar]) -> Cruise:
        speed = self.length / (self.lateness_unit * (1 + x[0]))
        return Cruise(speed, self.length * davis(self.resistance, speed))

    def terms(self, x: Sequence[Scalar]) -> Terms:
        """Return the section's cost and constraints.

        At a speed W with a penalty p, one more second is to save ψ(W + p) in place of ψ(W). So the
        cost is the work plus a term that is built to give it that slope.
        """
        _, r1, r2 = self.resistance
        p = self.speed_penalty
        speed, work = self.driving(x)
        added = (
            6 * r2 * p * speed
            + (2 * r1 * p + 6 * r2 * p**2) * jnp.log(speed)
            - (r1 * p**2 + 2 * r2 * p**3) / speed
        )
        return Terms(
            cost=self.cost(x, work + self.length * added),
            equation=self.spare_time(x, self.length / speed),
            inequalities=[],
            bounds=[1 + x[0] - self.length / (FASTEST * self.lateness_unit)],
        )


class SteadySections(Discretisation):
    """The sections of a fleet, each with the penalty on its speed."""

    resistance: Float[AnyArray, "3 links"]
    length: Links
    speed_penalty: Links

    def least_time(self) -> Links:
        return self.length / _GUESSED_SPEED

    def elements(self, times: GuessedTimes) -> SteadySection:
        work = lax.stop_gradient(times.allowed * phi(self.resistance, self.length / times.allowed))
        return SteadySection(
            running_time=times.running_time,
            clock_rates=times.clock_rates,
            time_unit=times.time_unit,
            lateness_unit=times.allowed,
            work_unit=work,
            resistance=self.resistance.T,
            length=self.length,
            speed_penalty=self.speed_penalty,
        )
