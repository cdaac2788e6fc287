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
from jax import Array, lax
from jaxtyping import Bool, Float, Int, Scalar, Shaped
from numpy import ndarray

from railax._driving.element import Discretisation, GuessedTimes, LinkPlaces, Links, RunElement
from railax._driving.forces import CREEP_SPEED, Forces, Speeds, acceleration
from railax._numerics.arrays import AnyArray, Elementwise, is_shared, namespace
from railax._numerics.interior.program import Elements, Terms, along_links

SPAN = 8  # cells in a link, which the solver joins in pairs, and those in pairs

# The indices of a cell's unknowns, but for its two times.
_DRAWN, _ENTRY_ENERGY, _EXIT_ENERGY = 0, -4, -2

ENERGY_TRUST_RADIUS = 4.0  # tuned: the longest step, as a multiple of the kinetic energy
CRAWL_COST = 0.2  # tuned: the tie-break's weight on the square of the pace
STEADYING = 1e-5  # tuned: the tie-break's weight on the square of the speed, where time is free
FREE_TIME = 2e-5  # tuned: N/kg, times a typical speed: the price below which time counts as free

_FORCE_UNIT = 0.1  # N/kg: about a train's resistance at speed
_SHORT_CELL = 0.05  # m: a shorter one has the units of this, or it would swamp the factors
_GUESSED_SPEED = 0.95  # the share of the top and the flat-out speeds that the guess may use
_HIGHEST_FLOOR = 0.99  # the share of the flat-out speed, where a given speed forces the guess up
_GUESSED_BRAKING = 0.8  # the share of the brakes that the guess may use
_GUESSED_POWER = 2 / 3  # the share of the power that is left after the resistance
_LEAST_ACCELERATION = 0.02  # m/s²: what the guess assumes of any train, however steep the track

_Each = Float[AnyArray, " cells"]
_Pairs = Float[AnyArray, "2 cells"]  # for the entry and the exit
_Flags = Bool[AnyArray, "2 cells"]


def crossing_time(length: Elementwise, entry: Elementwise, exit: Elementwise) -> Elementwise:
    return length * (2 / (entry + exit))


def overhang_time(overhang: Elementwise, speed: Elementwise) -> Elementwise:
    """Return the seconds in which a train covers a `Cells.overhang`, which is zero at a stop."""
    return overhang / jnp.maximum(speed, CREEP_SPEED)


def in_running_order(by_element: Shaped[Array, "*rows cells"]) -> Shaped[Array, "*rows cells"]:
    """Reorder values from the solver's order of elements, link after link."""
    by_link = by_element.reshape(*by_element.shape[:-1], SPAN, -1)
    return by_link.swapaxes(-1, -2).reshape(by_element.shape)


class Crossing(NamedTuple):
    """The speeds at which a train enters and leaves a cell, and the J/kg that it draws there."""

    entry: Elementwise
    exit: Elementwise
    work: Elementwise


