"""A day on which the rest of the service is planned again at each delay."""

import math

import numpy as np

from railax._problem.case import Case
from railax._problem.state import Path
from railax._solution.solution import Solution
from railax._studies.days.log import Delays, Log, Pieces, cut_short, own_path
from railax._studies.replanning.replan import replan_with_holds
from railax._studies.replanning.service import service_of


def replanned_day(solution: Solution, delays: Delays) -> Log:
    """Run a day with a re-plan at each delay. It raises whatever a re-plan does."""
    (case, plan), unknown = service_of(solution), dict(delays)
    paths = [plan.path]
    while unknown:
        now = min(plan.time.item(passage) for passage in unknown)
        due = [passage for passage in unknown if plan.time[passage] == now]
        until = {case.passages.train.item(passage): now + unknown.pop(passage) for passage in due}
        solution = replan_with_holds(solution, now, until).solution
        _, plan = service_of(solution)
        paths.append(plan.path)
    return Log(plan.time, [_join_plans(case, paths, k) for k in range(len(case.passages.first))])


def _join_plans(case: Case, paths: list[Path], train: int) -> Pieces:
    """Join a train's successive plans, each up to where the next takes it over."""
    parts, end = [], math.inf
    for path in (own_path(case, each, train) for each in reversed(paths)):
        path = path.take(np.flatnonzero(path.position[0] < end))
        if len(path.leg):
            parts.append(cut_short(case, path, train, np.minimum(path.position[1], end)))
            end = path.position.item(0, 0)
    return Pieces.joined(parts[::-1])
