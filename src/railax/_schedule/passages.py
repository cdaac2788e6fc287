"""A scenario as arrays over *passages*: each train at each point of its run.

`Passages` says only what is given where, so it serves every scenario that differs in
its numbers alone. `Figures` holds those numbers.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from railax._numerics.arrays import Array, Bools, Ints, namespace, stacked
from railax._railway.scenario import Scenario, Stock


class _Run(NamedTuple):
    origin: int
    destination: int
    stops: tuple[int, ...]
    times: tuple[int, ...]
    windows: tuple[int, ...]
    arrival_windows: tuple[int, ...]
    has_duration: bool


class _Rule(NamedTuple):
    active: str | tuple[int, ...]
    cycles: bool
    clear_sections: int


class Gaps(NamedTuple):
    """The two passages that make each gap, by leader and then by point."""

    leader: Ints
    follower: Ints
    point: Ints
    wraps: Bools  # the follower is in the next cycle
    active: Bools


@dataclass(frozen=True, eq=False)
class Passages:
    """Passages are numbered train by train, and point by point.

    An *event* is something with a time: each passage, then the arrival at each of the
    `waits`, and last of all time zero.
    """

    runs: tuple[_Run, ...]
    rule: _Rule | None

    @staticmethod
    def of(scenario: Scenario) -> "Passages":
        index = scenario.line._index.__getitem__
        runs = tuple(
            _Run(
                index(train.origin),
                index(train.destination),
                tuple(map(index, train.stops)),
                tuple(map(index, train.times)),
                tuple(map(index, train.windows)),
                tuple(map(index, train.arrival_windows)),
                train.duration is not None,
            )
            for train in scenario.trains
        )
        if (separation := scenario.separation) is None:
            return _shared(runs, None)
        active = separation.active
        points = active if isinstance(active, str) else tuple(map(index, active))
        return _shared(runs, _Rule(points, separation.cycle is not None, separation.clear_sections))

    def __len__(self) -> int:
        return len(self.point)

    @cached_property
    def point(self) -> Ints:
        return np.concatenate([np.arange(run.origin, run.destination + 1) for run in self.runs])

    @cached_property
    def train(self) -> Ints:
        return np.repeat(np.arange(len(self.runs)), self.last - self.first + 1)

    @cached_property
    def last(self) -> Ints:
        return np.cumsum([run.destination - run.origin + 1 for run in self.runs]) - 1

    @cached_property
    def first(self) -> Ints:
        return np.append(0, self.last[:-1] + 1)

    def _listed(self, field: str) -> Ints:
        runs = zip(self.first.tolist(), self.runs, strict=True)
        return np.array([k + j - run.origin for k, run in runs for j in getattr(run, field)], int)

    def named(self, scenario: Scenario, key: str) -> Ints:
        """The passages that are keys of a mapping which each train has."""
        index, starts = scenario.line._index, (self.first - self.point[self.first]).tolist()
        trains = zip(starts, scenario.trains, strict=True)
        return np.array(
            [k + index[name] for k, train in trains for name in getattr(train, key)], int
        )

    @cached_property
    def stops(self) -> Ints:
        return self._listed("stops")

    @cached_property
    def timed(self) -> Ints:
        return self._listed("times")

    @cached_property
    def waits(self) -> Ints:
        """The stops with a window on the arrival, where a train may outstay its dwell."""
        return self._listed("arrival_windows")

    @property
    def zero(self) -> int:
        return len(self) + len(self.waits)

    @cached_property
    def arrival(self) -> Ints:
        """By passage, the event whose time, less its dwell, is the arrival."""
        arrival = np.arange(len(self))
        arrival[self.waits] = np.arange(len(self), self.zero)
        return arrival

    @cached_property
    def windowed(self) -> Ints:
        return np.append(self._listed("windows"), self.waits)

    @cached_property
    def windowed_events(self) -> Ints:
        return np.append(self._listed("windows"), self.arrival[self.waits])

    @cached_property
    def with_duration(self) -> Ints:
        """Trains, and not passages."""
        return np.flatnonzero([run.has_duration for run in self.runs])

    @cached_property
    def legs(self) -> Ints:
        """The passages at which each run from rest to rest starts and ends."""
        return np.sort([np.append(self.first, self.stops), np.append(self.stops, self.last)])

    @cached_property
    def leg(self) -> Ints:
        """The leg on which each passage leaves, or the last one."""
        return np.searchsorted(self.legs[0], np.arange(len(self)), side="right") - 1

    @cached_property
    def gaps(self) -> Gaps:
        origin, destination = self.point[self.first], self.point[self.last]
        rows = [np.zeros((4, 0), int)]
        active, cycles, clear = self.rule or _Rule((), False, destination.max())
        for j in range(1, destination.max() + 1 - clear):
            trains = np.flatnonzero((origin <= j - 1) & (j + clear <= destination))
            start = self.first[trains] - origin[trains]
            row = start + j + clear, np.roll(start, -1) + j - 1, 0 * trains + j
            wraps = trains == trains[-1:]
            rows.append(np.stack([*row, wraps])[:, cycles | ~wraps])
        table = np.concatenate(rows, axis=1)
        leader, follower, point, wraps = table[:, np.argsort(table[0])]
        chosen = np.isin(point, point if isinstance(active, str) else active)
        return Gaps(leader, follower, point, wraps.astype(bool), chosen)

    def spread(self, where: Ints, values: Array) -> Array:
        """Values at some passages and zero at all the other events."""
        index = np.full(self.zero + 1, len(where))
        index[where] = np.arange(len(where))
        xp = namespace(values)
        return xp.concatenate([values, xp.zeros(1)])[index]


_shared = lru_cache(maxsize=16)(Passages)


class Figures(NamedTuple):
    """A scenario's numbers, in the order of its `Passages`."""

    position: Array  # by passage
    dwell: Array  # by event, as is the next
    prescribed: Array
    windows: Array
    durations: Array
    weight: Array  # by train, relative to the mean
    buffer: Array  # by gap, as is the next
    lag: Array  # the cycle, where the follower is a repeat

    @classmethod
    def of(cls, scenario: Scenario, passages: Passages) -> "Figures":
        trains, separation, gaps = scenario.trains, scenario.separation, passages.gaps
        (weight,) = by_train(scenario, lambda stock: [stock._weight])
        buffer = separation.buffer if separation else 0.0
        buffer = stacked(buffer if isinstance(buffer, tuple) else [buffer])
        cycle = separation.cycle if separation and separation.cycle is not None else 0.0
        windows = [t.windows for t in trains] + [t.arrival_windows for t in trains]
        return cls(
            stacked([point.position for point in scenario.line.points])[passages.point],
            passages.spread(passages.stops, stacked([d for t in trains for d in t.stops.values()])),
            passages.spread(passages.timed, scenario.prescribed_times),
            stacked([t for each in windows for w in each.values() for t in w]).reshape(-1, 2).T,
            stacked([t.duration for t in trains if t.duration is not None]),
            weight / weight.mean(),
            buffer[passages.train[gaps.leader] * (len(buffer) > 1)],
            cycle * gaps.wraps.astype(float),
        )


def by_train(scenario: Scenario, numbers: Callable[[Stock], Sequence[Array]]) -> Array:
    """A row for each of a stock's `numbers`, with a column for each train."""
    kinds = {name: k for k, name in enumerate(dict.fromkeys(t.stock for t in scenario.trains))}
    table = stacked([number for name in kinds for number in numbers(scenario.stock[name])])
    return table.reshape(len(kinds), -1).T[:, np.array([kinds[t.stock] for t in scenario.trains])]
