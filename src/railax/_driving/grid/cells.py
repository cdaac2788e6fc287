"""Direct transcription by short cells of constant acceleration: the element for real track.

A cell's time and work are exact for that motion. The limits on force hold for their
means over its length, so the error falls with the square of its length.

A rough way to drive the cells gives the solver its start. Its constants need only put that
strictly inside the bounds. They were set by trial, and change the number of iterations and not
the equations.
"""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int, Scalar
from numpy import ndarray

from railax._driving.element import Discretisation, GuessedTimes, Links, RunElement
from railax._driving.forces import Forces, Speeds, acceleration
from railax._numerics.arrays import AnyArray, Elementwise, is_shared, namespace
from railax._numerics.interior.program import Elements, Terms, along_links

SPAN = 8  # cells in a link, which the solver joins in pairs, and those in pairs

ENERGY_TRUST_RADIUS = 4.0  # tuned: the longest step, as a multiple of the kinetic energy
CRAWL_COST = 0.2  # tuned: the tie-break's weight on the square of the pace
STEADYING = 1e-5  # tuned: and on the square of the speed, where time is free
FREE_TIME = 2e-5  # tuned: N/kg, times a typical speed: the price below which it is

_FORCE_UNIT = 0.1  # N/kg: about a train's resistance at speed
_SHORT_CELL = 0.05  # m: a shorter one has the units of this, or it would swamp the factors
_EASY = 0.95  # the share of the top speed, and of the flat-out speed, that the guess may use
_INSIDE = 0.99  # and of the flat-out speed, where a given speed leaves it no choice
_GENTLE = 0.8  # the share of the brakes that it may use
_POWERED = 2 / 3  # the share of the power that is left after the resistance
_FEEBLE = 0.02  # m/s²: what it takes any train to manage, however steep the track

_Each = Float[AnyArray, " cells"]
_Pairs = Float[AnyArray, "2 cells"]  # for the entry and the exit
_Flags = Bool[AnyArray, "2 cells"]


def crossing_time(length: Elementwise, entry: Elementwise, exit: Elementwise) -> Elementwise:
    return length * (2 / (entry + exit))


class Crossing(NamedTuple):
    entry: Elementwise
    exit: Elementwise
    work: Elementwise


