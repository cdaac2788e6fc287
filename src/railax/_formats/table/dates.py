"""The day on which each train starts, where a table's times have dates.

A spreadsheet stores 24:01 as a time on the first day of its calendar, and 23:59 with no date.
"""

import datetime
import re
from collections.abc import Sequence

_DATE = re.compile(r"([0-9]{4})-([0-9]{2})-([0-9]{2})|([0-9]{1,2})[./]([0-9]{1,2})[./]([0-9]{4})")
# The day of a time with no date, by the year in which a spreadsheet's calendar starts.
_DAY_ZERO = {1900: datetime.date(1899, 12, 31), 1904: datetime.date(1904, 1, 1)}
_MOST_DAYS = 7  # dates that are further apart say nothing about one timetable


def start_days(texts: Sequence[str]) -> list[int | None]:
    """Return each train's day, counted from 0, given the text of the cell of its first departure.

    It is None for a train with no date. It is None for all if the dates are the same, since that
    may be the day of the service, which runs on past midnight. Of 03/04 as a day and a month or the
    other way round, the reading that keeps the dates closer together is taken.
    """
    readings = []
    for month_first in False, True:
        try:
            readings.append(_days([_date(text, month_first) for text in texts]))
        except ValueError:  # there is no such date
            continue
    best = min(readings, key=_last_day, default=[])
    return best if 0 < _last_day(best) <= _MOST_DAYS else [None] * len(texts)


def _date(text: str, month_first: bool) -> datetime.date | None:
    """Return the last date in a cell, or None if it has none."""
    matches = _DATE.findall(text)
    if not matches:
        return None
    first, second, third = (int(number) for number in matches[-1] if number)
    if matches[-1][0]:
        return datetime.date(first, second, third)
    day, month = (second, first) if month_first else (first, second)
    return datetime.date(third, month, day)


def _days(dates: list[datetime.date | None]) -> list[int | None]:
    """Count dates from the earliest, or from a spreadsheet's day 0 if some times have no date."""
    first = min(filter(None, dates), default=datetime.date.min)
    if None in dates:
        first = _DAY_ZERO.get(first.year, first)
    return [None if date is None else (date - first).days for date in dates]


def _last_day(days: list[int | None]) -> int:
    return max(filter(None, days), default=0)
