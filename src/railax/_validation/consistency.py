"""The checks that tie one part of a scenario to another. Each says what to change."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from railax._errors import ScenarioError
from railax._railway import clock, track
from railax._railway.line import Line
from railax._railway.names import quoted, unknown
from railax._railway.scenario import FixedMeeting, Scenario, Separation
from railax._railway.separation import meeting_place, rule_of
from railax._railway.train import POINT_KEYS, Train
from railax._validation.connections import connection_faults
from railax._validation.plausibility import LOWEST_TOP_SPEED, stock_faults, track_faults
from railax._validation.schema import MOST_POINTS, MOST_TRAINS
from railax._validation.supply import supply_faults

CLOSEST_POINTS = 1.0  # m: the least distance between two points of a line
MOST_PASSAGES = 500_000  # the limit on the number of trains times the number of points

_MEETING_KEYS = "single_track", "loops"  # the keys of a line that let trains meet
# A run this short and this slow had its positions in kilometres.
_SHORT_RUN, _SLOW_RUN = 1e3, 0.1  # m, and m/s
_NEARBY = 1e-3  # m of track next to an end of a run, whose speed limit applies there too


def check_size(
    trains: int, points: int, advice: str = "Choose fewer trains, as with --between."
) -> None:
    """Refuse an import with more trains or points than a scenario may have, and give advice."""
    if trains > MOST_TRAINS or points > MOST_POINTS or trains * points > MOST_PASSAGES:
        raise ScenarioError(
            f"it has {trains:,} trains and {points:,} points, but the limits are {MOST_TRAINS:,} "
            f"trains, {MOST_POINTS:,} points, and {MOST_PASSAGES:,} for their product. {advice}"
        )


def sharing_faults(scenario: Scenario) -> Iterator[str]:
    """Yield the faults in a line's single track and loops, and in the separation that they need."""
    line, separation = scenario.line, scenario.separation
    if not line._lets_trains_meet:
        return
    key = "line.single_track" if line.single_track else "line.loops"
    if separation is None or separation.rule != "blocking-time":
        yield f'{key} needs separation.rule = "blocking-time". Set that, or leave it out.'
    elif separation.active != "auto":
        yield f'{key} needs separation.active = "auto", since the order of trains is not known.'
    yield from list(_track_end_faults(line)) or _track_span_faults(line)


def _track_end_faults(line: Line) -> Iterator[str]:
    """Yield a fault for each single track or loop whose ends are not two different signals."""
    for key in _MEETING_KEYS:
        for pair in getattr(line, key):
            for name in pair:
                if name not in line._index:
                    yield f"line.{key}: {unknown('point', name, line._index)}"
                elif line._index[name] not in line._signals:
                    yield f"line.{key}: {quoted(name)} is no signal. Name the signal beside it."
            if pair[0] == pair[1]:
                yield f"line.{key}: {quoted(pair[0])} is at both ends of one. Name two signals."


def _track_span_faults(line: Line) -> Iterator[str]:
    """Yield a fault for each loop of several blocks, and each overlap of single tracks or loops."""

    def named(start: int, end: int) -> str:
        return f"from {quoted(line.points[start].name)} to {quoted(line.points[end].name)}"

    for start, end in line._spans(line.loops):
        inner = [j for j in line._signals if start < j < end]
        if inner:
            yield (
                f"line.loops: the one {named(start, end)} must be a single block, but "
                f"{quoted(line.points[inner[0]].name)} is a signal. Give that signal = false."
            )
    spans = sorted(
        (*span, key) for key in _MEETING_KEYS for span in line._spans(getattr(line, key))
    )
    for (start, end, one), (next_start, next_end, other) in itertools.pairwise(spans):
        if next_start < end:
            first, second = named(start, end), named(next_start, next_end)
            advice = "List each once." if one == other else "End the single track at the loop."
            yield f"line.{one} {first} overlaps line.{other} {second}. {advice}"


def meeting_faults(scenario: Scenario, separation: Separation) -> Iterator[str]:
    """Yield the faults of all the meetings that the separation fixes."""
    for meeting in separation.meetings:
        yield from (
            f"separation.meetings: {fault}" for fault in _faults_of_meeting(scenario, meeting)
        )


def _faults_of_meeting(scenario: Scenario, meeting: FixedMeeting) -> list[str]:
    """List the reasons why two trains cannot cross or overtake where a fixed meeting says."""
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


