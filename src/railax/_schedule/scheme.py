"""An equality scheme's free times: the paper's vector h."""

import dataclasses
from collections import defaultdict
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from railax._errors import ScenarioError
from railax._numerics.arrays import Array, Floats, Ints, tally
from railax._railway.scenario import Scenario
from railax._schedule import derivatives
from railax._schedule.case import Case
from railax._schedule.engines.constant_speed import ConstantSpeed
from railax._schedule.solution import Solution
from railax._schedule.solve import prepared


@dataclass(frozen=True, eq=False)
class Scheme:
    """The timetable as a function of `h`, which `railax.scheme` makes.

    Equal gaps and durations tie times together. Each set of tied times that the clock
    does not fix has one entry in `h`: the first of them, train by train and point by point.
    """

    scenario: Scenario  # with every tied time prescribed, and no separation
    labels: tuple[tuple[str, str], ...]  # the train and the point of each entry
    _model: str
    _cell: float | None
    _heads: Ints  # the passage of each entry
    _passages: Ints  # of each prescribed time, as are the next two
    _entry: Ints  # one past the last for a time that does not move
    _offset: Floats

    def __repr__(self) -> str:
        return f"<Scheme: {len(self.labels)} free times>"

    def h(self, solution: Solution) -> Floats:
        """Read the vector off a solution."""
        times = {(run.name, p.name): p.departure for run in solution.trains for p in run.points}
        return np.array([times[label] for label in self.labels])

    def times(self, h: ArrayLike) -> Array:
        """What replaces `scenario.prescribed_times`. It is linear in `h`."""
        xp = jnp if isinstance(h, jax.Array) else np
        if (h := xp.asarray(h, float)).shape != (len(self.labels),):
            raise ScenarioError(f"h must have {len(self.labels)} entries, not the shape {h.shape}.")
        return xp.append(h, 0.0)[self._entry] + self._offset

    def timetable(self, h: ArrayLike) -> Scenario:
        """The scenario with these times prescribed, for `railax.solve`."""
        times = iter(np.asarray(self.times(h)).tolist())
        trains = (
            dataclasses.replace(train, times={name: next(times) for name in train.times})
            for train in self.scenario.trains
        )
        return dataclasses.replace(self.scenario, trains=tuple(trains))

    def energy(self, h: ArrayLike) -> Array:
        """The paper's J(h), or its L(h) at constant speeds, as a JAX function."""
        return derivatives.energy(self.scenario, self.times(h), model=self._model, cell=self._cell)

    def gradient(self, h: ArrayLike) -> Array:
        """From the ψ-difference formula."""
        options = {"model": self._model, "cell": self._cell}
        return self._summed(derivatives.energy_gradient(self.scenario, self.times(h), **options))  # type: ignore[arg-type]

    def hessian(self, h: ArrayLike) -> Array:
        """From the paper's formula at constant speeds, and else by implicit differentiation."""
        if self._model == "realistic":
            return jax.hessian(self.energy)(jnp.asarray(h, float))
        case = derivatives.posed(self.scenario, self.times(h), self._model, self._cell)
        assert isinstance(case.engine, ConstantSpeed)
        outcome, layout, size = derivatives.optimum(case), case.layout, len(self.labels)
        curvature = case.engine.time_curvatures(case, outcome)[: layout.links]

        # Each section's time moves with h, and with free times that then find their best.
        free = np.setdiff1d(layout.events, layout.rules.fixed)
        column = np.full(case.passages.zero + 1, -1)
        column[free] = size + np.arange(len(free))
        column[self._passages] = np.where(self._entry < size, self._entry, -1)
        start, end = (column[layout.events, None] == np.arange(size + len(free))).astype(float)
        full = (end - start).T @ (curvature[:, None] * (end - start))
        across = full[:size, size:]
        hessian = full[:size, :size] - across @ jnp.linalg.solve(full[size:, size:], across.T)
        return jnp.where(outcome.succeeded, hessian, jnp.nan)

    def _summed(self, slopes: Array) -> Array:
        """From slopes by the prescribed times to those by `h`."""
        return tally(self._entry, slopes, len(self.labels) + 1)[:-1]


def scheme(scenario: Scenario, *, model: str = "realistic", cell: float | None = None) -> Scheme:
    """The free times of a scenario whose gaps are equations, and the cost as their function."""
    return of_case(prepared(scenario, model, cell), model, cell)


def of_case(case: Case, model: str, cell: float | None) -> Scheme:
    scenario, _, layout, figures = case
    passages, rules = layout.passages, layout.rules
    if not rules.equal.all():
        what = "a window" if len(passages.windowed) else 'separation.active = "auto"'
        raise ScenarioError(
            f"this needs an equality scheme, but {what} makes inequalities. Set separation.active "
            'to "all" or to a list of points, and give times in place of windows.'
        )
    ties = defaultdict(list)
    for later, earlier, bound in zip(
        rules.later, rules.earlier, rules.bound(passages, figures), strict=True
    ):
        ties[earlier].append((later, bound))
        ties[later].append((earlier, -bound))

    # Spread outward from the known times, and then from each time that is still untied.
    found = {k: (-1, figures.prescribed[k]) for k in rules.fixed[:-1]}
    heads: list[int] = []
    waiting, untied = list(found), iter(sorted(ties))
    while True:
        while waiting:
            entry, offset = found[here := waiting.pop()]
            for there, step in ties.get(here, ()):
                if there not in found:
                    found[there] = entry, offset + step
                    waiting.append(there)
        if (head := next((k for k in untied if k not in found), None)) is None:
            break
        found[head], waiting = (len(heads), 0.0), [head]
        heads.append(head)

    timed = np.array(sorted(found))
    entries, offsets = (np.array(column) for column in zip(*map(found.get, timed), strict=True))
    names = [point.name for point in scenario.line.points]
    times: list[dict[str, float]] = [{} for _ in scenario.trains]
    for k, time in zip(timed, offsets.tolist(), strict=True):
        times[passages.train[k]][names[passages.point[k]]] = time
    trains = tuple(
        dataclasses.replace(train, times=own, duration=None)
        for train, own in zip(scenario.trains, times, strict=True)
    )
    labels = tuple((trains[passages.train[k]].name, names[passages.point[k]]) for k in heads)
    tied = dataclasses.replace(scenario, trains=trains, separation=None)
    return Scheme(
        tied, labels, model, cell, np.array(heads, int), timed, entries % (len(heads) + 1), offsets
    )
