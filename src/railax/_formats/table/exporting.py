"""Writing a scenario's timetable as a table, in a form that `read_table` reads back unchanged."""

import io
import json
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from railax._errors import ScenarioError, note, warn
from railax._formats.files import AnyPath, as_path, write_all
from railax._formats.spreadsheet import positions, words
from railax._formats.spreadsheet.sheets import DITTO, csv_text, decimal_text, for_excel, tidy_text
from railax._formats.spreadsheet.words import EXTRAS, Role
from railax._formats.table.grid import HALF
from railax._formats.table.times import entry
from railax._railway import clock
from railax._railway.line import Line
from railax._railway.names import printable, quoted
from railax._railway.scenario import Scenario, Separation
from railax._railway.train import Train
from railax._validation.data import check_scenario

POSITION_HEADING = "Position (m)"

_TRAIN_KEYS = ("windows", "arrival_windows", "speeds", "speed_windows", "penalties", "arrive_by")
_DIGITS = 15  # the most digits that a spreadsheet keeps of a number


def write_table(scenario: Scenario, path: AnyPath) -> None:
    """Write a scenario's timetable as a table, as `railax export table` does.

    `read_table` reads back the same points, trains, stops, dwells and times. The stock, the
    signals, single track, crossings, loops and the separation are its arguments, and reverse trains
    need `direction="both"`. Anything else that a table cannot hold gets a `RailaxWarning`.

    Args:
        scenario: With a time at both ends of every train's run.
        path: A name that ends in .csv, .tsv or .xlsx. A file there is replaced whole, or not at
            all.

    Raises:
        ScenarioError: If a train lacks such a time, or the file cannot be written.

    Examples:
        >>> stock = "docs/walk-through/stock.toml"
        >>> scenario = railax.read_table("docs/walk-through/timetable.csv", stock=stock)
        >>> railax.write_table(scenario, "valley.xlsx")
        >>> railax.read_table("valley.xlsx", stock=stock) == scenario
        True
    """
    path = as_path(path)
    write_all({path: table_content(check_scenario(scenario), path)})


def table_content(scenario: Scenario, path: Path) -> str | bytes:
    """Return the content of the table's file, and tell the user what it cannot hold."""
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".tsv", ".xlsx"):
        raise ScenarioError(
            f"{printable(str(path))}: a table's name must end in .csv, .tsv or .xlsx."
        )
    rows = list(_rows(scenario))
    lost = list(_parts_left_out(scenario))
    if lost:
        warn(f"a table cannot hold these, so they were left out: {', '.join(lost)}.")
    note(f"A table has no stock and no separation: {_import_options(scenario)} give them back.")
    if not all(point.signal for point in scenario.line.points[1:-1]):
        note("Nor does it say which points are signals: give --signals or --signal-spacing again.")
    if scenario.line._lets_trains_meet:
        note("Nor has it single track or loops: give --single-track, --crossing and --loop again.")
    if scenario.supply or scenario.tariff:
        note("Nor has it a supply or a tariff: --supply takes them from the scenario's file.")
    if any(scenario.line._heading(train) < 0 for train in scenario.trains):
        note("The reverse trains read upwards, and --direction both takes them.")
    if suffix == ".xlsx":
        return _workbook(rows)
    return for_excel(csv_text(rows, delimiter="\t" if suffix == ".tsv" else ","))


def _parts_left_out(scenario: Scenario) -> Iterator[str]:
    """Name each part of a scenario that a table cannot hold."""
    yield from (f"the line's {key}" for key in Line._GEOMETRY if getattr(scenario.line, key))
    trains = scenario.trains
    yield from (f"the trains' {k}" for k in _TRAIN_KEYS if any(getattr(t, k) for t in trains))
    if any(train.gtfs for train in trains):
        yield "the trains' GTFS trips"
    if len(scenario._stock_in_use) > 1:
        yield "which stock each train has"
    rule = scenario.separation or Separation()
    if isinstance(rule.buffer, tuple):
        yield "the separation's list of buffers"
    if rule.active != Separation.active:
        yield "the separation's active gaps"
    if scenario.connections:
        yield "the connections"
    if rule.meetings:
        yield "the separation's meetings"


