"""The figures of a day, taken in the same way however it was run."""

from collections.abc import Sequence

import numpy as np

from railax._railway.clock import CONFLICT
from railax._railway.units import JOULES_PER_KWH
from railax._studies.days.log import Log, Pieces
from railax._studies.days.records import Performance
from railax._studies.replanning.service import Service

_CRAWL = 1.0  # m/s
_UNDER_WAY = 2.0  # m/s


def performance(service: Service, log: Log, plan: Sequence[Pieces]) -> Performance:
    scenario, parameters, table = service.case.scenario, service.case.parameters, service.timetable
    work = np.array([run.work.sum() for run in log.runs])
    cost = float(work @ parameters.weight + log.time @ parameters.clock_rate)
    stock = [scenario.stock[train.stock] for train in scenario.trains]
    kwh = cost * float(np.mean([each._weight for each in stock])) / JOULES_PER_KWH
    late = log.time[table.event] - table.due
    return Performance(
        cost,
        None if stock[0].mass is None else kwh,
        float(late[late > CONFLICT].sum()),
        sum(map(_signal_stops, log.runs, plan)),
    )


def _signal_stops(run: Pieces, plan: Pieces) -> int:
    """Each stand or crawl where the plan has the train under way, which it is not beside a stop.
    One ends when the train is under way again."""
    position, speed = run.position.T.ravel(), run.speed.T.ravel()
    planned = np.interp(position, plan.position.T.ravel(), plan.speed.T.ravel() ** 2) ** 0.5
    slow = (speed < _CRAWL) & (planned >= _UNDER_WAY)
    return int((np.diff(slow[slow | (speed >= _UNDER_WAY)].astype(int), prepend=0) > 0).sum())
