"""The result of `solve` and `check`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from railax._driving.cell_path import CellPath
from railax._driving.level.phases import Phases
from railax._problem.batches import WarmStart
from railax._problem.case import Case, Engine
from railax._problem.layout import Layout
from railax._problem.order import Order
from railax._railway.scenario import Scenario
from railax._railway.units import JOULES_PER_KWH
from railax._solution import meeting_tables, tables
from railax._solution.meetings import Encounter, encounters
from railax._solution.on_demand import OnDemand, fields_on_demand
from railax._solution.profile import sampled
from railax._solution.records import (
    Account,
    Gap,
    History,
    Meeting,
    Move,
    Passing,
    Profile,
    RiskBudget,
    Run,
    SolverStats,
)
from railax._validation import arguments

if TYPE_CHECKING:
    import pandas

FORMAT = 1  # of every result's `to_dict`


class UnreadRuns(OnDemand[tuple[Run, ...]]):
    """A stand-in for a solution's runs, with the little of them that every solve needs."""

    def __init__(
        self,
        read: Callable[[], tuple[Run, ...]],
        accounts: Sequence[Account],
        may_creep: Bool[ndarray, " trains"],
    ) -> None:
        super().__init__(read)
        self.accounts, self.may_creep = accounts, may_creep


@fields_on_demand("trains", "separation", "_path", "_passing")
@dataclass(frozen=True, repr=False)
class Solution:
    """A timetable, and how to drive it.

    Attributes:
        scenario: The one that was solved.
        trains: Each one's times and phases, in the scenario's order.
        separation: Every gap, by leader and then by point.
        solver: What the solve took.
        history: Its course.
        moves: What `nearest` changed, by train and then by point. None if it was not asked.
        free_choice: The optimum with no meeting fixed, if `solve` was given some that are.
        risk: That for which the buffers were chosen, if `solve` was given one.

    Examples:
        >>> solution = railax.solve(railax.example("glasgow-edinburgh"))
        >>> solution
        <Solution: optimal, 4 trains, 50494.562 J/kg>
        >>> [phase.mode for phase in solution.trains[0].phases[-2:]]
        ['coast', 'brake']
    """

    scenario: Scenario
    trains: tuple[Run, ...]
    separation: tuple[Gap, ...]
    solver: SolverStats
    history: History = field(compare=False)
    _engine: Engine = field(compare=False)
    _layout: Layout = field(compare=False)
    _path: Phases | CellPath = field(compare=False)  # whose positions rise along every run
    _passing: Passing = field(compare=False)
    _unrounded: "Solution | None" = field(compare=False, default=None)
    moves: tuple[Move, ...] | None = None
    _unmoved: Scenario | None = field(compare=False, default=None)  # from which they count
    free_choice: "Solution | None" = field(compare=False, default=None)
    risk: RiskBudget | None = None
    _warm_start: WarmStart | None = field(compare=False, default=None)

    @property
    def status(self) -> Literal["optimal", "conflict"]:
        """The word "optimal", or "conflict" if any gap is one, even a gap that was not enforced."""
        return "conflict" if self.conflicts else "optimal"

    @property
    def conflicts(self) -> tuple[Gap, ...]:
        """The gaps that are more than a millisecond below their buffers."""
        return tuple(gap for gap in self.separation if gap.conflict)

    @property
    def meetings(self) -> tuple[Meeting, ...]:
        """The crossings between stretches of single track, and the overtakings, by time."""
        return tuple(each.meeting for each in self._encounters)

    @property
    def specific_energy(self) -> float:
        """The plain sum over the trains, in J/kg."""
        return sum(run.specific_energy for run in self._accounts)

    @property
    def cost(self) -> float:
        """The objective of `solve`: the energy drawn over the trains' mean weight, in J/kg."""
        return float(self._kwh.sum() * JOULES_PER_KWH / np.mean(self._weights))

    @property
    def energy_kwh(self) -> float | None:
        """The energy drawn, or None if the stock has no masses."""
        if self.scenario.stock[self.scenario.trains[0].stock].mass is None:
            return None
        return float(self._kwh.sum())

    def __repr__(self) -> str:
        return f"<Solution: {self.status}, {len(self.trains)} trains, {self.cost:.3f} J/kg>"

    def _repr_html_(self) -> str:
        caption = f"{self.status}, {self.cost:.3f} J/kg"
        view = tables.notebook_view(self.scenario, self.trains, self.separation, caption)
        return view + meeting_tables.notebook_view(self)

    def to_pandas(self, table: str = "timetable") -> "pandas.DataFrame":
        """Return one part of the solution as a data frame, in SI units. It needs pandas.

        Args:
            table: "timetable", "phases", "separation", "meetings" or "trains".

        Raises:
            ScenarioError: If there is no such table.

        Examples:
            >>> solution = railax.solve(railax.example("glasgow-edinburgh"))
            >>> solution.to_pandas("separation").shape
            (32, 6)
        """
        import pandas

        return pandas.DataFrame(self._table(table))

    def to_dict(self) -> dict[str, Any]:
        """The plain data that `railax solve --json` prints, in SI units.

        Examples:
            >>> railax.solve(railax.example("glasgow-edinburgh")).to_dict()["status"]
            'optimal'
        """
        asked: dict[str, Any] = {}
        if self.moves is not None:
            asked["moves"] = [move._asdict() for move in self.moves]
        if self.free_choice is not None:
            free, keys = self.free_choice.to_dict(), ("specific_energy", "energy_kwh", "meetings")
            asked["free_choice"] = {key: free[key] for key in keys}
        if self.risk is not None:
            asked["risk"] = self.risk._asdict() | {"theta": list(self.risk.theta)}
        return {
            "format": FORMAT,
            "status": self.status,
            "specific_energy": self.specific_energy,
            "energy_kwh": self.energy_kwh,
            "trains": [
                {
                    "name": run.name,
                    "specific_energy": run.specific_energy,
                    "points": [point._asdict() for point in run.points],
                    "phases": [phase._asdict() for phase in run.phases],
                    "work": run.work._asdict(),
                    "energy_kwh": run.energy_kwh and run.energy_kwh._asdict(),
                }
                for run in self.trains
            ],
            "separation": [gap._asdict() for gap in self.separation],
            "meetings": [
                {"kind": kind, "trains": list(trains), "between": list(between)}
                for kind, trains, between in self.meetings
            ],
            "solver": self.solver._asdict(),
        } | asked

    def profile(self, train: str | int, step: float = 10.0) -> Profile:
        """Sample a train's position, time, speed and force.

        Each switch of mode is a sample. A stop is two: the arrival and the departure.

        Args:
            train: Its name or its index.
            step: The most metres between two samples.

        Raises:
            ScenarioError: If there is no such train, or the step is not positive or would
                give over 20 million samples.

        Examples:
            >>> profile = railax.solve(railax.example("glasgow-edinburgh")).profile("T1", 100)
            >>> float(profile.position[-1]), float(profile.time[-1])
            (75700.0, 3180.0)
        """
        step = arguments.number("step", step, "a positive number of metres", math.ulp(0))
        index, passages = self._index(train), self._layout.passages
        first, last = passages.leg[[passages.first[index], passages.last[index]]]
        path = self._path.take(slice(*self._path.leg.searchsorted([first, last + 1])))
        samples = sampled(path, step)
        return samples._replace(position=passages.heading[index] * samples.position + 0.0)

    @cached_property
    def _encounters(self) -> list[Encounter]:
        return encounters(self.scenario, self._layout, self._passing.departure)

    @property
    def _accounts(self) -> Sequence[Account | Run]:
        """The energy of each train, without reading its run if that is yet to be done."""
        runs = vars(self)["trains"]
        return runs.accounts if isinstance(runs, UnreadRuns) else self.trains

    @property
    def _slow_runs(self) -> list[Run]:
        """The runs that may creep somewhere. The others' advice need not be fitted to know that."""
        runs = vars(self)["trains"]
        if not isinstance(runs, UnreadRuns):
            return list(self.trains)
        return [self.trains[k] for k in np.flatnonzero(runs.may_creep)]

    @property
    def _weights(self) -> list[float]:
        return [self.scenario.stock[train.stock]._weight for train in self.scenario.trains]

    @property
    def _kwh(self) -> Float[ndarray, " trains"]:
        """The kWh that each train draws. With no masses, it is for trains of 1 kg."""
        return np.array(
            [
                run.energy_kwh.total
                if run.energy_kwh
                else weight * run.specific_energy / JOULES_PER_KWH
                for run, weight in zip(self._accounts, self._weights, strict=True)
            ]
        )

    @property
    def _since(self) -> float:
        """The moment from which the solution covers the runs. Only a re-plan's is finite."""
        return -math.inf

    @property
    def _order(self) -> Order | None:
        return self._layout.sequencing and self._layout.sequencing.order

    def _case(self, scenario: Scenario | None = None, separated: bool = True) -> Case:
        """Make a case with the same engine, order and buffers, for this scenario or another."""
        order, shape = self._order, self._layout.shared
        scenario = scenario or self.scenario
        case = Case.of(scenario, self._engine, separated=separated, order=order, shape=shape)
        if self.risk is None:
            return case
        return case.with_buffers(np.array([gap.buffer for gap in self.separation], float))

    def _table(self, name: str) -> tables.Table:
        return tables.table(name, self.trains, self.separation, self.meetings)

    def _index(self, train: str | int) -> int:
        names, train = [run.name for run in self.trains], arguments.real(train)
        if isinstance(train, int) and -len(names) <= train < len(names):
            return train % len(names)
        return names.index(arguments.choice("train", train, names))


def a_solution(value: Any) -> Solution:
    return arguments.expected(value, Solution, "Solve it first.")
