"""The engine for real track, on which every run is a chain of short cells."""

from bisect import bisect_left
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from railax._driving.forces import CREEP_SPEED
from railax._driving.grid.cells import SPAN, Cells, crossing_time
from railax._driving.grid.mesh import Route
from railax._errors import InfeasibleError, ScenarioError, listing
from railax._numerics.arrays import namespace
from railax._problem.case import Case, Engine, Motion
from railax._problem.engines import grid_cells
from railax._problem.engines.grid_cells import CellTable, FleetMesh, Routes, join_meshes
from railax._problem.layout import Layout
from railax._problem.padding import Padding, Sizes
from railax._problem.parameters import Kinds, Parameters
from railax._problem.problem import Outcome
from railax._railway import track
from railax._railway.scenario import Scenario
from railax._timetable.passages import ByLeg, EventTimes, Passages, RunningClock, Some

_MOST_AT_ONCE = 2_000_000  # cells in one Newton system, which takes some kilobytes for each
_MOST_CELLS = 20_000_000  # in a whole fleet
_FLAT_OUT = 0.98  # the usual flat-out time, as a share of the time at the cells' `envelope`
_OVER = 1.005  # times the flat-out speed: a bound that never binds
_HALTING = 1.0  # m/s: a train that is losing time counts as halting below this speed
_FREE_TIME = 1e-3  # J/kg per second: at a price of time below minus this, a train is losing time

_AnyCells = TypeVar("_AnyCells", bound=Cells)


