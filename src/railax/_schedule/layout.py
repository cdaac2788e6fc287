"""Which sections and unknowns a scenario has, padded to one of a few compiled sizes."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from railax._numerics.arrays import Array, Ints
from railax._numerics.band import Band, narrow_order
from railax._schedule.passages import Passages
from railax._schedule.rules import TimeRules

_FEWEST_SECTIONS = 24
_LARGEST_DENSE = 96  # unknowns up to which one block beats a band
_NARROWEST_BAND = 32


class Layout(NamedTuple):
    """A section runs between two *nodes*: passages where a train stops or a time matters."""

    passages: Passages
    rules: TimeRules
    sections: Ints  # the passages at their starts and ends
    size: int  # to which both sections and rules are padded
    ports: Array  # the unknowns for each one's two speeds and two times
    ends: Array  # and for each rule's two times
    band: Band

    def pad(self, values: Array, fill: float | None = None) -> Array:
        """Extend the last axis with `fill`, or else with copies of the first entry."""
        padded = np.empty((*values.shape[:-1], self.size), values.dtype)
        padded[...] = values[..., :1] if fill is None else fill
        padded[..., : values.shape[-1]] = values
        return padded


@lru_cache(maxsize=16)
def lay_out(passages: Passages, separated: bool) -> Layout:
    rules, zero = TimeRules.of(passages, separated), len(passages)
    nodes = np.unique(np.r_[passages.legs.ravel(), rules.fixed, rules.later, rules.earlier])[:-1]
    sections = np.stack([nodes[:-1], nodes[1:]])[:, ~np.isin(nodes[:-1], passages.last)]

    # Number the unknown speeds and times, with -1 for those that are known.
    moving, free = np.setdiff1d(nodes, passages.legs), np.setdiff1d(nodes, rules.fixed)
    speed, time = np.full((2, zero + 1), -1)
    count = len(moving) + len(free)
    speed[moving], time[free] = np.split(np.arange(count), [len(moving)])
    ports = np.concatenate([speed[sections], time[sections]])
    ends = time[np.stack([rules.later, rules.earlier])]

    coupled = np.hstack([ends, *(ports[[a, b]] for a in range(4) for b in range(a))]).T
    rank, width = narrow_order(count, coupled[(coupled >= 0).all(axis=1)])
    size = _doubled(_FEWEST_SECTIONS, max(sections.shape[1], len(rules.later), (count + 1) // 2))
    width = 2 * size if 2 * size <= _LARGEST_DENSE else _doubled(_NARROWEST_BAND, width)
    band = Band(np.array(count), -(-2 * size // width), width)
    rank = np.append(rank, band.size).astype(np.int32)
    layout = Layout(passages, rules, sections, size, rank[ports], rank[ends], band)
    return layout._replace(
        ports=layout.pad(rank[ports], band.size), ends=layout.pad(rank[ends], band.size)
    )


def _doubled(size: int, needed: int) -> int:
    while size < needed:
        size *= 2
    return size
