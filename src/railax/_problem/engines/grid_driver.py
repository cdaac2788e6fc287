"""The grid's answers about trains that are under way on real track."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from railax._driving.advice import CellPath
from railax._driving.forces import Forces
from railax._driving.grid.cells import SPAN, ResumedCells, crossing_time
from railax._driving.grid.flat_out import (
    Obstacle,
    at_nodes,
    brake_to_rest,
    braking_curve,
    flat_out,
    plain_cells,
    powering_curve,
)
from railax._driving.grid.mesh import Route, mesh
from railax._errors import InfeasibleError
from railax._problem.case import Case, Engine
from railax._problem.engines.driver import ByPiece, DrivingGuess
from railax._problem.engines.grid import Grid
from railax._problem.engines.grid_cells import Routes, law_and_limits
from railax._problem.state import LegAhead, Path, Places, Reach
from railax._railway import track
from railax._timetable.passages import Passages, Some

_ON_THE_CURVE = 5e-3  # m/s: a train so near to its braking curve is on it
_INSIDE = 1 - 1e-6  # the factor on a speed that can only just be kept, to leave the solver room
_MOST_OVER_ENVELOPE = (
    1.25  # a guess may be this many times the rough flat-out speed, which errs low
)


class GridDriver:
    """The `Driver` for the grid, which works over the cells of each train's mesh."""

    def __init__(self, case: Case, engine: Grid) -> None:
        self._engine, self._forces = engine, case.parameters.forces
        self._heading = case.passages.heading

    def state_after(
        self, path: Path, train: int, piece: int, seconds: float
    ) -> tuple[float, float]:
        """Return the position and the speed so long into a cell, at its constant acceleration."""
        (start, end), (entry, exit), (since, until) = (
            pair[:, piece].tolist() for pair in (path.position, path.speed, path.time)
        )
        share = seconds / (until - since)
        speed = entry + share * (exit - entry)
        return start + (end - start) * share * (entry + speed) / (entry + exit), speed

    def time_to(self, path: Path, train: int, piece: int, position: float) -> float:
        time, _ = path.take(slice(piece, piece + 1)).at(np.array([position]))
        return float(time[0] - path.time[0, piece])

    def work_to(self, path: Path, train: int, metres: ByPiece, speed: ByPiece) -> ByPiece:
        """Return the net work in J/kg over the first `metres` of each cell, at its mean force."""
        assert isinstance(path, CellPath)
        # A brake that is given as a deceleration depends on the climb, which is what a cell's
        # force leaves unexplained.
        level, (start, end) = self._forces.take(np.full(len(path.leg), train)), path.position
        climb = path.mean_force - level.mean_force(end - start, *path.speed)
        neutral = track.is_neutral(self._engine.routes[train].line, (start + end) / 2)
        law = level.on_track(climb * level.rotating_mass_factor, 0.0, 1.0 - neutral)
        return metres * np.asarray(law.energy_per_metre(path.mean_force, *path.speed))

    def cell_work(self, law: Forces, length: ByPiece, speed: Float[ndarray, "2 pieces"]) -> ByPiece:
        # These are the cells that the plan was solved on, so this work has the plan's own error.
        return length * np.asarray(law.energy_per_metre(law.mean_force(length, *speed), *speed))

    def routes(self, cell: float) -> Routes:
        return self._engine.routes

    def room_to_replan(self, under_way: int, gaps: int) -> tuple[int, int]:
        return 3 * under_way, 6 * under_way

    def reach(self, leg: LegAhead) -> Reach:
        """Mesh the leg ahead of a train, and drive it both flat out and under full braking.

        Raises `InfeasibleError` if the train cannot run the leg at all.
        """
        grid = mesh(self._route(leg.train, np.append(leg.position, leg.places), [0, -1]))
        law, highest = law_and_limits(self._forces, leg.train, grid, np.arange(len(grid.limit)))
        length = grid.position[1] - grid.position[0]
        cells = plain_cells(law, length)
        x, creep = at_nodes(grid.position), at_nodes(grid.creep)
        node_at = np.cumsum(np.bincount(grid.section))  # the node at each place

        highest[node_at] = np.minimum(highest[node_at], leg.highest)
        curve = self._require_speeds(leg, x, braking_curve(cells, creep, highest))
        limiting = int(np.argmax(curve == highest))
        committed = (
            limiting == node_at[-1]
            and not highest[limiting]
            and leg.speed > curve[0] - _ON_THE_CURVE
        )
        speed = curve[0] if committed else min(leg.speed, _INSIDE * curve[0])
        curve[0] = speed
        fastest = self._require_speeds(leg, x, powering_curve(cells, creep, 0 * creep, curve))
        soonest = np.cumsum(crossing_time(length, fastest[:-1], fastest[1:]))[node_at - 1]

        speeds, beyond = brake_to_rest(cells, speed)
        slowest = np.append(speeds, 0.0)
        lengths = np.append(length[: len(speeds) - 1], beyond if beyond < np.inf else 0.0)
        times = np.cumsum(crossing_time(lengths, slowest[:-1].clip(1e-9), slowest[1:]))
        latest = soonest if committed else times[np.minimum(node_at, len(times)) - 1]
        stop = x[-1] if committed else x[len(speeds) - 1] + beyond
        lowest = np.minimum(leg.lowest, _INSIDE * fastest[node_at])
        lowest = np.where(fastest[node_at] >= highest[node_at], leg.lowest, lowest)
        return Reach(
            speed, lowest, soonest, latest, stop, committed, (x[limiting], highest[limiting])
        )

    def _require_speeds(self, leg: LegAhead, x: Places, speeds: Places | Obstacle) -> Places:
        """Return the speeds at the nodes `x`, or raise `InfeasibleError` for an obstacle."""
        if isinstance(speeds, Obstacle):
            place = self._heading[leg.train] * x[speeds.node]
            raise InfeasibleError(f"at {place:z.0f} m it {speeds.reason}")
        return speeds

    def _route(self, train: int, points: Places, rests: list[int]) -> Route:
        """Return the part of a train's route through `points`. `rests` indexes its stops there."""
        whole = self._engine.routes[train]
        return whole._replace(
            points=tuple(points.tolist()),
            rests=tuple(k % len(points) for k in rests),
            halts=tuple(x for x in whole.halts if points[0] < x < points[-1]),
        )

    def engine(self, trains: Some, passages: Passages, position: Places) -> Engine:
        """Return a grid in which each of these trains has a route of its own, from where it is."""
        rests = np.unique(passages.legs)
        routes = [
            self._route(k, position[a : b + 1], (rests[(a <= rests) & (rests <= b)] - a).tolist())
            for k, a, b in zip(trains, passages.first, passages.last, strict=True)
        ]
        whole = self._engine.routes
        halting = frozenset(k for k, train in enumerate(trains.tolist()) if train in whole.halting)
        return Grid(Routes(tuple(routes), tuple(range(len(routes))), whole.plain, halting))

    def resume(
        self, case: Case, driving: DrivingGuess, driven: Bool[ndarray, " legs"]
    ) -> tuple[ResumedCells, Float[ndarray, "2 links"]]:
        """Do as `Driver.resume` says, by interpolating the plan's speeds onto the new cells."""
        engine, layout = case.engine, case.layout
        assert isinstance(engine, Grid)
        passages, fleet = layout.passages, engine.fleet_mesh(layout.passages)
        cells = fleet.cells(engine.routes, passages, case.parameters)
        position, passage = fleet.mesh.position, fleet.passage
        along = position + driving.offset[passages.train[passage]][None]
        square = np.interp(along, driving.along.T.ravel(), driving.path.speed.T.ravel() ** 2)
        speed = np.sqrt(square) * driving.scale(along)
        speed = np.minimum(
            speed,
            np.minimum((1 - driving.spread) * cells.highest, _MOST_OVER_ENVELOPE * cells.envelope),
        )
        speed = np.where(cells.given, cells.lowest, np.maximum(speed, cells.floor))
        for leg in np.flatnonzero(driven).tolist():
            own = np.flatnonzero(passages.leg[passage] == leg)
            fastest = flat_out(dataclasses.replace(cells.take(own), lowest=np.zeros((2, len(own)))))
            assert not isinstance(fastest, Obstacle)  # since `reach` found none
            speed[:, own] = fastest
        fields: dict[str, Any] = {
            each.name: getattr(cells, each.name) for each in dataclasses.fields(cells)
        }
        fields["envelope"] = speed
        resumed = ResumedCells(**fields)

        # Each section's time is shared among its links as the guess would take it.
        taken = np.reshape(crossing_time(cells.length, *speed), (-1, SPAN)).sum(axis=1)
        section, time = layout.section, case.graph.prescribed
        start, end = time[[layout.sections[0], passages.arrival[layout.sections[1]]]]
        whole = np.bincount(section, taken)
        until = np.cumsum(taken) - (np.cumsum(whole) - whole)[section]
        shares = np.stack([until - taken, until]) / whole[section][None]
        times = start[section][None] + shares * (end - start)[section][None] - time[layout.events]
        return engine.for_solver(resumed, layout), np.asarray(layout.pad(times, 0.0))
