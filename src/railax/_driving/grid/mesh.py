"""The grid of cells along one train's route, for a given accuracy or up to a given length.

The mesh depends on the track and the stops alone, so the energy is smooth in the times and in
the stock's forces. Nodes lie on every point, change of limit and end of a neutral section,
on crests, and on the other changes of gradient that matter.

Those nodes are the *anchors*, and a *stretch* runs from one to the next. Two rules say how long its
cells should be: `for_accuracy` on the default mesh, and `up_to` if a longest cell is given. Most of
a mesh's error is in the cells in which a train changes its mode, above all where it starts to
brake. Such a cell, of length h at a speed v, costs energy in proportion to h² / v². The switch
moves with the timetable, so cells must be short wherever it might be.

A train that brakes at ½ m/s² stops from v in v² metres. So both rules measure a speed by its
square, as a distance: a limit that falls to v is like a stop that is v² metres further on.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._driving.forces import creep_speed
from railax._driving.grid.cells import SPAN
from railax._numerics.arrays import AnyArray, namespace
from railax._railway import track
from railax._railway.line import Line, Rows

# For `for_accuracy`. These were set against fine meshes, on the tracks in docs/real-track.md.
_FINENESS = 0.009  # the factor on √L s^⅔, with both in metres
_AT_A_STOP = 25.0  # m: no train changes its mode much nearer than this
_UNDER_A_LIMIT = 6.0  # times a limit's square, as a distance. Only gradients cause a switch there
_STARTING = 1000.0  # m: a start costs about the energy of running this far
_LIMIT_CHANGE = 0.6  # of the error at a leg's two ends: what each change of limit adds
LONGEST = 800.0  # m
_METERED_CELL = 25.0  # m: the longest with a supply, whose peak lasts a second
_CURVE_CELL = 2.5  # m: the cell at a stop, with a curve of force
_CURVE_GROWTH = 0.1  # and by how much each is longer than the last

# For `up_to`.
FINEST = 0.15  # of the full length, at a halt
_SHORTEST = 0.05  # and at a stop
_RAMP = 500.0  # m from a stop, at which cells reach their full length
_RAMP_CELLS = 10  # or so many full lengths, if that is further

# For the anchors, and the number of cells between them.
_USUAL_CELL = 50.0  # m: the default mesh's longest, for a train that halts
NEAREST_LIMIT = 0.5  # m: a change of limit that is nearer to a node is taken up early
_NEAREST_GRADIENT = 0.2  # of a given cell: nearer changes of gradient are averaged
_HEIGHT_ERROR = 0.1  # m: the most by which the default mesh's averaging may move the track
_ALONG_A_TRAIN = np.linspace(0, 1, 9)  # shares of its length, at which a spread mass may get a node
_CREST = 10.0  # ‰: a climb that eases by this much is never averaged
_OVERLONG = 0.2  # cells: by how much a stretch may overrun before it gets one more
_MULTIPLE = 16  # a section's number of cells is a multiple of this, if the cell is given
_MOST_SHORTFALL = 1 / 3  # the share of its wanted cells that a default mesh's stretch may lack
_COARSER = 4.0  # times the default mesh's cells, and its error in height, on a coarse mesh
_SAMPLE = 5.0  # m between the places at which the wanted length of a cell is found

# NumPy's arrays, except in a mesh that follows numbers which JAX is tracing.
_Numbers: TypeAlias = Any

_Places = Float[ndarray, " places"]  # in running order, with each rest among them
_Rests = Float[ndarray, " rests"]  # the positions at which a train starts, stops or ends
_Anchors = Float[ndarray, " anchors"]
_More = Float[ndarray, " more_anchors"]


def for_accuracy(x: _Places, limit: _Places, rests: _Rests, force_curves: bool) -> _Places:
    """Return the length of cell at each place that leaves about 2e-4 of the energy as error.

    A switch at a distance s from a stop has an error in proportion to h² / s, or a little less far
    out, and a leg's energy grows with its length L. So cells of √L s^⅔ have about the same
    relative error wherever the switch falls, and whatever the train's forces are. Each change of
    limit adds a switch to the leg's own, and they all share that error.
    """
    square = limit**2
    behind = _UNDER_A_LIMIT * square
    behind[np.searchsorted(x, rests)] = _AT_A_STOP
    ahead = np.where(_falls(limit), np.minimum(behind, square), behind)
    distance = np.minimum(_distance_from_behind(behind, x), _distance_from_ahead(ahead, x))

    leg = np.searchsorted(rests[1:-1], x, side="right")
    changes = np.bincount(leg[1:], limit[1:] != limit[:-1], len(rests) - 1)
    share = (np.diff(rests) + _STARTING) / (1 + _LIMIT_CHANGE * changes)
    length = np.minimum(_FINENESS * np.sqrt(share[leg]) * distance ** (2 / 3), LONGEST)
    if not force_curves:
        return length
    # A curve may change fast at a walking pace, where a constant force would be exact.
    from_a_stop = np.minimum(x - rests[leg], rests[leg + 1] - x)
    return np.minimum(length, _CURVE_CELL + _CURVE_GROWTH * from_a_stop)


def up_to(
    cell: float, x: _Places, limit: _Places, rests: _Rests, halts: Sequence[float]
) -> _Places:
    """Return lengths that grow to `cell` in step with the distance from the nearest stop.

    The place where a limit falls to v counts as v² metres from a stop, and so does every place
    under a low limit. Cells also shrink towards each of the `halts`.
    """
    ramp, square = max(_RAMP, _RAMP_CELLS * cell), limit**2
    distance = np.where((square < _RAMP) | _falls(limit), np.minimum(square, ramp), ramp)
    distance[np.searchsorted(x, rests)] = 0.0
    halting = np.searchsorted(x, halts)
    distance[halting] = np.minimum(distance[halting], (FINEST - _SHORTEST) * ramp)
    distance = np.minimum(_distance_from_behind(distance, x), _distance_from_ahead(distance, x))
    return cell * np.minimum(_SHORTEST + distance / ramp, 1.0)


def _falls(limit: _Places) -> Bool[ndarray, " places"]:
    """Flag the places whose limit is lower than that of the place before."""
    return np.append(False, limit[1:] < limit[:-1])


def _distance_from_behind(distance: _Places, x: _Places) -> _Places:
    """Lower each distance to the least of any earlier place's distance plus the way from there."""
    return np.minimum.accumulate(distance - x) + x


