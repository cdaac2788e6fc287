"""The least change to a timetable that lets it be driven and separated, by cutting planes.

With each section at least its flat-out time, that is a quadratic program in the times, and is
exact from stop to stop. Sections that meet at speed also constrain each other. There the
elastic problem finds the closest times that can be driven, and the tangent at those is a cut.
"""

import contextlib
import dataclasses
import time
from collections.abc import Iterator, Sequence

from railax._errors import ConvergenceError, InfeasibleError, warn
from railax._problem.batches import WarmStart
from railax._problem.case import Case
from railax._problem.optimum import Optimum
from railax._problem.options import Progress, SearchLimits
from railax._railway.names import counted, listed, quoted
from railax._railway.scenario import Scenario
from railax._railway.train import Train
from railax._runtime.progress import report, stage
from railax._solution.details import with_details
from railax._solution.reading import moves_from
from railax._solution.solution import Solution
from railax._solve.answer import Answer, answer, case_for
from railax._solve.evidence import Tangent, too_short
from railax._solve.order.master import Master, least_shifted_order
from railax._solve.solve import risk_buffering, solve_by_method, with_cautions, with_free_choice
from railax._solve.solve_case import Result, has_undrivable_leg, solve_case
from railax._studies.least_moves import MoveProgram, Moves
from railax._validation.data import recheck_scenario

# Seconds that each section keeps over its least time, since the solver needs some room. The next
# is taken whenever the solver fails and shows no reason.
_SUPPLEMENTS = 0.01, 0.1, 0.3, 1.0, 3.0, 10.0
_PROBE = 2.0  # s by which the cuts are relaxed, so that they are drawn again near the latest times
_LEAST_GAIN = 1e-3  # the share of the squared moves that this must save, to be tried again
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
    case, limits = case_for(scenario, model, cell), SearchLimits.of(time_limit, progress)
    with_buffers = risk_buffering(case.scenario, risk, theta, deviation, method)
    solution = nearest_solution(case, method, limits, WarmStart())
    try:
        solution = with_buffers(solution, limits)
    except InfeasibleError as error:
        raise InfeasibleError(f"{_NOT_FOR_A_RISK} {error}") from None
    return with_cautions(with_moves(solution, case.scenario))


def nearest_solution(
    given: Case, method: str, limits: SearchLimits, warm_start: WarmStart
) -> Solution:
    """Solve the nearest timetable that can be kept, or raise the error that says why none can.

    The trains are kept apart only if the `given` case keeps them so.
    """
    started = time.perf_counter()
    found = _nearest_answer(given, limits, warm_start)
    if not given.graph.separated:
        return found.solution(started)
    moved = Case.of(found.result.case.scenario, given.engine)
    if method == "newton" and (found.search or not moved.has_choice):
        return with_free_choice(found.solution(started), given.engine, limits)
    return solve_by_method(moved, method, started, limits, found.result.warm_start)


def with_moves(solution: Solution, given: Scenario) -> Solution:
    """Fill in a solution's `moves`, which count from the timetable as it was `given`."""
    moves = moves_from(given, solution.trains)
    return dataclasses.replace(with_details(solution, unmoved=given), moves=moves)


def _nearest_answer(given: Case, limits: SearchLimits, warm_start: WarmStart) -> Answer:
    """Find the nearest times that can be driven, and their optimum in some order of the trains.

    The answer's case has the scenario as moved. Where trains can meet, the times move in the
    order for which flat-out runs need the least sum of moves. If there is none, the answer is a
    failure that says why.
    """
    with stage("Finding the nearest timetable"):
        as_given = answer(given, limits, warm_start) if _may_be_drivable(given) else None
        if as_given is not None and as_given.succeeded:
            return as_given
        if given.has_choice and given.graph.separated:
            proposal = least_shifted_order(given, limits=limits)
            if proposal is None:
                return as_given or answer(given, limits, warm_start)
            given = given.in_order(proposal.order)
        result = _best_candidate(given, warm_start)
    pairs = zip(given.scenario.trains, result.case.scenario.trains, strict=True)
    longer = [
        f"{quoted(old.name)} by {new.duration - old.duration:.1f} s"
        for old, new in pairs
        if old.duration and new.duration and new.duration > old.duration
    ]
    if longer:
        warn(f"no times would do within their durations, so these grew: {listed(longer)}.", depth=3)
    return Answer(result)


