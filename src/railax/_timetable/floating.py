"""Floating trains: those that no clock time ties down.

Such a train can move as a whole at no cost. So the arcs that would only place it are left
out of the solver's problem, which they would make singular, and are closed up afterwards.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from railax._numerics.arrays import connected_components, namespace
from railax._timetable.arcs import ArcFlags
from railax._timetable.bounds import earliest_times, latest_times
from railax._timetable.graph import EventGraph
from railax._timetable.passages import ByTrain, EventTimes, Some


@dataclass(frozen=True)
class Groups:
    """Groups of trains that can only move together, since each of them holds back the others.

    They are the strongly connected components of the graph of who holds whom back.

    Attributes:
        label: Each train's group, which is 0 for the trains that the clock ties down.
        pinned: The first train of each group that the clock does not tie down. The solver has it
            leave at time zero.
        is_within: Whether each arc is enforced, and does not join two different groups.
    """

    label: ByTrain
    pinned: Some
    is_within: ArcFlags

    @classmethod
    def of(cls, graph: EventGraph) -> "Groups":
        """Group a graph's trains by its enforced arcs, and choose a train to pin in each group."""
        arcs, anchored, joins_trains = graph.arcs, graph.anchored, graph.joins_trains
        pairs = graph.passages.event_train[np.stack([arcs.tail, arcs.head])]
        holds_back = arcs.enforced & joins_trains
        edges = np.hstack([pairs[:, holds_back], pairs[::-1, holds_back & arcs.equal]])
        label = _components(len(graph.passages.first), anchored, edges)
        _, firsts = np.unique(label, return_index=True)
        pinned = firsts[label[firsts] > 0] if len(anchored) else firsts
        is_between_groups = joins_trains & (label[pairs[0]] != label[pairs[1]])
        return cls(label, np.sort(pinned), arcs.enforced & ~is_between_groups)

    def shifts(self, graph: EventGraph, time: EventTimes) -> Float[ndarray, " trains"]:
        """Return the seconds by which each train must move from these times to close the groups up.

        Group 0 stays where it is. A group that holds it back, directly or through others, runs as
        late as the arcs allow. The remaining groups run as early as they allow.
        """
        arcs, group = graph.arcs[graph.joins_trains], self.label[graph.passages.event_train]
        arcs = replace(arcs, tail=group[arcs.tail], head=group[arcs.head], bound=-arcs.slack(time))
        arcs = arcs[arcs.tail != arcs.head]
        rounds = int(self.label.max())

        shift = np.append(0.0, np.full(rounds, np.inf))
        shift = latest_times(arcs[arcs.tail > 0], shift, rounds=rounds)
        behind = arcs[np.isinf(shift[arcs.head])]
        shift[np.isinf(shift)] = 0.0
        shift[behind.head] = -np.inf
        shift = earliest_times(behind, shift, rounds=rounds)
        return np.where(np.isinf(shift), 0.0, shift)[self.label]

    def traced_shifts(self, graph: EventGraph, time: Any) -> Any:
        """Return the `shifts` for the times of the passages and arrivals, in arrays of JAX's.

        It makes the same two passes, with every arc in every round.
        """
        arcs, group = graph.arcs[graph.joins_trains], self.label[graph.passages.event_train]
        arcs, xp = arcs[group[arcs.tail] != group[arcs.head]], namespace(time)
        tail, head = group[arcs.tail], group[arcs.head]
        slack = time[arcs.head] - time[arcs.tail] - arcs.bound
        rounds = int(self.label.max())

        shift = xp.append(0.0, xp.full(rounds, np.inf))
        for _ in range(rounds):
            shift = shift.at[tail].min(xp.where(tail > 0, shift[head] + slack, np.inf))
        is_behind = xp.isinf(shift)
        shift = xp.where(
            is_behind, np.where(np.isin(np.arange(rounds + 1), head), -np.inf, 0.0), shift
        )
        for _ in range(rounds):
            shift = shift.at[head].max(xp.where(is_behind[head], shift[tail] - slack, -np.inf))
        return xp.where(xp.isinf(shift), 0.0, shift)[self.label]


def _components(count: int, anchored: Some, edges: Int[ndarray, "2 edges"]) -> ByTrain:
    """Label the strongly connected components of `count` trains, with 0 for all the `anchored`.

    If none is anchored, the first train's component is 0.
    """
    if not len(anchored):
        anchored = np.zeros(1, int)
    if len(anchored) == count:
        return np.zeros(count, int)
    ring = np.stack([anchored, np.roll(anchored, 1)])
    label = connected_components(count, np.hstack([edges, ring]), directed=True)
    return np.where(label == label[anchored[0]], 0, label + 1)
