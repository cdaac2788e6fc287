"""The tracks that each train holds, and the passages at which it reserves and releases them."""

import itertools
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from numpy import ndarray

from railax._railway.separation import Mark, Occupation, Rule
from railax._timetable.passages import ByTrain, Passages

# The kinds of occupation. A block holds one train of its direction, and a loop holds two. A train
# that stops in a loop has a LOOP_STOP, and may be overtaken there. A stretch of single track holds
# any number of trains, if they all run the same way.
BLOCK, LOOP, LOOP_STOP, STRETCH = range(4)

ByOccupation = Int[ndarray, " occupations"]


class Occupancy(NamedTuple):
    """The occupations of all the trains, train by train in running order.

    A train's occupation of a stretch of single track comes after those of the stretch's blocks.
    A unit that stands between two trains holds the last tracks of the first, until the second
    leaves. So a release may be a passage of another train than the occupation's.
    """

    train: ByOccupation
    kind: ByOccupation
    track: ByOccupation  # numbered along each direction's blocks, and then along the stretches
    block: ByOccupation  # the point that names it, or for a stretch the first block that is held
    entry: ByOccupation  # the signal at which the train enters the track
    exit: ByOccupation  # and the one at which it leaves
    reserves: ByOccupation  # the passage at which it reserves the track
    enters: ByOccupation  # the passage at which its head runs into the track
    releases: ByOccupation  # the passage at which it releases the track

    @staticmethod
    @lru_cache(maxsize=16)
    def of(passages: Passages, rule: Rule) -> "Occupancy":
        """Return the tracks that a fleet holds under a rule. Recent results are cached."""

        @cache  # most trains repeat another's calls
        def table(calls: tuple[int, ...], length: float) -> Int[ndarray, "occupations 8"]:
            rows = _rows(rule, calls, length)
            places = [[-1 if isinstance(each, Mark) else each for each in row] for row in rows]
            return np.array(places, int).reshape(-1, 8)

        each = [table(i.calls, i.length) for i in passages.itineraries]
        train = np.repeat(np.arange(len(each)), list(map(len, each)))
        kind, track, block, entry, exit, reserves, enters, releases = np.concatenate(each).T
        at_point, stretches = releases >= 0, np.flatnonzero(kind == STRETCH)
        releases[at_point] = passages.at(train[at_point], releases[at_point])
        releases[~at_point & (kind != STRETCH)] = passages.marks
        releases[stretches] = releases[stretches - 1]  # a stretch is released with its last block
        releases = np.where(releases == passages.last[train], passages.vacates[train], releases)
        reserves, enters = passages.at(train, reserves), passages.at(train, enters)
        return Occupancy(train, kind, track, block, entry, exit, reserves, enters, releases)

    @classmethod
    def none(cls) -> "Occupancy":
        """Return an empty table."""
        return cls._make(np.zeros((len(cls._fields), 0), int))

    def in_common(self, a: int, b: int) -> Int[ndarray, "2 tracks"]:
        """Return two trains' occupations of the tracks that they both use."""
        mine, theirs = (np.arange(*self.train.searchsorted([k, k + 1])) for k in (a, b))
        _, i, j = np.intersect1d(self.track[mine], self.track[theirs], True, True)
        return np.stack([mine[i], theirs[j]])

    def exclusive(self, a: int, b: int, heading: ByTrain) -> Int[ndarray, "2 tracks"]:
        """Return two trains' occupations of the tracks that cannot hold both at once."""
        both = self.in_common(a, b)
        return both[:, self.kind[both[0]] == (BLOCK if heading[a] == heading[b] else STRETCH)]

    def queues(self) -> list[Int[ndarray, " _"]]:
        """Return the occupations of each track, in the order of the scenario's list of trains."""
        by_track = np.argsort(self.track, kind="stable")
        return np.split(by_track, np.flatnonzero(np.diff(self.track[by_track])) + 1)


def _rows(rule: Rule, calls: tuple[int, ...], length: float) -> Iterator[tuple[int | Mark, ...]]:
    """Yield a row for each occupation of one train, with points in the place of passages.

    A row has the fields of `Occupancy`, from `kind` on.
    """
    heading = 1 if calls[0] < calls[-1] else -1
    point_count = rule.signals[-1] + 1
    lowest, highest = sorted((calls[0], calls[-1]))

    def stretch_start(occupation: Occupation) -> int | None:
        start = min(rule.bounds(occupation.block, heading))
        return next((first for first, last in rule.single_track if first <= start < last), None)

    def kind_of(entry: int, exit: int) -> int:
        if (min(entry, exit), max(entry, exit)) not in rule.loops:
            return BLOCK
        stops = any(heading * entry < heading * j <= heading * exit for j in calls[1:-1])
        return LOOP_STOP if stops else LOOP

    def row(
        kind: int, track: int, ends: tuple[int, int], occupation: Occupation
    ) -> tuple[int | Mark, ...]:
        enters = ends[0] if lowest <= ends[0] <= highest else calls[0]
        return (
            kind,
            track,
            occupation.block,
            *ends,
            occupation.reserves,
            enters,
            occupation.releases,
        )

    for start, group in itertools.groupby(rule.occupations(calls, length), stretch_start):
        blocks = list(group)
        for occupation in blocks:
            ends = rule.bounds(occupation.block, heading)
            track = occupation.block if heading > 0 else 2 * point_count - 1 - occupation.block
            yield row(kind_of(*ends), track, ends, occupation)
        if start is not None:
            whole = blocks[0]._replace(releases=blocks[-1].releases)
            ends = rule.contested(whole.block, (-heading, heading))
            yield row(STRETCH, 2 * point_count + start, ends, whole)
