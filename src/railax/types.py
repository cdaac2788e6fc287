"""Every class that a public function returns, or that a scenario or a result holds.

They are here for annotations and `isinstance`, and for building a scenario's parts in Python.
The results' constructors are not public.

Examples:
    >>> import dataclasses
    >>> scenario = railax.example("glasgow-edinburgh")
    >>> apart = dataclasses.replace(scenario, separation=railax.types.Separation(buffer=30))
    >>> isinstance(railax.solve(apart).separation[0], railax.types.Gap)
    True
"""

import railax._railway.pytrees  # noqa: F401
from railax._railway.line import Line, Point
from railax._railway.scenario import Connection, FixedMeeting, Scenario, Separation
from railax._railway.stock import Stock
from railax._railway.supply import Substation, Supply, Tariff
from railax._railway.train import Train, Trip
from railax._solution.records import (
    Energy,
    Gap,
    History,
    Meeting,
    Move,
    Passage,
    Phase,
    Profile,
    RiskBudget,
    Run,
    SolverStats,
    Transfer,
    Work,
)
from railax._solution.solution import Solution
from railax._solve.derivatives.optimum import DifferentiableOptimum
from railax._solve.paper import Scheme
from railax._studies.baseline import Baseline
from railax._studies.capacity import Capacity, Headway
from railax._studies.days.simulate import Day, Days, Delay, Performance
from railax._studies.replanning.result import Lateness, Replan
from railax._studies.retiming import Retiming, Savings, Shift
from railax._studies.risk import Culprit, Paths, Risk
from railax._studies.smallest_gap import ClosedForm
from railax._studies.spacing import Spacing
from railax._studies.supplements import Leg, RunningTimes
from railax._studies.supply_risk import Spread, SupplyRisk
from railax._studies.sweep import Sweep, Variant
from railax._supply.figures import Bill, PowerFlow, SubstationLoad

__all__ = [
    "Baseline",
    "Bill",
    "Capacity",
    "ClosedForm",
    "Connection",
    "Culprit",
    "Day",
    "Days",
    "Delay",
    "DifferentiableOptimum",
    "Energy",
    "FixedMeeting",
    "Gap",
    "Headway",
    "History",
    "Lateness",
    "Leg",
    "Line",
    "Meeting",
    "Move",
    "Passage",
    "Paths",
    "Performance",
    "Phase",
    "Point",
    "PowerFlow",
    "Profile",
    "Replan",
    "Retiming",
    "Risk",
    "RiskBudget",
    "Run",
    "RunningTimes",
    "Savings",
    "Scenario",
    "Scheme",
    "Separation",
    "Shift",
    "Solution",
    "SolverStats",
    "Spacing",
    "Spread",
    "Stock",
    "Substation",
    "SubstationLoad",
    "Supply",
    "SupplyRisk",
    "Sweep",
    "Tariff",
    "Train",
    "Transfer",
    "Trip",
    "Variant",
    "Work",
]
