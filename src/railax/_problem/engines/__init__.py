"""The three models of driving, and the choice between them."""

from typing import Any

import numpy as np

from railax._driving.forces import NEEDS_FULL_CELL, NEEDS_GRID
from railax._errors import ScenarioError
from railax._problem import padding
from railax._problem.case import Case, Engine
from railax._problem.engines.constant_speed import ConstantSpeed
from railax._problem.engines.driver import Driver
from railax._problem.engines.exact import Exact, ExactDriver
from railax._problem.engines.grid import Grid
from railax._problem.engines.grid_driver import GridDriver
from railax._railway.scenario import Scenario
from railax._validation import arguments

_MODELS = ("realistic", "constant-speed")
_SHORTEST_CELL = 0.1  # m


def engine_for(scenario: Scenario, model: str = "realistic", cell: float | None = None) -> Engine:
    """Choose the engine for a scenario, and check a caller's `model` and `cell`.

    The realistic model gets the exact engine wherever that applies, unless a length of `cell` asks
    for the grid. A scenario with a supply is on the grid too, since its loads are read from cells.

    Raises:
        ScenarioError: If an argument is invalid, or the constant-speed model is asked for on track
            that needs the grid.
    """
    arguments.choice("model", model, _MODELS)
    if cell is not None:
        wanted = f"a length of at least {_SHORTEST_CELL:g} m"
        cell = arguments.number("cell", cell, wanted, _SHORTEST_CELL)
    limit = _uniform_limit(scenario)
    needs_grid = "speed_limits" if limit is None else scenario._first_given(NEEDS_GRID)
    if model == "constant-speed":
        needs_grid = "cell" if cell is not None else needs_grid
        if needs_grid:
            raise ScenarioError(
                f"the constant-speed model is for plain level track, and has no {needs_grid}."
            )
        return ConstantSpeed()
    if limit is not None and needs_grid is None and cell is None and scenario.supply is None:
        return Exact(limit)
    full_cell_keys = NEEDS_GRID if padding.current().full_cells else NEEDS_FULL_CELL
    return Grid.of(scenario, cell, plain=scenario._first_given(full_cell_keys) is None)


def driver_for(case: Case) -> Driver:
    """Return the `Driver` for a case's engine, which answers questions about trains under way.

    Raises:
        ScenarioError: For the constant-speed model.
    """
    engine = case.engine
    if isinstance(engine, Exact):
        return case.memo.get(Driver, lambda: ExactDriver(case, engine))
    if isinstance(engine, Grid):
        return case.memo.get(Driver, lambda: GridDriver(case, engine))
    raise ScenarioError(
        "the constant-speed model changes speed at once, so it cannot plan from a train's speed, "
        "and has no flat-out run. Solve the scenario with the realistic model."
    )


def pieces_for(engine: Engine) -> Any:
    """Return the class of `Pieces` in which JAX reads the runs of a realistic engine."""
    if isinstance(engine, Grid):
        from railax._driving.grid.pieces import CellPieces  # which only derivatives need

        return CellPieces
    from railax._driving.level.pieces import LevelPieces

    return LevelPieces


def _uniform_limit(scenario: Scenario) -> float | None:
    """Return the speed limit if it is the same everywhere and for every train, or else None.

    With no limit at all, it is infinite.
    """
    line = scenario.line
    if any(stock.speed_limits for stock in scenario._stock_in_use.values()):
        return None
    if not line.speed_limits:
        return np.inf
    (start, limit), *others = line.speed_limits
    return limit if not others and start <= line._positions[0] else None
