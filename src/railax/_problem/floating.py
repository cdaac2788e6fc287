"""Trains that no clock time ties down.

Such a train can move as a whole at no cost. So the gaps that would only place it are left
out of the solver's problem, which they would make singular, and are closed up afterwards.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from railax._problem.gaps import Gaps
from railax._problem.passages import ByTrain, Passages, Some


class Groups(NamedTuple):
    """The strongly connected components of the graph of who holds whom back."""

    label: ByTrain  # 0 for the trains that the clock ties down
    pinned: Some  # the first train of each group that has no time of its own
    within: Int[ndarray, " enforced"]  # the gaps that join two trains of one group

    @classmethod
    def of(cls, passages: Passages, gaps: Gaps, enforced: Int[ndarray, " all"]) -> "Groups":
        """Group the trains by the `enforced` gaps, and choose a train to pin in each free group."""
        pairs = gaps.trains(passages)[:, enforced]
        label = _components(passages, np.hstack([pairs, pairs[::-1]]) if gaps.equal else pairs)
        _, firsts = np.unique(label, return_index=True)
        pinned = firsts[label[firsts] > 0] if len(passages.anchored) else firsts
        return cls(label, np.sort(pinned), enforced[label[pairs[0]] == label[pairs[1]]])

    def shifts(
        self, passages: Passages, gaps: Gaps, spare: Float[ndarray, " gaps"]
    ) -> Float[ndarray, " trains"]:
        """Return the shift of each train that closes the groups up, by Bellman-Ford.

        `spare` is each gap's seconds over its buffer.
        """
        leader, follower = self.label[gaps.trains(passages)]
        shift = np.full(self.label.max() + 1, np.inf)
        shift[0] = 0.0
        # Those ahead of a placed train run as late as they may...
        ahead = (leader != follower) & (leader > 0)
        for _ in range(self.label.max()):
            np.minimum.at(shift, leader[ahead], (shift[follower] + spare)[ahead])
        # ...and the rest as early.
        behind = (leader != follower) & np.isinf(shift[follower])
        shift[np.isinf(shift)] = 0.0
        shift[follower[behind]] = -np.inf
        for _ in range(self.label.max()):
            np.maximum.at(shift, follower[behind], (shift[leader] - spare)[behind])
        return np.where(np.isinf(shift), 0.0, shift)[self.label]


def _components(passages: Passages, pairs: Int[ndarray, "2 pairs"]) -> ByTrain:
    count = len(passages.first)
    anchored = passages.anchored if len(passages.anchored) else np.zeros(1, int)
    if len(anchored) == count:
        return np.zeros(count, int)
    from scipy.sparse import csgraph, csr_array  # which is slow to import

    ring = np.stack([anchored, np.roll(anchored, 1)])
    edges = np.hstack([pairs, ring]).astype(np.int32)
    graph = csr_array((np.ones(edges.shape[1]), tuple(edges)), shape=(count, count))
    _, label = csgraph.connected_components(graph, connection="strong")
    return np.where(label == label[anchored[0]], 0, label + 1)
