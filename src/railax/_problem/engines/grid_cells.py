"""The cells of a fleet on the grid, and its motion over them once they are solved.

The cells are built once for each kind of train, and trains that are driven alike are worked out
once.
"""

import hashlib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._driving.advice import Advice, CellPath, locate
from railax._driving.forces import Forces, acceleration
from railax._driving.grid.cells import SPAN, Cells, crossing_time, speed_envelopes
from railax._driving.grid.flat_out import Obstacle, at_nodes, flat_out
from railax._driving.grid.mesh import Mesh, Route, mesh
from railax._driving.grid.phases import cell_path, fit_advice
from railax._numerics.arrays import first_and_last, namespace
from railax._numerics.memo import Memo
from railax._problem.case import NEARLY_WALKING, Case, Motion, Works
from railax._problem.parameters import Kinds, Parameters
from railax._problem.problem import Outcome
from railax._timetable.passages import ByTrain, EventTimes, Passages

ByCell = Int[ndarray, " cells"]

_BRISK = 0.25  # m/s²: a slow train whose speed changes this fast is only starting or stopping

_Pairs = Float[ndarray, "2 cells"]


@dataclass(frozen=True)
class Routes:
    """The track that each train of a fleet sees, and how its cells are to be modelled."""

    distinct: tuple[Route, ...]
    of_train: tuple[int, ...]  # the index of each train's route among the `distinct`
    plain: bool  # whether `PlainCell` will do
    # The trains whose guess favours losing time on the open line, rather than beside a stop.
    halting: frozenset[int] = frozenset()

    def __getitem__(self, train: int) -> Route:
        return self.distinct[self.of_train[train]]

    @cached_property
    def meshes(self) -> list[Mesh]:
        """The mesh of each of the `distinct` routes."""
        return [mesh(route) for route in self.distinct]

    @cached_property
    def links(self) -> Int[ndarray, " passages"]:
        """The number of links from each passage to the next, and 0 from a train's last."""
        own = [np.append(np.bincount(each.section) // SPAN, 0) for each in self.meshes]
        return np.concatenate([own[k] for k in self.of_train])


def join_meshes(meshes: Sequence[Mesh]) -> Mesh:
    """Join some meshes end to end. JAX may be tracing their numbers."""
    return Mesh(*(namespace(*each).concatenate(each, -1) for each in zip(*meshes, strict=True)))


def law_and_limits(
    forces: Forces, train: int, grid: Mesh, cell: Int[ndarray, " chosen"]
) -> tuple[Forces, Float[ndarray, " nodes"]]:
    """Return a train's forces in some successive cells, and its speed limit at their nodes."""
    law = forces.take(np.full(len(cell), train))
    law = law.on_track((grid.climb + grid.bend)[cell], grid.drag[cell], grid.supply[cell])
    limit = np.minimum(grid.limit[cell], law.max_speed)
    return law, np.minimum(np.append(limit, np.inf), np.append(np.inf, limit))


class FleetMesh(NamedTuple):
    """The meshes of some trains, joined end to end and tied to those trains' passages.

    An array with two rows has each cell's entry in the first, and its exit in the second.
    """

    mesh: Mesh
    passage: ByCell  # at the start of the cell's section
    event: Int[ndarray, "2 cells"]  # the passage at each end, or time zero between points
    given: Bool[ndarray, "2 cells"]  # whether the speed at each end is given

    @classmethod
    def of(cls, routes: Routes, passages: Passages, trains: Sequence[int]) -> "FleetMesh":
        """Join the meshes of these trains, in the order in which they are listed."""
        meshes = [routes.meshes[routes.of_train[k]] for k in trains]
        joined = join_meshes(meshes)
        counts = [len(each.limit) for each in meshes]
        passage = joined.section + np.repeat(passages.first[list(trains)], counts)
        first, last = np.diff(passage, prepend=-1) > 0, np.diff(passage, append=len(passages)) > 0
        event = np.where([first, last], [passage, passage + 1], passages.zero)
        given = np.isin(event, passages.given_speed)
        return cls(joined, passage, event, given)

    def cells(self, routes: Routes, passages: Passages, parameters: Parameters) -> Cells:
        """Give each cell its train's forces and its bounds on speed. JAX may trace the numbers."""
        grid, passage = self.mesh, self.passage
        event, given = self.event, self.given
        start, end = grid.position
        length = namespace(end).where(end > start, end - start, np.nan)

        train = passages.train[passage]
        law = parameters.forces.take(train).on_track(grid.climb + grid.bend, grid.drag, grid.supply)
        lowest, highest = parameters.lowest_speed[event], parameters.highest_speed[event]
        xp, cell = namespace(*law.numbers, length, lowest, highest), np.arange(len(train))
        neighbours = np.stack([cell - 1, cell + (np.diff(train, append=-1) == 0)])
        limit = xp.minimum(grid.limit[None], grid.limit[neighbours])
        highest = xp.minimum(xp.minimum(limit, xp.asarray(law.max_speed)[None]), highest)
        highest = xp.where(given, lowest, highest)
        bounds = given, grid.creep, lowest, highest
        top_speed = parameters.balances[-1][train]
        inputs = law, length, top_speed, *bounds
        envelopes = speed_envelopes(*(inputs if xp is np else jax.lax.stop_gradient(inputs)))
        return Cells(
            law, length, *bounds, *envelopes, np.isin(train, list(routes.halting)), routes.plain
        )


class Obstruction(NamedTuple):
    """The reason why a kind of train cannot run one of its legs."""

    kind: int
    position: float  # times the heading
    reason: str


@dataclass(frozen=True, eq=False)
class CellTable:
    """The cells of each kind of train, in running order, kind after kind."""

    cells: Cells
    mesh: Mesh
    leg: ByCell  # the leg that each cell is on, counted from 0 along each run
    bounds: Int[ndarray, " bounds"]  # where each kind's cells begin, and then their number

    @staticmethod
    def of(routes: Routes, passages: Passages, parameters: Parameters, kinds: Kinds) -> "CellTable":
        """Return a fleet's table. The last few are kept, since often only the times change."""
        return _tables.get(
            kinds.signatures, lambda: _build_table(routes, passages, parameters, kinds)
        )

    def of_kind(self, kind: int) -> slice:
        """Return the slice of the table that holds one kind's cells."""
        return slice(*self.bounds[kind : kind + 2].tolist())

    @cached_property
    def cells_by_kind(self) -> list[Cells]:
        return [self.cells.take(np.arange(*own)) for own in itertools.pairwise(self.bounds)]

    def first_cells(self, kinds: ByTrain) -> Int[ndarray, " links"]:
        """Return the table's index of the first cell of each link, given each train's kind."""
        links = np.diff(self.bounds)[kinds] // SPAN
        before = np.cumsum(links) - links
        return np.repeat(self.bounds[kinds] - SPAN * before, links) + SPAN * np.arange(links.sum())

    @cached_property
    def flat_out(self) -> tuple[Float[ndarray, "2 cells"], list[Obstruction]]:
        """The flat-out speeds at the ends of each cell, and why any leg cannot be run at all."""
        starts = np.union1d(np.flatnonzero(np.diff(self.leg)) + 1, self.bounds).tolist()
        speeds, obstructions = np.zeros((2, len(self.leg))), []
        for start, end in itertools.pairwise(starts):
            leg = self.cells.take(np.arange(start, end))
            speed = _flat_out_legs.get(_flat_out_key(leg), partial(flat_out, leg))
            if isinstance(speed, Obstacle):
                nodes = at_nodes(self.mesh.position[:, start:end])
                kind = int(self.bounds.searchsorted(start, "right")) - 1
                obstructions.append(Obstruction(kind, nodes[speed.node], speed.reason))
            else:
                speeds[:, start:end] = speed
        return speeds, obstructions


_tables = Memo(4)
_flat_out_legs = Memo(512)  # since kinds that stop in different places still share many legs


def _flat_out_key(cells: Cells) -> bytes:
    """Return a digest of all that the flat-out run over some cells depends on."""
    bounds = cells.creep, cells.lowest, cells.highest
    numbers = np.concatenate([*jax.tree.leaves(cells.train), cells.length, *bounds], axis=None)
    return hashlib.sha256(numbers.tobytes()).digest()


def _build_table(
    routes: Routes, passages: Passages, parameters: Parameters, kinds: Kinds
) -> CellTable:
    """Build the cells of the first train of each kind."""
    fleet = FleetMesh.of(routes, passages, kinds.first_trains)
    train = passages.train[fleet.passage]
    leg = passages.leg[fleet.passage] - passages.leg[passages.first[train]]
    bounds = np.append(train.searchsorted(kinds.first_trains), len(train))
    return CellTable(fleet.cells(routes, passages, parameters), fleet.mesh, leg, bounds)


def solved_speeds(case: Case, outcome: Outcome) -> _Pairs:
    """Return the speeds at the entry and the exit of every live cell, in running order."""
    speeds = outcome.driving.entry, outcome.driving.exit
    by_link = np.reshape(speeds, (2, SPAN, -1))[..., case.layout.live]
    return by_link.transpose(0, 2, 1).reshape(2, -1)


class GridMotion(Motion):
    """The motion of an optimum on the grid, worked out once for trains that are driven alike."""

    def __init__(self, case: Case, outcome: Outcome, events: EventTimes, table: CellTable) -> None:
        """Split the solved speeds by train, and find the trains that are driven alike."""
        super().__init__(case, outcome, events)
        kinds, speeds = case.kinds.of_train, solved_speeds(case, outcome)
        ends = np.diff(table.bounds)[kinds].cumsum().tolist()
        self._cells = list(map(slice, [0, *ends], ends))  # each train's slice of the fleet's cells
        self._runs: list[_SolvedSpeeds] = []
        distinct: dict[tuple[int, bytes], _SolvedSpeeds] = {}
        for kind, cells in zip(kinds.tolist(), self._cells, strict=True):
            key = kind, speeds[:, cells].tobytes()
            if key not in distinct:
                highest = table.cells.highest[:, table.of_kind(kind)]
                distinct[key] = _SolvedSpeeds(table, kind, np.minimum(speeds[:, cells], highest))
            self._runs.append(distinct[key])

    @property
    def works(self) -> Works:
        return Works._make(np.transpose([run.works for run in self._runs]))

    @property
    def may_creep(self) -> Bool[ndarray, " trains"]:
        return np.array([run.may_creep for run in self._runs])

    @property
    def time(self) -> Float[ndarray, " passages"]:
        return self.events[: len(self.case.passages)].copy()

    @cached_property
    def speed(self) -> Float[ndarray, " passages"]:
        layout, speed = self.case.layout, np.hstack([run.speed for run in self._runs])
        passing = np.zeros(len(self.case.passages))
        first_link, last_link = first_and_last(layout.section)
        passing[layout.sections[0]] = speed[0, SPAN * first_link]
        passing[layout.sections[1]] = speed[1, SPAN * (last_link + 1) - 1]
        return passing

    @cached_property
    def path(self) -> CellPath:
        """The cells of all the runs, timed to agree with the solver at each link's ends."""
        passages, counts = self.case.passages, [len(run.path.leg) for run in self._runs]
        columns = zip(*(run.path for run in self._runs), strict=True)
        path = CellPath._make(np.concatenate(column, -1) for column in columns)

        # The cells of a link take up what the solver's tolerance leaves over.
        elapsed = np.cumsum((path.time[1] - path.time[0]).reshape(-1, SPAN), axis=1)
        start, end = self.case.link_times(self.outcome)
        inner = start[:, None] + (end - start)[:, None] * elapsed[:, :-1] / elapsed[:, -1:]
        times = np.stack([np.c_[start, inner].ravel(), np.c_[inner, end].ravel()])
        legs = path.leg + np.repeat(passages.leg[passages.first], counts)
        return path._replace(leg=legs, time=times)

    def advice(self, train: int) -> Advice:
        advice, path = self._runs[train].advice, self.path.take(self._cells[train])
        leg = advice.leg + path.leg[0]
        cell = locate(path.leg, path.position[0], leg, advice.position)
        return advice._replace(leg=leg, time=path.take(cell).at(advice.position)[0])


@dataclass(frozen=True, eq=False)
class _SolvedSpeeds:
    """The solved speeds of one kind of train, shared by all its trains that are driven alike."""

    table: CellTable
    kind: int
    speed: _Pairs

    @property
    def cells(self) -> Cells:
        return self.table.cells_by_kind[self.kind]

    @cached_property
    def works(self) -> list[float]:
        """The work of each force over the run, in J/kg, in the order of the fields of `Works`."""
        law, length, speed = self.cells.train, self.cells.length, self.speed
        resistance = law.mean_resistance(*speed)
        force = resistance + acceleration(length, *speed)
        traction, braking = np.maximum(force, 0.0), np.maximum(-force, 0.0)
        saved = law.regeneration * np.minimum(braking, law.braking(*speed))
        climb = self.table.mesh.climb[self.table.of_kind(self.kind)] / law.rotating_mass_factor
        forces = np.array([traction, braking, resistance - climb, climb, saved])
        return list((forces * length[None]).sum(axis=1))

    @cached_property
    def may_creep(self) -> bool:
        """Whether the train lingers at a low speed, or slows to one and then speeds up again."""
        is_slow = (self.speed > 0) & (self.speed < NEARLY_WALKING)
        rate = np.asarray(acceleration(self.cells.length, *self.speed))
        lingers = is_slow.any(axis=0) & (np.abs(rate) < _BRISK)
        recovers = is_slow[0, 1:] & (rate[1:] > 0) & (rate[:-1] < 0)
        return bool(lingers.any() or recovers.any())

    @cached_property
    def path(self) -> CellPath:
        """The solved cells, timed on a clock that starts with the run and stands still at stops."""
        own, seconds = self.table.of_kind(self.kind), crossing_time(self.cells.length, *self.speed)
        clock = np.append(0.0, np.cumsum(seconds))
        time, position = np.stack([clock[:-1], clock[1:]]), self.table.mesh.position[:, own]
        return cell_path(self.cells, self.table.leg[own], position, time, self.speed)

    @cached_property
    def advice(self) -> Advice:
        return fit_advice(self.cells, self.path)
