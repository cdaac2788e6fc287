"""The solver's problem for the remaining runs, with the arcs that they can still keep.

The solver takes only hard constraints, which may have a price on their slack, so each soft arc is
rewritten. For an exact time, the train may not be early either. The slack of the arc that says so
is then the lateness, and takes the price. Any other soft arc gets a *lateness slack*: an extra
event that is no earlier than the arc's tail, nor than the latest that the tail should be.
"""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from railax._problem.case import Case
from railax._problem.engines import driver_for
from railax._problem.layout import lay_out
from railax._problem.options import Fallback
from railax._problem.padding import Shape
from railax._problem.problem import FirstGuess, Problem
from railax._problem.remaining.constraints import EnforceableConstraints, state_of
from railax._problem.remaining.presolve import Presolve, lateness_price
from railax._problem.remaining.runs import RemainingRuns, guess_driving, guess_prices, guess_times
from railax._timetable.arcs import SEPARATING, ArcFlags, Arcs, Kind
from railax._timetable.graph import EventGraph
from railax._timetable.passages import EventTimes

_DEAREST = 50.0  # J/kg per second: the cap on a guessed price, since more was for running late
_CHEAPER = 10.0  # the factor by which `Fallback.HURRY_LESS` lowers the price of lateness
_NEAR = 30.0  # s: a gap with less slack in the guess is likely to be needed
_MANY_GAPS = 300  # with more gaps, the shared shape has room only for those likely to be needed
_UNDER_WAY = 8  # trains that may at once need more links than their whole runs do
_SLOW_SPEED = 5.0  # m/s: about the slowest that the guess runs a train which could wait instead


@dataclass(frozen=True)
class _WarmStartOptions:
    """The solver's settings for a start from a guess that is more or less to be trusted."""

    barrier: float  # the first value of the barrier parameter
    stiffness: float  # with which the speeds and times are drawn to the guess


# A plan that nothing has disturbed is still an optimum. To draw the solver firmly to it costs
# nothing, and keeps the plan as it is where other plans are as good. For any other start, the
# stiffness is only just enough to settle ties once the barrier has faded.
_ON_PLAN = _WarmStartOptions(1e-5, 0.3)
_DISTURBED = _WarmStartOptions(0.01, 1e-6)
_COLD = _WarmStartOptions(0.1, 1e-6)


@dataclass(frozen=True, eq=False)
class RemainingProblem:
    """The part of a re-plan that is left to the solver, and how it maps to the whole case.

    Attributes:
        constraints: The case's arcs, as far as they can be kept.
        presolve: The driving and the times that need no solver.
        runs: What remains of the runs.
        reduced: The case of the remaining runs. Its prescribed times are the guess, from which the
            solver's unknown times count.
        problem: The reduced case in the solver's arrays.
        considered: Whether each of the case's arcs is in the problem, or is sure not to be needed.
        hard: The case's hard arcs that are in the problem. They are the reduced case's first arcs.
        soft: The case's soft arcs that have lateness slacks. They are the reduced case's next arcs.
    """

    constraints: EnforceableConstraints
    presolve: Presolve
    runs: RemainingRuns
    reduced: Case
    problem: Problem
    considered: ArcFlags
    hard: Int[ndarray, " hard"]
    soft: Int[ndarray, " soft"]

    @classmethod
    def of(cls, case: Case, fallback: Fallback) -> "RemainingProblem":
        """Reduce a case that has a state, or raise `InfeasibleError` if its order is unsafe."""
        constraints = EnforceableConstraints.of(case, lenient=fallback is Fallback.HALT_OFTEN)
        state, near = state_of(case), _NEAR
        if not _has_many_gaps(case):
            # Take in more gaps, since one that does not bind costs less than a second solve.
            lag = max(train.lag for train in state.trains)
            near = 2 * _NEAR + max(0.0, lag, (constraints.earliest - state.plan.time).max())
        return _reduce(case, constraints, fallback, near)


