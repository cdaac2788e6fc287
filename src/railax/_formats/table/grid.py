"""A table with the points down one side and the trains along the other."""

from railax._errors import ScenarioError
from railax._formats.table import extras, positions, words
from railax._formats.table.cells import Sheet, filled
from railax._formats.table.columns import TwoReadings, train_columns
from railax._formats.table.listing import Listing, Service, Timing
from railax._formats.table.outline import Outline, outline
from railax._formats.table.rows import point_rows
from railax._formats.table.words import Role


def grid(table: Outline, across: str, paired: bool | None) -> Listing | None:
    """`across` is what each train has in the file, a "column" or a "row". None if none has."""
    table, rest = _first_page(table)
    listing = extras.started(table, f"a {across} for each train")
    table = extras.without_summaries(table, listing)
    if not (columns := extras.time_columns(table, listing)):
        return None
    _check_one_line(table, columns)
    try:
        trains = train_columns(table, columns, paired, listing)
    except TwoReadings as error:
        advice = f"Choose with --layout {across}s or --layout paired-{across}s."
        raise ScenarioError(f"{error} {advice}") from None
    if any(len(train.sides) > 1 for train in trains):
        listing.layout = f"arrival and departure {across}s for each train"
    listing.times = extras.kind_of_times(table, columns)

    points = point_rows(table, columns, listing)
    for train in trains:
        timings = {
            name: [
                Timing(row.cells[k], side or row.side)
                for row in rows
                for k, side in train.sides.items()
            ]
            for name, rows in points.items()
        }
        listing.services.append(Service(train.name, train.heading, timings, train.half))
    if (page := outline(rest)) and (more := grid(page, across, paired)):
        _join(listing, more)
    return listing


def _first_page(table: Outline) -> tuple[Outline, Sheet]:
    """A long table goes on below, under a header with other trains in it."""
    header = {tuple(cell.text for cell in row) for row in table.header}
    heading = table.header[table.main][table.position].text
    last = 0
    for r, row in enumerate(table.body):
        if positions.is_position(table.position_in(row).text, heading):
            last = r
        elif heading and row[table.position].text == heading:
            start = max(last + 1, r - table.main)
            rows = table.body[start : r + len(table.header) - table.main]
            if any(len(filled(x)) > 1 and tuple(c.text for c in x) not in header for x in rows):
                return table._replace(body=table.body[:start]), table.body[start:]
    return table, []


def _join(listing: Listing, page: Listing) -> None:
    for name, cell in page.points.items():
        if listing.points.setdefault(name, cell).text != cell.text:
            raise cell.fault("this point has another position above. Import each table alone.")
    listing.services += page.services
    listing.left_out += page.left_out
    listing.doubts += page.doubts


def _check_one_line(table: Outline, columns: list[int]) -> None:
    """A second table alongside would have its trains read against the first one's stations."""
    heading = table.header[table.main][table.name].text
    for k, cell in enumerate(table.header[table.main]):
        repeated = k != table.name and cell.text == heading and words.role(heading) is Role.STATION
        if (
            repeated
            and columns[0] < k < columns[-1]
            and filled(table.column(k)) != filled(table.column(table.name))
        ):
            raise cell.fault("another table starts here, with other points. Import each alone.")
