"""The links and the unknowns of a scenario, padded to one of a few compiled sizes."""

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
    """The numbers of links and of unknowns that a compiled program has room for."""

    size: int
    blocks: int
    width: int
    constraints: int = 0  # if that is not the size

    def holds(self, links: int, constraints: int, unknowns: int) -> bool:
        room = self.size, self.constraints or self.size, self.blocks * self.width
        return links <= room[0] and constraints <= room[1] and unknowns <= min(room[2], 2 * room[0])


class Cutter(Protocol):
    """The part of an engine that says how the runs are to be cut up."""

    def nodes(self, passages: Passages) -> Some:
        """Return the passages to cut at, beside the stops and those whose times matter."""

    def links(
        self, passages: Passages, sections: Int[ndarray, "2 sections"]
    ) -> Int[ndarray, " sections"]:
        """Return how many links each section needs."""

    @property
    def sizes(self) -> tuple[int, ...]:
        """The numbers of links to which small scenarios are padded, so that they share one."""

    @property
    def joins_speeds(self) -> bool:
        """Whether a train that leaves one link enters the next at the same speed."""


class Unknowns(NamedTuple):
    """The numbers of the unknown speeds and times, with -1 for those that are known."""

    ports: Int[ndarray, "4 live"]  # the speed and the time at each end of each link
    ends: Int[ndarray, "2 constraints"]  # each constraint's two times
    count: int  # type: ignore[assignment]

    def take(self, links: Int[ndarray, " some"], rows: Int[ndarray, " rows"]) -> "Unknowns":
        """Keep some links and the constraints between them, and number their unknowns afresh."""
        ports, ends = self.ports[:, links], self.ends[:, rows]
        kept = np.union1d(ports, -1)
        return Unknowns(kept.searchsorted(ports) - 1, kept.searchsorted(ends) - 1, len(kept) - 1)


