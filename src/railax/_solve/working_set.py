"""Constraint generation: a large fleet is solved with only the gaps that it turns out to need.

Each gap cuts two runs, and a cut at which nothing binds slows the iteration as well as adding to
it. An optimum with fewer gaps that keeps them all is an optimum with them all.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from railax._problem import optimise
from railax._problem.case import Case
from railax._problem.problem import Outcome, Problem
from railax._railway.clock import CONFLICT

_MANY_CUTS = 300  # below which one solve with every gap is quicker than compiling for several
_NEAR = 10.0  # s: gaps with less to spare come in with those that are broken, to save rounds


def optimum(case: Case, run: Callable[[Problem], Outcome] | None = None) -> tuple[Case, Outcome]:
    """The outcome, and the case that it is of. If that cannot be solved, nor can the whole."""
    case = first_round(case)
    while True:
        outcome, held = (run or optimise.run)(case.problem()), case.layout.working_set
        if held is None or not outcome.succeeded:
            return case, outcome
        spare = case.spare(case.passage_times(outcome))
        spare[list(held)] = np.inf
        if spare.min(initial=0.0) > -CONFLICT / 10:
            return case, outcome
        case = case.with_working_set((*held, *np.flatnonzero(spare < _NEAR).tolist()))


def persevere(case: Case, outcome: Outcome) -> tuple[Case, Outcome]:
    """After a wary solve, where nothing shows that there is no optimum."""
    if not outcome.succeeded and outcome.doubtful:
        case, outcome = optimum(case)
    if not outcome.succeeded and (confined := case.engine.confined(case)) is not None:
        case, outcome = optimum(confined)
    return case, outcome


def first_round(case: Case) -> Case:
    """The case itself, unless it pays to leave gaps out."""
    layout = case.layout
    if layout.working_set is not None or len(layout.section) < _MANY_CUTS:
        return case
    if case.gaps.equal or not (layout.separated and case.is_signalled):
        return case
    few = case.with_working_set(tuple(np.flatnonzero(_placing(case)).tolist()))
    return few if len(layout.section) - len(few.layout.section) >= _MANY_CUTS else case


def likely(case: Case, spare: Float[ndarray, " gaps"]) -> tuple[int, ...]:
    """The gaps to start with, if each is expected to have so much to spare."""
    return tuple(np.flatnonzero((spare < _NEAR) | _placing(case)).tolist())


def _placing(case: Case) -> Bool[ndarray, " gaps"]:
    """Those of the trains that no clock time ties down."""
    leader, follower = np.isin(case.gaps.trains(case.passages), case.passages.anchored)
    return ~(leader & follower)
