"""Each leg as a chain of cells, with the plan and the fastest run laid on it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from railax._driving.forces import Forces, creep_speed
from railax._driving.grid.flat_out import Leg, Obstacle, braking_curve, powering_curve
from railax._errors import InfeasibleError
from railax._problem.case import Case
from railax._problem.engines import driver_for
from railax._studies.days.log import Each, Pieces
from railax._timetable.passages import Some

Nodes = Float[ndarray, " nodes"]

_AT_ONCE = 32  # cells, which are driven before looking whether more need be
_SAME = 1e-4  # m/s


@dataclass(frozen=True, eq=False)
class Course:
    """The cells of one leg. A run over it is a speed at each node, whose positions rise."""

    case: Case
    passages: Some  # from its start to its end
    node: Int[ndarray, " some"]  # of each of those
    position: Nodes
    law: Forces  # by cell
    highest: Nodes
    plan: Pieces  # one for each cell
    _approaches: dict[int, Nodes | None] = field(default_factory=dict)

    @property
    def last(self) -> int:
        return len(self.position) - 1

    @cached_property
    def planned_time(self) -> Nodes:
        return np.append(self.plan.time[0], self.plan.time[1, -1])

    @cached_property
    def planned_speed(self) -> Nodes:
        return np.append(self.plan.speed[0], self.plan.speed[1, -1])

    @cached_property
    def cells(self) -> Leg:
        return list(zip(self.law.one_by_one(), np.diff(self.position).tolist(), strict=True))

    @cached_property
    def fastest(self) -> Nodes:
        """The flat-out speeds, raised to the plan's where the error of the cells has them lower."""
        ceiling = self._passed(0, braking_curve(self.cells, 0 * self.position, self.highest))
        return self._powered(0, self.planned_speed[0], np.maximum(ceiling, self.planned_speed))

    def flat_out(self, start: int, speed: float) -> Nodes:
        """Return the flat-out speeds from a node on, or raise `InfeasibleError` on a stall."""
        speeds = np.append(speed, self.fastest[start + 1 :])
        for k in range(0, len(speeds) - 1, _AT_ONCE):
            if speeds[k] > self.fastest[start + k] - _SAME:
                break
            part = speeds[k : k + _AT_ONCE + 1]
            part[:] = self._powered(start + k, part[0], part)
        return speeds

    def approach(self, signal: int) -> Nodes | None:
        """Return the highest speed at each node from which a train can stop at a signal's node.

        It is infinite where no run is too fast, and None if the brakes are too weak for the
        descent.
        """
        if signal not in self._approaches:
            self._approaches[signal] = self._braking_for(signal)
        return self._approaches[signal]

    def durations(self, start: int, speeds: Nodes) -> Each:
        """Return the seconds in each cell at these speeds, in proportion to the plan's.

        So the plan's own speeds take its own times exactly.
        """
        cells = slice(start, start + len(speeds) - 1)
        time, planned = self.plan.time[:, cells], self.plan.speed[:, cells]
        return (time[1] - time[0]) * planned.sum(axis=0) / (speeds[:-1] + speeds[1:])

    def driven(self, speeds: Nodes, leaves: Nodes) -> Pieces:
        """Return the pieces of a whole run, from its speed and its time of leaving at each node."""
        pairs, length = np.stack([speeds[:-1], speeds[1:]]), np.diff(self.position)
        work = driver_for(self.case).cell_work(self.law, length, pairs)
        work = np.where((pairs == self.plan.speed).all(axis=0), self.plan.work, work)
        time = np.stack([leaves[:-1], leaves[:-1] + self.durations(0, speeds)])
        return Pieces(self.plan.position, time, pairs, work)

    def whereabouts(self, node: int) -> str:
        """Name the train and the position of a node, for a message."""
        first, passages = self.passages[0], self.case.passages
        place = passages.heading[passages.train[first]] * self.position[node]
        return f"train {self.case.quoted(first)[0]} at {place:z.0f} m"

    def _powered(self, start: int, speed: float, ceiling: Nodes) -> Nodes:
        """Return the speeds under full power from a node, never above a `ceiling`."""
        nodes = slice(start, start + len(ceiling))
        x, planned = self.position[nodes], self.planned_speed[nodes]
        cells, curve = self.cells[start : nodes.stop - 1], np.append(speed, ceiling[1:])
        speeds = self._passed(start, powering_curve(cells, creep_speed(x - x[0]), 0 * x, curve))
        return np.where(np.maximum.accumulate(speeds >= planned), np.fmax(speeds, planned), speeds)

    def _braking_for(self, signal: int) -> Nodes | None:
        """Work out the `approach` to a node, backwards from it and only as far as it matters."""
        curve, fastest = np.append(self.fastest[:signal] + _SAME, 0.0), self.fastest[: signal + 1]
        for end in range(signal, 0, -_AT_ONCE):
            start = max(end - _AT_ONCE, 0)
            part = curve[start : end + 1]
            speeds = braking_curve(self.cells[start:end], 0 * part, part)
            if isinstance(speeds, Obstacle) or speeds[0] < 0:
                return None
            part[:] = speeds
            free = np.flatnonzero(speeds >= fastest[start : end + 1])
            if len(free):
                curve[: start + free[-1] + 1] = np.inf
                break
        return curve

    def _passed(self, start: int, speeds: Nodes | Obstacle) -> Nodes:
        """Return some speeds, or raise the obstacle to them as an `InfeasibleError`."""
        if isinstance(speeds, Obstacle):
            raise InfeasibleError(f"{self.whereabouts(start + speeds.node)} {speeds.reason}.")
        return speeds
