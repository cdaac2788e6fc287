"""The three models of driving, and the choice between them."""

import math

from railax._errors import ScenarioError
from railax._railway.names import unknown
from railax._railway.scenario import Scenario
from railax._schedule.case import Engine
from railax._schedule.engines.constant_speed import ConstantSpeed
from railax._schedule.engines.exact import Exact, beyond_level_track
from railax._schedule.engines.grid import Grid

_MODELS = ("realistic", "constant-speed")
_DEFAULT_CELL = 50.0  # m


def engine_for(scenario: Scenario, model: str = "realistic", cell: float | None = None) -> Engine:
    """The exact engine wherever it applies, unless a length of `cell` asks for the grid."""
    if not isinstance(scenario, Scenario):
        kind = type(scenario).__name__
        raise ScenarioError(f"expected a scenario, not a {kind}. Read it with railax.load first.")
    if model not in _MODELS:
        raise ScenarioError(unknown("model", str(model), _MODELS))
    if cell is not None and not (isinstance(cell, int | float) and 0.1 <= cell < math.inf):
        raise ScenarioError(f"cell must be a length of at least 0.1 m, not {cell!r}.")
    key = beyond_level_track(scenario)
    if model == "realistic":
        return Exact() if key is None and cell is None else Grid.of(scenario, cell or _DEFAULT_CELL)
    if key := "cell" if cell is not None else key:
        raise ScenarioError(f"the constant-speed model is for plain level track, and has no {key}.")
    return ConstantSpeed.of(scenario)
