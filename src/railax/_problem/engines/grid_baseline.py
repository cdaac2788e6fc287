"""The work of ordinary driving on each leg of a fleet, on cells that are finer than the solver's.

The solver's mesh is for an error in the energy at an optimum. Near flat out, a baseline on that
mesh would magnify its error in the time.
"""

import functools

import numpy as np

from railax._driving.grid.mesh import mesh
from railax._driving.grid.ordinary import OrdinaryLeg
from railax._errors import InfeasibleError
from railax._problem.case import Case
from railax._problem.engines.grid_cells import Routes, law_and_limits
from railax._timetable.passages import ByLeg, Some

_CELL = 10.0  # m, which shrinks to 0.5 m at a stop
_DIGITS = 5  # of a second: runs over one leg whose times agree this far are driven once


def ordinary_work(case: Case, routes: Routes, seconds: ByLeg) -> ByLeg:
    """Do as `Engine.ordinary_work` says, with each distinct leg meshed once."""
    passages, bounds = case.passages, case.speed_bounds
    is_bounded = (bounds[0] > 0) | np.isfinite(bounds[1])
    is_bounded[passages.legs] = True
    legs: dict[tuple[str, int, bytes], OrdinaryLeg] = {}
    work_in, works = functools.cache(OrdinaryLeg.work_in), []
    for (start, end), allowed in zip(passages.legs.T.tolist(), seconds.tolist(), strict=True):
        train = passages.train.item(start)
        places = start + np.flatnonzero(is_bounded[start : end + 1])
        numbers = np.append(case.position[places], bounds[:, places]).tobytes()
        key = case.scenario.trains[train].stock, passages.heading.item(train), numbers
        if key not in legs:
            legs[key] = _mesh_leg(case, routes, train, places)
        work = work_in(legs[key], round(allowed, _DIGITS))
        if work is None:
            (name, origin), (_, destination) = case.quoted(start), case.quoted(end)
            raise InfeasibleError(
                f"train {name} can barely run from {origin} to {destination}, and on cells of "
                f"{_CELL:g} m it cannot. So it has no baseline."
            )
        works.append(work)
    return np.array(works)


def _mesh_leg(case: Case, routes: Routes, train: int, places: Some) -> OrdinaryLeg:
    """Cut a leg into cells, with a node at each of the passages that have a bound on speed."""
    points = tuple(case.position[places].tolist())
    grid = mesh(routes[train]._replace(points=points, rests=(0, len(points) - 1), cell=_CELL))
    law, highest = law_and_limits(case.parameters.forces, train, grid, np.arange(len(grid.limit)))
    nodes, lowest = np.append(0, np.cumsum(np.bincount(grid.section))), np.zeros(len(highest))
    lowest[nodes], most = case.speed_bounds[:, places]
    highest[nodes] = np.minimum(highest[nodes], most)
    length = grid.position[1] - grid.position[0]
    return OrdinaryLeg(law, length, np.minimum(grid.limit, law.max_speed), lowest, highest)
