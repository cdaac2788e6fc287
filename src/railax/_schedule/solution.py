"""The result of `solve` and `check`."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from railax._driving.phases import Phases
from railax._driving.trace import Trace
from railax._errors import ScenarioError
from railax._numerics.arrays import Floats
from railax._railway.names import unknown
from railax._railway.scenario import Scenario
from railax._schedule import tables
from railax._schedule.rules import CONFLICT

_JOULES_PER_KWH = 3.6e6
_MOST_SAMPLES = 20_000_000
_JUMP = 1e-3  # m: how far before a jump the old force is last sampled


class Passage(NamedTuple):
    """A train at a point. `price` is the change in cost if a set time were a second later."""

    name: str
    position: float
    arrival: float
    departure: float
    speed: float
    price: float


class Phase(NamedTuple):
    mode: str
    start: float
    end: float
    start_speed: float
    end_speed: float
    start_time: float
    end_time: float


class Run(NamedTuple):
    """One train's timetable and driving."""

    name: str
    specific_energy: float
    points: tuple[Passage, ...]
    phases: tuple[Phase, ...]


class Gap(NamedTuple):
    """`price` is the rise in cost for one more second of buffer at this gap."""

    leader: str
    follower: str
    point: str
    gap: float
    price: float
    buffer: float

    @property
    def conflict(self) -> bool:
        return self.gap < self.buffer - CONFLICT

    @property
    def binds(self) -> bool:
        return self.price != 0 or abs(self.gap - self.buffer) <= CONFLICT


class Effort(NamedTuple):
    iterations: int
    seconds: float
    residual: float
    engine: str
    method: str


class History(NamedTuple):
    """Each iteration's cost, and how far it was from the conditions for an optimum.

    Newton's iterates need not keep the timetable, so their cost may lie on either side.
    For the other methods the residual is the norm of the gradient by `h`.
    """

    cost: Floats
    residual: Floats
    h: Floats | None = None


class Profile(NamedTuple):
    """Samples of one run. `force` is per kg of effective mass, and negative in braking."""

    position: Floats
    time: Floats
    speed: Floats
    force: Floats


@dataclass(frozen=True, repr=False)
class Solution:
    """A timetable, and how to drive it. Times are in seconds, and energies in J/kg."""

    scenario: Scenario
    trains: tuple[Run, ...]
    separation: tuple[Gap, ...]
    solver: Effort
    history: History = field(compare=False)
    _engine: Any = field(compare=False)
    _path: tuple[Phases | Trace, tuple[int, ...]] = field(compare=False)  # and each train's first

    @property
    def status(self) -> Literal["optimal", "conflict"]:
        return "conflict" if self.conflicts else "optimal"

    @property
    def conflicts(self) -> tuple[Gap, ...]:
        return tuple(gap for gap in self.separation if gap.conflict)

    @property
    def specific_energy(self) -> float:
        """The plain sum over the trains."""
        return sum(run.specific_energy for run in self.trains)

    @property
    def cost(self) -> float:
        """The energy drawn over the trains' mean weight: what `solve` minimises."""
        return float(self._kwh.sum() * _JOULES_PER_KWH / np.mean(self._weights))

    @property
    def energy_kwh(self) -> float | None:
        """The energy drawn, if the stock has masses."""
        if self.scenario.stock[self.scenario.trains[0].stock].mass is None:
            return None
        return float(self._kwh.sum())

    @property
    def _weights(self) -> list[float]:
        return [self.scenario.stock[train.stock]._weight for train in self.scenario.trains]

    @property
    def _kwh(self) -> Floats:
        energies = [run.specific_energy for run in self.trains]
        return np.multiply(self._weights, energies) / _JOULES_PER_KWH

    def __repr__(self) -> str:
        return f"<Solution: {self.status}, {len(self.trains)} trains, {self.cost:.3f} J/kg>"

    def _repr_html_(self) -> str:
        return tables.notebook_view(self)

    def to_pandas(self, table: str = "timetable") -> Any:
        """The "timetable", "phases", "separation" or "trains" as a data frame. Needs pandas."""
        import pandas

        return pandas.DataFrame(tables.table(self, table))

    def to_dict(self) -> dict[str, Any]:
        """The plain data that `railax solve --json` prints."""
        return {
            "format": 1,
            "status": self.status,
            "specific_energy": self.specific_energy,
            "energy_kwh": self.energy_kwh,
            "trains": [
                {
                    "name": run.name,
                    "specific_energy": run.specific_energy,
                    "points": [point._asdict() for point in run.points],
                    "phases": [phase._asdict() for phase in run.phases],
                }
                for run in self.trains
            ],
            "separation": [gap._asdict() for gap in self.separation],
            "solver": self.solver._asdict(),
        }

    def profile(self, train: str | int, step: float = 10.0) -> Profile:
        """Sample a train, given by name or index, at least every `step` metres.

        Each switch of mode is a sample. A stop is two: the arrival and the departure.
        """
        if not 0 < step < np.inf:
            raise ScenarioError(f"step must be a positive number of metres, not {step!r}.")
        (path, first), index = self._path, self._index(train)
        path = path.take(slice(first[index], first[index + 1]))
        start, end = path.position
        if (end[-1] - start[0]) / step > _MOST_SAMPLES:
            raise ScenarioError(f"a step of {step:g} m would give over {_MOST_SAMPLES:,} samples.")
        stops = np.diff(path.leg, append=-1) != 0
        last = np.where(stops, end, end - np.minimum(_JUMP, (end - start) / 2))
        grid = step * np.arange(np.floor(start[0] / step) + 1, np.ceil(end[-1] / step))
        within = (np.searchsorted(start, grid) - 1).clip(0)
        inside = (start[within] < grid) & (grid < last[within])
        piece = np.r_[: len(start), within[inside], : len(start)]
        order = np.argsort(piece, kind="stable")
        path, position = path.take(piece[order]), np.r_[start, grid[inside], last][order]
        time, speed = path.at(position)
        return Profile(position, time, speed, path.force(speed))

    def _index(self, train: str | int) -> int:
        names = [run.name for run in self.trains]
        if isinstance(train, int | np.integer) and -len(names) <= train < len(names):
            return train % len(names)
        if train not in names:
            raise ScenarioError(unknown("train", str(train), names))
        return names.index(str(train))
