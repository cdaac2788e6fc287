"""Every optimal way to drive a level section, as one element.

The train enters at the level `entry` and leaves at `exit`. In between it

1. brakes to `low`,
2. powers or coasts to `hold`, whichever gets there,
3. holds that speed over whatever distance is left,
4. powers or coasts to `high`,
5. brakes to `exit`.

Any phase may be empty, so each form of strategy is a face of this one set. Time and
work keep their slopes where a change of speed switches from power to coast.
"""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Scalar

from railax._driving import dynamics
from railax._driving.dynamics import CREEP_SPEED, Dynamics, Potential
from railax._numerics.program import Element

_Mode = Callable[[Dynamics, Array], Potential]

_LONGEST_STRIDE = 0.55  # in level


def _with_slope(potential: _Mode, slope: _Mode) -> _Mode:
    """A potential's derivative is its integrand, which needs no quadrature."""
    evaluate = jax.custom_jvp(potential)

    @evaluate.defjvp
    def _(
        primals: tuple[Dynamics, Array], tangents: tuple[Dynamics, Array]
    ) -> tuple[Potential, Potential]:
        return evaluate(*primals), Potential(*(s * tangents[1] for s in slope(*primals)))

    return evaluate


_power = _with_slope(dynamics.power, dynamics.power_slope)
_coast = _with_slope(dynamics.coast, dynamics.coast_slope)
_brake = _with_slope(dynamics.brake, dynamics.brake_slope)


class Driving(NamedTuple):
    """The five phases of a section, and the levels at their six ends."""

    level: Float[Array, "6 *sections"]
    time: Float[Array, "5 *sections"]
    distance: Float[Array, "5 *sections"]
    work: Float[Array, " *sections"]


class Section(Element):
    """Its unknowns are changes from `guess` in low, hold, high, entry and exit, and
    in the times at its two ends. The first constraint's multiplier is psi(V)."""

    own: ClassVar[int] = 3
    softness: ClassVar[tuple[float, ...]] = (0.3, *[0.03] * 4, *[0.0] * 6)

    train: Dynamics
    length: Scalar
    running_time: Scalar  # with both times at their guesses
    guess: Float[Array, " 5"]
    level_unit: Scalar
    time_unit: Scalar  # of the times at its ends
    lateness_unit: Scalar
    work_unit: Scalar

    @property
    def _moving(self) -> Array:
        """From rest there is nothing to brake, and `low` is unused."""
        return self.guess[3] > 0

    def _levels(self, x: Array) -> tuple[Array, ...]:
        low, hold, high, entry, exit = self.guess + self.level_unit * x[:5]
        return entry, jnp.where(self._moving, low, 0.0), hold, high, exit

    def _phases(self, x: Array) -> tuple[Driving, Array, Array]:
        """The driving, and the distance that each change would take in each mode."""
        train = self.train
        entry, low, hold, high, exit = self._levels(x)
        middle = jnp.stack([low, hold, high])
        power = Potential(*(a[1:] - a[:-1] for a in _power(train, middle)))
        coast = Potential(*(a[:-1] - a[1:] for a in _coast(train, middle)))
        braking = _brake(train, jnp.stack([entry, high, low, exit]))
        brake = Potential(*(a[:2] - a[2:] for a in braking))
        rising = middle[1:] >= middle[:-1]
        change = Potential(*(jnp.where(rising, a, b) for a, b in zip(power, coast, strict=True)))

        speed = train.speed(hold)
        held = self.length - brake.distance.sum() - change.distance.sum()

        def phases(brake: Array, change: Array, hold: Array) -> Array:
            return jnp.stack([brake[0], change[0], hold, change[1], brake[1]])

        driving = Driving(
            jnp.stack([entry, low, hold, hold, high, exit]),
            phases(brake.time, change.time, held / speed),
            phases(brake.distance, change.distance, held),
            change.work.sum() + held * train.resistance(speed),
        )
        return driving, power.distance, coast.distance

    def driving(self, x: Array) -> Driving:
        return self._phases(x)[0]

    def __call__(self, x: Array) -> tuple[Scalar, Array]:
        driving, power, coast = self._phases(x)
        entry, low, hold, high, exit = self._levels(x)
        allowed = self.running_time + self.time_unit * (x[6] - x[5])
        room = self.length - driving.distance[0] - driving.distance[4]
        lowest, highest = self.train.level(jnp.asarray(CREEP_SPEED)), self.train.highest_level

        def if_moving(constraint: Array) -> Array:
            return jnp.where(self._moving, constraint, 1.0)

        constraints = [
            (allowed - driving.time.sum()) / self.lateness_unit,
            # A change takes the longer of its two signed distances, so a hold of no
            # negative length is four smooth inequalities.
            (room - power[0] - power[1]) / self.length,
            (room - power[0] - coast[1]) / self.length,
            if_moving((room - coast[0] - power[1]) / self.length),
            if_moving((room - coast[0] - coast[1]) / self.length),
            if_moving((entry - low) / self.level_unit),
            (high - exit) / self.level_unit,
            if_moving((low - lowest) / self.level_unit),
            (hold - lowest) / self.level_unit,
            (highest - hold) / self.level_unit,
            (highest - high) / self.level_unit,
        ]
        return driving.work / self.work_unit, jnp.stack(constraints)

    def tie_break(self, x: Array, multiplier: Scalar) -> Scalar:
        """With no hold its speed is arbitrary. The cost of a notional hold over the
        whole section draws it to the speed at which one would open."""
        speed = self.train.speed(self._levels(x)[2])
        time_price = jnp.maximum(multiplier, 0.1) / self.lateness_unit
        return self.length * (self.train.resistance(speed) / self.work_unit + time_price / speed)

    def stride(self, step: Array) -> Scalar:
        return jnp.abs(step[:5]).max() * self.level_unit / _LONGEST_STRIDE
