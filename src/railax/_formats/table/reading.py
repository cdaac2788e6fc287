"""A scenario from a planner's table, with notes that say how the table was understood.

A table's numbers can often be read in several ways. The reading that is chosen is the one that
gives its trains a believable speed.
"""

import itertools
import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, Unpack

from railax._errors import ScenarioError, note, warn
from railax._formats import importing
from railax._formats.assumptions import DwellOption, Dwells, Fleet, StockOption
from railax._formats.files import AnyPath
from railax._formats.importing import Between, Seconds, spell_out_keywords
from railax._formats.signalling.options import Keywords
from railax._formats.spreadsheet import positions
from railax._formats.spreadsheet.positions import Distances, may_be_chains
from railax._formats.table.layout import LAYOUTS, Attempts, find_listings
from railax._formats.table.outline import ListedTrain, Listing
from railax._formats.table.runs import TrainTimes, runs, working
from railax._formats.table.times import KINDS, Notation, entry, is_blank, notations
from railax._formats.timetable import import_timetable
from railax._formats.track.sources import LineKeywords, LineSources, TrackKeywords
from railax._formats.workings import Timetable, trains_starting_between
from railax._railway import clock
from railax._railway.clock import DAY
from railax._railway.names import MANY, listed, quoted, unknown
from railax._railway.scenario import KMH, Scenario
from railax._validation import arguments, schema
from railax._validation.consistency import check_size
from railax._validation.plausibility import HIGHEST_LIMIT

_SLOWEST, _FASTEST = 0.5, HIGHEST_LIMIT  # m/s: mean speeds that are believable
_WALKING = 1.5  # m/s: where the times can be read in two ways, a slower reading is not chosen
_SHORTEST_LEG = 100.0  # m: in that case, a reading with shorter legs on average is not chosen


class Interpretation(NamedTuple):
    """A table as read with one notation for its times and one for its positions."""

    listing: Listing
    notation: Notation
    runs: list[TrainTimes]
    distances: Distances

    @property
    def speed(self) -> float | None:
        """The median speed from one timed point to the next, or None if no leg takes any time."""
        x = dict(zip(self.listing.points, self.distances.metres, strict=True))
        legs = (
            (abs(x[b.point] - x[a.point]), b.times[0] - a.times[-1])
            for run in self.runs
            for a, b in itertools.pairwise(run.visits)
        )
        speeds = [metres / seconds for metres, seconds in legs if seconds]
        return statistics.median(speeds) if speeds else None

    @property
    def length(self) -> float:
        """The length of the line, in metres."""
        return abs(self.distances.metres[-1] - self.distances.metres[0])

    @property
    def is_tiny(self) -> bool:
        """Whether its legs are far too short, as when km pass for metres and 7.05 for seconds."""
        legs = max(len(run.visits) for run in self.runs) - 1
        return self.length < legs * _SHORTEST_LEG


def interpret(listing: Listing, unit: str | None, times: str | None) -> Interpretation:
    """Return the only believable reading of a table, or refuse it and say what to give.

    Speed tells readings apart, since times of day and seconds differ at least 36-fold, and the two
    decimal marks a thousandfold.
    """
    _check_listing(listing)
    distances = _distances(listing, unit)
    cells = (t.cell for each in listing.services for ts in each.timings.values() for t in ts)
    entries = set(filter(None, (entry(cell.text) for cell in cells)))
    options, faults = [], []
    for notation in notations(entries, times, listing.times):
        try:
            found = runs(listing, notation)
            options += [Interpretation(listing, notation, found, each) for each in distances]
        except ScenarioError as error:
            faults.append(error)
    if not options:
        raise faults[0]

    ambiguous = len({each.notation.kind for each in options}) > 1
    slowest = _WALKING if ambiguous else _SLOWEST
    kinds: dict[str, Interpretation] = {}
    long_enough = [each for each in options if not each.is_tiny]
    for each in long_enough if ambiguous and (long_enough or distances[0].assumed) else options:
        speed = each.speed
        if speed is None or slowest <= speed <= _FASTEST:
            kinds.setdefault(each.notation.kind, each)
    if len(kinds) == 1:
        return kinds.popitem()[1]
    if kinds:
        raise _ambiguous_times_error(*kinds.values())
    raise _unbelievable_speed_error(options, faults)


def _check_listing(listing: Listing) -> None:
    """Refuse a table that holds no timetable, or one too large for any part to be chosen."""
    points, trains = len(listing.points), len(listing.services)
    if points > schema.MOST_POINTS or trains > schema.MOST_TRAINS:
        check_size(trains, points, "Split the table.")
    if points < 2 or not trains:
        lack = "fewer than two points" if points < 2 else "no trains"
        raise ScenarioError(f"found no timetable, since it has {lack}.")


