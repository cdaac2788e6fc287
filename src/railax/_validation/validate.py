"""Checking a scenario that was edited in Python, by reading it as its file would be read."""

from typing import Any

from railax._errors import warn
from railax._railway.scenario import Scenario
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
    if a_scenario(scenario)._is_checked:
        return scenario
    return _with_stock_of(
        scenario, load_data(to_data(scenario, as_clock=False), bool(scenario.clock))
    )


def recheck_scenario(scenario: Scenario) -> Scenario:
    """Check a scenario with no warnings, as suits one that railax made from the caller's."""
    again = from_data(to_data(scenario, as_clock=False), bool(scenario.clock))
    return _with_stock_of(scenario, again._mark_as_checked())


def _with_stock_of(scenario: Scenario, again: Scenario) -> Scenario:
    """Copy over how each unedited stock was written, so that saving keeps its units."""
    for name, stock in again.stock.items():
        written = scenario.stock[name]._as_written
        if written:
            stock._remember_writing(written)
    return again


def a_scenario(value: Any) -> Scenario:
    return arguments.instance_of(value, Scenario, "Read it with railax.load first.")


def load_data(data: Any, as_clock: bool = False) -> Scenario:
    """Build a scenario from plain data, and warn of any doubtful figures."""
    scenario = from_data(data, as_clock)
    for doubt in doubts(scenario):
        warn(doubt, depth=2)
    return scenario._mark_as_checked()
