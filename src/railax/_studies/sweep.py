"""One scenario solved over a grid of values."""

import contextlib
import dataclasses
import itertools
import math
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._errors import ConvergenceError, InfeasibleError, ScenarioError
from railax._problem import optimise
from railax._problem.case import Case, Engine
from railax._problem.engines import engine_for
from railax._problem.problem import Outcome, Problem
from railax._railway.scenario import Scenario
from railax._runtime.devices import one_processor, sharded
from railax._solution.reading import read_solution
from railax._solution.solution import FORMAT, Solution
from railax._solve.newton import solved
from railax._solve.working_set import first_round, optimum
from railax._studies.variants import varied
from railax._validation.validate import validated

if TYPE_CHECKING:
    import pandas

_MOST_VARIANTS = 1_000_000
_LONGEST_CHUNK = 32  # variants on each device
_CHUNK_NUMBERS = 2**22  # and the numbers that they may hold

_SECONDS, _FACTORS = (0.0, "numbers of at least 0"), (1e-9, "numbers above 0")
_AXES = {
    "buffer": _SECONDS,
    "extra_time": (-math.inf, "finite numbers"),
    "dwell": _SECONDS,
    "power": _FACTORS,
    "resistance": _FACTORS,
}


class Variant(NamedTuple):
    """One solve of a sweep.

    Attributes:
        values: Its place on each axis.
        status: "optimal" or "conflict", as a solution's. Else "infeasible" if there is
            evidence of that, "not converged" if there is none, or "invalid" if `load` would
            refuse it.
        cost: In J/kg, if it was solved.
        energy_kwh: If it was solved, and the stock has masses.
        iterations: Of the solver.
    """

    values: dict[str, float]
    status: str
    cost: float | None = None
    energy_kwh: float | None = None
    iterations: int = 0


@dataclass(frozen=True)
class Sweep:
    """The result of `railax.sweep`.

    Attributes:
        variants: With the last axis changing fastest.
        shape: The length of each axis that was given, in the order of `sweep`'s arguments.
    """

    variants: tuple[Variant, ...]
    shape: tuple[int, ...]

    @property
    def cost(self) -> Float[ndarray, "*axes"]:
        """In J/kg on the grid, with NaN where there is no optimum."""
        return np.array([each.cost for each in self.variants], float).reshape(self.shape)

    def to_dict(self) -> dict[str, Any]:
        """The plain data that `railax sweep --json` prints."""
        rows = ({**v.values, **dict(list(v._asdict().items())[1:])} for v in self.variants)
        return {"format": FORMAT, "variants": list(rows)}

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each variant. It needs pandas."""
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

    Args:
        scenario: As for `solve`.
        buffer: Seconds, in place of the scenario's.
        extra_time: Seconds added to each train's last time, last window or duration.
        dwell: Seconds at every stop.
        power: Factors on each stock's traction power, and on the speeds of its traction curve.
        resistance: Factors on each stock's resistance.
        cell: As for `solve`, in metres.
        progress: Called now and then with the number of variants done, and their total.

    Returns:
        A status for each variant. One that fails raises nothing.

    Raises:
        ScenarioError: If `load` would refuse the scenario, a value is out of range, or
            there are no variants or over a million.

    Examples:
        >>> result = railax.sweep(railax.example("hill-line"), buffer=[0, 30], power=[1, 1e3])
        >>> result.cost.shape, [variant.status for variant in result.variants]
        ((2, 2), ['optimal', 'invalid', 'optimal', 'invalid'])
    """
    given = zip(_AXES, (buffer, extra_time, dwell, power, resistance), strict=True)
    axes = {name: _axis(name, values) for name, values in given if values is not None}
    shape = tuple(map(len, axes.values()))
    if not axes or (total := math.prod(shape)) > _MOST_VARIANTS:
        raise ScenarioError(
            f"a sweep needs some of {', '.join(_AXES)}, for up to {_MOST_VARIANTS:,} variants."
        )
    scenario = validated(scenario)
    engine = engine_for(scenario, cell=cell)
    grid = (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))
    size = _chunk(Case.of(scenario, engine).problem())
    variants: list[Variant] = []
    while chunk := list(itertools.islice(grid, size)):
        variants += _solved(scenario, engine, chunk, size)
        if progress is not None:
            progress(len(variants), total)
    return Sweep(tuple(variants), shape)


