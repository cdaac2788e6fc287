"""The times in a timetable's cells, with their marks, and the notations that they may be in."""

import functools
import re
from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

from railax._formats.spreadsheet import words
from railax._formats.spreadsheet.sheets import FOOTNOTE, FRACTIONS, NARROW, SheetCell
from railax._formats.spreadsheet.words import Role
from railax._railway import clock
from railax._railway.clock import DAY, NOON

_NO_STOP = re.compile(
    r"(?i)[-‐-―−_|¦│┃‖ǀ｜.…·•:⋮⁞/\\<>=~≀⌇↓↑→←⇣▼レ\s]*|non[- ]?stop|no stop|does not stop"
)
_STAMP = re.compile(
    r"""(?:(?:[0-9]{4}-[0-9]{2}-[0-9]{2}|[0-9]{1,2}[./][0-9]{1,2}[./][0-9]{4})[T ])?
    (?:(?P<clock>[0-9]+[:hH][0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?  # 7:05, 7h05, 07:05:30.5
        |[0-9]{1,2}\.[0-9]{2}[.:][0-9]{2}(?![0-9])  # 7.05.30
        |[0-9]{1,2}(?:\ h\ |\ )[0-9]{2}(?![0-9.,:])  # 07 05
        |[0-9]{2}[a-z][0-9]{2}(?![0-9]))  # 07s05, with a working timetable's activity
      |(?P<number>(?:(?<![^/])-)?[0-9]+(?:[.,][0-9]+)?))
    (?P<fraction>\ ?[¼½¾]|\ (?:1/4|1/2|3/4)(?![0-9])|(?<=[0-9]{4})H)?
    (?:\s*(?P<half>[apAP])\.?[mM]\b\.?|\ ?(?P<letter>[A-Za-z]|[A-Z]{2})(?![A-Za-z0-9])\.?)?
    (?P<day>\ ?\+1|\ ?\(\+1\))?""",
    re.VERBOSE,
)
_WORD = re.compile(r"([^\W\d_]+)[.:]?")
_BETWEEN = re.compile(r"[\s/|>→‐-―-]*")
_STOP = re.compile(r"(?i)(.*?)\s*\bstop ([0-9]{1,9}(?:\.[0-9]+)?) ?s")
_PLAIN = re.compile("[0-9]+:[0-9:]+(?:/[0-9]+:[0-9:]+)?")
_SHORT_PAIR = re.compile("([0-9]{1,2}:[0-5][0-9])/([0-5][0-9])")  # 07:04/05
_LONGEST = 100  # characters

LONGEST_LEG = 0.4 * DAY  # times of day that differ by more have noon or midnight between them
_WORKING_PASS = re.compile("([0-9]{2})/([0-9]{2}[½H]?)")  # as in British working timetables


class Stamp(NamedTuple):
    """A time as written: a `clock` time if its form shows that, and else a plain `number`."""

    clock: float | None  # seconds from midnight
    number: str
    extra: float  # seconds, from a fraction of a minute or a mark for the next day
    half: str  # "a" or "p", from "am" or "pm"
    letter: str  # after the time: it may mean am or pm, arrival or departure, or a footnote

    @property
    def size(self) -> float:
        """A value by which times that are written alike can be put in order."""
        return float(self.number) if self.clock is None else self.clock

    @property
    def is_zero(self) -> bool:
        """Whether it is 0, 00:00 or 12:00 am, which some tables write in place of no time."""
        return not self.extra and self.size == (NOON if self.half == "a" else 0)


class Entry(NamedTuple):
    """The content of a cell: up to two times, and what its marks say."""

    stamps: tuple[Stamp, ...] = ()
    side: Role | None = None
    dwell: float | None = None
    footnoted: bool = False

    @property
    def is_clock(self) -> bool:
        return any(stamp.clock is not None for stamp in self.stamps)


