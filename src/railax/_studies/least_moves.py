"""The least squares of moves that keep a timetable's linear constraints, and some cuts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray
from scipy import sparse

from railax._errors import ConvergenceError, InfeasibleError
from railax._numerics.linear import difference_rows
from railax._numerics.quadratic import least_squares_within
from railax._problem.case import Case, RunningClock
from railax._solve.evidence.elastic import Tangent

_DIGITS = 4  # of a second, to which a move is rounded
_WEIGHTS = 1.0, 1e4, 1e8  # in `size`, of the moves of times, of windows and of durations
_NEAR = 10.0  # s: gaps with less to spare come in with those that are broken, to save rounds

_Unknowns = Float[ndarray, " unknowns"]
_Sections = Int[ndarray, "2 sections"]  # the passages at their starts and ends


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


class MoveProgram:
    """The quadratic program for a case, to which cuts may be added.

    That of a large fleet has only the gaps that have turned out to matter, and only the events
    that those and the other constraints name.
    """

    def __init__(self, case: Case) -> None:
        self._case = case
        passages, constraints = case.passages, case.layout.constraints
        self._in_use = ~constraints.is_gap | constraints.equal | (not case.is_large)
        sizes = passages.zero, len(passages.windowed), len(passages.with_duration)
        self._group = np.repeat(np.arange(3), sizes)  # of each unknown: times, windows, durations

    def least_moves(self, cuts: Sequence[Tangent], spare: float) -> Moves:
        """Find the least moves that leave each section `spare` seconds over its least time.

        Windows move only if no move of the times would do, and durations only if no other would.
        """
        group, x = self._group, np.zeros(len(self._group))
        stages = np.unique(group).tolist()
        first = next((stage for stage in stages if self._settle(x, stage, cuts, spare)), None)
        if first is None and not cuts:
            raise InfeasibleError(
                "no times at all would keep the trains apart, even flat out. The cycle is too "
                "short for them, or the gaps that must equal their buffers contradict each other."
            )
        if first is None or not all(
            self._settle(x, stage, cuts, spare) for stage in reversed(stages) if stage < first
        ):
            raise ConvergenceError(
                "no times were found that can be driven, though there may be some."
            )
        x = x.round(_DIGITS)
        return Moves(x[self._case.passages.timed], x[group == 1], x[group == 2], spare)

    def _settle(self, x: _Unknowns, stage: int, cuts: Sequence[Tangent], spare: float) -> bool:
        """Minimise the squared moves of one group in `x`, or return False if none would do.

        Earlier groups move at no cost, and later ones are fixed.
        """
        case, free, trial = self._case, self._group <= stage, x.copy()
        counts = (self._group > 0) | np.isin(np.arange(len(x)), case.passages.timed)
        room = stage * spare  # more seconds on the way and within the windows, for a later stage
        rules, clock = _rules(case, spare + room, room), _running_clock(case, spare + room)
        while True:
            nodes = self._nodes(cuts)
            others = _running(case, nodes, clock, cuts, spare + room, len(x))
            rows = sparse.vstack([rules.rows[self._in_use], others.rows], format="csr")
            found = least_squares_within(
                (counts & (self._group == stage))[free],
                rows[:, free],
                np.append(rules.least[self._in_use], others.least) - rows[:, ~free] @ x[~free],
                np.append(rules.equal[self._in_use], others.equal),
            )
            if found is None:
                return False
            trial[free] = found
            _fill_in(trial, case, nodes, clock)
            slack = rules.rows @ trial - rules.least
            if slack[~self._in_use].min(initial=0.0) >= 0:
                x[:] = trial
                return True
            self._in_use |= slack < _NEAR

    def _nodes(self, cuts: Sequence[Tangent]) -> _Sections:
        """Cut the runs at the events that the program names."""
        constraints = self._case.layout.constraints
        named = [constraints.later[self._in_use], constraints.earlier[self._in_use]]
        named += [constraints.fixed, *(cut.sections.ravel() for cut in cuts)]
        return self._case.passages.sections_at(np.concatenate(named))


def _running_clock(case: Case, spare: float) -> RunningClock:
    """Return a clock that runs flat out, but for `spare` seconds on each of the case's sections."""
    ends = np.bincount(case.layout.sections[1], minlength=len(case.passages))
    return case.fastest + spare * ends.cumsum()


