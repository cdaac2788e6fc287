"""The cells of a fleet on the grid, which are built once for each kind of train."""

import hashlib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._driving.grid.cell import SPAN
from railax._driving.grid.flat_out import Obstacle, flat_out
from railax._driving.grid.guess import Cells, speed_envelopes
from railax._driving.grid.mesh import Mesh, Route, mesh
from railax._numerics.arrays import AnyArray, namespace
from railax._numerics.memo import Memo
from railax._problem.parameters import Kinds, Parameters
from railax._timetable.passages import ByTrain, Passages

ByCell = Int[ndarray, " cells"]


@dataclass(frozen=True)
class Routes:
    """The track that each train of a fleet sees, and how its cells are to be modelled."""

    distinct: tuple[Route, ...]
    of_train: tuple[int, ...]
    plain: bool  # whether `PlainCell` will do
    # The trains whose guess favours losing time in the open, rather than beside a stop.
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


class Placed(NamedTuple):
    """The meshes of some trains, end to end. A pair is for the entry and the exit."""

    mesh: Mesh
    passage: ByCell  # at the start of the cell's section
    event: Int[ndarray, "2 cells"]  # the passage at each end, or time zero between points
    given: Bool[ndarray, "2 cells"]  # whether the speed is
    surveyed: Float[ndarray, "2 cells"]  # where the two ends of its section were laid out

    @classmethod
    def of(cls, routes: Routes, passages: Passages, trains: Sequence[int]) -> "Placed":
        meshes = [routes.meshes[routes.of_train[k]] for k in trains]
        joined = Mesh(*(np.concatenate(each, -1) for each in zip(*meshes, strict=True)))
        counts = [len(each.limit) for each in meshes]
        passage = joined.section + np.repeat(passages.first[list(trains)], counts)
        first, last = np.diff(passage, prepend=-1) > 0, np.diff(passage, append=len(passages)) > 0
        event = np.where([first, last], [passage, passage + 1], passages.zero)
        surveyed = [
            np.take(routes[k].points, [each.section, each.section + 1])
            for k, each in zip(trains, meshes, strict=True)
        ]
        given = np.isin(event, passages.given_speed)
        return cls(joined, passage, event, given, np.hstack(surveyed))

    def cells(self, routes: Routes, passages: Passages, parameters: Parameters) -> Cells:
        """Give each cell its train's forces and its bounds on speed. JAX may trace the numbers."""
        grid, passage, event, given, surveyed = self
        moved = parameters.position[np.stack([passage, passage + 1])] - surveyed
        start, end = grid.position + grid.moves[0] * moved[:1] + grid.moves[1] * moved[1:]
        length = namespace(end).where(end > start, end - start, np.nan)

        train = passages.train[passage]
        law = parameters.forces.take(train).on_track(grid.climb + grid.bend, grid.drag, grid.supply)
        lowest, highest = parameters.lowest_speed[event], parameters.highest_speed[event]
        xp = namespace(*law.numbers, length, lowest, highest)
        limit = np.minimum(grid.limit, [np.roll(grid.limit, 1), np.roll(grid.limit, -1)])
        limit[1] = np.where(np.diff(train, append=-1) == 0, limit[1], grid.limit)
        highest = xp.minimum(xp.minimum(limit, xp.asarray(law.max_speed)[None]), highest)
        highest = xp.where(given, lowest, highest)
        bounds = given, grid.creep, lowest, highest
        still = law, length, parameters.balances[-1][train], *bounds
        envelopes = speed_envelopes(*(still if xp is np else jax.lax.stop_gradient(still)))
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
    leg: ByCell  # counted from 0 along each run
    bounds: Int[ndarray, " bounds"]  # where each kind's cells begin, and then their number

    @staticmethod
    def of(routes: Routes, passages: Passages, parameters: Parameters, kinds: Kinds) -> "CellTable":
        """Return a fleet's table. The last few are kept, since often only the times change."""
        return _tables.get(kinds.signatures, lambda: _table(routes, passages, parameters, kinds))

    def of_kind(self, kind: int) -> slice:
        return slice(*self.bounds[kind : kind + 2].tolist())

    @cached_property
    def cells_by_kind(self) -> list[Cells]:
        return [self.cells.take(np.arange(*own)) for own in itertools.pairwise(self.bounds)]

    def first_cells(self, kinds: ByTrain) -> Int[ndarray, " links"]:
        """Find where each link of a fleet of these kinds begins in the table."""
        links = np.diff(self.bounds)[kinds] // SPAN
        before = np.cumsum(links) - links
        return np.repeat(self.bounds[kinds] - SPAN * before, links) + SPAN * np.arange(links.sum())

    @cached_property
    def flat_out(self) -> tuple[Float[ndarray, "2 cells"], list[Obstruction]]:
        """The speeds of the minimum-time runs, and the legs that cannot be run at all."""
        starts = np.union1d(np.flatnonzero(np.diff(self.leg)) + 1, self.bounds).tolist()
        speeds, obstructions = np.zeros((2, len(self.leg))), []
        for start, end in itertools.pairwise(starts):
            speed = _flat_out(self.cells.take(np.arange(start, end)))
            if isinstance(speed, Obstacle):
                nodes = _at_nodes(self.mesh.position[:, start:end])
                kind = int(self.bounds.searchsorted(start, "right")) - 1
                obstructions.append(Obstruction(kind, nodes[speed.node], speed.reason))
            else:
                speeds[:, start:end] = speed[:-1], speed[1:]
        return speeds, obstructions


_tables = Memo(4)
_flat_out_legs = Memo(512)  # since kinds that stop in different places still share many legs


def _flat_out(cells: Cells) -> Float[ndarray, " nodes"] | Obstacle:
    """Return the flat-out speeds over the cells of one leg, or the reason why there are none."""
    bounds = cells.creep, cells.lowest, cells.highest
    numbers = np.concatenate([*jax.tree.leaves(cells.train), cells.length, *bounds], axis=None)
    return _flat_out_legs.get(
        hashlib.sha256(numbers.tobytes()).digest(),
        lambda: flat_out(cells.train, np.asarray(cells.length), *map(_at_nodes, bounds)),
    )


def _at_nodes(pair: Float[AnyArray, "2 cells"]) -> Float[ndarray, " nodes"]:
    return np.append(pair[0], pair[1, -1])


def _table(routes: Routes, passages: Passages, parameters: Parameters, kinds: Kinds) -> CellTable:
    placed = Placed.of(routes, passages, kinds.first_trains)
    train = passages.train[placed.passage]
    leg = passages.leg[placed.passage] - passages.leg[passages.first[train]]
    bounds = np.append(train.searchsorted(kinds.first_trains), len(train))
    return CellTable(placed.cells(routes, passages, parameters), placed.mesh, leg, bounds)
