"""Pairing the repeats of two trips for transfers.txt, when an export lists each repeat as a trip.

A row that links two trips, or makes one wait for the other, holds only from each repeat to the next
to leave. Any other row holds between every two.
"""

from collections.abc import Mapping, Sequence

from railax._errors import ScenarioError
from railax._formats.gtfs.feed import Feed
from railax._formats.gtfs.new_trips import Listings
from railax._formats.gtfs.transfers import next_departures, parent_stations, read_transfers
from railax._formats.gtfs.trips import Frequencies, StopTime, end_of, read_stop_times, start_of
from railax._railway.clock import DAY

# The new trips that a row joins, by its from_trip_id, to_trip_id, from_stop_id and to_stop_id.
RepeatPairs = Mapping[tuple[str, ...], list[tuple[str, str]]]


def pair_repeats(feed: Feed, trips: Listings) -> RepeatPairs:
    """Pair the repeats for each row that joins only some of them, by their published times.

    A row is left out if one of its trips stays in frequencies.txt, or has no times.
    """
    listed = {source for source, new in trips.items() if new[0].trip_id != source}
    try:
        rows = list(read_transfers(feed)) if listed and feed.has("transfers.txt") else []
    except ScenarioError:  # which copying the file reports
        return {}
    rows = [r for r in rows if (r.is_linked or r.is_timed) and {r.start.trip, r.end.trip} & listed]
    if not rows:
        return {}
    calls = read_stop_times(feed, {end.trip for row in rows for end in (row.start, row.end)})
    frequencies, parents = Frequencies.read(feed, calls), parent_stations(feed)

    def times(trip: str, time: float) -> dict[str, float]:
        return {name: time + s for name, s in frequencies.repeats(trip, calls[trip]).items()}

    pairs: dict[tuple[str, ...], list[tuple[str, str]]] = {}
    for row in rows:
        first, second = row.start.trip, row.end.trip
        arriving, departing = calls[first], calls[second]
        if row.is_timed:
            arriving = _calls_at(arriving, row.start.stop, parents)
            departing = _calls_at(departing, row.end.stop, parents)
        arrival, departure = end_of(arriving), start_of(departing)
        stays_repeated = any(t in frequencies.starts and t not in listed for t in (first, second))
        if arrival is None or departure is None or stays_repeated:
            continue
        arrivals = times(first, arrival)
        same_day = next_departures(row, arrivals, times(second, departure))
        next_day = next_departures(row, arrivals, times(second, departure + DAY))
        pairs[first, second, row.start.stop, row.end.stop] = same_day or next_day
    return pairs


def _calls_at(rows: Sequence[StopTime], stop: str, parents: Mapping[str, str]) -> list[StopTime]:
    """Return a trip's rows at a stop or its station, or all its rows if no stop is given."""
    return [row for row in rows if not stop or stop in (row.stop, parents.get(row.stop))]
