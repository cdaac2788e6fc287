"""Sweeps, which solve one scenario for each combination of some values."""

import contextlib
import itertools
import math
import operator
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._errors import ScenarioError
from railax._problem import optimise
from railax._problem.batches import WarmStart
from railax._problem.case import Case, Engine
from railax._problem.engines import engine_for
from railax._problem.optimum import Optimum
from railax._problem.problem import Outcome, Problem
from railax._railway.names import counted
from railax._railway.scenario import Scenario, Separation
from railax._railway.stock import Stock
from railax._railway.train import Train
from railax._runtime.devices import map_over_devices, one_processor
from railax._solution.frames import DataFrame, frame_of_rows
from railax._solution.solution import FORMAT
from railax._solve.answer import Answer, answer
from railax._solve.solve_case import Result, first_round
from railax._validation.data import check_scenario, recheck_scenario

_MOST_VARIANTS = 1_000_000
# A *chunk* is the variants that are solved together.
_LONGEST_CHUNK = 32  # variants on each device
_CHUNK_NUMBERS = 2**22  # the most numbers that the problems on one device may hold
_LARGE_CHUNK = 4  # variants of a large fleet, which share a warm start

# For each axis, its least value and the words for its range in a refusal.
_SECONDS, _FACTORS = (0.0, "numbers of at least 0"), (1e-9, "numbers above 0")
_AXES = {
    "buffer": _SECONDS,
    "extra_time": (-math.inf, "finite numbers"),
    "dwell": _SECONDS,
    "power": _FACTORS,
    "resistance": _FACTORS,
}


def vary(
    scenario: Scenario,
    buffer: float | None = None,
    extra_time: float = 0.0,
    dwell: float | None = None,
    power: float = 1.0,
    resistance: float = 1.0,
) -> Scenario:
    """Return one variant of a scenario, with one value for each of `sweep`'s axes.

    Raise `ScenarioError` if `load` would refuse the variant.
    """

    def stock(old: Stock) -> Stock:
        """Return one stock with its power and its resistance scaled."""
        return replace(
            old,
            traction_power=old.traction_power and power * old.traction_power,
            # Each force then holds to a higher speed, as it does under a limit on power.
            traction_curve=tuple((power * v, force) for v, force in old.traction_curve),
            resistance=tuple(resistance * r for r in old.resistance),
        )

    def train(old: Train) -> Train:
        """Return one train with the extra time at its destination, and with the new dwell."""
        end, times, windows = old.destination, dict(old.times), dict(old.windows)
        if end in times:
            times[end] += extra_time
        if end in windows:
            windows[end] = windows[end][0] + extra_time, windows[end][1] + extra_time
        duration = None if old.duration is None else old.duration + extra_time
        stops = old.stops if dwell is None else dict.fromkeys(old.stops, dwell)
        return replace(old, stops=stops, times=times, windows=windows, duration=duration)

    separation = scenario.separation
    if buffer is not None:
        separation = replace(separation or Separation(), buffer=buffer)
    stocks = {name: stock(each) for name, each in scenario.stock.items()}
    trains = tuple(map(train, scenario.trains))
    return recheck_scenario(replace(scenario, stock=stocks, trains=trains, separation=separation))


class Variant(NamedTuple):
    """The result of one solve in a sweep.

    Attributes:
        values: The variant's value on each axis, by the axis's name.
        status: "optimal" or "conflict", as a solution's. Else "infeasible" if there is
            evidence of that, "not converged" if there is none, or "invalid" if `load` would
            refuse it.
        cost: The cost in J/kg, or None if it was not solved.
        energy_kwh: The energy drawn, or None if it was not solved or the stock has no masses.
        iterations: The number of the solver's iterations.
    """

    values: dict[str, float]
    status: str
    cost: float | None = None
    energy_kwh: float | None = None
    iterations: int = 0


