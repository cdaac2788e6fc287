"""The layout of a problem: its links, its constraints and its unknowns, without its numbers."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
from numpy import ndarray

from railax._driving.element import LinkPlaces
from railax._numerics.arrays import AnyArray, namespace
from railax._numerics.band import Band, reverse_cuthill_mckee
from railax._numerics.memo import Memo
from railax._problem.padding import Padding, Shape, Sizes, band_shape, is_dense
from railax._timetable.arcs import SEPARATING, Kind
from railax._timetable.floating import Groups
from railax._timetable.graph import EventGraph
from railax._timetable.passages import Passages, Some

_MANY_PASSAGES = 2000  # for a fleet with more, only a few layouts are cached

# The only separating arcs that the solver is given, or None for all of them.
WorkingSet = tuple[int, ...] | None

_Events = Int[ndarray, " constraints"]
_Flags = Bool[ndarray, " constraints"]


class Cutter(Hashable, Protocol):
    """The part of an engine that says how the runs are to be cut up."""

    def nodes(self, passages: Passages) -> Some:
        """Return the passages to cut at, beside the stops and those whose times matter."""

    def links(
        self, passages: Passages, sections: Int[ndarray, "2 sections"]
    ) -> Int[ndarray, " sections"]:
        """Return how many links each section needs."""

    def sizes(self, padding: Padding) -> Sizes:
        """Pick, from a padding, the sizes that suit the engine's links."""

    @property
    def joins_speeds(self) -> bool:
        """Whether a train that leaves one link enters the next at the same speed."""


@dataclass(frozen=True)
class Constraints:
    """The arcs that the solver is given, each of which is one of its constraints.

    Attributes:
        arc: The number of each constraint's arc in the graph. `tail`, `head` and `equal` are that
            arc's.
        is_gap: Whether each constraint is a headway.
        firm: Whether each will probably bind.
        settled: Whether the known times and the other equations fix each one's slack, so that the
            solver can only check it.
        fixed: The events whose times are known, with time zero last.
    """

    arc: Int[ndarray, " constraints"]
    tail: _Events
    head: _Events
    equal: _Flags
    is_gap: _Flags
    firm: _Flags
    settled: _Flags
    fixed: Int[ndarray, " fixed"]

    @classmethod
    def of(cls, graph: EventGraph, groups: Groups, working_set: WorkingSet) -> "Constraints":
        """Choose the enforced arcs that the solver needs.

        That leaves out the arcs that only place a floating group, and any separating arc that is
        not in the working set.
        """
        passages, given = graph.passages, groups.is_within
        if working_set is not None:
            given = given & ~graph.arcs.are(*SEPARATING)
            given[list(working_set)] = groups.is_within[list(working_set)]
        arcs = graph.arcs[given]

        # With no duration, a train leaves as early and arrives as late as it may.
        no_duration = np.setdiff1d(np.arange(len(passages.first)), passages.with_duration)
        leaves = arcs.are(Kind.EARLIEST) & np.isin(arcs.head, passages.first[no_duration])
        arrives = arcs.are(Kind.LATEST) & np.isin(arcs.tail, passages.last[no_duration])
        fixed = np.r_[graph.fixed, passages.first[groups.pinned], passages.zero]
        return cls(
            np.flatnonzero(given),
            arcs.tail,
            arcs.head,
            arcs.equal,
            is_gap=arcs.are(Kind.HEADWAY),
            firm=arcs.equal | arcs.are(Kind.DWELL) | leaves | arrives,
            settled=_find_settled(arcs.tail, arcs.head, arcs.equal, fixed),
            fixed=fixed,
        )

    def __len__(self) -> int:
        return len(self.arc)

    def without_gaps(self) -> "Constraints":
        """Return the constraints with every gap switched off, by marking it as settled.

        A window that was settled only by a gap that is an equation is then enforced again.
        """
        equal, settled = self.equal & ~self.is_gap, self.settled
        if (equal != self.equal).any():
            settled = _find_settled(self.tail, self.head, equal, self.fixed)
        return replace(self, equal=equal, settled=settled | self.is_gap)


def _find_settled(tail: _Events, head: _Events, equal: _Flags, fixed: Some) -> _Flags:
    """Flag the constraints whose two times are already tied to each other, by union-find.

    Times are tied if both are fixed, or if a chain of equations joins them. For a constraint that
    is itself an equation, only the equations before it count.
    """
    parent = dict.fromkeys(fixed[:-1].tolist(), int(fixed[-1]))

    def root(event: int) -> int:
        while event in parent:
            event = parent[event]
        return event

    settled = np.zeros(len(head), bool)
    for k in np.flatnonzero(equal):
        a, b = sorted((root(head[k]), root(tail[k])))
        settled[k] = a == b
        if a != b:
            parent[a] = b
    roots = np.arange(fixed[-1] + 1)
    roots[list(parent)] = list(map(root, parent))
    return np.where(equal, settled, roots[head] == roots[tail])


