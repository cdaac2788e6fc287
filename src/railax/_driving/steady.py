"""The paper's constant-speed model, in which a train changes speed at no cost."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Scalar

from railax._driving.course import Course, Links, Piece, Start
from railax._driving.switching import phi

FASTEST = 1000.0  # m/s
_GUESSED_SPEED = 300.0  # m/s, at most


class Cruise(NamedTuple):
    speed: Array
    work: Array


class Steady(Piece):
    """A section at one speed. Its own unknown is the relative change in its time."""

    own: ClassVar[int] = 1
    softness: ClassVar[tuple[float, ...]] = (0.3, 0.0)

    resistance: Float[Array, " 3"]
    length: Scalar
    penalty: Scalar

    def driving(self, x: Sequence[Scalar]) -> Cruise:
        speed = self.length / (self.lateness_unit * (1 + x[0]))
        return Cruise(speed, self.length * phi(self.resistance, speed) / speed)

    def __call__(self, x: Sequence[Scalar]) -> tuple[Scalar, Sequence[Scalar]]:
        """With a penalty p, a second saves psi(W + p). This cost has that slope."""
        (_, r1, r2), p, (speed, work) = self.resistance, self.penalty, self.driving(x)
        added = (
            6 * r2 * p * speed
            + (2 * r1 * p + 6 * r2 * p**2) * jnp.log(speed)
            - (r1 * p**2 + 2 * r2 * p**3) / speed
        )
        constraints = [
            self.spare_time(x, self.length / speed),
            1 + x[0] - self.length / (FASTEST * self.lateness_unit),
        ]
        return (work + self.length * added) / self.work_unit, constraints


class Straights(Course):
    """Sections, each with the penalty on its speed."""

    resistance: Float[Array, "links 3"]
    length: Links
    penalty: Links

    def least_time(self) -> Links:
        return self.length / _GUESSED_SPEED

    def pieces(self, start: Start) -> Steady:
        work = (
            lax.stop_gradient(phi(self.resistance.T, self.length / start.allowed)) * start.allowed
        )
        units = start.time_unit, start.allowed, work
        return Steady(start.running_time, *units, self.resistance, self.length, self.penalty)
