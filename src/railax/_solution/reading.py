"""Reading the solver's outcome into a `Solution`."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Shaped
from numpy import ndarray

from railax._driving.advice import MODES, Advice
from railax._driving.cell_path import CellPath
from railax._driving.level.phases import Phases
from railax._problem.batches import WarmStart
from railax._problem.case import Case, Works
from railax._problem.gaps import Gaps
from railax._problem.passages import Passages, Some
from railax._problem.prices import slopes, time_prices
from railax._problem.problem import Outcome
from railax._railway.scenario import Scenario, Stock
from railax._railway.units import JOULES_PER_KWH
from railax._solution.on_demand import OnDemand
from railax._solution.records import (
    Account,
    Energy,
    Gap,
    History,
    Passage,
    Passing,
    Phase,
    Run,
    SolverStats,
    Work,
)
from railax._solution.solution import Solution, UnreadRuns

_SLACK = 0.01  # s: a constraint with more to spare than this has no price


def read_solution(
    case: Case, outcome: Outcome, seconds: float, warm_start: WarmStart | None = None
) -> Solution:
    """Read the energies now, and the timetable, the gaps and the driving on demand."""
    reader = _Reader(case, outcome)
    later: dict[str, Any] = {
        "trains": UnreadRuns(reader.runs, reader.accounts, reader.motion.may_creep),
        "separation": OnDemand(reader.gaps),
        "_path": OnDemand(reader.path),
        "_passing": OnDemand(reader.passing),
    }
    solver, history = read_solver(case, outcome, seconds)
    return Solution(
        scenario=case.scenario,
        solver=solver,
        history=history,
        _engine=case.engine,
        _layout=case.layout,
        _warm_start=warm_start,
        **later,
    )


class _Reader:
    """A reader of the parts of one outcome, which closes up trains that no clock ties down."""

    def __init__(self, case: Case, outcome: Outcome) -> None:
        self._case, self._outcome, self._events = case, outcome, case.event_times(outcome)
        self.motion = case.engine.motion(case, outcome, self._events)
        journeys = self._events[case.passages.last] - self._events[case.passages.first]
        self.accounts = read_accounts(case.scenario, self.motion.works, journeys)

    def runs(self) -> tuple[Run, ...]:
        scenario, passages = self._case.scenario, self._case.passages
        price = np.zeros(len(passages))
        earliest, latest = self._case.layout.constraints.on_windows(passages, self._binding)
        np.add.at(price, passages.windowed, earliest - latest)
        slope = slopes(self._case, self._outcome.time_price, self._binding)
        price[passages.timed] += slope[passages.timed]
        shown, passing = passages.named, self._passing
        return read_runs(scenario, passages, shown, passing, price, self._advice, self.accounts)

    def gaps(self) -> tuple[Gap, ...]:
        case, parameters = self._case, self._case.parameters
        seconds = case.gaps.seconds(self._passing.departure, np.asarray(parameters.lag))
        figures = seconds, case.by_gap(self._binding), np.asarray(parameters.buffer)
        return read_gaps(case.scenario, case.passages, case.gaps, *figures)

    def path(self) -> Phases | CellPath:
        path, passages = self.motion.path, self._case.passages
        if not self._shift.any():
            return path
        shift = self._shift[passages.train[passages.legs[0, path.leg]]]
        return path._replace(time=path.time + shift)

    def passing(self) -> Passing:
        return self._passing

    def _advice(self, train: int) -> Advice:
        advice = self.motion.advice(train)
        return advice._replace(time=advice.time + self._shift[train])

    @cached_property
    def _shift(self) -> Float[ndarray, " trains"]:
        if not self._case.layout.groups.label.any():
            return np.zeros(len(self.accounts))
        return self._case.shifts(self.motion.time)

    @cached_property
    def _passing(self) -> Passing:
        case, passages, time = self._case, self._case.passages, self.motion.time
        events, shift = np.append(time, self._events[len(time) :]), self._shift[passages.train]
        arrival = (events - case.parameters.dwell)[passages.arrival]
        # Back to the line's own positions, with no minus zero.
        position = np.asarray(case.parameters.position) * passages.heading[passages.train] + 0.0
        price = time_prices(case, self._outcome)
        return Passing(position, arrival + shift, time + shift, self.motion.speed, price)

    @cached_property
    def _binding(self) -> Float[ndarray, " constraints"]:
        """The price of each constraint, and zero for those with time to spare."""
        outcome, count = self._outcome, len(self._case.layout.constraints.later)
        return np.where(outcome.margin < _SLACK, outcome.constraint_price, 0.0)[:count]


def read_accounts(
    scenario: Scenario, works: Works, journeys: Float[ndarray, " trains"]
) -> list[Account]:
    """Work out each train's energy. `journeys` are the seconds for which its auxiliaries run."""
    accounts = []
    rows = np.transpose([*works, journeys]).tolist()
    for train, (*figures, saved, seconds) in zip(scenario.trains, rows, strict=True):
        work = Work(*figures)
        drawn = _drawn(work, scenario.stock[train.stock], saved, seconds)
        accounts.append(Account(work.traction - saved, work, drawn))
    return accounts


