"""The times at which each train holds each block, which on a train graph make a stairway."""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._problem.occupancy import STRETCH
from railax._railway.scenario import Separation
from railax._railway.separation import rule_of
from railax._railway.separation.blocking_time import BlockingTime
from railax._solution.solution import Solution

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
        layout, scenario, time = solution._layout, solution.scenario, solution._passing.departure
        held, separation = layout.gaps.occupancy, scenario.separation or Separation()
        rule, whole = rule_of(separation, scenario.line), held.kind == STRETCH

        @functools.cache
        def ends(block: int, heading: int, whole: bool) -> list[float]:
            signals = rule.bounds(block, heading)
            if whole and isinstance(rule, BlockingTime):
                signals = rule.contested(block, (-heading, heading))
            return [scenario.line.points[j].position for j in signals]

        columns = held.block, layout.passages.heading[held.train], whole
        start, end = np.reshape(list(map(ends, *(c.tolist() for c in columns))), (-1, 2)).T
        since = time[held.reserves] - separation.setup
        until = time[held.releases] + separation.release
        return cls(held.train, held.block, start, end, since, until, whole)
