"""Retiming: the energy that freeing a timetable's intermediate times would save."""

import functools
import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from railax._errors import ConvergenceError, InfeasibleError, warn
from railax._problem.batches import WarmStart
from railax._problem.case import Case
from railax._problem.options import Progress, SearchLimits
from railax._railway.scenario import Scenario
from railax._runtime.progress import stage
from railax._solution.details import details
from railax._solution.frames import DataFrame, frame_of_rows
from railax._solution.meeting_tables import total
from railax._solution.records import OnDemand
from railax._solution.solution import Solution, require_solution
from railax._solve.answer import answer, case_for
from railax._solve.solve import risk_buffering, solve_by_method, with_cautions
from railax._studies.baseline import baseline
from railax._studies.limits import Limits

if TYPE_CHECKING:
    from railax._supply.figures import Bill, PowerFlow

_MOST_SHIFTS = 10  # in `to_dict`
_MINUTE = 60.0  # s
_HIDDEN = _MINUTE / 2  # s: the most by which a time in whole minutes may be out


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


class Savings(NamedTuple):
    """The three parts of the energy that is saved, from ordinary driving to the retimed optimum.

    The parts are in kWh, or in J/kg of cost if the stock has no masses.

    Attributes:
        driving: From the `baseline` of the given timetable to its best driving.
        rounding: From there to the best timetable within 30 s of it, and within the limits of the
            retiming. It is 0 unless every time was given in whole minutes, or if there is no such
            timetable.
        retiming: From there to the result.
    """

    driving: float
    rounding: float
    retiming: float


@dataclass(frozen=True)
class SubstationSaving:
    """The fall in the energy that the substations give, net of what they take back."""

    before: "PowerFlow"
    after: "PowerFlow"

    @property
    def kwh(self) -> float:
        return self.before._net_kwh - self.after._net_kwh

    @property
    def share(self) -> float | None:
        """The saving as a share of the net energy before, or None if that is zero."""
        return self.kwh / abs(self.before._net_kwh) if self.before._net_kwh else None


@dataclass(frozen=True, repr=False)
class Retiming:
    """A timetable before and after `railax.retime` or `railax.coordinate`.

    Attributes:
        solution: The optimum with the intermediate times free, or the coordinated timetable.
        given: The timetable as it stood, as `check` drives it, or None if it cannot be driven.
            After `nearest`, it is the solution of that.
        original: The scenario as it stood, or as `nearest` moved it.
    """

    solution: Solution
    given: Solution | None
    original: Scenario
    # The savings by driving and by rounding, which may take another solve.
    _first_savings: OnDemand[tuple[float, float]] | None = field(compare=False, default=None)
    # If it came from `coordinate`, the limits on the moves, and the kW at which to cap the peak.
    _coordinated_within: Limits | None = None
    _cap_kw: float | None = None

    @property
    def _is_coordinated(self) -> bool:
        return self._coordinated_within is not None

    @property
    def saving(self) -> float | None:
        """The energy saved, as a share of that of `given`, or None if there is no `given`.

        After `retime` it is the trains' own energy. After `coordinate` it is what the substations
        give less what they take back, and is None too if they cannot carry `given`.
        """
        if not self._is_coordinated:
            given = self.given
            return None if given is None else (given.cost - self.solution.cost) / abs(given.cost)
        saving = self._substation_saving
        return None if saving is None else saving.share

    @property
    def _saved_kwh(self) -> float | None:
        """The kWh that `saving` stands for, or None if they are not known."""
        if self._is_coordinated:
            saving = self._substation_saving
            return None if saving is None else saving.kwh
        given, kwh = self.given, self.solution.energy_kwh
        return None if given is None or kwh is None else (given.energy_kwh or 0.0) - kwh

    @property
    def _substation_saving(self) -> SubstationSaving | None:
        """The saving at the substations, or None if there are none or they cannot carry `given`."""
        before, after = self._given_supply, self.solution.supply
        return None if before is None or after is None else SubstationSaving(before, after)

    @property
    def _keeps_its_cap(self) -> bool:
        """Whether it was coordinated under a cap on the peak, and the solution is within that."""
        if self._cap_kw is None:
            return False
        assert self.solution.supply is not None
        return self.solution.supply.peak_kw <= self._cap_kw

    @property
    def _given_supply(self) -> "PowerFlow | None":
        """The supply's figures for `given`, or None if there are none or it cannot carry that."""
        if self.given is None or self.given.scenario.supply is None:
            return None
        return details(self.given).metering.figures

    @property
    def _given_bill(self) -> "Bill | None":
        """The bill for `given`, or None if there is none or the supply cannot carry that."""
        if self.given is None or self.given.scenario.tariff is None:
            return None
        return details(self.given).metering.bill

    @property
    def savings(self) -> Savings | None:
        """The saving over ordinary driving, in its three parts, or None if there is no `given`.

        It is None after `coordinate` too.
        """
        if self.given is None or self._first_savings is None:
            return None
        driving, rounding = self._first_savings.value
        return Savings(driving, rounding, total(self.given)[0] - rounding - total(self.solution)[0])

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
        given = self.given
        comparison = {
            "given_specific_energy": given and given.specific_energy,
            "given_energy_kwh": given and given.energy_kwh,
            "saved_kwh": self._saved_kwh,
            "saved_percent": self.saving and 100 * self.saving,
            "savings": self.savings and self.savings._asdict(),
            "given_conflicts": given and len(given.conflicts),
            "conflicts": len(self.solution.conflicts),
            "largest_shifts": [shift._asdict() for shift in self.shifts[:_MOST_SHIFTS]],
        }
        for key, figures in ("given_supply", self._given_supply), ("given_bill", self._given_bill):
            if figures is not None:
                comparison[key] = figures.to_dict()
        return self.solution.to_dict() | {"retiming": comparison}


