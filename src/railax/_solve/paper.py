"""The paper's own methods: its vector h of an equality scheme's free times, and its Steps 1 to 7.

L-BFGS may take the place of its steepest descent.
"""

import dataclasses
import itertools
import time
from collections import defaultdict
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int, Scalar
from numpy import ndarray

from railax._errors import ConvergenceError, ScenarioError
from railax._numerics import first_order
from railax._numerics.arrays import AnyArray, tally
from railax._numerics.first_order import Evaluation
from railax._problem import optimise
from railax._problem.batches import WarmStart
from railax._problem.case import Case
from railax._problem.engines.constant_speed import ConstantSpeed, time_curvatures
from railax._problem.optimum import Optimum, formula_slopes, slopes
from railax._problem.problem import Outcome
from railax._railway.scenario import Scenario
from railax._solution.reading import read_solution, read_stats
from railax._solution.records import History
from railax._solution.solution import Solution, require_solution
from railax._solve.answer import case_for, solve_or_raise
from railax._solve.derivatives.arguments import check_arguments
from railax._solve.derivatives.energy import energy, energy_gradient
from railax._solve.derivatives.solving import solve_and_polish
from railax._solve.evidence import undrivable_stretches

# Each method, and Step 7's error margin as a share of the cost.
_METHODS = {
    "steepest-descent": (first_order.steepest_descent, 2e-7),
    "lbfgs": (first_order.lbfgs, 2e-9),
}
# Step 3 raises a speed penalty by 1 m/s at first, and by `_RAISE` times as much in each next round.
_MOST_RAISES, _RAISE = 25, 1.2

_Free = Float[ndarray, " free"]


@dataclass(frozen=True, eq=False)
class Scheme:
    """The timetable as a function of `h`, which `railax.scheme` makes.

    Equal gaps and durations tie times together. Each set of tied times that the clock
    does not fix has one entry in `h`: the first of them, train by train and point by point.

    Each method that takes `h` takes seconds, and raises `ScenarioError` for the wrong
    length. `energy`, `gradient` and `hessian` need 64-bit JAX, and give NaN for a timetable
    that cannot be driven.

    Attributes:
        scenario: With every tied time prescribed, and no separation.
        labels: The train and the point of each entry of `h`.

    Examples:
        >>> import dataclasses, jax
        >>> service = railax.example("glasgow-edinburgh")
        >>> rule = dataclasses.replace(service.separation, active=("CRO", "FKK", "WGJ"))
        >>> service = dataclasses.replace(service, separation=rule)
        >>> scheme = railax.scheme(service)
        >>> h = scheme.h(railax.solve(service))
        >>> scheme.times(h).shape, round(railax.solve(scheme.timetable(h)).cost, 1)
        ((32,), 50296.0)
        >>> with jax.enable_x64(True):
        ...     print(round(float(scheme.energy(h)), 1), abs(scheme.gradient(h)).max() < 1e-3)
        50296.0 True
    """

    scenario: Scenario
    labels: tuple[tuple[str, str], ...]
    _model: str
    _cell: float | None
    _heads: Int[ndarray, " free"]  # the passage of each entry of `h`
    # Each tied time's passage, the entry of `h` that it moves with, and its offset from that entry.
    # For a time that does not move, the entry is one past the last.
    _passages: Int[ndarray, " timed"]
    _entry: Int[ndarray, " timed"]
    _offset: Float[ndarray, " timed"]

    def __repr__(self) -> str:
        return f"<Scheme: {len(self.labels)} free times>"

    def h(self, solution: Solution) -> Float[ndarray, " free"]:
        """Read the vector `h` off a solution of the same service, in seconds."""
        runs = require_solution(solution).trains
        times = {(run.name, p.name): p.departure for run in runs for p in run.points}
        return np.array([times[label] for label in self.labels])

    def times(self, h: ArrayLike) -> Float[AnyArray, " timed"]:
        """Return the seconds that replace `scenario.prescribed_times`. They are linear in `h`."""
        xp = jnp if isinstance(h, Array) else np
        h = xp.asarray(h, float)
        if h.shape != (len(self.labels),):
            raise ScenarioError(f"h must have {len(self.labels)} entries, not the shape {h.shape}.")
        return xp.append(h, 0.0)[self._entry] + self._offset

    def timetable(self, h: ArrayLike) -> Scenario:
        """Return the scenario with the times of `h` prescribed, for `railax.solve`."""
        times = iter(np.asarray(self.times(h)).tolist())
        trains = (
            dataclasses.replace(train, times={name: next(times) for name in train.times})
            for train in self.scenario.trains
        )
        return dataclasses.replace(self.scenario, trains=tuple(trains))

    def energy(self, h: ArrayLike) -> Scalar:
        """Return the paper's J(h), or its L(h) at constant speeds, in J/kg, as a JAX function."""
        return energy(self.scenario, self.times(h), model=self._model, cell=self._cell)

    def gradient(self, h: ArrayLike) -> Float[AnyArray, " free"]:
        """Return the gradient of `energy` by the ψ-difference formula, in J/kg per second."""
        times, model, cell = self.times(h), self._model, self._cell
        return self._slopes_by_h(energy_gradient(self.scenario, times, model=model, cell=cell))

    def hessian(self, h: ArrayLike) -> Float[Array, "free free"]:
        """Return the Hessian of `energy` in J/kg per s².

        At constant speeds it is from the paper's formula, and otherwise by autodiff.
        """
        if self._model == "realistic":
            return jax.hessian(self.energy)(jnp.asarray(h, float))
        scenario, times, setting = check_arguments(
            self.scenario, self.times(h), self._model, self._cell
        )
        case = setting.case(scenario).with_times(times)
        _, outcome = solve_and_polish(case.problem())
        layout = case.layout
        curvature, size = time_curvatures(case, outcome)[layout.live], len(self.labels)

        # Each section's time depends on h, and on the other free times. Those are optimised for
        # each h, so the Schur complement eliminates them.
        free = np.setdiff1d(layout.events, layout.constraints.fixed)
        column = np.full(case.passages.zero + 1, -1)
        column[free] = size + np.arange(len(free))
        column[self._passages] = np.where(self._entry < size, self._entry, -1)
        start, end = (column[layout.events, None] == np.arange(size + len(free))).astype(float)
        full = (end - start).T @ (curvature[:, None] * (end - start))
        across = full[:size, size:]
        schur = full[:size, :size] - across @ jnp.linalg.solve(full[size:, size:], across.T)
        return jnp.where(outcome.succeeded, schur, jnp.nan)

    def _slopes_by_h(self, slopes: Float[AnyArray, " timed"]) -> Float[AnyArray, " free"]:
        """Add up slopes by the prescribed times into slopes by the entries of `h`."""
        return tally(self._entry, slopes, len(self.labels) + 1)[:-1]


