"""The least time for each leg, and what a timetable allows on top of it."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._railway.scenario import Scenario
from railax._solution.solution import FORMAT
from railax._solve.answer import case_for
from railax._timetable.arcs import Kind
from railax._timetable.passages import Some


class Leg(NamedTuple):
    """A run from one stop to another, whose times leave out the dwells.

    Attributes:
        train: Its name.
        start: The name of a point, as is `end`.
        minimum: Seconds, flat out.
        allowed: Seconds, or None where the timetable does not say.
    """

    train: str
    start: str
    end: str
    minimum: float
    allowed: float | None

    @property
    def supplement(self) -> float | None:
        """The time to spare, as a share of the minimum."""
        return None if self.allowed is None else self.allowed / self.minimum - 1


class RunningTimes(NamedTuple):
    """The result of `railax.running_times`.

    Attributes:
        legs: From each stop to the next.
        runs: From each train's origin to its destination.
    """

    legs: tuple[Leg, ...]
    runs: tuple[Leg, ...]

    def to_dict(self) -> dict[str, Any]:
        """The plain data that `railax running-times --json` prints."""
        tables = {
            name: [leg._asdict() | {"supplement": leg.supplement} for leg in legs]
            for name, legs in self._asdict().items()
        }
        return {"format": FORMAT, **tables}


def running_times(scenario: Scenario, *, cell: float | None = None) -> RunningTimes:
    """Run each train flat out, and compare that with its timetable.

    Args:
        scenario: As for `solve`.
        cell: As for `solve`, in metres.

    Raises:
        ScenarioError: If `load` would refuse the scenario.
        InfeasibleError: If a train cannot run at all, as on a gradient that stalls it.

    Examples:
        >>> run = railax.running_times(railax.example("glasgow-edinburgh")).runs[0]
        >>> run.train, run.allowed, run.minimum < run.allowed
        ('T1', 3000.0, True)
    """
    case = case_for(scenario, cell=cell, separated=False)
    passages, graph = case.passages, case.graph
    clock, dwelt = case.fastest, graph.dwell_clock
    time = np.full(len(passages), np.nan)
    time[passages.timed] = graph.prescribed[passages.timed]
    time -= dwelt
    first, last = passages.first, passages.last
    journey = time[last] - time[first]
    durations = graph.arcs.only(Kind.DURATION)
    journey[passages.train[durations.tail]] = graph.net(durations)
    start, end = passages.legs
    whole = np.isin(start, first) & np.isin(end, last)
    allowed = np.where(whole, journey[passages.train[start]], time[end] - time[start])

    def legs(start: Some, end: Some, allowed: Float[ndarray, " some"]) -> tuple[Leg, ...]:
        return tuple(
            Leg(*case.names(a), case.names(b)[1], least, None if np.isnan(seconds) else seconds)
            for a, b, least, seconds in zip(
                start, end, (clock[end] - clock[start]).tolist(), allowed.tolist(), strict=True
            )
        )

    return RunningTimes(legs(start, end, allowed), legs(first, last, journey))