def _distance_from_ahead(distance: _Places, x: _Places) -> _Places:
    """Lower each distance to the least of any later place's distance plus the way to there."""
    return _distance_from_behind(distance[::-1], -x[::-1])[::-1]


class Route(NamedTuple):
    """The line as one kind of train runs it, with all else that its mesh depends on."""

    line: Line  # as the train sees it, without its points
    points: tuple[float, ...]  # their positions, in running order
    rests: tuple[int, ...]  # the indices of the points at which the train starts, stops or ends
    length: float  # of the train
    spread: bool  # whether the train's mass is spread over its length
    tunnel_resistance: Rows
    cell: float | None  # the longest, or None for the default mesh
    halts: tuple[float, ...] = ()  # where a first solve found that the train all but stops
    force_curves: bool = False  # whether its stock's force may change fast at a walking pace
    coarse: bool = False  # whether the default mesh's cells are made longer, for a rough result
    metered: bool = False  # whether they are kept short, since a supply reads the power in each

    @property
    def spread_over(self) -> float | None:
        """The length over which the train's mass is spread, or None if it is all at the head."""
        return self.length if self.spread else None

    @property
    def longest_cell(self) -> float:
        """The given cell, or else a usual length, which a default mesh keeps to only with halts."""
        return self.cell or _USUAL_CELL

    @property
    def cell_at_a_halt(self) -> float:
        """The length to which cells shrink around each of the `halts`."""
        return FINEST * self.longest_cell


