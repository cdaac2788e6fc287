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
_WEIGHTS = 1.0, 1e4, 1e8  # in `size`, of the moves of times, of windows and of durations


class Moves(NamedTuple):
    """In seconds."""

    times: Float[ndarray, " timed"]
    windows: Float[ndarray, " windows"]
    durations: Float[ndarray, " durations"]
    spare: float

    def same_as(self, other: "Moves") -> bool:
        return bool(np.array_equal(np.hstack(self[:]), np.hstack(other[:])))

    @property
    def size(self) -> float:
        return float(np.dot(_WEIGHTS, [each @ each for each in self[:3]]))


class _Constraints(NamedTuple):
    """`rows @ x` is at least `least`, or equals it.

    `x` is how far each event is from its prescribed time, or from zero, then how far each window
    moves, and then each duration.
    """

    rows: sparse.csr_array
    least: Float[ndarray, " rows"]
    equal: Bool[ndarray, " rows"]


def least_moves(case: Case, cuts: Sequence[Tangent], spare: float) -> Moves:
    """Each section has at least `spare` seconds over its least time.

    Windows move only if no move of the times would do, and durations only if no other would.
    """
    passages = case.passages
    sizes = passages.zero, len(passages.windowed), len(passages.with_duration)
    kind, x = np.repeat(np.arange(3), sizes), np.zeros(sum(sizes))
    counts = (kind > 0) | np.isin(np.arange(len(x)), passages.timed)

    def settle(last: int) -> bool:
        """Those of one kind, with the kinds before it free and those after it as they are."""
        rows, least, equal = _constraints(case, cuts, spare, room=last * spare)
        free = kind <= last
        held = rows[:, ~free] @ x[~free]
        found = least_squares_within(
            (counts & (kind == last))[free], rows[:, free], least - held, equal
        )
        if found is not None:
            x[free] = found
        return found is not None

    first = next((last for last in range(3) if sizes[last] and settle(last)), None)
    if first is None and not cuts:
        raise InfeasibleError(
            "no times at all would keep the trains apart, even flat out. The cycle is too short "
            "for them, or the gaps that must equal their buffers contradict each other."
        )
    if first is None or not all(settle(last) for last in reversed(range(first)) if sizes[last]):
        raise ConvergenceError("no times were found that can be driven, though there may be some.")
    x = x.round(_DIGITS)
    return Moves(x[passages.timed], x[kind == 1], x[kind == 2], spare)


def _constraints(case: Case, cuts: Sequence[Tangent], spare: float, room: float) -> _Constraints:
    """With `room` more seconds on the way and within the windows, for a later stage to use."""
    spare += room
    passages, parameters, constraints = case.passages, case.parameters, case.layout.constraints
    (start, end), count = case.layout.sections, passages.zero + 1
    arrival, events = passages.arrival[end], sparse.eye_array(count, format="csr")
    running, dwell = difference_rows(arrival, start, count), parameters.dwell[arrival]
    normals = sparse.vstack([sparse.csr_array((0, len(start))), *(c.row(len(start)) for c in cuts)])
    # A clock has no time before the midnight at which it starts.
    given = (train._bounds.get(train.origin, (-1.0,))[0] >= 0 for train in case.scenario.trains)
    leaves = passages.first[np.fromiter(given, bool) & case.scenario.clock]
    differences = difference_rows(constraints.later, constraints.earlier, count)
    # A time that the solver chooses needs room between two gaps.
    margin = spare * (constraints.is_gap & ~constraints.settled & ~constraints.equal)
    widths = np.ptp(parameters.windows, axis=0)
    margin[: 2 * len(widths)] = np.tile(np.minimum(room, widths / 2), 2)
    kinds = (  # rows, their bounds, and whether they are equal
        (differences, constraints.bound(passages, parameters) + margin, constraints.equal),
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
    return _Constraints(
        sparse.hstack([rows[:, :-1], rules], format="csr"),
        least - rows @ parameters.prescribed,
        equal,
    )
