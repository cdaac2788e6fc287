"""The way that a train can take through a network, from station to station.

An *edge* is a segment as a train runs along it: edge 2k is segment k forward, and edge 2k + 1 is
the same backward. The search goes from edge to edge, so that it can forbid a turn that would be a
reversal at a switch. It finds the quickest way at the speed limits, with penalties for sidings and
for running against the usual direction.

Several tracks may pass a station, and the choice among them affects both of its legs. So each leg
is searched from all of them at once, with what it has cost to reach each.
"""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray
from scipy import sparse
from scipy.sparse import csgraph

from railax._errors import ScenarioError
from railax._formats.earth import FARTHEST, Place, describe_leg, describe_place, nearest_on
from railax._formats.signalling.reading import in_metres
from railax._formats.track.osm import Network
from railax._railway.names import quoted
from railax._runtime import progress

# Factors on the time of an edge.
_LAST_RESORT = 10.0  # for any track but a running line, and for running against its usual direction
_NO_LIMIT_MAPPED = 1.5  # since the tracks that trains take are the best mapped
# Seconds that are added to the time of a way.
_PER_METRE_ASIDE = 0.5  # between a station's coordinates and the track that is taken
_PER_SQUARE_METRE_ASIDE = 0.01
_BEHIND_A_SIGNAL = 3.0  # for each that faces the other way, which tells two untagged tracks apart
_REVERSAL = 600.0  # at a station

# The sharpest turns, in degrees. Maps draw curves coarsely, so they are far more than a real one.
_ON_PLAIN_TRACK = 135.0  # where two ways join, and the third leg of a switch may be missing
_AT_A_SWITCH = 90.0
_AT_A_CROSSING = 45.0  # where four or more segments meet
_AS_NEAR = 5.0  # m
_MOST_TURNS = 16  # for each edge, on average

_Edges = Int[ndarray, " _"]
_Some = Float[ndarray, " _"]


class Leg(NamedTuple):
    """The way from one station to the next.

    Attributes:
        edges: The edges in turn, of which the first and the last are used only in part.
        start: The share of the first edge at which the leg starts.
        end: The share of the last edge at which it ends.
    """

    edges: _Edges
    start: float
    end: float


class _Stops(NamedTuple):
    """The edges on which a train may stop at one station, each next to its opposite."""

    edges: _Edges
    share: _Some  # of the edge, at which the train stops
    penalty: _Some  # seconds