class Cell(RunElement):
    """A cell of track, driven at constant acceleration.

    Its own unknown is the specific energy that it draws per metre. That is an epigraph variable: at
    least each of the law's smooth `energy_floors`.

    At each end it has the relative change in kinetic energy, in which the force is all but linear,
    and then the time.
    """

    own: ClassVar[int] = 1

    train: Forces
    length: Float[AnyArray, " elements"]
    force_unit: Elements
    entry: Elements  # the guessed speeds
    exit: Elements
    drawn: Elements  # the guessed energy per metre
    cruise: Elements  # a typical speed
    crawl_penalty: Elements  # the factor on the tie-break's cost for a low speed at the exit
    given: Bool[AnyArray, " elements"]  # whether the speed at the exit is given
    # The bounds on that speed, where it is not given.
    creep: Float[AnyArray, " elements"]
    lowest: Float[AnyArray, " elements"]
    highest: Float[AnyArray, " elements"]
    overhang: tuple[Elements, Elements] | None  # as in `Cells`

    def driving(self, x: Sequence[Scalar]) -> Crossing:
        entry = self.entry * jnp.sqrt(1 + x[_ENTRY_ENERGY])
        exit = self.exit * jnp.sqrt(1 + x[_EXIT_ENERGY])
        return Crossing(entry, exit, self.length * self._drawn(x))

    def changes(self, x: Sequence[Scalar]) -> Sequence[Scalar]:
        return x[self.own :]

    def _drawn(self, x: Sequence[Scalar]) -> Scalar:
        return self.drawn + self.force_unit * x[_DRAWN]

    def _scaled(self, forces: Sequence[Elementwise]) -> list[Elementwise]:
        inverse = 1 / self.force_unit
        return [force * inverse for force in forces]

    def terms(self, x: Sequence[Scalar]) -> Terms:
        return self._terms(x, self.driving(x))

    def _terms(self, x: Sequence[Scalar], crossing: Crossing) -> Terms:
        """Return the terms, given how the cell is crossed at these unknowns."""
        train, (entry, exit, work) = self.train, crossing
        force, speeds = train.mean_force(self.length, entry, exit), Speeds.of(entry, exit)
        margins = *self._energy_margins(x, force), *train.force_margins(force, speeds)
        taken = self.length * speeds.pace
        if self.overhang is not None:
            before, after = map(overhang_time, self.overhang, (entry, exit))
            taken += after - before
        below = jnp.where(self.given, 1.0, -self._margin_above(x, self.highest))
        return Terms(
            cost=self.cost(x, work),
            equation=self.spare_time(x, taken),
            inequalities=[*self._scaled(margins), *self._extra_inequalities(x, speeds)],
            bounds=[self._margin_above(x, self.creep), below],
        )

    def _energy_margins(self, x: Sequence[Scalar], force: Elementwise) -> list[Elementwise]:
        """Return the constraints that the energy drawn is enough for a net force."""
        return [self._drawn(x) - floor for floor in self.train.energy_floors(force)]

    def _drawn_in_braking(self, x: Sequence[Scalar]) -> Scalar:
        """Return the part of the energy drawn per metre that the main brake's limits bound."""
        return self._drawn(x)

    def tie_break(self, x: Sequence[Scalar], multiplier: Scalar, tie: Scalar) -> Scalar:
        """Return a cost that prefers a steady speed, for a train that has time to spare.

        Losing time is not convex: it pays to crawl in one cell. The first term spreads the
        crawl over a stretch, which can slide to the best place before it narrows. The second
        chooses among runs that all cost the same, and so must outlast the barrier.
        """
        entry_square = self.entry**2 * (1 + x[_ENTRY_ENERGY])
        square = (entry_square + self.exit**2 * (1 + x[_EXIT_ENERGY])) / self.cruise**2
        # The second term raises the price of time itself, so a weight that fell any faster with
        # that price could oscillate.
        price = jnp.abs(multiplier) * self.work_unit / self.lateness_unit
        steadying = jnp.where(tie > 0, STEADYING, 0.0) / (1 + price / (FREE_TIME * self.cruise))
        return tie * CRAWL_COST * self.crawl_penalty / (1 + x[_EXIT_ENERGY]) + steadying * square

    def step_size(self, x: Sequence[Scalar], step: Sequence[Scalar]) -> Scalar:
        entry, exit = (jnp.abs(step[k]) / (1 + x[k]) for k in (_ENTRY_ENERGY, _EXIT_ENERGY))
        return jnp.maximum(entry, exit) / ENERGY_TRUST_RADIUS

    def _margin_above(self, x: Sequence[Scalar], speed: Elementwise) -> Scalar:
        """Return the relative margin of the kinetic energy at the exit over that of a speed."""
        margin = 1 + x[_EXIT_ENERGY] - (speed / jnp.where(self.given, 1.0, self.exit)) ** 2
        return jnp.where(self.given, 1.0, margin)

    def _extra_inequalities(self, x: Sequence[Scalar], speeds: Speeds) -> list[Elementwise]:
        """Return the constraints that a friction brake, comfort limits and speed windows add."""
        train, entry, exit = self.train, speeds.entry, speeds.exit
        margins: list[Elementwise] = [
            jnp.where(train.regeneration > 0, self._drawn_in_braking(x) - floor, 1.0)
            for floor in train.regeneration_floors(speeds)
        ]
        margins += train.comfort_margins(acceleration(self.length, entry, exit))
        return [*self._scaled(margins), self._margin_above(x, self.lowest)]


class PlainCell(Cell):
    """A quicker cell, for a fleet with no friction brake, comfort limit or speed window."""

    def _extra_inequalities(self, x: Sequence[Scalar], speeds: Speeds) -> list[Elementwise]:
        return []


