"""Journeys: single runs of a feed's trips, on one day and perhaps over only some of the stops."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from railax._formats.gtfs.survey import Pattern, Survey
from railax._formats.gtfs.trips import StopTime, end_of, start_of
from railax._formats.workings import Call, Working
from railax._railway.clock import DAY

_MOST_ALIKE = 5  # trips with the same stops whose shapes and distances are looked at

StationOf = Mapping[str, str]  # by stop


class Journey(NamedTuple):
    """A single run of a trip. A trip in frequencies.txt has one for each departure."""

    name: str  # its trip's id, with its start if that is in frequencies.txt
    trip: str
    rows: list[StopTime]
    shape: str
    day: int  # of its service, counted from the one that is imported
    repeat: float  # seconds after its stop times
    fault: str | None  # in its trip, calendar or frequency
    part: int = 1  # if it leaves the stretch and comes back
    reverse: bool = False  # whether it runs towards the start of the line

    @property
    def shift(self) -> float:
        """The seconds from its trip's stop times to its own, on the day that is imported."""
        return self.repeat + DAY * self.day

    @property
    def start(self) -> float | None:
        time = start_of(self.rows)
        return None if time is None else time + self.shift

    @property
    def end(self) -> float | None:
        time = end_of(self.rows)
        return None if time is None else time + self.shift

    @property
    def stops(self) -> tuple[str, ...]:
        return tuple([row.stop for row in self.rows])

    def pattern(self, station: StationOf) -> Pattern:
        """Return its calls in the order of the line, which for a reverse train is backwards."""
        calls = [
            (name, rows[-1].travelled, rows[-1].departure) for name, rows in self._calls(station)
        ]
        stations, travelled, times = zip(*calls, strict=True)
        return Pattern(self.trip, stations, travelled, times, self.shape).seen(
            -1 if self.reverse else 1
        )

    def working(self, station: StationOf) -> Working:
        """Return it as a working, which is the form that all importers share."""
        shift, calls = self.shift, []
        for name, rows in self._calls(station):
            timed = [row for row in rows if row.departure is not None] or rows
            arrival, departure = timed[0].arrival, timed[-1].departure
            if arrival is not None and departure is not None:
                arrival, departure = arrival + shift, departure + shift
            stops = len(rows) > 1 or rows[0].stops
            calls.append(Call(name, arrival, departure, stops, rows[-1].exact))
        source = [[station[row.stop], row.stop, row.sequence] for row in self.rows]
        keys = {"gtfs": {"trip_id": self.name, "calls": source}, "gtfs_day": self.day}
        return Working(self.name + (f" ({self.part})" if self.part > 1 else ""), calls, source=keys)

    def cut(self, part: slice, station: StationOf, survey: Survey) -> "Journey | None":
        """Return some of its rows as a journey, or None unless it stops at two stations there.

        A train runs from rest to rest, so the part is trimmed to its first and last stops. If one
        of those has no time, it gets an interpolated one.
        """
        last = len(self.rows) - 1
        stops = [k for k in range(part.start, part.stop) if self.rows[k].stops or k in (0, last)]
        if len({station[self.rows[k].stop] for k in stops}) < 2:
            return None
        rows = self.rows[stops[0] : stops[-1] + 1]
        for end in 0, -1:
            if rows[end].departure is None and 0 < stops[end] < last:
                time = self._interpolated(stops[end], station, survey)
                rows[end] = rows[end]._replace(arrival=time, departure=time)
        return self._replace(rows=rows)

    def _interpolated(self, index: int, station: StationOf, survey: Survey) -> float | None:
        """Estimate the time at an untimed row, by distance between the timed rows around it."""
        timed = [k for k, row in enumerate(self.rows) if row.departure is not None]
        if not timed or not timed[0] < index < timed[-1]:
            return None
        first, last = max(k for k in timed if k < index), min(k for k in timed if k > index)
        names = [station[row.stop] for row in self.rows]
        share = survey.direct(*names[first : index + 1]) / (
            survey.direct(*names[first : last + 1]) or np.nan
        )
        share = (index - first) / (last - first) if np.isnan(share) else share
        left, reached = self.rows[first].departure or 0.0, self.rows[last].arrival or 0.0
        return float(round(left + share * (reached - left)))

    def _calls(self, station: StationOf) -> Iterator[tuple[str, list[StopTime]]]:
        """Group its rows by call. A train that changes platforms has two rows at one station."""
        for name, rows in itertools.groupby(self.rows, lambda row: station[row.stop]):
            yield name, list(rows)


def patterns(journeys: Iterable[Journey], station: StationOf) -> list[Pattern]:
    """Return the distinct patterns of some journeys, with only a few for each list of stops."""
    alike: dict[tuple[str, ...], dict[object, Journey]] = defaultdict(dict)
    for journey in journeys:
        known = alike[journey.stops]
        if len(known) < _MOST_ALIKE:
            known.setdefault((journey.shape, *(row.travelled for row in journey.rows)), journey)
    return [journey.pattern(station) for known in alike.values() for journey in known.values()]
