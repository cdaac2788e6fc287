"""Turning the cells that a table lists for each train into its working, in running order."""

import itertools
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from railax._formats.assumptions import Dwells
from railax._formats.spreadsheet.sheets import SheetCell
from railax._formats.spreadsheet.words import Role
from railax._formats.table.outline import ListedTrain, Listing, Pairing, TimeCell
from railax._formats.table.times import Notation, is_twelve_hour, side_of, times_of
from railax._formats.workings import Call, Working
from railax._railway.clock import DAY, NOON
from railax._railway.names import quoted

_LONGEST_LEG = 0.4 * DAY  # times of day that differ by more have noon or midnight between them
_LAST_HOUR = DAY - 3600
_ORDER = (Role.ARRIVAL, None, Role.PASS, Role.DEPARTURE)
_OPPOSITE: dict[Role | None, Role] = {Role.ARRIVAL: Role.DEPARTURE, Role.DEPARTURE: Role.ARRIVAL}

_OVERNIGHT = 0.75 * DAY  # a step back in time by more than this crosses midnight


class Way(NamedTuple):
    """A train's direction, and its cells in running order."""

    heading: int  # -1 for a train that runs against the order of the points
    timings: dict[str, list[TimeCell]]  # by point, in the order in which it reaches them


def ways(listing: Listing, notation: Notation) -> list[Way]:
    """Find the direction of each train from its times, and put its cells in running order."""
    found = []
    for service in listing.services:
        timings = {p: _arrival_first(service.timings.get(p, [])) for p in listing.points}
        by_point = (_readable_times(each, notation) for each in timings.values())
        firsts = [times[0] for times in by_point if times]
        heading = -1 if _net_steps_forward(firsts, notation, listing.both_ways) < 0 else 1
        found.append(Way(heading, dict(list(timings.items())[::heading])))
    if not listing.both_ways:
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
        for pair in timings.values():
            if (
                pair
                and pair[0].pairing
                and all(len(_readable_times([t], notation)) == 1 for t in pair)
            ):
                votes[heading, pair[0].pairing] += _net_steps_forward(
                    _readable_times(pair, notation), notation, True
                )
    return {
        key
        for key, vote in votes.items()
        if vote < 0 or (vote == 0 and key == (-1, Pairing.BY_ORDER))
    }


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
    longest = _LONGEST_LEG if may_fall else _LAST_HOUR
    steps = [b - a for a, b in itertools.pairwise(times)]
    if notation.is_clock:
        steps = [step if -_LONGEST_LEG <= step <= longest else -step for step in steps]
    return sum((step > 0) - (step < 0) for step in steps)


class Visit(NamedTuple):
    """A train at a point where it has times."""

    point: str
    cell: SheetCell
    times: list[float]
    side: Role | None  # of a single time
    dwell: float | None
    has_half: bool  # whether it says am or pm


class TrainTimes(NamedTuple):
    """A train's times as read from the table, in running order."""

    name: str
    heading: int  # -1 if it runs against the order of the points
    visits: list[Visit]
    untimed: dict[str, float]  # the dwell at each stop that has no time

    @property
    def start(self) -> float:
        return self.visits[0].times[-1]


def runs(listing: Listing, notation: Notation) -> list[TrainTimes]:
    """Read each train's times, so that they count on past midnight and never fall."""
    each_way = ways(listing, notation)
    twelve_hour = is_twelve_hour(
        [[notation.entry(t.cell) for ts in way.timings.values() for t in ts] for way in each_way]
    )
    found: list[TrainTimes] = []
    for service, way in zip(listing.services, each_way, strict=True):
        every = list(_visits(way, notation, twelve_hour))
        visits = [visit for visit in every if visit.times]
        if len(visits) < 2:
            raise service.heading.fault("this train needs times at two points at least.")
        if way.heading < 0 and not listing.both_ways:
            raise service.heading.fault(
                f"this train runs from {quoted(visits[0].point)} to {quoted(visits[-1].point)}, "
                "against the order of the points. If it should, give --direction both."
            )
        for end in every[0], every[-1]:
            if end.side is Role.PASS or not end.times:
                raise end.cell.fault("a train must start and end at a stop that has a time.")
        if notation.is_clock:
            visits = _count_from_earlier_trains(visits, service.half, way.heading, found)
        _check_order(service, visits)
        untimed = {v.point: v.dwell for v in every if not v.times and v.dwell is not None}
        found.append(TrainTimes(service.name, way.heading, visits, untimed))
    return found


