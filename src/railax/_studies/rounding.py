"""`whole_seconds`: a timetable in whole seconds that can be driven, with the trains still apart.

A linear program gives the nearest whole times, and driving those times shows what the program
missed. That is added as a cut, and the program is solved again. A cut is either a gap that was
broken, or a tangent to the edge of what a train can do between two stops, where its speed ties each
passing time to the next.

A passage is *published* if the rounded timetable prescribes a time for it.
"""

import contextlib
import dataclasses
import functools
import itertools
import time
from collections.abc import Callable, Iterator
from typing import overload

import numpy as np

from railax._errors import ConvergenceError, InfeasibleError, ScenarioError, warn
from railax._problem.case import Case
from railax._railway.names import counted
from railax._railway.scenario import Scenario
from railax._runtime import progress
from railax._solution.details import case_of, details, require_whole_runs, unrounded, with_details
from railax._solution.reading import moves_from, read_solution, read_stats
from railax._solution.records import largest_move
from railax._solution.solution import Solution, train_number
from railax._solve import evidence
from railax._solve.evidence import too_short
from railax._solve.risk.allocation import allocate
from railax._solve.risk.budget import Budget, places_floating_train
from railax._solve.risk.least_energy import first_candidate
from railax._solve.solve_case import has_undrivable_leg, solve_case
from railax._studies.limits import moves_past_limits
from railax._studies.retiming import Retiming, solution_and_retiming, warn_of_peak
from railax._studies.whole_times import (
    AllowedMoves,
    Published,
    TimingPoints,
    whole_times,
    with_whole_dwells,
)
from railax._timetable.arcs import NO_ARCS, Arcs, Kind
from railax._timetable.order import ByGap
from railax._timetable.passages import EventTimes, Some
from railax._validation import arguments
from railax._validation.data import require_scenario

_NEAR = 5.0  # s: a gap with less to spare has its two times published from the start
_APART = 60.0  # s: whole times that are much closer fix the speed between them, at a cost
_ONLY_AS_ADVISED = (
    "no whole times were found that keep the trains apart by themselves. These do if the trains "
    "are driven as advised, so `solve` finds no conflict in them where `check` may."
)
_NOR_THE_RISK = " The risk too is of that driving, so solve a saved scenario with the same risk."
_MOST_TRIES = 40

_BUFFER_RELIEF = 1.0  # s off each buffer, since a time between two binding gaps has no room
# A gap whose price is below this share of the highest keeps only the scenario's buffer.
_LEAST_PRICE_SHARE = 1e-2
_MOST_RISKS = 8  # optima, each for a lower risk, that are rounded before giving up
# After rounding overspends the risk, the aim is lowered in proportion and then by this factor,
# which is squared at each try.
_RISK_MARGIN = 0.98


