"""The order of trains at which derivatives are taken: the one that `solve` chooses."""

import contextlib
import functools
import json

from railax._errors import RailaxError, ScenarioError
from railax._problem.case import Case
from railax._problem.engines import engine_for
from railax._railway.scenario import Scenario
from railax._runtime import executable
from railax._solution.details import details
from railax._solve.answer import solve_or_raise
from railax._timetable.order import Order
from railax._validation.data import as_text, from_data


def order_for_derivatives(scenario: Scenario, model: str, cell: float | None) -> Order | None:
    """Return the order that `solve` chooses for a scenario, or None if it has no choice.

    If JAX hides the scenario's numbers, it is the order for those that it was loaded with.
    """
    if not scenario.line._lets_trains_meet:
        return None
    known = executable.concrete(scenario) if executable.is_traced(scenario) else scenario
    text = scenario._loaded if known is None else as_text(known)
    if text is None:
        raise ScenarioError(
            "the order of the trains must be known before JAX traces the scenario. Change a loaded "
            "scenario with equinox.tree_at, and it keeps the order that suited it as it was."
        )
    return _solve_for_order(text, model, cell)


@functools.lru_cache(maxsize=16)
def _solve_for_order(text: str, model: str, cell: float | None) -> Order | None:
    """Solve for the order. If that fails, None stands for the list's, which will fail too."""
    with contextlib.suppress(RailaxError):
        scenario = from_data(json.loads(text))
        return details(
            solve_or_raise(Case.of(scenario, engine_for(scenario, model, cell)))
        ).graph.order
    return None
