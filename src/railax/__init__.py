"""Least-energy timetables and driving for a fleet of trains on one line."""

import importlib
from typing import TYPE_CHECKING, Any

from railax._errors import (
    ConvergenceError,
    InfeasibleError,
    RailaxError,
    RailaxWarning,
    ScenarioError,
)

if TYPE_CHECKING:
    from railax._driving.switching import braking_speed, passing_speed, rapid_passing_speed
    from railax._formats.scenario import load
    from railax._railway.scenario import Scenario
    from railax._schedule.solution import Solution
    from railax._schedule.solve import check, solve

__all__ = [
    "ConvergenceError",
    "InfeasibleError",
    "RailaxError",
    "RailaxWarning",
    "Scenario",
    "ScenarioError",
    "Solution",
    "braking_speed",
    "check",
    "load",
    "passing_speed",
    "rapid_passing_speed",
    "solve",
]

# Each name is imported on first use, so that the command line starts without JAX.
_HOMES = {
    "_driving.switching": ("braking_speed", "passing_speed", "rapid_passing_speed"),
    "_formats.scenario": ("load",),
    "_railway.scenario": ("Scenario",),
    "_schedule.solution": ("Solution",),
    "_schedule.solve": ("check", "solve"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"railax.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'railax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
