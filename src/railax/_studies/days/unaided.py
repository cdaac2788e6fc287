"""A day with no re-planning: late drivers run flat out, and all stop at red signals.

The day is a discrete-event simulation. Each driver is a generator, which drives on to the next
place where a signal could matter, and yields until the other trains have caught up with its clock.
So a release that has no time yet lies in the future.

A block's entry signal clears for a train once its leader there, in the plan's order, has released
the block as the rule says, and the times to release and set up and the gap's buffer have passed.
A re-plan keeps the buffers too, so the two ways of running compare. The approach of a blocking time
does not count, since it is there for the driver to brake in. A train also waits for its
connections, however late they are.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from railax._errors import InfeasibleError, ScenarioError
from railax._numerics.arrays import AnyArray
from railax._problem.case import Case
from railax._problem.state import Plan
from railax._railway.clock import CONFLICT
from railax._railway.names import SEVERAL, listed
from railax._studies.days.course import Course, Delays, Log, Nodes, Pieces, catch_up_speeds, courses
from railax._timetable.order import listed_order
from railax._timetable.passages import EventTimes, Some

_TOLERANCE = 2 * CONFLICT  # s, by which a signal may be passed too soon: twice a plan's limit


class BlockSignal(NamedTuple):
    """A signal as one train meets it, with what must happen before it clears."""

    # The events of other trains that it waits for, each with the seconds that must then pass.
    releases: tuple[tuple[int, float], ...]

    def clears(self, time: EventTimes) -> float:
        """Return the time at which the signal clears, given the times of all the events."""
        return max(time.item(event) + lag for event, lag in self.releases)


def signals_of(case: Case, plan: Plan) -> dict[int, BlockSignal]:
    """Return a plan's signals, each by the passage that a train may not leave while it is red.

    Raise `ScenarioError` if the plan itself has a train pass a red signal.
    """
    separation, sequencing = case.scenario.separation, case.graph.sequencing
    if separation is None or sequencing is None:
        return {}
    gaps, blocks = case.gaps, case.graph.blocks
    releases, waits, lag = gaps.leader, gaps.follower, separation._signalling_time
    if sequencing.rule.heeds_length:
        waits = _waiting_places(case, waits, blocks.enters[gaps.occupations[1]])
    at_red = np.flatnonzero(plan.time[waits] < plan.time[releases] + lag - CONFLICT)
    if len(at_red):
        k = at_red.item(0)
        (leader, _), (follower, point) = case.quoted(releases[k]), case.quoted(waits[k])
        raise ScenarioError(
            f"even with no delay, {follower} would pass {point} at red, behind {leader}. "
            "Solve the scenario with every gap enforced."
        )
    # A plan from `check` may have less than a gap's buffer, and then only that much is kept.
    lags = np.minimum(lag + case.graph.buffer, plan.time[waits] - plan.time[releases]).clip(lag)
    if not sequencing.rule.heeds_length:
        # Under the paper's rule no train holds the last sections of its run, so the plan may put
        # two trains in one of them. Wherever the plan does not, a signal guards the section too.
        leader, follower, _ = listed_order(blocks, False)
        leaves, enters = blocks.releases[leader], blocks.enters[follower]
        apart = plan.time[enters] > plan.time[leaves] - CONFLICT
        releases, waits = np.append(releases, leaves[apart]), np.append(waits, enters[apart])
        lags = np.append(lags, np.full(apart.sum(), lag))
    return _signals_at(waits, releases, lags)


def _signals_at(
    waits: Some, releases: Some, lags: Float[AnyArray, " some"]
) -> dict[int, BlockSignal]:
    """Gather the releases and their lags into a signal for each passage where a train `waits`."""
    found = defaultdict(list)
    for passage, event, lag in zip(waits.tolist(), releases.tolist(), lags.tolist(), strict=True):
        found[passage].append((event, lag))
    return {passage: BlockSignal(tuple(each)) for passage, each in found.items()}


def _waiting_places(case: Case, reserves: Some, enters: Some) -> Some:
    """Return the passage at which each train waits for a block.

    That is where it would enter the block, unless it reserves the block from a stop with no other
    signal in between. Then it waits at the stop.
    """
    passages, sequencing = case.passages, case.graph.sequencing
    assert sequencing is not None
    signals = passages.named[np.isin(passages.point[passages.named], sequencing.rule.signals)]
    is_next = signals.searchsorted(reserves) == signals.searchsorted(enters)
    return np.where(np.isin(reserves, passages.legs[0]) & is_next, reserves, enters)


_Wait = float | BlockSignal  # a driver waits until a time, or until a signal clears


@dataclass(frozen=True)
class DaySetting:
    """The plan, the signals, the courses and the connections, which are the same every day."""

    case: Case
    planned: EventTimes
    signals: dict[int, BlockSignal]
    courses: list[list[Course]]  # by train
    connections: dict[int, BlockSignal]  # which hold a departure as a signal would

    @classmethod
    def of(cls, case: Case, plan: Plan) -> "DaySetting":
        """Find a plan's signals, and lay out the course of each leg."""
        signals = signals_of(case, plan)
        by_train: list[list[Course]] = [[] for _ in case.passages.first]
        for course in courses(case, plan.path, np.array(list(signals), int)):
            by_train[case.passages.train[course.passages[0]]].append(course)
        arcs = case.graph.arcs[case.graph.connection]
        connections = _signals_at(arcs.head, arcs.tail, arcs.bound)
        return cls(case, plan.time, signals, by_train, connections)

    @cached_property
    def planned_runs(self) -> list[Pieces]:
        """The plan's own run of each train."""
        return [Pieces.joined([course.plan for course in own]) for own in self.courses]


