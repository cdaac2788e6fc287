"""A train: one run along the line, with its stops and the times that it must keep."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from railax._railway.clock import DAY
from railax._railway.geometry import STATIC

# The keys of a train that map points to times, and then all those that map points to anything.
TIME_KEYS = ("times", "windows", "arrival_windows")
POINT_KEYS = ("stops", *TIME_KEYS, "speeds", "speed_windows", "penalties")


class Free(str):
    """The string "free", for an end speed that is not given. As a pytree it has no leaves."""


FREE = Free("free")


class Trip(NamedTuple):
    """The trip of a GTFS feed that a train came from.

    Attributes:
        trip_id: As in the feed.
        calls: For each of its rows in stop_times, the point, `stop_id` and `stop_sequence`.
    """

    trip_id: str
    calls: tuple[tuple[str, str, int], ...]


@dataclass(frozen=True)
class Train:
    """A single run along the line. The mappings are keyed by point, and times are in seconds.

    Attributes:
        name: A name that no other train in the scenario has.
        stock: A key of the scenario's `stock`.
        origin: The point at which it starts.
        destination: The point at which it ends. If that is before its origin, it runs in reverse.
        stops: The dwell at each stop on the way.
        times: When it departs or passes, or at its destination arrives.
        windows: The earliest and the latest that such a time may be.
        duration: The time from its first departure to its last arrival.
        arrival_windows: The earliest and the latest arrival at a stop.
        speeds: In m/s, at an origin or a destination where it is not at rest. At the
            destination it may be "free".
        speed_windows: The lowest and the highest speed at a point that it passes.
        penalties: For the constant-speed model, a penalty in m/s on the speed of the section that
            ends at a point.
        gtfs: The trip that it was imported from.
        gtfs_day: -1 if that is a trip of the day before, whose times in the feed are 24 h later.
        arrive_by: Whether its time at its destination is only the latest, so it may arrive sooner.
        gtfs_boarding: The `stop_sequence`, `pickup_type` and `drop_off_type` of each stop of its
            trip at which either is not 0, such as a request stop.
    """

    name: str = field(metadata=STATIC)
    stock: str = field(metadata=STATIC)
    origin: str = field(metadata=STATIC)
    destination: str = field(metadata=STATIC)
    stops: Mapping[str, float] = field(default_factory=dict)
    times: Mapping[str, float] = field(default_factory=dict)
    windows: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    duration: float | None = None
    arrival_windows: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    speeds: Mapping[str, float | str] = field(default_factory=dict)
    speed_windows: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    penalties: Mapping[str, float] = field(default_factory=dict)
    gtfs: Trip | None = field(metadata=STATIC, default=None)
    gtfs_day: int = field(metadata=STATIC, default=0)
    arrive_by: bool = field(metadata=STATIC, default=False)
    gtfs_boarding: tuple[tuple[int, int, int], ...] = field(metadata=STATIC, default=())

    def _as_solved(self, key: str) -> Mapping[str, Any]:
        """Return one of its mappings, with a time to `arrive_by` moved from times to windows."""
        values, end = getattr(self, key), self.destination
        if not (self.arrive_by and key in ("times", "windows") and end in self.times):
            return values
        if key == "times":
            return {name: time for name, time in values.items() if name != end}
        earliest, _ = values.get(end, (self.times[end] - DAY, None))
        return {**values, end: (earliest, self.times[end])}

    @property
    def _bounds(self) -> dict[str, tuple[float, float]]:
        """The earliest and latest time at each point that has a time or a window."""
        return {**self.windows, **{name: (time, time) for name, time in self.times.items()}}

    @property
    def _given_speeds(self) -> dict[str, float]:
        """The entries of `speeds` that are numbers, which leaves out a free end speed."""
        return {name: v for name, v in self.speeds.items() if not isinstance(v, str)}

    @property
    def _ends_free(self) -> bool:
        """Whether the train may reach its destination at any speed."""
        return isinstance(self.speeds.get(self.destination), str)

    def _calls_at(self, point: str) -> bool:
        return point in self.stops or point in (self.origin, self.destination)
