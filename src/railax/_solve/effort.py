"""The time that a search for the order of trains may take, and who hears of its progress."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

from railax._errors import ScenarioError
from railax._validation import arguments

# It is given the orders solved, and once one has worked, its cost and the optimality gap.
Progress = Callable[[int, float | None, float | None], None]


class Effort(NamedTuple):
    deadline: float = math.inf  # by `time.perf_counter`
    progress: Progress | None = None

    @classmethod
    def of(cls, time_limit: float | None, progress: Progress | None) -> "Effort":
        """Check a caller's arguments, and start the clock."""
        if progress is not None and not callable(progress):
            raise ScenarioError("progress must be a function of the orders, the cost and the gap.")
        seconds = math.inf if time_limit is None else arguments.seconds("time_limit", time_limit)
        return cls(time.perf_counter() + seconds, progress)

    @property
    def left(self) -> float:
        return self.deadline - time.perf_counter()

    def share(self, fraction: float) -> "Effort":
        """Return the effort for a first part of the work, with a fraction of the time left."""
        return self._replace(deadline=time.perf_counter() + fraction * self.left)

    def report(self, orders: int, cost: float | None, gap: float | None) -> None:
        if self.progress is not None:
            self.progress(orders, cost, gap)
