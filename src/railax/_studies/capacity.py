"""Minimum headways, and the line's occupation by compression, as in UIC leaflet 406."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._errors import ScenarioError
from railax._problem.gaps import Gaps, Sequencing
from railax._railway.names import quoted
from railax._railway.scenario import Scenario, Separation
from railax._railway.separation import rule_of
from railax._solution.solution import FORMAT, Solution
from railax._solve.newton import case_for, solved
from railax._solve.solve import with_cautions
from railax._validation import arguments

_ByGap = Float[ndarray, " gaps"]


class Headway(NamedTuple):
    """How closely one train can follow another.

    Attributes:
        leader: A train's name, as is `follower`.
        headway: The least seconds from the leader's first departure to the follower's, or None
            if they share no track. It may be negative where they start at different points.
        point: The signal that names the block which sets it, or None.
    """

    leader: str
    follower: str
    headway: float | None
    point: str | None


@dataclass(frozen=True, repr=False)
class Capacity:
    """The result of `railax.capacity`. Times are in seconds, and count no buffer.

    Attributes:
        solution: The runs that were compressed.
        headways: For each successive pair, and then for the last train and the first's repeat.
        occupation: From the first train's departure to its repeat's, once compressed.
        least_cycle: The shortest in which all the trains can repeat. It is the occupation,
            unless the first train misses the part of the line that limits the others.
        period: The one that was given, or else the cycle, or else None.
    """

    solution: Solution
    headways: tuple[Headway, ...]
    occupation: float
    least_cycle: float
    period: float | None

    @property
    def share(self) -> float | None:
        """The occupation over the period."""
        return None if self.period is None else self.occupation / self.period

    def __repr__(self) -> str:
        share = "" if self.share is None else f", {self.share:.1%} of {self.period:g} s"
        return f"<Capacity: occupied for {self.occupation:.1f} s{share}>"

    def to_dict(self) -> dict[str, Any]:
        """The plain data that `railax capacity --json` prints."""
        figures = {k: getattr(self, k) for k in ("occupation", "share", "period", "least_cycle")}
        return {"format": FORMAT, "headways": [h._asdict() for h in self.headways]} | figures


def capacity(
    scenario: Scenario | Solution,
    *,
    period: float | None = None,
    model: str = "realistic",
    cell: float | None = None,
) -> Capacity:
    """Drive each train as `check` does, and push its run up against all the earlier ones.

    Args:
        scenario: As for `check`. With no separation table, the rule is the paper's. Give a
            solution to compress its own runs.
        period: The seconds that the trains share, in place of the cycle.
        model: As for `solve`.
        cell: As for `solve`, in metres.

    Raises:
        ScenarioError: If the first train holds no block, and as `check` does.
        InfeasibleError: As `check` does.
        ConvergenceError: As `check` does.

    Examples:
        >>> result = railax.capacity(railax.example("glasgow-edinburgh"))
        >>> first = result.headways[0]
        >>> first.leader, first.follower, round(first.headway), first.point
        ('T1', 'T2', 1148, 'CRO')
    """
    if period is not None:
        period = arguments.number("the period", period, "a positive number of seconds", math.ulp(0))
    if not isinstance(solution := scenario, Solution):
        solution = with_cautions(solved(case_for(solution, model, cell, separated=False)))
    if (result := compressed(solution, period)) is None:
        raise ScenarioError(
            f"train {quoted(solution.trains[0].name)} holds no block, so its repeat cannot close "
            'the sequence. Add signals to line.points, or set separation.rule to "blocking-time".'
        )
    return result


def compressed(solution: Solution, period: float | None = None) -> Capacity | None:
    """None if the first train's run is too short for the paper's rule to give it a block."""
    scenario, passages, time = (
        solution.scenario,
        solution._layout.passages,
        solution._passing.departure,
    )
    separation, count = scenario.separation or Separation(), len(solution.trains)
    gaps = Gaps.of(passages, Sequencing(rule_of(separation, scenario.line), "auto", True, None))
    (leader, follower), wraps = gaps.trains(passages), gaps.repeat > 0
    if not (closing := wraps & (follower == 0)).any():
        return None
    running = time - time[passages.first][passages.train]
    least = -gaps.seconds(running, np.full(len(wraps), -separation.setup - separation.release))

    # A train that follows none on its track can go as early as it likes.
    start, headways = np.append(0.0, np.full(count - 1, -np.inf)), []
    bounds = leader.searchsorted(np.arange(count + 1))
    for train, run in enumerate(solution.trains):
        own, behind = np.arange(bounds[train], bounds[train + 1]), (train + 1) % count
        ahead = own[~wraps[own]]
        np.maximum.at(start, follower[ahead], start[train] + least[ahead])
        headway = Headway(run.name, solution.trains[behind].name, None, None)
        if len(shared := own[(follower[own] == behind) & (wraps[own] == (behind == 0))]):
            k = shared[np.argmax(least[shared])]
            point = scenario.line.points[gaps.point[k]].name
            headway = headway._replace(headway=float(least[k]), point=point)
        headways.append(headway)

    occupation = float((start[leader] + least)[closing].max())
    cycle = occupation if closing.sum() == wraps.sum() else _least_cycle(solution, gaps, least)
    return Capacity(solution, tuple(headways), occupation, cycle, period or separation.cycle)


def _least_cycle(solution: Solution, gaps: Gaps, least: _ByGap) -> float:
    """A linear program in the departures and the cycle."""
    from scipy import sparse  # which is slow to import

    from railax._numerics.linear import difference_rows, minimise_linear

    count, (leader, follower) = len(solution.trains), gaps.trains(solution._layout.passages)
    rows = sparse.hstack([difference_rows(follower, leader, count), 1.0 * gaps.repeat[:, None]])
    x = minimise_linear(
        np.eye(1, count + 1, count)[0], rows, least, np.tile([0, np.inf], (count + 1, 1))
    )
    assert x is not None  # a long enough cycle always does
    return float(x[-1])
