"""The least change to a timetable that lets it be driven and separated, by cutting planes.

With each section at least its flat-out time, that is a quadratic program in the times, and is
exact from stop to stop. Sections that meet at speed also constrain each other. There the
elastic problem finds the closest times that can be driven, and the tangent at those is a cut.
"""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

from railax._errors import ConvergenceError, InfeasibleError, warn
from railax._problem import optimise
from railax._problem.case import Case
from railax._railway.names import listed, quoted
from railax._railway.scenario import Scenario, Train
from railax._solution.moves import moves_from
from railax._solution.solution import Solution
from railax._solve.diagnosis.elastic import Tangent, tangents
from railax._solve.diagnosis.evidence import proved
from railax._solve.newton import case_for
from railax._solve.order.effort import Effort, Progress
from railax._solve.order.leeway import eased
from railax._solve.order.master import Master
from railax._solve.solve import buffering, solve
from railax._solve.working_set import optimum
from railax._studies.least_moves import Moves, least_moves
from railax._validation.validate import revalidated

# Seconds that each section keeps over its least time, since the solver needs some room. The next
# is taken whenever it fails and shows no reason.
_SPARES = 0.01, 0.1, 0.3, 1.0, 3.0, 10.0
_PROBE = 2.0  # s by which the cuts are eased, to find the edge again where the times now are
_WORTH_IT = 1e-3  # share of the sum of squares that easing them must save, to be tried again
_MOST_TRIES = 40
_NOT_FOR_A_RISK = (
    "times move only for the scenario's buffers, so raise those to move them further. As they are,"
)


