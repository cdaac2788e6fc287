"""A scenario from a planner's table, with notes that say how the table was understood."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Unpack

from railax._errors import ScenarioError, note, warn
from railax._formats import importing
from railax._formats.assumptions import DwellOption, Dwells, Fleet, StockOption, TurnRounds
from railax._formats.documents import DataSource
from railax._formats.files import AnyPath, as_path
from railax._formats.importing import Between, Seconds, spell_out_keywords
from railax._formats.signalling.options import Keywords
from railax._formats.spreadsheet.positions import may_be_chains
from railax._formats.spreadsheet.sheets import SheetCell, candidate_sheets
from railax._formats.supply import read_supply
from railax._formats.table.coordinates import find_places
from railax._formats.table.exporting import POSITION_HEADING
from railax._formats.table.interpretation import Interpretation, only_reading
from railax._formats.table.layout import find_listings
from railax._formats.table.listing import ListedTrain
from railax._formats.table.options import (
    DISTANCES,
    LAYOUTS,
    TIMES,
    TableOptions,
    headings_by_role,
    pass_marks,
)
from railax._formats.table.runs import TrainTimes, workings
from railax._formats.table.stations import Stations
from railax._formats.table.times import entry, times_in
from railax._formats.timetable import import_timetable
from railax._formats.track.sources import LineKeywords, LineSources, TrackKeywords
from railax._formats.workings import Timetable, trains_starting_between
from railax._railway.clock import DAY
from railax._railway.names import MANY, counted, listed, quoted, unknown
from railax._railway.scenario import Scenario
from railax._validation import arguments

_LONG_LEG = 3 * 3600  # s: a leg that starts or ends at midnight and is longer gets a warning


def read_and_explain(
    path: Path,
    fleet: Fleet,
    dwells: Dwells,
    options: TableOptions,
    stations: Stations | None = None,
    needs_places: bool = False,
) -> Timetable:
    """Read the timetable in a file, and tell the user how it was understood.

    The stations' coordinates are looked for only if the caller `needs_places`.
    """
    sheets = candidate_sheets(path, options.encoding, options.sheet, "timetable")
    for_times, for_places = itertools.tee(sheets)
    worksheet, attempts = find_listings(for_times, options, stations)
    found = only_reading(attempts, stations)
    dwells = dwells.on(found.listing.points, {})
    kinds = _own_stock(fleet, found.listing.services)
    trains, links = workings(found.runs, dwells)
    trains = [train._replace(stock=kind) for train, kind in zip(trains, kinds, strict=True)]
    for doubt in _doubts(found, dwells):
        warn(doubt)
    names, x = list(found.listing.points), found.distances.metres
    falls_from = x[0] if x[-1] < x[0] else None
    if falls_from is not None:
        warn(
            "the positions fall, so they now count from the first. If they are distances between "
            "points, give --distances."
        )
        x = [round(x[0] - each, 6) for each in x]
    for sentence in _notes(found, worksheet):
        note(sentence)
    points, name = dict(zip(names, x, strict=True)), f"{names[0]} to {names[-1]}"
    places = find_places(for_places, points) if needs_places else {}
    if needs_places and stations and not places:
        places = stations.find_places(points)
    is_clock = found.notation.is_clock
    return Timetable(name, points, trains, is_clock, falls_from, links=links, places=places)


def _doubts(found: Interpretation, dwells: Dwells) -> Iterator[str]:
    """Yield a warning for each part of the table that may mean something else."""
    listing = found.listing
    yield from listing.doubts
    if listing.options.unit is None and may_be_chains(
        listing.heading.text, listing.points.values()
    ):
        yield 'the mileages were read as decimals. If they are miles and chains, head them "M.Ch".'
    on_the_way = (visit for run in found.runs for visit in run.visits[1:-1])
    instant = [v for v in on_the_way if v.has_equal_times and dwells.at(v.point) is None]
    # An export writes a stop of 0 s as two times in one cell, and a pass in brackets.
    if listing.heading.text == POSITION_HEADING:
        instant = [visit for visit in instant if len(times_in(visit.cell.text)) == 1]
    if instant:
        yield (
            f"equal times of arrival and departure, as in cell {instant[0].cell.address}, gave "
            f"{counted(len(instant), 'stop')} of 0 s. If they are passes, give --pass-mark equal. "
            "If they are stops, give their length with --dwell."
        )
    if not found.notation.is_clock:
        return
    late = _unmarked_afternoon_train(found.runs)
    if late:
        yield f'{quoted(late)} was read as a train of the night. If it follows noon, mark it "pm".'
    midnight = next(filter(None, map(_lone_midnight, found.runs)), None)
    if midnight:
        yield (
            f"{quoted(midnight.text)} in cell {midnight.address} was read as midnight, hours from "
            "the train's other times. If it stands for no time, give it with --pass-mark."
        )


def _lone_midnight(run: TrainTimes) -> SheetCell | None:
    """Return a train's cell that says midnight and is hours from the time beside it, or None."""
    for before, after in itertools.pairwise(run.visits):
        leaves, arrives = before.times[-1], after.times[0]
        if arrives - leaves > _LONG_LEG and 0 in (leaves % DAY, arrives % DAY):
            return after.cell if leaves % DAY else before.cell
    return None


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
    turned = [quoted(run.name) for run in found.runs if run.turned]
    if turned:
        yield f"After turning back, a unit goes on as another train: {listed(turned, MANY)}."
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
    supply: DataSource | None = None,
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
    column: Mapping[str, str] | None = None,
    distances: str | None = None,
    pass_mark: str | Sequence[str] | None = None,
    stations: AnyPath | None = None,
    turn_round: Seconds = 0.0,
    siding: str | Sequence[str] = (),
    **keywords: Unpack[LineKeywords],
) -> Scenario:
    """Import a table of points and trains, as `railax import table` does.

    Args:
        path: CSV, TSV or xlsx, with a column or a row for each train, or a row for each call.
        stock: A file with one `[stock.NAME]` table, or a TTOBench or railtoolkit train. Or a
            mapping with the same keys. Or several of those, each by a train's name or by its entry
            under a heading such as "Route" or "Type", as in `{"Goods": "a.toml", None: "b.toml"}`,
            where None stands for the other trains.
        supply: A file with a `[supply]` table, a `[tariff]` table or both, such as another
            scenario. Or a mapping with the same keys, or a `Scenario`.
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
        column: The headings of columns that are not recognised, by role, as in `{"train": "No."}`.
            The roles are "train", "station", "position", "arrival", "departure" and "time".
        distances: What the positions count from, if not from one place on the line:
            "from-previous", "to-next", or "from-origin" for each train's own origin.
        pass_mark: The text of a cell that means a pass with no time, or several. "equal" takes an
            arrival and a departure that are the same as a pass at that time.
        stations: A second table, with the stations' positions.
        turn_round: The least seconds for a unit to reverse, or the published time if that is less.
        siding: The stations at which a unit that turns back waits clear of the line.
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
    times = None if times is None else arguments.choice("kind of times", times, TIMES)
    if distances is not None:
        distances = arguments.choice("kind of distances", distances, DISTANCES)
    options = TableOptions(
        layout=layout,
        times=times,
        unit=unit,
        sheet=sheet,
        encoding=encoding,
        both_ways=importing.is_both(direction),
        columns=headings_by_role(column),
        distances=distances,
        pass_marks=pass_marks(pass_mark),
    )
    turn_rounds = TurnRounds.of(turn_round, siding)
    sources = LineSources.of(keywords, encoding, unit)
    fleet, supply_tables = Fleet.read(stock, encoding), read_supply(supply, encoding)
    known_stations = None if stations is None else Stations.read(as_path(stations), options)

    def read(path: Path) -> Timetable:
        found = read_and_explain(path, fleet, dwells, options, known_stations, sources.needs_places)
        kept = trains_starting_between(found.workings, span)
        names = {train.name for train in kept}
        links = [link for link in found.links if {link.arriving, link.departing} <= names]
        return found._replace(workings=kept, links=links)

    return import_timetable(
        path, read, fleet, dwells, tolerance, sources, supply_tables, arrive_by, turn_rounds
    )
