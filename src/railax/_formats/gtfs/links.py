"""The connections among imported journeys: the trips of one vehicle, and the named transfers.

One vehicle works the parts of a trip that turns back, two trips that transfers.txt links, and the
successive trips of a block. Where those disagree, the first of them counts.
"""

import datetime
import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from railax._errors import ScenarioError, note, warn
from railax._formats.gtfs.feed import Feed
from railax._formats.gtfs.service import Calendar
from railax._formats.gtfs.transfers import (
    Transfer,
    next_departures,
    parent_stations,
    read_transfers,
)
from railax._formats.gtfs.trips import Journey, end_of, read_stop_times, start_of
from railax._formats.workings import Call, Link, Working
from railax._railway.names import counted, listed, quoted


class _Train(NamedTuple):
    """An imported journey, and the working that it became."""

    journey: Journey
    working: Working


_Pair = tuple[_Train, _Train]  # one that arrives, and one that departs


def read_links(
    feed: Feed,
    date: datetime.date,
    chosen: Sequence[Journey],
    workings: Sequence[Working],
    whole: Sequence[Journey],
) -> list[Link]:
    """Find the connections among the `chosen` journeys, which became these `workings`.

    `whole` has the journeys before any was cut down to the stretch.
    """
    trains = list(map(_Train, chosen, workings))
    by_trip = defaultdict(list)
    for train in trains:
        by_trip[train.journey.trip].append(train)
    transfers = _named_transfers(feed, by_trip)
    linked = [pair for each in transfers if each.is_linked for pair in _soonest(each, by_trip)]
    rows = {each.trip: each.rows for each in whole}

    def hands_over(first: _Train, second: _Train) -> bool:
        """Return whether two trains have the true end of one trip and the start of the next."""
        ends = first.journey.rows[-1].sequence == rows[first.journey.trip][-1].sequence
        return ends and second.journey.rows[0].sequence == rows[second.journey.trip][0].sequence

    between_trips = [
        pair for pair in (*linked, *_in_blocks(feed, date, trains)) if hands_over(*pair)
    ]
    links = _units([*_turning_back(trains), *between_trips])
    parents = parent_stations(feed) if transfers else {}
    for transfer in transfers:
        for link in _changes(transfer, by_trip, parents):
            known = links.setdefault(link[:3], link)
            links[link[:3]] = known._replace(minimum=max(known.minimum, link.minimum))
    units = sum(link.same_unit for link in links.values())
    if units:
        note(f"A unit goes on from one train to the next {counted(units, 'time')}.")
    if len(links) > units:
        note(f"transfers.txt gives {counted(len(links) - units, 'connection')}.")
    return list(links.values())


def _turning_back(trains: Sequence[_Train]) -> Iterator[_Pair]:
    """Yield each two parts of a journey that share the call at which it turns back."""
    for first, second in itertools.pairwise(trains):
        a, b = first.journey, second.journey
        if (a.name, a.day, a.part + 1) == (b.name, b.day, b.part) and a.reverse != b.reverse:
            yield first, second


def _in_blocks(feed: Feed, date: datetime.date, trains: Sequence[_Train]) -> Iterator[_Pair]:
    """Yield each two trains of a block between which its vehicle works no other trip.

    The repeats of a trip in frequencies.txt are left out, since one vehicle cannot work them all.
    """
    trips = {
        trip: (block, service)
        for trip, service, block in feed.rows("trips.txt", ["trip_id"], ["service_id", "block_id"])
        if block
    }
    blocks = defaultdict(list)
    for train in trains:
        if train.journey.name in trips:
            blocks[trips[train.journey.name][0], train.journey.day].append(train)
    pairs = [
        (key, pair)
        for key, own in blocks.items()
        for pair in itertools.pairwise(sorted(own, key=lambda train: train.working.start or 0.0))
        if _meet(*pair) and pair[0].journey.name != pair[1].journey.name
    ]
    wanted, imported = {block for (block, _), _ in pairs}, {train.journey.trip for train in trains}
    others = {
        trip: each for trip, each in trips.items() if each[0] in wanted and trip not in imported
    }
    starts = defaultdict(list)  # of the other trips, by block and day
    if others:
        dates = {day: date + datetime.timedelta(day) for _, day in blocks}
        running = Calendar(
            feed, {service for _, service in others.values()}, dates.values()
        ).running
        others = {
            t: e for t, e in others.items() if any((e[1], d) in running for d in dates.values())
        }
        for trip, rows in read_stop_times(feed, others).items() if others else ():
            for day in (day for day in dates if (others[trip][1], dates[day]) in running):
                starts[others[trip][0], day].append(start_of(rows))
    for key, (first, second) in pairs:
        since, until = end_of(first.journey.rows) or 0.0, start_of(second.journey.rows) or 0.0
        if not any(start is not None and since <= start < until for start in starts[key]):
            yield first, second