class Router:
    """A network's edges, and the turns that a train can make from one to the next.

    Attributes:
        tail: The node at which each edge starts.
        head: The node at which it ends.
        length: Its metres.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.tail, self.head = network.ends.T.ravel(), network.ends[::-1].T.ravel()
        along = network.places[network.ends[1]] - network.places[network.ends[0]]
        lengths = np.linalg.norm(along, axis=1)
        self.length = lengths.repeat(2)
        self._seconds = self.length * _paces(network, lengths).T[network.way].ravel()
        self._seconds += 1e-9  # since an arc that cost nothing would not count as one
        for side in 0, 1:
            unseen = [node for node, signal in network.signals.items() if not signal.faces[side]]
            self._seconds[side::2] += _BEHIND_A_SIGNAL * np.isin(self.head[side::2], unseen)
        self._turns = self._possible_turns(
            (along / np.maximum(lengths, 1e-9)[:, None]).astype("f4")
        )
        self._middle = network.places[network.ends[0]] + along / 2

    def _possible_turns(self, direction: Float[ndarray, "segments 3"]) -> sparse.csr_array:
        """Build the graph whose vertices are edges, with an arc for each turn that can be made.

        An arc costs the seconds of the edge that it leads on to.
        """
        count, nodes = len(self.tail), len(self.network.places)
        degree = np.bincount(self.tail, minlength=nodes)
        if degree @ degree > _MOST_TURNS * count:
            hub = describe_place(self.network.places[degree.argmax()])
            raise ScenarioError(f"{degree.max():,} tracks meet at {hub}, as on no railway.")
        ones, edges = np.ones(count, bool), np.arange(count, dtype=np.int32)
        arrives = sparse.csr_array((ones, (edges, self.head)), shape=(count, nodes))
        leaves = sparse.csr_array((ones, (self.tail, edges)), shape=(nodes, count))
        before, after = (arrives @ leaves).nonzero()
        before, after = before[before != after ^ 1], after[before != after ^ 1]

        cosine = np.einsum("ij,ij->i", direction[before >> 1], direction[after >> 1])
        cosine[(before ^ after) & 1 == 1] *= -1
        cosine[(self.length[before] == 0) | (self.length[after] == 0)] = 1
        node = self.head[before]
        sharpest = np.array([_ON_PLAIN_TRACK, _AT_A_SWITCH, _AT_A_CROSSING])
        least = np.cos(np.radians(sharpest))[degree[node].clip(2, 4) - 2]
        way = self.network.way
        is_plain = (degree[node] == 2) & (way[before >> 1] == way[after >> 1])
        straightest = np.full(count, -1.0, "f4")
        np.maximum.at(straightest, before, cosine)
        is_across = np.isin(node, self.network.crossings) & (cosine < straightest[before])
        allowed = (is_plain | (cosine > least)) & ~is_across
        before, after = before[allowed], after[allowed]
        return sparse.csr_array((self._seconds[after], (before, after)), shape=(count, count))

    def legs(self, stations: Mapping[str, Place]) -> list[Leg]:
        """Find the quickest way through some stations in turn. It reverses only at a station.

        Raises:
            ScenarioError: If a station is far from any track, or no way joins two.
        """
        names, stops = list(stations), [self._stops(*each) for each in stations.items()]
        # The seconds until a train stands at each stop of a station, ready to leave along its edge.
        ready, arrivals, trees = [stops[0].penalty], [], []
        for k, (here, there) in enumerate(itertools.pairwise(stops)):
            progress.report(f"leg {k + 1} of {len(names) - 1}")
            seconds, previous = self._search(here, ready[-1])
            arrival = self._arrivals(here, there, seconds, previous)
            if not np.isfinite(arrival).any():
                raise self._no_way(names[k : k + 2], stations[names[k + 1]], here, there, seconds)
            arrivals.append(arrival)
            trees.append(_ways_to(there.edges[np.isfinite(arrival)], previous))
            ready.append(np.minimum(arrival, _opposite(arrival) + _REVERSAL))

        legs, stop = [], int(arrivals[-1].argmin())
        for k in reversed(range(len(arrivals))):
            if ready[k + 1][stop] < arrivals[k][stop]:  # it came in the other way
                stop ^= 1
            here, there = stops[k : k + 2]
            edges = _trace_back(trees[k], there.edges.item(stop))
            end, stop = there.share[stop], here.edges.tolist().index(edges[0])
            legs.append(Leg(edges, float(here.share[stop]), float(end)))
        return legs[::-1]

    def _stops(self, name: str, place: Place) -> _Stops:
        """Find where each track near a station comes nearest to it."""
        places, reach = self.network.places, np.linalg.norm(self._middle - place, axis=1)
        close = np.flatnonzero(reach - self.length[::2] / 2 <= max(FARTHEST, reach.min()))
        ends = self.network.ends[:, close]
        share, aside = nearest_on(places[ends[0]], places[ends[1]], place)
        if aside.min() > FARTHEST:
            raise ScenarioError(
                f"the station {quoted(name)}, at {describe_place(place)}, is "
                f"{in_metres(round(aside.min()))} from the nearest track. Check its coordinates, "
                "and that the extract covers it."
            )
        # A segment whose end is its nearest point is no stop, if the track beyond comes nearer.
        nodes, end = np.unique(ends.ravel(), return_inverse=True)
        end, nearest = end.reshape(ends.shape), np.full(len(nodes), np.inf)
        np.minimum.at(nearest, end.ravel(), np.tile(aside, 2))
        beyond = np.select([share == 0, share == 1], list(nearest[end]), np.inf)
        kept = (aside <= FARTHEST) & (aside <= beyond + _AS_NEAR)
        edges = (2 * close[kept, None] + np.array([[0, 1]])).ravel()
        shares = np.column_stack([share[kept], 1 - share[kept]]).ravel()
        penalty = _PER_METRE_ASIDE * aside + _PER_SQUARE_METRE_ASIDE * aside**2
        return _Stops(edges, shares, penalty[kept].repeat(2))

    def _search(self, here: _Stops, ready: _Some) -> tuple[_Some, _Edges]:
        """Return the least seconds to the end of every edge from some stops, and the edge before.

        The edge before is -1 for one on which the way starts.
        """
        count, turns, usable = len(self.tail), self._turns, np.isfinite(ready)
        to_the_end = ready + (1 - here.share) * self._seconds[here.edges] + 1e-9
        # One more vertex is the source, with an arc to each of the stops.
        graph = sparse.csr_array(
            (
                np.append(turns.data, to_the_end[usable]),
                np.append(turns.indices, here.edges[usable]).astype(np.int32),
                np.append(turns.indptr, turns.nnz + usable.sum()).astype(np.int32),
            ),
            shape=(count + 1, count + 1),
        )
        seconds, previous = csgraph.dijkstra(graph, indices=count, return_predecessors=True)
        return seconds[:-1], np.where(previous == count, -1, previous)[:-1]

    def _arrivals(self, here: _Stops, there: _Stops, seconds: _Some, previous: _Edges) -> _Some:
        """Return the seconds to each stop of the next station, with its penalty."""
        arrival = seconds[there.edges] - (1 - there.share) * self._seconds[there.edges]
        # On the edge on which the way starts, only what lies ahead has been reached.
        starts = dict(zip(here.edges.tolist(), here.share.tolist(), strict=True))
        start = np.array([starts.get(edge, -1.0) for edge in there.edges.tolist()])
        is_behind = (previous[there.edges] == -1) & (there.share <= start)
        return np.where(is_behind, np.inf, arrival + there.penalty)

    def _no_way(
        self, names: list[str], goal: Place, here: _Stops, there: _Stops, seconds: _Some
    ) -> ScenarioError:
        """Make the error for two stations that no way joins, with the place to look at."""
        places, leg = self.network.places, describe_leg(*names)
        links = sparse.coo_array(
            (np.ones(len(self.tail), bool), (self.tail, self.head)), shape=(len(places),) * 2
        )
        _, part = csgraph.connected_components(links, directed=False)
        reached = self.head[np.isfinite(seconds)]
        away = np.linalg.norm(places[reached] - goal, axis=1)
        nearest = (
            f"A train gets no nearer than {describe_place(places[reached[away.argmin()]])}, which "
            f"is {in_metres(round(away.min()))} from {quoted(names[1])}."
        )
        if np.isin(part[self.head[there.edges]], part[reached]).any():
            return ScenarioError(f"no train can run {leg} without reversing at a switch. {nearest}")
        return ScenarioError(f"the map has a gap in the track {leg}. {nearest}")


def _paces(network: Network, lengths: _Some) -> Float[ndarray, "2 ways"]:
    """Return the seconds that the search counts for each metre of each way, forward and backward.

    Track with no limit is taken to be slower than is usual, for its kind and for this map.
    """
    ways, speed = network.ways, network.ways.usual_speed
    limits = np.fmax(*ways.limit)[network.way]
    is_known = ~np.isnan(limits) & ways.is_main[network.way]
    if lengths[is_known].any():
        speed = np.minimum(speed, np.average(limits[is_known], weights=lengths[is_known]))
    pace = np.where(np.isnan(ways.limit), _NO_LIMIT_MAPPED / speed, 1 / ways.limit)
    return pace * _LAST_RESORT ** (ways.is_wrong_way.astype(int) + ~ways.is_main[None])


def _opposite(by_stop: _Some) -> _Some:
    """Return each stop's figure for the same place in the other direction."""
    return by_stop.reshape(-1, 2)[:, ::-1].ravel()


def _ways_to(lasts: _Edges, previous: _Edges) -> Int[ndarray, "2 kept"]:
    """Keep of a search only the edges on the ways to some last ones, each with the edge before."""
    kept: dict[int, int] = {}
    for edge in lasts.tolist():
        while edge >= 0 and edge not in kept:
            kept[edge] = previous.item(edge)
            edge = kept[edge]
    return np.array([list(kept), list(kept.values())], np.int32)


def _trace_back(ways: Int[ndarray, "2 kept"], last: int) -> _Edges:
    """Return the edges of the way that ends with the `last`, from its start."""
    previous, edges = dict(zip(*ways.tolist(), strict=True)), [last]
    while previous[edges[-1]] >= 0:
        edges.append(previous[edges[-1]])
    return np.array(edges[::-1])