def nearest(
    scenario: Scenario,
    *,
    risk: float | None = None,
    theta: float | Sequence[float] | None = None,
    deviation: float | None = None,
    model: str = "realistic",
    method: str = "newton",
    cell: float | None = None,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> Solution:
    """Move the prescribed times as little as lets them be driven and separated, and solve that.

    The moves have the least sum of squares, and first and last times may move too. Dwells stay.
    So do windows, unless no move of the times would do, and durations, unless no other move would.

    Args:
        scenario: As for `solve`. If it can be solved as it stands, nothing moves.
        risk: As for `solve`, once the times have moved for the scenario's own buffers.
        theta: As for `solve`.
        deviation: As for `solve`, in seconds.
        model: As for `solve`.
        method: As for `solve`.
        cell: As for `solve`, in metres.
        time_limit: As for `solve`, in seconds.
        progress: As for `solve`.

    Returns:
        A solution with `moves`. Its `scenario` has the times as moved.

    Raises:
        ScenarioError: As `solve` does.
        InfeasibleError: If no times would do, as when the cycle is too short for the trains,
            or if the times as moved cannot keep the `risk`.
        ConvergenceError: If the search gave up.

    Examples:
        >>> scenario = railax.read_table(
        ...     "docs/walk-through/timetable.csv", stock="docs/walk-through/stock.toml"
        ... )
        >>> scenario.trains[0].times["Old Bridge"] -= 60
        >>> [(move.point, round(move.seconds)) for move in railax.nearest(scenario).moves]
        [('Riverside', -10), ('Old Bridge', 10)]
    """
    case = case_for(scenario, model, cell)
    options: dict[str, Any] = {"model": model, "method": method, "cell": cell}
    options |= {"time_limit": time_limit, "progress": progress}
    buffered = buffering(case.scenario, risk, theta, deviation, method)
    solution = (
        _in_any_order(case, options) if case.has_choice else solve(_drivable(case), **options)
    )
    try:
        solution = buffered(solution, Effort.of(time_limit, progress))
    except InfeasibleError as error:
        raise InfeasibleError(f"{_NOT_FOR_A_RISK} {error}") from None
    moves = moves_from(case.scenario, solution.trains)
    pairs = zip(case.scenario.trains, solution.scenario.trains, strict=True)
    if longer := [
        f"{quoted(old.name)} by {new.duration - old.duration:.1f} s"
        for old, new in pairs
        if old.duration and new.duration and new.duration > old.duration
    ]:
        warn(f"no times would do within their durations, so these grew: {listed(longer)}.", depth=1)
    return dataclasses.replace(solution, moves=moves, _unmoved=case.scenario)


def _in_any_order(case: Case, options: dict[str, Any]) -> Solution:
    """The times move in the order for which flat-out runs need the least sum of moves."""
    assert case.scenario.separation is not None
    if Master(case, fixed := case.scenario.separation.meetings).any_order() is not None:
        with contextlib.suppress(InfeasibleError, ConvergenceError):
            return solve(case.scenario, **options)
    proposal = eased(case, fixed)  # and if there is none, `solve` says why
    return solve(_drivable(case.in_order(proposal.order)) if proposal else case.scenario, **options)


def _drivable(given: Case) -> Scenario:
    if not proved(given) and optimum(given)[1].succeeded:
        return given.scenario
    best = next(candidates := _candidates(given))
    with contextlib.suppress(ConvergenceError):
        for moves in candidates:
            if moves.size > (1 - _WORTH_IT) * best.size:
                break
            best = moves
    if best.spare > _SPARES[1]:
        warn(
            f"the solver needed {best.spare:g} s to spare on each section, so the times may have "
            "moved further than they must.",
            depth=2,
        )
    return _moved(given, best)


def _candidates(given: Case) -> Iterator[Moves]:
    """Each can be driven. Where the edge curves the other way, a cut bars some more that can."""
    cuts: list[Tangent] = []
    (spare, *more), improving, last = _SPARES, False, None
    for _ in range(_MOST_TRIES):
        moves = least_moves(given, cuts, spare)
        case = Case.of(_moved(given, moves), given.engine, order=given.order)
        tried, outcome = optimum(case, optimise.run_warily)
        # Cuts that moved nothing would only be found again.
        stuck, last = last is not None and moves.same_as(last), moves
        if not outcome.succeeded and not stuck and (found := tangents(case)):
            # To drop a cut may lead round in a circle, which is safe once there is an answer.
            cuts = [c for c in cuts if not improving or all(c.admits(new, spare) for new in found)]
            cuts += found
        elif outcome.succeeded or (outcome.doubtful and optimum(tried)[1].succeeded):
            yield moves
            if not cuts:
                return
            cuts, improving = [cut.eased(_PROBE) for cut in cuts], True
        elif more and not improving:
            spare = more.pop(0)
        else:
            break
    raise ConvergenceError("the search for the nearest timetable gave up, though there may be one.")


def _moved(case: Case, moves: Moves) -> Scenario:
    passages, split = case.passages, len(case.passages.given["windows"])
    times, windows, arrivals, durations = (
        {case.names(k): move for k, move in zip(where, seconds.tolist(), strict=True) if move}
        for where, seconds in (
            (passages.timed, moves.times),
            (passages.windowed[:split], moves.windows[:split]),
            (passages.windowed[split:], moves.windows[split:]),
            (passages.last[passages.with_duration], moves.durations),
        )
    )

    def train(old: Train) -> Train:
        def later(time: float, by: dict[tuple[str, str], float], point: str) -> float:
            return round(time + by[old.name, point], 9) if (old.name, point) in by else time

        leaving, arriving = (
            {p: (later(a, by, p), later(b, by, p)) for p, (a, b) in given.items()}
            for given, by in ((old.windows, windows), (old.arrival_windows, arrivals))
        )
        moved = {p: later(time, times, p) for p, time in old.times.items()}
        moved |= {p: min(max(moved[p], a), b) for p, (a, b) in leaving.items() if p in moved}
        duration = old.duration and later(old.duration, durations, old.destination)
        return dataclasses.replace(
            old, times=moved, windows=leaving, arrival_windows=arriving, duration=duration
        )

    trains = tuple(map(train, case.scenario.trains))
    return revalidated(dataclasses.replace(case.scenario, trains=trains))
