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
    from railax import plot, types
    from railax._driving.level.dynamics import braking_speed, passing_speed, rapid_passing_speed
    from railax._formats.examples import example
    from railax._formats.gtfs.exporting import write_gtfs
    from railax._formats.gtfs.reading import gtfs_routes, read_gtfs
    from railax._formats.railtoolkit import read_railtoolkit
    from railax._formats.scenario import load, save
    from railax._formats.table.exporting import write_table
    from railax._formats.table.reading import read_table
    from railax._formats.ttobench import read_ttobench
    from railax._railway.scenario import Scenario
    from railax._report.folder import report
    from railax._solution.solution import Solution
    from railax._solve.derivatives.energy import energy, energy_gradient
    from railax._solve.derivatives.minimum_times import minimum_times
    from railax._solve.derivatives.optimum import optimum
    from railax._solve.paper import scheme
    from railax._solve.solve import solve
    from railax._studies.baseline import baseline
    from railax._studies.buffers import risk_curve, smallest_buffer
    from railax._studies.capacity import capacity
    from railax._studies.check import check
    from railax._studies.coordination.coordinate import coordinate
    from railax._studies.days.simulate import simulate_days
    from railax._studies.nearest import nearest
    from railax._studies.replanning.replan import replan
    from railax._studies.retiming import retime
    from railax._studies.risk import Risk, simulate
    from railax._studies.rounding import whole_seconds
    from railax._studies.spacing import space_out
    from railax._studies.supplements import running_times
    from railax._studies.sweep import sweep
    from railax._validation.data import validate

__version__ = "0.1.0"

__all__ = [
    "ConvergenceError",
    "InfeasibleError",
    "RailaxError",
    "RailaxWarning",
    "Risk",
    "Scenario",
    "ScenarioError",
    "Solution",
    "baseline",
    "braking_speed",
    "capacity",
    "check",
    "coordinate",
    "energy",
    "energy_gradient",
    "example",
    "gtfs_routes",
    "load",
    "minimum_times",
    "nearest",
    "optimum",
    "passing_speed",
    "plot",
    "rapid_passing_speed",
    "read_gtfs",
    "read_railtoolkit",
    "read_table",
    "read_ttobench",
    "replan",
    "report",
    "retime",
    "risk_curve",
    "running_times",
    "save",
    "scheme",
    "simulate",
    "simulate_days",
    "smallest_buffer",
    "solve",
    "space_out",
    "sweep",
    "types",
    "validate",
    "whole_seconds",
    "write_gtfs",
    "write_table",
]

# Each name is imported on first use, so that the command line starts without JAX.
_HOMES = {
    "_driving.level.dynamics": ("braking_speed", "passing_speed", "rapid_passing_speed"),
    "_formats.examples": ("example",),
    "_formats.gtfs.exporting": ("write_gtfs",),
    "_formats.gtfs.reading": ("gtfs_routes", "read_gtfs"),
    "_formats.railtoolkit": ("read_railtoolkit",),
    "_formats.scenario": ("load", "save"),
    "_formats.table.exporting": ("write_table",),
    "_formats.table.reading": ("read_table",),
    "_formats.ttobench": ("read_ttobench",),
    "_railway.scenario": ("Scenario",),
    "_report.folder": ("report",),
    "_solution.solution": ("Solution",),
    "_solve.derivatives.energy": ("energy", "energy_gradient"),
    "_solve.derivatives.minimum_times": ("minimum_times",),
    "_solve.derivatives.optimum": ("optimum",),
    "_solve.paper": ("scheme",),
    "_solve.solve": ("solve",),
    "_studies.baseline": ("baseline",),
    "_studies.capacity": ("capacity",),
    "_studies.check": ("check",),
    "_studies.coordination.coordinate": ("coordinate",),
    "_studies.days.simulate": ("simulate_days",),
    "_studies.nearest": ("nearest",),
    "_studies.replanning.replan": ("replan",),
    "_studies.retiming": ("retime",),
    "_studies.buffers": ("risk_curve", "smallest_buffer"),
    "_studies.risk": ("Risk", "simulate"),
    "_studies.rounding": ("whole_seconds",),
    "_studies.spacing": ("space_out",),
    "_studies.supplements": ("running_times",),
    "_studies.sweep": ("sweep",),
    "_validation.data": ("validate",),
}


def __getattr__(name: str) -> Any:
    if name in ("plot", "types"):
        return importlib.import_module(f"railax.{name}")
    for home, names in _HOMES.items():
        if name in names:
            importlib.import_module("railax._railway.pytrees")  # a caller's scenario is a pytree
            globals()[name] = getattr(importlib.import_module(f"railax.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'railax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