@functools.lru_cache(maxsize=2**17)
def entry(text: str) -> Entry | None:
    """Parse a cell, or return None if it is neither times nor a sign of not stopping."""
    if len(text) > _LONGEST:
        return None
    if _PLAIN.fullmatch(text):  # as nearly every cell of a large table is
        times = [clock.parse(part) for part in text.split("/")]
        return None if None in times else _clock_entry(times)
    short = _SHORT_PAIR.fullmatch(text)
    arrival = clock.parse(short[1]) if short else None
    if short and arrival is not None:
        return _clock_entry([arrival, arrival + (60 * int(short[2]) - arrival) % 3600])
    text, footnotes = FOOTNOTE.subn("", text.removeprefix("'").translate(NARROW))
    text = text.strip()
    if _NO_STOP.fullmatch(text):
        return None if footnotes and not text else Entry()
    if text[0].isalpha() and words.side(text) is Role.PASS:
        return Entry(side=Role.PASS)
    stop = _STOP.fullmatch(text)
    if stop:
        found = entry(stop[1])
        fits = found and len(found.stamps) < 2 and found.side is None and found.dwell is None
        return found._replace(dwell=float(stop[2])) if found and fits else None
    bracketed = text[0] + text[-1] in ("()", "[]")
    if bracketed:
        text = text[1:-1].strip()
    matches = list(_STAMP.finditer(text))
    stamps = tuple(filter(None, map(_stamp, matches)))
    if not 0 < len(matches) == len(stamps) <= 2 - bracketed:
        return None
    edges = [0, *(edge for match in matches for edge in match.span()), len(text)]
    gaps = [text[start:end] for start, end in zip(edges[::2], edges[1::2], strict=True)]
    cell_words = [word for gap in gaps for word in _WORD.findall(gap)]
    if not all(map(_may_stand_by_a_time, cell_words)) or not all(
        _BETWEEN.fullmatch(_WORD.sub("", gap)) for gap in gaps
    ):
        return None
    side: Role | None = None
    if bracketed:
        side = Role.PASS
    elif len(stamps) == 1:
        side = _side(cell_words, gaps)
    return Entry(stamps, side, footnoted=bool(footnotes))


def _clock_entry(times: Iterable[float | None]) -> Entry:
    return Entry(tuple(Stamp(time, "", 0.0, "", "") for time in times))


def _may_stand_by_a_time(word: str) -> bool:
    """Return whether a word may accompany a time in a cell, as "arr", "d" and "hrs" may."""
    if len(word) == 1:  # but "T1" and "A101" are names
        return word.islower()
    return bool(words.side(word)) or word.lower() in ("uhr", "hr", "hrs")


def _side(cell_words: list[str], gaps: list[str]) -> Role | None:
    """Find the side of a single time, from a word beside it or from a pair such as "-/07:00".

    `cell_words` holds the cell's words, and `gaps` the text before the time and the text after it.
    """
    named = next(filter(None, map(words.side, cell_words)), None)
    if named:
        return named
    before, after = gaps
    if "/" in before:
        return Role.DEPARTURE
    return Role.ARRIVAL if "/" in after else None


def _stamp(match: re.Match[str]) -> Stamp | None:
    """Convert a match of `_STAMP` to a stamp, or return None if its clock time is impossible."""
    number, half = (match["number"] or "").replace(",", "."), (match["half"] or "").lower()
    time = None
    if match["clock"]:
        parts = re.split(r"[^0-9]+", match["clock"].replace(",", "."), maxsplit=2)
        time = clock.parse(":".join(parts))
        if time is None:
            return None
    elif half and number.isdigit() and len(number) < 3:
        time, number = 3600.0 * int(number), ""
    fraction = (match["fraction"] or "").strip().replace("H", "½")
    extra = 60 * FRACTIONS.get(fraction, 0.0) + (DAY if match["day"] else 0)
    return Stamp(time, number, extra, half, match["letter"] or "")


def times_in(text: str) -> tuple[Stamp, ...]:
    """Return the times in a cell, of which there are none if it is blank or cannot be parsed."""
    found = entry(text)
    return found.stamps if found else ()


def may_follow(first: Stamp, second: Stamp) -> bool:
    """Return whether `second` could come after `first` in some notation, perhaps past midnight."""
    if (first.clock is None) != (second.clock is None):
        return first.clock is None
    # The size of one hour, in a time such as 07:05, 0705 or 7.05.
    if first.clock is not None:
        hour = 3600
    elif first.size >= 100:
        hour = 100
    else:
        hour = 1
    marked = any(stamp.half or stamp.letter for stamp in (first, second))
    return second.size >= first.size or 21 * hour <= first.size < 24 * hour or marked


def is_blank(text: str) -> bool:
    """Return whether a cell is empty, or only a sign that the train does not stop."""
    return entry(text) == Entry()


def is_clock(text: str) -> bool:
    """Return whether a cell has a time that can only be a time of day."""
    return any(stamp.clock is not None or stamp.half for stamp in times_in(text))


def is_slight(text: str) -> bool:
    """Return whether a cell has too few digits to be surely a time, like a platform's number.

    That is also true of a cell with no time at all.
    """
    return not any(
        stamp.clock is not None or re.fullmatch(r"[0-9]{3,}|.*\.[0-9]{2,}", stamp.number)
        for stamp in times_in(text)
    )


