"""`simulate_days` and its result, and how a day is run with a re-plan at each delay."""

import functools
import math
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from railax._errors import ConvergenceError, InfeasibleError, warn
from railax._problem.case import Case
from railax._problem.state import Path
from railax._railway.clock import CONFLICT
from railax._solution.details import require_whole_runs
from railax._solution.frames import DataFrame, frame_of_rows
from railax._solution.solution import FORMAT, Solution, require_solution
from railax._solution.tables import has_masses, kwh_per_cost
from railax._studies.days.course import Delays, Log, Pieces, cut_short, own_path
from railax._studies.days.unaided import DaySetting, run_unaided_day
from railax._studies.replanning.replan import replan_with_holds
from railax._studies.replanning.service import service_of
from railax._timetable.arcs import Kind
from railax._timetable.passages import Some
from railax._validation import arguments

_Statistic = Callable[[Sequence[float]], float]

_CRAWL = 1.0  # m/s: below this, a train counts as stopped
_UNDER_WAY = 2.0  # m/s: from this speed on, it counts as moving again


class Performance(NamedTuple):
    """The figures of all the trains on one day, or a statistic of each figure over many days.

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
    """An extra dwell of one train, at its origin or at a stop.

    Attributes:
        train: The train's name.
        point: The point's name.
        seconds: How much later the train is ready to leave than it would have left.
    """

    train: str
    point: str
    seconds: float


class Day(NamedTuple):
    """A draw of delays, and the figures of both ways of running under it.

    Attributes:
        delays: The delays, train by train in running order.
        replanning: The figures with re-planning, or None if a re-plan failed.
        flat_out: The figures without it, or None if a train could not stop at a red signal, or
            could not go on from one.
        failures: The reason for each failure, under the key "replanning" or "flat_out".
    """

    delays: tuple[Delay, ...]
    replanning: Performance | None
    flat_out: Performance | None
    failures: dict[str, str]


@dataclass(frozen=True, repr=False)
class Days:
    """The result of `railax.simulate_days`.

    Each day is run in two ways, with re-planning and without. The means are over the days on which
    neither way failed, and are None if there was no such day.

    Attributes:
        solution: The plan.
        seed: The seed of the random delays.
        delay_probability: The probability of a delay at each departure.
        mean_delay: The mean of the delays that occur, in seconds.
        days: Each day's delays and figures.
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
        """The mean figures, when the rest of the service is planned again at each delay."""
        return _mean([replanning for replanning, _ in self._pairs])

    @property
    def flat_out(self) -> Performance | None:
        """The mean figures, when late drivers run flat out and stop at red signals."""
        return _mean([flat_out for _, flat_out in self._pairs])

    @property
    def saving(self) -> Performance | None:
        """The mean figures of `flat_out`, less those of `replanning`."""
        return _mean(self._savings)

    @property
    def standard_error(self) -> Performance | None:
        """The standard error of the `saving`, or None with fewer than two days."""
        return _by_figure(_standard_error, self._savings) if len(self._pairs) > 1 else None

    def to_pandas(self) -> DataFrame:
        """Return a data frame with a row for each day and way of running it. It needs pandas.

        A way that failed has no figures.
        """
        unknown = [None] * len(Performance._fields)
        rows = (
            (number, way, len(day.delays), *(getattr(day, way) or unknown))
            for number, day in enumerate(self.days)
            for way in ("replanning", "flat_out")
        )
        return frame_of_rows(rows, ("day", "way", "delays", *Performance._fields))

    def to_dict(self) -> dict[str, Any]:
        """Return the plain data that `railax simulate --replan --json` prints."""
        keys = ["seed", "delay_probability", "mean_delay", "failed_days"]
        keys += ["plan", "replanning", "flat_out", "saving", "standard_error", "days"]
        return {"format": FORMAT} | {key: _plain(getattr(self, key)) for key in keys}

    @property
    def _pairs(self) -> list[tuple[Performance, Performance]]:
        """The figures with re-planning and without, for each day on which neither way failed."""
        return [
            (day.replanning, day.flat_out)
            for day in self.days
            if day.replanning is not None and day.flat_out is not None
        ]

    @property
    def _savings(self) -> list[Performance]:
        """The saving of each day: its figures without re-planning, less those with it."""
        return [_by_figure(lambda two: two[1] - two[0], pair) for pair in self._pairs]


def _by_figure(function: _Statistic, days: Sequence[Performance]) -> Performance:
    """Apply a statistic to each figure across some days. A figure that is None stays None."""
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


def measure_day(service: Case, log: Log, plan: Sequence[Pieces]) -> Performance:
    """Add up a day's energy, lateness and signal stops. `plan` is each train's planned run."""
    work, parameters = np.array([run.work.sum() for run in log.runs]), service.parameters
    cost = float(work @ parameters.weight + log.time @ parameters.clock_rate)
    late = -service.graph.arcs.only(Kind.LATEST).slack(log.time)
    return Performance(
        cost,
        cost * kwh_per_cost(service.scenario) if has_masses(service.scenario) else None,
        float(late[late > CONFLICT].sum()),
        sum(map(_signal_stops, log.runs, plan)),
    )


