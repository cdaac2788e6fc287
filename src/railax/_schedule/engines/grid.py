"""Real track, on which every run is a chain of short cells."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import jax
import numpy as np

from railax._driving import envelope
from railax._driving.advice import advised
from railax._driving.cell import SPAN, Cells, Equipment
from railax._driving.mesh import Mesh, Route, mesh
from railax._errors import InfeasibleError, ScenarioError, listing
from railax._numerics.arrays import Array, Bools, Floats, Ints, namespace, stacked
from railax._railway.scenario import Line, Scenario
from railax._schedule.case import Case, Engine, Motion
from railax._schedule.passages import Passages, by_train
from railax._schedule.problem import Outcome

_MOST_CELLS = 2_000_000


class _Fleet(NamedTuple):
    """Every train's cells, in running order. A pair is for the entry and the exit."""

    mesh: Mesh
    passage: Ints  # at the start of the cell's section
    event: Ints  # the passage at each end, or time zero between points
    given: Bools  # whether the speed is


@dataclass(frozen=True)
class Grid(Engine):
    name = "grid"

    routes: tuple[Route, ...]  # that differ
    route: tuple[int, ...]  # by train

    @classmethod
    def of(cls, scenario: Scenario, cell: float) -> "Grid":
        line = scenario.line
        positions = line._surveyed or tuple(point.position for point in line.points)
        if namespace(*positions) is not np:
            raise ScenarioError(
                "a grid of cells needs to know where the points stand before JAX traces them. "
                "Change a loaded scenario with equinox.tree_at, on a line that is not level."
            )
        track = Line((), line.speed_limits, line.gradients, line.curves, line.tunnels)
        runs, kinds, total = Passages.of(scenario).runs, [], 0.0
        for train, (first, last, stops, *_) in zip(scenario.trains, runs, strict=True):
            stock, rests = scenario.stock[train.stock], (first, *stops, last)
            kinds.append((rests, stock.length, stock.tunnel_resistance))
            total += (positions[last] - positions[first]) / cell + SPAN * (last - first)
        if total > _MOST_CELLS:
            raise ScenarioError(
                f"cells of {cell:g} m would number over {_MOST_CELLS:,}. "
                "Choose a longer cell, or solve fewer trains at once."
            )
        number = {kind: k for k, kind in enumerate(dict.fromkeys(kinds))}
        routes = (
            Route(
                track,
                positions[at[0] : at[-1] + 1],
                tuple(j - at[0] for j in at),
                length,
                drag,
                cell,
            )
            for at, length, drag in number
        )
        return cls(tuple(routes), tuple(number[kind] for kind in kinds))

    def nodes(self, passages: Passages) -> Ints:
        return np.arange(len(passages))

    def links(self, passages: Passages, sections: Ints) -> Ints:
        return np.bincount(_fleet(self, passages).passage)[sections[0]] // SPAN

    def course(self, case: Case) -> Cells:
        cells = self._cells(case)
        order = (SPAN * case.layout.padded[None] + np.arange(SPAN)[:, None]).ravel()
        return jax.tree.map(lambda values: values[..., order], cells)

    def _cells(self, case: Case) -> Cells:
        """In running order, and not padded."""
        passages, (grid, passage, event, given) = case.passages, _fleet(self, case.passages)
        surveyed = np.concatenate([self.routes[k].points for k in self.route])
        moved = case.figures.position - surveyed
        start, end = (
            grid.position + grid.pull[0] * moved[passage] + grid.pull[1] * moved[passage + 1]
        )
        length = namespace(end).where(end > start, end - start, np.nan)

        train = Equipment(*by_train(case.scenario, Equipment.of)).take(passages.train[passage])
        r0 = train.r0 + grid.climb / train.rotating_mass_factor
        train = train._replace(r0=r0, r2=train.r2 + grid.drag)
        lowest, highest = (bound[event] for bound in _speed_bounds(case))
        xp = namespace(*train, length, lowest)
        limit = np.minimum(grid.limit, [np.roll(grid.limit, 1), np.roll(grid.limit, -1)])
        highest = xp.minimum(xp.minimum(limit, train.max_speed[None]), highest)
        highest = xp.where(given, lowest, highest)
        still = (train, length, highest)
        fastest = envelope.roughly_fastest(*(still if xp is np else jax.lax.stop_gradient(still)))
        return Cells(train, length, given, lowest, highest, fastest, _is_plain(case.scenario))

    def motion(self, case: Case, outcome: Outcome, time: Floats) -> Motion:
        layout, passages, fleet = case.layout, case.passages, _fleet(self, case.passages)
        cells = self._cells(case)
        speed = np.stack(outcome.driving[:2]).reshape(2, SPAN, -1)[..., : layout.links]
        speed = np.minimum(speed.transpose(0, 2, 1).reshape(2, -1), cells.highest)

        # The cells of a link take up what the solver's tolerance leaves over.
        known = case.figures.prescribed[layout.events] + outcome.time[:, : layout.links]
        start, end = known - [[0], [1]] * case.figures.dwell[layout.events]
        elapsed = np.cumsum((cells.length / speed.sum(axis=0)).reshape(-1, SPAN), axis=1)
        inner = start[:, None] + (end - start)[:, None] * elapsed[:, :-1] / elapsed[:, -1:]
        times = np.stack([np.c_[start, inner].ravel(), np.c_[inner, end].ravel()])

        leg = passages.leg[fleet.passage]
        phases, trace = advised(cells, leg, fleet.mesh.position, times, speed)
        passing = np.zeros(passages.zero + 1)
        passing[fleet.event] = speed
        return Motion(time[: len(passages)].copy(), passing[: len(passages)], phases, trace)

    def fastest(self, case: Case) -> Floats:
        passages, fleet, cells = case.passages, _fleet(self, case.passages), self._cells(case)
        bounds = np.searchsorted(fleet.passage, passages.legs)
        durations, faults, known = np.zeros(len(cells.length)), [], {}
        for passage, start, end in zip(passages.legs[0], *bounds, strict=True):
            leg = jax.tree.map(lambda values, cut=slice(start, end): values[..., cut], cells)
            lowest, highest = (
                np.append(pair[0], pair[1, -1]) for pair in (leg.lowest, leg.highest)
            )
            key = np.hstack([*leg.train, leg.length, lowest, highest]).tobytes()
            if key not in known:  # most trains repeat another's leg
                known[key] = envelope.fastest(leg.train, leg.length, lowest, highest)
            if isinstance(speed := known[key], envelope.Obstacle):
                nodes = np.append(fleet.mesh.position[0, start], fleet.mesh.position[1, start:end])
                faults.append(
                    f"train {case.train(passage)} at {nodes[speed.node]:.0f} m {speed.reason}."
                )
            else:
                durations[start:end] = 2 * leg.length / (speed[1:] + speed[:-1])
        if faults:
            raise InfeasibleError(listing("the line cannot be driven.", faults, 20))
        return np.cumsum(np.bincount(fleet.passage + 1, durations, len(passages)))


