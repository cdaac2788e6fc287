"""The event graph: a timetable's events, and the arcs that constrain their times.

The timetabling literature calls it an event-activity network. The solver, the search for an
order, `nearest`, rounding and re-planning all read their constraints here. To give all of them a
new kind of constraint, write a function that builds its arcs, and list it in `ARC_BUILDERS`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from railax._numerics.arrays import AnyArray, namespace, stacked
from railax._railway.scenario import Scenario, Separation
from railax._timetable.arcs import NO_ARCS, TIMETABLED, ArcFlags, Arcs, Kind
from railax._timetable.bounds import FastestRuns, TimeBounds, earliest_times, latest_times
from railax._timetable.occupancy import Occupancy
from railax._timetable.order import ByGap, Gaps, Order, Sequencing, loop_entries
from railax._timetable.passages import ByLeg, EventTimes, Passages, RunningClock, Some

# Rounds of propagation: from the clock to one end of a journey, and from there to its other end.
_ROUNDS = 3

_ByEvent = Float[AnyArray, " events"]


def windows(scenario: Scenario, passages: Passages) -> Arcs:
    """Build the arcs that keep each departure or arrival inside its window."""
    events = passages.windowed_events
    if not len(events):
        return NO_ARCS
    earliest, latest = scenario._numbers("windows", "arrival_windows").reshape(-1, 2).T
    opening = Arcs.of(Kind.EARLIEST, passages.zero, events, earliest)
    return Arcs.join([opening, Arcs.of(Kind.LATEST, events, passages.zero, -latest)])


def durations(scenario: Scenario, passages: Passages) -> Arcs:
    """Build the arcs that fix the time from a train's first departure to its last arrival."""
    trains = passages.with_duration
    if not len(trains):
        return NO_ARCS
    seconds = stacked([train.duration for train in scenario.trains if train.duration is not None])
    first, last = passages.first[trains], passages.last[trains]
    return Arcs.of(Kind.DURATION, first, last, seconds, equal=True)


def dwells(scenario: Scenario, passages: Passages) -> Arcs:
    """Build the arcs that keep a train at least its dwell at each stop where it may wait."""
    waits = passages.waits
    if not len(waits):
        return NO_ARCS
    dwell = passages.spread(passages.given["stops"], scenario._numbers("stops"))
    return Arcs.of(Kind.DWELL, passages.arrival[waits], waits, dwell[waits])


def connections(scenario: Scenario, passages: Passages) -> Arcs:
    """Build the arcs that hold a train until some time after another has arrived."""
    if not scenario.connections:
        return NO_ARCS
    number = {train.name: k for k, train in enumerate(scenario.trains)}
    index = scenario.line._index
    rows = [
        (number[c.arriving], number[c.departing], index[c.at or ""]) for c in scenario.connections
    ]
    arriving, departing, point = np.array(rows).T
    arrival = passages.arrival[passages.at(arriving, point)]
    dwell = passages.spread(passages.given["stops"], scenario._numbers("stops"))[arrival]
    minimum = stacked([each.minimum for each in scenario.connections])
    bound = namespace(minimum, dwell).subtract(minimum, dwell)
    return Arcs.of(Kind.CONNECTION, arrival, passages.at(departing, point), bound)


# The arcs that hold in every order of the trains. The headways are added to them.
ARC_BUILDERS: list[Callable[[Scenario, Passages], Arcs]] = [windows, durations, dwells, connections]


