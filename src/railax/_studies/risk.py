"""The risk that timing errors make a gap negative, by Monte Carlo trials and in closed form.

The trials run in blocks, so that memory does not grow with them.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int
from numpy import ndarray
from numpy.typing import ArrayLike
from scipy.special import log_ndtr

from railax._errors import ScenarioError
from railax._railway.clock import CONFLICT
from railax._railway.names import counted, quoted, unknown
from railax._runtime.devices import map_over_devices
from railax._solution.details import details
from railax._solution.frames import DataFrame, frame_of_columns, frame_of_rows
from railax._solution.solution import FORMAT, Solution, require_solution, train_number
from railax._solve.risk import errors as timing
from railax._solve.risk.errors import ROUNDED, Errors
from railax._validation import arguments

_TAIL = 9.0  # deviations, beyond which lies 1e-19 of a normal distribution
_UNDERFLOW = 40.0  # deviations, beyond which its density is zero in 64 bits
_LEAST_DEVIATION = 1e-12  # s: stands in for a deviation of zero, to avoid dividing by it
_NODES = 400  # for Gauss-Legendre, which must resolve the sharpest gap beside the widest

_BLOCK = 1024  # trials that share a random key, however many devices there are
_BLOCKS = 8  # blocks that a device takes at once
_KEPT = 100_000  # trials whose smallest gap is kept

_Block = Float[Array, " block"]

_KINDS = ("accumulate", "reset")


class ClosedForm(NamedTuple):
    """The paper's formula for the distribution of the smallest gap.

    It takes the gaps as independent and normal, and so is exact where no time is in two gaps.

    Attributes:
        gaps: The gaps as planned, in seconds.
        deviations: The standard deviation of each gap, in seconds. This is the paper's matrix S, in
            the order of the gaps.

    Examples:
        >>> import numpy as np
        >>> one = railax.types.ClosedForm(np.array([30.0]), np.array([10.0]))
        >>> round(float(one.cdf(0)), 5), round(float(one.pdf(30)), 4), np.round(one.moments(), 6)
        (0.00135, 0.0399, array([30., 10.]))
    """

    gaps: Float[ndarray, " gaps"]
    deviations: Float[ndarray, " gaps"]

    def __repr__(self) -> str:
        return f"<ClosedForm: the smallest of {counted(len(self.gaps), 'gap')}>"

    def _scores(self, x: ArrayLike) -> Float[ndarray, "*places gaps"]:
        """Return by how many of its own standard deviations each gap is above `x`."""
        return (self.gaps - np.asarray(x, float)[..., None]) / np.maximum(
            self.deviations, _LEAST_DEVIATION
        )

    def cdf(self, x: ArrayLike) -> Float[ndarray, "*places"] | float:
        """Return the probability that the smallest gap is below `x` seconds."""
        return -np.expm1(log_ndtr(self._scores(x)).sum(axis=-1))

    def pdf(self, x: ArrayLike) -> Float[ndarray, "*places"] | float:
        """Return the density of the smallest gap at `x` seconds, per second."""
        scores = self._scores(x).clip(-_UNDERFLOW, _UNDERFLOW)
        above = log_ndtr(scores)
        others = above.sum(axis=-1, keepdims=True) - above
        density = np.exp(others - scores**2 / 2) / np.maximum(self.deviations, _LEAST_DEVIATION)
        return density.sum(axis=-1) / np.sqrt(2 * np.pi)

    def moments(self) -> tuple[float, float]:
        """Return the mean and the standard deviation of the smallest gap, in seconds."""
        low, high = ((self.gaps + k * self.deviations).min() for k in (-_TAIL, _TAIL))
        near = self.gaps - _TAIL * self.deviations <= high
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        half = (high - low) / 2
        depth = half * (1 + nodes)
        below = (
            half * weights * ClosedForm(self.gaps[near], self.deviations[near]).cdf(high - depth)
        )
        shortfall, square = below.sum(), 2 * below @ depth
        return float(high - shortfall), float(np.sqrt(max(square - shortfall**2, 0.0)))


class Tally(NamedTuple):
    """Statistics of the smallest gap over the trials, and how often each gap is negative."""

    probability: float  # that the smallest gap is negative
    mean: float
    standard_deviation: float
    smallest: Float[ndarray, " kept"]  # in each of the first trials
    negative: Float[ndarray, " chosen"]  # for each gap, the share of the trials


def run_trials(errors: Errors, trials: int, seed: int) -> Tally:
    """Run this number of trials on all the devices, and return their statistics."""
    # The moments are taken about the planned smallest gap. They are summed block by block, so that
    # their rounding does not depend on the number of devices.
    planned = float(errors.gap.min())
    kept, counts = [], np.zeros(len(errors.gap), int)
    sums = np.zeros(3)  # of the violations, the differences from `planned`, and their squares
    size = _BLOCKS * jax.device_count()
    for start in range(0, -(-trials // _BLOCK), size):
        blocks = start + np.arange(size)
        smallest, negative = map_over_devices(
            _run_block, blocks, np.array(seed), np.array(trials), errors
        )
        counts += negative.sum(axis=0)
        for block, values in zip(blocks, smallest, strict=True):
            values = values[: max(trials - block * _BLOCK, 0)]
            sums += (
                (values < -ROUNDED).sum(),
                (values - planned).sum(),
                ((values - planned) ** 2).sum(),
            )
            if block * _BLOCK < _KEPT:
                kept.append(values)
    probability, shift, square = (sums / trials).tolist()
    deviation = max(square - shift**2, 0.0) ** 0.5
    return Tally(
        probability, planned + shift, deviation, np.concatenate(kept)[:_KEPT], counts / trials
    )


def _run_block(
    block: Int[Array, ""], seed: Int[Array, ""], trials: Int[Array, ""], errors: Errors
) -> tuple[_Block, Int[Array, " chosen"]]:
    """Run one block of trials. Return each trial's smallest gap, and each gap's violations."""
    key = jax.random.fold_in(jax.random.key(seed), block)
    steps = jax.random.normal(key, (len(errors.deviation), _BLOCK)) * errors.deviation[:, None]

    def walk(error: _Block, step: tuple[Bool[Array, ""], _Block]) -> tuple[_Block, _Block]:
        resets, increment = step
        error = jnp.where(resets, 0.0, error) + increment
        return error, error

    starts_afresh = jnp.arange(len(steps)) == errors.since
    _, error = jax.lax.scan(walk, jnp.zeros(_BLOCK), (starts_afresh, steps))
    gap = error[errors.follower] + errors.gap[:, None] - error[errors.leader]
    counted = block * _BLOCK + jnp.arange(_BLOCK) < trials
    return gap.min(axis=0), ((gap < -ROUNDED) & counted[None]).sum(axis=1)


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
    """The result of `railax.simulate`: how the smallest gap varies over the trials.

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
    mean: float
    standard_deviation: float
    gaps: tuple[Culprit, ...]
    smallest: Float[ndarray, " kept"]
    closed_form: ClosedForm | None
    connections: tuple[Culprit, ...]
    _theta: timing.Thetas = field(compare=False)
    _chosen: timing.Chosen = field(compare=False)

    def __repr__(self) -> str:
        return f"<Risk: a violation in {self.violation_probability:.3%} of {self.trials} trials>"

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
    solution: Solution,
    *,
    theta: float | Sequence[float] | None = None,
    deviation: float | None = None,
    trials: int = 10_000,
    seed: int = 0,
    errors: str = "accumulate",
    points: Sequence[str] | None = None,
) -> Risk:
    """Estimate the risk of a negative gap, when each train's clock drifts as a Wiener process.

    Args:
        solution: The plan, from `solve` or `check`.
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
        ScenarioError: If the solution has no gaps, or an argument is out of range.

    Examples:
        >>> solution = railax.solve(railax.example("glasgow-edinburgh"))
        >>> railax.simulate(solution, deviation=1).violation_probability
        0.0
        >>> 0.1 < railax.simulate(solution, deviation=30).violation_probability < 0.5
        True
    """
    solution = require_solution(solution)
    errors = arguments.choice("kind of errors", errors, _KINDS)
    trials, seed = arguments.whole("trials", trials, 1), arguments.whole("seed", seed, 0)
    graph, time = details(solution).graph, details(solution).departure
    scales = timing.Drift.of(theta, deviation, len(solution.trains)).thetas(graph.passages, time)
    chosen, planned = _gaps_at(solution, points), np.array([g.gap for g in solution.separation])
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
        _connection_risks(solution, scales, chosen, errors == "accumulate"),
        scales,
        chosen,
    )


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
    starts = passages.first if accumulate else timing.timing_points(solved.graph, chosen)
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
        raise ScenarioError(
            "there are no gaps to simulate. They need a separation table, and a train to follow."
        )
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
