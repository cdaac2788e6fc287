"""Measuring the line, with each leg's length from the best source that a feed has for it.

Each distance that the feed gives is checked against the straight line between its stations.

A *leg* joins two neighbouring stations of the line. A *span* joins two calls of one trip, and may
cover several legs.
"""

import itertools
import math
import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._errors import ScenarioError, note, warn
from railax._formats.earth import CURVED, describe_leg, is_winding
from railax._formats.gtfs.survey import MISPLACED, Hop, Pattern, Survey
from railax._railway.names import counted, listed, quoted
from railax._railway.units import LENGTHS

# Bounds on a track's length, as multiples of the straight line between its ends.
_SHORTEST = 0.95  # any less is not believed
_USUAL = 1.5  # any more, over most of the line, puts the unit in doubt
_LONGEST = 2.5  # any more is believed only if the train has the time to cover it
_UNCHECKED = 1.2  # any more is checked against the trip's shape, which it may exceed by as much

_FASTER = 1.5  # the most that a very long span's speed may be, as a multiple of the others' best
TRAVELLED, SHAPES = "shape_dist_traveled", "shapes.txt"

_ANOTHER_TRACK = 0.1  # share by which a trip's distance differs from the line's
_STRAIGHT = "straight lines"

_LegLengths = Float[ndarray, " legs"]  # metres from each station to the next, or NaN
_Ratios = list[list[float]]  # for each pair of stations, each trip's distance over another measure


@dataclass(frozen=True)
class Span(Hop):
    """A hop with the distance that the feed gives for it, which may pass calls that have none."""

    length: float
    reverse: bool  # whether the trip runs from its end to its start


def travelled_spans(
    patterns: Sequence[Pattern], survey: Survey, unit: str | None
) -> tuple[list[Span], str | None]:
    """Return the believable spans of shape_dist_traveled in metres, and that column's unit.

    With no `unit`, it is inferred. If the column is empty or fits no unit, there are no spans.
    Coordinates that the spans contradict are distrusted in `survey`.
    """
    given = [span for pattern in patterns for span in _spans(pattern, pattern.travelled)]
    if given:
        unit = unit or _infer_unit(given, patterns, survey)
    if not (given and unit):
        return [], None
    given = [replace(span, length=span.length * LENGTHS[unit]) for span in given]
    _distrust_places(given, survey)
    return _believable(given, survey, TRAVELLED), unit


def drawn_spans(patterns: Sequence[Pattern], survey: Survey) -> list[Span]:
    """Return the believable spans that are measured along the trips' shapes."""
    return _believable(_measure_along_shapes(patterns, survey), survey, SHAPES)


def _spans(pattern: Pattern, along: Sequence[float | None]) -> Iterator[Span]:
    """Yield a span between each two successive calls that have a distance `along` the trip."""
    calls = zip(pattern.stations, along, pattern.times, strict=True)
    known = [(s, x, math.nan if t is None else t) for s, x, t in calls if x is not None and x == x]
    for (start, first, left), (end, last, reached) in itertools.pairwise(known):
        yield Span(
            start, end, reached - left, pattern.trip, pattern.shape, last - first, pattern.reverse
        )


def _measure_along_shapes(
    patterns: Sequence[Pattern], survey: Survey, quietly: bool = False
) -> list[Span]:
    """Return the spans along the patterns' shapes, and warn of damaged shapes unless `quietly`."""
    spans: list[Span] = []
    damaged: dict[str, int] = {}
    for pattern in patterns:
        placed = [station for station in pattern.stations if survey.is_placed(station)]
        fit = survey.fit(pattern.shape, placed)
        if fit is not None:
            along = dict(zip(placed, fit.along.tolist(), strict=True))
            spans += _spans(pattern, _interpolate_unplaced(pattern, along))
            if fit.damaged:
                damaged[pattern.shape] = fit.damaged
    if damaged and not quietly:
        which = (
            f"{counted(count, 'point')} of {quoted(shape)}" for shape, count in damaged.items()
        )
        warn(
            f"{SHAPES}: what is unreadable, jumps off the line or doubles back was left out: "
            f"{listed(which)}."
        )
    return spans


def _interpolate_unplaced(pattern: Pattern, along: dict[str, float]) -> list[float]:
    """Return each call's distance, interpolating by time at stations with no coordinates."""
    x, times = np.array([[along.get(s) for s in pattern.stations], pattern.times], float)
    known = ~np.isnan(x + times)
    if known.any():
        unplaced = [station not in along for station in pattern.stations]
        x[unplaced] = np.interp(times[unplaced], times[known], x[known], np.nan, np.nan)
    return list(x.tolist())


