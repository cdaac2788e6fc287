"""The least time in which each train can run, against the time that it is allowed."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._problem.case import Case
from railax._timetable.arcs import TIMETABLED, Arcs, Kind
from railax._timetable.graph import EventGraph
from railax._timetable.passages import RunningClock

ROUNDING = 1e-9  # of a flat-out time


class Stretch(NamedTuple):
    """Part of a run, between two passages. Its times leave out the dwells."""

    start: int
    end: int
    allowed: float
    needed: float


def too_short(case: Case, fastest: RunningClock) -> list[Stretch]:
    """List each stretch between two bounds on a train's time that it cannot run even flat out."""
    graph, passages, found = case.graph, case.passages, []
    earliest, latest = _passage_bounds(graph) - graph.dwell_clock[None]
    for first, last in zip(passages.first, passages.last, strict=True):
        bounded = first + np.flatnonzero(np.isfinite(latest[first : last + 1]))
        start = bounded.min(initial=last)
        for end in bounded[1:]:
            allowed, needed = latest[end] - earliest[start], fastest[end] - fastest[start]
            is_late = _is_short(allowed, needed)
            if is_late:
                found.append(Stretch(start, end, allowed, needed))
            if is_late or earliest[end] - earliest[start] >= needed:
                start = end

    journeys = graph.arcs.only(Kind.DURATION)
    for first, last, allowed in zip(journeys.tail, journeys.head, graph.net(journeys), strict=True):
        needed = fastest[last] - fastest[first]
        if _is_short(allowed, needed) and not any(first <= s.start < last for s in found):
            found.append(Stretch(first, last, allowed, needed))
    return found


def _is_short(allowed: float, needed: float) -> bool:
    return needed > allowed + ROUNDING * needed


def _passage_bounds(graph: EventGraph) -> Float[ndarray, "2 passages"]:
    """Return the earliest and the latest time of each passage, by its train's timetable alone.

    A window on an arrival counts as one on the departure, a dwell later.
    """
    bounds = graph.time_bounds(Arcs.join([graph.prescribed_arcs(), graph.arcs.only(*TIMETABLED)]))
    passages, waits = graph.passages, graph.passages.waits
    earliest, latest = bounds.earliest.copy(), bounds.latest.copy()
    arrivals, dwell = passages.arrival[waits], graph.dwell[waits]
    earliest[waits] = np.maximum(earliest[waits], earliest[arrivals] + dwell)
    latest[waits] = np.minimum(latest[waits], latest[arrivals] + dwell)
    return np.stack([earliest, latest])[:, : len(passages)]
