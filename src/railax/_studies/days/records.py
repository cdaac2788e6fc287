"""The result of `simulate_days`."""

import math
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from railax._solution.solution import FORMAT, Solution

_Statistic = Callable[[Sequence[float]], float]


class Performance(NamedTuple):
    """The figures of all the trains on one day, or a statistic of those over the days.

    Attributes:
        cost: The energy drawn over the trains' mean weight, in J/kg, as in `Solution.cost`.
        energy_kwh: The energy drawn, or None if the stock has no masses.
        lateness: In seconds, summed over the prescribed times and the ends of the windows.
        signal_stops: How often a train stood, or crawled below 1 m/s, between two of its stops.
    """

    cost: float
    energy_kwh: float | None
    lateness: float
    signal_stops: float


class Delay(NamedTuple):
    """An extra dwell.

    Attributes:
        train: Its name, as is `point`.
        seconds: By how much later than it would have left it is ready to.
    """

    train: str
    point: str
    seconds: float


class Day(NamedTuple):
    """A draw of delays, and the figures of both ways of running under it.

    Attributes:
        delays: By train, in running order.
        replanning: None if a re-plan failed.
        flat_out: None if a train could not stop at a red signal, or could not go on from one.
        failures: For each of those two that is None, its name and why.
    """

    delays: tuple[Delay, ...]
    replanning: Performance | None
    flat_out: Performance | None
    failures: dict[str, str]


@dataclass(frozen=True, repr=False)
class Days:
    """The result of `railax.simulate_days`.

    The means are over the days on which neither way failed, and are None if there was none.

    Attributes:
        solution: The plan.
        seed: As it was given, as are `delay_probability` and `mean_delay`.
        days: Each one's delays and figures.
    """

    solution: Solution
    seed: int
    delay_probability: float
    mean_delay: float
    days: tuple[Day, ...]

    def __repr__(self) -> str:
        saving = self.saving
        if saving is None:
            return f"<Days: all {len(self.days)} failed>"
        failed = f", {self.failed_days} failed" if self.failed_days else ""
        return f"<Days: {len(self.days)}{failed}, re-planning saves {saving.cost:z.3f} J/kg a day>"

    @property
    def plan(self) -> Performance:
        """The figures of a day with no delays."""
        return Performance(self.solution.cost, self.solution.energy_kwh, 0.0, 0)

    @property
    def failed_days(self) -> int:
        """The number of days that are left out of the means."""
        return len(self.days) - len(self._pairs)

    @property
    def replanning(self) -> Performance | None:
        """The mean, when the rest of the service is planned again at each delay."""
        return _mean([replanning for replanning, _ in self._pairs])

    @property
    def flat_out(self) -> Performance | None:
        """The mean, when late drivers run flat out and stop at red signals."""
        return _mean([flat_out for _, flat_out in self._pairs])

    @property
    def saving(self) -> Performance | None:
        """The mean figures of `flat_out`, less those of `replanning`."""
        return _mean(self._savings)

    @property
    def standard_error(self) -> Performance | None:
        """The standard error of the `saving`, or None with fewer than two days."""
        return _by_figure(_standard_error, self._savings) if len(self._pairs) > 1 else None

    def to_dict(self) -> dict[str, Any]:
        """The plain data that `railax simulate --replan --json` prints."""
        keys = ["seed", "delay_probability", "mean_delay", "failed_days"]
        keys += ["plan", "replanning", "flat_out", "saving", "standard_error", "days"]
        return {"format": FORMAT} | {key: _plain(getattr(self, key)) for key in keys}

    @property
    def _pairs(self) -> list[tuple[Performance, Performance]]:
        return [(a, b) for _, a, b, _ in self.days if a is not None and b is not None]

    @property
    def _savings(self) -> list[Performance]:
        return [_by_figure(lambda two: two[1] - two[0], pair) for pair in self._pairs]


def _by_figure(function: _Statistic, days: Sequence[Performance]) -> Performance:
    """Apply a statistic to each figure of some days."""
    columns = zip(*days, strict=True)
    return Performance._make(None if each[0] is None else function(each) for each in columns)


def _mean(days: Sequence[Performance]) -> Performance | None:
    return _by_figure(statistics.fmean, days) if days else None


def _standard_error(values: Sequence[float]) -> float:
    return statistics.stdev(values) / math.sqrt(len(values))


def _plain(value: Any) -> Any:
    """Turn named tuples and tuples into dictionaries and lists."""
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    return list(map(_plain, value)) if isinstance(value, tuple) else value
