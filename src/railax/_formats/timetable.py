"""Turning a timetable, as its publisher lists it, into a scenario."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from railax._errors import ScenarioError, note, warn
from railax._formats import importing
from railax._formats.assumptions import Dwells, Fleet, TurnRounds
from railax._formats.files import AnyPath, as_path, errors_naming
from railax._formats.importing import Seconds
from railax._formats.track.coverage import warn_of_impossible_legs
from railax._formats.track.sources import LineSources
from railax._formats.workings import Call, Timetable, Working, running_order
from railax._railway.names import SEVERAL, counted, listed, quoted
from railax._railway.scenario import Scenario
from railax._runtime.progress import stage
from railax._validation import arguments
from railax._validation.consistency import check_size


def import_timetable(
    source: AnyPath,
    read: Callable[[Path], Timetable],
    fleet: Fleet,
    dwells: Dwells,
    tolerance: Seconds,
    sources: LineSources,
    supply: dict[str, Any],
    arrive_by: bool,
    turn_rounds: TurnRounds | None = None,
) -> Scenario:
    """Make a scenario from the timetable that `read` finds in a file or a folder.

    Args:
        source: The file or the folder.
        read: The reader for its format.
        fleet: The rolling stock.
        dwells: The seconds that a stop with no dwell gets, before its published time.
        tolerance: If not 0, each published time becomes a window, of so many seconds either side.
        sources: The files of the track, and the signalling to give the line.
        supply: The tables of the supply and the tariff, as `read_supply` gives them.
        arrive_by: Whether each train's last time is only the latest.
        turn_rounds: What a unit does between its trains, for a format that says which share one.
    """
    tolerance_seconds = arguments.seconds("tolerance", tolerance)
    if arrive_by and tolerance_seconds:
        raise ScenarioError("--arrive-by needs each train's last time, which --tolerance frees.")
    path = as_path(source)
    with errors_naming(path):
        with stage("Reading the timetable"):
            timetable = read(path)
        check_size(len(timetable.workings), len(timetable.positions))
    timetable, signalling, track = sources.read(timetable)
    with errors_naming(path):
        signalling = signalling.on(timetable.positions, timetable.aliases)
        dwells = dwells.on(timetable.positions, timetable.aliases)
        connections = turn_rounds.connections(timetable) if turn_rounds else []
        _warn_of_coupled_trains(timetable.workings)
        with stage("Putting the trains in order"):
            workings = running_order(timetable, signalling)
    reverse = sum(timetable.heading(working) < 0 for working in workings)
    if reverse:
        towards = quoted(next(iter(timetable.positions)))
        note(f"In reverse, towards {towards}: {reverse} of {counted(len(workings), 'train')}.")
    kinds = fleet.allocate(workings)
    trains = [
        {"stock": kind, "arrive_by": bool(arrive_by)}
        | _route_keys(working, dwells)
        | _timing_keys(working, tolerance_seconds, timetable.clock)
        for working, kind in zip(workings, kinds, strict=True)
    ]
    _note_dwells(workings, dwells)
    points = [{"name": name, "position": x} for name, x in timetable.positions.items()]
    data = {
        "name": timetable.name,
        "line": {"points": points} | track,
        "stock": {name: keys for name, keys in fleet.stock.items() if name in kinds},
        "trains": trains,
        "connections": connections,
    }
    scenario = importing.finish_import(
        data, signalling, supply, timetable.falls_from, timetable.clock
    )
    warn_of_impossible_legs(scenario)
    return scenario


def _warn_of_coupled_trains(workings: Sequence[Working]) -> None:
    """Warn of trains that have the same times over some leg, as the portions of one train do."""
    pairs: dict[tuple[str, str], str] = {}  # the first point that each pair leaves together
    for first, second, point in _legs_run_together(workings):
        pairs.setdefault((first, second), point)
    if pairs:
        shown = (f"{quoted(a)} and {quoted(b)} from {quoted(at)}" for (a, b), at in pairs.items())
        warn(
            "some trains have the same times, so they may run coupled: "
            f"{listed(shown, SEVERAL, '; ')}. Each was imported as a train of its own, which a "
            "separation rule keeps apart from the other. If they are one train, keep one in the "
            "scenario for the part that they share, with the stock of both."
        )


def _legs_run_together(workings: Sequence[Working]) -> Iterator[tuple[str, str, str]]:
    """Yield the names of two trains and a point, wherever they run on from that point together.

    They do if they leave it at the same time, and have a time in common at the next point where
    both have times. A train is paired with only one other at each point.
    """
    # By point and time of departure, each train's name and its timed calls by point.
    leaving: dict[tuple[str, float | None], list[tuple[str, dict[str, Call]]]] = defaultdict(list)
    for working in workings:
        timed = [call for call in working.calls if call.departure is not None]
        by_point = {call.point: call for call in timed}
        for k, call in enumerate(timed[:-1]):
            others = leaving[call.point, call.departure]
            for name, calls in others:
                later = next((each for each in timed[k + 1 :] if each.point in calls), None)
                if later and _coincide(later, calls[later.point]):
                    yield name, working.name, call.point
                    break
            others.append((working.name, by_point))


def _coincide(call: Call, other: Call) -> bool:
    return call.arrival == other.arrival or call.departure == other.departure


def _dwell(call: Call) -> float:
    """Return a call's published dwell in seconds, which is 0 if it has no times."""
    return round((call.departure or 0) - (call.arrival or 0), 6)


def _note_dwells(workings: Sequence[Working], dwells: Dwells) -> None:
    """Note how many stops were given each dwell."""
    calls = (call for working in workings for call in working.calls[1:-1])
    without_dwell = Counter(call.point for call in calls if call.stops and not _dwell(call))
    for station, seconds in dwells.by_station.items():
        count = without_dwell.pop(station, 0)
        if count:
            stops = f"{counted(count, 'stop')} at {quoted(station)}"
            note(f"A dwell of {seconds:g} s was given to {stops} with none.")
    if dwells.elsewhere and without_dwell:
        stops = counted(without_dwell.total(), "stop")
        note(f"A dwell of {dwells.elsewhere:g} s was given to {stops} with none.")


def _route_keys(working: Working, dwells: Dwells) -> dict[str, Any]:
    """Return a train's keys for a scenario: its name, ends, stops and dwells, and its source."""
    first, *between, last = working.calls
    stops = {c.point: _dwell(c) or dwells.at(c.point) or 0.0 for c in between if c.stops}
    stops |= working.untimed
    keys = {"name": working.name, "origin": first.point, "destination": last.point, "stops": stops}
    return keys | (working.source or {})


def _timing_keys(working: Working, tolerance: float, clock: bool) -> dict[str, Any]:
    """Return a train's keys that say when it runs.

    With no `tolerance`, its published times are prescribed. With one, they become windows, and its
    duration is fixed, or else the optimiser would lengthen the trip to save energy. If the times
    are on the `clock`, no window opens before midnight.

    Between the ends, only exact departures count. A train that does not end after it starts gets
    prescribed times whatever the tolerance, so that validation names them.
    """
    first, *between, last = working.calls
    start, end = first.departure or 0.0, last.arrival or 0.0
    known = {c.point: c.departure for c in between if c.exact and c.departure is not None}
    times = {first.point: start, **known, last.point: end}
    if not tolerance or end <= start:
        return {"times": times}
    midnight = 0.0 if clock else -math.inf
    windows = {p: [max(t - tolerance, midnight), t + tolerance] for p, t in times.items()}
    return {"windows": windows, "duration": round(end - start, 6)}
