"""The force law: what resists a train, what limits its traction and brakes, and what it pays.

To add a limit on force, give `Forces` its number, put it in `traction_limits` or
`braking_limits`, and name its key in `EXTRA_LIMITS`, which sends a stock that has it to the
grid. The cells, the flat-out run, the advice and the checks then all obey it. The paper's own
two limits are also integrated over the speed, in `level/dynamics.py`, and the solver's guesses
go roughly by them.

Forces are in N per kg of effective mass. Everything is elementwise, on plain numbers or on
NumPy's or JAX's arrays. No JAX is imported.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._driving import curves
from railax._numerics.arrays import (
    AnyArray,
    Elementwise,
    Shared,
    greater,
    least,
    namespace,
    stacked,
)
from railax._railway.stock import Stock

CREEP_SPEED = 0.1  # m/s: the slowest that a train may run between stops
FASTEST = 1000.0  # m/s: beyond every train, so it stands for no limit

# The keys of the limits that the paper's train lacks.
EXTRA_LIMITS = (
    "friction_force",
    "max_acceleration",
    "max_deceleration",
    "traction_curve",
    "braking_curve",
)
# The keys of a line, a train or a stock that the exact engine cannot solve.
NEEDS_GRID = (
    "reverse_speed_limits",
    "gradients",
    "curves",
    "tunnels",
    "neutral_sections",
    "speeds",
    "regeneration",
    "speed_windows",
    *EXTRA_LIMITS,
)
# The keys whose constraints the grid's quicker `PlainCell` leaves out.
NEEDS_FULL_CELL = ("speed_windows", "friction_force", "max_acceleration", "max_deceleration")

_CREEP_RAMP = 2.0  # m, in which even 0.003 m/s² reaches the creep speed
_NO_LIMIT = 100.0  # m/s², or N/kg
_ABOVE_PEAK = 1.05  # times a curve's peak: a limit that never binds, but is near enough to guess by
_AT_LIMIT = 1e-5  # m/s²: a force this near to a limit on power follows it within its cell
_AT_REST = 1e-9  # m/s: stands for zero, at which a limit on power allows any force
_NEWTON_STEPS = 10  # from within a factor of 3 of the root, which is ample for every bit

Davis = Sequence[Elementwise] | Float[AnyArray, "3 *#batch"]  # r0, r1 and r2
Balances = Sequence[Elementwise] | Float[AnyArray, "3 *#batch"]  # from `balancing_speeds`
_Array = TypeVar("_Array", bound=AnyArray)
_Index = Int[ndarray, " taken"] | Bool[ndarray, " all"] | slice


def creep_speed(distance: _Array) -> _Array:
    """Return the slowest that a train may run so many metres from a stop."""
    xp = namespace(distance)
    return CREEP_SPEED * xp.sqrt(xp.clip(distance / _CREEP_RAMP, 1e-12, 1.0))


def davis(resistance: Davis, speed: Elementwise) -> Elementwise:
    """Return the resistance by the Davis formula, r(v) = r0 + r1 v + r2 v²."""
    r0, r1, r2 = resistance
    return r0 + speed * (r1 + speed * r2)


def phi(resistance: Davis, speed: Elementwise) -> Elementwise:
    """Return φ(v) = v r(v), the power that holds a speed."""
    return speed * davis(resistance, speed)


def phi_slope(resistance: Davis, speed: Elementwise) -> Elementwise:
    r0, r1, r2 = resistance
    return r0 + speed * (2 * r1 + 3 * speed * r2)


def psi(resistance: Davis, speed: Elementwise) -> Elementwise:
    """Return ψ(v) = v² r′(v), the energy that one more second saves in a section held at v."""
    _, r1, r2 = resistance
    return speed**2 * (r1 + 2 * r2 * speed)


def psi_slope(resistance: Davis, speed: Elementwise) -> Elementwise:
    _, r1, r2 = resistance
    return speed * (2 * r1 + 6 * r2 * speed)


def acceleration(length: Elementwise, entry: Elementwise, exit: Elementwise) -> Elementwise:
    """Return the constant acceleration that takes a train between two speeds over a length."""
    return (exit * exit - entry * entry) / (2 * length)


class Speeds(NamedTuple):
    """The speeds of a stretch at constant acceleration, over which limits on force are averaged."""

    entry: Elementwise
    exit: Elementwise
    pace: Elementwise  # seconds per metre

    @classmethod
    def of(cls, entry: Elementwise, exit: Elementwise | None = None) -> "Speeds":
        """Describe a stretch from one speed to another, or with no `exit`, a single instant.

        An instant may be at rest, but a stretch may not be at rest at both ends.
        """
        if exit is not None:
            return cls(entry, exit, 2 / (entry + exit))
        speed = greater(entry, _AT_REST)
        return cls(speed, speed, 1 / speed)


class Sheet(NamedTuple):
    """The limits that a data sheet adds: two curves, and a brake that gives a deceleration."""

    tables: Shared  # every stock's traction curve, and then its braking curve
    first: Int[AnyArray, "*#batch"] | int  # the index at which this stock's tables begin
    deceleration: Elementwise  # m/s², for a stock whose brake is given as a rate

    def take(self, index: _Index) -> "Sheet":
        return Sheet(self.tables, self.first[index], self.deceleration[index])  # type: ignore[index]


class Forces(NamedTuple):
    """A stock's force law, with a value that never binds for each limit that the stock lacks.

    The fields are named as in `Stock`. Each is a number, or an array by train or by cell.
    """

    traction_force: Elementwise
    traction_power: Elementwise
    braking_force: Elementwise
    braking_power: Elementwise
    friction_force: Elementwise
    regeneration: Elementwise
    max_acceleration: Elementwise
    max_deceleration: Elementwise
    max_speed: Elementwise
    rotating_mass_factor: Elementwise
    r0: Elementwise
    r1: Elementwise
    r2: Elementwise
    sheet: Sheet | None = None  # None if no stock of the fleet needs one, which is quicker

    @classmethod
    def of(cls, stock: Stock) -> "Forces":
        """Return a stock's force law on level, straight and open track.

        If the stock's brake is only a rate, that rate goes in `sheet.deceleration`. The law then
        has no `max_deceleration` and no `friction_force`.
        """
        traction, braking = (
            curves.tabulate_curve(curve) if len(curve) else None
            for curve in (stock.traction_curve, stock.braking_curve)
        )
        by_rate = stock._brakes_by_rate
        rate = _or_default(stock.max_deceleration, _NO_LIMIT)
        sheet = None
        if by_rate or traction is not None or braking is not None:
            sheet = _sheet(traction, braking, rate if by_rate else _NO_LIMIT)
        r0, r1, r2 = stock.resistance
        return cls(
            *_force_and_power(stock.traction_force, stock.traction_power, traction),
            *_force_and_power(stock.braking_force, stock.braking_power, braking),
            0.0 if by_rate else _or_default(stock.friction_force, 0.0),
            _or_default(stock.regeneration, 0.0),
            _or_default(stock.max_acceleration, _NO_LIMIT),
            _NO_LIMIT if by_rate else rate,
            _or_default(stock.max_speed, FASTEST),
            stock.rotating_mass_factor,
            r0,
            r1,
            r2,
            sheet,
        )

    @property
    def numbers(self) -> tuple[Elementwise, ...]:
        """The fields that are numbers, which are all but the sheet."""
        return self[:-1]

    def take(self, index: _Index) -> "Forces":
        taken = [field[index] for field in self.numbers]  # type: ignore[index]
        return Forces._make([*taken, self.sheet and self.sheet.take(index)])

    def one_by_one(self) -> list["Forces"]:
        """Split a law over NumPy's arrays into a list of laws in plain numbers."""
        columns = np.array(self.numbers).tolist()
        sheet = self.sheet
        if sheet is not None:
            own = (np.asarray(field).tolist() for field in (sheet.first, sheet.deceleration))
            columns.append(map(functools.partial(Sheet, sheet.tables), *own))
        return list(map(Forces, *columns))

    # What resists the train.

    @property
    def davis(self) -> Davis:
        return self.r0, self.r1, self.r2

    def on_track(self, climb: Elementwise, drag: Elementwise, supply: Elementwise) -> "Forces":
        """Return the law on a piece of track.

        `climb` is the force of gradient and curve per kg of mass, and `drag` is what a tunnel adds
        to r2. `supply` is 1, or 0 in a neutral section.
        """
        return self._replace(
            traction_force=supply * self.traction_force,
            regeneration=supply * self.regeneration,
            r0=self.r0 + climb / self.rotating_mass_factor,
            r2=self.r2 + drag,
        )

    def resistance(self, speed: Elementwise) -> Elementwise:
        return davis(self.davis, speed)

    def mean_resistance(self, entry: Elementwise, exit: Elementwise) -> Elementwise:
        """Return the mean resistance over a distance at constant acceleration."""
        square = (entry * entry + exit * exit) / 2
        mean = 2 / 3 * (2 * square + entry * exit) / (entry + exit)
        return self.r0 + self.r1 * mean + self.r2 * square

    def mean_force(self, length: Elementwise, entry: Elementwise, exit: Elementwise) -> Elementwise:
        """Return the mean force that takes a train from one speed to another over a length."""
        return acceleration(length, entry, exit) + self.mean_resistance(entry, exit)

    # What limits it. Each limit is smooth in the speeds, and the least of them holds.

    def traction_limits(self, speeds: Speeds) -> list[Elementwise]:
        """Return each limit on the traction. The least of them holds."""
        limits = [self.traction_force, self.traction_power * speeds.pace]
        sheet = self.sheet
        if sheet is not None:
            entry, exit = speeds.entry, speeds.exit
            limits.append(curves.mean_force(sheet.tables.array, sheet.first, entry, exit))
        return limits

    def braking_limits(self, speeds: Speeds) -> list[Elementwise]:
        """Return each limit on the main brake, which is the only one that can regenerate.

        The least of them holds, and the friction brake comes on top.
        """
        limits = [self.braking_force, self.braking_power * speeds.pace]
        sheet = self.sheet
        if sheet is not None:
            # A stock has a curve or a deceleration, never both, so the two never cross.
            entry, exit = speeds.entry, speeds.exit
            curve = curves.mean_force(sheet.tables.array, sheet.first + curves.KNOTS, entry, exit)
            needed = greater(sheet.deceleration - self.mean_resistance(entry, exit), 0.0)
            limits.append(least([curve, needed]))
        return limits

    def traction(self, speed: Elementwise, exit: Elementwise | None = None) -> Elementwise:
        """Return the most traction at a speed, which is the paper's H(v).

        With an `exit` speed, it is the least of the limits' means on the way there.
        """
        return least(self.traction_limits(Speeds.of(speed, exit)))

    def braking(self, speed: Elementwise, exit: Elementwise | None = None) -> Elementwise:
        """Return the most force of the main brake at a speed, which is the paper's K(v).

        With an `exit` speed, it is the least of the limits' means on the way there.
        """
        return least(self.braking_limits(Speeds.of(speed, exit)))

    def both_brakes(self, speed: Elementwise, exit: Elementwise | None = None) -> Elementwise:
        """Return the most force of the main brake and the friction brake together."""
        return self.braking(speed, exit) + self.friction_force

    def force_margins(self, force: Elementwise, speeds: Speeds) -> list[Elementwise]:
        """Return the margin by which a force, negative in braking, keeps within each limit."""
        pulling = [limit - force for limit in self.traction_limits(speeds)]
        regenerative = force + self.friction_force
        return pulling + [limit + regenerative for limit in self.braking_limits(speeds)]

    def binding_power_limit(
        self, force: Elementwise, entry: Elementwise, exit: Elementwise
    ) -> Elementwise:
        """Return the limit on power that sets a mean force, negative in braking, or else 0."""
        xp, pace = namespace(force), Speeds.of(entry, exit).pace
        limit = xp.where(force > 0, self.traction_power, -self.braking_power)
        rest, friction = force - limit * pace, xp.where(force < 0, self.friction_force, 0.0)
        return xp.where(xp.minimum(xp.abs(rest), xp.abs(rest + friction)) < _AT_LIMIT, limit, 0.0)

    def comfort_margins(self, acceleration: Elementwise) -> list[Elementwise]:
        """Return an acceleration's margins within `max_acceleration` and `max_deceleration`."""
        return [self.max_acceleration - acceleration, self.max_deceleration + acceleration]

    @property
    def greatest_acceleration(self) -> Elementwise:
        """An upper bound on the acceleration, at any speed."""
        return least([self.traction_force - self.r0, self.max_acceleration])

    @property
    def greatest_deceleration(self) -> Elementwise:
        """The greatest deceleration, leaving out the resistance that grows with speed."""
        limits = [self.braking_force + self.friction_force + self.r0, self.max_deceleration]
        return least(limits if self.sheet is None else [*limits, self.sheet.deceleration])

    def balancing_speeds(self) -> tuple[Elementwise, Elementwise, Elementwise]:
        """Return the speeds at which the resistance equals the limits on force and on power.

        A third value is the lower of the two: the top speed on level track, or the paper's V_sup.
        """
        r0, r1, r2 = self.davis
        net_force, power = self.traction_force - self.r0, self.traction_power
        by_force = 2 * net_force / (r1 + (r1**2 + 4 * r2 * net_force) ** 0.5)
        # φ is convex, so Newton's method descends from this bound on the root.
        v = 3 / (r0 / power + (r1 / power + 1e-30) ** (1 / 2) + (r2 / power + 1e-30) ** (1 / 3))
        for _ in range(_NEWTON_STEPS):
            v = v - (phi(self.davis, v) - power) / phi_slope(self.davis, v)
        return by_force, v, least([by_force, v])

    # What it pays. The energy drawn per metre is the largest of some smooth floors.

    def energy_floors(self, force: Elementwise) -> list[Elementwise]:
        """Return the lower bounds on the energy drawn per metre, in traction and in braking."""
        return [force, self.regeneration * force]

    def regeneration_floors(self, speeds: Speeds) -> list[Elementwise]:
        """Return the lower bounds on the energy per metre that the main brake's limits set.

        Any braking beyond those limits is by friction, and regenerates nothing.
        """
        return [-self.regeneration * limit for limit in self.braking_limits(speeds)]

    def energy_per_metre(
        self, force: Elementwise, entry: Elementwise, exit: Elementwise
    ) -> Elementwise:
        """Return the traction less what is regenerated, at a mean force between two speeds."""
        floors = *self.energy_floors(force), *self.regeneration_floors(Speeds.of(entry, exit))
        return -least([-floor for floor in floors])

    def cell_forces(
        self, length: Elementwise, entry: Elementwise, exit: Elementwise
    ) -> tuple[Sequence[Elementwise], Sequence[Elementwise]]:
        """Return the force over a length at constant acceleration, and the part that is paid for.

        The second is the traction less what is regenerated. Each is a pair: its mean, and the limit
        on power that sets it, or 0.
        """
        force = self.mean_force(length, entry, exit)
        power = self.binding_power_limit(force, entry, exit)
        share = namespace(force).where(force > 0, 1.0, self.regeneration)
        return (force, power), (self.energy_per_metre(force, entry, exit), share * power)


