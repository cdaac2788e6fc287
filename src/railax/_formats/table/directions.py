"""Telling from a train's times which way it runs, and putting its cells in running order."""

import itertools
from collections import Counter
from typing import NamedTuple

from railax._formats.spreadsheet.words import Role
from railax._formats.table.listing import Listing, Pairing, TimeCell
from railax._formats.table.times import LONGEST_LEG, Notation
from railax._railway.clock import DAY

_LAST_HOUR = DAY - 3600
_ORDER = (Role.ARRIVAL, None, Role.PASS, Role.DEPARTURE)
_OPPOSITE: dict[Role | None, Role] = {Role.ARRIVAL: Role.DEPARTURE, Role.DEPARTURE: Role.ARRIVAL}


class Way(NamedTuple):
    """A train's direction, and its cells in running order."""

    heading: int  # -1 for a train that runs against the order of the points
    timings: dict[str, list[TimeCell]]  # by point, in the order in which it reaches them


def ways(listing: Listing, notation: Notation) -> list[Way]:
    """Find the direction of each train from its times, and put its cells in running order."""
    found, both_ways = [], listing.options.both_ways
    for service in listing.services:
        timings = {p: _arrival_first(service.timings.get(p, [])) for p in listing.points}
        by_point = (_readable_times(each, notation) for each in _sure_timings(timings, notation))
        firsts = [next(filter(None, times), 0.0) for times in by_point if times]
        heading = -1 if _net_steps_forward(firsts, notation, both_ways) < 0 else 1
        found.append(Way(heading, dict(list(timings.items())[::heading])))
    if not both_ways:
        return found
    swapped = _swapped_directions(found, notation)

    def with_true_side(timing: TimeCell, heading: int) -> TimeCell:
        swap = (heading, timing.pairing) in swapped
        return timing._replace(side=_OPPOSITE.get(timing.side, timing.side)) if swap else timing

    return [
        Way(
            h,
            {
                p: _arrival_first([with_true_side(t, h) for t in each])
                for p, each in timings.items()
            },
        )
        for h, timings in found
    ]


def _swapped_directions(found: list[Way], notation: Notation) -> set[tuple[int, Pairing]]:
    """Find the directions of travel for which a point's row of arrivals holds the departures.

    A reverse train reads up the table, so it may arrive in a point's lower row and leave in the
    upper one. Its dwells show whether it does, since an arrival comes before its departure. If they
    show nothing, rows that are marked are believed, and unmarked rows are swapped for reverse
    trains. Each result is a heading, with the kind of pairing that it applies to.
    """
    votes: Counter[tuple[int, Pairing]] = Counter({(-1, Pairing.BY_ORDER): 0})
    for heading, timings in found:
        for pair in _sure_timings(timings, notation):
            if pair[0].pairing and all(len(_readable_times([t], notation)) == 1 for t in pair):
                votes[heading, pair[0].pairing] += _net_steps_forward(
                    _readable_times(pair, notation), notation, True
                )
    return {
        key
        for key, vote in votes.items()
        if vote < 0 or (vote == 0 and key == (-1, Pairing.BY_ORDER))
    }


def _sure_timings(timings: dict[str, list[TimeCell]], notation: Notation) -> list[list[TimeCell]]:
    """Return a train's cells at each point where it has times, less a zero beside a time at an end.

    Such a zero may stand for no time, so it says nothing about the train's direction.
    """
    timed = [each for each in timings.values() if any(notation.entry(t.cell).stamps for t in each)]
    for end in (0, -1) if timed else ():
        sure = [t for t in timed[end] if not all(s.is_zero for s in notation.entry(t.cell).stamps)]
        timed[end] = sure or timed[end]
    return timed


def _arrival_first(timings: list[TimeCell]) -> list[TimeCell]:
    return sorted(timings, key=lambda timing: _ORDER.index(timing.side))


def _readable_times(timings: list[TimeCell], notation: Notation) -> list[float]:
    """Return those of the cells' times that can be read, with no regard to am or pm."""
    stamps = (stamp for timing in timings for stamp in notation.entry(timing.cell).stamps)
    times = ((notation.seconds(stamp), stamp.extra) for stamp in stamps)
    return [time + extra for time, extra in times if time is not None]


def _net_steps_forward(times: list[float], notation: Notation, may_fall: bool) -> int:
    """Count the steps that go forwards in time, less those that go back.

    Between times of day, a very long step is taken to cross noon or midnight, and so counts the
    other way. Unless the times `may_fall`, as a reverse train's do, a step forwards must be nearly
    a whole day for that.
    """
    longest = LONGEST_LEG if may_fall else _LAST_HOUR
    steps = [b - a for a, b in itertools.pairwise(times)]
    if notation.is_clock:
        steps = [step if -LONGEST_LEG <= step <= longest else -step for step in steps]
    return sum((step > 0) - (step < 0) for step in steps)
