"""The search for new places for late trains to cross and overtake.

The old order is tried first, and stands unless another is clearly better.
"""

import contextlib
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._errors import ConvergenceError
from railax._problem.case import Case
from railax._problem.optimum import Optimum
from railax._problem.options import Options, SearchLimits
from railax._problem.remaining.constraints import NEAR_MISS, is_clear, state_of
from railax._problem.remaining.presolve import lateness_price, punctual_price
from railax._railway.names import counted
from railax._railway.scenario import FixedMeeting
from railax._solution.meetings import encounters
from railax._solution.records import CLOSE
from railax._solve.diagnosis import explain
from railax._solve.order.choices import Choices
from railax._solve.order.cuts import OptimalityCuts
from railax._solve.order.master import FEW_TRAINS, Master, Proposal, connecting_time
from railax._solve.order.search import OrderSearch, Trial
from railax._solve.solve_case import solve_case
from railax._timetable.arcs import Arcs, Kind
from railax._timetable.bounds import TimeBounds, earliest_times
from railax._timetable.order import Clock, Order, Precedence, implied_order
from railax._timetable.passages import EventTimes

_UNDISTURBED = 0.5  # s: a train whose times all move by no more than this is still on its plan
_PATIENCE, _MOST_FAILURES = 12, 60  # as for `SearchLimits`
_LONG_AGO = 1e6  # s: an offset that sorts past events before all those that are to come
_ROUNDING = 1e-4  # s, off each flat-out time, and well clear of HiGHS's own tolerance


def search_new_order(case: Case, limits: SearchLimits) -> OrderSearch:
    """Search for the best order of the trains in a re-plan, and return the finished search.

    The case must have a state. If no order works, raise the error that explains why the old order
    fails, or a `ConvergenceError` if some other order may yet work.
    """
    state, old_order = state_of(case), case.graph.order
    assert old_order is not None

    def evaluate(order: Order, time: EventTimes, options: Options) -> Trial:
        """Solve one order exactly, and say which combination of gaps need not be tried again."""
        result = solve_case(case.in_order(order), options)
        if not result.succeeded:
            return Trial(result, math.inf, [list(order.rows)], is_settled=result.is_infeasible)
        optimum = result.optimum
        binding = result.case.gaps.precedences(optimum.binding_gaps)
        return Trial(result, optimum.objective, [binding], penalty=optimum.objective - optimum.cost)

    limits = replace(limits, patience=_PATIENCE, most_failures=_MOST_FAILURES, least_gain=CLOSE)
    search = OrderSearch(evaluate, limits, bound=-math.inf, scale=1.0)
    trial = search.try_order(old_order, state.plan.time)
    old = trial.result.optimum if trial.result.succeeded else None
    if old is not None and len(_undisturbed_trains(old)) == len(state.trains):
        search.bound = old.objective
        return search

    unseparated = solve_case(case.in_order(old_order, separated=False))
    if not unseparated.succeeded:
        raise explain(unseparated)
    alone, started_legs = unseparated.optimum, np.flatnonzero(state.past[case.passages.legs[0]])
    cuts = OptimalityCuts(case, started_legs.tolist())
    for optimum in filter(None, (alone, old)):
        cuts.learn(optimum)
    for master in _masters(alone, old):
        is_admitted = old is not None and master.admits(old)
        search.restart(alone.objective, alone.gross_work, trial if is_admitted else None)
        with contextlib.suppress(ConvergenceError):  # a master that fails proves nothing
            search.improve(master, cuts)
        if search.best is not None:
            return search

    if old is not None:
        search.best = trial
        return search
    if search.is_exhausted:
        raise explain(trial.result)
    raise ConvergenceError(
        f"the solver kept the trains apart in none of {counted(len(search.trials), 'order')}, "
        f"and could not show that no other will do. In the old one, {explain(trial.result)}"
    )


def _undisturbed_trains(optimum: Optimum) -> set[int]:
    """Return the trains whose remaining times an optimum leaves as the last plan had them."""
    state = state_of(optimum.case)
    has_moved = (np.abs(optimum.time - state.plan.time) > _UNDISTURBED) & ~state.past
    return set(range(len(state.trains))) - set(state.passages.event_train[has_moved].tolist())


