"""A line's points, with its signals among them."""

import bisect
import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

from railax._errors import ScenarioError
from railax._formats.files import about
from railax._formats.notes import note
from railax._formats.signalling.axis import Axis, in_metres
from railax._formats.signalling.options import Signalling
from railax._formats.signalling.reading import Signal, read_signals
from railax._railway.names import counted, listed, quoted
from railax._validation.consistency import CLOSEST_POINTS, MOST_PASSAGES
from railax._validation.schema import MOST_POINTS

_SLIVER = 0.1  # of the spacing: a last block that would be shorter joins the one before
_LISTED = 6  # things that a note lists in full


def signalled(axis: Axis, signalling: Signalling, trains: int) -> list[dict[str, Any]]:
    """The line's own points bound a block only at its ends, and where a signal stands."""
    if signalling.file is not None:
        with about(signalling.file):
            signals = read_signals(signalling.file, axis, signalling.unit, signalling.encoding)
    else:
        signals = _spaced(axis, signalling.spacing or 0.0, trains)
    added, kept = _merged(axis.points, signals)
    _check_size(len(axis.points) + len(added), trains)
    first, *_, last = axis.points
    named = _named(added, axis.points)
    bounds = {name: axis.points[name] for name in (first, *kept, last)} | named
    _tell_of_blocks(sorted(bounds.values()))
    every = sorted({**axis.points, **named}.items(), key=lambda point: point[1])
    return [{"name": name, "position": x, "signal": name in bounds} for name, x in every]


def _spaced(axis: Axis, spacing: float, trains: int) -> list[Signal]:
    start, end = axis.ends
    if (count := math.floor(round((end - start) / spacing - _SLIVER, 9))) < 1:
        raise ScenarioError(
            f"a signal every {in_metres(spacing)} puts none on the line, which is only "
            f"{in_metres(end - start)} long."
        )
    if count > MOST_POINTS:
        _check_size(count + 2, trains)
    return [Signal(round(start + k * spacing, 6)) for k in range(1, count + 1)]


def _check_size(points: int, trains: int) -> None:
    if points > (most := min(MOST_POINTS, MOST_PASSAGES // trains)):
        fewer_trains = ", or fewer trains, as with --between" * (points <= MOST_POINTS)
        raise ScenarioError(
            f"with its signals the line has at least {points:,} points, but the limit for "
            f"{counted(trains, 'train')} is {most:,}. Choose fewer signals{fewer_trains}."
        )


def _merged(
    points: Mapping[str, float], signals: Iterable[Signal]
) -> tuple[list[Signal], list[str]]:
    """The signals that are new points, and the points that the others stand on."""
    names, places = list(points), list(points.values())
    added: list[Signal] = []
    kept: dict[str, str] = {}  # each with the words that tell of it
    doubled = []
    for x, name in sorted(set(signals)):
        after = bisect.bisect(places, x, 1, len(places) - 1)
        near = min(names[after - 1 : after + 1], key=lambda point: abs(points[point] - x))
        if abs(points[near] - x) < CLOSEST_POINTS:
            kept[near] = quoted(near) + f" (for {quoted(name)})" * (name not in ("", near))
        elif not added or x - added[-1].position >= CLOSEST_POINTS:
            added.append(Signal(x, name))
        elif name and added[-1].name:
            doubled.append(f"{quoted(name)} is {quoted(added[-1].name)}")
        elif name:
            added[-1] = added[-1]._replace(name=name)
    if kept:
        note(f"Signals stand on points that keep their names: {listed(kept.values(), _LISTED)}.")
    if doubled:
        pairs = listed(doubled, _LISTED)
        note(f"Signals within {CLOSEST_POINTS:g} m of each other are taken as one: {pairs}.")
    return added, list(kept)


def _named(signals: list[Signal], points: Iterable[str]) -> dict[str, float]:
    """One with no name is called after its position, so it keeps that name among any others."""
    taken = {name.casefold() for name in (*points, *(each.name for each in signals))}
    named = {}
    for x, name in signals:
        plain = f"Sig {round(x)}"
        choices = itertools.chain([plain], (f"{plain}-{k}" for k in itertools.count(2)))
        name = name or next(each for each in choices if each.casefold() not in taken)
        taken.add(name.casefold())
        named[name] = x
    return named


def _tell_of_blocks(bounds: list[float]) -> None:
    blocks = [b - a for a, b in itertools.pairwise(bounds)]
    lengths = " to ".join(dict.fromkeys(map(in_metres, (min(blocks), max(blocks)))))
    note(f"The signals make {counted(len(blocks), 'block')} of {lengths}.")
