"""The quadratic program of `nearest`: the least squares of the moves that a timetable needs.

The moved times must keep the timetable's arcs, and must lie on the drivable side of some
*tangents*, which are cutting planes at the edge of what a train can do on one leg.

The moves are minimised in stages: windows move only if no move of the times would do, and durations
only if no other move would. A time to `arrive_by` is solved as a window, but moves as a time.
"""

import enum
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from railax._errors import ConvergenceError, InfeasibleError
from railax._problem.case import Case
from railax._solve.evidence import Tangent
from railax._timetable.arcs import Arcs, Kind
from railax._timetable.passages import EventTimes, RunningClock
from railax._timetable.program import Term, TimeProgram, Variables

_DIGITS = 4  # of a second, to which a move is rounded
_WEIGHTS = 1.0, 1e4, 1e8  # in `Moves.size`, of times, of windows and of durations
_NEAR = 10.0  # s: gaps with less slack are added along with the broken ones, to save rounds

_Sections = Int[ndarray, "2 sections"]  # the passages at their starts and ends


class _Stage(enum.IntEnum):
    """A stage of the program, named for the group of moves that it minimises."""

    TIMES = 0
    WINDOWS = 1
    DURATIONS = 2


@dataclass(frozen=True)
class Moves:
    """The seconds by which each prescribed time, each window and each duration moves.

    Attributes:
        supplement: The seconds over its minimum running time that the moves leave each section.
    """

    times: Float[ndarray, " timed"]
    windows: Float[ndarray, " windows"]
    durations: Float[ndarray, " durations"]
    supplement: float

    @property
    def _groups(self) -> tuple[ndarray, ...]:
        return self.times, self.windows, self.durations

    def same_as(self, other: "Moves") -> bool:
        """Return whether the other moves and their supplement are exactly equal to these."""
        is_equal = map(np.array_equal, self._groups, other._groups)
        return self.supplement == other.supplement and all(is_equal)

    @property
    def size(self) -> float:
        """The sum of the squared moves, weighted heavily against windows and durations."""
        return float(np.dot(_WEIGHTS, [each @ each for each in self._groups]))


class MoveProgram:
    """The quadratic program for the least moves of one case's timetable.

    For a large fleet it uses constraint generation. The program has only the gaps that have turned
    out to matter, and only the events that those gaps and the other arcs name.
    """

    def __init__(self, case: Case) -> None:
        constraints = case.layout.constraints
        self._case, self._arcs = case, case.graph.arcs[constraints.arc]
        self._in_use = ~constraints.is_gap | constraints.equal | (not case.is_large)
        passages = case.passages
        arrive_by = passages.last[[train.arrive_by for train in case.scenario.trains]]
        self._moves_as_a_time = np.isin(passages.windowed, arrive_by)

    def least_moves(self, tangents: Sequence[Tangent], supplement: float) -> Moves:
        """Find the least moves that leave each section `supplement` seconds over its least time.

        The first stage that has a solution is found, and then the earlier stages are solved again
        from the last to the first, each with the later groups fixed.

        Raises:
            InfeasibleError: If no moves would do, even with no tangents.
            ConvergenceError: If none are found otherwise. That proves nothing, since a tangent may
                cut off times that can be driven.
        """
        passages = self._case.passages
        counts = passages.zero, len(passages.windowed), len(passages.with_duration)
        has_moves = True, not self._moves_as_a_time.all(), counts[_Stage.DURATIONS]
        stages = list(itertools.compress(_Stage, has_moves))
        moves = [np.zeros(count) for count in counts]  # of each event, window and duration

        def solve(stage: _Stage) -> bool:
            return self._solve_stage(moves, stage, tangents, supplement)

        first = next(filter(solve, stages), None)
        if first is None and not tangents and self._case.scenario.connections:
            raise InfeasibleError(
                "no times at all would keep the connections and the trains apart, even flat out. "
                "Trains may each wait for another, one may be listed behind a unit that stands in "
                "its way, or any cycle may be too short."
            )
        if first is None and not tangents:
            raise InfeasibleError(
                "no times at all would keep the trains apart, even flat out. The cycle is too "
                "short for them, or the gaps that must equal their buffers contradict each other."
            )
        if first is None or not all(solve(stage) for stage in reversed(stages) if stage < first):
            raise ConvergenceError(
                "no times were found that can be driven, though there may be some."
            )
        events, windows, durations = (each.round(_DIGITS) for each in moves)
        return Moves(events[passages.timed], windows, durations, supplement)

    def _solve_stage(
        self, moves: list[ndarray], stage: _Stage, tangents: Sequence[Tangent], supplement: float
    ) -> bool:
        """Solve one stage, update `moves` in place, and return whether there was a solution.

        The stage minimises the squares of one group of moves. Earlier groups move at no cost, and
        later ones are fixed. Any gap that the solution breaks is added, and it is solved again.
        """
        case, graph = self._case, self._case.graph
        # Each later stage leaves one more supplement of room, on the way and in the windows.
        room = stage * supplement
        arcs = self._with_room(supplement + room, room)
        clock = _running_clock(case, supplement + room)
        while True:
            nodes = self._nodes(tangents)
            program, groups = self._program(arcs[self._in_use], moves, stage)
            program.add_arcs(graph.run_arcs(clock, nodes))
            _add_tangents(program, case, tangents, supplement + room)
            program.add_arcs(_first_departures(case))
            counted, last_times = groups[stage], groups[_Stage.WINDOWS][self._moves_as_a_time]
            if stage is _Stage.TIMES:
                counted = np.append(counted[graph.fixed], last_times)
            elif stage is _Stage.WINDOWS:
                counted = np.setdiff1d(counted, last_times)
            program.bounds[last_times] = -np.inf, np.inf
            values = program.least_squares(counted)
            if values is None:
                return False
            slack = arcs.slack(_fill_in(program.times(values), case, nodes, clock))
            if slack[~self._in_use].min(initial=0.0) >= 0:
                moves[:] = (values[group] for group in groups)
                return True
            self._in_use |= slack < _NEAR

    def _with_room(self, between_gaps: float, in_windows: float) -> Arcs:
        """Return the arcs, tightened so that the solver has some room inside them.

        Each gap or connection that is an inequality on a time that the solver chooses gains
        `between_gaps` seconds. Each end of a window moves in by `in_windows` seconds, but not past
        the middle.
        """
        arcs, constraints = self._arcs, self._case.layout.constraints
        joins_trains = arcs.are(Kind.HEADWAY, Kind.CONNECTION)
        room = between_gaps * (joins_trains & ~constraints.settled & ~constraints.equal)
        is_window = arcs.are(Kind.EARLIEST, Kind.LATEST)
        window = arcs.source[is_window]
        width = -np.bincount(window, arcs.bound[is_window])
        room[is_window] = np.minimum(in_windows, width[window] / 2)
        return arcs.tightened(room)

    def _program(
        self, arcs: Arcs, moves: list[ndarray], stage: _Stage
    ) -> tuple[TimeProgram, list[Variables]]:
        """Return a stage's program with these arcs, and the variables of each group of moves."""
        program = TimeProgram(np.asarray(self._case.graph.prescribed))
        most = np.append(np.full(self._case.passages.zero, np.inf), 0.0)
        groups = [program.add_shifts(1.0, 0.0, -most, most)[:-1]]
        for group in _Stage.WINDOWS, _Stage.DURATIONS:
            bounds = (-np.inf, np.inf) if group <= stage else (moves[group], moves[group])
            groups.append(program.add_variables(len(moves[group]), 0.0, *bounds))

        def move(kind: Kind, group: _Stage, sign: float) -> Term:
            """Return the term by which each arc of one kind moves with its window or duration."""
            rows = np.flatnonzero(arcs.are(kind))
            return Term(groups[group][arcs.source[rows]], sign, rows)

        program.add_arcs(
            arcs,
            move(Kind.EARLIEST, _Stage.WINDOWS, -1.0),
            move(Kind.LATEST, _Stage.WINDOWS, 1.0),
            move(Kind.DURATION, _Stage.DURATIONS, -1.0),
        )
        return program, groups

    def _nodes(self, tangents: Sequence[Tangent]) -> _Sections:
        """Return the sections that come of cutting the runs at each event in the program."""
        named = [self._arcs.head[self._in_use], self._arcs.tail[self._in_use]]
        named += [
            self._case.layout.constraints.fixed,
            *(each.sections.ravel() for each in tangents),
        ]
        return self._case.passages.sections_at(np.concatenate(named))


