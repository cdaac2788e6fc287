"""Direct transcription by short cells of constant acceleration: the element for real track.

A cell's time and work are exact for that motion. The limits on force hold for their
means over its length, so the error falls with the square of its length.
"""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jaxtyping import Bool, Float, Scalar

from railax._driving.element import RunElement
from railax._driving.forces import Forces, Speeds, acceleration
from railax._numerics.arrays import AnyArray, Elementwise
from railax._numerics.interior.program import Elements, Terms

SPAN = 8  # cells in a link, which the solver joins in pairs, and those in pairs

ENERGY_TRUST_RADIUS = 4.0  # tuned: the longest step, as a multiple of the kinetic energy
CRAWL_COST = 0.2  # tuned: the tie-break's weight on the square of the pace
STEADYING = 1e-5  # tuned: and on the square of the speed, where time is free
FREE_TIME = 2e-5  # tuned: N/kg, times a typical speed: the price below which it is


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