def _masters(alone: Optimum, old: Optimum | None) -> Iterator["_ReplanMaster"]:
    """Yield the master problems to try, the strictest first.

    `alone` is the optimum without separation, and `old` is the optimum in the old order, or None if
    that order failed. A fixed meeting is given up if the old optimum misses it, or, with no old
    optimum, if no order keeps all the fixed meetings.
    """
    case, state = alone.case, state_of(alone.case)
    separation = case.scenario.separation
    assert separation is not None
    names = {train.name for train in itertools.compress(case.scenario.trains, state.running)}
    fixed = [each for each in separation.meetings if names.issuperset(each.trains)]
    # With so much delay, each train could have the line to itself.
    seconds_left = alone.time[case.passages.last][state.running] - state.now
    longest_delay = float(np.sum(seconds_left + separation._clearance))
    longest_delay += connecting_time(case)
    if old is None:
        for meetings, lenient in itertools.product([fixed, []] if fixed else [[]], (False, True)):
            yield _ReplanMaster(case, meetings, longest_delay, lenient)
        return

    met = encounters(case, old.time[: len(case.passages)]) if fixed else []
    fixed = [each for each in fixed if any(each in meeting.fixed for meeting in met)]
    # An order in which some time is later than this costs more than the old one.
    price, lowest = lateness_price(case), alone.objective - max(alone.cost, 0.0)
    max_delay = (old.objective - lowest) / price + 1
    if price < punctual_price(case):
        max_delay += (old.objective - old.cost) / price
    for lenient in False, True:
        master = _ReplanMaster(case, fixed, max_delay, lenient)
        if not master.admits(old):
            master = _ReplanMaster(case, fixed, longest_delay, lenient)
        if len(names) > FEW_TRAINS:
            master.keep_order_of(_undisturbed_trains(old), old.time)
        yield master


class _ReplanMaster(Master):
    """The master problem for trains that are under way, with a price on lateness.

    No timetabled time may be more than `max_delay` seconds later than it has to be. A strict master
    does not let a train go first on a track if that gap is already lost, while the opposite order
    could keep its gap. A `lenient` master allows that, and only keeps the follower out of the
    block.
    """

    def __init__(
        self, case: Case, fixed: Sequence[FixedMeeting], max_delay: float, lenient: bool
    ) -> None:
        state, bounds = state_of(case), _time_bounds(case, max_delay)
        # The choices must not be settled by a gap that the past has broken.
        latest = np.where(state.latest < np.inf, bounds.latest.max(), bounds.latest)
        on_the_line = np.flatnonzero(state.running | ~state.past[case.passages.vacates])
        choices = Choices(case, TimeBounds(bounds.earliest, latest), on_the_line, fixed)
        gap_arcs, is_barred = _enforceable_gaps(case, choices, bounds, lenient)
        self._barred = set(itertools.compress(choices.asked, is_barred))
        choices.clauses += ([~choices.asked[gap]] for gap in sorted(self._barred))

        runs, own = state.fastest_runs.arcs(), case.graph.arcs
        is_deadline = own.is_soft & ~state.past[own.tail]
        can_be_kept = own.are(Kind.CONNECTION) & (state.latest[own.head] == np.inf)
        arcs = [runs[~state.past[runs.tail]].tightened(-_ROUNDING), own[is_deadline | can_be_kept]]
        super().__init__(case, bounds, choices, Arcs.join(arcs), gap_arcs)

    @property
    def can_branch(self) -> bool:
        return True  # since in a large fleet most trains keep their order

    @property
    def clock_rate(self) -> Float[ndarray, " events"]:
        return super().clock_rate * ~state_of(self.case).past

    def admits(self, optimum: Optimum) -> bool:
        """Return whether the past bars none of an optimum's gaps that are still ahead."""
        gaps = optimum.case.gaps
        return self._barred.isdisjoint(gaps.precedences(gaps.ahead(state_of(self.case).past)))

    def keep_order_of(self, trains: set[int], time: EventTimes) -> None:
        """Keep these trains, among themselves, in the order that they have at these times."""
        blocks, past = self.case.graph.blocks, state_of(self.case).past
        for (first, second, _), literal in self.choices.asked.items():
            enters = blocks.enters[[first, second]]
            are_theirs = trains.issuperset(blocks.train[[first, second]].tolist())
            if are_theirs and not past[enters].any() and time[enters[0]] > time[enters[1]]:
                self.choices.clauses.append([~literal])

    def add_no_good_cuts(self, proposal: Proposal, groups: Iterable[Iterable[Precedence]]) -> None:
        """Add no-good cuts as `Master` does, leaving out the gaps that no choice asks for."""
        asked = self.choices.asked
        super().add_no_good_cuts(proposal, ([g for g in gaps if g in asked] for gaps in groups))

    def order_at(self, time: EventTimes, answers: Bool[ndarray, " choices"]) -> Order:
        """Return the order in which the trains enter each track, at a proposal's times.

        Finished trains and past events are first moved far back in time. Times are then pushed
        later until they keep each gap that the `answers` ask for, so that the order agrees with the
        answers.
        """
        state, blocks, passages = state_of(self.case), self.case.graph.blocks, self.case.passages
        is_asked = [answers[choice] == yes for choice, yes in self.choices.asked.values()]
        leader, follower, _ = self.choices.columns[:, is_asked]
        has_finished = np.append(~state.running, False)[passages.event_train]
        time = time - time[:-1].min() + _LONG_AGO * (2 - state.past - has_finished)

        runs = state.fastest_runs.arcs()
        tail = np.append(runs.tail, blocks.releases[leader])
        head = np.append(runs.head, blocks.enters[follower])
        in_turn = Arcs.of(Kind.BLOCK_ENTRY, tail, head, np.zeros(len(tail)))
        clock = Clock(earliest_times(in_turn, time, rounds=len(time)), None)
        return implied_order(blocks._replace(reserves=blocks.enters), passages.heading, clock)


