"""The *course* of a leg, in short cells, and the way that a late driver regains the plan on it.

A course has the plan's time and speed at each of its nodes. A late driver runs flat out, and then
coasts so as to meet the plan at the plan's speed.
"""

import functools
import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from railax._driving.forces import Forces, creep_speed
from railax._driving.grid.flat_out import (
    Leg,
    Obstacle,
    at_nodes,
    braking_curve,
    plain_cells,
    powering_curve,
)
from railax._driving.grid.mesh import Mesh, mesh
from railax._errors import InfeasibleError
from railax._numerics.roots import false_position
from railax._problem.case import Case
from railax._problem.engines import driver_for
from railax._problem.engines.grid_cells import law_and_limits
from railax._problem.state import Path
from railax._timetable.passages import EventTimes, Some

Delays = Mapping[int, float]  # seconds, by the passage that a train is about to leave
Each = Float[ndarray, " pieces"]
_Pairs = Float[ndarray, "2 pieces"]
Nodes = Float[ndarray, " nodes"]

_AT_ONCE = 32  # cells that are driven together, before checking whether more are needed
_SAME = 1e-4  # m/s: speeds that differ by less are equal
_ON_TIME = 1e-4  # s: a driver who is less late than this keeps to the plan

_CELL = 50.0  # m: the length of a cell on level track, where the plan has no cells
# The distances in metres of extra nodes on either side of a signal. A train that stops at the
# signal passes them about a second apart.
_BESIDE = 0.5 * np.arange(1.0, 31.0) ** 2
_APART = 0.05  # m: the shortest cell that is added beside a signal
# A switch of mode gets no node of its own within so many seconds of another node. A limit in metres
# would hide the whole start of a train that crawls, and at speed leave cells that are mostly noise.
_BRIEFEST = 0.02


class Pieces(NamedTuple):
    """The pieces of one run, in each of which the speed only rises or only falls.

    The two rows of `position`, `time` and `speed` are the starts and the ends of the pieces.
    """

    position: _Pairs  # which rises along the run
    time: _Pairs
    speed: _Pairs
    work: Each  # of the traction, less what is regenerated, in J/kg

    @classmethod
    def joined(cls, parts: Sequence["Pieces"]) -> "Pieces":
        """Join some successive parts of one run."""
        return cls(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))


class Log(NamedTuple):
    """The times of a day's events, and each train's run."""

    time: EventTimes
    runs: Sequence[Pieces]  # by train


def own_path(case: Case, path: Path, train: int) -> Path:
    """Take one train's pieces from a fleet's path."""
    return path.take(slice(*path.leg.searchsorted(case.passages.legs_of(train))))


def cut_short(case: Case, path: Path, train: int, end: Each) -> Pieces:
    """Return the pieces of a train's path, each cut short at its own position in `end`."""
    start, (time, speed) = path.position[0], path.at(end)
    work = driver_for(case).work_to(path, train, end - start, speed)
    ends = (start, end), (path.time[0], time), (path.speed[0], speed)
    return Pieces._make([*map(np.stack, ends), work])


