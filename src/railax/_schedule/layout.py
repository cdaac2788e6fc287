"""Which links and unknowns a scenario has, padded to one of a few compiled sizes."""

import itertools
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np

from railax._numerics.arrays import Array, Ints, namespace
from railax._numerics.band import Band, narrow_order
from railax._schedule.passages import Passages
from railax._schedule.rules import TimeRules

_LARGEST_DENSE = 96  # unknowns up to which one block beats a band


class Cutter(Protocol):
    """How an engine wants the runs cut up."""

    def nodes(self, passages: Passages) -> Ints:
        """Passages at which to cut, beside the stops and those whose times matter."""

    def links(self, passages: Passages, sections: Ints) -> Ints:
        """How many links each section needs."""

    @property
    def joins_speeds(self) -> bool:
        """Whether a train that leaves one link enters the next at the same speed."""


@dataclass(frozen=True, eq=False)
class Layout:
    """A section runs between two *nodes*, and is one link or several."""

    passages: Passages
    rules: TimeRules
    sections: Ints  # the passages at their starts and ends
    section: Ints  # by link
    events: Ints  # at each link's two ends, with time zero inside a section
    size: int  # to which both links and rules are padded
    ports: Ints  # the unknowns for the speed and the time at each end of each link
    ends: Ints  # and for each rule's two times
    band: Band

    @property
    def links(self) -> int:
        return len(self.section)

    @cached_property
    def padded(self) -> Ints:
        """The links, and then copies of the first."""
        return self.pad(np.arange(self.links), 0)

    @cached_property
    def train(self) -> Ints:
        """By link."""
        return self.passages.train[self.sections[0, self.section]]

    def pad(self, values: Array, fill: float) -> Array:
        return _padded(values, self.size, fill)


def _padded(values: Array, size: int, fill: float) -> Array:
    xp, shape = namespace(values), (*values.shape[:-1], size - values.shape[-1])
    return xp.concatenate([values, xp.full(shape, fill, values.dtype)], axis=-1)


@lru_cache(maxsize=16)
def lay_out(passages: Passages, cutter: Cutter, separated: bool, snug: bool) -> Layout:
    """Small scenarios share one compiled size unless `snug`, which suits a batch of them."""
    rules, zero = TimeRules.of(passages, separated), passages.zero
    nodes = np.r_[passages.legs.ravel(), rules.fixed, rules.later, rules.earlier]
    nodes = np.union1d(nodes[nodes < len(passages)], cutter.nodes(passages))
    sections = np.stack([nodes[:-1], nodes[1:]])[:, ~np.isin(nodes[:-1], passages.last)]

    # Number the joints inside the sections after the events.
    section = np.repeat(np.arange(sections.shape[1]), cutter.links(passages, sections))
    joints = np.stack([sections[0], passages.arrival[sections[1]]])[:, section]
    inside = np.flatnonzero(section[1:] == section[:-1])
    joints[1, inside] = joints[0, inside + 1] = zero + 1 + np.arange(len(inside))

    # Number the unknown speeds and times, with -1 for those that are known.
    resting = np.append(passages.legs, passages.arrival[passages.waits])
    moving = np.setdiff1d(joints, resting if cutter.joins_speeds else joints)
    free = np.setdiff1d(joints, rules.fixed)
    speed, time = np.full((2, zero + 1 + len(inside)), -1)
    count = len(moving) + len(free)
    speed[moving], time[free] = np.split(np.arange(count), [len(moving)])
    ports = np.stack([speed[joints], time[joints]], axis=1).reshape(4, -1)
    ends = time[np.stack([rules.later, rules.earlier])]

    needed = max(len(section), len(rules.later), (count + 1) // 2)
    size = _rounded(needed, (8, 16, 32, 48) if snug else (24, 48))
    size += 9 * (size > _LARGEST_DENSE)  # rows a power of two apart would evict each other
    rank, room = np.arange(count), _rounded(count, (8, 16, 32, 48)) if snug else 2 * size
    if (width := room) > _LARGEST_DENSE:
        coupled = np.hstack([ends, *(ports[[a, b]] for a in range(4) for b in range(a))]).T
        rank, width = narrow_order(count, coupled[(coupled >= 0).all(axis=1)])
        width = _rounded(width, (16, 32, 48))
    band = Band(np.array(count), -(-room // width), width)
    rank = np.append(rank, band.size).astype(np.int32)
    ports, ends = (_padded(rank[each], size, band.size) for each in (ports, ends))
    events = np.minimum(joints, zero)
    return Layout(passages, rules, sections, section, events, size, ports, ends, band)


def _rounded(needed: int, smallest: tuple[int, ...]) -> int:
    """Up to one of the `smallest` sizes, or else to 64, 96, 128, 160, 192, 256, 320 and so on."""
    larger = (base << doublings for doublings in range(32) for base in (128, 160, 192))
    return next(size for size in itertools.chain(smallest, (64, 96), larger) if size >= needed)