@dataclass(frozen=True)
class Grid(Engine):
    """The engine for real track, where a link is `SPAN` cells, each of constant acceleration."""

    name = "grid"

    routes: Routes

    @classmethod
    def of(cls, scenario: Scenario, cell: float | None, plain: bool) -> "Grid":
        """Make the grid for a scenario, with one route for all the trains that run alike.

        Args:
            scenario: The scenario, whose line and stock set the routes.
            cell: The longest cell in metres, or None for the usual mesh.
            plain: Whether the stock is simple enough for `PlainCell`.

        Raises:
            ScenarioError: If there would be too many cells.
        """
        line, kinds = scenario.line, []
        positions = line._positions
        itineraries = Passages.of(scenario).itineraries
        for train, itinerary in zip(scenario.trains, itineraries, strict=True):
            kinds.append((itinerary.points, itinerary.calls, itinerary.marks, train.stock))
        number = {kind: k for k, kind in enumerate(dict.fromkeys(kinds))}
        routes = []
        for run, calls, marks, name in number:
            stock, ahead = scenario.stock[name], [run.step * x for x in positions]
            points = tuple(sorted([*(ahead[j] for j in run), *(ahead[j] + x for _, j, x in marks)]))
            rests = [bisect_left(points, ahead[j]) for j in calls]
            stock_numbers = stock.length, stock.spread_mass, stock.tunnel_resistance
            line_seen = track.seen_by(line, stock, run.step)
            route = Route(line_seen, points, tuple(rests), *stock_numbers, cell)
            is_metered = scenario.supply is not None
            routes.append(route._replace(force_curves=stock._has_steep_forces, metered=is_metered))
        of_train = tuple(number[kind] for kind in kinds)
        cells = [
            (each.points[-1] - each.points[0]) / each.longest_cell + SPAN * len(each.points)
            for each in routes
        ]
        _refuse_too_many(sum(cells), _MOST_AT_ONCE)
        _refuse_too_many(sum(cells[k] for k in of_train), _MOST_CELLS)
        return cls(Routes(tuple(routes), of_train, plain))

    def sizes(self, padding: Padding) -> Sizes:
        return padding.grid

    def applied_to(self, scenario: Scenario) -> "Grid":
        grid = Grid.of(scenario, self.routes[0].cell, self.routes.plain)
        return grid.coarser() if self.routes[0].coarse else grid

    def coarser(self) -> "Grid":
        routes = tuple(route._replace(cell=None, coarse=True) for route in self.routes.distinct)
        return Grid(replace(self.routes, distinct=routes))

    def route_numbers(self, trains: int) -> tuple[int, ...]:
        of_train, halting = self.routes.of_train, self.routes.halting
        # The lowest bit says whether the train halts, and the others which route it has.
        return tuple(2 * route + (train in halting) for train, route in enumerate(of_train))

    def route_key(self, number: int) -> Hashable:
        route, halts = divmod(number, 2)
        return self.routes.distinct[route], halts, self.routes.plain

    def nodes(self, passages: Passages) -> Some:
        return np.arange(len(passages))

    def links(
        self, passages: Passages, sections: Int[ndarray, "2 sections"]
    ) -> Int[ndarray, " sections"]:
        return self.routes.links[sections[0]]

    def discretise(self, layout: Layout, parameters: Parameters) -> Cells:
        """Return the padded cells, taken from each kind of train's unless JAX is tracing.

        Raises `ScenarioError` if there are too many for one Newton system.
        """
        _refuse_too_many(SPAN * len(layout.section), _MOST_AT_ONCE)
        passages = layout.passages
        if namespace(*jax.tree.leaves(parameters)) is not np:
            cells = self.fleet_mesh(passages).cells(self.routes, passages, parameters)
            return self.for_solver(cells, layout)
        kinds = Kinds.of(passages, parameters, self)
        table = CellTable.of(self.routes, passages, parameters, kinds)
        return table.cells.take(_elements(table, kinds, layout))

    def discretise_batch(self, fleet: Case, batch: Layout) -> Cells:
        _refuse_too_many(SPAN * len(batch.section), _MOST_AT_ONCE)
        table = self._table(fleet)
        return table.cells.take(_elements(table, fleet.kinds, batch))

    def following(self, case: Case, scenario: Scenario) -> Case:
        """Do as `Engine.following` says, with a mesh whose nodes move with the track."""
        from railax._driving.grid.following import follow  # which only derivatives need

        laid_out, case = case.scenario, super().following(case, scenario)
        passages, of_train = case.passages, self.routes.of_train
        moved = []
        for number, route in enumerate(self.routes.distinct):
            train = of_train.index(number)
            name, heading = scenario.trains[train].stock, passages.heading.item(train)
            stock = scenario.stock[name]
            shared = track.count_shared_limits(laid_out.line, laid_out.stock[name], heading)
            passed = slice(passages.first[train], passages.last[train] + 1)
            now: Any = {
                "line": track.seen_by(scenario.line, stock, heading, shared),
                "points": case.parameters.position[passed],
                "length": stock.length,
                "tunnel_resistance": stock.tunnel_resistance,
            }
            moved.append(follow(route, route._replace(**now)))
        meshes, overhangs = zip(*(moved[k] for k in of_train), strict=True)
        fleet = self.fleet_mesh(passages)._replace(mesh=join_meshes(meshes))
        cells = fleet.cells(self.routes, passages, case.parameters)
        if any(each is not None for each in overhangs):
            parts = [
                0 * mesh.creep if each is None else each
                for mesh, each in zip(meshes, overhangs, strict=True)
            ]
            cells = replace(cells, overhang=namespace(*parts).concatenate(parts, axis=1))
        return replace(case, own_discretisation=self.for_solver(cells, case.layout))

    def fleet_mesh(self, passages: Passages) -> FleetMesh:
        """Return the meshes of all the trains, in running order."""
        return FleetMesh.of(self.routes, passages, range(len(passages.first)))

    @staticmethod
    def for_solver(cells: _AnyCells, layout: Layout) -> _AnyCells:
        """Pad all the trains' cells, and put them in the order of the solver's elements."""
        return cells.take(_cells_of_links(SPAN * layout.padded))

    def refined(self, case: Case, outcome: Outcome) -> "Grid | None":
        """Return a grid with short cells where trains halt to lose time, or None if none does.

        A train that must lose time all but stops, and there are two local optima for where. One is
        beside a stop, which the first solve favours. The other is on the open line, and needs
        short cells.
        """
        loses_time = outcome.time_price[case.layout.live] < -_FREE_TIME
        if not loses_time.any():
            return None
        table, train = self._table(case), case.layout.train.repeat(SPAN)
        cell = (table.first_cells(case.kinds.of_train)[:, None] + np.arange(SPAN)[None]).ravel()
        exit = grid_cells.solved_speeds(case, outcome)[1]
        speed = np.where(table.cells.given[1, cell], np.inf, exit)
        slow = loses_time.repeat(SPAN) & (speed < _HALTING)
        start, end = table.mesh.position[:, cell]
        finest = np.array([route.cell_at_a_halt for route in self.routes.distinct])
        halts = slow & (speed <= np.roll(speed, 1)) & (speed < np.roll(speed, -1))
        halts &= end - start > finest[np.take(self.routes.of_train, train)]
        if not (halts | (slow & (speed < 2 * CREEP_SPEED))).any():
            return None
        routes = [
            self.routes[k]._replace(halts=tuple(end[halts][train[halts] == k].tolist()))
            for k in range(len(self.routes.of_train))
        ]
        number = {route: k for k, route in enumerate(dict.fromkeys(routes))}
        of_train = tuple(number[route] for route in routes)
        halting = frozenset(train[slow].tolist())
        return Grid(Routes(tuple(number), of_train, self.routes.plain, halting))

    def motion(self, case: Case, outcome: Outcome, time: EventTimes) -> Motion:
        return grid_cells.GridMotion(case, outcome, time, self._table(case))

    def estimate_fastest(self, case: Case) -> RunningClock:
        table = self._table(case)
        return _FLAT_OUT * _running_clock(
            case, table, self.routes.links, np.asarray(table.cells.envelope)
        )

    def fastest(self, case: Case) -> RunningClock:
        return _running_clock(case, self._table(case), self.routes.links, self._flat_out(case))

    def ordinary_work(self, case: Case, seconds: ByLeg) -> ByLeg:
        from railax._problem.engines import grid_baseline  # which most solves need not import

        return grid_baseline.ordinary_work(case, self.routes, seconds)

    def has_safe_start(self, case: Case) -> bool:
        return case.parameters.forces.sheet is not None and not self._table(case).flat_out[1]

    def with_safe_start(self, case: Case) -> Case:
        """Return the case with a guess that is flat out, and with no speed allowed above that.

        On a climb, a notch in a curve of force can bar the speeds above it. The usual guess knows
        no gradients, and may never get clear of the notch.
        """
        table = self._table(case)
        elements = _elements(table, case.kinds, case.layout)
        cells, fastest = table.cells.take(elements), self._flat_out(case)[:, elements]
        highest = np.where(cells.given, cells.highest, np.minimum(cells.highest, _OVER * fastest))
        floor = np.maximum(fastest / _OVER, np.minimum(cells.floor, fastest))
        cells = replace(cells, highest=highest, envelope=fastest, floor=floor)
        return replace(case, own_discretisation=cells)

    def _table(self, case: Case) -> CellTable:
        return CellTable.of(self.routes, case.passages, case.parameters, case.kinds)

    def _flat_out(self, case: Case) -> Float[ndarray, "2 cells"]:
        """Return the flat-out speeds in the table's cells, or raise `InfeasibleError`."""
        passages, (speeds, obstructions) = case.passages, self._table(case).flat_out
        faults = [
            f"train {case.quoted_train(train)} at "
            f"{passages.heading[train] * each.position:z.0f} m {each.reason}."
            for train, kind in enumerate(case.kinds.of_train.tolist())
            for each in obstructions
            if each.kind == kind
        ]
        if faults:
            raise InfeasibleError(listing("the line cannot be driven.", faults))
        return speeds


