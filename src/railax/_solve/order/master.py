"""The master problem: a mixed-integer program in the events' times and the choices.

It lets a train run flat out anywhere, so what it cannot do no timetable can.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray
from scipy import sparse

from railax._numerics.linear import difference_rows
from railax._numerics.mixed import MixedProgram
from railax._problem.case import Case, EventTimes
from railax._problem.order import Order
from railax._problem.passages import Some
from railax._railway.scenario import FixedMeeting
from railax._solve.order.choices import Choices, Literal, Precedence
from railax._solve.order.cuts import Cuts
from railax._solve.order.horizon import Chain, Horizon

_ROUNDING = 1e-9  # of a flat-out time
_WEIGHTS = 1.0, 10.0, 100.0  # of a second's move in a time, a window and a duration
_EARLY = 1.01  # times as much, for a move that is not later

_Vector = Float[ndarray, " _"]


class Proposal(NamedTuple):
    """An order that the master proposes, with the times and the answers that give it."""

    time: EventTimes
    answers: Bool[ndarray, " choices"]
    order: Order


class Master:
    """The rules on the times and the choices of order, from which each program is built.

    `give` is the most by which a prescribed time, a window or a duration may move. Gaps are kept
    only between the `trains` that are given, if any are.
    """

    def __init__(
        self,
        case: Case,
        fixed: Sequence[FixedMeeting],
        give: float = 0.0,
        trains: Sequence[int] | None = None,
    ) -> None:
        self._case, self._give, self._fixed = case, give, fixed
        self.horizon = Horizon.of(case, give)
        trains = range(len(case.passages.first)) if trains is None else trains
        self._choices = Choices(case, self.horizon, trains, fixed)
        later, earlier, least = case.entries
        kept = np.isin(case.passages.train[[later, earlier]], trains).all(axis=0)
        self._entries = later[kept], earlier[kept], least[kept]
        self._events = case.passages.zero + 1

    def bar(self, proposal: Proposal, groups: Iterable[Iterable[Precedence]]) -> None:
        """Rule out every order that has all of one of these groups of the proposal's gaps."""
        choices = self._choices
        given = {Literal(k, yes) for k, yes in enumerate(proposal.answers.tolist())}
        for gaps in groups:
            literals = {choices.asked.get(gap) for gap in gaps}
            if not literals <= given:  # as for a gap in a loop, which follows from many answers
                literals = {
                    each for each in given if each.yes or each.choice not in choices.optional
                }
            choices.clauses.append(sorted(~each for each in literals if each))

    @property
    def choices(self) -> int:
        return self._choices.count - 1

    def admits(self, time: EventTimes) -> bool:
        """Return whether these times break none of the master's rules, apart from the gaps."""
        later, earlier, least = self._entries
        return not self._fixed and bool(np.all(time[later] - time[earlier] >= least))

    def contested(self) -> Order:
        """Return all the gaps that any order could need."""
        return Order(tuple(self._choices.asked))

    def any_order(self) -> Proposal | None:
        """Find an order in which flat-out runs keep the trains apart, if there is one."""
        rows, least = self._rules()
        return self.proposal(self._program(np.zeros(rows.shape[1]), rows, least).minimise().x)

    def energy(self, cuts: Cuts, unit: float) -> MixedProgram:
        """Build the program for the least energy. The legs' energies, in `unit`s, come last."""
        (rules, least), (planes, leg, height) = self._rules(), cuts.rows()
        legs = sparse.eye_array(self._case.passages.legs.shape[1], format="csr")
        planes = sparse.hstack([planes / unit, sparse.csr_array((len(leg), self._choices.count))])
        rate = np.asarray(self._case.parameters.clock_rate) / unit
        cost = np.r_[rate, np.zeros(self._choices.count), np.ones(legs.shape[0])]
        rows = sparse.block_array([[rules, None], [planes, legs[leg]]])
        return self._program(cost, rows, np.r_[least, height / unit])

    def neighbourhoods(
        self, program: MixedProgram, size: int
    ) -> Iterator[Bool[ndarray, " unknowns"]]:
        """Yield the unknowns of the energy's program that belong to each few successive trains."""
        passages, middle = self._case.passages, np.mean(self.horizon, axis=0)
        by_time = np.argsort(middle[passages.first] + middle[passages.last], kind="stable")
        owners = passages.train, passages.train[passages.waits], [-1] * (1 + self._choices.count)
        owner, pattern = (
            np.concatenate([*owners, passages.train[passages.legs[0]]]),
            abs(program.rows),
        )
        for start in range(0, max(len(by_time) - size // 2, 1), size // 2):
            free = np.isin(owner, by_time[start : start + size])
            tied = program.whole & (pattern.T @ (pattern @ free) > 0)
            if tied.any():
                yield free | tied

    def proposal(self, x: _Vector | None) -> Proposal | None:
        if x is None:
            return None
        answers = x[self._events :][: self._choices.count] > 0.5
        return Proposal(x[: self._events], answers, self._case.implied_order(x))

    def least_moves(self, **options: float) -> Proposal | None:
        """Find the order that needs the least weighted sum of moves in the times."""
        passages, parameters, count = self._case.passages, self._case.parameters, self._events
        rules, least = self._rules()
        events = sparse.eye_array(count, rules.shape[1], format="csr")
        first, last = passages.first[passages.with_duration], passages.last[passages.with_duration]
        kinds = [
            (events[passages.timed], *[parameters.prescribed[passages.timed]] * 2),
            (events[passages.windowed_events], *parameters.windows),
            (events[last] - events[first], *[parameters.durations] * 2),
        ]
        given, (low, high) = sparse.vstack([k[0] for k in kinds]), np.hstack([k[1:] for k in kinds])
        weight = np.repeat(_WEIGHTS, [len(kind[1]) for kind in kinds])
        moves, floor = sparse.eye_array(len(weight)), np.zeros(len(weight))
        rows = sparse.block_array(
            [[rules, None], [given, moves / _EARLY], [-given, moves], [None, moves]]
        )
        cost = np.append(np.zeros(rules.shape[1]), weight)
        program = self._program(cost, rows, np.r_[least, low, -high, floor])
        return self.proposal(program.minimise(**options).x)

    def _program(self, cost: _Vector, rows: sparse.sparray, least: _Vector) -> MixedProgram:
        """Build a program whose unknowns are the times, the answers, and any more, unbounded."""
        whole = np.zeros(len(cost), bool)
        whole[self._events :][: self._choices.count] = True
        bounds = np.where(whole[:, None], [0.0, 1.0], [-np.inf, np.inf])
        bounds[: self._events] = np.transpose(self.horizon)
        return MixedProgram(cost, sparse.csr_array(rows), least, bounds, whole)

    def _rules(self) -> tuple[sparse.sparray, _Vector]:
        """Return all the rows on the times and the answers, and their lower bounds."""
        (own, least), (times, answers, seconds) = self._running(), self._gaps()
        clauses, counts = self._clauses()
        rows = sparse.block_array([[own, None], [times, answers], [None, clauses]])
        return rows, np.concatenate([least, seconds, counts])

    def _running(self) -> tuple[sparse.sparray, _Vector]:
        """Return the rows that hold in every order, and their lower bounds."""
        passages, count = self._case.passages, self._events
        later, earlier, flat_out = Chain.of(self._case).steps
        own, least = [difference_rows(later, earlier, count)], [flat_out * (1 - _ROUNDING)]
        if not self._give:
            trains, seconds = passages.with_duration, np.asarray(self._case.parameters.durations)
            journeys = difference_rows(passages.last[trains], passages.first[trains], count)
            own, least = [*own, journeys, -journeys], [*least, seconds, -seconds]
        later, earlier, lags = self._entries
        own.append(difference_rows(later, earlier, count))
        return sparse.vstack(own), np.concatenate([*least, lags])

    def _separations(self) -> tuple[Some, Some, _Vector]:
        """Return the two events of each gap that may be asked for, and the least time between."""
        held, gaps = self._case.gaps.occupancy, np.array(list(self._choices.asked), int)
        gaps = gaps.reshape(-1, 3).T
        return held.releases[gaps[0]], held.reserves[gaps[1]], self._choices.least(gaps)

    def _gaps(self) -> tuple[sparse.sparray, sparse.sparray, _Vector]:
        """Return the gaps' rows. One that is not asked for is relaxed by all it could lack."""
        choices, (earliest, latest) = self._choices, self.horizon
        choice, yes = np.array(list(choices.asked.values()), int).reshape(-1, 2).T
        released, reserved, least = self._separations()
        short = np.maximum(least - (earliest[reserved] - latest[released]), 0.0)
        live = np.flatnonzero(short)
        entries = (short * (1 - 2 * yes))[live], (np.arange(len(live)), choice[live])
        return (
            difference_rows(reserved[live], released[live], self._events),
            sparse.csr_array(entries, shape=(len(live), choices.count)),
            (least - short * yes)[live],
        )

    def _clauses(self) -> tuple[sparse.sparray, _Vector]:
        clauses = self._choices.clauses
        row = np.repeat(np.arange(len(clauses)), list(map(len, clauses)))
        choice, yes = np.array([each for clause in clauses for each in clause], int).T
        shape = len(clauses), self._choices.count
        least = 1.0 - np.bincount(row, 1 - yes, shape[0])
        return sparse.csr_array((2.0 * yes - 1, (row, choice)), shape=shape), least