def _meet(first: _Train, second: _Train) -> bool:
    return first.working.calls[-1].point == second.working.calls[0].point


def _units(pairs: Sequence[_Pair]) -> dict[tuple[str, str, str], Link]:
    """Make a link of each pair that can be one unit, by its trains and its station."""
    links: dict[tuple[str, str, str], Link] = {}
    arrived, left, overlapping = set(), set(), []
    for first, second in (pair for pair in pairs if _meet(*pair)):
        link = _link(first, second, first.working.calls[-1], second.working.calls[0], True)
        if (link.seconds or 0.0) < 0:
            overlapping.append(f"{quoted(link.arriving)} and {quoted(link.departing)}")
        elif link.arriving not in arrived and link.departing not in left:
            arrived.add(link.arriving)
            left.add(link.departing)
            links[link[:3]] = link
    if overlapping:
        warn(
            "the feed has one vehicle leave before it arrives, so these were not made one unit: "
            f"{listed(dict.fromkeys(overlapping), between='; ')}."
        )
    return links


def _link(first: _Train, second: _Train, arrives: Call, leaves: Call, same_unit: bool) -> Link:
    """Make the link from one train's call to another's at the same station."""
    known = arrives.arrival is not None and leaves.departure is not None
    seconds = (leaves.departure or 0.0) - (arrives.arrival or 0.0) if known else None
    return Link(first.working.name, second.working.name, arrives.point, same_unit, seconds)


def _named_transfers(feed: Feed, by_trip: Mapping[str, list[_Train]]) -> list[Transfer]:
    """Read the rows of transfers.txt that allow a change between two imported trips."""
    try:
        rows = list(read_transfers(feed)) if feed.has("transfers.txt") else []
    except ScenarioError as error:
        warn(f"no transfers were imported. {error}")
        return []
    return [
        r for r in rows if r.minimum is not None and {r.start.trip, r.end.trip} <= by_trip.keys()
    ]


def _soonest(transfer: Transfer, by_trip: Mapping[str, list[_Train]]) -> Iterator[_Pair]:
    """Pair each train of a linked trip with the next to leave of the trip that it is linked to."""
    arriving, departing = (
        {train.working.name: train for train in by_trip[end.trip]}
        for end in (transfer.start, transfer.end)
    )
    arrivals = {name: train.working.calls[-1].arrival or 0.0 for name, train in arriving.items()}
    departures = {name: train.working.start or 0.0 for name, train in departing.items()}
    for first, second in next_departures(transfer, arrivals, departures):
        yield arriving[first], departing[second]


def _changes(
    transfer: Transfer, by_trip: Mapping[str, list[_Train]], parents: Mapping[str, str]
) -> Iterator[Link]:
    """Yield the link from each train of a transfer's first trip to the next of its second."""

    def calls(train: _Train, stop: str, arrives: bool) -> list[Call]:
        """Return the calls at which passengers leave or join a train, at a stop or its station."""
        rows = train.working.source["gtfs"]["calls"] if train.working.source else ()
        points = {point for point, own, _ in rows if stop in (own, parents.get(own))}
        usable = train.working.calls[1:] if arrives else train.working.calls[:-1]
        if not stop:
            return [usable[-1 if arrives else 0]]
        ends = train.working.calls[0], train.working.calls[-1]
        return [call for call in usable if call.point in points and (call.stops or call in ends)]

    for first in by_trip[transfer.start.trip]:
        links = [
            _link(first, second, arrives, leaves, False)
            for second in by_trip[transfer.end.trip]
            for arrives in calls(first, transfer.start.stop, True)
            for leaves in calls(second, transfer.end.stop, False)
            if arrives.point == leaves.point and first is not second
        ]
        possible = [link for link in links if (link.seconds or 0.0) >= 0]
        if possible:
            soonest = min(possible, key=lambda link: link.seconds or 0.0)
            yield soonest._replace(minimum=transfer.minimum or 0.0)