def _fill_in(x: _Unknowns, case: Case, nodes: _Sections, clock: RunningClock) -> None:
    """Give the passages inside each section their share of its time, by the running clock."""
    passages, parameters = case.passages, case.parameters
    inside = np.setdiff1d(np.arange(len(passages)), nodes)
    start, end = nodes[:, nodes[0].searchsorted(inside) - 1]
    time, arrival = x[: passages.zero] + parameters.prescribed[:-1], passages.arrival[end]
    share = (clock[inside] - clock[start]) / (clock[end] - clock[start])
    x[inside] = time[start] + share * (time[arrival] - parameters.dwell[arrival] - time[start])


def _rules(case: Case, spare: float, room: float) -> _Constraints:
    """Write a row for each of the case's constraints on times, in their order."""
    passages, parameters, constraints = case.passages, case.parameters, case.layout.constraints
    differences = difference_rows(constraints.later, constraints.earlier, passages.zero + 1)
    # A time that the solver chooses needs room between two gaps.
    margin = spare * (constraints.is_gap & ~constraints.settled & ~constraints.equal)
    widths = np.ptp(parameters.windows, axis=0)
    margin[: 2 * len(widths)] = np.tile(np.minimum(room, widths / 2), 2)
    least = margin - constraints.margins(passages, parameters, parameters.prescribed)
    # The constraints start with the earliest times, the latest times and the durations.
    windows, durations = len(passages.windowed), len(passages.with_duration)
    sign = np.repeat([-1.0, 1.0, -1.0], [windows, windows, durations])
    entries = np.arange(len(sign)), np.r_[:windows, : windows + durations].astype(int)
    moves = sparse.csr_array((sign, entries), shape=(len(least), windows + durations))
    rows = sparse.hstack([differences[:, :-1], moves], format="csr")
    return _Constraints(rows, least, constraints.equal)


def _running(
    case: Case,
    nodes: _Sections,
    clock: RunningClock,
    cuts: Sequence[Tangent],
    spare: float,
    unknowns: int,
) -> _Constraints:
    """Write the rows for what the trains can do, and for when they may first leave."""
    passages, parameters, count = case.passages, case.parameters, case.passages.zero + 1
    events = sparse.eye_array(count, format="csr")

    def running_times(sections: _Sections) -> tuple[sparse.csr_array, Float[ndarray, " _"]]:
        arrival = passages.arrival[sections[1]]
        return difference_rows(arrival, sections[0], count), np.asarray(parameters.dwell[arrival])

    running, dwell = running_times(nodes)
    on_cuts, cut_dwell = running_times(np.hstack([nodes[:, :0], *(cut.sections for cut in cuts)]))
    normals = sparse.block_diag([np.zeros((0, 0)), *(cut.normal[None] for cut in cuts)], "csr")
    # A clock has no time before the midnight at which it starts.
    given = (train._bounds.get(train.origin, (-1.0,))[0] >= 0 for train in case.scenario.trains)
    leaves = passages.first[np.fromiter(given, bool) & case.scenario.clock]
    kinds = (  # rows, their bounds, and whether they are equal
        (running, clock[nodes[1]] - clock[nodes[0]] + dwell, False),
        (normals @ on_cuts, normals @ cut_dwell + [cut.least + spare for cut in cuts], False),
        (events[leaves], 0.0, False),
        (events[passages.first[case.layout.groups.pinned]], 0.0, True),
    )
    rows = sparse.vstack([kind[0] for kind in kinds], format="csr")
    least, equal = (
        np.concatenate([np.broadcast_to(kind[k], kind[0].shape[:1]) for kind in kinds])
        for k in (1, 2)
    )
    moves = sparse.csr_array((len(least), unknowns - passages.zero))
    on_unknowns = sparse.hstack([rows[:, :-1], moves], format="csr")
    return _Constraints(on_unknowns, least - rows @ parameters.prescribed, equal)