def _infer_unit(given: list[Span], patterns: Sequence[Pattern], survey: Survey) -> str | None:
    """Infer the unit of shape_dist_traveled, which GTFS does not state.

    It is the smallest in which most legs are at least as long as a straight line. Trips that
    disagree may fit different units. Then the forward trips decide, unless they make the line very
    winding and others do not.
    """
    direct = {span.ends: survey.direct(*span.ends) for span in given}
    ratios = _ratios_by_leg(given, direct)
    if not ratios:
        raise ScenarioError(
            f"the stations' coordinates do not show the unit of {TRAVELLED}. Give it with --unit."
        )
    winding = {unit: _winding(ratios, unit) for unit in ("ft", "m", "km", "mi")}
    fits = [unit for unit in winding if _SHORTEST < winding[unit] < _LONGEST]
    if not fits:
        warn(f"{TRAVELLED} fits the stations' coordinates in no unit, so it was not used.")
        return None
    if len(fits) > 1:
        forward = _ratios_by_leg([span for span in given if not span.reverse], direct) or ratios
        fits.sort(key=lambda u: (not _SHORTEST < _winding(forward, u) <= _USUAL, winding[u]))
        spans = _measure_along_shapes(patterns, survey, quietly=True)
        positive = [span for span in given if span.length > 0]
        to_shapes = _ratios_by_leg(positive, {span.ends: span.length for span in spans})
        if to_shapes:
            fits.sort(key=lambda unit: _misfit(to_shapes, unit))
    unit = fits[0]
    if winding[unit] > _USUAL or (len(fits) > 1 and winding[unit] < 0.99):
        warn(f"{TRAVELLED} was taken to be in {unit}. If it is not, give --unit.")
    return unit


def _ratios_by_leg(spans: list[Span], metres: dict[tuple[str, str], float]) -> _Ratios:
    """Divide each span's length by the `metres` between its ends, where those are known."""
    ratios = defaultdict(list)
    for span in spans:
        if metres.get(span.ends, 0.0) > 0:
            ratios[span.ends].append(span.length / metres[span.ends])
    return list(ratios.values())


def _winding(ratios: _Ratios, unit: str) -> float:
    """Return how many times its straight line the median leg is, if the lengths are in a unit.

    Each leg has the shortest length that is not too short, or else its longest.
    """
    legs = ([ratio * LENGTHS[unit] for ratio in leg] for leg in ratios)
    return statistics.median(
        min((ratio for ratio in leg if ratio > _SHORTEST), default=max(leg)) for leg in legs
    )


def _misfit(ratios: _Ratios, unit: str) -> float:
    """Return how far from 1 the median leg's best ratio is in a unit, as a logarithm."""
    return statistics.median(
        min(abs(math.log(ratio * LENGTHS[unit])) for ratio in leg) for leg in ratios
    )


def is_short(length: float, direct: float) -> bool:
    """Return whether a length of track is too short to cover a `direct` distance."""
    return length <= 0 or length < _SHORTEST * direct - MISPLACED


def _distrust_places(given: list[Span], survey: Survey) -> None:
    """Distrust coordinates that the distances contradict, if the times back the distances."""
    for a, b in itertools.pairwise(given):
        first, second = survey.direct(*a.ends), survey.direct(*b.ends)
        both, across = a.length + b.length, survey.direct(a.start, b.end)
        short = is_short(a.length, first) + is_short(b.length, second)
        if not short or (a.trip, a.end) != (b.trip, b.start) or min(a.length, b.length) <= 0:
            continue
        if _SHORTEST * across <= both <= CURVED * across and first + second > 0:
            share = a.seconds / ((a.seconds + b.seconds) or math.nan)
            times_agree = 2 * abs(a.length / both - share) < abs(first / (first + second) - share)
            if short == 2 or times_agree:
                survey.distrust(a.end)
    for span in given:
        if span.length > 0 and is_short(span.length, survey.direct(*span.ends)):
            for station in survey.suspect.intersection(span.ends):
                survey.distrust(station)


def _exceeds_shape(span: Span, survey: Survey) -> bool:
    """Return whether a span is longer than its shape, as when it counts from the shape's start."""
    if not span.length > _UNCHECKED * survey.direct(*span.ends) + MISPLACED:
        return False
    fit = survey.fit(span.shape, span.ends)
    return bool(fit and fit.corners and span.length > _UNCHECKED * np.ptp(fit.along) + MISPLACED)