def inconsistencies(scenario: Scenario) -> Iterator[str]:
    """Yield a message for each fault in a scenario whose keys have all passed the schema.

    A check that relies on another is skipped if that one fails. So trains are checked only on a
    sound line, and a train's times and speeds only if its route is sound.
    """
    if len(scenario.trains) * len(scenario.line.points) > MOST_PASSAGES:
        yield f"its trains times its points come to more than the limit of {MOST_PASSAGES:,}."
        return
    line_faults = [*_point_faults(scenario.line), *track_faults(scenario.line)]
    for name, stock in scenario.stock.items():
        yield from (f"stock {quoted(name)}: {fault}" for fault in stock_faults(stock))
    yield from _mass_faults(scenario)
    yield from _repeated_names("trains", (train.name for train in scenario.trains))
    line_faults = line_faults or list(sharing_faults(scenario))
    if line_faults:
        yield from line_faults
        return
    routes_are_valid = True
    for train in scenario.trains:
        faults = list(_route_faults(scenario, train))
        routes_are_valid &= not faults
        faults = faults or [*_timing_faults(scenario, train), *_speed_faults(scenario, train)]
        yield from (f"train {quoted(train.name)}: {fault}" for fault in faults)
    yield from connection_faults(scenario) if routes_are_valid else ()
    if scenario.separation is not None:
        yield from _separation_faults(scenario, scenario.separation)
        yield from meeting_faults(scenario, scenario.separation) if routes_are_valid else ()
    yield from supply_faults(scenario)
    if scenario.supply is not None:
        names = (each.name for each in scenario.supply.substations if each.name is not None)
        yield from _repeated_names("supply.substations", names)


def _repeated_names(kind: str, names: Iterable[str]) -> Iterator[str]:
    """Yield a fault for each name that is used more than once under the key `kind`."""
    for name, count in Counter(names).items():
        if count > 1:
            yield f"{kind}: {count} have the name {quoted(name)}. Give each its own."


def _point_faults(line: Line) -> Iterator[str]:
    """Yield a fault for each point that repeats a name, or is not far enough past the last."""
    yield from _repeated_names("line.points", (point.name for point in line.points))
    for a, b in itertools.pairwise(line.points):
        if b.position - a.position < CLOSEST_POINTS:
            yield (
                f"point {quoted(b.name)}: its position, {b.position:.10g}, must be at least "
                f"{CLOSEST_POINTS:g} m past that of {quoted(a.name)}, {a.position:.10g}. "
                "List the points by rising position, in metres."
            )


def _mass_faults(scenario: Scenario) -> Iterator[str]:
    """Yield a fault for each stock in use that has no mass, if another has one."""
    used = scenario._stock_in_use
    weighed = [name for name, stock in used.items() if stock.mass is not None]
    for name in used:
        if weighed and name not in weighed:
            yield (
                f"stock {quoted(name)}: mass is missing, but {quoted(weighed[0])} has one. "
                "Give all the stock in use a mass, or none."
            )


def _route_faults(scenario: Scenario, train: Train) -> Iterator[str]:
    """Yield the faults in what a train refers to: its stock, its ends and the points in its keys.

    Each point must exist, lie on the train's run, and be of a kind that the key applies to.
    """
    index = scenario.line._index
    if train.stock not in scenario.stock:
        yield unknown("stock", train.stock, scenario.stock)
    places = {"origin": [train.origin], "destination": [train.destination]}
    places |= {key: list(getattr(train, key)) for key in POINT_KEYS}
    first, last = index.get(train.origin, 0), index.get(train.destination, len(index) - 1)
    run = f"{quoted(train.origin)} to {quoted(train.destination)}"
    if first == last:
        yield f"it runs from {run}. Give it an origin and a destination that differ."
        return
    for key, names in places.items():
        for name in names:
            if name not in index:
                yield f"{key}: {unknown('point', name, index)}"
            elif not min(first, last) <= index[name] <= max(first, last):
                yield f"{key}: {quoted(name)} is not on its run from {run}."
            elif key == "stops" and index[name] in (first, last):
                yield f"stops: {quoted(name)} is an end of its run. List only the stops on the way."
            elif key == "arrival_windows" and name not in train.stops:
                yield f"arrival_windows: {quoted(name)} is not in its stops. Use windows there."
            elif key == "speeds" and index[name] not in (first, last):
                yield f"speeds: {quoted(name)} is not an end of its run. Use speed_windows there."
            elif key == "speed_windows" and train._calls_at(name):
                yield f"speed_windows: {quoted(name)} is not a point that it passes."
            elif key == "penalties" and index[name] == first:
                yield f"penalties: no section of its run ends at {quoted(name)}."


def _speed_faults(scenario: Scenario, train: Train) -> Iterator[str]:
    """Yield the faults in a train's windows of speed, and in its speeds at the ends of its run."""
    for name, (lowest, highest) in train.speed_windows.items():
        if highest <= lowest or highest < LOWEST_TOP_SPEED:
            yield (
                f"speed_windows: the highest speed at {quoted(name)} must be above the lowest, "
                f"and at least {LOWEST_TOP_SPEED:g} m/s."
            )
    line, stock = scenario.line, scenario.stock[train.stock]
    if isinstance(train.speeds.get(train.origin), str):
        yield f'speeds: {quoted(train.origin)} is its origin, and only a destination can be "free".'
    heading = line._heading(train)
    for name, speed in train._given_speeds.items():
        own = track.seen_by(line, stock, heading)
        # The limits under the whole train, and on the track just ahead of it or behind it.
        head = np.array([heading * line.points[line._index[name]].position])
        ends = (head, head + _NEARBY) if name == train.origin else (head - _NEARBY, head)
        limit = min(track.speed_limit(own, stock.length, *ends)[0], stock.max_speed or math.inf)
        if speed > limit * (1 + 1e-12):
            yield f"speeds: {speed:g} m/s at {quoted(name)} is above the limit there, {limit:g}."


