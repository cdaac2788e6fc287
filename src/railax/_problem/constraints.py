"""Durations, windows, waits and gaps, as a system of difference constraints on times."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._numerics.arrays import AnyArray, namespace
from railax._problem.gaps import Gaps
from railax._problem.parameters import Parameters
from railax._problem.passages import Passages, Some

_Events = Int[ndarray, " constraints"]
_Flags = Bool[ndarray, " constraints"]


class TimeConstraints(NamedTuple):
    """`time[later] - time[earlier]` is at least a bound, or equals it.

    They run: earliest times, latest times, durations, the least dwell at each wait, and
    then the gaps.
    """

    later: _Events
    earlier: _Events
    equal: _Flags
    firm: _Flags  # it will probably bind
    settled: _Flags  # the equations fix both times, so it can only be checked
    gaps: Int[ndarray, " enforced"]
    fixed: Int[ndarray, " fixed"]  # the events whose times are known

    @classmethod
    def of(
        cls, passages: Passages, gaps: Gaps, enforced: Int[ndarray, " enforced"], pinned: Some
    ) -> "TimeConstraints":
        """Collect a fleet's constraints. `pinned` trains leave at zero, as nothing places them."""
        events, waits, trains = passages.windowed_events, passages.waits, passages.with_duration
        zero = np.full(len(events), passages.zero)
        # With no duration, a train leaves as early and arrives as late as it may.
        roomy = np.setdiff1d(np.arange(len(passages.first)), trains)
        leaves, arrives = (
            np.isin(passages.windowed, end[roomy]) for end in (passages.first, passages.last)
        )
        kinds = (  # later, earlier, equal, firm
            (events, zero, False, leaves),
            (zero, events, False, arrives),
            (passages.last[trains], passages.first[trains], True, True),
            (waits, passages.arrival[waits], False, True),
            (gaps.follower[enforced], gaps.leader[enforced], gaps.equal, gaps.equal),
        )
        columns = zip(*(np.broadcast_arrays(*kind) for kind in kinds), strict=True)
        later, earlier, equal, firm = map(np.concatenate, columns)
        fixed = np.r_[passages.timed, passages.first[pinned], passages.zero]
        settled = _settled(later, earlier, equal, fixed)
        return cls(later, earlier, equal, firm, settled, enforced, fixed)

    @property
    def is_gap(self) -> _Flags:
        return np.arange(len(self.later)) >= len(self.later) - len(self.gaps)

    def without_gaps(self) -> "TimeConstraints":
        """Switch each gap off. A window that an equal gap had settled is then live again."""
        equal, settled = self.equal & ~self.is_gap, self.settled
        if (equal != self.equal).any():
            settled = _settled(self.later, self.earlier, equal, self.fixed)
        return self._replace(equal=equal, settled=settled | self.is_gap)

    def bound(self, passages: Passages, parameters: Parameters) -> Float[AnyArray, " constraints"]:
        (earliest, latest), dwells = parameters.windows, parameters.dwell[passages.waits]
        gaps = (parameters.buffer - parameters.lag)[self.gaps]
        parts = [earliest, -latest, parameters.durations, dwells, gaps]
        return namespace(*parts).concatenate(parts)

    def margins(
        self, passages: Passages, parameters: Parameters, time: Float[AnyArray, " events"]
    ) -> Float[AnyArray, " constraints"]:
        """Return the seconds by which each is kept at these times."""
        return time[self.later] - time[self.earlier] - self.bound(passages, parameters)

    def on_windows(
        self, passages: Passages, values: Float[ndarray, " constraints"]
    ) -> Float[ndarray, "2 windows"]:
        """Pick out the values of the windows: those of their earliest times, and their latest."""
        return values[: 2 * len(passages.windowed)].reshape(2, -1)


def _settled(later: _Events, earlier: _Events, equal: _Flags, fixed: Some) -> _Flags:
    """Find the constraints whose ends the fixed times and earlier equations tie, by union-find."""
    parent = dict.fromkeys(fixed[:-1].tolist(), int(fixed[-1]))

    def root(event: int) -> int:
        while event in parent:
            event = parent[event]
        return event

    settled = np.zeros(len(later), bool)
    for k in np.flatnonzero(equal):
        a, b = sorted((root(later[k]), root(earlier[k])))
        settled[k] = a == b
        if a != b:
            parent[a] = b
    roots = np.arange(fixed[-1] + 1)
    roots[list(parent)] = list(map(root, parent))
    return np.where(equal, settled, roots[later] == roots[earlier])
