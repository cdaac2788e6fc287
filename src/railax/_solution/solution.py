"""The result of `solve` and `check`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from railax._driving.advice import CellPath
from railax._driving.level.phases import Phases
from railax._errors import RailaxError, ScenarioError
from railax._railway.scenario import Scenario
from railax._railway.units import JOULES_PER_KWH
from railax._solution import meeting_tables, tables
from railax._solution.details import Details
from railax._solution.frames import DataFrame, frame_of_columns, frame_of_rows
from railax._solution.records import (
    Gap,
    History,
    Meeting,
    Move,
    Profile,
    RiskBudget,
    Run,
    SolverStats,
    Transfer,
    fields_on_demand,
)
from railax._validation import arguments

if TYPE_CHECKING:
    from railax._supply.figures import Bill, PowerFlow

_MOST_SAMPLES = 20_000_000
_JUMP = 1e-3  # m: how far before a jump the old force is last sampled

FORMAT = 1  # of every result's `to_dict`


def sample_path(path: Phases | CellPath, step: float) -> Profile:
    """Sample a path where each phase or cell starts and ends, and at each multiple of `step` m.

    An end that is not a stop is sampled up to 1 mm early, to show the jump in force. Positions are
    along the train's heading. Too many samples raise `ScenarioError`.
    """
    start, end = path.position
    if (end[-1] - start[0]) / step > _MOST_SAMPLES:
        raise ScenarioError(f"a step of {step:g} m would give over {_MOST_SAMPLES:,} samples.")
    stops = (np.diff(path.leg, append=-1) != 0) | (path.speed[1] == 0)
    last = np.where(stops, end, end - np.minimum(_JUMP, (end - start) / 2))
    grid = step * np.arange(np.floor(start[0] / step) + 1, np.ceil(end[-1] / step))
    within = (np.searchsorted(start, grid) - 1).clip(0)
    inside = (start[within] < grid) & (grid < last[within])
    piece = np.r_[: len(start), within[inside], : len(start)]
    order = np.argsort(piece, kind="stable")
    path, position = path.take(piece[order]), np.r_[start, grid[inside], last][order]
    # The end of a piece is known, and at a stop it is the slowest place to find a root.
    is_end = position >= path.position[1]
    time, speed = path.at(np.where(is_end, path.position[0], position))
    time, speed = np.where(is_end, path.time[1], time), np.where(is_end, path.speed[1], speed)
    return Profile(position, time, speed, path.force(speed))


@fields_on_demand("trains", "separation", "connections")
@dataclass(frozen=True, repr=False)
class Solution:
    """A timetable, and how to drive it.

    Attributes:
        scenario: The scenario that was solved.
        trains: Each train's times and phases, in the scenario's order.
        separation: Every gap, by leader and then by point.
        solver: The effort that the solve took.
        history: The cost and the residual at each iteration.
        moves: What `nearest` changed, by train and then by point, or None if it was not used.
        free_choice: The optimum with no meeting fixed, if the scenario fixes some, and else None.
        risk: The risk for which the buffers were chosen, if `solve` was given one, and else None.
        connections: Each of the scenario's connections, as it is run.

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
    _details: Details = field(compare=False)
    moves: tuple[Move, ...] | None = None
    free_choice: "Solution | None" = field(compare=False, default=None)
    risk: RiskBudget | None = None
    connections: tuple[Transfer, ...] = ()

    @property
    def status(self) -> Literal["optimal", "conflict"]:
        """The word "conflict" if there is any, even in a gap not enforced, and else "optimal"."""
        return "conflict" if self.conflicts else "optimal"

    @property
    def conflicts(self) -> tuple[Gap, ...]:
        """The gaps that are more than a millisecond below their buffers.

        A broken connection comes after those, as a gap whose leader is the train that arrives.
        """
        broken = (Gap(*each) for each in self.connections if each.conflict)
        return *(gap for gap in self.separation if gap.conflict), *broken

    @property
    def meetings(self) -> tuple[Meeting, ...]:
        """The crossings between stretches of single track, and the overtakings, by time."""
        return tuple(each.meeting for each in self._details.encounters)

    @property
    def specific_energy(self) -> float:
        """The unweighted sum of the trains' specific energies, in J/kg."""
        return sum(run.specific_energy for run in self._details.accounts)

    @property
    def cost(self) -> float:
        """The objective of `solve`: the energy drawn over the trains' mean weight, in J/kg.

        A train's weight here is its mass times its rotating mass factor, over its efficiency. Any
        `running_cost` is added, with the same weights.
        """
        solved = self._details
        return self._kwh / tables.kwh_per_cost(solved.case.scenario) + solved.running_cost

    @property
    def energy_kwh(self) -> float | None:
        """The energy drawn, or None if the stock has no masses."""
        return self._kwh if tables.has_masses(self._details.case.scenario) else None

    @property
    def supply(self) -> "PowerFlow | None":
        """The figures of the substations for these runs, or None if the scenario has no supply.

        It is worked out when it is first read, and then warns of a low voltage.

        Raises:
            InfeasibleError: If in some second no voltage can carry the trains.
        """
        return None if self.scenario.supply is None else self._details.metering.supply

    @property
    def bill(self) -> "Bill | None":
        """The cost of a year's electricity, or None if the scenario has no tariff.

        Reading it warns and raises as `supply` does.
        """
        if self.scenario.tariff is None:
            return None
        _ = self.supply
        return self._details.metering.bill

    def __repr__(self) -> str:
        return f"<Solution: {self.status}, {len(self.trains)} trains, {self.cost:.3f} J/kg>"

    def _repr_html_(self) -> str:
        """Return the view for a notebook: the timetable, notable gaps, meetings and the meter."""
        if not self.trains:
            return "<p>Every train has finished.</p>"
        caption = f"{self.status}, {self.cost:.3f} J/kg"
        view = tables.notebook_view(self.scenario, self.trains, self.separation, caption)
        try:
            meter = tables.meter_view(self.scenario, self.supply, self.bill)
        except RailaxError as error:  # the timetable is still worth showing
            meter = tables.html_text("", [f"There are no figures at the meter: {error}"])
        return view + meeting_tables.notebook_view(self) + meter

    def to_pandas(self, table: str = "timetable") -> DataFrame:
        """Return one part of the solution as a data frame, in SI units. It needs pandas.

        Args:
            table: "timetable", "phases", "separation", "meetings", "trains", "moves",
                "connections", "profiles" for every train's `profile`, or "supply" for the watts
                and the lowest voltage in each second.

        Raises:
            ScenarioError: If there is no such table.

        Examples:
            >>> solution = railax.solve(railax.example("glasgow-edinburgh"))
            >>> solution.to_pandas("separation").shape
            (32, 6)
        """
        others = "moves", "connections", "profiles", "supply"
        arguments.choice("table", table, (*tables.NAMES, *others))
        if table == "supply":
            if self.supply is None:
                raise ScenarioError("the scenario has no supply.")
            return frame_of_columns(self._details.metering.seconds.columns())
        if table == "connections":
            return frame_of_rows(self.connections, Transfer._fields)
        if table == "moves":
            return frame_of_rows(self.moves or (), Move._fields)
        if table == "profiles":
            return frame_of_columns(_profiles(self))
        return frame_of_columns(table_of(self, table))

    def train(self, name: str | int) -> Run:
        """Return one train's run.

        Args:
            name: The train's name, or its index.

        Raises:
            ScenarioError: If there is no such train.

        Examples:
            >>> railax.solve(railax.example("glasgow-edinburgh")).train("T1")
            <Run "T1": 10 points, 12312.631 J/kg>
        """
        return self.trains[train_number(self.scenario._train_names, name)]

    def to_dict(self) -> dict[str, Any]:
        """Return the plain data that `railax solve --json` prints, in SI units.

        Examples:
            >>> railax.solve(railax.example("glasgow-edinburgh")).to_dict()["status"]
            'optimal'
        """
        optional: dict[str, Any] = {}
        if self.moves is not None:
            optional["moves"] = [move._asdict() for move in self.moves]
        if self.free_choice is not None:
            free, keys = self.free_choice.to_dict(), ("specific_energy", "energy_kwh", "meetings")
            optional["free_choice"] = {key: free[key] for key in keys}
        if self.risk is not None:
            optional["risk"] = self.risk._asdict() | {"theta": list(self.risk.theta)}
        for key, figures in ("supply", self.supply), ("bill", self.bill):
            if figures is not None:
                optional[key] = figures.to_dict()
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
            "connections": [each._asdict() for each in self.connections],
            "meetings": [
                {"kind": kind, "trains": list(trains), "between": list(between)}
                for kind, trains, between in self.meetings
            ],
            "solver": self.solver._asdict(),
        } | optional

    def profile(self, train: str | int, step: float = 10.0) -> Profile:
        """Sample a train's position, time, speed and force.

        There is a sample at each switch of mode, and another up to 1 mm before it. A stop has two:
        the arrival and the departure.

        Args:
            train: The train's name or its index.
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
        index, passages = train_number(self.scenario._train_names, train), self._details.passages
        path = self._details.trajectory.path
        samples = sample_path(
            path.take(slice(*path.leg.searchsorted(passages.legs_of(index)))), step
        )
        return samples._replace(position=passages.heading[index] * samples.position + 0.0)

    @property
    def _kwh(self) -> float:
        """The kWh that the trains draw. With no masses, each is taken to have a mass of 1 kg."""
        stock, accounts = self.scenario.stock, self._details.accounts
        each = [
            account.energy_kwh.total
            if account.energy_kwh
            else stock[train.stock]._weight * account.specific_energy / JOULES_PER_KWH
            for train, account in zip(self.scenario.trains, accounts, strict=True)
        ]
        return float(np.sum(each))


def table_of(solution: Solution, name: str) -> tables.Table:
    """Return one part of a solution by column, as `Solution.to_pandas` has it."""
    return tables.table(name, solution.trains, solution.separation, solution.meetings)


def _profiles(solution: Solution) -> dict[str, Any]:
    """Return every train's profile by column, one train after another."""
    names = solution.scenario._train_names
    profiles = [np.array(solution.profile(k)) for k in range(len(names))]
    columns = np.hstack([np.zeros((len(Profile._fields), 0)), *profiles])
    train = np.repeat(np.array(names, object), [each.shape[1] for each in profiles])
    return {"train": train} | dict(zip(Profile._fields, columns, strict=True))


def train_number(names: Sequence[str], train: str | int) -> int:
    """Check a caller's name or index of one of some trains, and return its index.

    A negative index counts from the end.
    """
    train = arguments.python_scalar(train)
    if isinstance(train, int) and not isinstance(train, bool) and -len(names) <= train < len(names):
        return train % len(names)
    return names.index(arguments.choice("train", train, names))


def require_solution(value: Any) -> Solution:
    """Check that a caller's argument is a `Solution`, and return it."""
    return arguments.instance_of(value, Solution, "Solve it first.")
