"""A timetable as its publisher lists it, and the order in which its trains are to be listed.

A *working* is one train's list of calls. Of two trains that run the same way, the first to take the
track that they share is listed first, and a topological sort finds an order that keeps to this
rule.

Times are compared slot by slot. A *slot* is the arrival at a point or the departure from it: slots
2j and 2j + 1 belong to the jth point in the direction of travel.
"""

import heapq
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._errors import ScenarioError, note
from railax._formats.earth import Place, Places
from railax._formats.signalling.options import Signalling
from railax._railway import clock
from railax._railway.names import counted, listed, quoted

_Times = Float[ndarray, "trains slots"]  # NaN where a train has none
_Queue = Float[ndarray, " trains"]  # the trains' times at one slot
_Leads = Bool[ndarray, "trains trains"]  # whether the train of a row is ahead of that of a column


class _HasStart(Protocol):
    """A record of a train whose `start` is its first departure, or None if that is not known."""

    @property
    def start(self) -> float | None: ...


_Train = TypeVar("_Train", bound=_HasStart)


class Call(NamedTuple):
    """A train at a point. The times are None at a stop that has none."""

    point: str
    arrival: float | None
    departure: float | None
    stops: bool = True  # False for a pass
    exact: bool = True  # False if the times are only a guide


class Working(NamedTuple):
    """A train as a timetable lists it."""

    name: str
    calls: Sequence[Call]
    untimed: Mapping[str, float] = {}  # the dwell at each further stop, which has no time
    source: dict[str, Any] | None = None  # the train's keys that say where it came from
    stock: str | None = None  # the name of its stock, if its route was given one of its own

    @property
    def start(self) -> float | None:
        return self.calls[0].departure


class Link(NamedTuple):
    """A published connection between two workings, which are given by name."""

    arriving: str
    departing: str
    at: str
    same_unit: bool
    seconds: float | None  # from the arrival to the departure as published, if both have a time
    minimum: float = 0.0  # for passengers to change trains


class Timetable(NamedTuple):
    """The stations and the workings that an importer has read."""

    name: str
    positions: Mapping[str, float]
    workings: Sequence[Working]
    clock: bool = True  # whether the times are times of day
    falls_from: float | None = None  # the source's first position, if its positions counted down
    aliases: Mapping[str, str] = {}  # the point that each name or id in an option stands for
    links: Sequence[Link] = ()
    places: Mapping[str, Place] = {}  # of the stations that have coordinates
    shape: Places | None = None  # the corners of a polyline that the trains follow
    route_kind: str = ""  # such as "rail" or "metro", if all the trains' routes say the same
    is_measured: bool = True  # False while `positions` only orders the points, for a map to measure

    def heading(self, working: Working) -> int:
        """Return 1 for a train that runs towards higher positions, and -1 for a reverse one."""
        first, *_, last = working.calls
        return 1 if self.positions[first.point] <= self.positions[last.point] else -1


def starts_within(train: _HasStart, between: tuple[float, float] | None) -> bool:
    """Return whether a train starts between two times, inclusive, or has no known start."""
    return between is None or train.start is None or between[0] <= train.start <= between[1]


def trains_starting_between(
    trains: Sequence[_Train], between: tuple[float, float] | None
) -> list[_Train]:
    """Keep the trains that start between two times, and refuse a choice that leaves none."""
    kept = [train for train in trains if starts_within(train, between)]
    if not kept:
        known = [train.start for train in trains if train.start is not None]
        span = " and ".join(clock.whole(t) for t in (min(known), max(known)))
        raise ScenarioError(
            f"no train starts in the time given by --between. They start between {span}."
        )
    others = len(trains) - len(kept)
    if others:
        note(f"Left out: {counted(others, 'train')} starting outside the time of --between.")
    return kept


class _Reordering(Exception):
    """A change in the order of some trains, at a place where no rule lets them pass."""


