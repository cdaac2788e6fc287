"""The least time in which each train can run, against the time that it is allowed."""

from typing import NamedTuple

import numpy as np

from railax._numerics.arrays import Floats
from railax._schedule.passages import Figures, Passages


class Stretch(NamedTuple):
    """Part of a run, between two passages. Its times leave out the dwells."""

    start: int
    end: int
    allowed: float
    needed: float


def too_short(passages: Passages, figures: Figures, running: Floats) -> list[Stretch]:
    """Every stretch between two bounds on a train's time that it cannot run flat out.

    `running` is a clock over the passages, for trains that run flat out and never dwell.
    """
    dwelt = np.cumsum(figures.dwell[: len(passages)])
    earliest, latest = _bounds(passages, figures) - dwelt
    bounded, found = np.isfinite(latest), []
    for first, last in zip(passages.first, passages.last, strict=True):
        marks = first + np.flatnonzero(bounded[first : last + 1])
        start = marks.min(initial=last)
        for end in marks[1:]:
            stretch = Stretch(
                start, end, latest[end] - earliest[start], running[end] - running[start]
            )
            if late := stretch.needed > stretch.allowed + 1e-9 * stretch.needed:
                found.append(stretch)
            if late or earliest[end] - earliest[start] >= stretch.needed:
                start = end

    for train, duration in zip(passages.with_duration, figures.durations, strict=True):
        first, last = passages.first[train], passages.last[train]
        whole = Stretch(
            first, last, duration - dwelt[last] + dwelt[first], running[last] - running[first]
        )
        if whole.needed > whole.allowed and not any(first <= s.start < last for s in found):
            found.append(whole)
    return found


def _bounds(passages: Passages, figures: Figures) -> Floats:
    """The earliest and the latest time of each passage, from its own train's rules."""
    bounds = np.tile([[-np.inf], [np.inf]], len(passages))
    bounds[:, passages.timed] = figures.prescribed[passages.timed]
    windowed = passages.windowed
    windows = figures.windows + figures.dwell[windowed] - figures.dwell[passages.windowed_events]
    np.maximum.at(bounds[0], windowed, windows[0])
    np.minimum.at(bounds[1], windowed, windows[1])
    first, last = passages.first[passages.with_duration], passages.last[passages.with_duration]
    for end, other, span in ((last, first, figures.durations), (first, last, -figures.durations)):
        bounds[0, end] = np.maximum(bounds[0, end], bounds[0, other] + span)
        bounds[1, end] = np.minimum(bounds[1, end], bounds[1, other] + span)
    return bounds
