"""Reading an optimum into a `Solution`: the energies at once, and all the rest on demand."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Shaped
from numpy import ndarray

from railax._driving.advice import MODES, Advice
from railax._problem.batches import WarmStart
from railax._problem.case import Works
from railax._problem.optimum import Optimum, slopes
from railax._problem.state import Trajectory
from railax._railway.clock import CONFLICT
from railax._railway.scenario import Scenario
from railax._railway.stock import Stock
from railax._railway.train import Train
from railax._railway.units import JOULES_PER_KWH
from railax._solution.details import Details
from railax._solution.records import (
    Account,
    Energy,
    Gap,
    History,
    Move,
    OnDemand,
    Passage,
    Phase,
    Run,
    SolverStats,
    Transfer,
    Work,
)
from railax._solution.solution import Solution
from railax._timetable.arcs import Kind
from railax._timetable.order import ByGap
from railax._timetable.passages import Some

_ByPassage = Float[ndarray, " passages"]

_DIGITS = 4  # of a second, to which a move is rounded


def read_solution(
    optimum: Optimum, stats: SolverStats, warm_start: WarmStart | None = None
) -> Solution:
    """Make the `Solution` of an optimum that has whole runs, which a re-plan does not."""
    case, motion = optimum.case, optimum.motion
    journeys = motion.events[case.passages.last] - motion.events[case.passages.first]
    accounts = read_accounts(case.scenario, motion.works, journeys)
    trajectory: Any = OnDemand(functools.partial(_trajectory, optimum))
    solved = Details(case, trajectory, accounts, motion.may_creep, warm_start, optimum.running_cost)
    runs: Any = OnDemand(functools.partial(_whole_runs, optimum, solved))
    gaps: Any = OnDemand(functools.partial(_all_gaps, optimum, solved))
    connections: Any = OnDemand(functools.partial(read_connections, optimum))
    history = read_history(optimum)
    return Solution(case.scenario, runs, gaps, stats, history, solved, connections=connections)


def _trajectory(optimum: Optimum) -> Trajectory:
    return optimum.trajectory


def _whole_runs(optimum: Optimum, solved: Details) -> tuple[Run, ...]:
    """Make every train's run, with the price of each of its prescribed times and windows."""
    case, price = optimum.case, window_prices(optimum)
    binding = optimum.price[case.layout.constraints.arc]
    timed = case.passages.timed
    price[timed] += (slopes(case, optimum.outcome.time_price, binding) + optimum.delay_costs)[timed]
    return read_runs(solved, case.passages.named, price, optimum.advice)


def _all_gaps(optimum: Optimum, solved: Details) -> tuple[Gap, ...]:
    return read_gaps(solved, optimum.gap_price)


def window_prices(optimum: Optimum) -> _ByPassage:
    """Return the rise in cost if each passage's windows were a second later."""
    arcs, passages = optimum.graph.arcs, optimum.case.passages
    opens, closes = arcs.are(Kind.EARLIEST), arcs.are(Kind.LATEST)
    price = np.zeros(len(passages))
    np.add.at(price, passages.event_passage[arcs.head[opens]], optimum.price[opens])
    np.subtract.at(price, passages.event_passage[arcs.tail[closes]], optimum.price[closes])
    return price


def read_stats(optimum: Optimum, seconds: float) -> SolverStats:
    """Return the statistics of one solve by Newton's method, in one order of the trains."""
    iterations, residual = int(optimum.outcome.iterations), float(optimum.outcome.residual)
    stats = SolverStats(iterations, seconds, residual, optimum.case.engine.name, "newton")
    return stats._with(orders=1, optimality_gap=0.0)


def read_history(optimum: Optimum) -> History:
    """Return the cost and the residual of each iteration that the solver made."""
    outcome = optimum.outcome
    return History(*np.asarray(outcome.history)[:, : int(outcome.iterations)])


def read_accounts(
    scenario: Scenario, works: Works, journeys: Float[ndarray, " trains"]
) -> list[Account]:
    """Work out each train's energy. `journeys` are the seconds for which its auxiliaries run."""
    accounts = []
    rows = np.transpose([*works, journeys]).tolist()
    for train, row in zip(scenario.trains, rows, strict=True):
        traction, braking, resistance, climbing, saved, seconds = row
        work = Work(traction, braking, resistance, climbing)
        drawn = _energy_drawn(work, scenario.stock[train.stock], saved, seconds)
        accounts.append(Account(work.traction - saved, work, drawn))
    return accounts


