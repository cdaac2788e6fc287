"""Limits on a search for the order of trains, and the caller's way to follow its progress."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from railax._errors import ScenarioError
from railax._validation import arguments

# It is given the orders solved, and once one has worked, its cost and the optimality gap.
Progress = Callable[[int, float | None, float | None], None]


@dataclass(frozen=True)
class SearchLimits:
    """The rules for stopping a search for the order, and the function that hears its progress.

    Attributes:
        deadline: By `time.perf_counter`.
        progress: Called after each order.
        patience: How many proposals in a row may improve nothing.
        most_failures: How many may fail before any has worked.
        least_gain: The share of the cost that an order must save, to replace the best so far.
    """

    deadline: float = math.inf
    progress: Progress | None = None
    patience: int = 25
    most_failures: int = 200
    least_gain: float = 0.0

    @classmethod
    def of(cls, time_limit: float | None, progress: Progress | None = None) -> "SearchLimits":
        """Check a caller's arguments, and start the clock."""
        if progress is not None and not callable(progress):
            raise ScenarioError("progress must be a function of the orders, the cost and the gap.")
        seconds = math.inf if time_limit is None else arguments.seconds("time_limit", time_limit)
        return cls(time.perf_counter() + seconds, progress)

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.perf_counter()

    def share(self, fraction: float) -> "SearchLimits":
        """Return the limits for a first part of the work, with a fraction of the time left."""
        return replace(self, deadline=time.perf_counter() + fraction * self.seconds_left)

    def report(self, orders: int, cost: float | None, gap: float | None) -> None:
        if self.progress is not None:
            self.progress(orders, cost, gap)


UNLIMITED = SearchLimits()
