"""The solver's problem for the remaining runs, with the arcs that they can still keep.

A soft arc becomes hard constraints with a price on their slack. Where a train may not be early
either, the price goes on the arc that says so. Any other soft arc gets a *lateness slack*: an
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
from railax._problem.remaining.runs import RemainingRuns, fit_template, guess_prices, guess_times
from railax._timetable.arcs import SEPARATING, ArcFlags, Arcs, Kind
from railax._timetable.graph import EventGraph
from railax._timetable.passages import EventTimes

_DEAREST = 50.0  # J/kg per second: a higher price of time was one for a train that ran late
_CHEAPER = 10.0  # times, by which `Fallback.HURRY_LESS` lowers the price of lateness
_NEAR = 30.0  # s: a gap with less slack in the guess is likely to be needed
_MANY_GAPS = 300  # beyond which the shape has room only for those that are likely to be needed
_UNDER_WAY = 8  # trains that may at once need more links than their whole runs do
_STROLL = 5.0  # m/s


@dataclass(frozen=True)
class _WarmStartOptions:
    """The solver's settings for a start from a guess that is more or less to be trusted."""

    barrier: float  # the first
    stiffness: float  # with which the speeds and times are drawn to the guess


# A plan that nothing has disturbed is still an optimum, so to draw the solver firmly to it costs
# nothing, and keeps it there if others are as good. Any other stiffness just outlasts the barrier.
_ON_PLAN = _WarmStartOptions(1e-5, 0.3)
_DISTURBED = _WarmStartOptions(0.01, 1e-6)
_COLD = _WarmStartOptions(0.1, 1e-6)


@dataclass(frozen=True, eq=False)
class RemainingProblem:
    """The part of a case that is left to the solver, and how the two are numbered.

    Attributes:
        constraints: The case's arcs, as far as they can be kept.
        presolve: What needs no solver.
        runs: What remains of the runs.
        reduced: Their case. Its prescribed times are the guess, from which the solver's count.
        problem: The same in the solver's arrays.
        considered: Whether each of the case's arcs is in the problem, or is sure to need no place.
        hard: The case's arcs that are the reduced case's first arcs.
        soft: Those that are its next, and have lateness slacks.
        lateness_price: The one in the problem.
    """

    constraints: EnforceableConstraints
    presolve: Presolve
    runs: RemainingRuns
    reduced: Case
    problem: Problem
    considered: ArcFlags
    hard: Int[ndarray, " hard"]
    soft: Int[ndarray, " soft"]
    lateness_price: float

    @classmethod
    def of(cls, case: Case, fallback: Fallback) -> "RemainingProblem":
        """Reduce a case that has a state, or raise `InfeasibleError` if its order is unsafe."""
        constraints = EnforceableConstraints.of(case, lenient=fallback is Fallback.HALT_OFTEN)
        state, near = state_of(case), _NEAR
        if not _has_many_gaps(case):  # then a gap that does not bind costs less than a second solve
            lag = max(train.lag for train in state.trains)
            near = 2 * _NEAR + max(0.0, lag, (constraints.earliest - state.plan.time).max())
        return _reduce(case, constraints, fallback, near)


def shared_shape(case: Case) -> Shape:
    """Return a shape with room for a re-plan at any moment, from a case that is yet to start."""
    has_many = _has_many_gaps(case)
    constraints, near = EnforceableConstraints.at_most(case), _NEAR if has_many else np.inf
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
    """Make the problem, without the gaps whose slack in the guess is over `near` seconds."""
    state, driver, arcs = state_of(case), driver_for(case), constraints.graph.arcs
    price = lateness_price(case) / (_CHEAPER if fallback is Fallback.HURRY_LESS else 1.0)
    trust = _warm_start_options(case, fallback)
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

    windows = case.graph.windows()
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
    keeps_cuts = trust is _ON_PLAN and not _has_many_gaps(case)
    reduced = _reduced_case(case, runs, graph, keeps_cuts)
    template = fit_template(case, runs, time, trust.barrier)
    links, link_times = driver.resume(reduced, template, runs.driven)
    reduced = replace(reduced, own_discretisation=links)

    layout, problem = reduced.layout, reduced.problem()
    start, end = layout.sections[:, layout.section[layout.padded]]
    first_guess = FirstGuess(
        link_times,
        np.minimum(state.plan.time_price[runs.source[end]], _DEAREST),
        layout.pad_constraints((own.slack_cost + multiplier)[layout.constraints.arc], 0.0),
        np.array(trust.barrier),
        np.array(trust.stiffness),
    )
    problem = replace(
        problem,
        weight=problem.weight * ~runs.driven[runs.passages.leg[start]],
        slack_cost=layout.pad_constraints(own.slack_cost[layout.constraints.arc], 0.0),
        warm=first_guess,
    )
    return RemainingProblem(
        constraints, presolve, runs, reduced, problem, considered, hard, soft, price
    )


def _lateness_arcs(soft: Arcs, runs: RemainingRuns, price: float) -> tuple[Arcs, Arcs]:
    """Return the two hard arcs into each soft arc's lateness slack. The second has the price."""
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
    if len(waits):  # it waits there, rather than crawl
        metres = runs.parameters.position[waits + 1] - runs.parameters.position[waits]
        stroll = metres / _STROLL + 2 * np.sqrt(metres)
        time[waits] = np.maximum(time[waits], time[passages.arrival[waits + 1]] - stroll)
    return time, arcs


def _reduced_case(case: Case, runs: RemainingRuns, graph: EventGraph, keeps_cuts: bool) -> Case:
    """Make the case of the remaining runs, perhaps cut wherever the last plan's were."""
    passages, cuts = runs.passages, np.zeros(0, int)
    if keeps_cuts:
        cuts = runs.event[state_of(case).plan.cuts]
        cuts = cuts[cuts < len(passages)]
        cuts = cuts[~runs.driven[passages.leg[cuts]]]
    engine = driver_for(case).engine(runs.trains, passages, np.asarray(runs.parameters.position))
    driven = tuple(np.flatnonzero(runs.driven).tolist())
    layout = lay_out(graph, engine, case.padding, driven=driven, cuts=tuple(cuts.tolist()))
    return Case(case.scenario, engine, graph, runs.parameters, case.padding, own_layout=layout)