def _distances(listing: Listing, unit: str | None) -> list[Distances]:
    """Return the readings of the positions that keep the points in order."""
    cells = list(listing.points.values())
    if positions.is_step(listing.heading.text) and is_blank(cells[0].text):
        cells[0] = cells[0]._replace(text="0")
    found = positions.candidate_distances(listing.heading.text, cells, unit)
    ordered = [each for each in found if not positions.out_of_order(each.metres)]
    if ordered:
        return ordered
    metres = found[0].metres
    k, names = positions.out_of_order(metres)[0], list(listing.points)
    if metres[k] == metres[k - 1]:
        raise cells[k].fault(f"{quoted(names[k])} cannot be where {quoted(names[k - 1])} is.")
    raise cells[k].fault("it does not follow on from the position before.")


def _ambiguous_times_error(of_day: Interpretation, elapsed: Interpretation) -> ScenarioError:
    """Make the error for numbers that are believable both as times of day and as seconds."""
    last = of_day.runs[0].visits[-1]
    by_clock, by_seconds = (f"{KMH * (each.speed or 0):.3g} km/h" for each in (of_day, elapsed))
    return last.cell.fault(
        f"that could be seconds or a time of day, {clock.whole(last.times[-1])}, for mean speeds "
        f"of {by_seconds} or {by_clock}. Choose with --times seconds or --times clock."
    )


def _unbelievable_speed_error(
    options: list[Interpretation], faults: list[ScenarioError]
) -> ScenarioError:
    """Make the error for a table in which none of the `options` gives a believable speed.

    `faults` are the errors of the notations in which the times could not be read at all.
    """
    first = options[0]
    speeds = {each.notation.description: KMH * (each.speed or 0) for each in reversed(options)}
    speeds_text = ", or ".join(
        f"{speed:.3g} km/h with {way}" for way, speed in reversed(speeds.items())
    )
    message = (
        f"read in {first.distances.unit}, the positions give a line of {first.length:,.0f} m and a "
        f'mean speed of {speeds_text}. Put their unit in this header, as in "Position (km)", or '
        "give --unit."
    )
    if not all(each.notation.is_clock for each in options):
        message += " If it is the times that were misread, give --times clock, seconds or minutes."
    if faults:
        message += f" They were not read as times of day because {faults[0]}"
    return first.listing.heading.fault(message)


def read_and_explain(
    path: Path,
    fleet: Fleet,
    dwells: Dwells,
    layout: str | None,
    times: str | None,
    unit: str | None,
    encoding: str | None,
    sheet: str | None,
    both_ways: bool = False,
) -> Timetable:
    """Read the timetable in a file, and tell the user how it was understood."""
    worksheet, attempts = find_listings(path, layout, unit, encoding, sheet, both_ways)
    found = _only_reading(attempts, unit, times)
    dwells = dwells.on(found.listing.points, {})
    kinds = _own_stock(fleet, found.listing.services)
    workings = [
        working(run, dwells)._replace(stock=kind)
        for run, kind in zip(found.runs, kinds, strict=True)
    ]
    for doubt in found.listing.doubts:
        warn(doubt)
    if unit is None and may_be_chains(found.listing.heading.text, found.listing.points.values()):
        warn('the mileages were read as decimals. If they are miles and chains, head them "M.Ch".')
    late = _unmarked_afternoon_train(found.runs) if found.notation.is_clock else None
    if late:
        warn(f'{quoted(late)} was read as a train of the night. If it follows noon, mark it "pm".')
    names, x = list(found.listing.points), found.distances.metres
    falls_from = x[0] if x[-1] < x[0] else None
    if falls_from is not None:
        warn("the positions fall, so they now count from the first.")
        x = [round(x[0] - each, 6) for each in x]
    for sentence in _notes(found, worksheet):
        note(sentence)
    points, name = dict(zip(names, x, strict=True)), f"{names[0]} to {names[-1]}"
    return Timetable(name, points, workings, found.notation.is_clock, falls_from)


def _own_stock(fleet: Fleet, trains: list[ListedTrain]) -> list[str | None]:
    """Return the name of the stock that each train has by its name or its groups, or else None.

    A train's own name counts before its groups. A name or a group may be given in another case.
    """
    known = dict.fromkeys(name for train in trains for name in (*train.groups, train.name))
    meant = {}
    for route in fleet.routes:
        alike = {name for name in known if name.casefold() == route.strip().casefold()}
        meant[route] = {route} if route in known else alike
        if not meant[route]:
            raise ScenarioError(f"--stock: {unknown('train, route or type', route, known)}")

    def routes_of(train: ListedTrain) -> list[str]:
        by_name = [route for route, names in meant.items() if train.name in names]
        return by_name or [route for route, names in meant.items() if names & {*train.groups}]

    return [fleet.choose(f"the train {quoted(each.name)}", routes_of(each)) for each in trains]


def _only_reading(attempts: Attempts, unit: str | None, times: str | None) -> Interpretation:
    """Return the reading of the one layout that gives any, and refuse several or none."""
    found, faults = {}, []
    for layout, listing in attempts:
        try:
            if isinstance(listing, ScenarioError):
                raise listing
            found[layout] = interpret(listing, unit, times)
        except ScenarioError as error:
            faults.append(error)
    if len(found) > 1:
        ways = ", or ".join(
            f"{each.listing.layout}, such as {quoted(each.runs[0].name)}" for each in found.values()
        )
        options = " or ".join(f"--layout {layout}" for layout in found)
        raise ScenarioError(f"it may have {ways}. Choose with {options}.")
    if not found:
        raise faults[0]
    return found.popitem()[1]


