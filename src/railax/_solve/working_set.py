"""Constraint generation: a large fleet is solved with only the gaps that it turns out to need.

Each gap joins two trains into one component, and on level track it also cuts their runs. An
optimum with fewer gaps that keeps them all is an optimum with them all.
"""

import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from railax._problem.case import Case
from railax._problem.optimum import Optimum
from railax._railway.clock import CONFLICT
from railax._timetable.arcs import SEPARATING
from railax._timetable.gaps import ByGap

_MANY_CUTS = 300  # below which one solve with every gap is quicker than compiling for several
_NEAR = 10.0  # s: gaps with less slack come in with those that are broken, to save rounds
_WIDENING = 1.5  # the factor on that in each round, since one train may push the next all day


def first_round(case: Case) -> Case:
    """Leave out the gaps that may not be needed, if the case is large enough to gain by that.

    A gap with a penalty is always needed.
    """
    graph = case.graph
    penalised = np.flatnonzero(graph.arcs.quadratic_penalty)
    if case.working_set is not None:
        return _with_arcs(case, np.union1d(case.working_set, penalised)) if len(penalised) else case
    if case.gaps.equal or not graph.separated:
        return case
    links = len(case.layout.section)
    if not (case.is_large or (links >= _MANY_CUTS and case.is_signalled)):
        return case
    few = _with_arcs(case, np.union1d(graph.headway[_of_floating_trains(case)], penalised))
    saves_cuts = links - len(few.layout.section) >= _MANY_CUTS
    return few if case.is_large or saves_cuts else case


def next_round(optimum: Optimum, rounds: int) -> Case | None:
    """Bring in the gaps that an optimum broke, or return None if it kept them all.

    The near gaps of the same trains come too. Other trains stay apart, and are not solved again.
    """
    is_left_out, arcs = optimum.is_left_out, optimum.graph.arcs
    if not is_left_out.any():
        return None
    slack = optimum.slack
    is_broken = is_left_out & (slack < -CONFLICT / 10)
    if not is_broken.any():
        return None
    trains = optimum.case.passages.event_train[np.stack([arcs.tail, arcs.head])]
    is_affected = np.isin(trains, trains[:, is_broken]).any(axis=0)
    comes_in = is_affected & (slack < _NEAR * _WIDENING**rounds)
    is_given = arcs.are(*SEPARATING) & arcs.enforced & (comes_in | ~is_left_out)
    return _with_arcs(optimum.case, np.flatnonzero(is_given))


def with_likely_gaps(case: Case, slack: ByGap) -> Case:
    """Choose the gaps to start with, if each is expected to have so much slack."""
    return _with_arcs(case, case.graph.headway[(slack < _NEAR) | _of_floating_trains(case)])


def _with_arcs(case: Case, arcs: ndarray) -> Case:
    return case.with_working_set(tuple(arcs.astype(int).tolist()))


def _of_floating_trains(case: Case) -> Bool[ndarray, " gaps"]:
    """Find the gaps of the trains that no clock time ties down."""
    leader, follower = np.isin(case.gaps.trains(case.passages), case.graph.anchored)
    return ~(leader & follower)
