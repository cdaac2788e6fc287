"""The rows of transfers.txt, for an import to keep and an export to check."""

import bisect
import dataclasses
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from railax._formats.gtfs import values
from railax._formats.gtfs.feed import Feed

# Values of transfer_type.
_TIMED = 1
_NO_TRANSFER = 3
_LINKED = 4, 5  # one vehicle works both trips, and passengers may stay on board or may not


@dataclasses.dataclass(frozen=True)
class Selector:
    """The calls that one end of a row of transfers.txt applies to. A field may be empty.

    Attributes:
        stop: A stop or a station. With none, it is the end of a named trip that meets the other.
        trip: A trip_id.
        route: A route_id, unless there is a trip.
    """

    stop: str
    trip: str = ""
    route: str = ""

    @property
    def precedence(self) -> int:
        """The selector's weight when several rows match a transfer, highest for a named trip.

        GTFS ranks one trip above two routes, and a route above neither.
        """
        return 3 if self.trip else int(bool(self.route))


class Transfer(NamedTuple):
    """A row of transfers.txt."""

    start: Selector
    end: Selector
    minimum: float | None  # the least seconds, or None if the row bars the change
    is_linked: bool  # whether one vehicle works both trips
    is_timed: bool  # whether the second trip waits for the first


def read_transfers(feed: Feed) -> Iterator[Transfer]:
    """Yield each row of transfers.txt, which the feed must have."""
    ends = [f"{end}_{kind}_id" for end in ("from", "to") for kind in ("stop", "trip", "route")]
    for text, time, *ids in feed.rows(
        "transfers.txt", ["transfer_type"], ["min_transfer_time", *ends]
    ):
        start, end = (
            Selector(stop, trip, "" if trip else route) for stop, trip, route in (ids[:3], ids[3:])
        )
        kind = values.whole(text)
        minimum = None if kind == _NO_TRANSFER else float(values.whole(time) or 0)
        yield Transfer(start, end, minimum, kind in _LINKED, kind == _TIMED)


def next_departures(
    transfer: Transfer, arrivals: Mapping[str, float], departures: Mapping[str, float]
) -> list[tuple[str, str]]:
    """Pair each repeat of a transfer's first trip with the next of its second to leave.

    The times are by the repeats' names. Linked trips are one vehicle, so if several arrivals have
    the same next departure, only the last of them is paired.
    """
    leaving = sorted(departures, key=departures.__getitem__)
    pairs = []
    for name in sorted(arrivals, key=arrivals.__getitem__):
        k = bisect.bisect_left(leaving, arrivals[name], key=departures.__getitem__)
        onward = [other for other in leaving[k : k + 2] if other != name]
        if onward:
            pairs.append((name, onward[0]))
    if not transfer.is_linked:
        return pairs
    last_before = {second: first for first, second in pairs}
    return [(first, second) for second, first in last_before.items()]


def parent_stations(feed: Feed) -> dict[str, str]:
    """Return the parent_station of each stop that has one."""
    stops = feed.rows("stops.txt", ["stop_id"], ["parent_station"])
    return {stop: parent for stop, parent in stops if parent}
