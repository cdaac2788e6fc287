"""The contents of the train graph, for both matplotlib and the report's script.

`Graph` has it in seconds and metres, and `chart_data` turns that into plain data for the script.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray
from numpy.typing import ArrayLike

from railax._railway.names import printable
from railax._railway.scenario import Scenario
from railax._railway.units import KMH
from railax._report import separation, shapes
from railax._report.shapes import MODES, Box, Trace, colours
from railax._report.units import IMPERIAL
from railax._solution import meeting_tables
from railax._solution.details import details
from railax._solution.meetings import Encounter
from railax._solution.records import Gap
from railax._solution.solution import Solution
from railax._solution.tables import price_unit

# The colour of each kind of thing on the graph.
INKS = {
    "buffer": "#b9c0c8",
    "binds": "#f0a500",
    "conflict": "#cc1f36",
    "cross": "#8a0c1e",
    "wait": "#1c2530",
    "before": "#8b949e",
    "connection": "#0b7f8c",
    "broken": "#cc1f36",
    "single": "#faf6ec",
    "loop": "#eaf2cd",
}

_MOST_FLAGS = 40  # of binding gaps, or of conflicts. With more, each pair of trains has one
_SIDE_BY_SIDE = 0.5  # m: two trains whose heads are as near as this are passing each other


class Place(NamedTuple):
    """A point that is named on the axis of positions."""

    name: str
    position: float


class TrackBand(NamedTuple):
    """A stretch of "single" track, or a "loop"."""

    kind: str
    start: float
    end: float


class GapMarker(NamedTuple):
    """The mark of a gap: a box over its buffer if it binds, or over its shortfall in a conflict."""

    gap: Gap
    box: Box
    flagged: bool  # whether it also has a symbol, which no scale makes too small to see


class Ring(NamedTuple):
    """The symbol that marks where two trains meet."""

    time: float
    position: float
    words: str


class Tie(NamedTuple):
    """The line from an arrival to a departure, for a "connection" or a "broken" one."""

    kind: str
    position: float
    since: float
    until: float


class Graph(NamedTuple):
    """Everything that the train graph shows."""

    traces: list[Trace]
    marks: list[GapMarker]
    rings: list[Ring]
    ties: list[Tie]
    bands: list[TrackBand]
    stations: list[Place]
    signals: list[Place]
    since: float  # the moment of a re-plan, and otherwise minus infinity
    before: list[Float[ndarray, "2 _"]]  # the times and positions of the plan that it replaces

    @classmethod
    def of(cls, solution: Solution, previous: Solution | None = None) -> "Graph":
        """Lay out a solution's graph. `previous` is the plan that a re-plan replaces."""
        scenario, line = solution.scenario, solution.scenario.line
        stairways = shapes.stairways(solution)
        boxes, inks = [box for own in stairways for box in own], colours(scenario)
        ahead = (
            [b for b in own if b.until + b.buffer > details(solution).since] for own in stairways
        )
        drawn = shapes.sample_runs(solution)
        traces = [Trace.of(solution, k, drawn[k], inks[k], own) for k, own in enumerate(ahead)]
        cycle = scenario._cycle
        if cycle:
            for (train, repeat), own in sorted(_repeats(solution).items()):
                traces.append(
                    traces[train].repeated(repeat, cycle, [boxes[k] for k in sorted(own)])
                )
        bands = [
            TrackBand(kind, line.points[start].position, line.points[end].position)
            for kind, pairs in (("single", line.single_track), ("loop", line.loops))
            for start, end in line._spans(pairs)
        ]
        marks, rings = _marks(solution, boxes), list(_rings(solution, traces))
        before = [] if previous is None else list(_old_plan_lines(previous, solution))
        ties, since = list(_ties(solution)), details(solution).since
        return cls(traces, marks, rings, ties, bands, *places(scenario), since, before)

    @property
    def key(self) -> dict[str, str]:
        """The legend's words, for only those kinds of thing that are on the graph."""
        boxes = [box for trace in self.traces for box in trace.stairway]
        repeats = {trace.repeat for trace in self.traces} - {0}
        present = {each.kind for each in boxes} | {band.kind for band in self.bands}
        present |= {"conflict" if mark.gap.conflict else "binds" for mark in self.marks}
        present |= {tie.kind for tie in self.ties}
        others = {
            "buffer": any(box.buffer for box in boxes),
            "wait": any(trace.waits for trace in self.traces),
            "repeat": repeats,
            "meeting": self.rings,
            "before": self.before,
        }
        entries = {
            "held": "block held",
            "beside": "held on a second track",
            "whole": "stretch held whole",
            "reported": "only reported",
            "buffer": "buffer",
            "binds": "binding gap",
            "conflict": "conflict",
            "wait": "wait",
            "repeat": "next cycle" if repeats == {1} else "another cycle",
            "meeting": "meeting",
            "connection": "connection",
            "broken": "broken connection",
            "before": "old plan",
            "single": "single track",
            "loop": "loop",
        }
        return {
            kind: words for kind, words in entries.items() if kind in present or others.get(kind)
        }