def scheme(scenario: Scenario, *, model: str = "realistic", cell: float | None = None) -> Scheme:
    """Find the free times of a scenario whose gaps are equations, and the cost as their function.

    Args:
        scenario: With `separation.active` as "all" or a list of points, and no windows.
        model: As for `solve`.
        cell: As for `solve`, in metres.

    Raises:
        ScenarioError: If `load` would refuse the scenario, or it has an inequality.

    Examples:
        >>> import dataclasses
        >>> service = railax.example("glasgow-edinburgh")
        >>> rule = dataclasses.replace(service.separation, active=("CRO", "FKK", "WGJ"))
        >>> scheme = railax.scheme(dataclasses.replace(service, separation=rule))
        >>> scheme, scheme.labels[0]
        (<Scheme: 12 free times>, ('T1', 'LNZ'))
    """
    return scheme_of(case_for(scenario, model, cell), model, cell)


def scheme_of(case: Case, model: str, cell: float | None) -> Scheme:
    """Make the scheme of a case, or raise `ScenarioError` if it has an inequality."""
    scenario, passages = case.scenario, case.passages
    if any(each.marks or (each.may_wait and each.stops) for each in passages.itineraries):
        raise ScenarioError(
            "this needs an equality scheme of times at points, but under blocking times a train "
            'may wait at a stop, and releases a block between points. Solve with method="newton".'
        )
    if scenario.connections:
        raise ScenarioError(
            "this needs an equality scheme, but a connection is an inequality. Solve with "
            'method="newton".'
        )
    if not case.layout.constraints.equal.all():
        what = "a window" if len(passages.windowed) else 'separation.active = "auto"'
        raise ScenarioError(
            f"this needs an equality scheme, but {what} makes inequalities. Set separation.active "
            'to "all" or to a list of points, and give times in place of windows.'
        )
    heads, found = _find_ties(case)
    timed = np.array(sorted(found))
    entries, offsets = (np.array(column) for column in zip(*map(found.get, timed), strict=True))
    times: list[dict[str, float]] = [{} for _ in scenario.trains]
    for k, offset in zip(timed, offsets.tolist(), strict=True):
        times[passages.train[k]][case.names(k)[1]] = offset
    trains = tuple(
        dataclasses.replace(train, times=own, duration=None)
        for train, own in zip(scenario.trains, times, strict=True)
    )
    tied = dataclasses.replace(scenario, trains=trains, separation=None)
    labels, entries = tuple(map(case.names, heads)), entries % (len(heads) + 1)
    return Scheme(tied, labels, model, cell, np.array(heads, int), timed, entries, offsets)


