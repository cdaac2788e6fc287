"""What the trains are held to: when each event may be, and from when it is late."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from railax._problem.case import Case, EventTimes
from railax._problem.passages import Some
from railax._solution.solution import Solution

_FIRMLY = 10.0  # times the plan's highest price

_Each = Float[ndarray, " some"]


class Timetable(NamedTuple):
    """In running order. A `pull` is a price on being any later than the rules ask. It stands for
    an equation of the first plan's that must now be able to give, and outweighs what breaking
    that would have saved, so trains that keep to the plan are left on it."""

    passage: Some
    event: Some
    opens: _Each
    due: _Each  # infinite for the departure of a train that has only a duration
    pull: _Each
    dwell_pull: Float[ndarray, " waits"]

    @property
    def is_window(self) -> Bool[ndarray, " some"]:
        return (self.opens < self.due) & (self.due < np.inf)

    @classmethod
    def of(cls, case: Case, solution: Solution, planned: EventTimes) -> "Timetable":
        passages, parameters, price = case.passages, case.parameters, solution._passing.time_price
        opens, due, pull = np.zeros((3, passages.zero + 1))
        opens[:], due[:] = -np.inf, np.inf
        opens[passages.windowed_events], due[passages.windowed_events] = parameters.windows
        opens[passages.timed] = due[passages.timed] = parameters.prescribed[passages.timed]

        # A duration is kept by keeping the times that were planned for it.
        first, last = passages.first[passages.with_duration], passages.last[passages.with_duration]
        ends, highest = np.append(first, last), np.abs(price).max()
        opens[ends] = np.minimum(planned[ends], due[ends])
        due[last] = np.where(due[last] < np.inf, due[last], planned[last])
        pull[ends] = _FIRMLY * max([highest, *(abs(gap.price) for gap in solution.separation)])

        event, passage = np.flatnonzero(opens > -np.inf), np.r_[: len(passages), passages.waits]
        event = event[np.lexsort((event < len(passages), passage[event]))]
        fixed = ~np.isin(passages.waits, solution._layout.passages.waits)
        dwell_pull = 2 * fixed * np.maximum(-price[passages.waits], 0.0)
        return cls(passage[event], event, opens[event], due[event], pull[event], dwell_pull)