class Cell(RunElement):
    """A cell of track, driven at constant acceleration.

    Its unknowns are its specific energy per metre, and then at each end the time and the relative
    change in kinetic energy, in which the force is all but linear.

    The energy is an epigraph variable: at least each of its smooth floors.
    """

    own: ClassVar[int] = 1

    train: Forces
    length: Float[AnyArray, " elements"]
    force_unit: Elements
    entry: Elements  # the guessed speeds
    exit: Elements
    drawn: Elements  # and energy per metre
    cruise: Elements  # a typical speed
    crawl_penalty: Elements  # how much it minds crawling
    given: Bool[AnyArray, " elements"]  # whether the speed at its exit is, and else its bounds
    creep: Float[AnyArray, " elements"]
    lowest: Float[AnyArray, " elements"]
    highest: Float[AnyArray, " elements"]

    def driving(self, x: Sequence[Scalar]) -> Crossing:
        entry, exit = self.entry * jnp.sqrt(1 + x[1]), self.exit * jnp.sqrt(1 + x[3])
        return Crossing(entry, exit, self.length * self._drawn(x))

    def changes(self, x: Sequence[Scalar]) -> Sequence[Scalar]:
        return x[1:]

    def _drawn(self, x: Sequence[Scalar]) -> Scalar:
        return self.drawn + self.force_unit * x[0]

    def _scaled(self, forces: Sequence[Elementwise]) -> list[Elementwise]:
        inverse = 1 / self.force_unit
        return [force * inverse for force in forces]

    def terms(self, x: Sequence[Scalar]) -> Terms:
        train, (entry, exit, work) = self.train, self.driving(x)
        force, speeds = train.mean_force(self.length, entry, exit), Speeds.of(entry, exit)
        drawn = [self._drawn(x) - floor for floor in train.energy_floors(force)]
        margins = *drawn, *train.force_margins(force, speeds)
        below = jnp.where(self.given, 1.0, -self._above(x, self.highest))
        return Terms(
            cost=self.cost(x, work),
            equation=self.spare_time(x, self.length * speeds.pace),
            inequalities=[*self._scaled(margins), *self._extras(x, speeds)],
            bounds=[self._above(x, self.creep), below],
        )

    def tie_break(self, x: Sequence[Scalar], multiplier: Scalar, tie: Scalar) -> Scalar:
        """Return a cost that prefers a steady speed, for a train that has time to spare.

        Losing time is not convex: it pays to crawl in one cell. The first term spreads the
        crawl over a stretch, which can slide to the best place before it narrows. The second
        chooses among runs that all cost the same, and so must outlast the barrier.
        """
        square = (self.entry**2 * (1 + x[1]) + self.exit**2 * (1 + x[3])) / self.cruise**2
        # It raises the price itself, so one that fell faster with the price could oscillate.
        price = jnp.abs(multiplier) * self.work_unit / self.lateness_unit
        steadying = jnp.where(tie > 0, STEADYING, 0.0) / (1 + price / (FREE_TIME * self.cruise))
        return tie * CRAWL_COST * self.crawl_penalty / (1 + x[3]) + steadying * square

    def step_size(self, x: Sequence[Scalar], step: Sequence[Scalar]) -> Scalar:
        entry, exit = (jnp.abs(step[k]) / (1 + x[k]) for k in (1, 3))
        return jnp.maximum(entry, exit) / ENERGY_TRUST_RADIUS

    def _above(self, x: Sequence[Scalar], speed: Elementwise) -> Scalar:
        """Return the relative margin of the kinetic energy at the exit over that of a speed."""
        spare = 1 + x[3] - (speed / jnp.where(self.given, 1.0, self.exit)) ** 2
        return jnp.where(self.given, 1.0, spare)

    def _extras(self, x: Sequence[Scalar], speeds: Speeds) -> list[Elementwise]:
        """Return the constraints that a friction brake, comfort limits and speed windows add."""
        train, (entry, exit, _) = self.train, speeds
        margins: list[Elementwise] = [
            jnp.where(train.regeneration > 0, self._drawn(x) - floor, 1.0)
            for floor in train.regeneration_floors(speeds)
        ]
        margins += train.comfort_margins(acceleration(self.length, entry, exit))
        return [*self._scaled(margins), self._above(x, self.lowest)]


class PlainCell(Cell):
    """A quicker cell, for a fleet with no friction brake, comfort limit or speed window."""

    def _extras(self, x: Sequence[Scalar], speeds: Speeds) -> list[Elementwise]:
        return []


