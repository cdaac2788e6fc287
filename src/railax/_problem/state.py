"""Trajectories, which say where a fleet is meant to be, and states, which say where it is.

A `Trajectory` is what a solve gives. A `FleetState` is what a re-plan starts from.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._driving.advice import CellPath
from railax._driving.level.phases import Phases
from railax._timetable.bounds import FastestRuns
from railax._timetable.order import ByGap, Gaps, Order
from railax._timetable.passages import EventTimes, Passages

HAIR = 1e-3  # m: a train so near to a passage is at it
_GRID = 0.3  # s, that cells which are laid out afresh may need beyond the plan's

# The pieces of some runs, leg after leg. Either kind can be sampled anywhere.
Path = Phases | CellPath
Places = Float[ndarray, " places"]
EventFlags = Bool[ndarray, " events"]

_ByPassage = Float[ndarray, " passages"]
_ByTrain = Float[ndarray, " trains"]


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The runs of a fleet, in the numbering of its passages.

    Attributes:
        time: Of each event.
        speed: At each passage.
        time_price: What one more second would save on the way to each passage.
        path: The driving between the passages. Its positions rise along every run.
    """

    time: EventTimes
    speed: _ByPassage
    time_price: _ByPassage
    path: Path


@dataclass(frozen=True, eq=False)
class Plan(Trajectory):
    """Every train's whole run, as it has gone and as it is to go, with what a re-plan needs of it.

    Attributes:
        order: That of the trains, where they have a choice.
        since: When it was made. Its `path` starts there.
        ready: When each train could first move.
        lag: Roughly how far behind the first plan each train was then.
        halts: The trains that come to rest between two stops.
        cuts: The passages at which its solver cut the runs.
        lateness_price: That at which it is an optimum. It is NaN if there is none.
        first_gaps: The gaps of the first plan.
        first_gap_price: Their prices.
        first_has_conflicts: Whether any was below its buffer.
        original: The first plan, unless this is it.
    """

    order: Order | None
    since: float
    ready: _ByTrain
    lag: _ByTrain
    halts: frozenset[int]
    cuts: Int[ndarray, " cuts"]
    lateness_price: float
    first_gaps: Gaps
    first_gap_price: ByGap
    first_has_conflicts: bool
    original: "Plan | None" = None

    @property
    def first(self) -> "Plan":
        """The plan that the day began with."""
        return self.original or self


class TrainState(NamedTuple):
    """The place and the speed of one train, whose position rises along its run."""

    passage: int  # the last that it has reached
    left: bool  # whether it has left that
    position: float
    speed: float
    ready: float  # the earliest time at which it may move on
    lag: float = 0.0  # how many seconds ago the plan had it here
    measured: bool = False


class LegAhead(NamedTuple):
    """The track from where a train is to where it next stops. Positions rise along it."""

    train: int
    position: float
    speed: float
    places: Places  # the positions of the passages ahead of it, to the end
    lowest: Places  # the bounds on its speed there
    highest: Places


class Reach(NamedTuple):
    """The limits of what a train can do on the leg ahead of it, from flat out to full braking."""

    speed: float  # the nearest to its own from which the leg can be driven
    lowest: Places  # the leg's lowest speeds, or what the train can manage if that is less
    soonest: Places  # seconds to each place, flat out
    latest: Places  # the same under full braking, and infinite where it can stop short
    stop: float  # the position at which that brings it to rest
    committed: bool  # whether it must brake flat out until the end
    limit: tuple[float, float]  # the place and the speed that hold its own down most


@dataclass(frozen=True, eq=False)
class FleetState:
    """The fleet at one moment: what is past, and how soon and how late each event can be.

    Attributes:
        plan: The one that was in force until now.
        trains: Each one's state.
        legs: What lies ahead of each train that is between two stops, and what it can do there.
        past: Whether each event is. Time zero counts as past.
        planned: The plan's times, with each train's lag.
        soonest: With its train alone and flat out. For a past event, this is when it was.
        latest: Infinite, unless its train cannot stop short.
    """

    passages: Passages
    plan: Plan
    now: float
    trains: Sequence[TrainState]
    legs: dict[int, tuple[LegAhead, Reach]]
    past: EventFlags
    planned: EventTimes
    soonest: EventTimes
    latest: EventTimes

    @property
    def running(self) -> Bool[ndarray, " trains"]:
        """Whether each train is yet to finish."""
        return ~self.past[self.passages.last]

    @property
    def fastest_runs(self) -> FastestRuns:
        return FastestRuns(self.passages, self.soonest)

    @property
    def is_on_plan(self) -> bool:
        """Whether every train is where the plan has it, and can keep to the plan."""
        if any(train.lag or train.measured for train in self.trains):
            return False
        return bool(np.all(self.soonest < self.plan.time + _GRID))

    def plan_so_far(self) -> Plan:
        """Return the start of the next plan, in which only what is past is right."""
        return replace(
            self.plan,
            time=self.soonest,
            since=self.now,
            ready=np.array([train.ready for train in self.trains], float),
            lag=self.plan.lag + [train.lag for train in self.trains],
            original=self.plan.first,
        )