def _time_bounds(case: Case, max_delay: float) -> TimeBounds:
    """Return the earliest and the latest time of each event, given the fleet's state.

    No timetabled time may be more than `max_delay` seconds later than it has to be.
    """
    state, windows = state_of(case), case.graph.windows
    runs, opens = state.fastest_runs, np.minimum(windows.earliest, state.latest)
    earliest = np.minimum(runs.carry_forwards(np.maximum(state.soonest, opens)), state.latest)
    latest = np.minimum(state.latest, np.maximum(windows.latest, earliest) + max_delay)
    return TimeBounds(earliest, np.maximum(earliest, runs.carry_backwards(latest)))


def _enforceable_gaps(
    case: Case, choices: Choices, bounds: TimeBounds, lenient: bool
) -> tuple[Arcs, Bool[ndarray, " asked"]]:
    """Return an arc for each gap that can be asked for, and whether the past bars that gap.

    Where it is too late to keep a gap, its arc only keeps the follower out of the block. `lenient`
    is as for `_ReplanMaster`.
    """
    state, blocks, separation = state_of(case), case.graph.blocks, case.scenario.separation
    assert separation is not None
    past, (first, second, _) = state.past, choices.columns

    def can_be_kept(leader: Int[ndarray, " asked"], follower: Int[ndarray, " asked"]) -> ndarray:
        """Flag the gaps whose follower can still reserve the track after its leader's buffer."""
        release, reserve = blocks.releases[leader], blocks.reserves[follower]
        soonest = state.soonest[release] + choices.bound(leader, 0)
        in_time = ~past[reserve] & (soonest < state.latest[reserve] + NEAR_MISS)
        is_doubtful = ~past[release] & (state.latest[reserve] < np.inf)
        return in_time & ~is_doubtful if lenient else in_time

    is_kept = can_be_kept(first, second)
    guards_entry = ~is_kept & ~is_clear(case)[first]
    is_barred = past[blocks.enters[second]] & (guards_entry | ~past[blocks.enters[first]])
    if not lenient:
        is_reversible = np.array([(b, a, 0) in choices.asked for a, b, _ in choices.asked], bool)
        is_barred |= ~is_kept & is_reversible & can_be_kept(second, first)

    arcs = choices.arcs()
    attainable = np.minimum(arcs.bound, state.latest[arcs.head] - bounds.earliest[arcs.tail])
    bound = np.select([is_kept, guards_entry], [attainable, separation.release], -np.inf)
    head = np.where(is_kept, arcs.head, blocks.enters[second])
    return replace(arcs, head=head, bound=bound), is_barred