def places(scenario: Scenario) -> tuple[list[Place], list[Place]]:
    """Return the stations and the other signals, each with those most worth naming first.

    The line's two ends count as stations.
    """
    first, *between, last = scenario.line.points
    calls = Counter(name for t in scenario.trains for name in (t.origin, *t.stops, t.destination))
    stations = [point for point in between if calls[point.name] or not point.signal]
    stations = [first, last, *sorted(stations, key=lambda point: -calls[point.name])]
    signals = [point for point in between if point.signal and not calls[point.name]]
    return (
        [Place(printable(point.name), point.position) for point in stations],
        [Place(printable(point.name), point.position) for point in signals],
    )


def _old_plan_lines(previous: Solution, solution: Solution) -> Iterator[Float[ndarray, "2 _"]]:
    """Yield the old plan's times and positions, for each train that is still running."""
    running = {run.name for run in solution.trains}
    for run, drawn in zip(previous.trains, shapes.sample_runs(previous), strict=True):
        if run.name in running:
            yield np.stack([drawn.time, drawn.position])


def _ties(solution: Solution) -> Iterator[Tie]:
    """Yield a line for each connection."""
    points = {run.name: run.points for run in solution.trains} if solution.connections else {}
    for each in solution.connections:
        (leaving,) = (point for point in points[each.departing] if point.name == each.at)
        kind = "broken" if each.conflict else "connection"
        yield Tie(kind, leaving.position, leaving.departure - each.seconds, leaving.departure)


def _repeats(solution: Solution) -> dict[tuple[int, int], set[int]]:
    """Find the trains of other cycles that follow or meet a train of this cycle.

    Each key is a train and how many cycles later it runs. Its value is those of the train's
    occupations that follow one in this cycle.
    """
    gaps, found = details(solution).gaps, defaultdict[tuple[int, int], set[int]](set)
    for k, repeat in zip(gaps.occupations[1].tolist(), gaps.repeat.tolist(), strict=True):
        found[int(gaps.occupancy.train[k]), repeat].add(k)
    for each in details(solution).encounters:
        found.setdefault((each.trains[1], each.repeat), set())
    return {key: own for key, own in found.items() if key[1]}


def _marks(solution: Solution, boxes: list[Box]) -> list[GapMarker]:
    """Mark each binding gap and each conflict, and flag those that there is room for.

    `boxes` has the box of every occupation.
    """
    marks = []
    for each in separation.tight(solution):
        gap = each.gap
        box = boxes[details(solution).gaps.occupations[0, each.number]]._replace(name=each.block)
        since = box.until + (gap.gap if gap.conflict else 0.0)
        marks.append(GapMarker(gap, box._replace(since=since, until=box.until + gap.buffer), False))

    # The worst conflict first, and then the dearest gap.
    marks.sort(key=lambda m: (m.gap.conflict * (m.gap.gap - m.gap.buffer), -abs(m.gap.price)))
    count, seen = Counter(mark.gap.conflict for mark in marks), set()
    for k, (gap, box, _) in enumerate(marks):
        pair = gap.leader, gap.follower, gap.conflict
        marks[k] = GapMarker(gap, box, count[gap.conflict] <= _MOST_FLAGS or pair not in seen)
        seen.add(pair)
    return marks


def _rings(solution: Solution, traces: list[Trace]) -> Iterator[Ring]:
    """Yield a ring for each meeting, in every cycle in which both its trains are drawn."""
    drawn = {(trace.train, trace.repeat): trace for trace in traces}
    cycles = sorted({trace.repeat for trace in traces})
    for each in details(solution).encounters:
        place = meeting_tables.where(solution.scenario, each)
        for k in cycles:
            first = drawn.get((each.trains[0], k))
            second = drawn.get((each.trains[1], k + each.repeat))
            if first and second:
                words = f"{printable(meeting_tables.who(each, k))}\n{printable(place)}"
                yield Ring(*_passing_point(solution.scenario, each, first, second), words)