def fleet_sheet(laws: Sequence[Forces]) -> Sheet | None:
    """Stack the sheets of several stocks, or return None if none of them has one."""
    if all(law.sheet is None for law in laws):
        return None
    sheets = [law.sheet or _sheet(None, None, _NO_LIMIT) for law in laws]
    tables = [sheet.tables.array for sheet in sheets]
    # Fleets of up to four stocks share one compiled size, and so on by powers of four.
    tables += tables[:1] * (4 ** max(1, math.ceil(math.log2(len(laws)) / 2)) - len(laws))
    return Sheet(
        Shared(namespace(*tables).concatenate(tables)),
        2 * curves.KNOTS * np.arange(len(laws)),
        stacked([sheet.deceleration for sheet in sheets]),
    )


def _sheet(
    traction: curves.Table | None, braking: curves.Table | None, deceleration: Elementwise
) -> Sheet:
    """Make one stock's sheet, with a curve that never binds in place of each that it lacks."""
    tables = [_no_curve() if table is None else table for table in (traction, braking)]
    return Sheet(Shared(namespace(*tables).concatenate(tables)), 0, deceleration)


@functools.cache
def _no_curve() -> curves.Table:
    return curves.tabulate_curve(((FASTEST, _NO_LIMIT),))


def _force_and_power(
    force: Elementwise | None, power: Elementwise | None, curve: curves.Table | None
) -> tuple[Elementwise, Elementwise]:
    """Return the limits on force and on power, with values that never bind for any not given.

    If there is a curve, neither limit is left more than a little above the curve's peak.
    """
    force = _or_default(force, _NO_LIMIT)
    power = _or_default(power, FASTEST * force)
    if curve is None:
        return force, power
    most_force, most_power = curves.peaks(curve)
    return least([force, _ABOVE_PEAK * most_force]), least([power, _ABOVE_PEAK * most_power])


def _or_default(value: Elementwise | None, default: Elementwise) -> Elementwise:
    return default if value is None else value
