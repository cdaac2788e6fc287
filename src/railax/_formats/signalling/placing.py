"""Placing an import's signals among the line's points, and marking its single track and loops."""

import bisect
import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

from railax._errors import ScenarioError, note, warn
from railax._formats.files import errors_naming
from railax._formats.signalling.options import Signalling
from railax._formats.signalling.reading import Axis, Signal, in_metres, read_signals
from railax._formats.signalling.stations import StationLimits, station_limits
from railax._railway.line import Span
from railax._railway.names import SEVERAL, counted, listed, quoted
from railax._railway.scenario import Scenario
from railax._validation.consistency import CLOSEST_POINTS, check_size
from railax._validation.schema import MOST_POINTS

_SLIVER = 0.1  # of the spacing: a last block that would be shorter joins the one before

_TOO_MANY = "That counts the signals. Choose fewer of those, or fewer trains, as with --between."


def line_with_signals(axis: Axis, signalling: Signalling, scenario: Scenario) -> dict[str, Any]:
    """Return the line's `points`, `single_track` and `loops`, with its signals among the points.

    Signals come from a file, a map or a spacing. They also stand at the ends of single track, and
    either side of each station of the single track and the loops. With a file, a map or a spacing,
    an existing point is a signal only at an end of the line, or where one of those signals falls on
    it. Otherwise every point is one, unless it lies between a station's two signals.
    """
    trains, overlap = len(scenario.trains), signalling.separation.get("overlap", 0.0)
    limits = station_limits(signalling.on(axis.points).tracks, axis, scenario, overlap)
    if signalling.file is not None:
        with errors_naming(signalling.file):
            signals = read_signals(signalling.file, axis, signalling.unit, signalling.encoding)
    elif signalling.spacing:
        signals = _space_signals(axis, signalling.spacing, trains)
    else:
        signals = list(signalling.mapped)
    signals = _outside_stations(limits, signals, from_file=not signalling.spacing)
    _check_clear_of_stations(signalling.one_track, limits, axis)
    signals += (Signal(x) for x in itertools.chain(*signalling.one_track))
    added, kept = _merge_with_points(axis.points, signals)
    named = _name_signals(added, axis.points)
    if not signalling.has_signals:
        kept = [name for name, x in axis.points.items() if not limits.around(x)]
    points = {**axis.points, **named}
    limit_names = _limit_signals(limits, points)
    check_size(trains, len(points), _TOO_MANY)
    first, *_, last = axis.points
    bounds = {first, last, *limit_names.values(), *named, *kept}
    _note_blocks(sorted(points[name] for name in bounds))
    every = sorted(points.items(), key=lambda point: point[1])

    def between(spans: Iterable[Span]) -> list[list[str]]:
        return [[_nearest_point(points, x) for x in span] for span in sorted(spans)]

    return {
        "points": [{"name": name, "position": x, "signal": name in bounds} for name, x in every],
        "single_track": between([*limits.single_track, *signalling.one_track]),
        "loops": between(limits.loops),
    }


def _outside_stations(
    limits: StationLimits, signals: list[Signal], from_file: bool
) -> list[Signal]:
    """Return the signals that do not cut a station's block in two.

    The others get a warning if they are `from_file`, and none if they came from a spacing.
    """
    around = {each: limits.around(each.position) for each in signals}
    inside = {each: station for each, station in around.items() if station}
    if inside and from_file:
        which = (
            f"{quoted(name) if name else 'one'} at {quoted(s)}" for (_, name), s in inside.items()
        )
        warn(
            f"left out {counted(len(inside), 'signal')} between the two that --single-track or "
            f"--loop gives a station: {listed(which, SEVERAL)}."
        )
    return [each for each in signals if each not in inside]


def _check_clear_of_stations(spans: Iterable[Span], limits: StationLimits, axis: Axis) -> None:
    """Refuse a table's single track if it overlaps a loop or the single track of the options."""
    taken = *limits.blocks.values(), *limits.single_track
    for (start, end), (first, last) in itertools.product(spans, taken):
        if min(end, last) - max(start, first) >= CLOSEST_POINTS:
            where = axis.describe_span((start, end))
            raise ScenarioError(
                f"--track gives one track {where}, where --single-track or --loop lays out "
                "the tracks too. Give that part of the line in one way only."
            )


