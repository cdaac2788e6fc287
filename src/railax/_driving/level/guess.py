"""Sections of level track, and a rough way to drive them from which the solver starts.

The shares here need only give a start that is strictly inside the bounds. They were set
by trial, and change the number of iterations and not the equations.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float
from numpy import ndarray

from railax._driving.element import Discretisation, GuessedTimes, Links
from railax._driving.forces import CREEP_SPEED, creep_speed
from railax._driving.level.dynamics import Dynamics
from railax._driving.level.section import Section
from railax._numerics.arrays import AnyArray, Elementwise

# The midpoint rule in an angle, whose nodes crowd where a train starts and stops.
_ANGLES = np.pi * (np.arange(8)[:, None] + 0.5) / 8
_SHARES = (1 - np.cos(_ANGLES)) / 2
_WEIGHTS = np.sin(_ANGLES) / np.sin(_ANGLES).sum()
_EASY = 0.6  # the share of the room to or from a stop that the guess may use
_SPREAD = 0.015  # by which it brakes, in a phase that is usually empty
_FASTEST_CRUISE = 1.1  # times the mean speed
_NEAREST_LIMIT = 0.9  # the share of the highest speed that a cruise may have


class LevelSections(Discretisation):
    """A fleet's sections, with the distance from each to the stops on either side."""

    train: Dynamics
    length: Links
    since_stop: Links  # at its start
    until_stop: Links  # at its end

    def _flat_out(
        self, share: Float[ndarray, "places 1"], room: float = 1.0
    ) -> Float[Array, "places links"]:
        """Estimate the highest speed at a share of the way along each section.

        With no resistance, v² grows in step with the distance under a limit on force, and
        v³ under one on power.
        """
        forces, top = self.train.forces, self.train.top_speed

        def along(share: Float[Array, " 1"]) -> Links:
            since = room * (self.since_stop + share * self.length)
            until = room * (self.until_stop + (1 - share) * self.length)
            square = jnp.minimum(forces.greatest_acceleration * since, forces.braking(0.0) * until)
            cube = -(top**3) * jnp.expm1(-3 * forces.traction_power * since / top**3)
            cube = jnp.minimum(cube, 3 * forces.braking_power * until)
            return jnp.minimum(jnp.minimum(jnp.sqrt(2 * square), jnp.cbrt(cube)), self._limit)

        return jnp.asarray(jax.vmap(along)(jnp.asarray(share)))

    @property
    def _limit(self) -> Elementwise:
        return self.train.speed(self.train.highest)

    def least_time(self) -> Links:
        return self._time(self._flat_out(_SHARES))

    def _time(self, speed: Float[Array, "places links"]) -> Links:
        return self.length * (_WEIGHTS / speed).sum(axis=0)

    def elements(self, times: GuessedTimes) -> Section:
        still = lax.stop_gradient(self)
        creep = still._creep()
        cruise = still._cruise(times.allowed)
        guess = still._log_speeds(cruise, times.at_ends(cruise), creep)
        return Section(
            running_time=times.running_time,
            clock_rates=times.clock_rates,
            time_unit=times.time_unit,
            lateness_unit=times.allowed,
            work_unit=still._work(still.train.speed(guess[1])),
            train=self.train,
            length=self.length,
            guess=tuple(guess),
            lowest=tuple(jnp.asarray(self.train.log_speed(speed)) for speed in creep[:2]),
            speed_unit=times.mean(guess[1]),
        )

    def _creep(self) -> Float[Array, "3 links"]:
        """Return the least speeds: after any first braking, in the hold, and at the end."""
        since, until = self.since_stop, self.until_stop
        behind, ahead = since + self.length, until + self.length
        pairs = (since, ahead), (behind, ahead), (behind, until)
        return creep_speed(jnp.stack([jnp.minimum(*pair) for pair in pairs]))

    def _cruise(self, running_time: Links) -> Links:
        """Estimate the hold speed at which each section would take its running time."""
        fastest = self._flat_out(_SHARES)
        slowed = fastest.max(axis=0) * self._time(fastest)
        speed = jnp.minimum(slowed, _FASTEST_CRUISE * self.length) / running_time
        return jnp.clip(speed, 3 * CREEP_SPEED, _NEAREST_LIMIT * self._limit)

    def _log_speeds(
        self, cruise: Links, passing: Float[Array, "2 links"], creep: Float[Array, "3 links"]
    ) -> Float[Array, "5 links"]:
        """Return `Section.guess`, strictly inside its bounds. `passing` is zero at a stop."""
        easy = self._flat_out(np.r_[[[0.0], [1.0]], _SHARES], _EASY)
        entry, exit = jnp.minimum(passing, jnp.maximum(easy[:2], 2 * creep[::2]))
        hold = jnp.minimum(cruise, jnp.maximum(easy[2:].max(axis=0), 2 * creep[1]))
        low = (1 - _SPREAD) * jnp.minimum(entry, hold)
        high = (1 + _SPREAD) * jnp.maximum(exit, hold)
        return jnp.stack([self.train.log_speed(v) for v in (low, hold, high, entry, exit)])

    def _work(self, speed: Elementwise) -> Links:
        """Estimate each section's work: its resistance, and its share of one start from rest."""
        leg = self.since_stop + self.length + self.until_stop
        return self.length * (self.train.forces.resistance(speed) + speed**2 / (2 * leg))


class ResumedSections(LevelSections):
    """Sections with a guess from an earlier plan, which must be strictly inside the bounds."""

    guess: Float[AnyArray, "5 links"]

    def _log_speeds(
        self, cruise: Links, passing: Float[Array, "2 links"], creep: Float[Array, "3 links"]
    ) -> Float[Array, "5 links"]:
        return jnp.asarray(self.guess)
