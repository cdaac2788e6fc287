"""When each train holds each block. On a train graph, one train's blocks make a stairway."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from railax._solution.solution import Solution

_Each = Float[ndarray, " occupations"]


class Stairways(NamedTuple):
    """Train by train, in running order. Two overlap exactly where a gap is negative."""

    train: Int[ndarray, " occupations"]
    block: Int[ndarray, " occupations"]  # the signal that names it
    start: _Each  # in metres, as is the next
    end: _Each
    since: _Each  # the reservation
    until: _Each  # the release

    @classmethod
    def of(cls, solution: Solution) -> "Stairways":
        layout, scenario, time = solution._layout, solution.scenario, solution._passing.departure
        (block, reserves, releases), separation = layout.gaps.occupancy, scenario.separation
        if separation is None or layout.sequencing is None:
            return cls(block, block, *np.zeros((4, 0)))
        points, track = scenario.line.points, np.zeros((2, len(scenario.line.points)))
        for signal in set(block.tolist()):
            track[:, signal] = [points[j].position for j in layout.sequencing.rule.track(signal)]
        since, until = time[reserves] - separation.setup, time[releases] + separation.release
        start, end = track[:, block]
        return cls(layout.passages.train[reserves], block, start, end, since, until)
