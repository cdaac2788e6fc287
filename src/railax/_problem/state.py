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

SAME_PLACE = 1e-3  # m: a train this near to a passage counts as being at it
_MESH_TOLERANCE = 0.3  # s: by which a run on a new mesh may be slower than on the plan's mesh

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
        time: The time of each event.
        speed: The speed at each passage.
        time_price: What one more second would save on the way to each passage.
        path: The driving between the passages. Its positions rise along every run.
    """

    time: EventTimes
    speed: _ByPassage
    time_price: _ByPassage
    path: Path


@dataclass(frozen=True, eq=False)
class Plan(Trajectory):
    """Every train's whole run, both past and planned, with what a re-plan needs to know of it.

    The *first plan* is the one that the day began with.

    Attributes:
        order: The order of the trains, or None if they have no choice.
        since: When this plan was made. Its `path` starts then.
        ready: When each train could first move.
        lag: Roughly how many seconds behind the first plan each train was at `since`.
        halts: The trains that come to rest between two stops.
        cuts: The passages at which the solver cut the runs.
        lateness_price: The price of lateness at which this plan is an optimum, or NaN if there is
            no such price.
        first_gaps: The gaps of the first plan.
        first_gap_price: The price of each of those gaps.
        first_has_conflicts: Whether any of those gaps was below its buffer.
        original: The first plan, or None if this is the first plan.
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

    passage: int  # the last passage that the train has reached
    left: bool  # whether it has left that passage
    position: float
    speed: float
    ready: float  # the earliest time at which it may move on
    lag: float = 0.0  # how many seconds ago the plan had it here
    measured: bool = False  # whether the state was reported, rather than read off the plan


class LegAhead(NamedTuple):
    """The track from where a train is to where it next stops. Positions rise along it."""

    train: int
    position: float
    speed: float
    places: Places  # the positions of the passages ahead of it, to the end
    lowest: Places  # the bounds on its speed at each of those places
    highest: Places


class Reach(NamedTuple):
    """The limits of what a train can do on the leg ahead of it, from flat out to full braking."""

    speed: float  # the speed nearest to the train's own from which the leg can be driven
    lowest: Places  # the leg's lowest speeds, or what the train can manage if that is less
    soonest: Places  # seconds to each place, flat out
    latest: Places  # the same under full braking, and infinite where it can stop short
    stop: float  # the position at which full braking brings it to rest
    committed: bool  # whether it must brake flat out until the end
    limit: tuple[
        float, float
    ]  # the position and the value of the limit that most restricts `speed`


@dataclass(frozen=True, eq=False)
class FleetState:
    """The fleet at one moment: what is past, and how soon and how late each event can be.

    Attributes:
        passages: The numbering of the whole runs.
        plan: The plan that was in force until this moment.
        now: The moment, in seconds.
        trains: The state of each train.
        legs: What lies ahead of each train that is between two stops, and what it can do there.
        past: Whether each event is past. Time zero counts as past.
        planned: The plan's time of each event, delayed by its train's lag.
        soonest: The time of each event if its train ran alone and flat out. For a past event, this
            is when it happened.
        latest: The latest time of each event, which is infinite if its train can stop short of it.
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
        return bool(np.all(self.soonest < self.plan.time + _MESH_TOLERANCE))

    def plan_so_far(self) -> Plan:
        """Return a draft of the next plan, in which only the past events have their true times."""
        return replace(
            self.plan,
            time=self.soonest,
            since=self.now,
            ready=np.array([train.ready for train in self.trains], float),
            lag=self.plan.lag + [train.lag for train in self.trains],
            original=self.plan.first,
        )
