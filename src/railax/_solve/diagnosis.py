"""The error for a timetable that was not solved: why not, and what would do.

A train may be unable to keep its times, trains may be unable to keep apart, or the solver may have
given up.
"""

import functools
import math

import numpy as np

from railax._errors import ConvergenceError, InfeasibleError, RailaxError, listing
from railax._numerics.roots import first_true
from railax._problem.batches import WarmStart
from railax._problem.case import Case
from railax._railway.line import Line
from railax._railway.names import listed, quoted
from railax._railway.scenario import Connection
from railax._runtime import progress
from railax._solve.evidence import Stretch, undrivable_stretches
from railax._solve.relaxation import connection_shortfalls, least_buffer_reduction, shortfalls
from railax._solve.solve_case import Result, solve_case
from railax._timetable.order import ByGap

_UNDRIVABLE = "the timetable cannot be driven."
NEAREST = "`solve --nearest` looks for the least change to the times."
_NEAREST_DRIVABLE = "`--nearest` looks for the least change to the times."
_NO_BUFFER = "No buffer can be kept, not even 0: free some times, or move the trains apart."
_NONE_FOUND = "No solve succeeded with another buffer either."

STEP = 0.1  # s: the precision to which the nearest buffer is found
_PROBES = [(4**k - 1) // 3 for k in range(10)]  # steps from the bound: 0, 1, 5, … over two hours
_ON_A_STEP = 1e-3  # steps: a bound this near to a whole number of steps counts as that number


def explain(failed: Result) -> RailaxError:
    """Return the error for a case that was not solved.

    Raises `InfeasibleError` if a train cannot run at all, and `ConvergenceError` if a linear
    program fails.
    """
    if failed.case.state is not None:
        return failed.refusal or _gave_up(failed, "the trains cannot go on.")
    if failed.is_proved_infeasible:
        return InfeasibleError(_undrivable(failed, thorough=False) or _inseparable(failed))
    message = _undrivable(failed, thorough=True)
    if message:
        return InfeasibleError(message)
    if failed.crowding.gaps.any():
        shortfall = np.where(failed.crowding.gaps, np.inf, 0.0)
        return InfeasibleError(_describe_crowding(failed.case, shortfall, failed.warm_start))
    return _gave_up(
        failed,
        "the timetable is impossible. Times at the very limit of what a train can do are the "
        "usual cause: try windows in their place.",
    )


def missed_connections(case: Case) -> InfeasibleError | None:
    """Return the error for connections that even flat-out runs would miss, if there are any."""
    scenario = case.scenario
    if case.state is not None or not scenario.connections:
        return None
    shortfalls = connection_shortfalls(case.in_order(None).with_working_set(()))
    lines = [
        f"{describe_connection(each, scenario.line)} At best it is {short:.2f} s short."
        for each, short in zip(scenario.connections, shortfalls.tolist(), strict=False)
        if short
    ]
    heading = f"the connections cannot be kept, even flat out. {NEAREST}"
    return InfeasibleError(listing(heading, lines)) if lines else None


def describe_connection(connection: Connection, line: Line) -> str:
    """Say what a connection asks for, in a sentence."""
    arriving, departing, at = map(
        quoted, (connection.arriving, connection.departing, connection.at or "")
    )
    words = f"{departing} leaves {at} at least {connection.minimum:g} s after {arriving} arrives"
    if connection._stands_on(line):
        return f"{words}, and their unit stands on the line until then, since it has no siding."
    return f"{words}."


def _gave_up(failed: Result, not_shown: str) -> ConvergenceError:
    """Return the error for a solver that gave up. `not_shown` is what it could not prove."""
    outcome = failed.optimum.outcome
    return ConvergenceError(
        f"the solver stopped after {outcome.iterations} iterations with a residual of "
        f"{outcome.residual:.1e}, and could not show that {not_shown}"
    )


def _undrivable(failed: Result, thorough: bool) -> str | None:
    """Return a message that lists the stretches which cannot be driven, or None if none is."""
    short, misfits = undrivable_stretches(failed.case, failed.warm_start, thorough)
    flat_out = set(short)
    faults: dict[tuple[int, int, bool], list[Stretch]] = {}
    for each in sorted(short + misfits):
        start, end = failed.case.passages.point[[each.start, each.end]].tolist()
        faults.setdefault((start, end, each in flat_out), []).append(each)
    lines = [_describe(failed.case, alike, is_short) for (*_, is_short), alike in faults.items()]
    advice = NEAREST if failed.case.graph.separated else _NEAREST_DRIVABLE
    return listing(f"{_UNDRIVABLE} {advice}", lines, most=None) if lines else None


def _describe(case: Case, alike: list[Stretch], flat_out: bool) -> str:
    """Say what time a stretch is allowed and what it needs, for the worst of the trains on it.

    What it needs is its `flat_out` time, or else the time that would fit the train's other times.
    """
    worst = max(alike, key=lambda each: round(abs(each.needed - each.allowed), 3))
    start, end, allowed, needed = worst
    digits = max(1, -math.floor(math.log10(abs(needed - allowed))))
    complaint = f"needs at least {needed:.{digits}f} s"
    if not flat_out:
        verb = "needs" if needed > allowed else "can take only"
        complaint = f"{verb} {needed:.{digits}f} s to fit its other times"
    dwells = " net of its dwells" if case.graph.dwell[start + 1 : end + 1].any() else ""
    (train, first), (_, last) = case.quoted(start), case.quoted(end)
    others = [case.quoted(each.start)[0] for each in alike if each is not worst]
    likewise = f" Likewise, by no more: {listed(others)}." if others else ""
    return (
        f"train {train} from {first} to {last} is allowed {allowed:.{digits}f} s{dwells}, "
        f"and {complaint}.{likewise}"
    )


def _inseparable(failed: Result) -> str:
    """Say why even flat-out runs cannot keep a case's constraints, though no stretch is short."""
    case = failed.case_for_proofs
    shortfall = shortfalls(case)
    if shortfall is None:
        cause = "Even flat out, no times fit a train's windows and its duration."
        return f"{_UNDRIVABLE} {cause} {NEAREST}"
    return _describe_crowding(case, shortfall, failed.warm_start)


def _describe_crowding(case: Case, shortfall: ByGap, warm_start: WarmStart) -> str:
    """Write the message for trains that cannot be kept apart.

    It gives the nearest buffer that can be kept, and then lists the gaps that fall short.
    """
    try:
        least = least_buffer_reduction(case)
        if least is None:
            # That proves nothing for gaps that are equations with different buffers, since the
            # program does not allow for buffers that reach 0 one by one.
            is_uneven = case.gaps.equal and np.ptp(case.graph.buffer)
            advice = "No cut in the buffers was found." if is_uneven else _NO_BUFFER
        else:
            least = least if np.isfinite(shortfall).all() else 0.0
            with progress.stage("Looking for a buffer that can be kept"):
                advice = _nearest_buffer(case, least, warm_start, patient=False)
    except ConvergenceError as error:
        advice = f"Which buffer could be kept is unknown, since {error}"
    heading = f"the trains cannot be kept apart. {advice} {NEAREST} As they are, at best:"
    return listing(heading, describe_shortfalls(case, shortfall))


def describe_shortfalls(case: Case, shortfall: ByGap) -> list[str]:
    """List the gaps that fall short, the worst first. An infinite shortfall is of unknown size."""
    broken, lines = np.flatnonzero(shortfall), []
    for gap in broken[np.argsort(-np.abs(shortfall[broken]).round(3), kind="stable")]:
        buffer = case.graph.buffer[gap]
        left = (
            "no room" if np.isinf(shortfall[gap]) else f"a gap of {buffer - shortfall[gap]:.2f} s"
        )
        lines.append(f"{case.describe_gap(gap)}: {left} for a buffer of {buffer:g} s")
    return lines


def _nearest_buffer(case: Case, least: float, warm_start: WarmStart, patient: bool) -> str:
    """Search for the nearest buffer that can be kept, and return a sentence that gives it.

    `least` is a bound on the seconds that must come off every buffer. The search goes on from there
    in steps of `STEP`. Unless `patient`, each solve gets one attempt, which may stop early on a
    short section. If that leaves a doubt, the search is made again with the fallbacks.
    """
    buffer, constraints = np.asarray(case.graph.buffer), case.layout.constraints
    largest = buffer[case.graph.arcs.source[constraints.arc[constraints.is_gap]]].max()
    direction = -1 if least >= 0 else 1

    def in_steps(cut: float) -> int:
        return direction * math.ceil(direction * (largest - cut) / STEP - _ON_A_STEP)

    first = in_steps(least)

    def cut_after(steps: int) -> float:
        return largest - max(first + direction * steps, 0) * STEP

    @functools.cache
    def solve_after(steps: int) -> Result:
        changed = case.with_buffers(np.maximum(buffer - cut_after(steps), 0.0))
        return solve_case(
            changed,
            warm_start=warm_start,
            give_up=lambda failed: not patient or failed.is_infeasible,
        )

    skipped = 0
    if direction < 0 and not solve_after(0).succeeded:
        # Trains need room to regain speed, which the bound ignores.
        skipped = max(first - in_steps(cut_after(0) + solve_after(0).crowding.cut), 1)
    probes = [skipped + steps for steps in _PROBES]
    last = next((k for k, each in enumerate(probes) if cut_after(each) >= largest), len(probes) - 1)
    probes = [skipped - 1, *probes[: last + 1]] if skipped else probes[: last + 1]
    steps = first_true(lambda steps: solve_after(steps).succeeded, probes)
    if steps is None:
        # Where gaps are equations, a smaller buffer is no easier, so the last probe proves nothing.
        if not case.gaps.equal and solve_after(probes[-1]).is_infeasible:
            return _NO_BUFFER
    elif steps == 0 or solve_after(steps - 1).is_infeasible:
        return f"{_describe_cut(case, cut_after(steps))}."
    if not patient:
        return _nearest_buffer(case, least, warm_start, patient=True)
    doubt = "or perhaps a nearer one, on which the solver did not converge"
    return _NONE_FOUND if steps is None else f"{_describe_cut(case, cut_after(steps))}, {doubt}."


def _describe_cut(case: Case, cut: float) -> str:
    """Say which buffer can be kept, if `cut` seconds come off the scenario's."""
    assert case.scenario.separation is not None
    buffer = case.scenario.separation.buffer
    if isinstance(buffer, tuple):
        change = "shorter (but at least 0)" if cut > 0 else "longer"
        return f"The nearest that can be kept have every buffer {abs(cut):g} s {change}"
    extreme = "largest" if cut > 0 else "smallest"
    return f"The {extreme} buffer that can be kept is {buffer - cut:g} s"
