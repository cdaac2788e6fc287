"""The evidence that a timetable is impossible. A solve that fails is no such evidence."""

import numpy as np

from railax._problem.batches import WarmStart
from railax._problem.case import Case, RunningClock
from railax._solve.evidence import elastic
from railax._solve.evidence.deadlines import Stretch, too_short
from railax._solve.evidence.relaxation import Relaxation


def proved(case: Case) -> bool:
    """Return whether flat-out runs and a linear program prove a case impossible, with no solve.

    Raises `InfeasibleError` if a train cannot run at all, and `ConvergenceError` if the
    linear program fails.
    """
    if too_short(case, case.fastest):
        return True
    return (short := Relaxation(case).shortfalls()) is None or bool(short.any())


def undrivable(
    case: Case, fastest: RunningClock, warm_start: WarmStart, thorough: bool = True
) -> tuple[list[Stretch], list[Stretch]]:
    """Return the stretches that are too short, and those that do not fit their neighbours.

    Unless `thorough`, it solves nothing for legs that have no times inside them.
    """
    short, passages = too_short(case, fastest), case.passages
    # On a leg that has a short stretch, its neighbours would only share the blame.
    blamed = {k for stretch in short for k in passages.leg[stretch.start : stretch.end]}
    inside = np.setdiff1d(np.r_[passages.timed, passages.windowed], passages.legs)
    broken = []
    if thorough or not blamed.issuperset(passages.leg[inside]):
        broken = elastic.broken_stretches(case, warm_start)
    return short, [s for s in broken if blamed.isdisjoint(passages.leg[s.start : s.end])]
