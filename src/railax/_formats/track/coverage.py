"""Telling the user how much of the track is known, and which times its limits rule out."""

import itertools
import math

import numpy as np

from railax._errors import note, warn
from railax._formats.signalling.reading import Axis, in_metres
from railax._formats.track.steps import SHORT_GAP, Steps, Track
from railax._railway import track as rows
from railax._railway.line import NO_LIMIT, Line
from railax._railway.names import MANY, SEVERAL, counted, listed, quoted
from railax._railway.scenario import Scenario
from railax._railway.train import Train


def tell_of_coverage(track: Track, axis: Axis) -> None:
    """Note the share of the line that has a known limit and gradient, and warn of the gaps."""
    limits, gradients = (each.known_share(axis.ends) for each in (track.limit, track.gradient))
    if not (limits or gradients or track.reverse_limit.known_share(axis.ends)):
        note(
            "The line is taken as level, with no speed limits. --track, --osm and --heights give "
            "it real ones."
        )
        return
    note(
        f"A speed limit is known on {_share(limits)} of the line, and a gradient on "
        f"{_share(gradients)}."
    )
    if not gradients:
        note("The line is taken as level. --heights and --track give it gradients.")
    elif gradients < 1:
        warn(f"no gradient is known {_gaps(track.gradient, axis)}, so the line is level there.")
    forward, reverse = _gaps(track.limit, axis), _gaps(track.reverse_limit, axis)
    if not limits and forward == reverse:
        note("The line has no speed limits. --osm and --track give it some.")
        return
    gaps = [forward] if forward else []
    if reverse != forward:
        gaps = [
            f"{each} for {way} trains"
            for way, each in (("forward", forward), ("reverse", reverse))
            if each
        ]
    if gaps:
        warn(
            f"no speed limit is known {', nor '.join(gaps)}. Up to {in_metres(SHORT_GAP)} take the "
            "higher of the limits beside them, and any more have none. --track can give them one."
        )


def _share(share: float) -> str:
    """Write a share in per cent, as 0% or 100% only if it is exactly that."""
    return f"{share if share in (0, 1) else min(max(share, 0.01), 0.99):.0%}"


def _gaps(steps: Steps, axis: Axis) -> str:
    """List the parts of the line on which a value is not known, by their chainages."""
    return listed(map(axis.describe_span, steps.spans(axis.ends, np.nan)), SEVERAL)


def warn_of_impossible_legs(scenario: Scenario) -> None:
    """Warn of the legs that are timed faster than a run at the line's limits all the way."""
    line = scenario.line
    if not (line.speed_limits or line.reverse_speed_limits):
        return
    clocks = {heading: _seconds_at_the_limits(line, heading) for heading in (1, -1)}
    # By leg and the seconds that it needs, each train that has fewer, with how many it has.
    short: dict[tuple[str, str, float], list[tuple[float, str]]] = {}
    for train in scenario.trains:
        clock = clocks[line._heading(train)]
        for start, end, allowed in _timed_legs(line, train):
            needed = abs(clock[end] - clock[start])
            if allowed < needed:
                short.setdefault((start, end, needed), []).append((allowed, train.name))
    found = []
    for (start, end, needed), trains in short.items():
        allowed, name = min(trains)
        others = f", and {counted(len(trains) - 1, 'other')} too few" if trains[1:] else ""
        found.append(
            f"{quoted(start)} to {quoted(end)} takes over {math.floor(needed)} s, but "
            f"{quoted(name)} has {allowed:g}{others}"
        )
    if found:
        warn(
            f"some times cannot be kept at the line's speed limits: {listed(found, MANY, '; ')}. "
            "Check those limits, or solve with --nearest."
        )


def _seconds_at_the_limits(line: Line, heading: int) -> dict[str, float]:
    """Return the seconds from the start of the line to each point, at one direction's limits."""
    since, limit = rows.table(line._limits(heading), 2).T
    pace = np.where(limit < NO_LIMIT, 1 / limit, 0.0)
    seconds = rows.integral(since, pace, np.array(line._positions))
    return dict(zip(line._index, seconds.tolist(), strict=True))


def _timed_legs(line: Line, train: Train) -> list[tuple[str, str, float]]:
    """List a train's successive points that have times, with the most seconds to run between."""
    bounds, order = line._in_order(train, train._bounds), line._index
    legs = []
    for start, end in itertools.pairwise(bounds):
        low, high = sorted((order[start], order[end]))
        dwells = (s for p, s in train.stops.items() if low <= order[p] <= high and p != start)
        legs.append((start, end, bounds[end][1] - bounds[start][0] - sum(dwells)))
    return legs