@dataclass(frozen=True, eq=False)
class Course:
    """The cells of one leg, with the plan's driving over them.

    A run over the course is given by its speed at each node.
    """

    case: Case
    passages: Some  # the leg's, from its start to its end
    node: Int[ndarray, " some"]  # the node at each of those passages
    position: Nodes  # which rises along the run
    law: Forces  # the forces on the train in each cell
    highest: Nodes  # the speed limit
    plan: Pieces  # one piece for each cell
    _approaches: dict[int, Nodes | None] = field(default_factory=dict)

    @property
    def last(self) -> int:
        """The number of the last node."""
        return len(self.position) - 1

    @cached_property
    def planned_time(self) -> Nodes:
        return at_nodes(self.plan.time)

    @cached_property
    def planned_speed(self) -> Nodes:
        return at_nodes(self.plan.speed)

    @cached_property
    def cells(self) -> Leg:
        return plain_cells(self.law, np.diff(self.position))

    @cached_property
    def fastest(self) -> Nodes:
        """The flat-out speeds, raised to the plan's where the error of the cells has them lower."""
        ceiling = self._require_speeds(
            0, braking_curve(self.cells, 0 * self.position, self.highest)
        )
        return self._full_power(0, self.planned_speed[0], np.maximum(ceiling, self.planned_speed))

    def flat_out(self, start: int, speed: float) -> Nodes:
        """Return the flat-out speeds from node `start` on, for a train that has `speed` there.

        Raise `InfeasibleError` if the train stalls.
        """
        speeds = np.append(speed, self.fastest[start + 1 :])
        for k in range(0, len(speeds) - 1, _AT_ONCE):
            if speeds[k] > self.fastest[start + k] - _SAME:
                break
            part = speeds[k : k + _AT_ONCE + 1]
            part[:] = self._full_power(start + k, part[0], part)
        return speeds

    def approach(self, signal: int) -> Nodes | None:
        """Return the highest speed at each node from which a train can stop at node `signal`.

        The speed is infinite at nodes where even a flat-out train could stop in time. Return None
        if the brakes are too weak for the descent.
        """
        if signal not in self._approaches:
            self._approaches[signal] = self._approach_curve(signal)
        return self._approaches[signal]

    def durations(self, start: int, speeds: Nodes) -> Each:
        """Return the seconds in each cell from node `start` on, at these speeds.

        Each is the plan's time in the cell, scaled by the ratio of the mean speeds, so the plan's
        own speeds take the plan's times exactly.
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

    def _full_power(self, start: int, speed: float, ceiling: Nodes) -> Nodes:
        """Return the speeds under full power from node `start`, never above a `ceiling`.

        Once they have reached the plan's speeds, they do not fall below them.
        """
        nodes = slice(start, start + len(ceiling))
        x, planned = self.position[nodes], self.planned_speed[nodes]
        cells, curve = self.cells[start : nodes.stop - 1], np.append(speed, ceiling[1:])
        speeds = self._require_speeds(
            start, powering_curve(cells, creep_speed(x - x[0]), 0 * x, curve)
        )
        return np.where(np.maximum.accumulate(speeds >= planned), np.fmax(speeds, planned), speeds)

    def _approach_curve(self, signal: int) -> Nodes | None:
        """Work out the braking curve for `approach`, back from the node only as far as it binds."""
        curve, fastest = np.append(self.fastest[:signal] + _SAME, 0.0), self.fastest[: signal + 1]
        for end in range(signal, 0, -_AT_ONCE):
            start = max(end - _AT_ONCE, 0)
            part = curve[start : end + 1]
            speeds = braking_curve(self.cells[start:end], 0 * part, part)
            if isinstance(speeds, Obstacle) or speeds[0] < 0:
                return None
            part[:] = speeds
            not_binding = np.flatnonzero(speeds >= fastest[start : end + 1])
            if len(not_binding):
                curve[: start + not_binding[-1] + 1] = np.inf
                break
        return curve

    def _require_speeds(self, start: int, speeds: Nodes | Obstacle) -> Nodes:
        """Return a curve of speeds that begins at node `start`, or raise if it met an obstacle."""
        if isinstance(speeds, Obstacle):
            raise InfeasibleError(f"{self.whereabouts(start + speeds.node)} {speeds.reason}.")
        return speeds


def courses(case: Case, path: Path, signals: Some) -> Iterator[Course]:
    """Yield each leg's course, with short cells beside the passages that are in `signals`."""
    passages, routes = case.passages, driver_for(case).routes(_CELL)
    for leg, (start, end) in enumerate(passages.legs.T.tolist()):
        train, own = passages.train.item(start), np.arange(start, end + 1)
        route, pieces = routes[train], path.take(np.flatnonzero(path.leg == leg))
        places, coarse = np.array(route.points)[own - passages.first[train]], mesh(route)
        x = _nodes(coarse, places, pieces, places[np.isin(own, signals)])

        cell = coarse.position[0].searchsorted((x[:-1] + x[1:]) / 2) - 1
        law, limit = law_and_limits(case.parameters.forces, train, coarse, cell)
        node = x.searchsorted(places)
        limit[node] = np.minimum(limit[node], case.speed_bounds[1, own])
        yield Course(case, own, node, x, law, limit, _resample(case, pieces, train, x))


