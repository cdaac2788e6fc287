"""Every optimal way to drive a level section, as one element.

The train enters at the log-speed `entry` and leaves at `exit`. In between it

1. brakes to `low`,
2. powers or coasts to `hold`, whichever gets there,
3. holds that speed over whatever distance is left,
4. powers or coasts to `high`,
5. brakes to `exit`.

Any phase may be empty, so each form of strategy is a face of this one set. Time and
work keep their slopes where a change of speed switches from power to coast.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Scalar

from railax._driving.element import RunElement
from railax._driving.level import integrals
from railax._driving.level.dynamics import Dynamics, Effect
from railax._numerics.arrays import AnyArray, Elementwise
from railax._numerics.interior.program import Elements, Local, Memo, Terms

TRUST_RADIUS = 0.55  # tuned: the longest step in log-speed
LEAST_TIE_PRICE = 0.1  # tuned: in place of a lower multiplier, which would draw a hold to rest


class Driving(NamedTuple):
    """The five phases of a section, and the log-speeds at their six ends."""

    log_speed: Float[AnyArray, "*sections 6"]
    time: Float[AnyArray, "*sections 5"]
    distance: Float[AnyArray, "*sections 5"]
    work: Float[AnyArray, " *sections"]
    braking: Float[AnyArray, " *sections"]  # its work


class Section(RunElement):
    """A level section, driven in five phases of which any may be empty.

    Its unknowns are changes from `guess` in low, hold and high, and then in the log-speed and the
    time at each end. Its equation's multiplier is the paper's ψ(V).
    """

    own: ClassVar[int] = 3

    train: Dynamics
    length: Float[AnyArray, " elements"]
    guess: tuple[Elements, ...]  # low, hold, high, entry and exit
    lowest: tuple[Elements, ...]  # low and hold
    speed_unit: Elements  # of log-speed
    integrals: Sequence[Sequence[Elements]] = ()  # at the unknowns, once it is `knowing` them

    def memo(self, x: Local) -> Memo:
        return integrals.integrals(self.train, self._log_speeds(x))

    def knowing(self, x: Local, memo: Memo) -> "Section":
        table = integrals.integrals_from_memo(self.train, self._log_speeds(x), memo)
        return dataclasses.replace(self, integrals=table)

    @property
    def _moving(self) -> Bool[Array, "*#batch"]:
        """Whether the train enters at speed. From rest it cannot brake, so `low` is unused."""
        return self.guess[3] > 0

    def _log_speeds(self, x: Sequence[Scalar] | Local) -> tuple[Float[Array, "*#batch"], ...]:
        changes = zip(self.guess, (*x[:4], x[5]), strict=True)
        low, hold, high, entry, exit = (guess + self.speed_unit * dx for guess, dx in changes)
        return entry, jnp.where(self._moving, low, 0.0), hold, high, exit

    def _phases(self, x: Sequence[Scalar]) -> tuple[list[Effect], list[Effect], list[Effect]]:
        """Return the five phases, and both changes of speed as if powered and as if coasted."""
        train = self.train
        _, low, hold, high, _ = self._log_speeds(x)
        changes = (low, hold), (hold, high)
        power, coast, brake = (list(map(Effect, *self.integrals[k : k + 3])) for k in (0, 3, 6))
        phases = [
            jax.tree.map(functools.partial(jnp.where, end >= start), rising, falling)
            for (start, end), rising, falling in zip(changes, power, coast, strict=True)
        ]
        phases = [brake[0], *phases, brake[1]]
        speed, held = train.speed(hold), self.length - sum(phase.distance for phase in phases)
        phases.insert(2, Effect(held / speed, held, held * train.forces.resistance(speed)))
        return phases, power, coast

    def driving(self, x: Sequence[Scalar]) -> Driving:
        entry, low, hold, high, exit = self._log_speeds(x)
        time, distance, work = map(jnp.stack, zip(*self._phases(x)[0], strict=True))
        log_speed = jnp.stack([entry, low, hold, hold, high, exit])
        return Driving(log_speed, time, distance, work[1:4].sum(), work[0] + work[4])

    def terms(self, x: Sequence[Scalar]) -> Terms:
        phases, power, coast = self._phases(x)
        time, work = sum(phase.time for phase in phases), sum(phase.work for phase in phases[1:4])
        entry, low, hold, high, exit = self._log_speeds(x)
        room = self.length - phases[0].distance - phases[4].distance
        lowest, highest = self.lowest, self.train.highest

        def held(first: Effect, second: Effect) -> Elementwise:
            return (room - first.distance - second.distance) / self.length

        def if_moving(constraint: Elementwise) -> Scalar:
            return jnp.where(self._moving, constraint, 1.0)

        return Terms(
            cost=self.cost(x, work),
            equation=self.spare_time(x, time),
            # A change takes the longer of its two signed distances, so a hold of no
            # negative length is four smooth inequalities.
            inequalities=[
                held(power[0], power[1]),
                held(power[0], coast[1]),
                if_moving(held(coast[0], power[1])),
                if_moving(held(coast[0], coast[1])),
            ],
            bounds=[
                if_moving((entry - low) / self.speed_unit),
                (high - exit) / self.speed_unit,
                if_moving((low - lowest[0]) / self.speed_unit),
                (hold - lowest[1]) / self.speed_unit,
                (highest - hold) / self.speed_unit,
                (highest - high) / self.speed_unit,
            ],
        )

    def tie_break(self, x: Sequence[Scalar], multiplier: Scalar, tie: Scalar) -> Scalar:
        """Return a cost that settles the hold speed of a section that has no hold.

        It is the cost of a notional hold over the whole section, which draws that speed to the one
        at which a hold would open.
        """
        speed = self.train.speed(self._log_speeds(x)[2])
        time_price = jnp.maximum(multiplier, LEAST_TIE_PRICE) / self.lateness_unit
        resistance = self.train.forces.resistance(speed)
        return tie * (time_price / speed + resistance / self.work_unit) * self.length

    def step_size(self, x: Sequence[Scalar], step: Sequence[Scalar]) -> Scalar:
        longest = functools.reduce(jnp.maximum, map(jnp.abs, (*step[:4], step[5])))
        return longest * self.speed_unit / TRUST_RADIUS