def _refuse_too_many(cells: float, most: int) -> None:
    if cells > most:
        raise ScenarioError(
            f"the cells would number over {most:,}. "
            "Choose a longer cell, or solve fewer trains at once."
        )


def _elements(table: CellTable, kinds: Kinds, layout: Layout) -> Int[ndarray, " elements"]:
    """Return the index in the table's cells of each of the solver's elements."""
    first = table.first_cells(kinds.of_train)
    first = first if layout.links is None else first[layout.links]
    return _cells_of_links(first[layout.padded])


def _cells_of_links(first: Int[ndarray, " links"]) -> Int[ndarray, " elements"]:
    """List the cells of the links that start at these cells: every first cell, then every second.

    That is the order in which the solver takes its elements.
    """
    return (first[None] + np.arange(SPAN)[:, None]).ravel()


def _running_clock(
    case: Case, table: CellTable, links: Int[ndarray, " passages"], speed: Float[ndarray, "2 cells"]
) -> RunningClock:
    """Return the running clock of trains that keep these speeds in the table's cells.

    `links` is the number of links from each passage to the next.
    """
    by_link = np.reshape(crossing_time(table.cells.length, *speed), (-1, SPAN)).sum(axis=1)
    seconds = by_link[table.first_cells(case.kinds.of_train) // SPAN]
    leads_to = np.repeat(1 + np.arange(len(links)), links)
    return np.cumsum(np.bincount(leads_to, seconds, len(links)))
