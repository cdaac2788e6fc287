"""The lines and boxes of a solution's pictures, whatever draws them.

The times at which a train holds each block make a *stairway* on the train graph.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
from numpy import ndarray

from railax._railway import clock, track
from railax._railway.line import NO_LIMIT, Line, Span
from railax._railway.names import printable
from railax._railway.scenario import Scenario, Separation
from railax._solution.details import details
from railax._solution.records import Run
from railax._solution.solution import Solution
from railax._solution.tables import block_names, repeat_name, waits_at_stops
from railax._timetable.occupancy import LOOP, LOOP_STOP, STRETCH

_Each = Float[ndarray, " occupations"]
Samples = Float[ndarray, " samples"]

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = {"power": "#d55e00", "hold": "#0072b2", "coast": "#009e73", "brake": "#222222"}
MODES = tuple(COLOURS)

# The trains' colours. Red and amber are kept for the gaps.
PALETTE = "#0b62a0", "#00805e", "#7b4fb0", "#6b6b1f"

_TICK_STEPS = 1, 5, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400  # s
_SPOTS = 24  # the parts into which a run is divided, to find places for its train's name


class Stairways(NamedTuple):
    """The occupations of all the trains, train by train and in running order."""

    train: Int[ndarray, " occupations"]
    block: Int[ndarray, " occupations"]  # the signal that names it
    start: _Each  # in metres, where the train enters
    end: _Each
    since: _Each  # the reservation
    until: _Each  # the release
    whole: Bool[ndarray, " occupations"]  # a stretch of single track, held against the other way

    @classmethod
    def of(cls, solution: Solution) -> "Stairways":
        """Read a solution's occupations, with the times to set up and to release included."""
        occupancy, time = details(solution).gaps.occupancy, details(solution).departure
        separation, whole = solution.scenario.separation or Separation(), occupancy.kind == STRETCH
        position = np.array([point.position for point in solution.scenario.line.points], float)
        start, end = position[occupancy.entry], position[occupancy.exit]
        since = time[occupancy.reserves] - separation.setup
        until = time[occupancy.releases] + separation.release
        return cls(occupancy.train, occupancy.block, start, end, since, until, whole)


@dataclass(frozen=True)
class SampledRun:
    """The samples of one train's run that are drawn, phase after phase.

    Both ends of each phase are samples, so the place where two phases meet comes twice.
    """

    position: Samples
    time: Samples
    speed: Samples
    phase: Int[ndarray, " samples"]  # its number along the run
    mode: Int[ndarray, " samples"]  # an index into MODES


class Box(NamedTuple):
    """A block, or a whole stretch of single track, over a span of time.

    Its kind is one of four. "held" is an ordinary block, and "reported" is one whose gaps are not
    enforced. "beside" is a block in a loop or on the reverse trains' own track, which may overlap a
    held box with no conflict. "whole" is a stretch of single track.
    """

    name: str
    kind: str
    start: float  # the lower position
    end: float
    since: float
    until: float
    buffer: float = 0.0  # seconds after `until`, if the gap there is enforced or is a conflict


def releases(solution: Solution) -> Float[ndarray, " gaps"]:
    """Return the time at which each gap starts, which is when its leader releases the block."""
    return Stairways.of(solution).until[details(solution).gaps.occupations[0]]


def heading(solution: Solution, train: int) -> int:
    """Return 1 for a train that runs towards higher positions, and -1 for a reverse one."""
    return int(details(solution).passages.heading[train])


def length(run: Run) -> float:
    """Return the metres that a run covers. In a re-plan they start where the train is."""
    return abs(run.points[-1].position - run.phases[0].start)


def sample_run(solution: Solution, train: int, samples: int) -> SampledRun:
    """Sample a run at about this many evenly spaced places, and at both ends of each phase."""
    run, sign = solution.trains[train], heading(solution, train)
    modes, *bounds = zip(*run.phases, strict=True)
    start, end, start_speed, end_speed, start_time, end_time = np.array(bounds)
    step = abs(run.points[-1].position - start[0]) / samples
    profile = solution.profile(train, step)
    along = sign * profile.position
    first_of_step = np.diff(np.floor(along / step + 1e-9), prepend=-np.inf) != 0
    within = np.searchsorted(sign * start, along) - 1
    inside = first_of_step & (within >= 0) & (along < sign * end[within])
    numbers = np.arange(len(modes))
    phase = np.concatenate([numbers, within[inside], numbers])
    order = np.argsort(phase, kind="stable")
    return SampledRun(
        position=np.concatenate([start, profile.position[inside], end])[order],
        time=np.concatenate([start_time, profile.time[inside], end_time])[order],
        speed=np.concatenate([start_speed, profile.speed[inside], end_speed])[order],
        phase=phase[order],
        mode=np.array([MODES.index(mode) for mode in modes])[phase[order]],
    )


