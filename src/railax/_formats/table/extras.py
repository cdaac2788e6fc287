"""The rows and columns that are neither points nor trains."""

import itertools
import re
from collections.abc import Sequence

from railax._formats.table import positions, words
from railax._formats.table.cells import Cells, Sheet, described, filled
from railax._formats.table.entries import entry, is_clock, is_slight, times_in
from railax._formats.table.listing import Listing
from railax._formats.table.outline import Outline, counts
from railax._formats.table.words import EXTRAS, Role

_TIME_UNITS = {"seconds": r"s|secs?|seconds?", "minutes": r"mins?|minutes?", "clock": r"h?h.?mm.*"}


def started(table: Outline, layout: str) -> Listing:
    """With what the header says of the positions, and with its titles left out."""
    source = described(
        [row[table.position] for row in (*table.header, *table.body)], table.heading.text
    )
    if table.rest:
        source += f" and {described([row[table.rest[0]] for row in (*table.header[table.main :], *table.body)])}"
    return Listing(layout, table.heading, source)


def heading_rows(table: Outline) -> Sheet:
    """Those of the header that may name columns: no title, and no row of days or the like."""

    def heads(row: Cells) -> bool:
        label = " ".join(filled([row[table.name], row[0]][: 1 + (table.name > 0)])[:1])
        if label:
            return words.role(label) in (Role.STATION, Role.TRAIN) and len(filled(row)) > 1
        return len(filled(row)) > 1

    return [row for r, row in enumerate(table.header) if r == table.main or heads(row)]


def time_unit(text: str) -> str | None:
    """Of a cell that is one, or of a heading that ends with one in brackets."""
    found = (
        kind
        for kind, form in _TIME_UNITS.items()
        if re.fullmatch(
            rf"(?:{form})|.*[(\[](?:{form})[)\]]", text if len(text) < 2 else _lower(text)
        )
    )
    return next(found, None)


def _lower(text: str) -> str:
    """But "(S)" is a footnote."""
    return text if text.endswith("(S)") else text.lower()


def kind_of_times(table: Outline, columns: Sequence[int]) -> str | None:
    """If the header gives the same for all these columns."""
    for row in table.header:
        kinds = {time_unit(row[k].text) for k in columns}
        if len(kinds) == 1 and (kind := kinds.pop()):
            return kind
    return None


def without_summaries(table: Outline, listing: Listing) -> Outline:
    """Nor repeated headers, nor rows such as platforms or days, which may hold any numbers."""
    header = {tuple(cell.text for cell in row) for row in table.header}
    ordinary = [
        r
        for r, row in enumerate(table.body)
        if table.position_in(row).text and not _is_summary(row, table.name)
    ]

    def is_extra(r: int, row: Cells) -> bool:
        if tuple(cell.text for cell in row) in header:
            return True
        if table.marks is not None and words.role(row[table.marks].text) in EXTRAS:
            return True
        placed = positions.is_position(table.position_in(row).text, table.heading.text)
        if _is_summary(row, table.name):  # unless a station on the way has such a name
            on_the_way = placed and r < max(ordinary, default=0) and row[table.name].text
            return not (on_the_way and any(is_clock(cell.text) for cell in row))
        return not placed and words.role(row[table.name].text) in (Role.EXTRA, Role.TRAIN)

    kept = []
    for r, row in enumerate(table.body):
        if is_extra(r, row):
            listing.left_out.append(described(row, row[table.name].text))
        else:
            kept.append(row)
    return table._replace(body=kept)


def _is_summary(row: Cells, name: int) -> bool:
    label = row[name].text or filled(row)[0]
    return words.role(label.partition("(")[0]) is Role.SUMMARY


def time_columns(table: Outline, listing: Listing, taken: Sequence[int] = ()) -> list[int]:
    """Those that hold trains' times. The others are left out."""
    rows = [row for row in table.body if _is_placed(table, row)]
    others = [k for k in range(len(table.header[0])) if k not in (*table.keys, *taken)]
    texts = {k: [row[k].text for row in rows if row[k].text] for k in others}
    header = heading_rows(table)
    headings = {k: [row[k].text for row in header if row[k].text] for k in others}
    timed = [k for k in others if _may_hold_times(headings[k], texts[k])]
    on_the_clock = any(any(map(is_clock, texts[k])) for k in timed)
    if not all(all(map(is_slight, texts[k])) for k in timed):
        timed = [k for k in timed if _fits_in(texts[k], on_the_clock)]
    for k in others:
        if k in timed:
            continue
        label = next(reversed(headings[k]), "")
        column = described([row[k] for row in (*table.header, *table.body)], label)
        listing.left_out.append(column)
        if _may_be_a_train(headings[k], texts[k]):
            listing.doubts.append(f"{column} has no times, so it was left out.")
    return timed


def _is_placed(table: Outline, row: Cells) -> bool:
    """Whether it has a position, or may be the second row of a point that has."""
    placed = positions.is_position(table.position_in(row).text, table.heading.text)
    label = row[table.name].text
    return (
        placed
        or not label
        or bool(words.side(label) or words.sided(label)[1])
        or any(is_clock(cell.text) for cell in row)
    )


def _may_hold_times(headings: list[str], texts: list[str]) -> bool:
    roles = {words.role(text) for text in headings}
    roles |= {words.role(text.rpartition(" ")[2]) for text in headings} & {Role.SUMMARY}
    clock_times = sum(map(is_clock, texts))
    if Role.SUMMARY in roles:
        return False
    if Role.EXTRA in roles:
        return clock_times > 1 and 2 * clock_times > len(texts)
    if Role.POSITION in roles or Role.STATION in roles:
        return clock_times > 1 and not any(
            positions.is_position(t, " ".join(headings)) for t in texts
        )
    if clock_times or any(text.startswith("=") and len(text) > 2 for text in texts):
        return True
    if any(_is_like_an_extra(text) for text in headings):
        return any(re.match("0[0-9]{3}|[0-9.]{3,}/[0-9.]{3}", text) for text in texts)
    timed = [text for text in texts if times_in(text)]
    return 2 * len(timed) > sum(entry(text) != entry("") for text in texts) and not counts(texts)


def _is_like_an_extra(heading: str) -> bool:
    """Such as "Height above the sea", but not "Line 1"."""
    said = words.mentions(heading) & {*EXTRAS, Role.POSITION}
    return bool(said) and (
        not re.search("[0-9]", heading) or words.role(heading.split()[-1]) in EXTRAS
    )


def _fits_in(texts: list[str], on_the_clock: bool) -> bool:
    """Whether plain numbers under an unknown heading are times, as other columns' surely are."""
    if any(is_clock(text) or text.startswith("=") for text in texts):
        return True
    numbers = [float(stamp.number) for text in texts for stamp in times_in(text)]
    falls = sum(b < a for a, b in itertools.pairwise(numbers))
    if all(map(is_slight, texts)):
        return not on_the_clock and not falls and 2 * len(set(numbers)) > len(numbers)
    return not on_the_clock or falls < 2


def _may_be_a_train(headings: list[str], texts: list[str]) -> bool:
    if counts(texts) or any(words.role(h) or _is_like_an_extra(h) for h in headings):
        return False
    said = [text for text in texts if entry(text) != entry("")]
    unread = any(re.match(r"\W?[0-9#]", text) for text in said)
    return unread or (not said and any(re.fullmatch(r"\w+( \w+)?", text) for text in headings))
