"""The tracks that each train holds, and the passages at which it reserves and releases them."""

import itertools
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from numpy import ndarray

from railax._problem.passages import ByTrain, Passages
from railax._railway.separation.blocking_time import BlockingTime
from railax._railway.separation.rule import Mark, Occupation, Rule

# A block holds one train of its direction, and a loop two, of which one that stops there may be
# overtaken. A stretch of single track holds any number, if they all run the same way.
BLOCK, LOOP, LOOP_STOP, STRETCH = range(4)

ByOccupation = Int[ndarray, " occupations"]


class Occupancy(NamedTuple):
    """The occupations of all the trains, train by train in running order.

    A train's occupation of a stretch of single track comes after those of the stretch's blocks.
    """

    train: ByOccupation
    kind: ByOccupation
    track: ByOccupation  # which rises along each direction's blocks, and then along the stretches
    block: ByOccupation  # the point that names it, or for a stretch the first block that is held
    reserves: ByOccupation  # a passage, as is the next
    releases: ByOccupation

    @classmethod
    def of(cls, passages: Passages, rule: Rule | None) -> "Occupancy":
        if rule is None:
            return cls._make(np.zeros((len(cls._fields), 0), int))

        @cache  # most trains repeat another's calls
        def table(calls: tuple[int, ...], length: float) -> Int[ndarray, "occupations 5"]:
            rows = _rows(rule, calls, length)
            places = [[-1 if isinstance(each, Mark) else each for each in row] for row in rows]
            return np.array(places, int).reshape(-1, 5)

        each = [table(i.calls, i.length) for i in passages.itineraries]
        train = np.repeat(np.arange(len(each)), list(map(len, each)))
        kind, track, block, reserves, releases = np.concatenate(each).T
        at_point, whole = releases >= 0, np.flatnonzero(kind == STRETCH)
        releases[at_point] = passages.at(train[at_point], releases[at_point])
        releases[~at_point & (kind != STRETCH)] = passages.marks
        releases[whole] = releases[whole - 1]
        return cls(train, kind, track, block, passages.at(train, reserves), releases)

    def shared(self, a: int, b: int) -> Int[ndarray, "2 tracks"]:
        """Return two trains' occupations of the tracks that they both use."""
        mine, theirs = (np.arange(*self.train.searchsorted([k, k + 1])) for k in (a, b))
        _, i, j = np.intersect1d(self.track[mine], self.track[theirs], True, True)
        return np.stack([mine[i], theirs[j]])

    def exclusive(self, a: int, b: int, heading: ByTrain) -> Int[ndarray, "2 tracks"]:
        """Return two trains' occupations of the tracks that cannot hold both at once."""
        both = self.shared(a, b)
        return both[:, self.kind[both[0]] == (BLOCK if heading[a] == heading[b] else STRETCH)]

    def queues(self) -> list[Int[ndarray, " _"]]:
        """Return the occupations of each track, in the order of the scenario's list of trains."""
        by_track = np.argsort(self.track, kind="stable")
        return np.split(by_track, np.flatnonzero(np.diff(self.track[by_track])) + 1)


def _rows(rule: Rule, calls: tuple[int, ...], length: float) -> Iterator[tuple[int | Mark, ...]]:
    """Yield each `Occupation` of one train, with its kind and its track in front."""
    heading, count = 1 if calls[0] < calls[-1] else -1, rule.signals[-1] + 1
    stretches, loops = (
        (rule.single_track, rule.loops) if isinstance(rule, BlockingTime) else ((), ())
    )

    def stretch(held: Occupation) -> int | None:
        start = min(rule.bounds(held.block, heading))
        return next((first for first, last in stretches if first <= start < last), None)

    def kind(block: int) -> int:
        entry, exit = ends = rule.bounds(block, heading)
        if (min(ends), max(ends)) not in loops:
            return BLOCK
        stops = any(heading * entry < heading * j <= heading * exit for j in calls[1:-1])
        return LOOP_STOP if stops else LOOP

    for start, group in itertools.groupby(rule.occupations(calls, length), stretch):
        for held in (blocks := list(group)):
            yield kind(held.block), held.block if heading > 0 else 2 * count - 1 - held.block, *held
        if start is not None:
            yield STRETCH, 2 * count + start, *blocks[0][:2], blocks[-1].releases