def retime(
    scenario: Scenario,
    *,
    max_shift: float | None = None,
    max_early: float | None = None,
    max_late: float | None = None,
    keep: str | Collection[str] = (),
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
        max_early: The most seconds by which a time may move earlier, in place of `max_shift`.
        max_late: The most seconds by which it may move later, in place of `max_shift`.
        keep: The points whose times do not move.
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
        ScenarioError: If a limit is negative or a point to `keep` has no time, and as `solve` does.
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
    search = SearchLimits.of(time_limit, progress)
    case, warm_start = case_for(scenario, model, cell), WarmStart()
    scenario, published = case.scenario, case.scenario.prescribed_times
    limits = Limits.of(scenario, max_shift, max_early, max_late, keep)
    solver = _Solver(risk, theta, deviation, model, method, cell)
    solver.check_arguments(scenario)
    given = None
    if nearest:
        given = nearest_as_given(case, method, search, limits, warm_start)
        scenario = given.scenario
    with stage("Retiming"):
        solution = solver.solve(limits.free(scenario), search, warm_start)
    if given is None:
        given = drive_as_given(scenario, model, cell, warm_start)
    solution = replace(with_cautions(solution), moves=None if given is None else given.moves)
    if given is None:
        return Retiming(solution, None, scenario)

    hidden = limits.within(_HIDDEN) if not (published % _MINUTE).any() else None
    time_left = None if time_limit is None else max(search.seconds_left, 0.0)
    savings = functools.partial(_first_savings, given, solution, hidden, solver, time_left)
    return Retiming(solution, given, scenario, OnDemand(savings))


class _Solver(NamedTuple):
    """The arguments of `retime` that say how a freed timetable is to be solved."""

    risk: float | None
    theta: float | Sequence[float] | None
    deviation: float | None
    model: str
    method: str
    cell: float | None

    def check_arguments(self, scenario: Scenario) -> None:
        """Refuse a bad risk or method, before any long work."""
        risk_buffering(scenario, self.risk, self.theta, self.deviation, self.method)

    def solve(self, freed: Scenario, search: SearchLimits, warm: WarmStart | None) -> Solution:
        """Solve a timetable as `railax.solve` would, but with no warnings."""
        started, case = time.perf_counter(), case_for(freed, self.model, self.cell)
        with_buffers = risk_buffering(freed, self.risk, self.theta, self.deviation, self.method)
        return with_buffers(solve_by_method(case, self.method, started, search, warm), search)


def drive_as_given(
    scenario: Scenario, model: str, cell: float | None, warm_start: WarmStart
) -> Solution | None:
    """Drive a timetable as `check` does, or return None if it cannot be driven."""
    with stage("Driving the timetable as given"):
        started, unseparated = time.perf_counter(), case_for(scenario, model, cell, separated=False)
        found = answer(unseparated, warm_start=warm_start)
        return None if found.is_infeasible else found.solution(started)


def nearest_as_given(
    case: Case, method: str, search: SearchLimits, limits: Limits, warm_start: WarmStart
) -> Solution:
    """Solve the nearest timetable, in half of the time left, as the one from which moves count."""
    from railax._studies.nearest import nearest_solution, with_moves  # SciPy is slow to import

    given = with_moves(nearest_solution(case, method, search.share(0.5), warm_start), case.scenario)
    limits.warn_if_moved(given.moves or ())
    return given


def warn_of_peak(retiming: Retiming, reached: str) -> None:
    """Warn if a timetable's peak is over the cap that it was coordinated for.

    `reached` are the words that come before the peak. It raises as `Solution.supply` does.
    """
    supply, cap = retiming.solution.supply, retiming._cap_kw
    if supply is not None and cap is not None and not retiming._keeps_its_cap:
        warn(
            f"the peak is not within the cap of {cap:,g} kW: {reached} {supply.peak_kw:,.0f} kW.",
            depth=2,
        )


def _first_savings(
    given: Solution,
    retimed: Solution,
    hidden: Limits | None,
    solver: _Solver,
    time_limit: float | None,
) -> tuple[float, float]:
    """Return the `driving` and the `rounding` of a retiming's `Savings`.

    `hidden` limits the moves to those that the rounding of the given times could hide. It is None
    if they were not rounded.
    """
    with stage("Splitting the saving"):
        ordinary, (energy, _) = baseline(given), total(given)
        driving = (ordinary.cost if ordinary.energy_kwh is None else ordinary.energy_kwh) - energy
        if hidden is None:
            return driving, 0.0
        freed, best = hidden.free(given.scenario), retimed
        try:
            if freed != retimed.scenario:
                best = solver.solve(freed, SearchLimits.of(time_limit), details(retimed).warm_start)
        except InfeasibleError:  # it takes larger moves to keep the trains apart
            return driving, 0.0
        except ConvergenceError:
            warn(
                f"the solve within {_HIDDEN:g} s of the given times did not converge, "
                "so any saving by rounding is counted as retiming."
            )
            return driving, 0.0
    return driving, energy - total(best)[0]


def solution_and_retiming(result: Solution | Retiming) -> tuple[Solution, Retiming | None]:
    """Split a caller's result into its solution and its `Retiming`, which may be None."""
    if isinstance(result, Retiming):
        return result.solution, result
    return require_solution(result), None
