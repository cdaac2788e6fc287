"""The checks on single track, loops, and the meetings that are fixed there."""

import itertools
from collections.abc import Iterator

from railax._railway.names import quoted, unknown
from railax._railway.places import meeting_place
from railax._railway.scenario import FixedMeeting, Line, Scenario, Separation

_KEYS = "single_track", "loops"


def sharing_faults(scenario: Scenario) -> Iterator[str]:
    line, separation = scenario.line, scenario.separation
    if not line._lets_trains_meet:
        return
    key = "line.single_track" if line.single_track else "line.loops"
    if separation is None or separation.rule != "blocking-time":
        yield f'{key} needs separation.rule = "blocking-time". Set that, or leave it out.'
    elif separation.active != "auto":
        yield f'{key} needs separation.active = "auto", since the order of trains is not known.'
    yield from list(_ends(line)) or _spans(line)


def _ends(line: Line) -> Iterator[str]:
    for key in _KEYS:
        for pair in getattr(line, key):
            for name in pair:
                if name not in line._index:
                    yield f"line.{key}: {unknown('point', name, line._index)}"
                elif line._index[name] not in line._signals:
                    yield f"line.{key}: {quoted(name)} is no signal. Name the signal beside it."
            if pair[0] == pair[1]:
                yield f"line.{key}: {quoted(pair[0])} is at both ends of one. Name two signals."


def _spans(line: Line) -> Iterator[str]:
    def named(start: int, end: int) -> str:
        return f"from {quoted(line.points[start].name)} to {quoted(line.points[end].name)}"

    for start, end in line._spans(line.loops):
        inner = [j for j in line._signals if start < j < end]
        if inner:
            yield (
                f"line.loops: the one {named(start, end)} must be a single block, but "
                f"{quoted(line.points[inner[0]].name)} is a signal. Give that signal = false."
            )
    spans = sorted((*span, key) for key in _KEYS for span in line._spans(getattr(line, key)))
    for (*first, one), (*second, other) in itertools.pairwise(spans):
        if second[0] < first[1]:
            advice = "List each once." if one == other else "End the single track at the loop."
            yield f"line.{one} {named(*first)} overlaps line.{other} {named(*second)}. {advice}"


def meeting_faults(scenario: Scenario, separation: Separation) -> Iterator[str]:
    for meeting in separation.meetings:
        yield from (f"separation.meetings: {fault}" for fault in _meeting(scenario, meeting))


def _meeting(scenario: Scenario, meeting: FixedMeeting) -> list[str]:
    line, trains = scenario.line, {train.name: train for train in scenario.trains}
    faults = [unknown("train", name, trains) for name in meeting.trains if name not in trains]
    if meeting.at not in line._index:
        faults.append(unknown("point", meeting.at, line._index))
    if faults:
        return faults
    pair, at = [trains[name] for name in meeting.trains], quoted(meeting.at)
    first, second = map(quoted, meeting.trains)
    if meeting.trains[0] == meeting.trains[1]:
        return [f"{first} cannot meet itself. Name two trains."]
    opposed = line._heading(pair[0]) != line._heading(pair[1])
    place = meeting_place(line, line._index[meeting.at], opposed)
    if place is None:
        if opposed:
            reason = "it is not between two stretches of line.single_track"
            return [f"{first} and {second} cannot cross at {at}: {reason}."]
        return [f"{first} cannot overtake {second} at {at}: it is in none of line.loops."]
    ends = " and ".join(quoted(line.points[j].name) for j in place)
    runs = (sorted([line._index[train.origin], line._index[train.destination]]) for train in pair)
    return [
        f"{quoted(train.name)} can meet no train at {at}: it must run on past both {ends}."
        for train, (lowest, highest) in zip(pair, runs, strict=True)
        if not (lowest < place[0] and place[1] < highest)
    ]
