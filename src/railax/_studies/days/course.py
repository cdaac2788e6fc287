"""Each leg as a course of cells with the plan laid on it, and how a late driver regains the plan.

Such a driver runs flat out, and then coasts to meet the plan at its speed.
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
from railax._problem.engines.grid_driver import law_and_limits
from railax._problem.state import Path
from railax._timetable.passages import EventTimes, Some

Delays = Mapping[int, float]  # seconds, by the passage that a train is about to leave
Each = Float[ndarray, " pieces"]
_Pairs = Float[ndarray, "2 pieces"]

Nodes = Float[ndarray, " nodes"]

_AT_ONCE = 32  # cells, which are driven before looking whether more need be
_SAME = 1e-4  # m/s

_CELL = 50.0  # m, on level track, where the plan has none
# Metres either side of a signal, which a train that stops there passes about a second apart.
_BESIDE = 0.5 * np.arange(1.0, 31.0) ** 2
_APART = 0.05  # m: the shortest cell that is added beside a signal
# Seconds from any other node, within which a switch of mode gets none. A limit in metres would hide
# the whole start of a train that crawls, and leave cells at speed that hold little but noise.
_BRIEFEST = 0.02

_ON_TIME = 1e-4  # s


class Pieces(NamedTuple):
    """The pieces of one run, each with a monotone speed. A pair is a start and an end."""

    position: _Pairs  # which rises along the run
    time: _Pairs
    speed: _Pairs
    work: Each  # of the traction, less what is regenerated, in J/kg

    @classmethod
    def joined(cls, parts: Sequence["Pieces"]) -> "Pieces":
        return cls(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))


class Log(NamedTuple):
    """The times of a day's events, and each train's run."""

    time: EventTimes
    runs: Sequence[Pieces]  # by train


def own_path(case: Case, path: Path, train: int) -> Path:
    """Take one train's pieces from a fleet's path."""
    return path.take(slice(*path.leg.searchsorted(case.passages.legs_of(train))))


def cut_short(case: Case, path: Path, train: int, end: Each) -> Pieces:
    """Cut each piece of a train's path short, at a position in it."""
    start, (time, speed) = path.position[0], path.at(end)
    work = driver_for(case).work_to(path, train, end - start, speed)
    ends = (start, end), (path.time[0], time), (path.speed[0], speed)
    return Pieces._make([*map(np.stack, ends), work])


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


def courses(case: Case, path: Path, signals: Some) -> Iterator[Course]:
    """Yield each leg's course, with short cells beside the passages that have signals."""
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
    """Add those of some `more` nodes that lie inside a leg, and are so far `apart` from its own."""
    after = x.searchsorted(more).clip(1, len(x) - 1)
    room = np.minimum(more - x[after - 1], x[after] - more)
    return np.union1d(x, more[(room >= apart) & (room > 0)])


def _resample(case: Case, path: Path, train: int, x: Nodes) -> Pieces:
    """Cut a leg's path into one piece between each two nodes."""
    piece = (path.position[0].searchsorted(x, "right") - 1).clip(0)
    whole = cut_short(case, path, train, path.position[1]).work
    within = cut_short(case, path.take(piece), train, x.clip(*path.position[:, piece]))
    work = (np.cumsum(whole) - whole)[piece] + within.work
    pairs = (np.stack([each[:-1], each[1:]]) for each in (x, within.time[1], within.speed[1]))
    return Pieces._make([*pairs, np.diff(work)])


def catching_up(course: Course, start: int, speed: float, time: float) -> Nodes:
    """Return a late driver's speeds from a node to the leg's end, if no signal is red.

    The driver is never early.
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
    easing = functools.cache(functools.partial(_easing, course, start, flat_out, slowest))
    node = bisect_left(range(len(planned) - 1), True, key=lambda k: lateness(easing(k)) < 0)
    if not node:
        return easing(0)

    # Power goes off between two nodes. Force is all but linear in the square of the speed, so a
    # mixture of the two runs can be driven.
    late, early = easing(node - 1), easing(node)

    def mixed(share: float) -> Nodes:
        return np.where(late == early, late, np.sqrt(late**2 + share * (early**2 - late**2)))

    ends = lateness(late), lateness(early)
    return mixed(false_position(lambda share: lateness(mixed(share)), 0.0, 1.0, *ends))


def _easing(course: Course, start: int, flat_out: Nodes, slowest: Nodes, node: int) -> Nodes:
    """Run flat out to a node, and coast from there down to the `slowest`, within the limits."""
    speeds = np.append(flat_out[: node + 1], slowest[node + 1 :])
    speed = speeds.item(node)
    for k, (cell, length) in enumerate(course.cells[start + node :], node):
        if speed <= slowest.item(k):
            break
        exit = speed
        for _ in range(2):  # a fixed point, whose second step is good to second order
            slowing = min(float(cell.mean_resistance(speed, exit)), float(cell.max_deceleration))
            exit = math.sqrt(max(speed * speed - 2 * length * slowing, 0.0))
        speeds[k + 1] = speed = max(min(exit, flat_out.item(k + 1)), slowest.item(k + 1))
    return speeds
