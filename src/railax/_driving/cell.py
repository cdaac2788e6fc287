"""A short cell of constant acceleration: the element for real track.

Its time and its work are exact for that motion. The limits on force hold for its mean
force at its mean speed, so the error falls with the square of its length.
"""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Scalar

from railax._driving.course import Course, Links, Piece, Start
from railax._driving.dynamics import CREEP_SPEED, Dynamics
from railax._numerics.arrays import Array
from railax._numerics.program import along_links
from railax._railway.scenario import Stock

SPAN = 16  # cells in a link
UNLIMITED = 100.0  # m/s²: stands for no comfort limit
_FORCE_UNIT = 0.1  # m/s²
_EASY = 0.95  # the share of the flat-out speed that the guess may use


class Equipment(NamedTuple):
    """What a stock can do, per kg of effective mass."""

    traction_force: Array
    traction_power: Array
    braking_force: Array
    braking_power: Array
    friction_force: Array
    regeneration: Array
    max_acceleration: Array
    max_deceleration: Array
    max_speed: Array
    top_speed: Array  # on level track
    rotating_mass_factor: Array
    r0: Array
    r1: Array
    r2: Array

    @classmethod
    def of(cls, stock: Stock) -> "Equipment":
        def given(value: float | None, default: Array) -> Array:
            return default if value is None else value

        return cls(
            stock.traction_force,
            stock.traction_power,
            stock.braking_force,
            given(stock.braking_power, 1e3 * stock.braking_force),
            given(stock.friction_force, 0.0),
            given(stock.regeneration, 0.0),
            given(stock.max_acceleration, UNLIMITED),
            given(stock.max_deceleration, UNLIMITED),
            given(stock.max_speed, 1e3),
            Dynamics.of(stock).top_speed,
            stock.rotating_mass_factor,
            *stock.resistance,
        )

    def take(self, index: Array) -> "Equipment":
        return Equipment(*(field[index] for field in self))

    def force(self, length: Array, entry: Array, exit: Array) -> Array:
        """The mean force that takes a cell from one speed to another.

        Here r0 includes the track's gradient and curve, and r2 its tunnel.
        """
        square = (entry * entry + exit * exit) / 2
        mean = 2 / 3 * (2 * square + entry * exit) / (entry + exit)  # over the distance
        acceleration = (exit * exit - entry * entry) / (2 * length)
        return acceleration + self.r0 + self.r1 * mean + self.r2 * square


class Crossing(NamedTuple):
    entry: Array
    exit: Array
    work: Array


class Cell(Piece):
    """Its unknowns are its specific energy per metre, and then at each end the relative
    change in kinetic energy, in which the force is all but linear, and the time."""

    own: ClassVar[int] = 1
    softness: ClassVar[tuple[float, ...]] = (0.3, *[0.03] * 11, 0.0, 0.0)

    train: Equipment
    length: Scalar
    entry: Scalar  # the guessed speeds
    exit: Scalar
    given: Scalar  # whether the speed at its exit is, and else its bounds
    lowest: Scalar
    highest: Scalar

    def _speeds(self, x: Sequence[Scalar]) -> tuple[Scalar, Scalar]:
        return self.entry * jnp.sqrt(1 + x[1]), self.exit * jnp.sqrt(1 + x[3])

    def driving(self, x: Sequence[Scalar]) -> Crossing:
        return Crossing(*self._speeds(x), self.length * _FORCE_UNIT * (1 + x[0]))

    def __call__(self, x: Sequence[Scalar]) -> tuple[Scalar, Sequence[Scalar]]:
        train, (entry, exit), drawn = self.train, self._speeds(x), _FORCE_UNIT * (1 + x[0])
        force, pace = train.force(self.length, entry, exit), 2 / (entry + exit)
        acceleration = (exit * exit - entry * entry) / (2 * self.length)
        saving, braking = train.regeneration, force + train.friction_force

        def above(speed: Array) -> Scalar:
            spare = 1 + x[3] - (speed / jnp.where(self.given, 1.0, self.exit)) ** 2
            return jnp.where(self.given, 1.0, spare)

        forces = [
            # The energy is the largest of some smooth functions, and no less.
            drawn - force,
            drawn - saving * force,
            train.traction_force - force,
            train.traction_power * pace - force,
            train.braking_force + braking,
            train.braking_power * pace + braking,
        ]
        speeds = [above(CREEP_SPEED), jnp.where(self.given, 1.0, -above(self.highest))]
        if not isinstance(self, PlainCell):
            forces += [
                jnp.where(saving > 0, drawn + saving * train.braking_force, 1.0),
                jnp.where(saving > 0, drawn + saving * train.braking_power * pace, 1.0),
                train.max_acceleration - acceleration,
                train.max_deceleration + acceleration,
            ]
            speeds.insert(0, above(self.lowest))
        lateness, work = self.spare_time(x, self.length * pace), self.driving(x).work
        return work / self.work_unit, [lateness, *(f / _FORCE_UNIT for f in forces), *speeds]


class PlainCell(Cell):
    """With no friction brake, comfort limit or speed window, it has fewer constraints."""

    softness: ClassVar[tuple[float, ...]] = (0.3, *[0.03] * 6, 0.0, 0.0)


class Cells(Course):
    """Arrays over cells. Each pair is for the entry and the exit."""

    train: Equipment
    length: Array
    given: Array  # whether the speed is, in which case it is the lowest
    lowest: Array
    highest: Array
    fastest: Array  # roughly
    plain: bool = eqx.field(static=True)  # no friction brake, comfort limit or speed window

    def least_time(self) -> Links:
        return (2 * self.length / self.fastest.sum(axis=0)).reshape(SPAN, -1).sum(axis=0)

    def pieces(self, start: Start) -> Cell:
        still = lax.stop_gradient(self)
        share = jnp.minimum(still.least_time() / start.allowed, _EASY)
        ends = start.at_ends(share)
        entry, exit = jnp.where(ends > 0, ends, share[None])
        along = np.arange(1, SPAN)[None, :, None] / SPAN
        inner = entry[None, None] + along * (exit - entry)[None, None]
        speed = still.fastest * along_links(jnp.stack([entry, exit]), inner)
        speed = jnp.maximum(speed, 2 * CREEP_SPEED)
        speed = jnp.where(self.given, self.lowest, speed)

        time = lax.stop_gradient(2 * self.length / speed.sum(axis=0)).reshape(SPAN, -1)
        running_time = time * (start.running_time / time.sum(axis=0))[None]
        units = jnp.tile(start.time_unit, SPAN), time.ravel(), _FORCE_UNIT * still.length
        bounds = self.given[1], self.lowest[1], self.highest[1]
        kind = PlainCell if self.plain else Cell
        return kind(
            running_time.ravel(), *units, self.train, self.length, speed[0], speed[1], *bounds
        )
