"""The master problem of a re-plan: the order search's, with a past and a price on lateness."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from numpy import ndarray
from scipy import sparse

from railax._numerics.linear import difference_rows
from railax._numerics.mixed import MixedProgram
from railax._numerics.paths import least_solution
from railax._problem.case import EventTimes
from railax._problem.order import Clock, implied
from railax._railway.scenario import FixedMeeting
from railax._solve.order.choices import Choices, Precedence
from railax._solve.order.cuts import Cuts
from railax._solve.order.horizon import Horizon
from railax._solve.order.master import Master, Proposal
from railax._studies.replanning.outlook import NEARLY, is_clear
from railax._studies.replanning.situation import Situation

_LONG_AGO = 1e6  # s
_ROUNDING = 1e-4  # s, off each flat-out time, and well clear of HiGHS's own tolerance


class Rescheduling(Master):
    """No time is later than it must be by more than the `leeway`. Unless it is `lenient`, no train
    goes first where another has reserved the track, if it can still give way."""

    def __init__(
        self, situation: Situation, fixed: Sequence[FixedMeeting], leeway: float, lenient: bool
    ) -> None:
        service, past = situation.service, situation.past
        self._situation, self._case, self._events = situation, service.case, len(past)
        self.horizon = earliest, latest = _horizon(situation, leeway)
        # The choices must not be settled by a gap that the past has broken.
        open = Horizon(earliest, np.where(situation.latest < np.inf, latest.max(), latest))
        self._choices = choices = Choices(
            service.case, open, np.flatnonzero(situation.running), fixed
        )

        self._asked = first, second, _ = np.array(list(choices.asked), int).reshape(-1, 3).T
        held, enters = service.blocks.held, service.blocks.enters
        released, clear = held.releases[first], is_clear(situation)[first]

        def can_be_kept(leader: ndarray, follower: ndarray) -> ndarray:
            release, reserve = held.releases[leader], held.reserves[follower]
            soonest = situation.soonest[release] + choices.least(
                np.stack([leader, follower, 0 * leader])
            )
            doubtful = ~past[release] & (situation.latest[reserve] < np.inf)
            return (
                ~past[reserve]
                & (soonest < situation.latest[reserve] + NEARLY)
                & ~(lenient & doubtful)
            )

        kept = can_be_kept(first, second)
        entering = ~kept & ~clear
        barred = entering & past[enters[second]]
        barred |= past[enters[second]] & ~past[enters[first]]
        reversible = np.array([(b, a, 0) in choices.asked for a, b, _ in choices.asked], bool)
        self._barred = barred | (not lenient) & ~kept & reversible & can_be_kept(second, first)
        literals = list(choices.asked.values())
        choices.clauses += ([~literals[k]] for k in np.flatnonzero(self._barred))
        assert service.case.scenario.separation is not None
        reserved = np.where(kept, held.reserves[second], enters[second])
        least = np.where(kept, choices.least(self._asked), service.case.scenario.separation.release)
        least = np.where(
            kept, np.minimum(least, situation.latest[reserved] - earliest[released]), least
        )
        self._rows = released, reserved, np.where(kept | entering, least, -np.inf)

    def admits_gaps(self, gaps: Sequence[Precedence]) -> bool:
        return set(gaps).isdisjoint(map(tuple, self._asked.T[self._barred].tolist()))

    def asks(self, gap: Precedence) -> bool:
        return gap in self._choices.asked

    def hold(self, trains: set[int], time: EventTimes) -> None:
        """Keep these trains, among themselves, in the order that they have at these times."""
        held, enters = self._situation.service.blocks[:2]
        for (first, second, _), literal in self._choices.asked.items():
            ahead = ~self._situation.past[enters[[first, second]]].any()
            theirs = trains.issuperset(held.train[[first, second]].tolist())
            if ahead and theirs and time[enters[first]] > time[enters[second]]:
                self._choices.clauses.append([~literal])

    def cost(self, cuts: Cuts, unit: float, lateness_price: float) -> MixedProgram:
        """After the energy's own unknowns come the seconds by which each time is late."""
        program, table = self.energy(cuts, unit), self._situation.service.timetable
        due = (table.due < np.inf) & ~self._situation.past[table.event]
        events = sparse.eye_array(self._events, len(program.cost), format="csr")[table.event[due]]
        count = int(due.sum())
        rows = sparse.block_array(
            [[program.rows, None], [-events, sparse.eye_array(count)]], format="csr"
        )
        cost = np.append(program.cost, np.full(count, lateness_price / unit))
        cost[: self._events] *= ~self._situation.past
        return MixedProgram(
            cost,
            rows,
            np.append(program.least, -table.due[due]),
            np.vstack([program.bounds, np.tile([0, np.inf], (count, 1))]),
            np.append(program.whole, np.zeros(count, bool)),
        )

    def proposal(self, x: Float[ndarray, " _"] | None) -> Proposal | None:
        """Its order goes by when trains enter each track, with the past put back until it fits."""
        if x is None:
            return None
        situation, answers = self._situation, x[self._events :][: self._choices.count] > 0.5
        service, zero = situation.service, self._events - 1
        held, enters = service.blocks[:2]
        first, second, _ = self._asked[
            :, [answers[k] == yes for k, yes in self._choices.asked.values()]
        ]
        finished = np.append(~situation.running[service.chain.train[service.rank]], False)
        time = x[: self._events] - x[:zero].min() + _LONG_AGO * (2 - situation.past - finished)
        later, earlier, _ = service.chain.steps
        later, earlier = (
            np.r_[later, enters[second], :zero],
            np.r_[earlier, held.releases[first], [zero] * zero],
        )
        least = np.append(np.zeros(len(later) - zero), time[:zero])
        time, _ = least_solution(later, earlier, least, self._events)
        order = implied(held._replace(reserves=enters), service.passages.heading, Clock(time, None))
        return Proposal(x[: self._events], answers, order)

    def _running(self) -> tuple[sparse.sparray, Float[ndarray, " _"]]:
        later, earlier, _ = self._situation.service.chain.steps
        soonest, ahead = self._situation.soonest, ~self._situation.past[earlier]
        least = soonest[later] - soonest[earlier] - _ROUNDING
        return difference_rows(later[ahead], earlier[ahead], self._events), least[ahead]

    def _separations(self) -> tuple[ndarray, ndarray, ndarray]:
        return self._rows


def _horizon(situation: Situation, leeway: float) -> Horizon:
    service, soonest, latest = situation.service, situation.soonest, situation.latest.copy()
    table, chain, ahead = service.timetable, service.chain, ~situation.past[service.timetable.event]
    earliest, event = soonest.copy(), table.event[ahead]
    earliest[event] = np.maximum(soonest[event], np.minimum(table.opens[ahead], latest[event]))
    earliest = np.minimum(situation.carried_on(earliest), latest)
    latest[event] = np.minimum(
        latest[event], np.maximum(table.due[ahead], earliest[event]) + leeway
    )
    for own in np.split(chain.event, np.flatnonzero(np.diff(chain.train)) + 1):
        own = own[~situation.past[own]][::-1]
        latest[own] = soonest[own] + np.minimum.accumulate((latest - soonest)[own])
    return Horizon(earliest, np.maximum(earliest, latest))