def _signal_stops(run: Pieces, plan: Pieces) -> int:
    """Count the times that a train stands or crawls at a place where its plan has it under way.

    That leaves out its own stops, near which the plan is slow too. A second time is counted only if
    the train has been under way again since the first.
    """
    position, speed = run.position.T.ravel(), run.speed.T.ravel()
    planned = np.interp(position, plan.position.T.ravel(), plan.speed.T.ravel() ** 2) ** 0.5
    slow = (speed < _CRAWL) & (planned >= _UNDER_WAY)
    return int((np.diff(slow[slow | (speed >= _UNDER_WAY)].astype(int), prepend=0) > 0).sum())


def replanned_day(solution: Solution, delays: Delays) -> Log:
    """Run a day with a re-plan at each delay, and raise any error that a re-plan raises.

    A delay becomes known only at the moment when its train is due to leave.
    """
    case, plan = service_of(solution)
    pending = dict(delays)
    paths = [plan.path]
    while pending:
        now = min(plan.time.item(passage) for passage in pending)
        due = [passage for passage in pending if plan.time[passage] == now]
        until = {case.passages.train.item(passage): now + pending.pop(passage) for passage in due}
        solution = replan_with_holds(solution, now, until).solution
        _, plan = service_of(solution)
        paths.append(plan.path)
    return Log(plan.time, [_join_plans(case, paths, k) for k in range(len(case.passages.first))])


def _join_plans(case: Case, paths: list[Path], train: int) -> Pieces:
    """Join a train's successive plans, each up to where the next takes it over."""
    parts, end = [], math.inf
    for path in (own_path(case, each, train) for each in reversed(paths)):
        path = path.take(np.flatnonzero(path.position[0] < end))
        if len(path.leg):
            parts.append(cut_short(case, path, train, np.minimum(path.position[1], end)))
            end = path.position.item(0, 0)
    return Pieces.joined(parts[::-1])


def simulate_days(
    solution: Solution,
    *,
    days: int = 20,
    seed: int = 0,
    delay_probability: float = 0.2,
    mean_delay: float = 60.0,
    progress: Callable[[int, int], None] | None = None,
) -> Days:
    """Measure what re-planning is worth, over days with random delays at stops.

    Each day is run in two ways, with the same delays. In one, the rest of the service is planned
    again whenever a train fails to leave. In the other, a late driver runs flat out until back on
    the plan, and trains keep their order and stop at red signals. A day on which either way fails
    is kept in the result with its reason, warned of, and left out of the means.

    Args:
        solution: The plan, from `solve` or `check`. A `cycle` is ignored.
        days: The number of days to run.
        seed: The seed of the random delays. The same seed gives the same first days, however many
            days are run.
        delay_probability: The probability that a train is delayed at its origin, and likewise at
            each stop.
        mean_delay: The mean of the delays that occur, in seconds. They are exponentially
            distributed.
        progress: Called before each day and after the last, with the days done and their total.

    Raises:
        ScenarioError: If an argument is out of range, or the plan is a re-plan, is of the
            constant-speed model, or has a train pass a red signal.

    Examples:
        >>> plan = railax.solve(railax.example("glasgow-edinburgh"))
        >>> result = railax.simulate_days(plan, days=2)
        >>> result.replanning.cost < result.flat_out.cost, result.failed_days
        (True, 0)
    """
    solution = require_solution(solution)
    count, seed = arguments.whole("days", days, 1), arguments.whole("seed", seed, 0)
    probability = arguments.number(
        "delay_probability", delay_probability, "from 0 to 1", 0.0, math.nextafter(1, 2)
    )
    mean = arguments.seconds("mean_delay", mean_delay)
    require_whole_runs(solution, "a day")
    service, plan = service_of(solution)

    setting = DaySetting.of(service, plan)
    report_progress = progress or (lambda *_: None)
    done = []
    ways: dict[str, Callable[[Delays], Log]] = {
        "replanning": functools.partial(replanned_day, solution),
        "flat_out": functools.partial(run_unaided_day, setting),
    }
    for day in range(count):
        report_progress(day, count)
        delays = _draw_delays(service.passages.legs[0], probability, mean, (seed, day))
        figures, failures = dict.fromkeys(ways), {}
        for name, run in ways.items():
            try:
                figures[name] = measure_day(service, run(delays), setting.planned_runs)
            except (InfeasibleError, ConvergenceError) as error:
                failures[name] = str(error)
        named = tuple(Delay(*service.names(at), seconds) for at, seconds in delays.items())
        done.append(Day(named, **figures, failures=failures))
    report_progress(count, count)
    result = Days(solution, seed, probability, mean, tuple(done))
    failed = result.failed_days
    if failed:
        warn(f"{failed} of the {count} days failed, and the means leave them out.", depth=1)
    return result


def _draw_delays(departures: Some, probability: float, mean: float, key: tuple[int, int]) -> Delays:
    """Draw one day's delays at these departures, from the generator that `key` seeds.

    The random numbers do not depend on the probability or the mean, so that results for different
    values can be compared.
    """
    random, count = np.random.default_rng(key), len(departures)
    seconds = (random.random(count) < probability) * random.exponential(mean, count)
    return dict(zip(departures[seconds > 0].tolist(), seconds[seconds > 0].tolist(), strict=True))
