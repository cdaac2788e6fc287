"""From the solver's outcome to a `Solution`."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from jaxtyping import Float, Shaped
from numpy import ndarray

from railax._driving.advice import MODES, Advice
from railax._problem.batches import WarmStart
from railax._problem.case import Case, Works
from railax._problem.gaps import Gaps
from railax._problem.passages import Passages, Some
from railax._problem.prices import slopes, time_prices
from railax._problem.problem import Outcome
from railax._railway.scenario import Scenario, Stock
from railax._railway.units import JOULES_PER_KWH
from railax._solution.records import (
    Energy,
    Gap,
    History,
    Passage,
    Passing,
    Phase,
    PhasesOnDemand,
    Run,
    SolverStats,
    Work,
)
from railax._solution.solution import Solution

_SLACK = 0.01  # s: a constraint with more to spare than this has no price


def read_solution(
    case: Case, outcome: Outcome, seconds: float, warm_start: WarmStart | None = None
) -> Solution:
    scenario, layout, passages, gaps = case.scenario, case.layout, case.passages, case.gaps
    position, dwell, buffer, lag = (
        np.asarray(getattr(case.parameters, key)) for key in ("position", "dwell", "buffer", "lag")
    )
    events = case.event_times(outcome)
    time, speed, advice, path, works = case.engine.motion(case, outcome, events)
    events[: len(passages)] = time
    arrival, leg_train = (events - dwell)[passages.arrival], passages.train[passages.legs[0]]
    if layout.groups.label.any():
        shift = case.shifts(time)
        time, arrival = time + shift[passages.train], arrival + shift[passages.train]
        advice = functools.partial(_shifted, advice, shift)
        path = path._replace(time=path.time + shift[leg_train[path.leg]])
    price, gap_price = _prices(case, outcome)

    # Back to the line's own positions, with no minus zero.
    position = position * passages.heading[passages.train] + 0.0
    passing = Passing(position, arrival, time, speed, time_prices(case, outcome))
    journeys = arrival[passages.last] - time[passages.first]
    return Solution(
        scenario,
        read_runs(scenario, passages, passages.named, passing, price, advice, works, journeys),
        read_gaps(scenario, passages, gaps, gaps.seconds(time, lag), gap_price, buffer),
        *read_solver(case, outcome, seconds),
        case.engine,
        layout,
        path,
        passing,
        _warm_start=warm_start,
    )


def _shifted(
    advice: Callable[[int], Advice], shift: Float[ndarray, " trains"], train: int
) -> Advice:
    own = advice(train)
    return own._replace(time=own.time + shift[train])


def read_runs(
    scenario: Scenario,
    passages: Passages,
    shown: Some,
    passing: Passing,
    price: Float[ndarray, " passages"],
    advice: Callable[[int], Advice],
    works: Works,
    journeys: Float[ndarray, " trains"],
) -> tuple[Run, ...]:
    """Their points are the passages that are `shown`, and `journeys` are in seconds."""
    names = np.array([point.name for point in scenario.line.points], object)[passages.point]
    points = _rows(Passage, *(each[shown] for each in (names, *passing[:4], price)))
    phases = (
        PhasesOnDemand(functools.partial(_phases, advice, train, heading))
        for train, heading in enumerate(passages.heading.tolist())
    )
    rows = zip(
        (each.name for each in scenario.trains),
        (works.traction - works.regenerated).tolist(),
        _split(points, [*shown.searchsorted(passages.first), len(shown)]),
        phases,
        strict=True,
    )
    runs = tuple(map(Run._make, rows))
    for run, own, (*work, saved, seconds) in zip(
        runs, scenario.trains, np.transpose([*works, journeys]).tolist(), strict=True
    ):
        run.work = Work(*work)
        run.energy_kwh = _drawn(run.work, scenario.stock[own.stock], saved, seconds)
    return runs


def _phases(advice: Callable[[int], Advice], train: int, heading: int) -> tuple[Phase, ...]:
    own, modes = advice(train), np.array(MODES, object)
    phases = _rows(Phase, modes[own.mode], *(own.position * heading + 0.0), *own.speed, *own.time)
    for phase, effort in zip(phases, own.effort.tolist(), strict=True):
        phase.effort = None if math.isnan(effort) else effort
    return phases


def read_gaps(
    scenario: Scenario, passages: Passages, gaps: Gaps, *figures: Float[ndarray, " gaps"]
) -> tuple[Gap, ...]:
    """From their seconds, prices and buffers."""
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


def _prices(
    case: Case, outcome: Outcome
) -> tuple[Float[ndarray, " passages"], Float[ndarray, " gaps"]]:
    """The price of each passage's prescribed or bounding time, and of each gap."""
    passages, constraints = case.passages, case.layout.constraints
    binding = np.where(outcome.margin < _SLACK, outcome.constraint_price, 0.0)
    binding = binding[: len(constraints.later)]
    earliest, latest = constraints.on_windows(passages, binding)
    price = np.zeros(len(passages))
    np.add.at(price, passages.windowed, earliest - latest)
    price[passages.timed] += slopes(case, outcome.time_price, binding)[passages.timed]
    return price, case.by_gap(binding)