@dataclass(frozen=True, eq=False)
class EventGraph:
    """A fleet's events and arcs, in one order of its trains. JAX may be tracing its numbers.

    Three kinds of arc are not in `arcs`, and are made only when they are asked for. The solver
    does not need `prescribed_arcs`, since it takes those times as known. `run_arcs` need the
    flat-out times, which are slow to find. `loop_entry_arcs` matter only while the order is chosen.

    Attributes:
        passages: The numbering of the events.
        fixed: The events whose times are prescribed.
        prescribed: Those times, and zero for the other events.
        dwell: The dwell for each event that is a departure from a stop, and zero for the others.
        arcs: The constraints. They include a headway for every gap, whether or not it is enforced.
        separation: The scenario's separation, if it has one.
        sequencing: The separation's rule, and the order of the trains.
        separated: Whether the active gaps and the connections are enforced. `check` keeps neither.
        gaps: The gaps between the trains in that order.
        buffer: The least seconds of each gap.
    """

    passages: Passages
    fixed: Some
    prescribed: _ByEvent
    dwell: _ByEvent
    arcs: Arcs
    separation: Separation | None = None
    sequencing: Sequencing | None = None
    separated: bool = False
    gaps: Gaps = field(default_factory=Gaps.none)
    buffer: Float[AnyArray, " gaps"] = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(
        cls, scenario: Scenario, passages: Passages, order: Order | None, separated: bool
    ) -> "EventGraph":
        """Build a scenario's graph. With no `order`, the trains keep that of the list."""
        separation, sequencing = scenario.separation, Sequencing.of(scenario, order)
        gaps = Gaps.of(passages, sequencing)
        buffer = buffers_behind(separation, gaps.holders[0])
        arcs = [build(scenario, passages) for build in ARC_BUILDERS]
        if not separated:
            arcs = [_enforcing_connections(each, False) for each in arcs]
        return cls(
            passages,
            passages.timed,
            passages.spread(passages.timed, scenario._numbers("times")),
            passages.spread(passages.given["stops"], scenario._numbers("stops")),
            Arcs.join([*arcs, _headways(separation, gaps, buffer, separated)]),
            separation,
            sequencing,
            separated,
            gaps,
            buffer,
        )

    @property
    def order(self) -> Order | None:
        """The order of the trains, or None if they keep that of the list."""
        return self.sequencing and self.sequencing.order

    @cached_property
    def pattern(self) -> bytes:
        """A key that is equal for two graphs of one fleet if they differ only in their numbers."""
        arcs = self.arcs
        columns = [len(arcs)], arcs.kind, arcs.tail, arcs.head, arcs.equal, arcs.enforced
        return np.concatenate([*columns, self.fixed], dtype=np.int32).tobytes()

    @property
    def anchored(self) -> Some:
        """The trains that a prescribed time, or an arc from time zero, ties to the clock."""
        arcs, passages = self.arcs, self.passages
        ends = np.stack([arcs.tail, arcs.head])
        events = np.append(self.fixed, ends[:, (ends == passages.zero).any(axis=0)])
        return np.setdiff1d(passages.event_train[events], -1)

    def with_order(self, order: Order | None, separated: bool) -> "EventGraph":
        """Return the graph in another order. A gap that is in both orders keeps its buffer."""
        graph = self
        if separated != self.separated:
            arcs = _enforcing_connections(self.arcs, separated)
            graph = replace(self, arcs=arcs, separated=separated)
        if order == self.order:
            return graph.with_buffers(self.buffer)
        assert self.sequencing is not None
        sequencing = self.sequencing._replace(order=order)
        gaps = Gaps.of(self.passages, sequencing)
        buffer = buffers_behind(self.separation, gaps.holders[0])
        if np.any(self.buffer != buffers_behind(self.separation, self.gaps.holders[0])):
            buffer = gaps.carry_over(self.gaps, np.asarray(self.buffer), np.asarray(buffer))
        return replace(graph, sequencing=sequencing).with_gaps(gaps, buffer)

    def with_gaps(self, gaps: Gaps, buffer: Float[AnyArray, " gaps"]) -> "EventGraph":
        """Return the graph with the headways of other gaps in place of its own."""
        headways = _headways(self.separation, gaps, buffer, self.separated)
        arcs = Arcs.join([self.arcs.without(Kind.HEADWAY), headways])
        return replace(self, arcs=arcs, gaps=gaps, buffer=buffer)

    def with_buffers(self, buffer: Float[AnyArray, " gaps"]) -> "EventGraph":
        return self.with_gaps(self.gaps, buffer)

    def with_soft_buffers(self, target: ByGap, quadratic_penalty: ByGap) -> "EventGraph":
        """Return the graph with a quadratic penalty on each gap that is shorter than its `target`.

        The target lies above the buffer. Unlike a higher buffer, a penalty can never ask for more
        than the trains can do.
        """
        wanted_slack, penalty = np.zeros((2, len(self.arcs)))
        wanted_slack[self.headway], penalty[self.headway] = target - self.buffer, quadratic_penalty
        arcs = replace(self.arcs, wanted_slack=wanted_slack, quadratic_penalty=penalty)
        return replace(self, arcs=arcs)

    def with_times(self, times: Float[AnyArray, " timed"]) -> "EventGraph":
        """Return the graph with other times in place of the prescribed ones."""
        return replace(self, prescribed=self.passages.spread(self.fixed, times))

    @cached_property
    def headway(self) -> Int[ndarray, " gaps"]:
        """The number of each gap's arc."""
        arcs = np.flatnonzero(self.arcs.are(Kind.HEADWAY))
        return arcs[np.argsort(self.arcs.source[arcs], kind="stable")]

    @cached_property
    def connection(self) -> Int[ndarray, " connections"]:
        """The number of each connection's arc."""
        return np.flatnonzero(self.arcs.are(Kind.CONNECTION))

    @cached_property
    def blocks(self) -> Occupancy:
        """The occupations of the tracks that the trains are physically in, by `Rule.physical`."""
        if self.sequencing is None:
            return Occupancy.none()
        return Occupancy.of(self.passages, self.sequencing.rule.physical())

    @property
    def joins_trains(self) -> ArcFlags:
        """Whether each arc is between two trains, or between a train and its own repeat."""
        leader, follower = self.passages.event_train[np.stack([self.arcs.tail, self.arcs.head])]
        are_different = (leader != follower) & (leader >= 0) & (follower >= 0)
        return np.asarray(are_different | self.arcs.are(Kind.HEADWAY))

    def gap_seconds(self, time: Float[ndarray, " some"]) -> ByGap:
        """Return each gap at these times: the seconds from a release to the next reservation."""
        lag = np.asarray(_lag(self.separation, self.gaps.repeat))
        return time[self.gaps.follower] + lag - time[self.gaps.leader]

    def gap_slack(self, time: Float[ndarray, " some"]) -> ByGap:
        """Return the seconds by which each gap exceeds its buffer at these times."""
        return self.gap_seconds(time) - np.asarray(self.buffer)

    def running_times(self, start: Some, end: Some) -> Float[AnyArray, " some"]:
        """Return the seconds from each `start` event to its `end` event, less the dwell at the end.

        It uses the prescribed times. A time that is not prescribed counts as zero.
        """
        return self.prescribed[end] - self.dwell[end] - self.prescribed[start]

    @property
    def dwell_clock(self) -> RunningClock:
        """The cumulative dwell up to and including each passage, counted on from train to train."""
        return np.cumsum(self.dwell[: len(self.passages)])

    def net(self, journeys: Arcs) -> Float[ndarray, " arcs"]:
        """Return the running time that each arc along a run allows: its bound less the dwells."""
        clock = self.dwell_clock
        return np.asarray(journeys.bound - (clock[journeys.head] - clock[journeys.tail]))

    def prescribed_arcs(self) -> Arcs:
        """Return an equation for each prescribed time."""
        times = self.prescribed[self.fixed]
        return Arcs.of(Kind.PRESCRIBED, self.passages.zero, self.fixed, times, equal=True)

    def timetable_arcs(self) -> Arcs:
        """Return the arcs that the timetable gives: its prescribed times, windows and durations."""
        return Arcs.join([self.prescribed_arcs(), self.arcs.only(*TIMETABLED)])

    def run_arcs(self, clock: RunningClock, sections: Int[ndarray, "2 sections"]) -> Arcs:
        """Return the arcs by which each section takes at least its time on a running clock."""
        start, end = sections
        arrival = self.passages.arrival[end]
        return Arcs.of(Kind.RUN, start, arrival, clock[end] - clock[start] + self.dwell[arrival])

    def loop_entry_arcs(self) -> Arcs:
        """Return the arcs that keep the list's order into the first loop that two trains share."""
        assert self.separation is not None
        occupancy = self.gaps.occupancy
        leader, follower, repeat = loop_entries(occupancy, self.separation.cycle is not None)
        lag = repeat * (self.separation.cycle or 0.0) + self.separation._signalling_time
        leader_comes, follower_leaves = occupancy.reserves[leader], occupancy.releases[follower]
        return Arcs.of(Kind.LOOP_ENTRY, leader_comes, follower_leaves, -lag)

    def fastest_runs(self, fastest: RunningClock) -> FastestRuns:
        """Return each train's quickest way from event to event, given its flat-out times."""
        passages, waits = self.passages, self.passages.waits
        departure = fastest + self.dwell_clock
        time = np.zeros(passages.zero + 1)
        time[: len(passages)] = departure
        time[passages.arrival[waits]] = departure[waits] - self.dwell[waits]
        return FastestRuns(passages, time)

    def unbounded_times(self) -> TimeBounds:
        """Return bounds that fix only time zero."""
        earliest = np.append(np.full(self.passages.zero, -np.inf), 0.0)
        return TimeBounds(earliest, -earliest)

    @cached_property
    def windows(self) -> TimeBounds:
        """The bounds that the windows alone put on the times."""
        arcs, bounds = self.arcs, self.unbounded_times()
        opens, closes = arcs.are(Kind.EARLIEST), arcs.are(Kind.LATEST)
        np.maximum.at(bounds.earliest, arcs.head[opens], arcs.bound[opens])
        np.minimum.at(bounds.latest, arcs.tail[closes], -arcs.bound[closes])
        return bounds

    def time_bounds(
        self, arcs: Arcs, runs: FastestRuns | None = None, known: TimeBounds | None = None
    ) -> TimeBounds:
        """Bound each event's time by some arcs, and by what is `known` already.

        The bounds hold for any times that keep the arcs, but may not be the tightest, since only a
        few rounds are made. If no times keep the arcs, an earliest time may be after its latest.
        """
        arcs, unbounded = arcs.as_inequalities(), self.unbounded_times()
        known = known or unbounded
        return TimeBounds(
            earliest_times(arcs, known.earliest, runs, unbounded.latest, _ROUNDS),
            latest_times(arcs, known.latest, runs, unbounded.earliest, _ROUNDS),
        )

    def arrival_times(self, time: EventTimes) -> Float[ndarray, " passages"]:
        """Return when each passage is reached, given the times of the events."""
        return np.asarray((time - self.dwell)[self.passages.arrival])

    def leg_times(self, time: EventTimes) -> ByLeg:
        """Return the seconds from each leg's departure to its arrival, given the events' times."""
        start, end = self.passages.legs
        return np.asarray(self.arrival_times(time)[end] - time[start])


