"""Choosing which of a day's journeys are imported, and telling the user what is left out."""

import itertools
from collections.abc import Iterable, Sequence

from railax._errors import ScenarioError, warn
from railax._formats.gtfs.journeys import Journey, patterns
from railax._formats.gtfs.stations import Stations
from railax._formats.gtfs.stretch import Corridor
from railax._formats.gtfs.survey import Survey
from railax._formats.gtfs.trips import fault_in
from railax._formats.notes import note
from railax._formats.workings import starting, starts_within
from railax._railway.names import counted, listed, quoted


def names(journeys: Iterable[Journey]) -> str:
    return listed(map(quoted, dict.fromkeys(journey.name for journey in journeys)))


def note_left_out(count: int, why: str) -> None:
    """Note that so many trips were left out, and why."""
    if count:
        note(f"Left out: {counted(count, 'trip')} {why}.")


def moving(journeys: list[Journey], stations: Stations) -> list[Journey]:
    """Keep the journeys that go from one station to another, and warn of the rest."""
    goes = [len({stations.of[row.stop] for row in each.rows}) > 1 for each in journeys]
    idle = [each for each, on in zip(journeys, goes, strict=True) if not (on or each.day)]
    if idle:
        warn(f"trips with stop times at fewer than two stations were left out: {names(idle)}.")
    return list(itertools.compress(journeys, goes))


def on_stretch(
    journeys: list[Journey],
    ends: Sequence[str],
    stations: Stations,
    survey: Survey,
    both_ways: bool,
) -> tuple[list[Journey], list[Journey]]:
    """Cut the journeys down to their parts on the stretch between two stations.

    Also return the journeys that use some of the stretch which those parts do not show, because
    they pass one of its ends without a stop.
    """
    faulty = {each.trip for each in journeys if fault(each, stations)}
    sound = patterns((each for each in journeys if each.trip not in faulty), stations.of)
    every = sound + patterns((each for each in journeys if each.trip in faulty), stations.of)
    headings = (1, -1) if both_ways else (1,)
    sound, every = ([p.seen(h) for h in headings for p in each] for each in (sound, every))
    stretch = Corridor([stations.find(end) for end in ends], sound, every, survey)
    parts: list[Journey] = []
    unseen, missed, off = [], {}, 0
    for journey in journeys:
        stops = journey.stops
        if stops not in missed:
            pattern = journey.pattern(stations.of)
            missed[stops] = any(stretch.runs_through_an_end(pattern.seen(h)) for h in headings)
        calls = [stations.of[stop] for stop in stops]
        runs = sorted(
            ((s, h) for h in headings for s in stretch.parts(calls, h)),
            key=lambda run: run[0].start,
        )
        ways = (journey._replace(reverse=h < 0).cut(s, stations.of, survey) for s, h in runs)
        cuts = list(filter(None, ways))
        parts += [cut._replace(part=k) for k, cut in enumerate(cuts, 1)]
        off += not (cuts or journey.day)
        if missed[stops] or sum(len(c.rows) for c in cuts) < sum(s.stop - s.start for s, _ in runs):
            unseen.append(journey)
    note_left_out(
        off, "with no two stops on the stretch" + (", in that direction" if not both_ways else "")
    )
    beyond = dict.fromkeys(s for pattern in every for s in stretch.branches(pattern))
    if beyond:
        note(
            f"Trips that join or leave on the way were cut short of {listed(map(quoted, beyond))}."
        )
    return parts, unseen


def within(journeys: list[Journey], between: tuple[float, float] | None) -> list[Journey]:
    """Keep the day's journeys that start `between` two times, if those are given.

    Journeys of the day before are then kept too, if they start in that time after their midnight.
    """
    today = {each.name for each in journeys if each.day == 0 and starts_within(each, between)}
    offered = [
        each
        for each in journeys
        if each.day == 0
        or (each.day < 0 and between and starts_within(each, between) and each.name not in today)
    ]
    chosen = starting(offered, between) if offered else []
    late = [each for each in chosen if each.day]
    if late:
        note(f"From the service of the day before, after its midnight: {names(late)}.")
    return chosen


def fault(journey: Journey, stations: Stations) -> str | None:
    """Describe the first fault in a journey's trip, stops or stop times, if there is one."""
    at_stops = (stations.faults.get(row.stop) for row in journey.rows if stations.faults)
    return (
        journey.fault or next(filter(None, at_stops), None) or fault_in(journey.trip, journey.rows)
    )


def check(chosen: list[Journey], every: list[Journey], stations: Stations) -> None:
    """Refuse a fault in a chosen journey, and warn of any in the day's other trips."""
    for journey in chosen:
        cause = fault(journey, stations)
        if cause:
            raise ScenarioError(cause)
    whole = {each.trip: len(each.rows) for each in chosen}
    others = {
        (e.trip, e.fault): e
        for e in every
        if not e.day and (e.fault or whole.get(e.trip) != len(e.rows))
    }
    causes = dict.fromkeys(filter(None, (fault(each, stations) for each in others.values())))
    if causes:
        more = f" There are {len(causes) - 1} more such." if len(causes) > 1 else ""
        warn(f"the feed has a fault outside what was imported. {next(iter(causes))}{more}")


def warn_of_neighbours(chosen: list[Journey], parts: list[Journey], unseen: list[Journey]) -> None:
    """Warn of trains that share the track with the chosen ones, but were not imported."""
    first, last = min(each.start or 0.0 for each in chosen), max(each.end or 0.0 for each in chosen)
    taken = {(each.name, each.day) for each in chosen}

    def meanwhile(journey: Journey) -> bool:
        return (journey.start or 0.0) < last and (journey.end or 0.0) > first

    for day, which in (-1, "before"), (1, "after"):
        others = [e for e in parts if e.day == day and (e.name, day) not in taken and meanwhile(e)]
        if others:
            warn(
                f"trips of the day {which} are on the line too, and were left out: {names(others)}."
            )
    unseen = list(filter(meanwhile, unseen))
    if unseen:
        warn(
            "some trips pass an end of the stretch without a stop, so only what they run between "
            f"their stops on it is there: {names(unseen)}. Give --from and --to where they stop."
        )
    twice = [each for each in chosen if each.part > 1]
    if twice:
        warn(
            "some trips leave the stretch and rejoin it, or turn back on it, as another train: "
            f"{names(twice)}."
        )