@overload
def whole_seconds(
    solution: Solution, like: Scenario | None = None, *, round_to: int = 1
) -> Solution: ...
@overload
def whole_seconds(
    solution: Retiming, like: Scenario | None = None, *, round_to: int = 1
) -> Retiming: ...
def whole_seconds(
    solution: Solution | Retiming, like: Scenario | None = None, *, round_to: int = 1
) -> Solution | Retiming:
    """Round a timetable to whole seconds that can be kept, and solve again with those times.

    There is then a time at each stop, at each pass that had a time or a window, and at the
    passes that keep trains apart. The gaps keep the optimum's prices. A prescribed time that is
    whole stays. Any other goes to the second on either side, or up to 5 s further if those cannot
    be kept. After `nearest`, whose legs may have nothing to spare, prescribed times move as far
    as they must. A solution with a `risk` keeps it, if need be by rounding the optimum for a
    lower one. It warns if the times keep the trains apart only when they are driven as advised.

    Args:
        solution: From `solve`, or the result of `retime` or `coordinate`.
        like: A scenario of the same trains. There will also be a time wherever it has one.
            For a retiming it is the timetable as given, unless another is.
        round_to: The times become multiples of so many seconds, such as 30 or 60. With over 1, a
            time may move as far as it must, within its window, and a dwell may grow to fit.

    Returns:
        The same kind of result. The new solution's `scenario` is the one to save.

    Raises:
        ScenarioError: If the solution is a re-plan, `like` has another number of trains, or
            `round_to` is not a whole number of seconds up to an hour.
        InfeasibleError: If no times within those limits keep every constraint.
        ConvergenceError: If none were found, but there may be some.

    Examples:
        >>> rounded = railax.whole_seconds(railax.solve(railax.example("glasgow-edinburgh")))
        >>> rounded.status, {time % 1 for time in rounded.scenario.trains[0].times.values()}
        ('optimal', {0.0})
    """
    optimum, retiming = solution_and_retiming(solution)
    require_whole_runs(optimum, "whole_seconds")
    if like is None:
        like = retiming.original if retiming else optimum.scenario
    if len(require_scenario(like).trains) != len(optimum.trains):
        raise ScenarioError(f"like must have the solution's {len(optimum.trains)} trains.")
    step = arguments.rounding_step("round_to", round_to)
    # A coordinated timetable prescribes all its times, so its scenario does not have the limits.
    limits = retiming._coordinated_within if retiming else None
    freed = limits.free(retiming.original, ends=True) if retiming and limits else None
    rounding = functools.partial(_round_solution, like=like, step=step, freed=freed)
    with progress.stage(f"Rounding to {_in_words(step)}"):
        rounded = (
            rounding(optimum) if optimum.risk is None else _round_within_risk(optimum, rounding)
        )
    if details(rounded).graph.separated:
        more = "" if optimum.risk is None else _NOR_THE_RISK
        warn(_ONLY_AS_ADVISED + more, depth=1)
    if retiming is None:
        return rounded
    broken = moves_past_limits(freed or optimum.scenario, rounded.trains, step)
    if broken and rounded.scenario != optimum.scenario:  # or else an earlier rounding moved them
        warn(
            f"no timetable in {_in_words(step)} was found within the limits of the retiming, so "
            f"{counted(len(broken), 'time')} left them: {largest_move(broken)}.",
            depth=1,
        )
    result = dataclasses.replace(retiming, solution=rounded)
    if retiming._keeps_its_cap:
        warn_of_peak(result, f"in {_in_words(step)} it is")
    return result


def _in_words(step: int) -> str:
    return "whole seconds" if step == 1 else f"steps of {step} s"


def _round_solution(
    optimum: Solution, like: Scenario, step: int, freed: Scenario | None
) -> Solution:
    """Round an optimum within any `freed` scenario's windows, or else within its own scenario's.

    One that has been rounded before has lost its arrival windows, and so has other events.
    """
    if freed is not None and unrounded(optimum) is optimum:
        with contextlib.suppress(InfeasibleError, ConvergenceError):
            return _round_case(optimum, case_of(optimum, freed), like, step)
    return _round_case(optimum, case_of(optimum), like, step)


def _round_case(optimum: Solution, case: Case, like: Scenario, step: int) -> Solution:
    """Round an optimum within a case, preferably to times that keep the trains apart by themselves.

    In whole seconds, under the paper's rule with a signal at every point, it makes one try.
    Otherwise it first tries with the published times well spaced, and then with any spacing.
    Failing both, it settles for times that keep the trains apart only if they are driven as
    advised.
    """
    if not case.has_real_signalling and (step == 1 or not case.gaps.active.any()):
        return _round_times(optimum, case, like, step)
    for min_spacing in (_APART, 0.0) if case.has_real_signalling else (0.0,):
        with contextlib.suppress(InfeasibleError, ConvergenceError):
            return _round_times(optimum, case, like, step, min_spacing)
    return _round_times(optimum, case, like, step, separated=True)