def _visits(way: Way, notation: Notation, twelve_hour: bool) -> Iterator[Visit]:
    """Yield a train's visit to each point where its cells hold a time or a dwell."""
    for point, timings in way.timings.items():
        times: list[float] = []
        sides = set()
        dwell, has_half = None, False
        last = None  # the last cell that holds a time or a dwell
        for cell, marked, _ in timings:
            found = notation.entry(cell)
            more, says_half = times_of(cell, found, notation, twelve_hour)
            sides.add(side_of(found, twelve_hour) or (marked if more else None))
            if more or found.dwell is not None:
                times = times + more
                dwell = found.dwell
                has_half = has_half or says_half
                last = cell
        if last is None:
            continue
        if len(times) > 2 or (Role.PASS in sides and len(set(times)) > 1):
            raise last.fault("a stop has two times at most, and a pass has one.")
        side = next((each for each in (Role.PASS, Role.ARRIVAL) if each in sides), None)
        yield Visit(point, last, times, side, dwell, has_half)


def _count_from_earlier_trains(
    visits: list[Visit], half: str, heading: int, earlier: list[TrainTimes]
) -> list[Visit]:
    """Count a train's times on from the trains listed before it, past midnight if need be.

    The two directions may alternate, or each may go through the day by itself.
    """
    last = next((run for run in reversed(earlier) if run.heading == heading), None)
    if last is None:
        return _count_past_midnight(visits, half, earlier[0].start if earlier else 0)
    counted = _count_past_midnight(visits, half, last.start)
    if counted[0].times[-1] >= last.start:
        return counted
    return _count_past_midnight(visits, half, max(last.start, earlier[-1].start))


def _count_past_midnight(visits: list[Visit], half: str, after: float) -> list[Visit]:
    """Add days or half days to a train's times, so that they follow each other and `after`.

    `after` is when the previous train leaves. `half` is "a" or "p" if the header says am or pm for
    this train. On a twelve-hour clock, only the train's first time need say which.
    """
    twelve_hour = bool(half) or visits[0].has_half
    latest = None
    counted = []
    for visit in visits:
        times = []
        for time in visit.times:
            period = DAY
            if twelve_hour and not visit.has_half and time < NOON + 3600:
                time = time % NOON + NOON * (latest is None and half == "p")
                period = DAY if latest is None else NOON
            while time < (after if latest is None else latest) - _OVERNIGHT * period / DAY:
                time += period
            latest = time
            times.append(latest)
        counted.append(visit._replace(times=times))
    return counted


def _check_order(service: ListedTrain, visits: list[Visit]) -> None:
    """Refuse times that fall. Two may be equal, since tables are rounded to the minute."""
    times = [(time, visit.cell) for visit in visits for time in visit.times]
    for (before, _), (time, cell) in itertools.pairwise(times):
        if NOON <= before < NOON + 3600 and 3600 <= time < 7200:
            raise cell.fault('if these times are of twelve hours, mark the first "am" or "pm".')
        if time < before:
            raise cell.fault(
                f"{quoted(service.name)} must be here later than at the point before, and must "
                "arrive before it leaves."
            )


def working(run: TrainTimes, dwells: Dwells) -> Working:
    """Turn a run into a working.

    A stop with one time gets its dwell before that time, or after it if the time is an arrival.
    """
    calls: list[Call] = []
    for visit in reversed(run.visits):
        arrival, departure = visit.times[0], visit.times[-1]
        passes = visit.side is Role.PASS
        on_the_way = calls and visit is not run.visits[0]
        if len(visit.times) == 1 and on_the_way and not passes:
            stop = dwells.at(visit.point) if visit.dwell is None else visit.dwell
            if stop is None:
                raise _first_stop_without_dwell(run, dwells).fault(
                    "give the dwell with --dwell, or both times, or brackets for a pass."
                )
            if visit.side is Role.ARRIVAL:  # but it cannot leave after its next time
                following = calls[-1].departure if len(calls) > 1 else calls[-1].arrival
                departure = min(arrival + stop, following or 0.0)
            arrival = departure - stop
        calls.append(Call(visit.point, arrival, departure, not passes))
    return Working(run.name, calls[::-1], run.untimed)


def _first_stop_without_dwell(run: TrainTimes, dwells: Dwells) -> SheetCell:
    """Return the cell of a run's first stop on the way that has one time and no dwell."""
    return next(
        visit.cell
        for visit in run.visits[1:-1]
        if len(visit.times) == 1
        and visit.side is not Role.PASS
        and visit.dwell is None
        and dwells.at(visit.point) is None
    )
