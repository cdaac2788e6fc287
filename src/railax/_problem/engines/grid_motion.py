"""The motion of a fleet, from its solved cells. Trains driven alike are worked out once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from railax._driving.advice import Advice, locate
from railax._driving.cell_path import CellPath
from railax._driving.forces import acceleration
from railax._driving.grid.cell import SPAN, crossing_time
from railax._driving.grid.guess import Cells
from railax._driving.grid.phases import cell_path, fit_advice
from railax._problem.case import NEARLY_WALKING, Case, Motion, Works
from railax._problem.engines.grid_cells import CellTable
from railax._problem.problem import Outcome
from railax._timetable.passages import EventTimes

_BRISK = 0.25  # m/s²: a train that passes a low speed so quickly is only starting or stopping

_Pairs = Float[ndarray, "2 cells"]


def solved_speeds(case: Case, outcome: Outcome) -> _Pairs:
    """Return the speeds at the entry and the exit of every live cell, in running order."""
    by_link = np.reshape(outcome.driving[:2], (2, SPAN, -1))[..., case.layout.live]
    return by_link.transpose(0, 2, 1).reshape(2, -1)


class GridMotion(Motion):
    def __init__(self, case: Case, outcome: Outcome, events: EventTimes, table: CellTable) -> None:
        super().__init__(case, outcome, events)
        kinds, speeds = case.kinds.of_train, solved_speeds(case, outcome)
        ends = np.diff(table.bounds)[kinds].cumsum().tolist()
        self._cells = list(map(slice, [0, *ends], ends))  # each train's, among them all
        self._runs: list[_Run] = []
        distinct: dict[tuple[int, bytes], _Run] = {}
        for kind, cells in zip(kinds.tolist(), self._cells, strict=True):
            key = kind, speeds[:, cells].tobytes()
            if key not in distinct:
                highest = table.cells.highest[:, table.of_kind(kind)]
                distinct[key] = _Run(table, kind, np.minimum(speeds[:, cells], highest))
            self._runs.append(distinct[key])

    @property
    def works(self) -> Works:
        return Works._make(np.transpose([run.works for run in self._runs]))

    @property
    def may_creep(self) -> Bool[ndarray, " trains"]:
        return np.array([run.may_creep for run in self._runs])

    @property
    def time(self) -> Float[ndarray, " passages"]:
        return self.events[: len(self.case.passages)].copy()

    @cached_property
    def speed(self) -> Float[ndarray, " passages"]:
        layout, speed = self.case.layout, np.hstack([run.speed for run in self._runs])
        passing = np.zeros(len(self.case.passages))
        first_link = layout.section.searchsorted(np.arange(layout.sections.shape[1] + 1))
        passing[layout.sections[0]] = speed[0, SPAN * first_link[:-1]]
        passing[layout.sections[1]] = speed[1, SPAN * first_link[1:] - 1]
        return passing

    @cached_property
    def path(self) -> CellPath:
        passages, counts = self.case.passages, [len(run.path.leg) for run in self._runs]
        columns = zip(*(run.path for run in self._runs), strict=True)
        path = CellPath._make(np.concatenate(column, -1) for column in columns)

        # The cells of a link take up what the solver's tolerance leaves over.
        elapsed = np.cumsum((path.time[1] - path.time[0]).reshape(-1, SPAN), axis=1)
        start, end = self.case.link_times(self.outcome)
        inner = start[:, None] + (end - start)[:, None] * elapsed[:, :-1] / elapsed[:, -1:]
        times = np.stack([np.c_[start, inner].ravel(), np.c_[inner, end].ravel()])
        legs = path.leg + np.repeat(passages.leg[passages.first], counts)
        return path._replace(leg=legs, time=times)

    def advice(self, train: int) -> Advice:
        advice, path = self._runs[train].advice, self.path.take(self._cells[train])
        leg = advice.leg + path.leg[0]
        cell = locate(path.leg, path.position[0], leg, advice.position)
        return advice._replace(leg=leg, time=path.take(cell).at(advice.position)[0])


@dataclass(frozen=True, eq=False)
class _Run:
    """The driving of a kind of train, which all its trains that are driven alike share."""

    table: CellTable
    kind: int
    speed: _Pairs

    @property
    def cells(self) -> Cells:
        return self.table.cells_by_kind[self.kind]

    @cached_property
    def works(self) -> list[float]:
        """The work of each force over the run, in J/kg, in the order of the fields of `Works`."""
        law, length, speed = self.cells.train, self.cells.length, self.speed
        resistance = law.mean_resistance(*speed)
        force = resistance + acceleration(length, *speed)
        traction, braking = np.maximum(force, 0.0), np.maximum(-force, 0.0)
        saved = law.regeneration * np.minimum(braking, law.braking(*speed))
        climb = self.table.mesh.climb[self.table.of_kind(self.kind)] / law.rotating_mass_factor
        forces = np.array([traction, braking, resistance - climb, climb, saved])
        return list((forces * length[None]).sum(axis=1))

    @cached_property
    def may_creep(self) -> bool:
        """Whether it lingers at a low speed, or slows to one and then speeds up again."""
        is_slow = (self.speed > 0) & (self.speed < NEARLY_WALKING)
        rate = np.asarray(acceleration(self.cells.length, *self.speed))
        lingers = is_slow.any(axis=0) & (np.abs(rate) < _BRISK)
        recovers = is_slow[0, 1:] & (rate[1:] > 0) & (rate[:-1] < 0)
        return bool(lingers.any() or recovers.any())

    @cached_property
    def path(self) -> CellPath:
        """The solved cells, timed on a clock that starts with the run and stands still at stops."""
        own, seconds = self.table.of_kind(self.kind), crossing_time(self.cells.length, *self.speed)
        clock = np.append(0.0, np.cumsum(seconds))
        time, position = np.stack([clock[:-1], clock[1:]]), self.table.mesh.position[:, own]
        return cell_path(self.cells, self.table.leg[own], position, time, self.speed)

    @cached_property
    def advice(self) -> Advice:
        return fit_advice(self.cells, self.path)
