"""Case study 1's cure for conflicts: keep each run as it is, and let it leave later."""

import dataclasses
from typing import NamedTuple

import numpy as np

from railax._errors import ScenarioError
from railax._railway.retiming import delayed
from railax._railway.scenario import Scenario
from railax._schedule.passages import Passages
from railax._schedule.solution import Solution
from railax._schedule.solve import check


class Spacing(NamedTuple):
    """`timespan` is the line's occupancy, from the first departure to the last arrival."""

    solution: Solution
    delays: tuple[float, ...]
    cycle: float | None  # lengthened, if the repeats must wait too
    timespan: float


def space_out(scenario: Scenario, *, model: str = "realistic") -> Spacing:
    """Drive each train as `check` does, and delay it just enough to clear those ahead."""
    given = check(scenario, model=model)
    if (separation := given.scenario.separation) is None:
        raise ScenarioError("the scenario has no separation table, so no train needs to wait.")
    passages = Passages.of(scenario)
    leader, follower = passages.train[np.stack(passages.gaps[:2])]
    short, wraps = np.array([g.buffer - g.gap for g in given.separation]), passages.gaps.wraps
    delays = np.zeros(len(scenario.trains))
    for train in range(len(delays)):
        behind = (follower == train) & ~wraps
        delays[train] = (delays[leader[behind]] + short[behind]).max(initial=0.0)
    if separation.cycle is not None:
        longer = (short + delays[leader] - delays[follower])[wraps].max(initial=0.0)
        separation = dataclasses.replace(separation, cycle=separation.cycle + float(longer))

    trains = tuple(  # one whose start is free stays where `check` put it
        train
        if train._bounds
        else dataclasses.replace(train, times={train.origin: run.points[0].departure})
        for train, run in zip(given.scenario.trains, given.trains, strict=True)
    )
    pinned = dataclasses.replace(given.scenario, trains=trains, separation=separation)
    solution = check(delayed(pinned, delays.tolist()), model=model)
    first = min(run.points[0].departure for run in solution.trains)
    last = max(run.points[-1].arrival for run in solution.trains)
    return Spacing(solution, tuple(delays.tolist()), separation.cycle, last - first)
