"""A day with no re-planning: late drivers run flat out, and all stop at red signals.

The day is a discrete-event simulation. Each driver is a generator, which drives on to the next
place where a signal could matter, and yields until the other trains have caught up with its clock.
So a release that has no time yet lies in the future.

A block's entry signal clears for a train once the one before it there, in the plan's order, has
released the block as the rule says, and the times to release and set up have passed. No buffer
counts. Nor does the approach of a blocking time, which is there for the driver to brake in.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from railax._errors import InfeasibleError, ScenarioError
from railax._problem.case import Case
from railax._problem.state import Plan
from railax._railway.clock import CONFLICT
from railax._railway.names import listed
from railax._studies.days.course import Course, Delays, Log, Nodes, Pieces, catching_up, courses
from railax._timetable.order import listed_order
from railax._timetable.passages import EventTimes, Some

_LEEWAY = 2 * CONFLICT  # s, by which a signal may be passed too soon: twice what a plan may


class BlockSignal(NamedTuple):
    """A signal as one train meets it, with what must happen before it clears."""

    releases: tuple[int, ...]  # the events of other trains that it waits for
    lag: float  # in seconds

    def clears(self, time: EventTimes) -> float:
        """Return when it clears, given the events' times."""
        return max(map(time.item, self.releases)) + self.lag


def signals_of(case: Case, plan: Plan) -> dict[int, BlockSignal]:
    """Find the signals of a plan, by the passage that a train may not leave while one is red.

    It raises `ScenarioError` if the plan has a train leave one at red.
    """
    separation, sequencing = case.scenario.separation, case.graph.sequencing
    if separation is None or sequencing is None:
        return {}
    gaps, blocks = case.gaps, case.graph.blocks
    releases, waits, lag = gaps.leader, gaps.follower, separation._signalling_time
    if sequencing.rule.heeds_length:
        waits = _at_the_platform(case, waits, blocks.enters[gaps.occupations[1]])
    for k in np.flatnonzero(plan.time[waits] < plan.time[releases] + lag - CONFLICT)[:1].tolist():
        (leader, _), (follower, point) = case.quoted(releases[k]), case.quoted(waits[k])
        raise ScenarioError(
            f"even with no delay, {follower} would pass {point} at red, behind {leader}. "
            "Solve the scenario with every gap enforced."
        )
    if not sequencing.rule.heeds_length:
        # No train holds the last sections of its run, and the plan may have two share one there.
        leader, follower, _ = listed_order(blocks, False)
        leaves, enters = blocks.releases[leader], blocks.enters[follower]
        apart = plan.time[enters] > plan.time[leaves] - CONFLICT
        releases, waits = np.append(releases, leaves[apart]), np.append(waits, enters[apart])
    found = defaultdict(list)
    for passage, event in zip(waits.tolist(), releases.tolist(), strict=True):
        found[passage].append(event)
    return {passage: BlockSignal(tuple(events), lag) for passage, events in found.items()}


def _at_the_platform(case: Case, reserves: Some, enters: Some) -> Some:
    """Choose where each train waits for a block: at its stop, if the signal is the very next."""
    passages, sequencing = case.passages, case.graph.sequencing
    assert sequencing is not None
    signals = passages.named[np.isin(passages.point[passages.named], sequencing.rule.signals)]
    is_next = signals.searchsorted(reserves) == signals.searchsorted(enters)
    return np.where(np.isin(reserves, passages.legs[0]) & is_next, reserves, enters)


_Wait = float | BlockSignal  # until a time, or until that clears


@dataclass(frozen=True)
class Railway:
    """The plan, the signals and the courses, which are the same every day."""

    case: Case
    planned: EventTimes
    signals: dict[int, BlockSignal]
    courses: list[list[Course]]  # by train

    @classmethod
    def of(cls, case: Case, plan: Plan) -> "Railway":
        signals = signals_of(case, plan)
        by_train: list[list[Course]] = [[] for _ in case.passages.first]
        for course in courses(case, plan.path, np.array(list(signals), int)):
            by_train[case.passages.train[course.passages[0]]].append(course)
        return cls(case, plan.time, signals, by_train)

    @cached_property
    def timetabled(self) -> list[Pieces]:
        """The plan's own run of each train."""
        return [Pieces.joined([course.plan for course in own]) for own in self.courses]


def unaided_day(railway: Railway, delays: Delays) -> Log:
    """Run a day with no re-planning, or raise `InfeasibleError` if a signal cannot be obeyed.

    A tight plan has drivers run at signals that are about to clear. They keep to that, except at
    any that would turn out not to clear in time, so the day is run again until there is none.
    """
    doubted: set[int] = set()
    while True:
        day = _Day(railway, delays, doubted, np.full(len(railway.planned), np.inf))
        log, signals = day.run(), railway.signals.items()
        passed = {at for at, signal in signals if log.time[at] < signal.clears(log.time) - _LEEWAY}
        if not passed:
            return log
        if passed <= doubted:
            train, point = railway.case.quoted(min(passed, key=log.time.item))
            raise InfeasibleError(f"train {train} cannot stop at {point}, which is red.")
        doubted |= passed


