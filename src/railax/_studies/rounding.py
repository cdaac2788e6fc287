"""A timetable in whole seconds that can still be driven, with the trains still apart.

Difference constraints are totally unimodular, so the nearest whole times are a vertex of a
linear program. Driving them shows what it missed, which is added as a cut, and then it is
solved again.
"""

import dataclasses
import itertools
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple, overload

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray
from scipy import sparse

from railax._errors import ConvergenceError, InfeasibleError, ScenarioError
from railax._numerics.linear import difference_rows, minimise_linear
from railax._problem import optimise
from railax._problem.case import Case, EventTimes, RunningClock
from railax._problem.constraints import TimeConstraints
from railax._problem.passages import Some
from railax._railway.scenario import Scenario
from railax._solution.moves import moves_from
from railax._solution.reading import read_solution
from railax._solution.solution import Solution
from railax._solve.diagnosis.evidence import undrivable
from railax._studies.retiming import Retiming, parts
from railax._validation.validate import a_scenario

_NEAR = 5.0  # s: a gap with less to spare has its two times published from the start
_FARTHEST = 5  # s that a time may move beyond plain rounding
_ROUNDING = 1e-4  # s
_MOST_TRIES = 15  # each moves some time by a second, so this is thrice the farthest

_Published = Bool[ndarray, " passages"]
_Cut = tuple[int, int, float]  # a later event, an earlier one, and the least between them


class _Licence(NamedTuple):
    any_time: bool  # may move, however far
    # The trains that need not keep their windows, and their durations.
    windows: Sequence[int] = ()
    durations: Sequence[int] = ()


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
    legs may have nothing to spare, prescribed times move as far as they must.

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
    rounded = _rounded(optimum, like)
    return dataclasses.replace(retiming, solution=rounded) if retiming else rounded


def _rounded(optimum: Solution, like: Scenario) -> Solution:
    started, case = time.perf_counter(), optimum._case()
    passages, gaps, points = case.passages, case.gaps, optimum._passages
    unrounded = np.r_[
        [p.departure for p in points], [points[k].arrival for k in passages.waits], 0.0
    ]
    fastest, published = case.fastest, np.zeros(len(passages), bool)
    published[np.r_[passages.legs.ravel(), passages.timed, passages.windowed]] = True
    published |= [
        p.name in like.trains[k].times for k, p in zip(passages.train, points, strict=True)
    ]
    longer: list[_Cut] = []
    shorter: list[_Cut] = []
    result, proved = optimum, True
    for _ in range(_MOST_TRIES):
        near = gaps.active & np.array([g.gap < g.buffer + _NEAR for g in result.separation], bool)
        published[gaps.leader[near]] = published[gaps.follower[near]] = True
        # A section that cannot be shortened to suit its neighbour may leave it more to lengthen.
        tries = (
            _nearest(case, unrounded, published, fastest, cuts, licence)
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
        rounded = optimum._case(_prescribed(case, whole, published), separated=False)
        if (outcome := optimise.run(rounded.problem())).succeeded:
            result = read_solution(rounded, outcome, time.perf_counter() - started)
            if not any(gap.conflict for gap in itertools.compress(result.separation, gaps.active)):
                return _priced(result, optimum)
            continue
        short, misfits = undrivable(rounded, fastest)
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


def _licences(optimum: Solution, case: Case, published: _Published) -> Iterator[_Licence]:
    """What the rounding may change, the least first."""
    if not optimum.moves:
        yield _Licence(False)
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
            yield _Licence(True, *waived)


def _priced(rounded: Solution, optimum: Solution) -> Solution:
    """Prescribed times hide what a gap costs, so keep the optimum's prices."""
    pairs = zip(rounded.separation, optimum.separation, strict=True)
    gaps = tuple(gap._replace(price=other.price) for gap, other in pairs)
    given, first = optimum._unmoved, optimum._unrounded or optimum
    moves = optimum.moves if given is None else moves_from(given, rounded.trains)
    return dataclasses.replace(
        rounded, separation=gaps, moves=moves, _unmoved=given, _unrounded=first
    )


def _nearest(
    case: Case,
    unrounded: EventTimes,
    published: _Published,
    fastest: RunningClock,
    cuts: list[_Cut],
    licence: _Licence,
) -> EventTimes | None:
    """Whole times for the events. Those of passages that are not published mean nothing."""
    passages = case.passages
    later, earlier, least = np.hstack(
        [
            _running(case, published, fastest),
            _kept(case, published, licence),
            np.reshape(cuts, (-1, 3)).T,
        ]
    )
    rows = difference_rows(later.astype(int), earlier.astype(int), len(unrounded))

    # Each time is its floor, plus up to one second, plus more seconds, less some.
    floor = np.floor(unrounded + _ROUNDING)
    fraction, held = unrounded - floor, passages.timed[: 0 if licence.any_time else None]
    free = ~np.isin(np.arange(len(unrounded)), [*held, passages.zero])
    later = np.where(free, np.inf if licence.any_time else _FARTHEST, 0)
    earlier = np.minimum(later, np.where(case.scenario.clock & (floor >= 0), floor, np.inf))
    most = np.r_[free | (fraction > _ROUNDING), later, earlier]
    x = minimise_linear(
        np.append(1 - 2 * fraction, np.ones(2 * len(unrounded))),
        sparse.hstack([rows, rows, -rows]),
        np.ceil(least - _ROUNDING / 2) - rows @ floor,
        np.c_[np.zeros(len(most)), most],
    )
    return None if x is None else floor + np.rint(np.array([1, 1, -1]) @ x.reshape(3, -1))


def _running(case: Case, published: _Published, fastest: RunningClock) -> Float[ndarray, "3 cuts"]:
    """From each published time to the next, a train needs its flat-out time."""
    start, end = case.passages.between(np.flatnonzero(published))
    arrival = case.passages.arrival[end]
    running = fastest[end] - fastest[start] + _ROUNDING
    return np.stack([arrival, start, running + _whole_dwells(case)[arrival]])


def _kept(case: Case, published: _Published, licence: _Licence) -> Float[ndarray, "3 cuts"]:
    """The constraints between published times, with the gaps that the solver left out too."""
    passages, enforced = case.passages, np.flatnonzero(case.gaps.active)
    constraints = TimeConstraints.of(passages, case.gaps, enforced, case.layout.groups.pinned)
    later, earlier, equal, *_ = constraints
    bound = np.asarray(constraints.bound(passages, case.parameters))
    # A duration may be rounded either way, but a gap may only grow.
    least = np.where(equal & ~constraints.is_gap, np.floor(bound + _ROUNDING), bound)
    used = np.append(published, np.ones(passages.zero + 1 - len(passages), bool))
    waived = np.isin(passages.train[passages.windowed], licence.windows)
    waived = np.r_[waived, waived, np.isin(passages.with_duration, licence.durations)]
    kept = used[later] & used[earlier]
    kept[: len(waived)] &= ~waived
    most = np.stack([earlier, later, -np.ceil(bound - _ROUNDING)])[:, kept & equal]
    return np.hstack([np.stack([later, earlier, least])[:, kept], most])


def _whole_dwells(case: Case) -> Float[ndarray, " events"]:
    return np.ceil(case.parameters.dwell - _ROUNDING) + 0.0  # and not minus zero


def _prescribed(case: Case, whole: EventTimes, published: _Published) -> Scenario:
    passages, dwell = case.passages, _whole_dwells(case)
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
