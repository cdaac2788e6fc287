"""The paper's Steps 1 to 7, and L-BFGS in place of its steepest descent."""

import dataclasses
import itertools
import time
from typing import Any

import numpy as np

from railax._errors import ConvergenceError
from railax._numerics import descent
from railax._numerics.arrays import Floats
from railax._numerics.descent import Sample
from railax._schedule import compiled, diagnosis, timetable
from railax._schedule.case import Case
from railax._schedule.derivatives import formula
from railax._schedule.engines.constant_speed import ConstantSpeed
from railax._schedule.problem import Outcome
from railax._schedule.scheme import Scheme, of_case
from railax._schedule.solution import History, Solution
from railax._schedule.solve import solved

# Each method, and Step 7's error margin as a share of the cost.
_METHODS = {"steepest-descent": (descent.steepest_descent, 2e-7), "lbfgs": (descent.lbfgs, 2e-9)}
_MOST_ITERATIONS = 1000
_MOST_RAISES = 25


def descend(case: Case, method: str, started: float) -> Solution:
    scheme = of_case(case, "realistic", None)
    tied = Case.of(scheme.scenario, case.engine)

    def sample(h: Floats) -> Sample:
        """Steps 4 and 5: drive each train, and read the gradient off its speeds."""
        timed = tied.with_times(scheme.times(h))
        if not (outcome := compiled.run(timed.problem())).succeeded:
            return Sample(h, np.inf, np.nan * h)
        return Sample(h, float(outcome.objective), scheme._summed(formula(timed, outcome)))

    steps, margin = _METHODS[method]
    path = [sample(_drivable_start(case, scheme, tied))]
    for here in itertools.islice(steps(sample, path[0]), _MOST_ITERATIONS * bool(scheme.labels)):
        path.append(here)
        if path[-2].cost - here.cost <= margin * abs(here.cost):
            break
    h, cost, gradient, walled = (np.array(column) for column in zip(*path, strict=True))
    history = History(cost, np.linalg.norm(gradient, axis=1), h)
    if walled[-1] or len(path) > _MOST_ITERATIONS:
        where = "at the edge of what the trains can drive" if walled[-1] else "still falling"
        error = ConvergenceError(
            f"{method} stalled after {len(path) - 1} iterations, {where}, with a cost of "
            f"{cost[-1]:.3f} and a gradient of norm {history.residual[-1]:.3g}. "
            'Try method="newton".'
        )
        error.history = history
        raise error

    outcome = _untied(case, tied.with_times(scheme.times(h[-1])))
    solution = timetable.solution(case, outcome, time.perf_counter() - started)
    effort: dict[str, Any] = {
        "iterations": len(path) - 1,
        "residual": float(history.residual[-1]),
        "method": method,
    }
    return dataclasses.replace(solution, solver=solution.solver._replace(**effort), history=history)


def _drivable_start(case: Case, scheme: Scheme, tied: Case) -> Floats:
    """Step 3: the constant-speed timetable, with penalties raised wherever it is too quick."""
    scenario, passages = case.scenario, case.passages
    names = [point.name for point in scenario.line.points]
    for raises in range(_MOST_RAISES):
        steady = Case.of(scenario, ConstantSpeed.of(scenario))
        if not (outcome := compiled.run(steady.problem())).succeeded:
            break
        h = steady.event_times(outcome)[scheme._heads]
        timed = tied.with_times(scheme.times(h))
        if compiled.run(timed.problem()).succeeded:
            return h
        penalties = [dict(train.penalties) for train in scenario.trains]
        for stretch, _ in diagnosis.undrivable(timed, case.engine.fastest(case)):
            for k in (
                range(stretch.start + 1, stretch.end + 1)
                if stretch.needed > stretch.allowed
                else ()
            ):
                own, name = penalties[passages.train[k]], names[passages.point[k]]
                own[name] = own.get(name, 0.0) + 1.2**raises
        trains = zip(scenario.trains, map(scenario.line._in_order, penalties), strict=True)
        raised = tuple(dataclasses.replace(train, penalties=own) for train, own in trains)
        if raised == scenario.trains:
            break
        scenario = dataclasses.replace(scenario, trains=raised)
    solved(case, 0.0)  # which says why, if no timetable can be driven
    raise ConvergenceError(
        'no speed penalties gave a start that the trains can drive. Try method="newton".'
    )


def _untied(case: Case, timed: Case) -> Outcome:
    """The outcome of the tied timetable, with the prices of the rules that tie it."""
    outcome, layout, rules = compiled.run(timed.problem()), case.layout, case.layout.rules
    events, count = timed.event_times(outcome), len(rules.later)
    slope = timetable.slopes(timed, outcome.time_price, outcome.rule_price)
    free = np.setdiff1d(np.r_[rules.later, rules.earlier], rules.fixed)
    bears = (free[:, None] == rules.later).astype(float) - (free[:, None] == rules.earlier)
    price = np.linalg.lstsq(bears * ~rules.settled, slope[free])[0]
    moved = (events - case.figures.prescribed)[layout.events]
    changes: dict[str, Any] = {"time": moved, "margin": np.zeros(count), "rule_price": price}
    return outcome._replace(**changes)
