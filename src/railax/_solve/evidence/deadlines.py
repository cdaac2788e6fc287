"""The least time in which each train can run, against the time that it is allowed."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._problem.case import Case, RunningClock

_ROUNDING = 1e-9  # of a flat-out time


class Stretch(NamedTuple):
    """Part of a run, between two passages. Its times leave out the dwells."""

    start: int
    end: int
    allowed: float
    needed: float


def too_short(case: Case, fastest: RunningClock) -> list[Stretch]:
    """Every stretch between two bounds on a train's time that it cannot run flat out."""
    passages, dwelt = case.passages, case.parameters.dwelt
    earliest, latest = _bounds(case) - dwelt
    bounded, found = np.isfinite(latest), []
    for first, last in zip(passages.first, passages.last, strict=True):
        marks = first + np.flatnonzero(bounded[first : last + 1])
        start = marks.min(initial=last)
        for end in marks[1:]:
            allowed, needed = latest[end] - earliest[start], fastest[end] - fastest[start]
            if late := _is_short(allowed, needed):
                found.append(Stretch(start, end, allowed, needed))
            if late or earliest[end] - earliest[start] >= needed:
                start = end

    for train, allowed in zip(passages.with_duration, case.net_durations, strict=True):
        first, last = passages.first[train], passages.last[train]
        needed = fastest[last] - fastest[first]
        if _is_short(allowed, needed) and not any(first <= s.start < last for s in found):
            found.append(Stretch(first, last, allowed, needed))
    return found


def _is_short(allowed: float, needed: float) -> bool:
    return needed > allowed + _ROUNDING * needed


def _bounds(case: Case) -> Float[ndarray, "2 passages"]:
    """The earliest and the latest time of each passage, from its own train's constraints."""
    passages, parameters = case.passages, case.parameters
    bounds = np.tile([[-np.inf], [np.inf]], len(passages))
    bounds[:, passages.timed] = parameters.prescribed[passages.timed]
    windowed, dwell, durations = passages.windowed, parameters.dwell, parameters.durations
    windows = parameters.windows + dwell[windowed] - dwell[passages.windowed_events]
    np.maximum.at(bounds[0], windowed, windows[0])
    np.minimum.at(bounds[1], windowed, windows[1])
    first, last = passages.first[passages.with_duration], passages.last[passages.with_duration]
    for end, other, span in ((last, first, durations), (first, last, -durations)):
        bounds[0, end] = np.maximum(bounds[0, end], bounds[0, other] + span)
        bounds[1, end] = np.minimum(bounds[1, end], bounds[1, other] + span)
    return bounds
