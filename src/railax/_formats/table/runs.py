"""Turning the cells that a table lists for each train into its working, in running order."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from railax._formats.assumptions import Dwells
from railax._formats.spreadsheet.sheets import SheetCell
from railax._formats.spreadsheet.words import Role
from railax._formats.table.dates import start_days
from railax._formats.table.directions import Way, ways
from railax._formats.table.listing import ListedTrain, Listing
from railax._formats.table.options import EQUAL
from railax._formats.table.times import Notation, is_twelve_hour, side_of, times_of
from railax._formats.workings import Call, Link, Working
from railax._railway.clock import DAY, NOON
from railax._railway.names import quoted

_OVERNIGHT = 0.75 * DAY  # a step back in time by more than this crosses midnight


class Visit(NamedTuple):
    """A train at a point where it has times."""

    point: str
    cell: SheetCell
    times: list[float]
    side: Role | None  # of a single time
    dwell: float | None
    has_half: bool  # whether it says am or pm

    @property
    def has_equal_times(self) -> bool:
        """Whether it is no pass, and has an arrival and a departure that are the same."""
        return self.side is not Role.PASS and len(self.times) == 2 and len(set(self.times)) == 1


class TrainTimes(NamedTuple):
    """A train's times as read from the table, in running order."""

    name: str
    heading: int  # -1 if it runs against the order of the points
    visits: list[Visit]
    untimed: dict[str, float]  # the dwell at each stop that has no time
    turned: bool = False  # whether it is the train before, which has turned back

    @property
    def start(self) -> float:
        return self.visits[0].times[-1]


def runs(listing: Listing, notation: Notation) -> list[TrainTimes]:
    """Read each train's times, so that they count on past midnight and never fall."""
    each_way = ways(listing, notation)
    twelve_hour = is_twelve_hour(
        [[notation.entry(t.cell) for ts in way.timings.values() for t in ts] for way in each_way]
    )
    found = [
        _read_run(service, way, listing, notation, twelve_hour)
        for service, way in zip(listing.services, each_way, strict=True)
    ]
    if notation.is_clock:
        found = _count_days(found, [service.half for service in listing.services])
    for run in found:
        _check_order(run)
    return found


def _read_run(
    service: ListedTrain, way: Way, listing: Listing, notation: Notation, twelve_hour: bool
) -> TrainTimes:
    """Read one train's times as they are written, and refuse a train that has no proper ends."""
    every = list(_visits(way, notation, twelve_hour))
    visits = [visit for visit in every if visit.times]
    if len(visits) < 2:
        raise service.heading.fault("this train needs times at two points at least.")
    if way.heading < 0 and not listing.options.both_ways:
        raise service.heading.fault(
            f"this train runs from {quoted(visits[0].point)} to {quoted(visits[-1].point)}, "
            "against the order of the points. If it should, give --direction both."
        )
    for end in every[0], every[-1]:
        if end.side is Role.PASS or not end.times:
            raise end.cell.fault("a train must start and end at a stop that has a time.")
    first, *between, last = visits
    # A zero may stand for the arrival that an origin lacks, or a destination's departure.
    if not first.times[0]:
        first = first._replace(times=[first.times[-1]] * len(first.times))
    if not last.times[-1]:
        last = last._replace(times=[last.times[0]] * len(last.times))
    if EQUAL in listing.options.pass_marks:
        between = [v._replace(side=Role.PASS) if v.has_equal_times else v for v in between]
    untimed = {v.point: v.dwell for v in every if not v.times and v.dwell is not None}
    turned = service.part > 1
    name = f"{service.name} ({service.part})" if turned else service.name
    return TrainTimes(name, way.heading, [first, *between, last], untimed, turned)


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


def _count_days(found: list[TrainTimes], halves: list[str]) -> list[TrainTimes]:
    """Put each train's times of day on the right day, from its date or else from those before it.

    `halves` has "a" or "p" for each train above which the header says am or pm.
    """
    days = start_days([run.visits[0].cell.text for run in found])
    counted: list[TrainTimes] = []
    undated: list[TrainTimes] = []
    for run, half, day in zip(found, halves, days, strict=True):
        if run.turned:
            visits = _count_past_midnight(run.visits, half, counted[-1].visits[-1].times[0])
        elif day is None:
            visits = _count_from_earlier_trains(run.visits, half, run.heading, undated)
            undated.append(run._replace(visits=visits))
        else:
            visits = _count_past_midnight(run.visits, half, 0)
            shift = DAY * (day - (visits[0].times[-1] - run.start) // DAY)
            visits = [visit._replace(times=[t + shift for t in visit.times]) for visit in visits]
        counted.append(run._replace(visits=visits))
    return counted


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


def _check_order(run: TrainTimes) -> None:
    """Refuse times that fall. Two may be equal, since tables are rounded to the minute."""
    times = [(time, visit.cell) for visit in run.visits for time in visit.times]
    for (before, _), (time, cell) in itertools.pairwise(times):
        if NOON <= before < NOON + 3600 and 3600 <= time < 7200:
            raise cell.fault('if these times are of twelve hours, mark the first "am" or "pm".')
        if time < before:
            hint = "" if time % DAY else " If this stands for no time, give it with --pass-mark."
            raise cell.fault(
                f"{quoted(run.name)} must be here later than at the point before, and must "
                f"arrive before it leaves.{hint}"
            )


def workings(found: list[TrainTimes], dwells: Dwells) -> tuple[list[Working], list[Link]]:
    """Turn runs into workings, and link each that has turned back to the one before it.

    Where a train turns back at a stop with one time, it arrives its dwell before that time.
    """
    made = [_working(run, dwells) for run in found]
    links = []
    for k, run in enumerate(found):
        if not run.turned:
            continue
        turn, (*calls, last) = found[k - 1].visits[-1], made[k - 1].calls
        arrival = turn.times[0]
        if len(turn.times) == 1 and turn.cell == run.visits[0].cell:
            dwell = dwells.at(turn.point) if turn.dwell is None else turn.dwell
            if dwell is None:
                raise turn.cell.fault("the train turns back here, so give --dwell, or both times.")
            arrival -= dwell
            made[k - 1] = made[k - 1]._replace(calls=[*calls, last._replace(arrival=arrival)])
        links.append(Link(made[k - 1].name, run.name, turn.point, True, run.start - arrival))
    return made, links


def _working(run: TrainTimes, dwells: Dwells) -> Working:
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
