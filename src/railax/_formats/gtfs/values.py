"""Parsing GTFS's types of value, both in their standard forms and as spreadsheets rewrite them.

Each function returns None for a text that is not of its type.
"""

import contextlib
import datetime
import functools
import re

from railax._railway import clock

_TWELVE_HOURS = re.compile(r"(0?[1-9]|1[0-2])(:[0-9:]+)\s*([ap])\.?m\.?", re.IGNORECASE)

# A feed repeats a few thousand values a million times, and rows then share one object for each.
_memoise = functools.lru_cache(maxsize=2**17)


@_memoise
def time(text: str) -> float | None:
    """Parse a time as seconds from midnight. It may be past 24:00:00, or have am or pm."""
    match = _TWELVE_HOURS.fullmatch(text)
    if match:
        text = f"{int(match[1]) % 12 + 12 * (match[3] in 'pP')}{match[2]}"
    return clock.parse(text)


@_memoise
def number(text: str) -> float | None:
    """Parse a finite number, which may have a decimal comma."""
    with contextlib.suppress(ValueError):
        value = float(text.replace(",", "."))
        if "_" not in text and abs(value) <= 1e12:
            return value
    return None


@_memoise
def whole(text: str) -> int | None:
    """Parse a whole number of at least 0, which may be written as "3.0"."""
    value = None if "," in text else number(text)
    return None if value is None or value < 0 or value % 1 else int(value)


def date(text: str) -> datetime.date | None:
    """Parse a date that is written as YYYYMMDD or YYYY-MM-DD."""
    with contextlib.suppress(ValueError):
        text = str(whole(text) or text)
        if re.fullmatch("[0-9]{8}|[0-9]{4}-[0-9]{2}-[0-9]{2}", text):
            return datetime.date.fromisoformat(text)
    return None


def coordinates(latitude: str, longitude: str) -> tuple[float, float] | None:
    """Parse a latitude and a longitude. Feeds put unknown places at 0, 0, so that gives None."""
    north, east = number(latitude), number(longitude)
    if north is None or east is None or abs(north) > 90 or abs(east) > 180 or north == east == 0:
        return None
    return north, east
