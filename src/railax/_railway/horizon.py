"""The size of the table, by second and by train, in which a supply's loads are laid out.

JAX must know an array's size before it traces the times that fill it. So a scenario with a supply
keeps a generous `Horizon` from its plain numbers, for use under `jit` and `vmap`.
"""

import bisect
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

_MARGIN = 300.0  # s by which a traced time may lie outside those that the scenario was loaded with


@dataclass(frozen=True)
class Horizon:
    """The room in a table of loads: its seconds, and its trains at once.

    Attributes:
        seconds: The rows of the table: from the first departure to the last arrival, or one cycle.
        journey: The most seconds that any one train is in.
        slots: The columns of the table. The trains take them in turn, in the order in which they
            set out. With a cycle, each repeat that overlaps has a column too.
    """

    seconds: int
    journey: int
    slots: int

    @classmethod
    def of(cls, runs: Sequence[tuple[float, float]], cycle: float | None) -> "Horizon":
        """Return the least horizon that holds some runs, each given by its start and its end."""
        step = 1.0 if cycle is None else cycle / steps_in(cycle)
        spans = sorted((math.floor(start / step), math.ceil(end / step)) for start, end in runs)
        starts, ends = zip(*spans, strict=True)
        journey = max(end - start for start, end in spans)
        if cycle is not None:
            return cls(steps_in(cycle), journey, len(runs) * math.ceil(journey / steps_in(cycle)))
        # No other train may take a train's slot until it has arrived.
        slots = max(bisect.bisect_left(starts, b) - bisect.bisect_left(starts, a) for a, b in spans)
        return cls(max(ends) - starts[0], journey, slots)

    @classmethod
    def expected(cls, trains: Iterable[Any], clearance: float, cycle: float | None) -> "Horizon":
        """Return a horizon with room to spare, from the times that a scenario's trains are given.

        `clearance` is the most seconds that the separation asks for between two trains. A train
        with no time on the clock may run before or after all the others, or with any of them.
        """
        runs, floating = [], []
        for train in trains:
            windows = *train.windows.values(), *train.arrival_windows.values()
            times = [*map(float, train.times.values()), *(float(t) for w in windows for t in w)]
            duration = 0.0 if train.duration is None else float(train.duration)
            if not times:
                floating.append(duration + clearance + _MARGIN)
                continue
            start, end = min(times), max(times)
            unknown = max(duration - (end - start), 0.0) + _MARGIN
            runs.append((start - unknown, end + unknown))
        own = cls.of([*runs, (0.0, max(floating))] if floating and not runs else runs, cycle)
        journey = _rounded_up(max(own.journey, *floating, 1))
        count = len(runs) + len(floating)
        if cycle is not None:
            return cls(own.seconds, journey, count * math.ceil(journey / own.seconds))
        slots = min(_rounded_up(own.slots + len(floating)), count)
        return cls(_rounded_up(own.seconds + sum(floating)), journey, slots)

    def rounded_up(self, cycle: float | None) -> "Horizon":
        """Return the next larger horizon of a few sizes, so that similar ones share a program."""
        if cycle is not None:
            return replace(self, journey=self.seconds * math.ceil(self.journey / self.seconds))
        return Horizon(
            _rounded_up(self.seconds), _rounded_up(self.journey), _rounded_up(self.slots)
        )


def steps_in(cycle: float) -> int:
    """Return how many equal steps, each as near to a second as can be, make up a cycle."""
    return max(round(cycle), 1)


def _rounded_up(size: float) -> int:
    """Return the least power of two, or one and a half times such a power, that is enough."""
    power = 2 ** math.ceil(math.log2(max(size, 1)))
    return 3 * power // 4 if 3 * power // 4 >= size else power
