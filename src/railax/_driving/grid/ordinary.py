"""Ordinary driving on real track: flat out under a ceiling on speed, with no coasting.

Wherever a train can hold the ceiling, its speed is the lower of that and its flat-out speed. So
the cells are driven one by one only where a gradient or a neutral section keeps it from holding.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._driving.forces import CREEP_SPEED, Forces, acceleration
from railax._driving.grid.cells import crossing_time
from railax._driving.grid.flat_out import (
    Leg,
    Obstacle,
    brake_to_rest,
    braking_curve,
    plain_cells,
    power_from_rest,
    powering_curve,
)
from railax._numerics.roots import false_position

_Nodes = Float[ndarray, " nodes"]
_Cells = Float[ndarray, " cells"]

_EXCESS = 1e-5  # N/kg: a force that is over its limit by less counts as within it
_ON_TIME = 1e-8  # the share of its time by which a run may be late


class Effort(NamedTuple):
    """The time that a run takes, and its work in J/kg, less what is regenerated."""

    seconds: float
    work: float


@dataclass(frozen=True, eq=False)
class OrdinaryLeg:
    """The cells of one leg, over which a train is driven under one ceiling or another.

    Attributes:
        law: The forces on the train in each cell.
        length: The length of each cell.
        limit: The speed limit in each cell.
        lowest: The least speed at each node. It is zero unless a speed or a window is given there.
        highest: The greatest speed at each node.
    """

    law: Forces
    length: _Cells
    limit: _Cells
    lowest: _Nodes
    highest: _Nodes

    def work_in(self, seconds: float) -> float | None:
        """Return the J/kg of the run under the lowest ceiling that takes at most so many seconds.

        If that is less than the flat-out time, the run is flat out. The result is None if the leg
        cannot be run at all.
        """
        if self._fastest is None:
            return None
        best = self._effort(self._fastest, np.inf)

        def lateness(pace: float) -> float:
            """Drive under a ceiling of so many seconds per metre, and keep the slowest on time."""
            nonlocal best
            run = self._under(1 / pace)
            if run is None:
                return seconds
            if best.seconds < run.seconds <= (1 + _ON_TIME) * seconds:
                best = run
            return run.seconds - seconds

        # The time is all but linear in the ceiling's pace. The second ceiling is low enough unless
        # a given speed holds the train above it.
        least_pace, earliness = 1 / self._fastest.max(), best.seconds - seconds
        for pace in (seconds / self.length.sum(), 1 / CREEP_SPEED) if earliness < 0 else ():
            late = lateness(pace)
            if late > 0:
                lateness(false_position(lateness, least_pace, pace, earliness, late))
                break
        return best.work

    @cached_property
    def _cells(self) -> Leg:
        return plain_cells(self.law, self.length)

    @cached_property
    def _fastest(self) -> _Nodes | None:
        return self._flat_out(self.highest, must_brake=True)

    @cached_property
    def _slowest(self) -> _Nodes:
        """The speeds that the given ones force on the train, which no ceiling can lower."""
        slowest = np.zeros(len(self.lowest))
        for node in np.flatnonzero(self.lowest).tolist():
            after, _ = brake_to_rest(self._cells[node:], self.lowest.item(node))
            before = power_from_rest(self._cells[:node], self.lowest.item(node))
            nodes = slice(node + 1 - len(before), node + len(after))
            slowest[nodes] = np.maximum(slowest[nodes], before[:-1] + after)
        return slowest

    def _flat_out(self, highest: _Nodes, must_brake: bool) -> _Nodes | None:
        """Return the highest speeds within some bounds, or None if there are none.

        Unless it `must_brake`, the brakes are known to be able to keep the bounds.
        """
        creep = np.zeros(len(highest))
        speed = braking_curve(self._cells, creep, highest) if must_brake else highest
        if not isinstance(speed, Obstacle):
            speed = powering_curve(self._cells, creep, creep, speed)
        return None if isinstance(speed, Obstacle) else speed

    def _under(self, ceiling: float) -> Effort | None:
        """Drive flat out under a ceiling. Return None if the train then stalls or runs away."""
        assert self._fastest is not None
        speed = np.minimum(self._fastest, np.maximum(ceiling, self._slowest))
        ends = speed[:-1], speed[1:]
        force = self.law.mean_force(self.length, *ends)
        must_brake = bool(np.any(-force > self.law.both_brakes(*ends) + _EXCESS))
        if not (must_brake or np.any(force > self.law.traction(*ends) + _EXCESS)):
            return self._effort(speed, ceiling)
        driven = self._flat_out(speed, must_brake)
        return None if driven is None else self._effort(driven, ceiling)

    def _effort(self, speed: _Nodes, ceiling: float) -> Effort:
        """Add up a run from its speeds at the nodes, with each switch of mode inside its cell.

        One mean force for a cell would net its traction against its braking, and lose energy. So
        each cell has three parts, of which some may be empty: full power, a hold, and full braking.
        """
        law, length, entry, exit = self.law, self.length, speed[:-1], speed[1:]
        top = np.maximum(entry, exit)
        rise = law.traction(entry, top) - law.mean_resistance(entry, top)
        fall = law.both_brakes(top, exit) + law.mean_resistance(top, exit)
        rise, fall = np.minimum(rise, law.max_acceleration), np.minimum(fall, law.max_deceleration)
        # Where the track overcomes the traction or the brakes, the cell is a single part.
        can_switch = (rise > 0) & (fall > 0)
        rise, fall = np.where(can_switch, [rise, fall], 1.0)

        meeting = (fall * entry**2 + rise * exit**2 + 2 * length * rise * fall) / (rise + fall)
        peak = np.minimum(np.sqrt(meeting), np.minimum(self.limit, ceiling))
        peak = np.where(can_switch, np.maximum(peak, top), entry)
        powered = np.minimum((peak**2 - entry**2) / (2 * rise), length)
        braked = np.where(can_switch, (peak**2 - exit**2) / (2 * fall), length)
        braked = np.minimum(braked, length - powered)
        last_rate = np.where(can_switch, -fall, acceleration(length, entry, exit))

        metres = np.stack([powered, length - powered - braked, braked])
        ends = np.stack([entry, peak, peak]), np.stack([peak, peak, exit])
        force = np.stack([rise, 0 * rise, last_rate]) + law.mean_resistance(*ends)
        work = metres * law.energy_per_metre(force, *ends)
        return Effort(float(np.sum(crossing_time(metres, *ends))), float(work.sum()))
