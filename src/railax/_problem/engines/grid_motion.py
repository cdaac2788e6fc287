"""How a fleet runs, from its solved cells. Trains that are driven alike are worked out once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._driving.advice import Advice, locate
from railax._driving.cell_path import CellPath
from railax._driving.grid.cell import SPAN, crossing_time
from railax._driving.grid.guess import Cells
from railax._driving.grid.phases import advised, cell_path
from railax._problem.case import Case, EventTimes, Motion, Works
from railax._problem.engines.grid_cells import CellTable
from railax._problem.problem import Outcome

_Pairs = Float[ndarray, "2 cells"]


def solved_speeds(case: Case, outcome: Outcome) -> _Pairs:
    """Return the speeds at the entry and the exit of every live cell, in running order."""
    by_link = np.reshape(outcome.driving[:2], (2, SPAN, -1))[..., case.layout.live]
    return by_link.transpose(0, 2, 1).reshape(2, -1)


def motion(case: Case, table: CellTable, outcome: Outcome, time: EventTimes) -> Motion:
    """Read the path and the work of every train. Advice is fitted only when it is asked for."""
    passages, layout, kinds = case.passages, case.layout, case.kinds.of_train
    counts = np.diff(table.bounds)[kinds]
    ends = np.cumsum(counts).tolist()
    own = [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]
    speeds = solved_speeds(case, outcome)

    # The cells of a link take up what the solver's tolerance leaves over.
    length = table.cells.length[table.first_cells(kinds)[:, None] + np.arange(SPAN)[None]]
    elapsed = np.cumsum(crossing_time(length, *speeds.reshape(2, -1, SPAN)), axis=1)
    start, end = case.link_times(outcome)
    inner = start[:, None] + (end - start)[:, None] * elapsed[:, :-1] / elapsed[:, -1:]
    times = np.stack([np.c_[start, inner].ravel(), np.c_[inner, end].ravel()])

    distinct: dict[tuple[int, bytes], _Run] = {}
    runs = []
    for kind, cells in zip(kinds.tolist(), own, strict=True):
        key = kind, speeds[:, cells].tobytes()
        if key not in distinct:
            distinct[key] = _Run.of(table, kind, times[:, cells], speeds[:, cells])
        runs.append(distinct[key])
    columns = zip(*(run.path for run in runs), strict=True)
    path = CellPath._make(np.concatenate(column, -1) for column in columns)
    path = path._replace(leg=path.leg + np.repeat(passages.leg[passages.first], counts), time=times)

    passing = np.zeros(len(passages))
    first_link = layout.section.searchsorted(np.arange(layout.sections.shape[1] + 1))
    passing[layout.sections[0]] = path.speed[0, SPAN * first_link[:-1]]
    passing[layout.sections[1]] = path.speed[1, SPAN * first_link[1:] - 1]
    works = Works._make(np.transpose([run.works for run in runs]))
    return Motion(time[: len(passages)].copy(), passing, _Adviser(runs, own, path), path, works)


@dataclass(frozen=True, eq=False)
class _Run:
    """One way in which a kind of train is driven, at the times of the first train to do so."""

    table: CellTable
    kind: int
    path: CellPath
    works: list[float]  # in the order of the fields of `Works`

    @classmethod
    def of(cls, table: CellTable, kind: int, time: _Pairs, speed: _Pairs) -> "_Run":
        own, cells = table.of_kind(kind), _cells_of(table, kind)
        law, speed = cells.train, np.minimum(speed, cells.highest)
        path = cell_path(cells, table.leg[own], table.mesh.position[:, own], time, speed)
        traction, braking = np.maximum(path.mean_force, 0.0), np.maximum(-path.mean_force, 0.0)
        saved = law.regeneration * np.minimum(braking, law.braking(*speed))
        climb = table.mesh.climb[own] / law.rotating_mass_factor
        forces = traction, braking, law.mean_resistance(*speed) - climb, climb, saved
        return cls(table, kind, path, (np.array(forces) * cells.length[None]).sum(axis=1).tolist())

    @cached_property
    def advice(self) -> Advice:
        path, cells = self.path, _cells_of(self.table, self.kind)
        return advised(cells, path.leg, path.position, path.time, path.speed)[0]


def _cells_of(table: CellTable, kind: int) -> Cells:
    if len(table.bounds) == 2:  # the only kind, so there is nothing to copy
        return table.cells
    return table.cells.take(np.r_[table.of_kind(kind)])


@dataclass(frozen=True, eq=False)
class _Adviser:
    """A function from a train to its advice, at its own times."""

    runs: list[_Run]
    cells: list[slice]  # each train's, in the path
    path: CellPath

    def __call__(self, train: int) -> Advice:
        advice, path = self.runs[train].advice, self.path.take(self.cells[train])
        leg = advice.leg + path.leg[0]
        cell = locate(path.leg, path.position[0], leg, advice.position)
        return advice._replace(leg=leg, time=path.take(cell).at(advice.position)[0])
