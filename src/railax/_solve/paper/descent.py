"""The paper's Steps 1 to 7, and L-BFGS in place of its steepest descent."""

import dataclasses
import itertools
import time

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._errors import ConvergenceError
from railax._numerics import first_order
from railax._numerics.first_order import Evaluation
from railax._problem import optimise
from railax._problem.batches import WarmStart
from railax._problem.case import Case
from railax._problem.engines.constant_speed import ConstantSpeed
from railax._problem.optimum import Optimum, formula_slopes, slopes
from railax._problem.problem import Outcome
from railax._solution.reading import read_solution, read_stats
from railax._solution.records import History
from railax._solution.solution import Solution
from railax._solve.answer import solve_or_raise
from railax._solve.evidence.elastic import undrivable_stretches
from railax._solve.paper.scheme import Scheme, scheme_of

# Each method, and Step 7's error margin as a share of the cost.
_METHODS = {
    "steepest-descent": (first_order.steepest_descent, 2e-7),
    "lbfgs": (first_order.lbfgs, 2e-9),
}
_MOST_ITERATIONS = 1000
_MOST_RAISES, _RAISE = 25, 1.2  # the penalties grow by 1 m/s, then by this factor more each time

_Free = Float[ndarray, " free"]


def descend(case: Case, method: str, started: float) -> Solution:
    """Solve an equality scheme by a first-order method, in work that began at `started`."""
    scheme = scheme_of(case, "realistic", None)
    tied = Case.of(scheme.scenario, case.engine)

    def sample(h: _Free) -> Evaluation:
        """Steps 4 and 5: drive each train, and read the gradient off its speeds."""
        timed = tied.with_times(scheme.times(h))
        outcome = optimise.run(timed.problem())
        if not outcome.succeeded:
            return Evaluation(h, np.inf, np.nan * h)
        gradient = np.asarray(scheme._summed(formula_slopes(timed, outcome)))
        return Evaluation(h, float(outcome.cost), gradient)

    steps, margin = _METHODS[method]
    path = [sample(_drivable_start(case, scheme, tied))]
    most_iterations = _MOST_ITERATIONS if scheme.labels else 0
    for here in itertools.islice(steps(sample, path[0]), most_iterations):
        path.append(here)
        if path[-2].cost - here.cost <= margin * abs(here.cost):
            break
    h, cost, gradient, walled = (np.array(column) for column in zip(*path, strict=True))
    history = History(cost, np.linalg.norm(gradient, axis=1), h)
    iterations, residual = len(path) - 1, float(history.residual[-1])
    if walled[-1] or iterations >= _MOST_ITERATIONS:
        where = "at the edge of what the trains can drive" if walled[-1] else "still falling"
        error = ConvergenceError(
            f"{method} stalled after {iterations} iterations, {where}, with a cost of "
            f'{cost[-1]:.3f} and a gradient of norm {residual:.3g}. Try method="newton".'
        )
        error.history = history
        raise error

    optimum = Optimum(case, _outcome_with_prices(case, tied.with_times(scheme.times(h[-1]))))
    stats = read_stats(optimum, time.perf_counter() - started)
    stats = stats._replace(iterations=iterations, residual=residual, method=method)
    return dataclasses.replace(read_solution(optimum, stats), history=history)


def _drivable_start(case: Case, scheme: Scheme, tied: Case) -> _Free:
    """Take Step 3: find a constant-speed timetable, with penalties wherever it is too quick."""
    scenario, passages = case.scenario, case.passages
    for raises in range(_MOST_RAISES):
        steady = Case.of(scenario, ConstantSpeed())
        outcome = optimise.run(steady.problem())
        if not outcome.succeeded:
            break
        h = steady.node_times(outcome)[scheme._heads]
        timed = tied.with_times(scheme.times(h))
        if optimise.run(timed.problem()).succeeded:
            return h
        stretches = itertools.chain(*undrivable_stretches(timed, WarmStart()))
        quick = [k for s in stretches if s.needed > s.allowed for k in range(s.start, s.end)]
        if not quick:
            break
        penalties = [dict(train.penalties) for train in scenario.trains]
        for k in quick:
            own, (_, end) = penalties[passages.train[k]], case.names(k + 1)
            own[end] = own.get(end, 0.0) + _RAISE**raises
        trains = zip(
            scenario.trains, map(scenario.line._in_order, scenario.trains, penalties), strict=True
        )
        raised = tuple(dataclasses.replace(train, penalties=own) for train, own in trains)
        scenario = dataclasses.replace(scenario, trains=raised)
    solve_or_raise(case)  # which says why, if no timetable can be driven
    raise ConvergenceError(
        'no speed penalties gave a start that the trains can drive. Try method="newton".'
    )


def _outcome_with_prices(case: Case, timed: Case) -> Outcome:
    """Drive the timetable that a descent ended at, and price the constraints that tie it."""
    outcome, layout = optimise.run(timed.problem()), case.layout
    constraints = layout.constraints
    later, earlier = constraints.head, constraints.tail
    slope = slopes(timed, outcome.time_price, outcome.constraint_price)
    free = np.setdiff1d(np.r_[later, earlier], constraints.fixed)
    bears = (free[:, None] == later).astype(float) - (free[:, None] == earlier)
    return outcome._replace(
        time=(timed.node_times(outcome) - case.graph.prescribed)[layout.events[:, layout.padded]],
        margin=np.zeros(len(later)),
        constraint_price=np.linalg.lstsq(bears * ~constraints.settled, slope[free])[0],
    )
