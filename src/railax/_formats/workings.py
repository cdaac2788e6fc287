"""A timetable as its publisher lists it: each train's *working*, call by call."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from railax._errors import ScenarioError
from railax._formats.importing import note
from railax._railway import clock
from railax._railway.names import counted
from railax._validation import schema
from railax._validation.consistency import MOST_PASSAGES

_Train = TypeVar("_Train")


class Call(NamedTuple):
    """A train at a point. The times are None at a stop that has none."""

    point: str
    arrival: float | None
    departure: float | None
    stops: bool = True
    exact: bool = True  # or the times are only a guide


class Working(NamedTuple):
    name: str
    calls: Sequence[Call]
    untimed: Mapping[str, float] = {}  # the dwell at each further stop, which has no time
    source: dict[str, Any] | None = None  # the train's keys that say where it came from


class Timetable(NamedTuple):
    name: str
    positions: Mapping[str, float]
    workings: Sequence[Working]
    clock: bool = True


def starting(workings: Iterable[Working], between: tuple[float, float] | None) -> list[Working]:
    workings = list(workings)
    return starting_within(workings, [working.calls[0].departure for working in workings], between)


def starting_within(
    trains: Sequence[_Train], starts: Sequence[float | None], between: tuple[float, float] | None
) -> list[_Train]:
    """Both times are included, and so is a train whose start is not known."""
    first, last = between or (-math.inf, math.inf)
    pairs = zip(trains, starts, strict=True)
    if not (kept := [train for train, start in pairs if start is None or first <= start <= last]):
        known = [start for start in starts if start is not None]
        span = " and ".join(clock.whole(t) for t in (min(known), max(known)))
        raise ScenarioError(
            f"no train starts in the time given by --between. They start between {span}."
        )
    if others := len(trains) - len(kept):
        note(f"Left out: {counted(others, 'train')} starting outside the time of --between.")
    return kept


def check_size(trains: int, points: int) -> None:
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
