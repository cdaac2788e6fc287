"""Durations, windows, waits and gaps, as bounds on the difference of two times."""

from typing import NamedTuple

import numpy as np

from railax._numerics.arrays import Array, Bools, Floats, Ints, namespace
from railax._schedule.passages import Figures, Passages

CONFLICT = 1e-3  # s: a rule that is broken by less is kept


class TimeRules(NamedTuple):
    """`time[later] - time[earlier]` is at least a bound, or equals it.

    Both are events. The rules run: earliest times, latest times, durations, the least
    dwell at each wait, and then the enforced `gaps`.
    """

    later: Ints
    earlier: Ints
    equal: Bools
    firm: Bools  # it will probably bind
    settled: Bools  # the equations fix both times, so it can only be checked
    gaps: Ints
    fixed: Ints  # the events whose times are known
    group: Ints  # by train: 0 if the clock ties it down, else those that it moves with

    @classmethod
    def of(cls, passages: Passages, separated: bool) -> "TimeRules":
        gaps, windowed, trains = passages.gaps, passages.windowed, passages.with_duration
        exact = passages.rule is not None and passages.rule.active != "auto"
        enforced = np.flatnonzero(gaps.active & separated)
        pairs = passages.train[np.stack([gaps.leader, gaps.follower])[:, enforced]]
        group = _groups(passages, np.hstack([pairs, pairs[::-1]]) if exact else pairs)
        # Between groups, a gap is kept by moving one of them afterwards.
        enforced = enforced[group[pairs[0]] == group[pairs[1]]]

        events, waits = passages.windowed_events, passages.waits
        zero = np.full(len(events), passages.zero)
        later = np.r_[events, zero, passages.last[trains], waits, gaps.follower[enforced]]
        earlier = np.r_[zero, events, passages.first[trains], passages.arrival[waits]]
        earlier = np.append(earlier, gaps.leader[enforced])
        counts = [2 * len(events), len(trains), len(waits), len(enforced)]
        equal = np.repeat([False, True, False, exact], counts)
        # With no duration, a train leaves as early and arrives as late as it may.
        roomy = np.setdiff1d(np.arange(len(group)), trains)
        ends = [np.isin(windowed, end[roomy]) for end in (passages.first, passages.last)]
        firm = equal | np.r_[*ends, trains < 0, waits >= 0, enforced < 0]

        _, leaders = np.unique(group, return_index=True)
        floating = np.setdiff1d(leaders, passages.train[np.r_[passages.timed, windowed]])
        if len(passages.timed) + len(windowed):
            floating = floating[group[floating] > 0]
        fixed = np.r_[passages.timed, passages.first[floating], passages.zero]
        settled = _settled(later, earlier, equal, fixed)
        return cls(later, earlier, equal, firm, settled, enforced, fixed, group)

    @property
    def is_gap(self) -> Bools:
        return np.arange(len(self.later)) >= len(self.later) - len(self.gaps)

    def bound(self, passages: Passages, figures: Figures) -> Array:
        (earliest, latest), gaps = figures.windows, (figures.buffer - figures.lag)[self.gaps]
        parts = [earliest, -latest, figures.durations, figures.dwell[passages.waits], gaps]
        return namespace(*parts).concatenate(parts)


def _groups(passages: Passages, pairs: Ints) -> Ints:
    """Label the sets of trains that hold each other in place."""
    count = len(passages.runs)
    anchored = passages.train[np.r_[passages.timed, passages.windowed]]
    anchored = np.unique(anchored) if len(anchored) else np.zeros(1, int)
    if len(anchored) == count:
        return np.zeros(count, int)
    from scipy.sparse import csgraph, csr_array  # which is slow to import

    ring = np.stack([anchored, np.roll(anchored, 1)])
    edges = np.hstack([pairs, ring]).astype(np.int32)
    graph = csr_array((np.ones(edges.shape[1]), tuple(edges)), shape=(count, count))
    _, label = csgraph.connected_components(graph, connection="strong")
    return np.where(label == label[anchored[0]], 0, label + 1)


def _settled(later: Ints, earlier: Ints, equal: Bools, fixed: Ints) -> Bools:
    """Which rules have ends that the fixed times and the earlier equations tie together."""
    parent = dict.fromkeys(fixed[:-1].tolist(), int(fixed[-1]))

    def root(passage: int) -> int:
        while passage in parent:
            passage = parent[passage]
        return passage

    settled = np.zeros(len(later), bool)
    for k in np.argsort(~equal, kind="stable"):
        a, b = sorted((root(later[k]), root(earlier[k])))
        settled[k] = a == b
        if equal[k] and a != b:
            parent[a] = b
    return settled


def placed(passages: Passages, figures: Figures, group: Ints, time: Floats) -> Floats:
    """By train, the shift that closes up those that no clock time ties down."""
    gaps = passages.gaps
    leader, follower = group[passages.train[np.stack([gaps.leader, gaps.follower])]]
    spare = time[gaps.follower] + figures.lag - time[gaps.leader] - figures.buffer
    shift = np.full(group.max() + 1, np.inf)
    shift[0] = 0.0
    # Those ahead of a placed train run as late as they may...
    ahead = (leader != follower) & (leader > 0)
    for _ in range(group.max()):
        np.minimum.at(shift, leader[ahead], (shift[follower] + spare)[ahead])
    # ...and the rest as early.
    behind = (leader != follower) & np.isinf(shift[follower])
    shift[np.isinf(shift)] = 0.0
    shift[follower[behind]] = -np.inf
    for _ in range(group.max()):
        np.maximum.at(shift, follower[behind], (shift[leader] - spare)[behind])
    return np.where(np.isinf(shift), 0.0, shift)[group]
