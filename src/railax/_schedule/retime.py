"""What freeing a timetable's intermediate times would save."""

import contextlib
import math
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

from railax._errors import InfeasibleError, ScenarioError
from railax._railway.retiming import freed
from railax._railway.scenario import Scenario
from railax._schedule.solution import Solution
from railax._schedule.solve import check, prepared, solve


class Shift(NamedTuple):
    train: str
    point: str
    given: float
    retimed: float

    @property
    def seconds(self) -> float:
        return self.retimed - self.given


@dataclass(frozen=True)
class Retiming:
    """`given` is the timetable as it stood, driven at its best, or None if it cannot be."""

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
            "largest_shifts": [shift._asdict() for shift in self.shifts[:10]],
        }
        return self.solution.to_dict() | {"retiming": comparison}


def retime(scenario: Scenario, *, max_shift: float | None = None, **options: Any) -> Retiming:
    """Solve with every time free but each train's first and last, and compare.

    No time moves by more than `max_shift` seconds, if that is given. `options` are `solve`'s.
    """
    if max_shift is not None and not 0 <= max_shift < math.inf:
        raise ScenarioError(f"the largest shift must be at least 0 seconds, not {max_shift:g}.")
    driving: dict[str, Any] = {"model": "realistic", "cell": None} | {
        k: v for k, v in options.items() if k != "method"
    }
    scenario = prepared(scenario, **driving).scenario
    solution, given = solve(freed(scenario, max_shift), **options), None
    with contextlib.suppress(InfeasibleError), warnings.catch_warnings(action="ignore"):
        given = check(scenario, **driving)
    return Retiming(solution, given, scenario)
