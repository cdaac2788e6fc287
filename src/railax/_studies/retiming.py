"""What freeing a timetable's intermediate times would save."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from railax._errors import InfeasibleError
from railax._railway.scenario import Scenario, Train
from railax._solution.solution import Solution, a_solution
from railax._solve.newton import case_for, solved
from railax._solve.order.effort import Progress
from railax._solve.solve import solve
from railax._validation import arguments
from railax._validation.validate import revalidated, validated

_MOST_SHIFTS = 10  # in `to_dict`


class Shift(NamedTuple):
    """How one prescribed time moved.

    Attributes:
        train: Its name, as is `point`.
        given: In seconds, as is `retimed`.
    """

    train: str
    point: str
    given: float
    retimed: float

    @property
    def seconds(self) -> float:
        """By how much later it is now."""
        return self.retimed - self.given


@dataclass(frozen=True)
class Retiming:
    """A timetable before and after `railax.retime`.

    Attributes:
        solution: With the intermediate times free.
        given: The timetable as it stood, as `check` drives it, or None if it cannot be driven.
        original: The scenario as it stood, or as `nearest` moved it.
    """

    solution: Solution
    given: Solution | None
    original: Scenario

    @property
    def saving(self) -> float | None:
        """As a share of the energy as given."""
        given = self.given
        return None if given is None else (given.cost - self.solution.cost) / abs(given.cost)

    @property
    def shifts(self) -> list[Shift]:
        """Of each time that was prescribed, the largest first."""
        shifts = [
            Shift(run.name, point.name, train.times[point.name], point.departure)
            for train, run in zip(self.original.trains, self.solution.trains, strict=True)
            for point in run.points
            if point.name in train.times
        ]
        return sorted(shifts, key=lambda shift: -abs(shift.seconds))

    def to_dict(self) -> dict[str, Any]:
        """The solution's, with the comparison under `retiming`."""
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
    """Solve with every time free but each train's first and last, and compare.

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
    scenario, given, moves = validated(scenario), None, None
    options: dict[str, Any] = {"model": model, "cell": cell}
    options |= {"time_limit": time_limit, "progress": progress}
    at_risk: dict[str, Any] = {"risk": risk, "theta": theta, "deviation": deviation}
    if nearest:
        from railax._studies.nearest import nearest as move  # SciPy is slow to import

        scenario, moves = (moved := move(scenario, **options)).scenario, moved.moves
    solution = solve(_freed(scenario, max_shift), method=method, **at_risk, **options)
    with contextlib.suppress(InfeasibleError):
        given = solved(case_for(scenario, model, cell, separated=False))
    return Retiming(replace(solution, moves=moves), given, scenario)


def _freed(scenario: Scenario, max_shift: float | None) -> Scenario:
    def free(train: Train) -> Train:
        times = {p: t for p, t in train.times.items() if p in (train.origin, train.destination)}
        if not times and not train.windows:  # then one time must still tie it to the clock
            times = dict(list(train.times.items())[:1])
        windows = dict(train.windows)
        for name, time in train.times.items():
            if max_shift is not None and name not in times:
                earliest, latest = windows.get(name, (time - max_shift, time + max_shift))
                windows[name] = max(earliest, time - max_shift), min(latest, time + max_shift)
        return replace(train, times=times, windows=windows)

    if max_shift == 0:
        return scenario
    return revalidated(replace(scenario, trains=tuple(map(free, scenario.trains))))


def parts(result: Solution | Retiming) -> tuple[Solution, Retiming | None]:
    """A caller's result as its solution, and the comparison if it has one."""
    return (result.solution, result) if isinstance(result, Retiming) else (a_solution(result), None)