class Unknowns(NamedTuple):
    """The numbers of the unknown speeds and times, with -1 for those that are known."""

    ports: Int[ndarray, "4 live"]  # the speed and the time at each end of each link
    ends: Int[ndarray, "2 constraints"]  # the times of each constraint's head and tail
    count: int  # type: ignore[assignment]

    def take(self, links: Int[ndarray, " some"], rows: Int[ndarray, " rows"]) -> "Unknowns":
        """Keep some links and the constraints between them, and number their unknowns afresh."""
        ports, ends = self.ports[:, links], self.ends[:, rows]
        kept = np.union1d(ports, -1)
        return Unknowns(kept.searchsorted(ports) - 1, kept.searchsorted(ends) - 1, len(kept) - 1)


@dataclass(frozen=True, eq=False)
class Layout:
    """The structure of a problem, which scenarios that differ only in their numbers share.

    A section runs between two *nodes*, and is one link or several. Links, and as a rule
    constraints, are padded to `size`. Those that are not padding are *live*.

    The layout of a `batch` has only some of a fleet's links and constraints.
    """

    passages: Passages
    groups: Groups
    constraints: Constraints
    sections: Int[ndarray, "2 sections"]  # the passages at their starts and ends
    section: Int[ndarray, " live"]  # the section that each link is in
    events: Int[ndarray, "2 live"]  # at each link's ends, with time zero inside a section
    unknowns: Unknowns
    padding: Padding
    sizes: Sizes
    # For a batch, which of the fleet's links it has, and which of the `constraints`.
    links: Int[ndarray, " live"] | None = None
    rows: Int[ndarray, " rows"] | None = None

    def batch(
        self, links: Int[ndarray, " some"], rows: Int[ndarray, " rows"], size: int
    ) -> "Layout":
        """Return the layout of only some `links` and constraint `rows`, padded to `size` links.

        The links must make up whole legs.
        """
        return replace(
            self,
            section=self.section[links],
            events=self.events[:, links],
            unknowns=self.unknowns.take(links, rows),
            padding=replace(self.padding, shape=self.padding.batch_shape(size)),
            links=links,
            rows=rows,
        )

    @property
    def _needs(self) -> tuple[int, int, int]:
        """The numbers of live links, constraints and unknowns."""
        return len(self.section), self.unknowns.ends.shape[1], self.unknowns.count

    @cached_property
    def _room(self) -> Shape:
        """The padded numbers of links, constraints and unknowns, before any band is chosen."""
        return self.padding.room(self.sizes, *self._needs)

    @cached_property
    def _banded(self) -> tuple[Int[ndarray, "4 links"], Int[ndarray, "2 padded"], Band]:
        """The padded `ports` and `ends`, and the `band` that they index.

        Unless the unknowns are few enough for one dense block, they are reordered to make the band
        narrow. A large fleet is solved in batches, and never needs this.
        """
        ports, ends, count = self.unknowns.ports, self.unknowns.ends, self.unknowns.count
        room, shared = self._room, self.padding.shape
        rank, width = np.arange(count), room.unknowns
        if not is_dense(room.unknowns):
            coupled = np.hstack([ends, *(ports[[a, b]] for a in range(4) for b in range(a))]).T
            rank, width = reverse_cuthill_mckee(count, coupled[(coupled >= 0).all(axis=1)])
            if shared and shared.holds(*self._needs):
                width = max(width, shared.width)
            width = self.padding.band_width(width)
        band = Band(np.array(count), band_shape(room.size, room.unknowns, width).blocks, width)
        rank = np.append(rank, band.size).astype(np.int32)
        ports = np.asarray(_pad(rank[ports], room.size, band.size))
        return ports, np.asarray(_pad(rank[ends], room.constraints, band.size)), band

    @property
    def size(self) -> int:
        """The padded number of links."""
        return self._room.size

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

    def shape_with_more(self, links: int, constraints: int, unknowns: int) -> Shape:
        """Return a shape with room for so many more links, constraints and unknowns than this."""
        links, constraints, unknowns = np.add(self._needs, (links, constraints, unknowns)).tolist()
        width = self.band.width if self.band.blocks > 1 else 0
        return self.padding.shape_for(self.sizes, links, constraints, unknowns, width)

    @property
    def live(self) -> slice:
        """The slice of a padded array that holds the links which are not padding."""
        return slice(len(self.section))

    @cached_property
    def padded(self) -> Int[ndarray, " links"]:
        """The live link that each padded link copies: itself, or for padding the first link."""
        return np.asarray(self.pad(np.arange(len(self.section)), 0))

    @cached_property
    def train(self) -> Int[ndarray, " live"]:
        """The train that runs each link."""
        return self.passages.train[self.sections[0, self.section]]

    @property
    def leg(self) -> Int[ndarray, " live"]:
        """The leg that each link is on."""
        return self.passages.leg[self.sections[0, self.section]]

    def places(self, position: Float[AnyArray, " passages"]) -> LinkPlaces:
        """Say where each padded link is, given the positions of the passages."""
        passages, link = self.passages, np.arange(self.size)
        start = self.sections[0, self.section]
        is_first = self.pad(np.diff(self.section, prepend=-1) != 0, True)
        return LinkPlaces(
            train=self.pad(self.train, len(passages.first)),
            leg=np.append(self.leg, link[len(start) :]),
            heading=passages.heading[self.train[self.padded]].astype(float),
            start=position[start[self.padded]],
            first_link=np.maximum.accumulate(link * is_first),
        )

    def pad(
        self, values: Shaped[AnyArray, "*rows live"], fill: float
    ) -> Shaped[AnyArray, "*rows links"]:
        """Pad values by live link to the padded number of links, with `fill`."""
        return _pad(values, self.size, fill)

    def pad_constraints(
        self, values: Shaped[AnyArray, "*columns all"], fill: float
    ) -> Shaped[AnyArray, "*columns constraints"]:
        """Pad values by constraint with `fill`. A batch first picks out its own `rows`."""
        own = values if self.rows is None else values[..., self.rows]
        return _pad(own, self._room.constraints, fill)