def buffers_behind(separation: Separation | None, trains: Some) -> Float[AnyArray, " some"]:
    """Return the scenario's buffer behind each of these trains.

    The last of a list of buffers also serves each later train, should it come to lead.
    """
    given = separation.buffer if separation else ()
    buffers = stacked((given or (0.0,)) if isinstance(given, tuple) else [given])
    return buffers[np.minimum(trains, len(buffers) - 1)]


def _enforcing_connections(arcs: Arcs, enforced: bool) -> Arcs:
    """Return some arcs with their connections enforced, or else only reported."""
    return replace(arcs, enforced=np.where(arcs.are(Kind.CONNECTION), enforced, arcs.enforced))


def _lag(separation: Separation | None, repeat: Int[ndarray, " gaps"]) -> Float[AnyArray, " gaps"]:
    """Return the seconds to add to the time between each gap's two events, to get the gap.

    That is the cycles by which its follower runs later, less the setup and the release.
    """
    if separation is None:
        return np.zeros(len(repeat))
    cycle = 0.0 if separation.cycle is None else separation.cycle
    return cycle * repeat.astype(float) - separation._signalling_time


def _headways(
    separation: Separation | None, gaps: Gaps, buffer: Float[AnyArray, " gaps"], separated: bool
) -> Arcs:
    """Build the arcs that keep each gap at least its buffer."""
    lag = _lag(separation, gaps.repeat)
    bound = namespace(buffer, lag).subtract(buffer, lag)
    enforced = gaps.active & separated
    return Arcs.of(
        Kind.HEADWAY, gaps.leader, gaps.follower, bound, equal=gaps.equal, enforced=enforced
    )
