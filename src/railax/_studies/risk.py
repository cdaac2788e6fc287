"""The risk that timing errors make a gap negative, by Monte Carlo trials and in closed form."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from railax._errors import ScenarioError
from railax._railway.clock import CONFLICT
from railax._railway.names import counted, quoted, unknown
from railax._solution.details import details
from railax._solution.frames import DataFrame, frame_of_columns, frame_of_rows
from railax._solution.solution import FORMAT, Solution, train_number
from railax._solve.risk import errors as timing
from railax._solve.risk.errors import ROUNDED
from railax._studies.retiming import Retiming, solution_and_retiming
from railax._studies.smallest_gap import ClosedForm, run_trials
from railax._validation import arguments

if TYPE_CHECKING:
    from railax._studies.supply_risk import SupplyRisk

_KINDS = ("accumulate", "reset")
NO_GAPS = "there are no gaps to simulate. They need a separation table, and a train to follow."


class Culprit(NamedTuple):
    """A gap under timing errors, and how often it is violated.

    Attributes:
        leader: The name of the train in front.
        follower: The name of the train behind.
        point: The point that names the block.
        gap: The gap as planned, in seconds.
        standard_deviation: The gap's standard deviation, in seconds.
        violation_probability: The share of the trials in which the gap is negative.
    """

    leader: str
    follower: str
    point: str
    gap: float
    standard_deviation: float
    violation_probability: float


class Paths(NamedTuple):
    """Sampled journeys of one train under timing errors.

    Attributes:
        position: The position of each sample, in metres.
        planned: The planned time at each position, in seconds.
        time: The time at each position in each trial, in seconds.
    """

    position: Float[ndarray, " samples"]
    planned: Float[ndarray, " samples"]
    time: Float[ndarray, "trials samples"]

    def __repr__(self) -> str:
        trials, samples = self.time.shape
        return f"<Paths: {counted(trials, 'trial')} of {counted(samples, 'sample')}>"

    def to_pandas(self) -> DataFrame:
        """Return a data frame with a row for each sample, and a column of times for each trial."""
        trials = {f"trial_{k}": times for k, times in enumerate(self.time)}
        return frame_of_columns({"position": self.position, "planned": self.planned} | trials)


@dataclass(frozen=True, repr=False, eq=False)
class Risk:
    """The result of `railax.simulate`: how the smallest gap, and any supply, vary over the trials.

    A plan with a supply need have no gaps. None is then ever negative, `mean` and
    `standard_deviation` are None, and `gaps` and `smallest` are empty.

    Attributes:
        solution: The plan.
        trials: The number of trials.
        errors: How errors grow along a run: "accumulate" or "reset".
        violation_probability: The share of the trials in which the smallest gap is negative.
        mean: The mean of the smallest gap, in seconds.
        standard_deviation: The standard deviation of the smallest gap, in seconds.
        gaps: Each gap that was simulated, in the solution's order.
        smallest: The smallest gap in seconds, for each of the first 100,000 trials.
        closed_form: The paper's distribution of the smallest gap if errors reset, and else None.
        connections: Each connection as a gap of the seconds that it has to spare, with the exact
            probability that it is missed if no train waits. They are not in the other figures.

    Examples:
        >>> risk = railax.simulate(railax.solve(railax.example("glasgow-edinburgh")), theta=0.5)
        >>> risk.smallest.shape, len(risk.gaps), risk.closed_form
        ((10000,), 32, None)
    """

    solution: Solution
    trials: int
    errors: str
    violation_probability: float
    mean: float | None
    standard_deviation: float | None
    gaps: tuple[Culprit, ...]
    smallest: Float[ndarray, " kept"]
    closed_form: ClosedForm | None
    connections: tuple[Culprit, ...]
    _theta: timing.Thetas = field(compare=False)
    _chosen: timing.Chosen = field(compare=False)
    _seed: int = 0

    def __repr__(self) -> str:
        if not self.gaps:
            return "<Risk: of the supply alone, with no gaps>"
        return f"<Risk: a violation in {self.violation_probability:.3%} of {self.trials} trials>"

    @cached_property
    def supply(self) -> "SupplyRisk | None":
        """The energy and the peak at the substations, or None if the scenario has no supply.

        It is worked out when it is first read, from at most 100 trials.

        Raises:
            InfeasibleError: If the supply cannot carry the plan itself.
        """
        if self.solution.scenario.supply is None:
            return None
        from railax._studies.supply_risk import simulate_supply  # which imports the network

        resets = _resets(self.solution, self._chosen, self.errors == "accumulate")
        return simulate_supply(self.solution, self._theta, resets, self.trials, self._seed)

    @property
    def culprits(self) -> list[Culprit]:
        """The gaps that were ever negative, the worst first."""
        violated = (gap for gap in self.gaps if gap.violation_probability)
        return sorted(violated, key=lambda gap: -gap.violation_probability)

    def to_pandas(self) -> DataFrame:
        """Return a data frame of the `gaps`. It needs pandas."""
        return frame_of_rows(self.gaps, Culprit._fields)

    def to_dict(self) -> dict[str, Any]:
        """Return the plain data that `railax simulate --json` prints."""
        keys = ("violation_probability", "mean", "standard_deviation")
        result = {"format": FORMAT, "trials": self.trials, "errors": self.errors}
        result |= {key: getattr(self, key) for key in keys}
        formula = self.closed_form
        if formula is not None:
            figures = float(formula.cdf(-ROUNDED)), *formula.moments()
            result["closed_form"] = dict(zip(keys, figures, strict=True))
        if self.supply is not None:
            result["supply"] = self.supply.to_dict()
        rows = {"gaps": self.gaps, "connections": self.connections}
        return result | {key: [row._asdict() for row in each] for key, each in rows.items()}

    def paths(self, train: str | int, count: int = 20, seed: int = 0, step: float = 100.0) -> Paths:
        """Sample journeys of one train, with the same kind of errors but fresh draws.

        Args:
            train: The train's name or its index.
            count: The number of journeys.
            seed: The seed of the random numbers.
            step: The most metres between two samples.

        Raises:
            ScenarioError: If there is no such train, or a number is out of range.

        Examples:
            >>> solution = railax.solve(railax.example("glasgow-edinburgh"))
            >>> len(railax.simulate(solution, theta=0.5).paths("T1", count=3).time)
            3
        """
        index = train_number(self.solution.scenario._train_names, train)
        profile = self.solution.profile(train, step)
        elapsed = np.diff(profile.time, prepend=profile.time[0]).clip(0)
        random = np.random.default_rng(arguments.whole("seed", seed, 0))
        draws = random.normal(size=(arguments.whole("count", count, 0), len(elapsed)))
        error = np.cumsum(self._theta[index] * np.sqrt(elapsed) * draws, axis=1)
        if self.errors == "reset":
            graph, time = details(self.solution).graph, details(self.solution).departure
            marks = timing.timing_points(graph, self._chosen)
            own = time[marks[graph.passages.train[marks] == index]]
            resets = np.searchsorted(profile.time, np.add(own, ROUNDED)) - 1
            last = (np.searchsorted(resets, np.arange(len(elapsed))) - 1).clip(0)
            error -= error[:, resets[last]]
        return Paths(profile.position, profile.time, profile.time + error)


def simulate(
    solution: Solution | Retiming,
    *,
    theta: float | Sequence[float] | None = None,
    deviation: float | None = None,
    trials: int = 10_000,
    seed: int = 0,
    errors: str = "accumulate",
    points: Sequence[str] | None = None,
) -> Risk:
    """Estimate the risk of a negative gap, when each train's clock drifts as a Wiener process.

    With a supply, the result's `supply` has the energy and the peak under such errors.

    Args:
        solution: The plan, from `solve` or `check`, or the result of `retime` or `coordinate`.
        theta: The scale of the errors in √s, one for all the trains or one for each. After t
            seconds the error has the variance `theta`² t.
        deviation: In place of `theta`, the standard deviation of each train's journey
            time, in seconds.
        trials: The number of trials to run.
        seed: The seed of the random numbers. The same seed gives the same trials, on any number of
            devices.
        errors: "accumulate" counts t from the origin. "reset" counts it from the last
            timing point, as the paper does.
        points: The names of the points whose gaps are simulated. By default all the gaps are.

    Raises:
        ScenarioError: If the solution has neither gaps nor a supply, or an argument is out of
            range.

    Examples:
        >>> solution = railax.solve(railax.example("glasgow-edinburgh"))
        >>> railax.simulate(solution, deviation=1).violation_probability
        0.0
        >>> 0.1 < railax.simulate(solution, deviation=30).violation_probability < 0.5
        True
    """
    solution, _ = solution_and_retiming(solution)
    errors = arguments.choice("kind of errors", errors, _KINDS)
    trials, seed = arguments.whole("trials", trials, 1), arguments.whole("seed", seed, 0)
    graph, time = details(solution).graph, details(solution).departure
    scales = timing.Drift.of(theta, deviation, len(solution.trains)).thetas(graph.passages, time)
    chosen, planned = _gaps_at(solution, points), np.array([g.gap for g in solution.separation])
    connections = _connection_risks(solution, scales, chosen, errors == "accumulate")
    if not solution.separation:
        no_gaps = 0.0, None, None, (), np.zeros(0), None
        return Risk(solution, trials, errors, *no_gaps, connections, scales, chosen, seed)
    time = np.maximum(time, details(solution).since)  # in a re-plan, the past has no error
    model = timing.errors_of(graph, time, planned, scales, chosen, errors == "accumulate")
    tally = run_trials(model, trials, seed)
    gaps = itertools.compress(solution.separation, chosen)
    rows = zip(gaps, model.gap_deviation.tolist(), tally.negative.tolist(), strict=True)
    return Risk(
        solution,
        trials,
        errors,
        tally.probability,
        tally.mean,
        tally.standard_deviation,
        tuple(Culprit(g.leader, g.follower, g.point, g.gap, *figures) for g, *figures in rows),
        tally.smallest,
        ClosedForm(np.asarray(model.gap), model.gap_deviation) if errors == "reset" else None,
        connections,
        scales,
        chosen,
        seed,
    )


def _resets(solution: Solution, chosen: timing.Chosen, accumulate: bool) -> Int[ndarray, " marks"]:
    """Return the passages at which a train's error starts afresh."""
    graph = details(solution).graph
    return graph.passages.first if accumulate else timing.timing_points(graph, chosen)


