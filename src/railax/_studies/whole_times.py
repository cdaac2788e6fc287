"""The whole times nearest to a solution's that keep its arcs, and which times are published.

Difference constraints are totally unimodular, so those times are a vertex of a linear program.
A tangent to the edge of what a train can do ties several times together, and is not of that kind.
So the few times that tangents name are chosen first, by branch and bound. So are all the
published times if they must be multiples of a longer *step*, since arrivals stay in whole seconds.

A passage is *published* if the rounded timetable prescribes a time for it.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Int
from numpy import ndarray

from railax._errors import ConvergenceError
from railax._problem.case import Case
from railax._solve.evidence import Tangent
from railax._timetable.arcs import Arcs, Kind
from railax._timetable.graph import EventGraph
from railax._timetable.passages import EventTimes
from railax._timetable.program import TimeProgram

_FARTHEST = 5  # s that a time may move beyond plain rounding
_WHOLE_TIME_COST = 100.0  # of moving a prescribed time that needs no rounding, relative to another
_WINDOW_COST = 10.0  # of a second outside a window that need not be kept
_WAIT_COST = 2.0  # of a second's new wait, which is more than it costs to arrive that much later
_ROUNDING = 1e-4  # s: a time that is this near to a whole second is taken to be whole
_INSIDE = 2e-3  # s by which times are to be on the drivable side of a tangent
_SEARCH = {"node_limit": 2000, "mip_rel_gap": 0.01, "mip_heuristic_effort": 0.05}

Published = Bool[ndarray, " passages"]
_GapFlags = Bool[ndarray, " gaps"]


@dataclass(frozen=True)
class AllowedMoves:
    """The times, windows and durations that rounding may change.

    By default a prescribed time only goes to the step on either side of it. Any other time moves by
    up to 5 s more, or as far as it must if the step is over a second.

    Attributes:
        fractional_times: Whether a prescribed time between two steps may move that far too.
        any_time: Whether every time may move, however far.
        windows: The numbers of the trains that need not keep their windows.
        durations: The numbers of the trains that need not keep their durations.
    """

    fractional_times: bool = False
    any_time: bool = False
    windows: Sequence[int] = ()
    durations: Sequence[int] = ()


def whole_times(
    case: Case,
    unrounded: EventTimes,
    published: Published,
    cuts: Arcs,
    tangents: list[Tangent],
    allowed: AllowedMoves,
    step: int,
) -> EventTimes | None:
    """Return the whole times nearest to `unrounded` that keep the arcs, cuts and tangents.

    The published ones are multiples of `step` seconds, and the other passages' mean nothing. Return
    None if none are found. With no tangents, that proves that there are none.

    Raises:
        ConvergenceError: If branch and bound gives up, with no tangents.
    """
    passages, graph = case.passages, with_whole_dwells(case.graph)
    on_step = np.zeros(passages.zero + 1, bool)
    on_step[: len(passages)], on_step[passages.zero] = published, True
    sections = passages.between(np.flatnonzero(published))
    runs = graph.run_arcs(case.fastest, sections).tightened(_ROUNDING)
    arcs = Arcs.join([runs, _arcs_to_keep(graph, published, allowed, step), cuts])
    program = _rounding_program(case, unrounded, allowed, np.where(on_step, step, 1))
    if step > 1:
        program.whole[:] = np.resize(on_step, len(program.whole))  # each kind of shift in turn
        # These follow from the others. But once rounded up, they leave little to branch on.
        dwell = graph.dwell[sections[1]] * (runs.head != sections[1])
        arcs = Arcs.join([arcs, replace(runs, head=sections[1]).tightened(dwell)])
    unit = np.where(on_step[arcs.tail] & on_step[arcs.head] & ~arcs.is_soft, step, 1)
    program.add_arcs(replace(arcs, bound=unit * np.ceil((arcs.bound - _ROUNDING / 2) / unit)))

    if tangents or step > 1:
        mixed = copy.deepcopy(program)
        if tangents:
            mixed.whole[_add_tangents(mixed, graph, published, tangents)] = True
        chosen, _, finished = mixed.mixed().minimise(**_SEARCH)
        if chosen is None and not (finished or tangents):
            raise ConvergenceError(f"the search for times in steps of {step} s gave up.")
        if chosen is None:
            return None
        program.bounds[mixed.whole] = np.rint(chosen[mixed.whole, None])
    values = program.minimise()
    return None if values is None else np.rint(program.times(values))


def with_whole_dwells(graph: EventGraph) -> EventGraph:
    """Return a graph with its dwells rounded up."""
    return replace(graph, dwell=np.ceil(graph.dwell - _ROUNDING) + 0.0)  # and not minus zero


def _rounding_program(
    case: Case, unrounded: EventTimes, allowed: AllowedMoves, step: Int[ndarray, " events"]
) -> TimeProgram:
    """Start a program whose cost is the sum of the moves from the unrounded times.

    Each time is its floor plus three variables, in its own `step`: up to one that rounds it up,
    further steps later, and steps earlier.
    """
    timed, floor = case.graph.fixed, step * np.floor((unrounded + _ROUNDING) / step)
    fraction = unrounded - floor
    is_fractional, is_free = fraction > _ROUNDING, np.ones(len(floor), bool)
    if not allowed.any_time:
        is_free[timed] = is_fractional[timed] & allowed.fractional_times
    is_free[case.passages.zero] = False
    farthest = np.where(is_free, np.inf if allowed.any_time or step.max() > 1 else _FARTHEST, 0)
    to_midnight = np.where(case.scenario.clock & (floor >= 0), floor / step, np.inf)
    cost = step.astype(float)
    cost[timed[~is_fractional[timed]]] *= _WHOLE_TIME_COST

    program = TimeProgram(floor)
    program.add_shifts(step, cost - 2 * fraction, 0.0, is_free | is_fractional)
    program.add_shifts(step, cost, 0.0, farthest)
    program.add_shifts(-step, cost, 0.0, np.minimum(farthest, to_midnight))
    return program


def _arcs_to_keep(
    graph: EventGraph, published: Published, allowed: AllowedMoves, step: int
) -> Arcs:
    """Return the enforced arcs between published times that are not waived, as inequalities."""
    arcs, passages = graph.arcs, graph.passages
    has_time = np.append(published, np.ones(passages.zero + 1 - len(passages), bool))
    train = passages.event_train[np.stack([arcs.tail, arcs.head])].max(axis=0)
    may_break = arcs.are(Kind.EARLIEST, Kind.LATEST) & np.isin(train, allowed.windows)
    arcs = arcs.softened(_WINDOW_COST, may_break)
    is_waived = arcs.are(Kind.DURATION) & np.isin(train, allowed.durations)
    arcs = arcs[arcs.enforced & has_time[arcs.tail] & has_time[arcs.head] & ~is_waived]

    # A duration may be rounded either way, but a gap may only grow.
    below = step * np.floor((arcs.bound + _ROUNDING) / step)
    least = np.where(arcs.are(Kind.DURATION), below, arcs.bound)
    at_most = replace(arcs, bound=step * np.ceil((arcs.bound - _ROUNDING) / step)).opposites()
    both = Arcs.join([replace(arcs, bound=least), at_most])
    return replace(both, equal=np.zeros(len(both), bool))


def _add_tangents(
    program: TimeProgram, graph: EventGraph, published: Published, tangents: list[Tangent]
) -> Int[ndarray, " named"]:
    """Add rows that keep the times on the drivable side of tangents, and return their variables."""
    stretches, normals, lower_bound = [], [], []
    for tangent in tangents:
        # The sections between two published times have one price, and count as one stretch.
        starts, ends = tangent.sections
        firsts = np.flatnonzero(published[starts])
        stretches.append(np.stack([starts[firsts], ends[published[ends]]]))
        normals.append(tangent.normal[firsts])
        lower_bound.append(normals[-1] @ np.add.reduceat(tangent.touches, firsts) + _INSIDE)
    arcs = graph.run_arcs(np.zeros(len(graph.passages)), np.hstack(stretches))
    rows = np.repeat(np.arange(len(tangents)), list(map(len, normals)))
    program.add_weighted_sums(arcs, np.concatenate(normals), rows, np.array(lower_bound))
    return program.variables_in_last_rows(len(tangents))


@dataclass(frozen=True)
class TimingPoints:
    """The published times that stand in for the two ends of each gap.

    A timetable cannot give a time for a release between two points, and a time just beside a stop
    would fix the speed there, at a cost. So a published time nearby stands in for such a passage.

    Attributes:
        published: Whether each passage has a time. `publish` adds to it in place.
        stand_in: For each passage, the event whose published time stands in for it.
        apart: The least seconds between a newly published time and any other.
    """

    case: Case
    published: Published
    stand_in: Int[ndarray, " passages"]
    apart: float

    def publish(self, chosen: _GapFlags, time: EventTimes) -> None:
        """Publish a time at both ends of each chosen gap, or choose a stand-in nearby."""
        gaps, passages = self.case.gaps, self.case.passages
        wanted = np.union1d(gaps.leader[chosen], gaps.follower[chosen])
        if not self.case.has_real_signalling:
            self.published[wanted] = True
        for k in wanted[~self.published[wanted] & (self.stand_in[wanted] == wanted)].tolist():
            first, last = passages.legs[:, passages.leg[k]]
            known = first + np.flatnonzero(self.published[first : last + 1])
            nearest, _ = self._nearest(k, passages.named, time)
            if min(self._nearest(each, known, time)[1] for each in (k, nearest)) < self.apart:
                nearest, _ = self._nearest(k, known, time)
            self.published[nearest] = True
            self.stand_in[k] = passages.arrival[nearest] if nearest > k else nearest

    def _nearest(
        self, passage: int, among: Int[ndarray, " some"], time: EventTimes
    ) -> tuple[int, float]:
        """Return the passage of `among` that is nearest in running time to one, and that time.

        `among` is sorted, and must have passages on both sides of `passage`.
        """
        k = among.searchsorted(passage)
        if among[k] == passage:
            return passage, 0.0
        before, after = among[k - 1 : k + 1].tolist()
        arrival = self.case.passages.arrival[after]
        ahead = time[arrival] - self.case.graph.dwell[arrival] - time[passage]
        return min((before, time[passage] - time[before]), (after, ahead), key=lambda pair: pair[1])

    def gap_cuts(self, chosen: _GapFlags, time: EventTimes) -> Arcs:
        """Return arcs between stand-ins that keep the chosen gaps.

        Each assumes that a gap's ends stay as many seconds from their stand-ins as they are in
        `time`. A gap with no stand-in needs no such arc.
        """
        gaps = self.case.gaps
        tail, head = self.stand_in[gaps.leader], self.stand_in[gaps.follower]
        bound = time[head] - time[tail] - self.case.graph.gap_slack(time)
        has_stand_in = (head != gaps.follower) | (tail != gaps.leader)
        return Arcs.of(Kind.HEADWAY, tail, head, bound)[chosen & has_stand_in]

    def dwell_cuts(self, time: EventTimes, step: int) -> Arcs:
        """Return the arcs that stop a train from waiting where it does not wait in `time`.

        A train may still wait where its arrival has a window, or is a stand-in. With a `step` of
        over a second the arcs are soft, so it may also wait wherever it must.
        """
        graph, passages = self.case.graph, self.case.passages
        stops = np.setdiff1d(passages.waits, passages.given["arrival_windows"])
        arrivals = passages.arrival[stops]
        is_prompt = time[stops] - time[arrivals] < graph.dwell[stops] + 0.5
        at_most = Arcs.of(Kind.DWELL, stops, arrivals, -with_whole_dwells(graph).dwell[stops])
        at_most = at_most.softened(_WAIT_COST, step > 1)
        return at_most[is_prompt & ~np.isin(arrivals, self.stand_in)]
