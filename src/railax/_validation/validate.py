"""Checking a scenario that was edited in Python, by reading it as its file would be read."""

import operator
from typing import Any

from railax._errors import warn
from railax._railway.scenario import POINT_KEYS, Scenario
from railax._validation import arguments
from railax._validation.data import from_data, to_data
from railax._validation.doubts import doubts


def validate(scenario: Scenario) -> None:
    """Check a scenario that was edited in Python, as `load` checks a file.

    Every function that takes a scenario does this too, but for `save`, `energy` and
    `energy_gradient`. A figure that no railway has gets a `RailaxWarning`, even if `load` gave
    it before.

    Args:
        scenario: With plain numbers, or NumPy's or JAX's, but none that JAX is tracing.

    Raises:
        ScenarioError: With the message that `load` would give, which names every fault.

    Examples:
        >>> import equinox as eqx
        >>> scenario = railax.example("glasgow-edinburgh")
        >>> railax.validate(eqx.tree_at(lambda s: s.trains[0].stops["CRO"], scenario, -300))
        Traceback (most recent call last):
        railax._errors.ScenarioError: train "T1": stops.CRO must be at least 0, not -300.
    """
    for doubt in doubts(recheck_scenario(a_scenario(scenario))):
        warn(doubt, depth=1)


def check_scenario(scenario: Scenario) -> Scenario:
    """Return the scenario as `load` would give it. One that is unedited is not read again."""
    if is_as_loaded(a_scenario(scenario)):
        return scenario
    return _with_stock_of(
        scenario, load_data(to_data(scenario, as_clock=False), bool(scenario.clock))
    )


def recheck_scenario(scenario: Scenario) -> Scenario:
    """Check a scenario with no warnings, as suits one that railax made from the caller's."""
    again = from_data(to_data(scenario, as_clock=False), bool(scenario.clock))
    return _with_stock_of(scenario, _mark_as_loaded(again))


def _with_stock_of(scenario: Scenario, again: Scenario) -> Scenario:
    """Copy over how each unedited stock was written, so that saving keeps its units."""
    for name, stock in again.stock.items():
        written = vars(scenario.stock[name]).get("_as_written")
        if written:
            vars(stock)["_as_written"] = written
    return again


def a_scenario(value: Any) -> Scenario:
    return arguments.instance_of(value, Scenario, "Read it with railax.load first.")


def load_data(data: Any, as_clock: bool = False) -> Scenario:
    """Build a scenario from plain data, and warn of any doubtful figures."""
    scenario = from_data(data, as_clock)
    for doubt in doubts(scenario):
        warn(doubt, depth=2)
    return _mark_as_loaded(scenario)


def _mark_as_loaded(scenario: Scenario) -> Scenario:
    """Record a scenario's editable contents, so that `is_as_loaded` can notice an edit."""
    vars(scenario)["_as_loaded"] = _editable(scenario)
    return scenario


def is_as_loaded(scenario: Scenario) -> bool:
    """Return whether a scenario came from `load`, and has not been edited since.

    A copy with other numbers has no record, and an edit in place differs from the record.
    """
    then = vars(scenario).get("_as_loaded")
    if then is None:
        return False
    now = _editable(scenario)
    return len(now) == len(then) and all(map(operator.is_, now, then))


def _editable(scenario: Scenario) -> list[Any]:
    """List all that a caller can change in a frozen scenario: its dictionaries' contents."""
    mappings = [getattr(train, key) for train in scenario.trains for key in POINT_KEYS]
    return [part for each in (scenario.stock, *mappings) for part in (None, *each, *each.values())]
