"""The error for a failed solve: a train that cannot keep its times, trains that cannot keep
apart, or a solver that gave up."""

import math

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._errors import ConvergenceError, InfeasibleError, RailaxError, listing
from railax._problem.case import Case
from railax._problem.problem import Outcome
from railax._solve.diagnosis import buffers, elastic
from railax._solve.diagnosis.deadlines import Stretch
from railax._solve.diagnosis.evidence import proved, undrivable
from railax._solve.diagnosis.relaxation import Relaxation

_UNDRIVABLE = "the timetable cannot be driven."
NEAREST = "`solve --nearest` looks for the least change to the times."


def refuse_if_proved(case: Case) -> None:
    """Raises `InfeasibleError` on the evidence that needs no solve, if there is any."""
    if proved(case):
        raise InfeasibleError(_undrivable(case, thorough=False) or _inseparable(case))


def explain(case: Case, failed: Outcome) -> RailaxError:
    """For a case that `refuse_if_proved` has let pass."""
    if message := _undrivable(case, thorough=True):
        return InfeasibleError(message)
    if (crowded := elastic.crowding(case)).gaps.any():
        return InfeasibleError(_crowded(case, np.where(crowded.gaps, np.inf, 0.0)))
    return ConvergenceError(
        f"the solver stopped after {failed.iterations} iterations with a residual of "
        f"{failed.residual:.1e}, and could not show that the timetable is impossible. Times at "
        "the very limit of what a train can do are the usual cause: try windows in their place."
    )


def _undrivable(case: Case, thorough: bool) -> str | None:
    short, misfits = undrivable(case, case.fastest, thorough)
    lines = [_stretch(case, stretch, stretch in short) for stretch in sorted(short + misfits)]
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


def _inseparable(case: Case) -> str:
    if (short := Relaxation(case).shortfalls()) is None:
        cause = "Even flat out, no times fit a train's windows and its duration."
        return f"{_UNDRIVABLE} {cause} {NEAREST}"
    return _crowded(case, short)


def _crowded(case: Case, short: Float[ndarray, " enforced"]) -> str:
    try:
        least = Relaxation(case).cut()
        advice = buffers.advice(case, least if least is None or np.isfinite(short).all() else 0.0)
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
