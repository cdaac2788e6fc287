"""A table with the points down one side and the trains along the other."""

from collections.abc import Iterator

from railax._errors import ScenarioError
from railax._formats.spreadsheet import words
from railax._formats.spreadsheet.cells import Sheet, filled_texts
from railax._formats.spreadsheet.words import Role
from railax._formats.table import extras
from railax._formats.table.columns import train_columns
from railax._formats.table.listing import ListedTrain, Listing, TimeCell
from railax._formats.table.outline import Outline, outline
from railax._formats.table.rows import point_rows

_MOST_PAGES = 200


def grid(table: Outline, across: str, paired: bool | None, both_ways: bool) -> Listing | None:
    """List the trains of a grid, or return None if it has none.

    `across` is what each train has in the file: a "column" or a "row".
    """
    listing = Listing.of(table, f"a {across} for each train", both_ways)
    for number, page in enumerate(_pages(table)):
        if number == _MOST_PAGES:
            raise ScenarioError(f"it has more headers than the limit of {_MOST_PAGES}.")
        _add(extras.without_extra_rows(page, listing), across, paired, listing)
    return listing if listing.services else None


def _pages(table: Outline) -> Iterator[Outline]:
    """Split a long table into pages, each under a header with other trains in it."""
    page: Outline | None = table
    while page:
        rest = _next_page(page)
        following = outline(rest)
        yield page._replace(body=page.body[: -len(rest)]) if following else page
        page = following


def _next_page(table: Outline) -> Sheet:
    """Return the rows from the next header on, or none if there is no other header."""
    heading = table.header[table.main][table.position].text
    above = sum(len(filled_texts(row)) > 1 for row in table.header[: table.main])
    for r, row in enumerate(table.body):
        if heading and row[table.position].text == heading and r > above:
            header = table.body[r - above : r + len(table.header) - table.main]
            if not all(table.repeats_header(each) or table.is_placed(each) for each in header):
                return table.body[r - above :]
    return []


def _add(table: Outline, across: str, paired: bool | None, listing: Listing) -> None:
    """Add the points and the trains of one page to the listing."""
    columns = extras.time_columns(table, listing)
    if not columns:
        return
    _check_one_line(table, columns)
    trains = train_columns(table, columns, across, paired, listing)
    if any(len(train.sides) > 1 for train in trains):
        listing.layout = f"arrival and departure {across}s for each train"
    listing.take_unit_of_times(table, columns)
    points = point_rows(table, columns, listing)
    earlier = {service.name: service for service in listing.services}
    for name, heading, sides, half in trains:
        service = earlier.get(name)
        if service is None:
            service = ListedTrain(name, heading, {}, half)
            listing.services.append(service)
        for point, rows in points.items():
            service.timings.setdefault(point, []).extend(
                TimeCell(row.cells[k], side or row.side, None if side else row.pairing)
                for row in rows
                for k, side in sides.items()
            )


def _check_one_line(table: Outline, columns: list[int]) -> None:
    """Refuse a second table alongside, whose trains would be read against the wrong points."""
    header, names = table.header[table.main], filled_texts(table.column(table.name))
    for k in range(columns[0], columns[-1]):
        again = header[k].text == header[table.name].text
        if (
            again
            and words.role(header[k].text) is Role.STATION
            and filled_texts(table.column(k)) != names
        ):
            raise header[k].fault(
                "another table starts here, with other points. Import each alone."
            )
