"""`check`: the conflicts of a timetable, with each train driven as if it were alone."""

import time

from railax._problem.batches import WarmStart
from railax._problem.options import UNLIMITED
from railax._railway.scenario import Scenario
from railax._solution.solution import Solution
from railax._solve.answer import case_for, solve_or_raise
from railax._solve.solve import with_cautions


def check(
    scenario: Scenario,
    *,
    nearest: bool = False,
    model: str = "realistic",
    cell: float | None = None,
) -> Solution:
    """Drive each train at its best with separation not enforced, and report every gap.

    On single track and in loops, the trains go in the order that their times then imply.

    Args:
        scenario: As for `solve`.
        nearest: First move the times as `railax.nearest` would, but only as far as driving them
            needs. The solution then has `moves`.
        model: As for `solve`.
        cell: As for `solve`, in metres.

    Returns:
        A solution whose `conflicts` are the gaps below their buffers.

    Raises:
        ScenarioError: If `load` would refuse the scenario, or an option does not suit it.
        InfeasibleError: If there is evidence that a train cannot keep its own times.
        ConvergenceError: If the solver can neither drive them nor show why not.

    Examples:
        >>> railax.check(railax.example("glasgow-edinburgh"))
        <Solution: conflict, 4 trains, 47381.578 J/kg>
    """
    started, case = time.perf_counter(), case_for(scenario, model, cell, separated=False)
    if not nearest:
        return with_cautions(solve_or_raise(case, started))
    from railax._studies.nearest import nearest_solution, with_moves  # SciPy is slow to import

    moved = nearest_solution(case, "newton", UNLIMITED, WarmStart())
    return with_cautions(with_moves(moved, case.scenario))
