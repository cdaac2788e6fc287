"""The numbering of a scenario's *passages*: each train at each point of its run, and at each
*mark* between two points, where the separation rule needs its time.

It says only what is given where, so it serves every scenario that differs in its numbers
alone.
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
from railax._railway.scenario import POINT_KEYS, Scenario, Train
from railax._railway.separation import Mark, rule_of

ByPassage = Int[ndarray, " passages"]
ByTrain = Int[ndarray, " trains"]
Some = Int[ndarray, " some"]  # passages, unless it is said otherwise
EventTimes = Float[ndarray, " events"]
# Seconds by passage, for trains that run one after another and never dwell.
RunningClock = Float[ndarray, " passages"]


class Itinerary(NamedTuple):
    """The points at which one train has each of its keys."""

    origin: int
    destination: int
    has_duration: bool
    ends_free: bool
    length: float  # of the train, if the separation rule heeds that
    marks: tuple[Mark, ...]
    may_wait: bool  # at any stop
    stops: tuple[int, ...]
    times: tuple[int, ...]
    windows: tuple[int, ...]
    arrival_windows: tuple[int, ...]
    speeds: tuple[int, ...]
    speed_windows: tuple[int, ...]
    penalties: tuple[int, ...]
    halt: int | None = None  # in a re-plan, the one of its marks at which it comes to rest

    @property
    def heading(self) -> int:
        return 1 if self.origin < self.destination else -1

    @property
    def points(self) -> range:
        return range(self.origin, self.destination + self.heading, self.heading)

    @property
    def calls(self) -> tuple[int, ...]:
        return _calls(self.origin, self.stops, self.destination)


@dataclass(frozen=True, eq=False)
class Passages:
    """Passages are numbered train by train, in running order.

    An *event* is something with a time: each passage, then the arrival at each of the
    `waits`, then each of the `lateness_slacks`, and last of all time zero.
    """

    itineraries: tuple[Itinerary, ...]
    soft_arcs: int = (
        0  # how many need a lateness slack. Only the solver's part of a re-plan has any
    )

    @staticmethod
    def of(scenario: Scenario) -> "Passages":
        index = scenario.line._index.__getitem__
        rule = scenario.separation and rule_of(scenario.separation, scenario.line)

        @cache  # most trains repeat another's calls
        def ruled(stock: str, *names: str) -> tuple[float, tuple[Mark, ...], bool]:
            if not (rule and rule.heeds_length):
                return 0.0, (), False
            length, (origin, *stops, end) = float(scenario.stock[stock].length), map(index, names)
            return length, rule.marks(_calls(origin, stops, end), length), True

        def points(train: Train) -> list[Any]:
            return [tuple(map(index, getattr(train, key))) for key in POINT_KEYS]

        return _shared(
            tuple(
                Itinerary(
                    index(train.origin),
                    index(train.destination),
                    train.duration is not None,
                    train._ends_free,
                    *ruled(train.stock, train.origin, *train.stops, train.destination),
                    *points(train),
                )
                for train in scenario.trains
            )
        )

    def __len__(self) -> int:
        return int(self.last[-1]) + 1

    @cached_property
    def _first_point(self) -> Int[ndarray, " bounds"]:
        """The index among the `named` at which each train's points begin, and then their number."""
        return np.cumsum([0, *(len(i.points) for i in self.itineraries)])

    def _among_named(self, train: Some, point: Some) -> Some:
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
        return self._among_named(train, after) + 1 + np.arange(len(train))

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
        return np.repeat(np.arange(len(self.first)), self.last - self.first + 1)

    @cached_property
    def last(self) -> ByTrain:
        return self._first_point[1:] - 1 + np.cumsum([len(i.marks) for i in self.itineraries])

    @cached_property
    def first(self) -> ByTrain:
        return np.append(0, self.last[:-1] + 1)

    def at(self, train: Some, point: Some) -> Some:
        """Return the passage of each of these trains at each of these points."""
        return self.named[self._among_named(train, point)]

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
        return np.append(self.at(*_entries([i.stops for i in self.itineraries])), self.halts)

    @property
    def timed(self) -> Some:
        return self.given["times"]

    @cached_property
    def waits(self) -> Some:
        """The stops where a train may outstay its dwell, as where its arrival has a window."""
        stops = [i.stops if i.may_wait else i.arrival_windows for i in self.itineraries]
        return np.append(self.at(*_entries(stops)), self.halts)

    @cached_property
    def lateness_slacks(self) -> Some:
        """The events that each take up the seconds by which a soft arc is broken."""
        return len(self) + len(self.waits) + np.arange(self.soft_arcs)

    @cached_property
    def zero(self) -> int:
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
        """The event whose time, less its dwell, is the arrival."""
        arrival = np.arange(len(self))
        arrival[self.waits] = len(self) + np.arange(len(self.waits))
        return arrival

    @cached_property
    def windowed(self) -> Some:
        return np.append(self.given["windows"], self.given["arrival_windows"])

    @cached_property
    def windowed_events(self) -> Some:
        return np.append(self.given["windows"], self.arrival[self.given["arrival_windows"]])

    @cached_property
    def with_duration(self) -> Some:
        """The trains that have a prescribed duration."""
        return np.flatnonzero([i.has_duration for i in self.itineraries])

    @cached_property
    def legs(self) -> Int[ndarray, "2 legs"]:
        """The passages at which each run from rest to rest starts and ends."""
        return np.sort([np.append(self.first, self.stops), np.append(self.stops, self.last)])

    @cached_property
    def given_speed(self) -> Some:
        """The ends of the legs, but for the destinations at which the speed is free."""
        given = np.zeros(len(self), bool)
        given[self.legs], given[self.last] = True, [not i.ends_free for i in self.itineraries]
        return np.flatnonzero(given)

    @cached_property
    def leg(self) -> ByPassage:
        """The leg on which each passage leaves, or the last one."""
        return np.searchsorted(self.legs[0], np.arange(len(self)), side="right") - 1

    def legs_of(self, train: int) -> tuple[int, int]:
        """Return the number of a train's first leg, and one more than that of its last."""
        return self.leg.item(self.first[train]), self.leg.item(self.last[train]) + 1

    def between(self, marks: Some) -> Int[ndarray, "2 stretches"]:
        """Pair each of these passages, which are in order, with the same train's next one."""
        return np.stack([marks[:-1], marks[1:]])[:, np.diff(self.train[marks]) == 0]

    def sections_at(self, events: Some) -> Int[ndarray, "2 sections"]:
        """Cut the runs at their stops, and at those of these events that are passages."""
        return self.between(np.union1d(self.legs, events[events < len(self)]))

    def spread(
        self, where: Some, values: Float[AnyArray, " some"], others: float = 0.0
    ) -> Float[AnyArray, " events"]:
        xp = namespace(values)
        if xp is not np:
            return xp.full(self.zero + 1, others, float).at[where].set(values)
        spread = np.full(self.zero + 1, others)
        spread[where] = values
        return spread


def _calls(origin: int, stops: Sequence[int], destination: int) -> tuple[int, ...]:
    return origin, *sorted(stops, reverse=destination < origin), destination


def _entries(points: Sequence[Sequence[int]]) -> tuple[Some, Some]:
    """Flatten each train's points into one array, and return their trains and then them."""
    train = np.repeat(np.arange(len(points)), list(map(len, points)))
    return train, np.fromiter(itertools.chain.from_iterable(points), int)


_shared = lru_cache(maxsize=16)(Passages)
