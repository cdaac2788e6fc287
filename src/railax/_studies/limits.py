"""The limits on moving a timetable's prescribed times, and the windows that keep them."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

from railax._errors import ScenarioError, warn
from railax._railway.clock import CONFLICT, DAY
from railax._railway.names import counted, quoted
from railax._railway.scenario import Scenario
from railax._railway.train import Train
from railax._solution.reading import moves_from
from railax._solution.records import Move, Run, largest_move
from railax._validation import arguments
from railax._validation.data import recheck_scenario


@dataclass(frozen=True)
class Limits:
    """The most seconds by which a time may move each way, and the points whose times stay."""

    early: float
    late: float
    keep: frozenset[str]

    @classmethod
    def of(
        cls, scenario: Scenario, max_shift: Any, max_early: Any, max_late: Any, keep: Any
    ) -> "Limits":
        """Check the arguments of `retime` or `coordinate`, and combine them."""

        def seconds(name: str, value: Any, default: float) -> float:
            wanted = "at least 0 seconds"
            return default if value is None else arguments.number(name, value, wanted, 0.0)

        either_way = seconds("the largest shift", max_shift, math.inf)
        early = seconds("the largest shift to an earlier time", max_early, either_way)
        late = seconds("the largest shift to a later time", max_late, either_way)
        names = keep if isinstance(keep, Collection) and not isinstance(keep, str) else [keep]
        for name in names:
            arguments.choice("point", name, scenario.line._index)
            if not any(name in train.times for train in scenario.trains):
                raise ScenarioError(
                    f"no train has a time at {quoted(name)}, so there is none to keep."
                )
        return cls(early, late, frozenset(names))

    def within(self, seconds: float) -> "Limits":
        """Return these limits, with no move of over so many seconds either."""
        return replace(self, early=min(self.early, seconds), late=min(self.late, seconds))

    def free(self, scenario: Scenario, ends: bool = False) -> Scenario:
        """Drop each train's intermediate times, or turn them into windows that keep the limits.

        With `ends`, its first and last times get windows too, and it keeps the time between them.
        """
        if self.early == self.late == 0:
            return scenario
        free_train = self._free_journey if ends else self._free_train
        return recheck_scenario(replace(scenario, trains=tuple(map(free_train, scenario.trains))))

    def _free_train(self, train: Train) -> Train:
        """Return one train with its intermediate times freed."""
        staying = self.keep | {train.origin, train.destination}
        times = {name: given for name, given in train.times.items() if name in staying}
        if not times and not train.windows:  # then one time must still tie it to the clock
            times = dict(list(train.times.items())[:1])
        if self.early == self.late == math.inf:
            return replace(train, times=times)
        return self._with_windows(train, times)

    def _free_journey(self, train: Train) -> Train:
        """Return one train with all its times freed. One to `arrive_by` is as late as it may be."""
        times = {name: given for name, given in train.times.items() if name in self.keep}
        start, end = train.times.get(train.origin), train.times.get(train.destination)
        if end is not None and train.arrive_by:
            times.setdefault(train.destination, end + min(self.late, DAY))
        elif not (start is None or end is None or {train.origin, train.destination} <= self.keep):
            train = replace(train, duration=end - start)
        return self._with_windows(train, times)

    def _with_windows(self, train: Train, times: dict[str, float]) -> Train:
        """Return a train with only some `times`, and a window in place of each of its others."""
        # A window has two ends, so a side with no limit gets one that it cannot reach.
        early, late = (DAY if side == math.inf else side for side in (self.early, self.late))
        windows = dict(train.windows)
        for name, given in train.times.items():
            if name not in times:
                earliest, latest = windows.get(name, (-math.inf, math.inf))
                windows[name] = max(earliest, given - early), min(latest, given + late)
        return replace(train, times=times, windows=windows)

    def warn_if_moved(self, moves: Sequence[Move]) -> None:
        """Warn if `nearest` moved any time at a point whose times are to be kept."""
        moved = [move for move in moves if move.point in self.keep]
        if moved:
            warn(
                f"the timetable cannot be driven and separated as it stands, so "
                f"{counted(len(moved), 'time')} to keep had to move: {largest_move(moved)}. "
                "Retiming adds no more.",
                depth=3,
            )


def moves_past_limits(freed: Scenario, runs: Sequence[Run], step: int) -> list[Move]:
    """List the moves of a second or more by which some rounded runs leave a scenario's windows.

    A prescribed time or a duration that is no multiple of the `step` had to be rounded, so that
    does not count.
    """

    def unless_rounded(train: Train, run: Run) -> Train:
        taken = run.points[-1].arrival - run.points[0].departure
        is_rounded = train.duration is not None and abs(taken - train.duration) < step - CONFLICT
        return replace(train, duration=None) if is_rounded else train

    given = {(t.name, point): time for t in freed.trains for point, time in t.times.items()}
    limited = replace(freed, trains=tuple(map(unless_rounded, freed.trains, runs)))
    return [
        move
        for move in moves_from(limited, runs)
        if abs(move.seconds) >= 1 and not given.get((move.train, move.point), 0.0) % step
    ]
