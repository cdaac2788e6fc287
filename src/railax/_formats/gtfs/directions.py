"""The direction of each trip, told by the order of its calls, since feeds label it loosely."""

import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from railax._formats.gtfs.journeys import Journey, patterns
from railax._formats.gtfs.shapes import Place
from railax._formats.gtfs.stations import Stations

_Order = Mapping[str, int]  # each station's place among a trip's calls
_Calls = tuple[str, ...]


def one_way(
    journeys: list[Journey], unlabelled: Collection[str], stations: Stations
) -> tuple[list[Journey], int]:
    """Drop the unlabelled trips that run against the labelled ones, and count those dropped."""
    if not unlabelled:
        return journeys, 0
    labelled = patterns((each for each in journeys if each.trip not in unlabelled), stations.of)
    orders = [_order(pattern.stations) for pattern in labelled]
    doubtful = {each.stops for each in journeys if each.trip in unlabelled}
    against = {stops for stops in doubtful if _agreement(_calls(stops, stations), orders) < 0}
    kept = [each for each in journeys if not (each.trip in unlabelled and each.stops in against)]
    return kept, sum(each.day == 0 for each in journeys) - sum(each.day == 0 for each in kept)


def both_ways(journeys: list[Journey], leading: Iterable[str], stations: Stations) -> list[Journey]:
    """Mark as reverse the journeys that run against the first of the `leading` trips."""
    rank = {trip: k for k, trip in enumerate(leading)}
    ranked = sorted(journeys, key=lambda each: (each.day != 0, rank[each.trip]))
    votes = dict.fromkeys((_calls(each.stops, stations) for each in ranked), 0)
    orders: list[_Order] = []
    headings: dict[_Calls, int] = {}
    while votes:
        calls = max(votes, key=lambda each: abs(votes[each]))
        vote = votes.pop(calls) or _bearing(calls, orders, stations)
        headings[calls] = -1 if vote < 0 else 1
        orders.append(_order(calls[:: headings[calls]]))
        votes = {each: count + _agreement(each, orders[-1:]) for each, count in votes.items()}
    return [each._replace(reverse=headings[_calls(each.stops, stations)] < 0) for each in journeys]


def _calls(stops: Iterable[str], stations: Stations) -> _Calls:
    return tuple(stations.of[stop] for stop in stops)


def _order(calls: _Calls) -> _Order:
    return {station: k for k, station in enumerate(calls)}


def _agreement(calls: _Calls, orders: Iterable[_Order]) -> int:
    """Count the pairs of calls that other trips make in the same order, less those reversed."""
    ranks = ([order[station] for station in calls if station in order] for order in orders)
    return sum((b > a) - (b < a) for rank in ranks for a, b in itertools.pairwise(rank))


def _bearing(calls: _Calls, orders: Sequence[_Order], stations: Stations) -> float:
    """Return a positive number if a trip heads the same way on the map as the others.

    This settles a trip that shares no two stations with any other.
    """

    def chord(names: Iterable[str]) -> Place:
        places = [stations.places[name] for name in names if name in stations.places]
        return places[-1] - places[0] if places else np.zeros(3)

    touching = [order for order in orders if not order.keys().isdisjoint(calls)]
    return sum(float(chord(calls) @ chord(order)) for order in touching or orders)
