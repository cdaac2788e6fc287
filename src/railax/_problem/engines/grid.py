"""Real track, on which every run is a chain of short cells."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._driving.forces import CREEP_SPEED
from railax._driving.grid.cell import SPAN, crossing_time
from railax._driving.grid.flat_out import Obstacle, flat_out
from railax._driving.grid.guess import Cells, speed_envelopes
from railax._driving.grid.mesh import Mesh, Route, mesh
from railax._driving.grid.phases import advised
from railax._errors import InfeasibleError, ScenarioError, listing
from railax._numerics.arrays import is_shared, namespace
from railax._problem.case import Case, Engine, EventTimes, Motion, RunningClock, Works
from railax._problem.layout import Layout
from railax._problem.parameters import Parameters
from railax._problem.passages import Passages, Some
from railax._problem.problem import Outcome
from railax._railway import track
from railax._railway.scenario import Scenario

_MOST_CELLS = 2_000_000
_FLAT_OUT = 0.98  # the usual share of the time that the guess's envelope takes
_OVER = 1.005  # times the flat-out speed: a bound that never binds
_HALTING = 1.0  # m/s
_FREE_TIME = 1e-3  # J/kg per second

_AnyCells = TypeVar("_AnyCells", bound=Cells)


class _Fleet(NamedTuple):
    """Every train's cells, in running order. A pair is for the entry and the exit."""

    mesh: Mesh
    passage: Int[ndarray, " cells"]  # at the start of the cell's section
    event: Int[ndarray, "2 cells"]  # the passage at each end, or time zero between points
    given: Bool[ndarray, "2 cells"]  # whether the speed is