def _running_clock(case: Case, supplement: float) -> RunningClock:
    """Return the flat-out time to each passage, with `supplement` seconds added to each section."""
    ends = np.bincount(case.layout.sections[1], minlength=len(case.passages))
    return case.fastest + supplement * ends.cumsum()


def _fill_in(time: EventTimes, case: Case, nodes: _Sections, clock: RunningClock) -> EventTimes:
    """Interpolate the times of the passages inside each section, in place, and return them all.

    The program has times only at the `nodes`. Between two of them, time passes in proportion to the
    running `clock`.
    """
    inside = np.setdiff1d(np.arange(len(case.passages)), nodes)
    start, end = nodes[:, nodes[0].searchsorted(inside) - 1]
    share = (clock[inside] - clock[start]) / (clock[end] - clock[start])
    time[inside] = time[start] + share * (case.graph.arrival_times(time)[end] - time[start])
    return time


def _add_tangents(
    program: TimeProgram, case: Case, tangents: Sequence[Tangent], supplement: float
) -> None:
    """Add a row for each tangent, which keeps its leg's times `supplement` on the drivable side."""
    if not tangents:
        return
    sections = np.hstack([each.sections for each in tangents])
    program.add_weighted_sums(
        case.graph.run_arcs(np.zeros(len(case.passages)), sections),
        np.concatenate([each.normal for each in tangents]),
        np.repeat(np.arange(len(tangents)), [len(each.normal) for each in tangents]),
        np.array([each.lower_bound + supplement for each in tangents]),
    )


def _first_departures(case: Case) -> Arcs:
    """Return the arcs on the trains' first departures that the event graph does not have.

    With clock times, a train that leaves after midnight may not move to before it. And one train of
    each floating group is pinned at time zero, since nothing else fixes the group's times.
    """
    passages, scenario = case.passages, case.scenario
    # A clock has no time before the midnight at which it starts.
    given = (train._bounds.get(train.origin, (-1.0,))[0] >= 0 for train in scenario.trains)
    leaves = passages.first[np.fromiter(given, bool) & scenario.clock]
    pinned = passages.first[case.layout.groups.pinned]
    after_midnight = Arcs.of(Kind.EARLIEST, passages.zero, leaves, np.zeros(len(leaves)))
    at_zero = Arcs.of(Kind.PRESCRIBED, passages.zero, pinned, np.zeros(len(pinned)), equal=True)
    return Arcs.join([after_midnight, at_zero])
