"""Each leg's nodes: those of its mesh, the plan's switches of mode, and more beside signals."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._driving.grid.mesh import Mesh, mesh
from railax._problem.case import Case
from railax._problem.engines import driver_for
from railax._problem.engines.grid_driver import law_and_limits
from railax._problem.state import Path
from railax._studies.days.course import Course, Nodes
from railax._studies.days.log import Pieces, cut_short
from railax._timetable.passages import Some

_CELL = 50.0  # m, on level track, where the plan has none
# Metres either side of a signal, which a train that stops there passes about a second apart.
_BESIDE = 0.5 * np.arange(1.0, 31.0) ** 2
_APART = 0.05  # m: the shortest cell that is added


def courses(case: Case, path: Path, signals: Some) -> Iterator[Course]:
    """Yield each leg's course, with short cells beside the passages that have signals."""
    passages, routes = case.passages, driver_for(case).routes(_CELL)
    for leg, (start, end) in enumerate(passages.legs.T.tolist()):
        train, own = passages.train.item(start), np.arange(start, end + 1)
        route, pieces = routes[train], path.take(np.flatnonzero(path.leg == leg))
        places, coarse = np.array(route.points)[own - passages.first[train]], mesh(route)
        x = _nodes(coarse, places, pieces.position[0], places[np.isin(own, signals)])

        cell = coarse.position[0].searchsorted((x[:-1] + x[1:]) / 2) - 1
        law, limit = law_and_limits(case.parameters.forces, train, coarse, cell)
        node = x.searchsorted(places)
        limit[node] = np.minimum(limit[node], case.speed_bounds[1, own])
        yield Course(case, own, node, x, law, limit, _resample(case, pieces, train, x))


def _nodes(
    coarse: Mesh,
    places: Float[ndarray, " places"],
    switches: Float[ndarray, " switches"],
    signals: Float[ndarray, " signals"],
) -> Nodes:
    """Choose a leg's nodes: those of its mesh, the plan's switches, and more beside signals."""
    x = np.union1d(coarse.position[0], places)
    x = x[(places[0] <= x) & (x <= places[-1])]
    for more in (switches, *(np.append(at - _BESIDE, at + _BESIDE) for at in signals)):
        more = more[(x[0] < more) & (more < x[-1])]
        after = x.searchsorted(more)
        x = np.union1d(x, more[np.minimum(more - x[after - 1], x[after] - more) >= _APART])
    return x


def _resample(case: Case, path: Path, train: int, x: Nodes) -> Pieces:
    """Cut a leg's path into one piece between each two nodes."""
    piece = (path.position[0].searchsorted(x, "right") - 1).clip(0)
    whole = cut_short(case, path, train, path.position[1]).work
    within = cut_short(case, path.take(piece), train, x.clip(*path.position[:, piece]))
    work = (np.cumsum(whole) - whole)[piece] + within.work
    pairs = (np.stack([each[:-1], each[1:]]) for each in (x, within.time[1], within.speed[1]))
    return Pieces._make([*pairs, np.diff(work)])