def _believable(spans: list[Span], survey: Survey, source: str) -> list[Span]:
    """Keep the spans that are neither too short nor too long, and warn of the others.

    `source` names the column or the file that they came from.
    """

    def is_long(span: Span) -> bool:
        return span.length > _LONGEST * survey.direct(*span.ends) + MISPLACED

    speeds = (s.length / s.seconds for s in spans if s.seconds > 0 and not is_long(s))
    fastest = _FASTER * max(speeds, default=0.0)
    believed, doubted = [], {}
    for span in spans:
        direct = survey.direct(*span.ends)
        too_long = is_long(span) and not span.length <= fastest * span.seconds
        if (
            too_long
            or (source == TRAVELLED and _exceeds_shape(span, survey))
            or is_short(span.length, direct)
        ):
            beside = f", which are {direct / 1e3:.2f} km apart" if direct > 0 else ""
            doubted[span.ends] = f"{span.length / 1e3:.2f} km {describe_leg(*span.ends)}{beside}"
        else:
            believed.append(span)
    if doubted:
        warn(f"{source} was not believed where it gives {listed(doubted.values(), 2, '; ')}.")
    return believed


def chainage(
    order: list[str], patterns: Sequence[Pattern], survey: Survey, unit: str | None
) -> dict[str, float]:
    """Return each station's position in metres, counted from the first.

    A leg's length comes from shape_dist_traveled, whose `unit` may be given, or else from the
    shapes, or else from a straight line.
    """
    believed, unit = travelled_spans(patterns, survey, unit)
    steps = {f"{TRAVELLED}, in {unit}": _leg_lengths(order, believed, survey)}
    if np.isnan(*steps.values()).any():
        drawn = drawn_spans(patterns, survey)
        steps[f"the stations' places along {SHAPES}"] = _leg_lengths(order, drawn, survey)
        believed = believed or drawn
    steps[_STRAIGHT] = np.array([survey.direct(*leg) for leg in itertools.pairwise(order)])

    table = np.array(list(steps.values()))
    source = np.argmax(~np.isnan(table), axis=0)
    lengths = table[source, np.arange(len(source))]
    _report_sources(order, [list(steps)[k] for k in source], lengths, survey)
    positions = dict(zip(order, np.append(0, np.cumsum(lengths)).round(3).tolist(), strict=True))
    _warn_of_detours(believed, positions, survey)
    return positions


def _leg_lengths(order: list[str], spans: list[Span], survey: Survey) -> _LegLengths:
    """Return the length of each leg that the spans give, or NaN where they give none.

    A leg that no trip runs by itself is the difference of two spans that share an end. Reverse
    trips count only where no other runs, so that they do not move the stations.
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


def _chain_lengths(order: list[str], lengths: dict[tuple[str, str], float]) -> _LegLengths:
    """Return the legs' lengths, given the `lengths` between some pairs of stations.

    Each station is placed from the nearest earlier station that it is paired with. A leg is NaN
    unless both its ends are measured, in this way, from the same first station.
    """
    index = {station: k for k, station in enumerate(order)}
    nearest = {b: a for a, b in sorted(lengths, key=lambda pair: index[pair[0]])}
    x, datum = np.zeros(len(order)), np.arange(len(order))
    for k, station in enumerate(order):
        before = nearest.get(station)
        if before is not None:
            x[k], datum[k] = x[index[before]] + lengths[before, station], datum[index[before]]
    return np.where(np.diff(datum) == 0, np.diff(x), np.nan)


def _report_sources(
    order: list[str], sources: list[str], lengths: _LegLengths, survey: Survey
) -> None:
    """Say where the distances came from, warn of weak ones, and refuse a leg that has none."""
    legs = list(itertools.pairwise(order))
    for leg in itertools.compress(legs, np.isnan(lengths)):
        lost = next(station for station in leg if not survey.is_placed(station))
        lack = "coordinates far off the line" if lost in survey.misplaced else "no coordinates"
        raise ScenarioError(
            f"there is no distance {describe_leg(*leg)}, and {quoted(lost)} has {lack}."
        )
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
    straight = [describe_leg(*leg) for leg, s in zip(legs, sources, strict=True) if s == _STRAIGHT]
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
    for span in spans:
        line = positions[span.end] - positions[span.start]
        if abs(span.length - line) > _ANOTHER_TRACK * line + MISPLACED:
            way = describe_leg(span.end, span.start) if span.reverse else describe_leg(*span.ends)
            other[span.ends] = (
                f"{quoted(span.trip)} runs {span.length / 1e3:.2f} km {way}, where the "
                f"line has {line / 1e3:.2f}"
            )
    if other:
        warn(f"some trips may take another track: {listed(other.values(), 2, '; ')}.")
    winding = []
    for a, b in itertools.pairwise(positions):
        line, direct = positions[b] - positions[a], survey.direct(a, b)
        if direct > 0 and is_winding(line, direct, MISPLACED):
            winding.append(f"{line / direct:.1f} times {describe_leg(a, b)}")
    if winding:
        warn(f"the track is far longer than the straight line, so check it: {listed(winding)}.")
