"""A timetable as its publisher lists it: each train's *working*, call by call."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

from railax._errors import ScenarioError
from railax._formats.notes import note
from railax._railway import clock
from railax._railway.names import counted
from railax._validation import schema
from railax._validation.consistency import MOST_PASSAGES


class _Starting(Protocol):
    @property
    def start(self) -> float | None: ...


_Train = TypeVar("_Train", bound=_Starting)


class Call(NamedTuple):
    """A train at a point. The times are None at a stop that has none."""

    point: str
    arrival: float | None
    departure: float | None
    stops: bool = True
    exact: bool = True  # or the times are only a guide


class Working(NamedTuple):
    """A train as a timetable lists it."""

    name: str
    calls: Sequence[Call]
    untimed: Mapping[str, float] = {}  # the dwell at each further stop, which has no time
    source: dict[str, Any] | None = None  # the train's keys that say where it came from

    @property
    def start(self) -> float | None:
        return self.calls[0].departure


class Timetable(NamedTuple):
    """The stations and the workings that an importer has read."""

    name: str
    positions: Mapping[str, float]
    workings: Sequence[Working]
    clock: bool = True
    falls_from: float | None = None  # its own first position, if its positions fell
    aliases: Mapping[str, str] = {}  # the points that options name in another way, as by an id

    def heading(self, working: Working) -> int:
        """Return 1 for a train that runs towards higher positions, and -1 for a reverse one."""
        first, *_, last = working.calls
        return 1 if self.positions[first.point] <= self.positions[last.point] else -1


def starts_within(train: _Starting, between: tuple[float, float] | None) -> bool:
    """Return whether a train starts between two times, inclusive, or has no known start."""
    return between is None or train.start is None or between[0] <= train.start <= between[1]


def starting(trains: Sequence[_Train], between: tuple[float, float] | None) -> list[_Train]:
    """Keep the trains that start between two times, and refuse a choice that leaves none."""
    kept = [train for train in trains if starts_within(train, between)]
    if not kept:
        known = [train.start for train in trains if train.start is not None]
        span = " and ".join(clock.whole(t) for t in (min(known), max(known)))
        raise ScenarioError(
            f"no train starts in the time given by --between. They start between {span}."
        )
    others = len(trains) - len(kept)
    if others:
        note(f"Left out: {counted(others, 'train')} starting outside the time of --between.")
    return kept


def check_size(trains: int, points: int) -> None:
    """Refuse a timetable with more trains or points than a scenario may have."""
    if (
        trains > schema.MOST_TRAINS
        or points > schema.MOST_POINTS
        or trains * points > MOST_PASSAGES
    ):
        raise ScenarioError(
            f"it has {trains:,} trains and {points:,} points, but the limits are "
            f"{schema.MOST_TRAINS:,} trains, {schema.MOST_POINTS:,} points, and {MOST_PASSAGES:,} "
            "for their product. Choose fewer trains, as with --between."
        )
