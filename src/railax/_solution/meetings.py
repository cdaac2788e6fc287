"""Where the trains of a timetable cross and overtake."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._problem.layout import Layout
from railax._problem.occupancy import BLOCK, LOOP_STOP, STRETCH
from railax._problem.order import Clock, standings
from railax._railway.places import Place, meeting_place
from railax._railway.scenario import FixedMeeting, Scenario
from railax._solution.records import Meeting

# Two trains, how many cycles later the second runs, and where.
_Found = tuple[int, int, int, Place]


class Encounter(NamedTuple):
    meeting: Meeting
    trains: tuple[int, int]
    repeat: int  # how many cycles later the second runs
    place: Place
    time: float  # at which the later of the two enters the place, in the first one's cycle
    fixed: tuple[FixedMeeting, ...]  # those of the scenario's that it keeps


def encounters(
    scenario: Scenario, layout: Layout, time: Float[ndarray, " passages"]
) -> list[Encounter]:
    """By time."""
    line, separation, passages = scenario.line, scenario.separation, layout.passages
    if separation is None or not line._lets_trains_meet:
        return []
    clock, found = Clock(time, separation.cycle), []
    overtakings = _overtakings(layout, clock, separation.setup + separation.release)
    for a, b, repeat, place in *_crossings(scenario, layout, clock), *overtakings:
        names, heading = (
            (scenario.trains[a].name, scenario.trains[b].name),
            passages.heading[[a, b]],
        )
        opposed = bool(heading[0] != heading[1])
        entries = time[passages.at(np.array([a, b]), np.where(heading > 0, *place))]
        fixed = tuple(
            each
            for each in separation.meetings
            if each.trains in (names, names[::-1])[: 1 + opposed]
            and meeting_place(line, line._index[each.at], opposed) == place
        )
        between = line.points[place[0]].name, line.points[place[1]].name
        meeting = Meeting("crossing" if opposed else "overtaking", names, between)
        when = float(max(entries[0], entries[1] + repeat * (separation.cycle or 0.0)))
        found.append(Encounter(meeting, (a, b), repeat, place, when, fixed))
    return sorted(found, key=lambda each: each.time)


def _crossings(scenario: Scenario, layout: Layout, clock: Clock) -> Iterator[_Found]:
    """Between two stretches that opposing trains take in different orders."""
    held, line, heading = layout.gaps.occupancy, scenario.line, layout.passages.heading
    spans, ahead = line._spans(line.single_track), {}
    for queue, standing in standings(held, clock):
        if held.kind[queue[0]] == STRETCH:
            start = held.track[queue[0]] % len(line.points)
            ahead[start] = np.full((len(heading),) * 2, np.nan)
            ahead[start][np.ix_(*[held.train[queue]] * 2)] = standing
    for (first, start), (end, _) in itertools.pairwise(spans):
        if first in ahead and end in ahead:
            passes = (ahead[end] > ahead[first]) & (heading[:, None] > heading[None])
            for a, b in np.argwhere(passes).tolist():
                for k in range(int(ahead[first][a, b]), int(ahead[end][a, b])):
                    yield (a, b, k, (start, end)) if a < b else (b, a, -k, (start, end))


def _overtakings(layout: Layout, clock: Clock, fixed: float) -> Iterator[_Found]:
    """In a loop, after which two trains are in another order. `fixed` is the setup and release."""
    assert layout.sequencing is not None
    held, heading = layout.gaps.occupancy, layout.passages.heading
    before = np.tri(len(heading), k=-1, dtype=int)
    for queue, ahead in standings(held, clock):
        if held.kind[queue[0]] != BLOCK:
            continue
        pairs = np.ix_(*[held.train[queue]] * 2)
        for i, j in np.argwhere(ahead > before[pairs]).tolist():
            slow, fast = held.train[queue[[i, j]]].tolist()
            for repeat in range(before[slow, fast], ahead[i, j]):
                if (
                    loop := _passed_in(layout, clock, fixed, queue[i], queue[j], repeat)
                ) is not None:
                    ends = layout.sequencing.rule.bounds(held.block[loop], heading[slow])
                    yield fast, slow, -repeat, (int(min(ends)), int(max(ends)))
        before[pairs] = ahead


def _passed_in(
    layout: Layout, clock: Clock, fixed: float, slow: int, fast: int, repeat: int
) -> int | None:
    """Of the loops that both took just before these two occupations, where the slow train was
    passed. None if the other started in the first, and had gone before it came."""
    held, later = layout.gaps.occupancy, repeat * (clock.cycle or 0.0)
    both = held.shared(held.train[slow], held.train[fast])
    both = both[:, (both[0] < slow) & (held.kind[both[0]] != STRETCH)]
    blocks = np.flatnonzero(held.kind[both[0]] == BLOCK)
    mine, theirs = both[:, blocks.max(initial=-1) + 1 :]
    gone = clock.time[held.releases[theirs]] + later
    if not len(blocks) and gone[0] + fixed < clock.time[held.reserves[mine[0]]]:
        return None
    stops = held.kind[mine] == LOOP_STOP
    passed = mine[stops & (gone < clock.time[held.releases[mine]])]
    return int(passed[0] if len(passed) else mine[stops][-1])