def _unmarked_afternoon_train(runs: list[TrainTimes]) -> str | None:
    """Name a train that starts hours before the one listed above it, or return None.

    That suggests a twelve-hour clock with no am or pm. So it is looked for only if no time has such
    a mark, and none is 13:00 or later.
    """
    visits = [visit for run in runs for visit in run.visits]
    if any(visit.has_half or visit.times[-1] >= 13 * 3600 for visit in visits):
        return None
    starts = itertools.pairwise((run.start, run.name) for run in runs)
    return next((name for (before, _), (start, name) in starts if before - start > 9 * 3600), None)


def _notes(found: Interpretation, worksheet: str) -> Iterator[str]:
    """Yield the sentences that tell the user how the table was read, and what was left out."""
    listing = found.listing
    table = f"The sheet {quoted(worksheet)}" if worksheet else "The table"
    yield f"{table} has {listing.layout}, and {found.notation.description}."
    yield f"Distances come from {listing.source}, in {found.distances.unit}."
    if listing.left_out:
        yield f"Left out: {listed(listing.left_out, MANY)}."
    visits = [visit for run in found.runs for visit in run.visits]
    called = {visit.point for visit in visits}.union(*(run.untimed for run in found.runs))
    idle = [quoted(point) for point in listing.points if point not in called]
    if idle:
        yield f"Points where no train has a time: {listed(idle, MANY)}."
    marked = [visit.cell for visit in visits if _has_footnote(visit.cell.text)]
    if marked:
        yield f"Footnote marks, as in {quoted(marked[0].text)}, were ignored."
    late = [quoted(run.name) for run in found.runs if run.start >= DAY]
    if late and found.notation.is_clock:
        yield f"Trains that start after the midnight that ends the day: {listed(late, MANY)}."


def _has_footnote(text: str) -> bool:
    """Return whether a cell's time has a footnote's mark, or a letter that means nothing else."""
    found = entry(text)
    letters = {stamp.letter.lower() for stamp in found.stamps} if found else set()
    return bool(found and found.footnoted) or bool(letters - {"", "a", "d", "p"})


@spell_out_keywords(TrackKeywords, Keywords)
def read_table(
    path: AnyPath,
    *,
    stock: StockOption,
    direction: str | None = None,
    dwell: DwellOption = None,
    between: Between | None = None,
    arrive_by: bool = False,
    tolerance: Seconds = 0.0,
    unit: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    layout: str | None = None,
    times: str | None = None,
    **keywords: Unpack[LineKeywords],
) -> Scenario:
    """Import a table of points and trains, as `railax import table` does.

    Args:
        path: CSV, TSV or xlsx, with a column or a row for each train, or a row for each call.
        stock: A file with one `[stock.NAME]` table, or a TTOBench or railtoolkit train. Or a
            mapping with the same keys. Or several of those, each by a train's name or by its entry
            under a heading such as "Route" or "Type", as in `{"Goods": "a.toml", None: "b.toml"}`,
            where None stands for the other trains.
        direction: "both" if some trains run against the order of the points.
        dwell: Seconds at each stop that is published with none, before its published time. Or
            seconds by station, as in `{"Old Bridge": 45, None: 20}`, where None is any other.
        between: Keep the trains that start within these clock times or seconds, inclusive.
        arrive_by: Let each train reach its destination before its published time.
        tolerance: Let each time move by this many seconds either way, but no trip grow longer.
        unit: Of the positions, if their header has none, such as "km" or "mi".
        sheet: Which worksheet, if several hold timetables.
        encoding: Such as "cp1250", if it is neither UTF-8 nor marked.
        layout: What each train has, if the table leaves that open: "columns", "rows",
            "paired-columns" or "paired-rows" for arrivals and departures, or "calls".
        times: What plain numbers are, if the table leaves that open: "clock", "seconds" or
            "minutes".
        **keywords: The track, the signals and the separation.

    Raises:
        ScenarioError: If a file cannot be read or is ambiguous. The message names the cell.

    Examples:
        >>> scenario = railax.read_table(
        ...     "docs/walk-through/timetable.csv", stock="docs/walk-through/stock.toml", buffer=30
        ... )
        >>> [train.name for train in scenario.trains], scenario.line.points[-1].position
        (['V1', 'V2', 'V3'], 19800.0)
    """
    dwells, span = Dwells.of(dwell), importing.span(between)
    unit = importing.length_unit(unit)
    layout = None if layout is None else arguments.choice("layout", layout, LAYOUTS)
    times = None if times is None else arguments.choice("kind of times", times, KINDS)
    both_ways = importing.is_both(direction)
    sources = LineSources.of(keywords, encoding, unit)
    fleet = Fleet.read(stock, encoding)

    def read(path: Path) -> Timetable:
        found = read_and_explain(
            path, fleet, dwells, layout, times, unit, encoding, sheet, both_ways
        )
        return found._replace(workings=trains_starting_between(found.workings, span))

    return import_timetable(path, read, fleet, dwells, tolerance, sources, arrive_by)
