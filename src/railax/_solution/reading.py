"""From the solver's outcome to a `Solution`."""

import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from jaxtyping import Float, Shaped
from numpy import ndarray

from railax._driving.advice import MODES
from railax._problem.case import Case
from railax._problem.prices import slopes
from railax._problem.problem import Outcome
from railax._railway.scenario import Stock
from railax._railway.units import JOULES_PER_KWH
from railax._solution.records import (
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
from railax._solution.solution import Solution

_SLACK = 0.01  # s: a constraint with more to spare than this has no price


def read_solution(case: Case, outcome: Outcome, seconds: float) -> Solution:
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
        advice = advice._replace(time=advice.time + shift[leg_train[advice.leg]])
        path = path._replace(time=path.time + shift[leg_train[path.leg]])
    price, gap_price = _prices(case, outcome)

    names = np.array([point.name for point in scenario.line.points], object)
    trains = np.array([train.name for train in scenario.trains], object)
    # Back to the line's own positions, with no minus zero.
    position = position * passages.heading[passages.train] + 0.0
    bounds = advice.position * passages.heading[leg_train[advice.leg]][None] + 0.0
    passing, named = Passing(position, arrival, time, speed), passages.named
    points = _rows(Passage, *(each[named] for each in (names[passages.point], *passing, price)))
    modes = np.array(MODES, object)[advice.mode]
    phases = _rows(Phase, modes, *bounds, *advice.speed, *advice.time)
    for phase, effort in zip(phases, advice.effort.tolist(), strict=True):
        phase.effort = None if math.isnan(effort) else effort
    rows = zip(
        trains,
        (works.traction - works.regenerated).tolist(),
        _split(points, [*named.searchsorted(passages.first), len(named)]),
        _split(phases, leg_train[advice.leg].searchsorted(np.arange(len(trains) + 1)).tolist()),
        strict=True,
    )
    runs = tuple(map(Run._make, rows))
    for run, train, (*work, saved) in zip(
        runs, scenario.trains, np.transpose(works).tolist(), strict=True
    ):
        run.work = Work(*work)
        run.energy_kwh = _drawn(run, scenario.stock[train.stock], saved)
    columns = *trains[gaps.trains(passages)], names[gaps.point], gaps.seconds(time, lag)
    iterations, residual = int(outcome.iterations), float(outcome.residual)
    return Solution(
        scenario,
        runs,
        _rows(Gap, *columns, gap_price, buffer),
        SolverStats(iterations, seconds, residual, case.engine.name, "newton")._with(
            orders=1, optimality_gap=0.0
        ),
        History(*np.asarray(outcome.history)[:, :iterations]),
        case.engine,
        layout,
        path,
        passing,
    )


def _drawn(run: Run, stock: Stock, saved: float) -> Energy | None:
    if stock.mass is None:
        return None
    traction, regenerated = (stock._weight * w / JOULES_PER_KWH for w in (run.work.traction, saved))
    seconds = run.points[-1].arrival - run.points[0].departure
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
    gap_price = np.zeros(len(case.gaps.point))
    gap_price[constraints.gaps] = binding[constraints.is_gap]
    return price, gap_price