def _energy_drawn(work: Work, stock: Stock, saved: float, seconds: float) -> Energy | None:
    """Turn a train's work in J/kg into kWh, or return None if its stock has no mass.

    `saved` is the traction work that regeneration saves, and the auxiliaries run for `seconds`.
    """
    if stock.mass is None:
        return None
    traction, regenerated = (stock._weight * w / JOULES_PER_KWH for w in (work.traction, saved))
    auxiliary = stock._auxiliary * seconds / JOULES_PER_KWH
    return Energy(traction, regenerated, auxiliary, traction - regenerated + auxiliary)


def read_runs(
    solved: Details, shown: Some, price: _ByPassage, advice: Callable[[int], Advice]
) -> tuple[Run, ...]:
    """Make each train's run, whose points are the passages that are `shown`.

    `advice` returns a train's driving, and is called only when that train's phases are read.
    """
    scenario, passages, trajectory = solved.case.scenario, solved.passages, solved.trajectory
    names = np.array([point.name for point in scenario.line.points], object)[passages.point]
    arrival = solved.graph.arrival_times(trajectory.time)
    columns = names, solved.position, arrival, solved.departure, trajectory.speed, price
    points = _records(Passage, *(column[shown] for column in columns))
    bounds = itertools.pairwise([*shown.searchsorted(passages.first), len(shown)])
    runs = []
    for k, (account, (start, end)) in enumerate(zip(solved.accounts, bounds, strict=True)):
        phases = OnDemand(functools.partial(_phases, advice, k, passages.heading.item(k)))
        run = Run._make(
            (scenario.trains[k].name, account.specific_energy, points[start:end], phases)
        )
        runs.append(run._with(work=account.work, energy_kwh=account.energy_kwh))
    return tuple(runs)


def _phases(advice: Callable[[int], Advice], train: int, heading: int) -> tuple[Phase, ...]:
    """Fit one train's advice, and return it as phases whose positions are those of the line."""
    own, modes = advice(train), np.array(MODES, object)
    ends = *(own.position * heading + 0.0), *own.speed, *own.time
    phases = _records(Phase, modes[own.mode], *ends)
    for phase, effort in zip(phases, own.effort.tolist(), strict=True):
        phase.effort = None if math.isnan(effort) else effort
    return phases


def read_gaps(solved: Details, price: ByGap) -> tuple[Gap, ...]:
    """Make the `Gap` record of each of a solution's gaps, given their prices."""
    scenario, graph = solved.case.scenario, solved.graph
    points = np.array([point.name for point in scenario.line.points], object)
    trains = np.array([train.name for train in scenario.trains], object)
    figures = graph.gap_seconds(solved.departure), price, np.asarray(graph.buffer)
    leader, follower = trains[graph.gaps.holders]
    return _records(Gap, leader, follower, points[graph.gaps.point], *figures)


def read_connections(optimum: Optimum, cost_unit: float = 1.0) -> tuple[Transfer, ...]:
    """Make the record of each connection, with its price in multiples of `cost_unit`."""
    given, graph = optimum.case.scenario.connections, optimum.case.graph
    if not given:
        return ()
    slack, price = graph.arcs[graph.connection].slack(optimum.placed_time), optimum.price
    rows = zip(given, slack.tolist(), (price[graph.connection] / cost_unit).tolist(), strict=False)
    return tuple(
        Transfer(
            each.arriving, each.departing, each.at or "", each.minimum + spare, price, each.minimum
        )
        for each, spare, price in rows
    )


def _records(kind: Any, *columns: Shaped[ndarray, " rows"]) -> tuple[Any, ...]:
    """Make a named tuple of plain values from each row of some columns."""
    return tuple(map(kind._make, zip(*(column.tolist() for column in columns), strict=True)))


def moves_from(given: Scenario, runs: Sequence[Run]) -> tuple[Move, ...]:
    """Return how far some runs have moved from the times, windows and durations of a scenario."""
    pairs = zip(given.trains, runs, strict=True)
    return tuple(move for train, run in pairs for move in _moves(train, run.points))


def _moves(train: Train, points: Sequence[Passage]) -> Iterator[Move]:
    """Yield a move for each point at which a train's run departs from its timetable.

    At a prescribed time, the move is the difference from that time. Elsewhere it is the seconds by
    which the run misses its duration or a window.
    """
    for point in points:
        limits = [(point.departure, train.windows.get(point.name))]
        limits.append((point.arrival, train.arrival_windows.get(point.name)))
        if point is points[-1] and train.duration is not None:
            limits.insert(0, (point.arrival - points[0].departure, (train.duration,) * 2))
        misses = (time - min(max(time, span[0]), span[1]) for time, span in limits if span)
        seconds = next((miss for miss in misses if abs(miss) > CONFLICT), 0.0)
        if point.name in train.times:
            seconds = point.departure - train.times[point.name]
            if train.arrive_by and point is points[-1] and seconds < CONFLICT:
                continue
        seconds = round(seconds, _DIGITS)
        if seconds:
            yield Move(train.name, point.name, seconds)
