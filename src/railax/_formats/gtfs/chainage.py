"""How far along the line each station is, by the best that the feed has for each leg.

Every distance in the feed is checked against the straight line between its two stations.
"""

import itertools
import math
import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._errors import ScenarioError, warn
from railax._formats.gtfs.survey import MISPLACED, Pattern, Survey
from railax._formats.importing import note
from railax._railway.names import counted, listed, quoted
from railax._railway.units import LENGTHS

# A track over its straight line: the least, the most that needs no word, and the most that needs
# no support from the timetable.
_SHORTEST, _CURVED, _LONGEST = 0.95, 2.0, 2.5
_FASTER = 1.5  # than the quickest other leg, at which a train cannot have gone so far
_ANOTHER_TRACK = 0.1  # share by which a trip's distance differs from the line's
_TRAVELLED, _SHAPES, _STRAIGHT = "shape_dist_traveled", "shapes.txt", "straight lines"

_Steps = Float[ndarray, " legs"]  # metres from each station to the next, or NaN


class _Span(NamedTuple):
    """A distance that the feed gives between two calls of a trip."""

    start: str
    end: str
    length: float
    seconds: float
    trip: str


def chainage(
    order: list[str], patterns: Sequence[Pattern], survey: Survey, unit: str | None
) -> dict[str, float]:
    """In metres. `unit` is that of shape_dist_traveled."""
    given = [span for pattern in patterns for span in _spans(pattern, pattern.travelled)]
    if given and (unit := unit or _unit(given, patterns, survey)):
        given = [span._replace(length=span.length * LENGTHS[unit]) for span in given]
        _distrust_places(given, survey)
    believed = _believed(given, survey, _TRAVELLED) if unit else []
    steps = {f"{_TRAVELLED}, in {unit}": _steps(order, believed, survey)}
    if np.isnan(*steps.values()).any():
        drawn = _believed(_drawn(patterns, survey), survey, _SHAPES)
        steps[f"the stations' places along {_SHAPES}"] = _steps(order, drawn, survey)
        believed = believed or drawn
    steps[_STRAIGHT] = np.array([survey.direct(*leg) for leg in itertools.pairwise(order)])

    table = np.array(list(steps.values()))
    source = np.argmax(~np.isnan(table), axis=0)
    lengths = table[source, np.arange(len(source))]
    _tell(order, [list(steps)[k] for k in source], lengths, survey)
    positions = dict(zip(order, np.append(0, np.cumsum(lengths)).round(3).tolist(), strict=True))
    _warn_of_detours(believed, positions, survey)
    return positions


def _spans(pattern: Pattern, along: Sequence[float | None]) -> Iterator[_Span]:
    calls = zip(pattern.stations, along, pattern.times, strict=True)
    known = [(s, x, math.nan if t is None else t) for s, x, t in calls if x is not None and x == x]
    for (start, first, left), (end, last, reached) in itertools.pairwise(known):
        yield _Span(start, end, last - first, reached - left, pattern.trip)


def _drawn(patterns: Sequence[Pattern], survey: Survey, quietly: bool = False) -> list[_Span]:
    spans: list[_Span] = []
    damaged: dict[str, int] = {}
    for pattern in patterns:
        placed = [station for station in pattern.stations if survey.is_placed(station)]
        if (fit := survey.fit(pattern.shape, placed)) is not None:
            along = dict(zip(placed, fit.along.tolist(), strict=True))
            spans += _spans(pattern, [along.get(station) for station in pattern.stations])
            damaged |= {pattern.shape: fit.damaged} if fit.damaged else {}
    if damaged and not quietly:
        which = (
            f"{counted(count, 'point')} of {quoted(shape)}" for shape, count in damaged.items()
        )
        warn(
            f"{_SHAPES}: what is unreadable, jumps off the line or doubles back was left out: "
            f"{listed(which)}."
        )
    return spans


def _unit(given: list[_Span], patterns: Sequence[Pattern], survey: Survey) -> str | None:
    """GTFS does not state it, so take the smallest in which most legs are long enough."""
    ratios = [s.length / direct for s in given if (direct := survey.direct(*s[:2])) > 0]
    if not ratios:
        raise ScenarioError(
            f"the stations' coordinates do not show the unit of {_TRAVELLED}. Give it with --unit."
        )
    ratio = statistics.median(ratios)
    fits = [u for u in ("ft", "m", "km", "mi") if _SHORTEST < ratio * LENGTHS[u] < _LONGEST]
    if not fits:
        warn(f"{_TRAVELLED} fits the stations' coordinates in no unit, so it was not used.")
        return None
    # Only a winding line leaves doubt, between kilometres and miles.
    if len(fits) > 1:
        drawn = {s[:2]: s.length for s in _drawn(patterns, survey, quietly=True) if s.length > 0}
        if scales := [drawn[s[:2]] / s.length for s in given if s[:2] in drawn and s.length > 0]:
            fits.sort(key=lambda unit: abs(math.log(LENGTHS[unit] / statistics.median(scales))))
    if (winding := ratio * LENGTHS[fits[0]]) > 1.5 or (len(fits) > 1 and winding < 0.99):
        warn(f"{_TRAVELLED} was taken to be in {fits[0]}. If it is not, give --unit.")
    return fits[0]


def _is_short(length: float, direct: float) -> bool:
    return length <= 0 or length < _SHORTEST * direct - MISPLACED