@dataclass(frozen=True, eq=False)
class Layout:
    """The structure of a problem, without its numbers.

    A section runs between two *nodes*, and is one link or several. Links, and as a rule
    constraints, are padded to `size`. Those that are not padding are *live*.

    The layout of a `batch` has only some of a fleet's links and constraints.
    """

    passages: Passages
    gaps: Gaps
    groups: Groups
    constraints: TimeConstraints
    sections: Int[ndarray, "2 sections"]  # the passages at their starts and ends
    section: Int[ndarray, " live"]
    events: Int[ndarray, "2 live"]  # at each link's ends, with time zero inside a section
    unknowns: Unknowns
    sizes: tuple[int, ...]  # to which it is padded if it is small
    snug: bool
    shared: Shape | None  # that of other layouts, which it takes if it fits
    sequencing: Sequencing | None = None
    separated: bool = False  # whether the active gaps are enforced
    working_set: WorkingSet = None
    # Which of the fleet's links it has, and which of the `constraints`. None is all of them.
    links: Int[ndarray, " live"] | None = None
    rows: Int[ndarray, " rows"] | None = None

    def batch(
        self, links: Int[ndarray, " some"], rows: Int[ndarray, " rows"], size: int
    ) -> "Layout":
        """Lay out some whole legs and the constraints between them, padded to `size` links."""
        return replace(
            self,
            section=self.section[links],
            events=self.events[:, links],
            unknowns=self.unknowns.take(links, rows),
            shared=batch_shape(size),
            links=links,
            rows=rows,
        )

    @cached_property
    def _room(self) -> tuple[int, int, int, int]:
        """The padded numbers of links, of constraints and of unknowns, and the least width."""
        links, rows = len(self.section), self.unknowns.ends.shape[1]
        count, shared = self.unknowns.count, self.shared
        if shared and shared.holds(links, rows, count):
            unknowns = shared.blocks * shared.width
            return shared.size, shared.constraints or shared.size, unknowns, shared.width
        needed = max(links, rows, (count + 1) // 2)
        size, unknowns = _room(needed, count, _SNUG_SIZES if self.snug else self.sizes)
        return size, size, _rounded(count, _SNUG_SIZES) if self.snug else unknowns, 0

    @cached_property
    def _banded(self) -> tuple[Int[ndarray, "4 links"], Int[ndarray, "2 padded"], Band]:
        """Renumber the unknowns into a narrow band, and pad them. A large fleet never needs it."""
        (ports, ends, count), (size, rows, room, least_width) = self.unknowns, self._room
        rank, width = np.arange(count), room
        if room > _LARGEST_DENSE:
            coupled = np.hstack([ends, *(ports[[a, b]] for a in range(4) for b in range(a))]).T
            rank, width = reverse_cuthill_mckee(count, coupled[(coupled >= 0).all(axis=1)])
            width = _rounded(max(width, least_width), _WIDTHS)
        band = Band(np.array(count), -(-room // width), width)
        rank = np.append(rank, band.size).astype(np.int32)
        ports = np.asarray(_padded(rank[ports], size, band.size))
        return ports, np.asarray(_padded(rank[ends], rows, band.size)), band

    @property
    def size(self) -> int:
        return self._room[0]

    @property
    def ports(self) -> Int[ndarray, "4 links"]:
        """The places in the band of the speed and the time at each end of each link."""
        return self._banded[0]

    @property
    def ends(self) -> Int[ndarray, "2 padded"]:
        """The places in the band of each constraint's two times."""
        return self._banded[1]

    @property
    def band(self) -> Band:
        return self._banded[2]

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
        self, values: Shaped[AnyArray, "*columns all"], fill: float
    ) -> Shaped[AnyArray, "*columns constraints"]:
        """Take its own from values for all the `constraints`, and pad them."""
        return _padded(values if self.rows is None else values[..., self.rows], self._room[1], fill)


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
    """Lay out a fleet with its gaps. If `snug` it is padded less, which suits a batch."""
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
    """Cut the runs at these constraints and `cuts`, and number the unknowns.

    A leg that is already `driven` has no unknowns.
    """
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

    events, unknowns = np.minimum(joints, zero), Unknowns(ports, time[times], count)
    numbering = sections, section, events, unknowns
    return Layout(passages, gaps, groups, constraints, *numbering, cutter.sizes, snug, shared)


def batch_shape(size: int) -> Shape:
    """Return the shape with the narrowest band that has room for so many links."""
    return Shape(size, -(-2 * size // _WIDTHS[0]), _WIDTHS[0])


def _room(needed: int, count: int, sizes: tuple[int, ...]) -> tuple[int, int]:
    """The padded numbers of links and of unknowns."""
    size = _rounded(needed, sizes)
    size += _STAGGER * (size > _LARGEST_DENSE)
    return size, min(2 * size, _SMALL_DENSE) if count <= _SMALL_DENSE else 2 * size


def roomier(layout: Layout, cutter: Cutter, links: int, constraints: int, unknowns: int) -> Shape:
    """Return a shape with room for so many more of each, in a band that may be wider."""
    count = layout.unknowns.count + unknowns
    needed = len(layout.section) + links, len(layout.constraints.later) + constraints
    size, room = _room(max(*needed, (count + 1) // 2), count, cutter.sizes)
    if room <= _LARGEST_DENSE:
        # Its time goes on its links, so those are padded less than its constraints.
        return Shape(min(size, _rounded(max(needed[0], room // 2), _TIGHT_SIZES)), 1, room, size)
    width = wider(layout.band.width if layout.band.blocks > 1 else _WIDTHS[0])
    return Shape(size, -(-room // width), width)


def wider(width: int) -> int:
    """Return the next width of a band."""
    return _rounded(width + 1, _WIDTHS)


def _rounded(needed: int, smallest: tuple[int, ...]) -> int:
    """Round up to one of the `smallest` sizes, or else to 64, 96, 128, 160, 192, 256 and so on."""
    larger = (base << doublings for doublings in range(32) for base in (128, 160, 192))
    return next(size for size in itertools.chain(smallest, (64, 96), larger) if size >= needed)
