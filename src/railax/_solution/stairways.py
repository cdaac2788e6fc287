"""The times at which each train holds each block, which on a train graph make a stairway."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._railway.scenario import Separation
from railax._solution.details import details
from railax._solution.solution import Solution
from railax._timetable.occupancy import STRETCH

_Each = Float[ndarray, " occupations"]


class Stairways(NamedTuple):
    """The occupations of all the trains, train by train and in running order."""

    train: Int[ndarray, " occupations"]
    block: Int[ndarray, " occupations"]  # the signal that names it
    start: _Each  # in metres, where the train enters
    end: _Each
    since: _Each  # the reservation
    until: _Each  # the release
    whole: Bool[ndarray, " occupations"]  # a stretch of single track, held against the other way

    @classmethod
    def of(cls, solution: Solution) -> "Stairways":
        held, time = details(solution).gaps.occupancy, details(solution).departure
        separation, whole = solution.scenario.separation or Separation(), held.kind == STRETCH
        position = np.array([point.position for point in solution.scenario.line.points], float)
        start, end = position[held.entry], position[held.exit]
        since = time[held.reserves] - separation.setup
        until = time[held.releases] + separation.release
        return cls(held.train, held.block, start, end, since, until, whole)
