"""`solve` and `check`."""

import time
import warnings

from railax._errors import RailaxWarning, ScenarioError
from railax._railway.names import quoted, unknown
from railax._railway.scenario import Scenario
from railax._schedule import compiled, diagnosis, timetable
from railax._schedule.layout import lay_out
from railax._schedule.passages import Figures, Passages
from railax._schedule.problem import Problem
from railax._schedule.solution import Solution

_WALKING_PACE = 1.0  # m/s


def solve(scenario: Scenario, *, model: str = "realistic", method: str = "newton") -> Solution:
    """Find the timetable and the driving that use the least energy, with trains apart.

    Raises `InfeasibleError` if there are none, and `ConvergenceError` if the solver
    can neither find them nor show why not.
    """
    for kind, name, known in (("model", model, ["realistic"]), ("method", method, ["newton"])):
        if name not in known:
            raise ScenarioError(f"solve: {unknown(kind, str(name), known)}")
    return _solve(scenario, separated=True)


def check(scenario: Scenario) -> Solution:
    """Drive each train at its best with separation not enforced, and report every gap."""
    return _solve(scenario, separated=False)


def unseparated_cost(scenario: Scenario) -> float | None:
    """The cost of `check`, from the program that `solve` has already compiled."""
    passages = Passages.of(scenario)
    layout, figures = lay_out(passages, True), Figures.of(scenario, passages)
    problem = Problem.of(layout, figures).without_gaps(layout)
    outcome = compiled.run(problem)
    return float(outcome.driving.work @ problem.weight) if outcome.converged else None


def _solve(scenario: Scenario, separated: bool) -> Solution:
    if not isinstance(scenario, Scenario):
        kind = type(scenario).__name__
        raise ScenarioError(f"expected a scenario, not a {kind}. Read it with railax.load first.")
    started = time.perf_counter()
    passages = Passages.of(scenario)
    layout, figures = lay_out(passages, separated), Figures.of(scenario, passages)
    outcome = compiled.run(Problem.of(layout, figures))
    if not outcome.succeeded:
        raise diagnosis.explain(scenario, layout, figures, outcome)
    solution = timetable.solution(scenario, layout, figures, outcome, time.perf_counter() - started)
    for message in (*_creeping(solution), *_unprotected(scenario, passages)):
        warnings.warn(message, RailaxWarning, stacklevel=3)
    return solution


def _creeping(solution: Solution) -> list[str]:
    messages = []
    for run in solution.trains:
        slow = [
            p
            for p in run.phases
            if p.mode in ("hold", "power") and 0 < p.start_speed < _WALKING_PACE
        ]
        if slow:
            phase = min(slow, key=lambda phase: phase.start_speed)
            before = [point for point in run.points if point.position <= phase.start]
            start, end = before[-1], run.points[len(before)]
            messages.append(
                f"train {quoted(run.name)} has so much time between {quoted(start.name)} and "
                f"{quoted(end.name)} that it slows to {phase.start_speed:.2f} m/s. "
                "It probably wants a stop there."
            )
    return messages


def _unprotected(scenario: Scenario, passages: Passages) -> list[str]:
    if scenario.separation is None or len(scenario.trains) == 1:
        return []
    clear = scenario.separation.clear_sections
    return [
        f"train {quoted(train.name)} is in no gap, so nothing keeps it apart from the others: "
        f"with clear_sections = {clear}, a gap needs a run of {clear + 1} sections."
        for train, run in zip(scenario.trains, passages.runs, strict=True)
        if run.destination - run.origin <= clear
    ]