def run_unaided_day(setting: DaySetting, delays: Delays) -> Log:
    """Run a day with no re-planning, or raise `InfeasibleError` if a signal cannot be obeyed.

    A tight plan has drivers run at red signals that are about to clear, and at first they trust
    each of those to clear in time. If a train passes one at red, that signal is distrusted and the
    day is run again, until no signal is passed at red.
    """
    distrusted: set[int] = set()
    while True:
        day = _Day(setting, delays, distrusted, np.full(len(setting.planned), np.inf))
        log, signals = day.run(), setting.signals.items()
        passed_at_red = {
            at for at, signal in signals if log.time[at] < signal.clears(log.time) - _TOLERANCE
        }
        if not passed_at_red:
            return log
        if passed_at_red <= distrusted:
            train, point = setting.case.quoted(min(passed_at_red, key=log.time.item))
            raise InfeasibleError(f"train {train} cannot stop at {point}, which is red.")
        distrusted |= passed_at_red


@dataclass
class _Drive:
    """A run over one course, as it was driven up to `node`, and as it is intended beyond."""

    course: Course
    speed: Nodes
    leaves: Nodes  # the time at which the train leaves each node
    node: int = 0

    @property
    def now(self) -> float:
        """The time at which the train leaves its present node."""
        return self.leaves.item(self.node)

    def intend(self, now: float, speeds: Nodes | None = None) -> None:
        """Plan to leave the present node at `now`, at these speeds or else so as to catch up."""
        if speeds is None:
            speeds = catch_up_speeds(self.course, self.node, self.speed.item(self.node), now)
        ahead = slice(self.node, self.node + len(speeds))
        self.speed[ahead] = speeds
        self.leaves[ahead] = np.cumsum(np.append(now, self.course.durations(self.node, speeds)))