@dataclass(frozen=True, repr=False)
class Sweep:
    """The result of `railax.sweep`.

    Attributes:
        variants: Every variant, with the last axis changing fastest.
        shape: The length of each axis that was given, in the order of `sweep`'s arguments.
    """

    variants: tuple[Variant, ...]
    shape: tuple[int, ...]

    @property
    def cost(self) -> Float[ndarray, "*axes"]:
        """The cost of each variant in J/kg, by the sweep's axes, or NaN with no optimum."""
        return np.array([each.cost for each in self.variants], float).reshape(self.shape)

    def __repr__(self) -> str:
        solved = sum(variant.cost is not None for variant in self.variants)
        return f"<Sweep: {counted(len(self.variants), 'variant')}, {solved} solved>"

    def to_dict(self) -> dict[str, Any]:
        """Return the plain data that `railax sweep --json` prints."""
        results = [name for name in Variant._fields if name != "values"]
        rows = [{**v.values, **{name: getattr(v, name) for name in results}} for v in self.variants]
        return {"format": FORMAT, "variants": rows}

    def to_pandas(self) -> DataFrame:
        """Return a data frame with a row for each variant. It needs pandas."""
        rows = self.to_dict()["variants"]
        return frame_of_rows((list(row.values()) for row in rows), list(rows[0]))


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
    total = math.prod(shape)
    if not axes or total > _MOST_VARIANTS:
        raise ScenarioError(
            f"a sweep needs some of {', '.join(_AXES)}, for up to {_MOST_VARIANTS:,} variants."
        )
    scenario = check_scenario(scenario)
    engine = engine_for(scenario, cell=cell)
    grid = (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))
    size = _chunk_size(Case.of(scenario, engine))
    variants: list[Variant] = []
    while len(variants) < total:
        chunk = list(itertools.islice(grid, size))
        variants += _solve_chunk(scenario, engine, chunk, size)
        if progress is not None:
            progress(len(variants), total)
    return Sweep(tuple(variants), shape)


def _axis(name: str, values: Any) -> list[float]:
    """Check a caller's values for one axis, and return them as a list of floats."""
    least, wanted = _AXES[name]
    numbers = []
    with contextlib.suppress(TypeError, ValueError):
        numbers = [float(v) for v in (values if np.iterable(values) else [values])]
    in_range = all(math.isfinite(v) and v >= least for v in numbers)
    if isinstance(values, str) or not (numbers and in_range):
        raise ScenarioError(f"the sweep's {name} must be a list of {wanted}.")
    return numbers


def _chunk_size(case: Case) -> int:
    """Choose how many variants to solve at once, so that one executable serves every such sweep."""
    if case.is_large:
        return _LARGE_CHUNK
    numbers = sum(x.size for x in jax.tree.leaves(case.problem()))
    return jax.device_count() * int(np.clip(_CHUNK_NUMBERS // numbers, 1, _LONGEST_CHUNK))


def _solve_chunk(
    scenario: Scenario, engine: Engine, chunk: list[dict[str, float]], size: int
) -> list[Variant]:
    """Solve one chunk of variants. One that `load` would refuse gets the status "invalid"."""
    variants = [Variant(values, "invalid") for values in chunk]
    cases = {}
    for k, values in enumerate(chunk):
        with contextlib.suppress(ScenarioError):
            cases[k] = Case.of(vary(scenario, **values), engine)
    for k, found in zip(cases, _answers(list(cases.values()), size), strict=True):
        variants[k] = _variant(chunk[k], found)
    return variants


def _answers(cases: list[Case], size: int) -> Iterator[Answer]:
    """Yield each case's answer, from all the devices at once if one run of the solver will do.

    Any other case is solved by itself, and so is one that fails on the devices.
    """
    warm_start, outcomes = WarmStart(), list[Outcome | None]([None] * len(cases))
    if cases and not one_processor() and _is_one_program(cases[0]):
        outcomes[:] = _outcomes([case.problem() for case in cases], size)
    for case, outcome in zip(cases, outcomes, strict=True):
        if outcome is not None and outcome.succeeded:
            yield Answer(Result(case, Optimum(case, outcome), warm_start))
        else:
            yield answer(case, warm_start=warm_start)


def _is_one_program(case: Case) -> bool:
    """Return whether one run of the solver settles a case, with no search, rounds or batches."""
    return not (case.has_choice or case.is_large) and first_round(case) is case


def _outcomes(problems: list[Problem], size: int) -> list[Outcome]:
    """Solve some problems on all the devices at once, padded to a chunk of this `size`."""
    # Deal them out like cards, so that a short chunk keeps every device busy.
    lane = np.arange(size).reshape(jax.device_count(), -1).T.ravel()
    dealt = np.minimum(np.argsort(lane), len(problems))
    batch = jax.tree.map(lambda *leaves: np.stack(leaves)[dealt], *problems, problems[0].idle())
    outcomes = map_over_devices(optimise.optimise, batch)
    return [jax.tree.map(operator.itemgetter(at), outcomes) for at in lane[: len(problems)]]


def _variant(values: dict[str, float], found: Answer) -> Variant:
    """Return the row of a sweep's result for one variant's answer."""
    if not found.succeeded:
        attempt = None if found.search else found.result.attempt
        iterations = 0 if attempt is None else int(attempt.outcome.iterations)
        return Variant(values, found.status.value, iterations=iterations)
    solution = found.solution(time.perf_counter())
    iterations = solution.solver.iterations
    return Variant(values, solution.status, solution.cost, solution.energy_kwh, iterations)
