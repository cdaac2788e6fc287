"""The dates on which a feed's services run."""

import datetime
from collections.abc import Collection, Iterable

from railax._errors import ScenarioError
from railax._formats.gtfs import values
from railax._formats.gtfs.feed import Feed
from railax._railway.names import listed, quoted

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_LISTED = 40


class Calendar:
    """The days, among some dates, on which each of some services runs.

    Attributes:
        running: Each service with each of those dates on which it runs, or may run.
        faults: For those that only may, what is wrong with the row that would say.
        unknown: The services that no row has.
    """

    def __init__(
        self, feed: Feed, services: Collection[str], dates: Collection[datetime.date]
    ) -> None:
        if not feed.has("calendar.txt") and not feed.has("calendar_dates.txt"):
            raise ScenarioError("it has neither calendar.txt nor calendar_dates.txt.")
        self.running: set[tuple[str, datetime.date]] = set()
        self.faults: dict[tuple[str, datetime.date], str] = {}
        self.unknown = set(services)
        self._words: list[tuple[str, str]] = []
        self._cancelled: set[tuple[str, datetime.date]] = set()
        if feed.has("calendar.txt"):
            columns = "service_id", "start_date", "end_date", *_DAYS
            for service, *row in feed.rows("calendar.txt", columns, keep=services):
                self.unknown.discard(service)
                self._add_weeks(feed, service, row, dates)
        if feed.has("calendar_dates.txt"):
            changes = "service_id", "date", "exception_type"
            for service, text, kind in feed.rows("calendar_dates.txt", changes, keep=services):
                self.unknown.discard(service)
                self._add_exception(feed, service, text, kind, dates)
        self.running |= self.faults.keys()

    def in_words(self, services: Collection[str], wanted: datetime.date) -> str:
        """Describe when these services run, for a user who wanted a date on which none does."""
        words = dict.fromkeys(text for service, text in self._words if service in services)
        cancelled = any((service, wanted) in self._cancelled for service in services)
        exception = f", but calendar_dates.txt cancels {wanted}" if cancelled else ""
        return (listed(words, _LISTED, "; ") or "no date") + exception

    def _add_weeks(
        self, feed: Feed, service: str, row: list[str], dates: Iterable[datetime.date]
    ) -> None:
        """Take in one row of calendar.txt."""
        (start, end), flags = map(values.date, row[:2]), list(map(values.whole, row[2:]))
        names = [day[:3].title() for day, runs in zip(_DAYS, flags, strict=True) if runs == 1]
        if names and start and end:
            self._words.append((service, f"{', '.join(names)} from {start} to {end}"))
        for date in dates:
            runs = flags[date.weekday()]
            if runs == 0 or not (start or date) <= date <= (end or date):
                continue
            self.running.add((service, date))
            if runs != 1:
                self.faults[service, date] = str(feed.fault("each weekday must be 0 or 1."))
            elif not (start and end):
                self.faults[service, date] = _no_date(feed, row[bool(start)])

    def _add_exception(
        self, feed: Feed, service: str, text: str, kind: str, dates: Collection[datetime.date]
    ) -> None:
        """Take in one row of calendar_dates.txt."""
        date, code = values.date(text), values.whole(kind)
        if date and code == 1:
            self._words.append((service, str(date)))
        if date is None:  # which matters only where it would change the answer
            changed = [day for day in dates if ((service, day) in self.running) != (code == 1)]
            self.faults |= {(service, day): _no_date(feed, text) for day in changed}
        elif date in dates:
            self.faults.pop((service, date), None)
            if code == 1:
                self.running.add((service, date))
            elif code == 2:
                self.running.discard((service, date))
                self._cancelled.add((service, date))
            else:
                cause = f"exception_type must be 1 or 2, not {quoted(kind)}."
                self.faults[service, date] = str(feed.fault(cause))


def _no_date(feed: Feed, text: str) -> str:
    return str(feed.fault(f"{quoted(text)} is not a date as YYYYMMDD."))