def _connection_risks(
    solution: Solution, theta: timing.Thetas, chosen: timing.Chosen, accumulate: bool
) -> tuple[Culprit, ...]:
    """Work out how likely each connection is to be missed, from the normal errors of its two ends.

    In a re-plan, a train that has finished has no error.
    """
    if not solution.connections:
        return ()
    solved, line = details(solution), solution.scenario.line
    passages, time = solved.passages, np.maximum(solved.departure, solved.since)
    starts = _resets(solution, chosen, accumulate)
    number = {name: k for k, name in enumerate(solution.scenario._train_names)}

    def variance(name: str, point: str, arrives: bool) -> float:
        if name not in number:
            return 0.0
        train = number[name]
        passage = passages.at(np.array([train]), np.array([line._index[point]])).item()
        start = max(starts[starts < passage].max(initial=0), passages.first[train])
        arrival = max(arrivals[passage], solved.since)
        return float(theta[train] ** 2 * ((arrival if arrives else time[passage]) - time[start]))

    arrivals, risks = solved.graph.arrival_times(solved.trajectory.time), []
    for arriving, departing, at, seconds, _, minimum in solution.connections:
        deviation = (variance(arriving, at, True) + variance(departing, at, False)) ** 0.5
        missed = ClosedForm(np.array([seconds - minimum]), np.array([deviation])).cdf(-CONFLICT)
        risks.append(Culprit(arriving, departing, at, seconds - minimum, deviation, float(missed)))
    return tuple(risks)


def _gaps_at(solution: Solution, points: Sequence[str] | None) -> timing.Chosen:
    """Check a caller's points, and flag the gaps that are at them."""
    at, known = [gap.point for gap in solution.separation], solution.scenario.line._index
    if not at:
        if solution.scenario.supply is None or points is not None:
            raise ScenarioError(NO_GAPS)
        return np.zeros(0, bool)
    if points is None:
        points = at
    points = [points] if isinstance(points, str) else list(points)
    for name in points:
        if name not in known:
            raise ScenarioError(f"points: {unknown('point', str(name), known)}")
    missing = sorted(set(points) - set(at))
    if missing:
        raise ScenarioError(f"points: there is no gap at {quoted(missing[0])}.")
    if not points:
        raise ScenarioError("points: the list is empty.")
    return np.isin(at, points)