@dataclass(frozen=True)
class Grid(Engine):
    name = "grid"
    # A link of padding costs as much as its many cells. Powers of two suit no processor's cache.
    sizes = (9, 18, 27, 36, 48, 66)

    routes: tuple[Route, ...]  # that differ
    route: tuple[int, ...]  # by train
    plain: bool  # whether `PlainCell` will do
    halts_in_the_open: bool = False

    @classmethod
    def of(cls, scenario: Scenario, cell: float | None, plain: bool) -> "Grid":
        line, kinds, total = scenario.line, [], 0.0
        positions = line._laid_out()
        itineraries = Passages.of(scenario).itineraries
        for train, itinerary in zip(scenario.trains, itineraries, strict=True):
            first, *_, last = itinerary.calls
            kinds.append((itinerary.points, itinerary.calls, itinerary.marks, train.stock))
            sections = abs(last - first) + len(itinerary.marks)
            total += abs(positions[last] - positions[first]) / (cell or 50.0) + SPAN * sections
        if total > _MOST_CELLS:
            raise ScenarioError(
                f"cells of {cell or 50.0:g} m would number over {_MOST_CELLS:,}. "
                "Choose a longer cell, or solve fewer trains at once."
            )
        number = {kind: k for k, kind in enumerate(dict.fromkeys(kinds))}
        routes = []
        for run, calls, marks, name in number:
            stock, ahead = scenario.stock[name], [run.step * x for x in positions]
            points = tuple(sorted([*(ahead[j] for j in run), *(ahead[j] + x for _, j, x in marks)]))
            rests = [bisect_left(points, ahead[j]) for j in calls]
            own = stock.length, stock.spread_mass, stock.tunnel_resistance
            routes.append(
                Route(track.seen_by(line, stock, run.step), points, tuple(rests), *own, cell)
            )
        return cls(tuple(routes), tuple(number[kind] for kind in kinds), plain)

    def applied_to(self, scenario: Scenario) -> "Grid":
        return Grid.of(scenario, self.routes[0].cell, self.plain)

    def nodes(self, passages: Passages) -> Some:
        return np.arange(len(passages))

    def links(
        self, passages: Passages, sections: Int[ndarray, "2 sections"]
    ) -> Int[ndarray, " sections"]:
        return np.bincount(_fleet(self, passages).passage)[sections[0]] // SPAN

    def discretise(self, layout: Layout, parameters: Parameters) -> Cells:
        return self.for_solver(self.cells(layout.passages, parameters), layout)

    @staticmethod
    def for_solver(cells: _AnyCells, layout: Layout) -> _AnyCells:
        return cells.take(_solvers_order(layout))

    def places(self, passages: Passages) -> tuple[Float[ndarray, "2 cells"], Some]:
        """In running order, each cell's ends, and the passage at the start of its section."""
        return (fleet := _fleet(self, passages)).mesh.position, fleet.passage

    def cells(self, passages: Passages, parameters: Parameters) -> Cells:
        """In running order."""
        grid, passage, event, given = _fleet(self, passages)
        moved = parameters.position - np.concatenate([self.routes[k].points for k in self.route])
        moved = grid.moves[0] * moved[passage][None] + grid.moves[1] * moved[passage + 1][None]
        start, end = grid.position + moved
        length = namespace(end).where(end > start, end - start, np.nan)

        train = passages.train[passage]
        cells = parameters.forces.take(train).on_track(
            grid.climb + grid.bend, grid.drag, grid.supply
        )
        lowest, highest = parameters.lowest_speed[event], parameters.highest_speed[event]
        xp = namespace(*cells.numbers, length, lowest, highest)
        limit = np.minimum(grid.limit, [np.roll(grid.limit, 1), np.roll(grid.limit, -1)])
        limit[1] = np.where(np.diff(train, append=-1) == 0, limit[1], grid.limit)
        highest = xp.minimum(xp.minimum(limit, xp.asarray(cells.max_speed)[None]), highest)
        highest = xp.where(given, lowest, highest)
        bounds = given, grid.creep, lowest, highest
        still = cells, length, parameters.balances[-1][train], *bounds
        envelopes = speed_envelopes(*(still if xp is np else jax.lax.stop_gradient(still)))

        halts = np.full(len(train), self.halts_in_the_open)
        return Cells(cells, length, *bounds, *envelopes, halts, self.plain)

    def refined(self, case: Case, outcome: Outcome) -> "Grid | None":
        """A train that must lose time all but stops, and there are two local optima for where:
        beside a stop, which the first solve favours, and in the open, which needs short cells."""
        fleet, order = _fleet(self, case.passages), _running_order(case)
        speed = np.where(fleet.given[1], np.inf, outcome.driving[1][order])
        too_soon = outcome.time_price[case.layout.live].repeat(SPAN) < -_FREE_TIME
        if not (slow := too_soon & (speed < _HALTING)).any():
            return None
        halts = slow & (speed <= np.roll(speed, 1)) & (speed < np.roll(speed, -1))
        halts &= np.diff(fleet.mesh.position, axis=0)[0] > self.routes[0].cell_at_a_halt
        if not (halts | (slow & (speed < 2 * CREEP_SPEED))).any():
            return None
        train, places = case.passages.train[fleet.passage[halts]], fleet.mesh.position[1, halts]
        own = [
            self.routes[k]._replace(halts=tuple(places[train == i].tolist()))
            for i, k in enumerate(self.route)
        ]
        number = {route: k for k, route in enumerate(dict.fromkeys(own))}
        return Grid(tuple(number), tuple(number[route] for route in own), self.plain, True)

    def motion(self, case: Case, outcome: Outcome, time: EventTimes) -> Motion:
        passages, fleet, order = case.passages, _fleet(self, case.passages), _running_order(case)
        cells = _cells(case).take(order)
        speed = np.minimum(np.stack(outcome.driving[:2])[:, order], cells.highest)

        # The cells of a link take up what the solver's tolerance leaves over.
        start, end = case.link_times(outcome)
        elapsed = np.cumsum(np.reshape(crossing_time(cells.length, *speed), (-1, SPAN)), axis=1)
        inner = start[:, None] + (end - start)[:, None] * elapsed[:, :-1] / elapsed[:, -1:]
        times = np.stack([np.c_[start, inner].ravel(), np.c_[inner, end].ravel()])

        leg = passages.leg[fleet.passage]
        advice, path = advised(cells, leg, fleet.mesh.position, times, speed)
        passing = np.zeros(passages.zero + 1)
        passing[fleet.event] = speed
        works = _works(cells, fleet.mesh, speed, passages.train[fleet.passage])
        return Motion(time[: len(passages)].copy(), passing[: len(passages)], advice, path, works)

    def roughly_fastest(self, case: Case) -> RunningClock:
        cells, passage = _cells(case), _fleet(self, case.passages).passage
        durations = np.take(crossing_time(cells.length, *cells.envelope), _running_order(case))
        return _FLAT_OUT * np.cumsum(np.bincount(passage + 1, durations, len(case.passages)))

    def fastest(self, case: Case) -> RunningClock:
        length = np.take(_cells(case).length, _running_order(case))
        durations = crossing_time(length, *_flat_out(self, case))
        passage = _fleet(self, case.passages).passage
        return np.cumsum(np.bincount(passage + 1, durations, len(case.passages)))

    def confined(self, case: Case) -> Case | None:
        """On a climb, a notch in a curve of force can bar the speeds above it. The guess knows no
        gradients, and may never get clear of the notch. So start flat out, and never go faster."""
        if (cells := _cells(case)).train.sheet is None:
            return None
        fastest = _flat_out(self, case)[:, _solvers_order(case.layout)]
        highest = np.where(cells.given, cells.highest, np.minimum(cells.highest, _OVER * fastest))
        floor = np.maximum(fastest / _OVER, np.minimum(cells.floor, fastest))
        return replace(
            case, discretisation=replace(cells, highest=highest, envelope=fastest, floor=floor)
        )


