"""Measuring the line, with each leg's length from the best source that a feed has for it."""

import itertools
import statistics
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._errors import ScenarioError, warn
from railax._formats.gtfs.spans import (
    CURVED,
    SHAPES,
    TRAVELLED,
    Span,
    between,
    drawn_spans,
    is_short,
    travelled_spans,
)
from railax._formats.gtfs.survey import MISPLACED, Pattern, Survey
from railax._formats.notes import note
from railax._railway.names import counted, listed, quoted

_ANOTHER_TRACK = 0.1  # share by which a trip's distance differs from the line's
_STRAIGHT = "straight lines"

_Steps = Float[ndarray, " legs"]  # metres from each station to the next, or NaN


def chainage(
    order: list[str], patterns: Sequence[Pattern], survey: Survey, unit: str | None
) -> dict[str, float]:
    """Return each station's position in metres, counted from the first.

    A leg's length comes from shape_dist_traveled, whose `unit` may be given, or else from the
    shapes, or else from a straight line.
    """
    believed, unit = travelled_spans(patterns, survey, unit)
    steps = {f"{TRAVELLED}, in {unit}": _steps(order, believed, survey)}
    if np.isnan(*steps.values()).any():
        drawn = drawn_spans(patterns, survey)
        steps[f"the stations' places along {SHAPES}"] = _steps(order, drawn, survey)
        believed = believed or drawn
    steps[_STRAIGHT] = np.array([survey.direct(*leg) for leg in itertools.pairwise(order)])

    table = np.array(list(steps.values()))
    source = np.argmax(~np.isnan(table), axis=0)
    lengths = table[source, np.arange(len(source))]
    _tell(order, [list(steps)[k] for k in source], lengths, survey)
    positions = dict(zip(order, np.append(0, np.cumsum(lengths)).round(3).tolist(), strict=True))
    _warn_of_detours(believed, positions, survey)
    return positions


def _steps(order: list[str], spans: list[Span], survey: Survey) -> _Steps:
    """Return the length of each leg that the spans give, or NaN where they give none.

    A leg that no trip runs by itself is the difference of two spans that share an end. Reverse
    trips count only where no other runs, so that they do not move the stations.

    Reverse trips count only where no other runs, so that they do not move the stations.
    """
    lengths = defaultdict(list)
    for span in sorted(spans, key=lambda span: not span.reverse):
        lengths[span.ends, span.reverse].append(span.length)
    medians = {pair: statistics.median(each) for (pair, _), each in lengths.items()}
    forwards = _chain_lengths(order, medians)
    backwards = _chain_lengths(order[::-1], {(b, a): x for (a, b), x in medians.items()})[::-1]
    steps = np.where(np.isnan(forwards), backwards, forwards)
    legs = zip(steps, itertools.pairwise(order), strict=True)
    return np.where([is_short(x, survey.direct(*leg)) for x, leg in legs], np.nan, steps)


def _chain_lengths(order: list[str], lengths: dict[tuple[str, str], float]) -> _Steps:
    """Return the legs' lengths, placing each station from the nearest earlier one with a span."""
    index = {station: k for k, station in enumerate(order)}
    nearest = {b: a for a, b in sorted(lengths, key=lambda pair: index[pair[0]])}
    x, datum = np.zeros(len(order)), np.arange(len(order))
    for k, station in enumerate(order):
        before = nearest.get(station)
        if before is not None:
            x[k], datum[k] = x[index[before]] + lengths[before, station], datum[index[before]]
    return np.where(np.diff(datum) == 0, np.diff(x), np.nan)


def _tell(order: list[str], sources: list[str], lengths: _Steps, survey: Survey) -> None:
    """Say where the distances came from, warn of weak ones, and refuse a leg that has none."""
    legs = list(itertools.pairwise(order))
    for leg in itertools.compress(legs, np.isnan(lengths)):
        lost = next(station for station in leg if not survey.is_placed(station))
        lack = "coordinates far off the line" if lost in survey.misplaced else "no coordinates"
        raise ScenarioError(f"there is no distance {between(*leg)}, and {quoted(lost)} has {lack}.")
    misplaced = [quoted(station) for station in survey.misplaced if station in order]
    if misplaced:
        warn(f"the coordinates of {listed(misplaced)} are far off the line, so they were not used.")
    far = [quoted(s) for s in order if s in survey.suspect and survey.is_placed(s)]
    if far:
        warn(
            f"trains reach {listed(far)} far faster than their other stops. Check the coordinates."
        )
    timed = {s for leg, source in zip(legs, sources, strict=True) if SHAPES in source for s in leg}
    unplaced = [quoted(s) for s in order if s in timed and not survey.is_placed(s)]
    if unplaced:
        warn(f"only their times place {listed(unplaced)} along the shape.")
    straight = [between(*leg) for leg, s in zip(legs, sources, strict=True) if s == _STRAIGHT]
    if straight:
        where = f" {listed(straight)}" if len(straight) < len(legs) else ""
        warn(
            f"the feed has no usable {TRAVELLED} or shapes{where}, so distances are {_STRAIGHT} "
            "between the stations' coordinates. They are too short, and so is the energy."
        )
    used = dict.fromkeys(sources)
    counts = (s + (f" ({counted(sources.count(s), 'leg')})" if len(used) > 1 else "") for s in used)
    note(f"Distances come from {' and '.join(counts)}.")


def _warn_of_detours(spans: list[Span], positions: dict[str, float], survey: Survey) -> None:
    """Warn of trips that may take another track, and of legs far longer than a straight line."""
    other = {}
    for start, end, length, _, trip, _, reverse in spans:
        line = positions[end] - positions[start]
        if abs(length - line) > _ANOTHER_TRACK * line + MISPLACED:
            way = between(end, start) if reverse else between(start, end)
            other[start, end] = (
                f"{quoted(trip)} runs {length / 1e3:.2f} km {way}, where the "
                f"line has {line / 1e3:.2f}"
            )
    if other:
        warn(f"some trips may take another track: {listed(other.values(), 2, '; ')}.")
    winding = []
    for a, b in itertools.pairwise(positions):
        line, direct = positions[b] - positions[a], survey.direct(a, b)
        if direct > 0 and line > CURVED * direct + MISPLACED:
            winding.append(f"{line / direct:.1f} times {between(a, b)}")
    if winding:
        warn(f"the track is far longer than the straight line, so check it: {listed(winding)}.")