def _may_be_drivable(case: Case) -> bool:
    """Return whether flat-out runs keep each train's times, in some order if trains can meet.

    That is necessary for the timetable to be solved as it stands, but not sufficient.
    """
    if too_short(case, case.fastest):
        return False
    if not (case.has_choice and case.graph.separated):
        return True
    return Master.of(case).any_order() is not None


def _best_candidate(given: Case, warm_start: WarmStart) -> Result:
    """Take candidates until the next gains too little, and return the result of the best one."""
    candidates = _candidates(given, warm_start)
    best, result = next(candidates)
    with contextlib.suppress(ConvergenceError):
        for moves, optimum in candidates:
            if moves.size > (1 - _LEAST_GAIN) * best.size:
                break
            best, result = moves, optimum
    if best.supplement > _SUPPLEMENTS[1]:
        warn(
            f"the solver needed {best.supplement:g} s to spare on each section, so the times may "
            "have moved further than they must.",
            depth=4,
        )
    case = dataclasses.replace(result.case, scenario=recheck_scenario(result.case.scenario))
    return dataclasses.replace(result, case=case, attempt=Optimum(case, result.optimum.outcome))


def _candidates(given: Case, warm_start: WarmStart) -> Iterator[tuple[Moves, Result]]:
    """Yield moves that can be driven, each with the result of solving the moved timetable.

    The times that can be driven are not always a convex set, so a cut may bar some of them. So once
    there is a candidate, the cuts are relaxed and drawn again, in the hope of smaller moves. Raise
    `ConvergenceError` on giving up.
    """
    cuts: list[Tangent] = []
    program, working_set = MoveProgram(given), None
    supplement, *larger_supplements = _SUPPLEMENTS
    improving = False  # whether a candidate has been found already
    last = None
    for tries in range(_MOST_TRIES):
        report(f"{counted(tries, 'timetable')} tried")
        moves = program.least_moves(cuts, supplement)
        # Cuts that moved nothing would only be found again.
        stuck = last is not None and moves.same_as(last)
        last = moves
        moved, graph = _apply_moves(given, moves), given.graph
        case = Case.of(moved, given.engine, separated=graph.separated, order=graph.order)
        give_up = None if stuck else has_undrivable_leg
        result = solve_case(
            case.with_working_set(working_set), warm_start=warm_start, give_up=give_up
        )
        working_set = result.case.working_set
        if result.succeeded:
            yield moves, result
            if not cuts:
                return
            cuts, improving = [cut.relaxed_by(_PROBE) for cut in cuts], True
        elif not stuck and result.tangents:
            found = result.tangents
            # To drop a cut may lead round in a circle, which is safe once there is an answer.
            cuts = [
                c for c in cuts if not improving or all(c.admits(new, supplement) for new in found)
            ]
            cuts += found
        elif larger_supplements and not improving:
            supplement = larger_supplements.pop(0)
        else:
            break
    raise ConvergenceError("the search for the nearest timetable gave up, though there may be one.")


def _apply_moves(case: Case, moves: Moves) -> Scenario:
    """Return a case's scenario with its times, windows and durations moved."""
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
        """Return one train with its moves applied, and each time kept inside its moved window."""

        def later(given: float, by: dict[tuple[str, str], float], point: str) -> float:
            return round(given + by[old.name, point], 9) if (old.name, point) in by else given

        leaving, arriving = (
            {p: (later(a, by, p), later(b, by, p)) for p, (a, b) in given.items()}
            for given, by in ((old.windows, windows), (old.arrival_windows, arrivals))
        )
        moved = {p: later(given, times, p) for p, given in old.times.items()}
        if old.arrive_by:
            moved[old.destination] = later(old.times[old.destination], windows, old.destination)
        moved |= {p: min(max(moved[p], a), b) for p, (a, b) in leaving.items() if p in moved}
        duration = old.duration and later(old.duration, durations, old.destination)
        return dataclasses.replace(
            old, times=moved, windows=leaving, arrival_windows=arriving, duration=duration
        )

    trains = tuple(map(train, case.scenario.trains))
    return dataclasses.replace(case.scenario, trains=trains)
