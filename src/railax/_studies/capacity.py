"""Minimum headways, and the time for which a timetable occupies the line once it is compressed.

To *compress* a timetable is to start each run as early as the runs ahead of it allow, with no
buffer. The method is that of UIC leaflet 406, but for the whole line at once, and not by line
section.
"""

import contextlib
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._errors import ConvergenceError, InfeasibleError, ScenarioError
from railax._railway.names import quoted
from railax._railway.scenario import Scenario, Separation
from railax._railway.separation import rule_of
from railax._solution.details import details, require_whole_runs
from railax._solution.frames import DataFrame, frame_of_rows
from railax._solution.records import Move
from railax._solution.solution import FORMAT, Solution
from railax._solve.answer import case_for, solve_or_raise
from railax._studies.check import check
from railax._timetable.arcs import Arcs, Kind
from railax._timetable.bounds import PositiveCycle, earliest_times
from railax._timetable.occupancy import ByOccupation
from railax._timetable.order import Clock, Gaps, Sequencing, implied_order, turns
from railax._timetable.passages import Passages
from railax._validation import arguments


class Headway(NamedTuple):
    """The least time by which one train can follow another.

    Attributes:
        leader: The name of the train in front.
        follower: The name of the train behind.
        headway: The least seconds from the leader's first departure to the follower's, or None
            if they share no track. It may be negative where they start at different points.
        point: The signal that names the block which sets the headway, or None if they share no
            track.
    """

    leader: str
    follower: str
    headway: float | None
    point: str | None


@dataclass(frozen=True, repr=False)
class Capacity:
    """The result of `railax.capacity`. Times are in seconds, and count no buffer.

    Attributes:
        solution: The runs that were compressed.
        headways: One for each successive pair of trains, and then one for the last train and the
            first train's repeat.
        occupation: The time from the first train's departure to its repeat's, once compressed.
        least_cycle: The shortest cycle in which all the trains can repeat. It equals the
            occupation, unless the first train misses the part of the line that limits the others.
            Where trains meet, the two are the same.
        period: The period that was given, or else the scenario's cycle, or else None.
    """

    solution: Solution
    headways: tuple[Headway, ...]
    occupation: float
    least_cycle: float
    period: float | None

    @property
    def share(self) -> float | None:
        """The occupation as a share of the period, or None if there is no period."""
        return None if self.period is None else self.occupation / self.period

    @property
    def moves(self) -> tuple[Move, ...] | None:
        """The changes that `nearest` made, or None if it was not used."""
        return self.solution.moves

    def __repr__(self) -> str:
        share = "" if self.share is None else f", {self.share:.1%} of {self.period:g} s"
        return f"<Capacity: occupied for {self.occupation:.1f} s{share}>"

    def to_pandas(self) -> DataFrame:
        """Return a data frame of the `headways`. It needs pandas."""
        return frame_of_rows(self.headways, Headway._fields)

    def to_dict(self) -> dict[str, Any]:
        """Return the plain data that `railax capacity --json` prints."""
        figures = {k: getattr(self, k) for k in ("occupation", "share", "period", "least_cycle")}
        if self.moves is not None:
            figures["moves"] = [move._asdict() for move in self.moves]
        return {"format": FORMAT, "headways": [h._asdict() for h in self.headways]} | figures


def capacity(
    scenario: Scenario | Solution,
    *,
    period: float | None = None,
    nearest: bool = False,
    model: str = "realistic",
    cell: float | None = None,
) -> Capacity:
    """Find the minimum headways, and the line's occupation once the timetable is compressed.

    Each train is driven as `check` drives it, and its run is pushed up against all the earlier
    ones. Where trains can meet, they keep the order that `solve` chooses, or `check`'s if `solve`
    finds none. If their runs do not fit in that order as they are, they may wait longer at their
    stops, and failing that they are driven as `solve` drives them.

    Args:
        scenario: As for `check`. With no separation table, the rule is the paper's. Give a
            solution to compress its own runs.
        period: The seconds that the trains share, in place of the cycle.
        nearest: As for `check`. The result then has `moves`.
        model: As for `solve`.
        cell: As for `solve`, in metres.

    Raises:
        ScenarioError: If the first train holds no block, and as `check` does.
        InfeasibleError: If the order is a deadlock, and as `check` does.
        ConvergenceError: As `check` does.

    Examples:
        >>> result = railax.capacity(railax.example("glasgow-edinburgh"))
        >>> first = result.headways[0]
        >>> first.leader, first.follower, round(first.headway), first.point
        ('T1', 'T2', 1148, 'CRO')
    """
    if period is not None:
        period = arguments.number("the period", period, "a positive number of seconds", math.ulp(0))
    optimum = None
    solution = scenario
    if not isinstance(solution, Solution):
        solution = check(solution, nearest=nearest, model=model, cell=cell)
        separation = solution.scenario.separation or Separation()
        if solution.scenario.line._lets_trains_meet and (solution.conflicts or separation.meetings):
            with contextlib.suppress(InfeasibleError, ConvergenceError):
                optimum = solve_or_raise(case_for(solution.scenario, model, cell))
                optimum = replace(optimum, moves=solution.moves)
    require_whole_runs(solution, "capacity")
    result = compress(solution, period, optimum) or (optimum and compress(optimum, period))
    if result:
        return result
    if solution.scenario.line._lets_trains_meet or solution.connections:
        raise InfeasibleError(
            "the trains cannot be compressed, since in their order they would wait for each other "
            "for ever. `solve` says which of them cannot meet."
        )
    raise ScenarioError(
        f"train {quoted(solution.trains[0].name)} holds no block, so its repeat cannot close "
        'the sequence. Add signals to line.points, or set separation.rule to "blocking-time".'
    )