def _find_ties(case: Case) -> tuple[list[int], dict[int, tuple[int, float]]]:
    """Find which times the equations tie together, by a depth-first search.

    Return the passage of each entry of h, and a mapping from each tied passage to its entry and its
    offset from that entry. A passage that is tied to a known time has the entry -1, and its time as
    the offset. The search spreads from the known times, and then from each time that is still
    untied.
    """
    constraints, ties = case.layout.constraints, defaultdict(list)
    arcs = case.graph.arcs[constraints.arc]
    for later, earlier, bound in zip(arcs.head, arcs.tail, arcs.bound, strict=True):
        ties[earlier].append((later, bound))
        ties[later].append((earlier, -bound))

    found = {k: (-1, float(case.graph.prescribed[k])) for k in constraints.fixed[:-1]}
    heads: list[int] = []
    stack, untied = list(found), iter(sorted(ties))
    while True:
        while stack:
            here = stack.pop()
            entry, offset = found[here]
            for there, step in ties.get(here, ()):
                if there not in found:
                    found[there] = entry, offset + step
                    stack.append(there)
        head = next((k for k in untied if k not in found), None)
        if head is None:
            return heads, found
        found[head], stack = (len(heads), 0.0), [head]
        heads.append(head)


def descend(case: Case, method: str, started: float, most_iterations: int = 1000) -> Solution:
    """Solve an equality scheme by steepest descent or L-BFGS, following the paper's steps.

    `started` is the reading of `time.perf_counter` at which the work began. It raises
    `ConvergenceError` if the descent stalls.
    """
    scheme = scheme_of(case, "realistic", None)
    tied = Case.of(scheme.scenario, case.engine)

    def sample(h: _Free) -> Evaluation:
        """Steps 4 and 5: drive each train, and read the gradient off its speeds."""
        timed = tied.with_times(scheme.times(h))
        outcome = optimise.run(timed.problem())
        if not outcome.succeeded:
            return Evaluation(h, np.inf, np.nan * h)
        gradient = np.asarray(scheme._slopes_by_h(formula_slopes(timed, outcome)))
        return Evaluation(h, float(outcome.cost), gradient)

    steps, slack = _METHODS[method]
    path = [sample(_drivable_start(case, scheme, tied))]
    for here in itertools.islice(steps(sample, path[0]), most_iterations if scheme.labels else 0):
        path.append(here)
        if path[-2].cost - here.cost <= slack * abs(here.cost):
            break
    h, cost, gradient, hit_edge = (np.array(column) for column in zip(*path, strict=True))
    history = History(cost, np.linalg.norm(gradient, axis=1), h)
    iterations, residual = len(path) - 1, float(history.residual[-1])
    if hit_edge[-1] or iterations >= most_iterations:
        where = "at the edge of what the trains can drive" if hit_edge[-1] else "still falling"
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
    """Find an `h` that the trains can drive, as in the paper's Step 3.

    It solves the constant-speed model, and raises the speed penalties on the stretches that come
    out too quick to drive, until none does. `tied` is the case of the scheme's own scenario.
    """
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
    incidence = (free[:, None] == later).astype(float) - (free[:, None] == earlier)
    # An outcome's times count from the prescribed ones, of which `case` has fewer.
    freed = np.asarray(timed.graph.prescribed - case.graph.prescribed)
    return outcome._replace(
        time=outcome.time + freed[layout.events[:, layout.padded]],
        slack=np.zeros(len(later)),
        constraint_price=np.linalg.lstsq(incidence * ~constraints.settled, slope[free])[0],
    )
