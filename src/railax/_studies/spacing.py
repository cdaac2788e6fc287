"""Case study 1's cure for conflicts: keep each run as it is, and let it leave later."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from railax._errors import ScenarioError
from railax._railway.scenario import Scenario, Train
from railax._solution.records import Run
from railax._solution.solution import Solution
from railax._solve.solve import check
from railax._validation.validate import revalidated


class Spacing(NamedTuple):
    """The result of `railax.space_out`. Times are in seconds.

    Attributes:
        solution: The same runs, delayed.
        delays: By train.
        cycle: Lengthened, if the repeats must wait too.
        timespan: The line's occupancy, from the first departure to the last arrival.
    """

    solution: Solution
    delays: tuple[float, ...]
    cycle: float | None
    timespan: float


def space_out(scenario: Scenario, *, model: str = "realistic") -> Spacing:
    """Drive each train as `check` does, and delay it just enough to clear those ahead.

    Args:
        scenario: With a separation table.
        model: As for `solve`.

    Raises:
        ScenarioError: If it has no separation table, and as `check` does.
        InfeasibleError: As `check` does.
        ConvergenceError: As `check` does.

    Examples:
        >>> spacing = railax.space_out(railax.example("glasgow-edinburgh"))
        >>> spacing.solution.status, spacing.delays[0], spacing.cycle > 3600
        ('optimal', 0.0, True)
    """
    given = check(scenario, model=model)
    if (separation := given.scenario.separation) is None:
        raise ScenarioError("the scenario has no separation table, so no train needs to wait.")
    gaps = given._layout.gaps
    (leader, follower), wraps = gaps.trains(given._layout.passages), gaps.repeat > 0
    short, delays = (
        np.array([g.buffer - g.gap for g in given.separation]),
        np.zeros(len(given.trains)),
    )
    for train in range(len(delays)):
        behind = (follower == train) & ~wraps
        delays[train] = (delays[leader[behind]] + short[behind]).max(initial=0.0)
    if separation.cycle is not None:
        longer = (short + delays[leader] - delays[follower])[wraps].max(initial=0.0)
        separation = replace(separation, cycle=separation.cycle + float(longer))

    trains = tuple(map(_delayed, given.scenario.trains, given.trains, delays.tolist()))
    spaced = revalidated(replace(given.scenario, trains=trains, separation=separation))
    solution = check(spaced, model=model)
    first = min(run.points[0].departure for run in solution.trains)
    last = max(run.points[-1].arrival for run in solution.trains)
    return Spacing(solution, tuple(delays.tolist()), separation.cycle, last - first)


def _delayed(train: Train, run: Run, by: float) -> Train:
    """One that could run as well at another time is first pinned where `check` put it."""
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