def _pad(
    values: Shaped[AnyArray, "*rows live"], size: int, fill: float
) -> Shaped[AnyArray, "*rows links"]:
    xp, shape = namespace(values), (*values.shape[:-1], size - values.shape[-1])
    return xp.concatenate([values, xp.full(shape, fill, values.dtype)], axis=-1)


_small_layouts, _large_layouts = Memo(256), Memo(16)


def lay_out(
    graph: EventGraph,
    cutter: Cutter,
    padding: Padding,
    working_set: WorkingSet = None,
    driven: tuple[int, ...] = (),
    cuts: tuple[int, ...] = (),
) -> Layout:
    """Cut the runs into links, and number the unknowns. Recent layouts are kept.

    Args:
        graph: The event graph. The runs are cut at the ends of each arc that the solver is given.
        cutter: The engine, which may cut them at more passages.
        padding: How the result is padded.
        working_set: The separating arcs that the solver is given.
        driven: Legs whose driving is known, and which have no unknowns.
        cuts: More passages to cut at.
    """
    arguments = cutter, padding, working_set, driven, cuts
    cache = _large_layouts if len(graph.passages) > _MANY_PASSAGES else _small_layouts
    return cache.get(
        (graph.passages, graph.pattern, *arguments), lambda: _build_layout(graph, *arguments)
    )


def _build_layout(
    graph: EventGraph,
    cutter: Cutter,
    padding: Padding,
    working_set: WorkingSet,
    driven: tuple[int, ...],
    cuts: tuple[int, ...],
) -> Layout:
    """Do the work of `lay_out`, without its cache."""
    passages, groups = graph.passages, Groups.of(graph)
    zero = passages.zero
    constraints = Constraints.of(graph, groups, working_set)
    times = np.stack([constraints.head, constraints.tail])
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
    given_speed = np.append(passages.given_speed, passages.arrival[passages.waits])
    undriven = joints[:, ~np.isin(passages.leg[sections[0, section]], driven)] if driven else joints
    flags = np.zeros((2, zero + 1 + len(inner)), bool)
    speed_is_free, time_is_free = flags  # views, through which `flags` is filled in
    speed_is_free[undriven] = cutter.joins_speeds
    time_is_free[undriven] = time_is_free[passages.lateness_slacks] = True
    speed_is_free[given_speed] = time_is_free[constraints.fixed] = False
    speed, time = np.where(flags, flags.cumsum().reshape(2, -1) - 1, -1)
    ports = np.stack([speed[joints], time[joints]], axis=1).reshape(4, -1)

    events = np.minimum(joints, zero)
    unknowns = Unknowns(ports, time[times], int(flags.sum()))
    sizes = cutter.sizes(padding)
    return Layout(
        passages, groups, constraints, sections, section, events, unknowns, padding, sizes
    )
