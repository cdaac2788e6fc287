"""The master problem: a mixed-integer program in the events' times and the choices of order.

It lets a train run flat out anywhere, so an order that it rules out is impossible in any timetable.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._numerics.programs import MixedProgram
from railax._problem.case import Case
from railax._problem.options import UNLIMITED, SearchLimits
from railax._railway.scenario import FixedMeeting
from railax._solution.tables import SHOWN
from railax._solve.evidence import ROUNDING
from railax._solve.order.choices import Choices, Literal
from railax._solve.order.cuts import OptimalityCuts
from railax._timetable.arcs import TIMETABLED, Arcs, Kind
from railax._timetable.bounds import TimeBounds
from railax._timetable.order import Order, Precedence
from railax._timetable.passages import EventTimes
from railax._timetable.program import Term, TimeProgram, Values, Variables

# The weight of a second's move in a time, in each end of a window, and in a duration.
_WEIGHTS = {Kind.PRESCRIBED: 1.0, Kind.EARLIEST: 10.0, Kind.LATEST: 10.0, Kind.DURATION: 100.0}
_EARLY = 1.01  # the factor on the weight of a move to earlier, so that a tie goes to later
# Beyond both of these numbers, of choices and of trains, branching is slower than rearranging.
_FEW_CHOICES, FEW_TRAINS = 20, 12

MOST_NODES = 500  # of a branch and bound. A limit in seconds would depend on the machine

# For `least_shifted_order`.
_FIRST_SHIFT = 60.0  # s, by which the times may move at first
_GROWTH = 4.0  # the factor by which they may then move further
_BRANCHING = {"node_limit": MOST_NODES, "mip_rel_gap": 0.01}

_Answers = Bool[ndarray, " choices"]


def bounds_in_any_order(case: Case, max_shift: float = 0.0) -> TimeBounds:
    """Return bounds on each event's time that hold in every order of the trains.

    Each prescribed time, window and duration may move by `max_shift` seconds.

    Every bound is finite: a train that no clock ties down is kept as near the others as will do.
    """
    graph, runs = case.graph, case.fastest_runs
    arcs = Arcs.join([graph.prescribed_arcs(), graph.arcs.without(Kind.HEADWAY)])
    arcs = arcs.as_inequalities(max_shift * arcs.are(*TIMETABLED))
    bounds, placed = graph.time_bounds(arcs, runs), graph.anchored.tolist()
    while len(placed) < len(case.passages.first):
        placed += _place_floating_trains(case, bounds, placed, max_shift)
        bounds = graph.time_bounds(arcs, runs, bounds)
    return TimeBounds(bounds.earliest, np.maximum(bounds.earliest, bounds.latest))


def _place_floating_trains(
    case: Case, bounds: TimeBounds, placed: list[int], max_shift: float
) -> list[int]:
    """Give finite bounds to one event each of some trains that are not yet `placed`.

    The `bounds` are changed in place, and the trains that gained some are returned.
    """
    passages, separation = case.passages, case.scenario.separation
    earliest, latest = bounds.earliest, bounds.latest
    floating = np.setdiff1d(np.arange(len(passages.first)), placed).tolist()
    assert separation is not None
    if not placed:
        earliest[0] = latest[0] = 0.0
        return [0]
    cycle = separation.cycle
    if cycle is None:  # they need go no further than clear of all the others
        durations = case.graph.arcs.only(Kind.DURATION).bound
        reach = np.sum(durations + max_shift + separation._clearance) + connecting_time(case)
        earliest[passages.first[floating]] = earliest[passages.first[placed]].min() - reach
        latest[passages.first[floating]] = latest[passages.last[placed]].max() + reach
        return floating

    # Each is within a cycle of any that it follows or leads, unless a loop comes first.
    occupancy, heading = case.gaps.occupancy, passages.heading
    for train, other in itertools.product(floating, placed):
        blocks = occupancy.exclusive(train, other, heading)
        if heading[train] == heading[other] and blocks.size:
            mine, theirs = occupancy.reserves[blocks[:, 0]]
            loop_first = occupancy.in_common(train, other)[0, 0] != blocks[0, 0]
            earliest[mine] = earliest[theirs] - cycle * (int(train < other) + int(loop_first))
            latest[mine] = latest[theirs] + cycle * (int(train > other) + int(loop_first))
            return [train]
    arcs = case.graph.arcs.only(Kind.CONNECTION)
    for tail, head, bound in zip(arcs.tail, arcs.head, arcs.bound, strict=True):
        arriving, departing = passages.event_train[[tail, head]].tolist()
        if arriving in placed and departing in floating:
            latest[head] = latest[tail] + bound + cycle  # its earliest follows from the arc
            return [departing]
        if departing in placed and arriving in floating:
            earliest[tail] = earliest[head] - bound - cycle
            return [arriving]
    start = passages.first[floating[0]]  # it shares no block, so any cycle will do
    earliest[start] = earliest[passages.first[placed[0]]]
    latest[start] = earliest[start] + cycle
    return floating[:1]


def connecting_time(case: Case) -> float:
    """Return the most seconds by which all the connections together can hold a train back."""
    return float(np.sum(case.graph.arcs.only(Kind.CONNECTION).bound.clip(0)))


@dataclass(frozen=True)
class Proposal:
    """An order that the master proposes, with the times and the answers that give it."""

    time: EventTimes
    answers: _Answers
    order: Order


@dataclass(frozen=True)
class EnergyProgram:
    """The master's program for the least cost, with what is needed to improve it in parts.

    Attributes:
        program: The mixed-integer program.
        train: The train that each variable belongs to, or -1.
        start: The values of the variables at a proposal, if one was given.
    """

    program: MixedProgram
    train: Int[ndarray, " variables"]
    start: Values | None


class Master:
    """The constraints on the times and the choices of order, from which each program is built.

    The first variables of each program are the times, and the next are the answers to the choices.

    Attributes:
        case: The case, whose own order of trains does not matter.
        bounds: Finite bounds on each event's time.
        choices: The choices, with the clauses that tie their answers together.
        arcs: The arcs that hold in every order. They may be soft.
        gap_arcs: One for each gap that an answer can ask for, in the order of `choices.asked`.
    """

    def __init__(
        self, case: Case, bounds: TimeBounds, choices: Choices, arcs: Arcs, gap_arcs: Arcs
    ) -> None:
        self.case, self.bounds, self.choices = case, bounds, choices
        self.arcs, self.gap_arcs = arcs, gap_arcs

    @staticmethod
    def of(
        case: Case,
        fixed: Sequence[FixedMeeting] | None = None,
        max_shift: float = 0.0,
        trains: Sequence[int] | None = None,
    ) -> "Master":
        """Make the master for a case's whole runs.

        Args:
            case: The case, whose own order of trains does not matter.
            fixed: The meetings to keep, or None for the scenario's.
            max_shift: The most by which a prescribed time, a window or a duration may move.
            trains: The only trains to keep apart, or None for all.
        """
        assert case.scenario.separation is not None
        graph, passages = case.graph, case.passages
        bounds = bounds_in_any_order(case, max_shift)
        fixed = case.scenario.separation.meetings if fixed is None else fixed
        trains = range(len(passages.first)) if trains is None else trains
        choices = Choices(case, bounds, trains, fixed)

        # The bounds keep the prescribed times and the windows, and the runs keep the dwells.
        runs = case.fastest_runs.arcs()
        own = [runs.tightened(-ROUNDING * runs.bound)]
        if not max_shift:
            own.append(graph.arcs.only(Kind.DURATION).as_inequalities())
        others = graph.arcs.without(*TIMETABLED, Kind.DWELL, Kind.HEADWAY)
        others = Arcs.join([graph.loop_entry_arcs(), others])
        ends = passages.event_train[np.stack([others.tail, others.head])]
        own.append(others[np.flatnonzero(np.isin(ends, [*trains, -1]).all(axis=0))])
        return Master(case, bounds, choices, Arcs.join(own), choices.arcs())

    @property
    def can_branch(self) -> bool:
        """Whether the master is small enough for a branch and bound to get far."""
        return len(self.choices) <= _FEW_CHOICES or len(self.case.scenario.trains) <= FEW_TRAINS

    @property
    def clock_rate(self) -> Float[ndarray, " events"]:
        """The rise in cost if each event is a second later, from what the auxiliaries draw."""
        return np.asarray(self.case.parameters.clock_rate)

    def order_at(self, time: EventTimes, answers: _Answers) -> Order:
        """Return the order of the trains that a solution of one of its programs has."""
        return self.case.implied_order(time)

    def add_no_good_cuts(self, proposal: Proposal, groups: Iterable[Iterable[Precedence]]) -> None:
        """Rule out every order that has all of one of these groups of the proposal's gaps."""
        choices = self.choices
        given = {Literal(k, yes) for k, yes in enumerate(proposal.answers.tolist())}
        for gaps in groups:
            literals = {choices.asked.get(gap) for gap in gaps}
            if not literals <= given:  # as for a gap in a loop, which follows from many answers
                literals = {
                    each for each in given if each.yes or each.choice not in choices.optional
                }
            choices.clauses.append(sorted(~each for each in literals if each))

    def any_order(self) -> Proposal | None:
        """Find an order in which flat-out runs keep the trains apart, if there is one."""
        program, _ = self._program()
        return self.proposal(program.mixed().minimise().x)

    def least_moves(self, **options: float) -> Proposal | None:
        """Find the order that needs the least weighted sum of moves in the timetable."""
        graph = self.case.graph
        program, _ = self._program()
        given = graph.timetable_arcs()
        is_early = np.append(~given.are(Kind.LATEST), np.zeros(given.equal.sum(), bool))
        given = given.as_inequalities()
        weight = np.select([given.are(kind) for kind in _WEIGHTS], list(_WEIGHTS.values()))
        program.add_arcs(given.softened(weight * np.where(is_early, _EARLY, 1.0)))
        return self.proposal(program.mixed().minimise(**options).x)

    def energy_program(
        self, cuts: OptimalityCuts, unit: float, start: Proposal | None = None
    ) -> EnergyProgram:
        """Build the program for the least cost, with each leg's energy bounded by the `cuts`.

        The program counts cost in multiples of `unit`. With a `start`, the result also has the
        values of the variables at that proposal.
        """
        passages, soft = self.case.passages, self.arcs[self.arcs.is_soft]
        program, shortfalls = self._program(self.clock_rate)
        energies = program.add_variables(passages.legs.shape[1], cost=unit, least=-np.inf)
        cuts.add_to(program, energies, unit)

        train = np.full(len(program.cost), -1)
        train[: passages.zero + 1] = passages.event_train
        train[shortfalls] = passages.event_train[soft.tail]
        train[energies] = passages.leg_train
        values = None
        if start is not None:
            values = np.zeros(len(program.cost))
            values[: len(start.time) + len(start.answers)] = np.append(start.time, start.answers)
            values[shortfalls] = np.maximum(-soft.slack(start.time), 0.0)
            values[energies] = cuts.energies(start.time) / unit
        return EnergyProgram(program.mixed(unit), train, values)

    def neighbourhoods(
        self, energy: EnergyProgram, size: int
    ) -> Iterator[Bool[ndarray, " variables"]]:
        """Yield masks of the variables to free together, in a local search through the day.

        Each mask has the variables of `size` successive trains, and the choices that bear on them.
        Successive masks overlap by half.
        """
        passages, middle = self.case.passages, self.bounds.middle
        by_time = np.argsort(middle[passages.first] + middle[passages.last], kind="stable")
        pattern = abs(energy.program.rows)
        for start in range(0, max(len(by_time) - size // 2, 1), size // 2):
            free = np.isin(energy.train, by_time[start : start + size])
            choices = energy.program.whole & (pattern.T @ (pattern @ free) > 0)
            if choices.any():
                yield free | choices

    def proposal(self, values: Values | None) -> Proposal | None:
        """Read the proposal off a solution of one of its programs, if there was one."""
        if values is None:
            return None
        time, rest = np.split(values, [self.case.passages.zero + 1])
        answers = rest[: self.choices.count] > 0.5
        return Proposal(time, answers, self.order_at(time, answers))

    def _program(
        self, clock_rate: Float[ndarray, " events"] | float = 0.0
    ) -> tuple[TimeProgram, Variables]:
        """Start a program with all the constraints, and return its soft arcs' shortfalls too."""
        program = TimeProgram.within(self.bounds.earliest, self.bounds.latest, clock_rate)
        answers = program.add_variables(self.choices.count, most=1.0, whole=True)
        shortfalls = program.add_arcs(self.arcs)

        # Big M: a gap that is not asked for is relaxed by the most that it could fall short.
        choice, yes = np.array(list(self.choices.asked.values()), int).reshape(-1, 2).T
        big_m = np.maximum(-self.bounds.least_slack(self.gap_arcs), 0.0)
        live = big_m > 0
        relaxed = self.gap_arcs[live].tightened(-(big_m * yes)[live])
        program.add_arcs(relaxed, Term(answers[choice[live]], (big_m * (1 - 2 * yes))[live]))

        clauses = self.choices.clauses
        clause = np.repeat(np.arange(len(clauses)), list(map(len, clauses)))
        choice, yes = np.array([literal for each in clauses for literal in each], int).T
        at_least = 1.0 - np.bincount(clause, 1 - yes, len(clauses))
        program.add_rows(at_least, Term(answers[choice], 2.0 * yes - 1, clause))
        return program, shortfalls


def least_shifted_order(
    case: Case,
    fixed: Sequence[FixedMeeting] | None = None,
    trains: Sequence[int] | None = None,
    limits: SearchLimits = UNLIMITED,
) -> Proposal | None:
    """Find an order that flat-out runs can keep with about the least sum of moves, if any can.

    `fixed` and `trains` are as for `Master.of`. The further the times may move, the more orders
    there are. So the limit on a move starts small, and grows only until some order fits. If only
    some `trains` count, it then grows once more.
    """
    max_shift = _FIRST_SHIFT
    enough = _sufficient_shift(case, trains or range(len(case.scenario.trains)))
    while True:
        master = Master.of(case, fixed, max_shift, trains)
        any_order = master.any_order()
        if any_order is not None:
            break
        if max_shift >= enough:
            return None
        max_shift = min(_GROWTH * max_shift, enough)
    if trains is not None:
        master = Master.of(case, fixed, _GROWTH * max_shift, trains)
    return master.least_moves(**_BRANCHING, time_limit=max(limits.seconds_left, 0.0)) or any_order


def _sufficient_shift(case: Case, trains: Sequence[int]) -> float:
    """Return a shift in seconds so large that, if no order fits within it, none ever will.

    It gives each train the line to itself or, in a cyclic timetable, a cycle's wait at every stop.
    """
    separation, passages = case.scenario.separation, case.passages
    assert separation is not None
    first, last = passages.first[trains], passages.last[trains]
    if separation.cycle is not None:
        stops = (passages.leg[last] - passages.leg[first]).max()
        cycles = (2 + stops) * (1 + len(case.graph.connection))
        return separation.cycle * cycles + connecting_time(case)
    bounds = bounds_in_any_order(case)
    start, end = bounds.earliest[first], bounds.latest[last]
    one_by_one = np.sum(end - start + separation._clearance) + connecting_time(case)
    return float(end.max() - start.min() + one_by_one)


def describe_moves(case: Case, time: EventTimes) -> Iterator[tuple[float, str]]:
    """Yield the size of each move in the timetable that these times need, and a phrase for it.

    A move is of a prescribed time, a window or a duration.
    """
    arcs = case.graph.timetable_arcs()
    slack, is_latest = arcs.slack(time), arcs.are(Kind.LATEST)
    move = np.where(arcs.equal, slack, np.minimum(slack, 0.0)) * np.where(is_latest, -1, 1)
    passage = case.passages.event_passage[np.where(is_latest, arcs.tail, arcs.head)]
    for k in np.flatnonzero(np.abs(move) > SHOWN).tolist():
        (train, point), seconds = case.quoted(passage[k]), math.ceil(abs(move[k]) - SHOWN)
        if arcs.kind[k] == Kind.DURATION:
            words = f"{train} takes {seconds} s {'more' if move[k] > 0 else 'less'}"
        else:
            words = f"{train} is {seconds} s {'later' if move[k] > 0 else 'earlier'} at {point}"
        yield abs(move[k]), words
