"""The stations at which trains can meet: their signals, and the single track between them.

A point is a *station* if an option names it, or a train calls there. A *leg* of single track runs
from one station at which trains can cross to the next. At a *halt* they cannot.
"""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._errors import ScenarioError, note, warn
from railax._formats.signalling.options import Tracks
from railax._formats.signalling.reading import Axis, in_metres
from railax._railway.line import Span
from railax._railway.names import SEVERAL, counted, listed, quoted
from railax._railway.scenario import Scenario
from railax._railway.train import Train
from railax._validation.consistency import CLOSEST_POINTS

_MARGIN = 20.0  # m by which a train that stands at a station is clear of the overlap behind it


class StationLimits(NamedTuple):
    """The signals on either side of each station, and the single track and loops between."""

    blocks: dict[str, Span]  # the track between each station's two signals, in the line's order
    single_track: list[Span]
    loops: list[Span]

    def around(self, x: float) -> str | None:
        """Return the station whose block holds this position, if there is one."""
        inside = (
            s for s, (a, b) in self.blocks.items() if a + CLOSEST_POINTS <= x <= b - CLOSEST_POINTS
        )
        return next(inside, None)


def station_limits(tracks: Tracks, axis: Axis, scenario: Scenario, overlap: float) -> StationLimits:
    """Put a signal either side of each station, far enough out for a train to stand clear.

    The stations are the loops and the ends of the legs. Two that are too close for a signal between
    them share one block. That is refused if single track joins them, or either has a loop.
    """
    x, (start, end) = axis.points, axis.ends
    stretches = _single_track_stretches(tracks, x, scenario)
    halts = () if tracks.crossings is None else _unnamed_stations(tracks, stretches)
    places_to_cross = ([s for s in stretch if s not in halts] for stretch in stretches)
    legs = [leg for places in places_to_cross for leg in itertools.pairwise(places)]
    reach = max(stock.length for stock in scenario._stock_in_use.values()) + overlap + _MARGIN
    stations = sorted({*itertools.chain(*legs), *tracks.loops}, key=x.__getitem__)
    near = {s: round(max(x[s] - reach, start), 6) for s in stations}
    far = {s: round(min(x[s] + reach, end), 6) for s in stations}
    crowded = [(a, b) for a, b in itertools.pairwise(stations) if near[b] - far[a] < CLOSEST_POINTS]
    for a, b in crowded:
        if (a, b) in legs or a in tracks.loops or b in tracks.loops:
            remedy = "out their --loop"
            if (a, b) in legs:
                remedy = "double track between them, or let trains cross at only one (--crossing)"
            raise ScenarioError(
                f"{quoted(a)} and {quoted(b)} are {in_metres(x[b] - x[a])} apart, but each needs a "
                f"signal {in_metres(reach)} from it: the train's length, the overlap and "
                f"{in_metres(_MARGIN)}. Give a shorter --overlap, or leave {remedy}."
            )
        near[b] = near[a]  # so trains cross at the two as at one
    for a, b in reversed(crowded):
        far[a] = far[b]
    if stations:
        note(f"Signals stand {in_metres(reach)} either side of {_list_stations(stations)}.")
    if legs:
        parts = (f"{quoted(a)} to {quoted(b)}" for a, b in legs)
        note(f"The single track has {counted(len(legs), 'part')}: {listed(parts, SEVERAL)}.")
        _tell_of_crossings(tracks, stretches, x, scenario)
    blocks = {s: (near[s], far[s]) for s in stations}
    loops = [blocks[s] for s in stations if s in tracks.loops]
    return StationLimits(blocks, [(far[a], near[b]) for a, b in legs], loops)


def _single_track_stretches(
    tracks: Tracks, x: Mapping[str, float], scenario: Scenario
) -> list[list[str]]:
    """Return the stations of each unbroken stretch of single track, in the line's order.

    Two uses of --single-track that overlap or touch make one stretch. A --crossing that is on no
    stretch is refused.
    """
    called = {point for t in scenario.trains for point in (t.origin, *t.stops, t.destination)}
    stations = sorted({*called, *tracks.stations}, key=x.__getitem__)
    spans: list[tuple[int, int]] = []
    for first, last in sorted(sorted(map(stations.index, pair)) for pair in tracks.single_track):
        if spans and first <= spans[-1][1]:
            first, end = spans.pop()
            last = max(last, end)
        spans.append((first, last))
    stretches = [stations[first : last + 1] for first, last in spans]
    for station in tracks.crossings or ():
        if not any(station in stretch for stretch in stretches):
            ends = (f"from {quoted(each[0])} to {quoted(each[-1])}" for each in stretches)
            raise ScenarioError(
                f"--crossing: {quoted(station)} is not on the single track, which runs "
                f"{listed(ends, SEVERAL)}. Leave it out, or extend --single-track."
            )
    return stretches