def _axis(name: str, values: Any) -> list[float]:
    (least, wanted), numbers = _AXES[name], []
    with contextlib.suppress(TypeError, ValueError):
        numbers = [float(v) for v in (values if np.iterable(values) else [values])]
    in_range = all(math.isfinite(v) and v >= least for v in numbers)
    if isinstance(values, str) or not (numbers and in_range):
        raise ScenarioError(f"the sweep's {name} must be a list of {wanted}.")
    return numbers


def _chunk(problem: Problem) -> int:
    """A fixed length, so that one executable serves every sweep of this size."""
    numbers = sum(x.size for x in jax.tree.leaves(problem))
    return jax.device_count() * int(np.clip(_CHUNK_NUMBERS // numbers, 1, _LONGEST_CHUNK))


def _solved(
    scenario: Scenario, engine: Engine, chunk: list[dict[str, float]], size: int
) -> list[Variant]:
    variants = [Variant(values, "invalid") for values in chunk]
    cases = {}
    for k, values in enumerate(chunk):
        with contextlib.suppress(ScenarioError):
            cases[k] = Case.of(varied(scenario, **values), engine)
    found: Iterable[Variant]
    if scenario.line._lets_trains_meet:
        found = map(_in_its_own_order, cases.values())
    else:
        found = itertools.starmap(_variant, _optima(list(cases.values()), size))
    for k, variant in zip(cases, found, strict=True):
        variants[k] = variant._replace(values=chunk[k])
    return variants


def _in_its_own_order(case: Case) -> Variant:
    try:
        return _of(solved(case))
    except InfeasibleError:
        return Variant({}, "infeasible")
    except ConvergenceError:
        return Variant({}, "not converged")


def _of(solution: Solution) -> Variant:
    iterations = solution.solver.iterations
    return Variant({}, solution.status, solution.cost, solution.energy_kwh, iterations)


def _optima(cases: list[Case], size: int) -> Iterable[tuple[Case, Outcome]]:
    if one_processor() or not cases or first_round(cases[0]) is not cases[0]:
        return map(optimum, cases)  # with the executables that `solve` has
    return zip(cases, _outcomes([case.problem() for case in cases], size), strict=True)


def _outcomes(problems: list[Problem], size: int) -> list[Outcome]:
    # Deal them out like cards, so that a short chunk keeps every device busy.
    lane = np.arange(size).reshape(jax.device_count(), -1).T.ravel()
    dealt = np.minimum(np.argsort(lane), len(problems))
    batch = jax.tree.map(lambda *leaves: np.stack(leaves)[dealt], *problems, _idle(problems[0]))
    outcomes = sharded(optimise.optimise, batch)
    return [jax.tree.map(operator.itemgetter(at), outcomes) for at in lane[: len(problems)]]


def _idle(problem: Problem) -> Problem:
    """Padding, on which the solver gives up at once."""
    return dataclasses.replace(problem, running_time=np.nan * problem.running_time)


def _variant(case: Case, outcome: Outcome) -> Variant:
    iterations = int(outcome.iterations)
    if outcome.succeeded:
        return _of(read_solution(case, outcome, 0.0))
    from railax._solve.diagnosis.evidence import impossible  # SciPy is slow to import

    with contextlib.suppress(ConvergenceError):  # of a linear program, which is no evidence
        if impossible(case):
            return Variant({}, "infeasible", iterations=iterations)
    return Variant({}, "not converged", iterations=iterations)