def compress(
    solution: Solution, period: float | None = None, order_from: Solution | None = None
) -> Capacity | None:
    """Compress a solution's runs, in their own order or in that of the solution `order_from`.

    Return None if that order is a deadlock, or if the first train's run is too short for the
    paper's rule to give it a block.
    """
    order_from, scenario = order_from or solution, solution.scenario
    compression = Compression.of(solution, order_from)
    cycle = scenario._cycle
    spans = _occupation_and_cycle(compression, bool(cycle or order_from.meetings))
    if spans is None:
        return None
    headways = []
    for k, leader in enumerate(scenario.trains):
        follower = (k + 1) % len(scenario.trains)
        seconds, point = compression.headway(k, follower) or (None, None)
        name = None if point is None else scenario.line.points[point].name
        headways.append(Headway(leader.name, scenario.trains[follower].name, seconds, name))
    return Capacity(solution, tuple(headways), *spans, period or cycle)


@dataclass(frozen=True)
class Compression:
    """Runs that are pushed up against each other, in the order in which they take each track.

    Each run is timed from its own first departure, and all of them repeat.

    Attributes:
        running: The seconds to each passage from its train's first departure.
        signalling_time: The seconds to set up a route plus those to release a block.
        turn: Each occupation's place in the queue for its track, or None if trains cannot meet.
        connections: An arc for each connection, between the two trains' departures from its point.
    """

    passages: Passages
    gaps: Gaps
    running: Float[ndarray, " passages"]
    signalling_time: float
    turn: ByOccupation | None
    connections: Arcs

    @classmethod
    def of(cls, solution: Solution, order_from: Solution) -> "Compression":
        """Take the runs of `solution`, and the order of the trains of `order_from`."""
        scenario, solved = solution.scenario, details(solution)
        passages, time = solved.passages, solved.departure
        separation, turn, order = scenario.separation or Separation(), None, None
        if scenario.line._lets_trains_meet:
            occupancy, order_time = solved.gaps.occupancy, details(order_from).departure
            clock = Clock(order_time, separation.cycle or 2 * float(np.ptp(order_time)))
            turn = turns(occupancy, clock)
            order = implied_order(occupancy, passages.heading, clock, turn)
        gaps = Gaps.of(
            passages, Sequencing(rule_of(separation, scenario.line), "auto", True, order)
        )
        running = time - time[passages.first][passages.train]
        arcs = solved.graph.arcs[solved.graph.connection]
        tail = passages.event_passage[arcs.tail]
        bound = arcs.bound + solved.trajectory.time[arcs.tail] - time[tail]
        connections = replace(arcs, tail=tail, bound=bound)
        return cls(passages, gaps, running, separation._signalling_time, turn, connections)

    def arcs(self, part: Int[ndarray, " passages"]) -> Arcs:
        """Return each gap as an arc between the starts of two rigid parts of the runs.

        `part` gives the number of the part that each passage is in, such as its train or its leg.
        """
        leader, follower = self.gaps.leader, self.gaps.follower
        bound = self.running[leader] + self.signalling_time - self.running[follower]
        return Arcs.of(Kind.HEADWAY, part[leader], part[follower], bound)

    def connection_arcs(self, part: Int[ndarray, " passages"]) -> Arcs:
        """Return each connection as an arc between the starts of two parts, as `arcs` does."""
        tail, head = self.connections.tail, self.connections.head
        bound = self.running[tail] + self.connections.bound - self.running[head]
        # An arrival belongs to the leg that leads up to it.
        return Arcs.of(Kind.CONNECTION, part[tail - 1], part[head], bound)

    @property
    def closing(self) -> Bool[ndarray, " gaps"]:
        """Whether each gap closes the sequence: its follower is a repeat of the first train."""
        _, follower = self.gaps.trains(self.passages)
        return (self.gaps.repeat > 0) & (follower == 0)

    def headway(self, leader: int, follower: int) -> tuple[float, int] | None:
        """Return two trains' least headway and the point that sets it, if they share any track.

        If the trains meet, only the tracks on which `leader` goes first count, unless there are
        none.
        """
        occupancy = self.gaps.occupancy
        mine, theirs = both = occupancy.exclusive(leader, follower, self.passages.heading)
        if self.turn is not None and leader < follower:
            leads = self.turn[mine] < self.turn[theirs]
            mine, theirs = both[:, leads | ~leads.any()]
        if not len(mine):
            return None
        releases = occupancy.releases[mine]
        is_own = self.passages.train[releases] == leader  # and not that of a unit that stands
        released = self.running[np.where(is_own, releases, self.passages.last[leader])]
        released += self.signalling_time
        least = released - self.running[occupancy.reserves[theirs]]
        return float(least.max()), int(occupancy.block[theirs[least.argmax()]])

    def occupation(self) -> float | None:
        """Return the seconds from the first train's start to its repeat's, in the list's order.

        Each train starts as soon as its gaps allow. One that follows no train can start arbitrarily
        early, and so adds nothing. The result is None if connections make the order a deadlock.
        """
        arcs = self.arcs(self.passages.train)
        start = np.append(0.0, np.full(len(self.passages.first) - 1, -np.inf))
        within = (
            _tightest(arcs[self.gaps.repeat == 0], 0)[0],
            self.connection_arcs(self.passages.train),
        )
        try:
            start = earliest_times(Arcs.join(within), start)
        except PositiveCycle:
            return None
        return float((start[arcs.tail] + arcs.bound)[self.closing].max())

    def least_cycle(self, kept: Bool[ndarray, " gaps"], may_wait: bool = False) -> float | None:
        """Return the shortest cycle that keeps the flagged gaps, or None if they are a deadlock.

        This is a linear program in the cycle and the start of each run. With `may_wait`, a train
        may stand longer at a stop, and then each of its legs has a start of its own.
        """
        from railax._timetable.program import Term, TimeProgram  # SciPy is slow to import

        passages = self.passages
        part = passages.leg if may_wait else passages.train
        program = TimeProgram.within(np.zeros(part[-1] + 1), np.full(part[-1] + 1, np.inf))
        cycle = program.add_variables(1, cost=1.0)
        arcs, repeat = _tightest(self.arcs(part)[kept], self.gaps.repeat[kept])
        program.add_arcs(arcs, Term(cycle, 1.0 * repeat))
        program.add_arcs(self.connection_arcs(part))
        if may_wait:
            after_stop = passages.leg[passages.stops]
            program.add_arcs(Arcs.of(Kind.DWELL, after_stop - 1, after_stop, 0.0 * after_stop))
        values = program.minimise()
        return None if values is None else values[cycle].item()


