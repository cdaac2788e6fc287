"""The error for a failed solve: a train that cannot keep its times, trains that cannot keep
apart, or a solver that gave up."""

import math

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._errors import ConvergenceError, InfeasibleError, RailaxError, listing
from railax._problem.batches import WarmStart
from railax._problem.case import Case
from railax._runtime import progress
from railax._solve.diagnosis import buffers
from railax._solve.evidence.deadlines import Stretch
from railax._solve.evidence.relaxation import Relaxation
from railax._solve.evidence.verdict import undrivable
from railax._solve.optimum import Result

_UNDRIVABLE = "the timetable cannot be driven."
NEAREST = "`solve --nearest` looks for the least change to the times."


def explain(failed: Result) -> RailaxError:
    """Return the error for a case that was not solved.

    Raises `InfeasibleError` if a train cannot run at all, and `ConvergenceError` if a linear
    program fails.
    """
    if failed.is_proved_infeasible:
        return InfeasibleError(_undrivable(failed, thorough=False) or _inseparable(failed))
    if message := _undrivable(failed, thorough=True):
        return InfeasibleError(message)
    if failed.crowding.gaps.any():
        short = np.where(failed.crowding.gaps, np.inf, 0.0)
        return InfeasibleError(_crowded(failed.case, short, failed.warm_start))
    outcome = failed.outcome
    return ConvergenceError(
        f"the solver stopped after {outcome.iterations} iterations with a residual of "
        f"{outcome.residual:.1e}, and could not show that the timetable is impossible. Times at "
        "the very limit of what a train can do are the usual cause: try windows in their place."
    )


def _undrivable(failed: Result, thorough: bool) -> str | None:
    case = failed.case
    short, misfits = undrivable(case, case.fastest, failed.warm_start, thorough)
    flat_out = set(short)
    lines = [_stretch(case, stretch, stretch in flat_out) for stretch in sorted(short + misfits)]
    return listing(f"{_UNDRIVABLE} {NEAREST}", lines, most=None) if lines else None


def _stretch(case: Case, stretch: Stretch, flat_out: bool) -> str:
    start, end, allowed, needed = stretch
    digits = max(1, -math.floor(math.log10(abs(needed - allowed))))
    complaint = f"needs at least {needed:.{digits}f} s"
    if not flat_out:
        verb = "needs" if needed > allowed else "can take only"
        complaint = f"{verb} {needed:.{digits}f} s to fit its other times"
    dwells = " net of its dwells" * bool(case.parameters.dwell[start + 1 : end + 1].any())
    (train, first), (_, last) = case.quoted(start), case.quoted(end)
    return (
        f"train {train} from {first} to {last} is allowed {allowed:.{digits}f} s{dwells}, "
        f"and {complaint}."
    )


def _inseparable(failed: Result) -> str:
    case = failed.case_for_proofs
    if (short := Relaxation(case).shortfalls()) is None:
        cause = "Even flat out, no times fit a train's windows and its duration."
        return f"{_UNDRIVABLE} {cause} {NEAREST}"
    return _crowded(case, short, failed.warm_start)


def _crowded(case: Case, short: Float[ndarray, " enforced"], warm_start: WarmStart) -> str:
    try:
        least = Relaxation(case).cut()
        least = least if least is None or np.isfinite(short).all() else 0.0
        with progress.stage("Looking for a buffer that can be kept"):
            advice = buffers.advice(case, least, warm_start)
    except ConvergenceError as error:
        advice = f"Which buffer could be kept is unknown, since {error}"
    heading = f"the trains cannot be kept apart. {advice} {NEAREST} As they are, at best:"
    return listing(heading, gap_lines(case, short))


def gap_lines(case: Case, short: Float[ndarray, " enforced"]) -> list[str]:
    """The worst first. An infinite shortfall is one whose size is not known."""
    gaps, broken, lines = case.gaps, np.flatnonzero(short), []
    for k in broken[np.argsort(-np.abs(short[broken]).round(3), kind="stable")]:
        gap = case.layout.constraints.gaps[k]
        (leader, _), (follower, _) = case.quoted(gaps.leader[gap]), case.quoted(gaps.follower[gap])
        place, buffer = case.place(gap), case.parameters.buffer[gap]
        left = "no room" if np.isinf(short[k]) else f"a gap of {buffer - short[k]:.2f} s"
        lines.append(
            f"{'the repeat of ' * bool(gaps.repeat[gap])}{follower} behind {leader} {place}: "
            f"{left} for a buffer of {buffer:g} s"
        )
    return lines