def running_order(timetable: Timetable, signalling: Signalling) -> list[Working]:
    """Return the workings in running order, with the two directions merged by starting time.

    Published times settle the order, and times that are interpolated fill in for missing ones. If a
    train overtakes another outside a loop, the timetable is refused when there is a separation
    rule. With no rule, the trains of that direction are listed by starting time.
    """
    ways = []
    for heading in 1, -1:
        workings = [each for each in timetable.workings if timetable.heading(each) == heading]
        positions = {p: heading * x for p, x in list(timetable.positions.items())[::heading]}
        try:
            ways.append(_OneWayTraffic(workings, positions, signalling).in_order())
        except _Reordering as change:
            if signalling.separation:
                raise ScenarioError(
                    f"{change}, which the separation rule forbids. A train is overtaken only "
                    "where it stops at a station that --loop names. Give that, or leave out "
                    "--buffer, --cycle, --rule and the like, or choose trains that keep their "
                    "order, as with --between."
                ) from None
            note(f"Some trains change their order, so a separation rule needs --loop: {change}.")
            ways.append(sorted(workings, key=_start))
    return list(heapq.merge(*ways, key=_start))


def _start(working: Working) -> float:
    return working.start or 0.0


def _changes_of_place(before: _Queue, time: _Queue) -> Bool[ndarray, " trains"]:
    """Mark the trains that are new at a slot, or whose rank differs from that at the slot before.

    `before` and `time` are the trains' times at the two slots.
    """
    moved, both = ~np.isnan(time), ~np.isnan(before + time)
    old, new = (np.searchsorted(np.sort(each[both]), each[both]) for each in (before, time))
    moved[both] = old != new
    return moved


def _record_leads(
    leads: Int[ndarray, "trains trains"], k: int, lead: Int[ndarray, " trains"]
) -> None:
    """Record train `k`'s lead over each other train, wherever none is recorded yet.

    A lead is 1 if `k` is ahead, -1 if it is behind, and 0 if that is unknown. `leads` is changed in
    place, and stays antisymmetric.
    """
    others = np.flatnonzero((lead != 0) & (leads[k] == 0))
    leads[k, others], leads[others, k] = lead[others], -lead[others]


