"""The earliest and the latest times that some arcs allow, as longest paths by Bellman-Ford."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from railax._timetable.arcs import Arcs, Kind
from railax._timetable.passages import EventTimes, Passages

_ROUNDING = 1e-6  # s, by which an arc may be broken

_Times = Float[ndarray, " nodes"]


@dataclass(frozen=True)
class TimeBounds:
    """The earliest and the latest time of each event."""

    earliest: EventTimes
    latest: EventTimes

    @property
    def middle(self) -> EventTimes:
        return (self.earliest + self.latest) / 2

    def least_slack(self, arcs: Arcs) -> Float[ndarray, " arcs"]:
        """Return the least slack that each arc can have at any times within these bounds."""
        return np.asarray(self.earliest[arcs.head] - self.latest[arcs.tail] - arcs.bound)


@dataclass(frozen=True)
class FastestRuns:
    """The trains' quickest ways from event to event, which carry a bound along a whole run.

    Attributes:
        time: When each event would be if its train ran flat out, with the least dwells. Only the
            differences between one train's times matter.
    """

    passages: Passages
    time: EventTimes

    def arcs(self) -> Arcs:
        """Return an arc from each event to the same train's next one."""
        events = self.passages.running_order
        same_train = np.diff(self.passages.event_train[events]) == 0
        tail, head = events[:-1][same_train], events[1:][same_train]
        return Arcs.of(Kind.RUN, tail, head, self.time[head] - self.time[tail])

    def carry_forwards(self, earliest: EventTimes) -> EventTimes:
        """Pass each event's earliest time on to its train's later events."""
        runs, carried = self.passages.events_by_train, earliest.copy()
        delay = np.maximum.accumulate((earliest - self.time)[runs], axis=1)
        carried[runs] = self.time[runs] + delay
        return np.maximum(earliest, carried)

    def carry_backwards(self, latest: EventTimes) -> EventTimes:
        """Pass each event's latest time back to its train's earlier events."""
        runs, carried = self.passages.events_by_train[:, ::-1], latest.copy()
        delay = np.minimum.accumulate((latest - self.time)[runs], axis=1)
        carried[runs] = self.time[runs] + delay
        return np.minimum(latest, carried)


class PositiveCycle(Exception):
    """Raised when no times keep all the arcs, since some events each wait for the next.

    Attributes:
        arcs: The numbers of the arcs of the cycle, listed against their direction. If the search
            was given `FastestRuns`, they are instead the arcs that were still broken at its end.
    """

    def __init__(self, arcs: list[int]) -> None:
        super().__init__("the arcs have a cycle of positive length")
        self.arcs = arcs


def earliest_times(
    arcs: Arcs,
    start: _Times,
    runs: FastestRuns | None = None,
    ceiling: _Times | None = None,
    rounds: int | None = None,
) -> _Times:
    """Return the earliest times, from `start` on, that keep some inequalities.

    Args:
        arcs: The inequalities. Their ends may number anything, such as whole trains.
        start: A lower bound on each time, which may be minus infinity.
        runs: Flat-out running times to keep as well. Each round carries a bound along a whole run.
        ceiling: A time beyond which no arc pushes its head, even if it is then broken.
        rounds: The most rounds of Bellman-Ford to make. If it is given, the result may be only a
            lower bound, and no error is raised.

    Raises:
        PositiveCycle: If there are no such times.
    """
    time = start if runs is None else runs.carry_forwards(start)
    cause = np.full(len(start), -1)  # the arc that last raised each time
    most_rounds = min(len(arcs), len(start)) + 2 if rounds is None else rounds
    for _ in range(most_rounds):
        wanted = time[arcs.tail] + arcs.bound
        if ceiling is not None:
            wanted = np.minimum(wanted, ceiling[arcs.head])
        broken = np.flatnonzero(wanted > time[arcs.head] + _ROUNDING)
        if not len(broken):
            return time
        broken = broken[np.argsort(wanted[broken], kind="stable")]  # so that the latest is set last
        time = time.copy()
        time[arcs.head[broken]], cause[arcs.head[broken]] = wanted[broken], broken
        if runs is not None:
            time = runs.carry_forwards(time)
    if rounds is not None:
        return time
    raise PositiveCycle(_cycle(arcs, cause, broken[-1]) if runs is None else broken.tolist())


def latest_times(
    arcs: Arcs,
    end: _Times,
    runs: FastestRuns | None = None,
    floor: _Times | None = None,
    rounds: int | None = None,
) -> _Times:
    """Return the latest times, up to `end`, that keep some inequalities.

    It is `earliest_times` with the clock running backwards, and takes the same arguments.
    """
    backwards = replace(arcs, tail=arcs.head, head=arcs.tail)
    reverse_runs = None if runs is None else _ReverseRuns(runs.passages, runs.time)
    ceiling = None if floor is None else -floor
    return -earliest_times(backwards, -end, reverse_runs, ceiling, rounds)


class _ReverseRuns(FastestRuns):
    """The same runs, on a clock that runs backwards."""

    def carry_forwards(self, earliest: EventTimes) -> EventTimes:
        return -self.carry_backwards(-earliest)


def _cycle(arcs: Arcs, cause: Int[ndarray, " nodes"], last: int) -> list[int]:
    """Return the cycle that is found by walking back from the arc `last`.

    `cause` gives the arc that last raised each time, which is the next step of the walk.
    """
    path = [int(last)]
    while True:
        before = int(cause[arcs.tail[path[-1]]])
        if before in path:
            return path[path.index(before) :]
        path.append(before)