def read_runs(
    scenario: Scenario,
    passages: Passages,
    shown: Some,
    passing: Passing,
    price: Float[ndarray, " passages"],
    advice: Callable[[int], Advice],
    accounts: Sequence[Account],
) -> tuple[Run, ...]:
    """Make each train's run, whose points are the passages that are `shown`."""
    names = np.array([point.name for point in scenario.line.points], object)[passages.point]
    points = _rows(Passage, *(each[shown] for each in (names, *passing[:4], price)))
    points_by_train = _split(points, [*shown.searchsorted(passages.first), len(shown)])
    runs = []
    for k, (train, account) in enumerate(zip(scenario.trains, accounts, strict=True)):
        phases = OnDemand(functools.partial(_phases, advice, k, passages.heading.item(k)))
        run = Run._make((train.name, account.specific_energy, points_by_train[k], phases))
        runs.append(run._with(work=account.work, energy_kwh=account.energy_kwh))
    return tuple(runs)


def _phases(advice: Callable[[int], Advice], train: int, heading: int) -> tuple[Phase, ...]:
    own, modes = advice(train), np.array(MODES, object)
    phases = _rows(Phase, modes[own.mode], *(own.position * heading + 0.0), *own.speed, *own.time)
    for phase, effort in zip(phases, own.effort.tolist(), strict=True):
        phase.effort = None if math.isnan(effort) else effort
    return phases


def read_gaps(
    scenario: Scenario, passages: Passages, gaps: Gaps, *figures: Float[ndarray, " gaps"]
) -> tuple[Gap, ...]:
    """Make the gaps from three arrays of `figures`: their seconds, prices and buffers."""
    points = np.array([point.name for point in scenario.line.points], object)
    trains = np.array([train.name for train in scenario.trains], object)
    return _rows(Gap, *trains[gaps.trains(passages)], points[gaps.point], *figures)


def read_solver(case: Case, outcome: Outcome, seconds: float) -> tuple[SolverStats, History]:
    iterations, residual = int(outcome.iterations), float(outcome.residual)
    stats = SolverStats(iterations, seconds, residual, case.engine.name, "newton")
    history = History(*np.asarray(outcome.history)[:, :iterations])
    return stats._with(orders=1, optimality_gap=0.0), history


def _drawn(work: Work, stock: Stock, saved: float, seconds: float) -> Energy | None:
    if stock.mass is None:
        return None
    traction, regenerated = (stock._weight * w / JOULES_PER_KWH for w in (work.traction, saved))
    auxiliary = stock._auxiliary * seconds / JOULES_PER_KWH
    return Energy(traction, regenerated, auxiliary, traction - regenerated + auxiliary)


def _rows(kind: Any, *columns: Shaped[ndarray, " rows"]) -> tuple[Any, ...]:
    return tuple(map(kind._make, zip(*(column.tolist() for column in columns), strict=True)))


def _split(rows: tuple[Any, ...], bounds: Iterable[int]) -> list[tuple[Any, ...]]:
    return [rows[start:end] for start, end in itertools.pairwise(bounds)]
