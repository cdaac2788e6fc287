"""The line of each train on the train graph, and the spots where its name may stand."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from numpy import ndarray

from railax._railway.names import printable
from railax._railway.scenario import Scenario
from railax._report import shapes
from railax._report.shapes import Box, Samples, heading
from railax._solution.solution import Solution
from railax._solution.tables import repeat_name, waiting

# Red and amber are kept for the gaps.
PALETTE = "#0b62a0", "#00805e", "#7b4fb0", "#6b6b1f"

_SPOTS = 24  # for a name, along a run


class Wait(NamedTuple):
    """A train's wait at a stop, beyond its dwell."""

    position: float
    since: float
    until: float


class Trace(NamedTuple):
    """The line and the stairway of one train, or of its repeat in another cycle."""

    train: int
    name: str
    colour: str
    heading: int
    repeat: int  # cycles later
    position: Samples  # as in a `SampledRun`, as are the next four
    time: Samples
    speed: Samples
    phase: Int[ndarray, " samples"]
    mode: Int[ndarray, " samples"]
    spots: list[int]  # the samples at which its name may stand, the best first
    waits: list[Wait]
    stairway: list[Box]

    @classmethod
    def of(cls, solution: Solution, train: int, colour: str, stairway: list[Box]) -> "Trace":
        drawn = shapes.sample_run(solution, train, 400 if len(solution.trains) <= 20 else 120)
        run = solution.trains[train]
        waits = [
            Wait(stop.position, stop.departure - seconds, stop.departure)
            for stop, seconds in waiting(solution.scenario.trains[train], run).items()
        ]
        return cls(
            train=train,
            name=printable(run.name),
            colour=colour,
            heading=shapes.heading(solution, train),
            repeat=0,
            position=drawn.position,
            time=drawn.time,
            speed=drawn.speed,
            phase=drawn.phase,
            mode=drawn.mode,
            spots=_spots(heading * drawn.position, drawn.time, drawn.speed),
            waits=waits,
            stairway=stairway,
        )

    def repeated(self, repeat: int, cycle: float, boxes: list[Box]) -> "Trace":
        """Return the trace of the same train some cycles later, with only these of its boxes."""
        shift = repeat * cycle
        stairway = [
            b._replace(since=b.since + shift, until=b.until + shift, buffer=0.0) for b in boxes
        ]
        name, time = repeat_name(self.name, repeat), self.time + shift
        return self._replace(name=name, repeat=repeat, time=time, waits=[], stairway=stairway)


def colours(scenario: Scenario) -> list[str]:
    """Choose a colour for each train. If they run both ways, each way has half the palette."""
    heading = np.array([scenario.line._heading(train) for train in scenario.trains])
    if np.ptp(heading):
        ink = np.where(heading > 0, np.cumsum(heading > 0), np.cumsum(heading < 0))
        ink = (ink - 1) % 2 + 2 * (heading < 0)
    else:
        ink = np.arange(len(heading)) % len(PALETTE)
        ink[-1] += ink[-1] == 0 < len(ink) - 1  # the last runs beside the first's repeat
    return [PALETTE[k] for k in ink]


def _spots(position: Samples, time: Samples, speed: Samples) -> list[int]:
    """Rank the samples for a name: where the line is straightest, and then nearest its middle."""
    along, step = np.linspace(position[0], position[-1], _SPOTS + 1, retstep=True)
    spots = np.unique(position.searchsorted(along[1:-1]))
    x, t, v = position[spots], time[spots], speed[spots]
    behind, ahead = (
        np.abs(v * (np.interp(x + reach, position, time) - t) / reach - 1)
        for reach in (-1.5 * step, 1.5 * step)
    )
    bend = np.maximum(behind, ahead) // 0.15
    return spots[np.lexsort((np.abs(x - along.mean()), bend))].tolist()