def _tightest(
    arcs: Arcs, repeat: Int[ndarray, " arcs"] | int
) -> tuple[Arcs, Int[ndarray, " kept"]]:
    """Keep only the arc with the highest bound, of those that have the same ends and repeat.

    Return the arcs that are kept, and their repeats.
    """
    by_bound, repeat = np.argsort(-arcs.bound), np.broadcast_to(repeat, len(arcs))
    keys = np.stack([arcs.head, arcs.tail, repeat])[:, by_bound]
    kept = by_bound[np.unique(keys, axis=1, return_index=True)[1]]
    return arcs[kept], repeat[kept]


def _occupation_and_cycle(runs: Compression, is_interleaved: bool) -> tuple[float, float] | None:
    """Return the occupation and the least cycle, or None for a deadlock or no closing gap.

    Where trains can meet, they may wait longer at their stops only if their runs do not fit
    otherwise. If the service `is_interleaved`, by a cycle or by meetings, no train is ahead of all
    the others, and on such a line the occupation is taken to be the least cycle.
    """
    repeats, every = runs.gaps.repeat != 0, np.ones(len(runs.gaps.repeat), bool)
    if runs.turn is None:
        if not runs.closing.any():
            return None
        occupation = runs.occupation()
        if occupation is None:
            return None
        cycle = runs.least_cycle(every) if (runs.closing != repeats).any() else None
        return occupation, cycle or occupation
    for may_wait in False, True:
        cycle = runs.least_cycle(every, may_wait)
        if cycle is not None:
            first_to_repeat = (
                None if is_interleaved else runs.least_cycle(runs.closing | ~repeats, may_wait)
            )
            return first_to_repeat or cycle, cycle
    return None