class Cells(Discretisation):
    """The cells of a fleet, with each one's law of force and its bounds on speed."""

    train: Forces
    length: _Each
    given: _Flags  # whether the speed is given, in which case `lowest` holds it
    creep: _Pairs  # the slowest that any train may run
    lowest: _Pairs
    highest: _Pairs
    floor: _Pairs  # roughly, the slowest that the train can run
    envelope: _Pairs  # roughly, the fastest that it can run
    # Whether a first solve found that the train all but stops between its stops, to lose time.
    halts_in_the_open: Bool[AnyArray, " cells"]
    plain: bool = eqx.field(static=True)  # whether `PlainCell` will do
    # The metres from each end of a cell on to the point whose time it has. They are zero unless a
    # derivative moves a point and a change of limit that share a node, which follows the limit.
    overhang: _Pairs | None = None

    def starts(self, places: LinkPlaces) -> _Each:
        """Return the position at which each cell starts, times its train's heading."""
        length = jnp.reshape(self.length, (SPAN, -1))
        before = jnp.cumsum(length.sum(axis=0)) - length.sum(axis=0)
        if self.overhang is not None:  # a section's first node is so far before its point
            before_point = jnp.reshape(self.overhang[0], (SPAN, -1))[0]
            places = places._replace(start=places.start - before_point[places.first_link])
        start = places.start + (before - before[places.first_link])
        return (start[None] + (length.cumsum(axis=0) - length)).ravel()

    def take(self, index: Int[ndarray, " taken"]) -> Self:
        return jax.tree.map(
            lambda x: x if is_shared(x) else x.take(index, axis=-1), self, is_leaf=is_shared
        )

    def least_time(self) -> Links:
        return jnp.reshape(crossing_time(self.length, *self.envelope), (SPAN, -1)).sum(axis=0)

    def _speeds(self, times: GuessedTimes) -> _Pairs:
        """Guess the speeds, as the share of the `envelope` at which each link takes its time."""
        share = jnp.minimum(self.least_time() / times.allowed, _GUESSED_SPEED)
        ends = times.at_ends(share)
        entry, exit = jnp.where(ends > 0, ends, share[None])
        along = np.arange(1, SPAN)[None, :, None] / SPAN
        inner = entry[None, None] + along * (exit - entry)[None, None]
        speed = self.envelope * along_links(jnp.stack([entry, exit]), inner)
        return jnp.maximum(speed, self.floor)

    def elements(self, times: GuessedTimes) -> Cell:
        constant = lax.stop_gradient(self)
        speed = jnp.where(self.given, self.lowest, constant._speeds(times))
        guessed = lax.stop_gradient(speed)
        cruise = jnp.tile(times.mean(guessed.reshape(2 * SPAN, -1).mean(axis=0)), SPAN)
        exit = jnp.where(self.given[1], cruise, guessed[1])

        time = lax.stop_gradient(jnp.reshape(crossing_time(self.length, *speed), (SPAN, -1)))
        running_time = time * (times.running_time / time.sum(axis=0))[None]
        entry_rate, exit_rate = times.clock_rates
        other_cells = (SPAN - 1) * len(times.allowed)  # than the first, or the last, of each link
        unit_factor = jnp.maximum(_SHORT_CELL / constant.length, 1.0)
        force_unit = _FORCE_UNIT * unit_factor
        return (PlainCell if self.plain else Cell)(
            running_time=running_time.ravel(),
            clock_rates=(
                jnp.pad(entry_rate, (0, other_cells)),
                jnp.pad(exit_rate, (other_cells, 0)),
            ),
            time_unit=jnp.tile(times.time_unit, SPAN),
            lateness_unit=time.ravel() * unit_factor,
            work_unit=force_unit * constant.length,
            train=self.train,
            length=self.length,
            force_unit=force_unit,
            entry=speed[0],
            exit=speed[1],
            drawn=force_unit + jnp.maximum(constant.train.mean_force(constant.length, *guessed), 0),
            cruise=cruise,
            crawl_penalty=jnp.where(self.halts_in_the_open, (cruise / exit) ** 2, 1.0),
            given=self.given[1],
            creep=self.creep[1],
            lowest=self.lowest[1],
            highest=self.highest[1],
            overhang=None if self.overhang is None else tuple(self.overhang),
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
    cap = xp.where(given, highest, xp.minimum(highest, _GUESSED_SPEED * top_speed[None]))

    def forwards(cap: _Pairs, gain: _Each, restarts: _Flags = given) -> _Pairs:
        """Return the highest values within `cap` that rise by at most `gain` over each cell."""
        joint = xp.where(restarts[0], xp.abs(cap).max(), 0.0)  # no cap acts past a given speed
        total = xp.cumsum(xp.stack([joint, gain], axis=1).ravel())
        slack = cap.T.ravel() - total
        least = np.minimum.accumulate(slack) if xp is np else lax.cummin(slack)
        return (least + total).reshape(-1, 2).T

    def backwards(cap: _Pairs, gain: _Each) -> _Pairs:
        """Return the highest values within `cap` that fall by at most `gain` over each cell."""
        cap, gain = cap[::-1, ::-1], gain[::-1]
        return forwards(cap, gain, xp.roll(given, -1, axis=1)[:, ::-1])[::-1, ::-1]

    def root(square: _Pairs) -> _Pairs:
        return xp.sqrt(xp.maximum(square, 0.0))

    accelerating = 2 * length * xp.maximum(train.greatest_acceleration, _LEAST_ACCELERATION)
    powering = 3 * _GUESSED_POWER * length * train.traction_power
    braking = (
        2 * _GUESSED_BRAKING * length * xp.maximum(train.greatest_deceleration, _LEAST_ACCELERATION)
    )
    square = xp.minimum(forwards(cap**2, accelerating), backwards(cap**2, braking))
    power = train.braking_power + train.friction_force * top_speed
    cube = xp.minimum(
        forwards(cap**3, powering), backwards(cap**3, 3 * _GUESSED_BRAKING * length * power)
    )
    envelope = xp.minimum(xp.minimum(root(square), xp.cbrt(cube)), highest)
    square = xp.minimum(forwards(-(lowest**2), braking), backwards(-(lowest**2), accelerating))
    floor = xp.maximum(root(-square), xp.cbrt(-backwards(-(lowest**3), powering)))
    return xp.maximum(xp.minimum(floor, _HIGHEST_FLOOR * envelope), 2 * creep), envelope
