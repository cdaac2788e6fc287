"""The notations that a table's times may be in. Plain numbers fit several."""

import re
from collections.abc import Callable, Collection
from typing import NamedTuple

from railax._formats.spreadsheet.cells import SheetCell
from railax._formats.spreadsheet.words import Role
from railax._formats.table.entries import Entry, Stamp, entry, is_slight
from railax._railway import clock
from railax._railway.clock import DAY

KINDS = ("clock", "seconds", "minutes")
_NOON = DAY / 2
_WORKING_PASS = re.compile("([0-9]{2})/([0-9]{2}[½H]?)")  # as in British working timetables


class Notation(NamedTuple):
    """A way to read plain numbers as times."""

    kind: str
    description: str
    number: Callable[[str], float | None]
    slashed: bool = False  # whether 07/05 is a pass, and no pair

    @property
    def is_clock(self) -> bool:
        return self.kind == "clock"

    def entry(self, cell: SheetCell) -> Entry:
        """Parse a cell, and refuse one that is neither times nor blank."""
        passing = self.slashed and _WORKING_PASS.fullmatch(cell.text)
        found = entry(passing.expand(r"(\1:\2)") if passing else cell.text)
        if found:
            return found
        if cell.text.startswith("="):
            raise cell.fault(
                "expected a time, but this formula was never computed. Save it from a spreadsheet."
            )
        raise cell.fault(
            "expected a time such as 07:13, or 07:13/07:14 for a stop, or (07:13) for a pass."
        )

    def seconds(self, stamp: Stamp) -> float | None:
        """Return a time in seconds with no regard to am or pm, or None if it does not fit."""
        if not self.is_clock and (stamp.clock is not None or stamp.half or stamp.extra):
            return None
        return self.number(stamp.number) if stamp.clock is None else stamp.clock


def _digits(number: str) -> float | None:
    """Read 0705 or 070530 as a time of day, and 705 or 5 too, since spreadsheets drop zeros."""
    if not re.fullmatch("[0-9]{1,6}", number):
        return None
    full = number.zfill(4 if len(number) < 5 else 6)
    return clock.parse(":".join(re.findall("..", full))) if int(full[:2]) < 48 else None


def _parse_dotted(number: str) -> float | None:
    """Read 7.05 as a time of day, and 7.1 or 7 too, since spreadsheets drop zeros."""
    hours, _, minutes = number.partition(".")
    return clock.parse(f"{hours}:{minutes:0<2}") if len(hours) < 3 else None


def _days(number: str) -> float | None:
    """Read a fraction of a day, as spreadsheets store a time."""
    return float(round(DAY * float(number))) if re.fullmatch(r"[01](\.[0-9]+)?", number) else None


def _beside_clock_times(number: str) -> float | None:
    """Read a plain number among clock times, if it could be nothing else. A stray 5 is no time."""
    if is_slight(number):
        return None
    if re.fullmatch(r"[0-9]+\.[0-9]{2}", number):
        return _parse_dotted(number)
    return _days(number) if "." in number else _digits(number)


_WRITTEN = Notation("clock", "times of day", _beside_clock_times, slashed=True)
_DIGITS = Notation("clock", "times of day, with 0705 for 07:05", _digits)
_DOTTED = Notation("clock", "times of day, with 7.05 for 07:05", _parse_dotted)
_DAYS = Notation("clock", "times as fractions of a day", _days)
_SECONDS = Notation("seconds", "times in seconds", float)
_MINUTES = Notation("minutes", "times in minutes", lambda number: round(60 * float(number), 6))


def notations(entries: Collection[Entry], told: str | None, said: str | None) -> list[Notation]:
    """List the notations to try, given any kind that an option `told` or the header `said`."""
    if any(each.is_clock for each in entries) and told in (None, "clock"):
        return [_WRITTEN]
    kind = told or said
    if kind in ("seconds", "minutes"):
        return [_SECONDS if kind == "seconds" else _MINUTES]
    numbers = {stamp.number for each in entries for stamp in each.stamps}
    decimals = max((len(number.partition(".")[2]) for number in numbers), default=0)
    digits = _DIGITS._replace(slashed=any(len(number) == 4 for number in numbers))
    of_day = [_DAYS] if decimals > 2 else [_DOTTED, _DAYS] if decimals else [digits]
    # Nobody pads seconds with zeros, or runs a train in less than two of them.
    padded = any(re.match("0[0-9]", number) for number in numbers)
    certain = padded or (
        decimals and all(number[:2] in ("0", "1", "0.", "1.") for number in numbers)
    )
    if kind == "clock" or (certain and None not in map(of_day[0].number, numbers)):
        return of_day
    return [*of_day, _SECONDS]


def is_twelve_hour(trains: Collection[list[Entry]]) -> bool:
    """Return whether "7:05a" and "7:05p" mean am and pm, and not an arrival and a pass."""

    def marked(each: Entry) -> bool:
        return any(s.half or s.letter.lower() in ("a", "p") for s in each.stamps)

    timed = [[each for each in train if each.stamps] for train in trains]
    return all(marked(train[0]) for train in timed if train)


def times_of(
    cell: SheetCell, found: Entry, notation: Notation, twelve_hour: bool
) -> tuple[list[float], bool]:
    """Return a cell's times in seconds, and whether it says in which half of the day they are."""
    times: list[float] = []
    later = None  # the pair "11:59/12:01 pm" has one mark for both
    for stamp in reversed(found.stamps):
        letter = stamp.letter.lower() if notation.is_clock else ""
        half = stamp.half or (letter if twelve_hour and letter in ("a", "p") else "")
        time = notation.seconds(stamp)
        if time is None or (half and not 3600 <= time < _NOON + 3600):
            raise cell.fault(f"expected a time like the others, which are {notation.description}.")
        if letter == "p" and not half:
            raise cell.fault('"p" may mean pm or a pass. Write "pm", or put a pass in brackets.')
        if half:
            later = time = time % _NOON + _NOON * (half == "p")
        elif later is not None and time < _NOON + 3600:
            time = (later - (later - time) % _NOON) % DAY
        times.insert(0, time + stamp.extra)
    return times, later is not None


def side_of(found: Entry, twelve_hour: bool) -> Role | None:
    """Return a cell's side. A lone "a" or "d" after a time makes it an arrival or a departure."""
    letter = found.stamps[0].letter if len(found.stamps) == 1 and not twelve_hour else ""
    return found.side or {"a": Role.ARRIVAL, "d": Role.DEPARTURE}.get(letter)