class Mesh(NamedTuple):
    """The cells of a route, with what the track does to a train in each.

    An axis of length 2 is for the start and the end of a cell.
    """

    position: Float[_Numbers, "2 cells"]
    section: Int[ndarray, " cells"]
    limit: Float[_Numbers, " cells"]  # on the speed
    creep: Float[ndarray, "2 cells"]  # the least speed
    climb: Float[_Numbers, " cells"]  # the force of the gradient, per kg of mass
    bend: Float[_Numbers, " cells"]  # the force of a curve, per kg of mass
    supply: Float[ndarray, " cells"]  # 1, or 0 in a neutral section
    drag: Float[_Numbers, " cells"]  # what a tunnel adds to r2


@lru_cache(maxsize=256)
def mesh(route: Route) -> Mesh:
    """Cut a route into cells, and find what the track does to a train in each."""
    line, points, anchors = route.line, np.array(route.points), anchors_of(route)
    rests = points[list(route.rests)]

    # Nodes are evenly spaced in the running count of cells, which samples give.
    x = np.union1d(anchors, np.arange(points[0], points[-1], _SAMPLE))
    density = 1 / _wanted_lengths(route, rests, x)
    count = np.append(0, np.cumsum(np.diff(x) * (density[1:] + density[:-1]) / 2))
    count_at_anchors = np.interp(anchors, x, count)
    section = np.searchsorted(points, anchors[:-1], side="right") - 1
    cells = _cell_counts(route, np.diff(count_at_anchors), section)
    first = np.append(0, np.cumsum(cells))
    nodes = np.interp(np.interp(np.arange(first[-1] + 1), first, count_at_anchors), count, x)
    nodes[first] = anchors

    position, section = np.stack([nodes[:-1], nodes[1:]]), np.repeat(section, cells)
    before = np.searchsorted(route.rests, section, side="right") - 1
    climb, bend, drag = track_forces(route, nodes)
    return Mesh(
        position,
        section,
        track.speed_limit(line, route.length, *position),
        creep_speed(np.minimum(position - rests[before], rests[before + 1] - position)),
        climb,
        bend,
        1.0 - track.is_neutral(line, position.mean(axis=0)),
        drag,
    )


def track_forces(route: Route, nodes: Float[AnyArray, " nodes"]) -> list[Any]:
    """Return a mesh's `climb`, `bend` and `drag`, which are means from each node to the next."""
    line, xp = route.line, namespace(nodes)
    integrals = (
        track.GRAVITY * track.mean_altitude(line, route.spread_over, nodes),
        track.curve_work(line, nodes),
        track.tunnel_drag(line, route.tunnel_resistance, nodes),
    )
    return [xp.diff(each) / xp.diff(nodes) for each in integrals]


def changes_of_gradient(route: Route) -> Float[AnyArray, " changes"]:
    """Return the places at which a change of gradient may get a node.

    A train whose mass is spread feels each change over its whole length, and so at several places.
    """
    since = track.table(route.line.gradients, 2)[:, 0]
    if route.spread_over is None:
        return since
    return (since[:, None] + route.spread_over * _ALONG_A_TRAIN[None]).ravel()


def anchors_of(route: Route) -> _Anchors:
    """Return the points, and the changes of track that get a node."""
    line, points = route.line, np.array(route.points)
    changes = np.append(track.limit_changes(line, route.length), line.neutral_sections)
    anchors = _add_anchors(
        _add_anchors(points, changes, NEAREST_LIMIT), _crests(line), NEAREST_LIMIT
    )
    portals = np.asarray(track.portals(line))
    if route.cell is None:
        anchors = _add_anchors(anchors, portals, _NEAREST_GRADIENT * _USUAL_CELL)
        return _add_height_anchors(route, anchors)
    gradients = [row[0] for row in line.gradients]
    return _add_anchors(anchors, np.append(gradients, portals), _NEAREST_GRADIENT * route.cell)


