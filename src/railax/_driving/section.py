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

import functools
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Scalar

from railax._driving import dynamics
from railax._driving.course import Piece
from railax._driving.dynamics import CREEP_SPEED, Dynamics, Effect

_Slope = Callable[[Dynamics, Array], Effect]

_LONGEST_STRIDE = 0.55  # in level


def _with_slope(function: Callable[..., Effect], slope: _Slope, signs: Sequence[int]) -> Any:
    """Give a function of a train and some levels its derivative by each: a signed `slope`."""
    evaluate = eqx.filter_custom_jvp(lambda *arguments: function(*arguments))

    @evaluate.def_jvp
    def _(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Effect, Effect]:
        train, *levels = primals
        terms = [
            [sign * s * tangent for s in slope(train, level)]
            for sign, level, tangent in zip(signs, levels, tangents[1:], strict=True)
            if tangent is not None
        ]
        if jax.tree.leaves(tangents[0]):
            terms.append(eqx.filter_jvp(lambda t: function(t, *levels), (train,), tangents[:1])[1])
        change = (sum(t for t in each if t is not None) for each in zip(*terms, strict=True))
        return evaluate(*primals), Effect(*(c + jnp.zeros_like(levels[0]) for c in change))

    return evaluate


def _integral(effect: Callable[..., Effect], slope: _Slope) -> Any:
    """An integral's derivative by its limits is its integrand, which needs no quadrature.

    That one's own is worked out once, and not for every direction of a Hessian.
    """

    def curvature(train: Dynamics, level: Array) -> Effect:
        return jax.jvp(functools.partial(slope, train), (level,), (jnp.ones_like(level),))[1]

    return _with_slope(effect, _with_slope(slope, curvature, [1]), [-1, 1])


_power = _integral(dynamics.power, dynamics.power_slope)
_coast = _integral(dynamics.coast, dynamics.coast_slope)
_brake = _integral(dynamics.brake, dynamics.brake_slope)


class Driving(NamedTuple):
    """The five phases of a section, and the levels at their six ends."""

    level: Float[Array, "*sections 6"]
    time: Float[Array, "*sections 5"]
    distance: Float[Array, "*sections 5"]
    work: Float[Array, " *sections"]


class Section(Piece):
    """Its unknowns are changes from `guess` in low, hold and high, and then in the level
    and the time at each end. The first constraint's multiplier is psi(V)."""

    own: ClassVar[int] = 3
    softness: ClassVar[tuple[float, ...]] = (0.3, *[0.03] * 4, *[0.0] * 6)

    train: Dynamics
    length: Scalar
    guess: tuple[Scalar, ...]  # low, hold, high, entry and exit
    level_unit: Scalar

    @property
    def _moving(self) -> Array:
        """From rest there is nothing to brake, and `low` is unused."""
        return self.guess[3] > 0

    def _levels(self, x: Sequence[Scalar]) -> tuple[Array, ...]:
        changes = zip(self.guess, (*x[:4], x[5]), strict=True)
        low, hold, high, entry, exit = (guess + self.level_unit * dx for guess, dx in changes)
        return entry, jnp.where(self._moving, low, 0.0), hold, high, exit

    def _phases(self, x: Sequence[Scalar]) -> tuple[list[Effect], list[Array], list[Array]]:
        """The phases, and the distance that each change of speed would take in each mode."""
        train = self.train
        entry, low, hold, high, exit = self._levels(x)
        changes = (low, hold), (hold, high)
        power = [_power(train, start, end) for start, end in changes]
        coast = [_coast(train, end, start) for start, end in changes]
        phases = [
            jax.tree.map(functools.partial(jnp.where, end >= start), rising, falling)
            for (start, end), rising, falling in zip(changes, power, coast, strict=True)
        ]
        phases = [_brake(train, low, entry), *phases, _brake(train, exit, high)]
        speed, held = train.speed(hold), self.length - sum(phase.distance for phase in phases)
        phases.insert(2, Effect(held / speed, held, held * train.resistance(speed)))
        return phases, [p.distance for p in power], [c.distance for c in coast]

    def driving(self, x: Sequence[Scalar]) -> Driving:
        entry, low, hold, high, exit = self._levels(x)
        time, distance, work = map(jnp.stack, zip(*self._phases(x)[0], strict=True))
        return Driving(jnp.stack([entry, low, hold, hold, high, exit]), time, distance, work.sum())

    def __call__(self, x: Sequence[Scalar]) -> tuple[Scalar, Sequence[Scalar]]:
        phases, power, coast = self._phases(x)
        time, _, work = map(sum, zip(*phases, strict=True))
        entry, low, hold, high, exit = self._levels(x)
        room = self.length - phases[0].distance - phases[4].distance
        lowest, highest = self.train.level(jnp.asarray(CREEP_SPEED)), self.train.highest_level

        def if_moving(constraint: Array) -> Array:
            return jnp.where(self._moving, constraint, 1.0)

        constraints = [
            self.spare_time(x, time),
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
        return work / self.work_unit, constraints

    def tie_break(self, x: Sequence[Scalar], multiplier: Scalar) -> Scalar:
        """With no hold its speed is arbitrary. The cost of a notional hold over the
        whole section draws it to the speed at which one would open."""
        speed = self.train.speed(self._levels(x)[2])
        time_price = jnp.maximum(multiplier, 0.1) / self.lateness_unit
        return self.length * (self.train.resistance(speed) / self.work_unit + time_price / speed)

    def stride(self, step: Sequence[Scalar]) -> Scalar:
        longest = functools.reduce(jnp.maximum, map(jnp.abs, (*step[:4], step[5])))
        return longest * self.level_unit / _LONGEST_STRIDE
