"""Constraint generation: a large fleet is solved with only the gaps that it turns out to need.

Each gap joins two trains into one component, and on level track it also cuts their runs. An
optimum with fewer gaps that keeps them all is an optimum with them all.
"""

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from railax._problem.case import Case
from railax._railway.clock import CONFLICT

_MANY_CUTS = 300  # below which one solve with every gap is quicker than compiling for several
_NEAR = 10.0  # s: gaps with less to spare come in with those that are broken, to save rounds
_WIDENING = 1.5  # the factor on that in each round, since one train may push the next all day

ByGap = Float[ndarray, " gaps"]
_Flags = Bool[ndarray, " gaps"]


def first_round(case: Case, needed: _Flags | bool = False) -> Case:
    """Leave out all the gaps but those that are `needed`, if the case is large enough to gain."""
    layout = case.layout
    if layout.working_set is not None:
        return _with_more(case, needed) if np.any(needed) else case
    if case.gaps.equal or not layout.separated:
        return case
    if not (case.is_large or (len(layout.section) >= _MANY_CUTS and case.is_signalled)):
        return case
    few = case.with_working_set(tuple(np.flatnonzero(_placing(case) | needed).tolist()))
    saves_cuts = len(layout.section) - len(few.layout.section) >= _MANY_CUTS
    return few if case.is_large or saves_cuts else case


def next_round(case: Case, spare: ByGap, rounds: int) -> Case | None:
    """Bring in the gaps that an optimum broke, or return None if it kept them all.

    The near gaps of the same trains come too. Other trains stay apart, and are not solved again.
    """
    assert case.layout.working_set is not None
    is_left_out = np.zeros(len(spare), bool)
    is_left_out[case.layout.groups.within] = True
    is_left_out[list(case.layout.working_set)] = False
    broken = is_left_out & (spare < -CONFLICT / 10)
    if not broken.any():
        return None
    trains = case.gaps.trains(case.passages)
    is_affected = np.isin(trains, trains[:, broken]).any(axis=0)
    return _with_more(case, is_affected & (spare < _NEAR * _WIDENING**rounds))


def likely(case: Case, spare: ByGap) -> tuple[int, ...]:
    """Choose the gaps to start with, if each is expected to have so much to spare."""
    return tuple(np.flatnonzero((spare < _NEAR) | _placing(case)).tolist())


def _with_more(case: Case, more: _Flags | bool) -> Case:
    gaps = np.union1d(np.array(case.layout.working_set, int), np.flatnonzero(more))
    return case.with_working_set(tuple(gaps.tolist()))


def _placing(case: Case) -> _Flags:
    """Find the gaps of the trains that no clock time ties down."""
    leader, follower = np.isin(case.gaps.trains(case.passages), case.passages.anchored)
    return ~(leader & follower)