class Cells(Discretisation):
    """The cells of a fleet, with each one's law of force and its bounds on speed."""

    train: Forces
    length: _Each
    given: _Flags  # whether the speed is, in which case it is the lowest
    creep: _Pairs  # the slowest that any train may run
    lowest: _Pairs
    highest: _Pairs
    floor: _Pairs  # roughly, the slowest that it can run
    envelope: _Pairs  # and the fastest
    halts_in_the_open: Bool[AnyArray, " cells"]  # rather than beside a stop, to lose time
    plain: bool = eqx.field(static=True)  # whether `PlainCell` will do

    def take(self, index: Int[ndarray, " taken"]) -> Self:
        return jax.tree.map(
            lambda x: x if is_shared(x) else x.take(index, axis=-1), self, is_leaf=is_shared
        )

    def least_time(self) -> Links:
        return jnp.reshape(crossing_time(self.length, *self.envelope), (SPAN, -1)).sum(axis=0)

    def _speeds(self, times: GuessedTimes) -> _Pairs:
        share = jnp.minimum(self.least_time() / times.allowed, _EASY)
        ends = times.at_ends(share)
        entry, exit = jnp.where(ends > 0, ends, share[None])
        along = np.arange(1, SPAN)[None, :, None] / SPAN
        inner = entry[None, None] + along * (exit - entry)[None, None]
        speed = self.envelope * along_links(jnp.stack([entry, exit]), inner)
        return jnp.maximum(speed, self.floor)

    def elements(self, times: GuessedTimes) -> Cell:
        still = lax.stop_gradient(self)
        speed = jnp.where(self.given, self.lowest, still._speeds(times))
        guessed = lax.stop_gradient(speed)
        cruise = jnp.tile(times.mean(guessed.reshape(2 * SPAN, -1).mean(axis=0)), SPAN)
        exit = jnp.where(self.given[1], cruise, guessed[1])

        time = lax.stop_gradient(jnp.reshape(crossing_time(self.length, *speed), (SPAN, -1)))
        running_time = time * (times.running_time / time.sum(axis=0))[None]
        (early, late), inside = times.clock_rates, (SPAN - 1) * len(times.allowed)
        stretch = jnp.maximum(_SHORT_CELL / still.length, 1.0)
        force_unit = _FORCE_UNIT * stretch
        return (PlainCell if self.plain else Cell)(
            running_time=running_time.ravel(),
            clock_rates=(jnp.pad(early, (0, inside)), jnp.pad(late, (inside, 0))),
            time_unit=jnp.tile(times.time_unit, SPAN),
            lateness_unit=time.ravel() * stretch,
            work_unit=force_unit * still.length,
            train=self.train,
            length=self.length,
            force_unit=force_unit,
            entry=speed[0],
            exit=speed[1],
            drawn=force_unit + jnp.maximum(still.train.mean_force(still.length, *guessed), 0),
            cruise=cruise,
            crawl_penalty=jnp.where(self.halts_in_the_open, (cruise / exit) ** 2, 1.0),
            given=self.given[1],
            creep=self.creep[1],
            lowest=self.lowest[1],
            highest=self.highest[1],
        )


class ResumedCells(Cells):
    """Cells whose `envelope` is the guess itself, taken from an earlier plan."""

    def _speeds(self, times: GuessedTimes) -> _Pairs:
        return self.envelope


def speed_envelopes(
    train: Forces,
    length: _Each,
    top_speed: _Each,
    given: _Flags,
    creep: _Pairs,
    lowest: _Pairs,
    highest: _Pairs,
) -> tuple[_Pairs, _Pairs]:
    """Estimate the least and the greatest speeds at both ends of cells in running order.

    With no resistance, v² grows in step with the distance under a limit on force, and
    v³ under one on power. So each envelope is a running minimum.
    """
    xp = namespace(*train.numbers, length, lowest, highest)
    cap = xp.where(given, highest, xp.minimum(highest, _EASY * top_speed[None]))

    def reach(cap: _Pairs, gain: _Each, afresh: _Flags = given) -> _Pairs:
        joint = xp.where(afresh[0], xp.abs(cap).max(), 0.0)  # nothing reaches past a given speed
        total = xp.cumsum(xp.stack([joint, gain], axis=1).ravel())
        slack = cap.T.ravel() - total
        least = np.minimum.accumulate(slack) if xp is np else lax.cummin(slack)
        return (least + total).reshape(-1, 2).T

    def back(cap: _Pairs, gain: _Each) -> _Pairs:
        return reach(cap[::-1, ::-1], gain[::-1], xp.roll(given, -1, axis=1)[:, ::-1])[::-1, ::-1]

    def root(square: _Pairs) -> _Pairs:
        return xp.sqrt(xp.maximum(square, 0.0))

    pulling = 2 * length * xp.maximum(train.greatest_acceleration, _FEEBLE)
    powering = 3 * _POWERED * length * train.traction_power
    braking = 2 * _GENTLE * length * xp.maximum(train.greatest_deceleration, _FEEBLE)
    square = xp.minimum(reach(cap**2, pulling), back(cap**2, braking))
    power = train.braking_power + train.friction_force * top_speed
    cube = xp.minimum(reach(cap**3, powering), back(cap**3, 3 * _GENTLE * length * power))
    envelope = xp.minimum(xp.minimum(root(square), xp.cbrt(cube)), highest)
    square = xp.minimum(reach(-(lowest**2), braking), back(-(lowest**2), pulling))
    floor = xp.maximum(root(-square), xp.cbrt(-back(-(lowest**3), powering)))
    return xp.maximum(xp.minimum(floor, _INSIDE * envelope), 2 * creep), envelope