def _timing_faults(scenario: Scenario, train: Train) -> Iterator[str]:
    """Yield the faults in a train's times, windows and duration.

    They must agree with each other, follow the order of the run, and limit the run at both ends. A
    run that is implausibly short and slow is a fault too. Whether the train can drive to its times
    is not checked here.
    """

    def show(time: float) -> str:
        return clock.show(time, scenario.clock)

    for name, (earliest, latest) in train.windows.items():
        window = f"[{show(earliest)}, {show(latest)}]"
        if earliest > latest:
            yield f"windows: {window} at {quoted(name)} closes before it opens."
        elif not earliest <= train.times.get(name, earliest) <= latest:
            time = show(train.times[name])
            yield f"times: {time} at {quoted(name)} is outside its window, {window}."

    if train.arrive_by and train.destination not in train.times:
        yield f"arrive_by needs a time at {quoted(train.destination)}. Give one, or leave it out."

    bounds = train._bounds
    for name, (earliest, latest) in train.arrival_windows.items():
        if earliest > latest:
            yield f"arrival_windows: the one at {quoted(name)} closes before it opens."
        elif earliest + train.stops[name] > bounds.get(name, (0, math.inf))[1]:
            yield f"arrival_windows: the one at {quoted(name)} opens too late for its dwell there."
    since, soonest = "", -math.inf  # the point so far that sets the earliest time, and that time
    for name, (earliest, latest) in scenario.line._in_order(train, bounds).items():
        if latest < soonest:  # two times may be equal, since rounding makes them so
            key = "times" if name in train.times else "windows"
            hint = ' After midnight, count on: "24:10".' if scenario.clock else ""
            yield (
                f"{key}: {show(latest)} at {quoted(name)} is not after {show(soonest)} at "
                f"{quoted(since)}, which it reaches first.{hint}"
            )
        if earliest >= soonest or latest < soonest:
            since, soonest = name, earliest

    first, last = (
        scenario.line.points[scenario.line._index[p]] for p in (train.origin, train.destination)
    )
    earliest_start, latest_start = bounds.get(train.origin, (-math.inf, math.inf))
    earliest_finish, latest_finish = bounds.get(train.destination, (-math.inf, math.inf))
    shortest, longest = earliest_finish - latest_start, latest_finish - earliest_start
    length = abs(last.position - first.position)
    if length < min(_SHORT_RUN, _SLOW_RUN * (train.duration or shortest)):
        end = max(first.position, last.position)
        yield f'its run is only {length:g} m long. Did you mean "{end:g} km"?'

    if train.duration is None:
        for name, limit in (
            (train.origin, "how early it leaves"),
            (train.destination, "how late it arrives at"),
        ):
            if name not in bounds:
                yield (
                    f"nothing limits {limit} {quoted(name)}, and a slower run needs less work. "
                    "Give it a time or a window there, or a duration."
                )
    elif not shortest - clock.CONFLICT <= train.duration <= longest + clock.CONFLICT:
        yield (
            f"duration, {train.duration:.10g} s, contradicts its times at "
            f"{quoted(train.origin)} and {quoted(train.destination)}."
        )


def _separation_faults(scenario: Scenario, separation: Separation) -> Iterator[str]:
    """Yield the faults in the separation's list of buffers, its rule and its active gaps."""
    index, rule = scenario.line._index, rule_of(separation, scenario.line)
    pairs = len(scenario.trains) - (separation.cycle is None)
    if isinstance(separation.buffer, tuple) and len(separation.buffer) != pairs:
        repeat = (
            ", counting the last train and the repeat of the first"
            if separation.cycle is not None
            else ""
        )
        yield (
            f"separation.buffer lists {len(separation.buffer)} numbers, but there are {pairs} "
            f"successive pairs of trains{repeat}."
        )
    faults = list(rule.faults(separation))
    if faults:
        yield from faults
    elif not isinstance(separation.active, str):
        runs = ((0, len(index) - 1)[::h] for h in set(map(scenario.line._heading, scenario.trains)))
        blocks = {each.block for run in runs for each in rule.occupations(run, 0.0)}
        for name in separation.active:
            if name not in index:
                yield f"separation.active: {unknown('point', name, index)}"
            elif index[name] not in rule.signals:
                yield f"separation.active: {quoted(name)} has no gap, since it is no signal."
            elif index[name] not in blocks:
                yield f"separation.active: {quoted(name)} has no gap, so near an end of the line."
