"""The record of one day's running, and the pieces of a plan that go into it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._problem.case import Case
from railax._problem.engines import driver_for
from railax._problem.state import Path
from railax._timetable.passages import EventTimes

Delays = Mapping[int, float]  # seconds, by the passage that a train is about to leave
Each = Float[ndarray, " pieces"]
_Pairs = Float[ndarray, "2 pieces"]


class Pieces(NamedTuple):
    """The pieces of one run, each with a monotone speed. A pair is a start and an end."""

    position: _Pairs  # which rises along the run
    time: _Pairs
    speed: _Pairs
    work: Each  # of the traction, less what is regenerated, in J/kg

    @classmethod
    def joined(cls, parts: Sequence["Pieces"]) -> "Pieces":
        return cls(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))


class Log(NamedTuple):
    """The times of a day's events, and each train's run."""

    time: EventTimes
    runs: Sequence[Pieces]  # by train


def own_path(case: Case, path: Path, train: int) -> Path:
    """Take one train's pieces from a fleet's path."""
    return path.take(slice(*path.leg.searchsorted(case.passages.legs_of(train))))


def cut_short(case: Case, path: Path, train: int, end: Each) -> Pieces:
    """Cut each piece of a train's path short, at a position in it."""
    start, (time, speed) = path.position[0], path.at(end)
    work = driver_for(case).work_to(path, train, end - start, speed)
    ends = (start, end), (path.time[0], time), (path.speed[0], speed)
    return Pieces._make([*map(np.stack, ends), work])