class _OneWayTraffic:
    """The trains of one direction, with their times at every slot, from which to sort them.

    `positions` must rise along that direction. Each train has its published times, and estimated
    ones that also cover the slots for which nothing exact is published.
    """

    def __init__(
        self, workings: Sequence[Working], positions: dict[str, float], signalling: Signalling
    ) -> None:
        self._workings, self._points = workings, list(positions)
        index = {p: j for j, p in enumerate(positions)}
        x = np.repeat(list(positions.values()), 2)  # the position of each slot
        self._published, self._estimated = np.full((2, len(workings), len(x)), np.nan)
        # True where a train leaves a loop in which it has stopped, and so may have been overtaken.
        self._leaves_loop = np.zeros(self._published.shape, bool)
        for k, working in enumerate(workings):
            first, *between, last = working.calls
            start, end = 2 * index[first.point] + 1, 2 * index[last.point]
            published, estimated = self._published[k], self._estimated[k]
            for call in working.calls:
                into = 2 * index[call.point]
                estimated[into], estimated[into + 1] = call.arrival, call.departure
                if call.exact or call is first or call is last:
                    published[into : into + 2] = estimated[into : into + 2]
            published[[start - 1, end + 1]] = estimated[[start - 1, end + 1]] = np.nan
            known = ~np.isnan(estimated)
            passed = start + np.flatnonzero(~known[start:end])
            estimated[passed] = np.interp(x[passed], x[known], estimated[known])
            if signalling.adds_signals:
                estimated[end + 1] = estimated[end]  # it shares a block with one that starts there
            if first.point in signalling.tracks.loops:
                estimated[start - 1] = estimated[start]  # so it follows one that stands there
            stops = {*working.untimed, *(call.point for call in between if call.stops)}
            for out in (2 * index[p] + 1 for p in stops.intersection(signalling.tracks.loops)):
                self._leaves_loop[k, out] = True
                if published[out - 1] == published[out]:  # so its arrival is not known
                    published[out - 1] = estimated[out - 1] = np.nan

    def in_order(self) -> list[Working]:
        """Sort the trains by estimated times, or by published ones alone if those contradict."""
        try:
            return self._sorted(self._leads(self._estimated))
        except _Reordering:
            return self._sorted(self._leads(self._published))

    def _leads(self, times: _Times) -> _Leads:
        """Find which of each two trains is ahead where they are first seen together.

        Raises `_Reordering` if two of them later swap anywhere but in a loop.
        """
        # Each pair's order where the two first meet, and at this slot: 1 is ahead, and -1 behind.
        first, current = np.zeros((2, len(times), len(times)), np.int8)
        for slot in range(1, times.shape[1]):
            time, present = times[:, slot].copy(), ~np.isnan(self._estimated[:, slot])
            waits = self._leaves_loop[:, slot]
            for k in np.flatnonzero(waits).tolist():
                # The order after a loop does not say which train reached it first.
                _record_leads(first, k, (present & self._came_first(k, slot)).astype(np.int8))
                may_pass = present & (current[k] > 0)
                current[k, may_pass] = current[may_pass, k] = 0
            for k in np.flatnonzero(waits | _changes_of_place(times[:, slot - 1], time)).tolist():
                lead = (time[k] < time).astype(np.int8) - (time < time[k])
                for j in np.flatnonzero(lead * current[k] < 0).tolist():
                    fast, slow = (k, j) if lead[j] > 0 else (j, k)
                    raise _Reordering(self._describe_overtaking(times, slot, fast, slow))
                _record_leads(first, k, lead)
                _record_leads(current, k, lead)
        return first > 0

    def _came_first(self, k: int, slot: int) -> Bool[ndarray, " trains"]:
        """Mark the trains that train `k` leads, at the first slot where their estimates differ.

        Only the slots before `slot` are looked at.
        """
        leads = self._estimated[:, :slot] - self._estimated[k, :slot]
        return leads[np.arange(len(leads)), np.argmax(abs(leads) > 0, axis=1)] > 0

    def _sorted(self, leads: _Leads) -> list[Working]:
        """Sort the trains topologically by who leads whom, and break ties by their starts."""
        starts, leaders_left = np.array(list(map(_start, self._workings))), leads.sum(axis=0)
        order = []
        for _ in starts:
            ready = np.flatnonzero(leaders_left == 0)
            if not len(ready):
                raise _Reordering(self._describe_cycle(leads, leaders_left > 0))
            k = ready[np.argmin(starts[ready])]
            order.append(self._workings[k])
            leaders_left -= leads[k]
            leaders_left[k] = -1
        return order

    def _describe_overtaking(self, times: _Times, slot: int, fast: int, slow: int) -> str:
        """Describe how train `fast` overtakes train `slow` before this slot, for a message."""
        last = np.flatnonzero(times[slow, :slot] < times[fast, :slot])[-1]
        start, end = (quoted(self._points[each // 2]) for each in (last, slot))
        where = f"at {end}" if start == end else f"between {start} and {end}"
        return f"{self._name(fast)} overtakes {self._name(slow)} {where}"

    def _describe_cycle(self, leads: _Leads, left: Bool[ndarray, " trains"]) -> str:
        """Describe a ring of trains, in which each leads the next and the last leads the first.

        `left` marks the trains that the topological sort could not place.
        """
        path: list[int] = []
        leader = int(np.argmax(left))
        while leader not in path:
            path.append(leader)
            leader = int(np.argmax(leads[:, leader] & left))
        names = listed(map(self._name, sorted(path[path.index(leader) :])), 9)
        return f"the trains {names} join the line and pass each other in no one order"

    def _name(self, k: int) -> str:
        return quoted(self._workings[k].name)
