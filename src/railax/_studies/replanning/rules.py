"""The timetable, the dwells and the gaps of one order of the trains, as difference constraints."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._problem.gaps import Gaps
from railax._problem.order import Order
from railax._problem.passages import ByPassage
from railax._railway.clock import CONFLICT
from railax._railway.scenario import Separation
from railax._studies.replanning.service import Service

Flags = Bool[ndarray, " rows"]
Numbers = Float[ndarray, " rows"]
_Events = Int[ndarray, " rows"]


class Rules(NamedTuple):
    """`time[later] - time[earlier]` is at least `least`. The rows run: each time of the timetable,
    each dwell, each gap, and each *entry*, by which a train stays out of a block until the one
    before it has left. An entry counts only where no gap is kept that implies it."""

    later: _Events
    earlier: _Events
    least: Numbers
    pull: Numbers
    price: Numbers  # in the first plan, roughly
    order: Order | None
    gaps: Gaps
    buffer: Float[ndarray, " gaps"]
    entries: Int[ndarray, "2 entries"]  # the leader's and the follower's place in the `Blocks`
    cover: Int[ndarray, " entries"]  # the row of the last gap that implies each, or else -1

    @classmethod
    def kept(cls, service: Service, order: Order | None) -> "Rules":
        """Those of the last few orders are remembered."""
        return service.remembered(("rules", order), lambda: cls.of(service, order))

    @classmethod
    def of(cls, service: Service, order: Order | None) -> "Rules":
        case, table, passages = service.case, service.timetable, service.passages
        sequencing, separation = case.layout.sequencing, case.scenario.separation or Separation()
        gaps = Gaps.of(passages, sequencing and sequencing._replace(order=order))
        buffer, gap_price = _as_solved(service, gaps)
        entries, cover = _entries(service, gaps)
        leaves, enters = service.blocks.held.releases[entries[0]], service.blocks.enters[entries[1]]

        waits, price, dwell = passages.waits, service.plan.time_price, case.parameters.dwell
        side = 1.0 * np.isin(table.event, passages.first) - np.isin(table.event, passages.last)
        kinds = (  # later, earlier, least, pull, price
            (table.event, passages.zero, table.opens, table.pull, side * price[table.passage]),
            (waits, passages.arrival[waits], dwell[waits], table.dwell_pull, price[waits]),
            (
                gaps.follower,
                gaps.leader,
                buffer + separation.setup + separation.release,
                0.0,
                gap_price,
            ),
            (enters, leaves, separation.release, 0.0, 0.0),
        )
        columns = zip(*(np.broadcast_arrays(*kind) for kind in kinds), strict=True)
        later, earlier, least, pull, price = map(np.concatenate, columns)
        cover = np.where(cover < 0, -1, cover + len(table.event) + len(waits))
        return cls(later, earlier, least, pull, price, order, gaps, buffer, entries, cover)

    def unseparated(self) -> "Rules":
        rows = [column[: self.on_gaps.start] for column in self[:5]]
        none = self.buffer[:0], self.entries[:, :0], self.cover[:0]
        return Rules._make([*rows, self.order, self.gaps, *none])

    @property
    def on_gaps(self) -> slice:
        return slice(self.on_entries.start - len(self.buffer), self.on_entries.start)

    @property
    def on_entries(self) -> slice:
        return slice(len(self.later) - len(self.cover), len(self.later))


def _as_solved(service: Service, gaps: Gaps) -> Float[ndarray, "2 gaps"]:
    """Each one's buffer and price. One that the first plan lacked has the scenario's buffer."""
    solution, separation = service.solution, service.case.scenario.separation
    first = solution._layout.gaps
    known = {
        (leader, follower): (gap.buffer, gap.price)
        for leader, follower, repeat, gap in zip(
            *first.occupations.tolist(), first.repeat, solution.separation, strict=True
        )
        if not repeat
    }
    buffers = np.atleast_1d(separation.buffer or 0.0 if separation else 0.0)
    own = buffers[np.minimum(service.passages.train[gaps.leader], len(buffers) - 1)].tolist()
    pairs = zip(*gaps.occupations.tolist(), strict=True)
    rows = [known.get(pair, (buffer, 0.0)) for pair, buffer in zip(pairs, own, strict=True)]
    return np.reshape(rows, (-1, 2)).T


def _entries(
    service: Service, gaps: Gaps
) -> tuple[Int[ndarray, "2 entries"], Int[ndarray, " entries"]]:
    """And the gap that covers each."""
    (held, enters, *_), time, entries = service.blocks, service.plan.time, gaps.occupations
    if (sequencing := service.case.layout.sequencing) and not sequencing.rule.heeds_length:
        # Short workings that are in no gap need not run as they are listed...
        queue = np.lexsort((held.train if service.solution.conflicts else time[enters], held.track))
        entries = np.stack([queue[:-1], queue[1:]])[:, np.diff(held.track[queue]) == 0]
    leaves, enters = held.releases[entries[0]], enters[entries[1]]
    cover = _covering(service.passages.train, gaps, leaves, enters)
    apart = (cover >= 0) | (time[enters] > time[leaves] - CONFLICT)  # ...nor even apart
    return entries[:, apart], cover[apart]


def _covering(train: ByPassage, gaps: Gaps, leaves: _Events, enters: _Events) -> _Events:
    """The last gap between the same two trains that starts no later and ends no sooner."""
    if not len(gaps.leader):
        return 0 * leaves - 1
    keys = train[gaps.leader] * len(train) + gaps.follower
    by_key = np.lexsort((gaps.leader, keys))
    gap = by_key[keys[by_key].searchsorted(train[leaves] * len(train) + enters, "right") - 1]
    same = (train[gaps.leader[gap]] == train[leaves]) & (train[gaps.follower[gap]] == train[enters])
    return np.where(same & (gaps.follower[gap] <= enters) & (gaps.leader[gap] >= leaves), gap, -1)
