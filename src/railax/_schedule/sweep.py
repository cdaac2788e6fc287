"""One scenario solved over a grid of values."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from railax._errors import ScenarioError
from railax._numerics.devices import sharded
from railax._railway.consistency import inconsistencies
from railax._railway.scenario import Scenario
from railax._railway.variants import varied
from railax._schedule import timetable
from railax._schedule.case import Case
from railax._schedule.problem import Outcome, optimise
from railax._schedule.solve import prepared

_MOST_VARIANTS = 1_000_000
_LONGEST_CHUNK = 32  # variants on each device
_CHUNK_NUMBERS = 2**22  # and the numbers that they may hold


class Variant(NamedTuple):
    """`status` is optimal, conflict, infeasible, not converged, or invalid."""

    values: dict[str, float]
    status: str
    cost: float | None = None
    energy_kwh: float | None = None
    iterations: int = 0


@dataclass(frozen=True)
class Sweep:
    """A row for each variant, with the last axis changing fastest."""

    variants: tuple[Variant, ...]
    shape: tuple[int, ...]

    @property
    def cost(self) -> np.ndarray:
        """On the grid, with NaN where there is no optimum."""
        return np.array([each.cost for each in self.variants], float).reshape(self.shape)

    def to_dict(self) -> dict[str, Any]:
        rows = ({**v.values, **dict(list(v._asdict().items())[1:])} for v in self.variants)
        return {"format": 1, "variants": list(rows)}

    def to_pandas(self) -> Any:
        import pandas

        return pandas.DataFrame(self.to_dict()["variants"])


def sweep(
    scenario: Scenario,
    *,
    buffer: Iterable[float] | None = None,
    extra_time: Iterable[float] | None = None,
    dwell: Iterable[float] | None = None,
    power: Iterable[float] | None = None,
    resistance: Iterable[float] | None = None,
    cell: float | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Sweep:
    """Solve every combination of the values given, on all of JAX's devices.

    `buffer` and `dwell` replace the scenario's, and `extra_time` is added to each journey,
    all in seconds. `power` and `resistance` multiply each stock's. `progress` is called
    with the number of variants done, and their total.
    """
    given = {
        "buffer": buffer,
        "extra_time": extra_time,
        "dwell": dwell,
        "power": power,
        "resistance": resistance,
    }
    axes = {name: _axis(name, values) for name, values in given.items() if values is not None}
    shape = tuple(map(len, axes.values()))
    if not axes or (total := math.prod(shape)) > _MOST_VARIANTS:
        raise ScenarioError(
            f"a sweep needs some of {', '.join(given)}, for up to {_MOST_VARIANTS:,} variants."
        )
    scenario = prepared(scenario, "realistic", cell).scenario
    grid = (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))
    variants: list[Variant] = []
    size = _chunk(prepared(scenario, "realistic", cell, snug=True))
    while chunk := list(itertools.islice(grid, size)):
        variants += _solved(scenario, chunk, size, cell)
        if progress is not None:
            progress(len(variants), total)
    return Sweep(tuple(variants), shape)


def _axis(name: str, values: Any) -> list[float]:
    try:
        numbers = [float(v) for v in (values if np.iterable(values) else [values])]
    except (TypeError, ValueError):
        numbers = []
    least = {"extra_time": -math.inf, "power": 1e-9, "resistance": 1e-9}.get(name, 0.0)
    if (
        isinstance(values, str)
        or not numbers
        or not all(math.isfinite(v) and v >= least for v in numbers)
    ):
        kind = {-math.inf: "finite numbers", 0.0: "numbers of at least 0"}.get(
            least, "numbers above 0"
        )
        raise ScenarioError(f"the sweep's {name} must be a list of {kind}.")
    return numbers


def _chunk(case: Case) -> int:
    """A fixed length, so that one compiled program serves every sweep of this size."""
    numbers = sum(x.size for x in jax.tree.leaves(case.problem()))
    return jax.device_count() * int(np.clip(_CHUNK_NUMBERS // numbers, 1, _LONGEST_CHUNK))


def _solved(
    scenario: Scenario, chunk: list[dict[str, float]], size: int, cell: float | None
) -> list[Variant]:
    variants = [Variant(values, "invalid") for values in chunk]
    scenarios = {k: varied(scenario, **values) for k, values in enumerate(chunk)}
    cases = {
        k: prepared(each, "realistic", cell, snug=True)
        for k, each in scenarios.items()
        if not any(inconsistencies(each))
    }
    if not cases:
        return variants
    problems = [case.problem() for case in cases.values()]
    # Deal them out like cards, so that a short chunk keeps every device busy.
    lane = np.arange(size).reshape(jax.device_count(), -1).T.ravel()
    dealt = np.minimum(np.argsort(lane), len(problems))
    batch = jax.tree.map(lambda *leaves: np.stack(leaves)[dealt], *problems, _idle(problems[0]))
    outcomes = sharded(optimise, batch)
    for (k, case), at in zip(cases.items(), lane, strict=False):
        variants[k] = _variant(chunk[k], case, jax.tree.map(lambda x, at=at: x[at], outcomes))
    return variants


def _idle(problem: Any) -> Any:
    """Padding, on which the solver gives up at once."""
    return dataclasses.replace(problem, running_time=np.nan * problem.running_time)


def _variant(values: dict[str, float], case: Case, outcome: Outcome) -> Variant:
    iterations = int(outcome.iterations)
    if not outcome.succeeded:
        from railax._schedule.diagnosis import impossible  # SciPy is slow to import

        return Variant(
            values, "infeasible" if impossible(case) else "not converged", iterations=iterations
        )
    solution = timetable.solution(case, outcome, 0.0)
    return Variant(values, solution.status, solution.cost, solution.energy_kwh, iterations)