def _passing_point(
    scenario: Scenario, meeting: Encounter, a: Trace, b: Trace
) -> tuple[float, float]:
    """Return the time and the position at which two trains that meet are side by side.

    If they are never in the meeting's place together, the time is when the later one enters it.
    """
    start, end = (scenario.line.points[j].position for j in meeting.place)
    (a_enters, a_leaves), (b_enters, b_leaves) = [
        np.interp(np.sort([t.heading * start, t.heading * end]), t.heading * t.position, t.time)
        for t in (a, b)
    ]
    since, until = max(a_enters, b_enters), min(a_leaves, b_leaves)
    time = np.unique(np.r_[a.time, b.time].clip(since, max(since, until)))
    own, other = (np.interp(time, trace.time, trace.position) for trace in (a, b))
    lead = np.maximum.accumulate(a.heading * (own - other))
    when = np.interp([-_SIDE_BY_SIDE, _SIDE_BY_SIDE], lead, time).mean()
    where = np.clip([np.interp(when, time, x) for x in (own, other)], start, end).mean()
    return float(when), float(where)


def chart_data(solution: Solution, graph: Graph) -> dict[str, Any]:
    """Return the graph as plain data for `chart.js`.

    To keep the page small, each block's name and place are listed once, and a box gives its number.
    """
    scenario = solution.scenario
    unit, scale = price_unit(scenario)
    blocks: dict[tuple[str, str, float, float], int] = {}

    def boxes(own: Sequence[Box]) -> list[list[float]]:
        """Return a row for each box, and number any block that is new."""
        rows = []
        for box in own:
            block = blocks.setdefault((box.name, box.kind, box.start, box.end), len(blocks))
            rows.append((block, box.since, box.until, box.buffer))
        return _round_for_page(rows, 2)

    def trace(own: Trace) -> dict[str, Any]:
        """Return the data of one train's line and stairway."""
        return {
            "name": own.name,
            "colour": own.colour,
            "heading": own.heading,
            "repeat": own.repeat,
            "t": _round_for_page(own.time, 1),
            "x": _round_for_page(own.position, 0),
            "speed": _round_for_page(KMH * own.speed, 0),
            "mode": own.mode.tolist(),
            "spots": own.spots,
            "waits": _round_for_page(own.waits, 1),
            "boxes": boxes(own.stairway),
        }

    def mark(own: GapMarker, box: list[float]) -> list[Any]:
        """Return the row of one gap's mark, with the words of its tooltip."""
        gap, (block, since, until, _) = own.gap, box
        verdict = f"{gap.buffer - gap.gap:.3g} s short of its buffer"
        if not gap.conflict:
            verdict = f"price {scale * gap.price:z.3f} {unit}"
        pair, seconds = printable(f"{gap.follower} behind {gap.leader}"), f"{gap.gap:z.1f}"
        return [block, since, until, int(gap.conflict), int(own.flagged), pair, seconds, verdict]

    trains = list(map(trace, graph.traces))
    marks = list(map(mark, graph.marks, boxes([each.box for each in graph.marks])))
    return {
        "clock": scenario.clock,
        "modes": MODES,
        "stations": graph.stations,
        "signals": graph.signals,
        "bands": graph.bands,
        "blocks": [
            {"name": printable(name), "kind": kind, "start": start, "end": end}
            for name, kind, start, end in blocks
        ],
        "now": graph.since if graph.since > -math.inf else None,
        "focus": _focus(solution),
        "imperial": {"perMetre": IMPERIAL.distance.scale, "perKmh": IMPERIAL.speed.scale / KMH},
        "before": [[_round_for_page(t, 1), _round_for_page(x, 0)] for t, x in graph.before],
        "trains": trains,
        "marks": marks,
        "ties": [[tie.kind, *_round_for_page(tie[1:], 1)] for tie in graph.ties],
        "rings": [
            [*_round_for_page([ring.time, ring.position], 1), ring.words] for ring in graph.rings
        ],
    }


def _focus(solution: Solution) -> float | None:
    """Return the time that most needs a look: that of the worst conflict or the narrowest gap.

    With neither, return None.
    """
    gaps = solution.separation
    notable = [k for k, gap in enumerate(gaps) if gap.conflict or separation.is_narrow(gap)]
    if not notable:
        return None
    worst = min(
        notable, key=lambda k: gaps[k].gap - gaps[k].buffer if gaps[k].conflict else gaps[k].gap
    )
    return round(float(shapes.releases(solution)[worst]), 1)


def _round_for_page(values: ArrayLike, digits: int) -> list[Any]:
    """Round to so many decimals, with whole numbers as integers, which are shorter in JSON."""
    rounded = np.round(np.asarray(values, float), digits)
    whole = rounded.astype(int)
    return np.where(rounded == whole, whole.astype(object), rounded.astype(object)).tolist()
