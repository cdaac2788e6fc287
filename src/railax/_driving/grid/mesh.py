"""The grid of cells along one train's route.

It depends on the track and the stops alone, so the energy is smooth in the times and in
the stock's forces. Nodes lie on every point, change of limit and end of a neutral section,
on crests, and on the other changes of gradient that are not crowded. Cells shrink where a
train must slow down, since its speed changes most there.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from railax._driving.forces import creep_speed
from railax._driving.grid.cell import SPAN
from railax._railway import track
from railax._railway.scenario import Line, Rows

_DEFAULT_CELL = 50.0  # m, which keeps the reference cases within 1.2e-4
_NEAREST_LIMIT = 0.5  # m: a change of limit that is nearer to a node is taken up early
_NEAREST_GRADIENT = 0.2  # cells: nearer changes of gradient are averaged
_CREST = 10.0  # ‰: but not a climb that eases by this much
_RAMP = 500.0  # m from a stop, at which cells reach their full length
_RAMP_CELLS = 10  # or so many full lengths, if that is further
_SHORTEST = 0.05  # of the full length, at the stop
_FINEST = 0.15  # and at a halt
_OVERLONG = 0.2  # cells: by how much a stretch may overrun before it gets one more
_SAMPLE = 5.0  # m between the places at which the wanted length of a cell is found


class Route(NamedTuple):
    line: Line  # only its static parts are read
    points: tuple[float, ...]
    rests: tuple[int, ...]  # the points at which it stops, starts or ends
    length: float
    spread: bool  # whether its mass is, over that length
    tunnel_resistance: Rows
    cell: float | None  # the longest, or None for the default mesh
    halts: tuple[float, ...] = ()  # where a first solve found that it all but stops

    @property
    def longest_cell(self) -> float:
        return self.cell or _DEFAULT_CELL

    @property
    def cell_at_a_halt(self) -> float:
        """The length to which cells shrink around each of the `halts`."""
        return _FINEST * self.longest_cell


class Mesh(NamedTuple):
    """Arrays over cells. Each pair is for the start and the end."""

    position: Float[ndarray, "2 cells"]
    section: Int[ndarray, " cells"]
    moves: Float[ndarray, "2 2 cells"]  # each end, with its section's start and with its end
    limit: Float[ndarray, " cells"]
    creep: Float[ndarray, "2 cells"]  # the least speed
    climb: Float[ndarray, " cells"]  # the force of the gradient, per kg of mass
    bend: Float[ndarray, " cells"]  # and of a curve
    supply: Float[ndarray, " cells"]  # 1, or 0 in a neutral section
    drag: Float[ndarray, " cells"]  # what a tunnel adds to r2


@lru_cache(maxsize=256)
def mesh(route: Route) -> Mesh:
    line, points = route.line, np.array(route.points)
    changes = np.append(track.limit_changes(line, route.length), line.neutral_sections)
    anchors = _with(_with(points, changes, _NEAREST_LIMIT), _crests(line), _NEAREST_LIMIT)
    breaks = [row[0] for row in line.gradients]
    breaks += [x for start, length, _ in line.tunnels for x in (start, start + length)]
    anchors = _with(anchors, np.sort(breaks), _NEAREST_GRADIENT * route.longest_cell)

    # Nodes are evenly spaced in the running count of cells, which samples give.
    x = np.union1d(anchors, np.arange(points[0], points[-1], _SAMPLE))
    density = 1 / np.minimum(_SHORTEST + _room(route, x), 1.0) / route.longest_cell
    count = np.append(0, np.cumsum(np.diff(x) * (density[1:] + density[:-1]) / 2))
    marks = np.interp(anchors, x, count)
    section = np.searchsorted(points, anchors[:-1], side="right") - 1
    cells = _shared_out(np.diff(marks), section)
    first = np.append(0, np.cumsum(cells))
    nodes = np.interp(np.interp(np.arange(first[-1] + 1), first, marks), count, x)
    nodes[first] = anchors

    position, section = np.stack([nodes[:-1], nodes[1:]]), np.repeat(section, cells)
    stretch = np.repeat(np.stack([anchors[:-1], anchors[1:]]), cells, axis=1)
    along = (position - stretch[0]) / (stretch[1] - stretch[0])
    at_point = stretch == np.stack([points[section], points[section + 1]])
    height = track.mean_altitude(line, route.length * route.spread, nodes)
    rests = points[list(route.rests)]
    before = np.searchsorted(route.rests, section, side="right") - 1
    return Mesh(
        position,
        section,
        np.stack([at_point[0] * (1 - along), at_point[1] * along]),
        track.speed_limit(line, route.length, *position),
        creep_speed(np.minimum(position - rests[before], rests[before + 1] - position)),
        track.GRAVITY * np.diff(height) / np.diff(nodes),
        np.diff(track.curve_work(line, nodes)) / np.diff(nodes),
        1.0 - track.is_neutral(line, position.mean(axis=0)),
        np.diff(track.tunnel_drag(line, route.tunnel_resistance, nodes)) / np.diff(nodes),
    )


def _crests(line: Line) -> Float[ndarray, " crests"]:
    """A slow train could stall on one that was averaged away."""
    since, slope = np.array(line.gradients, float).reshape(-1, 2).T
    return since[1:][(slope[:-1] > 0) & (np.diff(slope) < -_CREST)]


def _with(
    anchors: Float[ndarray, " anchors"], more: Float[ndarray, " more"], apart: float
) -> Float[ndarray, " both"]:
    """Add those of `more` that lie on the route, and clear of the others."""
    more = np.sort(more[(anchors[0] < more) & (more < anchors[-1])])
    after = np.searchsorted(anchors, more)
    kept = [-np.inf]
    for x in more[np.minimum(more - anchors[after - 1], anchors[after] - more) >= apart].tolist():
        if x - kept[-1] >= apart:
            kept.append(x)
    return np.union1d(anchors, kept[1:])


def _room(route: Route, x: Float[ndarray, " places"]) -> Float[ndarray, " places"]:
    """The distance from the nearest stop, in ramps.

    Most of the error is in the cells where a train starts to brake. So where a limit falls to v
    it counts as a stop v² metres off, and a low limit does so all along.
    """
    ramp = max(_RAMP, _RAMP_CELLS * route.longest_cell)
    square = track.speed_limit(route.line, route.length, x, x) ** 2
    counts = (square < _RAMP) | np.append(False, square[1:] < square[:-1])
    room = np.where(counts, np.minimum(square, ramp), ramp)
    room[np.searchsorted(x, np.array(route.points)[list(route.rests)])] = 0.0
    halts = np.searchsorted(x, route.halts)
    room[halts] = np.minimum(room[halts], (_FINEST - _SHORTEST) * ramp)
    behind = np.minimum.accumulate(room - x) + x
    return np.minimum(behind, np.minimum.accumulate((room + x)[::-1])[::-1] - x) / ramp


def _shared_out(
    wanted: Float[ndarray, " stretches"], section: Int[ndarray, " stretches"]
) -> Int[ndarray, " stretches"]:
    """Whole numbers of cells, which add up to whole links in each section."""
    cells = np.ceil(wanted - _OVERLONG).clip(1).astype(int)
    for part in np.split(np.arange(len(cells)), np.flatnonzero(np.diff(section)) + 1):
        for _ in range(-cells[part].sum() % SPAN):
            cells[part[np.argmax(wanted[part] / cells[part])]] += 1
    return cells
