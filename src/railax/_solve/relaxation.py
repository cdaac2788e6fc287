"""A linear relaxation: how far apart trains could be if each could run flat out anywhere.

The relaxation asks only that each section takes at least its flat-out time, so it is a linear
program in the times. If it has no solution, no real timetable has. Each function raises
`ConvergenceError` if a program fails.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._problem.case import Case
from railax._railway.clock import CONFLICT
from railax._solve.evidence import too_short
from railax._timetable.arcs import Arcs, Kind
from railax._timetable.order import ByGap
from railax._timetable.program import Term, TimeProgram

_WORST = 1e3  # the weight of the worst shortfall, beside all the others together


def is_impossible(case: Case) -> bool:
    """Return whether flat-out runs and the relaxation prove a case impossible, with no solve.

    Raises `InfeasibleError` if a train cannot run at all.
    """
    if too_short(case, case.fastest):
        return True
    shortfall = shortfalls(case)
    return shortfall is None or bool(shortfall.any())


def shortfalls(case: Case) -> ByGap | None:
    """Return the seconds by which each gap misses its buffer, when the worst miss is least.

    A gap that is kept gets 0, and one that must equal its buffer but is longer gets less than 0.
    The result is None if the trains' own times cannot be kept, whatever the gaps.
    """
    program, gaps = _without_gaps(case)
    each = program.add_variables(len(gaps), cost=1.0)
    worst = program.add_variables(1, cost=_WORST * len(gaps))
    program.add_rows(np.zeros(len(gaps)), Term(each, -1.0), Term(worst))
    program.add_arcs(gaps.as_inequalities(), Term(np.append(each, each[gaps.equal])))
    values = program.minimise()
    if values is None:
        return None
    short, shortfall = -gaps.slack(program.times(values)), np.zeros(len(case.gaps.point))
    is_missed = np.where(gaps.equal, np.abs(short), short) > CONFLICT
    shortfall[gaps.source[is_missed]] = short[is_missed]
    return shortfall


def least_buffer_reduction(case: Case) -> float | None:
    """Return the fewest seconds that must come off every buffer for the relaxation to hold.

    It is negative if gaps that must equal their buffers need longer ones, and None if no change
    will do.
    """
    program, gaps = _without_gaps(case)
    fall, rise = program.add_variables(2, cost=1.0)
    with_no_buffer = gaps.tightened(-case.graph.buffer[gaps.source])
    program.add_arcs(replace(with_no_buffer, equal=np.zeros(len(gaps), bool)))
    sign = np.append(np.ones(len(gaps)), -np.ones(gaps.equal.sum()))
    program.add_arcs(gaps.as_inequalities(), Term(fall, sign), Term(rise, -sign))
    values = program.minimise()
    return None if values is None else float(values[fall] - values[rise])


def connection_shortfalls(case: Case) -> Float[ndarray, " connections"]:
    """Return the seconds by which each connection is missed, when their sum is least.

    The gaps are left out. All are 0 if the trains' own times cannot be kept either.
    """
    arcs = case.graph.arcs
    soft = replace(case.graph, arcs=arcs.softened(1.0, arcs.are(Kind.CONNECTION)))
    program, _ = _without_gaps(replace(case, graph=soft))
    values, given = program.minimise(), np.isin(case.graph.connection, case.layout.constraints.arc)
    if values is None:
        return np.zeros(len(given))
    short = -arcs[case.graph.connection].slack(program.times(values))
    return np.where(given & (short > 2 * CONFLICT), short, 0.0)


def _without_gaps(case: Case) -> tuple[TimeProgram, Arcs]:
    """Return a program with all the solver's constraints but the gaps, and the gaps' arcs."""
    graph, constraints = case.graph, case.layout.constraints
    earliest, latest = np.full((2, len(graph.prescribed)), [[-np.inf], [np.inf]])
    earliest[constraints.fixed] = latest[constraints.fixed] = graph.prescribed[constraints.fixed]
    program = TimeProgram.within(earliest, latest)

    named = np.r_[constraints.head, constraints.tail, constraints.fixed]
    program.add_arcs(graph.run_arcs(case.fastest, case.passages.sections_at(named)))
    arcs, is_gap = graph.arcs[constraints.arc], constraints.is_gap
    # The solver only checks a settled constraint, to within `CONFLICT`, so allow the same here.
    tolerance = CONFLICT * constraints.settled
    program.add_arcs(arcs[~is_gap].as_inequalities(tolerance[~is_gap]))
    return program, arcs[is_gap]