def sample_runs(solution: Solution) -> list[SampledRun]:
    """Sample every run for the train graph, and more coarsely if there are many.

    Most of a day's trains are driven just as an earlier one is. They take its samples, at their
    own times.
    """
    samples = 400 if len(solution.trains) <= 20 else 120
    first_alike: dict[tuple[str, bytes], SampledRun] = {}
    drawn = []
    for train, run in enumerate(solution.trains):
        start = run.phases[0].start_time
        phases = [
            (p.start, p.end, p.start_speed, p.end_speed, p.start_time - start, p.end_time - start)
            for p in run.phases
        ]
        driving = solution.scenario.trains[train].stock, np.round(phases, 6).tobytes()
        if driving not in first_alike:
            first_alike[driving] = sample_run(solution, train, samples)
        alike = first_alike[driving]
        drawn.append(replace(alike, time=alike.time + (start - alike.time[0])))
    return drawn


def _track_ahead(solution: Solution, train: int) -> tuple[Line, int, tuple[float, float]]:
    """Return the line as a train sees it, the train's heading, and the two ends of its run.

    For a reverse train the positions are negated, so that they rise along its run.
    """
    scenario, sign, run = solution.scenario, heading(solution, train), solution.trains[train]
    line = track.seen_by(scenario.line, scenario.stock[scenario.trains[train].stock], sign)
    return line, sign, (sign * run.phases[0].start, sign * run.points[-1].position)


def speed_limit(solution: Solution, train: int) -> tuple[Samples, Samples] | None:
    """Return the positions and speeds of the corners of a train's speed limit, if it has any.

    The speed is NaN wherever there is no limit.
    """
    stock = solution.scenario.stock[solution.scenario.trains[train].stock]
    line, sign, ends = _track_ahead(solution, train)
    if not line.speed_limits and stock.max_speed is None:
        return None
    x, limit = limit_corners(line, ends, stock.length, stock.max_speed or np.inf)
    return sign * x, limit


def limit_corners(
    line: Line, ends: Span, length: float = 0.0, max_speed: float = np.inf
) -> tuple[Samples, Samples]:
    """Return the positions and speeds of the corners of a line's forward limit, two for each step.

    It is the limit for a train of this `length` and `max_speed`, and is NaN wherever there is none.
    """
    x = np.union1d(track.limit_changes(line, length).clip(*ends), ends)
    limit = np.minimum(track.speed_limit(line, length, x[:-1], x[1:]), max_speed)
    return step_corners(x), np.where(limit < NO_LIMIT, limit, np.nan).repeat(2)


def step_corners(edges: Float[ndarray, " edges"]) -> Samples:
    """Return the x of the two corners of each step between some edges."""
    return edges.repeat(2)[1:-1]


def neutral_sections(solution: Solution, train: int) -> list[tuple[float, float]]:
    """Return where a train enters and leaves each neutral section on its run."""
    line, sign, (first, last) = _track_ahead(solution, train)
    cut = ((max(a, first), min(b, last)) for a, b in line.neutral_sections)
    return [(sign * start, sign * end) for start, end in cut if start < end]


def altitude(solution: Solution, train: int) -> tuple[Samples, Samples] | None:
    """Return positions along a train's run and their heights above its start, or None if level."""
    line, run = solution.scenario.line, solution.trains[train]
    if not line.gradients:
        return None
    return height_corners(line, run.phases[0].start, run.points[-1].position)


def height_corners(line: Line, start: float, end: float) -> tuple[Samples, Samples]:
    """Return the corners of a line's profile from `start` to `end`, in either direction.

    They are given as their positions, and their heights above the start.
    """
    low, high = sorted((start, end))
    x = np.union1d(np.clip([row[0] for row in line.gradients], low, high), (low, high))
    if end < start:
        x = x[::-1]
    height = track.altitude(line, x)
    return x, height - height[0]


def stairways(solution: Solution) -> list[list[Box]]:
    """Return each train's stairway: a box for each track that it holds, while it holds it."""
    occupations = Stairways.of(solution)
    gaps, points = details(solution).gaps, solution.scenario.line.points
    buffer = np.zeros(len(occupations.block))
    shown = [
        gap.buffer if active or gap.conflict else 0.0
        for gap, active in zip(solution.separation, gaps.active.tolist(), strict=True)
    ]
    np.maximum.at(buffer, gaps.occupations[0], shown)
    _, block_name = block_names(solution.scenario)
    name_at = {p.position: p.name for p in points}
    columns = *occupations, _kinds(solution, occupations), buffer
    boxes: list[list[Box]] = [[] for _ in solution.trains]
    for train, j, start, end, since, until, whole, kind, after in zip(
        *(c.tolist() for c in columns), strict=True
    ):
        own = solution.trains[train].name
        name = (
            f"{name_at[start]} to {name_at[end]}" if whole else block_name(own, own, points[j].name)
        )
        boxes[train].append(Box(name, kind, min(start, end), max(start, end), since, until, after))
    return boxes


