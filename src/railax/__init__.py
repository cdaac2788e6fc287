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
    from railax import plot
    from railax._driving.switching import braking_speed, passing_speed, rapid_passing_speed
    from railax._formats.saving import save
    from railax._formats.scenario import load
    from railax._railway.scenario import Scenario
    from railax._risk.buffers import risk_curve, smallest_buffer
    from railax._risk.simulate import Risk, simulate
    from railax._schedule.derivatives import energy, energy_gradient
    from railax._schedule.retime import retime
    from railax._schedule.rounding import whole_seconds
    from railax._schedule.scheme import scheme
    from railax._schedule.solution import Solution
    from railax._schedule.solve import check, solve
    from railax._schedule.spacing import space_out
    from railax._schedule.supplements import running_times
    from railax._schedule.sweep import sweep

__all__ = [
    "ConvergenceError",
    "InfeasibleError",
    "RailaxError",
    "RailaxWarning",
    "Risk",
    "Scenario",
    "ScenarioError",
    "Solution",
    "braking_speed",
    "check",
    "energy",
    "energy_gradient",
    "load",
    "passing_speed",
    "plot",
    "rapid_passing_speed",
    "retime",
    "risk_curve",
    "running_times",
    "save",
    "scheme",
    "simulate",
    "smallest_buffer",
    "solve",
    "space_out",
    "sweep",
    "whole_seconds",
]

# Each name is imported on first use, so that the command line starts without JAX.
_HOMES = {
    "_driving.switching": ("braking_speed", "passing_speed", "rapid_passing_speed"),
    "_formats.saving": ("save",),
    "_formats.scenario": ("load",),
    "_railway.scenario": ("Scenario",),
    "_risk.buffers": ("risk_curve", "smallest_buffer"),
    "_risk.simulate": ("Risk", "simulate"),
    "_schedule.derivatives": ("energy", "energy_gradient"),
    "_schedule.retime": ("retime",),
    "_schedule.rounding": ("whole_seconds",),
    "_schedule.scheme": ("scheme",),
    "_schedule.solution": ("Solution",),
    "_schedule.solve": ("check", "solve"),
    "_schedule.spacing": ("space_out",),
    "_schedule.supplements": ("running_times",),
    "_schedule.sweep": ("sweep",),
}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return importlib.import_module("railax.plot")
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"railax.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'railax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
