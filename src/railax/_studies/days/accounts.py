"""The figures of a day, taken in the same way however it was run."""

from collections.abc import Sequence

import numpy as np

from railax._problem.case import Case
from railax._railway.clock import CONFLICT
from railax._solution.tables import has_masses, kwh_per_cost
from railax._studies.days.log import Log, Pieces
from railax._studies.days.records import Performance
from railax._timetable.arcs import Kind

_CRAWL = 1.0  # m/s
_UNDER_WAY = 2.0  # m/s


def performance(service: Case, log: Log, plan: Sequence[Pieces]) -> Performance:
    """Add up the energy, the lateness and the signal stops of a day that had this `plan`."""
    work, parameters = np.array([run.work.sum() for run in log.runs]), service.parameters
    cost = float(work @ parameters.weight + log.time @ parameters.clock_rate)
    late = -service.graph.arcs.only(Kind.LATEST).slack(log.time)
    return Performance(
        cost,
        cost * kwh_per_cost(service.scenario) if has_masses(service.scenario) else None,
        float(late[late > CONFLICT].sum()),
        sum(map(_signal_stops, log.runs, plan)),
    )


def _signal_stops(run: Pieces, plan: Pieces) -> int:
    """Count the times that a train stands or crawls where the plan has it under way.

    The plan does not have it so beside a stop. One such time ends when the train is under way
    again.
    """
    position, speed = run.position.T.ravel(), run.speed.T.ravel()
    planned = np.interp(position, plan.position.T.ravel(), plan.speed.T.ravel() ** 2) ** 0.5
    slow = (speed < _CRAWL) & (planned >= _UNDER_WAY)
    return int((np.diff(slow[slow | (speed >= _UNDER_WAY)].astype(int), prepend=0) > 0).sum())