def shared_shape(case: Case) -> Shape:
    """Return a shape with room for a re-plan at any moment, from a case that is yet to start."""
    has_many = _has_many_gaps(case)
    constraints, near = EnforceableConstraints.for_sizing(case), _NEAR if has_many else np.inf
    reduced = _reduce(case.with_shape(None), constraints, Fallback.SOLVE_MORE, near).reduced
    # A delay makes more gaps near, and another order may have more of them.
    gaps = 0 if case.graph.order is None else len(case.gaps.leader) // 4
    if has_many:
        gaps = _MANY_GAPS
    under_way = min(len(case.passages.first), _UNDER_WAY)
    links, unknowns = driver_for(case).room_to_replan(under_way, gaps)
    return reduced.layout.shape_with_more(links, gaps, unknowns)


def _has_many_gaps(case: Case) -> bool:
    """Return whether a re-plan has too many gaps to give the solver all that may be needed."""
    return len(case.gaps.leader) > _MANY_GAPS


def _warm_start_options(case: Case, fallback: Fallback) -> _WarmStartOptions:
    """Trust the last plan fully only if it is still an optimum, and least in a fallback."""
    if fallback is not Fallback.NONE:
        return _DISTURBED if fallback is Fallback.POLISH else _COLD
    state, graph = state_of(case), case.graph
    is_same = graph.order == state.plan.order and lateness_price(case) == state.plan.lateness_price
    return _ON_PLAN if graph.separated and is_same and state.is_on_plan else _DISTURBED


def _reduce(
    case: Case, constraints: EnforceableConstraints, fallback: Fallback, near: float
) -> RemainingProblem:
    """Make the solver's problem for the remaining runs, with a first guess from the last plan.

    A separating arc is left out if its slack in the guess is `near` seconds or more, unless it is
    in the case's working set.
    """
    state, driver = state_of(case), driver_for(case)
    arcs = constraints.graph.arcs
    price = lateness_price(case) / (_CHEAPER if fallback is Fallback.HURRY_LESS else 1.0)
    start_options = _warm_start_options(case, fallback)
    presolve = Presolve.of(case, constraints, fallback)
    guess = guess_times(case, constraints, presolve)

    is_settled = presolve.known[arcs.head] & presolve.known[arcs.tail]
    considered = is_settled | ~arcs.are(*SEPARATING) | (arcs.slack(guess) < near)
    considered[list(case.working_set or ())] = True
    is_needed = arcs.enforced & considered & ~is_settled

    # A time that is known becomes part of the bound.
    arcs = replace(arcs, bound=-arcs.slack(presolve.time * presolve.known))
    # A train that cannot come too soon needs no arc to hold it back behind a known time.
    cannot_break = presolve.known[arcs.tail] & (state.soonest[arcs.head] >= arcs.bound)
    is_needed &= ~(arcs.are(*SEPARATING) & cannot_break)

    windows = case.graph.windows
    is_exact = np.append((windows.earliest == windows.latest)[:-1], False)
    slack_cost = np.minimum(arcs.slack_cost, price)
    slack_cost[arcs.are(Kind.EARLIEST) & is_exact[arcs.head]] = price
    hard = np.flatnonzero(is_needed & ~arcs.is_soft)
    soft = np.flatnonzero(is_needed & arcs.is_soft & ~(arcs.are(Kind.LATEST) & is_exact[arcs.tail]))

    runs = RemainingRuns.of(case, presolve, len(soft))
    event = np.where(presolve.known, runs.passages.zero, runs.event)
    own = replace(arcs, tail=event[arcs.tail], head=event[arcs.head], slack_cost=slack_cost)
    time, standing = _guess_own_times(case, presolve, runs, guess)
    lateness, penalised = _lateness_arcs(own[soft], runs, price)
    time[lateness.head] = np.maximum(time[lateness.tail], time[penalised.tail] + penalised.bound)
    own = Arcs.join([own[hard], lateness, penalised, standing])
    multiplier = np.zeros(len(own))
    multiplier[: len(hard)] = guess_prices(case, arcs[hard])
    late_passages = case.passages.event_passage[arcs.tail[soft]]
    multiplier[len(hard) :][: len(soft)] = state.plan.time_price[late_passages].clip(0, _DEAREST)

    graph = EventGraph(runs.passages, runs.fixed, time, np.zeros(len(time)), own)
    keeps_cuts = start_options is _ON_PLAN and not _has_many_gaps(case)
    reduced = _reduced_case(case, runs, graph, keeps_cuts)
    driving = guess_driving(case, runs, time, start_options.barrier)
    links, link_times = driver.resume(reduced, driving, runs.driven)
    reduced = replace(reduced, own_discretisation=links)

    layout, problem = reduced.layout, reduced.problem()
    start, end = layout.sections[:, layout.section[layout.padded]]
    first_guess = FirstGuess(
        link_times,
        np.minimum(state.plan.time_price[runs.source[end]], _DEAREST),
        layout.pad_constraints((own.slack_cost + multiplier)[layout.constraints.arc], 0.0),
        np.array(start_options.barrier),
        np.array(start_options.stiffness),
    )
    problem = replace(
        problem,
        weight=problem.weight * ~runs.driven[runs.passages.leg[start]],
        slack_cost=layout.pad_constraints(own.slack_cost[layout.constraints.arc], 0.0),
        warm=first_guess,
    )
    return RemainingProblem(constraints, presolve, runs, reduced, problem, considered, hard, soft)