def _nodes(
    coarse: Mesh,
    places: Float[ndarray, " places"],
    plan: Path,
    signals: Float[ndarray, " signals"],
) -> Nodes:
    """Choose a leg's nodes: those of its mesh, the plan's switches, and more beside signals."""
    x = np.union1d(coarse.position[0], places)
    x = x[(places[0] <= x) & (x <= places[-1])]
    for at in signals:
        x = _with_nodes(x, np.append(at - _BESIDE, at + _BESIDE), _APART)
    return _with_nodes(x, plan.position[0], _BRIEFEST * plan.speed[0])


def _with_nodes(
    x: Nodes, more: Float[ndarray, " more"], apart: Float[ndarray, " more"] | float
) -> ndarray:
    """Return the nodes `x` with each of `more` that is inside the leg and `apart` from them."""
    after = x.searchsorted(more).clip(1, len(x) - 1)
    room = np.minimum(more - x[after - 1], x[after] - more)
    return np.union1d(x, more[(room >= apart) & (room > 0)])


def _resample(case: Case, path: Path, train: int, x: Nodes) -> Pieces:
    """Return a leg's path as one piece between each two successive nodes at the positions `x`."""
    piece = (path.position[0].searchsorted(x, "right") - 1).clip(0)
    whole = cut_short(case, path, train, path.position[1]).work
    within = cut_short(case, path.take(piece), train, x.clip(*path.position[:, piece]))
    work = (np.cumsum(whole) - whole)[piece] + within.work
    pairs = (np.stack([each[:-1], each[1:]]) for each in (x, within.time[1], within.speed[1]))
    return Pieces._make([*pairs, np.diff(work)])


def catch_up_speeds(course: Course, start: int, speed: float, time: float) -> Nodes:
    """Return a late driver's speeds from node `start` to the leg's end, if no signal is red.

    The train leaves that node at this `speed` and `time`. The driver runs flat out, and starts to
    coast at the place that brings the train in on time, if there is one. The driver is never early.
    """
    planned, due = course.planned_speed[start:], course.planned_time[-1]
    if speed == planned[0] and time < course.planned_time[start] + _ON_TIME:
        return planned

    def lateness(speeds: Nodes) -> float:
        return float(time + course.durations(start, speeds).sum() - due)

    flat_out = course.flat_out(start, speed)
    if lateness(flat_out) >= 0:
        return flat_out
    slowest = np.minimum(planned, flat_out)
    coast_from = functools.cache(
        functools.partial(_power_then_coast, course, start, flat_out, slowest)
    )
    node = bisect_left(range(len(planned) - 1), True, key=lambda k: lateness(coast_from(k)) < 0)
    if not node:
        return coast_from(0)

    # Power goes off between two nodes. Force is all but linear in the square of the speed, so a
    # mixture of the two runs can be driven.
    late, early = coast_from(node - 1), coast_from(node)

    def mixture(share: float) -> Nodes:
        return np.where(late == early, late, np.sqrt(late**2 + share * (early**2 - late**2)))

    ends = lateness(late), lateness(early)
    return mixture(false_position(lambda share: lateness(mixture(share)), 0.0, 1.0, *ends))


def _power_then_coast(
    course: Course, start: int, flat_out: Nodes, slowest: Nodes, node: int
) -> Nodes:
    """Return the speeds of a run that is flat out up to `node`, and coasts from there.

    The speeds stay between `slowest` and `flat_out`. Both of those begin at the course's node
    `start`, from which `node` is counted too.
    """
    speeds = np.append(flat_out[: node + 1], slowest[node + 1 :])
    speed = speeds.item(node)
    for k, (cell, length) in enumerate(course.cells[start + node :], node):
        if speed <= slowest.item(k):
            break
        exit = speed
        for _ in range(2):  # a fixed point, whose second step is good to second order
            deceleration = min(
                float(cell.mean_resistance(speed, exit)), float(cell.max_deceleration)
            )
            exit = math.sqrt(max(speed * speed - 2 * length * deceleration, 0.0))
        speeds[k + 1] = speed = max(min(exit, flat_out.item(k + 1)), slowest.item(k + 1))
    return speeds