def _distrust_places(given: list[_Span], survey: Survey) -> None:
    """Where distances are too short for the coordinates, and the times side with the distances."""
    for a, b in itertools.pairwise(given):
        first, second = survey.direct(*a[:2]), survey.direct(*b[:2])
        both, across = a.length + b.length, survey.direct(a.start, b.end)
        short = _is_short(a.length, first) + _is_short(b.length, second)
        if not short or (a.trip, a.end) != (b.trip, b.start) or min(a.length, b.length) <= 0:
            continue
        if _SHORTEST * across <= both <= _CURVED * across and first + second > 0:
            share = a.seconds / ((a.seconds + b.seconds) or math.nan)
            timely = 2 * abs(a.length / both - share) < abs(first / (first + second) - share)
            if short == 2 or timely:
                survey.distrust(a.end)
    for span in given:
        if span.length > 0 and _is_short(span.length, survey.direct(*span[:2])):
            for station in survey.suspect.intersection(span[:2]):
                survey.distrust(station)


def _believed(spans: list[_Span], survey: Survey, source: str) -> list[_Span]:
    def is_long(span: _Span) -> bool:
        return span.length > _LONGEST * survey.direct(*span[:2]) + MISPLACED

    speeds = (s.length / s.seconds for s in spans if s.seconds > 0 and not is_long(s))
    fastest, believed, doubted = _FASTER * max(speeds, default=0.0), [], {}
    for span in spans:
        direct = survey.direct(*span[:2])
        too_long = is_long(span) and not span.length <= fastest * span.seconds
        if too_long or _is_short(span.length, direct):
            beside = f", which are {direct / 1e3:.2f} km apart" * (direct > 0)
            doubted[span[:2]] = f"{span.length / 1e3:.2f} km {_between(*span[:2])}{beside}"
        else:
            believed.append(span)
    if doubted:
        warn(f"{source} was not believed where it gives {listed(doubted.values(), 2, '; ')}.")
    return believed


def _steps(order: list[str], spans: list[_Span], survey: Survey) -> _Steps:
    """A leg that no trip runs by itself is the difference of two that share an end."""
    lengths = defaultdict(list)
    for span in spans:
        lengths[span[:2]].append(span.length)
    medians = {pair: statistics.median(each) for pair, each in lengths.items()}
    forwards = _chained(order, medians)
    backwards = _chained(order[::-1], {(b, a): x for (a, b), x in medians.items()})[::-1]
    steps = np.where(np.isnan(forwards), backwards, forwards)
    legs = zip(steps, itertools.pairwise(order), strict=True)
    return np.where([_is_short(x, survey.direct(*leg)) for x, leg in legs], np.nan, steps)


def _chained(order: list[str], lengths: dict[tuple[str, str], float]) -> _Steps:
    """Each station is placed from the nearest before it from which a trip comes."""
    index = {station: k for k, station in enumerate(order)}
    nearest = {b: a for a, b in sorted(lengths, key=lambda pair: index[pair[0]])}
    x, datum = np.zeros(len(order)), np.arange(len(order))
    for k, station in enumerate(order):
        if (before := nearest.get(station)) is not None:
            x[k], datum[k] = x[index[before]] + lengths[before, station], datum[index[before]]
    return np.where(np.diff(datum) == 0, np.diff(x), np.nan)


def _between(start: str, end: str) -> str:
    return f"from {quoted(start)} to {quoted(end)}"


def _tell(order: list[str], sources: list[str], lengths: _Steps, survey: Survey) -> None:
    legs = list(itertools.pairwise(order))
    for leg in itertools.compress(legs, np.isnan(lengths)):
        lost = next(station for station in leg if not survey.is_placed(station))
        lack = "coordinates far off the line" if lost in survey.misplaced else "no coordinates"
        raise ScenarioError(
            f"there is no distance {_between(*leg)}, and {quoted(lost)} has {lack}."
        )
    if misplaced := [quoted(station) for station in survey.misplaced if station in order]:
        warn(f"the coordinates of {listed(misplaced)} are far off the line, so they were not used.")
    if far := [quoted(s) for s in order if s in survey.suspect and survey.is_placed(s)]:
        warn(
            f"trains reach {listed(far)} far faster than their other stops. Check the coordinates."
        )
    straight = [_between(*leg) for leg, s in zip(legs, sources, strict=True) if s == _STRAIGHT]
    if straight:
        where = f" {listed(straight)}" * (len(straight) < len(legs))
        warn(
            f"the feed has no usable {_TRAVELLED} or shapes{where}, so distances are {_STRAIGHT} "
            "between the stations' coordinates. They are too short, and so is the energy."
        )
    used = dict.fromkeys(sources)
    counts = (s + f" ({counted(sources.count(s), 'leg')})" * (len(used) > 1) for s in used)
    note(f"Distances come from {' and '.join(counts)}.")


def _warn_of_detours(spans: list[_Span], positions: dict[str, float], survey: Survey) -> None:
    other = {}
    for start, end, length, _, trip in spans:
        line = positions[end] - positions[start]
        if abs(length - line) > _ANOTHER_TRACK * line + MISPLACED:
            other[start, end] = (
                f"{quoted(trip)} runs {length / 1e3:.2f} km {_between(start, end)}, where the "
                f"line has {line / 1e3:.2f}"
            )
    if other:
        warn(f"some trips may take another track: {listed(other.values(), 2, '; ')}.")
    winding = [
        f"{line / direct:.1f} times {_between(a, b)}"
        for a, b in itertools.pairwise(positions)
        if (line := positions[b] - positions[a])
        > _CURVED * (direct := survey.direct(a, b)) + MISPLACED
        and direct > 0
    ]
    if winding:
        warn(f"the track is far longer than the straight line, so check it: {listed(winding)}.")
