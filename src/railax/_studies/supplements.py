"""`running_times`: each leg's minimum running time, and what a timetable allows on top of it."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._railway.names import counted
from railax._railway.scenario import Scenario
from railax._solution.frames import DataFrame, frame_of_rows
from railax._solution.solution import FORMAT
from railax._solve.answer import case_for
from railax._timetable.arcs import Kind
from railax._timetable.passages import Some
from railax._validation import arguments


class Leg(NamedTuple):
    """A run from one stop to another, whose times leave out the dwells.

    Attributes:
        train: The train's name.
        start: The name of the point at which it starts.
        end: The name of the point at which it ends.
        minimum: The running time flat out, in seconds.
        allowed: The running time in the timetable, in seconds, or None where it does not say.
    """

    train: str
    start: str
    end: str
    minimum: float
    allowed: float | None

    @property
    def supplement(self) -> float | None:
        """The time to spare as a share of the minimum, or None if `allowed` is None."""
        return None if self.allowed is None else self.allowed / self.minimum - 1


class RunningTimes(NamedTuple):
    """The result of `railax.running_times`.

    Attributes:
        legs: A row for each leg, from one stop to the next.
        runs: A row for each train, from its origin to its destination.
    """

    legs: tuple[Leg, ...]
    runs: tuple[Leg, ...]

    def __repr__(self) -> str:
        return (
            f"<RunningTimes: {counted(len(self.legs), 'leg')} in {counted(len(self.runs), 'run')}>"
        )

    def to_pandas(self, table: str = "legs") -> DataFrame:
        """Return a data frame, with each row's `supplement`. It needs pandas.

        Args:
            table: "legs" or "runs".
        """
        legs = getattr(self, arguments.choice("table", table, self._fields))
        return frame_of_rows(((*leg, leg.supplement) for leg in legs), (*Leg._fields, "supplement"))

    def to_dict(self) -> dict[str, Any]:
        """Return the plain data that `railax running-times --json` prints."""
        tables = {
            name: [leg._asdict() | {"supplement": leg.supplement} for leg in legs]
            for name, legs in self._asdict().items()
        }
        return {"format": FORMAT, **tables}


def running_times(scenario: Scenario, *, cell: float | None = None) -> RunningTimes:
    """Find each leg's minimum running time, and compare it with the time in the timetable.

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
    clock, dwell_clock = case.fastest, graph.dwell_clock
    time = np.full(len(passages), np.nan)
    time[passages.timed] = graph.prescribed[passages.timed]
    arrive_by = passages.last[[train.arrive_by for train in case.scenario.trains]]
    time[arrive_by] = graph.windows.latest[arrive_by]
    time -= dwell_clock
    first, last = passages.first, passages.last
    journey = time[last] - time[first]
    durations = graph.arcs.only(Kind.DURATION)
    journey[passages.train[durations.tail]] = graph.net(durations)
    start, end = passages.legs
    is_whole_run = np.isin(start, first) & np.isin(end, last)
    allowed = np.where(is_whole_run, journey[passages.train[start]], time[end] - time[start])

    def legs(start: Some, end: Some, allowed: Float[ndarray, " some"]) -> tuple[Leg, ...]:
        """Make a row for each pair of passages. An allowed time of NaN becomes None."""
        return tuple(
            Leg(*case.names(a), case.names(b)[1], least, None if np.isnan(seconds) else seconds)
            for a, b, least, seconds in zip(
                start, end, (clock[end] - clock[start]).tolist(), allowed.tolist(), strict=True
            )
        )

    return RunningTimes(legs(start, end, allowed), legs(first, last, journey))