def _round_times(
    optimum: Solution,
    case: Case,
    like: Scenario,
    step: int,
    apart: float = 0.0,
    separated: bool = False,
) -> Solution:
    """Find whole times that can be driven, by adding cuts, and return their solution.

    With `separated`, the solver enforces the gaps as it drives the rounded times. Without it, the
    times alone must keep the trains apart. No new time is published within `apart` seconds of
    another. The result's gaps have the optimum's prices.

    Raises:
        InfeasibleError: If it proves that there are no such times.
        ConvergenceError: If it gives up without a proof.
    """
    started = time.perf_counter()
    passages, gaps, optimal_time = case.passages, case.gaps, details(optimum).trajectory.time
    published = _published_at_first(case, like)
    timing_points = TimingPoints(case, published, np.arange(len(passages)), apart)
    cuts, result, warm_start = NO_ARCS, optimum, details(optimum).warm_start
    tangents: list[evidence.Tangent] = []
    is_proof = True  # whether finding no whole times would prove that there are none
    for count in range(_MOST_TRIES):
        progress.report(f"{counted(count, 'timetable')} tried")
        near = gaps.active & np.array([g.gap < g.buffer + _NEAR for g in result.separation], bool)
        dwell_cuts = NO_ARCS
        if not separated:
            timing_points.publish(near, optimal_time)
            gap_cuts = timing_points.gap_cuts(near, details(result).trajectory.time)
            cuts, is_proof = Arcs.join([cuts, gap_cuts]), is_proof and not len(gap_cuts)
            dwell_cuts = timing_points.dwell_cuts(optimal_time, step)
        every_cut = Arcs.join([cuts, dwell_cuts])
        candidates = (
            whole_times(case, optimal_time, published, every_cut, tangents, allowed, step)
            for allowed in _allowed_moves(optimum, case, published)
        )
        whole = next((each for each in candidates if each is not None), None)
        if whole is None:
            if tangents or not is_proof:  # a tangent holds only near where it touches
                break
            spare = "a second" if step == 1 else "one step"
            raise InfeasibleError(
                f"no timetable in {_in_words(step)} near this one can be driven and keeps every "
                f"rule. Some leg, window or gap has less than {spare} to spare."
            )
        scenario = _prescribe(case, whole, published)
        rounded = case_of(optimum, scenario, separated)
        attempt = solve_case(rounded, warm_start=warm_start, give_up=has_undrivable_leg)
        warm_start = attempt.warm_start
        if attempt.succeeded:
            stats = read_stats(attempt.optimum, time.perf_counter() - started)
            result = read_solution(attempt.optimum, stats)
            if not any(gap.conflict for gap in itertools.compress(result.separation, gaps.active)):
                return _with_prices_of(optimum, result)
            continue
        short = too_short(attempt.case, case.fastest)
        start = np.array([stretch.start for stretch in short], int)
        arrival = passages.arrival[[stretch.end for stretch in short]]
        cuts = Arcs.join(
            [cuts, Arcs.of(Kind.RUN, start, arrival, whole[arrival] - whole[start] + 1)]
        )
        if separated:  # the attempt's own tangents would depend on gaps with no published times
            new_tangents = evidence.tangents(
                case_of(optimum, scenario, separated=False), warm_start
            )
        else:
            new_tangents = attempt.tangents
        if not (short or new_tangents):
            break
        tangents += new_tangents
    raise ConvergenceError(
        f"the search for a timetable in {_in_words(step)} gave up, though there may be one. Some "
        "leg, window or gap probably has very little to spare."
    )


def _published_at_first(case: Case, like: Scenario) -> Published:
    """Flag the passages that get a time whatever the gaps are.

    They are the ends of the legs, the passages that a time, a window or any other arc but a gap
    names, and those at which `like` has a time.
    """
    passages, arcs = case.passages, case.graph.arcs.without(Kind.HEADWAY)
    named = passages.event_passage[np.r_[arcs.tail, arcs.head, case.graph.fixed]]
    published = np.zeros(len(passages), bool)
    published[passages.legs] = published[named[named >= 0]] = True
    points = case.scenario.line.points
    published[passages.named] |= [
        points[point].name in train.times
        for train, itinerary in zip(like.trains, passages.itineraries, strict=True)
        for point in itinerary.points
    ]
    return published


def _allowed_moves(optimum: Solution, case: Case, published: Published) -> Iterator[AllowedMoves]:
    """Yield what the rounding may change, from the strictest choice to the most lenient.

    Unless `nearest` moved something, a prescribed time first goes only to the second on either
    side, and then one that is not whole may go further.

    Only for a solution of `nearest` may the prescribed times then move freely. After that, the
    trains that it moved give up their windows, then the trains with no time to spare give up their
    durations, and last all the trains give up both.
    """
    if not optimum.moves:
        yield AllowedMoves()
        yield AllowedMoves(fractional_times=True)
    if optimum.moves is not None:
        passages, every = case.passages, range(len(optimum.trains))
        moved = [train_number(optimum.scenario._train_names, move.train) for move in optimum.moves]
        journeys = case.graph.arcs.only(Kind.DURATION)
        trains = passages.train[journeys.tail]
        # Rounding may add a second for each time that is published.
        least = case.fastest[journeys.head] - case.fastest[journeys.tail]
        least += np.bincount(passages.train, published)[trains]
        tight = trains[case.graph.net(journeys) < least]
        for windows, durations in ((), ()), (moved, ()), (moved, tight.tolist()), (every, every):
            yield AllowedMoves(any_time=True, windows=windows, durations=durations)


