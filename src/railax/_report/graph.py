"""The train graph in seconds and metres, for matplotlib and the page alike."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from railax._railway.names import printable
from railax._railway.scenario import Scenario
from railax._report import separation, shapes, summary
from railax._report.shapes import Box, Samples, Strand
from railax._solution.records import Gap
from railax._solution.solution import Solution

# Red and amber are kept for the gaps.
PALETTE = "#0b62a0", "#00805e", "#7b4fb0", "#6b6b1f"
INKS = {
    "buffer": "#b9c0c8",
    "binds": "#f0a500",
    "conflict": "#cc1f36",
    "cross": "#8a0c1e",
    "wait": "#1c2530",
}

_MOST_FLAGS = 40  # of one kind. Beyond it, each pair of trains has one
_SPOTS = 24  # for a name, along a run


class Place(NamedTuple):
    name: str
    position: float


class Wait(NamedTuple):
    """At a stop, beyond the dwell."""

    position: float
    since: float
    until: float


class Trace(NamedTuple):
    """One train's line and stairway, or those of its repeat in the next cycle."""

    train: int
    name: str
    colour: str
    repeat: bool
    strands: list[Strand]
    position: Samples  # of the strands end to end, as are the next two
    time: Samples
    speed: Samples
    spots: list[int]  # the samples at which its name may stand, the best first
    waits: list[Wait]
    stairway: list[Box]

    @classmethod
    def of(cls, solution: Solution, train: int, stairway: list[Box]) -> "Trace":
        strands = list(shapes.strands(solution, train, 400 if len(solution.trains) <= 20 else 120))
        _, *columns = zip(*strands, strict=True)
        x, t, v = map(np.concatenate, columns)
        waits = [
            Wait(stop.position, stop.departure - seconds, stop.departure)
            for stop, seconds in summary.waiting(solution, train).items()
        ]
        name, ink = printable(solution.trains[train].name), train % len(PALETTE)
        if ink == 0 < train == len(solution.trains) - 1:  # it runs beside the first's repeat
            ink = 1
        spots = _spots(x, t, v)
        return cls(train, name, PALETTE[ink], False, strands, x, t, v, spots, waits, stairway)

    def repeated(self, cycle: float, blocks: set[int]) -> "Trace":
        """With only the blocks in which it follows a train of this cycle."""
        stairway = [
            box._replace(since=box.since + cycle, until=box.until + cycle, buffer=0.0)
            for box in self.stairway
            if box.block in blocks
        ]
        name, time = separation.repeated(self.name, 1), self.time + cycle
        return self._replace(name=name, repeat=True, time=time, waits=[], stairway=stairway)


class Mark(NamedTuple):
    """A binding gap's buffer, or the time by which a conflict falls short of its buffer."""

    gap: Gap
    box: Box
    flagged: bool  # by a symbol, which no scale makes too small to see


class Graph(NamedTuple):
    traces: list[Trace]
    marks: list[Mark]
    reported: set[int]  # the blocks whose gaps are not enforced
    stations: list[Place]
    signals: list[Place]

    @classmethod
    def of(cls, solution: Solution) -> "Graph":
        gaps, stairways = solution._layout.gaps, shapes.occupied(solution)
        traces = [Trace.of(solution, train, own) for train, own in enumerate(stairways)]
        if (given := solution.scenario.separation) and given.cycle is not None:
            follower = gaps.trains(solution._layout.passages)[1]
            for train in np.unique(follower[gaps.repeat > 0]).tolist():
                blocks = set(gaps.point[(gaps.repeat > 0) & (follower == train)].tolist())
                traces.append(traces[train].repeated(given.cycle, blocks))
        marks = _marks(solution, [box for own in stairways for box in own])
        reported = set(gaps.point[~gaps.active].tolist())
        return cls(traces, marks, reported, *places(solution.scenario))

    @property
    def key(self) -> dict[str, str]:
        """The legend's words, for only what is there."""
        boxes = [box for trace in self.traces for box in trace.stairway]
        entries = {
            "held": ("block held", any(box.block not in self.reported for box in boxes)),
            "reported": ("only reported", self.reported),
            "buffer": ("buffer", any(box.buffer for box in boxes)),
            "binds": ("binding gap", any(not mark.gap.conflict for mark in self.marks)),
            "conflict": ("conflict", any(mark.gap.conflict for mark in self.marks)),
            "wait": ("wait", any(trace.waits for trace in self.traces)),
            "repeat": ("next cycle", self.traces[-1].repeat),
        }
        return {kind: words for kind, (words, present) in entries.items() if present}


def places(scenario: Scenario) -> tuple[list[Place], list[Place]]:
    """The stations with the line's ends, and the other signals: first those most worth naming."""
    first, *between, last = scenario.line.points
    calls = Counter(name for t in scenario.trains for name in (t.origin, *t.stops, t.destination))
    stations = [point for point in between if calls[point.name] or not point.signal]
    stations = [first, last, *sorted(stations, key=lambda point: -calls[point.name])]
    signals = [point for point in between if point.signal and not calls[point.name]]
    return (
        [Place(printable(point.name), point.position) for point in stations],
        [Place(printable(point.name), point.position) for point in signals],
    )


def _marks(solution: Solution, held: list[Box]) -> list[Mark]:
    marks = []
    for number, gap, *_ in separation.tight(solution):
        box = held[solution._layout.gaps.occupations[0, number]]
        since = box.until + gap.gap * gap.conflict
        marks.append(Mark(gap, box._replace(since=since, until=box.until + gap.buffer), False))

    # The worst conflict first, and then the dearest gap.
    marks.sort(key=lambda m: (m.gap.conflict * (m.gap.gap - m.gap.buffer), -abs(m.gap.price)))
    count, seen = Counter(mark.gap.conflict for mark in marks), set()
    for k, (gap, box, _) in enumerate(marks):
        pair = gap.leader, gap.follower, gap.conflict
        marks[k] = Mark(gap, box, count[gap.conflict] <= _MOST_FLAGS or pair not in seen)
        seen.add(pair)
    return marks


def _spots(position: Samples, time: Samples, speed: Samples) -> list[int]:
    """Where the line keeps closest to its tangent, and then nearest to its middle."""
    along, step = np.linspace(position[0], position[-1], _SPOTS + 1, retstep=True)
    spots = np.unique(position.searchsorted(along[1:-1]))
    x, t, v = position[spots], time[spots], speed[spots]
    behind, ahead = (
        np.abs(v * (np.interp(x + reach, position, time) - t) / reach - 1)
        for reach in (-1.5 * step, 1.5 * step)
    )
    bend = np.maximum(behind, ahead) // 0.15
    return spots[np.lexsort((np.abs(x - along.mean()), bend))].tolist()
