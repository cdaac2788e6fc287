"""Trials of a timetable under timing errors."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from railax._errors import ScenarioError
from railax._numerics.arrays import Bools, Floats
from railax._numerics.devices import sharded
from railax._railway.names import unknown
from railax._risk import errors as timing
from railax._risk.closed_form import ClosedForm
from railax._schedule.passages import Passages
from railax._schedule.solution import Solution

_ZERO = -1e-6  # s: a gap below this is negative, and not merely rounded
_BLOCK = 1024  # trials that share a random key, however many devices there are
_BLOCKS = 8  # that a device takes at once
_KEPT = 100_000  # trials whose smallest gap is kept


class Culprit(NamedTuple):
    """A gap, its standard deviation, and the share of trials in which it is negative."""

    leader: str
    follower: str
    point: str
    gap: float
    standard_deviation: float
    violation_probability: float


class Paths(NamedTuple):
    """A journey as planned, and its times in each trial."""

    position: Floats
    planned: Floats
    time: Floats


@dataclass(frozen=True, repr=False, eq=False)
class Risk:
    """The smallest gap in each trial. `smallest` holds it for the first 100,000."""

    solution: Solution
    trials: int
    errors: str
    violation_probability: float
    mean: float
    standard_deviation: float
    gaps: tuple[Culprit, ...]  # in the solution's order
    smallest: Floats
    closed_form: ClosedForm | None
    _theta: Floats = field(compare=False)
    _chosen: Bools = field(compare=False)

    def __repr__(self) -> str:
        return f"<Risk: a violation in {self.violation_probability:.3%} of {self.trials} trials>"

    @property
    def culprits(self) -> list[Culprit]:
        """The gaps that were ever negative, the worst first."""
        violated = (gap for gap in self.gaps if gap.violation_probability)
        return sorted(violated, key=lambda gap: -gap.violation_probability)

    def to_dict(self) -> dict[str, Any]:
        keys = ("violation_probability", "mean", "standard_deviation")
        result = {"format": 1, "trials": self.trials, "errors": self.errors}
        result |= {key: getattr(self, key) for key in keys}
        if (formula := self.closed_form) is not None:
            figures = float(formula.cdf(np.array(_ZERO))), *formula.moments()
            result["closed_form"] = dict(zip(keys, figures, strict=True))
        return result | {"gaps": [gap._asdict() for gap in self.gaps]}

    def paths(self, train: str | int, count: int = 20, seed: int = 0, step: float = 100.0) -> Paths:
        """Sample journeys of one train, with the same kind of errors but fresh draws."""
        index, profile = self.solution._index(train), self.solution.profile(train, step)
        spread = self._theta[index] * np.sqrt(
            np.diff(profile.time, prepend=profile.time[0]).clip(0)
        )
        error = np.cumsum(spread * np.random.default_rng(seed).normal(size=(count, len(spread))), 1)
        if self.errors == "reset":
            passages, points = (
                Passages.of(self.solution.scenario),
                self.solution.trains[index].points,
            )
            marks = timing.timing_points(passages, self._chosen)
            own = marks[passages.train[marks] == index] - passages.first[index]
            resets = np.searchsorted(profile.time, [points[k].departure + 1e-6 for k in own]) - 1
            last = (np.searchsorted(resets, np.arange(len(spread))) - 1).clip(0)
            error -= error[:, resets[last]]
        return Paths(profile.position, profile.time, profile.time + error)


def simulate(
    solution: Solution,
    *,
    theta: float | Sequence[float],
    trials: int = 10_000,
    seed: int = 0,
    errors: str = "accumulate",
    points: Sequence[str] | None = None,
) -> Risk:
    """The risk of a negative gap, when each train's clock drifts as a Wiener process.

    After t seconds the error has the variance `theta`² t, counted from the origin, or
    with `errors="reset"` from the last timing point, as in the paper. `points` limits
    the trials to the gaps there.
    """
    if not isinstance(solution, Solution):
        raise ScenarioError(
            f"expected a solution, not a {type(solution).__name__}. Solve it first."
        )
    if errors not in timing.KINDS:
        raise ScenarioError(unknown("kind of errors", str(errors), timing.KINDS))
    for name, value, least in ("trials", trials, 1), ("seed", seed, 0):
        if not (
            isinstance(value, int | float | np.integer)
            and least <= value < 2**40
            and value % 1 == 0
        ):
            raise ScenarioError(
                f"{name} must be a whole number of at least {least}, not {value!r}."
            )
    trials, scales, chosen = (
        int(trials),
        timing.thetas(solution, theta),
        timing.chosen_gaps(solution, points),
    )
    model = timing.errors_of(solution, scales, chosen, errors == "accumulate")

    # Sums are about the planned smallest gap, and block by block, whatever the devices.
    centre, kept, counts = model.gap.min(), [], np.zeros(len(model.gap), int)
    sums, size = np.zeros(3), _BLOCKS * jax.device_count()
    for start in range(0, -(-trials // _BLOCK), size):
        blocks = start + np.arange(size)
        smallest, negative = sharded(_block, blocks, np.array(int(seed)), np.array(trials), model)
        counts += negative.sum(axis=0)
        for block, values in zip(blocks, smallest, strict=True):
            values = values[: max(trials - block * _BLOCK, 0)]
            sums += (values < _ZERO).sum(), (values - centre).sum(), ((values - centre) ** 2).sum()
            kept += [values] * int(block * _BLOCK < _KEPT)

    probability, shift, square = (sums / trials).tolist()
    gaps = (gap for gap, wanted in zip(solution.separation, chosen, strict=True) if wanted)
    rows = zip(gaps, model.gap_deviation.tolist(), (counts / trials).tolist(), strict=True)
    return Risk(
        solution,
        trials,
        errors,
        probability,
        float(centre + shift),
        max(square - shift**2, 0.0) ** 0.5,
        tuple(Culprit(g.leader, g.follower, g.point, g.gap, *figures) for g, *figures in rows),
        np.concatenate(kept)[:_KEPT],
        ClosedForm(model.gap, model.gap_deviation) if errors == "reset" else None,
        scales,
        chosen,
    )


def _block(block: Array, seed: Array, trials: Array, model: timing.Errors) -> tuple[Array, Array]:
    """Each trial's smallest gap, and how often each gap is negative."""
    key = jax.random.fold_in(jax.random.key(seed), block)
    steps = model.deviation[:, None] * jax.random.normal(key, (len(model.deviation), _BLOCK))

    def walk(error: Array, step: tuple[Any, Any]) -> tuple[Array, Array]:
        error = jnp.where(step[0], 0.0, error) + step[1]
        return error, error

    afresh = model.since == jnp.arange(len(steps))
    _, error = jax.lax.scan(walk, jnp.zeros(_BLOCK), (afresh, steps))
    gap = model.gap[:, None] + error[model.follower] - error[model.leader]
    counted = block * _BLOCK + jnp.arange(_BLOCK) < trials
    return gap.min(axis=0), ((gap < _ZERO) & counted[None]).sum(axis=1)
