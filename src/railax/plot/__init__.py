"""Pictures, with matplotlib. Each function draws on `ax`, or on new axes, and returns them."""

from railax.plot._line import line_profile
from railax.plot._runs import speed_profile, train_graph
from railax.plot._studies import convergence, paths, risk_curve, smallest_gap
from railax.plot._supply import substation_loads, supply_power, supply_voltage

__all__ = [
    "convergence",
    "line_profile",
    "paths",
    "risk_curve",
    "smallest_gap",
    "speed_profile",
    "substation_loads",
    "supply_power",
    "supply_voltage",
    "train_graph",
]
