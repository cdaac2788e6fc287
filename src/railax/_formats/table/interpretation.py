"""Choosing among the ways in which a table's numbers can be read.

The reading that is chosen is the one that gives its trains a believable speed.
"""

import contextlib
import itertools
import statistics
from typing import NamedTuple

from railax._errors import ScenarioError
from railax._formats.files import errors_naming
from railax._formats.spreadsheet.positions import Distances
from railax._formats.table.chainage import place_points
from railax._formats.table.layout import Attempts
from railax._formats.table.listing import Listing
from railax._formats.table.runs import TrainTimes, runs
from railax._formats.table.stations import Stations
from railax._formats.table.times import Notation, entry, notations
from railax._railway import clock
from railax._railway.names import quoted
from railax._railway.units import KMH
from railax._validation import schema
from railax._validation.consistency import check_size
from railax._validation.plausibility import HIGHEST_LIMIT

_SLOWEST, _FASTEST = 0.5, HIGHEST_LIMIT  # m/s: mean speeds that are believable
_WALKING = 1.5  # m/s: where the times can be read in two ways, a slower reading is not chosen
_SHORTEST_LEG = 100.0  # m: in that case, a reading with shorter legs on average is not chosen


class Interpretation(NamedTuple):
    """A table as read with one notation for its times and one for its positions."""

    listing: Listing
    notation: Notation
    runs: list[TrainTimes]
    distances: Distances

    @property
    def speed(self) -> float | None:
        """The median speed from one timed point to the next, or None if no leg takes any time."""
        x = dict(zip(self.listing.points, self.distances.metres, strict=True))
        legs = (
            (abs(x[b.point] - x[a.point]), b.times[0] - a.times[-1])
            for run in self.runs
            for a, b in itertools.pairwise(run.visits)
        )
        speeds = [metres / seconds for metres, seconds in legs if seconds]
        return statistics.median(speeds) if speeds else None

    @property
    def length(self) -> float:
        """The length of the line, in metres."""
        return abs(self.distances.metres[-1] - self.distances.metres[0])

    @property
    def is_tiny(self) -> bool:
        """Whether its legs are far too short, as when km pass for metres and 7.05 for seconds."""
        legs = max(len(run.visits) for run in self.runs) - 1
        return self.length < legs * _SHORTEST_LEG


def _interpret(listing: Listing, stations: Stations | None) -> Interpretation:
    """Return the only believable reading of a table, or refuse it and say what to give.

    Speed tells readings apart, since times of day and seconds differ at least 36-fold, and the two
    decimal marks a thousandfold.
    """
    _check_listing(listing)
    distances = stations.place_points(listing) if stations else place_points(listing)
    cells = (t.cell for each in listing.services for ts in each.timings.values() for t in ts)
    entries = set(filter(None, (entry(cell.text) for cell in cells)))
    options, faults = [], []
    for notation in notations(entries, listing.options.times, listing.times):
        try:
            found = runs(listing, notation)
            options += [Interpretation(listing, notation, found, each) for each in distances]
        except ScenarioError as error:
            faults.append(error)
    if not options:
        raise faults[0]

    ambiguous = len({each.notation.kind for each in options}) > 1
    slowest = _WALKING if ambiguous else _SLOWEST
    kinds: dict[str, Interpretation] = {}
    long_enough = [each for each in options if not each.is_tiny]
    for each in long_enough if ambiguous and (long_enough or distances[0].assumed) else options:
        speed = each.speed
        if speed is None or slowest <= speed <= _FASTEST:
            kinds.setdefault(each.notation.kind, each)
    if len(kinds) == 1:
        return kinds.popitem()[1]
    if kinds:
        raise _ambiguous_times_error(*kinds.values())
    with errors_naming(stations.path) if stations else contextlib.nullcontext():
        raise _unbelievable_speed_error(options, faults)


def _check_listing(listing: Listing) -> None:
    """Refuse a table that holds no timetable, or one too large for any part to be chosen."""
    points, trains = len(listing.points), len(listing.services)
    if points > schema.MOST_POINTS or trains > schema.MOST_TRAINS:
        check_size(trains, points, "Split the table.")
    if points < 2 or not trains:
        lack = "fewer than two points" if points < 2 else "no trains"
        raise ScenarioError(f"found no timetable, since it has {lack}.")


def _ambiguous_times_error(of_day: Interpretation, elapsed: Interpretation) -> ScenarioError:
    """Make the error for numbers that are believable both as times of day and as seconds."""
    last = of_day.runs[0].visits[-1]
    by_clock, by_seconds = (f"{KMH * (each.speed or 0):.3g} km/h" for each in (of_day, elapsed))
    return last.cell.fault(
        f"that could be seconds or a time of day, {clock.whole(last.times[-1])}, for mean speeds "
        f"of {by_seconds} or {by_clock}. Choose with --times seconds or --times clock."
    )


def _unbelievable_speed_error(
    options: list[Interpretation], faults: list[ScenarioError]
) -> ScenarioError:
    """Make the error for a table in which none of the `options` gives a believable speed.

    `faults` are the errors of the notations in which the times could not be read at all.
    """
    first = options[0]
    speeds = {each.notation.description: KMH * (each.speed or 0) for each in reversed(options)}
    speeds_text = ", or ".join(
        f"{speed:.3g} km/h with {way}" for way, speed in reversed(speeds.items())
    )
    message = (
        f"read in {first.distances.unit}, the positions give a line of {first.length:,.0f} m and a "
        f'mean speed of {speeds_text}. Put their unit in this header, as in "Position (km)", or '
        "give --unit. If they are in another column, give --column position=HEADING."
    )
    if not all(each.notation.is_clock for each in options):
        message += " If it is the times that were misread, give --times clock, seconds or minutes."
    if faults:
        message += f" They were not read as times of day because {faults[0]}"
    return first.listing.heading.fault(message)


def only_reading(attempts: Attempts, stations: Stations | None) -> Interpretation:
    """Return the reading of the one layout that gives any, and refuse several or none."""
    found, faults = {}, []
    for layout, listing in attempts:
        try:
            if isinstance(listing, ScenarioError):
                raise listing
            found[layout] = _interpret(listing, stations)
        except ScenarioError as error:
            faults.append(error)
    if len(found) > 1:
        ways = ", or ".join(
            f"{each.listing.layout}, such as {quoted(each.runs[0].name)}" for each in found.values()
        )
        options = " or ".join(f"--layout {layout}" for layout in found)
        raise ScenarioError(f"it may have {ways}. Choose with {options}.")
    if not found:
        raise faults[0]
    return found.popitem()[1]