@dataclass
class _Drive:
    """A run over one course, as driven up to `node`, and as it is meant to go beyond."""

    course: Course
    speed: Nodes
    leaves: Nodes
    node: int = 0

    @property
    def now(self) -> float:
        return self.leaves.item(self.node)

    def intend(self, now: float, speeds: Nodes | None = None) -> None:
        """Plan to leave the present node at a time, and by default to regain the timetable."""
        if speeds is None:
            speeds = catching_up(self.course, self.node, self.speed.item(self.node), now)
        ahead = slice(self.node, self.node + len(speeds))
        self.speed[ahead] = speeds
        self.leaves[ahead] = np.cumsum(np.append(now, self.course.durations(self.node, speeds)))


@dataclass
class _Day:
    """One pass of the simulation, in which drivers stop for the signals that are `doubted`."""

    railway: Railway
    delays: Delays
    doubted: set[int]  # signals
    time: EventTimes  # infinite until it is certain
    pieces: dict[int, list[Pieces]] = field(default_factory=dict)

    def run(self) -> Log:
        """Let each driver go on in turn, the one whose clock is furthest behind first."""
        drivers = [self._driver(train) for train in range(len(self.railway.courses))]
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
            case = self.railway.case
            names = map(case.quoted_train, sorted(waiting))
            raise InfeasibleError(f"{listed(names, 6)} each wait at a signal for another.")
        self.time[-1] = 0.0
        return Log(self.time, [Pieces.joined(self.pieces[k]) for k in range(len(drivers))])

    def _driver(self, train: int) -> Iterator[_Wait]:
        """Drive one train's whole run, and yield whenever it must wait for the others."""
        case, planned, signals = self.railway.case, self.railway.planned, self.railway.signals
        arrived, pieces = -math.inf, self.pieces.setdefault(train, [])
        for course in self.railway.courses[train]:
            start, end = course.passages[[0, -1]].tolist()
            stops = zip(course.passages[:-1].tolist(), course.node.tolist(), strict=False)
            ahead = [(passage, node) for passage, node in stops if passage in signals]
            now = max(planned.item(start), arrived + case.graph.dwell.item(start))
            for passage, node in ahead:
                if not node or (passage in self.doubted and _too_near(course, node)):
                    now = yield from self._until_clear(passage, now)
            run = _Drive(course, course.planned_speed.copy(), course.planned_time.copy())
            run.intend(now + self.delays.get(start, 0.0))
            for passage, node in ahead:
                yield from self._heeding(run, passage, node)
            self._advance(run, course.last)
            self.time[case.passages.arrival[end]] = arrived = run.now
            pieces.append(course.driven(run.speed, run.leaves))

    def _heeding(self, run: _Drive, passage: int, node: int) -> Iterator[_Wait]:
        """Drive up to a signal, and brake at the last moment for as long as it is red."""
        signal, course = self.railway.signals[passage], run.course

        def is_red() -> bool:
            return signal.clears(self.time) > run.now

        curve = course.approach(node) if is_red() else None
        if curve is None:
            return
        too_fast = run.speed[run.node + 1 : node + 1] > curve[run.node + 1 :]
        self._advance(run, run.node + int(too_fast.argmax()))
        yield run.now
        expected = signal.clears(self.railway.planned) > run.now and passage not in self.doubted
        if not is_red() or expected or run.speed[run.node] > curve[run.node]:
            return
        run.intend(run.now, np.append(run.speed[run.node], curve[run.node + 1 :]))
        while is_red() and run.node < node:
            self._advance(run, run.node + 1)
            yield run.now
        run.intend((yield from self._until_clear(passage, run.now)))

    def _until_clear(self, passage: int, now: float) -> Generator[_Wait, None, float]:
        """Wait until a signal clears, and return the time."""
        yield now  # so that few trains at once are listed as waiting
        signal = self.railway.signals[passage]
        yield signal
        return max(now, signal.clears(self.time))

    def _advance(self, run: _Drive, node: int) -> None:
        """Move a run on to a node, which makes its times at the passages on the way certain."""
        course, run.node = run.course, node
        left = course.node.searchsorted(node)
        self.time[course.passages[:left]] = run.leaves[course.node[:left]]


def _too_near(course: Course, node: int) -> bool:
    """Return whether a train that enters the line at speed cannot stop by a node."""
    curve = course.approach(node)
    return curve is not None and course.planned_speed[0] > curve[0]
