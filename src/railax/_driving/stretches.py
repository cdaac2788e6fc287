"""Sections of level track, and a rough way to drive them from which the solver starts."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from railax._driving.course import Course, Start
from railax._driving.dynamics import CREEP_SPEED, Dynamics
from railax._driving.section import Section

# The midpoint rule in an angle, whose nodes crowd where a train starts and stops.
_ANGLES = np.pi * (np.arange(8)[:, None] + 0.5) / 8
_SHARES = (1 - np.cos(_ANGLES)) / 2
_WEIGHTS = np.sin(_ANGLES) / np.sin(_ANGLES).sum()
_EASY = 0.6  # the share of the room to or from a stop that the guess may use
_SPREAD = 0.015  # by which it brakes, in a phase that is usually empty


class Stretches(Course):
    """Sections, and how far each lies from the stops on either side."""

    train: Dynamics
    length: Array
    since_stop: Array  # at its start
    until_stop: Array  # at its end

    def _flat_out(self, share: Array | np.ndarray | float, room: float = 1.0) -> Array:
        """Roughly the highest speed at a share of the way along each section."""
        train, top = self.train, self.train.top_speed
        since = room * (self.since_stop + share * self.length)
        until = room * (self.until_stop + (1 - share) * self.length)
        force = jnp.minimum((train.traction_force - train.r0) * since, train.braking_force * until)
        cube = -(top**3) * jnp.expm1(-3 * train.traction_power * since / top**3)
        power = jnp.cbrt(jnp.minimum(cube, 3 * train.braking_power * until))
        return jnp.minimum(jnp.minimum(jnp.sqrt(2 * force), power), self._limit)

    @property
    def _limit(self) -> Array:
        return self.train.speed(self.train.highest_level)

    def least_time(self) -> Array:
        return self.length * (_WEIGHTS / self._flat_out(_SHARES)).sum(axis=0)

    def pieces(self, start: Start) -> Section:
        still = lax.stop_gradient(self)
        cruise = still._cruise(start.allowed)
        guess = still._levels(cruise, start.at_ends(cruise))
        units = start.time_unit, start.allowed, still._work(still.train.speed(guess[1]))
        return Section(
            start.running_time, *units, self.train, self.length, tuple(guess), start.mean(guess[1])
        )

    def _cruise(self, running_time: Array) -> Array:
        """A hold speed that would take about this long."""
        slowed = self._flat_out(_SHARES).max(axis=0) * self.least_time()
        speed = jnp.minimum(slowed, 1.1 * self.length) / running_time
        return jnp.clip(speed, 3 * CREEP_SPEED, 0.9 * self._limit)

    def _levels(self, cruise: Array, passing: Array) -> Array:
        """`Section.guess`, strictly inside its bounds. `passing` is zero at a stop."""
        easy = jnp.maximum(self._flat_out(np.r_[[[0.0], [1.0]], _SHARES], _EASY), 2 * CREEP_SPEED)
        entry, exit = jnp.minimum(passing, easy[:2])
        hold = jnp.minimum(cruise, easy[2:].max(axis=0))
        low, high = (
            (1 - _SPREAD) * jnp.minimum(entry, hold),
            (1 + _SPREAD) * jnp.maximum(exit, hold),
        )
        return jnp.stack([self.train.level(v) for v in (low, hold, high, entry, exit)])

    def _work(self, speed: Array) -> Array:
        """The resistance over each section, and its share of one start from rest."""
        leg = self.since_stop + self.length + self.until_stop
        return self.length * (self.train.resistance(speed) + speed**2 / (2 * leg))
