"""What happened on one day, and the pieces of a plan that go into that."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._driving.advice import HOLD, POWER
from railax._driving.cell_path import CellPath
from railax._driving.forces import Forces, Speeds
from railax._driving.level import dynamics
from railax._driving.level.phases import Phases
from railax._numerics.arrays import Elementwise
from railax._problem.case import Case, EventTimes
from railax._problem.engines import Grid
from railax._railway import track
from railax._studies.replanning.drivers.driver import Path

Delays = Mapping[int, float]  # seconds, by the passage that a train is about to leave
Each = Float[ndarray, " pieces"]
_Pairs = Float[ndarray, "2 pieces"]


class Pieces(NamedTuple):
    """Of one run, in order. A pair is a start and an end, between which the speed is monotone."""

    position: _Pairs  # which rises along the run
    time: _Pairs
    speed: _Pairs
    work: Each  # of the traction, less what is regenerated, in J/kg

    @classmethod
    def joined(cls, parts: Sequence["Pieces"]) -> "Pieces":
        return cls(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))


class Log(NamedTuple):
    time: EventTimes
    runs: Sequence[Pieces]  # by train


def drawn(law: Forces, force: Elementwise, speed: _Pairs) -> Each:
    """The specific energy for each metre at a mean force."""
    floors = *law.energy_floors(force), *law.regeneration_floors(Speeds.of(*speed))
    return np.max(np.broadcast_arrays(*floors), axis=0)


def own_path(case: Case, path: Path, train: int) -> Path:
    first, last = case.passages.leg[[case.passages.first[train], case.passages.last[train]]]
    return path.take(slice(*path.leg.searchsorted([first, last + 1])))


def cut_short(case: Case, path: Path, train: int, end: Each) -> Pieces:
    """Each piece of a train's path, from its start to a position in it."""
    start, (time, speed) = path.position[0], path.at(end)
    if isinstance(path, Phases):
        work = _on_the_level(path, end - start, speed)
    else:
        work = drawn(_law(case, path, train), path.mean_force, path.speed) * (end - start)
    ends = (start, end), (path.time[0], time), (path.speed[0], speed)
    return Pieces._make([*map(np.stack, ends), work])


def _law(case: Case, path: CellPath, train: int) -> Forces:
    """In each cell, whose climb is what its force leaves unexplained. A brake that is given as a
    deceleration depends on that."""
    assert isinstance(case.engine, Grid)
    level, (start, end) = case.parameters.forces.take(np.full(len(path.leg), train)), path.position
    climb = path.mean_force - level.mean_force(end - start, *path.speed)
    neutral = track.is_neutral(case.engine.routes[train].line, (start + end) / 2)
    return level.on_track(climb * level.rotating_mass_factor, 0.0, 1.0 - neutral)


def _on_the_level(path: Phases, length: Each, speed: Each) -> Each:
    train, (low, high) = path.train, path.log_speed
    reached = np.minimum(train.log_speed(np.minimum(speed, path.speed[1])), high)
    powering = dynamics.power(train, low, np.maximum(reached, low)).work
    holding = train.forces.resistance(speed) * length
    return np.select([path.mode == POWER, path.mode == HOLD], [powering, holding])