@dataclass
class _Day:
    """The state of the trains during one pass of the simulation of a day."""

    setting: DaySetting
    delays: Delays
    distrusted: set[int]  # the passages of the signals that drivers do not expect to clear in time
    time: EventTimes  # of each event, and infinite until it is certain
    pieces: dict[int, list[Pieces]] = field(default_factory=dict)

    def run(self) -> Log:
        """Run the day to its end, always advancing the driver whose clock is furthest behind.

        Raise `InfeasibleError` if the trains are deadlocked.
        """
        drivers = [self._driver(train) for train in range(len(self.setting.courses))]
        queue, waiting = [(-math.inf, train) for train in range(len(drivers))], {}
        while queue:
            _, train = heapq.heappop(queue)
            wait = next(drivers[train], None)
            if isinstance(wait, BlockSignal):
                waiting[train] = wait
            elif wait is not None:
                heapq.heappush(queue, (wait, train))
            for train, signal in list(waiting.items()):
                clears = signal.clears(self.time)
                if clears < math.inf:
                    heapq.heappush(queue, (clears, train))
                    del waiting[train]
        if waiting:
            case = self.setting.case
            names = map(case.quoted_train, sorted(waiting))
            raise InfeasibleError(f"{listed(names, SEVERAL)} each wait at a signal for another.")
        self.time[-1] = 0.0
        return Log(self.time, [Pieces.joined(self.pieces[k]) for k in range(len(drivers))])

    def _driver(self, train: int) -> Iterator[_Wait]:
        """Drive one train's whole run, and yield whenever it must wait for the others."""
        case, planned, signals = self.setting.case, self.setting.planned, self.setting.signals
        arrived, pieces = -math.inf, self.pieces.setdefault(train, [])
        for course in self.setting.courses[train]:
            start, end = course.passages[[0, -1]].tolist()
            stops = zip(course.passages[:-1].tolist(), course.node.tolist(), strict=False)
            ahead = [(passage, node) for passage, node in stops if passage in signals]
            now = max(planned.item(start), arrived + case.graph.dwell.item(start))
            if start in self.setting.connections:
                now = yield from _until_clear(self.setting.connections[start], now, self.time)
            for passage, node in ahead:
                if not node or (passage in self.distrusted and _cannot_stop_by(course, node)):
                    now = yield from _until_clear(signals[passage], now, self.time)
            run = _Drive(course, course.planned_speed.copy(), course.planned_time.copy())
            run.intend(now + self.delays.get(start, 0.0))
            for passage, node in ahead:
                yield from self._obey_signal(run, passage, node)
            self._advance(run, course.last)
            self.time[case.passages.arrival[end]] = arrived = run.now
            pieces.append(course.driven(run.speed, run.leaves))

    def _obey_signal(self, run: _Drive, passage: int, node: int) -> Iterator[_Wait]:
        """Drive up to a signal, and brake at the last moment for as long as it is red.

        The driver does not brake for a signal that is trusted to clear as planned, or that is too
        near to stop at. `run_unaided_day` finds out afterwards whether it was passed at red.
        """
        signal, course = self.setting.signals[passage], run.course

        def is_red() -> bool:
            return signal.clears(self.time) > run.now

        curve = course.approach(node) if is_red() else None
        if curve is None:
            return
        too_fast = run.speed[run.node + 1 : node + 1] > curve[run.node + 1 :]
        self._advance(run, run.node + int(too_fast.argmax()))
        yield run.now
        is_trusted = (
            signal.clears(self.setting.planned) > run.now and passage not in self.distrusted
        )
        if not is_red() or is_trusted or run.speed[run.node] > curve[run.node]:
            return
        run.intend(run.now, np.append(run.speed[run.node], curve[run.node + 1 :]))
        while is_red() and run.node < node:
            self._advance(run, run.node + 1)
            yield run.now
        run.intend((yield from _until_clear(signal, run.now, self.time)))

    def _advance(self, run: _Drive, node: int) -> None:
        """Move a run on to a node, which makes its times at the passages on the way certain."""
        course, run.node = run.course, node
        left = course.node.searchsorted(node)
        self.time[course.passages[:left]] = run.leaves[course.node[:left]]


def _until_clear(
    signal: BlockSignal, now: float, time: EventTimes
) -> Generator[_Wait, None, float]:
    """Wait from `now` until a signal clears, and return the time at which the train may go."""
    yield now  # so that few trains at once are listed as waiting
    yield signal
    return max(now, signal.clears(time))


def _cannot_stop_by(course: Course, node: int) -> bool:
    """Return whether a train that enters the line at speed cannot stop by a node."""
    curve = course.approach(node)
    return curve is not None and course.planned_speed[0] > curve[0]
