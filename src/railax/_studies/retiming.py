"""Retiming: the energy that freeing a timetable's intermediate times would save."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from railax._problem.batches import WarmStart
from railax._problem.case import Case
from railax._problem.options import Progress, SearchLimits
from railax._railway.scenario import Scenario, Train
from railax._runtime.progress import stage
from railax._solution.frames import DataFrame, frame_of_rows
from railax._solution.reading import moves_from, read_solution, read_stats
from railax._solution.records import Move
from railax._solution.solution import Solution, require_solution
from railax._solve.answer import answer, case_for
from railax._solve.solve import risk_buffering, solve_by_method, with_cautions
from railax._validation import arguments
from railax._validation.data import recheck_scenario

_MOST_SHIFTS = 10  # in `to_dict`


class Shift(NamedTuple):
    """The move of one prescribed time.

    Attributes:
        train: The train's name.
        point: The point's name.
        given: The time as it was prescribed, in seconds.
        retimed: The time after retiming, in seconds.
    """

    train: str
    point: str
    given: float
    retimed: float

    @property
    def seconds(self) -> float:
        """The seconds by which the retimed time is later than the given one."""
        return self.retimed - self.given


@dataclass(frozen=True, repr=False)
class Retiming:
    """A timetable before and after `railax.retime`.

    Attributes:
        solution: The optimum with the intermediate times free.
        given: The timetable as it stood, as `check` drives it, or None if it cannot be driven.
        original: The scenario as it stood, or as `nearest` moved it.
    """

    solution: Solution
    given: Solution | None
    original: Scenario

    @property
    def saving(self) -> float | None:
        """The energy saved, as a share of that of `given`, or None if there is no `given`."""
        given = self.given
        return None if given is None else (given.cost - self.solution.cost) / abs(given.cost)

    @property
    def shifts(self) -> list[Shift]:
        """The move of each time that was prescribed, the largest first."""
        shifts = [
            Shift(run.name, point.name, train.times[point.name], point.departure)
            for train, run in zip(self.original.trains, self.solution.trains, strict=True)
            for point in run.points
            if point.name in train.times
        ]
        return sorted(shifts, key=lambda shift: -abs(shift.seconds))

    def __repr__(self) -> str:
        saving = "" if self.saving is None else f", which saves {self.saving:z.2%}"
        return f"<Retiming: {self.solution!r}{saving}>"

    def to_pandas(self) -> DataFrame:
        """Return a data frame of the `shifts`, the largest first. It needs pandas."""
        rows = ((*shift, shift.seconds) for shift in self.shifts)
        return frame_of_rows(rows, (*Shift._fields, "seconds"))

    def to_dict(self) -> dict[str, Any]:
        """Return the solution's plain data, with the comparison under the key `retiming`."""
        given, kwh = self.given, self.solution.energy_kwh
        comparison = {
            "given_specific_energy": given and given.specific_energy,
            "given_energy_kwh": given and given.energy_kwh,
            "saved_kwh": None if given is None or kwh is None else (given.energy_kwh or 0.0) - kwh,
            "saved_percent": self.saving and 100 * self.saving,
            "given_conflicts": given and len(given.conflicts),
            "conflicts": len(self.solution.conflicts),
            "largest_shifts": [shift._asdict() for shift in self.shifts[:_MOST_SHIFTS]],
        }
        return self.solution.to_dict() | {"retiming": comparison}


def retime(
    scenario: Scenario,
    *,
    max_shift: float | None = None,
    nearest: bool = False,
    risk: float | None = None,
    theta: float | Sequence[float] | None = None,
    deviation: float | None = None,
    model: str = "realistic",
    method: str = "newton",
    cell: float | None = None,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> Retiming:
    """Free every time but each train's first and last, solve, and compare with the given times.

    Args:
        scenario: The timetable as it stands. Its windows stay.
        max_shift: The most seconds by which a time may move, either way.
        nearest: Start from the timetable that `railax.nearest` finds, and compare with that.
        risk: As for `solve`, for the freed timetable.
        theta: As for `solve`.
        deviation: As for `solve`, in seconds.
        model: As for `solve`.
        method: As for `solve`.
        cell: As for `solve`, in metres.
        time_limit: As for `solve`, in seconds.
        progress: As for `solve`.

    Raises:
        ScenarioError: If `max_shift` is negative, and as `solve` does.
        InfeasibleError: As `solve` does, for the freed timetable.
        ConvergenceError: As `solve` does.

    Examples:
        >>> timetable = railax.read_table(
        ...     "docs/walk-through/timetable.csv", stock="docs/walk-through/stock.toml", buffer=30
        ... )
        >>> retiming = railax.retime(timetable)
        >>> len(retiming.given.conflicts), retiming.solution.status, f"{retiming.saving:.0%}"
        (1, 'optimal', '1%')
    """
    if max_shift is not None:
        max_shift = arguments.number("the largest shift", max_shift, "at least 0 seconds", 0.0)
    started, limits = time.perf_counter(), SearchLimits.of(time_limit, progress)
    case = case_for(scenario, model, cell)
    moves, warm_start = None, WarmStart()
    scenario = case.scenario
    with_buffers = risk_buffering(scenario, risk, theta, deviation, method)
    if nearest:
        scenario, moves = _nearest(case, limits, warm_start)
        started = time.perf_counter()
    with stage("Retiming"):
        freed = case_for(_free_times(scenario, max_shift), model, cell)
        solution = with_buffers(solve_by_method(freed, method, started, limits, warm_start), limits)
    with stage("Driving the timetable as given"):
        started, unseparated = time.perf_counter(), case_for(scenario, model, cell, separated=False)
        found = answer(unseparated, warm_start=warm_start)
        given = None if found.is_infeasible else found.solution(started)
    return Retiming(replace(with_cautions(solution), moves=moves), given, scenario)


def _nearest(
    case: Case, limits: SearchLimits, warm_start: WarmStart
) -> tuple[Scenario, tuple[Move, ...]]:
    """Return the nearest timetable that can be kept, as a scenario, and the moves that give it."""
    from railax._studies.nearest import nearest_answer  # SciPy is slow to import

    found = nearest_answer(case, limits, warm_start)
    found.require_success()
    moved = read_solution(found.result.optimum, read_stats(found.result.optimum, 0.0))
    return moved.scenario, moves_from(case.scenario, moved.trains)


def _free_times(scenario: Scenario, max_shift: float | None) -> Scenario:
    """Drop each train's intermediate times, or turn them into windows of `max_shift` either way."""

    def free(train: Train) -> Train:
        """Return one train with its intermediate times freed."""
        times = {p: t for p, t in train.times.items() if p in (train.origin, train.destination)}
        if not times and not train.windows:  # then one time must still tie it to the clock
            times = dict(list(train.times.items())[:1])
        windows = dict(train.windows)
        for name, given in train.times.items():
            if max_shift is not None and name not in times:
                earliest, latest = windows.get(name, (given - max_shift, given + max_shift))
                windows[name] = max(earliest, given - max_shift), min(latest, given + max_shift)
        return replace(train, times=times, windows=windows)

    if max_shift == 0:
        return scenario
    return recheck_scenario(replace(scenario, trains=tuple(map(free, scenario.trains))))


def solution_and_retiming(result: Solution | Retiming) -> tuple[Solution, Retiming | None]:
    """Split a caller's result into its solution and its `Retiming`, which may be None."""
    if isinstance(result, Retiming):
        return result.solution, result
    return require_solution(result), None
