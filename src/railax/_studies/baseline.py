"""`baseline`: what a solution's timetable would cost under ordinary driving."""

from dataclasses import dataclass

import numpy as np

from railax._problem.engines import engine_for
from railax._railway.units import JOULES_PER_KWH
from railax._solution.details import details, require_whole_runs
from railax._solution.solution import Solution, require_solution
from railax._solution.tables import kwh_per_cost


@dataclass(frozen=True)
class Baseline:
    """The energy of ordinary driving, from `railax.baseline`.

    Attributes:
        specific_energy: The unweighted sum of the trains' specific energies, in J/kg.
        cost: The energy drawn over the trains' mean weight, in J/kg, as on a `Solution`.
        energy_kwh: The energy drawn, or None if the stock has no masses.
        saving: The share of that energy that the solution saves.
    """

    specific_energy: float
    cost: float
    energy_kwh: float | None
    saving: float


def baseline(solution: Solution) -> Baseline:
    """Drive a solution's timetable as an ordinary driver would, to see what good driving saves.

    Each leg takes the time that it does in the solution. It is run flat out under the lowest
    ceiling on speed that will do, with no coasting. Times at passes and gaps are ignored, so a
    solution that pays for those may save less than nothing. A `running_cost` is not counted.

    Args:
        solution: From `solve`, `check` or any other study of whole runs.

    Raises:
        ScenarioError: If it is not a solution, or is a re-plan.
        InfeasibleError: If a train can only just climb a gradient, and stalls on finer cells.

    Examples:
        >>> ordinary = railax.baseline(railax.check(railax.example("glasgow-edinburgh")))
        >>> round(ordinary.cost), f"{ordinary.saving:.1%}"
        (50685, '6.5%')
    """
    require_whole_runs(require_solution(solution), "baseline")
    solved, scenario = details(solution), solution.scenario
    seconds = solved.graph.leg_times(solved.trajectory.time)
    # Level track is driven exactly, even if the solution was put on the grid.
    case = solved.case.with_engine(engine_for(scenario, solved.case.engine.model))
    work = np.bincount(solved.passages.leg_train, case.engine.ordinary_work(case, seconds))

    weight = np.array([scenario.stock[train.stock]._weight for train in scenario.trains])
    extra_work = work - [account.specific_energy for account in solved.accounts]
    extra_kwh = float(weight @ extra_work) / JOULES_PER_KWH
    extra_cost = extra_kwh / kwh_per_cost(scenario)
    cost = solution.cost - solved.running_cost + extra_cost
    kwh = None if solution.energy_kwh is None else solution.energy_kwh + extra_kwh
    return Baseline(float(work.sum()), cost, kwh, extra_cost / abs(cost) if cost else 0.0)
