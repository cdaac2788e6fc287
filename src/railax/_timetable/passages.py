"""The numbering of a scenario's passages and events.

A *passage* is one train at one point of its run, or at a *mark*: a place between two points where
the separation rule needs its time.

The numbering depends on which times, stops and speeds are given where, and not on their values. So
it serves every scenario that differs in its numbers alone.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from railax._numerics.arrays import AnyArray, namespace
from railax._railway.scenario import Scenario
from railax._railway.separation import Mark, rule_of
from railax._railway.train import POINT_KEYS, Train

ByPassage = Int[ndarray, " passages"]
ByTrain = Int[ndarray, " trains"]
ByLeg = Float[ndarray, " legs"]
Some = Int[ndarray, " some"]  # passages, unless it is said otherwise
EventTimes = Float[ndarray, " events"]
# The running time up to each passage, without dwells. It counts on from one train to the next, so
# only differences within a train mean anything.
RunningClock = Float[ndarray, " passages"]


class Itinerary(NamedTuple):
    """A train's route, and the points at which each of its keys has entries, without its times.

    Points are given by their indices. The fields from `stops` to `penalties` follow `POINT_KEYS`.
    """

    origin: int
    destination: int
    has_duration: bool
    ends_free: bool
    length: float  # of the train, if the separation rule heeds that
    marks: tuple[Mark, ...]
    may_wait: bool  # whether it may stand beyond its dwell at any stop
    stops: tuple[int, ...]
    times: tuple[int, ...]
    windows: tuple[int, ...]
    arrival_windows: tuple[int, ...]
    speeds: tuple[int, ...]
    speed_windows: tuple[int, ...]
    penalties: tuple[int, ...]
    halt: int | None = None  # in a re-plan, the index of the mark at which it comes to rest

    @property
    def heading(self) -> int:
        return 1 if self.origin < self.destination else -1

    @property
    def points(self) -> range:
        return range(self.origin, self.destination + self.heading, self.heading)

    @property
    def calls(self) -> tuple[int, ...]:
        """The points at which the train starts, stops and ends, in running order."""
        return _calls(self.origin, self.stops, self.destination)


class Handover(NamedTuple):
    """Two trains, by number, that one unit works in turn."""

    arriving: int
    departing: int
    stands: bool  # whether the unit holds a running line between the two


@dataclass(frozen=True, eq=False)
class Passages:
    """The numbers of a fleet's passages and events. Passages go train by train, in running order.

    An *event* is something with a time: each passage, then the arrival at each of the `waits`, then
    each of the `lateness_slacks`, and last of all time zero.

    Attributes:
        itineraries: One for each train.
        soft_arcs: How many arcs need a lateness slack. Only a re-plan, as it is given to the
            solver, has any.
        handovers: The trains that share a unit, if the separation rule heeds that.
    """

    itineraries: tuple[Itinerary, ...]
    soft_arcs: int = 0
    handovers: tuple[Handover, ...] = ()

    @staticmethod
    def of(scenario: Scenario) -> "Passages":
        """Return a scenario's passages. Scenarios with equal itineraries share a cached object."""
        index = scenario.line._index.__getitem__
        rule = scenario.separation and rule_of(scenario.separation, scenario.line)

        @cache  # most trains repeat another's calls
        def fields_from_rule(stock: str, *names: str) -> tuple[float, tuple[Mark, ...], bool]:
            """Return an itinerary's `length`, `marks` and `may_wait`, given its calls' names."""
            if not (rule and rule.heeds_length):
                return 0.0, (), False
            length = float(scenario.stock[stock].length)
            origin, *stops, end = map(index, names)
            return length, rule.marks(_calls(origin, stops, end), length), True

        def points_by_key(train: Train) -> list[Any]:
            return [tuple(map(index, train._as_solved(key))) for key in POINT_KEYS]

        itineraries = tuple(
            Itinerary(
                index(train.origin),
                index(train.destination),
                train.duration is not None,
                train._ends_free,
                *fields_from_rule(train.stock, train.origin, *train.stops, train.destination),
                *points_by_key(train),
            )
            for train in scenario.trains
        )
        return _cached_passages(itineraries, 0, handovers_of(scenario))

    def __len__(self) -> int:
        return int(self.last[-1]) + 1

    @cached_property
    def _first_point(self) -> Int[ndarray, " bounds"]:
        """The index in `named` at which each train's points begin, and then its length."""
        return np.cumsum([0, *(len(i.points) for i in self.itineraries)])

    def _index_in_named(self, train: Some, point: Some) -> Some:
        """Return the index in `named` of each of these trains at each of these points."""
        origin = np.array([i.origin for i in self.itineraries])
        return self._first_point[train] + np.abs(point - origin[train])

    @cached_property
    def heading(self) -> ByTrain:
        """The direction of each train: 1 towards higher positions, and -1 in reverse."""
        return np.array([i.heading for i in self.itineraries])

    @cached_property
    def marks(self) -> Some:
        """The passages that are at marks."""
        train, after = _entries([[mark.after for mark in i.marks] for i in self.itineraries])
        return self._index_in_named(train, after) + 1 + np.arange(len(train))

    @cached_property
    def named(self) -> Some:
        """The passages that are at points."""
        return np.delete(np.arange(len(self)), self.marks)

    @cached_property
    def point(self) -> ByPassage:
        """The point of each passage. For a mark, it is the signal that it is measured from."""
        point = np.empty(len(self), int)
        runs = [np.arange(i.origin, i.points.stop, i.heading) for i in self.itineraries]
        point[self.named] = np.concatenate(runs)
        point[self.marks] = [mark.signal for i in self.itineraries for mark in i.marks]
        return point

    @cached_property
    def beyond(self) -> Float[ndarray, " passages"]:
        """The metres by which each passage lies past its `point`, as the train runs."""
        beyond = np.zeros(len(self))
        beyond[self.marks] = [mark.beyond for i in self.itineraries for mark in i.marks]
        return beyond

    @cached_property
    def train(self) -> ByPassage:
        """The train of each passage."""
        return np.repeat(np.arange(len(self.first)), self.last - self.first + 1)

    @cached_property
    def last(self) -> ByTrain:
        """The passage at each train's destination."""
        return self._first_point[1:] - 1 + np.cumsum([len(i.marks) for i in self.itineraries])

    @cached_property
    def first(self) -> ByTrain:
        """The passage at each train's origin."""
        return np.append(0, self.last[:-1] + 1)

    @cached_property
    def vacates(self) -> ByTrain:
        """The passage at which each train's unit is gone from the train's destination.

        That is the train's last passage, unless the unit stands there until it leaves as another.
        """
        vacates = self.last.copy()
        for arriving, departing, stands in self.handovers:
            if stands:
                vacates[arriving] = self.first[departing]
        return vacates

    def at(self, train: Some, point: Some) -> Some:
        """Return the passage of each of these trains at each of these points."""
        return self.named[self._index_in_named(train, point)]

    @cached_property
    def given(self) -> dict[str, Int[ndarray, "..."]]:
        """The passages of every train's entries, for each of a train's mappings such as `times`."""
        return {
            key: self.at(*_entries([getattr(i, key) for i in self.itineraries]))
            for key in POINT_KEYS
        }

    @cached_property
    def halts(self) -> Some:
        """The marks at which a train comes to rest."""
        before = itertools.accumulate((len(i.marks) for i in self.itineraries), initial=0)
        own = zip(self.itineraries, before, strict=False)
        return self.marks[[count + i.halt for i, count in own if i.halt is not None]]

    @cached_property
    def stops(self) -> Some:
        """The passages at which a train stops on its way, and then the `halts`."""
        return np.append(self.at(*_entries([i.stops for i in self.itineraries])), self.halts)

    @property
    def timed(self) -> Some:
        """The passages that have a prescribed time."""
        return self.given["times"]

    @cached_property
    def waits(self) -> Some:
        """The passages at which a train may stand beyond its dwell, so its arrival is an event.

        They are all its stops if the rule lets it wait, and else those whose arrival has a window.
        The `halts` come last.
        """
        stops = [i.stops if i.may_wait else i.arrival_windows for i in self.itineraries]
        return np.append(self.at(*_entries(stops)), self.halts)

    @cached_property
    def lateness_slacks(self) -> Some:
        """The events that each take up the seconds by which a soft arc is broken."""
        return len(self) + len(self.waits) + np.arange(self.soft_arcs)

    @cached_property
    def zero(self) -> int:
        """The number of the event that is time zero. It is the last event."""
        return len(self) + len(self.waits) + self.soft_arcs

    @cached_property
    def event_passage(self) -> Int[ndarray, " events"]:
        """The passage of each event, with -1 for time zero and the lateness slacks."""
        return np.r_[: len(self), self.waits, np.full(self.soft_arcs + 1, -1)]

    @cached_property
    def event_train(self) -> Int[ndarray, " events"]:
        """The train of each event, with -1 for time zero and the lateness slacks."""
        return np.append(self.train, -1)[self.event_passage]

    @cached_property
    def running_order(self) -> Some:
        """The trains' events, train by train, with each arrival before its departure."""
        passage = self.event_passage[: len(self) + len(self.waits)]
        return np.lexsort((np.arange(len(passage)) < len(self), passage))

    @cached_property
    def rank(self) -> Some:
        """The place of each of the trains' events in the `running_order`."""
        return np.argsort(self.running_order)

    @cached_property
    def events_by_train(self) -> Int[ndarray, "trains longest"]:
        """A row for each train of its events in running order, padded with its last."""
        first, last = self.rank[self.first, None], self.rank[self.last, None]
        places = first + np.arange((last - first).max() + 1)[None]
        return self.running_order[np.minimum(places, last)]

    @cached_property
    def arrival(self) -> ByPassage:
        """The event that gives each passage's arrival time, once that event's dwell is taken off.

        It is the passage itself, except at the `waits`, whose arrivals are events with no dwell.
        """
        arrival = np.arange(len(self))
        arrival[self.waits] = len(self) + np.arange(len(self.waits))
        return arrival

    @cached_property
    def windowed(self) -> Some:
        """The passage of each window: those of `windows`, and then those of `arrival_windows`."""
        return np.append(self.given["windows"], self.given["arrival_windows"])

    @cached_property
    def windowed_events(self) -> Some:
        """The event that each window bounds, in the order of `windowed`."""
        return np.append(self.given["windows"], self.arrival[self.given["arrival_windows"]])

    @cached_property
    def with_duration(self) -> Some:
        """The trains that have a prescribed duration."""
        return np.flatnonzero([i.has_duration for i in self.itineraries])

    @cached_property
    def legs(self) -> Int[ndarray, "2 legs"]:
        """The passages at which each run from rest to rest starts and ends."""
        return np.sort([np.append(self.first, self.stops), np.append(self.stops, self.last)])

    @property
    def leg_train(self) -> Int[ndarray, " legs"]:
        """The train of each leg."""
        return self.train[self.legs[0]]

    @cached_property
    def given_speed(self) -> Some:
        """The passages whose speed is known: the ends of the legs, except free destinations."""
        given = np.zeros(len(self), bool)
        given[self.legs], given[self.last] = True, [not i.ends_free for i in self.itineraries]
        return np.flatnonzero(given)

    @cached_property
    def leg(self) -> ByPassage:
        """The leg that runs on from each passage, or at a destination the leg that ends there."""
        return np.searchsorted(self.legs[0], np.arange(len(self)), side="right") - 1

    def legs_of(self, train: int) -> tuple[int, int]:
        """Return the number of a train's first leg, and one more than that of its last."""
        return self.leg.item(self.first[train]), self.leg.item(self.last[train]) + 1

    def between(self, passages: Some) -> Int[ndarray, "2 stretches"]:
        """Pair each of these passages, which are in order, with the same train's next one."""
        return np.stack([passages[:-1], passages[1:]])[:, np.diff(self.train[passages]) == 0]

    def sections_at(self, events: Some) -> Int[ndarray, "2 sections"]:
        """Return the passages at which each section starts and ends.

        The runs are cut at their stops, and at those of these events that are passages.
        """
        return self.between(np.union1d(self.legs, events[events < len(self)]))

    def spread(
        self, where: Some, values: Float[AnyArray, " some"], others: float = 0.0
    ) -> Float[AnyArray, " events"]:
        """Return an array by event, with `values` at the events `where`, and `others` elsewhere."""
        xp = namespace(values)
        if xp is not np:
            return xp.full(self.zero + 1, others, float).at[where].set(values)
        spread = np.full(self.zero + 1, others)
        spread[where] = values
        return spread


def handovers_of(scenario: Scenario) -> tuple[Handover, ...]:
    """List the pairs of trains that share a unit, or none unless the separation rule heeds that."""
    separation = scenario.separation if scenario.connections else None
    if separation is None or not rule_of(separation, scenario.line).heeds_length:
        return ()
    number = {train.name: k for k, train in enumerate(scenario.trains)}
    return tuple(
        Handover(number[each.arriving], number[each.departing], each._stands_on(scenario.line))
        for each in scenario.connections
        if each.same_unit
    )


def _calls(origin: int, stops: Sequence[int], destination: int) -> tuple[int, ...]:
    return origin, *sorted(stops, reverse=destination < origin), destination


def _entries(points: Sequence[Sequence[int]]) -> tuple[Some, Some]:
    """Flatten a list of points for each train, and return each entry's train and its point."""
    train = np.repeat(np.arange(len(points)), list(map(len, points)))
    return train, np.fromiter(itertools.chain.from_iterable(points), int)


_cached_passages = lru_cache(maxsize=16)(Passages)
