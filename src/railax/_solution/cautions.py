"""Warnings about a solution that stands, but is probably not what was meant."""

from collections.abc import Iterator

import numpy as np

from railax._railway.names import quoted
from railax._railway.scenario import Scenario
from railax._solution.details import details
from railax._solution.protection import weak_protection
from railax._solution.records import Run
from railax._solution.solution import Solution

_WALKING_PACE = 1.0  # m/s


def cautions(solution: Solution) -> Iterator[str]:
    for train in np.flatnonzero(details(solution).may_creep):
        yield from _creeping(solution.trains[train])
    yield from weak_protection(solution)
    yield from _free_tunnels(solution.scenario)
    yield from missed_meetings(solution)


def _creeping(run: Run) -> Iterator[str]:
    """Yield a warning if a train slows to under a walking pace between two stops."""
    slow = [phase for phase in run.phases[1:] if 0 < phase.start_speed < _WALKING_PACE]
    slow = [phase for phase in slow if phase.mode in ("hold", "power")]
    if slow:
        phase = min(slow, key=lambda phase: phase.start_speed)
        ahead = phase.end - phase.start
        before = [point for point in run.points if (phase.start - point.position) * ahead >= 0]
        start, end = before[-1], run.points[len(before)]
        yield (
            f"train {quoted(run.name)} has so much time between {quoted(start.name)} and "
            f"{quoted(end.name)} that it slows to {phase.start_speed:.2f} m/s. "
            "It probably wants a stop there."
        )


def missed_meetings(solution: Solution) -> Iterator[str]:
    """Yield a warning for each fixed meeting that does not happen.

    That can be so in `check`, which goes by the times, or once trains are too late for one.
    """
    separation = solution.scenario.separation
    for fixed in separation.meetings if separation else ():
        if not any(fixed in each.fixed for each in details(solution).all_encounters):
            first, second = map(quoted, fixed.trains)
            yield (
                f"as they run, {first} and {second} do not meet at {quoted(fixed.at)}, as "
                "separation.meetings says they must."
            )


def _free_tunnels(scenario: Scenario) -> Iterator[str]:
    for name, stock in scenario._stock_in_use.items() if scenario.line.tunnels else ():
        if not stock.tunnel_resistance:
            yield f"stock {quoted(name)} has no tunnel_resistance, so the tunnels cost it nothing."