def _import_options(scenario: Scenario) -> str:
    """List the options that would import the table again, with any value that is no default."""
    given = vars(scenario.separation or Separation())
    keys = "rule", "setup", "release", "overlap", "clear_sections"
    changed = {k: given[k] for k in keys if given[k] != getattr(Separation, k)}
    more = "".join(
        f" --{key.replace('_', '-')} {str(value).removesuffix('.0')},"
        for key, value in changed.items()
    )
    return f"--stock,{more} --buffer and --cycle"


def _rows(scenario: Scenario) -> Iterator[list[str]]:
    """Yield the table's header, and then a row for each point, with a column for each train."""
    times = {train.name: _times(train) for train in scenario.trains}
    # In any other order, a train might be taken for one of the next day.
    trains = sorted(scenario.trains, key=lambda train: times[train.name][train.origin])
    every = [time for each in times.values() for time in each.values()]
    on_the_clock = scenario.clock and all(map(clock.exact, every))
    show = _clock_time if on_the_clock else decimal_text

    yield ["Station", POSITION_HEADING, *(_name_cell(train.name) for train in trains)]
    if not on_the_clock:
        yield ["", "", *["seconds"] * len(trains)]
    columns = [_column(scenario, train, times[train.name], show) for train in trains]
    for point in scenario.line.points:
        cells = [column.get(point.name, "") for column in columns]
        like_a_total = point is scenario.line.points[-1] and not any(cells)
        yield [_name_cell(point.name, like_a_total), decimal_text(point.position), *cells]


def _times(train: Train) -> dict[str, float]:
    """Return a train's prescribed times, with any end that its duration settles."""
    times, ends = dict(train.times), (train.origin, train.destination)
    if train.duration is not None and train.origin in times:
        times.setdefault(train.destination, times[train.origin] + train.duration)
    if train.duration is not None and train.destination in times:
        times.setdefault(train.origin, times[train.destination] - train.duration)
    open_ends = [end for end in ends if end not in times]
    if open_ends:
        raise ScenarioError(
            f"train {quoted(train.name)} has no time at {quoted(open_ends[0])}, and a table needs "
            "one at each end. Settle the times with `solve --save`, and export what that writes."
        )
    return times


def _column(
    scenario: Scenario, train: Train, times: dict[str, float], show: Callable[[float], str]
) -> dict[str, str]:
    """Return one train's cells, by point."""
    cells = {point: f"stop {decimal_text(dwell)} s" for point, dwell in train.stops.items()}
    before = times[train.origin]
    for point, time in scenario.line._in_order(train, times).items():
        arrival = round(time - train.stops.get(point, 0.0), 9)
        if point not in train.stops:
            cells[point] = show(time) if train._calls_at(point) else f"({show(time)})"
        elif before <= arrival <= time:
            cells[point] = f"{show(arrival)}/{show(time)}"
        else:  # a dwell that is longer than the leg before it has room for
            cells[point] = f"{show(time)} {cells[point]}"
        before = time
    return cells


def _clock_time(seconds: float) -> str:
    return clock.exact(seconds) or ""


def _name_cell(name: str, quote: bool = False) -> str:
    """Write a name, in quotes if it could pass for a heading, a time or a formula, or be tidied.

    With `quote`, it is put in quotes in any case.
    """
    kept = name.isprintable() and tidy_text(name) == name
    plain = kept and re.fullmatch(r"[^\W_][\w .'’&/()-]*", name) and name not in DITTO
    last = words.role("".join(words.words(name)[-1:]))
    heading = words.role(name) or last in EXTRAS or Role.POSITION in words.mentions(name)
    marked = words.split_side(name)[1] or words.time_unit(name) or HALF.fullmatch(name)
    number = (entry(name) or positions.length(name)) and not re.fullmatch("[1-9][0-9]{0,8}", name)
    is_safe = re.fullmatch("[A-L]", name) or (plain and not (heading or marked or number))
    return name if is_safe and not quote else json.dumps(name, ensure_ascii=not kept)


def _workbook(rows: list[list[str]]) -> bytes:
    """Write an xlsx file whose times are text, which a spreadsheet neither rounds nor wraps."""
    import openpyxl

    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title, sheet.freeze_panes = "Timetable", "C2"
    for name, position, *cells in rows:
        exact = positions.length(position) and len(position) <= _DIGITS
        sheet.append([name, float(position) if exact else position, *(c or None for c in cells)])
    for column, texts in zip(sheet.columns, zip(*rows, strict=True), strict=True):
        sheet.column_dimensions[column[0].column_letter].width = min(max(map(len, texts)), 40) + 2
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()
