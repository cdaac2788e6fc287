"""A timetable in whole seconds that can still be driven, with the trains still apart.

Driving the nearest whole times shows what their linear program missed. That is added as a cut,
and then it is solved again.
"""

import contextlib
import dataclasses
import itertools
import time
from collections.abc import Iterator
from typing import Any, overload

import numpy as np

from railax._errors import ConvergenceError, InfeasibleError, ScenarioError, warn
from railax._problem.case import Case, EventTimes
from railax._problem.passages import Some
from railax._railway.scenario import Scenario
from railax._solution.moves import moves_from
from railax._solution.reading import read_solution
from railax._solution.solution import Solution
from railax._solve.evidence.verdict import undrivable
from railax._solve.optimum import solve_case
from railax._studies.retiming import Retiming, parts
from railax._studies.timing_points import TimingPoints, event_times
from railax._studies.whole_times import Cut, Licence, Published, whole_dwells, whole_times
from railax._validation.validate import a_scenario

_NEAR = 5.0  # s: a gap with less to spare has its two times published from the start
_APART = 60.0  # s: whole times that are much closer fix the speed between them, at a cost
_ONLY_AS_ADVISED = (
    "no whole times were found that keep the trains apart by themselves. These do if the trains "
    "are driven as advised, so `solve` finds no conflict in them where `check` may."
)
_NOR_THE_RISK = " The risk too is of that driving, so solve a saved scenario with the same risk."
_MOST_TRIES = 15  # each moves some time by a second, so this is thrice the farthest


@overload
def whole_seconds(solution: Solution, like: Scenario | None = None) -> Solution: ...
@overload
def whole_seconds(solution: Retiming, like: Scenario | None = None) -> Retiming: ...
def whole_seconds(
    solution: Solution | Retiming, like: Scenario | None = None
) -> Solution | Retiming:
    """Solve again with the nearest whole times prescribed.

    There is then a time at each stop, at each pass that had a time or a window, and at the
    passes that keep trains apart. The gaps keep the optimum's prices. After `nearest`, whose
    legs may have nothing to spare, prescribed times move as far as they must. A solution
    with a `risk` keeps it, if need be by rounding the optimum for a lower one.

    Args:
        solution: From `solve`, or the result of `retime`.
        like: A scenario of the same trains. There will also be a time wherever it has one.
            For a retiming it is the timetable as given, unless another is.

    Returns:
        The same kind of result. The new solution's `scenario` is the one to save.

    Raises:
        ScenarioError: If `like` has another number of trains.
        InfeasibleError: If no whole times within 5 s of these keep every constraint.
        ConvergenceError: If none were found, but there may be some.

    Examples:
        >>> rounded = railax.whole_seconds(railax.solve(railax.example("glasgow-edinburgh")))
        >>> rounded.status, {time % 1 for time in rounded.scenario.trains[0].times.values()}
        ('optimal', {0.0})
    """
    optimum, retiming = parts(solution)
    like = a_scenario(like or (retiming.original if retiming else optimum.scenario))
    if len(like.trains) != len(optimum.trains):
        raise ScenarioError(f"like must have the solution's {len(optimum.trains)} trains.")
    if optimum.risk is None:
        rounded = _whole(optimum, like)
    else:
        from railax._studies.risk.rounded import within_risk  # which most need not import

        rounded = within_risk(optimum, lambda each: _whole(each, like))
    if rounded._layout.separated:
        warn(_ONLY_AS_ADVISED + _NOR_THE_RISK * (optimum.risk is not None), depth=1)
    return dataclasses.replace(retiming, solution=rounded) if retiming else rounded


def _whole(optimum: Solution, like: Scenario) -> Solution:
    if not (case := optimum._case()).is_signalled:
        return _rounded(optimum, case, like)
    for apart in _APART, 0.0:
        with contextlib.suppress(InfeasibleError, ConvergenceError):
            return _rounded(optimum, case, like, apart)
    return _rounded(optimum, case, like, separated=True)


