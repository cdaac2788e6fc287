"""The direction of each train in a table, which is the order in which its cells are read."""

import itertools
from collections import Counter
from typing import NamedTuple

from railax._formats.spreadsheet.words import Role
from railax._formats.table.listing import Listing, Pairing, TimeCell
from railax._formats.table.notation import Notation
from railax._railway.clock import DAY

_LONGEST_LEG = 0.4 * DAY  # times of day that differ by more have noon or midnight between them
_LAST_HOUR = DAY - 3600
_ORDER = (Role.ARRIVAL, None, Role.PASS, Role.DEPARTURE)
_OPPOSITE: dict[Role | None, Role] = {Role.ARRIVAL: Role.DEPARTURE, Role.DEPARTURE: Role.ARRIVAL}


class Way(NamedTuple):
    """A train's direction, and its cells in running order."""

    heading: int  # -1 for a train that runs against the order of the points
    timings: dict[str, list[TimeCell]]  # as it meets them


def ways(listing: Listing, notation: Notation) -> list[Way]:
    """Find the direction of each train from its times, and put its cells in running order."""
    found = []
    for service in listing.services:
        timings = {p: _arrival_first(service.timings.get(p, [])) for p in listing.points}
        by_point = (_times(each, notation) for each in timings.values())
        firsts = [times[0] for times in by_point if times]
        heading = -1 if _rises(firsts, notation, listing.both_ways) < 0 else 1
        found.append(Way(heading, dict(list(timings.items())[::heading])))
    if not listing.both_ways:
        return found
    swapped = _swapped_directions(found, notation)

    def sided(timing: TimeCell, heading: int) -> TimeCell:
        swap = (heading, timing.pairing) in swapped
        return timing._replace(side=_OPPOSITE.get(timing.side, timing.side)) if swap else timing

    return [
        Way(h, {p: _arrival_first([sided(t, h) for t in each]) for p, each in timings.items()})
        for h, timings in found
    ]


def _swapped_directions(found: list[Way], notation: Notation) -> set[tuple[int, Pairing]]:
    """Find the directions of travel for which a point's row of arrivals holds the departures.

    A train that reads upwards comes to the lower row first, unless the marks hold for it too.
    The dwells show which. With none, marks are believed.
    """
    votes: Counter[tuple[int, Pairing]] = Counter({(-1, Pairing.BY_ORDER): 0})
    for heading, timings in found:
        for pair in timings.values():
            if pair and pair[0].pairing and all(len(_times([t], notation)) == 1 for t in pair):
                votes[heading, pair[0].pairing] += _rises(_times(pair, notation), notation, True)
    return {key for key, vote in votes.items() if vote < (key == (-1, Pairing.BY_ORDER))}


def _arrival_first(timings: list[TimeCell]) -> list[TimeCell]:
    return sorted(timings, key=lambda timing: _ORDER.index(timing.side))


def _times(timings: list[TimeCell], notation: Notation) -> list[float]:
    """Return those of the cells' times that can be read, with no regard to am or pm."""
    stamps = (stamp for timing in timings for stamp in notation.entry(timing.cell).stamps)
    times = ((notation.seconds(stamp), stamp.extra) for stamp in stamps)
    return [time + extra for time, extra in times if time is not None]


def _rises(times: list[float], notation: Notation, may_fall: bool) -> int:
    """Count the steps that go forwards in time, less those that go back."""
    longest = _LONGEST_LEG if may_fall else _LAST_HOUR
    steps = [b - a for a, b in itertools.pairwise(times)]
    if notation.is_clock:
        steps = [step if -_LONGEST_LEG <= step <= longest else -step for step in steps]
    return sum((step > 0) - (step < 0) for step in steps)
