"""The options of a solve, and the fallbacks that are tried when one fails."""

import enum
import math
import time
from dataclasses import dataclass


class Fallback(enum.Enum):
    """The way in which an attempt differs from the first. `solve_case` says which it tries."""

    NONE = enum.auto()

    # For whole runs.
    PATIENT = enum.auto()  # it does not stop at the first sign that there is no optimum
    CONFINED = enum.auto()  # from the engine's safer guess

    # For trains that are already under way.
    SOLVE_MORE = enum.auto()  # no train is sent flat out, and none is left to crawl
    HURRY_LESS = enum.auto()  # at a lower price of lateness
    NEVER_HALT = enum.auto()  # no train stands between two stops, where it might not start again
    HALT_OFTEN = enum.auto()  # a train that must wait stands whenever it has time to
    POLISH = enum.auto()  # as `SOLVE_MORE`, but from the plan that a second-best fallback found

    @property
    def is_second_best(self) -> bool:
        """Whether it solves an easier problem, whose optimum is safe but may cost more."""
        return self in (Fallback.HURRY_LESS, Fallback.HALT_OFTEN)


@dataclass(frozen=True)
class Options:
    """The settings of a solve: which problem to solve, and when to stop trying.

    Attributes:
        gaps: False ignores the gaps, with the compiled program that enforces them.
        deadline: By `time.perf_counter`. Work that has not begun by then fails.
        cutoff: A cost above which the optimum is of no interest. Since more gaps can only cost
            more, none are brought in once the cost is higher, so that result may break some.
        elasticity: Above zero for the elastic problem, which forgets the energy.
        fallback: `solve_case` sets this for each attempt.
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