class Notation(NamedTuple):
    """A way to read plain numbers as times."""

    kind: str  # one of the options' `TIMES`
    description: str  # for messages
    number: Callable[[str], float | None]  # gives a plain number's seconds, or None if it cannot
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
            "expected a time such as 07:13, or 07:13/07:14 for a stop, or (07:13) for a pass. "
            "If this cell means a pass with no time, give it with --pass-mark."
        )

    def seconds(self, stamp: Stamp) -> float | None:
        """Return a time in seconds with no regard to am or pm, or None if it does not fit."""
        if not self.is_clock and (stamp.clock is not None or stamp.half or stamp.extra):
            return None
        return self.number(stamp.number) if stamp.clock is None else stamp.clock


def _parse_digits(number: str) -> float | None:
    """Read 0705 or 070530 as a time of day, and 705 or 5 too, since spreadsheets drop zeros."""
    if not re.fullmatch("[0-9]{1,6}", number):
        return None
    full = number.zfill(4 if len(number) < 5 else 6)
    return clock.parse(":".join(re.findall("..", full))) if int(full[:2]) < 48 else None


def _parse_dotted(number: str) -> float | None:
    """Read 7.05 as a time of day, and 7.1 or 7 too, since spreadsheets drop zeros."""
    hours, _, minutes = number.partition(".")
    return clock.parse(f"{hours}:{minutes:0<2}") if len(hours) < 3 else None


def _parse_day_fraction(number: str) -> float | None:
    """Read a fraction of a day, as spreadsheets store a time."""
    return float(round(DAY * float(number))) if re.fullmatch(r"[01](\.[0-9]+)?", number) else None


def _parse_among_clock_times(number: str) -> float | None:
    """Read a plain number among clock times, if it could be nothing else. A stray 5 is no time."""
    if is_slight(number):
        return None
    if re.fullmatch(r"[0-9]+\.[0-9]{2}", number):
        return _parse_dotted(number)
    return _parse_day_fraction(number) if "." in number else _parse_digits(number)


_WRITTEN = Notation("clock", "times of day", _parse_among_clock_times, slashed=True)
_DIGITS = Notation("clock", "times of day, with 0705 for 07:05", _parse_digits)
_DOTTED = Notation("clock", "times of day, with 7.05 for 07:05", _parse_dotted)
_DAYS = Notation("clock", "times as fractions of a day", _parse_day_fraction)
_SECONDS = Notation("seconds", "times in seconds", float)
_MINUTES = Notation("minutes", "times in minutes", lambda number: round(60 * float(number), 6))


def notations(
    entries: Collection[Entry], option_kind: str | None, header_kind: str | None
) -> list[Notation]:
    """List the notations in which to try reading a table's times.

    The kind of times may be given by the user's option, by the table's header, or by neither. The
    option wins.
    """
    if any(each.is_clock for each in entries) and option_kind in (None, "clock"):
        return [_WRITTEN]
    kind = option_kind or header_kind
    if kind in ("seconds", "minutes"):
        return [_SECONDS if kind == "seconds" else _MINUTES]
    numbers = {stamp.number for each in entries for stamp in each.stamps}
    decimals = max((len(number.partition(".")[2]) for number in numbers), default=0)
    digits = _DIGITS._replace(slashed=any(len(number) == 4 for number in numbers))
    if decimals > 2:
        of_day = [_DAYS]
    elif decimals:
        of_day = [_DOTTED, _DAYS]
    else:
        of_day = [digits]
    # The numbers are not seconds if any is padded with a zero, or if all are below 2.
    padded = any(re.match("0[0-9]", number) for number in numbers)
    certain = padded or (
        decimals and all(number[:2] in ("0", "1", "0.", "1.") for number in numbers)
    )
    if kind == "clock" or (certain and None not in map(of_day[0].number, numbers)):
        return of_day
    return [*of_day, _SECONDS]


def is_twelve_hour(trains: Collection[list[Entry]]) -> bool:
    """Return whether "7:05a" and "7:05p" mean am and pm, and not an arrival and a pass.

    They do if every train's first time is marked in such a way. Each of `trains` is its cells in
    running order.
    """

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
        if time is None or (half and not 3600 <= time < NOON + 3600):
            raise cell.fault(f"expected a time like the others, which are {notation.description}.")
        if letter == "p" and not half:
            raise cell.fault('"p" may mean pm or a pass. Write "pm", or put a pass in brackets.')
        if half:
            later = time = time % NOON + NOON * (half == "p")
        elif later is not None and time < NOON + 3600:
            time = (later - (later - time) % NOON) % DAY
        times.insert(0, time + stamp.extra)
    return times, later is not None


def side_of(found: Entry, twelve_hour: bool) -> Role | None:
    """Return a cell's side. A lone "a" or "d" after a time makes it an arrival or a departure."""
    letter = found.stamps[0].letter if len(found.stamps) == 1 and not twelve_hour else ""
    return found.side or {"a": Role.ARRIVAL, "d": Role.DEPARTURE}.get(letter)