def _add_height_anchors(route: Route, anchors: _Anchors) -> _More:
    """Add changes of gradient until straight lines between the anchors keep near the true height.

    Each stretch is cut where it strays most, as Douglas and Peucker cut a line.
    """
    line, spread = route.line, route.spread_over
    changes = np.unique(changes_of_gradient(route))
    changes = changes[(anchors[0] < changes) & (changes < anchors[-1])]
    height = track.mean_altitude(line, spread, changes)
    allowed = _COARSER * _HEIGHT_ERROR if route.coarse else _HEIGHT_ERROR
    while True:
        straight = np.interp(changes, anchors, track.mean_altitude(line, spread, anchors))
        error = np.abs(height - straight)
        stretch, worst = np.searchsorted(anchors, changes), np.full(len(anchors), allowed)
        np.maximum.at(worst, stretch, error)
        more = _add_anchors(anchors, changes[error == worst[stretch]], NEAREST_LIMIT)
        if len(more) == len(anchors):
            return anchors
        anchors = more


def _crests(line: Line) -> Float[ndarray, " crests"]:
    """Return where the crests are. Each gets a node, since averaging it could hide a stall."""
    since, slope = np.array(line.gradients, float).reshape(-1, 2).T
    return since[1:][(slope[:-1] > 0) & (np.diff(slope) < -_CREST)]


def _add_anchors(anchors: _Anchors, more: Float[ndarray, " more"], apart: float) -> _More:
    """Add those of `more` that lie on the route, and at least `apart` from every other anchor."""
    more = np.sort(more[(anchors[0] < more) & (more < anchors[-1])])
    after = np.searchsorted(anchors, more)
    kept = [-np.inf]
    for x in more[np.minimum(more - anchors[after - 1], anchors[after] - more) >= apart].tolist():
        if x - kept[-1] >= apart:
            kept.append(x)
    return np.union1d(anchors, kept[1:])


def _wanted_lengths(
    route: Route, rests: Float[ndarray, " rests"], x: Float[ndarray, " places"]
) -> Float[ndarray, " places"]:
    """Return how long a cell should be at each place."""
    limit = track.speed_limit(route.line, route.length, x, x)
    if route.cell is not None:
        return up_to(route.cell, x, limit, rests, route.halts)
    lengths = for_accuracy(x, limit, rests, route.force_curves)
    if route.coarse:
        return np.minimum(_COARSER * lengths, LONGEST)
    if route.metered:
        lengths = np.minimum(lengths, _METERED_CELL)
    if route.halts:  # to lose time it crawls in a few cells, which may be anywhere near those
        return np.minimum(lengths, up_to(_USUAL_CELL, x, limit, rests, route.halts))
    return lengths


def _cell_counts(
    route: Route, wanted: Float[ndarray, " stretches"], section: Int[ndarray, " stretches"]
) -> Int[ndarray, " stretches"]:
    """Round the cells that each stretch wants, so that they make whole links in each section."""
    if route.cell is None:
        cells = np.floor((1 - _MOST_SHORTFALL) * wanted).clip(1).astype(int)
        nearest = np.round(np.bincount(section, wanted) / SPAN)
        totals = SPAN * np.maximum(nearest, np.ceil(np.bincount(section, cells) / SPAN))
    else:
        cells = np.ceil(wanted - _OVERLONG).clip(1).astype(int)
        totals = _MULTIPLE * np.ceil(np.bincount(section, cells) / _MULTIPLE)
    parts = np.split(np.arange(len(cells)), np.flatnonzero(np.diff(section)) + 1)
    for part in parts:
        for _ in range(int(totals[section[part[0]]]) - cells[part].sum()):
            cells[part[np.argmax(wanted[part] / cells[part])]] += 1
    return cells
