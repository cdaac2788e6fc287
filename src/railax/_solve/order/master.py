"""The master problem: a mixed-integer program in the events' times and the choices.

It lets a train run flat out anywhere, so what it cannot do no timetable can.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray
from scipy import sparse

from railax._numerics.linear import difference_rows, minimise_mixed
from railax._problem.case import Case, EventTimes
from railax._problem.order import Order
from railax._railway.scenario import FixedMeeting
from railax._solve.order.choices import ALWAYS, Choices, Literal, Precedence
from railax._solve.order.cuts import Cuts
from railax._solve.order.horizon import Chain, Horizon

_ROUNDING = 1e-9  # of a flat-out time
_WEIGHTS = 1.0, 10.0, 100.0  # of a second's move in a time, a window and a duration

_Vector = Float[ndarray, " some"]


class Proposal(NamedTuple):
    time: EventTimes
    answers: Bool[ndarray, " choices"]
    order: Order


class Master:
    """`give` is the most by which a prescribed time, a window or a duration may move. Gaps are
    kept only between the `trains` that are given, if any are."""

    def __init__(
        self,
        case: Case,
        fixed: Sequence[FixedMeeting],
        give: float = 0.0,
        trains: Iterable[int] | None = None,
    ) -> None:
        self._case, self.horizon = case, Horizon.of(case, give)
        trains = range(len(case.passages.first)) if trains is None else trains
        self._choices = Choices(case, self.horizon, trains, fixed)
        self._events = case.passages.zero + 1

    def bar(self, proposal: Proposal, gaps: Iterable[Precedence]) -> None:
        """Rule out every order that has all these gaps of the proposal's."""
        choices, answers = self._choices, proposal.answers
        literals = {choices.asked.get(gap) for gap in gaps} - {ALWAYS}
        if not all(each and answers[each.choice] == each.yes for each in literals):
            # A gap in a loop follows from several answers, so only all of them are ruled out.
            given = (Literal(k, yes) for k, yes in enumerate(answers.tolist()))
            literals = {each for each in given if each.yes or each.choice not in choices.optional}
        choices.clauses.append(sorted(~each for each in literals if each))

    def any_order(self) -> Proposal | None:
        rows, least = self._rules()
        return self._minimise(np.zeros(rows.shape[1]), rows, least)[0]

    def least_energy(
        self, cuts: Cuts, unit: float, below: float, **options: float
    ) -> tuple[Proposal | None, float]:
        """Of the orders that may cost `below` so much, and a bound on the cost of them all."""
        (rules, least), (planes, leg, height) = self._rules(), cuts.rows()
        legs = sparse.eye_array(self._case.passages.legs.shape[1], format="csr")
        planes = sparse.hstack([planes / unit, sparse.csr_array((len(leg), self._choices.count))])
        rate = np.asarray(self._case.parameters.clock_rate) / unit
        cost = np.r_[rate, np.zeros(self._choices.count), np.ones(legs.shape[0])]
        rows = sparse.block_array([[rules, None], [planes, legs[leg]]])
        least = np.r_[least, height / unit]
        if below < math.inf:
            rows, least = sparse.vstack([rows, -cost[None]]), np.append(least, -below / unit)
        proposal, bound = self._minimise(cost, rows, least, **options)
        return proposal, min(unit * bound, below)

    def least_moves(self, **options: float) -> Proposal | None:
        """By the sum of their sizes."""
        passages, parameters, count = self._case.passages, self._case.parameters, self._events
        rules, least = self._rules(durations=False)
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
        rows = sparse.block_array([[rules, None], [given, moves], [-given, moves], [None, moves]])
        cost = np.append(np.zeros(rules.shape[1]), weight)
        return self._minimise(cost, rows, np.r_[least, low, -high, floor], **options)[0]

    def _minimise(
        self, cost: _Vector, rows: sparse.sparray, least: _Vector, **options: float
    ) -> tuple[Proposal | None, float]:
        """The unknowns are the times, the answers, and any more that have no bounds."""
        case, answers = self._case, slice(self._events, self._events + self._choices.count)
        bounds, whole = np.tile([-np.inf, np.inf], (len(cost), 1)), np.zeros(len(cost), bool)
        bounds[: self._events], bounds[answers], whole[answers] = (
            np.transpose(self.horizon),
            (0, 1),
            True,
        )
        x, bound = minimise_mixed(cost, rows, least, bounds, whole, **options)
        if x is None:
            return None, bound
        return Proposal(x[: self._events], x[answers] > 0.5, case.implied_order(x)), bound

    def _rules(self, durations: bool = True) -> tuple[sparse.sparray, _Vector]:
        """Rows on the times and the answers."""
        passages, count = self._case.passages, self._events
        later, earlier, least = Chain.of(self._case).steps
        own, least = [difference_rows(later, earlier, count)], [least * (1 - _ROUNDING)]
        if durations:
            trains, seconds = passages.with_duration, np.asarray(self._case.parameters.durations)
            journeys = difference_rows(passages.last[trains], passages.first[trains], count)
            own, least = [*own, journeys, -journeys], [*least, seconds, -seconds]
        (times, answers, seconds), (clauses, counts) = self._gaps(), self._clauses()
        rows = sparse.block_array([[sparse.vstack(own), None], [times, answers], [None, clauses]])
        return rows, np.concatenate([*least, seconds, counts])

    def _gaps(self) -> tuple[sparse.sparray, sparse.sparray, _Vector]:
        """One that is not asked for is relaxed by the most that it could be short."""
        choices, held, (earliest, latest) = self._choices, self._case.gaps.occupancy, self.horizon
        gaps = np.array(list(choices.asked), int).reshape(-1, 3).T
        choice, yes = np.array(list(choices.asked.values()), int).reshape(-1, 2).T
        released, reserved = held.releases[gaps[0]], held.reserves[gaps[1]]
        short = (least := choices.least(gaps)) - (earliest[reserved] - latest[released])
        live = np.flatnonzero(short > 0)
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
