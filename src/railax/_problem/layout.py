"""Which links and unknowns a scenario has, padded to one of a few compiled sizes."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Bool, Int, Shaped
from numpy import ndarray

from railax._numerics.arrays import AnyArray, namespace
from railax._numerics.band import Band, reverse_cuthill_mckee
from railax._problem.constraints import TimeConstraints
from railax._problem.floating import Groups
from railax._problem.gaps import Gaps, Sequencing
from railax._problem.passages import Passages, Some

_LARGEST_DENSE = 96  # unknowns up to which one block beats a band
_SMALL_DENSE = 72  # a block that takes half the time, where that is room enough
_STAGGER = 9  # added to a large size, since rows a power of two apart would evict each other
_TIGHT_SIZES = 24, 40, 48
_SNUG_SIZES, _WIDTHS = (8, 16, 32, 48), (16, 28, 40, 56)

WorkingSet = tuple[int, ...] | None  # the only gaps that the solver is given, or None for all


class Shape(NamedTuple):
    """What a compiled program has room for."""

    size: int
    blocks: int
    width: int
    constraints: int = 0  # if that is not the size

    def holds(self, links: int, constraints: int, unknowns: int) -> bool:
        room = self.size, self.constraints or self.size, self.blocks * self.width
        return links <= room[0] and constraints <= room[1] and unknowns <= min(room[2], 2 * room[0])


class Cutter(Protocol):
    """How an engine wants the runs cut up."""

    def nodes(self, passages: Passages) -> Some:
        """Passages at which to cut, beside the stops and those whose times matter."""

    def links(
        self, passages: Passages, sections: Int[ndarray, "2 sections"]
    ) -> Int[ndarray, " sections"]:
        """How many links each section needs."""

    @property
    def sizes(self) -> tuple[int, ...]:
        """The numbers of links to which small scenarios are padded, so that they share one."""

    @property
    def joins_speeds(self) -> bool:
        """Whether a train that leaves one link enters the next at the same speed."""


@dataclass(frozen=True, eq=False)
class Layout:
    """All of a problem but its numbers. A section runs between two *nodes*, and is one link
    or several. Links, and as a rule constraints, are padded to `size`. The rest are *live*."""

    passages: Passages
    gaps: Gaps
    groups: Groups
    constraints: TimeConstraints
    sections: Int[ndarray, "2 sections"]  # the passages at their starts and ends
    section: Int[ndarray, " live"]
    events: Int[ndarray, "2 live"]  # at each link's ends, with time zero inside a section
    size: int
    ports: Int[ndarray, "4 links"]  # the unknowns for the speed and the time at each end
    ends: Int[ndarray, "2 constraints"]  # and for each constraint's two times
    band: Band
    shared: Shape | None  # that of other layouts, which it takes if it fits
    sequencing: Sequencing | None = None
    separated: bool = False  # whether the active gaps are enforced
    working_set: WorkingSet = None

    @property
    def shape(self) -> Shape:
        return Shape(self.size, self.band.blocks, self.band.width)

    @property
    def live(self) -> slice:
        return slice(len(self.section))

    @cached_property
    def padded(self) -> Int[ndarray, " links"]:
        """The live links, and then copies of the first."""
        return np.asarray(self.pad(np.arange(len(self.section)), 0))

    @cached_property
    def train(self) -> Int[ndarray, " live"]:
        return self.passages.train[self.sections[0, self.section]]

    def pad(
        self, values: Shaped[AnyArray, "*rows live"], fill: float
    ) -> Shaped[AnyArray, "*rows links"]:
        return _padded(values, self.size, fill)

    def pad_constraints(
        self, values: Shaped[AnyArray, " live"], fill: float
    ) -> Shaped[AnyArray, " constraints"]:
        return _padded(values, self.ends.shape[1], fill)


def _padded(
    values: Shaped[AnyArray, "*rows live"], size: int, fill: float
) -> Shaped[AnyArray, "*rows links"]:
    xp, shape = namespace(values), (*values.shape[:-1], size - values.shape[-1])
    return xp.concatenate([values, xp.full(shape, fill, values.dtype)], axis=-1)


@lru_cache(maxsize=16)
def lay_out(
    passages: Passages,
    sequencing: Sequencing | None,
    cutter: Cutter,
    separated: bool,
    snug: bool,
    working_set: WorkingSet,
    shared: Shape | None,
) -> Layout:
    """If `snug` it is padded less, which suits a batch."""
    gaps = Gaps.of(passages, sequencing)
    groups = Groups.of(passages, gaps, np.flatnonzero(gaps.active & separated))
    enforced = groups.within
    if working_set is not None:
        enforced = enforced[np.isin(enforced, working_set)]
    constraints = TimeConstraints.of(passages, gaps, enforced, groups.pinned)
    layout = arranged(passages, gaps, groups, constraints, cutter, snug, shared)
    return replace(layout, sequencing=sequencing, separated=separated, working_set=working_set)


def arranged(
    passages: Passages,
    gaps: Gaps,
    groups: Groups,
    constraints: TimeConstraints,
    cutter: Cutter,
    snug: bool,
    shared: Shape | None,
    driven: Bool[ndarray, " legs"] | None = None,
    cuts: Sequence[int] = (),
) -> Layout:
    """Around these constraints and `cuts`. A leg that is already `driven` has no unknowns."""
    zero = passages.zero
    times = np.stack([constraints.later, constraints.earlier])
    nodes = np.zeros(zero + 1, bool)
    nodes[passages.legs] = nodes[constraints.fixed] = nodes[times] = True
    nodes[cutter.nodes(passages)] = nodes[list(cuts)] = True
    sections = passages.between(np.flatnonzero(nodes[: len(passages)]))

    # Number the joints inside the sections after the events.
    section = np.repeat(np.arange(sections.shape[1]), cutter.links(passages, sections))
    joints = np.stack([sections[0], passages.arrival[sections[1]]])[:, section]
    inner = np.flatnonzero(section[1:] == section[:-1])
    joints[1, inner] = joints[0, inner + 1] = zero + 1 + np.arange(len(inner))

    # Number the unknown speeds and times, with -1 for those that are known.
    resting = np.append(passages.given_speed, passages.arrival[passages.waits])
    unknown = joints if driven is None else joints[:, ~driven[passages.leg[sections[0, section]]]]
    moving, free = flags = np.zeros((2, zero + 1 + len(inner)), bool)
    moving[unknown], free[unknown], free[passages.overruns] = cutter.joins_speeds, True, True
    moving[resting] = free[constraints.fixed] = False
    count = int(flags.sum())
    speed, time = np.where(flags, flags.cumsum().reshape(2, -1) - 1, -1)
    ports = np.stack([speed[joints], time[joints]], axis=1).reshape(4, -1)

    size, ports, ends, band = _banded(ports, time[times], count, cutter.sizes, snug, shared)
    events = np.minimum(joints, zero)
    return Layout(
        passages,
        gaps,
        groups,
        constraints,
        sections,
        section,
        events,
        size,
        ports,
        ends,
        band,
        shared,
    )


def _banded(
    ports: Int[ndarray, "4 live"],
    ends: Int[ndarray, "2 constraints"],
    count: int,
    sizes: tuple[int, ...],
    snug: bool,
    shared: Shape | None,
) -> tuple[int, Int[ndarray, "4 links"], Int[ndarray, "2 padded"], Band]:
    """Renumber the unknowns into a narrow band, and pad everything."""
    needed = max(ports.shape[1], ends.shape[1], (count + 1) // 2)
    size, room = _room(needed, count, _SNUG_SIZES if snug else sizes)
    rank, room = np.arange(count), _rounded(count, _SNUG_SIZES) if snug else room
    rows, fits = size, shared and shared.holds(ports.shape[1], ends.shape[1], count)
    if shared and fits:
        size, room, rows = (
            shared.size,
            shared.blocks * shared.width,
            shared.constraints or shared.size,
        )
    if (width := room) > _LARGEST_DENSE:
        coupled = np.hstack([ends, *(ports[[a, b]] for a in range(4) for b in range(a))]).T
        rank, width = reverse_cuthill_mckee(count, coupled[(coupled >= 0).all(axis=1)])
        width = _rounded(max(width, shared.width if shared and fits else 0), _WIDTHS)
    band = Band(np.array(count), -(-room // width), width)
    rank = np.append(rank, band.size).astype(np.int32)
    ports, ends = (
        np.asarray(_padded(rank[a], n, band.size)) for a, n in ((ports, size), (ends, rows))
    )
    return size, ports, ends, band


def _room(needed: int, count: int, sizes: tuple[int, ...]) -> tuple[int, int]:
    """The padded numbers of links and of unknowns."""
    size = _rounded(needed, sizes)
    size += _STAGGER * (size > _LARGEST_DENSE)
    return size, min(2 * size, _SMALL_DENSE) if count <= _SMALL_DENSE else 2 * size


def roomier(layout: Layout, cutter: Cutter, links: int, constraints: int, unknowns: int) -> Shape:
    """A shape with room for so many more of each, in a band that may be somewhat wider."""
    count = int(layout.band.used) + unknowns
    needed = len(layout.section) + links, len(layout.constraints.later) + constraints
    size, room = _room(max(*needed, (count + 1) // 2), count, cutter.sizes)
    if room <= _LARGEST_DENSE:
        # Its time goes on its links, so those are padded less than its constraints.
        return Shape(min(size, _rounded(max(needed[0], room // 2), _TIGHT_SIZES)), 1, room, size)
    width = wider(layout.band.width if layout.band.blocks > 1 else _WIDTHS[0])
    return Shape(size, -(-room // width), width)


def wider(width: int) -> int:
    """The next width of a band."""
    return _rounded(width + 1, _WIDTHS)


def _rounded(needed: int, smallest: tuple[int, ...]) -> int:
    """Up to one of the `smallest` sizes, or else to 64, 96, 128, 160, 192, 256, 320 and so on."""
    larger = (base << doublings for doublings in range(32) for base in (128, 160, 192))
    return next(size for size in itertools.chain(smallest, (64, 96), larger) if size >= needed)
