"""Parsing one cell of a timetable: its times as they are written, and its marks."""

import functools
import re
from collections.abc import Iterable
from typing import NamedTuple

from railax._formats.spreadsheet import words
from railax._formats.spreadsheet.cells import FOOTNOTE, FRACTIONS, NARROW
from railax._formats.spreadsheet.words import Role
from railax._railway import clock
from railax._railway.clock import DAY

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


class Stamp(NamedTuple):
    """A time as written: a `clock` time if its form shows that, and else a plain `number`."""

    clock: float | None
    number: str
    extra: float  # seconds, from a fraction of a minute or a mark for the next day
    half: str  # "a" or "p", from "am" or "pm"
    letter: str  # which may be the same, or a footnote

    @property
    def size(self) -> float:
        """A value by which times that are written alike can be put in order."""
        return float(self.number) if self.clock is None else self.clock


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
        return None if None in times else _on_the_clock(times)
    short = _SHORT_PAIR.fullmatch(text)
    arrival = clock.parse(short[1]) if short else None
    if short and arrival is not None:
        return _on_the_clock([arrival, arrival + (60 * int(short[2]) - arrival) % 3600])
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
    said = [word for gap in gaps for word in _WORD.findall(gap)]
    if not all(map(_may_stand_by_a_time, said)) or not all(
        _BETWEEN.fullmatch(_WORD.sub("", gap)) for gap in gaps
    ):
        return None
    side = Role.PASS if bracketed else _side(said, gaps) if len(stamps) == 1 else None
    return Entry(stamps, side, footnoted=bool(footnotes))


def _on_the_clock(times: Iterable[float | None]) -> Entry:
    return Entry(tuple(Stamp(time, "", 0.0, "", "") for time in times))


def _may_stand_by_a_time(word: str) -> bool:
    if len(word) == 1:  # but "T1" and "A101" are names
        return word.islower()
    return bool(words.side(word)) or word.lower() in ("uhr", "hr", "hrs")


def _side(said: list[str], gaps: list[str]) -> Role | None:
    """Find the side of a single time, from a word beside it or from a pair such as "-/07:00"."""
    named = next(filter(None, map(words.side, said)), None)
    if named:
        return named
    return Role.DEPARTURE if "/" in gaps[0] else Role.ARRIVAL if "/" in gaps[1] else None


def _stamp(match: re.Match[str]) -> Stamp | None:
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
    found = entry(text)
    return found.stamps if found else ()


def may_follow(first: Stamp, second: Stamp) -> bool:
    """Return whether one time could follow another in some notation, perhaps past midnight."""
    if (first.clock is None) != (second.clock is None):
        return first.clock is None
    hour = 3600 if first.clock is not None else 100 if first.size >= 100 else 1
    marked = any(stamp.half or stamp.letter for stamp in (first, second))
    return second.size >= first.size or 21 * hour <= first.size < 24 * hour or marked


def is_blank(text: str) -> bool:
    """Return whether a cell is empty, or only a sign that the train does not stop."""
    return entry(text) == Entry()


def is_clock(text: str) -> bool:
    """Return whether a cell has a time that can only be a time of day."""
    return any(stamp.clock is not None or stamp.half for stamp in times_in(text))


def is_slight(text: str) -> bool:
    """Return whether a cell has too few digits to be surely a time, like a platform's number."""
    return not any(
        stamp.clock is not None or re.fullmatch(r"[0-9]{3,}|.*\.[0-9]{2,}", stamp.number)
        for stamp in times_in(text)
    )
