"""The connected components of a fleet's problem, and which of them are the same problem.

Links that share no unknown speed or time, and that no constraint joins, can be solved apart. A leg
between two prescribed departures is such a component, and so is a train on which no gap bears.
Two components are *alike* if one is the other moved in time, so that one solve serves both.
"""

import itertools
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._problem.case import Case
from railax._problem.layout import Constraints

_DIGITS = 8  # of a second, to which two components' times must agree

_Bounds = Int[ndarray, " bounds"]


class Components(NamedTuple):
    """A case's links and enforced constraints, component after component.

    Each pair of bounds says where one component begins and ends.
    """

    links: Int[ndarray, " live"]
    link_bounds: _Bounds
    rows: Int[ndarray, " enforced"]  # of the constraints
    row_bounds: _Bounds
    origin: Float[ndarray, " components"]  # the time from which each one's `key` counts
    keys: list[bytes]  # which are equal for components that are alike

    @classmethod
    def of(
        cls, case: Case, constraints: Constraints, kind_numbers: dict[Hashable, int]
    ) -> "Components":
        """Split a case, with its constraints switched on or off as they are in `constraints`.

        `kind_numbers` numbers the kinds of train, and grows. Keys that were made with the same
        numbers can be compared between cases.
        """
        layout, graph = case.layout, case.graph
        enforced = np.flatnonzero(~constraints.settled)
        ports, ends = layout.unknowns.ports, layout.unknowns.ends[:, enforced]
        link_label, row_label = _labels(ports, ends, layout.unknowns.count)
        links, by_label = (np.argsort(each, kind="stable") for each in (link_label, row_label))
        rows, ports, ends = enforced[by_label], ports[:, links], ends[:, by_label]
        link_label, row_label = link_label[links], row_label[by_label]
        count = int(link_label[-1]) + 1

        # Each of these numbers would fall by its `sign` if the unknown times counted from a
        # second earlier. So the first that has a sign gives its component an origin.
        running_time = graph.running_times(*layout.events[:, links])
        arcs = graph.arcs[constraints.arc[rows]]
        margin = arcs.slack(graph.prescribed)
        seconds, label = np.append(running_time, margin), np.append(link_label, row_label)
        sign = np.append(_sign(ports[3] >= 0, ports[1] >= 0), _sign(*(ends >= 0)))
        anchors = np.flatnonzero(sign)[::-1]
        origin = np.zeros(count)
        origin[label[anchors]] = -(seconds * sign)[anchors]
        seconds = (seconds + sign * origin[label]).round(_DIGITS) + 0.0

        number = _renumber(ports, link_label, layout.unknowns.count)
        link_table = np.column_stack(
            [
                *_link_kinds(case, kind_numbers)[:, links],
                *number[ports],
                *case.parameters.clock_rate[layout.events[:, links]],
                seconds[: len(links)],
            ]
        )
        flags = constraints.equal[rows], constraints.firm[rows]
        has_penalties = graph.arcs.quadratic_penalty.any()
        penalties = (arcs.wanted_slack, arcs.quadratic_penalty) if has_penalties else ()
        row_table = np.column_stack([*number[ends], *flags, *penalties, seconds[len(links) :]])
        link_bounds, row_bounds = (
            each.searchsorted(np.arange(count + 1)) for each in (link_label, row_label)
        )
        pieces = zip(_pieces(link_table, link_bounds), _pieces(row_table, row_bounds), strict=True)
        keys = [b"%d %b%b" % (len(own), own, between) for own, between in pieces]
        return cls(links, link_bounds, rows, row_bounds, origin, keys)

    def links_of(self, component: int) -> Int[ndarray, " some"]:
        return self.links[self.link_bounds[component] : self.link_bounds[component + 1]]

    def rows_of(self, component: int) -> Int[ndarray, " some"]:
        return self.rows[self.row_bounds[component] : self.row_bounds[component + 1]]


def _labels(
    ports: Int[ndarray, "4 live"], ends: Int[ndarray, "2 enforced"], count: int
) -> tuple[Int[ndarray, " live"], Int[ndarray, " enforced"]]:
    """Find the component of each link and each constraint, in a graph of links and unknowns."""
    from scipy.sparse import csgraph, csr_array  # which is slow to import

    links = np.broadcast_to(count + np.arange(ports.shape[1]), ports.shape)
    edges = np.hstack([ends, np.stack([links.ravel(), ports.ravel()])])
    edges = edges[:, (edges >= 0).all(axis=0)].astype(np.int32)
    nodes = count + ports.shape[1]
    graph = csr_array((np.ones(edges.shape[1]), tuple(edges)), shape=(nodes, nodes))
    _, label = csgraph.connected_components(graph, directed=False)
    return label[count:], label[ends.max(axis=0, initial=-1)]


def _sign(later: Bool[ndarray, " some"], earlier: Bool[ndarray, " some"]) -> Int[ndarray, " some"]:
    """Return the slope of a difference of two times, if those that are unknown both move."""
    return later.astype(int) - earlier


def _renumber(
    ports: Int[ndarray, "4 live"], label: Int[ndarray, " live"], count: int
) -> Int[ndarray, " unknowns"]:
    """Number each unknown by the first port of its component that has it. The last entry, -1,
    serves for those that are known."""
    place = 4 * (np.arange(len(label)) - label.searchsorted(label))[None] + np.arange(4)[:, None]
    number = np.full(count + 1, 4 * len(label))
    np.minimum.at(number, ports, place)
    number[-1] = -1
    return number


def _link_kinds(case: Case, kind_numbers: dict[Hashable, int]) -> Int[ndarray, "3 live"]:
    """Return each link's kind of train, and which of that train's passages bound its section."""
    layout, kinds = case.layout, case.kinds
    numbers = [kind_numbers.setdefault(each, len(kind_numbers)) for each in kinds.signatures]
    section = layout.sections[:, layout.section] - case.passages.first[layout.train][None]
    return np.vstack([np.take(numbers, kinds.of_train[layout.train]), section])


def _pieces(table: Float[ndarray, "rows columns"], bounds: _Bounds) -> Iterator[bytes]:
    raw, offsets = table.tobytes(), (bounds * table.shape[1] * table.itemsize).tolist()
    return (raw[start:end] for start, end in itertools.pairwise(offsets))
