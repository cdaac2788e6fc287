"""The least squares of moves that keep a timetable's linear constraints, and some cuts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray
from scipy import sparse

from railax._errors import ConvergenceError, InfeasibleError
from railax._numerics.linear import difference_rows
from railax._numerics.quadratic import least_squares_within
from railax._problem.case import Case
from railax._solve.diagnosis.elastic import Tangent

_DIGITS = 4  # of a second, to which a move is rounded
_RULE_WEIGHT = 1e6  # in `size`, of a window's or a duration's move beside a time's


class Moves(NamedTuple):
    """In seconds."""

    times: Float[ndarray, " timed"]
    windows: Float[ndarray, " windows"]
    durations: Float[ndarray, " durations"]
    spare: float

    @property
    def size(self) -> float:
        times, *rules = (float(each @ each) for each in self[:3])
        return times + _RULE_WEIGHT * sum(rules)


class _Constraints(NamedTuple):
    """`events @ x + rules @ y` is at least `least`, or equals it.

    `x` is how far each event is from its prescribed time, or from zero. `y` is how far each
    *rule* moves: the windows, and then the durations.
    """

    events: sparse.csr_array
    rules: sparse.csr_array
    least: Float[ndarray, " rows"]
    equal: Bool[ndarray, " rows"]


def least_moves(case: Case, cuts: Sequence[Tangent], spare: float) -> Moves:
    """Each section has `spare` seconds over its least time. Rules move only if they must."""
    passages, (events, rules, least, equal) = case.passages, _constraints(case, cuts, spare)
    is_time, y = np.isin(np.arange(passages.zero), passages.timed), np.zeros(rules.shape[1])
    if (x := least_squares_within(is_time, events, least, equal)) is None:
        # These leave the times some room, both on the way and within their windows.
        roomier, widths = (
            _constraints(case, cuts, 2 * spare).least,
            np.ptp(case.parameters.windows, 0),
        )
        roomier[: 2 * len(widths)] += np.tile(np.minimum(spare, widths / 2), 2)
        is_rule = np.arange(passages.zero + len(y)) >= passages.zero
        both = least_squares_within(is_rule, sparse.hstack([events, rules]), roomier, equal)
        if both is None and not cuts:
            raise InfeasibleError(
                "no times at all would keep the trains apart, even flat out. The cycle is too "
                "short for them, or the gaps that must equal their buffers contradict each other."
            )
        if both is not None:
            y = both[is_rule]
            x = least_squares_within(is_time, events, least - rules @ y, equal)
    if x is None:
        raise ConvergenceError("no times were found that can be driven, though there may be some.")
    windows, durations = np.split(y.round(_DIGITS), [len(passages.windowed)])
    return Moves(x[passages.timed].round(_DIGITS), windows, durations, spare)


def _constraints(case: Case, cuts: Sequence[Tangent], spare: float) -> _Constraints:
    passages, parameters, constraints = case.passages, case.parameters, case.layout.constraints
    (start, end), count = case.layout.sections, passages.zero + 1
    arrival, events = passages.arrival[end], sparse.eye_array(count, format="csr")
    running, dwell = difference_rows(arrival, start, count), parameters.dwell[arrival]
    normals = sparse.vstack([sparse.csr_array((0, len(start))), *(c.row(len(start)) for c in cuts)])
    # A clock has no time before the midnight at which it starts.
    leaves = np.intersect1d(passages.first, passages.timed)
    leaves = leaves[(parameters.prescribed[leaves] >= 0) & case.scenario.clock]
    differences = difference_rows(constraints.later, constraints.earlier, count)
    # A time that the solver chooses needs room between two gaps.
    room = spare * (constraints.is_gap & ~constraints.settled & ~constraints.equal)
    kinds = (  # rows, their bounds, and whether they are equal
        (differences, constraints.bound(passages, parameters) + room, constraints.equal),
        (running, case.fastest[end] - case.fastest[start] + dwell + spare, False),
        (normals @ running, normals @ dwell + [cut.least + spare for cut in cuts], False),
        (events[leaves], 0.0, False),
        (events[passages.first[case.layout.groups.pinned]], 0.0, True),
    )
    rows = sparse.vstack([kind[0] for kind in kinds], format="csr")
    least, equal = (
        np.concatenate([np.broadcast_to(kind[k], kind[0].shape[:1]) for kind in kinds])
        for k in (1, 2)
    )
    # The constraints start with the earliest times, the latest times and the durations.
    windows, durations = len(passages.windowed), len(passages.with_duration)
    sign = np.repeat([-1.0, 1.0, -1.0], [windows, windows, durations])
    entries = np.arange(len(sign)), np.r_[:windows, : windows + durations].astype(int)
    rules = sparse.csr_array((sign, entries), shape=(len(least), windows + durations))
    return _Constraints(rows[:, :-1], rules, least - rows @ parameters.prescribed, equal)