def _nearest_point(points: Mapping[str, float], x: float) -> str:
    return min(points, key=lambda point: abs(points[point] - x))


def _limit_signals(limits: StationLimits, points: dict[str, float]) -> dict[float, str]:
    """Return the name of the point at each end of each station's block, by position.

    Where no point stands at such a position, a new one is added to `points`.
    """
    at, taken = {}, {name.casefold() for name in points}
    for side, word in enumerate(("near", "far")):  # as seen from the start of the line
        for station, block in list(limits.blocks.items())[:: -1 if side else 1]:
            x = block[side]
            name = _nearest_point(points, x)
            if abs(points[name] - x) >= CLOSEST_POINTS:
                name = _new_name(f"{station} {word}", taken)
                points[name] = x
            at[x] = name
    return at


def _space_signals(axis: Axis, spacing: float, trains: int) -> list[Signal]:
    """Put a signal every `spacing` metres from the start of the line.

    `trains` is the number of trains, for the refusal of too many points.
    """
    start, end = axis.ends
    count = math.floor(round((end - start) / spacing - _SLIVER, 9))
    if count < 1:
        raise ScenarioError(
            f"a signal every {in_metres(spacing)} puts none on the line, which is only "
            f"{in_metres(end - start)} long."
        )
    if count > MOST_POINTS:
        check_size(trains, count + 2, "Choose fewer signals.")
    return [Signal(round(start + k * spacing, 6)) for k in range(1, count + 1)]


def _merge_with_points(
    points: Mapping[str, float], signals: Iterable[Signal]
) -> tuple[list[Signal], list[str]]:
    """Return the signals that are new points, and the existing points that the rest stand on."""
    names, places = list(points), list(points.values())
    added: list[Signal] = []
    kept: dict[str, str] = {}  # each existing point that a signal is on, with its words in the note
    doubled = []
    for x, name in sorted(set(signals)):
        after = bisect.bisect(places, x, 1, len(places) - 1)
        near = min(names[after - 1 : after + 1], key=lambda point: abs(points[point] - x))
        if abs(points[near] - x) < CLOSEST_POINTS:
            kept[near] = quoted(near) + (f" (for {quoted(name)})" if name not in ("", near) else "")
        elif not added or x - added[-1].position >= CLOSEST_POINTS:
            added.append(Signal(x, name))
        elif name and added[-1].name:
            doubled.append(f"{quoted(name)} is {quoted(added[-1].name)}")
        elif name:
            added[-1] = added[-1]._replace(name=name)
    if kept:
        note(f"Signals stand on points that keep their names: {listed(kept.values(), SEVERAL)}.")
    if doubled:
        pairs = listed(doubled, SEVERAL)
        note(f"Signals within {CLOSEST_POINTS:g} m of each other are taken as one: {pairs}.")
    return added, list(kept)


def _name_signals(signals: list[Signal], points: Iterable[str]) -> dict[str, float]:
    """Return the signals' positions by name. One with no name is called after its position."""
    taken = {name.casefold() for name in (*points, *(each.name for each in signals))}
    return {name or _new_name(f"Sig {round(x)}", taken): x for x, name in signals}


def _new_name(plain: str, taken: set[str]) -> str:
    """Return `plain`, with a number after it if it is `taken`, and add the result to `taken`."""
    choices = itertools.chain([plain], (f"{plain}-{k}" for k in itertools.count(2)))
    name = next(each for each in choices if each.casefold() not in taken)
    taken.add(name.casefold())
    return name


def _note_blocks(bounds: list[float]) -> None:
    """Note how many blocks lie between these positions of signals, and how long they are."""
    blocks = [b - a for a, b in itertools.pairwise(bounds)]
    lengths = " to ".join(dict.fromkeys(map(in_metres, (min(blocks), max(blocks)))))
    note(f"The signals make {counted(len(blocks), 'block')} of {lengths}.")
