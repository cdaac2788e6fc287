"""The options of a solve, its fallbacks, and the limits on a search for the order of trains."""

import enum
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from railax._errors import ScenarioError
from railax._validation import arguments

# A callback that is given the number of orders solved, the best cost and the optimality gap. The
# last two are None until some order has worked.
Progress = Callable[[int, float | None, float | None], None]


class Fallback(enum.Enum):
    """A way to try a solve again after its first attempt has failed.

    `solve_case` chooses which fallbacks to try, and in what order.
    """

    NONE = enum.auto()  # the first attempt

    # For whole runs.
    PATIENT = enum.auto()  # the solver does not stop at the first sign that there is no optimum
    CONFINED = enum.auto()  # the solver starts from the engine's safer guess

    # For trains that are already under way.
    SOLVE_MORE = enum.auto()  # the presolve hurries no late train, and lets none keep to a crawl
    HURRY_LESS = enum.auto()  # lateness has a lower price
    NEVER_HALT = enum.auto()  # no train stands between two stops, where it might not start again
    HALT_OFTEN = enum.auto()  # a train that must wait stands whenever it has time to
    POLISH = enum.auto()  # as `SOLVE_MORE`, but from the plan that a second-best fallback found

    @property
    def is_second_best(self) -> bool:
        """Whether the fallback solves an easier problem, whose optimum is safe but may be dear."""
        return self in (Fallback.HURRY_LESS, Fallback.HALT_OFTEN)


@dataclass(frozen=True)
class Options:
    """The settings of a solve: which problem to solve, and when to stop trying.

    Attributes:
        gaps: False ignores the gaps, with the compiled program that enforces them.
        deadline: A reading of `time.perf_counter`. Work that has not begun by then fails.
        cutoff: A cost above which the optimum is of no interest. More gaps can only cost more, so
            none join the working set once the cost is above this. Such a result may break some
            gaps.
        elasticity: Above zero for the elastic problem, which ignores the energy, and breaks the
            sections' times as little as it can.
        fallback: How this attempt differs from the first. `solve_case` sets it.
    """

    gaps: bool = True
    deadline: float = math.inf
    cutoff: float = math.inf
    elasticity: float = 0.0
    fallback: Fallback = Fallback.NONE

    @property
    def stop_if_infeasible(self) -> bool:
        """Whether to stop at the first sign that there is no optimum, so a refusal is quick."""
        return self.fallback is Fallback.NONE and not self.elasticity

    @property
    def is_overdue(self) -> bool:
        return time.perf_counter() > self.deadline


@dataclass(frozen=True)
class SearchLimits:
    """The rules for stopping a search for the order, and the callback for its progress.

    Attributes:
        deadline: The reading of `time.perf_counter` at which time is up.
        progress: Called after each order.
        patience: How many proposals in a row may improve nothing.
        most_failures: How many proposals may fail before any order has worked.
        least_gain: The share of the cost that an order must save, to replace the best so far.
        may_branch: Whether the search may branch on all the choices at once, if they are few.
        neighbours: How many trains are rearranged together, when the search does not branch.
    """

    deadline: float = math.inf
    progress: Progress | None = None
    patience: int = 25
    most_failures: int = 200
    least_gain: float = 0.0
    may_branch: bool = True
    neighbours: int = 8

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
