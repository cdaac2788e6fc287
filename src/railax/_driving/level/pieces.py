"""Runs on level track in JAX: the solved phases as pieces, and the flat-out run.

A phase is sampled from its slower end, by the same quadratures that the solver uses, so the result
is exact at any position.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from railax._driving.advice import BRAKE, COAST, HOLD, POWER
from railax._driving.element import LinkPlaces, Links
from railax._driving.forces import Forces
from railax._driving.level import dynamics
from railax._driving.level.dynamics import Dynamics, Effect
from railax._driving.level.phases import phase_boundaries, phase_modes, phase_pairs
from railax._driving.level.section import Driving, LevelSections
from railax._driving.pieces import AT_REST, Index, Instant, Pairs, Samples
from railax._numerics.arrays import AnyArray
from railax._numerics.implicit_roots import implicit_root

_BEYOND = 1e-3  # of log-speed: how far a phase may be run on, to reach across an empty one


class LevelPieces(NamedTuple):
    """The `Pieces` of level track, which are the five phases of each section."""

    position: Pairs
    time: Pairs
    log_speed: Pairs
    mode: Float[AnyArray, " pieces"]
    train: Float[AnyArray, "numbers pieces"]  # the leaves of its `Dynamics`

    @classmethod
    def of(
        cls,
        discretisation: LevelSections,
        driving: Driving,
        places: LinkPlaces,
        time: Float[Array, "2 links"],
    ) -> "LevelPieces":
        ends = jnp.stack([places.start, places.start + discretisation.length])
        log_speed = driving.log_speed.T
        return cls(
            phase_pairs(phase_boundaries(ends, driving.distance.T)),
            phase_pairs(phase_boundaries(time, driving.time.T)),
            phase_pairs(log_speed),
            phase_modes(log_speed).astype(float),
            jnp.stack(jax.tree.leaves(discretisation.train)).repeat(len(log_speed) - 1, axis=1),
        )

    def at_position(self, piece: Index, position: Samples) -> Instant:
        phase = self._phases(piece)
        run = phase.sign * (position - phase.slow_end(self.position[:, piece]))
        is_at_rest = (phase.low == 0) & (run < AT_REST)
        length = self.position[1, piece] - self.position[0, piece]
        run = jnp.where(is_at_rest, length / 2, run)  # since at rest the root has no slope
        log_speed = phase.log_speed_after("distance", run, jnp.sqrt(jnp.abs(run / length)))
        speed = phase.train.speed(log_speed)
        seconds = jnp.where(phase.mode == HOLD, run / speed, phase.effect(log_speed).time)
        time = phase.slow_end(self.time[:, piece]) + phase.sign * jnp.where(
            is_at_rest, 0.0, seconds
        )
        return phase.instant(time, jnp.where(is_at_rest, 0.0, speed))

    def at_time(self, piece: Index, time: Samples) -> Instant:
        phase, ends = self._phases(piece), self.time[:, piece]
        seconds = phase.sign * (time - phase.slow_end(ends))
        seconds = jnp.where((phase.low == 0) & (seconds < 0), 0.0, seconds)  # it stands at its stop
        log_speed = phase.log_speed_after("time", seconds, seconds / (ends[1] - ends[0]))
        return phase.instant(time, jnp.asarray(phase.train.speed(log_speed)))

    def _phases(self, piece: Index) -> "_Phases":
        numbers = list(self.train[:, piece])
        count = len(Forces._fields) - 1  # without its sheet
        train = Dynamics(Forces(*numbers[:count]), *numbers[count:])
        return _Phases(train, self.mode[piece].astype(int), self.log_speed[:, piece])

    @staticmethod
    @jax.numpy_rank_promotion("allow")
    def flat_out_seconds(discretisation: LevelSections, places: LinkPlaces) -> Links:
        """Give the first link of each leg that leg's time: power, a hold at any limit, braking."""
        train, zero = discretisation.train, jnp.zeros_like(discretisation.length)
        length = discretisation.since_stop + discretisation.length + discretisation.until_stop

        def there_and_back(peak: Samples) -> Effect:
            effects = dynamics.power(train, zero, peak), dynamics.brake(train, zero, peak)
            return Effect(*map(jnp.add, *effects))

        def excess(peak: Samples) -> Samples:
            return jnp.asarray(there_and_back(peak).distance - length)

        highest = jnp.asarray(train.highest)
        peak = jnp.where(excess(highest) <= 0, highest, implicit_root(excess, zero, highest, 1.0))
        seconds = there_and_back(peak).time - excess(peak) / train.speed(peak)
        return jnp.where(jnp.diff(places.leg, prepend=-1) != 0, seconds, 0.0)


class _Phases(NamedTuple):
    """The phase that each sample lies in."""

    train: Dynamics
    mode: Index
    log_speed: Float[AnyArray, "2 samples"]

    @property
    def _ends_slower(self) -> Bool[Array, " samples"]:
        return (self.mode == COAST) | (self.mode == BRAKE)

    @property
    def sign(self) -> Samples:
        """The direction in which a phase runs from its slower end: 1 forwards, and -1 backwards."""
        return jnp.where(self._ends_slower, -1.0, 1.0)

    def slow_end(self, pair: Float[AnyArray, "2 samples"]) -> Samples:
        """Pick, from values at the start and the end of each phase, that at its slower end."""
        return jnp.where(self._ends_slower, pair[1], pair[0])

    @property
    def low(self) -> Samples:
        return self.slow_end(self.log_speed)

    @jax.numpy_rank_promotion("allow")
    def effect(self, log_speed: Samples) -> Effect:
        """Integrate each phase from its slower end to a log-speed. A hold counts as a coast."""
        modes = dynamics.power, dynamics.brake, dynamics.coast
        power, brake, coast = (mode(self.train, self.low, log_speed) for mode in modes)
        choose = functools.partial(jnp.select, [self.mode == POWER, self.mode == BRAKE])
        return jax.tree.map(lambda a, b, other: choose([a, b], other), power, brake, coast)

    def log_speed_after(self, measure: str, amount: Samples, share: Samples) -> Samples:
        """Return the log-speed at so much "distance" or "time" from each phase's slower end.

        `share` is roughly the share of the phase's change of log-speed that it has made by then.
        """
        amount = jnp.where(self.mode == HOLD, 0.0, amount)
        low, high = self.low, self.log_speed.max(axis=0)
        return implicit_root(
            lambda log_speed: getattr(self.effect(log_speed), measure) - amount,
            jnp.maximum(low - _BEYOND, 0.0),
            high + _BEYOND,
            low + share * (high - low),
        )

    def instant(self, time: Samples, speed: Samples) -> Instant:
        """Return the state of trains that have this speed in their phases."""
        law, modes = self.train.forces, [self.mode == mode for mode in (POWER, HOLD, BRAKE)]
        force = jnp.select(modes, [law.traction(speed), law.resistance(speed), -law.braking(speed)])
        return Instant(time, speed, force, jnp.where(self.mode == BRAKE, 0.0, force * speed))
