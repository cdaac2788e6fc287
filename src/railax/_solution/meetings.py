"""Finding where the trains of a timetable cross and overtake."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._problem.case import Case
from railax._railway.scenario import FixedMeeting
from railax._railway.separation import Place, meeting_place
from railax._solution.records import Meeting
from railax._timetable.occupancy import BLOCK, STRETCH
from railax._timetable.order import Clock, standings

# A meeting: its two trains, how many cycles later the second runs, and its place.
_Found = tuple[int, int, int, Place]


class Encounter(NamedTuple):
    """A meeting, with the indices and the time that the reports need."""

    meeting: Meeting
    trains: tuple[int, int]
    repeat: int  # how many cycles later the second runs
    place: Place
    time: float  # at which the later of the two enters the place, in the first one's cycle
    fixed: tuple[FixedMeeting, ...]  # the scenario's fixed meetings that this one fulfils


def encounters(case: Case, time: Float[ndarray, " passages"]) -> list[Encounter]:
    """List the meetings that these times of a case's passages imply, in order of time."""
    scenario, passages = case.scenario, case.passages
    line, separation = scenario.line, scenario.separation
    if separation is None or not line._lets_trains_meet:
        return []
    clock, found = Clock(time, separation.cycle), []
    for a, b, repeat, place in *_crossings(case, clock), *_overtakings(case, clock):
        names = scenario.trains[a].name, scenario.trains[b].name
        heading = passages.heading[[a, b]]
        opposed = bool(heading[0] != heading[1])
        entries = time[passages.at(np.array([a, b]), np.where(heading > 0, *place))]
        # A fixed crossing may name its trains in either order, but an overtaking may not.
        namings = (names, names[::-1]) if opposed else (names,)
        fixed = tuple(
            each
            for each in separation.meetings
            if each.trains in namings
            and meeting_place(line, line._index[each.at], opposed) == place
        )
        between = line.points[place[0]].name, line.points[place[1]].name
        meeting = Meeting("crossing" if opposed else "overtaking", names, between)
        when = float(max(entries[0], entries[1] + repeat * (separation.cycle or 0.0)))
        found.append(Encounter(meeting, (a, b), repeat, place, when, fixed))
    return sorted(found, key=lambda each: each.time)


def _crossings(case: Case, clock: Clock) -> Iterator[_Found]:
    """Yield a crossing wherever opposing trains take successive stretches in different orders."""
    occupancy, line, heading = case.gaps.occupancy, case.scenario.line, case.passages.heading
    spans, ahead = line._spans(line.single_track), {}
    for queue, standing in standings(occupancy, clock):
        if occupancy.kind[queue[0]] == STRETCH:
            start = occupancy.track[queue[0]] % len(line.points)
            ahead[start] = np.full((len(heading),) * 2, np.nan)
            ahead[start][np.ix_(*[occupancy.train[queue]] * 2)] = standing
    for (first, start), (end, _) in itertools.pairwise(spans):
        if first in ahead and end in ahead:
            passes = (ahead[end] > ahead[first]) & (heading[:, None] > heading[None])
            for a, b in np.argwhere(passes).tolist():
                for k in range(int(ahead[first][a, b]), int(ahead[end][a, b])):
                    yield (a, b, k, (start, end)) if a < b else (b, a, -k, (start, end))


def _overtakings(case: Case, clock: Clock) -> Iterator[_Found]:
    """Yield an overtaking wherever two trains leave a loop in another order than they entered."""
    occupancy, passages = case.gaps.occupancy, case.passages
    # Who is ahead of whom before each loop, as in `Clock.ahead`. NaN until they share a track.
    before = np.full((len(passages.first),) * 2, np.nan)
    tracks = [
        (queue, ahead)
        for queue, ahead in standings(occupancy, clock)
        if occupancy.kind[queue[0]] != STRETCH
    ]
    for (queue, ahead), (onward, standing) in itertools.pairwise([*tracks, tracks[-1]]):
        trains = occupancy.train[queue]
        if occupancy.kind[queue[0]] == BLOCK:
            before[np.ix_(trains, trains)] = ahead
            continue
        entry, exit = occupancy.entry[queue[0]], occupancy.exit[queue[0]]
        pairs = np.ix_(trains, trains)
        before[pairs] = np.where(
            np.isnan(before[pairs]), clock.ahead(occupancy.reserves[queue]), before[pairs]
        )
        after = before.copy()
        through = trains[[exit in passages.itineraries[k].points for k in trains.tolist()]]
        after[np.ix_(through, through)] = clock.ahead(passages.at(through, 0 * through + exit))
        if occupancy.kind[onward[0]] == BLOCK:  # the order in the next block overrides the times
            both = np.isin(occupancy.train[onward], trains)
            after[np.ix_(*[occupancy.train[onward[both]]] * 2)] = standing[np.ix_(both, both)]
        place = int(min(entry, exit)), int(max(entry, exit))
        for slow, fast in np.argwhere(after > before).tolist():
            repeats = range(int(before[slow, fast]), int(after[slow, fast]))
            yield from ((fast, slow, -repeat, place) for repeat in repeats)
        before = after