def _rounded(
    optimum: Solution, case: Case, like: Scenario, apart: float = 0.0, separated: bool = False
) -> Solution:
    """Unless the driving is to be `separated`, the times alone keep the trains apart."""
    started = time.perf_counter()
    passages, gaps, unrounded = case.passages, case.gaps, event_times(optimum)
    fastest, published = case.fastest, np.zeros(len(passages), bool)
    published[np.r_[passages.legs.ravel(), passages.timed, passages.windowed]] = True
    published[passages.named] |= [
        point.name in train.times
        for train, run in zip(like.trains, optimum.trains, strict=True)
        for point in run.points
    ]
    timing_points = TimingPoints(case, published, np.arange(len(passages)), apart)
    longer: list[Cut] = []
    shorter: list[Cut] = []
    result, proved, warm_start = optimum, True, optimum._warm_start
    for _ in range(_MOST_TRIES):
        near = gaps.active & np.array([g.gap < g.buffer + _NEAR for g in result.separation], bool)
        if not separated:
            timing_points.publish(near, unrounded)
            longer += (cuts := timing_points.gap_cuts(near, event_times(result)))
            proved &= not cuts
        prompt = [] if separated else timing_points.dwell_cuts(unrounded)
        # A section that cannot be shortened to suit its neighbour may leave it more to lengthen.
        tries = (
            whole_times(case, unrounded, published, cuts + prompt, licence)
            for licence in _licences(optimum, case, published)
            for cuts in [longer + shorter, longer][: 1 + bool(shorter)]
        )
        if (whole := next((each for each in tries if each is not None), None)) is None:
            if not proved:
                break
            raise InfeasibleError(
                "no timetable in whole seconds near this one can be driven and keeps every "
                "rule. Some leg, window or gap has less than a second to spare."
            )
        rounded = optimum._case(_prescribed(case, whole, published), separated)
        tried = solve_case(rounded, warm_start=warm_start)
        rounded, warm_start = tried.case, tried.warm_start
        if tried.succeeded:
            result = read_solution(rounded, tried.outcome, time.perf_counter() - started)
            if not any(gap.conflict for gap in itertools.compress(result.separation, gaps.active)):
                return _priced(result, optimum)
            continue
        short, misfits = undrivable(rounded, fastest, warm_start)
        if not (short or misfits):
            break
        proved &= not misfits  # which a change to its neighbours might have cured too
        for start, end, allowed, needed in short + misfits:
            arrival = passages.arrival[end]
            a, b, cuts = (arrival, start, longer) if needed > allowed else (start, arrival, shorter)
            cuts.append((a, b, whole[a] - whole[b] + 1))
    raise ConvergenceError(
        "the search for a timetable in whole seconds gave up, though there may be one. Some "
        "leg, window or gap probably has very little to spare."
    )


def _licences(optimum: Solution, case: Case, published: Published) -> Iterator[Licence]:
    """What the rounding may change, the least first."""
    if not optimum.moves:
        yield Licence(False)
    if optimum.moves is not None:
        passages, every = case.passages, range(len(optimum.trains))
        moved, trains = (
            [optimum._index(move.train) for move in optimum.moves],
            passages.with_duration,
        )
        # Rounding may add a second for each time that is published.
        least = (case.fastest[passages.last] - case.fastest[passages.first])[trains]
        tight = trains[case.net_durations < least + np.bincount(passages.train, published)[trains]]
        for waived in ((), ()), (moved, ()), (moved, tight.tolist()), (every, every):
            yield Licence(True, *waived)


def _priced(rounded: Solution, optimum: Solution) -> Solution:
    """Prescribed times hide what a gap costs, so keep the optimum's prices."""
    pairs = zip(rounded.separation, optimum.separation, strict=True)
    gaps = tuple(gap._replace(price=other.price) for gap, other in pairs)
    given, first = optimum._unmoved, optimum._unrounded or optimum
    moves = optimum.moves if given is None else moves_from(given, rounded.trains)
    rounded.solver._with(**vars(optimum.solver))  # which tell of the search for its order
    kept: dict[str, Any] = {
        "_unmoved": given,
        "_unrounded": first,
        "free_choice": optimum.free_choice,
    }
    return dataclasses.replace(rounded, separation=gaps, moves=moves, **kept)


def _prescribed(case: Case, whole: EventTimes, published: Published) -> Scenario:
    passages, dwell = case.passages, whole_dwells(case)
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