@lru_cache(maxsize=8)
def _fleet(grid: Grid, passages: Passages) -> _Fleet:
    meshes = [mesh(route) for route in grid.routes]
    cells = Mesh(
        *(np.concatenate([each[k] for k in grid.route], -1) for each in zip(*meshes, strict=True))
    )
    passage = cells.section + np.repeat(passages.first, [len(meshes[k].limit) for k in grid.route])
    first, last = np.diff(passage, prepend=-1) > 0, np.diff(passage, append=len(passages)) > 0
    event = np.where([first, last], [passage, passage + 1], passages.zero)
    return _Fleet(cells, passage, event, np.isin(event, passages.legs))


def _is_plain(scenario: Scenario) -> bool:
    stock = [scenario.stock[name] for name in {train.stock for train in scenario.trains}]
    extras = (v for s in stock for v in (s.friction_force, s.max_acceleration, s.max_deceleration))
    return all(v is None for v in extras) and not any(t.speed_windows for t in scenario.trains)


def _speed_bounds(case: Case) -> tuple[Array, Array]:
    """By event. A speed that is given is the lowest."""
    scenario, passages, trains = case.scenario, case.passages, case.scenario.trains
    speeds = stacked([speed for train in trains for speed in train.speeds.values()])
    windows = stacked([v for train in trains for w in train.speed_windows.values() for v in w])
    bounded = passages.named(scenario, "speed_windows")
    lowest = passages.spread(passages.named(scenario, "speeds"), speeds)
    unbounded = np.where(np.isin(np.arange(passages.zero + 1), bounded), 0.0, np.inf)
    highest = passages.spread(bounded, windows[1::2]) + unbounded
    return lowest + passages.spread(bounded, windows[::2]), highest
