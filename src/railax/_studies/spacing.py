"""`space_out`: removing conflicts by keeping each run as it is, and letting it leave later.

This is the method of the paper's first case study.
"""

import contextlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._errors import InfeasibleError, ScenarioError
from railax._problem.case import Case
from railax._railway.scenario import Scenario
from railax._railway.train import Train
from railax._solution.details import case_of, details
from railax._solution.frames import DataFrame, frame_of_columns
from railax._solution.records import Run
from railax._solution.solution import Solution
from railax._solve.answer import case_for, solve_or_raise
from railax._studies.check import check
from railax._timetable.arcs import Arcs, Kind
from railax._timetable.bounds import PositiveCycle, earliest_times
from railax._timetable.order import Clock, Order, implied_order
from railax._timetable.passages import EventTimes
from railax._validation.data import recheck_scenario


class Spacing(NamedTuple):
    """The result of `railax.space_out`. Times are in seconds.

    Attributes:
        solution: The same runs, delayed.
        delays: The seconds by which each train is delayed.
        cycle: The scenario's cycle, lengthened if the repeats must wait too, or None with no cycle.
        timespan: The time from the first train's departure to the last arrival.
    """

    solution: Solution
    delays: tuple[float, ...]
    cycle: float | None
    timespan: float

    def __repr__(self) -> str:
        return f"<Spacing: delays of up to {max(self.delays):.1f} s, over {self.timespan:.1f} s>"

    def to_pandas(self) -> DataFrame:
        """Return a data frame of each train's delay. It needs pandas."""
        return frame_of_columns(
            {"train": self.solution.scenario._train_names, "delay": self.delays}
        )


def space_out(scenario: Scenario, *, model: str = "realistic") -> Spacing:
    """Delay each train just enough for its gaps and connections, and drive it as `check` does.

    Trains still meet where `check` has them meet, if delays alone can keep them apart there.

    Args:
        scenario: As for `check`. It must have a separation table.
        model: As for `solve`.

    Raises:
        ScenarioError: If it has no separation table, and as `check` does.
        InfeasibleError: If connections leave no such delays, and as `check` does.
        ConvergenceError: As `check` does.

    Examples:
        >>> spacing = railax.space_out(railax.example("glasgow-edinburgh"))
        >>> spacing.solution.status, spacing.delays[0], spacing.cycle > 3600
        ('optimal', 0.0, True)
    """
    given = solve_or_raise(case_for(scenario, model, separated=False))
    separation = given.scenario.separation
    if separation is None:
        raise ScenarioError("the scenario has no separation table, so no train needs to wait.")
    case, time = case_of(given, separated=False), details(given).trajectory.time
    delays = None
    if case.graph.order is not None:
        with contextlib.suppress(PositiveCycle):
            delays = _least_delays(_between_trains(case, time), len(given.trains))
    if delays is None:  # then they go as they are listed, and meet nowhere
        case = case.in_order(
            case.graph.order and _one_by_one(case, details(given).departure), separated=False
        )
        arcs, repeat = (
            _between_trains(case, time),
            np.append(case.gaps.repeat, 0 * case.graph.connection),
        )
        try:
            delays = _least_delays(arcs[repeat <= 0], len(given.trains))
        except PositiveCycle:
            raise InfeasibleError(
                "no delays alone would keep the connections and the trains apart, since some would "
                "each wait for another. `solve` and `nearest` may change the runs too."
            ) from None
        extra_cycle = (-arcs.slack(delays)[repeat > 0] / repeat[repeat > 0]).max(initial=0.0)
        separation = replace(
            separation, cycle=separation.cycle and separation.cycle + float(extra_cycle)
        )

    trains = tuple(map(_delay, given.scenario.trains, given.trains, delays.tolist()))
    spaced = recheck_scenario(replace(given.scenario, trains=trains, separation=separation))
    solution = check(spaced, model=model)
    first = min(run.points[0].departure for run in solution.trains)
    last = max(run.points[-1].arrival for run in solution.trains)
    return Spacing(solution, tuple(delays.tolist()), separation.cycle, last - first)


def _one_by_one(case: Case, time: Float[ndarray, " passages"]) -> Order:
    """Return the order in which each train has the line to itself, in the order of the list."""
    passages, span = case.passages, 2 * float(np.ptp(time))
    cycle = span * len(passages.first) if case.gaps.repeat.any() else None
    clock = Clock(time - time.min() + span * passages.train, cycle)
    return implied_order(case.gaps.occupancy, passages.heading, clock)


def _between_trains(case: Case, time: EventTimes) -> Arcs:
    """Return each gap, and then each connection, as an arc between the delays of its two trains."""
    graph, train = case.graph, case.passages.event_train
    arcs = graph.arcs[np.append(graph.headway, graph.connection)]
    return Arcs.of(Kind.HEADWAY, train[arcs.tail], train[arcs.head], -arcs.slack(time))


def _least_delays(arcs: Arcs, trains: int) -> Float[ndarray, " trains"]:
    """Return the least delays of at least 0 that keep the arcs, or raise `PositiveCycle`."""
    return earliest_times(arcs, np.zeros(trains))


def _delay(train: Train, run: Run, by: float) -> Train:
    """Return a train with all its times and windows `by` so many seconds later.

    A train with a duration and no prescribed time is first given the departure of its `run`.
    """
    times = dict(train.times)
    if train.duration is not None and not times:
        earliest, latest = train.windows.get(train.origin, (-np.inf, np.inf))
        times[train.origin] = min(max(run.points[0].departure, earliest), latest)
    windows, arrivals = (
        {name: (earliest + by, latest + by) for name, (earliest, latest) in each.items()}
        for each in (train.windows, train.arrival_windows)
    )
    times = {name: time + by for name, time in times.items()}
    return replace(train, times=times, windows=windows, arrival_windows=arrivals)