def _flat_out(grid: Grid, case: Case) -> Float[ndarray, "2 cells"]:
    """The speeds in running order. Raises `InfeasibleError` if some train cannot run at all."""
    passages, fleet, order = case.passages, _fleet(grid, case.passages), _running_order(case)
    bounds = np.searchsorted(fleet.passage, passages.legs)
    speeds, faults, known = np.zeros((2, len(order))), [], {}
    for passage, start, end in zip(passages.legs[0], *bounds, strict=True):
        leg = _cells(case).take(order[start:end])
        creep, lowest, highest, nodes = (
            np.append(pair[0], pair[1, -1])
            for pair in (leg.creep, leg.lowest, leg.highest, fleet.mesh.position[:, start:end])
        )
        own = (x for x in jax.tree.leaves(leg.train, is_shared) if not is_shared(x))
        key = np.hstack([*own, leg.length, lowest, highest]).tobytes()
        if key not in known:  # most trains repeat another's leg
            known[key] = flat_out(leg.train, np.asarray(leg.length), creep, lowest, highest)
        if isinstance(speed := known[key], Obstacle):
            train, _ = case.quoted(passage)
            place = passages.heading[passages.train[passage]] * nodes[speed.node]
            faults.append(f"train {train} at {place:z.0f} m {speed.reason}.")
        else:
            speeds[:, start:end] = speed[:-1], speed[1:]
    if faults:
        raise InfeasibleError(listing("the line cannot be driven.", faults))
    return speeds


def _works(
    cells: Cells, grid: Mesh, speed: Float[ndarray, "2 cells"], train: Int[ndarray, " cells"]
) -> Works:
    law, climb = cells.train, grid.climb / cells.train.rotating_mass_factor
    force = law.mean_force(cells.length, *speed)
    traction, braking = np.maximum(force, 0.0), np.maximum(-force, 0.0)
    saved = law.regeneration * np.minimum(braking, law.braking(*speed))
    forces = traction, braking, law.mean_resistance(*speed) - climb, climb, saved
    return Works._make(np.bincount(train, each * cells.length) for each in forces)


def _cells(case: Case) -> Cells:
    assert isinstance(case.discretisation, Cells)
    return case.discretisation


def _solvers_order(layout: Layout) -> Int[ndarray, " elements"]:
    """Which cell each of the solver's elements is."""
    return (SPAN * layout.padded[None] + np.arange(SPAN)[:, None]).ravel()


def _running_order(case: Case) -> Int[ndarray, " cells"]:
    """Where each live cell is among the solver's elements."""
    elements = np.arange(SPAN * case.layout.size).reshape(SPAN, -1)
    return elements[:, case.layout.live].T.ravel()


@lru_cache(maxsize=8)
def _fleet(grid: Grid, passages: Passages) -> _Fleet:
    meshes = [mesh(route) for route in grid.routes]
    cells = Mesh(
        *(np.concatenate([each[k] for k in grid.route], -1) for each in zip(*meshes, strict=True))
    )
    passage = cells.section + np.repeat(passages.first, [len(meshes[k].limit) for k in grid.route])
    first, last = np.diff(passage, prepend=-1) > 0, np.diff(passage, append=len(passages)) > 0
    event = np.where([first, last], [passage, passage + 1], passages.zero)
    return _Fleet(cells, passage, event, np.isin(event, passages.given_speed))
