"""What is probably not meant, in a solution that stands."""

from collections.abc import Iterator

from railax._railway.names import quoted
from railax._railway.scenario import Scenario
from railax._schedule.solution import Run, Solution

_WALKING_PACE = 1.0  # m/s


def cautions(solution: Solution) -> Iterator[str]:
    for run in solution.trains:
        yield from _creeping(run)
    yield from _unprotected(solution.scenario)
    yield from _free_tunnels(solution.scenario)


def _creeping(run: Run) -> Iterator[str]:
    origin = run.points[0].position
    slow = [p for p in run.phases if 0 < p.start_speed < _WALKING_PACE and p.start > origin]
    if slow := [phase for phase in slow if phase.mode in ("hold", "power")]:
        phase = min(slow, key=lambda phase: phase.start_speed)
        before = [point for point in run.points if point.position <= phase.start]
        start, end = before[-1], run.points[len(before)]
        yield (
            f"train {quoted(run.name)} has so much time between {quoted(start.name)} and "
            f"{quoted(end.name)} that it slows to {phase.start_speed:.2f} m/s. "
            "It probably wants a stop there."
        )


def _unprotected(scenario: Scenario) -> Iterator[str]:
    if scenario.separation is None or len(scenario.trains) == 1:
        return
    clear, index = scenario.separation.clear_sections, scenario.line._index
    for train in scenario.trains:
        if index[train.destination] - index[train.origin] <= clear:
            yield (
                f"train {quoted(train.name)} is in no gap, so nothing keeps it apart from the "
                f"others: with clear_sections = {clear}, a gap needs a run of {clear + 1} sections."
            )


def _free_tunnels(scenario: Scenario) -> Iterator[str]:
    for name in dict.fromkeys(train.stock for train in scenario.trains if scenario.line.tunnels):
        if not scenario.stock[name].tunnel_resistance:
            yield f"stock {quoted(name)} has no tunnel_resistance, so the tunnels cost it nothing."