def _with_prices_of(optimum: Solution, rounded: Solution) -> Solution:
    """Give a rounded solution the optimum's prices, which prescribed times would hide.

    The result also takes over the optimum's free choice, the figures of its search for the order,
    and its moves, which are measured again to the rounded times.
    """
    pairs = zip(rounded.separation, optimum.separation, strict=True)
    gaps = tuple(gap._replace(price=other.price) for gap, other in pairs)
    given, searched = details(optimum).unmoved, optimum.solver
    return dataclasses.replace(
        with_details(rounded, unmoved=given, unrounded=unrounded(optimum)),
        separation=gaps,
        connections=tuple(
            each._replace(price=other.price)
            for each, other in zip(rounded.connections, optimum.connections, strict=True)
        ),
        solver=rounded.solver._replace(
            orders=searched.orders, optimality_gap=searched.optimality_gap
        ),
        moves=optimum.moves if given is None else moves_from(given, rounded.trains),
        free_choice=optimum.free_choice,
    )


def _prescribe(case: Case, whole: EventTimes, published: Published) -> Scenario:
    """Return a case's scenario with the published whole times as its only constraints on times.

    Windows and durations are dropped, each wait becomes part of its stop's dwell, and every dwell
    is rounded up to a whole second.
    """
    passages, dwell = case.passages, np.asarray(with_whole_dwells(case.graph).dwell)
    dwell[passages.waits] = whole[passages.waits] - whole[passages.arrival[passages.waits]]

    def by_name(values: EventTimes, where: Some, train: int) -> dict[str, float]:
        return {case.names(k)[1]: float(values[k]) for k in where[passages.train[where] == train]}

    trains = tuple(
        dataclasses.replace(
            train,
            times=by_name(whole, np.flatnonzero(published), k),
            stops=by_name(dwell, passages.stops, k),
            windows={},
            arrival_windows={},
            duration=None,
        )
        for k, train in enumerate(case.scenario.trains)
    )
    return dataclasses.replace(case.scenario, trains=trains)


def _round_within_risk(optimum: Solution, rounding: Callable[[Solution], Solution]) -> Solution:
    """Round an optimum that was solved for a risk, so that the rounded times keep that risk.

    `rounding` rounds a solution and keeps its buffers. If its result has too high a risk, the
    optimum for a lower risk is rounded in its place. After a few tries it raises
    `ConvergenceError`.

    The buffers are eased for the rounding. Those of the result are lowered to the gaps that it has,
    but never below the scenario's own.
    """
    assert optimum.risk is not None
    budget = aim = Budget.of_solution(optimum.risk)
    without_risk = dataclasses.replace(optimum, risk=None)
    start, lowest_risk = optimum, 1.0
    floor = np.asarray(case_of(without_risk).graph.buffer)
    for tries in range(_MOST_RISKS):
        buffer, price = np.reshape([(gap.buffer, gap.price) for gap in start.separation], (-1, 2)).T
        reduced = np.where(
            price > _LEAST_PRICE_SHARE * price.max(initial=0.0), buffer - _BUFFER_RELIEF, 0.0
        )
        reduced = np.where(places_floating_train(case_of(start)), buffer, reduced)
        rounded = rounding(_with_buffers(start, reduced.clip(floor)))
        exposure = budget.exposure_of(rounded)
        if budget.admits(exposure):
            rounded = _with_buffers(rounded, np.minimum(buffer, exposure.gap).clip(floor))
            rounded = with_details(rounded, unrounded=unrounded(optimum))
            return dataclasses.replace(rounded, risk=budget.report_use(exposure))
        lowest_risk = min(lowest_risk, exposure.union.bound)
        share = budget.probability / exposure.union.bound
        aim = aim._replace(probability=aim.probability * share * _RISK_MARGIN ** (2**tries))
        safer = allocate(first_candidate(without_risk, aim), aim)
        if not safer.within:
            break
        start = safer.candidate.solution(aim, optimum.solver)
        start = with_details(start, unmoved=details(optimum).unmoved)
        start = dataclasses.replace(start, moves=optimum.moves, free_choice=optimum.free_choice)
    raise ConvergenceError(
        f"no whole times were found that keep a risk of {budget.probability:g}, though there may "
        f"be some. The safest had {lowest_risk:.3g}."
    )


def _with_buffers(solution: Solution, buffers: ByGap) -> Solution:
    """Return a solution whose gaps have other buffers."""
    pairs = zip(solution.separation, buffers.tolist(), strict=True)
    return dataclasses.replace(solution, separation=tuple(g._replace(buffer=b) for g, b in pairs))