def _lateness_arcs(soft: Arcs, runs: RemainingRuns, price: float) -> tuple[Arcs, Arcs]:
    """Return the two hard arcs that stand for each soft arc, both into its lateness slack.

    The first keeps the slack no earlier than the soft arc's tail. The second keeps it no earlier
    than the deadline, and each second beyond that costs the `price`.
    """
    slacks = runs.passages.lateness_slacks
    after_tail = Arcs.of(Kind.LATEST, soft.tail, slacks, np.zeros(len(soft)))
    return after_tail, Arcs.of(Kind.LATEST, soft.head, slacks, -soft.bound, slack_cost=price)


def _guess_own_times(
    case: Case, presolve: Presolve, runs: RemainingRuns, guess: EventTimes
) -> tuple[Float[ndarray, " own"], Arcs]:
    """Carry a guess over to the remaining runs' own events.

    Also return the arcs that say when each train may leave a place between two stops, where it
    stands or will halt.
    """
    state, passages, halts = state_of(case), runs.passages, runs.passages.halts
    trains = [state.trains[k] for k in runs.trains.tolist()]
    time = np.zeros(passages.zero + 1)
    time[runs.event], time[-1] = guess, 0.0
    has_left = passages.first[[train.left for train in trains]]
    time[has_left] = [train.ready for train in trains if train.left]
    arrivals = [state.now + halt.reach.soonest[-1] for _, halt in sorted(presolve.halts.items())]
    time[passages.arrival[halts]] = time[halts] = arrivals

    stands = np.array([train.left and not train.speed for train in trains])
    stands = passages.first[stands & ~runs.driven[passages.leg[passages.first]]]
    waits = np.append(stands, halts)
    since = np.append(np.full(len(stands), passages.zero), passages.arrival[halts])
    arcs = Arcs.of(Kind.DWELL, since, waits, np.append(time[stands], np.zeros(len(halts))))
    if len(waits):  # guess that each train waits there, rather than crawl to its next passage
        metres = runs.parameters.position[waits + 1] - runs.parameters.position[waits]
        slow_run = metres / _SLOW_SPEED + 2 * np.sqrt(metres)
        time[waits] = np.maximum(time[waits], time[passages.arrival[waits + 1]] - slow_run)
    return time, arcs


def _reduced_case(case: Case, runs: RemainingRuns, graph: EventGraph, keeps_cuts: bool) -> Case:
    """Make the case of the remaining runs. If `keeps_cuts`, it is cut as the last plan was."""
    passages, cuts = runs.passages, np.zeros(0, int)
    if keeps_cuts:
        cuts = runs.event[state_of(case).plan.cuts]
        cuts = cuts[cuts < len(passages)]
        cuts = cuts[~runs.driven[passages.leg[cuts]]]
    engine = driver_for(case).engine(runs.trains, passages, np.asarray(runs.parameters.position))
    driven = tuple(np.flatnonzero(runs.driven).tolist())
    layout = lay_out(graph, engine, case.padding, driven=driven, cuts=tuple(cuts.tolist()))
    return Case(case.scenario, engine, graph, runs.parameters, case.padding, own_layout=layout)