def _unnamed_stations(tracks: Tracks, stretches: list[list[str]]) -> set[str]:
    """Return the stations inside the single track that neither --crossing nor --loop names."""
    inner = {station for stretch in stretches for station in stretch[1:-1]}
    return inner - {*tracks.loops, *(tracks.crossings or ())}


def _tell_of_crossings(
    tracks: Tracks, stretches: list[list[str]], x: Mapping[str, float], scenario: Scenario
) -> None:
    """Warn if --crossing is missing, or else note any published crossing that it rules out."""
    if tracks.crossings is None:
        timed = {point for train in scenario.trains for point in train._bounds}
        timed -= set(itertools.chain(*stretches))
        passed = [p for p in x if p in timed and any(x[s[0]] < x[p] < x[s[-1]] for s in stretches)]
        if passed:
            note(
                f"No train stops at {_list_stations(passed)}, so none crosses there unless "
                "--crossing names it."
            )
    unnamed = _unnamed_stations(tracks, stretches)
    if not unnamed or len(set(map(scenario.line._heading, scenario.trains))) < 2:
        return
    published = [s for stretch in stretches for s in _published_crossings(scenario, stretch, x)]
    if tracks.crossings is None:
        where = f"at {', '.join(map(quoted, published))}" if published else "at none"
        warn(
            "trains may cross at every station of the single track. Name the stations that have "
            "two tracks with --crossing, or name an end of the single track if none has. The "
            f"published trains cross {where}."
        )
    elif not unnamed.isdisjoint(published):
        halts = _list_stations(station for station in published if station in unnamed)
        note(f"The published trains cross at {halts}, which --crossing does not allow.")


def _published_crossings(
    scenario: Scenario, stations: Sequence[str], x: Mapping[str, float]
) -> list[str]:
    """Return those of a stretch's stations at which the times of two opposing trains meet.

    Published times are rounded, so two that meet between stations count for the nearer one.
    """
    times = np.array([_times_at(scenario, train, stations, x) for train in scenario.trains])
    forward = np.array([scenario.line._heading(train) > 0 for train in scenario.trains])
    reverse_arrivals, reverse_departures = times[~forward, 0], times[~forward, 1]
    crosses = np.zeros(len(stations), bool)
    for arrivals, departures in times[forward]:
        # The seconds by which this train leaves before each reverse one arrives, and the converse.
        lead, lag = reverse_arrivals - departures, arrivals - reverse_departures
        crosses |= ((lead <= 0) & (lag <= 0)).any(axis=0)
        between = (lead[:, :-1] > 0) & (lag[:, 1:] > 0)
        nearer_the_first = lead[:, :-1] <= lag[:, 1:]
        crosses[:-1] |= (between & nearer_the_first).any(axis=0)
        crosses[1:] |= (between & ~nearer_the_first).any(axis=0)
    return list(itertools.compress(stations, crosses))


def _times_at(
    scenario: Scenario, train: Train, stations: Sequence[str], x: Mapping[str, float]
) -> Float[ndarray, "2 stations"]:
    """Estimate a train's arrivals and its departures at some stations, with NaN off its run.

    A window counts as its middle. Between the points that have times, the train is taken to run at
    one speed, and to wait out its dwells.
    """
    heading = scenario.line._heading(train)
    stops = np.array([heading * x[point] for point in train.stops])
    dwells = np.array(list(train.stops.values()))

    def waited(place: float) -> float:
        """Return the sum of the dwells up to a place, with any that is at the place itself."""
        return float(dwells[stops <= place].sum())

    middles = ((heading * x[point], sum(bounds) / 2) for point, bounds in train._bounds.items())
    known = sorted((place, time - waited(place)) for place, time in middles if math.isfinite(time))
    if not known:
        return np.full((2, len(stations)), np.nan)
    places = [heading * x[station] for station in stations]
    timed_places, times = np.transpose(known)
    moving = np.interp(places, timed_places, times, left=np.nan, right=np.nan)
    departures = moving + list(map(waited, places))
    arrivals = departures - [train.stops.get(station, 0.0) for station in stations]
    return np.round([arrivals, departures], 6)


def _list_stations(stations: Iterable[str]) -> str:
    return listed(map(quoted, stations), SEVERAL)
