"""Choosing the one reading of a table's numbers that gives its trains a believable speed."""

import itertools
import statistics
from typing import NamedTuple

from railax._errors import ScenarioError
from railax._formats.spreadsheet import positions
from railax._formats.spreadsheet.positions import Distances
from railax._formats.table.entries import entry, is_blank
from railax._formats.table.listing import Listing
from railax._formats.table.notation import Notation, notations
from railax._formats.table.runs import TrainTimes, runs
from railax._railway import clock
from railax._railway.names import quoted
from railax._railway.units import KMH
from railax._validation import schema
from railax._validation.plausibility import HIGHEST_LIMIT

_SLOWEST, _FASTEST = 0.5, HIGHEST_LIMIT  # m/s: mean speeds that are believable
_WALKING = 1.5  # m/s: where the times can be read in two ways, a slower reading is not chosen
_SHORTEST_LEG = 100.0  # m: and nor is one with shorter legs


class Meaning(NamedTuple):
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
        return abs(self.distances.metres[-1] - self.distances.metres[0])

    @property
    def is_tiny(self) -> bool:
        """Whether its legs are far too short, as when km pass for metres and 7.05 for seconds."""
        legs = max(len(run.visits) for run in self.runs) - 1
        return self.length < legs * _SHORTEST_LEG


def meaning(listing: Listing, unit: str | None, times: str | None) -> Meaning:
    """Return the only believable reading of a table, or refuse it and say what to give.

    Speed tells readings apart, since times of day and seconds differ at least 36-fold, and the two
    decimal marks a thousandfold.
    """
    _check_size(listing)
    distances = _distances(listing, unit)
    cells = (t.cell for each in listing.services for ts in each.timings.values() for t in ts)
    entries = set(filter(None, (entry(cell.text) for cell in cells)))
    options, faults = [], []
    for notation in notations(entries, times, listing.times):
        try:
            found = runs(listing, notation)
            options += [Meaning(listing, notation, found, each) for each in distances]
        except ScenarioError as error:
            faults.append(error)
    if not options:
        raise faults[0]

    contested = len({each.notation.kind for each in options}) > 1
    slowest = _WALKING if contested else _SLOWEST
    kinds: dict[str, Meaning] = {}
    roomy = [each for each in options if not each.is_tiny]
    for each in roomy if contested and (roomy or distances[0].assumed) else options:
        speed = each.speed
        if speed is None or slowest <= speed <= _FASTEST:
            kinds.setdefault(each.notation.kind, each)
    if len(kinds) == 1:
        return kinds.popitem()[1]
    if kinds:
        raise _two_readings(*kinds.values())
    raise _unbelievable(options, faults)


def _check_size(listing: Listing) -> None:
    points, trains = len(listing.points), len(listing.services)
    if points > schema.MOST_POINTS or not 0 < trains <= schema.MOST_TRAINS:
        raise ScenarioError(
            f"it has {points:,} points and {trains:,} trains, but the limits are "
            f"{schema.MOST_POINTS:,} points and from 1 to {schema.MOST_TRAINS:,} trains."
        )
    if points < 2:
        raise ScenarioError("found no timetable, since it has fewer than two points.")


def _distances(listing: Listing, unit: str | None) -> list[Distances]:
    """Return the readings of the positions that keep the points in order."""
    cells = list(listing.points.values())
    if positions.is_step(listing.heading.text) and is_blank(cells[0].text):
        cells[0] = cells[0]._replace(text="0")
    found = positions.readings(listing.heading.text, cells, unit)
    ordered = [each for each in found if not positions.disorder(each.metres)]
    if ordered:
        return ordered
    metres = found[0].metres
    k, names = positions.disorder(metres)[0], list(listing.points)
    if metres[k] == metres[k - 1]:
        raise cells[k].fault(f"{quoted(names[k])} cannot be where {quoted(names[k - 1])} is.")
    raise cells[k].fault("it does not follow on from the position before.")


def _two_readings(of_day: Meaning, elapsed: Meaning) -> ScenarioError:
    last = of_day.runs[0].visits[-1]
    speeds = [f"{KMH * (each.speed or 0):.3g} km/h" for each in (of_day, elapsed)]
    return last.cell.fault(
        f"that could be seconds or a time of day, {clock.whole(last.times[-1])}, for mean speeds "
        f"of {speeds[1]} or {speeds[0]}. Choose with --times seconds or --times clock."
    )


def _unbelievable(options: list[Meaning], faults: list[ScenarioError]) -> ScenarioError:
    first = options[0]
    speeds = {each.notation.description: KMH * (each.speed or 0) for each in reversed(options)}
    said = ", or ".join(f"{speed:.3g} km/h with {way}" for way, speed in reversed(speeds.items()))
    message = (
        f"read in {first.distances.unit}, the positions give a line of {first.length:,.0f} m and a "
        f'mean speed of {said}. Put their unit in this header, as in "Position (km)", or give '
        "--unit."
    )
    if not all(each.notation.is_clock for each in options):
        message += " If it is the times that were misread, give --times clock, seconds or minutes."
    if faults:
        message += f" They were not read as times of day because {faults[0]}"
    return first.listing.heading.fault(message)
