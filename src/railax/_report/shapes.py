"""The lines and boxes of a solution's pictures, whatever draws them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._railway import track
from railax._solution.solution import Solution
from railax._solution.stairways import Stairways

Samples = Float[ndarray, " samples"]

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = {"power": "#d55e00", "hold": "#0072b2", "coast": "#009e73", "brake": "#222222"}


class Strand(NamedTuple):
    """Samples of one phase."""

    mode: str
    position: Samples
    time: Samples
    speed: Samples


class Box(NamedTuple):
    """A block over a span of time."""

    block: int  # the signal that names it
    start: float
    end: float
    since: float
    until: float
    buffer: float = 0.0  # seconds after it, where they are enforced or explain a conflict


def strands(solution: Solution, train: int, samples: int) -> Iterator[Strand]:
    """About this many samples in all, beside both ends of each phase."""
    run = solution.trains[train]
    step = (run.points[-1].position - run.points[0].position) / samples
    profile = solution.profile(train, step)
    sparse = np.flatnonzero(np.diff(np.floor(profile.position / step + 1e-9), prepend=-np.inf))
    x, t, v = (column[sparse] for column in profile[:3])
    for phase in run.phases:
        inside = slice(np.searchsorted(x, phase.start, "right"), np.searchsorted(x, phase.end))
        yield Strand(
            phase.mode,
            np.r_[phase.start, x[inside], phase.end],
            np.r_[phase.start_time, t[inside], phase.end_time],
            np.r_[phase.start_speed, v[inside], phase.end_speed],
        )


def speed_limit(solution: Solution, train: int) -> tuple[Samples, Samples] | None:
    """The corners of the steps that a train's speed must stay below."""
    stock = solution.scenario.stock[solution.scenario.trains[train].stock]
    line, run = track.seen_by(solution.scenario.line, stock, 1), solution.trains[train]
    if not line.speed_limits and stock.max_speed is None:
        return None
    ends = run.points[0].position, run.points[-1].position
    x = np.union1d(track.limit_changes(line, stock.length).clip(*ends), ends)
    limit = np.minimum(
        track.speed_limit(line, stock.length, x[:-1], x[1:]), stock.max_speed or np.inf
    )
    return np.repeat(x, 2)[1:-1], np.repeat(np.where(limit < np.inf, limit, np.nan), 2)


def neutral_sections(solution: Solution, train: int) -> list[tuple[float, float]]:
    """The start and the end of each, as far as it lies on a train's route."""
    first, *_, last = (point.position for point in solution.trains[train].points)
    cut = ((max(a, first), min(b, last)) for a, b in solution.scenario.line.neutral_sections)
    return [(start, end) for start, end in cut if start < end]


def altitude(solution: Solution, train: int) -> tuple[Samples, Samples] | None:
    """Metres above the train's origin."""
    line, points = solution.scenario.line, solution.trains[train].points
    if not line.gradients:
        return None
    ends = points[0].position, points[-1].position
    x = np.union1d(np.clip([row[0] for row in line.gradients], *ends), ends)
    height = track.altitude(line, x)
    return x, height - height[0]


def occupied(solution: Solution) -> list[list[Box]]:
    """By train, each block that it must have to itself, while it does: its stairway."""
    held, gaps = Stairways.of(solution), solution._layout.gaps
    buffer = np.zeros(len(held.block))
    for k, gap, active in zip(gaps.occupations[0], solution.separation, gaps.active, strict=True):
        buffer[k] = gap.buffer if active or gap.conflict else 0.0
    boxes: list[list[Box]] = [[] for _ in solution.trains]
    for train, *box in zip(*(column.tolist() for column in (*held[:-1], buffer)), strict=True):
        boxes[train].append(Box(*box))
    return boxes