def _kinds(solution: Solution, occupations: Stairways) -> Shaped[ndarray, " occupations"]:
    """Choose each box's kind, so that two "held" boxes overlap only where a gap is negative."""
    line, gaps = solution.scenario.line, details(solution).gaps
    headings = details(solution).passages.heading
    bounds = [line.points[j].position for span in line._spans(line.single_track) for j in span]
    is_double_track = np.searchsorted(bounds, (occupations.start + occupations.end) / 2) % 2 == 0
    beside = (is_double_track & (headings[occupations.train] < headings.max())) | np.isin(
        gaps.occupancy.kind, (LOOP, LOOP_STOP)
    )
    reported = np.isin(occupations.block, gaps.point[~gaps.active])
    return np.select([occupations.whole, reported, beside], ["whole", "reported", "beside"], "held")


class Wait(NamedTuple):
    """A train's wait at a stop, beyond its dwell."""

    position: float
    since: float
    until: float


class Trace(NamedTuple):
    """The line and the stairway of one train, or of its repeat in another cycle."""

    train: int
    name: str
    colour: str
    heading: int
    repeat: int  # cycles later
    position: Samples  # as in a `SampledRun`, as are the next four
    time: Samples
    speed: Samples
    phase: Int[ndarray, " samples"]
    mode: Int[ndarray, " samples"]
    spots: list[int]  # the samples at which its name may stand, the best first
    waits: list[Wait]
    stairway: list[Box]

    @classmethod
    def of(
        cls, solution: Solution, train: int, drawn: SampledRun, colour: str, stairway: list[Box]
    ) -> "Trace":
        """Make one train's trace from its samples, with its waits and the places for its name."""
        run, sign = solution.trains[train], heading(solution, train)
        waits = [
            Wait(stop.position, stop.departure - seconds, stop.departure)
            for stop, seconds in waits_at_stops(solution.scenario.trains[train], run).items()
        ]
        return cls(
            train=train,
            name=printable(run.name),
            colour=colour,
            heading=sign,
            repeat=0,
            position=drawn.position,
            time=drawn.time,
            speed=drawn.speed,
            phase=drawn.phase,
            mode=drawn.mode,
            spots=_spots(sign * drawn.position, drawn.time, drawn.speed),
            waits=waits,
            stairway=stairway,
        )

    def repeated(self, repeat: int, cycle: float, boxes: list[Box]) -> "Trace":
        """Return the trace of the same train some cycles later, with only these of its boxes."""
        shift = repeat * cycle
        stairway = [
            b._replace(since=b.since + shift, until=b.until + shift, buffer=0.0) for b in boxes
        ]
        name, time = repeat_name(self.name, repeat), self.time + shift
        return self._replace(name=name, repeat=repeat, time=time, waits=[], stairway=stairway)


def colours(scenario: Scenario) -> list[str]:
    """Choose a colour for each train. If they run both ways, each way has half the palette."""
    headings = np.array([scenario.line._heading(train) for train in scenario.trains])
    if np.ptp(headings):
        ink = np.where(headings > 0, np.cumsum(headings > 0), np.cumsum(headings < 0))
        ink = (ink - 1) % 2 + 2 * (headings < 0)
    else:
        ink = np.arange(len(headings)) % len(PALETTE)
        if len(ink) > 1 and ink[-1] == 0:
            ink[-1] = 1  # the last train runs beside the first one's repeat
    return [PALETTE[k] for k in ink]


def round_seconds(least: float) -> float:
    """Return the shortest round interval on the clock, such as 15 minutes, of at least this."""
    return next((s for s in _TICK_STEPS if s >= least), clock.DAY * np.ceil(least / clock.DAY))


def multiples(step: float, low: float, high: float) -> list[float]:
    """Return the multiples of a step from `low` to `high`, for the ticks of an axis."""
    return (step * np.arange(np.ceil(low / step), high // step + 1)).tolist()


def clock_label(time: float) -> str:
    """Label a tick with its clock time, and leave out the seconds if there are none."""
    return clock.whole(time).removesuffix(":00")


def _spots(position: Samples, time: Samples, speed: Samples) -> list[int]:
    """Return the samples at which a train's name may stand, the best first.

    The best are where its line is straightest, and among those the nearest to its middle.
    """
    along, step = np.linspace(position[0], position[-1], _SPOTS + 1, retstep=True)
    spots = np.unique(position.searchsorted(along[1:-1]))
    x, t, v = position[spots], time[spots], speed[spots]
    behind, ahead = (
        np.abs(v * (np.interp(x + reach, position, time) - t) / reach - 1)
        for reach in (-1.5 * step, 1.5 * step)
    )
    bend = np.maximum(behind, ahead) // 0.15
    return spots[np.lexsort((np.abs(x - along.mean()), bend))].tolist()
